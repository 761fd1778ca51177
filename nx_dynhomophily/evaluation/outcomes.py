"""Walk through snapshots, and set each step's forecasts beside what happened."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from nx_dynhomophily.forecasting.choice import forecaster_for, walk
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.network.panel import consecutive
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.forecaster import Forecaster
from nx_dynhomophily.next_step.probabilities import Outcomes
from nx_dynhomophily.risk.transitions import Transition, transitions_of
from nx_dynhomophily.settings import PARTS

_ROWS_KEPT = 10_000_000  # past this, nearly equal forecasts share a row


class ForecastStep(NamedTuple):
    """A step, and the forecaster that stands before it."""

    position: int  # of its later snapshot
    forecaster: Forecaster
    step: Transition

    def outcomes(self) -> dict[str, Outcomes]:
        """Return each part's outcomes in this step."""
        return _pooled(self.forecaster, [self.step])


def forecast_steps(
    fitted: ModelData, snapshots: Sequence[Snapshot]
) -> Iterator[ForecastStep]:
    """Walk through snapshots on the model's nodes, and stop before each step."""
    consecutive(list(snapshots))  # refuses snapshots without a step
    forecasters = walk(fitted, snapshots)
    for position, (start, end) in enumerate(pairwise(snapshots), 1):
        forecaster = next(forecasters)
        if start.series == end.series:
            yield ForecastStep(position, forecaster, _step(start, end, fitted.absent))


def _step(start: Snapshot, end: Snapshot, absent: str) -> Transition:
    """A newcomer is at risk in the step at whose end it first appears."""
    if start.scope is not end.scope:
        start = replace(start, scope=end.scope)
    return transitions_of([start, end], absent)[0]


def outcomes(fitted: ModelData, snapshots: Sequence[Snapshot]) -> dict[str, Outcomes]:
    """Return each part's outcomes over all steps."""
    if forecaster_for(fitted).is_steady:
        # Steps with the same parameters are counted together, which is far quicker.
        found = list(forecast_steps(fitted, snapshots))
        return _pooled(found[0].forecaster, [one.step for one in found])

    pieces: dict[str, list[Outcomes]] = {part: [] for part in PARTS}
    for one in forecast_steps(fitted, snapshots):
        for part, new in one.outcomes().items():
            pieces[part].append(new)
            if sum(len(piece.events) for piece in pieces[part]) > _ROWS_KEPT:
                pieces[part] = [Outcomes.joined(pieces[part]).merged()]
    return {part: Outcomes.joined(pieces[part]) for part in PARTS}


def _pooled(forecaster: Forecaster, steps: list[Transition]) -> dict[str, Outcomes]:
    return {
        part: forecaster.probabilities(part).outcomes(steps, part) for part in PARTS
    }
