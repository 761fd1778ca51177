"""Read NetworkX graphs into arrays.

Reading is most of the cost of a small fit, so the loops here run inside `map`, `chain`
and `np.fromiter`, and nodes that are as in the previous graph are not read again.
"""

from __future__ import annotations

import json
import numbers
from collections import Counter
from collections.abc import Hashable, Iterable
from itertools import chain, compress, repeat
from operator import contains, itemgetter, methodcaller
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import NO_PAIRS, Bools, Ints, Objects, among, union
from nx_dynhomophily.errors import InputError, some
from nx_dynhomophily.network.labels import as_known, refuse_twins
from nx_dynhomophily.network.nodes import Nodes, join, split
from nx_dynhomophily.network.series import graphs_in
from nx_dynhomophily.network.snapshot import Snapshot


class _Roster(NamedTuple):
    """The nodes of one graph."""

    labels: list[Hashable]
    records: list[dict[Any, Any]]
    positions: Ints


class _Read(NamedTuple):
    """One graph, before all nodes are known."""

    roster: _Roster
    edges: Ints
    edge_data: dict[Hashable, Objects]
    graph: dict[Hashable, Any]
    series: int


def read_graphs(snapshots: Any, edge_data: bool) -> tuple[list[Snapshot], Counter[str]]:
    """Read graphs in one pass; also count loops, parallel edges and blank weights."""
    position: dict[Hashable, int] = {}
    ignored: Counter[str] = Counter()
    reads: list[_Read] = []
    directed = None
    for G, series, attributes in graphs_in(snapshots):
        if directed not in (None, G.is_directed()):
            kind = "directed" if G.is_directed() else "undirected"
            raise InputError(
                f"Snapshot {len(reads)} is {kind} and the ones before it are not. Make "
                "them alike, with G.to_undirected() or G.to_directed()."
            )
        directed = G.is_directed()
        roster = _roster(G, position, reads[-1].roster if reads else None)
        edges, data = _edges(G, roster, position, edge_data, ignored)
        reads.append(_Read(roster, edges, data, attributes, series))
    if not reads:
        raise InputError(
            "There are no snapshots. Pass a list of graphs, in time order."
        )
    return _assemble(reads, tuple(position), bool(directed)), ignored


def _roster(
    G: nx.Graph[Any], position: dict[Hashable, int], previous: _Roster | None
) -> _Roster:
    labels = list(G)
    records = list(map(itemgetter(1), G.nodes(data=True)))
    if previous is not None and labels == previous.labels:
        if _equal(records, previous.records):
            return previous
        return _Roster(labels, list(map(dict, records)), previous.positions)
    positions = [position.setdefault(label, len(position)) for label in labels]
    return _Roster(labels, list(map(dict, records)), np.array(positions, np.int64))


def _equal(records: list[Any], others: list[Any]) -> bool:
    try:
        return records == others
    except (TypeError, ValueError):  # arrays and pd.NA have no truth value
        return False


def _edges(
    G: nx.Graph[Any],
    roster: _Roster,
    position: dict[Hashable, int],
    with_data: bool,
    ignored: Counter[str],
) -> tuple[Ints, dict[Hashable, Objects]]:
    adjacency: Iterable[Any] = G.adjacency()
    if nx.is_frozen(G):  # views need not list neighbors in the order of their nodes
        adjacency = ((label, dict(G.adj[label])) for label in roster.labels)
    neighbors = list(map(itemgetter(1), adjacency))
    first = np.repeat(roster.positions, np.fromiter(map(len, neighbors), np.intp))
    neighbors = list(filter(None, neighbors))
    ends = map(position.__getitem__, chain.from_iterable(neighbors))
    second = np.fromiter(ends, np.int64, len(first))
    keep = first != second if G.is_directed() else first < second
    ignored["self-loops"] += int(np.count_nonzero(first == second))
    pair_ids = join(first, second)[keep]
    values = chain.from_iterable(map(methodcaller("values"), neighbors))
    records = list(compress(values, keep.tobytes()))
    each_edge = records
    if G.is_multigraph():
        each_edge = list(chain.from_iterable(map(methodcaller("values"), records)))
        ignored["parallel edges"] += len(each_edge) - len(records)
    has_data = any(each_edge)
    if has_data:
        ignored["blank weights"] += _count_blank_weights(each_edge)
    if not (has_data and with_data):
        pair_ids.sort()
        return pair_ids, {}
    if G.is_multigraph():
        records = [_merge(parallel.values()) for parallel in records]
    order = np.argsort(pair_ids)
    names = dict.fromkeys(chain.from_iterable(records))
    return pair_ids[order], {name: _column(records, name)[order] for name in names}


