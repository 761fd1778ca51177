"""A log of events, from any source, as pieces that can be read more than once.

Frames name their columns. In a text file or a workbook, the table must first be found.
"""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from nx_dynhomophily.errors import InputError, some, warn
from nx_dynhomophily.network.suspicious import could_be_weight
from nx_dynhomophily.readers import sheets
from nx_dynhomophily.readers.dates import is_date
from nx_dynhomophily.readers.ids import stacked_ids
from nx_dynhomophily.readers.sheets import (
    COMMENT_MARKS,
    ROWS_ABOVE,
    Header,
    Row,
    Sheet,
    Types,
)
from nx_dynhomophily.readers.sources import (
    ArrowSource,
    DaskFrame,
    is_dask,
    open_table,
    pandas_pieces,
    with_index_columns,
)
from nx_dynhomophily.readers.table import (
    EITHER_MARK,
    MISSING,
    Table,
    TableColumn,
    common_marks,
    fold,
    is_number,
    marks_of,
    no_rows,
)
from nx_dynhomophily.readers.times import (
    Notation,
    wave_name,
    without_open_ends,
    without_open_starts,
)

#: The user's name or position for the column of each role, such as "source". Columns of
#: nominations have the roles "target[0]", "target[1]" and so on.
Roles: TypeAlias = dict[str, str | int]
Result = TypeVar("Result")

FRAME_NAME = "the edge table"

#: How many partitions' results one task merges, as in Dask's own reductions.
_FAN_IN = 8


class Events(NamedTuple):
    """Some rows of a log. Only spells and nominations have gaps."""

    source: TableColumn
    target: TableColumn
    time: TableColumn
    end: TableColumn | None = None
    weight: TableColumn | None = None
    unread_zeros: Hashable = (
        None  # a column like "weight" that has 0, and was not named
    )


class Log(Protocol):
    """A table of events that need not fit in memory."""

    @property
    def names(self) -> dict[str, Hashable]:
        """The name of each role's column, as the table has it."""

    @property
    def says_bipartite(self) -> bool:
        """Whether a comment says that sources and targets are different kinds."""

    @property
    def is_file(self) -> bool:
        """Whether the cells were text, so that the ids have no type yet."""

    def each(self, function: Callable[[Events], Result]) -> Iterator[Result]:
        """Apply a function to the pieces in turn, for as long as results are taken."""

    def reduce(
        self,
        function: Callable[[Events], Result],
        merge: Callable[[Iterable[Result]], Result],
    ) -> Result:
        """Apply a function to all pieces, and merge the results."""


def check_roles(roles: dict[str, object]) -> Roles:
    """Check the arguments that name columns, and drop the optional ones not set."""
    given = dict(roles)
    if isinstance(roles["target"], list | tuple | range | pd.Index | np.ndarray):
        nominations = list(roles["target"])
        if not nominations:
            raise InputError("target is an empty list. Name at least one column.")
        del given["target"]
        given |= {f"target[{k}]": column for k, column in enumerate(nominations)}

    checked: Roles = {}
    for role, column in given.items():
        if isinstance(column, str):
            checked[role] = column
        elif isinstance(column, numbers.Integral) and not isinstance(column, bool):
            checked[role] = int(column)
        elif column is not None or role not in ("end", "weight"):
            raise InputError(
                f"{role} must be a column's name or position, not {column!r}."
            )
    return checked


def find_columns(
    table: Table, roles: Roles
) -> tuple[dict[str, int], dict[str, Hashable]]:
    """Return the position and the name of each role's column."""
    positions = {role: table.position(role, column) for role, column in roles.items()}
    if len(set(positions.values())) < len(positions):
        raise InputError(f"{roles} names one column twice. Give each its own column.")

    names = table.frame.columns.tolist()
    unread = [k for k in range(len(names)) if k not in positions.values()]
    like_weights = [k for k in unread if could_be_weight(names[k])]
    if (
        like_weights
        and "weight" not in roles
        and names.count(names[like_weights[0]]) == 1
    ):
        positions.setdefault("unread_zeros", like_weights[0])
    return positions, {role: names[position] for role, position in positions.items()}


