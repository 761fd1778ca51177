"""Read a column of times as numbers or dates, refusing what is ambiguous."""

from __future__ import annotations

import contextlib
import datetime
import re
import zoneinfo
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.readers.tables import (
    MISSING,
    Column,
    is_number,
    with_decimal_points,
)

Times: TypeAlias = "NDArray[Any] | pd.DatetimeIndex"

_PER_SECOND = {"unix": 1, "unix_ms": 10**3, "unix_us": 10**6, "unix_ns": 10**9}
_UNIX_RANGE = 9e9  # seconds either side of 1970 that every pandas version can hold
_DATES = [
    mark.join(f"%{field}" for field in order)
    for mark in "/.-"
    for order in ("dmY", "mdY", "Ymd", "dmy", "mdy", "ymd")
] + [
    "%d %b %Y",
    "%d %B %Y",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%b %d %Y",
]
_CLOCKS = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"]
_ISO = re.compile(r"\d{4}-\d|\d{8}T")
_OFFSET = re.compile(r"[T: ]\d{2,6}(?:\.\d+)? ?(?:[AP]M )?(?:Z|([+-])(\d\d):?(\d\d)?)")


def read_times(column: Column, time_format: str | None) -> Times:
    """Read a column's distinct values as numbers, or as dates in microseconds."""
    if time_format is not None and not (
        isinstance(time_format, str)
        and (time_format in _PER_SECOND or "%" in time_format)
    ):
        raise InputError(
            f"time_format={time_format!r} is not known. Use 'unix' for seconds since "
            "1970, 'unix_ms', 'unix_us', 'unix_ns', or a strptime format such as "
            "'%d/%m/%Y %H:%M'."
        )
    values = column.values
    if isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp()
    if values.dtype.kind == "M":
        return pd.DatetimeIndex(values).as_unit("us")
    if values.dtype.kind == "m":
        raise InputError(
            f"Column {column.name!r} of {column.table.name} holds durations. "
            "Turn them into numbers with .dt.total_seconds(), or add a start date."
        )
    texts = list(map(str, values.tolist()))
    _refuse(
        [text in MISSING for text in texts],
        column,
        "is no time. Fill it in or remove the row",
    )
    if time_format in _PER_SECOND:
        return _from_unix(_numbers(texts, column), _PER_SECOND[time_format], column)
    if time_format is not None:
        if values.dtype.kind == "f":  # as 20200131 becomes beside an empty row
            texts = [text.removesuffix(".0") for text in texts]
        return _dates(texts, time_format, column)
    if is_number(texts[0].replace(",", "")):
        return _numbers(texts, column)
    return (
        _dates(texts, "ISO8601", column)
        if _ISO.match(texts[0])
        else _local_dates(texts, column)
    )


def _refuse(
    bad: list[bool] | NDArray[np.bool_], column: Column, complaint: str
) -> None:
    if np.any(bad):
        raise InputError(f"{column.cite(int(np.argmax(bad)))} {complaint}.")


def _numbers(texts: list[str], column: Column) -> NDArray[Any]:
    """Read whole numbers exactly if they all are, and floats otherwise."""
    texts = with_decimal_points(texts)
    _refuse(
        [not is_number(text) for text in texts],
        column,
        "is not a plain number. Write all times as dates, or all as numbers like "
        "1234.5",
    )
    values = np.array(texts, dtype=object).astype(float)
    _refuse(
        np.abs(values) >= 2.0**62, column, "is too large for a time. Use a coarser unit"
    )
    with contextlib.suppress(ValueError):
        return np.array([int(text) for text in texts])
    return values.astype(np.int64) if np.all(values % 1 == 0) else values


