"""Find the table of events in a text file or a workbook."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from nx_dynhomophily.errors import InputError, some, warn
from nx_dynhomophily.readers.events.log import LocalLog, Log, Roles, find_columns
from nx_dynhomophily.readers.tables import sheets
from nx_dynhomophily.readers.tables.numerals import (
    EITHER_MARK,
    common_marks,
    is_number,
    marks_of,
)
from nx_dynhomophily.readers.tables.sheets import (
    COMMENT_MARKS,
    ROWS_ABOVE,
    Header,
    Row,
    Sheet,
    Types,
)
from nx_dynhomophily.readers.tables.table import MISSING, Table, fold
from nx_dynhomophily.readers.times.axis import Notation, wave_name
from nx_dynhomophily.readers.times.dates import is_date


def sheet_log(sheet: Sheet, roles: Roles, notation: Notation) -> Log:
    """Find the header and the columns of the events."""
    if any(isinstance(column, str) for column in roles.values()):
        header = _header_by_name(sheet, roles)
    else:
        header = _header_by_content(sheet, roles, notation)
    empty = sheet.table(pd.DataFrame(columns=range(len(header.names))), header)
    positions, names = find_columns(empty, roles)
    layout = _Layout(sheet, header, positions, notation)
    return LocalLog(sheet.name, layout.tables, positions, names, is_file=True)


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
    ends = [int(roles["source"]), int(roles["target"])]
    width = sheet.width
    header, line = None, 0
    for index, row in enumerate(sheet.head[:ROWS_ABOVE]):
        time = row.cell(int(roles["time"]))
        if len(row.cells) == width and _is_time(time, notation):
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
class _Layout:
    """Where the events stand in a sheet."""

    sheet: Sheet
    header: Header
    positions: dict[str, int]
    notation: Notation

    @property
    def ends(self) -> list[int]:
        """The positions of the source and the target."""
        return [self.positions["source"], self.positions["target"]]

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
