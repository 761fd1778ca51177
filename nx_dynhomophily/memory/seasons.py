"""The cycles that a network may follow, and where in them a snapshot falls."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.network.times import wall_clock

_DAY = 24 * 3600
_YEAR = 365.2425 * _DAY

# Each phase has a level to be learned. Half hours are as fine as timetables get.
_MOST_PHASES = 48


class Cycle(NamedTuple):
    """A season: its length on the axis of `Seasons`, cut into equal phases."""

    name: str
    length: float
    phases: int


@dataclass(frozen=True)
class Seasons:
    """Puts snapshots on one axis, which is 0 at the first one fitted."""

    axis: str = "steps"  # or "numbers", or "dates" in seconds of local time
    origin: float = 0.0
    gap: float = 1.0  # the usual length of a step
    cycles: tuple[Cycle, ...] = ()  # the shortest first

    @classmethod
    def of(cls, timeline: Timeline, period: float | None) -> Seasons:
        """Find the cycles that the snapshots cover, or take the user's period."""
        axis, times = wall_clock(timeline.times if timeline.dated else [None])
        origin, gap = 0.0, 1.0
        if axis != "steps":
            origin = times[0]
            gap = _usual(np.abs(np.diff(times)[timeline.starts]))
        cycles = []
        if period is not None:
            phases = min(round(period), _MOST_PHASES)
            cycles = [Cycle(f"a season of {period:g} steps", period * gap, phases)]
        elif axis == "dates":
            cycles = _natural_cycles(gap, float(np.ptp(times)))
        return cls(axis, float(origin), gap, tuple(c for c in cycles if c.phases > 1))

    def clock(self, time: Any) -> float | None:
        """Return a time's place on the axis, if it has one."""
        axis, times = wall_clock([time])
        if axis != self.axis or axis == "steps":
            return None
        return float(times[0]) - self.origin

    def phase(self, cycle: Cycle, clock: Floats) -> Ints:
        """Return the nearest phase, which forgives months their unequal lengths."""
        # Snapshots are often half a phase apart, and rounding must not decide those.
        nearest = np.floor(clock / cycle.length * cycle.phases + 0.49)
        return np.asarray(nearest.astype(np.int64) % cycle.phases)


def _usual(gaps: Floats) -> float:
    """Average the gaps near the median: months, but not the nights between hours."""
    gaps = np.sort(gaps[gaps > 0])
    if not len(gaps):
        return 1.0
    middle = gaps[len(gaps) // 2]
    return float(gaps[np.abs(gaps / middle - 1) < 0.15].mean())


def _natural_cycles(gap: float, covered: float) -> list[Cycle]:
    """List the cycles that hold two steps or more, and that the data cover."""
    day = Cycle("the time of day", _DAY, min(round(_DAY / gap), _MOST_PHASES))
    week = Cycle("the day of the week", 7 * _DAY, min(round(7 * _DAY / gap), 7))
    year = Cycle("the time of year", _YEAR, min(round(_YEAR / gap), 12))
    # Nights and weekends are sure to return. A single year's course may be a trend.
    needed = {day: _DAY, week: 7 * _DAY, year: 2 * _YEAR}
    return [c for c in needed if c.phases > 1 and covered + 1.5 * gap >= needed[c]]
