"""Split a text file into rows of cells, however it was saved.

The standard library's `csv` decides what a file means. It is slow, so a block without
comments, blank lines or uneven rows goes to pandas, which reads such a block alike.
"""

from __future__ import annotations

import csv
import io
import re
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import NO_PAIRS, Ints
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.readers.files import MAX_LINE_BYTES, File, count_lines
from nx_dynhomophily.readers.sheets import (
    COMMENT_MARKS,
    SAMPLE_ROWS,
    Row,
    Sheet,
    Types,
    usual_width,
)
from nx_dynhomophily.readers.table import is_number, marks_of

# A comment's marks have a space after them. Text copied from a README has code fences.
_COMMENT = re.compile(r"\s*([#%]+(\s|$)|```\w*\s*$)")
_MARKED = re.compile(r"\s*[#%]")
_ANY_MARKED = re.compile(r"^[^\S\n]*[#%`]", re.MULTILINE)
_DATE_AND_CLOCK = re.compile(
    r"(?<!\S)(\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d[^\s\"]*(?: [AP]M)?)(?!\S)"
)
_ROW_NAME = re.compile(r'"\d+"')
_OPEN_QUOTE = "unexpected end of data"
_LIMIT_LOCK = threading.RLock()

# Before pandas 3.1, its default parser may get the last digit of a float wrong.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def read_text(file: File, least: int) -> Sheet:
    """Find the layout of a file whose rows should have at least `least` cells."""
    lines = _first_lines(file)
    sample = [line for line in lines if line.strip() and not _COMMENT.match(line)]
    unmarked = [line for line in sample if not _MARKED.match(line)]
    # Marked lines may be comments, so they count only if there is little else.
    delimiter = _find_delimiter(unmarked if len(unmarked) > 1 else sample, least)
    rows = _Parser(file.name, delimiter).rows("".join(lines))
    if not rows:
        raise InputError(f"{file.name} has no rows. Check that it is the right file.")
    head = [row for row in rows if not row.marked]
    above = lines[: head[0].line - 1] if head else lines
    comments = [
        Row(number, _split(line.lstrip(COMMENT_MARKS + " \t"), delimiter))
        for number, line in enumerate(above, start=1)
        if _MARKED.match(line)
    ]
    return Sheet(
        name=file.name,
        delimiter=delimiter,
        head=head,
        comments=comments,
        blocks=partial(_blocks, file, delimiter, len(lines)),
        row_names=len(sample) > 1 and all(map(_ROW_NAME.match, sample[1:])),
    )


def _first_lines(file: File) -> list[str]:
    """Read enough lines for a sample, however many comments come first."""
    lines = []
    count = 0
    with closing(file.text()) as blocks:
        for block in blocks:
            for line in io.StringIO(block):
                lines.append(line if line.strip() else "\n")
                count += bool(line.strip()) and not _COMMENT.match(line)
                if count == SAMPLE_ROWS:
                    return lines
    return lines


def _find_delimiter(sample: list[str], least: int) -> str:
    """Choose the mark that splits the most lines evenly; failing that, spaces."""
    if _mixes_tabs_and_spaces(sample):
        return " "

    even: dict[str, float] = {}
    for mark in "\t;,|":
        rows = [_split(line, mark) for line in sample]
        # Cells with line breaks cut rows short, unless the lines are read together.
        for reading in (rows, _split_together(sample, mark)):
            wide = [row for row in reading if len(row) >= least]
            if wide and 2 * len(wide) >= len(reading):
                even.setdefault(mark, usual_width(wide)[1] / len(reading))
    if even:
        return max(even, key=even.__getitem__)
    # A table with too few columns should be refused for that, under its own names.
    marks = [mark for mark in ";," if all(mark in line for line in sample)]
    spaced = any(len(line.split()) >= least for line in sample)
    return marks[0] if marks and not spaced else " "


