"""Choose the penalties from the data, by empirical Bayes.

Near the present point, the data amount to one noisy measurement of each parameter. Its
precision is the *information*, and the measurement times that is the *pull*. Each
penalty is a Gaussian prior, whose spread is the one that makes those measurements
likeliest.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit

from nx_dynhomophily.arrays import Bools, Floats, Ints, totals
from nx_dynhomophily.estimation.likelihood.curvature import Curvature
from nx_dynhomophily.estimation.likelihood.objective import Guards, Objective
from nx_dynhomophily.estimation.likelihood.penalties import (
    PathPosterior,
    PathPrior,
    Penalties,
    Point,
    effect_deviations,
    pool_deviations,
)
from nx_dynhomophily.estimation.likelihood.rows import NodeRoles, Rows, group_means
from nx_dynhomophily.estimation.parameters import principal_axes

# For outcomes of mean 1. A perfect fit must still leave the loss some digits.
_LEAST_DISPERSION = 1e-6
_LEAST_LEFT_OVER = 0.1  # of the residuals' degrees of freedom

_SIGMA_RANGE = (0.01, 10.0)  # of a log rate: from no difference at all to no prior
_BISECTIONS = 18  # which find σ in that range to five digits
_STRONG_PRIOR = 3  # times the information

_PATH_SPREADS = (0.01, 3.0)
_MOST_PERSISTENCE = 0.98  # beyond, a path cannot be told from the node's own effect
_PATH_CELLS = 100_000  # plenty for two numbers, and quick

# A covariate whose mean moves by less than this many of its standard deviations cannot
# borrow much from the levels. Fixed ones move a little, as the pairs at risk change.
_LEAST_TREND = 0.05

# Of the noise edge. On simulations, less let noise in, and more shrank real traits.
_NOISE_SHARE = 0.4
_CLEAR_EXCESS = 1.05  # of the events that fresh pairs expect; less may be chance


# Dispersion


def estimate_dispersion(objective: Objective, point: Point, freedom: float) -> float:
    """Divide the squared residuals of single outcomes by the sum of their variances.

    Pearson's mean of ratios would be ruled by a few outcomes with a tiny mean.
    `freedom` is the effective number of parameters that were fitted.
    """
    squares = objective.rows.squares_within
    variance = count = 0.0
    for fitted in objective.fitted_rows(point):
        exposure = fitted.rows.exposure
        squares += float(
            ((fitted.rows.events - fitted.expected()) ** 2) @ (1 / exposure)
        )
        variance += float(exposure @ fitted.variance) / objective.dispersion
        count += float(exposure.sum(dtype=float))

    left_over = max(1 - freedom / count, _LEAST_LEFT_OVER)
    return max(squares / variance / left_over, _LEAST_DISPERSION)


# Node effects


def with_effect_priors(
    penalties: Penalties, point: Point, curvature: Curvature, node_roles: NodeRoles
) -> Penalties:
    """Choose each mode's σ of the node effects, and that of the pools' means."""
    information, pull = _measured_effects(penalties, point, curvature, node_roles)
    precision = np.empty(len(node_roles))
    for mode in range(node_roles.n_modes):
        members = node_roles.modes == mode
        precision[members] = _likeliest_precision(information[members], pull[members])
    penalties = replace(penalties, effects=precision)
    if not node_roles.pooled:
        return penalties

    by_pool = totals(node_roles.pools, information)
    pull = pool_deviations(point.effects, node_roles) * (by_pool + penalties.pools)
    pools = _likeliest_precision(by_pool, pull, n_free=node_roles.n_modes)
    return replace(penalties, pools=pools)


def _measured_effects(
    penalties: Penalties, point: Point, curvature: Curvature, node_roles: NodeRoles
) -> tuple[Floats, Floats]:
    """Return the information on each node role's effect, and the pull."""
    assert penalties.effects is not None
    if penalties.paths is not None:
        # The part of a cell's pull that its path takes up says nothing of the effect.
        paths = PathPosterior(penalties.paths, curvature.cells)
        by_cell = _cell_pull(point, curvature, node_roles) * (1 - paths.following)
        return paths.effect_information + 1e-12, by_cell.sum(axis=1)

    # At the optimum, undoing the shrinkage gives the pull.
    own = effect_deviations(point.effects, node_roles)
    information = curvature.effects + 1e-12
    if np.median(penalties.effects) <= _STRONG_PRIOR * np.median(information):
        return information, own * (information + penalties.effects)

    # A rough fit may stop short of the optimum where the prior outweighs the data, and
    # its error would then pass for differences between the nodes. So use the scores.
    scores = effect_deviations(curvature.cell_scores.sum(axis=1), node_roles)
    return information, own * information + scores


