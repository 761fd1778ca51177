"""The sandwich covariance, A⁻¹ B A⁻¹, of the few parameters that results depend on.

A is the Fisher information of all parameters plus the penalties, so node effects and
latent traits count as estimated. B is the variance of the score plus the penalties:
summed by pair if clustered, and else the information again, plus what sampling adds.

A is far too large to form. Only a few columns of A⁻¹ are needed, those of the
*targets*, and conjugate gradients find them from products with A.
"""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from nx_dynhomophily.arrays import (
    Floats,
    Ints,
    conjugate_gradients,
    run_starts,
    totals,
)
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

# Where indicators make for hundreds of targets.
_SOLVED_TOGETHER = 448  # more would need fewer passes, but their algebra costs more
_AT_ONCE = 224  # in one pass, on one thread
_LANES = 32  # the kernel is slow on directions beyond a multiple of this
_LOOSE_RESIDUAL = 0.02  # which moves a standard error by under 1%
_MANY_CLUSTERS = 50_000
_FAINT_SCORE = 0.1  # of the mean square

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

    def solve_many(self, gradients: list[Point]) -> list[Point]:
        """Do as `solve` for several gradients, with one pass over the rows for all."""
        preconditioner = self.preconditioner
        each_row = np.arange(len(self.rows) + 1, dtype=np.uint32)
        ones = np.ones(1, np.float32)

        def whitened_products(steps: Floats) -> Floats:
            directions = [preconditioner.direction(step) for step in steps]
            products = self.clustered_products(directions, ones, each_row, each_row)
            pulls = map(self.objective.penalty_gradient, directions)
            totals = map(Point.plus, products, pulls)
            return np.array(list(map(preconditioner.whiten, totals)), np.float32)

        solved: list[Point] = []
        for block in _batches(gradients, _SOLVED_TOGETHER):
            whitened = np.array(list(map(preconditioner.whiten, block)), np.float32)
            steps = conjugate_gradients(
                whitened_products, whitened, _LOOSE_RESIDUAL, _MOST_ITERATIONS
            )
            solved += map(preconditioner.direction, steps)
        return solved

    def clustered_products(
        self, directions: list[Point], factors: Floats, order: Ints, starts: Ints
    ) -> list[Point]:
        """Multiply directions by the sum over clusters of s s'.

        A cluster is the rows in `order` from one of `starts` to the next, and its s is
        the sum of their derivatives times their `factors`.
        """
        in_one_pass = partial(self._sweep_of_many, factors, order, starts)
        batches = self.mapper(in_one_pass, _batches(directions, _AT_ONCE))
        return [product for batch in batches for product in batch]

    def _sweep_of_many(
        self, factors: Floats, order: Ints, starts: Ints, directions: list[Point]
    ) -> list[Point]:
        from nx_dynhomophily.estimation.likelihood.kernel import fisher_sweep_of_many

        rows = self.rows

        def side_by_side(arrays: list[Floats]) -> Floats:
            # Single precision is plenty, and fills the vector registers twice as well.
            width = len(arrays) + -len(arrays) % _LANES
            result = np.zeros((*arrays[0].shape, width), np.float32)
            result[..., : len(arrays)] = np.moveaxis(
                np.array(arrays, np.float32), 0, -1
            )
            return result

        cells = side_by_side([d.log_rates().ravel() for d in directions])
        latent = side_by_side([d.latent for d in directions])
        coef = side_by_side([rows.raw.of(d.shared[1:]) for d in directions])
        sums = GradientSums(*map(np.zeros_like, (cells, coef, latent)))

        fisher_sweep_of_many(
            rows.first, rows.second, rows.first_cell, rows.second_cell,
            self.by_rate * factors, self.by_predictor * factors,
            rows.z, rows.codes, self.signed.astype(np.float32), order, starts,
            cells, latent, coef, sums.cells, sums.latent, sums.coef,
        )  # fmt: skip

        by_cell, by_raw, by_trait = (
            np.ascontiguousarray(np.moveaxis(field, -1, 0)[: len(directions)], float)
            for field in sums
        )
        return list(
            map(self.point.gradient_from, by_cell, rows.raw.chain(by_raw), by_trait)
        )

    def _sweep(self, direction: Point, moves: Floats) -> Point:
        from nx_dynhomophily.estimation.likelihood.kernel import BLOCK, fisher_sweep

        rows = self.rows
        by_cell = direction.log_rates().ravel()
        coef = rows.raw.of(direction.shared[1:])

        def add(sums: GradientSums, start: int, stop: int) -> float:
            fisher_sweep(
                rows.first, rows.second, rows.first_cell, rows.second_cell,
                self.by_rate, self.by_predictor, rows.z, rows.codes, self.signed,
                by_cell, direction.latent, coef,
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
        if len(self.rows.codes):
            self.solved = self.information.solve_many(gradients)
        else:
            self.solved = [self.information.solve(gradient) for gradient in gradients]
        inverse = _dots(gradients, self.solved)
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
        for k in np.flatnonzero(weights).tolist():
            total = total.plus(self.solved[k], weights[k])
        return total

    def model_covariance(self) -> Floats:
        """Return the covariance of the targets if the model is true."""
        if self.rows.weight.max() == 1:
            return self.inverse

        if len(self.rows.codes):
            each_row = np.arange(len(self.rows))
            units = each_row if self.rows.steps_sampled else self.rows.pair_starts()
            factors = np.sqrt(1 - 1 / self.rows.weight)
            return self.inverse + self._score_gram(factors, each_row, units)

        errors = [sampling_error(self.rows, self._scores(v)) for v in self.solved]
        return self.inverse + _gram(np.array(errors, np.float32))

    def pair_covariance(self) -> Floats:
        """Return the covariance of the targets if only pairs are independent."""
        clusters = self.clusters
        if len(self.rows.codes):
            pair = np.arange(len(self.rows)) if clusters.pair is None else clusters.pair
            order = np.argsort(pair, kind="stable")
            starts = np.flatnonzero(run_starts(pair[order]))
            gram = self._score_gram(np.ones(1, np.float32), order, starts)
        else:
            by_pair = np.empty((len(self.solved), len(clusters)), np.float32)
            for k, direction in enumerate(self.solved):
                by_pair[k] = clusters.by_pair(self._scores(direction))
            gram = _gram(by_pair)

        pulls = list(map(self.solution.objective.penalty_gradient, self.solved))
        return np.asarray(gram * self.inflation + _dots(pulls, self.solved))

    def _score_gram(self, factors: Floats, order: Ints, starts: Ints) -> Floats:
        """Do as `_gram` on the targets' scores by cluster, without keeping them."""
        from nx_dynhomophily.estimation.likelihood.kernel import thin

        information = self.information
        factors = factors * information.pearson
        sizes = np.diff(starts, append=len(order))

        if len(starts) > _MANY_CLUSTERS:
            # In a sparse network, pairs without events are nearly all, and add a few
            # percent. Evenly spaced ones stand in for them.
            squares = (factors * information.by_predictor)[order] ** 2
            norms = np.sqrt(np.add.reduceat(squares, starts))
            least = float(np.sqrt(_FAINT_SCORE * squares.sum() / len(starts))) + 1e-30
            kept = np.empty(len(starts), np.uint32)
            kept = kept[: thin(norms, least, 0.5, kept)]

            is_kept = np.zeros(len(starts), bool)
            is_kept[kept] = True
            order = order[np.repeat(is_kept, sizes)]
            sizes = sizes[kept]
            factors[order] *= np.repeat((least / norms[kept]).clip(1), sizes)

        starts = np.append(0, np.cumsum(sizes))
        products = information.clustered_products(
            self.solved, factors, order.astype(np.uint32), starts.astype(np.uint32)
        )
        return _dots(products, self.solved)

    def _scores(self, direction: Point) -> Floats:
        """Return each row's score along a direction."""
        return self.information.moves_along(direction) * self.information.pearson


def sampling_error(rows: Rows, scores: Floats) -> Floats:
    """Return numbers whose squares add up to the variance that sampling gives a sum."""
    scores = scores * np.sqrt(1 - 1 / rows.weight)
    if rows.steps_sampled:
        return scores
    return rows.by_pair(scores)  # a pair's rows were drawn together


def _batches(points: list[Point], size: int) -> list[list[Point]]:
    return [points[k : k + size] for k in range(0, len(points), size)]


def _dots(left: list[Point], right: list[Point]) -> Floats:
    """Return the inner product of each of some points with each of some others."""
    result = np.zeros((len(left), len(right)))
    for field in range(len(Point._fields)):
        own = np.array([point[field].ravel() for point in left])
        other = np.array([point[field].ravel() for point in right])
        used = own.any(axis=1)  # most gradients have only a coefficient
        result[used] += own[used] @ other.T
    return result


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

    coefs = [point.zeros() for _ in range(rows.n_coefs)]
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
