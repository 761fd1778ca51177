"""Solve the level at which a step expects as many events as it had.

A fit shrinks the levels, which is right for estimates. A replay with those would fill
the nights with ties.
"""

from __future__ import annotations

import math

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.risk.strength import weights_after
from nx_dynhomophily.risk.table import risk_table
from nx_dynhomophily.risk.transitions import Transition, counts_by_step
from nx_dynhomophily.settings import STRENGTH

_EXTREME = 50.0  # a level at which an event never happens, or always does


def solve_levels(
    fitted: ModelData, step: Transition, end: Snapshot
) -> dict[str, float]:
    """Return what a real step adds to the log rates of each part that drifts."""
    levels = {}
    for name, part in fitted.parts.items():
        if part.drift is None:
            continue
        if name == STRENGTH:
            weights = weights_after(step, end, fitted.settings.weight)
            levels[name] = _level_of_weights(part, step, weights)
        else:
            levels[name] = _level(part, step)
    return levels


def _level_of_weights(part: PartFit, step: Transition, weights: Floats) -> float:
    if not len(weights):
        return 0.0
    expected = part.probabilities(step.start).at(step.after)
    return math.log(weights.sum() / expected.sum())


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
