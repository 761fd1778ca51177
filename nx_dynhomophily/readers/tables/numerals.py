"""Read numbers as people write them: 1234.5, 1,234.5, 1.234,5 or 1 234,5."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from nx_dynhomophily.arrays import Numbers
from nx_dynhomophily.errors import warn
from nx_dynhomophily.readers.tables.table import MISSING, TableColumn, shapes

#: The largest size of a time or weight, so that the difference of two fits in 64 bits.
LARGEST = 2.0**62
EITHER_MARK = frozenset(".,")

_PLAIN = r"[+-]?(\d+{0}?\d*|{0}\d+)([eE][+-]?\d+)?"
_GROUPED = r"[+-]?[1-9]\d?\d?([{1} '’]\d\d\d)+({0}\d*)?"
_NUMBER = {
    ".": re.compile(f"{_PLAIN}|{_GROUPED}".format(r"\.", ","), re.ASCII),
    ",": re.compile(f"{_PLAIN}|{_GROUPED}".format(",", "."), re.ASCII),
}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_BARE_NUMBER = re.compile(_PLAIN.format(r"\."), re.ASCII)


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
    plain = np.array(to_python(texts, "." if "." in allowed else ","), object)
    try:
        return plain.astype(np.int64)
    except (ValueError, OverflowError):
        return plain.astype(float)