def _count_blank_weights(records: list[Any]) -> int:
    """Count the edges whose weight is 0 or missing. One without a weight has 1."""
    try:
        weights = np.fromiter(
            map(dict.get, records, repeat("weight"), repeat(1)), float
        )
    except (TypeError, ValueError, OverflowError):  # pd.NA, words, or another mapping
        given = [record.get("weight", 1) for record in records]
        return sum(pd.isna(x) is True or (x == 0) is True for x in given)
    return int(np.count_nonzero((weights == 0) | np.isnan(weights)))


def _merge(parallel: Iterable[dict[Any, Any]]) -> dict[Any, Any]:
    """Add up the numbers on parallel edges, as NetworkX does with weights."""
    merged: dict[Any, Any] = {}
    for name, value in chain.from_iterable(record.items() for record in parallel):
        both = all(isinstance(x, numbers.Real) for x in (value, merged.get(name)))
        merged[name] = merged[name] + value if both else value
    return merged


def _column(records: list[Any], name: Hashable) -> Objects:
    return np.fromiter([x.get(name) for x in records], object, len(records))


def _assemble(
    reads: list[_Read], labels: tuple[Hashable, ...], directed: bool
) -> list[Snapshot]:
    rosters = list({id(read.roster): read.roster for read in reads}.values())
    _check_label_types(rosters, labels)
    data = dict(zip(map(id, rosters), _node_data(rosters, len(labels)), strict=True))
    nodes = Nodes(labels, directed, find_sides(data[id(rosters[-1])], labels))
    shuffled = {id(one): bool((np.diff(one.positions) < 0).any()) for one in rosters}
    snapshots = []
    for step, read in enumerate(reads):
        present = None
        if len(read.roster.labels) < len(labels):
            present = np.zeros(len(labels), bool)
            present[read.roster.positions] = True
        check_sides(nodes, read.edges, step)
        unobserved = _take_pairs(read.graph, "unobserved", nodes, step)
        forbidden = _take_pairs(read.graph, "forbidden", nodes, step)
        _check_forbidden(nodes, read.edges, forbidden, step)
        snapshots.append(
            Snapshot(
                nodes,
                read.edges,
                node_data=data[id(read.roster)],
                edge_data=read.edge_data,
                graph=read.graph,
                present=present,
                unobserved=unobserved,
                series=read.series,
                step=step,
                forbidden=forbidden,
                shuffled=shuffled[id(read.roster)],
            )
        )
    return snapshots


def _check_label_types(rosters: list[_Roster], labels: tuple[Hashable, ...]) -> None:
    """Refuse 1 in one snapshot and "1" in another; in one graph they are two nodes."""
    if len(set(map(type, labels))) == 1:
        return
    seen: set[Hashable] = set()
    for roster in rosters:
        here = set(roster.labels)
        new = [label for label in roster.labels if label not in seen]
        refuse_twins(new, seen - here, "one snapshot", "an earlier one")
        seen |= here


def _node_data(rosters: list[_Roster], count: int) -> list[dict[Hashable, Objects]]:
    """Return each node its latest value of each attribute, or else its first."""
    tables: list[dict[Hashable, Objects]] = [{} for _ in rosters]
    records = chain.from_iterable(roster.records for roster in rosters)
    for name in dict.fromkeys(chain.from_iterable(records)):
        updates = []
        for roster in rosters:
            has = np.fromiter(map(contains, roster.records, repeat(name)), bool)
            updates.append((roster.positions[has], _column(roster.records, name)[has]))
        column = np.full(count, None)
        for positions, values in reversed(updates):
            column[positions] = values
        for table, (positions, values) in zip(tables, updates, strict=True):
            if not _equal(column[positions].tolist(), values.tolist()):
                column = column.copy()
                column[positions] = values
            table[name] = column
    return tables


