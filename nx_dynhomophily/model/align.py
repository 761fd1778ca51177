"""Read new graphs in terms of a model's nodes and attributes."""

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
from nx_dynhomophily.model.seen import Seen
from nx_dynhomophily.network.groups import confine
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.panel import Snapshots, read
from nx_dynhomophily.network.series import is_graph
from nx_dynhomophily.network.snapshot import Snapshot, move
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.risk.transitions import within
from nx_dynhomophily.terms.covariates import needs_edge_data


def align(
    fitted: ModelData, snapshots: Snapshots, *, replay: bool = False
) -> list[Snapshot]:
    """Put snapshots on a model's nodes and among its steps.

    Attributes that they lack come from the last snapshot seen. `replay` says that they
    should be fitted ones, so that with drift, not finding them deserves a warning.
    """
    return _place(fitted, _on_nodes(fitted, _read(fitted, snapshots)), replay)


def admit(
    fitted: ModelData, snapshots: Snapshots, *, replay: bool = False
) -> tuple[ModelData, list[Snapshot]]:
    """Do as `align`, and also give the model with the nodes that are new to it."""
    found = _read(fitted, snapshots)
    wider = with_newcomers(fitted, found)
    placed = _place(wider, _on_nodes(wider, found), replay)
    return wider, from_arrival(placed, len(fitted.nodes))


def admit_one(fitted: ModelData, G: nx.Graph[Any]) -> tuple[ModelData, Snapshot]:
    """Do the same for the one graph from which to look ahead."""
    if not is_graph(G):
        raise InputError(
            f"Expected one graph to look ahead from, but got a {type(G).__name__}. "
            "Pass the latest snapshot, as in snapshots[-1]."
        )
    wider, [snapshot] = admit(fitted, [G])
    return wider, snapshot


def admit_later(
    fitted: ModelData, snapshots: Snapshots
) -> tuple[ModelData, list[Snapshot]]:
    """Do the same for snapshots that follow those seen, and leave them unplaced."""
    found = _read(fitted, snapshots)
    wider = with_newcomers(fitted, found)
    return wider, from_arrival(_on_nodes(wider, found), len(fitted.nodes))


def is_latest(fitted: ModelData, snapshot: Snapshot) -> bool:
    """Tell whether a snapshot has just the ties of the last one seen, and has any."""
    latest = within(fitted.last.edges, snapshot.scope)
    return len(latest) > 0 and np.array_equal(snapshot.edges, latest)


def _read(fitted: ModelData, snapshots: Snapshots) -> list[Snapshot]:
    found = read(snapshots, fitted.memory is not None or needs_edge_data(fitted.terms))[
        0
    ]
    _check_direction(fitted.nodes, found[0].nodes)
    return found


def _on_nodes(fitted: ModelData, found: list[Snapshot]) -> list[Snapshot]:
    nodes = fitted.nodes
    if found[0].nodes.labels != nodes.labels:
        found = move(found, nodes, nodes.find(found[0].nodes.labels))
    filled: dict[int, dict[Hashable, Objects]] = {}
    for snapshot in found:
        _check_sides(nodes, snapshot)
        if id(snapshot.node_data) not in filled:
            filled[id(snapshot.node_data)] = _fill(
                snapshot.node_data, fitted.last.node_data
            )
    graph = {name: x for name, x in fitted.last.graph.items() if name != "time"}
    found = [
        replace(
            s, nodes=nodes, node_data=filled[id(s.node_data)], graph=graph | s.graph
        )
        for s in found
    ]
    attribute = fitted.origin.keywords.get("within")
    if nodes.restricted or attribute is not None:
        return confine(found, nodes, attribute)
    return found


def _check_direction(known: Nodes, given: Nodes) -> None:
    if known.directed and not given.directed:
        raise InputError(
            "The model is directed and the graph is not. Use G.to_directed()."
        )
    if given.directed and not known.directed:
        raise InputError(
            "The model is undirected and the graph is not. Use G.to_undirected()."
        )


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


def _place(
    fitted: ModelData, snapshots: list[Snapshot], replay: bool
) -> list[Snapshot]:
    """Return each snapshot its position. Those not found go on from the latest seen."""
    given = Timeline.of(snapshots)
    places = fitted.timeline.place(given)
    by_time = fitted.timeline.dated and given.dated
    by_counts = not by_time and not replay and len(snapshots) < len(fitted.timeline)
    # Edge counts can match by chance, and the ties themselves hardly can.
    if by_counts and is_latest(fitted, snapshots[0]):
        places = [None] * len(snapshots)
    if not by_time and len(snapshots) > 1 and places[0] is None:
        _warn_of_unplaced(fitted, replay)
    next_step: dict[int, int] = {}
    result = []
    for snapshot, place, group in zip(snapshots, places, given.groups, strict=True):
        if group not in next_step:
            next_step[group] = Seen.of(fitted, snapshot).step
        result.append(
            replace(snapshot, step=next_step[group] if place is None else place)
        )
        next_step[group] += 1
    return result


def _warn_of_unplaced(fitted: ModelData, replay: bool) -> None:
    columns = [column for part_fit in fitted.part_fits for column in part_fit.columns]
    changing = list(dict.fromkeys(c.term.name for c in columns if c.term.by_position))
    if changing:
        outcome = f"all get the last values of {some(changing)}"
    elif replay and fitted.drifts:
        outcome = "they get the rates of later steps, not the fitted ones"
    else:
        return
    warn(
        f"These graphs were not found among the fitted snapshots, so {outcome}. To "
        "place graphs by time, set G.graph['time'] on them, and on those that you fit."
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
