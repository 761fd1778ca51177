"""Read NetworkX graphs into arrays.

Reading is most of the cost of a small fit, so the loops here run inside `map`, `chain`
and `np.fromiter`, and nodes that are as in the previous graph are not read again.
"""

from __future__ import annotations

import json
import numbers
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import chain, compress, repeat
from operator import contains, itemgetter, methodcaller
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import NO_PAIRS, Bools, Floats, Ints, Objects, among, union
from nx_dynhomophily.errors import InputError, some
from nx_dynhomophily.network.labels import as_known, refuse_twins
from nx_dynhomophily.network.nodes import Nodes, join, split
from nx_dynhomophily.network.series import graphs_in
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.suspicious import (
    WEIGHTS_KEPT,
    warn_of_edge_codes,
    warn_of_renumbered_nodes,
)
from nx_dynhomophily.network.weights import is_weight

_AMOUNTS = (numbers.Number, np.bool_, list, np.ndarray)


@dataclass(eq=False)
class _NodeList:
    """The nodes of one graph, or of several in a row that agree on them."""

    labels: list[Hashable]
    records: list[dict[Any, Any]]  # each node's attributes
    positions: Ints  # among the nodes of all graphs

    # As in `Snapshot`. They are known only once all graphs are read.
    node_data: dict[Hashable, Objects] = field(default_factory=dict)
    filled: dict[Hashable, Bools] = field(default_factory=dict)
    backfilled: dict[Hashable, Bools] = field(default_factory=dict)


class _GraphAsRead(NamedTuple):
    """One graph, before all nodes are known."""

    node_list: _NodeList
    edges: Ints
    edge_data: dict[Hashable, Objects]
    graph: dict[Hashable, Any]
    series: int
    unsound_sums: dict[Hashable, tuple[Any, Any, Any]]


def read_graphs(snapshots: Any, edge_data: bool) -> tuple[list[Snapshot], Counter[str]]:
    """Read graphs in one pass; also count loops, parallel edges and blank weights."""
    position: dict[Hashable, int] = {}
    ignored: Counter[str] = Counter()
    graphs: list[_GraphAsRead] = []
    some_weights: list[Floats] = []
    directed = False
    node_list = None

    # The graphs may come from a generator, so each is seen once and not kept.
    for G, series, attributes in graphs_in(snapshots):
        if graphs and G.is_directed() != directed:
            kind = "directed" if G.is_directed() else "undirected"
            raise InputError(
                f"Snapshot {len(graphs)} is {kind} and the ones before it are not. "
                "Make them alike, with G.to_undirected() or G.to_directed()."
            )
        directed = G.is_directed()
        node_list = _read_nodes(G, position, node_list)
        edges, columns, weights = _read_edges(
            G, node_list, position, edge_data, ignored
        )
        if len(weights) and sum(map(len, some_weights)) < WEIGHTS_KEPT:
            some_weights.append(weights[:WEIGHTS_KEPT])
        unsound = _unsound_sums(G) if columns and G.is_multigraph() else {}
        graphs.append(
            _GraphAsRead(node_list, edges, columns, attributes, series, unsound)
        )

    if node_list is None:
        raise InputError(
            "There are no snapshots. Pass a list of graphs, in time order."
        )

    # Only now are all nodes known, and all values that each of them ever has.
    labels = tuple(position)
    node_lists = list(dict.fromkeys(graph.node_list for graph in graphs))
    _check_label_types(node_lists, labels)
    warn_of_renumbered_nodes([(one.labels, one.records) for one in node_lists])
    if len(graphs) > 1:  # else the graph is one to look ahead from
        warn_of_edge_codes("weight", some_weights, (one.edges for one in graphs))
    records = chain.from_iterable(one.records for one in node_lists)
    for name in dict.fromkeys(chain.from_iterable(records)):
        _carry_attribute(name, node_lists, len(labels))

    nodes = Nodes(labels, directed, find_sides(node_list.node_data, labels))
    result = [_as_snapshot(graph, nodes, step) for step, graph in enumerate(graphs)]
    return result, ignored


def _read_nodes(
    G: nx.Graph[Any], position: dict[Hashable, int], previous: _NodeList | None
) -> _NodeList:
    """List a graph's nodes, and give the next free `position` to each new one."""
    labels = list(G)
    records = list(map(itemgetter(1), G.nodes(data=True)))

    if previous is not None and labels == previous.labels:
        if _equal(records, previous.records):
            return previous
        positions = previous.positions
    else:
        places = [position.setdefault(label, len(position)) for label in labels]
        positions = np.array(places, np.int64)

    # The records are copied, since a generator may change one graph and yield it again.
    return _NodeList(labels, list(map(dict, records)), positions)


def _equal(values: list[Any], others: list[Any]) -> bool:
    try:
        return values == others
    except (TypeError, ValueError):  # arrays and pd.NA have no truth value
        return False


