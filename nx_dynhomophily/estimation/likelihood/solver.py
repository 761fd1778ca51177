"""Minimize an objective by L-BFGS, in coordinates that make it nearly round."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.likelihood.scaling import Scaling
from nx_dynhomophily.estimation.threads import Mapper

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_STRETCH = 10  # iterations over which a stall is judged
_HISTORY = 6  # steps that L-BFGS remembers; more cost memory and saved no iterations
_TRIALS = 40  # in a line search, which the identity link's tails can make long


class Descent(NamedTuple):
    """Where a run ended, and the objective after each of its iterations."""

    point: Point
    losses: list[float]
    converged: bool
    distance: float  # the largest scaled derivative
    stuck: bool  # no lower point could be found, so that going on is useless


def descend(
    objective: Objective,
    start: Point,
    scaling: Scaling,
    *,
    max_iter: int,
    tol: float,
    stall: float,
    each: Mapper,
    tick: Callable[[], object],
    earlier: list[float],
) -> Descent:
    """Iterate until no scaled derivative exceeds `tol`, or the objective stalls.

    A scaled derivative is about the distance to the minimum along one coordinate, in
    standard errors, so `tol` means the same on any data. A stall is ten iterations that
    together gain less than `stall`; the losses of `earlier` runs count toward them.
    """
    from scipy.optimize import minimize

    def place(step: Floats) -> Point:
        return start.plus(scaling.direction(step))

    def evaluate(step: Floats) -> tuple[float, Floats]:
        loss, gradient = objective.evaluate(place(step), each)
        return loss, scaling.slope(gradient)

    losses = list(earlier)

    def stalled() -> bool:
        return len(losses) > _STRETCH and losses[-_STRETCH - 1] - losses[-1] < stall

    def record(intermediate_result: OptimizeResult) -> None:
        losses.append(float(intermediate_result.fun))
        tick()
        if stalled():
            raise StopIteration

    options = {
        "maxiter": max_iter,
        "gtol": tol,
        "ftol": 0,
        "maxcor": _HISTORY,
        "maxls": _TRIALS,
    }
    result = minimize(
        evaluate,
        np.zeros(scaling.size),
        method="L-BFGS-B",
        jac=True,
        callback=record,
        options=options,
    )
    distance, own = float(np.abs(result.jac).max()), losses[len(earlier) :]
    converged = stalled() or distance <= tol
    return Descent(
        point=place(result.x),
        losses=own or [float(result.fun)],
        converged=converged,
        distance=distance,
        stuck=not converged and len(own) < max_iter,
    )
