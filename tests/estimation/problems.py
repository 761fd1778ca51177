"""Small estimation problems, and their loss written out plainly."""

import numpy as np
from scipy.special import expit

from nx_dynhomophily.estimation.family import LOGIT, POISSON
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.penalties import (
    COEF_RIDGE,
    PathPrior,
    Penalties,
    Point,
)
from nx_dynhomophily.estimation.likelihood.rows import NodeRoles, make_rows


def serial(function, items):
    return list(map(function, items))


def dense(function, size):
    """Return the matrix of a linear function."""
    return np.array([function(unit) for unit in np.eye(size)]).T


def random_rows(rng, p, exposure=8, steps=1, pooled=False):
    first, second = (np.repeat(end, steps) for end in np.triu_indices(p, 1))
    z = rng.random((2, len(first)))
    group, theta = rng.choice([-1, 1], p), rng.uniform(0.3, 0.6, p)
    predictor = 1 + 0.5 * z[0] + 0.6 * group[first] * group[second]
    trials = rng.integers(1, exposure, len(first))
    events = rng.binomial(trials, theta[first] * theta[second] * predictor)
    ones = np.ones(len(first), np.float32)
    columns = {"first": first, "second": second, "z": z, "weight": ones, "share": ones}
    columns |= {"events": events * 1.0, "exposure": trials * 1.0}
    if steps > 1:
        columns["step"] = np.arange(len(first)) % steps
    modes = np.zeros(p, int)
    node_roles = NodeRoles(modes, np.arange(p) % 3 if pooled else modes)
    return make_rows(columns, node_roles, gaps=np.ones(steps - 1, int))


def random_problem(rng, rows, family, rank, drift, level=-2.0, spread=1.0):
    """Return an objective and a point; a spread of 1 reaches both tails."""
    p, steps = rows.n_node_roles, 0 if drift == "none" else rows.width
    free, paths = None, None
    if steps:
        free = np.linalg.qr(np.column_stack([np.ones(steps), np.arange(steps)]))[0]
    if drift == "nodes":
        paths = PathPrior(0.6, 0.7, rng.integers(1, 3, steps - 1))
    penalties = Penalties(np.full(p, 2.0), COEF_RIDGE, 0.4, 0.7, 3.0, free, paths)
    point = Point(
        shared=np.append(level, rng.normal(0, 0.5 * spread, 2)),
        effects=rng.normal(0, 0.5 * spread, p),
        latent=rng.normal(0, 0.7 * spread, (p, rank)),
        levels=rng.normal(0, 0.3, steps),
        paths=rng.normal(0, 0.3, (p, steps * (drift == "nodes"))),
    )
    return Objective(rows, family, rng.choice([-1.0, 1.0], rank), penalties), point


def path_precision(prior):
    times = np.append(0, np.cumsum(prior.gaps))
    lags = np.abs(times[:, None] - times)
    return np.linalg.inv(prior.spread**2 * prior.persistence**lags)


def plain_probability(objective, point):
    rows, (shared, a, w, levels, u) = objective.rows, point
    s = shared[0] + a[rows.first] + a[rows.second]
    if levels.size:
        s = s + levels[rows.step]
    if u.size:
        s = s + u[rows.first, rows.step] + u[rows.second, rows.step]
    g = shared[1:] @ rows.z + (w[rows.first] * w[rows.second]) @ objective.signs
    if objective.family is LOGIT:
        return expit(s + g)
    if objective.family is POISSON:
        return np.exp(s + g)
    raw = np.exp(s) * np.array(
        [x if x >= 0.03 else 0.03**2 / (0.06 - x) for x in 1 + g]
    )
    return np.array([x if x <= 0.9 else 1 - 0.1**2 / (0.2 - (1 - x)) for x in raw])


def plain_loss(objective, point):
    rows, penalties = objective.rows, objective.penalties
    p, pools = plain_probability(objective, point), rows.node_roles.pools
    events, anchor, tilt = objective.guards or (rows.events, 0, np.zeros(2))
    if objective.family is POISSON:
        loss = (rows.exposure @ p - events @ np.log(p)) / objective.dispersion
    else:
        loss = -(events @ np.log(p) + (rows.exposure - events) @ np.log1p(-p))
    means = point.latent.mean(axis=0)[objective.signs < 0]
    loss += anchor * rows.n_node_roles * (means @ means) / 2 + tilt @ point.shared[1:]
    by_pool = np.array([point.effects[pools == k].mean() for k in np.unique(pools)])
    squares = penalties.effects @ (point.effects - by_pool[pools]) ** 2
    squares += penalties.pools * ((by_pool - by_pool.mean()) ** 2).sum()
    squares += COEF_RIDGE * (point.shared[1:] ** 2).sum()
    squares += penalties.ridge * (point.latent**2).sum()
    if point.levels.size:
        free = penalties.free_levels
        rest = point.levels - free @ np.linalg.lstsq(free, point.levels)[0]
        squares += penalties.levels * rest @ rest
        squares += 0.01 * ((point.levels @ free[:, 1:]) ** 2).sum()
    if point.paths.size:
        squares += np.vdot(point.paths @ path_precision(penalties.paths), point.paths)
    return loss + squares / 2
