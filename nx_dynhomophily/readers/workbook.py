"""Read the sheets of an Excel workbook as text, so that they are read as files are."""

from __future__ import annotations

import datetime
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from nx_dynhomophily.errors import InputError, need
from nx_dynhomophily.readers.files import File
from nx_dynhomophily.readers.sheets import COMMENT_MARKS, SAMPLE_ROWS, Row, Sheet
from nx_dynhomophily.readers.table import UNCALCULATED

#: A sheet is read as a rectangle, which one stray cell far away can make huge. This is
#: Excel's million rows by 50 columns; more values would not fit in `files.MAX_BYTES`.
MAX_CELLS = 50_000_000

# Reading row by row, openpyxl reports neither merged cells nor formulas without a
# result, which programs other than spreadsheets write. Both would pass for blank cells.
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_NO_RESULT = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*>'
    rb"<f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>|</c>)"
)
_COMMENT = re.compile(r"[#%]+\s")


def read_workbook(file: File) -> list[Sheet]:
    """Read the visible sheets that are not empty."""
    need("openpyxl", "excel", f"The workbook {file.name}")
    file.check_size(file.unpacked_size(), "Save it as CSV, and pass lazy=True.")
    try:
        with warnings.catch_warnings():
            # It warns of styles and extensions that it cannot keep; we need neither.
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets = [_sheet(name, cells) for name, cells in _cells(file) if cells]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl and its XML parsers raise a dozen kinds
        raise InputError(
            f"Cannot read {file.path} as a workbook: {error}. Check that the file is "
            "whole, or save it again as .xlsx."
        ) from error
    if not sheets:
        raise InputError(f"{file.name} has no rows. Check that it is the right file.")
    return sheets


def _cells(file: File) -> Iterator[tuple[str, dict[int, list[str]]]]:
    """Return the name of each visible sheet, and the texts of its rows by number."""
    from openpyxl.reader.excel import ExcelReader

    with file.open() as stream:
        reader = ExcelReader(stream, read_only=True, data_only=True, keep_links=False)
        reader.read()
        members = {
            sheet.name: link.target for sheet, link in reader.parser.find_sheets()
        }
        for sheet in reader.wb.worksheets:
            if sheet.sheet_state != "visible":
                continue
            name = f"sheet {sheet.title!r} of {file.name}"
            sheet.reset_dimensions()  # some programs declare too few rows
            rows = _texts(sheet.iter_rows(values_only=True), name)
            _fill_false_blanks(rows, reader.archive.read(members[sheet.title]))
            yield name, rows


def _texts(values: Iterable[tuple[Any, ...]], name: str) -> dict[int, list[str]]:
    rows: dict[int, list[str]] = {}
    width = 1
    for number, row in enumerate(values, start=1):
        width = max(width, len(row))
        if max(number, len(rows) * width) > MAX_CELLS:
            raise InputError(
                f"The cells of {name} span more than the limit of {MAX_CELLS:,}. "
                "Delete the rows and columns beyond the table, or save it as CSV."
            )
        if row.count(None) < len(row):
            rows[number] = list(map(_text, row))
    return rows


def _text(value: Any) -> str:
    """Write a cell's value as a CSV file would have it, but with every digit."""
    if value is None:
        return ""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value).replace("\ufeff", "")
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value).removesuffix(".0")


def _fill_false_blanks(rows: dict[int, list[str]], xml: bytes) -> None:
    """Repeat a merged cell's value down its rows, and mark formulas without results."""
    from openpyxl.utils import column_index_from_string

    def put(number: int, column: int, text: str) -> None:
        cells = rows[number]
        cells.extend([""] * (column + 1 - len(cells)))
        cells[column] = text

    for letters, number in _NO_RESULT.findall(xml):
        if int(number) in rows:
            put(
                int(number),
                column_index_from_string(letters.decode()) - 1,
                UNCALCULATED,
            )
    last_row = max(rows, default=0)
    for letters, top, bottom in _MERGED.findall(xml):
        column = column_index_from_string(letters.decode()) - 1
        text = Row(int(top), rows.get(int(top), [])).cell(column)
        for number in range(int(top) + 1, min(int(bottom), last_row) + 1):
            if number in rows:
                put(number, column, text)


def _sheet(name: str, texts: dict[int, list[str]]) -> Sheet:
    """Cut the empty margins off a sheet, and set its comments apart."""
    used = {k for cells in texts.values() for k, cell in enumerate(cells) if cell}
    left, right = min(used, default=0), max(used, default=0) + 1
    rows: list[Row] = []
    comments = []
    for number, cells in texts.items():
        row = Row(number, (cells + [""] * right)[left:right])
        is_marked = _COMMENT.match(row.cells[0])
        if is_marked and not rows:
            first = row.cells[0].lstrip(COMMENT_MARKS)
            comments.append(Row(number, [first, *row.cells[1:]]))
        elif not is_marked or len(row.filled()) > 1:
            rows.append(row)
    # A sheet of spaces keeps one row, so that it has a width.
    rows = [row for row in rows if row.filled()] or [Row(1, [""])]
    return Sheet(name, None, rows[:SAMPLE_ROWS], comments, lambda types: [rows])
