"""Minimize an objective by L-BFGS, starting each guess of the Hessian from a scaling.

SciPy's L-BFGS takes no such start, forgets its steps whenever the scaling is renewed,
and spends longer on each step than a small fit does.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.likelihood.scaling import Scaling
from nx_dynhomophily.estimation.threads import Mapper

_STRETCH = 10  # iterations over which a stall is judged
_HISTORY = 8  # steps that are remembered; more cost memory and saved no iterations
_TRIALS = 30  # in a line search, which the identity link's tails can make long
_ENOUGH = 1e-4  # of the gain that the slope promises: Armijo's rule
_ROUNDING = 1e-13  # of a loss
# The level, a node and its partners each try to mend the same miss.
_FIRST_LENGTH = 0.5


class Stop(NamedTuple):
    """When a run ends.

    A scaled derivative is about the distance to the minimum along one coordinate, in
    standard errors, so `tol` means the same on any data.
    """

    iterations: int  # in this run
    tol: float  # for the largest scaled derivative
    typical: float = 0.0  # for their root mean square, which will also do
    stall: float = 0.0  # the least that ten iterations must gain


class _Step(NamedTuple):
    move: Floats
    change: Floats  # of the gradient
    bend: float  # their product


class Descent:
    """A search on one objective, which can go on under a new scaling."""

    def __init__(
        self,
        objective: Objective,
        start: Point,
        each: Mapper,
        progress: Callable[[], object],
    ) -> None:
        self.objective, self.each, self.progress, self.shape = (
            objective,
            each,
            progress,
            start,
        )
        self.values = start.flat()
        self.loss, self.gradient = self._evaluate(self.values)
        self.scaled: Floats = np.empty(0)  # the gradient, under the latest scaling
        self.losses: list[float] = []  # after each iteration
        self.history: deque[_Step] = deque(maxlen=_HISTORY)
        self.length = _FIRST_LENGTH
        self.distance = math.inf  # the largest scaled derivative
        self.converged = False
        self.stuck = False  # no lower point could be found

    @property
    def point(self) -> Point:
        """The lowest point so far."""
        return self.shape.like(self.values)

    def run(self, scaling: Scaling, stop: Stop) -> None:
        """Iterate until one of the rules of `stop` holds, or the search is stuck."""
        self.stuck = False
        self.scaled = self._round(scaling, self.gradient)
        for done in range(stop.iterations + 1):
            scaled = self.scaled
            self.distance = float(np.abs(scaled).max())
            self.converged = (
                self.distance <= stop.tol
                or float(scaled @ scaled) < stop.typical**2 * len(scaled)
                or self._stalled(stop.stall)
            )
            if self.converged or done == stop.iterations:
                return
            if not self._advance(scaling):
                self.history.clear()
                self.length = _FIRST_LENGTH
                if not self._advance(scaling):
                    self.stuck = True
                    return
            self.losses.append(self.loss)
            self.progress()

    def _stalled(self, stall: float) -> bool:
        losses = self.losses
        return len(losses) > _STRETCH and losses[-_STRETCH - 1] - losses[-1] < stall

    def _evaluate(self, values: Floats) -> tuple[float, Floats]:
        loss, gradient = self.objective.evaluate(self.shape.like(values), self.each)
        return loss, gradient.flat()

    def _round(self, scaling: Scaling, gradient: Floats) -> Floats:
        return scaling.slope(self.shape.like(gradient))

    def _direction(self, scaling: Scaling) -> Floats:
        """Multiply the gradient by minus the guess of the inverse Hessian."""
        # These work in place, and cost a fraction of NumPy's operators on each call.
        from scipy.linalg.blas import daxpy, ddot

        size, rest, weights = len(self.values), -self.gradient, []
        for step in reversed(self.history):
            weights.append(ddot(step.move, rest) / step.bend)
            rest = daxpy(step.change, rest, size, -weights[-1])
        direction = scaling.direction(self.length * self._round(scaling, rest)).flat()
        for step in self.history:
            weight = weights.pop() - ddot(step.change, direction) / step.bend
            direction = daxpy(step.move, direction, size, weight)
        return direction

    def _advance(self, scaling: Scaling) -> bool:
        """Take one step, shortened until it gains enough; tell whether one did."""
        move = self._direction(scaling)
        for _ in range(_TRIALS):
            slope, noise = float(self.gradient @ move), _ROUNDING * abs(self.loss)
            if not slope < -noise / 100:
                return False
            loss, gradient = self._evaluate(self.values + move)
            rise = loss - self.loss
            if rise <= _ENOUGH * slope + noise:
                self._accept(move, loss, gradient, scaling)
                return True
            parabola = -slope / (2 * (rise - slope)) if math.isfinite(rise) else 0.0
            move *= min(max(parabola, 0.1), 0.5)
        return False

    def _accept(
        self, move: Floats, loss: float, gradient: Floats, scaling: Scaling
    ) -> None:
        change, scaled = gradient - self.gradient, self._round(scaling, gradient)
        if (bend := float(move @ change)) > 0:
            self.history.append(_Step(move, change, bend))
            scaled_change = scaled - self.scaled
            self.length = bend / float(scaled_change @ scaled_change)
        else:  # the objective is concave here, so longer steps will do
            self.length *= 2
        self.values, self.loss = self.values + move, loss
        self.gradient, self.scaled = gradient, scaled
