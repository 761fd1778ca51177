"""Read and order the times of snapshots: 2001, "2024-03", "Jan 2024" or "wave10".

Dates are read as people write them: 31/01/2020, 31 Jan 2020 9:30 PM, or 2020Q1.
"""

from __future__ import annotations

import datetime
import numbers
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Floats, Ints
from nx_dynhomophily.errors import some, warn
from nx_dynhomophily.network.snapshot import Snapshot

_ISO_DATE = re.compile(r"\d{4}-\d\d")

# A hyphen mostly joins, as in wave-1, but t-1 is the step before t0.
_NUMBER = re.compile(r"(?<=\bt)[-+]\d+|\d+")
_YEAR = re.compile(r"(?<!\d)(?:1[5-9]|2[01])\d\d(?!\d)")

#: No program that writes 2021.9 pads 2021.10, so together they count months or weeks.
COUNTING_DECIMALS = frozenset({"one decimal", "padded decimals"})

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
    r"( ?(?P<utc>z|utc|gmt)\b)?( ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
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


def moment(time: Any) -> Hashable:
    """Return a time in the one form that all its spellings share.

    That is a number, a `pd.Timestamp` without a zone (in UTC if it had one), or else
    text. So 2001 equals "2001", and a date equals its ISO text. No time gives None.
    """
    if isinstance(time, str):
        return _moment_of_text(time.strip())
    if isinstance(time, pd.Timestamp):
        return time if time.tz is None else time.tz_convert(None)
    if time is None or pd.isna(time) is True:
        return None
    if isinstance(time, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(time).total_seconds()
    if isinstance(time, numbers.Integral):
        return int(time)
    if isinstance(time, numbers.Real):
        return float(time)
    if isinstance(time, pd.Period):
        return time.start_time
    if isinstance(time, datetime.date | np.datetime64):
        return moment(pd.Timestamp(time))
    return str(time)


def _moment_of_text(text: str) -> Hashable:
    for read in (pd.Timestamp,) if _ISO_DATE.match(text) else (int, float):
        with suppress(ValueError):
            return moment(read(text))
    return text


def clock(times: Sequence[Any]) -> Floats | None:
    """Put times on one axis (dates in seconds), or give None if they are only names."""
    return axis_of([moment(time) for time in times])


def axis_of(moments: list[Any]) -> Floats | None:
    """Do as `clock`, for times that `moment` has read already."""
    if all(isinstance(one, pd.Timestamp) for one in moments):
        return np.array([one.timestamp() for one in moments])
    if all(isinstance(one, int | float) for one in moments):
        return np.array(moments, float)
    return None


def wall_clock(times: Sequence[Any]) -> tuple[str, Floats]:
    """Return the kind of some times, and their values in local time.

    The kind is "dates" (in seconds), "numbers", or "steps" for anything else. Seasons
    go by the clock on the wall, which people follow through summer time.
    """
    moments: list[Any] = [moment(time) for time in times]
    if all(isinstance(one, pd.Timestamp) for one in moments):
        return "dates", np.array(list(map(_local_seconds, times, moments)))
    if all(isinstance(one, int | float) and np.isfinite(float(one)) for one in moments):
        return "numbers", np.array(moments, float)
    return "steps", np.zeros(len(times))


def _local_seconds(time: Any, universal: pd.Timestamp) -> float:
    if isinstance(time, pd.Period):
        return universal.timestamp()
    stamp = pd.Timestamp(time.strip() if isinstance(time, str) else time)
    return stamp.tz_localize(None).timestamp()


def compare_with_latest(time: Any, seen: Sequence[Any]) -> int:
    """Return -1, 0 or 1 for a time before, at or after the last of some earlier ones.

    A name that cannot be ordered, such as "winter", is later unless it has been seen.
    """
    if moment(time) == moment(seen[-1]):
        return 0
    axis = clock([seen[-1], time])
    if axis is not None:
        return 1 if axis[1] > axis[0] else -1
    if moment(time) in map(moment, seen):
        return -1

    # "03/04/2024" has two readings. The times seen so far rule out those under which
    # they would run backward.
    known = [one for one in seen if moment(one) is not None]
    orders = [
        keys for keys in _sort_keys([*known, time]) if keys[:-1] == sorted(keys[:-1])
    ]
    return -1 if orders and all(keys[-1] < keys[-2] for keys in orders) else 1


def in_time_order(times: list[Any]) -> list[Any]:
    """Sort the keys of a dict; names without a date or number keep their order."""
    warn_if_months_as_decimals(times)
    orders = [
        sorted(range(len(times)), key=keys.__getitem__) for keys in _sort_keys(times)
    ]
    if not orders or list(range(len(times))) in orders:
        return times
    if any(order != orders[0] for order in orders):
        warn(
            f"The keys {some(times, 3)} are dates whose day and month cannot be told "
            "apart, so they stay in the dict's order. Write them like '2024-01-31'."
        )
        return times
    return [times[k] for k in orders[0]]


def have_an_order(times: Sequence[Any]) -> bool:
    """Tell whether times show their order, as "wave2" does and "spring" does not."""
    ways = _sort_keys(times)
    orders = {tuple(sorted(range(len(times)), key=x.__getitem__)) for x in ways}
    return len(orders) == 1 and len(set(ways[0])) == len(times)


def warn_if_out_of_order(snapshots: list[Snapshot]) -> None:
    """Warn if time goes back within a series."""
    for _, run in groupby(snapshots, lambda snapshot: snapshot.series):
        times = [snapshot.time for snapshot in run if snapshot.time is not None]
        falls = [
            [k for k, (a, b) in enumerate(pairwise(keys)) if b < a]
            for keys in _sort_keys(times)
        ]
        if not falls or not all(falls):
            continue
        if len(falls[0]) == len(times) - 1:
            warn(
                "G.graph['time'] falls at every step, which swaps formation and "
                "dissolution. Put the earliest snapshot first."
            )
        else:
            k = falls[0][0]
            warn(
                f"G.graph['time'] goes back from {times[k]!r} to {times[k + 1]!r}, and "
                "the snapshots are taken in the order given. Sort them by time or, if "
                "a new series starts there, pass a list for each series."
            )
        return


def _sort_keys(times: Sequence[Any]) -> list[list[Any]]:
    """Return keys to sort by, for each way to read the times; none for mere names."""
    if len(times) < 2:
        return []
    if not any(isinstance(time, str | bytes) or _is_path(time) for time in times):
        with suppress(TypeError):
            sorted(times)  # or fail, as a date beside a datetime does
            return [list(times)]

    texts = [str(time).casefold() for time in times]
    are_pointed = all(re.fullmatch(r"\d+\.\d+", text) for text in texts)
    if are_pointed and decimal_habits(texts) == COUNTING_DECIMALS:
        return [[tuple(map(int, text.split("."))) for text in texts]]
    if (axis := clock(times)) is not None:
        return [axis.tolist()]

    with suppress(TypeError, ValueError):  # such as 20240131T0930
        return _sort_keys([datetime.datetime.fromisoformat(t.upper()) for t in texts])
    return _as_dates(texts) or _by_numbers(texts) or _by_year(texts)


def _is_path(time: object) -> bool:
    return hasattr(time, "__fspath__")


def _as_dates(texts: list[str]) -> list[list[Any]]:
    """Read dates, also inside a name such as calls_31-01-2024.gml."""
    words = [re.findall(r"\d+|[^\W\d_]+", text) for text in texts]
    for end in (0, -1):
        while all(words) and _is_shared_word({own[end] for own in words}):
            for own in words:
                del own[end]
    found = readings(texts) or readings([" ".join(own) for own in words])
    if any(_YEAR.search(text) for text in texts):
        return [dates.ticks.tolist() for dates in found]
    return [_in_one_century(dates.ticks).tolist() for dates in found]


def _in_one_century(ticks: Ints) -> Ints:
    """Put dates with short years close together, so that 68 comes before 72."""
    century = 36_525 * DAY
    earlier = np.where(ticks > ticks.min() + century // 2, ticks - century, ticks)
    return earlier if np.ptp(earlier) < np.ptp(ticks) else ticks


def decimal_habits(texts: Iterable[str]) -> frozenset[str]:
    """Note whether numbers are written like 2021.9, and whether like 2021.10."""
    patterns = {"one decimal": r"\d+\.[1-9]", "padded decimals": r"\d+\.[1-9]0"}
    return frozenset(
        habit
        for text in texts
        for habit, pattern in patterns.items()
        if re.fullmatch(pattern, text)
    )


def warn_if_months_as_decimals(times: Sequence[Any]) -> None:
    """Warn of floats like 2021.9 and 2021.11, whose order is not that of the months."""
    if not all(isinstance(time, float) and 1500 < time < 2200 for time in times):
        return
    decimals = {str(time).partition(".")[2] for time in times}
    months = {str(month) for month in range(1, 13)}
    if decimals <= months and decimals & {"11", "12"} and decimals - {"1", "11", "12"}:
        warn_of_counting_decimals()


def warn_of_counting_decimals() -> None:
    """Warn that times whose decimals count months or weeks were read as fractions."""
    warn(
        "Times such as 2021.9 and 2021.10 are read as decimal numbers, which puts "
        "2021.10 first and makes it 2021.1. If they are years and months, write them "
        "like 2021-10, or read them as text with time_format='%Y.%m'."
    )


def _is_shared_word(words: set[str]) -> bool:
    return len(words) == 1 and next(iter(words)).isalpha()


def _by_numbers(texts: list[str]) -> list[list[Any]]:
    """Order names that differ in their numbers alone, such as y1w2 and y1w10."""
    forms = {re.sub(r"[\W_]", "", _NUMBER.sub("0", text)) for text in texts}
    if len(forms) > 1:
        return []
    numbers = [list(map(int, _NUMBER.findall(text))) for text in texts]
    if len(set(map(len, numbers))) > 1 or not numbers[0]:
        return []
    if all(map(_YEAR.search, texts)):  # it comes first, even in "week 3 of 2024"
        return [list(zip(_by_year(texts)[0], map(tuple, numbers), strict=True))]
    if any(re.search(r"\d[/.,-]\d", text) for text in texts):
        # 31/01 has the larger unit last, and 1.5 may come after 1.25. Only where one
        # number alone changes is there no doubt.
        changing = sum(len(set(own)) > 1 for own in zip(*numbers, strict=True))
        if changing > 1 or any(re.search(r"\d[.,]\d", text) for text in texts):
            return []
    return [list(map(tuple, numbers))]


def _by_year(texts: list[str]) -> list[list[Any]]:
    """Order names such as "fall 2023" by year; within one they keep their order."""
    years = [_YEAR.search(text) for text in texts]
    return [[int(year[0]) for year in years if year]] if all(years) else []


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
