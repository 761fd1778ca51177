"""Set a model's forecasts beside what happened, a step at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, among, totals, union
from nx_dynhomophily.forecasting.state import State, walk
from nx_dynhomophily.memory.forecaster import LearnedMemory, LearnedOutlook
from nx_dynhomophily.memory.sampling import draw_pairs
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.risk import table
from nx_dynhomophily.risk.transitions import Transition, transitions_of
from nx_dynhomophily.settings import PARTS

_SAMPLED_PAIRS = 1_000_000  # a step, of those that never met, in a large network
_ROWS_KEPT = 10_000_000  # past this, nearly equal forecasts share a row


class Outcomes(NamedTuple):
    """Forecasts, with how often their event happened and could have."""

    probability: Floats
    events: Floats
    exposure: Floats

    @classmethod
    def joined(cls, pieces: Sequence[Outcomes]) -> Outcomes:
        """Put several end to end."""
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))

    def opposite(self) -> Outcomes:
        """Return the same as forecasts that the event does not happen."""
        return Outcomes(
            1 - self.probability, self.exposure - self.events, self.exposure
        )

    def merged(self) -> Outcomes:
        """Merge the forecasts whose odds agree to four digits."""
        p = self.probability.clip(1e-15, 1 - 1e-15)
        level = np.rint(1e4 * np.log(p / (1 - p))).astype(np.intp)
        level -= level.min(initial=0)
        expected, events, exposure = (
            totals(level, values)
            for values in (self.probability * self.exposure, self.events, self.exposure)
        )
        used = exposure > 0
        return Outcomes(expected[used] / exposure[used], events[used], exposure[used])


class Forecast(NamedTuple):
    """A step, and the state from which it is forecast."""

    position: int  # of its later snapshot
    state: State
    step: Transition


def forecasts(fitted: ModelData, snapshots: Sequence[Snapshot]) -> Iterator[Forecast]:
    """Walk through snapshots on the model's nodes, and stop before each step."""
    transitions_of(list(snapshots), fitted.absent)  # refuses snapshots without a step
    states = walk(fitted, snapshots)
    for position, (start, end) in enumerate(pairwise(snapshots), 1):
        state = next(states)
        if start.series == end.series:
            yield Forecast(position, state, _step(start, end, fitted.absent))


def _step(start: Snapshot, end: Snapshot, absent: str) -> Transition:
    """A newcomer is at risk in the step at whose end it first appears."""
    if start.scope is not end.scope:
        start = replace(start, scope=end.scope)
    return transitions_of([start, end], absent)[0]


def outcomes(fitted: ModelData, snapshots: Sequence[Snapshot]) -> dict[str, Outcomes]:
    """Return each part's outcomes over all steps."""
    if not fitted.drifts and not isinstance(fitted.memory, LearnedMemory):
        # Steps with the same parameters are counted together, which is far quicker.
        found = list(forecasts(fitted, snapshots))
        state, steps = found[0].state, [one.step for one in found]
        return {
            part: part_outcomes(state.probabilities(part), steps, part)
            for part in PARTS
        }
    pieces: dict[str, list[Outcomes]] = {part: [] for part in PARTS}
    for one in forecasts(fitted, snapshots):
        for part, new in step_outcomes(one).items():
            pieces[part].append(new)
            if sum(len(piece.events) for piece in pieces[part]) > _ROWS_KEPT:
                pieces[part] = [Outcomes.joined(pieces[part]).merged()]
    return {part: Outcomes.joined(pieces[part]) for part in PARTS}


def step_outcomes(forecast: Forecast) -> dict[str, Outcomes]:
    """Return each part's outcomes in one step."""
    found = {}
    for part in PARTS:
        probabilities = forecast.state.probabilities(part)
        if part == "formation" and isinstance(probabilities, LearnedOutlook):
            found[part] = _formation_outcomes(probabilities, forecast.step)
        else:
            found[part] = part_outcomes(probabilities, [forecast.step], part)
    return found


def part_outcomes(
    probabilities: PairProbabilities, steps: Sequence[Transition], part: str
) -> Outcomes:
    """Set an outlook's forecasts beside the events of a part."""
    rng, remembered = np.random.default_rng(0), probabilities.remembered_pairs()
    rows = table.risk_table(steps, part, probabilities.columns, "auto", rng, remembered)
    probability = probabilities.given(rows.pair_ids, rows.z)
    weight = rows.weight.astype(float)
    return Outcomes(probability, rows.events * weight, rows.exposure * weight)


def _formation_outcomes(probabilities: LearnedOutlook, step: Transition) -> Outcomes:
    """Do the same with a smaller sample, as a memory's forecasts cost more."""
    nodes, formed = step.start.nodes, step.formed
    if nodes.count_pairs(step.active) <= table.EXACT_PAIRS:
        pair_ids = nodes.all_pairs(step.active)
        weight = np.ones(len(pair_ids))
    else:
        signals, rng = probabilities.history_features, np.random.default_rng(0)
        certain = union([formed, probabilities.special_pairs()])
        size = min(_SAMPLED_PAIRS, table.EXACT_PAIRS)
        drawn, chance = draw_pairs(nodes, step.active, signals.activity, size, rng)
        pair_ids = union([drawn, certain])
        weight = np.ones(len(pair_ids))
        weight[np.searchsorted(pair_ids, drawn)] = 1 / chance
        weight[np.searchsorted(pair_ids, certain)] = 1
    at_risk = step.could_form(pair_ids)
    pair_ids, weight = pair_ids[at_risk], weight[at_risk]
    return Outcomes(
        probabilities.at(pair_ids), among(pair_ids, formed) * weight, weight
    )
