"""Values on pairs that the user supplies, as a graph, a matrix or a table."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from nx_dynhomophily.arrays import NO_PAIRS, Floats, Ints, run_starts
from nx_dynhomophily.errors import InputError, some, suggest
from nx_dynhomophily.network.labels import refuse_twins
from nx_dynhomophily.network.matrices import is_numbered, read_matrix
from nx_dynhomophily.network.nodes import Nodes, join, split
from nx_dynhomophily.network.series import is_graph
from nx_dynhomophily.network.times import moment

NUMBERS = (float, int, np.bool_, numbers.Real, Decimal)

Labels = tuple[Hashable, ...]


@dataclass(frozen=True, eq=False)
class PairValues:
    """Values on ordered pairs of `labels`, copied from a graph, table or matrix."""

    labels: tuple[Hashable, ...]
    pair_ids: Ints
    values: Floats
    # "graph"; "matrix", which covers every node; or, until it is checked, a matrix
    # that is "unlabeled" or a "rectangle" of two sides
    form: str
    symmetric: bool

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, PairValues)
            and self.labels == other.labels
            and np.array_equal(self.pair_ids, other.pair_ids)
            and np.array_equal(self.values, other.values)
        )

    def __hash__(self) -> int:
        return hash((len(self.labels), len(self.pair_ids)))

    def checked(self, nodes: Nodes, name: str) -> PairValues:
        """Refuse a relation that does not suit the network, and label its rows."""
        if self.form != "graph" and not (self.symmetric or nodes.directed):
            raise InputError(
                f"The matrix of {name!r} is asymmetric and the network is undirected. "
                "Make it symmetric, as np.maximum(M, M.T) is."
            )

        # Two forms become a labeled square matrix, now that the nodes are known.
        if self.form == "rectangle":
            if nodes.sides is None:
                raise InputError(
                    f"The DataFrame of {name!r} has other labels on its rows than on "
                    "its columns, which suits only a bipartite network. Label both by "
                    "the same nodes, or in a table of pairs, name two columns source "
                    "and target."
                )
            return replace(self, form="matrix").checked(nodes, name)
        if self.form == "unlabeled":
            if len(self.labels) != len(nodes):
                raise InputError(
                    f"The matrix of {name!r} has {len(self.labels)} rows for "
                    f"{len(nodes)} nodes. Give it a row and a column for each node, or "
                    "pass a DataFrame labeled by node."
                )
            return replace(self, labels=nodes.labels, form="matrix")

        # A graph may leave nodes out, and a matrix may not. Both may have more.
        known = set(self.labels)
        strangers = [label for label in self.labels if label not in nodes.position]
        lacking = [label for label in nodes.labels if label not in known]
        refuse_twins(strangers, lacking, f"the relation {name!r}", "the snapshots")
        if strangers and len(strangers) == len(known):
            raise InputError(
                f"The relation {name!r} has none of the network's nodes: it has "
                f"{some(strangers, 3)}. Use the same labels in both."
            )
        if lacking and self.form == "matrix":
            raise InputError(
                f"The matrix of {name!r} has no row for {some(lacking)}. Add them, or "
                "pass a graph, where a missing pair is 0."
            )
        return self

    def on(self, nodes: Nodes) -> tuple[Ints, Floats]:
        """Return the network's pairs that have a value, sorted, and their values."""
        place = np.array([nodes.position.get(x, -1) for x in self.labels], np.int64)
        first, second = (place[end] for end in split(self.pair_ids))
        # One half of a symmetric relation says it all.
        wanted = nodes.counted if self.symmetric else nodes.can_link
        keep = (first >= 0) & (second >= 0) & wanted(first, second)
        pair_ids = nodes.pair_ids(first[keep], second[keep])
        values = self.values[keep]
        order = np.argsort(pair_ids)
        pair_ids, values = pair_ids[order], values[order]
        if not (starts := run_starts(pair_ids)).all():
            return pair_ids[starts], np.maximum.reduceat(values, np.flatnonzero(starts))
        return pair_ids, values


NO_VALUES = PairValues((), NO_PAIRS, np.empty(0), "graph", True)


def members_of(source: Any) -> list[Any]:
    """List a source's graphs, tables or matrices: one, or one for each snapshot."""
    if isinstance(source, list) and any(map(_is_series, source)):
        source = [G for series in source for G in series]
    many = isinstance(source, nx.Graph) and not is_graph(source)
    if hasattr(source, "__len__") and not isinstance(
        source, nx.Graph | pd.DataFrame | str | dict
    ):
        many = (
            not sparse.issparse(source) and len(source) > 0 and _is_relation(source[0])
        )
    return list(source) if many else [source]


def _is_series(item: Any) -> bool:
    return isinstance(item, list) and bool(item) and isinstance(item[0], nx.Graph)


def _is_relation(item: Any) -> bool:
    if isinstance(item, list) and item:
        return isinstance(item[0], list)
    return isinstance(item, nx.Graph) or getattr(item, "ndim", 0) == 2


