"""Standard errors of a likelihood fit, without forming its Hessian.

The covariance is the sandwich A⁻¹ B A⁻¹. A is the Fisher information of all parameters
plus the penalties, so node effects and latent traits count as estimated. B is the
variance of the score plus the penalties: summed by pair if clustered, else the
information again, plus the variance from sampling pairs. Only a few columns of A⁻¹ are
needed, and conjugate gradients find them.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.objective import Point, accumulate
from nx_dynhomophily.estimation.likelihood.search import Solution, mean_bracket
from nx_dynhomophily.estimation.likelihood.solver import scaling
from nx_dynhomophily.estimation.threads import Mapper, workers


class Covariance(NamedTuple):
    """Covariances on the relative scale (or the logit's own)."""

    coef: Floats  # of (β0, β)
    log_propensity: Floats  # the variance of each log θ
    cross: Floats  # of each log θ with (β0, β)

    def divided(self, coef: Floats, gradient: Floats) -> Covariance:
        """Follow a move from the bracket into θ of κ, which is 1 at the estimate.

        `coef` is (β0, β), and `gradient` is that of κ by them: the delta method.
        """
        jacobian = np.eye(len(coef)) - np.outer(coef, gradient)
        with_kappa = self.coef @ gradient
        variance = (
            self.log_propensity + self.cross @ gradient + gradient @ with_kappa / 4
        )
        cross = (self.cross + with_kappa / 2) @ jacobian.T
        return Covariance(jacobian @ self.coef @ jacobian.T, variance, cross)


class _Information:
    """The matrix A, as products with vectors."""

    def __init__(self, solution: Solution, each: Mapper) -> None:
        self.objective, self.point, self.each = solution.objective, solution.point, each
        self.rows = rows = solution.objective.rows
        slopes = self.objective.slopes(self.point, each)
        self.curvature = self.objective.curvature(self.point, slopes)
        root = np.sqrt(slopes.information(rows))
        self.pearson = slopes.score(rows) / root
        self.by_rate, self.by_bracket = root * slopes.by_rate, root * slopes.by_bracket
        self.signed = self.point.latent * self.objective.signs
        self.moves = np.empty(len(rows))

    def times(self, vector: Floats) -> Floats:
        """Give A v, and leave each row's move along v in `moves`."""
        from nx_dynhomophily.estimation.likelihood.kernel import fisher_sweep

        rows, d = self.rows, self.point.like(vector)
        effects = d.effects + d.shared[0] / 2

        def chunk(total: Point, start: int, stop: int) -> None:
            fisher_sweep(
                rows.first, rows.second, self.by_rate, self.by_bracket, rows.z,
                self.signed, effects, d.latent, d.shared[1:],
                total.effects, total.latent, total.shared[1:], self.moves, start, stop,
            )  # fmt: skip

        product = accumulate(chunk, self.point, len(rows), self.each)[1]
        return product.flat() + self.objective.penalty_gradient(d).flat()

    def solve(self, target: Point) -> Floats:
        """Give A⁻¹ times a gradient."""
        from scipy.sparse.linalg import LinearOperator, cg

        whiten, scale = scaling(self.objective, self.curvature)
        count = len(whiten)

        def scaled(vector: Floats, matrix: Floats) -> Floats:
            return np.concatenate([matrix @ vector[:count], (scale * vector)[count:]])

        def product(vector: Floats) -> Floats:
            return scaled(self.times(scaled(vector, whiten)), whiten.T)

        operator = LinearOperator((len(scale),) * 2, product, dtype=float)
        found = cg(operator, scaled(target.flat(), whiten.T), rtol=1e-3, maxiter=500)[0]
        return scaled(found, whiten)

    def residual_inflation(self) -> float:
        """Make up for the share of the residuals that the parameters have absorbed."""
        scale = scaling(self.objective, self.curvature)[1][len(self.point.shared) :]
        known = np.concatenate([self.curvature.effects, self.curvature.latent.ravel()])
        used = len(self.point.shared) + known @ scale**2
        return 1 / max(1 - float(used) / len(self.rows.pair_starts()), 0.1)


def covariance(solution: Solution, clustered: bool) -> Covariance:
    """Estimate the covariance of the coefficients and the propensities."""
    with workers() as each:
        information = _Information(solution, each)
        targets = _targets(solution)
        solved = np.array([information.solve(target) for target in targets])
        inverse = np.array([target.flat() for target in targets]) @ solved.T
        shared = _sandwich(information, solved, inverse, clustered)
        # A node's effect moves with the shared parameters, and on its own besides.
        objective, point = solution.objective, solution.point
        with_shared = [objective.deviations(point.like(v).effects) for v in solved]
        size = np.sqrt(np.abs(np.diag(inverse))) + 1e-150
        unit = np.linalg.pinv(inverse / np.outer(size, size), rcond=1e-6)
        slopes = (np.array(with_shared).T / size) @ unit / size
        own = _own_variance(information, clustered)
    to_coef, to_level = _jacobians(solution)
    slopes += to_level
    variance = own + ((slopes @ shared) * slopes).sum(axis=1)
    return Covariance(
        to_coef @ shared @ to_coef.T, variance, slopes @ shared @ to_coef.T
    )


def _targets(solution: Solution) -> list[Point]:
    """Give the gradients of the mean log rate of a node, the mean of H, and each b."""
    objective, point = solution.objective, solution.point
    rows, size = objective.rows, len(point.flat())
    level, mean, *coefs = (
        point.like(np.zeros(size)) for _ in range(len(point.shared) + 1)
    )
    sizes = np.bincount(rows.groups)
    level.shared[0], level.effects[:] = 0.5, 1 / (len(sizes) * sizes[rows.groups])
    if not objective.logit:
        mean.latent[:] = rows.spread_over(rows.share, point.latent) * objective.signs
    for k, coef in enumerate(coefs, start=1):
        coef.shared[k] = 1
    return [level, mean, *coefs]


def _jacobians(solution: Solution) -> tuple[Floats, Floats]:
    """Give the derivatives by the targets of (β0, β), and of every log θ alike."""
    rows = solution.objective.rows
    count = len(rows.spread)
    to_coef, to_level = np.zeros((count + 1, count + 2)), np.zeros(count + 2)
    to_coef[0, 2:], to_coef[1:, 2:] = (
        -rows.center / rows.spread,
        np.diag(1 / rows.spread),
    )
    if solution.objective.logit:
        to_coef[0, 0] = 2
        return to_coef, to_level
    mean = mean_bracket(solution)
    coef = to_coef[:, 2:] @ solution.point.shared[1:]
    coef[0] += 1
    to_coef[:, 1] = -coef / mean
    to_level[:2] = 1, 0.5 / mean
    return to_coef / mean, to_level


def _sandwich(
    information: _Information, solved: Floats, inverse: Floats, clustered: bool
) -> Floats:
    rows, objective = information.rows, information.objective
    starts = rows.pair_starts()
    scores = np.empty((len(solved), len(starts)), np.float32)
    for score, vector in zip(scores, solved, strict=True):
        information.times(vector)
        score[:] = np.add.reduceat(information.moves * information.pearson, starts)
    if not clustered:
        scores *= np.sqrt(1 - 1 / rows.weight[starts])
        return np.asarray((inverse + inverse.T) / 2 + _gram(scores))
    pulls = [
        objective.penalty_gradient(information.point.like(v)).flat() for v in solved
    ]
    observed: Floats = _gram(scores) * information.residual_inflation()
    return observed + solved @ np.array(pulls).T


def _gram(scores: Floats) -> Any:
    blocks = np.array_split(scores, scores.shape[1] // 2**18 + 1, axis=1)
    return sum(block.astype(float) @ block.T for block in blocks)


def _own_variance(information: _Information, clustered: bool) -> Floats:
    """Give the variance of each node's effect when only its own traits are unknown."""
    objective, rows, signed = (
        information.objective,
        information.rows,
        information.signed,
    )
    if objective.precision is None:
        return np.zeros(rows.n_slots)
    by_rate, by_bracket = information.by_rate, information.by_bracket
    rank = signed.shape[1]
    blocks = np.empty((rows.n_slots, rank + 1, rank + 1))
    blocks[:, 0, 0] = information.curvature.effects + objective.precision
    blocks[:, 0, 1:] = blocks[:, 1:, 0] = rows.spread_over(by_rate * by_bracket, signed)
    for k in range(rank):
        column = rows.spread_over(by_bracket**2, signed[:, k:] * signed[:, [k]])
        column[:, 0] += objective.ridge
        blocks[:, k + 1, k + 1 :] = blocks[:, k + 1 :, k + 1] = column
    solved = np.linalg.solve(blocks, np.eye(rank + 1, 1)[None])[..., 0]
    starts = rows.pair_starts()
    factor = (
        information.residual_inflation() if clustered else 1 - 1 / rows.weight[starts]
    )
    variance: Floats = solved[:, 0].copy()
    if clustered:
        by_traits = objective.ridge * (solved[:, 1:] ** 2).sum(axis=1)
        variance = objective.precision * variance**2 + by_traits
    for own, other in ((rows.first, rows.second), (rows.second, rows.first)):
        moves = by_rate * solved[own, 0]
        for k in range(rank):
            moves += by_bracket * solved[own, k + 1] * signed[other, k]
        scores = np.add.reduceat(moves * information.pearson, starts)
        variance += np.bincount(own[starts], factor * scores**2, rows.n_slots)
    return variance
