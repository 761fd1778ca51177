"""The Fisher information of all parameters plus the penalties, without forming it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.curvature import measure
from nx_dynhomophily.estimation.likelihood.objective import Objective, Sums, accumulate
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.likelihood.scaling import Scaling
from nx_dynhomophily.estimation.threads import Mapper, chunks

# The error that this leaves in a variance is of second order.
_RELATIVE_RESIDUAL = 1e-3
_MOST_ITERATIONS = 500
_WILD = 1e30  # keeps the residual of an impossible event within single precision
_NO_MOVES = np.empty(0, np.float32)


class Information:
    """The matrix A at a point, as products with vectors."""

    def __init__(self, objective: Objective, point: Point, each: Mapper) -> None:
        self.objective, self.point, self.each = objective, point, each
        self.rows = objective.rows
        # Each row's residual and derivatives, in units of its standard error.
        self.pearson, self.by_rate, self.by_predictor = np.empty(
            (3, len(self.rows)), np.float32
        )
        for slopes in objective.slopes(point):
            root = np.sqrt(slopes.information())
            self.pearson[slopes.span] = (slopes.score() / root).clip(-_WILD, _WILD)
            self.by_rate[slopes.span] = root * slopes.by_rate
            self.by_predictor[slopes.span] = root * slopes.by_predictor
        self.signed = point.latent * objective.signs

    @cached_property
    def scaling(self) -> Scaling:
        """The coordinates in which A is nearly the identity."""
        curvature = measure(self.objective, self.point)
        return Scaling(self.objective.penalties, curvature, self.rows.node_roles)

    def times(self, direction: Point) -> Point:
        """Return A v."""
        product = self._sweep(direction, _NO_MOVES)
        return product.plus(self.objective.penalty_gradient(direction))

    def moves_along(self, direction: Point) -> Floats:
        """Return each row's move along v, in standard errors."""
        moves = np.empty(len(self.rows), np.float32)
        self._sweep(direction, moves)
        return moves

    def solve(self, gradient: Point) -> Point:
        """Return A⁻¹ times a gradient, by conjugate gradients."""
        from scipy.sparse.linalg import LinearOperator, cg

        scaling = self.scaling

        def product(step: Floats) -> Floats:
            return scaling.slope(self.times(scaling.direction(step)))

        operator = LinearOperator((scaling.size,) * 2, product, dtype=float)
        step, _ = cg(
            operator,
            scaling.slope(gradient),
            rtol=_RELATIVE_RESIDUAL,
            maxiter=_MOST_ITERATIONS,
        )
        return scaling.direction(step)

    def _sweep(self, direction: Point, moves: Floats) -> Point:
        from nx_dynhomophily.estimation.likelihood.kernel import BLOCK, fisher_sweep

        rows, by_cell = self.rows, direction.log_rates().ravel()

        def chunk(sums: Sums, start: int, stop: int) -> float:
            fisher_sweep(
                rows.first, rows.second, rows.first_cell, rows.second_cell,
                self.by_rate, self.by_predictor, rows.z, self.signed,
                by_cell, direction.latent, direction.shared[1:],
                sums.cells, sums.latent, sums.coef,
                np.empty((2, BLOCK)), moves, start, stop,
            )  # fmt: skip
            return 0.0

        return accumulate(chunk, self.point, rows, chunks(len(rows)), self.each)[1]
