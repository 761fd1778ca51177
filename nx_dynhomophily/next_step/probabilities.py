"""A part's probabilities for the step after a snapshot."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import expit

from nx_dynhomophily.arrays import NO_PAIRS, Floats, Ints, totals, union
from nx_dynhomophily.errors import check_memory
from nx_dynhomophily.estimation.family import Binomial
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.shift import OddsShift
from nx_dynhomophily.risk.table import risk_table
from nx_dynhomophily.risk.transitions import Transition
from nx_dynhomophily.terms.features import Feature, evaluate, special_pairs
from nx_dynhomophily.terms.packed import MOST_PLAIN, Packing
from nx_dynhomophily.terms.term import Column, features_of

_PIECE = 2**15  # pairs
_NEARLY_NEVER = 1e-300  # keeps log odds finite

Pieces: TypeAlias = list[tuple[str, Floats]]
"""Named summands of some pairs' log odds. A user's term may repeat one of our names."""


class Outcomes(NamedTuple):
    """Forecasts, with how often their event happened and could have."""

    probability: Floats
    events: Floats
    exposure: Floats

    @classmethod
    def joined(cls, pieces: Sequence[Outcomes]) -> Outcomes:
        """Put several end to end."""
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))

    def opposite(self) -> Outcomes:
        """Return the same as forecasts that the event does not happen."""
        return Outcomes(
            1 - self.probability, self.exposure - self.events, self.exposure
        )

    def merged(self) -> Outcomes:
        """Merge the forecasts whose odds agree to four digits."""
        p = self.probability.clip(1e-15, 1 - 1e-15)
        level = np.rint(1e4 * np.log(p / (1 - p))).astype(np.intp)
        level -= level.min(initial=0)
        expected, events, exposure = (
            totals(level, values)
            for values in (self.probability * self.exposure, self.events, self.exposure)
        )
        used = exposure > 0
        return Outcomes(expected[used] / exposure[used], events[used], exposure[used])


@dataclass(frozen=True, eq=False)
class PairProbabilities:
    """Parameters together with the covariates of one snapshot."""

    parameters: Parameters
    columns: Sequence[Column]
    features: list[Feature]
    nodes: Nodes  # with the pairs that the snapshot forbids
    shift: OddsShift | None = field(default=None, kw_only=True)  # of a scenario

    @classmethod
    def of(
        cls, parameters: Parameters, columns: Sequence[Column], snapshot: Snapshot
    ) -> PairProbabilities:
        """Read the covariates from a snapshot."""
        nodes = snapshot.nodes.forbidding(snapshot.forbidden)
        return PairProbabilities(
            parameters, columns, features_of(columns, snapshot), nodes
        )

    @property
    def structural(self) -> bool:
        """Whether the probabilities depend on the edges."""
        return any(column.term.structural for column in self.columns)

    def after(self, snapshot: Snapshot) -> PairProbabilities:
        """Update the structural covariates; the others stay fixed."""
        features = [
            column.feature(snapshot) if column.term.structural else feature
            for column, feature in zip(self.columns, self.features, strict=True)
        ]
        return replace(self, features=features)

    def at(self, pair_ids: Ints) -> Floats:
        """Return the probability of each pair: 0 across groups, and if forbidden."""
        probability = self._in_pieces(
            pair_ids, lambda piece: evaluate(self.features, pair_ids[piece])
        )
        if self.nodes.restricted:
            probability[~self.nodes.can_link(*split(pair_ids))] = 0
        return probability

    def _in_pieces(self, pair_ids: Ints, z_of: Callable[[slice], Floats]) -> Floats:
        """Do as `given`, with only so much of a wide Z at a time as suits memory."""
        if len(self.columns) <= MOST_PLAIN:
            return self.given(pair_ids, z_of(slice(None)))

        result = np.empty(len(pair_ids))
        for start in range(0, len(pair_ids), _PIECE):
            piece = slice(start, start + _PIECE)
            result[piece] = self.given(pair_ids[piece], z_of(piece))
        return result

    def given(self, pair_ids: Ints, z: Floats) -> Floats:
        """Return the probability of pairs at risk, had they these covariates."""
        probability = self.as_fitted(pair_ids, z)
        if self.shift is None:
            return probability
        if not isinstance(self.parameters.family, Binomial):
            # A mean weight has no odds, and only its coefficients can be changed.
            ends = self.nodes.node_roles(pair_ids)
            return self.shifted_parameters.probability(*ends, z)

        # Other coefficients move the log odds as far as they would without memory.
        shifted = log_odds(probability)
        if self.shift.coef is not None:
            ends = self.nodes.node_roles(pair_ids)
            shifted -= log_odds(self.parameters.probability(*ends, z))
            shifted += log_odds(self.shifted_parameters.probability(*ends, z))
            probability = expit(shifted)
        return times_odds(
            probability, self.shift.factors(pair_ids, self.remembered_pairs())
        )

    def as_fitted(self, pair_ids: Ints, z: Floats) -> Floats:
        """Do as `given`, without any scenario. A memory overrides this."""
        return self.parameters.probability(*self.nodes.node_roles(pair_ids), z)

    def corrections(self, pair_ids: Ints, z: Floats, by_model: Floats) -> Pieces:
        """Split what a memory adds to the model's own log odds."""
        return []

    @property
    def shifted_parameters(self) -> Parameters:
        """The parameters, with the coefficients that a scenario sets."""
        if self.shift is None or self.shift.coef is None:
            return self.parameters
        return replace(self.parameters, coef=self.shift.coef)

    def remembered_pairs(self) -> Ints:
        """List the pairs whose own history changes their probability."""
        return NO_PAIRS

    def special_pairs(self) -> Ints:
        """List the pairs that bounds from the nodes alone do not cover."""
        pair_ids = union([special_pairs(self.features), self.remembered_pairs()])
        if self.nodes.restricted:
            return pair_ids[self.nodes.can_link(*split(pair_ids))]
        return pair_ids

    def outcomes(self, steps: Sequence[Transition], part: str) -> Outcomes:
        """Set the probabilities beside a part's events in some steps."""
        rng = np.random.default_rng(0)
        remembered = self.remembered_pairs()
        packing = Packing.of(self.columns)
        rows = risk_table(steps, part, packing.columns, "auto", rng, remembered)
        weight = rows.weight.astype(float)
        probability = self._in_pieces(
            rows.pair_ids, lambda piece: packing.unpacked(rows.z[:, piece])
        )
        return Outcomes(probability, rows.events * weight, rows.exposure * weight)


