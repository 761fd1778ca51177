"""The variance of each node's log propensity."""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.inference.targets import Targets, sampling_error
from nx_dynhomophily.estimation.likelihood.freedom import NO_PRIOR
from nx_dynhomophily.estimation.likelihood.penalties import deviations
from nx_dynhomophily.estimation.likelihood.rows import means

_LEAST_VARIANCE = 1e-4  # of the effects, where all nodes are alike


def slopes_on_targets(targets: Targets) -> Floats:
    """Return how far each log θ moves with each target, as node roles × targets."""
    modes, inverse = targets.information.rows.node_roles.modes, targets.inverse
    shared = [v.effects - means(v.effects, modes)[modes] for v in targets.solved]
    size = np.sqrt(np.abs(np.diag(inverse))) + 1e-150
    unit = np.linalg.pinv(inverse / np.outer(size, size), rcond=1e-6)
    return np.asarray((np.array(shared).T / size) @ unit / size + targets.to_level)


def tradeoff_error(targets: Targets) -> Floats:
    """Return the squared error of each log θ that the ridge on the traits hides.

    Under the identity link, log θ_i can gain any linear function of node i's traits if
    all traits turn to make up for it. That changes the covariates' term alone, so the
    ridge decides much of it. Here only that term and the spread of θ count as evidence:
    the error is the variance that they leave, plus the square of the move they ask for.
    """
    information, point = targets.information, targets.solution.point
    objective, rows = information.objective, information.rows
    error, prior = np.zeros(rows.n_node_roles), objective.penalties.effects
    if objective.logit or prior is None or not point.latent.size:
        return error
    effects = deviations(point.effects, rows.node_roles)
    if prior.max() < NO_PRIOR:  # free effects still have a spread
        prior = np.full(rows.n_node_roles, 1 / max(effects.var(), _LEAST_VARIANCE))
    moves = information.by_predictor * (point.shared[1:].astype(np.float32) @ rows.z)
    known = rows.by_role(moves**2) + prior
    pull = rows.by_role(moves * information.pearson) - prior * effects
    for mode in np.unique(rows.node_roles.modes):
        own = rows.node_roles.modes == mode
        traits = point.latent[own] - point.latent[own].mean(axis=0)
        solved = traits @ np.linalg.pinv(traits.T * known[own] @ traits)
        error[own] = (solved * traits).sum(1) + (solved @ (pull[own] @ traits)) ** 2
    return error


def own_variance(targets: Targets, clustered: bool) -> Floats:
    """Find the variance of each node's effect when only its own traits are unknown."""
    information = targets.information
    penalties, rows = information.objective.penalties, information.rows
    if penalties.effects is None:
        return np.zeros(rows.n_node_roles)
    roots, signed = information.scaling.block_roots, information.signed
    solved = np.einsum("sij,sj->si", roots, roots[:, 0])
    variance: Floats = solved[:, 0].copy()
    if information.scaling.paths is not None:
        return variance
    if clustered:
        by_traits = penalties.ridge * (solved[:, 1:] ** 2).sum(axis=1)
        variance = penalties.effects * variance**2 + by_traits
    starts = rows.pair_starts()
    for own, other in ((rows.first, rows.second), (rows.second, rows.first)):
        moves = information.by_rate * solved[own, 0]
        for k in range(signed.shape[1]):
            moves += information.by_predictor * solved[own, k + 1] * signed[other, k]
        scores = moves * information.pearson
        if clustered:
            squares = targets.inflation * rows.by_pair(scores) ** 2
        else:
            squares = sampling_error(rows, scores) ** 2
        ends = own if len(squares) == len(own) else own[starts]
        variance += np.bincount(ends, squares, rows.n_node_roles)
    return variance