def read_values(
    source: Any, name: str, weight: Hashable | None, labels: Labels | None
) -> PairValues:
    """Read a graph or a matrix; `labels` are those of a bare matrix."""
    if labels is not None and not _is_bare(source):
        raise labeled_already(name)
    if isinstance(source, nx.Graph):
        return _from_graph(source, name, weight)

    if not hasattr(source, "shape") and not isinstance(source, list | tuple):
        raise InputError(
            f"The relation {name!r} is of type {type(source).__name__}. Pass a graph, "
            "a DataFrame or a square matrix, and then its name."
        )
    if weight is not None:
        raise InputError(
            f"The matrix of {name!r} holds its own values. Leave out weight=."
        )
    if isinstance(source, pd.DataFrame) and _is_rectangle(source):
        return _from_rectangle(source, name)

    entries = read_matrix(source, f"The relation {name!r}")
    if labels is not None and len(labels) != entries.size:
        raise InputError(
            f"The matrix of {name!r} has {entries.size:,} rows, and nodes= has "
            f"{len(labels):,} labels. Give one label for each row."
        )

    # Without labels, the rows are numbered until `checked` learns the nodes.
    labels = labels or entries.labels
    form = "matrix" if labels else "unlabeled"
    labels = labels or tuple(range(entries.size))
    pair_ids = join(entries.first, entries.second)
    if not (finite := np.isfinite(entries.values)).all():
        raise not_numbers(name, Nodes(labels).pairs(pair_ids[~finite]))
    return PairValues(labels, pair_ids, entries.values, form, entries.symmetric)


def _is_rectangle(frame: pd.DataFrame) -> bool:
    """Recognize numbers whose rows are some nodes, and whose columns are others."""
    labels = [*frame.index, *frame.columns]
    numeric = all(map(pd.api.types.is_numeric_dtype, frame.dtypes))
    return numeric and not frame.empty and len(set(labels)) == len(labels)


def _from_rectangle(frame: pd.DataFrame, name: str) -> PairValues:
    """Assign each cell to its pair, in both directions."""
    labels = (*frame.index.tolist(), *frame.columns.tolist())
    cells = frame.to_numpy(float, na_value=np.nan)
    rows, columns = np.nonzero(cells)
    values, columns = cells[rows, columns], columns + len(frame)
    if not (finite := np.isfinite(values)).all():
        raise not_numbers(name, Nodes(labels).pairs(join(rows, columns)[~finite]))
    pair_ids = np.append(join(rows, columns), join(columns, rows))
    return PairValues(labels, pair_ids, np.tile(values, 2), "rectangle", True)


def _is_bare(source: Any) -> bool:
    if isinstance(source, pd.DataFrame):
        return is_numbered(source)
    return not isinstance(source, nx.Graph)


def labeled_already(name: str) -> InputError:
    """Refuse `nodes=` for a source with labels of its own."""
    return InputError(
        f"nodes= labels a bare matrix, and the relation {name!r} has labels of its "
        "own. Leave out nodes=."
    )


def _from_graph(G: nx.Graph[Any], name: str, weight: Any) -> PairValues:
    totals: dict[tuple[Hashable, Hashable], float] = dict.fromkeys(G.edges(), 1.0)
    if weight is not None:
        edges = list(G.edges(data=True))
        names = {key for *_, data in edges for key in data}
        if edges and weight not in names:
            hint = suggest(weight, names)
            raise InputError(
                f"No edge of {name!r} has the attribute {weight!r}. {hint}"
            )
        if bad := [(u, v) for u, v, data in edges if not is_number(data.get(weight))]:
            raise not_numbers(name, bad)
        totals = dict.fromkeys(totals, 0.0)
        for u, v, data in edges:
            totals[u, v] += data[weight]
    nodes = Nodes(tuple(G))
    first, second = nodes.find(u for u, _ in totals), nodes.find(v for _, v in totals)
    pair_ids = join(first, second)
    values = np.array(list(totals.values()), float)
    if not G.is_directed():
        pair_ids, values = np.append(pair_ids, join(second, first)), np.tile(values, 2)
    return PairValues(nodes.labels, pair_ids, values, "graph", not G.is_directed())


def is_number(value: Any) -> bool:
    """Tell a finite number from anything else."""
    return isinstance(value, NUMBERS) and math.isfinite(value)


def not_numbers(name: str, pairs: list[Any]) -> InputError:
    """Refuse the pairs whose values are not numbers."""
    return InputError(
        f"The relation {name!r} is missing, infinite or text for the pairs "
        f"{some(pairs)}. Give each a finite number."
    )


