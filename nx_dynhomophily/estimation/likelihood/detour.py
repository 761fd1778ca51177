"""A short cut for fits under the identity link that end with many pairs in the tail.

In a network of hubs and tight circles, most linear predictors end up negative. The link
bends sharply where they cross into its tail, and lets only a few across in each step.
With a wider, gentler tail they cross together, and the tail can then be narrowed again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nx_dynhomophily.estimation.family import LOW_TAIL
from nx_dynhomophily.estimation.likelihood.curvature import measure
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.likelihood.scaling import Scaling
from nx_dynhomophily.estimation.likelihood.solver import Descent, Stop
from nx_dynhomophily.estimation.threads import Mapper

# The crossing happens under the widest, which therefore gets two turns.
_TAILS = (0.5, 0.5, 0.2, 0.08, LOW_TAIL)
_STAGE = Stop(iterations=14, tol=0.3)


def by_wider_tails(
    objective: Objective, point: Point, each: Mapper, progress: Callable[[], object]
) -> Descent:
    """Return a search on the objective that has come by way of gentler ones."""
    for tail in _TAILS:
        gentler = replace(objective, tail=tail)
        descent = Descent(gentler, _matching_totals(gentler, point), each, progress)
        curvature = measure(gentler, descent.point, each)
        scaling = Scaling(
            gentler.penalties, curvature, gentler.rows.node_roles, damped=True
        )
        descent.run(scaling, _STAGE)
        point = descent.point
    return descent


def _matching_totals(objective: Objective, point: Point) -> Point:
    """Move the level so that a new tail expects as many events as there are."""
    pieces = objective.slopes(point)
    expected = sum(float(piece.probability @ piece.rows.exposure) for piece in pieces)
    shared = point.shared.copy()
    shared[0] += np.log(objective.events.sum(dtype=float) / expected)
    return point._replace(shared=shared)
