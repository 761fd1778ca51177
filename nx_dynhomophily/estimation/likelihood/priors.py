"""Choose the penalties from the data. Each is a Gaussian prior.

Near the present point, the data amount to one noisy measurement of each parameter. Its
precision is the *information*, and the measurement times that is the *pull*. A prior's
spread is the one that makes those measurements likeliest: empirical Bayes.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, totals
from nx_dynhomophily.estimation.likelihood.curvature import Curvature
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.paths import PathPosterior, PathPrior
from nx_dynhomophily.estimation.likelihood.penalties import (
    Penalties,
    Point,
    deviations,
    pool_deviations,
)
from nx_dynhomophily.estimation.likelihood.rows import NodeRoles, Rows, means
from nx_dynhomophily.estimation.parameters import principal_axes

# Of the noise edge. On simulations, less let noise in, and more shrank real traits.
_NOISE_SHARE = 0.4
_SIGMA_RANGE = (0.01, 10.0)  # of a log rate: from no difference at all to no prior
_STRONG_PRIOR = 3  # times the information
_PATH_SPREADS = (0.01, 3.0)
_MOST_PERSISTENCE = 0.98  # beyond, a path cannot be told from the node's own effect
_PATH_CELLS = 100_000  # plenty for two numbers, and quick
# A covariate whose mean moves by less than this many of its standard deviations cannot
# borrow much from the levels. Fixed ones move a little, as the pairs at risk change.
_TREND = 0.05


def noise_ridge(node_roles: NodeRoles, variances: Floats) -> float:
    """Return the ridge that suits latent traits barely above the noise.

    It is a share of the largest eigenvalue of pure noise with these variances by node
    role.
    """
    edge = 2 * float(np.sqrt(means(variances, node_roles.modes)).mean())
    return _NOISE_SHARE * edge


def latent_ridge(
    objective: Objective, point: Point, curvature: Curvature, most: float
) -> float:
    """Lower the ridge for strong traits, whose shrinkage would bias β and θ.

    A trait of variance v has precision 1 / v. If pairs vary more than the model says,
    the likelihood overstates the data by that factor, so the ridge grows by it too.
    """
    axes = principal_axes(point.latent, objective.signs, False)[0]
    variances = (axes**2).mean(axis=0)
    return float(np.minimum(curvature.dispersion / (variances + 1e-12), most).mean())


def with_effect_priors(
    penalties: Penalties, point: Point, curvature: Curvature, node_roles: NodeRoles
) -> Penalties:
    """Choose each mode's σ of the node effects, and that of the pools' means."""
    assert penalties.effects is not None
    own = deviations(point.effects, node_roles)
    if penalties.paths is None:
        information = curvature.effects + 1e-12
        pull = own * (information + penalties.effects)  # undo the shrinkage
        # That holds at the optimum. A rough fit may stop short of it where the prior
        # outweighs the data, and its error would then pass for differences of nodes.
        if np.median(penalties.effects) > _STRONG_PRIOR * np.median(information):
            scores = deviations(curvature.cell_scores.sum(axis=1), node_roles)
            pull = own * information + scores
    else:
        paths = PathPosterior(penalties.paths, curvature.cells)
        information = paths.effect_information + 1e-12
        cell_pull = _cell_pull(point, curvature, node_roles)
        pull = (cell_pull * (1 - paths.following)).sum(axis=1)
    precision = np.empty(len(node_roles))
    for mode in range(node_roles.modes.max() + 1):
        members = node_roles.modes == mode
        precision[members] = _precision(information[members], pull[members])
    pools = penalties.pools
    if node_roles.pooled:
        known = totals(node_roles.pools, information)
        pull = pool_deviations(point.effects, node_roles) * (known + pools)
        pools = _precision(known, pull, free=int(node_roles.modes.max()) + 1)
    return replace(penalties, effects=precision, pools=pools)


def with_drift_priors(
    penalties: Penalties, point: Point, curvature: Curvature, node_roles: NodeRoles
) -> Penalties:
    """Choose the σ of the levels, and the spread and persistence of the paths.

    A sample of steps makes each measurement noisier, which must not pass for drift.
    """
    assert penalties.free_levels is not None
    information = curvature.by_step[:, 0]
    pull = curvature.cell_scores.sum(axis=0) / 2
    pull += information * penalties.level_deviations(point.levels)
    noise, free = curvature.sampling, penalties.free_levels.shape[1]
    levels = _precision(information / noise, pull / noise, free)
    paths = penalties.paths
    if paths is not None:
        effects = np.full(len(node_roles), np.inf)
        if penalties.effects is not None:
            effects = penalties.effects
        pull = _cell_pull(point, curvature, node_roles)
        paths = _path_prior(paths, curvature.cells / noise, pull / noise, effects)
    return replace(penalties, levels=levels, paths=paths)


def step_means(rows: Rows) -> tuple[Floats, Bools]:
    """Return each column's mean by step; mark those alike for all pairs of a step."""
    assert rows.step is not None
    total = np.bincount(rows.step, rows.exposure, rows.width).clip(1e-300)
    by_step, between = np.empty((len(rows.z), rows.width)), np.empty(len(rows.z))
    for k, column in enumerate(rows.z):
        weighted = column * rows.exposure.astype(float)
        by_step[k] = np.bincount(rows.step, weighted, rows.width) / total
        between[k] = (total @ by_step[k] ** 2) / (weighted @ column)
    return by_step, between > 1 - 1e-6


