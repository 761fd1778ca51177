"""Tables whose columns can name their bad rows, and the numbers in their cells.

Numbers are read as people write them: 1234.5, 1,234.5, 1.234,5 or 1 234,5.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Ints, Numbers
from nx_dynhomophily.errors import InputError, suggest, warn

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
NOT_COMPUTED = (
    "is a spreadsheet's error, or a formula that was never calculated. Correct it, and "
    "save the file from a spreadsheet."
)
#: Up to this many node roles for each integer, a plain array is quicker than a hash
#: table.
_SPARSEST = 16

_ONES = str.maketrans("23456789", "11111111")

#: The largest size of a time or weight, so that the difference of two fits in 64 bits.
LARGEST = 2.0**62
#: Up to 18 digits, which always fit in 64 bits.
PLAIN_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}", re.ASCII)
EITHER_MARK = frozenset(".,")

_PLAIN = r"[+-]?(\d+{0}?\d*|{0}\d+)([eE][+-]?\d+)?"
_GROUPED = r"[+-]?[1-9]\d?\d?([{1} '’]\d\d\d)+({0}\d*)?"
_NUMBER = {
    ".": re.compile(f"{_PLAIN}|{_GROUPED}".format(r"\.", ","), re.ASCII),
    ",": re.compile(f"{_PLAIN}|{_GROUPED}".format(",", "."), re.ASCII),
}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_BARE_NUMBER = re.compile(_PLAIN.format(r"\."), re.ASCII)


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

        categories: tuple[Hashable, ...] = ()
        if isinstance(values, pd.CategoricalIndex):
            if values.ordered:
                categories = tuple(values.categories.tolist())
            values = values.astype(values.categories.dtype)
        if values.dtype.kind not in "OU" or isinstance(values, pd.PeriodIndex):
            return TableColumn(self, name, codes, values)
        written = values.to_numpy(object).tolist()
        stripped = [v.strip() or None if isinstance(v, str) else v for v in written]
        kept = np.fromiter(stripped, object, len(stripped))
        if stripped != written:
            merged, kept = pd.factorize(kept)
            codes = np.append(merged, -1)[codes]
        return TableColumn(self, name, codes, object_index(kept), categories)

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
    categories: tuple[Hashable, ...] = ()  # in their order, if the text has one

    def texts(self) -> list[str]:
        """Write each of the values as text."""
        return list(map(str, self.values.tolist()))

    def cite(self, value: int) -> str:
        """Quote one of the values with the first row that holds it."""
        row = int(np.argmax(self.codes == value))
        return f"{str(self.values[value])!r} on {self.table.where(row)}"

    def refuse(self, bad: list[bool] | Bools, complaint: str) -> None:
        """Refuse the first of the values that is marked as bad, if there is one."""
        if not np.any(bad):
            return
        first = int(np.argmax(bad))
        if str(self.values[first]) in ERROR_CELLS:  # whatever else is wrong with it
            complaint = NOT_COMPUTED
        raise InputError(f"{self.cite(first)} {complaint}")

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


def is_number(text: str) -> bool:
    """Tell whether a text is a number with digits and at most a decimal point."""
    return _BARE_NUMBER.fullmatch(text) is not None


def ascii_digits(text: str) -> str:
    """Replace full-width digits, no-break spaces and the typeset minus."""
    if text.isascii():
        return text
    # Only the wide and no-break forms: a superscript 2 is no digit.
    return "".join(
        unicodedata.normalize("NFKC", character)
        if unicodedata.decomposition(character).startswith(("<wide>", "<noBreak>"))
        else character
        for character in text.replace("−", "-").replace("\u2009", " ")
    )


def marks_of(text: str) -> frozenset[str]:
    """Find the decimal marks under which a text is a number; none if it is not one."""
    text = ascii_digits(text)
    return frozenset(mark for mark in ".," if _NUMBER[mark].fullmatch(text))


def common_marks(texts: Iterable[str]) -> frozenset[str]:
    """Return the decimal marks that suit all the numbers among some texts."""
    found = filter(None, map(marks_of, shapes(list(texts))))
    return EITHER_MARK.intersection(*found)


def to_python(texts: list[str], mark: str) -> list[str]:
    """Rewrite numbers with a given decimal mark so that `float` reads them."""
    return ascii_digits("\0".join(texts)).translate(_TO_PYTHON[mark]).split("\0")


def warn_if_thousands(
    column: TableColumn, texts: list[str], is_time: bool = False
) -> None:
    """Warn of numbers like 1.200, where nothing shows what their point marks."""
    delimiter = column.table.delimiter
    pointed = [text for text in texts if "." in text]
    if delimiter is None or not pointed:
        return
    if len(pointed) < len(texts):
        # A program that writes 950 without decimals does not pad 1.2 with zeros.
        is_doubtful = delimiter == ";" or any(text[-1] == "0" for text in pointed)
    else:  # measurements often have three decimals, and times seldom
        is_doubtful = is_time and delimiter != ","
    if is_doubtful:
        warn(
            f"Column {column.name!r} of {column.table.name} has numbers like 1.200, "
            "which were read with a decimal point. If the point marks thousands, save "
            "the file without it."
        )


def read_numbers(column: TableColumn, role: str, marks: frozenset[str]) -> Numbers:
    """Read a column's values: exactly if all are whole numbers, else as floats.

    `marks` holds the decimal marks that the rest of the table allows.
    """
    kind = column.values.dtype.kind
    if kind in "iu" or (kind == "b" and role == "weight"):
        values = np.asarray(column.values.to_numpy())
    elif kind == "f":
        values = _from_floats(column)
    else:
        values = _from_texts(column, role, marks)
    sizes = np.abs(values.astype(float))
    column.refuse(~(sizes < LARGEST), f"is too large for a {role}. Use a coarser unit.")
    is_whole = values.dtype.kind != "f" or np.all(values == np.floor(values))
    return values.astype(np.int64 if is_whole else float, copy=False)


def _from_floats(column: TableColumn) -> Numbers:
    values = np.asarray(column.values.to_numpy())
    if values.dtype.itemsize < 8 and np.any(values != np.floor(values)):
        # Widening 0.7 gives 0.69999999; its shortest digits are what was meant.
        return values.astype(str).astype(float)
    return values.astype(float, copy=False)


def _from_texts(column: TableColumn, role: str, marks: frozenset[str]) -> Numbers:
    texts = column.texts()
    forms = shapes(texts)
    if not all(map(marks_of, forms)):
        column.refuse(
            [text in MISSING for text in texts],
            f"is no {role}. Fill it in or remove the row.",
        )
        column.refuse(
            [not marks_of(text) for text in texts],
            f"is not a plain number, as a {role} in this column must be. Write it "
            "like 1234.5.",
        )

    # All numbers of a column must agree on whether . or , marks the decimals.
    allowed = marks & common_marks(forms)
    if not allowed:
        usual = "." if "." in marks else ","
        column.refuse(
            [usual not in marks_of(text) for text in texts],
            "has another decimal mark than other numbers. Write all like 1234.5.",
        )
    if allowed == EITHER_MARK:
        column.refuse(
            ["," in ascii_digits(text) for text in texts],
            "has a comma that may mark decimals or thousands. Write it like 1234.5.",
        )
        warn_if_thousands(column, texts, is_time=role == "time")

    # Whole numbers stay exact, which a float of a long id or time would not.
    plain = np.array(to_python(texts, "." if "." in allowed else ","), object)
    try:
        return plain.astype(np.int64)
    except (ValueError, OverflowError):
        return plain.astype(float)
