"""Solve the level at which a step expects as many events as it had.

A fit shrinks the levels, which is right for estimates. A replay with those would fill
the nights with ties.
"""

from __future__ import annotations

import math

import numpy as np

from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.risk.table import risk_table
from nx_dynhomophily.risk.transitions import Transition, counts_by_step
from nx_dynhomophily.settings import PARTS

_EXTREME = 50.0  # a level at which an event never happens, or always does


def solve_levels(fitted: ModelData, step: Transition) -> dict[str, float]:
    """Return what a real step adds to the log rates of each part that drifts."""
    parts = [fitted.parts[name] for name in PARTS]
    return {part.name: _level(part, step) for part in parts if part.drift is not None}


def _level(part: PartFit, step: Transition) -> float:
    from scipy.optimize import brentq

    [events], [exposure] = counts_by_step([step], part.name)
    if not exposure:
        return 0.0
    if events in (0, exposure):
        return _EXTREME if events else -_EXTREME

    # In a large network, the table is a weighted sample of the pairs.
    rng = np.random.default_rng(0)
    table = risk_table([step], part.name, part.columns, "auto", rng)
    parameters = part.parameters_at(step.start.position)
    first, second = part.nodes.node_roles(table.pair_ids)
    rate = parameters.propensity[first] * parameters.propensity[second]
    predictor = parameters.predictor(first, second, table.z)
    weight = table.exposure * table.weight.astype(float)

    def excess(level: float) -> float:
        # On the log scale this is nearly straight, so few evaluations are needed.
        expected = weight @ parameters.mean(rate * math.exp(level), predictor)
        return math.log(max(expected, 1e-300) / events)

    if excess(_EXTREME) <= 0:
        return _EXTREME
    if excess(-_EXTREME) >= 0:
        return -_EXTREME
    return float(brentq(excess, -_EXTREME, _EXTREME, xtol=1e-4))
