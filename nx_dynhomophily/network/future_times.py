"""Go on from evenly spaced times, in the form in which the user gave them."""

from __future__ import annotations

import datetime
import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.network.times import moment, wall_clock

_DAY = 24 * 3600
_MONTH = 30.44 * _DAY
_UNEVEN = (
    "The fitted snapshots are not evenly spaced, so dated=True cannot tell which times "
    "come next. Leave it out, and set G.graph['time'] yourself."
)


def times_after(latest: Any, fitted: Timeline, count: int) -> list[Any]:
    """Return the times that follow one, as far apart as the fitted ones."""
    kind, _ = wall_clock([latest, *fitted.times])
    gaps = fitted.gaps()
    if kind == "steps" or gaps is None or not len(gaps):
        raise InputError(
            "dated=True needs snapshots whose G.graph['time'] are all numbers, or all "
            "dates such as '2024-01-31', in the fit and in start. Set them and fit "
            "again, or leave dated out."
        )
    usual_gap = float(np.median(gaps))

    if kind == "numbers":
        if not np.allclose(gaps, usual_gap, rtol=1e-6, atol=0):
            raise InputError(_UNEVEN)
        return _numbers_after(latest, usual_gap, count)

    start = _stamp(latest)
    step = _step_between_dates(fitted, usual_gap)
    return [_in_form_of(latest, start + step * k) for k in range(1, count + 1)]


def _numbers_after(latest: Any, gap: float, count: int) -> list[Any]:
    if isinstance(latest, datetime.timedelta | np.timedelta64):
        elapsed = pd.Timedelta(latest)
        span = pd.Timedelta(seconds=gap)
        return [elapsed + span * k for k in range(1, count + 1)]

    # Decimals count 0.1, 0.2, 0.3 without rounding.
    start = Decimal(str(moment(latest)))
    step = Decimal(f"{gap:.12g}")
    times = [start + step * k for k in range(1, count + 1)]
    if isinstance(latest, str):
        return [f"{time:f}" for time in times]
    is_whole = isinstance(moment(latest), int) and step % 1 == 0
    return [int(time) if is_whole else float(time) for time in times]


def _stamp(time: Any) -> pd.Timestamp:
    if isinstance(time, pd.Period):
        return time.start_time
    return pd.Timestamp(time.strip() if isinstance(time, str) else time)


def _step_between_dates(fitted: Timeline, usual_gap: float) -> Any:
    """Find the one step that leads from each fitted date to the next."""
    # Months differ in length, and so do the days on which the clocks change.
    n_months, n_days = round(usual_gap / _MONTH), round(usual_gap / _DAY)
    candidates: list[Any] = [
        pd.offsets.MonthEnd(n_months),
        pd.DateOffset(months=n_months),
        pd.DateOffset(days=n_days),
        pd.Timedelta(seconds=usual_gap),
    ]

    stamps = list(map(_stamp, fitted.times))
    for step in candidates:
        if all(stamps[k] + step == stamps[k + 1] for k in fitted.starts):
            return step
    raise InputError(_UNEVEN)


def _in_form_of(example: Any, time: pd.Timestamp) -> Any:
    if isinstance(example, pd.Timestamp):
        return time
    if isinstance(example, pd.Period):
        return time.to_period(example.freqstr)
    if isinstance(example, datetime.datetime):
        return time.to_pydatetime()
    if isinstance(example, datetime.date):
        return time.date()
    if isinstance(example, np.datetime64):
        return time.to_datetime64().astype(example.dtype)

    # ISO text, which may stop at the month, the day or the minute.
    text = time.isoformat(sep=" " if re.search(r"\d \d", example) else "T")
    return text if time.tz is not None else text[: len(example.strip())]
