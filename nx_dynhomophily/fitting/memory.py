"""Choose how much forecasts trust each pair's history and each node's recent activity.

The model is refitted without the last fifth of its transitions, and the settings that
forecast that fifth best are then applied to all of the data.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.errors import held_warnings
from nx_dynhomophily.fitting.by_likelihood import explain
from nx_dynhomophily.fitting.preparation import Study
from nx_dynhomophily.fitting.progress import Tick
from nx_dynhomophily.fitting.settings import FitSettings
from nx_dynhomophily.forecasting.pair_memory import (
    History,
    PairMemory,
    PartMemory,
    shrink,
)
from nx_dynhomophily.model.core import Core
from nx_dynhomophily.model.estimate import Estimate
from nx_dynhomophily.risk.rows import RiskTable
from nx_dynhomophily.risk.table import risk_table
from nx_dynhomophily.risk.transitions import Transition, touched_pairs, transitions_of

_STRENGTHS = [10 ** (power / 2) for power in range(6, -9, -1)]
_PRIOR_EVENTS = [None, 1e12, 10.0, 3.0, 1.0]  # no trend; one for all nodes; by node
_HELD_OUT = 0.2
_MIN_GAIN = 1.0  # in held-out log-likelihood, for leaving a plainer setting
_FEW_PAIRS = 500_000


def with_memory(
    core: Core,
    study: Study,
    settings: FitSettings,
    rng: np.random.Generator,
    tick: Tick,
) -> Core:
    """Give a fitted model its memory."""
    steps = transitions_of(study.snapshots, settings.absent)
    earlier = core
    if len(steps) > 1:
        stop = study.snapshots.index(steps[_cut(steps) - 1].start) + 2
        with held_warnings():
            earlier = explain(study.until(stop), settings, rng, tick)
    parts, estimates = {}, []
    for estimate in core.estimates:
        report = estimate.report
        if report.loss_history:
            parts[estimate.name], note = _choose(
                estimate, earlier.estimate(estimate.name), steps
            )
            report = replace(report, notes=(*report.notes, note))
        estimates.append(replace(estimate, report=report))
    return replace(
        core, formation=estimates[0], dissolution=estimates[1], memory=PairMemory(parts)
    )


def _choose(
    part: Estimate, earlier: Estimate, steps: list[Transition]
) -> tuple[PartMemory, str]:
    """Give a part its memory, and a sentence on the settings chosen."""
    half_life, prior, strength = np.inf, None, 10.0
    if len(steps) > 1:
        cut = _cut(steps)
        lives = [np.inf, *(cut / 2**k for k in range(1, 6) if cut >= 2**k)]
        loss = _held_out_loss(earlier, steps[:cut], steps[cut:])
        half_life, prior, strength = _search(loss, lives)
    weights = _weights(len(steps), half_life)
    trend = _trend(part, _table(part, steps, weights), prior)
    note = f"Forecasts remember each pair, with strength {strength:.3g}"
    note += "" if prior is None else ", and follow recent activity"
    note += (
        ""
        if half_life == np.inf
        else f"; a step's weight halves every {half_life:.3g} steps"
    )
    return PartMemory(
        History.of(steps, part.name, weights), strength, trend
    ), note + "."


def smoothing(constant: Estimate, steps: list[Transition]) -> float:
    """Choose only the strength, to shrink pair frequencies toward a constant rate."""
    if len(steps) == 1:
        return 1.0
    loss = _held_out_loss(constant, steps[: _cut(steps)], steps[_cut(steps) :])
    return min(_STRENGTHS, key=lambda strength: loss(np.inf, None, strength))


def _cut(steps: list[Transition]) -> int:
    return len(steps) - max(1, round(_HELD_OUT * len(steps)))


def _held_out_loss(
    part: Estimate, earlier: Sequence[Transition], later: Sequence[Transition]
) -> Callable[[float, float | None, float], float]:
    """Give the loss on later steps, by half-life, prior of the trend and strength."""
    name, nodes = part.name, earlier[0].start.nodes
    rng, known = np.random.default_rng(0), touched_pairs(earlier, name)
    test = risk_table(later, name, part.columns, _pairs(part), rng, known)
    hits, misses = (
        test.events * test.weight,
        (test.exposure - test.events) * test.weight,
    )

    @lru_cache(1)
    def past(half_life: float) -> tuple[RiskTable, tuple[Floats, Floats]]:
        weights = _weights(len(earlier), half_life)
        history = History.of(earlier, name, weights)
        return _table(part, earlier, weights), history.at(test.keys)

    @lru_cache(1)
    def modeled(half_life: float, prior: float | None) -> Floats:
        trend = _trend(part, past(half_life)[0], prior)
        propensity = part.parameters.propensity * trend
        parameters = replace(part.parameters, propensity=propensity)
        return parameters.probability(*nodes.slots(test.keys), test.z)

    @cache
    def loss(half_life: float, prior: float | None, strength: float) -> float:
        p = shrink(modeled(half_life, prior), *past(half_life)[1], strength)
        p = p.clip(1e-15, 1 - 1e-15)
        return -float(hits @ np.log(p) + misses @ np.log1p(-p))

    return loss


def _search(
    loss: Callable[[float, float | None, float], float], lives: list[float]
) -> tuple[float, float | None, float]:
    """Try settings from the plainest on, keeping each that is clearly better."""
    best: Any = None
    least, at = np.inf, _STRENGTHS.index(1.0)
    for half_life in lives:
        for prior in _PRIOR_EVENTS:
            # The loss has one dip along the strengths, so walk down to it.
            while True:
                near = [k for k in (at, at - 1, at + 1) if 0 <= k < len(_STRENGTHS)]
                value, lowest = min(
                    (loss(half_life, prior, _STRENGTHS[k]), k) for k in near
                )
                if lowest == at:
                    break
                at = lowest
            if value < least - _MIN_GAIN:
                best, least = (half_life, prior, _STRENGTHS[at]), value
    return tuple(best)


def _weights(count: int, half_life: float) -> Floats:
    return 0.5 ** (np.arange(count)[::-1] / half_life)


def _pairs(part: Estimate) -> str:
    return "sampled" if part.nodes.n_pairs > _FEW_PAIRS else "auto"


def _table(part: Estimate, steps: Sequence[Transition], weights: Floats) -> RiskTable:
    rng = np.random.default_rng(0)
    return risk_table(
        steps, part.name, part.columns, _pairs(part), rng, step_weights=weights
    )


def _trend(part: Estimate, table: RiskTable, prior: float | None) -> Floats:
    """Give each slot's recent over expected events, with `prior` added to both."""
    nodes = part.nodes
    if prior is None or not table.events.any():
        return np.ones(nodes.n_slots)
    first, second = nodes.slots(table.keys)
    expected = (
        part.parameters.probability(first, second, table.z)
        * table.exposure
        * table.weight
    )
    total = float(table.events.sum(dtype=float))

    def by_slot(values: Floats) -> Any:
        return sum(np.bincount(end, values, nodes.n_slots) for end in (first, second))

    ratio = (by_slot(table.events) + prior) / (
        by_slot(expected) * total / expected.sum() + prior
    )
    return np.asarray(
        ratio * np.sqrt(total / (expected @ (ratio[first] * ratio[second])))
    )