def _mixes_tabs_and_spaces(sample: list[str]) -> bool:
    """Recognize rows that are even only if both tabs and spaces part their cells."""
    words = [line.split() for line in sample]
    by_tabs = [line.strip().split("\t") for line in sample]
    if len(set(map(len, words))) != 1 or all(len(cells) == 1 for cells in by_tabs):
        return False

    spaced = [cell for cells in by_tabs for cell in cells if " " in cell.strip()]
    if all(map(marks_of, spaced)):  # none, or numbers such as 1 234
        return False

    # Between tabs, names and dates may hold spaces too, but then the rows are even.
    are_numbers = all(is_number(word) for own in words[1:] for word in own)
    n_uneven = len(by_tabs) - usual_width(by_tabs)[1]
    return (are_numbers and len(words) > 1) or n_uneven > 2


def _tidy_spaces(line: str) -> str:
    """Leave single spaces between cells, keeping a date with its clock time."""
    line = " ".join(line.split())
    return _DATE_AND_CLOCK.sub(r'"\1"', line) if ":" in line else line


@contextmanager
def _long_cells() -> Iterator[None]:
    """Raise the limit that `csv` puts on a cell, which the whole process shares."""
    with _LIMIT_LOCK:
        usual = csv.field_size_limit(MAX_LINE_BYTES)
        try:
            yield
        finally:
            csv.field_size_limit(usual)


def _split_together(lines: list[str], delimiter: str) -> list[list[str]]:
    try:
        with _long_cells():
            return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [[]]


def _split(line: str, delimiter: str) -> list[str]:
    line = _tidy_spaces(line) if delimiter == " " else line
    return _split_together([line], delimiter)[0]


def _blocks(
    file: File, delimiter: str, head_lines: int, types: Types | None
) -> Iterator[list[Row] | pd.DataFrame]:
    parser = _Parser(file.name, delimiter)
    with closing(file.text()) as blocks:
        for block in blocks:
            if parser.line <= head_lines:
                # Titles and the header would keep the whole block from the fast parser.
                *head, block = block.split("\n", head_lines - parser.line + 1)
                yield parser.rows("\n".join([*head, ""]))
            frame = parser.frame(block, types) if types and block else None
            yield parser.rows(block) if frame is None else frame
    parser.finish()


@dataclass
class _Parser:
    """Reads the blocks of one file in turn."""

    name: str
    delimiter: str
    line: int = 1  # the first line that is not yet read
    unfinished: list[str] = field(default_factory=list)  # a row with an open quote
    text_columns: set[int] = field(default_factory=set)  # that pandas must not convert

    def rows(self, block: str) -> list[Row]:
        """Read any block. A row that it ends in the middle of waits for the next."""
        lines = self.unfinished + io.StringIO(block).readlines()
        rows: list[Row] = []
        done = 0  # how many lines belong to finished rows

        def feed() -> Iterator[str]:
            for index, line in enumerate(lines):
                # Inside a quoted cell, a line is text whatever it starts with.
                if index == done and self._is_comment(line):
                    yield "\n"
                else:
                    yield _tidy_spaces(line) if self.delimiter == " " else line

        reader = self._reader(feed())
        try:
            with _long_cells():
                for cells in reader:
                    if "".join(cells).strip():
                        marked = _MARKED.match(lines[done]) is not None
                        rows.append(Row(self.line + done, cells, marked))
                    done = reader.line_num
        except csv.Error as error:
            if str(error) != _OPEN_QUOTE:
                raise self._cannot_split(self.line + done, str(error)) from error
        self.line += done
        self.unfinished = lines[done:]
        return rows

    def finish(self) -> None:
        """Refuse a file that ends inside a quoted cell."""
        if self.unfinished:
            raise self._cannot_split(self.line, _OPEN_QUOTE)

    def frame(self, block: str, types: Types) -> pd.DataFrame | None:
        """Read a block in which every line is a full row; give None for any other."""
        if self.unfinished or (self.delimiter == " " and not block.isascii()):
            return None
        if any(mark in block for mark in "#%`") and _ANY_MARKED.search(block):
            return None
        data = block.encode()
        frame = self._read_csv(data)
        if frame is None or frame.shape != (count_lines(data), types.width):
            return None
        if self.delimiter == " " and (frame.iloc[:, -1] == "").any():
            return None
        if mistyped := self._mistyped(frame, types, data):
            self.text_columns.update(mistyped)
            return self.frame(block, types)
        for position in types.dates:
            frame[position] = _as_iso_dates(frame[position])
        frame.index = pd.RangeIndex(self.line, self.line + len(frame))
        self.line += len(frame)
        return frame

    def _read_csv(self, data: bytes) -> pd.DataFrame | None:
        # pandas is twice as quick if it need not skip spaces, nor be told of text.
        padding = _cells_starting(" ", data, self.delimiter)
        options: dict[str, Any] = {
            "sep": r"\s+" if self.delimiter == " " else self.delimiter,
            "dtype": dict.fromkeys(self.text_columns, object) or None,
            "header": None,
            "na_filter": False,
            "skipinitialspace": len(padding) > 0,
            "low_memory": False,
            **_EXACT_FLOATS,
        }
        try:
            frame: pd.DataFrame = pd.read_csv(io.BytesIO(data), **options)
        except (ValueError, OverflowError):
            return None
        return frame

    def _mistyped(self, frame: pd.DataFrame, types: Types, data: bytes) -> list[int]:
        """List the columns whose text pandas should not have converted."""
        found = [dtype.kind for dtype in frame.dtypes]
        # Where cells stand between semicolons, 1.200 may be 1200.
        numbers = "Oi" if self.delimiter == ";" else "Oif"
        ids = "Oi"
        has_numbers = any(found[k] == "i" for k in types.ids)
        if has_numbers and _has_padded_numbers(data, self.delimiter):
            ids = "O"
        allowed = dict.fromkeys(types.numbers, numbers) | dict.fromkeys(types.ids, ids)
        allowed |= dict.fromkeys(types.texts, "O")
        return [k for k, kinds in allowed.items() if found[k] not in kinds]

    def _reader(self, lines: Iterator[str]) -> Any:
        return csv.reader(
            lines, delimiter=self.delimiter, skipinitialspace=True, strict=True
        )

    def _is_comment(self, line: str) -> bool:
        if _COMMENT.match(line):
            return True
        if '"' in line and _MARKED.match(line):
            try:
                list(self._reader(iter([line])))
            except csv.Error as error:  # no row has stray quotation marks
                return str(error) != _OPEN_QUOTE
        return False

    def _cannot_split(self, line: int, reason: str) -> InputError:
        return InputError(
            f"Cannot split line {line} of {self.name}: {reason}. Check that its "
            "quotation marks are closed, and that each encloses a whole cell."
        )


