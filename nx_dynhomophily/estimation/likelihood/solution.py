"""A fitted part, and the numbers that are read off it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, totals
from nx_dynhomophily.estimation.family import LOW_TAIL
from nx_dynhomophily.estimation.likelihood.curvature import Curvature, curvature_at
from nx_dynhomophily.estimation.likelihood.objective import FittedRows, Objective
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.likelihood.preconditioner import (
    Preconditioner,
    role_information,
)
from nx_dynhomophily.estimation.likelihood.rows import NodeRoles, group_means
from nx_dynhomophily.estimation.likelihood.spectral import Spectrum
from nx_dynhomophily.estimation.parameters import Parameters, principal_axes

# Below this, the tail holds up a predictor that is mostly negative, and its mean is no
# scale.
_LEAST_MEAN = 0.1
_WILD = 10.0  # an effect, in mean linear predictors or on the log scale


class FittedTotals(NamedTuple):
    """Sums over the rows at the estimate."""

    expected: float  # events
    tail_share: float  # of pairs, where the identity link bends
    log_likelihood: float
    step_means: Floats | None  # the mean at each step, if the covariates change


@dataclass(frozen=True, eq=False)
class Solution:
    """A minimum of an objective, and how it was reached."""

    objective: Objective
    point: Point
    losses: list[float]
    converged: bool
    degrees_of_freedom: float
    level_stderr: Floats  # by step; empty without drift
    spectrum: Spectrum | None = None
    before_traits: tuple[Objective, Point] | None = None  # a rough fit of rank 0

    @cached_property
    def mean_predictor(self) -> float:
        """The mean of the identity link's internal predictor over the pairs at risk."""
        if not self.objective.rank:
            return 1.0  # the covariates are centered

        rows = self.objective.rows
        latent = self.point.latent
        total = 0.0
        for _, piece in rows.pieces():
            by_trait = ((piece.matrix(piece.share) @ latent) * latent).sum(axis=0)
            total += float(by_trait @ self.objective.signs)

        mean = 1 + total / rows.n_pairs
        return mean if mean > _LEAST_MEAN else 1.0

    def parameters(self) -> Parameters:
        """Turn the solver's internal parameters into those that are reported."""
        point = self.point
        rows = self.objective.rows
        family = self.objective.family

        # The steps' levels are reported about their mean.
        level = float(point.shared[0])
        if len(point.levels):
            level += float(point.levels.mean())
        effects = _balanced(point.effects, rows.node_roles)
        latent, signs = principal_axes(
            point.latent, self.objective.signs, rows.node_roles.directed
        )

        # Undo the standardization of Z.
        coef = point.shared[1:] / rows.spread
        offset = -float(coef @ rows.center)

        if not family.multiplies:
            # The log propensities average zero, and the intercept takes the level.
            intercept = level + 2 * float(effects.mean()) + offset
            propensity = np.exp(effects - effects.mean())
            return Parameters(family.link, propensity, intercept, coef, latent, signs)

        # On the relative scale, the predictor averages 1, and θ takes the level.
        propensity = np.exp(level / 2 + effects)
        internal = Parameters(family.link, propensity, 1 + offset, coef, latent, signs)
        internal = replace(internal, floor=LOW_TAIL, mean_predictor=self.mean_predictor)
        return internal.divided(self.mean_predictor)

    def diverging(self) -> list[int]:
        """List the coefficients that are far larger than any data could call for."""
        rows = self.objective.rows
        size = np.abs(self.point.shared[1:])
        if self.objective.family.multiplies:
            # On average, no term moves a positive predictor of mean 1 by more than 2.
            typical = rows.column_powers(rows.share, 1) / rows.n_pairs
            return np.flatnonzero(size * typical > _WILD * self.mean_predictor).tolist()

        # Both the effect and its error must span a factor of 20,000. The errors cost a
        # pass over the rows, so look at the effects first.
        spans = rows.column_ranges()
        if (size * spans <= _WILD).all():
            return []
        information = curvature_at(self.objective, self.point).shared
        information += self.objective.penalties.coefs * np.eye(len(information))
        errors = np.sqrt(np.diag(np.linalg.pinv(information))[1:])
        return np.flatnonzero(np.minimum(size, errors) * spans > _WILD).tolist()

    def totals(self, n_steps: int) -> FittedTotals:
        """Add up what the fit says of its own data."""
        objective = self.objective
        rates = np.exp(self.point.log_rates()).ravel()
        expected = pairs_in_tail = log_likelihood = 0.0
        changes = np.zeros((2, n_steps + 1))

        for fitted in objective.fitted_rows(self.point):
            rows = fitted.rows
            expected += float(fitted.mean @ rows.exposure)
            log_likelihood += objective.family.log_likelihood(
                rows.events, rows.exposure, fitted.mean
            )
            if objective.family.multiplies:
                # Between the tails, the derivative by the predictor is the rate itself.
                rate = rates[rows.first_cell] * rates[rows.second_cell]
                in_tail = fitted.by_predictor < (1 - 1e-9) * rate
                pairs_in_tail += float(rows.share[in_tail].sum(dtype=float))
            _add_step_changes(changes, fitted)

        step_means = None
        if objective.rows.step is not None:
            events, exposure = changes.cumsum(axis=1)[:, :-1]
            step_means = np.maximum(events, 1e-300) / np.maximum(exposure, 1e-12)
        tail_share = pairs_in_tail / objective.rows.n_pairs
        return FittedTotals(expected, tail_share, log_likelihood, step_means)


