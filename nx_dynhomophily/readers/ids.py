"""Turn the ids of the events and of a node table into node labels."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_dynhomophily.arrays import Ints, union
from nx_dynhomophily.errors import InputError, some, warn
from nx_dynhomophily.network.labels import (
    loose_text,
    lost_digits,
    plain_text,
    whole_number,
)
from nx_dynhomophily.readers.table import (
    ERROR_CELLS,
    MISSING,
    NOT_COMPUTED,
    PLAIN_INTEGER,
    Table,
    TableColumn,
    is_number,
    object_index,
    shapes,
)

_INFINITY = re.compile(r"-?inf(inity)?", re.IGNORECASE)
_NOT_IDS = ERROR_CELLS | {"#N/A"}


@dataclass(frozen=True)
class Known:
    """What the events, or the matrices, tell of the node table."""

    name: str  # what messages call the events
    ends: Sequence[NDArray[Any]]  # the ids of the sources, and of the targets
    names: dict[str, Hashable]  # of the events' columns, by role
    sides: tuple[Hashable, Hashable] | None  # the names of a bipartite network's

    @cached_property
    def by_end(self) -> list[set[str]]:
        """The ids of the sources and of the targets, in the form that is compared."""
        return [set(map(loose_text, ids.tolist())) for ids in self.ends]

    @cached_property
    def ids(self) -> set[str]:
        """All ids, in the form that is compared."""
        return self.by_end[0] | self.by_end[1]

    @cached_property
    def are_numbers(self) -> bool:
        """Whether every id is a number."""
        return all(map(is_number, self.ids))

    def has(self, value: Hashable) -> bool:
        """Tell whether a cell holds the id of a node of the events."""
        if self.sides and isinstance(value, tuple) and len(value) == 2:
            value = value[1]
        return loose_text(value) in self.ids


class Labeled(NamedTuple):
    """Nodes in order, and the position among them of each id of each column."""

    labels: list[Hashable]
    positions: list[Ints]


def id_array(column: TableColumn) -> NDArray[Any]:
    """Check a column's distinct ids, and give them as integers where that is safe."""
    values = column.values
    if values.dtype.kind == "i":
        return values.to_numpy(np.int64)
    ids = np.fromiter(values.tolist(), object, len(values))
    if values.dtype.kind == "f":
        floats = np.abs(np.asarray(values.to_numpy()))
        if np.spacing(floats[np.isfinite(floats)].max(initial=0)) > 1:
            warn(
                f"The ids in column {column.name!r} of {column.table.name} are of type "
                f"{floats.dtype}, which has too few digits for them: different nodes "
                "may have become one. Read the column again from its source, as text."
            )
    elif column.table.is_file:
        texts = ids.tolist()
        if all(map(PLAIN_INTEGER.fullmatch, shapes(texts))):
            return ids.astype(np.int64)
        if not _NOT_IDS.isdisjoint(texts):
            errors = [text in _NOT_IDS for text in texts]
            column.refuse(errors, NOT_COMPUTED)
    return ids


def stacked_ids(nominations: list[TableColumn], table: Table) -> TableColumn:
    """Make one column of several, row by row, for a `table` with repeated rows."""
    code_of: dict[Hashable, int] = {}
    codes = []
    for column in nominations:
        column = column.without(np.isin(column.texts(), list(MISSING)))
        ids = id_array(column).tolist()

        # A gap turns a column into floats, so one may have 7.0 where another has 7.
        if table.is_file:
            spell = plain_text if _converts_safely(ids) else str
            ids = list(map(spell, ids))
        own = [code_of.setdefault(_native(label), len(code_of)) for label in ids]
        codes.append(np.array([*own, -1])[column.codes])

    values = object_index(list(code_of))
    return TableColumn(table, "target", np.column_stack(codes).ravel(), values)


def label_nodes(
    in_events: Sequence[NDArray[Any]], in_tables: Sequence[NDArray[Any]], is_file: bool
) -> Labeled:
    """Label the nodes of some columns of ids; the node tables' positions come last."""
    if all(ids.dtype.kind == "i" or not len(ids) for ids in (*in_events, *in_tables)):
        whole = [ids.astype(np.int64) for ids in (*in_events, *in_tables)]
        labels = union(whole)
        return Labeled(labels.tolist(), [np.searchsorted(labels, ids) for ids in whole])

    columns = [list(map(_native, ids.tolist())) for ids in (*in_events, *in_tables)]
    columns = _one_type(columns, len(in_events), is_file)
    event_columns = columns[: len(in_events)]

    # Within the events, 7 and "7" are one node, under the label that comes first.
    nodes: dict[Hashable, Hashable] = {}
    for label in chain.from_iterable(event_columns):
        nodes.setdefault(_key(label), label)
    table_columns = [_match(column, nodes) for column in columns[len(in_events) :]]
    listed = list(chain.from_iterable(table_columns))
    for label in listed:
        nodes.setdefault(_key(label), label)

    _warn_of_look_alikes(nodes.values(), set(map(_key, listed)))
    if is_file:
        _warn_of_strays(list(nodes), set(listed))

    try:
        ordered = sorted(nodes.values())  # type: ignore[type-var]
    except TypeError:
        ordered = list(nodes.values())
    position = {_key(label): k for k, label in enumerate(ordered)}
    return Labeled(
        ordered,
        [
            np.array([position[_key(label)] for label in column], np.int64)
            for column in (*event_columns, *table_columns)
        ],
    )


