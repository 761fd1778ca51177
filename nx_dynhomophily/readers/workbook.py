"""Read the sheets of an Excel workbook as text, so that they are read as files are.

python-calamine cannot take the place of openpyxl here. It gives a blank for an error
and for a formula without a result, and a blank end means that a spell is still on.
"""

from __future__ import annotations

import datetime
import io
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

from nx_dynhomophily.errors import InputError, need
from nx_dynhomophily.readers.files import File
from nx_dynhomophily.readers.sheets import COMMENT_MARKS, SAMPLE_ROWS, Row, Sheet
from nx_dynhomophily.readers.table import UNCALCULATED, marks_of

#: A sheet is read as a rectangle, which one stray cell far away can make huge. This is
#: Excel's million rows by 50 columns; more values would not fit in `files.MAX_BYTES`.
MAX_CELLS = 50_000_000

_HAS_FORMULAS_OR_MERGES = re.compile(rb"<(\w+:)?(f|mergeCell)[\s/>]")
_NEVER_CALCULATED = re.compile(rb"fullCalcOnLoad=.(1|true)")
_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"
# How a workbook stores a control character, such as the return in a line break.
_ESCAPE = re.compile(r"_x(000[9AD])_", re.IGNORECASE)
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
        settings = reader.archive.read(reader.parser.workbook_part_name)
        if _STRICT in settings:
            raise InputError(
                f"{file.name} is saved as a Strict Open XML Spreadsheet. Save it as an "
                "ordinary Excel Workbook, or as CSV."
            )

        members = {
            sheet.name: link.target for sheet, link in reader.parser.find_sheets()
        }
        for sheet in reader.wb.worksheets:
            if sheet.sheet_state != "visible":
                continue
            name = f"sheet {sheet.title!r} of {file.name}"
            sheet.reset_dimensions()  # some programs declare too few rows
            rows = _texts(sheet.iter_rows(values_only=True), name)

            xml = reader.archive.read(members[sheet.title])
            if _HAS_FORMULAS_OR_MERGES.search(xml):
                _fill_false_blanks(rows, xml, bool(_NEVER_CALCULATED.search(settings)))
            yield name, dict(sorted(rows.items()))


def _texts(values: Iterable[tuple[Any, ...]], name: str) -> dict[int, list[str]]:
    rows: dict[int, tuple[Any, ...]] = {}
    width = 1
    for number, row in enumerate(values, start=1):
        width = max(width, len(row))
        if max(number, len(rows) * width) > MAX_CELLS:
            raise InputError(
                f"The cells of {name} span more than the limit of {MAX_CELLS:,}. "
                "Delete the rows and columns beyond the table, or save it as CSV."
            )
        if row.count(None) < len(row):
            rows[number] = row

    typed = {x for row in rows.values() for x in row if isinstance(x, str) and "," in x}
    has_decimal_commas = any(marks_of(text.strip()) == {","} for text in typed)
    return {
        number: [_text(value, has_decimal_commas) for value in row]
        for number, row in rows.items()
    }


def _text(value: Any, has_decimal_commas: bool) -> str:
    """Write a cell's value as a CSV file would have it, but with every digit."""
    if value is None:
        return ""
    if isinstance(value, str):
        text = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), value)
        return unicodedata.normalize("NFC", text).replace("\ufeff", "")
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")

    # Beside a typed 2,5 the number 1.234 would pass for 1234. As 1234e-3 it cannot.
    if has_decimal_commas and isinstance(value, float) and value % 1 > 0:
        sign, digits, exponent = Decimal(str(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return str(value).removesuffix(".0")


def _fill_false_blanks(
    rows: dict[int, list[str]], xml: bytes, never_calculated: bool
) -> None:
    """Mark formulas without results, and repeat a merged cell's value down its rows.

    Reading row by row, openpyxl reports neither, and both would pass for blank cells.
    """

    def put(number: int, column: int, text: str) -> None:
        cells = rows.setdefault(number, [])
        cells.extend([""] * (column + 1 - len(cells)))
        cells[column] = text

    formulas, merged = _formulas_and_merges(xml)
    for column, results in formulas.items():
        # Where XlsxWriter was given no result it stores 0, and asks for a calculation.
        are_stand_ins = never_calculated and set(results.values()) <= {None, "0"}
        for number, result in results.items():
            if result is None or are_stand_ins:
                put(number, column, UNCALCULATED)

    last_row = max(rows, default=0)
    for column, top, bottom in merged:
        text = Row(top, rows.get(top, [])).cell(column)
        for number in range(top + 1, min(bottom, last_row) + 1):
            if number in rows:
                put(number, column, text)


def _formulas_and_merges(
    xml: bytes,
) -> tuple[dict[int, dict[int, str | None]], list[tuple[int, int, int]]]:
    """Find formulas' results by column and row, and each merge's column and rows."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries
    from openpyxl.xml.functions import iterparse

    formulas: dict[int, dict[int, str | None]] = defaultdict(dict)
    merged = []
    number = 0
    for _, element in iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}mergeCell"):
            left, top, _, bottom = range_boundaries(element.get("ref"))
            merged.append((left - 1, top, bottom))
        if not element.tag.endswith("}row"):
            continue

        # A row or a cell without an address follows the one before.
        number = int(element.get("r", number + 1))
        column = 0
        for cell in element:
            address = cell.get("r")
            column = coordinate_to_tuple(address)[1] if address else column + 1
            if cell.find("{*}f") is not None:
                result = cell.findtext("{*}v") or None
                is_text = cell.get("t") in ("str", "inlineStr")  # which may be empty
                formulas[column - 1][number] = (result or "") if is_text else result
        element.clear()
    return formulas, merged


def _sheet(name: str, texts: dict[int, list[str]]) -> Sheet:
    """Cut the empty margins off a sheet, and set its comments apart."""
    used = {k for cells in texts.values() for k, cell in enumerate(cells) if cell}
    left = min(used, default=0)
    right = max(used, default=0) + 1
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
