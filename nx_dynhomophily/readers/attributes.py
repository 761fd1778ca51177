"""The values that a node table gives to the nodes, snapshot by snapshot."""

from __future__ import annotations

import datetime
import decimal
import itertools
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Ints, Objects, run_starts
from nx_dynhomophily.errors import InputError, some, warn
from nx_dynhomophily.network.labels import loose_text
from nx_dynhomophily.network.suspicious import warn_of_codes
from nx_dynhomophily.network.times import readings as date_readings
from nx_dynhomophily.readers.dates import is_iso
from nx_dynhomophily.readers.nodetable import WHICH_IDS, NodeTable
from nx_dynhomophily.readers.table import (
    EITHER_MARK,
    ERROR_CELLS,
    MISSING,
    NOT_COMPUTED,
    TableColumn,
    ascii_digits,
    common_marks,
    marks_of,
    to_python,
    warn_if_thousands,
)
from nx_dynhomophily.readers.zones import as_index

#: What also means a missing value, where all else in the column is a number or a date.
#: Among words, these may be answers.
_NO_NUMBER = {text.casefold() for text in MISSING} | {
    ".", "-", "--", "–", "—", "?", "n.a.", "none", "missing", "unknown",
}  # fmt: skip
_FRACTION = re.compile(r"-?\d+[.,]\d+", re.ASCII)
_CODE = re.compile(r"0\d|\+\d+ ")  # 007, and telephone numbers
_UNIT = re.compile(
    r"\s*([A-Z]{0,2}\$|[€£¥₹₩₽%]|USD|EUR|GBP|CHF|JPY|CNY|INR)\s*| (kg|lbs?|cm|km)$"
)
_LONG_YEAR = re.compile(r"(?<!\d)\d{4}(?!\d)")


class NodeRows(NamedTuple):
    """For each row of a node table: its node, its rank in time, and its snapshot."""

    node: Ints  # or -1, to pass over the row
    rank: Ints
    snapshot: Ints  # the first in which it holds

    @classmethod
    def timeless(cls, node: Ints) -> NodeRows:
        """Let every row hold from the start."""
        return cls(node, np.zeros_like(node), np.zeros_like(node))


class NodeValues(NamedTuple):
    """The node attributes of one snapshot, as `Snapshot` has them."""

    node_data: dict[Hashable, Objects]
    filled: dict[Hashable, Bools]
    backfilled: dict[Hashable, Bools]

    def of_present(self, present: Bools | None) -> NodeValues:
        """Count nothing as filled on the nodes that are absent."""
        if present is None:
            return self
        filled, backfilled = (
            {name: x & present for name, x in marks.items() if (x & present).any()}
            for marks in (self.filled, self.backfilled)
        )
        return NodeValues(self.node_data, filled, backfilled)


def attributes_by_snapshot(
    table: NodeTable, rows: NodeRows, labels: Sequence[Hashable], count: int
) -> Iterator[NodeValues]:
    """Yield the values of `count` snapshots; unchanged columns are shared."""
    marks = _decimal_marks(table.attributes)
    order = np.lexsort((rows.rank, rows.node))
    order = order[rows.node[order] >= 0]

    histories: dict[Hashable, Iterator[tuple[Objects, Bools, Bools]]] = {}
    for column in table.attributes:
        values = np.array([*_values(column, marks), None], object)[column.codes]
        given = order[pd.notna(values[order])]
        if len(given):
            _check_conflicts(table, column, rows, given, values, labels)
            _warn_of_codes(column, rows.node[given], values[given])
            histories[str(column.name).strip()] = _history(
                rows.node[given], rows.snapshot[given], values[given], len(labels)
            )

    current = None
    for _ in range(count):
        if current is None or table.time is not None:
            current = _next_values(histories, current)
        yield current


def _warn_of_codes(column: TableColumn, nodes: Ints, values: Objects) -> None:
    # A value that one node keeps from wave to wave has occurred only once.
    is_new = run_starts(nodes) | np.append(True, values[1:] != values[:-1])
    warn_of_codes(values[is_new], f"Column {column.name!r} of {column.table.name}")