def _native(value: Any) -> Hashable:
    """Make an id native; a gap in its column may have turned it into a float."""
    if isinstance(value, np.number | np.str_ | np.bool_):
        value = value.item()
    label: Hashable = value
    if isinstance(label, str) or (number := whole_number(label)) is None:
        return label
    return number


def _key(label: Hashable) -> Hashable:
    """Return the form in which ids are equal: 7 is "7", but not yet "7.0"."""
    return str(label) if isinstance(label, int | float) else label


def _one_type(
    columns: list[list[Hashable]], of_events: int, is_file: bool
) -> list[list[Hashable]]:
    """Make all ids integers if they can be, or text if those `of_events` are."""
    in_events = list(chain.from_iterable(columns[:of_events]))
    may_be_numbers = is_file or any(isinstance(label, int) for label in in_events)
    if may_be_numbers and all(map(_converts_safely, columns)):
        return [
            [whole_number(x) if isinstance(x, str) else x for x in column]
            for column in columns
        ]
    if is_file or all(isinstance(label, str) for label in in_events):
        return [list(map(_key, column)) for column in columns]
    return columns


def _converts_safely(column: list[Hashable]) -> bool:
    """Tell whether all texts are whole numbers, and none in two spellings.

    One column may have 1.0 where another has 1, since a gap turns a column into floats.
    In a single column, the two can only be meant to differ.
    """
    spelling: dict[int, str] = {}
    for label in column:
        if isinstance(label, str | int) and not isinstance(label, bool):
            number = whole_number(label)
            if number is None or spelling.setdefault(number, str(label)) != str(label):
                return False
    return True


def _match(listed: list[Hashable], nodes: dict[Hashable, Hashable]) -> list[Hashable]:
    """Respell the node table's ids as the events have them, where no doubt remains."""
    keys = set(map(_key, listed))
    if keys <= nodes.keys():
        return listed
    in_events, in_table = _by_loose_text(nodes), _by_loose_text(keys)
    respelled = {
        own[0]: nodes[in_events[text][0]]
        for text, own in in_table.items()
        if len(own) == 1 and len(in_events.get(text, ())) == 1
    }
    _check_lost_zeros(in_events.keys() - in_table, in_table.keys() - in_events)
    return [respelled.get(_key(label), label) for label in listed]


def _by_loose_text(labels: Iterable[Hashable]) -> dict[str, list[Hashable]]:
    groups = defaultdict(list)
    for label in labels:
        groups[loose_text(label)].append(label)
    return groups


def _check_lost_zeros(only_events: set[str], only_table: set[str]) -> None:
    """Refuse 7 in one table only and 007 in the other only: one lost its zeros."""
    unmatched = {text.lstrip("0"): text for text in sorted(only_events)}
    for text in sorted(only_table):
        if text.isdigit() and text.lstrip("0") in unmatched:
            raise InputError(
                f"The edge table has node {unmatched[text.lstrip('0')]} and the node "
                f"table has {text}. Write ids alike in both; pd.read_csv keeps zeros "
                "with dtype=str."
            )


def _warn_of_look_alikes(labels: Iterable[Hashable], listed: set[Hashable]) -> None:
    labels = [label for label in labels if isinstance(label, str | int)]
    groups = [
        group
        for group in _by_loose_text(labels).values()
        if len(group) > 1 and not listed.issuperset(map(_key, group))
    ]
    if groups:
        warn(
            f"Some ids differ only in letter case, punctuation or the way a number is "
            f"written: {some(map(tuple, groups), 3)}. Each is a node of its own. If "
            "they are one node, write them alike; if not, list them all in nodes=."
        )
    if rounded := [x for x in labels if isinstance(x, str) and lost_digits(x)]:
        warn(
            f"The ids {some(rounded, 3)} look like long numbers that a spreadsheet has "
            "rounded, so different nodes may have become one. Export the ids again, as "
            "text."
        )


def _warn_of_strays(labels: list[Hashable], listed: set[Hashable]) -> None:
    """Warn of NA or "ca. 104" where all other ids are whole numbers."""
    numbers = {str(label) for label in labels if whole_number(label) is not None}
    strays = [str(label) for label in labels if str(label) not in numbers]
    if len(strays) >= len(numbers) or listed.issuperset(strays):
        return
    if all(
        text in MISSING or _INFINITY.fullmatch(text) or numbers & {*text.split()}
        for text in strays
    ):
        warn(
            f"The ids are whole numbers but for {some(strays, 3)}, so all stay text, "
            "and each of those is a node. If they are gaps or slips, correct or remove "
            "their rows; if not, list them in nodes=."
        )
