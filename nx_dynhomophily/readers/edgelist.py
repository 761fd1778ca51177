"""Snapshots from a table of timed events."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypedDict, Unpack, overload

import networkx as nx
import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Ints, Numbers, Objects
from nx_dynhomophily.errors import (
    InputError,
    check_choice,
    check_count,
    check_memory,
    check_number,
    some,
    warn,
)
from nx_dynhomophily.network.graphs import check_sides, find_sides
from nx_dynhomophily.network.nodes import Nodes, join
from nx_dynhomophily.network.panel import Panel, wrap
from nx_dynhomophily.network.snapshot import Snapshot, filled_as_json
from nx_dynhomophily.network.times import warn_if_months_as_decimals
from nx_dynhomophily.readers.attributes import (
    NodeRows,
    NodeValues,
    attributes_by_snapshot,
)
from nx_dynhomophily.readers.counting import Cuts, count_events, read_ends
from nx_dynhomophily.readers.counts import LoggedTies, make_ties
from nx_dynhomophily.readers.ids import Known
from nx_dynhomophily.readers.log import (
    FRAME_NAME,
    Log,
    Roles,
    check_roles,
    open_events,
)
from nx_dynhomophily.readers.nodetable import NodeTable, Roster, make_roster, read_nodes
from nx_dynhomophily.readers.sources import (
    TableLike,
    open_whole,
)
from nx_dynhomophily.readers.table import TableColumn, fold
from nx_dynhomophily.readers.times import (
    Moment,
    make_notation,
    notation_for,
    read_times,
    without_open_ends,
)
from nx_dynhomophily.readers.windows import (
    Plan,
    Span,
    Windows,
    make_windows,
    warn_if_thin,
    warn_if_unobserved,
)

#: Every graph holds every node, at about 250 bytes each.
MAX_NODE_COPIES = 10_000_000
#: What an edge with a weight takes in a graph, in bytes.
EDGE_BYTES = 300

_NODE_TABLE = "the node table"
_PRESENCE_TABLE = "the table of who was present"


class _ReadingArguments(TypedDict, total=False):
    """The arguments that do not affect the type of the result."""

    source: str | int
    target: str | int | Sequence[str | int]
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
    present: TableLike | None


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
    target: str | int | Sequence[str | int] = "target",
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
    present: TableLike | None = None,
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
        header needs positions. `target` may list several columns of nominations, as in
        "name three friends"; their blanks are skipped.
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
        it overlaps. A blank end means that the spell is still on, and a start at
        minus infinity that it was already on.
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
        without rows is an empty snapshot. Ordered categories, and names that differ
        only in a number, need no `order`.
    lazy : bool, default False
        Return a `Panel`, which builds graphs on demand. Memory then grows with the
        ties rather than the rows, and a text file may have any size.
    present : DataFrame or path, optional
        Who was there, in the columns ``node`` and ``time`` or, for spells, ``node``,
        ``time`` and ``end``. The others are left out of that snapshot, which gets
        ``G.graph["absent"] = "missing"``: pass ``absent="missing"`` to `fit`.

    Returns
    -------
    list of Graph, or Panel
        In time order, each with every node that is `present`. ``G.graph["time"]`` is
        the window's start, a number or an ISO 8601 string, or the wave's name;
        ``G.graph["series"]`` counts from 0; and an edge's ``weight`` is its number of
        events, or the sum of their weights. Self-loops are kept, except in a Panel. Ids
        from a file become integers if all of them are written as whole numbers.
        ``G.graph["filled"]`` lists, as JSON text, any attribute values that were
        carried from another window.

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
    read_gexf : Snapshots from one of Gephi's dynamic files.
    fit

    Notes
    -----
    **Text files and workbooks.** A file's kind is told by its content; save ``.xls``
    and ``.ods`` as ``.xlsx`` first. Cells are parted by tabs, semicolons, commas, bars
    or spaces, and in double quotes may span lines. The header may stand in a comment,
    and may give one name to a last run of numbers, as JODIE's does. Copies of it and
    empty rows are skipped. A comment starts with ``#`` or ``%`` and a space; a line
    such as ``#tag,Al,3`` is a row below a header, and is refused without one. A merged
    cell holds for all its rows, and a spreadsheet error such as ``#REF!`` is refused.
    If several sheets have the columns, choose with `pandas.read_excel`. One workbook
    may hold the node table too.

    **Numbers** may be written as ``1234.5``, ``1,234.5``, ``1.234,5`` or ``1 234,5``.
    A comma as in ``1,234`` needs another number that shows what it marks. A point as in
    ``1.200`` marks decimals, with a warning where it may not. Sums of fractions are
    rounded to 12 digits, so that ten times 0.1 is 1.

    **Ids** match between tables if they differ only in letter case, spacing, curly
    quotation marks or a final period, and are labeled as in the events. ``7`` only in
    one table and ``007`` only in the other is refused. A word among whole numbers, and
    long numbers that a spreadsheet or a float has rounded, draw a warning.

    **Times** are kept to the microsecond, and serial dates to the second. Names of
    months are English. ``"ME"``, ``"QE"`` and ``"YE"`` give the windows of ``"MS"``,
    ``"QS"`` and ``"YS"``; business days and half months are refused. The first or last
    window warns if it is under half covered and has under half the median number of
    events. A log is read twice if its offsets from UTC change, or if it is out of order
    and windows such as ``"14D"`` start at its first event; an `origin` avoids that.

    **Spells** count once, with their whole weight, in each window. One that ends as it
    starts is an event, and one that ends earlier is refused. Without `every`, a
    snapshot starts whenever a spell starts or ends, except at an end after which
    nothing else happens.

    **Node tables.** If the first column holds no node, text ids are looked for in the
    rest. Without a header, the attributes are ``column_1``, ``column_2`` and so on.
    Values become `int`, `float`, `bool` or `str`, and dates ISO text, so that graph
    files can hold them; add vectors with `networkx.set_node_attributes`. In a file,
    ``1.1`` and ``1.10`` are one number, and ``red`` and ``Red`` two categories, each
    with a warning. A word among fractions is refused; among whole numbers it leaves the
    column text, with a warning.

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
    if log.says_bipartite and not bipartite:
        warn(
            "The file's first line says 'bip', so its sources and targets are numbered "
            "apart, yet source 1 and target 1 are read as one node. Pass "
            "bipartite=True."
        )

    # Opened now, so that a wrong path is refused before a long log is read.
    sources = {
        name: open_whole(given, argument, name)
        for argument, name, given in (
            ("nodes", _NODE_TABLE, nodes),
            ("present", _PRESENCE_TABLE, present),
        )
        if given is not None
    }

    plan, counts = count_events(log, notation, cuts)
    windows = make_windows(counts.stretches, plan)
    times = windows.times()
    if every is None:
        warn_if_months_as_decimals(times)

    sides = _side_names(log, roles) if bipartite else None
    known = Known(FRAME_NAME, [counts.sources, counts.targets], log.names, sides)
    tables = {name: read_nodes(one, known, name) for name, one in sources.items()}
    roster = make_roster(known, tables, log.is_file)
    if not lazy:
        _check_node_copies(len(windows), len(roster.labels))
    if end is None:
        warn_if_thin(counts.stretches, windows, plan)

    directed = kind().is_directed()
    ties = make_ties(counts, windows, roster, directed, min_count)
    is_observed_throughout = break_gap is None and present is None
    if end is None and is_observed_throughout and plan.axis.waves is None:
        is_logged = np.bincount(windows.first, minlength=len(windows)) > 0
        sizes = np.array([len(w) for *_, w in ties.by_snapshot(len(windows))])
        warn_if_unobserved(np.maximum(sizes, is_logged), times)

    presence: Iterable[Bools | None] = itertools.repeat(None, len(windows))
    if present is not None:
        presence = _presence(tables[_PRESENCE_TABLE], roster, known, windows, plan)

    values = _node_values(tables.get(_NODE_TABLE), roster, windows, plan)
    contents = _contents(times, windows, ties, values, presence, roster.labels)
    if lazy:
        return _panel(list(contents), roster.labels, directed)
    check_memory(
        EDGE_BYTES * len(ties.weight),
        f"Graphs of {len(ties.weight):,} edges",
        "Pass lazy=True, which stores them compactly.",
    )
    return _graphs(contents, roster.labels, kind)


class _Content(NamedTuple):
    """All that one snapshot will hold."""

    graph: dict[Hashable, Any]
    values: NodeValues
    present: Bools | None
    sources: Ints
    targets: Ints
    weights: Numbers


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
    # Columns of nominations have no one name.
    names = {"target": "target", **log.names}
    names |= {role: column for role, column in roles.items() if isinstance(column, str)}
    source = names["source"]
    target = names["target"]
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


def _ticks(column: TableColumn, plan: Plan) -> Numbers:
    """Put the times of another table on the events' axis, row by row."""
    times = read_times(column, notation_for(column, plan.notation))
    return plan.axis.ticks(times, f"The time {column.cite(0)}")[column.codes]