def _read_edges(
    G: nx.Graph[Any],
    node_list: _NodeList,
    position: dict[Hashable, int],
    with_data: bool,
    ignored: Counter[str],
) -> tuple[Ints, dict[Hashable, Objects], Floats]:
    """Return a graph's sorted pair ids, their attributes if asked, and any weights."""
    adjacency: Iterable[Any] = G.adjacency()
    if nx.is_frozen(G):  # views need not list neighbors in the order of their nodes
        adjacency = ((label, dict(G.adj[label])) for label in node_list.labels)

    # Each node is the first end of as many pairs as it has neighbors.
    neighbors = list(map(itemgetter(1), adjacency))
    degrees = np.fromiter(map(len, neighbors), np.intp)
    first = np.repeat(node_list.positions, degrees)
    neighbors = list(filter(None, neighbors))
    ends = map(position.__getitem__, chain.from_iterable(neighbors))
    second = np.fromiter(ends, np.int64, len(first))

    # An undirected graph lists each edge from both of its ends.
    keep = first != second if G.is_directed() else first < second
    pair_ids = join(first, second)[keep]
    ignored["self-loops"] += int(np.count_nonzero(first == second))

    # In a multigraph, a pair's record is a dict of the records of its edges.
    all_records = chain.from_iterable(map(methodcaller("values"), neighbors))
    by_pair = list(compress(all_records, keep.tobytes()))
    by_edge = by_pair
    if G.is_multigraph():
        by_edge = list(chain.from_iterable(map(methodcaller("values"), by_pair)))
        ignored["parallel edges"] += len(by_edge) - len(by_pair)

    has_data = any(by_edge)
    weights = _weights(by_edge) if has_data else np.empty(0)
    if has_data:
        is_blank = (weights == 0) | np.isnan(weights)
        ignored["blank weights"] += int(np.count_nonzero(is_blank))
    if not (has_data and with_data):
        pair_ids.sort()
        return pair_ids, {}, weights

    if G.is_multigraph():
        by_pair = [_merge_parallel(edges.values()) for edges in by_pair]
    order = np.argsort(pair_ids)
    names = dict.fromkeys(chain.from_iterable(by_pair))
    columns = {name: _column(by_pair, name)[order] for name in names}
    return pair_ids[order], columns, weights


def _weights(records: list[Any]) -> Floats:
    """Return each edge's weight, with 1 for none and NaN for a missing one."""
    try:
        return np.fromiter(map(dict.get, records, repeat("weight"), repeat(1)), float)
    except (TypeError, ValueError, OverflowError):  # pd.NA, words, or another mapping
        given = [record.get("weight", 1) for record in records]
        is_blank = [pd.isna(x) is True or (x == 0) is True for x in given]
        return np.where(is_blank, np.nan, 1.0)


def _merge_parallel(parallel: Iterable[dict[Any, Any]]) -> dict[Any, Any]:
    """Add up the numbers on parallel edges, as NetworkX does with weights."""
    merged: dict[Any, Any] = {}
    for name, value in chain.from_iterable(record.items() for record in parallel):
        if isinstance(value, Decimal):  # which cannot be added to a float
            value = float(value)
        both = all(isinstance(x, numbers.Real) for x in (value, merged.get(name)))
        merged[name] = merged[name] + value if both else value
    return merged


def _unsound_sums(G: nx.Graph[Any]) -> dict[Hashable, tuple[Any, Any, Any]]:
    """For each attribute, find a parallel edge whose value is no weight."""
    found: dict[Hashable, tuple[Any, Any, Any]] = {}
    for u, neighbors in G.adjacency():
        for v, parallel in neighbors.items():
            if len(parallel) == 1 or u == v:
                continue
            records = list(parallel.values())
            for name in set(chain.from_iterable(records)) - found.keys():
                for record in records:
                    if not is_weight(record.get(name)):
                        found[name] = (u, v, record.get(name))
    return found


def _column(records: list[Any], name: Hashable) -> Objects:
    try:
        return np.fromiter(map(dict.get, records, repeat(name)), object, len(records))
    except TypeError:  # another mapping
        return np.fromiter([x.get(name) for x in records], object, len(records))


def _check_label_types(
    node_lists: list[_NodeList], labels: tuple[Hashable, ...]
) -> None:
    """Refuse 1 in one snapshot and "1" in another; in one graph they are two nodes."""
    if len(set(map(type, labels))) == 1:
        return

    seen: set[Hashable] = set()
    for node_list in node_lists:
        here = set(node_list.labels)
        new = [label for label in node_list.labels if label not in seen]
        refuse_twins(new, seen - here, "one snapshot", "an earlier one")
        seen |= here