def _balanced(effects: Floats, node_roles: NodeRoles) -> Floats:
    """Fix the constant that can move between two modes without changing any rate."""
    if node_roles.two_mode:
        # Modes that meet get equal means.
        by_mode = group_means(effects, node_roles.modes)
        effects = effects + ((by_mode[::-1] - by_mode) / 2)[node_roles.modes]

    if node_roles.directed:
        senders, receivers = np.split(effects, 2)
        shift = (senders.mean() - receivers.mean()) / 2
        effects = np.concatenate([senders - shift, receivers + shift])
    return effects


def _add_step_changes(changes: Floats, fitted: FittedRows) -> None:
    """Add to how expected events and exposure change from each step to the next."""
    rows = fitted.rows
    if rows.step is None or rows.length is None:
        return

    # A row's exposure is spread evenly over the steps that it covers.
    exposure = rows.exposure / rows.length
    for change, values in zip(changes, (exposure * fitted.mean, exposure), strict=True):
        change += np.bincount(rows.step, values, len(change))
        change -= np.bincount(rows.step + rows.length, values, len(change))


def degrees_of_freedom(objective: Objective, curvature: Curvature) -> float:
    """Count the parameters, each by the share of it that the data decide.

    That is the trace of the hat matrix, with each node role's block taken alone.
    """
    penalties = objective.penalties
    node_roles = objective.rows.node_roles
    preconditioner = Preconditioner(penalties, curvature, node_roles)
    shares = _role_shares(objective, curvature, preconditioner)
    total = len(curvature.shared) + float(shares.sum())

    # A pool's mean effect is counted apart, and a mode's is the level c again.
    seen = group_means(1.0 * (curvature.effects > 0), node_roles.pools).clip(1e-300)
    total -= float((group_means(shares[:, 0], node_roles.pools) / seen).sum())
    if penalties.effects is not None and node_roles.pooled:
        information = role_information(curvature, preconditioner.paths)[:, 0, 0]
        by_pool = totals(node_roles.pools, information)
        pools = float((by_pool / (by_pool + penalties.pools)).sum())
        if node_roles.two_mode:  # the data tell only the sum of two pools' means
            pools /= 2
        total += pools * (1 - node_roles.n_modes / len(by_pool))

    # Traits can be turned without changing H.
    if rank := objective.rank:
        rotations = rank**2 if node_roles.two_mode else rank * (rank - 1) / 2
        total -= rotations * float(shares[:, 1:].mean())

    if penalties.free_levels is not None:
        by_step = curvature.by_step[:, 0]
        n_free = penalties.free_levels.shape[1]
        share = float(np.mean(by_step / (by_step + penalties.levels)))
        total += n_free - 1 + (len(by_step) - n_free) * share
    if preconditioner.paths is not None:
        total += float(np.vdot(curvature.cells, preconditioner.paths.variances()))
    return total


def level_stderr(objective: Objective, curvature: Curvature) -> Floats:
    """Return the standard error of each step's level about their mean.

    The coefficients and node effects, which all steps share, are taken as known.
    """
    penalties = objective.penalties
    if penalties.free_levels is None:
        return np.empty(0)

    information = curvature.by_step[:, 0] / curvature.sampling
    if penalties.paths is not None:
        # A step also looks busy if its nodes' paths are high by chance, at both ends.
        shares = curvature.cells / curvature.cells.sum(axis=0).clip(1e-300)
        noise = (2 * penalties.paths.spread) ** 2 * (shares**2).sum(axis=0)
        information = information / (1 + information * noise)

    # The levels' own prior is estimated, often as no spread at all, and would make the
    # errors far too small. A vague one only keeps a step without data finite.
    variances = 1 / (information + min(penalties.levels, 1.0))
    n_steps = len(variances)
    centered = variances * (1 - 2 / n_steps) + variances.mean() / n_steps
    return np.asarray(np.sqrt(centered.clip(0)))


def _role_shares(
    objective: Objective, curvature: Curvature, preconditioner: Preconditioner
) -> Floats:
    """Return the share that the data decide of each node role's effect and traits."""
    penalties = objective.penalties
    roots = preconditioner.block_roots
    variances = np.einsum("sij,sij->si", roots, roots)

    shares = 1 - penalties.ridge * variances
    if penalties.effects is None:
        shares[:, 0] = 0
    elif penalties.has_free_effects:
        shares[:, 0] = curvature.effects > 0
    else:
        shares[:, 0] = 1 - penalties.effects * variances[:, 0]
    return np.asarray(shares)
