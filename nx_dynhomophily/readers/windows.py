"""Cut time into numbered windows, and the windows into series."""

from __future__ import annotations

import datetime
import numbers
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries import offsets

from nx_dynhomophily.errors import InputError, check_number
from nx_dynhomophily.readers.frequencies import (
    Span,
    length_of,
    months_of,
    read_frequency,
)
from nx_dynhomophily.readers.times import Times

Moment: TypeAlias = "float | str | datetime.date | np.datetime64"
Integers: TypeAlias = NDArray[np.int64]

MAX_WINDOWS = 100_000


class Grid(Protocol):
    """A numbering of windows."""

    def locate(self, times: Any) -> Integers:
        """Give the number of the window that holds each time."""

    def starts(self, windows: Integers) -> list[Any]:
        """Give the start of each window, as a number or in ISO 8601."""


@dataclass(frozen=True)
class _Distinct:
    """A window for each distinct time; a time between two counts toward the later."""

    times: Times

    def locate(self, times: Any) -> Integers:
        return np.asarray(self.times.searchsorted(times))

    def starts(self, windows: Integers) -> list[Any]:
        times = self.times[windows]
        return _iso(times) if isinstance(times, pd.DatetimeIndex) else times.tolist()


@dataclass(frozen=True)
class _Numeric:
    origin: float
    width: float

    def locate(self, times: Any) -> Integers:
        if times.dtype.kind == "i" and isinstance(self.origin + self.width, int):
            return np.asarray((times - self.origin) // self.width)
        slack = _rounding(np.abs(times) + abs(self.origin))  # 0.3 / 0.1 is 2.999...
        if slack.max() > self.width / 4:
            raise InputError(
                f"every={self.width} is below the precision of the times. Use wider "
                "windows."
            )
        return np.asarray(
            np.floor((times - self.origin + slack) / self.width), np.int64
        )

    def starts(self, windows: Integers) -> list[Any]:
        kind = type(self.origin + self.width)
        origin, width = Decimal(str(self.origin)), Decimal(str(self.width))
        return [kind(origin + k * width) for k in windows.tolist()]


@dataclass(frozen=True)
class _Fixed:
    """Windows of `width` microseconds: on the wall clock if `origin` has no zone."""

    origin: pd.Timestamp
    width: int

    def locate(self, times: Any) -> Integers:
        times = times.tz_localize(None) if self.origin.tz is None else times
        return (
            _microseconds(times) - _microseconds(pd.DatetimeIndex([self.origin]))
        ) // self.width

    def starts(self, windows: Integers) -> list[Any]:
        return _iso(
            self.origin + pd.TimedeltaIndex((windows * self.width).view("m8[us]"))
        )


@dataclass(frozen=True)
class _Months:
    origin: pd.Timestamp
    width: int

    def locate(self, times: Any) -> Integers:
        clock = times.tz_localize(None)
        months = 12 * (clock.year - self.origin.year) + clock.month - self.origin.month
        windows, which = np.unique(
            np.asarray(months, np.int64) // self.width, return_inverse=True
        )
        return np.asarray(windows[which] - (clock < self._starts(windows)[which]))

    def starts(self, windows: Integers) -> list[Any]:
        return _iso(self._starts(windows))

    def _starts(self, windows: Integers) -> pd.DatetimeIndex:
        steps = [pd.DateOffset(months=k * self.width) for k in windows.tolist()]
        return pd.DatetimeIndex([self.origin + step for step in steps])


@dataclass(frozen=True)
class Windows:
    """The windows that become snapshots: their numbers on a grid, and their series."""

    grid: Grid
    kept: Integers
    series: Integers
    like: Times

    def __len__(self) -> int:
        return len(self.kept)

    def snapshot_of(self, times: Times) -> Integers:
        """Give the first snapshot to end after each time, or ``len(self)`` if none."""
        return np.searchsorted(
            self.kept, self.grid.locate(_comparable(times, self.like))
        )

    def starts(self) -> list[Any]:
        """Give the time of each snapshot."""
        return self.grid.starts(self.kept)


def make_windows(
    times: Times, every: Span | None, origin: Moment | None, break_gap: Span | None
) -> Windows:
    """Lay windows from the first time to the last, leaving out the long silences."""
    if every is None and origin is not None:
        raise InputError(
            "origin says where windows start, so it needs every=. Give both or neither."
        )
    try:
        if isinstance(times, pd.DatetimeIndex):
            times = times.unique().sort_values()
            if origin is not None:
                times, origin = _with_origin(times, origin)
            grid = (
                _Distinct(times)
                if every is None
                else _calendar_grid(times, every, origin)
            )
        else:
            times = np.unique(times)
            grid = _Distinct(times) if every is None else _numeric_grid(every, origin)
        windows = Windows(
            grid, *_runs(grid.locate(times), _breaks(times, break_gap)), times
        )
        grid.starts(windows.kept[[0, -1]])
    except InputError:
        raise
    except (ValueError, OverflowError, NotImplementedError) as error:
        raise InputError(
            f"The windows reach beyond the dates that pandas can hold ({error}). "
            "Check every, origin, and the first and last times."
        ) from error
    return windows


def _runs(located: Integers, breaks: NDArray[np.bool_]) -> tuple[Integers, Integers]:
    """List the windows of each series; a silence within one window breaks nothing."""
    cuts = np.flatnonzero(breaks & (np.diff(located) > 0))
    firsts = np.minimum.reduceat(located, np.append(0, cuts + 1))
    lasts = np.maximum.reduceat(located, np.append(0, cuts + 1))
    count = sum((lasts - firsts).tolist()) + len(firsts)
    if count > MAX_WINDOWS:
        raise InputError(
            f"That makes {count:,} snapshots; the limit is {MAX_WINDOWS:,}. Widen the "
            "windows with every=, leave out silences with break_gap=, or look for a "
            "stray time."
        )
    kept = np.concatenate(
        [np.arange(a, b + 1) for a, b in zip(firsts, lasts, strict=True)]
    )
    return kept, np.repeat(np.arange(len(firsts)), lasts - firsts + 1)


def _breaks(times: Times, break_gap: Span | None) -> NDArray[np.bool_]:
    """Mark the silences between sorted times that are longer than `break_gap`."""
    if break_gap is None:
        return np.zeros(len(times) - 1, dtype=bool)
    if isinstance(times, pd.DatetimeIndex):
        length = length_of(read_frequency("break_gap", break_gap))
        if length is None:
            raise InputError(
                f"break_gap={break_gap!r} has no fixed length. Use one like '30D'."
            )
        return np.diff(_microseconds(times)) > length
    slack = (
        _rounding(np.abs(times[1:]) + np.abs(times[:-1]))
        if times.dtype.kind == "f"
        else 0
    )
    return np.asarray(np.diff(times) - slack > _number("break_gap", break_gap, low=0))


def _rounding(sizes: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(2 * np.finfo(float).eps * sizes)


def _number(name: str, value: Any, low: float) -> float:
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise InputError(
            f"The times are numbers, so {name} must be a number too, not {value!r}. If "
            "they stand for dates, pass time_format='unix' or a format such as "
            "'%Y%m%d'."
        )
    check_number(name, value, low, 2.0**62)
    number: Any = value
    return int(number) if number % 1 == 0 else float(number)


def _numeric_grid(every: Span, origin: Moment | None) -> Grid:
    start = 0 if origin is None else _number("origin", origin, low=-(2.0**62))
    return _Numeric(start, _number("every", every, low=0))


def _calendar_grid(times: pd.DatetimeIndex, every: Span, origin: Any) -> Grid:
    """Count days and longer units on the wall clock, shorter ones as time elapsed."""
    offset = read_frequency("every", every)
    length = length_of(offset)
    start = (
        times[0].tz_localize(None).normalize()
        if origin is None
        else origin.tz_localize(None)
    )
    if length is None:
        months, first_month = months_of(offset, every)
        if origin is None:
            start = start.replace(day=1) - pd.DateOffset(
                months=(start.month - first_month) % months
            )
        return _Months(start, months * offset.n)
    if isinstance(offset, offsets.Week) and origin is None:
        # pandas names a week for its last day: "W" is "W-SUN", Monday to Sunday.
        last_day = 6 if offset.kwds.get("weekday") is None else offset.kwds["weekday"]
        start -= datetime.timedelta(days=(start.weekday() - last_day - 1) % 7)
    if not isinstance(offset, offsets.Day | offsets.Week):
        start = (
            _comparable(pd.DatetimeIndex([start]), times)[0]
            if origin is None
            else origin
        )
    return _Fixed(start, length)


def _with_origin(
    times: pd.DatetimeIndex, origin: Any
) -> tuple[pd.DatetimeIndex, pd.Timestamp]:
    """Put times and origin in one zone: the origin's, if the times are in UTC."""
    is_iso = isinstance(origin, str) and re.match(r"\d{4}-\d", origin)
    try:
        is_date = is_iso or isinstance(origin, datetime.date | np.datetime64)
        if not is_date or pd.isna(origin):
            raise ValueError("not a date")
        start = pd.DatetimeIndex([pd.Timestamp(origin)]).as_unit("us")
    except ValueError as error:
        raise InputError(
            f"The times are dates, so origin must be one too, not {origin!r}. "
            "Write it like '2020-01-31' or '2020-01-31 08:30'."
        ) from error
    if start.tz is not None and str(times.tz) == "UTC":
        times = times.tz_convert(start.tz)
    return times, _comparable(start, times)[0]


def _comparable(times: Times, like: Times) -> Any:
    """Put the node table's times, or the origin, in the zone of the events."""
    if not isinstance(times, pd.DatetimeIndex) or not isinstance(
        like, pd.DatetimeIndex
    ):
        if isinstance(times, pd.DatetimeIndex) or isinstance(like, pd.DatetimeIndex):
            raise InputError(
                "One of the edge table and the node table has dates for times, and the "
                "other numbers. Write both in the same way."
            )
        return times
    if times.tz is None:
        earlier = np.ones(len(times), dtype=bool)
        return times.tz_localize(
            like.tz, ambiguous=earlier, nonexistent="shift_forward"
        )
    if like.tz is None:
        raise InputError(
            f"{times[0]} has a time zone, but the events have none. Give one to both "
            "or neither."
        )
    return times.tz_convert(like.tz)


def _microseconds(times: pd.DatetimeIndex) -> Integers:
    naive = times if times.tz is None else times.tz_convert(None)
    return np.asarray(naive, "M8[us]").view(np.int64)


def _iso(times: Any) -> list[Any]:
    return [time.isoformat() for time in times]
