"""A fitted part, and the numbers that are read off it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.family import LOW_TAIL
from nx_dynhomophily.estimation.likelihood.curvature import measure
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.likelihood.rows import means
from nx_dynhomophily.estimation.likelihood.spectral import Spectrum
from nx_dynhomophily.estimation.parameters import Parameters, principal_axes

# Where the tail holds up a linear predictor that is mostly negative, its mean is no
# scale.
_LEAST_MEAN = 0.1
_WILD = 10.0  # in mean linear predictors, or in log odds


class Totals(NamedTuple):
    """Sums over the rows at the estimate."""

    expected: float  # events
    tail_share: float  # of pairs, where the identity link bends
    log_likelihood: float
    mean_chances: Floats | None  # by step, if the covariates change


@dataclass(frozen=True, eq=False)
class Solution:
    """A minimum of an objective, and how it was reached."""

    objective: Objective
    point: Point
    losses: list[float]
    converged: bool
    degrees_of_freedom: float
    spectrum: Spectrum | None = None
    before_traits: tuple[Objective, Point] | None = None  # a rough fit of rank 0

    @cached_property
    def mean_predictor(self) -> float:
        """The mean of the identity link's internal predictor over the pairs at risk."""
        rows, latent = self.objective.rows, self.point.latent
        total = 0.0
        for _, piece in rows.pieces() if latent.size else ():
            by_column = ((piece.matrix(piece.share) @ latent) * latent).sum(axis=0)
            total += float(by_column @ self.objective.signs)
        mean = 1 + total / rows.n_pairs
        return mean if mean > _LEAST_MEAN else 1.0

    def parameters(self) -> Parameters:
        """Undo the standardization, and put the result on the relative scale."""
        objective, point = self.objective, self.point
        rows, node_roles = objective.rows, objective.rows.node_roles
        level, effects = float(point.shared[0]), point.effects
        if len(point.levels):
            level += float(point.levels.mean())
        if node_roles.two_mode:  # modes that meet get equal geometric means
            by_mode = means(effects, node_roles.modes)
            effects = effects + ((by_mode[::-1] - by_mode) / 2)[node_roles.modes]
        if node_roles.directed:
            out, into = np.split(effects, 2)
            shift = (out.mean() - into.mean()) / 2
            effects = np.concatenate([out - shift, into + shift])
        coef = point.shared[1:] / rows.spread
        offset = -float(coef @ rows.center)
        latent, signs = principal_axes(
            point.latent, objective.signs, node_roles.directed
        )
        if objective.logit:
            intercept = level + 2 * float(effects.mean()) + offset
            propensity = np.exp(effects - effects.mean())
            return Parameters("logit", propensity, intercept, coef, latent, signs)
        propensity = np.exp(level / 2 + effects)
        result = Parameters(
            "identity", propensity, 1 + offset, coef, latent, signs, LOW_TAIL
        )
        return replace(result, mean_predictor=self.mean_predictor).divided(
            self.mean_predictor
        )

    def diverging(self) -> list[int]:
        """List the coefficients that are far larger than any data could call for."""
        rows, size = self.objective.rows, np.abs(self.point.shared[1:])
        if not self.objective.logit:
            # No term moves a positive linear predictor of mean 1 by more than 2, on
            # average.
            typical = np.array([np.abs(z) @ rows.share for z in rows.z]) / rows.n_pairs
            return np.flatnonzero(size * typical > _WILD * self.mean_predictor).tolist()
        # Both the effect and its error must span a factor of 20,000 in the odds.
        spans = np.ptp(rows.z, axis=1)
        if (size * spans <= _WILD).all():
            return []
        known = measure(self.objective, self.point).shared
        known += self.objective.penalties.coefs * np.eye(len(known))
        errors = np.sqrt(np.diag(np.linalg.pinv(known))[1:])
        return np.flatnonzero(np.minimum(size, errors) * spans > _WILD).tolist()

    def totals(self, n_steps: int) -> Totals:
        """Add up what the fit says of its own data."""
        whole = self.objective.rows
        rates = np.exp(self.point.log_rates()).ravel()
        expected = bent = log_likelihood = 0.0
        by_step = np.zeros((2, n_steps + 1))  # differences of events and of exposure
        for slopes in self.objective.slopes(self.point):
            rows, chance = slopes.rows, slopes.probability
            expected += float(chance @ rows.exposure)
            # Outside the tails, the derivative by the linear predictor is the rate
            # itself.
            straight = (1 - 1e-9) * rates[rows.first_cell] * rates[rows.second_cell]
            bent += float(rows.share[slopes.by_predictor < straight].sum(dtype=float))
            hit = np.flatnonzero(rows.events)
            misses = np.log(np.maximum(1 - chance, 1e-16))
            log_likelihood += float(rows.exposure @ misses)
            log_likelihood += float(
                rows.events[hit] @ (np.log(chance[hit]) - misses[hit])
            )
            if rows.step is not None and rows.length is not None:
                # A row's exposure is spread evenly over the steps that it covers.
                each = rows.exposure / rows.length
                for sums, values in zip(by_step, (each * chance, each), strict=True):
                    sums += np.bincount(rows.step, values, n_steps + 1)
                    sums -= np.bincount(rows.step + rows.length, values, n_steps + 1)
        chances = None
        if whole.step is not None:
            events, exposure = by_step.cumsum(axis=1)[:, :-1]
            chances = np.maximum(events, 1e-300) / np.maximum(exposure, 1e-12)
        return Totals(expected, bent / whole.n_pairs, log_likelihood, chances)
