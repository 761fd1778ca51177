"""A log of events, from any source, as pieces that can be read more than once."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import pandas as pd

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.readers.tables.frames import (
    ArrowSource,
    pandas_pieces,
    with_index_columns,
)
from nx_dynhomophily.readers.tables.table import Table, TableColumn, no_rows
from nx_dynhomophily.readers.times.axis import without_open_ends

#: The user's name or position for the column of each role, such as "source".
Roles: TypeAlias = dict[str, str | int]
Result = TypeVar("Result")

FRAME_NAME = "the edge table"


class Events(NamedTuple):
    """Some rows of a log. Only `end` has gaps."""

    source: TableColumn
    target: TableColumn
    time: TableColumn
    end: TableColumn | None = None
    weight: TableColumn | None = None


class Log(Protocol):
    """A table of events that need not fit in memory."""

    @property
    def names(self) -> dict[str, Hashable]:
        """The name of each role's column, as the table has it."""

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
    checked: Roles = {}
    for role, column in roles.items():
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
    return positions, {role: names[position] for role, position in positions.items()}


def take_events(table: Table, positions: dict[str, int]) -> Events | None:
    """Take the columns of a piece, unless all its rows are empty."""
    table = table.without_empty_rows()
    if not len(table.frame):
        return None
    columns = {}
    for role, position in positions.items():
        column = table.column(position, distinct=role in ("source", "target"))
        columns[role] = (
            without_open_ends(column) if role == "end" else column.require(role)
        )
    return Events(**columns)


@dataclass(frozen=True)
class LocalLog:
    """A log that this process reads, one piece after another."""

    name: str
    tables: Callable[[], Iterator[Table]]
    positions: dict[str, int]
    names: dict[str, Hashable]
    is_file: bool = False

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

    positions = {role: position for position, role in enumerate(roles)}
    return LocalLog(source.name, tables, positions, names)
