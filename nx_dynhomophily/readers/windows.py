"""Cut the axis of time into windows, and choose those that become snapshots.

A *grid* numbers all windows. Grids that cut at the same places are equal, wherever
their origins were given.
"""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from nx_dynhomophily.arrays import Bools, Floats, Ints, Numbers
from nx_dynhomophily.errors import InputError, warn
from nx_dynhomophily.network.times import DAY
from nx_dynhomophily.readers.table import factorize
from nx_dynhomophily.readers.times import Axis, Notation, check_tick

Span: TypeAlias = float | str | datetime.timedelta | offsets.BaseOffset

#: No window is wider than all the years that a date can have.
_MAX_YEARS = 10_000
#: 1 January 1970 was a Thursday; Monday is 0.
_WEEKDAY_OF_1970 = 3
# pandas has renamed these, and would warn of them or refuse them.
_OLD_ALIASES = {
    "H": "h", "T": "min", "S": "s", "d": "D", "w": "W", "M": "MS", "Q": "QS", "Y": "YS",
}  # fmt: skip
_DATE_OFFSET_UNITS = {
    "years": "YS", "months": "MS", "weeks": "W", "days": "D", "hours": "h",
    "minutes": "min", "seconds": "s", "milliseconds": "ms", "microseconds": "us",
}  # fmt: skip

#: Over ten years of hours. More are nearly always a wrong unit, or a stray time.
MAX_WINDOWS = 100_000
#: Fewer windows beyond the data do little harm.
_MANY_WINDOWS = 20
#: A window that should have so many ties is not empty by chance.
_MANY_TIES = 10

_FEWER_WINDOWS = (
    "Widen the windows with every=, leave out silences with break_gap=, or cut off a "
    "stray time with since= or until=."
)
_BREAK_SERIES = (
    "If nobody observed then, as at night or on weekends, pass break_gap=; if nothing "
    "happened, pass a break_gap longer than any silence."
)


@dataclass(frozen=True)
class Distinct:
    """A window for each distinct time, which is its own number."""

    axis: Axis

    def locate(self, ticks: Numbers) -> Numbers:
        """Return the number of the window that holds each time."""
        return ticks

    def locate_ends(self, ticks: Numbers) -> Numbers:
        """Find the ends of spells as they are: the windows before are not yet known."""
        return ticks

    def labels(self, windows: Numbers) -> list[Hashable]:
        """Return the start of each window, as a snapshot's time."""
        return self.axis.labels(windows)