def take_events(table: Table, positions: dict[str, int]) -> Events | None:
    """Take the columns of a piece, unless all its rows are empty."""
    table = table.without_empty_rows()
    if not len(table.frame):
        return None

    columns: dict[str, Any] = {}
    if "target" not in positions:
        # Each respondent's row becomes a row for each column of nominations.
        nominations = [table.column(k) for k in _of_targets(positions)]
        rows = np.arange(len(table.frame)).repeat(len(nominations))
        table = replace(table, frame=table.frame.iloc[rows])
        columns["target"] = stacked_ids(nominations, table)

    for role, position in positions.items():
        if role == "end":
            columns[role] = without_open_ends(table.column(position, distinct=False))
        elif role == "time" and "end" in positions:
            start = table.column(position, distinct=False).require(role)
            columns[role] = without_open_starts(start)
        elif role == "unread_zeros":
            if _has_zeros(table, position):
                columns[role] = table.frame.columns[position]
        elif role in Events._fields:
            is_id = role in ("source", "target")
            columns[role] = table.column(position, distinct=is_id).require(role)
    return Events(**columns)


def _has_zeros(table: Table, position: int) -> bool:
    cells = table.frame.iloc[:, position]
    if cells.dtype.kind in "biuf":
        return bool((cells == 0).any())
    return table.is_file and bool(cells.isin(["0", "0.0", "0,0", "0.00", "0,00"]).any())


def _of_targets(columns: Mapping[str, Result]) -> list[Result]:
    """Pick the target's column, or all columns of nominations."""
    return [column for role, column in columns.items() if role.startswith("target")]


@dataclass(frozen=True)
class LocalLog:
    """A log that this process reads, one piece after another."""

    name: str
    tables: Callable[[], Iterator[Table]]
    positions: dict[str, int]
    names: dict[str, Hashable]
    is_file: bool = False
    says_bipartite: bool = False

    def each(self, function: Callable[[Events], Result]) -> Iterator[Result]:
        """Apply a function to the pieces in turn, for as long as results are taken."""
        is_empty = True
        for table in self.tables():
            if (events := take_events(table, self.positions)) is not None:
                is_empty = False
                yield function(events)
        if is_empty:
            raise no_rows(self.name)

    def reduce(
        self,
        function: Callable[[Events], Result],
        merge: Callable[[Iterable[Result]], Result],
    ) -> Result:
        """Apply a function to all pieces, and merge the results."""
        return merge(self.each(function))


def open_events(edges: object, roles: Roles, notation: Notation, lazy: bool) -> Log:
    """Open a log, and find its columns."""
    if is_dask(edges):
        return DaskLog.of(edges, roles)
    if isinstance(edges, pd.DataFrame):
        return pandas_log(edges, roles)
    too_large = None if lazy else "Pass lazy=True, which has no such limit."
    source = open_table(edges, "edges", FRAME_NAME, least=3, too_large=too_large)
    if isinstance(source, ArrowSource):
        return arrow_log(source, roles)
    return sheets.choose_sheet(
        source, "events", partial(sheet_log, roles=roles, notation=notation)
    )


def pandas_log(frame: pd.DataFrame, roles: Roles) -> Log:
    """Find the columns of the events in a DataFrame."""
    frame = with_index_columns(frame, roles.values())

    def tables() -> Iterator[Table]:
        return (Table(piece, FRAME_NAME) for piece in pandas_pieces(frame))

    return LocalLog(FRAME_NAME, tables, *find_columns(Table(frame, FRAME_NAME), roles))


