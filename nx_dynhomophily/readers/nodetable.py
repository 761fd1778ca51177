"""Find the ids, the times and the attributes in a node table.

Its columns have no names to look for, so in a file the ids of the events show where it
starts.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Ints, union
from nx_dynhomophily.errors import InputError, some, warn
from nx_dynhomophily.network.labels import loose_text
from nx_dynhomophily.network.suspicious import warn_of_odd_ids
from nx_dynhomophily.readers import sheets
from nx_dynhomophily.readers.ids import Known, id_array, label_nodes
from nx_dynhomophily.readers.sheets import (
    COMMENT_MARKS,
    ROWS_ABOVE,
    Header,
    Row,
    Sheet,
)
from nx_dynhomophily.readers.table import (
    Table,
    TableColumn,
    fold,
    is_number,
    no_rows,
    object_index,
)

WHICH_IDS = (
    "Ids come from a column called 'node' or 'id', a named index, or else the first "
    "column."
)

ID_NAMES = ("node", "id")
#: Words that show a row to be the header.
_HEADER_WORDS = {*ID_NAMES, "name", "label", "vertex"}


@dataclass(frozen=True)
class NodeTable:
    """The columns of a node table; `time` is None if the attributes never change."""

    # One column, or one for each side with gaps in the other side's rows.
    ids: list[TableColumn]
    time: TableColumn | None
    attributes: list[TableColumn]


class Roster(NamedTuple):
    """The nodes, and the node of each source id, target id and row of each table."""

    labels: list[Hashable]
    of_source: Ints
    of_target: Ints
    of_rows: dict[str, Ints]
    first_side: int | None = None  # how many nodes it has, if there are two sides


def make_roster(known: Known, tables: dict[str, NodeTable], is_file: bool) -> Roster:
    """Label the nodes; those of two sides apart, as (name of the side, id)."""
    sides = known.sides
    ends_by_side = [known.ends] if sides is None else [known.ends[:1], known.ends[1:]]
    labels: list[Hashable] = []
    of_ends: list[Ints] = []
    of_rows: dict[str, Ints] = {
        name: np.zeros(len(table.ids[0].codes), np.int64)
        for name, table in tables.items()
    }

    first_side = None
    for side, ends in enumerate(ends_by_side):
        listed = [id_array(table.ids[side]) for table in tables.values()]
        own, positions = label_nodes(ends, listed, is_file)
        _warn_of_odd_ids(own, positions[: len(ends)], positions[len(ends) :])
        positions = [one + len(labels) for one in positions]

        of_ends += positions[: len(ends)]
        for name, of_ids in zip(tables, positions[len(ends) :], strict=True):
            codes = tables[name].ids[side].codes
            of_rows[name][codes >= 0] = of_ids[codes[codes >= 0]]

        if sides is not None:
            first_side = len(labels)
            own = [(sides[side], label) for label in own]
        labels += own
    return Roster(labels, of_ends[0], of_ends[1], of_rows, first_side)


def _warn_of_odd_ids(
    labels: list[Hashable], of_ends: list[Ints], of_tables: list[Ints]
) -> None:
    """Check the labels, given the positions among them of each column's ids."""
    listed = {labels[k] for k in union(of_tables).tolist()}

    # One side of a bipartite network has one column, in which ids are only ever named.
    sources = of_ends[0] if len(of_ends) == 2 else of_ends[0][:0]
    targets = of_ends[-1]
    warn_of_odd_ids(
        labels,
        listed,
        only_sources=(labels[k] for k in np.setdiff1d(sources, targets)),
        only_targets=(labels[k] for k in np.setdiff1d(targets, sources)),
    )


def read_nodes(
    source: pd.DataFrame | list[Sheet], known: Known, name: str = "the node table"
) -> NodeTable:
    """Read a node table, whose time column is named as the events' is, or ``time``."""
    if isinstance(source, list):
        read = partial(_from_sheet, known=known, has_rivals=len(source) > 1)
        return sheets.choose_sheet(source, name.removeprefix("the "), read)

    # An integer index without a name is only what filtering or sorting left.
    is_indexed = any(source.index.names) or source.index.dtype.kind not in "iu"
    frame = source.reset_index(allow_duplicates=True) if is_indexed else source
    table = Table(frame.set_axis(source.index), name).without_empty_rows()
    return _columns(table, known)


def _from_sheet(sheet: Sheet, known: Known, has_rivals: bool) -> NodeTable:
    event_names = set(map(fold, known.names.values()))
    headers = (set(map(fold, row.cells)) for row in sheet.head[:ROWS_ABOVE])
    if (
        has_rivals
        and "source" in known.names
        and any(event_names <= names for names in headers)
    ):
        raise InputError(
            f"{sheet.name} holds events, and no other sheet has their ids. {WHICH_IDS}"
        )
    return _columns(read_node_sheet(sheet, known), known)


