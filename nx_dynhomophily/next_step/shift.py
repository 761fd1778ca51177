"""What a scenario does to the odds of one part, in one step."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, among
from nx_dynhomophily.network.nodes import split


@dataclass(frozen=True, eq=False)
class OddsShift:
    """Other coefficients, and factors on the odds of pairs."""

    coef: Floats | None = None  # in place of the fitted ones
    node_factors: Floats | None = None  # by node, at either end of a pair
    between: tuple[tuple[Ints, float], ...] = ()  # on pairs whose categories differ
    dilution: float = 1.0  # on the pairs of which nothing is remembered

    @property
    def is_empty(self) -> bool:
        """Whether it changes nothing."""
        has_factors = self.node_factors is not None or self.between
        return self.coef is None and not has_factors and self.dilution == 1

    def factors(self, pair_ids: Ints, remembered: Ints) -> Floats:
        """Return the product of all factors on each pair."""
        first, second = split(pair_ids)
        result = np.ones(len(pair_ids))
        if self.node_factors is not None:
            result *= self.node_factors[first] * self.node_factors[second]
        for categories, factor in self.between:
            result[categories[first] != categories[second]] *= factor
        if self.dilution != 1:
            result[~among(pair_ids, remembered)] *= self.dilution
        return result

    @property
    def most_for_strangers(self) -> float:
        """The largest factor on a pair that is not remembered, but for its nodes'."""
        return self.dilution * math.prod(max(factor, 1) for _, factor in self.between)

    def share_left(self, fitted_coef: Floats) -> Floats:
        """Return how much of each fitted coefficient remains, from 0 to 1."""
        share = np.ones(len(fitted_coef))
        if self.coef is not None:
            np.divide(self.coef, fitted_coef, out=share, where=fitted_coef != 0)
        return share.clip(0, 1)