def arrow_log(source: ArrowSource, roles: Roles) -> Log:
    """Find the columns of the events in an Arrow table; only those will be read."""
    empty = Table(pd.DataFrame(columns=source.columns), source.name)
    _, names = find_columns(empty, roles)

    def tables() -> Iterator[Table]:
        pieces = source.pieces(list(map(str, names.values())))
        return (Table(piece, source.name) for piece in pieces)

    positions = {role: position for position, role in enumerate(names)}
    return LocalLog(source.name, tables, positions, names)


@dataclass(frozen=True)
class DaskLog:
    """Runs on whichever scheduler is Dask's default, such as the user's `Client`."""

    partitions: list[Any]  # Dask's delayed frames
    roles: Roles
    names: dict[str, Hashable]
    is_file: bool = False
    says_bipartite: bool = False

    @classmethod
    def of(cls, frame: DaskFrame, roles: Roles) -> DaskLog:
        """Find the columns of the events."""
        from dask.dataframe.dispatch import make_meta

        empty = make_meta(frame)  # type: ignore[no-untyped-call]
        empty = with_index_columns(empty, roles.values())
        _, names = find_columns(Table(empty, FRAME_NAME), roles)
        if all(isinstance(name, str) for name in names.values()):
            # Dask then need not load the other columns.
            frame = frame[[name for name in names.values() if name in frame.columns]]
            roles = {role: str(name) for role, name in names.items()}
        return cls(list(frame.to_delayed()), roles, names)

    def each(self, function: Callable[[Events], Result]) -> Iterator[Result]:
        """Apply a function to the pieces in turn, for as long as results are taken."""
        from dask.base import compute

        tasks = self._tasks(function)
        is_empty = True
        done = 0
        while done < len(tasks):
            # Mostly the first result is all that is wanted, so batches start small.
            batch = tasks[done : 2 * done + 1]
            done += len(batch)
            for results in compute(*batch):  # type: ignore[no-untyped-call]
                is_empty = is_empty and not results
                yield from results
        if is_empty:
            raise no_rows(FRAME_NAME)

    def reduce(
        self,
        function: Callable[[Events], Result],
        merge: Callable[[Iterable[Result]], Result],
    ) -> Result:
        """Apply a function to all pieces, and merge the results on the workers."""
        from dask.delayed import delayed

        tasks = self._tasks(function)
        while len(tasks) > 1:
            tasks = [
                delayed(_merge)(merge, *tasks[start : start + _FAN_IN])
                for start in range(0, len(tasks), _FAN_IN)
            ]
        results: list[Result] = tasks[0].compute()
        if not results:
            raise no_rows(FRAME_NAME)
        return results[0]

    def _tasks(self, function: Callable[[Events], object]) -> list[Any]:
        from dask.delayed import delayed

        job = delayed(_Job(function, self.roles), traverse=False)
        return [job(partition) for partition in self.partitions]


@dataclass(frozen=True)
class _Job:
    """Applies a function to a partition. Its list of results is empty if that is."""

    function: Callable[[Events], object]
    roles: Roles

    def __call__(self, partition: pd.DataFrame) -> list[object]:
        table = Table(with_index_columns(partition, self.roles.values()), FRAME_NAME)
        events = take_events(table, find_columns(table, self.roles)[0])
        return [] if events is None else [self.function(events)]


def _merge(
    merge: Callable[[Iterable[Result]], Result], *lists: list[Result]
) -> list[Result]:
    results = [result for results in lists for result in results]
    return [merge(results)] if results else []


def sheet_log(sheet: Sheet, roles: Roles, notation: Notation) -> Log:
    """Find the header and the columns of the events."""
    if any(isinstance(column, str) for column in roles.values()):
        header = _header_by_name(sheet, roles)
    else:
        header = _header_by_content(sheet, roles, notation)
    header = _with_features(header, sheet, roles)
    empty = sheet.table(pd.DataFrame(columns=range(len(header.names))), header)
    positions, names = find_columns(empty, roles)
    layout = _EventSheet(sheet, header, positions, notation)

    # The files of the KONECT collection start with "% bip", "% sym" or "% asym".
    first_words = " ".join(sheet.comments[0].cells).split() if sheet.comments else []
    return LocalLog(
        sheet.name,
        layout.tables,
        positions,
        names,
        is_file=True,
        says_bipartite=first_words[:1] == ["bip"],
    )