def _cells_starting(character: str, data: bytes, delimiter: str) -> Ints:
    """Find where a character may be the first of a cell, in lines that are whole."""
    if character.encode() not in data:
        return NO_PAIRS
    codes = np.frombuffer(data, np.uint8)
    # Line ends, tabs, spaces and quotation marks all come before the comma.
    is_start = codes[:-1] <= ord(",")
    if delimiter > ",":
        is_start |= codes[:-1] == ord(delimiter)
    is_start &= codes[1:] == ord(character)
    places = np.flatnonzero(is_start) + 1
    return np.append(0, places) if codes[0] == ord(character) else places


def _has_padded_numbers(data: bytes, delimiter: str) -> bool:
    """Tell whether a cell might be like 007 or +7, which pandas would read as 7."""
    plus, minus, zeros = (_cells_starting(first, data, delimiter) for first in "+-0")
    codes = np.frombuffer(data, np.uint8)
    zeros = np.append(zeros, minus[codes[minus + 1] == ord("0")] + 1)
    zeros = zeros[codes[zeros + 1] - np.uint8(ord("0")) < 10]
    return bool(len(plus) or np.any(codes[zeros + 2] != ord(":")))  # 08:30 is no id


def _as_iso_dates(cells: pd.Series[Any]) -> pd.Series[Any]:
    """Convert text that Arrow holds, if all are ISO dates, in UTC or without a zone.

    That is ten times quicker than by way of Python's strings, and no more lenient.
    """
    if getattr(cells.dtype, "storage", None) != "pyarrow":
        return cells
    import pyarrow

    is_utc = cells.iloc[0].endswith("Z") and cells.str.endswith("Z").all()
    kind = pyarrow.timestamp("us", "UTC" if is_utc else None)
    try:
        dates: pd.Series[Any] = pyarrow.array(cells).cast(kind).to_pandas()
    except pyarrow.ArrowInvalid:
        return cells
    return dates
