"""The two-way heterogeneity model of Jiang, Leng, Yan, Yao and Yu (2025).

With a = exp(β_i0 + β_j0) and b = exp(β_i1 + β_j1), a tie forms with chance
a / (1 + a + b), and dissolves with chance 1 / (1 + a + b).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, totals

# A normal prior of variance 1 around each parameter's mean. It keeps a node without
# events finite, and hardly moves the others.
_RIDGE = 1.0
_FAINT_RIDGE = 1e-3  # on the means, for networks that never change


class PartCounts(NamedTuple):
    """The events and exposure of pairs of node roles, in one part."""

    first: Ints
    second: Ints
    events: Floats
    exposure: Floats


def chances(beta: Floats, first: Ints, second: Ints) -> Floats:
    """Return rows of the chances to form, to stay as before, and to dissolve.

    `beta` has a row for β_0 and one for β_1.
    """
    logs = np.vstack([beta[:, first] + beta[:, second], np.zeros(len(first))])
    odds = np.exp(logs - logs.max(axis=0))
    return np.asarray(odds / odds.sum(axis=0))


def fit_two_way(
    formation: PartCounts, dissolution: PartCounts, n_node_roles: int
) -> Floats:
    """Find the β of highest penalized likelihood."""
    from scipy.optimize import minimize

    def by_role(part: PartCounts, values: Floats) -> Floats:
        sent = totals(part.first, values, n_node_roles)
        return sent + totals(part.second, values, n_node_roles)

    # The information grows with the events, so this scale suits all nodes alike.
    events = by_role(formation, formation.events) + by_role(
        dissolution, dissolution.events
    )
    scale = 1 / np.sqrt(_RIDGE + np.append(events, 4 * events.sum()) / 2)

    def objective(vector: Floats) -> tuple[float, Floats]:
        own, mean = np.split(vector.reshape(2, -1) * scale, [n_node_roles], axis=1)
        loss = (_RIDGE * (own**2).sum() + _FAINT_RIDGE * (mean**2).sum()) / 2
        slope = np.zeros((2, n_node_roles))
        for part, row in ((formation, 0), (dissolution, 2)):
            shares = chances(own + mean, part.first, part.second)
            p = shares[row].clip(1e-300, 1 - 1e-15)
            misses = part.exposure - part.events
            loss -= part.events @ np.log(p) + misses @ np.log1p(-p)
            by_log_p = misses * p / (1 - p) - part.events
            for k in range(2):
                slope[k] += by_role(part, by_log_p * ((k == row) - shares[k]))
        by_mean = slope.sum(axis=1, keepdims=True) + _FAINT_RIDGE * mean
        return float(loss), (np.hstack([slope + _RIDGE * own, by_mean]) * scale).ravel()

    form, dissolve = (
        (part.events.sum() + 0.5) / (part.exposure.sum() + 1)
        for part in (formation, dissolution)
    )
    start = np.zeros((2, n_node_roles + 1))
    start[:, -1] = (
        np.log(np.array([form, max(1 - form - dissolve, 0.01)]) / dissolve) / 2
    )
    found = minimize(
        objective,
        (start / scale).ravel(),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": 300, "ftol": 1e-8},
    )
    beta = found.x.reshape(2, -1) * scale
    return np.asarray(beta[:, :-1] + beta[:, -1:])