def _with_features(header: Header, sheet: Sheet, roles: Roles) -> Header:
    """Widen a header whose last name stands for a run of numbers, as JODIE's does."""
    last = len(header.names) - 1
    n_unnamed = sheet.width - len(header.names)
    if n_unnamed < 1 or sheet.row_names:
        return header

    # One cell too many may as well be a row's number, or a stray decimal comma.
    if n_unnamed == 1 and not re.search(
        "feat|list|vector|embed", fold(header.names[last])
    ):
        return header
    is_used = any(
        column in (last, -1) or fold(column) == fold(header.names[last])
        for column in roles.values()
    )
    rows = [row for row in sheet.head if row.line > header.line]
    are_features = all(
        len(row.cells) == sheet.width
        and all(is_number(x.strip()) for x in row.cells[last:])
        for row in rows
    )
    if is_used or not are_features:
        return header
    more = [f"{header.names[last]} {k + 2}" for k in range(n_unnamed)]
    return header._replace(names=header.names + more)


def _header_by_name(sheet: Sheet, roles: Roles) -> Header:
    """Take the row with the most of the names; SNAP and NumPy put it in a comment."""
    names = {fold(column) for column in roles.values() if isinstance(column, str)}
    width = sheet.width

    def merit(row: Row) -> tuple[int, bool]:
        # A title may use the same words, so prefer a row as wide as the data.
        return len(names.intersection(map(fold, row.cells))), len(row.cells) == width

    best = max([*sheet.head[:ROWS_ABOVE], *reversed(sheet.comments)], key=merit)
    if not merit(best)[0]:
        raise InputError(
            f"{sheet.name} has no columns {some(sorted(names))}; it starts with "
            f"{some(best.cells, 10)}. Set source=, target= and time= to its column "
            "names or, if it has no header, to positions counted from 0."
        )
    return sheet.header(best, best.line)


def _header_by_content(sheet: Sheet, roles: Roles, notation: Notation) -> Header:
    """Pass over titles and a header: first rows with neither a time nor an id."""
    ends = [int(column) for column in (roles["source"], *_of_targets(roles))]
    width = sheet.width
    header, line = None, 0
    for index, row in enumerate(sheet.head[:ROWS_ABOVE]):
        time = row.cell(int(roles["time"]))
        if len(row.cells) == width and _is_time(time, notation):
            break
        # Waves such as wave1 look like a header's names, but recur below.
        below = (
            other.cell(int(roles["time"])) for other in sheet.head[index + 1 :][:1]
        )
        if re.search(r"\d", time) and _without_digits(time) in map(
            _without_digits, below
        ):
            break

        is_title = len(row.filled()) == 1 or (
            sheet.delimiter == " " and len(row.cells) != width and not sheet.row_names
        )
        # A name may have a digit, as t1 has, but two suggest a time that is miswritten.
        is_header = time not in MISSING and not re.search(r"\d\d", time)
        if not (is_title or is_header) or _has_id(row, sheet.head[index + 1 :], ends):
            break
        line = row.line
        if not is_title:
            header = row
    return sheet.header(header, line)


def _without_digits(text: str) -> str:
    return re.sub(r"\d+", "", text)


def _has_id(row: Row, later: list[Row], ends: list[int]) -> bool:
    """Tell whether a row's source or target is a number, or recurs further down."""
    cells = {row.cell(position) for position in ends} - {""}
    ids = (other.cell(position) for other in later for position in ends)
    return any(map(is_number, cells)) or not cells.isdisjoint(ids)


