"""The models in `compare` that `fit` does not make."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nx_dynhomophily.evaluation.two_way import PartCounts, chances, fit_two_way
from nx_dynhomophily.memory.pair_counts import (
    PairCounts,
    PairMemory,
    PartMemory,
    shrink,
)
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.next_step.probabilities import Outcomes
from nx_dynhomophily.risk.table import risk_table
from nx_dynhomophily.risk.transitions import Transition, touched_pairs
from nx_dynhomophily.settings import PARTS

_STRENGTHS = [10 ** (power / 2) for power in range(6, -9, -1)]
_HELD_OUT = 0.2  # the share of the past on which the strength is chosen


def with_frequencies(
    constant: ModelData, steps: list[Transition], smoothed: bool
) -> ModelData:
    """Treat frequencies as the memory of a constant rate, which new pairs keep."""
    parts = {}
    for part_fit in constant.part_fits:
        parts[part_fit.name] = PartMemory(
            counts=PairCounts.of(steps, part_fit.name, np.ones(len(steps))),
            strength=_smoothing(part_fit, steps) if smoothed else 1e-30,
            trend=np.ones(constant.nodes.n_node_roles),
        )
    return replace(constant, memory=PairMemory(parts))


def _smoothing(constant: PartFit, steps: list[Transition]) -> float:
    """Choose how far to shrink, by forecasting the last steps from the others."""
    if len(steps) == 1:
        return 1.0
    cut = len(steps) - max(1, round(_HELD_OUT * len(steps)))
    name = constant.name
    past = PairCounts.of(steps[:cut], name, np.ones(cut))
    rng = np.random.default_rng(0)
    known = touched_pairs(steps[:cut], name)
    test = risk_table(steps[cut:], name, [], "auto", rng, known)
    rate = constant.parameters.probability(
        *constant.nodes.node_roles(test.pair_ids), test.z
    )
    events, exposure = past.at(test.pair_ids)
    hits = test.events * test.weight
    misses = (test.exposure - test.events) * test.weight

    def loss(strength: float) -> float:
        p = shrink(rate, events, exposure, strength).clip(1e-15, 1 - 1e-15)
        return -float(hits @ np.log(p) + misses @ np.log1p(-p))

    return min(_STRENGTHS, key=loss)


def two_way_outcomes(
    past: list[Transition], held_out: list[Transition]
) -> dict[str, Outcomes]:
    """Fit the two-way heterogeneity model on some steps, and forecast others."""
    nodes = held_out[0].start.nodes  # which may have newcomers at the end
    formation, dissolution = (_counts(past, part, nodes) for part in PARTS)
    beta = fit_two_way(formation, dissolution, nodes.n_node_roles)
    found = {}
    for part, row in (("formation", 0), ("dissolution", 2)):
        first, second, events, exposure = _counts(held_out, part, nodes)
        found[part] = Outcomes(chances(beta, first, second)[row], events, exposure)
    return found


def _counts(steps: list[Transition], part: str, nodes: Nodes) -> PartCounts:
    rows = risk_table(steps, part, [], "auto", np.random.default_rng(0))
    first, second = nodes.node_roles(rows.pair_ids)
    weight = rows.weight.astype(float)
    return PartCounts(first, second, rows.events * weight, rows.exposure * weight)
