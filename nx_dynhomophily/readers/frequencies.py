"""Read pandas frequencies, which differ between its versions, as lengths of time."""

import datetime
import re
import warnings
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from nx_dynhomophily.errors import InputError

Span: TypeAlias = float | str | datetime.timedelta | offsets.BaseOffset

_DAY = 86_400 * 10**6
_OLD_ALIASES = {
    "H": "h",
    "T": "min",
    "S": "s",
    "d": "D",
    "w": "W",
    "M": "MS",
    "Q": "QS",
    "Y": "YS",
}


def read_frequency(name: str, span: Any) -> offsets.BaseOffset:
    """Read a frequency in the same way under every version of pandas."""
    remedy = "Use a pandas frequency such as '15min', 'h', '14D', 'W', 'MS' or 'YS'."
    if isinstance(span, datetime.timedelta | np.timedelta64):
        span = pd.Timedelta(span)
        span = f"{span.days}D" if span == pd.Timedelta(days=span.days) else span
    elif not isinstance(span, str | offsets.BaseOffset):
        raise InputError(
            f"The times are dates, so {name}={span!r} needs a unit. {remedy}"
        )
    if isinstance(span, str):
        span = re.sub(
            r"(?<![A-Za-z])[A-Za-z]$", lambda m: _OLD_ALIASES.get(m[0], m[0]), span
        )
    try:
        with warnings.catch_warnings(action="error"):
            offset: offsets.BaseOffset = to_offset(span)
    except (ValueError, OverflowError, Warning) as error:
        raise InputError(f"{name}={span!r} is not a frequency. {remedy}") from error
    if offset.n <= 0 or length_of(offset) == 0:
        raise InputError(f"{name}={span!r} must be at least a microsecond. {remedy}")
    return offset


def length_of(offset: offsets.BaseOffset) -> int | None:
    """Give an offset's length in microseconds, if it has one."""
    if isinstance(offset, offsets.Day | offsets.Week):
        return offset.n * _DAY * (7 if isinstance(offset, offsets.Week) else 1)
    return offset.nanos // 1000 if isinstance(offset, offsets.Tick) else None


def months_of(offset: Any, every: Span) -> tuple[int, int]:
    """Give the months in an offset's unit, and a month in which such a unit starts."""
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
