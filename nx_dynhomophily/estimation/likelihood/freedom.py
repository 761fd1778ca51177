"""Count a fit's parameters, each by the share of it that the data decide."""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Floats, totals
from nx_dynhomophily.estimation.likelihood.curvature import Curvature
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.rows import means
from nx_dynhomophily.estimation.likelihood.scaling import Scaling, role_information

NO_PRIOR = 1e-3  # a precision this faint only keeps an effect finite


def role_shares(objective: Objective, curvature: Curvature, scaling: Scaling) -> Floats:
    """Return the share that the data decide of each role's effect and of its traits."""
    penalties = objective.penalties
    variances = np.einsum("sij,sij->si", scaling.block_roots, scaling.block_roots)
    shares = 1 - penalties.ridge * variances
    if penalties.effects is None:
        shares[:, 0] = 0
    elif penalties.effects.max() < NO_PRIOR:
        shares[:, 0] = curvature.effects > 0
    else:
        shares[:, 0] = 1 - penalties.effects * variances[:, 0]
    return np.asarray(shares)


def degrees_of_freedom(objective: Objective, curvature: Curvature) -> float:
    """Return the effective number of parameters, with each role's block taken alone."""
    penalties, node_roles = objective.penalties, objective.rows.node_roles
    scaling = Scaling(penalties, curvature, node_roles)
    shares = role_shares(objective, curvature, scaling)
    effects, latent = shares[:, 0], shares[:, 1:]
    total = len(curvature.shared) + float(shares.sum())
    # A pool's mean effect is counted apart, and a mode's is the level c again.
    seen = means(1.0 * (curvature.effects > 0), node_roles.pools).clip(1e-300)
    total -= float((means(effects, node_roles.pools) / seen).sum())
    if penalties.effects is not None and node_roles.pooled:
        information = role_information(curvature, scaling.paths)[:, 0, 0]
        known = totals(node_roles.pools, information)
        # Between two modes, the data tell only the sum of two pools' means.
        pools = float((known / (known + penalties.pools)).sum()) / (
            1 + node_roles.two_mode
        )
        total += pools * (1 - (node_roles.modes.max() + 1) / len(known))
    if rank := latent.shape[1]:
        rotations = rank**2 if node_roles.two_mode else rank * (rank - 1) / 2
        total -= rotations * float(latent.mean())
    if penalties.free_levels is not None:
        known, free = curvature.by_step[:, 0], penalties.free_levels.shape[1]
        shrunk = float(np.mean(known / (known + penalties.levels)))
        total += free - 1 + (len(known) - free) * shrunk
    if scaling.paths is not None:
        total += float(np.vdot(curvature.cells, scaling.paths.variances()))
    return total
