"""Tables from DataFrames or files, with columns that can name their bad rows."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nx_dynhomophily.errors import InputError, some, suggest
from nx_dynhomophily.readers.textfile import USE_PANDAS, Rows, read_rows

TableLike: TypeAlias = "pd.DataFrame | str | os.PathLike[str]"

#: How files spell a missing time or attribute. An id is missing only when blank.
MISSING = frozenset(
    {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null"}
)
#: How many rows may stand above the data.
HEAD = 30

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.ASCII)


@dataclass(frozen=True)
class Table:
    """A frame whose index says where each row came from: its line, or its label."""

    frame: pd.DataFrame
    name: str
    is_file: bool

    def where(self, row: int) -> str:
        """Describe a row for a message."""
        unit = "line" if self.is_file else "row"
        return f"{unit} {self.frame.index[row]} of {self.name}"

    def find(self, name: object) -> int | None:
        """Find a column by name, exactly or else whatever its case and spacing."""
        names = list(self.frame.columns)
        found = [k for k, known in enumerate(names) if known == name]
        found = found or [
            k for k, known in enumerate(names) if fold(known) == fold(name)
        ]
        if len(found) > 1:
            raise InputError(
                f"{len(found)} columns of {self.name} are called {name!r}. Rename all "
                "but one."
            )
        return found[0] if found else None

    def position(self, role: str, column: str | int) -> int:
        """Find the column that the argument `role` gives by name or position."""
        names: list[object] = list(self.frame.columns)
        if isinstance(column, str):
            found = self.find(column)
            if found is None:
                raise InputError(
                    f"There is no column {column!r} in {self.name}. "
                    f"{suggest(column, names)} Set {role}= to a name, or to a position "
                    "counted from 0."
                )
            return found
        if not -len(names) <= column < len(names):
            raise InputError(
                f"{role}={column} is past the {len(names)} columns of {self.name}. "
                "Count positions from 0."
            )
        if not self.is_file and column in names and names.index(column) != column:
            raise InputError(
                f"{role}={column} is the name of one column of {self.name} and the "
                "position of another. Give the columns text names."
            )
        return int(column) % len(names)

    def column(self, position: int) -> Column:
        """Take a column as its distinct values, stripped; blank text is missing."""
        name = self.frame.columns[position]
        try:
            codes, values = pd.factorize(self.frame.iloc[:, position])
        except (TypeError, NotImplementedError) as error:
            raise InputError(
                f"Column {name!r} of {self.name} holds lists or other containers. "
                "Give each cell one number, date or text."
            ) from error
        if isinstance(values, pd.CategoricalIndex):
            values = values.astype(values.categories.dtype)
        if values.dtype.kind in "OU" and not isinstance(values, pd.PeriodIndex):
            cleaned = [
                v.strip() or None if isinstance(v, str) else v for v in values.tolist()
            ]
            merged, kept = pd.factorize(np.fromiter(cleaned, object, len(cleaned)))
            codes = np.append(merged, -1)[codes]
            values = pd.Index(kept, dtype=object, tupleize_cols=False)
        return Column(self, name, codes, values)


@dataclass(frozen=True)
class Column:
    """Row r holds ``values[codes[r]]``, or nothing if its code is -1."""

    table: Table
    name: object
    codes: NDArray[np.intp]
    values: pd.Index[Any]

    def cite(self, value: int) -> str:
        """Quote one of the values with the first row that holds it."""
        row = int(np.argmax(self.codes == value))
        return f"{str(self.values[value])!r} on {self.table.where(row)}"

    def require(self, role: str) -> Column:
        """Refuse a column with gaps."""
        gaps = np.flatnonzero(self.codes < 0)
        if len(gaps):
            more = f" and {len(gaps) - 1:,} more" if len(gaps) > 1 else ""
            raise InputError(
                f"There is no {role} on {self.table.where(gaps[0])}{more}. "
                "Fill it in, or remove the row."
            )
        return self


def fold(name: object) -> str:
    """Reduce a column name to what matters in comparing it."""
    return " ".join(str(name).split()).casefold()


def is_number(text: str) -> bool:
    """Tell whether a text is a number with digits and at most a decimal point."""
    return _NUMBER.fullmatch(text) is not None


def with_decimal_points(texts: list[str]) -> list[str]:
    """Turn decimal commas into points, unless all of them could mark thousands."""
    commas = [text for text in texts if "," in text]
    decimal = all(map(_DECIMAL_COMMA.fullmatch, commas))
    if (
        not decimal
        or all(map(_THOUSANDS.fullmatch, commas))
        or any("." in t for t in texts)
    ):
        return texts
    return [text.replace(",", ".") for text in texts]


def as_path(data: object, argument: str) -> Path:
    """Refuse what is neither a DataFrame nor a path."""
    if not isinstance(data, str | os.PathLike):
        raise InputError(
            f"{argument} must be a DataFrame or the path of a file, not "
            f"{type(data).__name__}. Wrap rows in pd.DataFrame(rows, columns=...)."
        )
    return Path(os.path.expanduser(data))  # noqa: PTH111 (Path's raises on an unknown user)


def table_from_frame(frame: pd.DataFrame, name: str) -> Table:
    """Wrap a DataFrame, less its wholly empty rows."""
    empty = np.ones(len(frame), dtype=bool)
    whole = Table(frame, name, is_file=False)
    for position in range(frame.shape[1]):
        if empty.any():
            empty &= whole.column(position).codes < 0
    if empty.all():
        raise InputError(
            f"There are no rows in {name}. Check how it was read or filtered."
        )
    return Table(frame[~empty], name, is_file=False)


def table_from_rows(rows: Rows, header: list[str] | None, start: int) -> Table:
    """Make a table of the rows from `start` on, numbering unnamed columns."""
    cells, lines = rows.cells[start:], rows.lines[start:]
    if not cells:
        raise InputError(
            f"{rows.name} has no rows of data. Check that it is the right file."
        )
    names = header or [f"column_{k}" for k in range(rows.width)]
    width = len(names)
    for index, row in enumerate(cells):
        if len(row) == width:
            continue
        # Between spaces, nothing shows which cell of a short row is the empty one.
        if rows.delimiter == " " or "".join(row[width:]).strip():
            raise InputError(
                f"There are {len(row)} cells on line {lines[index]} of {rows.name}, "
                f"not {width}: {some(row)}. Fill in what is missing and quote cells "
                f"that hold {rows.delimiter!r}, or {USE_PANDAS}."
            )
        cells[index] = (row + [""] * width)[:width]
    _check_comments(rows, names, cells[0])
    columns = [name.strip() for name in names]
    return Table(
        pd.DataFrame(cells, lines, columns, dtype=object), rows.name, is_file=True
    )


def commented_header(rows: Rows) -> list[str]:
    """Split the comment above the first row, where SNAP and NumPy put the header."""
    above = [text for line, text in rows.comments.items() if line < rows.lines[0]]
    return rows.split(above[-1].lstrip("#% \t")) if above else []


def _check_comments(rows: Rows, names: list[str], first: list[str]) -> None:
    """Refuse a comment shaped like the data: its first id may be a hashtag."""
    numeric = [k for k, cell in enumerate(first) if k and cell.strip()[:1].isdigit()]
    for line, text in rows.comments.items():
        cells = rows.split(text)
        if len(cells) != len(names) or not text[1:2].strip("#% \t"):
            continue
        stripped = [cell.strip("#% ") for cell in cells]
        is_header = stripped == [name.strip() for name in names]
        if not is_header and all(cells[k].strip()[:1].isdigit() for k in numeric):
            raise InputError(
                f"{text!r} on line {line} of {rows.name} may be a comment or a row. "
                f"Put a space after {text[0]!r} in comments and quotes around such "
                f"ids, or {USE_PANDAS}."
            )


def read_events(edges: TableLike, columns: dict[str, str | int]) -> list[Column]:
    """Read the source, target and time columns, each by name or position."""
    for role, column in columns.items():
        if isinstance(column, bool) or not isinstance(column, str | numbers.Integral):
            raise InputError(
                f"{role} must be a column's name or position, not {column!r}."
            )
    if isinstance(edges, pd.DataFrame):
        table = table_from_frame(_with_index_columns(edges, columns), "the edge table")
    else:
        rows = read_rows(as_path(edges, "edges"), least=3)
        table = table_from_rows(rows, *_event_header(rows, list(columns.values())))
    positions = {role: table.position(role, column) for role, column in columns.items()}
    if len(set(positions.values())) < len(positions):
        raise InputError(
            f"{columns} names one column twice. Give three different columns."
        )
    return [
        table.column(position).require(role) for role, position in positions.items()
    ]


def _with_index_columns(
    frame: pd.DataFrame, columns: dict[str, str | int]
) -> pd.DataFrame:
    """Append the index levels that are asked for by name."""
    wanted = set(map(fold, columns.values())) - set(map(fold, frame.columns))
    levels = [
        name
        for name in frame.index.names
        if isinstance(name, str) and fold(name) in wanted
    ]
    return frame.assign(**{name: frame.index.get_level_values(name) for name in levels})


def _event_header(
    rows: Rows, columns: Sequence[str | int]
) -> tuple[list[str] | None, int]:
    """Find the header, if there is one, and the first row of data."""
    names = {fold(column) for column in columns if isinstance(column, str)}
    if not names:
        return _header_by_content(rows, [int(column) for column in columns])
    candidates = [(row, index + 1) for index, row in enumerate(rows.cells[:HEAD])]
    candidates.append((commented_header(rows), 0))
    # A title may use the same words, so prefer a row as wide as the data.
    width = rows.width
    candidates.sort(key=lambda candidate: len(candidate[0]) != width)
    header, start = max(
        candidates, key=lambda c: len(names.intersection(map(fold, c[0])))
    )
    if names.isdisjoint(map(fold, header)):
        raise InputError(
            f"{rows.name} has no columns {some(sorted(names))}; it starts with "
            f"{some(header, 10)}. Set source=, target= and time= to its column names "
            "or, if it has no header, to positions counted from 0."
        )
    return header, start


def _header_by_content(
    rows: Rows, positions: list[int]
) -> tuple[list[str] | None, int]:
    """Pass over titles and a header: first rows with neither a time nor an id."""
    header, width = None, rows.width
    for index, row in enumerate(rows.cells[:HEAD]):
        source, target, time = (_cell(row, position) for position in positions)
        if len(row) == width and time[:1].isdigit():
            return header, index
        filled = sum(bool(cell.strip()) for cell in row)
        is_title = filled == 1 or (rows.delimiter == " " and len(row) != width)
        is_header = time not in MISSING and not re.search(r"\d\d|^[+-.]*\d", time)
        if not (is_title or is_header) or _are_ids(
            {source, target}, rows, index, positions
        ):
            return header, index
        header = header if is_title else row
    return header, min(HEAD, len(rows.cells))


def _are_ids(cells: set[str], rows: Rows, index: int, positions: list[int]) -> bool:
    """Tell whether either cell is a number, or a source or target further down."""
    cells = cells - {""}
    later = (_cell(row, k) for row in rows.cells[index + 1 :] for k in positions[:2])
    return any(map(is_number, cells)) or not cells.isdisjoint(later)


def _cell(row: list[str], position: int) -> str:
    return row[position].strip() if -len(row) <= position < len(row) else ""
