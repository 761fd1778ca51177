"""Read new graphs in terms of a model's nodes, attributes and steps."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from nx_dynhomophily.arrays import Objects
from nx_dynhomophily.errors import InputError, some, warn
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.newcomers import from_arrival, with_newcomers
from nx_dynhomophily.network.groups import confine
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.panel import Snapshots, read
from nx_dynhomophily.network.series import is_graph
from nx_dynhomophily.network.snapshot import Snapshot, move
from nx_dynhomophily.terms.covariates import needs_edge_data


def align(
    fitted: ModelData, snapshots: Snapshots, *, replay: bool = False
) -> list[Snapshot]:
    """Put snapshots on a model's nodes and among its steps, refusing unknown nodes.

    Attributes that they lack come from the last snapshot seen. `replay` says that they
    should be fitted ones, so that with drift, not finding them deserves a warning.
    """
    return _on_steps(fitted, _on_nodes(fitted, _read(fitted, snapshots)), replay)


def admit(
    fitted: ModelData, snapshots: Snapshots, *, replay: bool = False
) -> tuple[ModelData, list[Snapshot]]:
    """Do as `align`, and also return the model with the nodes that are new to it."""
    wider, found = admit_later(fitted, snapshots)
    return wider, _on_steps(wider, found, replay)


def admit_one(fitted: ModelData, G: nx.Graph[Any]) -> tuple[ModelData, Snapshot]:
    """Do as `admit` for one graph, which stands in for the latest that was seen."""
    if not is_graph(G):
        raise InputError(
            f"Expected one graph to look ahead from, but got a {type(G).__name__}. "
            "Pass the latest snapshot, as in snapshots[-1]."
        )
    wider, [snapshot] = admit_later(fitted, [G])
    [location] = wider.locate([snapshot])

    if location.order == -1 and wider.memory is not None:
        warn(
            f"This graph is dated {snapshot.time}, and the model remembers snapshots "
            f"up to {location.latest_time}, so its forecast draws on the graph's "
            "future. Fit on the snapshots up to this one, or use dh.score, which keeps "
            "to the past."
        )

    # Without a memory there was no warning, so the weights' past must leave out the
    # graph's future.
    revisit = location.revisit if wider.memory is None else None
    snapshot = replace(snapshot, step=location.step, revisit=revisit)
    [snapshot] = wider.without_removed([snapshot])
    return wider, snapshot


def admit_later(
    fitted: ModelData, snapshots: Snapshots
) -> tuple[ModelData, list[Snapshot]]:
    """Do as `admit`, but leave the snapshots without a place among the steps."""
    found = _read(fitted, snapshots)
    wider = with_newcomers(fitted, found)
    return wider, from_arrival(_on_nodes(wider, found), len(fitted.nodes))


def _read(fitted: ModelData, snapshots: Snapshots) -> list[Snapshot]:
    # Edge attributes are slow to read. A memory uses the weights.
    uses_weights = fitted.memory is not None or fitted.settings.weight is not None
    with_edge_data = uses_weights or needs_edge_data(fitted.terms)
    found = read(snapshots, with_edge_data)[0]

    is_directed = found[0].nodes.directed
    if fitted.nodes.directed and not is_directed:
        raise InputError(
            "The model is directed and the graph is not. Use G.to_directed()."
        )
    if is_directed and not fitted.nodes.directed:
        raise InputError(
            "The model is undirected and the graph is not. Use G.to_undirected()."
        )
    return found


def _on_nodes(fitted: ModelData, found: list[Snapshot]) -> list[Snapshot]:
    """Put snapshots on the model's nodes, and fill in the attributes that they lack."""
    nodes, last = fitted.nodes, fitted.last
    if found[0].nodes.labels != nodes.labels:
        found = move(found, nodes, nodes.find(found[0].nodes.labels))

    # Snapshots that shared their node attributes must go on sharing them, since that is
    # how a term sees that they have not changed.
    filled: dict[int, dict[Hashable, Objects]] = {}
    graph = {name: x for name, x in last.graph.items() if name != "time"}
    result = []
    for snapshot in found:
        _check_sides(nodes, snapshot)
        shared = id(snapshot.node_data)
        if shared not in filled:
            filled[shared] = _fill(snapshot.node_data, last.node_data)
        result.append(
            replace(
                snapshot,
                nodes=nodes,
                node_data=filled[shared],
                graph=graph | snapshot.graph,
            )
        )

    if nodes.restricted or fitted.settings.within is not None:
        return confine(result, nodes, fitted.settings.within)
    return result


def _check_sides(nodes: Nodes, snapshot: Snapshot) -> None:
    if nodes.sides is None:
        return
    first, second = split(snapshot.edges)
    one_side = snapshot.edges[nodes.sides[first] == nodes.sides[second]]
    if len(one_side):
        raise InputError(
            f"The model is bipartite, and {some(nodes.pairs(one_side))} are within a "
            "side. Remove them."
        )


def _fill(
    given: dict[Hashable, Objects], known: dict[Hashable, Objects]
) -> dict[Hashable, Objects]:
    result = known | given
    for name in known.keys() & given.keys():
        lacking = np.fromiter((value is None for value in given[name]), bool)
        if lacking.any():
            result[name] = np.where(lacking, known[name], given[name])
    return result


def _on_steps(
    fitted: ModelData, snapshots: list[Snapshot], replay: bool
) -> list[Snapshot]:
    """Give each snapshot its position among those that the model has seen."""
    locations = fitted.locate(snapshots, expect_fitted=replay)
    if len(snapshots) > 1 and sum(location.found for location in locations) < 2:
        _warn_of_unplaced(fitted, replay)
    placed = [
        replace(snapshot, step=location.step, revisit=location.revisit)
        for snapshot, location in zip(snapshots, locations, strict=True)
    ]
    # Only now, since an undated snapshot is recognized by all of its ties.
    return fitted.without_removed(placed)


def _warn_of_unplaced(fitted: ModelData, replay: bool) -> None:
    """Warn where the position of a graph matters to its result."""
    changing = [c.term.name for c in fitted.columns if c.term.by_position]
    if changing:
        outcome = f"all get the last values of {some(dict.fromkeys(changing))}"
    elif replay and fitted.drifts:
        outcome = "they get the rates of later steps, not the fitted ones"
    else:
        return
    warn(
        f"These graphs were not found among the fitted snapshots, so {outcome}. To "
        "place graphs by time, set G.graph['time'] on them, and on those that you fit."
    )
