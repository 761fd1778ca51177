"""Move between instants and the clocks of a time zone, and find a log's zone."""

from __future__ import annotations

import datetime
import zoneinfo

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Ints, Numbers
from nx_dynhomophily.network.times import DAY, MINUTE, Dates


def as_index(ticks: Numbers, zone: datetime.tzinfo | None) -> pd.DatetimeIndex:
    """Turn microseconds since 1970 into dates; with a zone, they count in UTC."""
    dates = pd.DatetimeIndex(ticks.astype(np.int64, copy=False).view("M8[us]"))
    return dates if zone is None else dates.tz_localize("UTC").tz_convert(zone)


def as_ticks(dates: pd.DatetimeIndex) -> Ints:
    """Undo `as_index`."""
    return wall_ticks(dates if dates.tz is None else dates.tz_convert("UTC"))


def wall_ticks(dates: pd.DatetimeIndex) -> Ints:
    """Count microseconds since 1970 on the clocks of the dates' own zone."""
    return np.asarray(dates.tz_localize(None), "M8[us]").view(np.int64)


def thin_out(dates: Dates) -> Dates:
    """Keep each day's first and last time with each offset: enough to find the zone."""
    groups = pd.Series(dates.ticks).groupby([dates.offsets, dates.ticks // DAY])
    kept = np.concatenate([groups.idxmin(), groups.idxmax()])
    return Dates(dates.ticks[kept], dates.offsets[kept])


def find_zone(dates: Dates) -> datetime.tzinfo:
    """Find a zone whose clock changes explain the offsets, so that days stay local."""
    spread = int(np.ptp(dates.offsets))
    offset = int(dates.offsets[0])
    if spread == 0 and abs(offset) * MINUTE < DAY:
        return datetime.timezone(datetime.timedelta(minutes=offset))
    if spread <= 60:  # summer time moves the clocks by an hour at most
        instants = as_index(dates.ticks, datetime.UTC)
        clocks = dates.ticks + dates.offsets * MINUTE
        # A few times rule out most zones, at little cost.
        few = slice(None, None, 1 + len(instants) // 100)
        for name in sorted(zoneinfo.available_timezones()):
            zone = zoneinfo.ZoneInfo(name)
            if all(
                np.array_equal(
                    wall_ticks(instants[rows].tz_convert(zone)), clocks[rows]
                )
                for rows in (few, slice(None))
            ):
                return zone
    return datetime.UTC


def is_utc(zone: datetime.tzinfo) -> bool:
    """Recognize UTC under any of its names, by the offsets of winters and summers."""
    probes = (
        f"{year}-{month}" for year in (1975, 2000, 2025) for month in ("01", "07")
    )
    return not any(pd.Timestamp(probe, tz=zone).utcoffset() for probe in probes)
