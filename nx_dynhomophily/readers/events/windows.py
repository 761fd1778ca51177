"""Decide which windows become snapshots, and where a new series starts."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from nx_dynhomophily.arrays import Bools, Ints, Numbers
from nx_dynhomophily.errors import InputError, warn
from nx_dynhomophily.network.dates import DAY
from nx_dynhomophily.readers.events.counts import Stretches
from nx_dynhomophily.readers.times.axis import Axis, Notation
from nx_dynhomophily.readers.times.grids import (
    Distinct,
    Even,
    OnWallClock,
    TimeGrid,
    rounding,
)

#: Over ten years of hours. More are nearly always a wrong unit, or a stray time.
MAX_WINDOWS = 100_000


@dataclass(frozen=True)
class Plan:
    """How times are read and cut. The gap and the bounds are in ticks."""

    notation: Notation
    axis: Axis
    grid: TimeGrid
    gap: float | None
    since: float | None
    until: float | None


@dataclass(frozen=True)
class Windows:
    """The windows that become snapshots, and the snapshots that each stretch covers."""

    grid: TimeGrid
    numbers: Numbers  # on the grid
    series: Ints
    first: Ints  # by stretch
    last: Ints

    def __len__(self) -> int:
        return len(self.numbers)

    def snapshot_of(self, ticks: Numbers) -> Ints:
        """Find the first snapshot to end after each time, or ``len(self)`` if none."""
        return np.searchsorted(self.numbers, self.grid.locate(ticks))

    def times(self) -> list[Hashable]:
        """Return the time of each snapshot."""
        try:
            return self.grid.labels(self.numbers)
        except (ValueError, OverflowError, NotImplementedError) as error:
            raise InputError(
                f"The windows reach beyond the dates that pandas can hold ({error}). "
                "Check every, origin, and the first and last times."
            ) from error


def too_many_windows(count: str) -> InputError:
    """Word the refusal of more windows than the limit."""
    return InputError(
        f"That makes {count} snapshots; the limit is {MAX_WINDOWS:,}. Widen the "
        "windows with every=, leave out silences with break_gap=, or cut off a stray "
        "time with since= or until=."
    )


def make_windows(stretches: Stretches, plan: Plan) -> Windows:
    """Lay windows over all stretches and the user's span, less the long silences."""
    times = None
    if isinstance(plan.grid, Distinct):
        times, stretches = _number_times(stretches)
        low, high = 0, len(times) - 1
    else:
        low, high = _bounds(stretches, plan.grid, plan)
    stretches = stretches._replace(
        last=np.where(stretches.is_open, high, stretches.last)
    )

    firsts, lasts = _series(stretches, plan.gap)
    firsts[0], lasts[-1] = low, high
    count = sum((lasts - firsts).tolist()) + len(firsts)
    if count > MAX_WINDOWS:
        raise too_many_windows(f"{count:,}")
    kept = np.concatenate(
        [np.arange(a, b + 1) for a, b in zip(firsts, lasts, strict=True)]
    )
    return Windows(
        grid=plan.grid,
        numbers=kept if times is None else times[kept],
        series=np.repeat(np.arange(len(firsts)), lasts - firsts + 1),
        first=np.searchsorted(kept, stretches.first),
        last=np.searchsorted(kept, stretches.last),
    )


def _number_times(stretches: Stretches) -> tuple[Numbers, Stretches]:
    """Make a window of each time at which a row starts or, but for the last, ends."""
    times = np.union1d(stretches.first, stretches.last)
    if times[-1] > stretches.first.max():
        times = times[:-1]
    first = np.searchsorted(times, stretches.first)
    last = np.maximum(first, np.searchsorted(times, stretches.last) - 1)
    return times, stretches._replace(first=first, last=last)


def _bounds(
    stretches: Stretches, grid: Even | OnWallClock, plan: Plan
) -> tuple[int, int]:
    """Find the first and the last window; a long silence at either end is left out."""
    low, high = int(stretches.first.min()), int(stretches.last.max())
    since, until = plan.since, plan.until
    if plan.axis.waves is not None:
        since = since or 0
        until = len(plan.axis.waves) if until is None else until
    gap = np.inf if plan.gap is None else plan.gap
    if since is not None and stretches.earliest.min() - since <= gap:
        low = min(low, int(grid.locate(np.array([since]))[0]))
    if until is not None and until - stretches.latest.max() <= gap:
        high = max(high, int(grid.locate_ends(np.array([until]))[0]))
    return low, high


def _series(stretches: Stretches, gap: float | None) -> tuple[Ints, Ints]:
    """Find each series' first and last window. A silence within one breaks nothing."""
    order = np.lexsort((stretches.earliest, stretches.first))
    first = stretches.first[order].astype(np.int64)
    reach = np.maximum.accumulate(stretches.last[order]).astype(np.int64)
    breaks = first[1:] > reach[:-1]
    latest = np.maximum.accumulate(stretches.latest[order])
    breaks &= _is_long(latest[:-1], stretches.earliest[order][1:], gap)
    return first[np.append(True, breaks)], reach[np.append(breaks, True)]


def _is_long(start: Numbers, end: Numbers, gap: float | None) -> Bools:
    if gap is None:
        return np.zeros(len(start), bool)
    silence = end - start
    if silence.dtype.kind == "f":
        silence = silence - rounding(np.abs(start) + np.abs(end))
    return np.asarray(silence > gap)


def warn_if_thin(stretches: Stretches, windows: Windows, plan: Plan) -> None:
    """Warn if a log of events barely reaches into its first or last window."""
    grid = plan.grid
    if isinstance(grid, Distinct) or plan.axis.waves is not None or len(windows) < 2:
        return
    # Times that all lie on the grid, such as years, name their windows whole.
    if np.array_equal(stretches.latest, grid.starts(stretches.first)):
        return
    events = np.bincount(windows.first, stretches.rows, len(windows))
    edges = windows.numbers[[0, -1]]
    starts, ends = grid.starts(edges), grid.starts(edges + 1)
    # The user's bounds say when observation began and ended, if there are any.
    began = stretches.earliest.min() if plan.since is None else plan.since
    ended = stretches.latest.max() + _grain(stretches, plan.axis)
    if plan.until is not None:
        ended = plan.until
    covered = np.array([ends[0] - began, ended - starts[1]]) / (ends - starts)
    following, last = grid.labels(edges + np.array([1, 0]))
    findings = [
        ("first", covered[0], events[0], "formation", f"since={following!r}"),
        ("last", covered[1], events[-1], "dissolution", f"until={last!r}"),
    ]
    usual = np.median(events[1:-1]) if len(events) > 2 else events.max()
    for which, share, count, effect, remedy in findings:
        if share < 0.5 and count < usual / 2:
            warn(
                f"The log covers {share:.0%} of its {which} window, which has "
                f"{count:,.0f} of the usual {usual:,.0f} events. A fit would read that "
                f"as mass {effect}. Pass {remedy} to leave the window out."
            )


def _grain(stretches: Stretches, axis: Axis) -> int:
    """Guess how long a written time lasts: a date without a clock time is a day."""
    ticks = np.append(stretches.earliest, stretches.latest)
    if axis.dated:
        return 0 if np.any(axis.to_wall(ticks) % DAY) else DAY
    return int(ticks.dtype.kind == "i")
