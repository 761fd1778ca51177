"""Tables whose columns can name their bad rows."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Ints, Numbers
from nx_dynhomophily.errors import InputError, suggest

#: How files spell a missing time or attribute. An id is missing only when blank.
MISSING = frozenset(
    {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null", r"\N"}
)
#: What stands for a workbook's formula whose result was never saved.
UNCALCULATED = "#UNCALCULATED!"
#: What a spreadsheet writes in place of a value that it could not compute.
ERROR_CELLS = frozenset(
    {"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}
    | {"#ERROR!", UNCALCULATED}
)
#: Up to this many node roles for each integer, a plain array is quicker than a hash
#: table.
_SPARSEST = 16


@dataclass(frozen=True)
class Table:
    """A frame whose index says where each row came from: its line, or its label."""

    frame: pd.DataFrame
    name: str
    is_file: bool = False  # the cells were text, so their types are for us to find
    delimiter: str | None = None  # of a text file

    def where(self, row: int) -> str:
        """Describe a row for a message."""
        unit = "row" if self.delimiter is None else "line"
        return f"{unit} {self.frame.index[row]} of {self.name}"

    def keep(self, rows: Bools) -> Table:
        """Keep the marked rows."""
        return self if rows.all() else replace(self, frame=self.frame[rows])

    def find(self, name: Hashable) -> int | None:
        """Find a column by name, exactly or else whatever its case and spacing."""
        names = list(self.frame.columns)
        found = [k for k, known in enumerate(names) if known == name]
        if not found:
            found = [k for k, known in enumerate(names) if fold(known) == fold(name)]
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

    def column(self, position: int, distinct: bool = True) -> TableColumn:
        """Take a column as its distinct values, stripped; blank text is missing.

        Without `distinct`, numbers and dates may repeat, which saves looking for them.
        """
        cells = self.frame.iloc[:, position]
        name = self.frame.columns[position]
        if not distinct and cells.dtype.kind in "iufM" and not cells.hasnans:
            return TableColumn(self, name, np.arange(len(cells)), pd.Index(cells))
        if cells.dtype == np.int64:
            codes, numbers = factorize(cells.to_numpy())
            return TableColumn(self, name, codes, pd.Index(numbers, copy=False))
        try:
            codes, values = pd.factorize(cells)
        except (TypeError, NotImplementedError) as error:
            raise InputError(
                f"Column {name!r} of {self.name} holds lists or other containers. "
                "Give each cell one number, date or text."
            ) from error
        if isinstance(values, pd.CategoricalIndex):
            values = values.astype(values.categories.dtype)
        if values.dtype.kind not in "OU" or isinstance(values, pd.PeriodIndex):
            return TableColumn(self, name, codes, values)
        written = values.to_numpy(object).tolist()
        stripped = [v.strip() or None if isinstance(v, str) else v for v in written]
        kept = np.fromiter(stripped, object, len(stripped))
        if stripped != written:
            merged, kept = pd.factorize(kept)
            codes = np.append(merged, -1)[codes]
        return TableColumn(self, name, codes, object_index(kept))

    def without_empty_rows(self) -> Table:
        """Leave out the rows in which every cell is missing or blank."""
        # Numbers and dates are the quickest to rule a row out.
        columns = sorted(self.frame.items(), key=lambda item: item[1].dtype.kind == "O")
        empty = np.ones(len(self.frame), dtype=bool)
        for _, column in columns:
            cells = column if empty.all() else column[empty]
            blank = cells.isna().to_numpy(copy=True)
            if cells.dtype.kind in "OU" and len(cells):
                blank |= [isinstance(v, str) and not v.strip() for v in cells.tolist()]
            if not blank.any():
                return self
            empty[empty] = blank
        return self.keep(~empty)


@dataclass(frozen=True)
class TableColumn:
    """Row r holds ``values[codes[r]]``, or nothing if its code is -1."""

    table: Table
    name: Hashable
    codes: Ints
    values: pd.Index[Any]

    def texts(self) -> list[str]:
        """Write each of the values as text."""
        return list(map(str, self.values.tolist()))

    def cite(self, value: int) -> str:
        """Quote one of the values with the first row that holds it."""
        row = int(np.argmax(self.codes == value))
        return f"{str(self.values[value])!r} on {self.table.where(row)}"

    def refuse(self, bad: list[bool] | Bools, complaint: str) -> None:
        """Refuse the first of the values that is marked as bad, if there is one."""
        if np.any(bad):
            raise InputError(f"{self.cite(int(np.argmax(bad)))} {complaint}")

    def require(self, role: str) -> TableColumn:
        """Refuse a column with gaps."""
        gaps = np.flatnonzero(self.codes < 0)
        if len(gaps):
            raise InputError(
                f"There is no {role} on {self.table.where(gaps[0])}. Fill it in, or "
                "remove the row, and any others like it."
            )
        return self

    def without(self, unwanted: Bools) -> TableColumn:
        """Take the marked values for missing."""
        renumbered = np.where(unwanted, -1, np.cumsum(~unwanted) - 1)
        codes = np.append(renumbered, -1)[self.codes]
        return replace(self, codes=codes, values=self.values[~unwanted])


def factorize(values: Numbers) -> tuple[Ints, Numbers]:
    """Return the distinct values, and the place of each value among those.

    Ids and windows are mostly close integers, which need no hashing.
    """
    if values.dtype.kind == "i" and len(values):
        low = int(values.min())
        span = int(values.max()) - low + 1
        if span <= _SPARSEST * len(values):
            offsets = values - low
            occurs = np.zeros(span, bool)
            occurs[offsets] = True
            distinct = np.flatnonzero(occurs)
            place = np.empty(span, np.int32)
            place[distinct] = np.arange(len(distinct))
            return place.take(offsets), distinct + low
    return pd.factorize(values)


def no_rows(name: str) -> InputError:
    """Word the refusal of an empty table."""
    return InputError(
        f"There are no rows of data in {name}. Check that it is the right table, and "
        "how it was filtered."
    )


def object_index(values: Any) -> pd.Index[Any]:
    """Index values as they are, so that tuples stay single labels."""
    index: pd.Index[Any] = pd.Index(values, dtype=np.dtype(object), tupleize_cols=False)
    return index


def fold(name: object) -> str:
    """Reduce a column name to what matters in comparing it."""
    return " ".join(str(name).split()).casefold()


def shapes(texts: list[str]) -> set[str]:
    """Return the forms that texts take, with 1 for every digit but 0.

    Millions of times have few forms, so a pattern is soon tried on all of them.
    """
    if not texts:
        return set()
    return set("\0".join(texts).translate(_ONES).split("\0"))


_ONES = str.maketrans("23456789", "11111111")
