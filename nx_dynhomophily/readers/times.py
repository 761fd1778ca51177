"""Read a column of times, and put times of any kind on one axis.

On the axis a time is a *tick*: a number as it is, the position of a named wave, or the
microseconds from 1970 to a date.
"""

from __future__ import annotations

import datetime
import numbers
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Ints, Numbers
from nx_dynhomophily.errors import InputError, check_number, some, warn
from nx_dynhomophily.network.labels import plain_text
from nx_dynhomophily.network.times import (
    COUNTING_DECIMALS,
    DAY,
    ORDERS,
    SECOND,
    Dates,
    decimal_habits,
    have_an_order,
    in_time_order,
    warn_of_counting_decimals,
)
from nx_dynhomophily.readers.dates import (
    fitting_orders,
    is_date,
    is_iso,
    read_formatted,
    read_iso,
    read_local,
)
from nx_dynhomophily.readers.table import (
    EITHER_MARK,
    LARGEST,
    MISSING,
    Table,
    TableColumn,
    common_marks,
    fold,
    marks_of,
    read_numbers,
    shapes,
)
from nx_dynhomophily.readers.zones import as_index, as_ticks, wall_ticks

Moment: TypeAlias = "float | str | datetime.date | np.datetime64"

_PER_SECOND = {"unix": 1, "unix_ms": 10**3, "unix_us": 10**6, "unix_ns": 10**9}
#: Seconds either side of 1970 that every pandas version can hold.
_UNIX_RANGE = 9e9
#: Excel's serial numbers for 1 January 1970, for its last day (31 December 9999), and
#: for 29 February 1900, a day that it counts although there was none.
_EXCEL_1970 = 25_569
_EXCEL_LAST = 2_958_465
_EXCEL_LEAP_DAY = 60
#: Databases end a spell that is still on in the year 9999.
_FOREVER = int(np.datetime64("9999-01-01", "us").astype(np.int64))


@dataclass(frozen=True)
class Notation:
    """How a table writes its times: what the user says, and what its rows allow."""

    time_format: str | None = None
    waves: tuple[Hashable, ...] | None = None
    orders: tuple[str, ...] = ORDERS
    marks: frozenset[str] = EITHER_MARK

    @property
    def counts_time(self) -> bool:
        """Whether numbers stand for dates."""
        return self.time_format in (*_PER_SECOND, "excel")


class Times(NamedTuple):
    """The ticks of a column's values. Those with a zone or with offsets are in UTC."""

    ticks: Numbers
    dated: bool = False
    zone: datetime.tzinfo | None = None
    offsets: Ints | None = None  # as written, in minutes east

    @property
    def zoned(self) -> bool:
        """Whether the times are instants, rather than readings of some clock."""
        return self.zone is not None or self.offsets is not None


def make_notation(time_format: object, order: object) -> Notation:
    """Check the arguments that say how times are written."""
    if order is not None:
        if time_format is not None:
            raise InputError(
                "order= names waves, which are no dates. Drop time_format=."
            )
        return Notation(waves=_waves(order))
    if time_format is None:
        return Notation()
    if isinstance(time_format, str):
        notation = Notation(time_format)
        if notation.counts_time or "%" in time_format:
            return notation
    raise InputError(
        f"time_format={time_format!r} is not known. Use 'unix' for seconds since 1970, "
        "'unix_ms', 'unix_us', 'unix_ns', 'excel' for a spreadsheet's serial dates, or "
        "a strptime format such as '%d/%m/%Y %H:%M'."
    )


def _waves(order: object) -> tuple[Hashable, ...]:
    waves: tuple[Any, ...] = ()
    if isinstance(order, Iterable) and not isinstance(
        order, str | bytes | set | frozenset
    ):
        waves = tuple(
            w.item() if isinstance(w, np.number | np.str_) else w for w in order
        )
    if not waves or not all(isinstance(wave, Hashable) for wave in waves):
        raise InputError(
            f"order must list the waves in time order, like ['fall', 'winter'], not "
            f"{order!r}."
        )
    names = list(map(wave_name, waves))
    if repeated := [w for k, w in enumerate(waves) if names.index(names[k]) < k]:
        raise InputError(f"order lists {some(repeated)} twice. Name each wave once.")
    return waves


def wave_name(wave: Hashable) -> str:
    """Reduce a wave's name to what matters in comparing it."""
    return fold(plain_text(wave))


def are_names(column: TableColumn) -> bool:
    """Tell whether a column's times start with neither a number nor a date."""
    if column.values.dtype.kind != "O" or not len(column.values):
        return False
    first = column.values[0]
    return isinstance(first, str) and not marks_of(first) and not is_date(first)


