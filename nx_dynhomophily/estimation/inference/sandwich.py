"""The sandwich covariance, A⁻¹ B A⁻¹, of the few parameters that results depend on.

A is the Fisher information of all parameters plus the penalties, so node effects and
latent traits count as estimated. B is the variance of the score plus the penalties:
summed by pair if clustered, and else the information again, plus what sampling adds.

A is far too large to form. Only a few columns of A⁻¹ are needed, those of the
*targets*, and conjugate gradients find them from products with A.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, run_starts, totals
from nx_dynhomophily.estimation.likelihood.curvature import curvature_at
from nx_dynhomophily.estimation.likelihood.objective import (
    GradientSums,
    Objective,
    sum_over_spans,
)
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.likelihood.preconditioner import Preconditioner
from nx_dynhomophily.estimation.likelihood.rows import Rows
from nx_dynhomophily.estimation.likelihood.solution import Solution
from nx_dynhomophily.estimation.threads import Mapper, chunks

# The targets, in order: a node's mean log rate, the mean of H, and then each of b.
LEVEL = 0
MEAN = 1
FIRST_COEF = 2

# The error that this leaves in a variance is of second order.
_RELATIVE_RESIDUAL = 1e-3
_MOST_ITERATIONS = 500
_WILD = 1e30  # keeps the residual of an impossible event within single precision
_NO_MOVES = np.empty(0, np.float32)


class FisherInformation:
    """The matrix A at a point, as products with vectors."""

    def __init__(self, objective: Objective, point: Point, mapper: Mapper) -> None:
        self.objective = objective
        self.point = point
        self.mapper = mapper
        self.rows = objective.rows
        self.signed = point.latent * objective.signs

        # Each row's residual and derivatives, in units of its standard error.
        by_row = np.empty((3, len(self.rows)), np.float32)
        self.pearson, self.by_rate, self.by_predictor = by_row
        for fitted in objective.fitted_rows(point):
            per_error = np.sqrt(fitted.information())
            self.pearson[fitted.span] = (fitted.score() / per_error).clip(-_WILD, _WILD)
            self.by_rate[fitted.span] = per_error * fitted.by_rate
            self.by_predictor[fitted.span] = per_error * fitted.by_predictor

    @cached_property
    def preconditioner(self) -> Preconditioner:
        """The coordinates in which A is nearly the identity."""
        curvature = curvature_at(self.objective, self.point)
        return Preconditioner(self.objective.penalties, curvature, self.rows.node_roles)

    def times(self, direction: Point) -> Point:
        """Multiply a direction by A."""
        product = self._sweep(direction, _NO_MOVES)
        return product.plus(self.objective.penalty_gradient(direction))

    def moves_along(self, direction: Point) -> Floats:
        """Return how far a direction moves each row's mean, in standard errors."""
        moves = np.empty(len(self.rows), np.float32)
        self._sweep(direction, moves)
        return moves

    def solve(self, gradient: Point) -> Point:
        """Multiply a gradient by A⁻¹, by conjugate gradients."""
        from scipy.sparse.linalg import LinearOperator, cg

        preconditioner = self.preconditioner

        def whitened_product(step: Floats) -> Floats:
            return preconditioner.whiten(self.times(preconditioner.direction(step)))

        shape = (preconditioner.size, preconditioner.size)
        step, _ = cg(
            LinearOperator(shape, whitened_product, dtype=float),
            preconditioner.whiten(gradient),
            rtol=_RELATIVE_RESIDUAL,
            maxiter=_MOST_ITERATIONS,
        )
        return preconditioner.direction(step)

    def _sweep(self, direction: Point, moves: Floats) -> Point:
        from nx_dynhomophily.estimation.likelihood.kernel import BLOCK, fisher_sweep

        rows = self.rows
        by_cell = direction.log_rates().ravel()

        def add(sums: GradientSums, start: int, stop: int) -> float:
            fisher_sweep(
                rows.first, rows.second, rows.first_cell, rows.second_cell,
                self.by_rate, self.by_predictor, rows.z, self.signed,
                by_cell, direction.latent, direction.shared[1:],
                sums.cells, sums.latent, sums.coef,
                np.empty((2, BLOCK)), moves, start, stop,
            )  # fmt: skip
            return 0.0  # there is no loss to add up

        return sum_over_spans(add, self.point, rows, chunks(len(rows)), self.mapper)[1]