def log_odds(probability: Floats) -> Floats:
    """Return log(P / (1 - P)), which stays finite at 0 and 1."""
    happens = probability.clip(_NEARLY_NEVER)
    fails = (1 - probability).clip(_NEARLY_NEVER)
    return np.asarray(np.log(happens) - np.log(fails))


def times_odds(probability: Floats, factor: Floats) -> Floats:
    """Return the probability whose odds are so many times as high."""
    happens = probability * factor
    return np.asarray(happens / (happens + (1 - probability)).clip(_NEARLY_NEVER))


def check_square(nodes: Nodes, remedy: str) -> None:
    """Refuse a p × p matrix that would not fit in memory."""
    check_memory(8 * len(nodes) ** 2, f"A matrix of {len(nodes):,} nodes", remedy)


def square(nodes: Nodes, values: Callable[[Ints], Floats]) -> pd.DataFrame:
    """Lay out a value of all pairs, with 0 for those that cannot be linked."""
    check_square(nodes, "Use dh.predict, with top= or with the pairs that you need.")
    matrix = np.zeros((len(nodes), len(nodes)))
    for pair_ids in nodes.blocks():
        first, second = split(pair_ids)
        matrix[first, second] = values(pair_ids)
        if not nodes.directed:
            matrix[second, first] = matrix[first, second]
    return pd.DataFrame(matrix, nodes.index, nodes.index, copy=False)