def evident_waves(
    names: list[Hashable], categories: list[tuple[Hashable, ...]]
) -> tuple[Hashable, ...] | None:
    """Order waves by their categories or by the numbers in their names, if possible."""
    waves = {wave_name(name): name for name in reversed(names)}
    for ordered in categories:
        used = [name for name in map(wave_name, ordered) if name in waves]
        if len(used) == len(waves):
            return tuple(waves[name] for name in used)

    distinct = list(waves.values())
    if len(distinct) == 1 and re.search(r"^\D+\d+$", str(distinct[0])):
        return tuple(distinct)

    # FY99 and FY00 are years, whose numbers do not give their order.
    years = re.findall(r"(?<!\d)\d\d(?!\d)", " ".join(map(str, distinct)))
    if len(years) >= len(distinct) and np.any(np.diff(sorted(map(int, years))) > 50):
        return None
    return tuple(in_time_order(distinct)) if have_an_order(distinct) else None


def habits_of(column: TableColumn, notation: Notation) -> frozenset[str]:
    """Note the ways of writing that may put times out of order."""
    if notation.waves is not None or notation.counts_time:
        return frozenset()
    if "%y" in (notation.time_format or ""):
        return frozenset({"short years"})
    if notation.time_format is not None or column.values.dtype.kind != "O":
        return frozenset()

    first = str(column.values[0])
    if marks_of(first):
        return decimal_habits(shapes(column.texts()))
    # Four digits at the end may be an offset from UTC instead.
    has_long_year = re.search(r"\d{4}", re.sub(r"(:\d\d) ?[+-]\d{4}$", r"\1", first))
    return frozenset(() if has_long_year else {"short years"})


def warn_of_habits(habits: frozenset[str], first: float, last: float) -> None:
    """Warn if times were written in a way that may have put them out of order."""
    if "short years" in habits and last - first > 50 * 365 * DAY:
        warn(
            "The years have two digits, which are read as 1969 to 2068, so the dates "
            "span over half a century and may be out of order. Write years in full."
        )
    if habits >= COUNTING_DECIMALS:
        warn_of_counting_decimals()


def written_dates(column: TableColumn, notation: Notation) -> list[str]:
    """Find a column's texts if they are dates whose order of parts is not yet known."""
    is_given = notation.time_format is not None or notation.waves is not None
    if is_given or column.values.dtype.kind != "O" or not len(column.values):
        return []
    first = str(column.values[0])
    return [] if marks_of(first) or is_iso(first) else column.texts()


def notation_for(column: TableColumn, events: Notation) -> Notation:
    """Let the events' way of writing settle what another table's rows leave open."""
    written = written_dates(column, events)
    notation = events
    if written and not fitting_orders(written, events.orders):
        notation = replace(notation, orders=ORDERS)
    if not events.marks & common_marks(column.texts()):
        notation = replace(notation, marks=EITHER_MARK)
    return notation


def read_times(column: TableColumn, notation: Notation) -> Times:
    """Read a column's values as ticks."""
    if notation.waves is not None:
        return Times(_wave_positions(column, notation.waves))
    values = column.values
    if isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp()
    if values.dtype.kind == "M":
        index = pd.DatetimeIndex(values)
        return Times(as_ticks(index), dated=True, zone=index.tz)
    if values.dtype.kind == "m":
        raise InputError(
            f"Column {column.name!r} of {column.table.name} holds durations. "
            "Turn them into numbers with .dt.total_seconds(), or add a start date."
        )
    time_format = notation.time_format
    first = str(values[0])
    # A workbook's date cells come as ISO text, however they are shown.
    is_workbook = column.table.is_file and column.table.delimiter is None
    if is_workbook and time_format and all(map(_is_date_cell, shapes(column.texts()))):
        return _from_dates(column, read_iso(column, column.texts()))
    is_numeric = values.dtype.kind in "iuf" or marks_of(first)
    if notation.counts_time or (is_numeric and time_format is None):
        return _from_numbers(column, notation)
    texts = column.texts()
    if not MISSING.isdisjoint(texts):
        gaps = [text in MISSING for text in texts]
        column.refuse(gaps, "is no time. Fill it in or remove the row.")
    if time_format is not None:
        if values.dtype.kind == "f":  # as 20200131 becomes beside an empty row
            _warn_if_rounded(column, unit=1)
            texts = [text.removesuffix(".0") for text in texts]
        return _from_dates(column, read_formatted(column, texts, time_format))
    if is_iso(first):
        return _from_dates(column, read_iso(column, texts))
    return _from_dates(column, read_local(column, texts, notation.orders))


