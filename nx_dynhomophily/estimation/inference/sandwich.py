"""Standard errors of a likelihood fit, without forming its Hessian.

The covariance is the sandwich A⁻¹ B A⁻¹. A is the Fisher information of all parameters
plus the penalties, so node effects and latent traits count as estimated. B is the
variance of the score plus the penalties: summed by pair if clustered, else the
information again, plus the variance from sampling pairs. Only a few columns of A⁻¹ are
needed, and conjugate gradients find them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.inference.information import Information
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.likelihood.rows import Rows, means
from nx_dynhomophily.estimation.likelihood.solution import Solution
from nx_dynhomophily.estimation.threads import workers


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


def covariance(solution: Solution, clustered: bool) -> Covariance:
    """Estimate the covariance of the coefficients and the propensities."""
    with workers() as each:
        information = Information(solution, each)
        targets = _targets(solution)
        solved = [information.solve(target) for target in targets]
        inverse = np.array([[target.dot(v) for v in solved] for target in targets])
        inflation = residual_inflation(solution)
        shared = _sandwich(information, solved, inverse, clustered, inflation)
        # A node's effect moves with the shared parameters, and on its own besides.
        modes = solution.objective.rows.slots.modes
        with_shared = [v.effects - means(v.effects, modes)[modes] for v in solved]
        size = np.sqrt(np.abs(np.diag(inverse))) + 1e-150
        unit = np.linalg.pinv(inverse / np.outer(size, size), rcond=1e-6)
        slopes = (np.array(with_shared).T / size) @ unit / size
        own = _own_variance(information, clustered, inflation)
    to_coef, to_level = _jacobians(solution)
    slopes += to_level
    variance = own + ((slopes @ shared) * slopes).sum(axis=1)
    return Covariance(
        to_coef @ shared @ to_coef.T, variance, slopes @ shared @ to_coef.T
    )


def residual_inflation(solution: Solution) -> float:
    """Make up for the share of the residuals that the parameters have absorbed."""
    rows = solution.objective.rows
    # Paths absorb single steps, which a pair's total over the steps hardly feels.
    count = len(rows) if solution.point.paths.size else len(rows.pair_starts())
    return 1 / max(1 - solution.degrees_of_freedom / count, 0.1)


def _targets(solution: Solution) -> list[Point]:
    """Give the gradients of the mean log rate of a node, the mean of H, and each b."""
    objective, point = solution.objective, solution.point
    rows, modes = objective.rows, objective.rows.slots.modes
    level, mean, *coefs = (point.zeros() for _ in range(len(point.shared) + 1))
    sizes = np.bincount(modes)
    level.shared[0], level.effects[:] = 0.5, 1 / (len(sizes) * sizes[modes])
    level.levels[:] = 0.5 / rows.width
    if not objective.logit:
        by_slot = rows.spread_over(rows.share, point.latent) / rows.n_pairs
        mean.latent[:] = by_slot * objective.signs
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
    mean = solution.mean_bracket
    coef = to_coef[:, 2:] @ solution.point.shared[1:]
    coef[0] += 1
    to_coef[:, 1] = -coef / mean
    to_level[:2] = 1, 0.5 / mean
    return to_coef / mean, to_level


def _sandwich(
    information: Information,
    solved: list[Point],
    inverse: Floats,
    clustered: bool,
    inflation: float,
) -> Floats:
    rows, objective = information.rows, information.objective
    scores = []
    for direction in solved:
        information.times(direction)
        score: Floats = information.moves * information.pearson
        score = rows.by_pair(score) if clustered else _sampling_error(rows, score)
        scores.append(score.astype(np.float32))
    if not clustered:
        return np.asarray((inverse + inverse.T) / 2 + _gram(np.array(scores)))
    pulls = [objective.penalty_gradient(direction) for direction in solved]
    prior = np.array([[v.dot(pull) for pull in pulls] for v in solved])
    return np.asarray(_gram(np.array(scores)) * inflation + prior)


def _sampling_error(rows: Rows, scores: Floats) -> Floats:
    """Give numbers whose squares add up to the variance that sampling gives a sum."""
    scores = scores * np.sqrt(1 - 1 / rows.weight)
    return scores if rows.steps_sampled else rows.by_pair(scores)


def _gram(scores: Floats) -> Floats:
    blocks = np.array_split(scores, scores.shape[1] // 2**18 + 1, axis=1)
    return np.asarray(sum(block.astype(float) @ block.T for block in blocks))


def _own_variance(
    information: Information, clustered: bool, inflation: float
) -> Floats:
    """Give the variance of each node's effect when only its own traits are unknown."""
    penalties, rows = information.objective.penalties, information.rows
    if penalties.effects is None:
        return np.zeros(rows.n_slots)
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
            moves += information.by_bracket * solved[own, k + 1] * signed[other, k]
        scores = moves * information.pearson
        if clustered:
            squares = inflation * rows.by_pair(scores) ** 2
        else:
            squares = _sampling_error(rows, scores) ** 2
        ends = own if len(squares) == len(own) else own[starts]
        variance += np.bincount(ends, squares, rows.n_slots)
    return variance
