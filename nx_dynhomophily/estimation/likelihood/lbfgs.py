"""Minimize an objective by preconditioned L-BFGS.

This is Algorithm 7.5 of Nocedal and Wright, with a backtracking line search. SciPy's,
run in the same whitened coordinates, forgets its steps whenever the preconditioner is
renewed, and made whole fits about 12% slower.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.likelihood.preconditioner import Preconditioner
from nx_dynhomophily.estimation.threads import Mapper
from nx_dynhomophily.progress import Progress

_HISTORY = 8  # steps that are remembered; more cost memory and saved no iterations
_STRETCH = 10  # iterations over which a stall is judged
_TRIALS = 30  # in a line search, which the identity link's tails can make long
_ARMIJO = 1e-4  # the share of the promised gain that a step must make
_ROUNDING = 1e-13  # of a loss

# The level, a node and its partners each try to mend the same miss, so a whole Newton
# step would overshoot.
_FIRST_LENGTH = 0.5


class StoppingRule(NamedTuple):
    """When a run ends.

    A whitened derivative is about the distance to the minimum along one coordinate, in
    standard errors, so `tol` means the same on any data.
    """

    iterations: int  # in this run
    tol: float  # for the largest whitened derivative
    typical: float = 0.0  # for their root mean square, which will also do
    stall: float = 0.0  # the least that ten iterations must gain


class _Correction(NamedTuple):
    """What one step showed of the Hessian."""

    move: Floats
    change: Floats  # of the gradient
    product: float  # of the two


class LBFGS:
    """A search on one objective, which can go on under a new preconditioner."""

    def __init__(
        self, objective: Objective, start: Point, mapper: Mapper, progress: Progress
    ) -> None:
        self._objective = objective
        self._mapper = mapper
        self._progress = progress
        self._as_point = start.like

        self._values = start.flat()
        self.loss, self._gradient = self._evaluate(self._values)
        self._whitened: Floats = np.empty(0)  # the gradient, as last preconditioned
        self._history: deque[_Correction] = deque(maxlen=_HISTORY)
        self._length = _FIRST_LENGTH

        self.losses: list[float] = []  # after each iteration
        self.distance = math.inf  # the largest whitened derivative
        self.converged = False
        self.stuck = False  # no lower point could be found

    @property
    def point(self) -> Point:
        """The lowest point so far."""
        return self._as_point(self._values)

    def run(self, preconditioner: Preconditioner, rule: StoppingRule) -> None:
        """Iterate until the rule says to stop, or the search is stuck."""
        self.stuck = False
        self._whitened = preconditioner.whiten(self._as_point(self._gradient))

        for done in range(rule.iterations + 1):
            self.distance = float(np.abs(self._whitened).max())
            self.converged = self._meets(rule)
            if self.converged or done == rule.iterations:
                return

            if not self._step(preconditioner):
                # The old steps may mislead, so try once without them.
                self._history.clear()
                self._length = _FIRST_LENGTH
                if not self._step(preconditioner):
                    self.stuck = True
                    return
            self.losses.append(self.loss)
            self._progress()

    def _meets(self, rule: StoppingRule) -> bool:
        mean_square = float(self._whitened @ self._whitened) / len(self._whitened)
        if self.distance <= rule.tol or mean_square < rule.typical**2:
            return True
        if len(self.losses) <= _STRETCH:
            return False
        return self.losses[-_STRETCH - 1] - self.losses[-1] < rule.stall

    def _evaluate(self, values: Floats) -> tuple[float, Floats]:
        loss, gradient = self._objective.evaluate(self._as_point(values), self._mapper)
        return loss, gradient.flat()

    def _step(self, preconditioner: Preconditioner) -> bool:
        """Take one step, shortened until it gains enough; tell whether one did."""
        move = self._direction(preconditioner)
        noise = _ROUNDING * abs(self.loss)

        for _ in range(_TRIALS):
            slope = float(self._gradient @ move)
            if not slope < -noise / 100:  # also if it is NaN
                return False

            loss, gradient = self._evaluate(self._values + move)
            rise = loss - self.loss
            if rise <= _ARMIJO * slope + noise:
                self._accept(move, loss, gradient, preconditioner)
                return True

            # Try the lowest point of the parabola through what is known, within reason.
            lowest = -slope / (2 * (rise - slope)) if math.isfinite(rise) else 0.0
            move *= min(max(lowest, 0.1), 0.5)
        return False

    def _direction(self, preconditioner: Preconditioner) -> Floats:
        """Multiply the gradient by minus the inverse Hessian, by the two-loop rule."""
        # These work in place, and cost a fraction of NumPy's operators on each call.
        from scipy.linalg.blas import daxpy, ddot

        size = len(self._values)
        rest = -self._gradient
        weights = []
        for past in reversed(self._history):
            weights.append(ddot(past.move, rest) / past.product)
            rest = daxpy(past.change, rest, size, -weights[-1])

        # The preconditioner answers for all that the past steps do not.
        whitened = preconditioner.whiten(self._as_point(rest))
        direction = preconditioner.direction(self._length * whitened).flat()

        for past in self._history:
            weight = weights.pop() - ddot(past.change, direction) / past.product
            direction = daxpy(past.move, direction, size, weight)
        return direction

    def _accept(
        self,
        move: Floats,
        loss: float,
        gradient: Floats,
        preconditioner: Preconditioner,
    ) -> None:
        """Move, and learn from the change in the gradient."""
        change = gradient - self._gradient
        product = float(move @ change)
        whitened = preconditioner.whiten(self._as_point(gradient))
        if product > 0:
            self._history.append(_Correction(move, change, product))
            whitened_change = whitened - self._whitened
            self._length = product / float(whitened_change @ whitened_change)
        else:  # the objective is concave here, so longer steps will do
            self._length *= 2

        self._values = self._values + move
        self.loss = loss
        self._gradient = gradient
        self._whitened = whitened