def _node_values(
    table: NodeTable | None, roster: Roster, windows: Windows, plan: Plan
) -> Iterator[NodeValues]:
    """Return each snapshot's node attributes."""
    fixed: dict[Hashable, Objects] = {}
    if roster.first_side is not None:
        is_target = np.arange(len(roster.labels)) >= roster.first_side
        fixed["bipartite"] = is_target.astype(int).astype(object)
    if table is None:
        return itertools.repeat(NodeValues(fixed, {}, {}), len(windows))

    rows = NodeRows.timeless(roster.of_rows[_NODE_TABLE])
    if table.time is not None:
        ticks = _ticks(table.time, plan)
        rank = pd.factorize(ticks, sort=True)[0]
        rows = NodeRows(rows.node, rank, windows.snapshot_of(ticks))
    changing = attributes_by_snapshot(table, rows, roster.labels, len(windows))
    return (one._replace(node_data=one.node_data | fixed) for one in changing)


def _presence(
    table: NodeTable, roster: Roster, known: Known, windows: Windows, plan: Plan
) -> Iterator[Bools | None]:
    """Mark the nodes that were there in each snapshot; None stands for all."""
    if table.time is None:
        raise InputError(
            "The table in present= has no column of times. Call it 'time', or as in "
            "the events, and give it a row for each node and time."
        )
    end_names = {"end", fold(known.names.get("end", "end"))}
    ends = [column for column in table.attributes if fold(column.name) in end_names]
    if unread := [c.name for c in table.attributes if fold(c.name) not in end_names]:
        warn(
            f"The columns {some(unread)} of present= are not read: every row says that "
            "its node was there. Keep only such rows, call a spell's last column "
            "'end', and drop the others."
        )

    start = _ticks(table.time, plan)
    end_column = without_open_ends(ends[0]) if ends else None
    plan = replace(plan, notation=notation_for(table.time, plan.notation))
    first, stop = windows.covered_by(start, *read_ends(end_column, start, plan))
    if not np.any(first < stop):
        raise InputError(
            f"No time in present=, such as {table.time.cite(0)}, falls in a snapshot. "
            "Write the times as the events have them."
        )

    # Count each node's spells that are on, as they begin and end.
    nodes = roster.of_rows[_PRESENCE_TABLE]
    beginning = pd.Series(nodes).groupby(first).indices
    ending = pd.Series(nodes).groupby(stop).indices
    spells_on = np.zeros(len(roster.labels), np.int64)
    for snapshot in range(len(windows)):
        np.add.at(spells_on, nodes[beginning.get(snapshot, [])], 1)
        np.subtract.at(spells_on, nodes[ending.get(snapshot, [])], 1)
        yield None if spells_on.all() else spells_on > 0