def _columns(table: Table, known: Known) -> NodeTable:
    if not len(table.frame):
        raise no_rows(table.name)
    time = _find_named(table, known.names["time"])
    if time is None:
        time = table.find("time")
    by_side = [_find_named(table, name) for name in known.sides or ()]
    used = [position for position in by_side if position is not None]
    is_by_side = any(_holds_ids(table, position, known) for position in used)
    if not is_by_side:
        used = [_id_position(table, time, known)]
    if table.is_file:
        table = without_trimmings(table, used, known)

    if is_by_side:
        ids = _side_columns(table, by_side)
    else:
        ids = [table.column(used[0]).require("node id")]
        if known.sides:
            marker, sides = _sides(table, ids[0], known, known.sides)
            ids = _split_by_side(ids[0], sides)
            used += marker
    rest = [k for k in range(table.frame.shape[1]) if k not in (*used, time)]
    return NodeTable(
        ids=ids,
        time=None if time is None else table.column(time).require("time"),
        attributes=[table.column(k) for k in rest if _is_attribute(table, k)],
    )


def _find_named(table: Table, name: Hashable) -> int | None:
    """Find a column by the name of one of the events', unless that is just a number."""
    if not isinstance(name, str) or name.startswith("column_"):
        return None
    return table.find(name)


def _holds_ids(table: Table, position: int, known: Known) -> bool:
    return any(map(known.has, table.column(position).values.tolist()))


def _id_position(table: Table, time: int | None, known: Known) -> int:
    """Take the first likely column that holds a node of the events."""
    names = [fold(name) for name in table.frame.columns]
    others = [k for k in range(len(names)) if k != time]
    likely = [k for k in others if names[k] in ID_NAMES]
    likely += [k for k in others if not _is_row_number(table, k)][:1]
    for position in likely:
        if _holds_ids(table, position, known):
            return position
    # Elsewhere a number may match by chance, but a name does not.
    for position in others:
        if any(
            known.has(x) and not is_number(x) for x in table.column(position).texts()
        ):
            return position
    found = table.column(likely[0]).values.tolist() if likely else []
    examples = sorted(map(str, known.ends[0].tolist()))
    raise InputError(
        f"No id in {table.name} ({some(found, 3)}) is in {known.name} "
        f"({some(examples, 3)}). {WHICH_IDS} Write them alike in both tables."
    )


def _is_row_number(table: Table, position: int) -> bool:
    """Recognize the row numbers that pandas and R write under an empty name."""
    unnamed = fold(table.frame.columns[position]) in ("", "unnamed: 0")
    return unnamed and all(map(str.isdigit, table.column(position).texts()))


def _is_attribute(table: Table, position: int) -> bool:
    """Pass over row numbers and empty margins; refuse a name that is blank or taken."""
    name = table.frame.columns[position]
    is_empty = not len(table.column(position).values)
    if _is_row_number(table, position) and (position == 0 or is_empty):
        return False
    if not fold(name):
        raise InputError(
            f"Column {position} of {table.name}, counted from 0, has values but no "
            "name. Name every column, in a single header row."
        )
    return table.find(name) is not None


def _side_columns(table: Table, positions: list[int | None]) -> list[TableColumn]:
    """Take the ids from the columns that are named after the sides."""
    nothing = TableColumn(table, None, np.full(len(table.frame), -1), object_index([]))
    columns = [nothing if k is None else table.column(k) for k in positions]
    filled = np.sum([column.codes >= 0 for column in columns], axis=0)
    if np.any(filled != 1):
        names = [column.name for column in columns if column is not nothing]
        raise InputError(
            f"There must be exactly one id under {some(names)} on "
            f"{table.where(int(np.argmax(filled != 1)))}. Give each node its own row."
        )
    return columns


def _sides(
    table: Table, ids: TableColumn, known: Known, names: tuple[Hashable, Hashable]
) -> tuple[list[int], Ints]:
    """Find the side of each row; also give the position of a column that says so."""
    side_of = {fold(name): side for side, name in enumerate(names)}
    values = ids.values.tolist()
    if all(_is_label(value) and fold(value[0]) in side_of for value in values):
        return [], np.array([side_of[fold(value[0])] for value in values])[ids.codes]
    for position, name in enumerate(table.frame.columns):
        column = table.column(position)
        codes = side_of | {"0": 0, "1": 1} if fold(name) == "bipartite" else side_of
        texts = list(map(loose_text, column.values.tolist()))
        if texts and all(text in codes for text in texts):
            sides = np.array([codes[text] for text in texts])
            return [position], sides[column.require("side").codes]
    among = np.array([[loose_text(v) in end for end in known.by_end] for v in values])
    if among.any(axis=0).sum() == 1:  # a table of one side, with its isolates
        return [], np.full(len(ids.codes), among.any(axis=0).argmax())
    ids.refuse(
        among.sum(axis=1) != 1,
        f"could be on either side. Call the column of ids {names[0]!r} or "
        f"{names[1]!r}, or add a column that holds one of those names for each row.",
    )
    return [], among.argmax(axis=1)[ids.codes]


def _is_label(value: object) -> bool:
    return isinstance(value, tuple) and len(value) == 2


def _split_by_side(ids: TableColumn, sides: Ints) -> list[TableColumn]:
    values = [v[1] if _is_label(v) else v for v in ids.values.tolist()]
    columns = []
    for side in (0, 1):
        codes = np.full(len(sides), -1)
        codes[sides == side], used = pd.factorize(ids.codes[sides == side])
        own = object_index([values[k] for k in used])
        columns.append(replace(ids, codes=codes, values=own))
    return columns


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