def _is_time(text: str, notation: Notation) -> bool:
    """Tell whether a text was meant for a time, be it written well or badly."""
    if notation.waves is not None:
        return wave_name(text) in map(wave_name, notation.waves)
    return re.match(r"[+.-]*\d", text) is not None or is_date(text)


@dataclass(frozen=True)
class _EventSheet:
    """Where the events stand in a sheet."""

    sheet: Sheet
    header: Header
    positions: dict[str, int]
    notation: Notation

    @property
    def ends(self) -> list[int]:
        """The positions of the source and the targets."""
        return [self.positions["source"], *_of_targets(self.positions)]

    def tables(self) -> Iterator[Table]:
        """Find the rows in pieces, less any units at the top and totals at the end."""
        types = self._types()
        previous = None
        for table in sheets.read_tables(self.sheet, self.header, self._is_event, types):
            if previous is not None:
                yield previous
            elif self.header.is_written and self._is_units(sheets.row_of(table, 0)):
                table = sheets.without_row(table, 0)
            previous = table
        if previous is not None:
            yield self._without_totals(previous.without_empty_rows())

    def _types(self) -> Types:
        times = [self.positions[r] for r in ("time", "end") if r in self.positions]
        weights = [self.positions["weight"]] if "weight" in self.positions else []
        time_format, waves = self.notation.time_format, self.notation.waves
        texts = list(filter(self._may_have_thousands, times + weights))
        texts += filter(self._may_be_year_and_month, times)
        # A format needs the text itself: 01022020 is not 1022020.
        if waves or "%" in (time_format or ""):
            texts += times
        return Types(
            width=len(self.header.names),
            ids=self.ends,
            numbers=times + weights,
            texts=texts,
            dates=[] if waves or time_format else times,
        )

    def _may_have_thousands(self, position: int) -> bool:
        """Tell whether a column starts with numbers like 1.200, which may be 1200."""
        texts = [row.cell(position) for row in self.sheet.head]
        pointed = [text for text in texts if "." in text and marks_of(text)]
        return bool(pointed) and common_marks(pointed) == EITHER_MARK

    def _may_be_year_and_month(self, position: int) -> bool:
        """Tell whether a column starts with times like 2021.9, before 2021.10."""
        texts = [row.cell(position) for row in self.sheet.head[-2:]]
        return all(re.fullmatch(r"(1[5-9]|2[01])\d\d\.\d\d?", text) for text in texts)

    def _is_units(self, row: Row) -> bool:
        is_timed = _is_time(row.cell(self.positions["time"]), self.notation)
        return sheets.holds_units(row, self.ends) and not is_timed

    def _is_event(self, row: Row) -> bool:
        """Tell a row that starts with a hashtag from a comment."""
        width = len(self.header.names)
        fits = len(row.cells) >= width and not "".join(row.cells[width:]).strip()
        place = self.positions["time"]
        time = row.cell(place)
        has_time = _is_time(time.lstrip(COMMENT_MARKS), self.notation)
        if self.header.is_written and fits and has_time and place > 0:
            return True
        lacks_time = time in MISSING and all(map(row.cell, self.ends))
        is_uneven = self.header.is_written and self.sheet.delimiter != " "
        if (fits and (has_time or lacks_time)) or (
            is_uneven and has_time and place > 0
        ):
            raise sheets.comment_or_row(self.sheet, row)
        return False

    def _without_totals(self, table: Table) -> Table:
        if not len(table.frame):
            return table
        row = sheets.row_of(table, -1)
        if not sheets.holds_totals(row):
            return table
        word = row.filled()[0]
        # A firm may be called Total, but then it has other rows.
        if (table.frame.iloc[:, self.ends] == word).to_numpy().sum() > 1:
            return table
        if all(map(row.cell, [*self.ends, self.positions["time"]])):
            warn(
                f"The last row, {table.where(-1)}, looks like totals and was left out. "
                f"If {word!r} is a node, move the row up."
            )
        return sheets.without_row(table, -1)
