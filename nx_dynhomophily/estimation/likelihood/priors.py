"""Choose the penalties from the data. Each is a Gaussian prior."""

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.objective import (
    Curvature,
    Objective,
    Point,
    Slopes,
)
from nx_dynhomophily.estimation.likelihood.rows import Rows
from nx_dynhomophily.estimation.parameters import principal_axes

_NOISE_SHARE = 0.4
_SIGMA_RANGE = (0.01, 10.0)


def noise_ridge(rows: Rows, weights: Floats) -> float:
    """Give the ridge that suits latent traits barely above the noise.

    It is a share of the largest eigenvalue of pure noise with these variances.
    """
    means = np.bincount(rows.groups, rows.by_slot(weights)) / np.bincount(rows.groups)
    return _NOISE_SHARE * 2 * float(np.sqrt(means).mean())


def latent_ridge(
    objective: Objective, point: Point, slopes: Slopes, most: float
) -> float:
    """Lower the ridge for strong traits, whose shrinkage would bias β and θ.

    A trait of variance v has precision 1 / v. If pairs vary more than the model says,
    the likelihood overstates the data by that factor, so the ridge grows by it too.
    """
    rows = objective.rows
    scores = np.add.reduceat(slopes.score(rows) * slopes.by_bracket, rows.pair_starts())
    dispersion = max(
        1.0, float(scores @ scores / (slopes.information(rows) @ slopes.by_bracket**2))
    )
    axes = principal_axes(point.latent, objective.signs, False)[0]
    variances = (axes**2).mean(axis=0)
    return float(np.minimum(dispersion / (variances + 1e-12), most).mean())


def effect_precision(
    objective: Objective, point: Point, curvature: Curvature
) -> Floats:
    """Choose each group's σ by the marginal likelihood of a Gaussian approximation."""
    assert objective.precision is not None
    information = curvature.effects + 1e-12
    # Undo the shrinkage: each node's own estimate, times its information.
    pull = objective.deviations(point.effects) * (information + objective.precision)
    precision = np.empty(len(pull))
    for group in range(objective.rows.groups.max() + 1):
        members = objective.rows.groups == group
        known, squares = information[members], pull[members] ** 2
        low, high = (float(np.log(sigma**2)) for sigma in _SIGMA_RANGE)
        for _ in range(18):  # bisect on the sign of the derivative by σ²
            middle = (low + high) / 2
            inflation = 1 + np.exp(middle) * known
            rising = ((squares / inflation - known) / inflation).sum() > 0
            low, high = (middle, high) if rising else (low, middle)
        precision[members] = np.exp(-middle)
    return precision
