"""Snapshots from a table of timed events."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from nx_dynhomophily.errors import InputError, check_count
from nx_dynhomophily.readers.frequencies import Span
from nx_dynhomophily.readers.nodetable import (
    NodeTable,
    attributes_by_snapshot,
    label_nodes,
    read_nodes,
)
from nx_dynhomophily.readers.tables import TableLike, read_events
from nx_dynhomophily.readers.times import read_times
from nx_dynhomophily.readers.windows import Integers, Moment, Windows, make_windows

MAX_NODE_COPIES = 10_000_000


def snapshots_from_edgelist(
    edges: TableLike,
    *,
    source: str | int = "source",
    target: str | int = "target",
    time: str | int = "time",
    time_format: str | None = None,
    every: Span | None = None,
    origin: Moment | None = None,
    break_gap: Span | None = None,
    nodes: TableLike | None = None,
    min_count: int = 1,
    create_using: type[nx.Graph[Any]] | nx.Graph[Any] | None = None,
) -> list[nx.Graph[Any]]:
    """Turn a table of timed events into a list of graphs, one for each window of time.

    Parameters
    ----------
    edges : DataFrame or path
        One event a row. A file's delimiter, encoding, compression, comments and
        header are detected.
    source, target, time : str or int
        The columns, by name (in any case) or by position from 0. A file without a
        header needs positions.
    time_format : str, optional
        ``"unix"`` for seconds since 1970 in UTC (or ``"unix_ms"``, ``"unix_us"``,
        ``"unix_ns"``), or a ``strptime`` format. By default, times are numbers, ISO
        dates, or other dates that can be read in only one way.
    every : number, str or timedelta, optional
        The width of the windows, which are [start, end): a number if the times are
        numbers, and a pandas frequency such as ``"h"``, ``"14D"``, ``"W"`` or ``"MS"``
        if they are dates. By default, each distinct time is a snapshot.
    origin : number or date, optional
        A time at which some window starts. The default is zero for numbers; for
        dates, the midnight that begins the first event's day, week, month, quarter
        or year. Snapshots always run from the first event to the last.
    break_gap : number, str or timedelta, optional
        A silence between events that is longer than this starts a new series, and
        its empty windows are left out. Other empty windows stay.
    nodes : DataFrame or path, optional
        Node attributes. Ids come from a column called ``node`` or ``id``, a named
        index, or else the first column. With a column named as the events' time
        column, or ``time``, attributes change: a snapshot takes the latest value
        from before its window ends or, if there is none, the earliest.
    min_count : int, default 1
        The number of events in a window that makes an edge.
    create_using : graph class, default nx.Graph
        Pass ``nx.DiGraph`` to keep directions. Of an instance, only the class is used.

    Returns
    -------
    list of Graph
        In time order, each with every node. ``G.graph["time"]`` is the window's start,
        a number or an ISO 8601 string; ``G.graph["series"]`` counts from 0; and an
        edge's ``weight`` is its number of events. Self-loops are kept. Ids from a
        file become integers if all of them are written as plain integers.

    Raises
    ------
    InputError
        If a row is incomplete or ambiguous, or there would be more than 100,000
        snapshots or 10,000,000 snapshots × nodes.

    Examples
    --------
    >>> events = pd.DataFrame(
    ...     [("a", "b", 1), ("b", "a", 4), ("b", "c", 12), ("a", "c", 95)],
    ...     columns=["source", "target", "time"],
    ... )
    >>> for G in dh.snapshots_from_edgelist(events, every=10, break_gap=30):
    ...     print(G.graph, list(G.edges(data="weight")))
    {'time': 0, 'series': 0} [('a', 'b', 2)]
    {'time': 10, 'series': 0} [('b', 'c', 1)]
    {'time': 90, 'series': 1} [('a', 'c', 1)]
    """
    check_count("min_count", min_count)
    kind = _graph_class(create_using)
    *ends, clock = read_events(
        edges, {"source": source, "target": target, "time": time}
    )
    times = read_times(clock, time_format)
    windows = make_windows(times, every, origin, break_gap)
    table = None if nodes is None else read_nodes(nodes, ends, clock.name)
    labels, numbers = label_nodes(ends if table is None else [*ends, table.ids])
    _check_size(len(windows), len(labels))

    sources, targets = (
        numbers[:2] if kind().is_directed() else np.sort(numbers[:2], axis=0)
    )
    counts = _count(
        windows.snapshot_of(times)[clock.codes], sources, targets, min_count
    )
    attributes = _attributes(table, numbers[-1], windows, time_format)
    snapshots = []
    for start, series, values in zip(
        windows.starts(), windows.series, attributes, strict=True
    ):
        G = kind()
        G.graph.update(time=start, series=int(series))
        G.add_nodes_from(labels)
        for node, data in values.items():
            G.nodes[labels[node]].update(data)
        snapshots.append(G)
    for (index, u, v), weight in counts:
        snapshots[index].add_edge(labels[u], labels[v], weight=weight)
    return snapshots


def _graph_class(create_using: object) -> type[nx.Graph[Any]]:
    kind = create_using if isinstance(create_using, type) else type(create_using)
    if create_using is None:
        return nx.Graph
    if not issubclass(kind, nx.Graph):
        raise InputError(
            f"create_using must be nx.Graph or nx.DiGraph, not {create_using!r}."
        )
    return kind


def _check_size(snapshots: int, nodes: int) -> None:
    if snapshots * nodes > MAX_NODE_COPIES:
        raise InputError(
            f"{snapshots:,} snapshots of {nodes:,} nodes are past the limit of "
            f"{MAX_NODE_COPIES:,} snapshots × nodes. Widen the windows with every=, "
            "keep fewer nodes, or pass sparse matrices to Panel.from_adjacency."
        )


def _count(
    snapshot: Integers, sources: Integers, targets: Integers, min_count: int
) -> Iterator[tuple[tuple[int, int, int], int]]:
    """Count the events of each snapshot and pair, in sorted order."""
    counts = pd.Series(snapshot).groupby([snapshot, sources, targets]).size()
    counts = counts[counts >= min_count]
    return zip(counts.index.tolist(), counts.tolist(), strict=True)


def _attributes(
    table: NodeTable | None, node: Integers, windows: Windows, time_format: str | None
) -> Iterator[dict[int, dict[str, Any]]]:
    """Give the attributes of the numbered nodes in each snapshot."""
    if table is None:
        return itertools.repeat({}, len(windows))
    when = snapshot = np.zeros_like(node)
    if table.time is not None:
        times = read_times(table.time, time_format)
        snapshot = windows.snapshot_of(times)[table.time.codes]
        when = pd.factorize(times, sort=True)[0][table.time.codes]
    return attributes_by_snapshot(table, node, when, snapshot, len(windows))
