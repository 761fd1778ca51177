"""Write a model's estimates on graphs."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import count, takewhile
from typing import Any

import networkx as nx
import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.forecasting.choice import walk
from nx_dynhomophily.model.align import admit
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.model.part import PROPENSITY_NAMES
from nx_dynhomophily.model.part_fit import ROLES
from nx_dynhomophily.network.graphs import find_pairs
from nx_dynhomophily.network.panel import Panel, Snapshots
from nx_dynhomophily.network.series import Entries, graphs_in, is_graph
from nx_dynhomophily.settings import PARTS


def annotate(
    graphs: nx.Graph[Any] | Snapshots, model: Model, *, prefix: str = ""
) -> None:
    """Write a model's estimates on one graph or many, in place.

    Nodes get ``theta``, ``eta``, and their embeddings as ``formation_0``,
    ``formation_1``... and ``dissolution_0``... In a directed network they get
    ``theta_out``, ``theta_in``, ``eta_out``, ``eta_in``, ``formation_out_0``,
    ``formation_in_0`` and so on. Edges, other than self-loops, get ``p_dissolve``: the
    chance of being gone in the next snapshot.

    A model with `Model.strength` also writes ``omega`` and ``strength_0``..., and on
    edges ``expected_weight``: that of the next snapshot, if the tie lasts.

    Values are plain floats, which every graph file format can hold. Attributes of these
    names from an earlier call are removed first. On an error, no graph is changed.

    Parameters
    ----------
    graphs : graph or iterable of graphs
        A node that the fit never saw gets the values that `predict` gives it. With
        memory, the graphs are walked through as in `score`. A Panel is read-only, and
        is refused.
    model : Model
    prefix : str, optional
        Put before each name, to keep several models side by side or to spare
        attributes of your own. Letters, digits and underscores, starting with a letter.

    See Also
    --------
    predict : Chances of pairs, without changing the graph.
    latent_layout : Positions for drawing.

    Examples
    --------
    >>> G = nx.path_graph(3)
    >>> dh.annotate(G, dh.make_model(G, theta=0.1, eta=0.5))
    >>> G.nodes[0], G.edges[0, 1]
    ({'theta': 0.1, 'eta': 0.5}, {'p_dissolve': 0.25})
    """
    fitted = data_of(model)
    check_prefix(prefix)
    entries = writable([graphs] if is_graph(graphs) else graphs)
    fitted, snapshots = admit(fitted, entries, replay=True)

    # All that can fail comes first, so that an error leaves every graph as it was.
    by_edge = []
    for entry, forecaster in zip(entries, walk(fitted, snapshots), strict=True):
        pair_ids = fitted.nodes.pair_ids(*find_pairs(entry.graph.edges(), fitted.nodes))
        columns = {"p_dissolve": forecaster.probabilities("dissolution").at(pair_ids)}
        if fitted.weigher is not None:
            columns["expected_weight"] = forecaster.expected_weights(pair_ids)
        by_edge.append(columns)

    for entry, snapshot, columns in zip(entries, snapshots, by_edge, strict=True):
        G = entry.graph
        _write_nodes(G, fitted, snapshot.step, prefix)
        _write_edges(G, columns, prefix)
        forget_copies(G)


def _write_edges(G: nx.Graph[Any], columns: dict[str, Floats], prefix: str) -> None:
    for name, values in columns.items():
        for (u, v, data), value in zip(
            G.edges(data=True), values.tolist(), strict=True
        ):
            if u != v:
                data[prefix + name] = value


def _write_nodes(
    G: nx.Graph[Any], fitted: ModelData, position: int, prefix: str
) -> None:
    columns = {
        prefix + name: values for name, values in _node_columns(fitted, position)
    }
    records = np.column_stack(list(columns.values()))[fitted.nodes.find(G)].tolist()
    names = {name for _, data in G.nodes(data=True) for name in data}
    stale = set(_earlier_names(names, prefix)) - columns.keys()
    for (_, data), record in zip(G.nodes(data=True), records, strict=True):
        for name in stale:
            data.pop(name, None)
        data.update(zip(columns, record, strict=True))


def check_prefix(prefix: object) -> None:
    """Refuse a prefix of attribute names that some graph files could not hold."""
    if not isinstance(prefix, str) or not re.fullmatch(
        r"([A-Za-z]\w*)?", prefix, re.ASCII
    ):
        raise InputError(
            f"prefix={prefix!r} would not survive in graph files. Start with a letter, "
            "and use only letters, digits and underscores, as in 'logit_'."
        )


def forget_copies(G: nx.Graph[Any]) -> None:
    """Drop the copies that NetworkX's backends keep of a graph, once it has changed."""
    getattr(G, "__networkx_cache__", {}).clear()


def writable(snapshots: Snapshots) -> Entries:
    """List the graphs, so that they can be read and then annotated."""
    if isinstance(snapshots, Panel):
        raise InputError(
            "A Panel builds its graphs on demand, so annotations would be lost. Take "
            "graphs from it first: G = panel[-1], or graphs = list(panel)."
        )
    return Entries(graphs_in(snapshots))


def _earlier_names(names: set[Any], prefix: str) -> Iterator[str]:
    """List what an earlier call may have written: `formation_2019` alone is not."""
    for role in ("", *(f"_{role}" for role in ROLES)):
        yield from (f"{prefix}theta{role}", f"{prefix}eta{role}")
        for part in PARTS:
            numbered = (f"{prefix}{part}{role}_{k}" for k in count())
            yield from takewhile(names.__contains__, numbered)


def _node_columns(fitted: ModelData, position: int) -> Iterator[tuple[str, Floats]]:
    """Name each attribute, and give its values by node, at a snapshot's position."""
    roles = [f"_{role}" for role in ROLES] if fitted.nodes.directed else [""]
    for part_fit in fitted.part_fits:
        propensity = part_fit.parameters.propensity
        if part_fit.drift is not None:
            propensity = propensity * part_fit.drift.node_factor(position)
        for role, values in zip(roles, np.split(propensity, len(roles)), strict=True):
            yield PROPENSITY_NAMES[part_fit.name] + role, values
    for part_fit in fitted.part_fits:
        by_role = np.split(part_fit.parameters.latent, len(roles))
        for role, latent in zip(roles, by_role, strict=True):
            for k, values in enumerate(latent.T):
                yield f"{part_fit.name}{role}_{k}", values
