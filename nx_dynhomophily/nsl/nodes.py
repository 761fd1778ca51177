"""Step 1 of the paper's algorithm: the best θ and β for a given H.

With g = Z'β + H, the normalized squared loss is

    1/(2p) Σ_{i≠j} (Â_ij² / (θ_i θ_j) - 2 Â_ij g_ij + θ_i θ_j g_ij²).

Write log θ = level + shape, where the shape averages zero. For a given shape, the best
β and the best level have closed forms, so only the shape is searched for. The paper's
f is half of log θ. All matrices here are symmetric, with zeros on the diagonal.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Bools, Floats

BOUND = 6.0
"""No two values of log θ differ by more than twice this, among nodes with events.

A node without events is this far below the mean of the others.
"""

_ROUNDS = 8  # of L-BFGS, each with its scaling renewed
_GRADIENT_TOL = 1e-7
_ROUNDING = 1e-11
_CACHED = 2**15  # entries of a matrix to multiply at a time


class NodeFit(NamedTuple):
    """The best level and β for a shape, and the loss there."""

    shape: Floats
    level: float
    coef: Floats
    loss: float
    gradient: Floats  # by log θ
    curvature: Floats  # the diagonal of the Hessian, with β held fixed

    @property
    def propensity(self) -> Floats:
        """θ."""
        return np.asarray(np.exp(self.level + self.shape))


class Profile:
    """The loss as a function of the shape alone.

    `z` is q × p × p, and `offset` is H, or None for zero. A `level` of None is left
    free, provided that H is not something Z can cancel; otherwise the loss would fall
    forever as θ grows, and the level stays at 0.
    """

    def __init__(
        self, observed: Floats, z: Floats, offset: Floats | None, level: float | None
    ) -> None:
        self.level = level
        self.squares: Any = observed**2
        if np.count_nonzero(observed) < observed.size / 10:
            self.squares = sparse.csr_array(self.squares)
        self.matrices = [*z] if offset is None else [*z, offset]
        self.moments = np.zeros(len(z) + 1)  # the last is for H
        self.moments[: len(self.matrices)] = [
            np.vdot(observed, matrix) for matrix in self.matrices
        ]

    def at(self, shape: Floats) -> NodeFit:
        """Solve for the level and β."""
        theta = np.exp(shape)
        falling = (self.squares @ (1 / theta)) / theta
        grams = self._grams(theta)
        level, coef = self._solve(grams.sum(axis=0), float(falling.sum()))
        weights = np.append(coef, 1)
        # Each node's share of the loss's first term, and of its last.
        falling *= np.exp(-2 * level) / len(theta)
        rising = np.exp(2 * level) * (grams @ weights @ weights).clip(0) / len(theta)
        agreement = self.moments @ weights / len(theta)
        loss = float((rising + falling).sum() / 2 - agreement)
        return NodeFit(shape, level, coef, loss, rising - falling, rising + falling)

    def _grams(self, theta: Floats) -> Floats:
        """Give, by node, the inner products of Z and H with weights θ_i θ_j."""
        grams = np.zeros((len(theta), len(self.moments), len(self.moments)))
        height = max(1, _CACHED // len(theta))
        for top in range(0, len(theta), height):
            rows = slice(top, top + height)
            for k, matrix in enumerate(self.matrices):
                for m, other in enumerate(self.matrices[: k + 1]):
                    sums = (matrix[rows] * other[rows]) @ theta
                    grams[rows, k, m] = grams[rows, m, k] = sums
        grams *= theta[:, None, None]
        return grams

    def _solve(self, gram: Floats, total: float) -> tuple[float, Floats]:
        """Regress both Â and H on Z; the level balances what is left of the two."""
        targets = np.column_stack([self.moments[:-1], gram[:-1, -1]])
        of_data, of_offset = np.linalg.lstsq(gram[:-1, :-1], targets)[0].T
        level = self.level or 0.0
        offset_left = gram[-1, -1] - of_offset @ targets[:, 1]
        if self.level is None and offset_left > _ROUNDING * gram[-1, -1] and total:
            data_left = max(total - of_data @ targets[:, 0], _ROUNDING * total)
            level = float(np.log(data_left / offset_left) / 4)
        return level, of_data * np.exp(-2 * level) - of_offset


def with_events(observed: Floats) -> Bools:
    """Mark the nodes whose row of Â is not zero."""
    return np.asarray(observed.any(axis=1))


def first_shape(observed: Floats) -> Floats:
    """Guess the shape from the row sums of Â."""
    sums = observed.sum(axis=1)
    active = sums > 0
    logs = np.log(sums[active])
    return _centered((logs - logs.mean()).clip(-BOUND / 2, BOUND / 2), active)


def minimize_loss(
    profile: Profile, shape: Floats, active: Bools
) -> tuple[NodeFit, bool]:
    """Descend from a shape to a local minimum, and tell whether one was reached.

    `active` marks the nodes with events, which are the only ones that move.
    """
    fit = profile.at(shape)
    for _ in range(_ROUNDS):
        fit, steepness = _descend(profile, fit, active)
        if steepness < 100 * _GRADIENT_TOL:  # rounding may hide the last of the gain
            return fit, True
    return fit, False


def at_bound(shape: Floats, active: Bools) -> Bools:
    """Mark the nodes whose θ is set by the bound and not by the data."""
    low, high = shape[active].min(), shape[active].max()
    ends = np.minimum(shape - low, high - shape) < 1e-6
    return np.asarray(~active | (ends & (high - low > 2 * BOUND - 1e-6)))


def _centered(values: Floats, active: Bools) -> Floats:
    shape = np.full(len(active), -BOUND)
    shape[active] = values - values.mean()
    return shape


def _descend(profile: Profile, start: NodeFit, active: Bools) -> tuple[NodeFit, float]:
    """Run L-BFGS in units that make the curvature about 1; give the slope left."""
    from scipy.optimize import Bounds, minimize

    curvature, values = start.curvature[active], start.shape[active]
    unit = float(curvature.mean()) or 1.0
    scale = 1 / np.sqrt(curvature / unit + 1e-6)

    def evaluate(x: Floats) -> tuple[float, Floats]:
        fit = profile.at(_centered(x * scale, active))
        gradient = fit.gradient[active] / unit
        return fit.loss / unit, scale * (gradient - gradient.mean())

    # The loss ignores a shift of x, so a box limits only the spread of the shape.
    middle = (values.min() + values.max()) / 2
    low = -BOUND / scale
    high = BOUND / scale
    result = minimize(
        evaluate, (values - middle) / scale, method="L-BFGS-B", jac=True,
        bounds=Bounds(low, high),
        options={"maxiter": 60, "gtol": _GRADIENT_TOL, "ftol": 0},
    )  # fmt: skip
    step = (result.x - result.jac).clip(low, high) - result.x
    return profile.at(_centered(result.x * scale, active)), float(np.abs(step).max())
