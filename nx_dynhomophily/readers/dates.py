"""Read dates that are written as text, and find the time zone behind their offsets."""

from __future__ import annotations

import datetime
import re
import unicodedata
import zoneinfo
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Ints, Numbers
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.readers.tables import Column, shapes

SECOND = 10**6
MINUTE = 60 * SECOND
DAY = 24 * 60 * MINUTE

#: The orders of day, month and year that are in use, in the letters of `strptime`.
ORDERS = ("dmY", "mdY", "Ymd", "dmy", "mdy", "ymd")

_NO_OFFSET = 2**30
_UNREADABLE = np.iinfo(np.int64).min  # NumPy's NaT
_EPOCH = datetime.date(1970, 1, 1)
#: As in `strptime`, the years 69 to 99 are in the 1900s, and the others in the 2000s.
_FIRST_SHORT_YEAR = 1969

_ISO = re.compile(r"\d{4}-\d|\d{8}T")
_OFFSET = re.compile(r"[T: ]\d{2,6}(?:\.\d+)? ?(?:[AP]M )?(?:Z|([+-])(\d\d):?(\d\d)?)")
_CLOCK = re.compile(
    r"(?<!\d)(?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<second>\d\d)([.,](?P<part>\d+))?)?"
    r"( ?(?P<half>[ap])\.?m\b\.?)?"
    r"( ?(?P<utc>z|utc|gmt)\b)?( ?(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
    r"(?(sign)( \(\w+\))?)",  # mail names the zone after its offset
    re.IGNORECASE | re.ASCII,
)
_WORDS = re.compile(r"[0-9]+|[^\W0-9_]+")
_QUARTER_OR_WEEK = re.compile(
    r"(\d{4}) ([qw]) (\d\d?)|([qw]) (\d\d?) (\d{4})", re.ASCII
)
_PLAIN_FORMAT = re.compile(r"%([dmyY])\W%([dmyY])\W%([dmyY])( |$)")

# In English whatever the locale, so that a file reads alike on every computer.
_MONTH_NAMES = (
    "january", "february", "march", "april", "may", "june", "july", "august",
    "september", "october", "november", "december",
)  # fmt: skip
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES, start=1)
    for length in (3, 4, len(name))
}
_DAY_NAMES = (
    "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday",
)  # fmt: skip
#: Words that add nothing to a date, as in "Monday the 3rd of June at" or "2020年".
_FILLERS = {"the", "st", "nd", "rd", "th", "of", "at", "t", *"年月日년월일"} | {
    name[:length] for name in _DAY_NAMES for length in (3, 4, 5, len(name))
}


class Dates(NamedTuple):
    """Microseconds since 1970; in UTC if offsets were written, in minutes east."""

    ticks: Ints
    offsets: Ints

    @property
    def unreadable(self) -> Bools:
        """Mark the texts that were no dates."""
        return np.asarray(self.ticks == _UNREADABLE)

    @property
    def zoned(self) -> Bools:
        """Mark the texts that had an offset."""
        return np.asarray(self.offsets != _NO_OFFSET)


def is_iso(text: str) -> bool:
    """Tell whether a text starts as an ISO 8601 date does."""
    return _ISO.match(text) is not None


def is_date(text: str) -> bool:
    """Tell whether a text can be read as a date in some way."""
    return is_iso(text) or bool(fitting_orders([text], ORDERS))


def read_iso(column: Column, texts: list[str]) -> Dates:
    """Read ISO 8601 dates, with any of the usual ways to write a clock time."""
    forms = shapes(texts)
    if any(" UTC" in form for form in forms):
        texts = [text.replace(" UTC", "Z") for text in texts]
    dates = _parse(texts, "ISO8601")
    bad = dates.unreadable
    if not all(map(is_iso, forms)):
        bad |= [not is_iso(text) for text in texts]
    if bad.any():
        dates = _Written(texts).read("Ymd")
        complaint = (
            "does not fit the date format 'ISO8601'. Correct it, or give the right "
            "time_format."
        )
        column.refuse(bad & dates.unreadable, complaint)
        column.refuse(dates.unreadable, complaint)
    return dates


def read_formatted(column: Column, texts: list[str], time_format: str) -> Dates:
    """Read dates in a `strptime` format."""
    dates = _parse(texts, time_format)
    plain = _PLAIN_FORMAT.match(time_format)
    if dates.unreadable.any() and plain:
        # Spreadsheets drop zero seconds and midnights, so only the order is binding.
        lenient = _Written(texts).read("".join(plain.groups()[:3]))
        dates = dates if lenient.unreadable.all() else lenient
    column.refuse(
        dates.unreadable,
        f"does not fit the date format {time_format!r}. Correct it, or give the right "
        "time_format.",
    )
    return dates


def fitting_orders(texts: list[str], orders: Collection[str]) -> tuple[str, ...]:
    """Keep the orders of day, month and year in which all texts are dates."""
    written = _Written(texts)
    return tuple(order for order in orders if not written.read(order).unreadable.any())


