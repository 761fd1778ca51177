"""Read dates as people write them: 31/01/2020, 31 Jan 2020 9:30 PM, or 2020Q1."""

from __future__ import annotations

import datetime
import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Ints

SECOND = 10**6
MINUTE = 60 * SECOND
DAY = 24 * 60 * MINUTE

#: The orders of day, month and year that are in use, in the letters of `strptime`.
ORDERS = ("dmY", "mdY", "Ymd", "dmy", "mdy", "ymd")

NO_OFFSET = 2**30
UNREADABLE = np.iinfo(np.int64).min  # NumPy's NaT
_EPOCH = datetime.date(1970, 1, 1)
#: As in `strptime`, the years 69 to 99 are in the 1900s, and the others in the 2000s.
_FIRST_SHORT_YEAR = 1969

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
        return np.asarray(self.ticks == UNREADABLE)

    @property
    def zoned(self) -> Bools:
        """Mark the texts that had an offset."""
        return np.asarray(self.offsets != NO_OFFSET)


def readings(texts: list[str]) -> list[Dates]:
    """Read texts in every order in which they all are dates."""
    found = map(Written(texts).read, ORDERS)
    return [dates for dates in found if not dates.unreadable.any()]


def minutes_east(sign: str | None, hours: str | None, minutes: str | None) -> int:
    """Read the parts of an offset from UTC."""
    east = 60 * int(hours or 0) + int(minutes or 0)
    return -east if sign == "-" else east


class Written:
    """Texts taken apart into days and clock times, so that each day is read once."""

    def __init__(self, texts: list[str]) -> None:
        days, clocks = zip(*map(_split_clock, texts), strict=True)
        self.day_codes, self.days = pd.factorize(np.array(days, object))
        codes, distinct = pd.factorize(np.array(clocks, object))
        self.clocks, self.offsets = np.array(list(map(_read_clock, distinct)))[codes].T

    def read(self, order: str) -> Dates:
        """Read the texts with day, month and year in one order."""
        days = np.array([_read_day(day, order) for day in self.days])[self.day_codes]
        bad = (days == UNREADABLE) | (self.clocks == UNREADABLE)
        return Dates(np.where(bad, UNREADABLE, days + self.clocks), self.offsets)


def _split_clock(text: str) -> tuple[str, str]:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    clock = _CLOCK.search(text)
    if clock is None:
        return text, ""
    return f"{text[: clock.start()]} {text[clock.end() :]}", clock[0]


def _read_clock(text: str) -> tuple[int, int]:
    """Return the microseconds after midnight, less any offset, and that offset."""
    clock = _CLOCK.match(text)
    if clock is None:
        return 0, NO_OFFSET
    hour, minute, second = (
        int(clock[name] or 0) for name in ("hour", "minute", "second")
    )
    if hour > (12 if clock["half"] else 23) or minute > 59 or second > 59:
        return UNREADABLE, NO_OFFSET
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] in "pP" else 0)
    part = int((clock["part"] or "").ljust(6, "0")[:6])
    ticks = (60 * hour + minute) * MINUTE + second * SECOND + part
    if not (clock["utc"] or clock["sign"]):
        return ticks, NO_OFFSET
    offset = minutes_east(clock["sign"], clock["hours"], clock["minutes"])
    return ticks - offset * MINUTE, offset


def _read_day(text: str, order: str) -> int:
    """Return the microseconds from 1970 to a day's midnight."""
    words = [word for word in _WORDS.findall(text.lower()) if word not in _FILLERS]
    try:
        day = _self_evident(words) or _in_order(words, order)
    except (ValueError, OverflowError):
        return UNREADABLE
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
