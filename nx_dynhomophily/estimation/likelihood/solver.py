"""Minimize an objective by L-BFGS, each parameter in units of its standard error."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.objective import (
    COEF_RIDGE,
    Curvature,
    Objective,
    Point,
)
from nx_dynhomophily.estimation.threads import Mapper

_STRETCH = 10  # iterations


class Descent(NamedTuple):
    """Where a run ended, and the objective after each of its iterations."""

    point: Point
    losses: list[float]
    converged: bool


def scaling(objective: Objective, curvature: Curvature) -> tuple[Floats, Floats]:
    """Give a matrix that whitens (c, b), and rough standard errors of the rest."""
    values, vectors = np.linalg.eigh(curvature.shared)
    precision = np.inf if objective.precision is None else objective.precision
    diagonal = [
        curvature.effects + precision,
        curvature.latent.ravel() + objective.ridge,
    ]
    scale = 1 / np.sqrt(np.concatenate([np.ones(len(values)), *diagonal]))
    return vectors / np.sqrt(values.clip(0) + COEF_RIDGE), scale


def descend(
    objective: Objective,
    start: Point,
    curvature: Curvature,
    *,
    max_iter: int,
    tol: float,
    stall: float,
    each: Mapper,
    tick: Callable[[], Any],
) -> Descent:
    """Iterate until no scaled derivative exceeds `tol`, or the objective stalls.

    A scaled derivative is about the distance to the minimum along one parameter, in
    standard errors, so `tol` means the same on any data. A stall is ten iterations that
    together gain less than `stall`.
    """
    from scipy.optimize import minimize

    count = len(start.shared)
    whiten, scale = scaling(objective, curvature)
    origin = start.flat()

    def place(step: Floats) -> Point:
        vector = origin + scale * step
        vector[:count] = origin[:count] + whiten @ step[:count]
        return start.like(vector)

    def evaluate(step: Floats) -> tuple[float, Floats]:
        loss, gradient = objective.evaluate(place(step), each)
        scaled = scale * gradient.flat()
        scaled[:count] = gradient.shared @ whiten
        return loss, scaled

    losses: list[float] = []

    def stalled() -> bool:
        return len(losses) > _STRETCH and losses[-_STRETCH - 1] - losses[-1] < stall

    def record(intermediate_result: Any) -> None:
        losses.append(float(intermediate_result.fun))
        tick()
        if stalled():
            raise StopIteration

    options = {"maxiter": max_iter, "gtol": tol, "ftol": 0, "maxcor": 6, "maxls": 40}
    result = minimize(
        evaluate, np.zeros(len(origin)), method="L-BFGS-B", jac=True,
        callback=record, options=options,
    )  # fmt: skip
    converged = stalled() or bool(np.abs(result.jac).max() <= tol)
    return Descent(place(result.x), losses or [float(result.fun)], converged)
