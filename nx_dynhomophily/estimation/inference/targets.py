"""The few combinations of parameters that results depend on, and their covariance.

The covariance is the sandwich A⁻¹ B A⁻¹. A is the Fisher information of all parameters
plus the penalties, so node effects and latent traits count as estimated. B is the
variance of the score plus the penalties: summed by pair if clustered, else the
information again, plus the variance from sampling pairs. Only the targets' columns of
A⁻¹ are needed, and conjugate gradients find them.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.inference.clusters import Clusters
from nx_dynhomophily.estimation.inference.information import Information
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.likelihood.rows import Rows
from nx_dynhomophily.estimation.likelihood.solution import Solution
from nx_dynhomophily.estimation.threads import Mapper

LEVEL, MEAN, FIRST_COEF = 0, 1, 2
"""The targets: a node's mean log rate, the mean of H, and then each of b."""


class Targets:
    """The targets at an estimate, with A⁻¹ times the gradient of each."""

    def __init__(self, solution: Solution, each: Mapper) -> None:
        self.solution, self.each = solution, each
        self.information = Information(solution.objective, solution.point, each)
        gradients = _gradients(solution)
        self.solved = [self.information.solve(gradient) for gradient in gradients]
        inverse = np.array([[g.dot(v) for v in self.solved] for g in gradients])
        self.inverse: Floats = (inverse + inverse.T) / 2
        # The derivatives by the targets of (β0, β), and of every log θ alike.
        self.to_coef, self.to_level = _jacobians(solution)

    @cached_property
    def clusters(self) -> Clusters:
        """The pairs and nodes of the rows."""
        return Clusters(self.solution.objective.rows)

    @cached_property
    def inflation(self) -> float:
        """What makes up for the share of the residuals that the fit has absorbed."""
        solution, rows = self.solution, self.solution.objective.rows
        # Paths absorb single steps, which a pair's total over the steps hardly feels.
        count = len(rows) if solution.point.paths.size else len(rows.pair_starts())
        return 1 / max(1 - solution.degrees_of_freedom / count, 0.1)

    @cached_property
    def latent_pull(self) -> Point:
        """The gradient of the ridge on the traits, and of the guards beside it.

        A⁻¹ times this is the bias that they cause, to first order.
        """
        objective, point = self.solution.objective, self.solution.point
        pull = point.zeros()
        pull.latent[:] = objective.penalty_gradient(point).latent
        if objective.guards is None:
            return pull
        pull.shared[1:] = objective.guards.tilt
        smoothed = objective.data_loss(point, objective.events, self.each)[1]
        observed = objective.data_loss(point, objective.rows.events, self.each)[1]
        return pull.plus(smoothed).plus(observed, -1)

    def direction(self, weights: Floats) -> Point:
        """Return A⁻¹ times the gradient of a combination of the targets."""
        total = self.solution.point.zeros()
        for k in np.flatnonzero(weights):
            total = total.plus(self.solved[k], weights[k])
        return total

    def model_covariance(self) -> Floats:
        """Return the covariance of the targets if the model is true."""
        rows = self.information.rows
        if rows.weight.max() == 1:
            return self.inverse
        errors = [sampling_error(rows, self._scores(v)) for v in self.solved]
        return self.inverse + _gram(np.array(errors, np.float32))

    def pair_covariance(self) -> Floats:
        """Return the covariance of the targets if only pairs are independent."""
        by_pair = np.empty((len(self.solved), len(self.clusters)), np.float32)
        for row, direction in zip(by_pair, self.solved, strict=True):
            row[:] = self.clusters.by_pair(self._scores(direction))
        pulls = map(self.solution.objective.penalty_gradient, self.solved)
        prior = np.array([[v.dot(pull) for v in self.solved] for pull in pulls])
        return np.asarray(_gram(by_pair) * self.inflation + prior)

    def _scores(self, direction: Point) -> Floats:
        return self.information.moves_along(direction) * self.information.pearson


def sampling_error(rows: Rows, scores: Floats) -> Floats:
    """Return numbers whose squares add up to the variance that sampling gives a sum."""
    scores = scores * np.sqrt(1 - 1 / rows.weight)
    return scores if rows.steps_sampled else rows.by_pair(scores)


def _gram(scores: Floats) -> Floats:
    blocks = np.array_split(scores, scores.shape[1] // 2**18 + 1, axis=1)
    return np.asarray(sum(block.astype(float) @ block.T for block in blocks))


def _gradients(solution: Solution) -> list[Point]:
    objective, point = solution.objective, solution.point
    rows, modes = objective.rows, objective.rows.node_roles.modes
    level, mean, *coefs = (point.zeros() for _ in range(len(point.shared) + 1))
    sizes = np.bincount(modes)
    level.shared[0], level.effects[:] = 0.5, 1 / (len(sizes) * sizes[modes])
    level.levels[:] = 0.5 / rows.width
    if not objective.logit:
        by_role = rows.spread_over(rows.share, point.latent) / rows.n_pairs
        mean.latent[:] = by_role * objective.signs
    for k, coef in enumerate(coefs, start=1):
        coef.shared[k] = 1
    return [level, mean, *coefs]


def _jacobians(solution: Solution) -> tuple[Floats, Floats]:
    rows = solution.objective.rows
    count = len(rows.spread)
    to_coef, to_level = np.zeros((count + 1, count + 2)), np.zeros(count + 2)
    to_coef[0, FIRST_COEF:] = -rows.center / rows.spread
    to_coef[1:, FIRST_COEF:] = np.diag(1 / rows.spread)
    if solution.objective.logit:
        to_coef[0, LEVEL] = 2
        return to_coef, to_level
    mean = solution.mean_predictor
    coef = to_coef[:, FIRST_COEF:] @ solution.point.shared[1:]
    coef[0] += 1
    to_coef[:, MEAN] = -coef / mean
    to_level[[LEVEL, MEAN]] = 1, 0.5 / mean
    return to_coef / mean, to_level