def readings(texts: list[str]) -> list[Dates]:
    """Read texts in every order in which they all are dates."""
    found = map(_Written(texts).read, ORDERS)
    return [dates for dates in found if not dates.unreadable.any()]


def read_local(column: Column, texts: list[str], orders: Collection[str]) -> Dates:
    """Read dates such as 31/01/2020, if the orders that fit them all agree."""
    written = _Written(texts)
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
        ticks[[text in ("now", "today") for text in texts]] = _UNREADABLE
    offsets = np.full(len(texts), 0 if "%Z" in time_format else _NO_OFFSET)
    if (time_format == "ISO8601" or "%z" in time_format) and any(
        map(_OFFSET.search, forms)
    ):
        matches = map(_OFFSET.search, texts)
        offsets[:] = [_minutes(*m.groups()) if m else _NO_OFFSET for m in matches]
    return Dates(ticks, offsets)


def _minutes(sign: str | None, hours: str | None, minutes: str | None) -> int:
    east = 60 * int(hours or 0) + int(minutes or 0)
    return -east if sign == "-" else east


class _Written:
    """Texts taken apart into days and clock times, so that each day is read once."""

    def __init__(self, texts: list[str]) -> None:
        days, clocks = zip(*map(_split_clock, texts), strict=True)
        self.day_codes, self.days = pd.factorize(np.array(days, object))
        codes, distinct = pd.factorize(np.array(clocks, object))
        self.clocks, self.offsets = np.array(list(map(_read_clock, distinct)))[codes].T

    def read(self, order: str) -> Dates:
        """Read the texts with day, month and year in one order."""
        days = np.array([_read_day(day, order) for day in self.days])[self.day_codes]
        bad = (days == _UNREADABLE) | (self.clocks == _UNREADABLE)
        return Dates(np.where(bad, _UNREADABLE, days + self.clocks), self.offsets)


def _split_clock(text: str) -> tuple[str, str]:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    clock = _CLOCK.search(text)
    if clock is None:
        return text, ""
    return f"{text[: clock.start()]} {text[clock.end() :]}", clock[0]


def _read_clock(text: str) -> tuple[int, int]:
    """Give the microseconds after midnight, less any offset, and that offset."""
    clock = _CLOCK.match(text)
    if clock is None:
        return 0, _NO_OFFSET
    hour, minute, second = (
        int(clock[name] or 0) for name in ("hour", "minute", "second")
    )
    if hour > (12 if clock["half"] else 23) or minute > 59 or second > 59:
        return _UNREADABLE, _NO_OFFSET
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] in "pP" else 0)
    part = int((clock["part"] or "").ljust(6, "0")[:6])
    ticks = (60 * hour + minute) * MINUTE + second * SECOND + part
    if not (clock["utc"] or clock["sign"]):
        return ticks, _NO_OFFSET
    offset = _minutes(clock["sign"], clock["hours"], clock["minutes"])
    return ticks - offset * MINUTE, offset


def _read_day(text: str, order: str) -> int:
    """Give the microseconds from 1970 to a day's midnight."""
    words = [word for word in _WORDS.findall(text.lower()) if word not in _FILLERS]
    try:
        day = _self_evident(words) or _in_order(words, order)
    except (ValueError, OverflowError):
        return _UNREADABLE
    return (day - _EPOCH).days * DAY


def _self_evident(words: list[str]) -> datetime.date | None:
    """Read what has one reading only: a month's name, or a month, quarter or week."""
    if match := _QUARTER_OR_WEEK.fullmatch(" ".join(words)):
        year = int(match[1] or match[6])
        number = int(match[3] or match[5])
        if (match[2] or match[4]) == "w":
            return datetime.date.fromisocalendar(year, number, 1)
        return datetime.date(year, 3 * number - 2, 1)
    numbered = [str(_MONTHS.get(word, word)) for word in words]
    if len(words) == 2:
        month, long_year = sorted(numbered, key=len)
        return _in_order(["1", month, long_year], "dmY")
    named = [k for k, word in enumerate(words) if word in _MONTHS]
    if len(words) != 3 or not named:
        return None
    order = "md" if named == [0] else "dm"
    if len(words[0]) == 4 and named == [1]:
        return _in_order(numbered, "Ymd")
    return _in_order(numbered, order + ("Y" if len(words[2]) == 4 else "y"))


def _in_order(words: list[str], order: str) -> datetime.date:
    """Read three numbers as a date, or raise ValueError."""
    lengths = {"d": (1, 2), "m": (1, 2), "y": (2,), "Y": (4,)}
    fields = dict(zip(order, words, strict=True))
    if order not in ORDERS or any(len(fields[f]) not in lengths[f] for f in fields):
        raise ValueError(words)
    if "y" in fields:
        year = _FIRST_SHORT_YEAR + (int(fields["y"]) - _FIRST_SHORT_YEAR) % 100
    else:
        year = int(fields["Y"])
    return datetime.date(year, int(fields["m"]), int(fields["d"]))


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