def _likeliest_precision(information: Floats, pull: Floats, n_free: int = 0) -> float:
    """Find 1/σ², where `n_free` combinations of the parameters were fitted away."""
    if len(pull) <= n_free:
        return _SIGMA_RANGE[1] ** -2
    squares = pull**2
    counted = information * (1 - n_free / len(pull))

    # Bisect log σ² on the sign of the marginal likelihood's derivative.
    low, high = (float(np.log(sigma**2)) for sigma in _SIGMA_RANGE)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        inflation = 1 + math.exp(middle) * information
        if (squares / inflation - counted) @ (1 / inflation) > 0:
            low = middle
        else:
            high = middle
    return float(np.exp(-middle))


# Drift


def with_drift_priors(
    penalties: Penalties, point: Point, curvature: Curvature, node_roles: NodeRoles
) -> Penalties:
    """Choose the σ of the levels, and the spread and persistence of the paths."""
    assert penalties.free_levels is not None
    # A sample of steps makes each measurement noisier, which must not pass for drift.
    noise = curvature.sampling

    information = curvature.by_step[:, 0]
    pull = curvature.cell_scores.sum(axis=0) / 2
    pull += information * penalties.level_deviations(point.levels)
    n_free = penalties.free_levels.shape[1]
    levels = _likeliest_precision(information / noise, pull / noise, n_free)
    if penalties.paths is None:
        return replace(penalties, levels=levels)

    effects = penalties.effects
    if effects is None:  # an infinite precision holds them at zero
        effects = np.full(len(node_roles), np.inf)
    pull = _cell_pull(point, curvature, node_roles)
    paths = _path_prior(penalties.paths, curvature.cells / noise, pull / noise, effects)
    return replace(penalties, levels=levels, paths=paths)


def _cell_pull(point: Point, curvature: Curvature, node_roles: NodeRoles) -> Floats:
    own = effect_deviations(point.effects, node_roles)[:, None] + point.paths
    return curvature.cell_scores + curvature.cells * own