def _contents(
    times: list[Hashable],
    windows: Windows,
    ties: LoggedTies,
    node_values: Iterable[NodeValues],
    presence: Iterable[Bools | None],
    labels: list[Hashable],
) -> Iterator[_Content]:
    """Put together each snapshot's parts, less the nodes that were not there."""
    n_dropped = 0
    absent_with_ties: set[int] = set()
    for time, series, (sources, targets, weights), values, present in zip(
        times,
        windows.series.tolist(),
        ties.by_snapshot(len(times)),
        node_values,
        presence,
        strict=True,
    ):
        graph: dict[Hashable, Any] = {"time": time, "series": series}
        if present is not None:
            graph["absent"] = "missing"
            ends = np.append(sources, targets)
            absent_with_ties.update(ends[~present[ends]].tolist())
            kept = present[sources] & present[targets]
            n_dropped += int(np.count_nonzero(~kept))
            sources, targets, weights = (x[kept] for x in (sources, targets, weights))
        yield _Content(
            graph, values.of_present(present), present, sources, targets, weights
        )

    if n_dropped:
        warn(
            f"{n_dropped:,} ties were left out, since present= does not list their "
            f"nodes at the time: {some(labels[k] for k in sorted(absent_with_ties))}. "
            "If those were there, add them."
        )


def _graphs(
    contents: Iterable[_Content], labels: list[Hashable], kind: type[nx.Graph[Any]]
) -> list[nx.Graph[Any]]:
    label_of = np.fromiter(labels, object, len(labels))
    graphs = []
    for content in contents:
        G = kind()
        G.graph.update(content.graph)  # type: ignore[arg-type]
        node_data, filled, backfilled = content.values
        if filled:
            G.graph["filled"] = filled_as_json(labels, filled, backfilled)

        here = slice(None) if content.present is None else content.present
        own_labels = label_of[here].tolist()
        G.add_nodes_from(own_labels)
        for name, values in node_data.items():
            for label, value in zip(own_labels, values[here].tolist(), strict=True):
                if value is not None:
                    G.nodes[label][name] = value  # type: ignore[index]

        ends = label_of[content.sources].tolist(), label_of[content.targets].tolist()
        G.add_weighted_edges_from(zip(*ends, content.weights.tolist(), strict=True))
        graphs.append(G)
    return graphs


def _panel(contents: list[_Content], labels: list[Hashable], directed: bool) -> Panel:
    sides = find_sides(contents[-1].values.node_data, tuple(labels))
    nodes = Nodes(tuple(labels), directed, sides)

    snapshots = []
    ignored: Counter[str] = Counter()
    for step, content in enumerate(contents):
        is_tie = content.sources != content.targets
        ignored["self-loops"] += int(np.count_nonzero(~is_tie))
        edges = join(content.sources, content.targets)[is_tie]
        check_sides(nodes, edges, step)

        edge_data: dict[Hashable, Objects] = {}
        if len(edges):
            edge_data["weight"] = content.weights[is_tie].astype(object)
        snapshots.append(
            Snapshot(
                nodes,
                edges,
                edge_data=edge_data,
                graph=content.graph,
                present=content.present,
                series=content.graph["series"],
                step=step,
                **content.values._asdict(),
            )
        )
    return wrap(snapshots, ignored)