def _history(
    nodes: Ints, snapshots: Ints, values: Objects, size: int
) -> Iterator[tuple[Objects, Bools, Bools]]:
    """Yield an attribute's column, filled and backfilled nodes, snapshot by snapshot.

    The rows are sorted by node and time.
    """
    # Before its first row, a node has that row's value. Of repeats, the last wins.
    column = np.full(size, None)
    column[nodes[::-1]] = values[::-1]
    has_value = pd.notna(column)
    not_yet_observed = has_value

    rows_of = pd.Series(snapshots).groupby(snapshots).indices
    for snapshot in itertools.count():
        filled = has_value
        if (rows := rows_of.get(snapshot)) is not None:
            if np.any(column[nodes[rows]] != values[rows]):
                column = column.copy()
                column[nodes[rows]] = values[rows]
            filled = has_value.copy()
            filled[nodes[rows]] = False
            not_yet_observed = not_yet_observed & filled
        yield column, filled, not_yet_observed


def _next_values(
    histories: dict[Hashable, Iterator[tuple[Objects, Bools, Bools]]],
    previous: NodeValues | None,
) -> NodeValues:
    now = NodeValues({}, {}, {})
    for name, history in histories.items():
        now.node_data[name], filled, backfilled = next(history)
        if filled.any():
            now.filled[name] = filled
        if backfilled.any():
            now.backfilled[name] = backfilled

    # While no column changes, the snapshots share the dict of them too.
    if previous is not None and all(
        column is previous.node_data[name] for name, column in now.node_data.items()
    ):
        return now._replace(node_data=previous.node_data)
    return now


def _check_conflicts(
    table: NodeTable,
    column: TableColumn,
    rows: NodeRows,
    ordered: Ints,
    values: Objects,
    labels: Sequence[Hashable],
) -> None:
    """Refuse two values for one node and time, among rows sorted by both."""
    before = ordered[:-1]
    after = ordered[1:]
    same = (rows.node[before] == rows.node[after]) & (
        rows.rank[before] == rows.rank[after]
    )
    clashes = after[same][values[before[same]] != values[after[same]]]
    if not len(clashes):
        return
    remedy = "Keep one row for each node and time."
    if table.time is None:
        remedy = (
            "Keep one row a node or, for attributes that change, add a column named as "
            f"the edge table's time column, or 'time'. {WHICH_IDS}"
        )
    row = int(clashes.min())
    raise InputError(
        f"Node {labels[rows.node[row]]!r} gets a second value of "
        f"{str(column.name).strip()!r} on {column.table.where(row)}. {remedy}"
    )


def _decimal_marks(columns: list[TableColumn]) -> frozenset[str]:
    """Find the decimal mark of a file, if its columns of numbers agree on one."""
    marks = EITHER_MARK
    for column in columns:
        texts = [text for text in column.texts() if text.casefold() not in _NO_NUMBER]
        if column.table.is_file and all(map(marks_of, texts)):
            marks &= common_marks(texts)
    return marks or EITHER_MARK


def _values(column: TableColumn, marks: frozenset[str]) -> list[Any]:
    """Make a column's distinct values native, with None for the missing."""
    _warn_of_amounts(column)
    if not column.table.is_file:
        values = column.values.tolist()
        return [_native(value, column, index) for index, value in enumerate(values)]
    written = column.texts()
    column.refuse([text in ERROR_CELLS for text in written], NOT_COMPUTED)
    texts = [text for text in written if text.casefold() not in _NO_NUMBER]
    typed = None
    if texts:
        typed = (
            _booleans(texts) or _numbers(column, texts, marks) or _dates(column, texts)
        )
    if typed is None:
        texts = typed = [text for text in written if text not in MISSING]
        _warn_of_equals(
            column,
            texts,
            loose_text,
            "differ only in letter case or punctuation, and are different categories. "
            "If they are one, write them alike.",
        )
    return list(map(dict(zip(texts, typed, strict=True)).get, written))


def _warn_of_amounts(column: TableColumn) -> None:
    """Warn of numbers that a unit, such as a currency, keeps from being numbers."""
    if column.values.dtype.kind != "O":
        return
    texts = [text for text in column.texts() if text.casefold() not in _NO_NUMBER]
    amounts = [t for t in texts if _UNIT.search(t) and marks_of(_UNIT.sub("", t))]
    if 2 * len(amounts) > len(texts):
        warn(
            f"Column {column.name!r} of {column.table.name} stays text, since it has "
            f"amounts with a unit, such as {amounts[0]!r}. To use them as numbers, "
            "write them like 1234.5."
        )