def find_sides(
    data: dict[Hashable, Objects], labels: tuple[Hashable, ...]
) -> Bools | None:
    """Mark the nodes of the second side, if their attributes make two sides."""
    if "bipartite" not in data:
        return None
    codes, levels = pd.factorize(data["bipartite"])
    if len(levels) < 2:  # a projection keeps the attribute, with one value
        return None
    if len(levels) > 2 or (codes < 0).any():
        odd = compress(labels, (codes < 0) | (codes > 1))
        raise InputError(
            f"The 'bipartite' attribute must put every node on one of two sides, and "
            f"does not for {some(odd)}. Set it to 0 or 1 on all nodes, or remove it."
        )
    return np.asarray(codes == np.argmax([str(level) for level in levels]))


def check_sides(nodes: Nodes, edges: Ints, step: int) -> None:
    """Refuse edges within one side of a bipartite network."""
    if nodes.sides is not None and not (across := nodes.can_link(*split(edges))).all():
        within = nodes.pairs(edges[~across])
        raise InputError(
            f"Snapshot {step} has edges within one side of the 'bipartite' attribute: "
            f"{some(within)}. Remove those edges, or the attribute."
        )


def _check_forbidden(nodes: Nodes, edges: Ints, forbidden: Ints, step: int) -> None:
    if (banned := among(edges, forbidden)).any():
        raise InputError(
            f"Snapshot {step} has ties on pairs that its G.graph['forbidden'] lists: "
            f"{some(nodes.pairs(edges[banned]))}. Remove the ties, or take those pairs "
            "off the list."
        )


def _take_pairs(graph: dict[Hashable, Any], name: str, nodes: Nodes, step: int) -> Ints:
    """Remove a list of pairs from a graph's attributes, and give their pair ids."""
    return read_pairs(
        graph.pop(name, None), nodes, f"G.graph[{name!r}] of snapshot {step}"
    )


def read_pairs(pairs: Any, nodes: Nodes, subject: str) -> Ints:
    """Read a set of pairs from a list, a graph, a table of two columns or JSON."""
    if pairs is None:
        return NO_PAIRS
    if isinstance(pairs, str):
        pairs = _from_json(pairs, nodes, subject)
    elif isinstance(pairs, nx.Graph):
        # An edge without direction stands for both arcs.
        pairs = pairs.to_directed(as_view=True).edges()
    elif isinstance(pairs, pd.DataFrame) and pairs.shape[1] == 2:
        pairs = pairs.itertuples(index=False, name=None)
    try:
        first, second = find_pairs(pairs, nodes)
    except InputError as error:
        raise InputError(f"In {subject}: {error}") from None
    return union([nodes.pair_ids(first, second)[nodes.can_link(first, second)]])


def _from_json(text: str, nodes: Nodes, subject: str) -> list[tuple[Any, Any]]:
    """Read pairs from the one form that all of NetworkX's writers take."""
    try:
        pairs = _as_tuples(json.loads(text.strip() or "[]"))
        if not all(isinstance(pair, tuple) for pair in pairs):
            raise ValueError(text)
        first, second = [u for u, _ in pairs], [v for _, v in pairs]
        # The readers of graph files give the nodes' labels back as text.
        ends = as_known(first + second, nodes.labels)
    except (TypeError, ValueError):
        raise InputError(
            f"{subject} is the text {text[:40]!r}, which is not a JSON list of pairs. "
            "Write it with json.dumps([(u, v), ...])."
        ) from None
    return list(zip(ends[: len(first)], ends[len(first) :], strict=True))


def _as_tuples(item: Any) -> Any:
    return tuple(map(_as_tuples, item)) if isinstance(item, list) else item


def find_pairs(pairs: Any, nodes: Nodes) -> tuple[Ints, Ints]:
    """Return the positions of both ends of a user's pairs of nodes."""
    items = list(pairs) if isinstance(pairs, Iterable) else [pairs]
    for item in items:
        if not isinstance(item, tuple | list | np.ndarray) or len(item) not in (2, 3):
            raise InputError(
                f"{item!r} is not a pair of nodes. Pass a list like [(u, v)]."
            )
    return nodes.find(map(itemgetter(0), items)), nodes.find(map(itemgetter(1), items))