def _path_prior(
    start: PathPrior, information: Floats, pull: Floats, effects: Floats
) -> PathPrior:
    """Maximize the marginal likelihood, given the precision of the node effects."""
    from scipy.optimize import minimize

    sample = slice(None, None, max(1, information.size // _PATH_CELLS))
    information = information[sample]
    pull = pull[sample]
    effects = effects[sample]

    def prior_at(values: Floats) -> PathPrior:
        return replace(start, spread=float(values[0]), persistence=float(values[1]))

    def deviance(values: Floats) -> float:
        # Integrate out the paths first.
        prior = prior_at(values)
        paths = PathPosterior(prior, information)
        explained = np.vdot(pull, paths.solve(pull))
        volume = paths.log_determinant() - len(pull) * prior.log_determinant()

        # Then the node effects, from what the paths leave.
        effect_pull = (pull * (1 - paths.following)).sum(axis=1)
        explained += (effect_pull**2 / (paths.effect_information + effects)).sum()
        volume += np.log1p(paths.effect_information / effects).sum()
        return float(volume - explained) / information.size

    # At a spread near 0 the deviance is flat, and a search that starts there stays.
    guess = [max(start.spread, 0.1), start.persistence]
    bounds = [_PATH_SPREADS, (0.0, _MOST_PERSISTENCE)]
    options = {"ftol": 1e-7, "gtol": 1e-5}
    return prior_at(minimize(deviance, guess, bounds=bounds, options=options).x)


def step_means(rows: Rows) -> tuple[Floats, Bools]:
    """Return each column's mean by step; mark those alike for all pairs of a step."""
    assert rows.step is not None
    exposure = np.bincount(rows.step, rows.exposure, rows.width).clip(1e-300)
    weights = rows.exposure.astype(float)
    by_step = rows.column_sums(weights, by_step=True) / exposure
    share_between = (by_step**2 @ exposure) / rows.column_powers(weights, 2)
    return by_step, share_between > 1 - 1e-6


def free_levels(rows: Rows) -> Floats:
    """Return the patterns of levels that no prior holds back, the constant first.

    They are the covariates' means by step. A trend in the rates then goes to the levels
    at no cost, and a covariate that happens to trend too is judged within steps alone.
    One that is the same for all pairs has only the steps to go by, and keeps its claim:
    the free patterns are orthogonal to it.
    """
    by_step, is_alike = step_means(rows)
    constant = np.ones(rows.width) / np.sqrt(rows.width)
    basis = [constant]
    patterns = [constant]

    # Gram and Schmidt's process, on the covariates that keep their claim first.
    for k in np.argsort(~is_alike, kind="stable"):
        mean = by_step[k]
        for earlier in basis:
            mean = mean - earlier * (earlier @ mean)

        # The spread of the levels needs some freedom left to be estimated from.
        has_room = len(basis) < rows.width - 1
        if has_room and np.sqrt(np.mean(mean**2)) > _LEAST_TREND:
            basis.append(mean / np.linalg.norm(mean))
            if not is_alike[k]:
                patterns.append(basis[-1])
    return np.column_stack(patterns)


# Latent traits


def noise_ridge(node_roles: NodeRoles, information: Floats) -> float:
    """Return the ridge that suits latent traits barely above the noise.

    It is a share of the largest eigenvalue of pure noise, whose variances add up to
    `information` at each node role.
    """
    edge = 2 * float(np.sqrt(group_means(information, node_roles.modes)).mean())
    return _NOISE_SHARE * edge


def latent_ridge(
    objective: Objective, point: Point, curvature: Curvature, most: float
) -> float:
    """Lower the ridge for strong traits, whose shrinkage would bias β and θ.

    A trait of variance v has precision 1 / v. If pairs vary more than the model says,
    the likelihood overstates the data by that factor, so the ridge grows by it too.
    """
    axes = principal_axes(point.latent, objective.signs, directed=False)[0]
    variances = (axes**2).mean(axis=0)
    precisions = curvature.overdispersion / (variances + 1e-12)
    return float(np.minimum(precisions, most).mean())


def ridge_factor_for_sample(
    objective: Objective, point: Point, rng: np.random.Generator
) -> float:
    """Return a factor on the ridge, for traits that fit the accidents of a sample.

    In sparse data, traits can dodge the few pairs that were sampled. Under the logit
    link they then give huge odds to the others, and simulations make far too many ties.
    A rough fit shows this, as more events expected of fresh pairs than of sampled ones.
    """
    pools = objective.rows.node_roles.pools
    sizes = objective.rows.node_roles.pool_sizes
    by_pool = np.argsort(pools, kind="stable")
    starts = np.cumsum(sizes) - sizes
    signed = point.latent * objective.signs

    def expected(rows: Rows, second: Ints) -> float:
        """Add up the chances of some pairs, leaving covariates and drift aside."""
        log_odds = np.einsum("rk,rk->r", point.latent[rows.first], signed[second])
        log_odds += point.shared[0] + point.effects[rows.first] + point.effects[second]
        is_pair = (second - rows.first) % rows.node_roles.n_nodes != 0
        return float((rows.share * is_pair) @ expit(log_odds))

    sampled = fresh = 0.0
    for _, piece in objective.rows.pieces():
        pool = pools[piece.second]
        offsets = (rng.random(len(piece)) * sizes[pool]).astype(np.intp)
        fresh += expected(piece, by_pool[starts[pool] + offsets])
        sampled += expected(piece, piece.second.astype(np.intp))

    # On simulations the excess doubled from here to convergence, and fell about as the
    # root of the ridge. Beyond the edge of noise, a ridge would remove real traits.
    excess = fresh / (sampled + 1e-300)
    return min(excess**4, 1 / _NOISE_SHARE) if excess > _CLEAR_EXCESS else 1.0


def choose_guards(
    objective: Objective, point: Point, curvature: Curvature, plain_events: Floats
) -> Guards:
    """Keep the identity link's traits, and their ridge, from distorting θ and β.

    `plain_events` are those that the fit of rank 0 expects.
    """
    rows = objective.rows
    penalty = objective.penalties.ridge * float((point.latent**2).sum()) / 2

    # A node's traits can drive the probability of all pairs that it happened to miss to
    # zero, at no cost. In sparse data that exaggerates H and β. As in Firth's
    # correction, a few events from rank 0 stop it, and fade as the data grow.
    events = plain_events - rows.events
    events *= np.float32(_smoothing(objective, curvature))
    events += rows.events

    # A negative constant in H shrinks the whole linear predictor, which the level makes
    # up for. That changes no probability, and saves that share of the penalty. The
    # anchor makes it cost twice as much as it saves.
    anchor = 4 * penalty / rows.n_node_roles

    # The ridge measures H against the linear predictor at the mean of Z, so it rewards
    # any b that raises that, above all the large effect of a rare covariate. It would
    # have no pull at the information-weighted mean of Z, where the tilt moves it.
    tilt = -penalty * curvature.informative_z
    return Guards(events, anchor, tilt)


def ridge_beside_guards(objective: Objective, curvature: Curvature) -> float:
    """Take from the ridge the shrinkage that smoothing gives, but keep a quarter."""
    ridge = objective.penalties.ridge
    given = _smoothing(objective, curvature) * float(curvature.latent.mean())
    return max(ridge - given, ridge / 4)


def _smoothing(objective: Objective, curvature: Curvature) -> float:
    """Return the share of events to take from rank 0: half an event for each trait.

    Traits count by the share of them that the data decide, and the ridge does not.
    """
    information = curvature.latent
    added = float((information / (information + objective.penalties.ridge)).sum()) / 2
    return added / (added + float(objective.rows.events.sum(dtype=float)))