def _from_unix(
    values: NDArray[Any], per_second: int, column: Column
) -> pd.DatetimeIndex:
    _refuse(
        np.abs(values / per_second) > _UNIX_RANGE,
        column,
        "is centuries from 1970. Give its unit: time_format='unix_ms', 'unix_us' or "
        "'unix_ns'",
    )
    micro = (
        values // 1000
        if per_second > 10**6
        else np.round(values * (10**6 // per_second))
    )
    return pd.DatetimeIndex(micro.astype(np.int64).view("M8[us]"), tz="UTC")


def _parse(texts: list[str] | NDArray[Any], time_format: str) -> NDArray[np.datetime64]:
    """Parse texts to UTC, with NaT for those that do not fit."""
    try:
        dates = pd.to_datetime(
            np.array(texts, object), format=time_format, utc=True, errors="coerce"
        )
    except (ValueError, re.error) as error:
        raise InputError(
            f"time_format={time_format!r} is not a strptime format: {error}. "
            "Write it like '%d/%m/%Y %H:%M'."
        ) from error
    parsed = dates.tz_localize(None).to_numpy().astype("M8[us]")
    # pandas reads these two words as the present, whatever the format.
    parsed[[text in ("now", "today") for text in texts]] = np.datetime64("NaT", "us")
    return parsed


def _dates(texts: list[str], time_format: str, column: Column) -> pd.DatetimeIndex:
    if time_format == "ISO8601":
        texts = [text.replace(" UTC", "Z") for text in texts]
    dates = pd.DatetimeIndex(_parse(texts, time_format))
    remedy = "Correct it, or give the right time_format"
    _refuse(
        np.asarray(dates.isna()),
        column,
        f"does not fit the date format {time_format!r}. {remedy}",
    )
    if time_format == "ISO8601":
        _refuse(
            [not _ISO.match(text) for text in texts], column, f"is not a date. {remedy}"
        )
    elif "%z" not in time_format:
        return dates.tz_localize("UTC") if "%Z" in time_format else dates
    offsets = [_minutes_east(text) for text in texts]
    _refuse(
        [(offset is None) != (offsets[0] is None) for offset in offsets],
        column,
        "differs from the first time in having a UTC offset or not. Give one to all "
        "or none",
    )
    if offsets[0] is None:
        return dates
    dates = dates.tz_localize("UTC")
    return dates.tz_convert(_find_zone(dates, np.array(offsets)))


def _minutes_east(text: str) -> int | None:
    match = _OFFSET.search(text)
    if match is None:
        return None
    sign, hours, minutes = match.groups("0")
    return (int(hours) * 60 + int(minutes)) * (-1 if sign == "-" else 1)


def _find_zone(dates: pd.DatetimeIndex, offsets: NDArray[Any]) -> datetime.tzinfo:
    """Find a zone whose clock changes explain the offsets, so that days stay local."""
    if np.ptp(offsets) == 0 and abs(offsets[0]) < 24 * 60:
        return datetime.timezone(datetime.timedelta(minutes=int(offsets[0])))
    clocks = dates.tz_localize(None) + pd.to_timedelta(offsets, unit="min")
    probe = slice(None, None, 1 + len(dates) // 100)
    for name in sorted(zoneinfo.available_timezones()) if np.ptp(offsets) <= 60 else []:
        zone = zoneinfo.ZoneInfo(name)
        if all(
            (dates[rows].tz_convert(zone).tz_localize(None) == clocks[rows]).all()
            for rows in (probe, slice(None))
        ):
            return zone
    return datetime.UTC


def _local_dates(texts: list[str], column: Column) -> pd.DatetimeIndex:
    """Read dates such as 31/01/2020, if only one order of their parts fits all."""
    clock_for = {
        date: clock
        for date in _DATES
        for clock in _CLOCKS
        if _fits(texts[0], date + clock)
    }
    if not clock_for:
        raise InputError(
            f"{column.cite(0)} is neither a number nor a known form of date. Check "
            "that time= is the right column, and give a time_format such as '%d/%m/%Y "
            "%H:%M'."
        )
    readings = {
        date + clock: _parse_any_clock(texts, date, clock)
        for date, clock in clock_for.items()
    }
    best = min(readings, key=lambda name: int(np.isnat(readings[name]).sum()))
    _refuse(
        np.isnat(readings[best]),
        column,
        f"does not fit {best!r}, as other times do. Write all dates in one way",
    )
    for other, dates in readings.items():
        if not np.isnat(dates).any():
            _refuse(
                dates != readings[best],
                column,
                "can be read in two ways, and no row settles day against month. "
                f"Pass time_format={best!r} or time_format={other!r}",
            )
    return pd.DatetimeIndex(readings[best])


def _fits(text: str, time_format: str) -> bool:
    try:
        datetime.datetime.strptime(text, time_format)
    except ValueError:
        return False
    return True


def _parse_any_clock(texts: list[str], date: str, usual: str) -> NDArray[np.datetime64]:
    """Parse with one date format; spreadsheets drop zero seconds and midnights."""
    dates = _parse(texts, date + usual)
    for clock in _CLOCKS:
        rest = np.flatnonzero(np.isnat(dates))
        if len(rest) and clock != usual:
            dates[rest] = _parse([texts[k] for k in rest], date + clock)
    return dates