def free_levels(rows: Rows) -> Floats:
    """Return the patterns of levels that no prior holds back, the constant first.

    They are the covariates' means by step. A trend in the rates then goes to the levels
    at no cost, and a covariate that happens to trend too is judged within steps alone.
    One that is the same for all pairs has only the steps to go by, and keeps its claim.
    """
    by_step, alike = step_means(rows)
    held, freed = [np.ones(rows.width), *by_step[alike]], by_step[~alike]
    basis: list[Floats] = []
    patterns = []
    for number, mean in enumerate([*held, *freed]):
        for earlier in basis:
            mean = mean - earlier * (earlier @ mean)
        moves = np.sqrt(np.mean(mean**2)) > _TREND
        # The spread of the levels needs some freedom left to be estimated from.
        if moves and (not number or len(basis) < rows.width - 1):
            basis.append(mean / np.linalg.norm(mean))
            if not number or number >= len(held):
                patterns.append(basis[-1])
    return np.column_stack(patterns)


def _precision(information: Floats, pull: Floats, free: int = 0) -> float:
    """Find 1/σ², where `free` combinations of the parameters have been fitted away."""
    if len(pull) <= free:
        return _SIGMA_RANGE[1] ** -2
    squares, counted = pull**2, information * (1 - free / len(pull))
    low, high = (float(np.log(sigma**2)) for sigma in _SIGMA_RANGE)
    for _ in range(18):  # bisect on the sign of the derivative by σ²
        middle = (low + high) / 2
        inflation = 1 + math.exp(middle) * information
        if (squares / inflation - counted) @ (1 / inflation) > 0:
            low = middle
        else:
            high = middle
    return float(np.exp(-middle))


def _cell_pull(point: Point, curvature: Curvature, node_roles: NodeRoles) -> Floats:
    own = deviations(point.effects, node_roles)[:, None] + point.paths
    return curvature.cell_scores + curvature.cells * own


def _path_prior(
    start: PathPrior, information: Floats, pull: Floats, effects: Floats
) -> PathPrior:
    """Maximize the marginal likelihood, given the precision of the node effects."""
    from scipy.optimize import minimize

    some = slice(None, None, max(1, information.size // _PATH_CELLS))
    information, pull, effects = information[some], pull[some], effects[some]

    def prior_at(values: Floats) -> PathPrior:
        return replace(start, spread=float(values[0]), persistence=float(values[1]))

    def loss(values: Floats) -> float:
        prior = prior_at(values)
        paths = PathPosterior(prior, information)
        own_pull = (pull * (1 - paths.following)).sum(axis=1)
        known = paths.effect_information
        explained = np.vdot(pull, paths.solve(pull))
        explained += (own_pull**2 / (known + effects)).sum()
        volume = paths.log_determinant() - len(pull) * prior.log_determinant()
        volume += np.log1p(known / effects).sum()
        return float(volume - explained) / information.size

    # At a spread near 0 the loss is flat, and a search that starts there stays.
    guess = [max(start.spread, 0.1), start.persistence]
    bounds = [_PATH_SPREADS, (0.0, _MOST_PERSISTENCE)]
    options = {"ftol": 1e-7, "gtol": 1e-5}
    return prior_at(minimize(loss, guess, bounds=bounds, options=options).x)