class Clusters:
    """The unordered pair of each row, and the two nodes of each such pair."""

    def __init__(self, rows: Rows) -> None:
        self.n_nodes = rows.node_roles.n_nodes
        self.first = rows.first
        self.second = rows.second
        self.pair: Ints | None = None  # None: each row is a pair

        if rows.node_roles.directed:
            # An arc and its reverse are one cluster.
            sender = rows.first.astype(np.int64)
            receiver = rows.second - self.n_nodes
            codes = np.minimum(sender, receiver) * self.n_nodes
            codes += np.maximum(sender, receiver)
            codes, self.pair = np.unique(codes, return_inverse=True)
            self.first, self.second = np.divmod(codes, self.n_nodes)
        elif rows.step is not None:
            starts = run_starts(rows.first) | run_starts(rows.second)
            self.pair = np.cumsum(starts) - 1
            self.first = rows.first[starts]
            self.second = rows.second[starts]

    def __len__(self) -> int:
        return len(self.first)

    def by_pair(self, by_row: Floats) -> Floats:
        """Add up a value of the rows within unordered pairs."""
        return by_row if self.pair is None else totals(self.pair, by_row)

    def by_node(self, by_pair: Floats) -> Floats:
        """Add up a value of the pairs at both of their nodes."""
        at_first = totals(self.first, by_pair, self.n_nodes)
        return at_first + totals(self.second, by_pair, self.n_nodes)


class Sandwich:
    """The covariance of the targets at an estimate.

    Attributes
    ----------
    solved : list of Point
        A⁻¹ times the gradient of each target: the way in which all parameters follow
        when that target moves.
    inverse : array, targets × targets
        The targets' block of A⁻¹.
    to_coef, to_level : arrays
        The derivatives by the targets of (β0, β), and of every log θ alike.
    """

    def __init__(self, solution: Solution, mapper: Mapper) -> None:
        self.solution = solution
        self.mapper = mapper
        self.rows = solution.objective.rows
        self.information = FisherInformation(solution.objective, solution.point, mapper)

        gradients = _target_gradients(solution)
        self.solved = [self.information.solve(gradient) for gradient in gradients]
        inverse = np.array([[g.dot(v) for v in self.solved] for g in gradients])
        self.inverse: Floats = (inverse + inverse.T) / 2  # the solves are approximate
        self.to_coef, self.to_level = _jacobians(solution)

    @cached_property
    def clusters(self) -> Clusters:
        """The pairs and nodes of the rows."""
        return Clusters(self.rows)

    @cached_property
    def inflation(self) -> float:
        """What makes up for the share of the residuals that the fit has absorbed."""
        count = len(self.rows.pair_starts())
        if self.solution.point.paths.size:
            # Paths absorb single steps, which a pair's total over time hardly feels.
            count = len(self.rows)
        return 1 / max(1 - self.solution.degrees_of_freedom / count, 0.1)

    @cached_property
    def latent_pull(self) -> Point:
        """The gradient of the ridge on the traits, and of the guards beside it.

        A⁻¹ times this is the bias that they cause, to first order.
        """
        objective = self.solution.objective
        point = self.solution.point
        pull = point.zeros()
        pull.latent[:] = objective.penalty_gradient(point).latent
        if objective.guards is None:
            return pull

        pull.shared[1:] = objective.guards.tilt
        smoothed = objective.data_loss(point, objective.events, self.mapper)[1]
        observed = objective.data_loss(point, self.rows.events, self.mapper)[1]
        return pull.plus(smoothed).plus(observed, -1)

    def direction(self, weights: Floats) -> Point:
        """Return A⁻¹ times the gradient of a combination of the targets."""
        total = self.solution.point.zeros()
        for k in np.flatnonzero(weights):
            total = total.plus(self.solved[k], weights[k])
        return total

    def model_covariance(self) -> Floats:
        """Return the covariance of the targets if the model is true."""
        if self.rows.weight.max() == 1:
            return self.inverse

        errors = [sampling_error(self.rows, self._scores(v)) for v in self.solved]
        return self.inverse + _gram(np.array(errors, np.float32))

    def pair_covariance(self) -> Floats:
        """Return the covariance of the targets if only pairs are independent."""
        by_pair = np.empty((len(self.solved), len(self.clusters)), np.float32)
        for k, direction in enumerate(self.solved):
            by_pair[k] = self.clusters.by_pair(self._scores(direction))

        pulls = map(self.solution.objective.penalty_gradient, self.solved)
        from_priors = np.array([[v.dot(pull) for v in self.solved] for pull in pulls])
        return np.asarray(_gram(by_pair) * self.inflation + from_priors)

    def _scores(self, direction: Point) -> Floats:
        """Return each row's score along a direction."""
        return self.information.moves_along(direction) * self.information.pearson


