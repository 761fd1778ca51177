"""Node labels, and the attributes that a node table gives them over time."""

from __future__ import annotations

import datetime
import decimal
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.errors import InputError, some
from nx_dynhomophily.readers import tables
from nx_dynhomophily.readers.tables import Column, Table, TableLike, fold, is_number
from nx_dynhomophily.readers.textfile import Rows, read_rows
from nx_dynhomophily.readers.windows import Integers

_ID_NAMES = ("node", "id")
_WHOLE = re.compile(r"(0|-?[1-9]\d{0,99})(\.0)?", re.ASCII)
_WHICH_IDS = (
    "Ids come from a column called 'node' or 'id', a named index, or else the first "
    "column."
)


@dataclass(frozen=True)
class NodeTable:
    """The columns of a node table; `time` is None if the attributes never change."""

    ids: Column
    time: Column | None
    attributes: list[Column]


def read_nodes(
    nodes: TableLike, ends: Sequence[Column], time_name: object
) -> NodeTable:
    """Read a node table, whose time column is named as the events' is, or ``time``."""
    known = {_key(value) for column in ends for value in column.values.tolist()}
    if isinstance(nodes, pd.DataFrame):
        # An integer index without a name is only what filtering or sorting left.
        indexed = any(nodes.index.names) or nodes.index.dtype.kind not in "iu"
        frame = nodes.reset_index(allow_duplicates=True) if indexed else nodes
        table = tables.table_from_frame(frame.set_axis(nodes.index), "the node table")
    else:
        rows = read_rows(tables.as_path(nodes, "nodes"), least=2)
        table = tables.table_from_rows(rows, *_node_header(rows, known))
    # Numbered columns have no name to share.
    shared = table.find(time_name) if isinstance(time_name, str) else None
    time = (
        table.find("time")
        if shared is None or str(time_name).startswith("column_")
        else shared
    )
    ids = _id_position(table, time, known)
    rest = [k for k in range(table.frame.shape[1]) if k not in (ids, time)]
    return NodeTable(
        table.column(ids).require("node id"),
        None if time is None else table.column(time).require("time"),
        [table.column(k) for k in rest if _is_attribute(table, k)],
    )


def _is_attribute(table: Table, position: int) -> bool:
    """Pass over row numbers and empty margins; refuse a name that is blank or taken."""
    name = table.frame.columns[position]
    if _is_row_number(table, position) and (
        position == 0 or not len(table.column(position).values)
    ):
        return False
    if not fold(name):
        raise InputError(
            f"Column {position} of {table.name}, counted from 0, has values but no "
            "name. Name every column, in a single header row."
        )
    return table.find(name) is not None


def _id_position(table: Table, time: int | None, known: set[Hashable]) -> int:
    """Take the first likely column that holds a node of the edge table."""
    names = [fold(name) for name in table.frame.columns]
    others = [k for k in range(len(names)) if k != time]
    likely = [k for k in others if names[k] in _ID_NAMES]
    likely += [k for k in others if not _is_row_number(table, k)][:1]
    for position in likely:
        if not known.isdisjoint(map(_key, table.column(position).values.tolist())):
            return position
    # Elsewhere a number may match by chance, but a name does not.
    named = {key for key in known if not is_number(str(key))}
    for position in others:
        if not named.isdisjoint(table.column(position).values.tolist()):
            return position
    found = table.column(likely[0]).values.tolist() if likely else []
    raise InputError(
        f"No id in {table.name} ({some(found, 3)}) is in the edge table "
        f"({some(sorted(map(str, known)), 3)}). {_WHICH_IDS} Write them alike in both "
        "tables."
    )


def _is_row_number(table: Table, position: int) -> bool:
    """Recognize the row numbers that pandas and R write under an empty name."""
    unnamed = fold(table.frame.columns[position]) in ("", "unnamed: 0")
    return unnamed and all(
        str(value).isdigit() for value in table.column(position).values
    )


def _node_header(rows: Rows, known: set[Hashable]) -> tuple[list[str] | None, int]:
    """Find the header, if there is one, and the first row of data."""
    width = rows.width
    numbered = all(is_number(str(key)) for key in known)
    above = []
    for index, row in enumerate(rows.cells[: tables.HEAD]):
        cells = [cell.strip() for cell in row]
        is_title = width > 1 and sum(map(bool, cells)) == 1
        if cells[0] in known or is_number(cells[0]):
            break
        if len(row) == width and not is_title:
            is_named = not set(_ID_NAMES).isdisjoint(map(fold, cells))
            if (
                numbered
                or is_named
                or not _holds_values(cells, rows.cells[index + 1 :])
            ):
                return row, index + 1
            break
        above.append(None if is_title else row)
    if above and above[-1]:
        return above[-1], len(above)
    comment = tables.commented_header(rows)
    is_header = len(comment) == width and fold(comment[0]) in _ID_NAMES
    return comment if is_header else None, len(above)


def _holds_values(cells: list[str], later: list[list[str]]) -> bool:
    """Tell an isolate's row from a header: it has a number, or a value that recurs."""
    recurs = (
        a and a == b.strip() for row in later for a, b in zip(cells, row, strict=False)
    )
    return any(map(is_number, cells)) or any(recurs)


def _label(value: Any) -> Any:
    """Make an id native; a gap in its column may have turned it into a float."""
    value = value.item() if isinstance(value, np.number | np.str_ | np.bool_) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _key(value: Any) -> Hashable:
    """Give the form in which ids are compared, so that 7 matches "7" but not "007"."""
    label: Hashable = _label(value)
    return str(label) if isinstance(label, int | float) else label