def without_open_ends(column: TableColumn) -> TableColumn:
    """Take every way to say that a spell is still on for a blank."""
    values = column.values
    if values.dtype.kind == "f":
        return column.without(np.asarray(values == np.inf, bool))
    if values.dtype.kind != "O":
        return column
    blanks = MISSING | {"inf", "Inf", "infinity", "None"}
    return column.without(np.array([text in blanks for text in column.texts()], bool))


def without_open_starts(column: TableColumn) -> TableColumn:
    """Take minus infinity, the start of a spell that was already on, for a blank."""
    values = column.values
    if values.dtype.kind == "f":
        is_open = np.asarray(values == -np.inf, bool)
    elif values.dtype.kind == "O":
        texts = column.texts()
        is_open = np.array([t.lower() in ("-inf", "-infinity") for t in texts], bool)
    else:
        return column
    return column.without(is_open) if is_open.any() else column


def without_year_9999(
    column: TableColumn, notation: Notation, in_years: bool
) -> TableColumn:
    """Take for a blank the ends in 9999 that could not be read as dates."""
    values = column.values
    time_format = notation.time_format or ""
    if not len(values) or values.dtype.kind not in "iufO" or notation.waves is not None:
        return column

    if time_format in _PER_SECOND:
        ends = read_numbers(column, "time", notation.marks)
        years_from_9999 = (
            ends / _PER_SECOND[time_format] - _FOREVER / SECOND
        ) / 31_557_600
        is_open = (years_from_9999 >= 0) & (years_from_9999 < 1.01)
    elif "%Y" in time_format:
        # pandas 2 cannot parse that year. It has no other place in a date's digits.
        fraction = re.compile(r"(?<=:\d\d)[.,]\d+")
        is_open = np.array(
            ["9999" in fraction.sub("", t) for t in column.texts()], bool
        )
        if "%f" in time_format and ":" not in time_format:
            is_open &= [text.startswith("9999") for text in column.texts()]
    elif in_years and not time_format:
        ends = read_numbers(column, "time", notation.marks)
        is_open = ends == 9999
    else:
        return column
    return column.without(is_open) if is_open.any() else column


def is_forever(times: Times) -> Bools:
    """Mark the dates that stand for no end at all."""
    return np.asarray((times.ticks >= _FOREVER) & times.dated)


def _is_date_cell(text: str) -> bool:
    return re.fullmatch(r"\d{4}-\d\d-\d\d(T[\d:.]+)?", text) is not None


def _wave_positions(column: TableColumn, waves: tuple[Hashable, ...]) -> Ints:
    position = {wave_name(wave): k for k, wave in enumerate(waves)}
    found = np.array([position.get(wave_name(v), -1) for v in column.values.tolist()])
    column.refuse(
        found < 0,
        f"is not among the waves of order= ({some(waves, 10)}). Add it, or correct it.",
    )
    return found


def _from_dates(column: TableColumn, read: Dates) -> Times:
    zoned = read.zoned
    column.refuse(
        zoned != zoned[0],
        "differs from the first time in having a UTC offset or not. Give one to all or "
        "none.",
    )
    return Times(read.ticks, dated=True, offsets=read.offsets if zoned[0] else None)