def _booleans(texts: list[str]) -> list[Any] | None:
    words = list(map(loose_text, texts))
    if set(words) <= {"true", "false"}:
        return [word == "true" for word in words]
    return None


def _numbers(
    column: TableColumn, texts: list[str], marks: frozenset[str]
) -> list[Any] | None:
    """Read texts as numbers, if they all are; codes like 007 stay text."""
    subject = f"Column {column.name!r} of {column.table.name}"
    stray = [text for text in texts if not marks_of(text)]
    if stray:
        cited = column.cite(column.texts().index(stray[0]))
        # Measurements have fractions. Whole numbers may be codes, as in grades K to 6.
        if 2 * sum(bool(_FRACTION.fullmatch(text)) for text in texts) > len(texts):
            raise InputError(
                f"{cited} is not a number, as most of column {column.name!r} is. "
                "Correct it or leave it blank; to keep text, pass a DataFrame."
            )
        if 2 * len(stray) < len(texts):
            warn(
                f"{subject} stays text, since {cited} is not a number as most are. If "
                "the column holds numbers, correct that or leave it blank."
            )
        return None
    if any(map(_CODE.match, texts)):
        return None
    allowed = common_marks(texts)
    allowed = allowed & marks or allowed
    if not allowed or (allowed == EITHER_MARK and any("," in text for text in texts)):
        example = next(text for text in texts if "," in ascii_digits(text))
        warn(
            f"{subject} stays text, since the comma in {example!r} may mark decimals "
            "or thousands. Write numbers like 1234.5."
        )
        return None
    if allowed == EITHER_MARK:
        warn_if_thousands(column, texts)
    plain = to_python(texts, "." if "." in allowed else ",")
    are_whole = all(re.fullmatch(r"[+-]?\d{1,100}", text) for text in plain)
    numbers = [int(text) if are_whole else float(text) for text in plain]
    _warn_of_equals(
        column,
        texts,
        dict(zip(texts, numbers, strict=True)).get,
        "were read as one number. If they are different codes, keep them as text: "
        f"read the file with pd.read_csv(..., dtype={{{column.name!r}: str}}) and pass "
        "the DataFrame.",
    )
    return numbers


def _dates(column: TableColumn, texts: list[str]) -> list[Any] | None:
    """Rewrite dates such as 31/01/2020 as ISO text, if they all are."""
    # With a short year, 1.2.20 may be a code. Months read well as they are.
    is_day = all(_LONG_YEAR.search(t) and len(re.findall(r"\w+", t)) > 2 for t in texts)
    if not is_day or is_iso(texts[0]):
        return None
    readings = date_readings(texts)
    if not readings or readings[0].zoned.any():
        return None
    if any(np.any(other.ticks != readings[0].ticks) for other in readings):
        warn(
            f"Column {column.name!r} of {column.table.name} keeps its dates as "
            "written, since no row settles day against month: "
            f"{some(texts, 2)}. Write them like 2020-01-31."
        )
        return None
    moments = as_index(readings[0].ticks, None)
    return [moment.isoformat().removesuffix("T00:00:00") for moment in moments]


def _warn_of_equals(
    column: TableColumn,
    texts: list[str],
    key: Callable[[str], Hashable],
    consequence: str,
) -> None:
    first: dict[Hashable, str] = {}
    for text in texts:
        other = first.setdefault(key(text), text)
        if other != text:
            warn(
                f"In column {column.name!r} of {column.table.name}, {other!r} and "
                f"{text!r} {consequence}"
            )
            return


def _native(value: object, column: TableColumn, index: int) -> bool | int | float | str:
    """Give a value a type that every one of NetworkX's writers takes."""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta | pd.Period | pd.Interval | np.datetime64):
        return str(value)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        return value
    if isinstance(value, int):
        return int(value)
    if isinstance(value, float | decimal.Decimal):
        return float(value)
    if isinstance(value, str):
        return str(value)
    raise InputError(
        f"{column.cite(index)} is not a number, date or text. Drop column "
        f"{column.name!r}, and add it to the snapshots with nx.set_node_attributes."
    )
