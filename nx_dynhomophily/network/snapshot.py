"""One observation of the network, as arrays."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import networkx as nx
import numpy as np

from nx_dynhomophily.arrays import NO_PAIRS, Bools, Ints, Objects
from nx_dynhomophily.network.nodes import Nodes, split


@dataclass(frozen=True, eq=False)
class Preset:
    """What a replay takes from the real step, and so does not draw."""

    active: Bools | None  # the nodes at risk; None is all
    hidden: Ints  # the pairs among them that are not
    ties: Ints  # those of the later snapshot on pairs that are not at risk
    levels: dict[str, float]  # by part: what is added to the log of its rates
    is_first: bool = False  # whether it is the first step of the replay
    follows_draw: bool = False  # whether it starts from drawn ties, not the real ones


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A graph on a fixed list of nodes.

    Snapshots share their arrays where they can, so that "unchanged" is cheap to see.
    An attribute is a column, by node or by edge, with None where it has no value.
    """

    nodes: Nodes
    edges: Ints
    node_data: dict[Hashable, Objects] = field(default_factory=dict)
    edge_data: dict[Hashable, Objects] = field(default_factory=dict)
    graph: dict[Hashable, Any] = field(default_factory=dict)
    present: Bools | None = None  # None: every node
    unobserved: Ints = field(default_factory=lambda: NO_PAIRS)
    series: int = 0
    step: int = 0  # its position among the fitted snapshots; past their end, if later
    forbidden: Ints = field(default_factory=lambda: NO_PAIRS)  # beyond those of `nodes`
    scope: Bools | None = None  # the nodes of the groups in its series; None: all
    shuffled: bool = False  # its graph listed the nodes in another order
    # By attribute, the present nodes whose value was carried here and not observed, and
    # those among them whose value came from a later snapshot. No entry means none.
    filled: dict[Hashable, Bools] = field(default_factory=dict)
    backfilled: dict[Hashable, Bools] = field(default_factory=dict)
    # By attribute, both ends and the value of a parallel edge that is no weight, where
    # adding up the edges has hidden that.
    unsound_sums: dict[Hashable, tuple[Any, Any, Any]] = field(default_factory=dict)
    # If it lies before the latest that a model has seen: how many lie before it.
    revisit: int | None = None
    # If it was drawn: how many steps after the real snapshot whose attributes it keeps.
    ahead: int | None = None
    preset: Preset | None = None  # of the next step, in a replay

    @property
    def time(self) -> Any:
        """The user's label of when it was taken, or None."""
        return self.graph.get("time")

    @property
    def is_drawn(self) -> bool:
        """Whether a simulation made it."""
        return self.ahead is not None

    @property
    def position(self) -> int:
        """Its `step`, counted on through a simulation. Drift goes by this."""
        return self.step + (self.ahead or 0)

    @cached_property
    def edge_hash(self) -> str:
        """A digest of its ties, by which an undated snapshot is recognized."""
        portable = np.ascontiguousarray(self.edges, "<i8")
        return hashlib.sha256(portable.data).hexdigest()[:16]

    def to_graph(self) -> nx.Graph[Any]:
        """Build the NetworkX graph."""
        G: nx.Graph[Any] = nx.DiGraph() if self.nodes.directed else nx.Graph()
        G.graph.update(self.graph)  # type: ignore[arg-type]
        if len(self.unobserved):
            G.graph["unobserved"] = self.nodes.pairs(self.unobserved)
        if len(self.forbidden):
            G.graph["forbidden"] = self.nodes.pairs(self.forbidden)
        labels = self.nodes.labels
        if self.filled:
            G.graph["filled"] = filled_as_json(labels, self.filled, self.backfilled)

        nodes = zip(labels, _records(self.node_data, len(labels)), strict=True)
        if self.present is None:
            G.add_nodes_from(nodes)
        else:
            G.add_nodes_from(
                n for n, here in zip(nodes, self.present, strict=True) if here
            )
        data = [_records(self.edge_data, len(self.edges))] if self.edge_data else []
        G.add_edges_from(zip(*self.nodes.ends(self.edges), *data, strict=True))
        return G

    def with_edges(self, edges: Ints) -> Snapshot:
        """Return the same nodes with other, fully observed edges."""
        return replace(
            self, edges=edges, edge_data={}, unsound_sums={}, unobserved=NO_PAIRS
        )


def present_in_any(snapshots: list[Snapshot]) -> Bools:
    """Mark the nodes that at least one of some snapshots holds."""
    present = np.zeros(len(snapshots[0].nodes), bool)
    for snapshot in snapshots:
        present |= True if snapshot.present is None else snapshot.present
    return present


def move(snapshots: list[Snapshot], nodes: Nodes, position: Ints) -> list[Snapshot]:
    """Put snapshots on another list of nodes; node k goes to `position[k]`."""
    # What snapshots shared before the move, they share after it.
    moved: dict[int, Any] = {}

    def by_node(old: Any, blank: object) -> Any:
        if id(old) not in moved:
            moved[id(old)] = np.full(len(nodes), blank)
            moved[id(old)][position] = old
        return moved[id(old)]

    def pair_ids(old: Ints) -> Ints:
        first, second = split(old)
        return nodes.pair_ids(position[first], position[second])

    def sorted_pairs(old: Ints) -> Ints:
        return np.sort(pair_ids(old)) if len(old) else NO_PAIRS

    def one(old: Snapshot) -> Snapshot:
        present = old.present
        if present is not None or len(position) < len(nodes):
            present = by_node(True if present is None else present, False)
        edges = pair_ids(old.edges)
        order = np.argsort(edges) if old.edge_data else NO_PAIRS
        edges.sort()
        return replace(
            old,
            nodes=nodes,
            edges=edges,
            node_data={name: by_node(x, None) for name, x in old.node_data.items()},
            edge_data={name: values[order] for name, values in old.edge_data.items()},
            present=present,
            unobserved=sorted_pairs(old.unobserved),
            forbidden=sorted_pairs(old.forbidden),
            scope=None if old.scope is None else by_node(old.scope, False),
            filled={name: by_node(x, False) for name, x in old.filled.items()},
            backfilled={name: by_node(x, False) for name, x in old.backfilled.items()},
        )

    return list(map(one, snapshots))


def filled_as_json(
    labels: Sequence[Hashable],
    filled: dict[Hashable, Bools],
    backfilled: dict[Hashable, Bools],
) -> str:
    """Write G.graph["filled"], as in {"age": {"forward": [3], "back": [5, 8]}}."""
    listed = {}
    for name, marked in filled.items():
        back = backfilled.get(name, np.zeros_like(marked))
        ways = {"forward": marked & ~back, "back": back}
        listed[str(name)] = {
            way: list(compress(labels, nodes))
            for way, nodes in ways.items()
            if nodes.any()
        }
    return json.dumps(listed, default=_as_json_label)


def _as_json_label(label: object) -> object:
    return label.item() if isinstance(label, np.number) else str(label)


def _records(columns: dict[Hashable, Objects], count: int) -> list[dict[Any, Any]]:
    records: list[dict[Any, Any]] = [{} for _ in range(count)]
    for name, column in columns.items():
        for record, value in zip(records, column.tolist(), strict=True):
            if value is not None:
                record[name] = value
    return records
