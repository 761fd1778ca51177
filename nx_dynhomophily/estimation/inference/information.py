"""The Fisher information of all parameters plus the penalties, without forming it."""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.curvature import measure
from nx_dynhomophily.estimation.likelihood.objective import Sums, accumulate
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.likelihood.scaling import Scaling
from nx_dynhomophily.estimation.likelihood.solution import Solution
from nx_dynhomophily.estimation.threads import Mapper

# The error that this leaves in a variance is of second order.
_RELATIVE_RESIDUAL = 1e-3
_MOST_ITERATIONS = 500


class Information:
    """The matrix A at an estimate, as products with vectors."""

    def __init__(self, solution: Solution, each: Mapper) -> None:
        self.objective, self.point, self.each = solution.objective, solution.point, each
        self.rows = rows = solution.objective.rows
        self.curvature = measure(self.objective, self.point)
        self.scaling = Scaling(self.objective.penalties, self.curvature, rows.slots)
        # Each row's residual and derivatives, in units of its standard error.
        self.pearson, self.by_rate, self.by_bracket, self.moves = np.empty(
            (4, len(rows))
        )
        for slopes in self.objective.slopes(self.point):
            root = np.sqrt(slopes.information())
            self.pearson[slopes.span] = slopes.score() / root
            self.by_rate[slopes.span] = root * slopes.by_rate
            self.by_bracket[slopes.span] = root * slopes.by_bracket
        self.signed = self.point.latent * self.objective.signs

    def times(self, direction: Point) -> Point:
        """Give A v, and leave each row's move along v in `moves`."""
        from nx_dynhomophily.estimation.likelihood.kernel import fisher_sweep

        rows, by_cell = self.rows, direction.log_rates().ravel()

        def chunk(sums: Sums, start: int, stop: int) -> float:
            fisher_sweep(
                rows.first, rows.second, rows.first_cell, rows.second_cell,
                self.by_rate, self.by_bracket, rows.z, self.signed,
                by_cell, direction.latent, direction.shared[1:],
                sums.cells, sums.latent, sums.coef, self.moves, start, stop,
            )  # fmt: skip
            return 0.0

        product = accumulate(chunk, self.point, rows, self.each)[1]
        return product.plus(self.objective.penalty_gradient(direction))

    def solve(self, gradient: Point) -> Point:
        """Give A⁻¹ times a gradient, by conjugate gradients."""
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
