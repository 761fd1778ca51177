"""Read a column of dates, and find the time zone behind their offsets."""

from __future__ import annotations

import datetime
import re
import zoneinfo
from collections.abc import Collection

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Ints, Numbers
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.dates import (
    DAY,
    MINUTE,
    NO_OFFSET,
    ORDERS,
    UNREADABLE,
    Dates,
    Written,
    minutes_east,
)
from nx_dynhomophily.readers.tables.table import TableColumn, shapes

_ISO = re.compile(r"\d{4}-\d|\d{8}T")
_OFFSET = re.compile(r"[T: ]\d{2,6}(?:\.\d+)? ?(?:[AP]M )?(?:Z|([+-])(\d\d):?(\d\d)?)")
_PLAIN_FORMAT = re.compile(r"%([dmyY])\W%([dmyY])\W%([dmyY])( |$)")


def is_iso(text: str) -> bool:
    """Tell whether a text starts as an ISO 8601 date does."""
    return _ISO.match(text) is not None


def is_date(text: str) -> bool:
    """Tell whether a text can be read as a date in some way."""
    return is_iso(text) or bool(fitting_orders([text], ORDERS))


def read_iso(column: TableColumn, texts: list[str]) -> Dates:
    """Read ISO 8601 dates, with any of the usual ways to write a clock time."""
    forms = shapes(texts)
    if any(" UTC" in form for form in forms):
        texts = [text.replace(" UTC", "Z") for text in texts]
    dates = _parse(texts, "ISO8601")
    bad = dates.unreadable
    if not all(map(is_iso, forms)):
        bad |= [not is_iso(text) for text in texts]
    if bad.any():
        dates = Written(texts).read("Ymd")
        complaint = (
            "does not fit the date format 'ISO8601'. Correct it, or give the right "
            "time_format."
        )
        column.refuse(bad & dates.unreadable, complaint)
        column.refuse(dates.unreadable, complaint)
    return dates


def read_formatted(column: TableColumn, texts: list[str], time_format: str) -> Dates:
    """Read dates in a `strptime` format."""
    dates = _parse(texts, time_format)
    plain = _PLAIN_FORMAT.match(time_format)
    if dates.unreadable.any() and plain:
        # Spreadsheets drop zero seconds and midnights, so only the order is binding.
        lenient = Written(texts).read("".join(plain.groups()[:3]))
        dates = dates if lenient.unreadable.all() else lenient
    column.refuse(
        dates.unreadable,
        f"does not fit the date format {time_format!r}. Correct it, or give the right "
        "time_format.",
    )
    return dates


def fitting_orders(texts: list[str], orders: Collection[str]) -> tuple[str, ...]:
    """Keep the orders of day, month and year in which all texts are dates."""
    written = Written(texts)
    return tuple(order for order in orders if not written.read(order).unreadable.any())


def read_local(column: TableColumn, texts: list[str], orders: Collection[str]) -> Dates:
    """Read dates such as 31/01/2020, if the orders that fit them all agree."""
    written = Written(texts)
    by_order = {order: written.read(order) for order in orders}
    best = min(by_order, key=lambda order: int(by_order[order].unreadable.sum()))
    if not is_date(texts[0]):
        raise InputError(
            f"{column.cite(0)} is neither a number nor a known form of date. Check "
            "that time= is the right column. For dates, give a time_format such as "
            "'%d/%m/%Y %H:%M'; for named waves, list them in order=."
        )
    column.refuse(
        by_order[best].unreadable,
        f"does not fit {_format(best, texts[0])!r}, as other times do. Write all dates "
        "in one way.",
    )
    for order, dates in by_order.items():
        if not dates.unreadable.any():
            column.refuse(
                dates.ticks != by_order[best].ticks,
                "can be read in two ways, and no row settles the order of day, month "
                f"and year. Pass time_format={_format(best, texts[0])!r} or "
                f"time_format={_format(order, texts[0])!r}.",
            )
    return by_order[best]


def _format(order: str, example: str) -> str:
    mark = next((mark for mark in "/.-" if mark in example), "/")
    return mark.join(f"%{field}" for field in order)


def _parse(texts: list[str], time_format: str) -> Dates:
    """Parse texts with pandas."""
    try:
        parsed = pd.to_datetime(
            np.array(texts, object), format=time_format, utc=True, errors="coerce"
        )
    except (ValueError, re.error) as error:
        raise InputError(
            f"time_format={time_format!r} is not a strptime format: {error}. "
            "Write it like '%d/%m/%Y %H:%M'."
        ) from error
    ticks = parsed.tz_localize(None).to_numpy().astype("M8[us]").view(np.int64)
    forms = shapes(texts)
    if forms & {"now", "today"}:  # pandas reads these as the present, in any format
        ticks[[text in ("now", "today") for text in texts]] = UNREADABLE
    offsets = np.full(len(texts), 0 if "%Z" in time_format else NO_OFFSET)
    if (time_format == "ISO8601" or "%z" in time_format) and any(
        map(_OFFSET.search, forms)
    ):
        matches = map(_OFFSET.search, texts)
        offsets[:] = [minutes_east(*m.groups()) if m else NO_OFFSET for m in matches]
    return Dates(ticks, offsets)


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
