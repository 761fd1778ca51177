"""Read new graphs in terms of a model's nodes and attributes."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from nx_dynhomophily.arrays import Objects
from nx_dynhomophily.errors import InputError, some
from nx_dynhomophily.model.model import Model, check_model
from nx_dynhomophily.network.nodes import split
from nx_dynhomophily.network.panel import Snapshots, read
from nx_dynhomophily.network.series import is_graph
from nx_dynhomophily.network.snapshot import Snapshot, move
from nx_dynhomophily.terms.columns import needs_edge_data


def align(model: Model, snapshots: Snapshots) -> list[Snapshot]:
    """Put snapshots on the model's nodes; fill their gaps from the last one fitted.

    A list of relations applies step by step to the fitted snapshots, or a run of them,
    and its last member to any others.
    """
    check_model(model)
    last, nodes = model.formation._last, model._nodes
    found = read(snapshots, needs_edge_data(model._terms))[0]
    if found[0].nodes.directed != nodes.directed:
        kind, remedy = (
            ("", "to_directed") if nodes.directed else ("un", "to_undirected")
        )
        raise InputError(
            f"The model is {kind}directed and the graph is not. Use G.{remedy}()."
        )
    if found[0].nodes.labels != nodes.labels:
        found = move(found, nodes, nodes.find(found[0].nodes.labels))
    start = _place(tuple(len(s.edges) for s in found), model._origin.edge_counts)
    filled: dict[int, dict[Hashable, Objects]] = {}
    for snapshot in found:
        if not (across := nodes.can_link(*split(snapshot.edges))).all():
            within = zip(*nodes.ends(snapshot.edges[~across]), strict=True)
            raise InputError(
                f"The model is bipartite, and {some(within)} are within a side. Remove "
                "them."
            )
        if id(snapshot.node_data) not in filled:
            filled[id(snapshot.node_data)] = _fill(snapshot.node_data, last.node_data)
    return [
        replace(
            s,
            nodes=nodes,
            node_data=filled[id(s.node_data)],
            step=last.step if start is None else start + step,
        )
        for step, s in enumerate(found)
    ]


def align_one(model: Model, G: nx.Graph[Any]) -> Snapshot:
    """Put one graph on the model's nodes."""
    check_model(model)
    if not is_graph(G):
        raise InputError(
            f"Expected one graph to look ahead from, but got a {type(G).__name__}. "
            "Pass the latest snapshot, as in snapshots[-1]."
        )
    return align(model, [G])[0]


def _place(counts: tuple[int, ...], fitted: tuple[int, ...]) -> int | None:
    """Find snapshots among the fitted ones by their edge counts, if that is certain."""
    starts = [k for k in range(len(fitted)) if fitted[k : k + len(counts)] == counts]
    return starts[0] if len(starts) == 1 and len(counts) > 1 else None


def _fill(
    given: dict[Hashable, Objects], fitted: dict[Hashable, Objects]
) -> dict[Hashable, Objects]:
    result = fitted | given
    for name in fitted.keys() & given.keys():
        lacking = np.fromiter((value is None for value in given[name]), bool)
        if lacking.any():
            result[name] = np.where(lacking, fitted[name], given[name])
    return result
