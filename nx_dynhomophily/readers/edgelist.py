"""Snapshots from a table of timed events."""

from __future__ import annotations

import itertools
import math
import os
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias, TypedDict, Unpack, overload

import networkx as nx
import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Objects
from nx_dynhomophily.errors import (
    InputError,
    check_choice,
    check_count,
    check_memory,
    check_number,
)
from nx_dynhomophily.network.graphs import check_sides, find_sides
from nx_dynhomophily.network.nodes import Nodes, join
from nx_dynhomophily.network.panel import Panel, wrap
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.readers.attributes import NodeRows, attributes_by_snapshot
from nx_dynhomophily.readers.counting import Cuts, count_events
from nx_dynhomophily.readers.counts import Roster, Ties, make_roster, make_ties
from nx_dynhomophily.readers.files import File
from nx_dynhomophily.readers.frames import (
    ArrowSource,
    ArrowStream,
    DaskFrame,
    as_pandas,
    is_arrow,
    is_dask,
)
from nx_dynhomophily.readers.ids import Known
from nx_dynhomophily.readers.log import (
    FRAME_NAME,
    DaskLog,
    Log,
    Roles,
    arrow_log,
    check_roles,
    pandas_log,
    sheet_log,
)
from nx_dynhomophily.readers.nodetable import NodeTable, read_nodes
from nx_dynhomophily.readers.sheets import Sheet, choose_sheet
from nx_dynhomophily.readers.textfile import read_text
from nx_dynhomophily.readers.times import (
    Moment,
    Notation,
    make_notation,
    notation_for,
    read_times,
)
from nx_dynhomophily.readers.windows import (
    Plan,
    Span,
    Windows,
    make_windows,
    warn_if_thin,
)
from nx_dynhomophily.readers.workbook import read_workbook

#: Every graph holds every node, at about 250 bytes each.
MAX_NODE_COPIES = 10_000_000
#: What an edge with a weight takes in a graph, in bytes.
_EDGE_BYTES = 300

TableLike: TypeAlias = "pd.DataFrame | str | os.PathLike[str] | ArrowStream | DaskFrame"


class _ReadingArguments(TypedDict, total=False):
    """The arguments that do not affect the type of the result."""

    source: str | int
    target: str | int
    time: str | int
    time_format: str | None
    every: Span | None
    origin: Moment | None
    break_gap: Span | None
    nodes: TableLike | None
    min_count: float
    create_using: type[nx.Graph[Any]] | nx.Graph[Any] | None
    end: str | int | None
    weight: str | int | None
    bipartite: bool
    since: Moment | None
    until: Moment | None
    order: Iterable[Hashable] | None


@overload
def snapshots_from_edgelist(
    edges: TableLike,
    *,
    lazy: Literal[False] = False,
    **options: Unpack[_ReadingArguments],
) -> list[nx.Graph[Any]]: ...


@overload
def snapshots_from_edgelist(
    edges: TableLike, *, lazy: Literal[True], **options: Unpack[_ReadingArguments]
) -> Panel: ...


