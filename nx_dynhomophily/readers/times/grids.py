"""Cut the axis of time into numbered windows.

Grids that cut at the same places are equal, wherever their origins were given.
"""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from nx_dynhomophily.arrays import Floats, Ints, Numbers
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.dates import DAY
from nx_dynhomophily.readers.times.axis import Axis, check_tick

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