@dataclass(frozen=True, eq=False)
class PairTable:
    """The rows of a user's table, as arrays."""

    name: str
    nodes: Nodes
    pair_ids: Ints
    values: Floats | None  # None: a listed pair is 1, however often it is listed
    time: pd.Series[Any] | None
    unread: pd.DataFrame  # the other columns

    @classmethod
    def find(
        cls, frame: Any, name: str, weight: Hashable, time: Hashable = None
    ) -> PairTable | None:
        """Read a table of pairs, or give None for anything else, such as a matrix."""
        if not isinstance(frame, pd.DataFrame):
            return None
        frame = _with_index(frame)
        if time is not None:
            _check_column(frame, time, name)
        by_name = {str(column).strip().lower(): column for column in frame.columns}
        if time is None and by_name.get("time") != weight:
            time = by_name.get("time")
        if {"source", "target"} <= by_name.keys():
            ends = [by_name["source"], by_name["target"]]
        else:
            ends = _unnamed_ends(frame, weight, time)
        named = [x for x in (weight, time) if x is not None and x not in frame.index]
        if not ends and any(column in frame.columns for column in named):
            raise InputError(
                f"It is not clear which columns of {name!r} hold the nodes, among "
                f"{some(frame.columns, 10)}. Rename them to source and target."
            )
        if not ends:
            return None
        for column in (*ends, weight, time):
            if column is not None:
                _check_column(frame, column, name)
        if (blank := frame[ends].isna().any(axis=1)).any():
            raise InputError(
                f"Rows {some(frame.index[blank])} of {name!r} lack a node. Fill or "
                "drop them."
            )
        first, second = (frame[end].tolist() for end in ends)
        nodes = Nodes(tuple(dict.fromkeys(first + second)))
        pair_ids = join(nodes.find(first), nodes.find(second))
        values = None
        if weight is not None:
            cells = frame[weight].tolist()
            if not (good := np.fromiter(map(is_number, cells), bool)).all():
                raise not_numbers(name, nodes.pairs(pair_ids[~good]))
            values = np.array(cells, float)

        unread = frame.loc[:, ~frame.columns.isin([*ends, weight, time])]
        times = None if time is None else frame[time]
        return cls(name, nodes, pair_ids, values, times, unread)

    def whole(self) -> PairValues:
        """Merge all rows."""
        return self._merged(np.arange(len(self.pair_ids)))

    def by_time(self) -> dict[Hashable, PairValues]:
        """Merge the rows of each time, under its `moment`."""
        assert self.time is not None
        if self.time.empty:
            raise InputError(
                f"The table of {self.name!r} has no rows. Check how it was made."
            )
        if (blank := self.time.isna()).any():
            raise InputError(
                f"Rows {some(self.time.index[blank])} of {self.name!r} lack a time. "
                "Fill or drop them."
            )
        codes, spellings = pd.factorize(self.time)
        times = [moment(time) for time in spellings]
        place = {time: k for k, time in enumerate(dict.fromkeys(times))}
        codes = np.array([place[time] for time in times], np.intp)[codes]
        order = np.argsort(codes, kind="stable")
        runs = np.split(order, np.cumsum(np.bincount(codes))[:-1])
        return {time: self._merged(runs[k]) for time, k in place.items()}

    def repeated_pairs(self) -> list[tuple[Any, Any]]:
        """List the pairs that have several rows."""
        pair_ids, counts = np.unique(self.pair_ids, return_counts=True)
        return self.nodes.pairs(pair_ids[counts > 1])

    def _merged(self, rows: Ints) -> PairValues:
        pair_ids, which = np.unique(self.pair_ids[rows], return_inverse=True)
        values: Floats = np.ones(len(pair_ids))
        if self.values is not None:
            values = np.bincount(which, self.values[rows]).astype(float)
        return PairValues(self.nodes.labels, pair_ids, values, "graph", False)


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Bring back the columns that `groupby` or `set_index` moved to the index."""
    levels = [x for x in frame.index.names if x is not None and x not in frame.columns]
    names = {str(x).strip().lower() for x in (*levels, *frame.columns)}
    # A matrix from `pivot` has an index called source too, but no target.
    return (
        frame.reset_index(levels) if levels and {"source", "target"} <= names else frame
    )


def _unnamed_ends(frame: pd.DataFrame, weight: Hashable, time: Hashable) -> list[Any]:
    """Take the first two columns of a narrow table as its nodes; a matrix has none."""
    if not all(isinstance(c, str) and c not in frame.index for c in frame.columns):
        return []
    columns = [column for column in frame.columns if column != time]
    if len(columns) not in (2, 3):
        return []
    ends = [column for column in columns if column != weight][:2]
    return ends if len(ends) == 2 else []


def _check_column(frame: pd.DataFrame, column: Hashable, name: str) -> None:
    count = sum(label == column for label in frame.columns)
    if not count:
        hint = suggest(column, frame.columns)
        raise InputError(f"The table of {name!r} has no column {column!r}. {hint}")
    if count > 1:
        raise InputError(
            f"The table of {name!r} has {count} columns named {column!r}. Keep one."
        )