@overload
def snapshots_from_edgelist(
    edges: TableLike, *, lazy: bool, **options: Unpack[_ReadingArguments]
) -> list[nx.Graph[Any]] | Panel: ...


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
    min_count: float = 1,
    create_using: type[nx.Graph[Any]] | nx.Graph[Any] | None = None,
    end: str | int | None = None,
    weight: str | int | None = None,
    bipartite: bool = False,
    since: Moment | None = None,
    until: Moment | None = None,
    order: Iterable[Hashable] | None = None,
    lazy: bool = False,
) -> list[nx.Graph[Any]] | Panel:
    """Turn a table of timed events into a list of graphs, one for each window of time.

    Parameters
    ----------
    edges : DataFrame or path
        One event a row: a pandas, polars, Arrow or Dask frame, or a text, ``.xlsx`` or
        Parquet file. A text file's delimiter, encoding, compression, comments and
        header are detected. Dask counts the events on its workers.
    source, target, time : str or int
        The columns, by name (in any case) or by position from 0. A file without a
        header needs positions.
    time_format : str, optional
        ``"unix"`` for seconds since 1970 in UTC (or ``"unix_ms"``, ``"unix_us"``,
        ``"unix_ns"``), ``"excel"`` for a spreadsheet's serial dates, or a ``strptime``
        format. By default, times are numbers, ISO dates, or other dates that can be
        read in only one way.
    every : number, str, timedelta or DateOffset, optional
        The width of the windows, which are [start, end): a number if the times are
        numbers, and a pandas frequency such as ``"h"``, ``"14D"``, ``"W"`` or ``"MS"``
        if they are dates. By default, each distinct time is a snapshot.
    origin : number or date, optional
        A time at which some window starts. The default is zero for numbers; for
        dates, the midnight that begins the day, week, month, quarter or year of
        `since`, or else of the first event.
    break_gap : number, str or timedelta, optional
        A silence between events that is longer than this starts a new series, and
        its empty windows are left out. Other empty windows stay.
    nodes : DataFrame or path, optional
        Node attributes, in any form that `edges` takes. Ids come from a column called
        ``node`` or ``id``, a named index, or else the first column. With a column
        named as the events' time column, or ``time``, attributes change: a snapshot
        takes the latest value from before its window ends or, if there is none, the
        earliest.
    min_count : int, default 1
        The number of events in a window that makes an edge. With `weight`, the sum
        that does, which may be any number.
    create_using : graph class, default nx.Graph
        Pass ``nx.DiGraph`` to keep directions. Of an instance, only the class is used.
    end : str or int, optional
        A column that makes each row a spell [time, end), present in every window that
        it overlaps. A blank end means that the spell is still on.
    weight : str or int, optional
        A column of numbers, summed for each pair and window. A sum of 0 is no tie.
    bipartite : bool, default False
        Sources and targets are different kinds of node. They are labeled
        ``(column name, id)``, and have the attribute ``bipartite``, 0 and 1.
    since, until : number, date or wave, optional
        Keep the events in [since, until), and make every window of that span. By
        default, snapshots run from the first event to the last.
    order : list, optional
        The names of the waves in the time column, in time order, such as
        ``["fall", "winter"]``. Letter case and outer spaces do not matter. A wave
        without rows is an empty snapshot.
    lazy : bool, default False
        Return a `Panel`, which builds graphs on demand. Memory then grows with the
        ties rather than the rows, and a text file may have any size.

    Returns
    -------
    list of Graph, or Panel
        In time order, each with every node. ``G.graph["time"]`` is the window's start,
        a number or an ISO 8601 string, or the wave's name; ``G.graph["series"]`` counts
        from 0; and an edge's ``weight`` is its number of events, or the sum of their
        weights. Self-loops are kept, except in a Panel. Ids from a file become
        integers if all of them are written as whole numbers.

    Raises
    ------
    InputError
        If a row is incomplete or ambiguous, or there would be more than 100,000
        snapshots or, unless `lazy` is set, 10,000,000 snapshots × nodes.

    Warns
    -----
    FitWarning
        If the log barely reaches into its first or last window, or something was read
        in a way that may not have been meant.

    See Also
    --------
    Panel.from_adjacency : Snapshots from matrices.
    fit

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
    check_choice("bipartite", bipartite, (False, True))
    check_choice("lazy", lazy, (False, True))
    if weight is None:
        check_count("min_count", min_count)
    else:
        check_number("min_count", min_count, -math.inf, closed=True)
    kind = _graph_class(create_using)
    roles = check_roles(
        {"source": source, "target": target, "time": time, "end": end, "weight": weight}
    )
    notation = make_notation(time_format, order)
    cuts = Cuts(
        every=every, origin=origin, break_gap=break_gap, since=since, until=until
    )
    cuts.check(notation)
    log = open_events(edges, roles, notation, lazy)
    # Opened now, so that a wrong path is refused before a long log is read.
    node_source = None if nodes is None else open_nodes(nodes)

    plan, counts = count_events(log, notation, cuts)
    windows = make_windows(counts.stretches, plan)
    times = windows.times()
    sides = _side_names(log, roles) if bipartite else None
    table = None
    if node_source is not None:
        known = Known([counts.sources, counts.targets], log.names, sides)
        table = read_nodes(node_source, known)
    roster = make_roster(counts, table, sides, log.is_file)
    if not lazy:
        _check_node_copies(len(windows), len(roster.labels))
    if end is None:
        warn_if_thin(counts.stretches, windows, plan)

    directed = kind().is_directed()
    network = _Network(
        labels=roster.labels,
        ties=make_ties(counts, windows, roster, directed, min_count),
        graph_data=[
            {"time": time, "series": series}
            for time, series in zip(times, windows.series.tolist(), strict=True)
        ],
        node_data=_node_data(table, roster, windows, plan),
    )
    return _panel(network, directed) if lazy else _graphs(network, kind)


class _Network(NamedTuple):
    """All that the snapshots will hold."""

    labels: list[Hashable]
    ties: Ties
    graph_data: list[dict[Hashable, Any]]
    node_data: Iterator[dict[Hashable, Objects]]


def _graph_class(create_using: object) -> type[nx.Graph[Any]]:
    if create_using is None:
        return nx.Graph
    kind = create_using if isinstance(create_using, type) else type(create_using)
    if not issubclass(kind, nx.Graph):
        raise InputError(
            f"create_using must be nx.Graph or nx.DiGraph, not {create_using!r}."
        )
    return kind


def _side_names(log: Log, roles: Roles) -> tuple[Hashable, Hashable]:
    """Name the sides as the user did, whatever the header's letter case."""
    source, target = (
        roles[role] if isinstance(roles[role], str) else log.names[role]
        for role in ("source", "target")
    )
    if source == target:
        raise InputError(
            f"Both columns of ids are called {source!r}, and bipartite=True labels the "
            "nodes by their column. Rename one."
        )
    return source, target


def _check_node_copies(snapshots: int, nodes: int) -> None:
    if snapshots * nodes > MAX_NODE_COPIES:
        raise InputError(
            f"{snapshots:,} snapshots of {nodes:,} nodes are past the limit of "
            f"{MAX_NODE_COPIES:,} snapshots × nodes. Pass lazy=True, which keeps the "
            "nodes once, or widen the windows with every=."
        )