def label_nodes(columns: Sequence[Column]) -> tuple[list[Any], list[Integers]]:
    """Label the nodes of the source, target and id columns, and number each row's."""
    ids = [[_label(value) for value in column.values.tolist()] for column in columns]
    from_edges = [*ids[0], *ids[1]]
    is_file = columns[0].table.is_file
    if is_file or any(isinstance(label, int) for label in from_edges):
        # Text turns into numbers only if all of it can, so that labels have one type.
        texts = [label for labels in ids for label in labels if isinstance(label, str)]
        if all(map(_WHOLE.fullmatch, texts)):
            ids = [[_whole(label) for label in labels] for labels in ids]
    if all(isinstance(label, str) for label in ids[0] + ids[1]):
        ids = [[_key(label) for label in labels] for labels in ids]
    label_of: dict[Hashable, Any] = {}
    for labels in ids:
        for label in labels:
            label_of.setdefault(_key(label), label)
    if len(ids) > 2:
        _check_lost_zeros({_key(v) for v in ids[0] + ids[1]}, set(map(_key, ids[2])))
    try:
        nodes = sorted(label_of.values())
    except TypeError:
        nodes = list(label_of.values())
    number = {_key(label): k for k, label in enumerate(nodes)}
    return nodes, [
        np.array([number[_key(label)] for label in labels])[column.codes]
        for labels, column in zip(ids, columns, strict=True)
    ]


def _whole(label: Any) -> Any:
    return int(label.removesuffix(".0")) if isinstance(label, str) else label


def _check_lost_zeros(in_edges: set[Hashable], in_table: set[Hashable]) -> None:
    """Refuse 7 in one table only and 007 in the other only: one lost its zeros."""
    unmatched = {str(key).lstrip("0"): key for key in in_edges - in_table}
    for key in sorted(map(str, in_table - in_edges)):
        if key.isdigit() and key.lstrip("0") in unmatched:
            raise InputError(
                f"The edge table has node {unmatched[key.lstrip('0')]} and the node "
                f"table has {key}. Write ids alike in both; pd.read_csv keeps zeros "
                "with dtype=str."
            )


def attributes_by_snapshot(
    table: NodeTable, node: Integers, when: Integers, snapshot: Integers, count: int
) -> Iterator[dict[int, dict[str, Any]]]:
    """Yield the attributes of the nodes in each of `count` snapshots, updated in place.

    Each row of the table has a `node`, a rank in time `when`, and the `snapshot` from
    which it holds.
    """
    current: dict[int, dict[str, Any]] = {k: {} for k in node.tolist()}
    changes: dict[int, list[tuple[int, str, Any]]] = {}
    order = np.argsort(when, kind="stable")
    for column in table.attributes:
        name, values = str(column.name).strip(), [*_values(column), None]
        seen: dict[int, tuple[int, Any]] = {}
        rows = (array[order].tolist() for array in (node, when, snapshot, column.codes))
        for row, owner, time, first, code in zip(order.tolist(), *rows, strict=True):
            value = values[code]
            if value is None:
                continue
            if owner in seen and seen[owner][0] == time and seen[owner][1] != value:
                raise _conflict(table, row, name)
            seen[owner] = time, value
            current[owner].setdefault(name, value)
            changes.setdefault(first, []).append((owner, name, value))
    for index in range(count):
        for owner, name, value in changes.get(index, ()):
            current[owner][name] = value
        yield current


def _conflict(table: NodeTable, row: int, name: str) -> InputError:
    remedy = "Keep one row for each node and time."
    if table.time is None:
        remedy = (
            "Keep one row a node or, for attributes that change, add a column named as "
            f"the edge table's time column, or 'time'. {_WHICH_IDS}"
        )
    node = _label(table.ids.values[table.ids.codes[row]])
    return InputError(
        f"Node {node!r} gets a second value of {name!r} on "
        f"{table.ids.table.where(row)}. {remedy}"
    )


def _values(column: Column) -> list[Any]:
    """Make a column's distinct values native, with None for the missing."""
    values = column.values.tolist()
    if not column.table.is_file:
        return [_native(value, column, index) for index, value in enumerate(values)]
    texts = [text for text in values if text not in tables.MISSING]
    typed = dict(zip(texts, _typed(texts), strict=True))
    stray = [text for text in texts if not is_number(text.replace(",", "."))]
    fractions = sum(bool(re.fullmatch(r"-?\d+[.,]\d+", text)) for text in texts)
    if stray and 2 * fractions > len(texts):
        raise InputError(
            f"{column.cite(values.index(stray[0]))} is not a number, as most of column "
            f"{column.name!r} is. Correct it or leave it blank; to keep text, pass a "
            "DataFrame."
        )
    return [typed.get(text) for text in values]


def _typed(texts: list[str]) -> list[Any]:
    """Read texts as booleans or numbers if they all are; codes like 007 stay text."""
    if all(text.lower() in ("true", "false") for text in texts):
        return [text.lower() == "true" for text in texts]
    plain = tables.with_decimal_points(texts)
    if not all(is_number(text) and not re.match(r"0\d", text) for text in plain):
        return texts
    whole = all(re.fullmatch(r"[+-]?\d{1,100}", text) for text in plain)
    return [int(text) if whole else float(text) for text in plain]


def _native(value: Any, column: Column, index: int) -> Any:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta | pd.Period | pd.Interval | np.datetime64):
        return str(value)
    value = value.item() if isinstance(value, np.generic) else value
    for kind in (bool, int, float, str):
        if isinstance(value, kind):
            return kind(value)
    if isinstance(value, decimal.Decimal):
        return float(value)
    raise InputError(
        f"{column.cite(index)} is not a number, date or text. Drop column "
        f"{column.name!r}, and add it to the snapshots with nx.set_node_attributes."
    )