def _carry_attribute(name: Hashable, node_lists: list[_NodeList], count: int) -> None:
    """Give each node its latest value of an attribute, or else its first."""
    observations = _observations(name, node_lists)

    # Going backward leaves each node with the first value that it ever has.
    column = np.full(count, None)
    for positions, values in reversed(observations):
        column[positions] = values
    has_value = ~pd.isna(column)

    not_yet_observed = np.ones(count, bool)
    for node_list, (positions, values) in zip(node_lists, observations, strict=True):
        # Snapshots share a column until it changes, which is how terms see a change.
        if not _equal(column[positions].tolist(), values.tolist()):
            column = column.copy()
            column[positions] = values
        node_list.node_data[name] = column
        not_yet_observed[positions] = False

        if len(positions) < len(node_list.positions):
            filled = np.zeros(count, bool)
            filled[node_list.positions] = has_value[node_list.positions]
            filled[positions] = False
            if filled.any():
                node_list.filled[name] = filled
            if (backfilled := filled & not_yet_observed).any():
                node_list.backfilled[name] = backfilled


def _observations(
    name: Hashable, node_lists: list[_NodeList]
) -> list[tuple[Ints, Objects]]:
    """For each list, find the positions of the nodes with a value, and the values."""
    found = []
    for node_list in node_lists:
        has = np.fromiter(map(contains, node_list.records, repeat(name)), bool)
        found.append((node_list.positions[has], _column(node_list.records, name)[has]))

    known = [~pd.isna(values) for _, values in found]
    if all(mask.all() for mask in known):
        return found

    # Among numbers, NaN or None is no value. Among categories it stays, and means that
    # the node is in none.
    without_gaps = [
        (positions[mask], values[mask])
        for (positions, values), mask in zip(found, known, strict=True)
    ]
    kinds = {type(value) for _, values in without_gaps for value in values}
    if kinds and all(issubclass(kind, _AMOUNTS) for kind in kinds):
        return without_gaps
    return found


def _as_snapshot(graph: _GraphAsRead, nodes: Nodes, step: int) -> Snapshot:
    """Put one graph on the nodes of all, and read what it says about its own data."""
    node_list = graph.node_list
    present = None
    if len(node_list.labels) < len(nodes):
        present = np.zeros(len(nodes), bool)
        present[node_list.positions] = True

    check_sides(nodes, graph.edges, step)
    unobserved = _take_pairs(graph.graph, "unobserved", nodes, step)
    forbidden = _take_pairs(graph.graph, "forbidden", nodes, step)
    _check_forbidden(nodes, graph.edges, forbidden, step)
    filled, backfilled = _take_filled(graph, nodes)

    return Snapshot(
        nodes,
        graph.edges,
        node_data=node_list.node_data,
        edge_data=graph.edge_data,
        graph=graph.graph,
        present=present,
        unobserved=unobserved,
        series=graph.series,
        step=step,
        forbidden=forbidden,
        shuffled=bool((np.diff(node_list.positions) < 0).any()),
        filled=filled,
        backfilled=backfilled,
        unsound_sums=graph.unsound_sums,
    )


def _take_filled(
    graph: _GraphAsRead, nodes: Nodes
) -> tuple[dict[Hashable, Bools], dict[Hashable, Bools]]:
    """Add the values that G.graph["filled"] lists to those that were filled here."""
    node_list = graph.node_list
    if "filled" not in graph.graph:
        return node_list.filled, node_list.backfilled

    try:
        listed = [
            (name, way, as_known(_as_tuples(labels), node_list.labels))
            for name, ways in json.loads(graph.graph["filled"]).items()
            for way, labels in ways.items()
        ]
    except (TypeError, ValueError, AttributeError):  # an attribute of the user's own
        return node_list.filled, node_list.backfilled
    del graph.graph["filled"]

    filled = dict(node_list.filled)
    backfilled = dict(node_list.backfilled)
    attributes = {str(name): name for name in node_list.node_data}
    here = set(node_list.labels)
    for text, way, labels in listed:
        # The user may have removed nodes or attributes since the list was written.
        marked = np.zeros(len(nodes), bool)
        marked[nodes.find(here.intersection(labels))] = True
        if text not in attributes or not marked.any():
            continue
        name = attributes[text]
        filled[name] = marked | filled.get(name, False)
        if way == "back":
            backfilled[name] = marked | backfilled.get(name, False)
    return filled, backfilled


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

    # Side 1 has the value that sorts last, whether that is 1, True or "top".
    second_side = np.argmax([str(level) for level in levels])
    return np.asarray(codes == second_side)


def check_sides(nodes: Nodes, edges: Ints, step: int) -> None:
    """Refuse edges within one side of a bipartite network."""
    if nodes.sides is None:
        return

    across = nodes.can_link(*split(edges))
    if not across.all():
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
    """Remove a list of pairs from a graph's attributes, and return their pair ids."""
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

    # Loops, and pairs within a side, are never at risk anyway.
    possible = nodes.can_link(first, second)
    return union([nodes.pair_ids(first, second)[possible]])


def _from_json(text: str, nodes: Nodes, subject: str) -> list[tuple[Any, Any]]:
    """Read pairs from the one form that all of NetworkX's writers take."""
    try:
        pairs = _as_tuples(json.loads(text.strip() or "[]"))
        if not all(isinstance(pair, tuple) for pair in pairs):
            raise ValueError(text)
        first = [u for u, _ in pairs]
        second = [v for _, v in pairs]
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