def _node_data(
    table: NodeTable | None, roster: Roster, windows: Windows, plan: Plan
) -> Iterator[dict[Hashable, Objects]]:
    """Return each snapshot's node attributes, as columns by node."""
    fixed: dict[Hashable, Objects] = {}
    if roster.first_side is not None:
        is_target = np.arange(len(roster.labels)) >= roster.first_side
        fixed["bipartite"] = is_target.astype(int).astype(object)
    if table is None:
        return itertools.repeat(fixed, len(windows))
    rank = snapshot = np.zeros_like(roster.of_row)
    if table.time is not None:
        times = read_times(table.time, notation_for(table.time, plan.notation))
        ticks = plan.axis.ticks(times, f"The time {table.time.cite(0)}")
        snapshot = windows.snapshot_of(ticks)[table.time.codes]
        rank = pd.factorize(ticks, sort=True)[0][table.time.codes]
    rows = NodeRows(roster.of_row, rank, snapshot)
    changing = attributes_by_snapshot(table, rows, roster.labels, len(windows))
    return (columns | fixed for columns in changing)


def _graphs(network: _Network, kind: type[nx.Graph[Any]]) -> list[nx.Graph[Any]]:
    labels, ties, graph_data, node_data = network
    check_memory(
        _EDGE_BYTES * len(ties.weight),
        f"Graphs of {len(ties.weight):,} edges",
        "Pass lazy=True, which stores them compactly.",
    )
    label_of = np.fromiter(labels, object, len(labels))
    graphs = []
    for data, columns, (sources, targets, weights) in zip(
        graph_data, node_data, ties.by_snapshot(len(graph_data)), strict=True
    ):
        G = kind()
        G.graph.update(data)  # type: ignore[arg-type]
        G.add_nodes_from(labels)
        for name, values in columns.items():
            for label, value in zip(labels, values.tolist(), strict=True):
                if value is not None:
                    G.nodes[label][name] = value  # type: ignore[index]
        ends = label_of[sources].tolist(), label_of[targets].tolist()
        G.add_weighted_edges_from(zip(*ends, weights.tolist(), strict=True))
        graphs.append(G)
    return graphs


def _panel(network: _Network, directed: bool) -> Panel:
    labels, ties, graph_data, node_data = network
    columns = list(node_data)
    nodes = Nodes(tuple(labels), directed, find_sides(columns[-1], tuple(labels)))
    snapshots = []
    for step, (sources, targets, weights) in enumerate(ties.by_snapshot(len(columns))):
        is_tie = sources != targets
        edges = join(sources, targets)[is_tie]
        check_sides(nodes, edges, step)
        snapshots.append(
            Snapshot(
                nodes,
                edges,
                node_data=columns[step],
                edge_data={"weight": weights[is_tie].astype(object)}
                if len(edges)
                else {},
                graph=graph_data[step],
                series=graph_data[step]["series"],
                step=step,
            )
        )
    loops = int(np.count_nonzero(ties.source == ties.target))
    return wrap(snapshots, Counter({"self-loops": loops}))


def open_events(edges: object, roles: Roles, notation: Notation, lazy: bool) -> Log:
    """Open a log, and find its columns."""
    if is_dask(edges):
        return DaskLog.of(edges, roles)
    if isinstance(edges, pd.DataFrame):
        return pandas_log(edges, roles)
    too_large = None if lazy else "Pass lazy=True, which has no such limit."
    source = _open(edges, "edges", FRAME_NAME, least=3, too_large=too_large)
    if isinstance(source, ArrowSource):
        return arrow_log(source, roles)
    return choose_sheet(
        source, "events", partial(sheet_log, roles=roles, notation=notation)
    )


def open_nodes(nodes: object) -> pd.DataFrame | list[Sheet]:
    """Open a node table. It has a row for each node and time, so it is read whole."""
    nodes = as_pandas(nodes, "the node table")
    if isinstance(nodes, pd.DataFrame):
        return nodes
    too_large = "Read it with pandas, and pass the DataFrame."
    source = _open(nodes, "nodes", "the node table", least=2, too_large=too_large)
    return source.whole() if isinstance(source, ArrowSource) else source


def _open(
    data: object, argument: str, name: str, least: int, too_large: str | None
) -> ArrowSource | list[Sheet]:
    """Open a table of at least `least` columns.

    `too_large` is the remedy for a text file past the limit; without one, none applies.
    """
    if is_arrow(data):
        return ArrowSource.of(data, name)
    if not isinstance(data, str | os.PathLike):
        raise InputError(
            f"{argument} must be a DataFrame or the path of a file, not "
            f"{type(data).__name__}. Wrap rows in pd.DataFrame(rows, columns=...), and "
            "read an open file with pd.read_csv."
        )
    file = File.at(data)
    kind = file.kind()
    if kind == "workbook":
        return read_workbook(file)
    if kind != "text":
        return ArrowSource.from_file(file, kind)
    if too_large is not None:
        file.check_size(file.unpacked_size(), too_large)
    return [read_text(file, least)]