def _from_numbers(column: TableColumn, notation: Notation) -> Times:
    values = read_numbers(column, "time", notation.marks)
    if notation.time_format == "excel":
        _warn_if_rounded(column, unit=SECOND / DAY)
        return Times(_from_excel(column, values), dated=True)
    per_second = _PER_SECOND.get(notation.time_format or "unix", 1)
    _warn_if_rounded(column, unit=per_second)
    if notation.time_format is None:
        return Times(values)
    column.refuse(
        np.abs(values / per_second) > _UNIX_RANGE,
        "is centuries from 1970. Give its unit: time_format='unix_ms', 'unix_us' or "
        "'unix_ns'.",
    )
    if per_second > SECOND:
        ticks = values // (per_second // SECOND)
    else:
        ticks = np.round(values * (SECOND // per_second))
    return Times(ticks.astype(np.int64), dated=True, zone=datetime.UTC)


def _from_excel(column: TableColumn, days: Numbers) -> Ints:
    column.refuse(
        (days < 1) | (days >= _EXCEL_LAST + 1),
        "is not a spreadsheet's serial date, as 45292 is for 1 January 2024. Check "
        "time_format.",
    )
    days = days + (days < _EXCEL_LEAP_DAY) - _EXCEL_1970
    # A serial is saved with about five decimals, so 2:00 may come as 1:59:59.7.
    seconds: Ints = np.round(days * (DAY // SECOND)).astype(np.int64)
    return seconds * SECOND


def _warn_if_rounded(column: TableColumn, unit: float) -> None:
    """Warn if a column's type is too narrow to tell apart times a `unit` apart."""
    if column.values.dtype.kind != "f":
        return
    values = np.abs(np.asarray(column.values.to_numpy()))
    if values.dtype.itemsize < 8 and np.spacing(values.max()) > unit:
        warn(
            f"Column {column.name!r} of {column.table.name} is of type {values.dtype}, "
            "which has too few digits for these times: they have been rounded. Read "
            "the column again from its source, as int64 or float64."
        )


def check_tick(name: str, value: object, low: float = -LARGEST) -> float:
    """Check an argument that must be a number, as the times are."""
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise InputError(
            f"The times are numbers, so {name} must be a number too, not {value!r}. If "
            "they stand for dates, pass time_format='unix' for seconds since 1970, "
            "time_format='excel' for a spreadsheet's serial dates such as 45292, or a "
            "format such as '%Y%m%d'."
        )
    check_number(name, value, low, LARGEST)
    whole = int(value)  # type: ignore[call-overload]
    return whole if whole == value else float(value)


def read_date(name: str, value: object, notation: Notation) -> Times:
    """Read an argument that must be a date, as the times are."""
    if notation.counts_time and isinstance(value, numbers.Real):
        table = Table(pd.DataFrame({name: [value]}), f"{name}=")
        return read_times(table.column(0), notation)
    is_iso = isinstance(value, str) and re.match(r"\d{4}(-\d|$)", value)
    try:
        if not (is_iso or isinstance(value, datetime.date | np.datetime64)):
            raise ValueError("not a date")
        index = pd.DatetimeIndex([pd.Timestamp(value)])  # type: ignore[call-overload]
        if index.hasnans:
            raise ValueError("not a date")
    except ValueError as error:
        raise InputError(
            f"The times are dates, so {name} must be one too, not {value!r}. "
            "Write it like '2020-01-31' or '2020-01-31 08:30'."
        ) from error
    return Times(as_ticks(index), dated=True, zone=index.tz)


@dataclass(frozen=True)
class Axis:
    """The kind of time that the events have."""

    dated: bool
    zone: datetime.tzinfo | None = None
    waves: tuple[Hashable, ...] | None = None

    def ticks(self, times: Times, subject: str) -> Numbers:
        """Put other times on this axis; those without a zone are in the events'."""
        if times.dated != self.dated:
            kinds = ("numbers", "dates")
            raise InputError(
                f"{subject} is among {kinds[times.dated]}, and the events' times are "
                f"{kinds[self.dated]}. Write all in the same way."
            )
        if times.zoned and self.zone is None:
            raise InputError(
                f"{subject} has a time zone, but the events have none. Give one to "
                "both or neither."
            )
        return times.ticks if times.zoned else self.from_wall(times.ticks)

    def moment(self, name: str, value: Hashable, notation: Notation) -> float:
        """Put an argument on this axis."""
        if self.waves is not None:
            names = list(map(wave_name, self.waves))
            if wave_name(value) not in names:
                raise InputError(
                    f"{name}={value!r} is not among the waves of order= "
                    f"({some(self.waves, 10)}). Name one of them."
                )
            return names.index(wave_name(value))
        if not self.dated:
            return check_tick(name, value)
        return int(self.ticks(read_date(name, value, notation), f"{name}={value!r}")[0])

    def to_wall(self, ticks: Numbers) -> Numbers:
        """Turn ticks into what the clocks of the zone showed."""
        if self.zone is None:
            return ticks
        return wall_ticks(as_index(ticks, self.zone))

    def from_wall(self, ticks: Numbers) -> Numbers:
        """Undo `to_wall`; of an hour that the clocks showed twice, take the first."""
        if self.zone is None:
            return ticks
        local = as_index(ticks, None).tz_localize(
            self.zone, ambiguous=np.ones(len(ticks), bool), nonexistent="shift_forward"
        )
        return as_ticks(local)

    def labels(self, ticks: Numbers) -> list[Hashable]:
        """Write ticks as numbers, names of waves or ISO 8601 text."""
        if self.waves is not None:
            return [self.waves[tick] for tick in ticks.tolist()]
        if not self.dated:
            return list(ticks.tolist())
        return [date.isoformat() for date in as_index(ticks, self.zone)]
