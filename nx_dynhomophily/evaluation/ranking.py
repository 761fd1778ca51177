"""Rank each event among the other pairs of its source."""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints, among, union
from nx_dynhomophily.evaluation.outcomes import ForecastStep
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.settings import PARTS

_MOST_PAIRS = 20_000_000  # a step; beyond this, a sample of sources stands for all


def reciprocal_ranks(forecast: ForecastStep) -> dict[str, Floats]:
    """Give, for each part and overall, the sum of 1 / rank and the number of events."""
    step = forecast.step
    formation, dissolution = map(forecast.forecaster.probabilities, PARTS)
    # Without direction, both ends of an event are its source in turn.
    nodes = step.start.nodes
    as_arcs = Nodes(nodes.labels, True, nodes.sides, nodes.groups)
    ends = split(union([step.before, step.after]))
    sources = union(ends[:1] if nodes.directed else ends)
    width = len(nodes) if nodes.groups is None else np.bincount(nodes.groups).max()
    most = max(1, _MOST_PAIRS // width)
    weight = 1.0
    if len(sources) > most:
        weight = len(sources) / most
        sources = np.sort(np.random.default_rng(0).choice(sources, most, replace=False))

    totals: dict[str, Floats] = {name: np.zeros(2) for name in (*PARTS, "overall")}
    for arcs in as_arcs.blocks(sources):
        source, target = split(arcs)
        pair_ids = nodes.pair_ids(source, target)
        linked = among(pair_ids, step.before)
        at_risk = linked | (step.could_form(pair_ids) & nodes.can_link(source, target))
        source, pair_ids, linked = source[at_risk], pair_ids[at_risk], linked[at_risk]
        later = among(pair_ids, step.after)
        chance = np.empty(len(pair_ids))
        chance[~linked] = formation.at(pair_ids[~linked])
        chance[linked] = dissolution.at(pair_ids[linked])
        for name, rows, event, values in (
            ("formation", ~linked, later, chance),
            ("dissolution", linked, ~later, chance),
            ("overall", slice(None), later, np.where(linked, 1 - chance, chance)),
        ):
            ranks = _ranks(source[rows], values[rows], event[rows])
            totals[name] += weight * np.array([(1 / ranks).sum(), len(ranks)])
    return totals


def _ranks(source: Ints, chance: Floats, event: Bools) -> Floats:
    """Count the source's non-events that are likelier, and half of the ties."""
    # Forecasts that differ by rounding alone are ties. Their bits sort as they do.
    bits = np.abs(chance).astype(np.float32).view(np.int32)
    marks = (source << 32) | bits
    others = np.sort(marks[~event])
    own = marks[event]
    end = np.searchsorted(others, (source[event] + 1) << 32)
    low, high = (np.searchsorted(others, own, side) for side in ("left", "right"))
    return np.asarray(1 + (end - high) + (high - low) / 2)