@dataclass(frozen=True)
class Even:
    """Windows of equal width in ticks: numbers, waves, or time that has elapsed."""

    axis: Axis
    origin: float
    width: float

    def locate(self, ticks: Numbers) -> Ints:
        """Return the number of the window that holds each time."""
        if self._is_exact(ticks):
            return np.asarray((ticks - self.origin) // self.width)
        position = (ticks - self.origin + self._slack(ticks)) / self.width
        return np.floor(position).astype(np.int64)

    def locate_ends(self, ticks: Numbers) -> Ints:
        """Return the last window that starts before each time."""
        if self._is_exact(ticks):
            return self.locate(ticks - 1)
        position = (ticks - self.origin - self._slack(ticks)) / self.width
        return np.ceil(position).astype(np.int64) - 1

    def starts(self, windows: Numbers) -> Numbers:
        """Return the tick at which each window starts."""
        if self._is_exact(windows):
            return self.origin + windows * self.width
        # In decimal, the third window of 0.1 starts at 0.3, not 0.30000000000000004.
        origin, width = Decimal(str(self.origin)), Decimal(str(self.width))
        return np.array([float(origin + k * width) for k in windows.tolist()])

    def labels(self, windows: Numbers) -> list[Hashable]:
        """Return the start of each window, as a snapshot's time."""
        return self.axis.labels(self.starts(windows))

    def _is_exact(self, ticks: Numbers) -> bool:
        return ticks.dtype.kind == "i" and isinstance(self.origin + self.width, int)

    def _slack(self, ticks: Numbers) -> Floats:
        slack = rounding(np.abs(ticks) + abs(self.origin))  # 0.3 / 0.1 is 2.999...
        if slack.max(initial=0) > self.width / 4:
            raise InputError(
                f"every={self.width} is below the precision of the times. Use wider "
                "windows."
            )
        return slack


@dataclass(frozen=True)
class _Months:
    """Windows of whole months, on an axis without a zone."""

    first: int  # a month in which a window starts, counted from January 1970
    width: int
    into_month: int  # how long after the month's start

    def locate(self, ticks: Numbers) -> Ints:
        """Return the number of the window that holds each time."""
        if not len(ticks):
            return np.empty(0, np.int64)
        bounds = _month_of(np.array([ticks.min(), ticks.max()]))
        low, high = (bounds - self.first) // self.width
        windows = np.arange(low - 1, high + 1)
        return windows[np.searchsorted(self.starts(windows), ticks, side="right") - 1]

    def starts(self, windows: Numbers) -> Numbers:
        """Return the tick at which each window starts; the 31st may be the 30th."""
        months = self.first + windows * self.width
        days, clock = divmod(self.into_month, DAY)
        day = np.minimum(_start_of(months) + days * DAY, _start_of(months + 1) - DAY)
        return np.asarray(day + clock)


@dataclass(frozen=True)
class OnWallClock:
    """Days and longer units, counted on the wall clock: a day may have 23 hours."""

    axis: Axis
    on_wall: Even | _Months

    def locate(self, ticks: Numbers) -> Ints:
        """Return the number of the window that holds each time."""
        return self.on_wall.locate(self.axis.to_wall(ticks))

    def locate_ends(self, ticks: Numbers) -> Ints:
        """Return the last window that starts before each time."""
        return self.locate(ticks - 1)

    def starts(self, windows: Numbers) -> Numbers:
        """Return the tick at which each window starts."""
        return self.axis.from_wall(self.on_wall.starts(windows))

    def labels(self, windows: Numbers) -> list[Hashable]:
        """Return the start of each window, as a snapshot's time."""
        return replace(self.axis, zone=None).labels(self.on_wall.starts(windows))


TimeGrid: TypeAlias = Distinct | Even | OnWallClock


def make_grid(
    axis: Axis, every: Span | None, origin: float | None, first: float
) -> TimeGrid:
    """Lay a grid through `origin` or, by default, to suit the `first` time."""
    if axis.waves is not None:
        return Even(axis, 0, 1)
    if every is None:
        return Distinct(axis)
    if not axis.dated:
        return Even(axis, origin or 0, check_tick("every", every, low=0))

    offset = _read_frequency("every", every)
    length = _length_of(offset)
    start = int(axis.to_wall(np.array([first if origin is None else origin]))[0])
    if origin is None:
        start -= start % DAY
    if length is None:
        return OnWallClock(axis, _month_grid(offset, every, start, origin is None))
    if not isinstance(offset, offsets.Day | offsets.Week):
        if origin is None:
            origin = int(axis.from_wall(np.array([start]))[0])
        return Even(axis, origin % length, length)
    if isinstance(offset, offsets.Week) and origin is None:
        # pandas names a week for its last day: "W" is "W-SUN", Monday to Sunday.
        last_day = offset.kwds.get("weekday")
        first_day = 0 if last_day is None else last_day + 1
        start -= (start // DAY + _WEEKDAY_OF_1970 - first_day) % 7 * DAY
    return OnWallClock(axis, Even(Axis(dated=True), start % length, length))


def read_gap(axis: Axis, break_gap: Span) -> float:
    """Return the longest silence within a series, in ticks."""
    if not axis.dated:
        return check_tick("break_gap", break_gap, low=0)
    length = _length_of(_read_frequency("break_gap", break_gap))
    if length is None:
        raise InputError(
            f"break_gap={break_gap!r} has no fixed length. Use one like '30D'."
        )
    return length


def rounding(sizes: Numbers) -> Floats:
    """Bound the error of a sum or difference of floats of some size."""
    return np.asarray(2 * np.finfo(float).eps * sizes)


def _month_of(ticks: Numbers) -> Ints:
    return ticks.astype("M8[us]").astype("M8[M]").astype(np.int64)


def _start_of(months: Numbers) -> Ints:
    return months.astype("M8[M]").astype("M8[us]").astype(np.int64)


def _month_grid(
    offset: offsets.BaseOffset, every: Span, start: int, is_default: bool
) -> _Months:
    months, first_month = _months_of(offset, every)
    width = months * offset.n
    if width > 12 * _MAX_YEARS:
        raise _too_long("every", every)
    month = _month_of(np.array([start]))
    if is_default:
        first = int(month[0] - (month[0] + 1 - first_month) % months)
        return _Months(first % width, width, into_month=0)
    return _Months(int(month[0]) % width, width, start - int(_start_of(month)[0]))


def _months_of(offset: offsets.BaseOffset, every: Span) -> tuple[int, int]:
    """Find the months in an offset's unit, and a month in which such a unit starts."""
    ends = isinstance(offset, offsets.QuarterEnd | offsets.YearEnd)
    if isinstance(offset, offsets.MonthBegin | offsets.MonthEnd):
        return 1, 1
    if isinstance(offset, offsets.QuarterBegin | offsets.QuarterEnd):
        return 3, offset.kwds["startingMonth"] + ends
    if isinstance(offset, offsets.YearBegin | offsets.YearEnd):
        return 12, offset.kwds["month"] + ends
    raise InputError(
        f"every={every!r} is not supported. Use a fixed length, weeks, months, "
        "quarters or years. To leave out weekends, use every='D' with break_gap='2D'."
    )


def _read_frequency(name: str, span: object) -> offsets.BaseOffset:
    """Read a frequency in the same way under every version of pandas."""
    remedy = "Use a pandas frequency such as '15min', 'h', '14D', 'W', 'MS' or 'YS'."
    if not isinstance(
        span, str | offsets.BaseOffset | datetime.timedelta | np.timedelta64
    ):
        raise InputError(
            f"The times are dates, so {name}={span!r} needs a unit. {remedy}"
        )
    try:
        with warnings.catch_warnings(action="error"):
            offset: offsets.BaseOffset = to_offset(_as_frequency(span))
    except (ValueError, OverflowError, Warning) as error:
        raise InputError(f"{name}={span!r} is not a frequency. {remedy}") from error
    length = _length_of(offset)
    if offset.n <= 0 or length == 0:
        raise InputError(f"{name}={span!r} must be at least a microsecond. {remedy}")
    if length is not None and length > _MAX_YEARS * 366 * DAY:
        raise _too_long(name, span)
    return offset


def _as_frequency(
    span: str | offsets.BaseOffset | datetime.timedelta | np.timedelta64,
) -> str | offsets.BaseOffset | pd.Timedelta:
    if isinstance(span, str):
        last_letter = r"(?<![A-Za-z])[A-Za-z]$"
        return re.sub(last_letter, lambda m: _OLD_ALIASES.get(m[0], m[0]), span)
    if not isinstance(span, offsets.BaseOffset):
        length = pd.Timedelta(span)
        return f"{length.days}D" if length == pd.Timedelta(days=length.days) else length
    if type(span) is not pd.DateOffset:
        return span
    amounts = {unit: n * span.n for unit, n in (span.kwds or {"days": 1}).items() if n}
    if not amounts.keys() <= _DATE_OFFSET_UNITS.keys():
        return span  # such as month=1, which sets the month instead of adding one
    if len(amounts) == 1:
        ((unit, amount),) = amounts.items()
        return f"{amount}{_DATE_OFFSET_UNITS[unit]}"
    if amounts.keys() == {"years", "months"}:
        return f"{12 * amounts['years'] + amounts['months']}MS"
    if amounts.keys() & {"years", "months"}:
        return span
    return _as_frequency(datetime.timedelta(**amounts))


def _length_of(offset: offsets.BaseOffset) -> int | None:
    """Return an offset's length in microseconds, if it has one."""
    if isinstance(offset, offsets.Week):
        return offset.n * 7 * DAY
    if isinstance(offset, offsets.Day):
        return offset.n * DAY
    return offset.nanos // 1000 if isinstance(offset, offsets.Tick) else None


def _too_long(name: str, span: object) -> InputError:
    return InputError(
        f"{name}={span!r} is longer than {_MAX_YEARS:,} years. Check its unit."
    )


class Stretches(NamedTuple):
    """Runs of windows, from `first` to `last`, and the rows that cover just those.

    An event covers one window, and a spell one or more. An open spell has no end.
    """

    first: Numbers
    last: Numbers
    is_open: Bools
    earliest: Numbers  # the tick of the first start
    latest: Numbers  # and of the last event, or end
    rows: Ints

    def distinct(self) -> tuple[Ints, Stretches]:
        """Merge equal stretches; also give the place of each among those."""
        codes, firsts = factorize(self.first)
        count = len(firsts)
        if self.is_open.any() or not np.array_equal(self.first, self.last):
            ends = 2 * factorize(self.last)[0].astype(np.int64) + self.is_open
            codes, pairs = factorize(ends * count + codes)
            count = len(pairs)
        sample = np.empty(count, np.intp)
        sample[codes] = np.arange(len(codes))
        merged = Stretches._make(field[sample] for field in self)
        np.minimum.at(merged.earliest, codes, self.earliest)
        np.maximum.at(merged.latest, codes, self.latest)
        merged.rows[:] = np.bincount(codes, self.rows, count)
        return codes.astype(np.int32, copy=False), merged


@dataclass(frozen=True)
class Plan:
    """How times are read and cut. The gap and the bounds are in ticks."""

    notation: Notation
    axis: Axis
    grid: TimeGrid
    gap: float | None
    since: float | None
    until: float | None
    in_years: bool = False  # the times are spells, and numbers that look like years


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

    def covered_by(
        self, start: Numbers, end: Numbers, is_open: Bools
    ) -> tuple[Ints, Ints]:
        """Find the snapshots [first, stop) that each spell, or event, lies in."""
        first = self.snapshot_of(start)
        stop = np.searchsorted(self.numbers, self.grid.locate(start), side="right")

        # Where each time is a window, a spell is over in the one that its end names.
        side: Literal["left", "right"] = "right"
        if isinstance(self.grid, Distinct):
            side = "left"
        after_end = np.searchsorted(self.numbers, self.grid.locate_ends(end), side=side)
        return first, np.where(is_open, len(self), np.maximum(stop, after_end))

    def times(self) -> list[Hashable]:
        """Return the time of each snapshot."""
        try:
            return self.grid.labels(self.numbers)
        except (ValueError, OverflowError, NotImplementedError) as error:
            raise InputError(
                f"The windows reach beyond the dates that pandas can hold ({error}). "
                "Check every, origin, and the first and last times."
            ) from error


def too_many_windows(count: str, remedy: str = _FEWER_WINDOWS) -> InputError:
    """Word the refusal of more windows than the limit."""
    return InputError(
        f"That makes {count} snapshots; the limit is {MAX_WINDOWS:,}. {remedy}"
    )


def make_windows(stretches: Stretches, plan: Plan) -> Windows:
    """Lay windows over all stretches and the user's span, less the long silences."""
    times = None
    if isinstance(plan.grid, Distinct):
        times, stretches = _number_times(stretches)
        low = 0
        high = len(times) - 1
    else:
        _warn_of_far_start(stretches, plan)
        _warn_of_far_end(stretches, plan)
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


def _warn_of_far_start(stretches: Stretches, plan: Plan) -> None:
    """Warn of a spell's start, such as the year 0, that lies ages before all others."""
    starts = np.unique(stretches.first).tolist()
    if len(starts) < 3:
        return

    # An old tie may well be many times as old as the study, so this asks for more.
    earliest = stretches.first == starts[0]
    lasts = (stretches.last > starts[0]) | stretches.is_open
    gap = starts[1] - starts[0]
    span = starts[-1] - starts[1]
    if lasts[earliest].all() and gap > _MANY_WINDOWS * max(span, _MANY_WINDOWS):
        start = stretches.earliest[earliest].min(keepdims=True)
        warn(
            f"A spell starts at {plan.axis.labels(start)[0]}, far before the other "
            f"times, which adds {gap:,} snapshots. If that means that it was already "
            "on, pass since=."
        )


def _warn_of_far_end(stretches: Stretches, plan: Plan) -> None:
    """Warn of an end, such as 2999, that lies far beyond all other times."""
    last_start = stretches.first.max()
    beyond = np.unique(
        np.append(stretches.last[stretches.last > last_start], last_start)
    )

    # A database may have more than one way to say "no end".
    for before, after in list(pairwise(beyond.tolist()))[-2:]:
        span = before - stretches.first.min()
        if span and after - before > max(2 * span, _MANY_WINDOWS):
            end = stretches.latest[stretches.last == after].max(keepdims=True)
            warn(
                f"A spell ends at {plan.axis.labels(end)[0]}, far beyond the other "
                f"times, which adds {after - before:,} snapshots in which nothing "
                "happens. If that means that it is still on, leave the end blank, or "
                "pass until=."
            )
            return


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
    starts = grid.starts(edges)
    ends = grid.starts(edges + 1)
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


def warn_if_unobserved(
    sizes: Ints, times: list[Hashable], remedy: str = _BREAK_SERIES
) -> None:
    """Warn of empty windows among busy ones, given the number of ties in each."""
    busy = np.flatnonzero(sizes)
    if len(busy) < 2 or np.median(sizes[busy]) < _MANY_TIES:
        return

    # Where ties thin out, one window may be empty by chance, but hardly several.
    n_empty = np.diff(busy) - 1
    is_abrupt = np.minimum(sizes[busy[:-1]], sizes[busy[1:]]) >= _MANY_TIES
    is_silence = (n_empty > 2) | ((n_empty > 0) & is_abrupt)
    if is_silence.any():
        first = times[busy[is_silence.argmax()] + 1]
        warn(
            f"{n_empty[is_silence].sum():,} windows among busy ones have no events, "
            f"the first at {first}. A fit would read them as every tie ending and "
            f"starting again. {remedy}"
        )


def _grain(stretches: Stretches, axis: Axis) -> int:
    """Guess how long a written time lasts: a date without a clock time is a day."""
    ticks = np.append(stretches.earliest, stretches.latest)
    if axis.dated:
        return 0 if np.any(axis.to_wall(ticks) % DAY) else DAY
    return int(ticks.dtype.kind == "i")
