"""Read a dynamic GEXF file into snapshots."""

from __future__ import annotations

import os
from collections.abc import Hashable
from itertools import chain
from typing import Any

import networkx as nx
import numpy as np

from nx_dynhomophily.errors import InputError, check_memory, some, warn
from nx_dynhomophily.gexf.document import ALWAYS, GexfDocument, Member
from nx_dynhomophily.gexf.spells import Coverage, cover
from nx_dynhomophily.readers.edgelist import EDGE_BYTES, MAX_NODE_COPIES
from nx_dynhomophily.readers.files import File
from nx_dynhomophily.readers.table import PLAIN_INTEGER
from nx_dynhomophily.readers.windows import Span, warn_if_unobserved

#: What an attribute adds to a node or an edge, in bytes.
_VALUE_BYTES = 40
_WIDEN = "Widen the windows with every=."


def read_gexf(
    path: str | os.PathLike[str], *, every: Span | None = None
) -> list[nx.Graph[Any]]:
    """Read a dynamic GEXF file, such as Gephi's, into a list of graphs.

    Parameters
    ----------
    path : str or path
        GEXF 1.1 to 1.3, with intervals or timestamps. It may be compressed.
    every : number, str, timedelta or DateOffset, optional
        The width of the windows, as in `snapshots_from_edgelist`. A snapshot holds all
        that exists at some time in its window, with the latest values there, weights
        too. By default, there is a snapshot at each time that the file names.

    Returns
    -------
    list of Graph
        In time order, each with ``G.graph["time"]`` and the nodes that exist then; if
        the others were not at risk, pass ``absent="missing"`` to `fit`. They are
        directed if any edge is, and multigraphs if parallel edges ever meet. Ids become
        integers if all are whole numbers, and a label that differs from its id becomes
        the attribute ``label``.

    Raises
    ------
    InputError
        If the file has no times, declares entities, or unpacks to over 500 MB; or if
        there would be more than 100,000 snapshots or 10,000,000 snapshots × nodes.

    Warns
    -----
    FitWarning
        If an edge outlasts one of its nodes, or windows among busy ones are empty.

    See Also
    --------
    write_gexf
    snapshots_from_edgelist : Snapshots from a table of events or spells.

    Notes
    -----
    As GEXF has it, and unlike `snapshots_from_edgelist`, a spell includes its ``end``;
    ``endopen`` leaves it out. Gephi does not write a weight of 1, so if any edge has a
    weight, the others get 1. Colors and positions are not read.

    A file from `write_gexf` gives back its snapshots, with their labels and graph
    attributes. With `every`, it gives only the windows in which one was taken.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> years = {2020: nx.Graph([("a", "b")]), 2021: nx.Graph([("b", "c")])}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dh.write_gexf(years, pathlib.Path(folder, "years.gexf"))
    ...     for G in dh.read_gexf(pathlib.Path(folder, "years.gexf")):
    ...         print(G.graph, G.edges)
    {'time': 2020} [('a', 'b')]
    {'time': 2021} [('b', 'c')]
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file, and is a {type(path).__name__}.")
    document = GexfDocument.read(File.at(path))
    edges = list(document.edges())
    nodes = _with_implied_nodes(list(document.nodes()), edges)
    if document.notes is None:
        _add_default_weights(edges)

    spells = dict.fromkeys([document.lifetime()])
    for member in chain(nodes, edges):
        spells.update(dict.fromkeys(member.spells))
        spells.update(dict.fromkeys(spell for *_, spell in member.values))
    coverage = cover(document, list(spells), every)
    _check_size(nodes, edges, coverage)

    directed = any(edge.is_directed for edge in edges)
    if not edges:
        directed = document.is_directed_by_default
    label_of = _labels(document, nodes)
    graphs = _build(nodes, edges, label_of, coverage, directed, document)

    graph_data = _graph_data(document, coverage, has_windows=every is not None)
    for G, data in zip(graphs, graph_data, strict=True):
        G.graph.update(data)
    if every is not None and coverage.of_noted is None:
        sizes = np.array([G.number_of_edges() for G in graphs])
        remedy = "If nobody observed then, leave them out and start a new series."
        warn_if_unobserved(sizes, coverage.times, remedy)
    return graphs


def _add_default_weights(edges: list[Member]) -> None:
    unweighted = [e for e in edges if all(name != "weight" for name, *_ in e.values)]
    if len(unweighted) < len(edges):
        for edge in unweighted:
            edge.values.append(("weight", 1.0, ALWAYS))


def _with_implied_nodes(nodes: list[Member], edges: list[Member]) -> list[Member]:
    """Add the nodes that only edges name, as Gephi does."""
    listed = {node.ends[0] for node in nodes}
    named = dict.fromkeys(end for edge in edges for end in edge.ends)
    unlisted = [id_ for id_ in named if id_ not in listed]
    if unlisted and listed:
        warn(
            f"Edges name the nodes {some(unlisted)}, which the file does not list. "
            "They are added, without attributes. Check how their ids are spelled."
        )
    return nodes + [Member((id_,), False, [ALWAYS], []) for id_ in unlisted]


def _check_size(nodes: list[Member], edges: list[Member], coverage: Coverage) -> None:
    """Refuse graphs that would not fit, as a few lines of a file can ask for."""
    covered = coverage.snapshots
    n_nodes, n_edges = (
        sum(len(covered[spell]) for member in members for spell in member.spells)
        for members in (nodes, edges)
    )
    if n_nodes > MAX_NODE_COPIES:
        raise InputError(
            f"{len(coverage.times):,} snapshots of {len(nodes):,} nodes are past the "
            f"limit of {MAX_NODE_COPIES:,} snapshots × nodes. {_WIDEN}"
        )

    n_values = 0
    for member in chain(nodes, edges):
        n_present = sum(len(covered[spell]) for spell in member.spells)
        n_values += sum(min(len(covered[s]), n_present) for *_, s in member.values)
    size = EDGE_BYTES * (n_nodes + n_edges) + _VALUE_BYTES * n_values
    check_memory(size, f"Graphs of {n_edges:,} edges", _WIDEN)


def _labels(document: GexfDocument, nodes: list[Member]) -> dict[str, Hashable]:
    ids = [node.ends[0] for node in nodes]
    if document.notes is not None:
        return {id_: document.notes.labels.get(id_, id_) for id_ in ids}
    if all(map(PLAIN_INTEGER.fullmatch, ids)):
        return {id_: int(id_) for id_ in ids}
    return {id_: id_ for id_ in ids}


def _records(member: Member, coverage: Coverage) -> dict[int, dict[str, Any]]:
    """Return the attributes of a node or an edge in each snapshot that has it."""
    covered = coverage.snapshots
    records: dict[int, dict[str, Any]] = {
        step: {} for spell in member.spells for step in covered[spell]
    }

    # Values without times come first and those that start last come last, so these win.
    def order(item: tuple[str, Any, Any]) -> tuple[float, bool]:
        return coverage.start[item[2]], item[2] != ALWAYS

    for name, value, spell in sorted(member.values, key=order):
        steps = covered[spell]
        for step in steps if len(steps) < len(records) else records:
            if step in records and step in steps:
                records[step][name] = value
    return records


def _build(
    nodes: list[Member],
    edges: list[Member],
    label_of: dict[str, Hashable],
    coverage: Coverage,
    directed: bool,
    document: GexfDocument,
) -> list[nx.Graph[Any]]:
    """Put each node and edge in its snapshots."""
    node_lists: list[dict[Hashable, dict[str, Any]]] = [{} for _ in coverage.times]
    for node in nodes:
        label = label_of[node.ends[0]]
        for step, record in _records(node, coverage).items():
            node_lists[step].setdefault(label, {}).update(record)

    edge_lists: list[list[tuple[Any, Any, Any]]] = [[] for _ in coverage.times]
    orphans: dict[tuple[Hashable, Hashable], None] = {}
    for edge in edges:
        u, v = (label_of[end] for end in edge.ends)
        # An edge without a bound of its own is meant to come and go with its nodes.
        is_bounded = all(spell.start and spell.end for spell in edge.spells)
        for step, record in _records(edge, coverage).items():
            if u in node_lists[step] and v in node_lists[step]:
                edge_lists[step].append((u, v, record))
                if directed and not edge.is_directed and u != v:
                    edge_lists[step].append((v, u, record))
            elif is_bounded:
                orphans[u, v] = None
    if orphans:
        warn(
            f"The edges {some(orphans, 3)} have spells at which one of their nodes "
            "does not exist, and are left out there. If it did, widen its spells."
        )

    kind: type[nx.Graph[Any]] = nx.DiGraph if directed else nx.Graph
    was_multigraph = document.notes is not None and document.notes.is_multigraph
    if was_multigraph or any(_has_parallel(own, directed) for own in edge_lists):
        kind = nx.MultiDiGraph if directed else nx.MultiGraph

    graphs = []
    for own_nodes, own_edges in zip(node_lists, edge_lists, strict=True):
        G = kind()
        G.add_nodes_from(own_nodes.items())
        G.add_edges_from(own_edges)
        graphs.append(G)
    return graphs


def _has_parallel(edges: list[tuple[Any, Any, Any]], directed: bool) -> bool:
    pairs = {(u, v) if directed else frozenset((u, v)) for u, v, _ in edges}
    return len(pairs) < len(edges)


def _graph_data(
    document: GexfDocument, coverage: Coverage, has_windows: bool
) -> list[dict[Any, Any]]:
    """Return each snapshot's G.graph: as it was written, or else its time alone."""
    if document.notes is None or coverage.of_noted is None:
        return [{"time": time} for time in coverage.times]
    if not has_windows:
        return document.notes.graphs

    in_window: list[list[dict[Any, Any]]] = [[] for _ in coverage.times]
    for step, data in zip(coverage.of_noted, document.notes.graphs, strict=True):
        in_window[step].append(data)

    result = []
    lost: dict[Hashable, None] = {}
    for time, originals in zip(coverage.times, in_window, strict=True):
        data = originals[0] | {"time": time}
        # What holds for only a part of a window cannot be said of all of it.
        for name in dict.fromkeys(chain.from_iterable(originals)):
            differs = len({repr(one.get(name)) for one in originals}) > 1
            if differs and name not in ("time", "series"):
                data.pop(name, None)
                lost[name] = None
        result.append(data)

    if lost:
        warn(
            f"The graph attributes {some(lost)} differ within a window, and are left "
            "out there. To keep them, read the file without every=."
        )
    return result
