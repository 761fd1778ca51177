"""Read dates from text: in ISO 8601, in a given format, or as a locale has them."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Ints
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.times import (
    MINUTE,
    NO_OFFSET,
    ORDERS,
    UNREADABLE,
    Dates,
    Written,
    minutes_east,
)
from nx_dynhomophily.readers.table import TableColumn, shapes
from nx_dynhomophily.readers.zones import as_index, wall_ticks

_ISO = re.compile(r"\d{4}-\d|\d{8}T")
_ISO_OFFSET = re.compile(r"[T: ]\d{1,6}(?:\.\d+)? ?(?:Z|([+-])(\d\d?):?(\d\d)?)")
_OFFSET_OR_ZONE = re.compile(r"Z\b|[+-]\d[\d:]*|[A-Za-z_]{2,}")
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
    column.refuse(
        [not is_date(texts[0])],
        "is neither a number nor a known form of date. Check that time= is the right "
        "column. For dates, give a time_format such as '%d/%m/%Y %H:%M'; for named "
        "waves, list them in order=.",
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

    offsets = np.full(len(texts), NO_OFFSET)
    if time_format == "ISO8601" and any(map(_ISO_OFFSET.search, forms)):
        matches = map(_ISO_OFFSET.search, texts)
        offsets[:] = [minutes_east(*m.groups()) if m else NO_OFFSET for m in matches]
    elif "%z" in time_format.lower():
        readable = np.flatnonzero(ticks != UNREADABLE)
        offsets[readable] = _offsets(
            [texts[k] for k in readable], ticks[readable], time_format
        )
    return Dates(ticks, offsets)


def _offsets(texts: list[str], ticks: Ints, time_format: str) -> Ints:
    """Find the minutes east of UTC, however a format has its zones written.

    pandas parses a column of mixed zones only into UTC. So texts are grouped by all
    that could be their zone, and pandas is asked for the zone of one in each group.
    """
    found = map(_OFFSET_OR_ZONE.findall, texts)
    clues = [own[-1:] if time_format.endswith("%z") else own for own in found]
    groups = pd.Series(ticks).groupby(np.array(list(map(" ".join, clues)), object))

    offsets = np.empty(len(texts), np.int64)
    for rows in groups.indices.values():
        zone = pd.to_datetime(texts[rows[0]], format=time_format).tzinfo
        offsets[rows] = (
            wall_ticks(as_index(ticks[rows], zone)) - ticks[rows]
        ) // MINUTE
    return offsets