def sampling_error(rows: Rows, scores: Floats) -> Floats:
    """Return numbers whose squares add up to the variance that sampling gives a sum."""
    scores = scores * np.sqrt(1 - 1 / rows.weight)
    if rows.steps_sampled:
        return scores
    return rows.by_pair(scores)  # a pair's rows were drawn together


def _gram(scores: Floats) -> Floats:
    """Return S S' in double precision, without such a copy of the whole of S."""
    blocks = np.array_split(scores, scores.shape[1] // 2**18 + 1, axis=1)
    return np.asarray(sum(block.astype(float) @ block.T for block in blocks))


def _target_gradients(solution: Solution) -> list[Point]:
    """Return the gradient of each target by all parameters."""
    objective = solution.objective
    point = solution.point
    rows = objective.rows
    node_roles = rows.node_roles

    # A node's mean log rate: half of the level, plus the modes' mean effect.
    level = point.zeros()
    mode_sizes = np.bincount(node_roles.modes)[node_roles.modes]
    level.shared[0] = 0.5
    level.levels[:] = 0.5 / rows.width
    level.effects[:] = 1 / (node_roles.n_modes * mode_sizes)

    # The mean of H matters only where it sets the scale.
    mean = point.zeros()
    if objective.family.multiplies:
        partners = rows.symmetric_product(rows.share, point.latent) / rows.n_pairs
        mean.latent[:] = partners * objective.signs

    coefs = [point.zeros() for _ in rows.z]
    for k, coef in enumerate(coefs, start=1):
        coef.shared[k] = 1
    return [level, mean, *coefs]


def _jacobians(solution: Solution) -> tuple[Floats, Floats]:
    """Differentiate `Solution.parameters` by the targets."""
    rows = solution.objective.rows
    n_coefs = len(rows.spread)
    to_coef = np.zeros((1 + n_coefs, FIRST_COEF + n_coefs))
    to_level = np.zeros(FIRST_COEF + n_coefs)

    # Undo the standardization of Z.
    to_coef[0, FIRST_COEF:] = -rows.center / rows.spread
    to_coef[1:, FIRST_COEF:] = np.diag(1 / rows.spread)
    if not solution.objective.family.multiplies:
        to_coef[0, LEVEL] = 2
        return to_coef, to_level

    # The relative scale divides (β0, β) by the mean predictor, whose root goes to θ.
    mean = solution.mean_predictor
    coef = to_coef[:, FIRST_COEF:] @ solution.point.shared[1:]
    coef[0] += 1
    to_coef[:, MEAN] = -coef / mean
    to_level[LEVEL] = 1
    to_level[MEAN] = 0.5 / mean
    return to_coef / mean, to_level
