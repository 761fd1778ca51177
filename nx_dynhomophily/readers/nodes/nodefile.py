"""Find the node table in a text file or a workbook.

Its columns have no names to look for, so the ids of the events show where it starts.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import pandas as pd

from nx_dynhomophily.errors import warn
from nx_dynhomophily.readers.nodes.ids import Known
from nx_dynhomophily.readers.tables import sheets
from nx_dynhomophily.readers.tables.numerals import is_number
from nx_dynhomophily.readers.tables.sheets import (
    COMMENT_MARKS,
    ROWS_ABOVE,
    Header,
    Row,
    Sheet,
)
from nx_dynhomophily.readers.tables.table import Table, fold, no_rows

ID_NAMES = ("node", "id")
#: Words that show a row to be the header.
_HEADER_WORDS = {*ID_NAMES, "name", "label", "vertex"}


def read_node_sheet(sheet: Sheet, known: Known) -> Table:
    """Read all rows below the header, if there is one."""
    header = _header(sheet, known)
    is_data = partial(_is_node, sheet=sheet, header=header, known=known)
    pieces = list(sheets.read_tables(sheet, header, is_data))
    if not pieces:
        raise no_rows(sheet.name)
    return replace(pieces[0], frame=pd.concat([piece.frame for piece in pieces]))


def _header(sheet: Sheet, known: Known) -> Header:
    """Find the header among the rows above the first known node, or in a comment."""
    words = _HEADER_WORDS | set(map(fold, known.sides or ()))
    width = sheet.width
    # Columns on the left may be empty.
    left = next((k for k in range(width) if any(r.cell(k) for r in sheet.head)), 0)
    above = []
    for row in sheet.head[:ROWS_ABOVE]:
        first = row.cell(left)
        if is_number(first) or (known.has(first) and fold(first) not in words):
            break
        above.append(row)

    fullest = _fullest(above, sheet, left)
    for row in fullest:
        if not words.isdisjoint(map(fold, row.cells)):
            return sheet.header(row, row.line)
    if fullest:
        row = _likeliest(fullest, sheet, known, left)
        is_odd = len(row.cells) != width
        if known.are_numbers or is_odd or not _holds_values(row, sheet, known):
            return sheet.header(row, row.line)
    for comment in reversed(sheet.comments):
        if len(comment.cells) == width and fold(comment.cell(0)) in words:
            return sheet.header(comment, comment.line)
    titles = [row for row in above if not fullest or row.line < fullest[0].line]
    return sheet.header(None, titles[-1].line if titles else 0)


def _fullest(rows: list[Row], sheet: Sheet, left: int) -> list[Row]:
    """Keep the rows that name the most columns, unlike titles and names of groups."""
    width = sheet.width
    # Between spaces a title has a cell for each word, so only its width gives it away.
    if sheet.delimiter == " " and not sheet.row_names:
        rows = [row for row in rows if len(row.cells) == width] or rows
    # The ids' own column often has no name, so it does not count.
    counts = [len(row.filled()) - bool(row.cell(left)) for row in rows]
    most = max(counts, default=0)
    if most == 0 and width > left + 1:
        return []
    return [row for row, count in zip(rows, counts, strict=True) if count == most]


def _likeliest(rows: list[Row], sheet: Sheet, known: Known, left: int) -> Row:
    """Choose among rows that could all be the header, or notes, units or isolates."""
    if known.are_numbers:  # then none is an isolate, and notes come first
        named = [row for row in rows[1:] if not sheets.holds_units(row, [left])]
        return named[-1] if named else rows[0]
    # An empty line stands between notes and the table.
    lines = {row.line for row in sheet.head}
    below_gap = [row for row in rows[1:] if row.line - 1 not in lines]
    if below_gap and not _holds_values(below_gap[0], sheet, known):
        return below_gap[0]
    return rows[0]


def _holds_values(row: Row, sheet: Sheet, known: Known) -> bool:
    """Tell a node's row from a header: it has an id, a number or a recurring value."""
    if any(is_number(cell) or known.has(cell) for cell in row.filled()):
        return True
    later = [other for other in sheet.head if other.line > row.line]
    return any(
        row.cell(position) and row.cell(position) == other.cell(position)
        for other in later
        if other.cells != row.cells  # the header again, where files were joined
        for position in range(len(row.cells))
    )


def _is_node(row: Row, sheet: Sheet, header: Header, known: Known) -> bool:
    """Tell a row that starts with a hashtag from a comment."""
    if known.has(row.cell(0)):
        return True
    width = len(header.names)
    is_bare = width > 1 and len(row.filled()) == 1
    if len(row.cells) != width or is_bare or header.repeats_in(row):
        return False
    if header.is_written:
        return True
    has_value = any(known.has(cell) or is_number(cell) for cell in row.filled())
    if has_value or any(text[0] in COMMENT_MARKS for text in known.ids):
        raise sheets.comment_or_row(sheet, row)
    return False


def without_trimmings(table: Table, ids: list[int], known: Known) -> Table:
    """Leave out a row of units at the top, and totals and footnotes at the bottom."""
    first = sheets.row_of(table, 0)
    is_known = any(known.has(first.cell(position)) for position in ids)
    if not is_known and sheets.holds_units(first, ids):
        table = sheets.without_row(table, 0)
    while len(table.frame) > 1:
        row = sheets.row_of(table, -1)
        if any(known.has(row.cell(position)) for position in ids):
            break
        if _is_footnote(row, known):
            warn(
                f"{row.filled()[0]!r} on {table.where(-1)} looks like a footnote, and "
                "was left out. If it is a node, move its row up."
            )
        elif not sheets.holds_totals(row):
            break
        table = sheets.without_row(table, -1)
    return table


def _is_footnote(row: Row, known: Known) -> bool:
    """Recognize "Source: ...", or a sentence. An isolate's id is like the others."""
    text, *others = row.filled()
    if others:
        return False
    most_words = max(len(name.split()) for name in known.ids)
    return text.partition(" ")[0].endswith(":") or len(text.split()) > most_words + 1
