"""Rows of text, from a text file or a workbook, and the table that stands in them.

People put titles, comments, units and totals around a table. This module knows what
those look like; where the header is depends on what the table is for.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from nx_dynhomophily.errors import InputError, some
from nx_dynhomophily.network.suspicious import means_total
from nx_dynhomophily.readers.table import UNCALCULATED, Table, fold, marks_of

USE_PANDAS = "read the file with pandas and pass the DataFrame"
COMMENT_MARKS = "#%"

#: How many rows show how a file is laid out. Titles and notes are far fewer.
SAMPLE_ROWS = 200
#: How many rows may stand above the data: a screenful.
ROWS_ABOVE = 30

_UNIT = re.compile(r"\(.*\)|\[.*\]|[-–—]*")

Result = TypeVar("Result")


class Row(NamedTuple):
    """The cells of one row, not yet stripped."""

    line: int
    cells: list[str]
    marked: bool = False  # it starts like #this, as a comment or a hashtag would

    def cell(self, position: int) -> str:
        """Return a cell's text, which is blank past the end of the row."""
        inside = -len(self.cells) <= position < len(self.cells)
        return self.cells[position].strip() if inside else ""

    def filled(self) -> list[str]:
        """Return the texts of the cells that are not blank."""
        return list(filter(None, map(str.strip, self.cells)))


class Types(NamedTuple):
    """What a fast parser may assume: a width, and what some columns may become."""

    width: int
    ids: list[int]  # whole numbers, if that loses nothing, as it would for 007
    numbers: list[int]
    texts: list[int]  # these must stay as written
    dates: list[int]  # ISO dates may be converted


@dataclass(frozen=True)
class Sheet:
    """The rows of a text file, or of one sheet of a workbook."""

    name: str
    delimiter: str | None  # None in a workbook
    head: list[Row]  # the first rows, less the marked ones
    comments: list[Row]  # those above the head, less their marks
    #: Read all rows, a block at a time. With types, regular blocks come as frames.
    blocks: Callable[[Types | None], Iterable[list[Row] | pd.DataFrame]]
    row_names: bool = False  # rows start with a quoted number, as R writes them

    @property
    def width(self) -> int:
        """The usual number of cells in a row."""
        rows = self.head or self.comments
        return usual_width([row.cells for row in rows])[0]

    def header(self, row: Row | None, line: int) -> Header:
        """Take a row for the header, or number the columns; data follows `line`."""
        if row is None:
            return Header([f"column_{k}" for k in range(self.width)], line, False)
        names = [name.strip() for name in row.cells]
        # R's write.table gives the row numbers no cell in the header.
        if self.row_names and len(names) == self.width - 1:
            names.insert(0, "")
        return Header(names, line, True)

    def table(self, frame: pd.DataFrame, header: Header) -> Table:
        """Put a header on a frame of this sheet's cells."""
        named = frame.set_axis(header.names, axis=1)
        return Table(named, self.name, is_file=True, delimiter=self.delimiter)


class Header(NamedTuple):
    """The names of a table's columns, and the last line above its data."""

    names: list[str]
    line: int
    is_written: bool

    def repeats_in(self, row: Row) -> bool:
        """Recognize the header further down, where files were joined."""
        cells = [fold(cell).lstrip(COMMENT_MARKS + " ") for cell in row.filled()]
        return cells == [fold(name) for name in self.names if name]


def usual_width(rows: Sequence[list[str]]) -> tuple[int, int]:
    """Find the commonest length and its count; ties go to rows below any title."""
    return Counter(map(len, reversed(rows))).most_common(1)[0]


def choose_sheet(
    sheets: list[Sheet], content: str, interpret: Callable[[Sheet], Result]
) -> Result:
    """Interpret the one sheet that holds the table; the others may hold notes."""
    results = {}
    failures = []
    for sheet in sheets:
        try:
            results[sheet.name] = interpret(sheet)
        except InputError as error:
            failures.append((len(sheet.head) * sheet.width, error))
    if not results:
        # The largest sheet is the likeliest to be the one that was meant.
        raise max(failures, key=lambda failure: failure[0])[1]
    if len(results) > 1:
        raise InputError(
            f"{len(results)} sheets could hold the {content}: {', '.join(results)}. "
            "Read the ones you mean with pd.read_excel(..., sheet_name=...), and pass "
            "one DataFrame."
        )
    return next(iter(results.values()))


def read_tables(
    sheet: Sheet,
    header: Header,
    is_data: Callable[[Row], bool],
    types: Types | None = None,
) -> Iterator[Table]:
    """Return the rows below the header, in pieces; `is_data` judges the marked ones."""
    for block in sheet.blocks(types):
        if isinstance(block, list):
            rows = [row for row in block if row.line > header.line]
            rows = [row for row in rows if not row.marked or is_data(row)]
            cells = [_fit(row, len(header.names), sheet) for row in rows]
            block = pd.DataFrame(cells, [row.line for row in rows], dtype=object)
        if len(block):
            table = _without_repeats(sheet.table(block, header), header)
            if len(table.frame):
                yield table


def comment_or_row(sheet: Sheet, row: Row) -> InputError:
    """Word the refusal of a marked row that could be either."""
    text = (sheet.delimiter or " ").join(row.cells).strip()
    return InputError(
        f"{text!r} on line {row.line} of {sheet.name} may be a comment or a row. Put a "
        f"space after {text[0]!r} in comments and quotes around such ids, or "
        f"{USE_PANDAS}."
    )


def _fit(row: Row, width: int, sheet: Sheet) -> list[str]:
    """Return a row as many cells as the header has, if only blank ones differ."""
    cells = row.cells
    if len(cells) == width:
        return cells
    # Between spaces, nothing shows which cell of a short row is the empty one.
    if sheet.delimiter == " " or "".join(cells[width:]).strip():
        raise InputError(
            f"There are {len(cells)} cells on line {row.line} of {sheet.name}, not "
            f"{width}: {some(cells)}. Fill in what is missing and quote cells that "
            f"hold {sheet.delimiter!r}, or {USE_PANDAS}."
        )
    return (cells + [""] * width)[:width]


def _without_repeats(table: Table, header: Header) -> Table:
    """Leave out copies of the header, where files were joined."""
    frame = table.frame
    if not header.is_written or any(dtype.kind in "ifM" for dtype in frame.dtypes):
        return table
    position = max(k for k, name in enumerate(header.names) if name or k == 0)
    keep = np.ones(len(frame), bool)
    for row in np.flatnonzero(frame.iloc[:, position] == header.names[position]):
        keep[row] = not header.repeats_in(row_of(table, int(row)))
    return table.keep(keep)


def row_of(table: Table, position: int) -> Row:
    """Take one row of a file's table."""
    cells = [str(cell) for cell in table.frame.iloc[position].tolist()]
    return Row(int(table.frame.index[position]), cells)


def without_row(table: Table, position: int) -> Table:
    """Leave out one row."""
    keep = np.ones(len(table.frame), bool)
    keep[position] = False
    return table.keep(keep)


def holds_units(row: Row, ids: Iterable[int]) -> bool:
    """Recognize a row of units below the header: it has no id, and no number."""
    has_id = not all(_UNIT.fullmatch(row.cell(position)) for position in ids)
    return not has_id and not any(cell[0].isdigit() for cell in row.filled())


def holds_totals(row: Row) -> bool:
    """Recognize a row of totals: a word for them, and then only numbers."""
    filled = row.filled()
    if not filled or not means_total(filled[0]):
        return False
    return all(marks_of(cell) or cell == UNCALCULATED for cell in filled[1:])
