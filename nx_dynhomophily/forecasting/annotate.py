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
from nx_dynhomophily.model.align import align
from nx_dynhomophily.model.model import Model, check_model
from nx_dynhomophily.model.part import ROLES
from nx_dynhomophily.network.graphs import find_pairs
from nx_dynhomophily.network.panel import Panel, Snapshots
from nx_dynhomophily.network.series import graphs_in, is_graph
from nx_dynhomophily.terms.columns import PARTS


def annotate(
    graphs: nx.Graph[Any] | Snapshots, model: Model, *, prefix: str = ""
) -> None:
    """Write a model's estimates on one graph or many, in place.

    Nodes get ``theta``, ``eta``, and their embeddings as ``formation_0``,
    ``formation_1``... and ``dissolution_0``... In a directed network they get
    ``theta_out``, ``theta_in``, ``eta_out``, ``eta_in``, ``formation_out_0``,
    ``formation_in_0`` and so on. Edges, other than self-loops, get ``p_dissolve``: the
    chance of being gone in the next snapshot.

    Values are plain floats, which every graph file format can hold. Attributes of these
    names from an earlier call are removed first. On an error, no graph is changed.

    Parameters
    ----------
    graphs : graph or iterable of graphs
        Their nodes must all be in the model. A Panel is read-only, and is refused.
    model : Model
    prefix : str, optional
        Put before each name, to keep several models side by side or to spare
        attributes of your own. Letters, digits and underscores, starting with a letter.

    Examples
    --------
    >>> G = nx.path_graph(3)
    >>> dh.annotate(G, dh.make_model(G, theta=0.1, eta=0.5))
    >>> G.nodes[0], G.edges[0, 1]
    ({'theta': 0.1, 'eta': 0.5}, {'p_dissolve': 0.25})
    """
    check_model(model)
    if not isinstance(prefix, str) or not re.fullmatch(
        r"([A-Za-z]\w*)?", prefix, re.ASCII
    ):
        raise InputError(
            f"prefix={prefix!r} would not survive in graph files. Start with a letter, "
            "and use only letters, digits and underscores, as in 'logit_'."
        )
    listed = [
        G
        for series in writable([graphs] if is_graph(graphs) else graphs)
        for G in series
    ]
    nodes, chances = model._nodes, []
    for G, snapshot in zip(listed, align(model, listed), strict=True):
        keys = nodes.keys(*find_pairs(G.edges(), nodes))
        chances.append(model.dissolution._outlook(snapshot).at(keys).tolist())
    columns = {prefix + name: values for name, values in _node_columns(model)}
    records = np.column_stack(list(columns.values())).tolist()
    for G, chance in zip(listed, chances, strict=True):
        names = {name for _, data in G.nodes(data=True) for name in data}
        stale = set(_earlier_names(names, prefix)) - columns.keys()
        for node, data in G.nodes(data=True):
            for name in stale:
                data.pop(name, None)
            data.update(zip(columns, records[nodes.position[node]], strict=True))
        for (u, v, data), value in zip(G.edges(data=True), chance, strict=True):
            if u != v:
                data[prefix + "p_dissolve"] = value


def writable(snapshots: Snapshots) -> list[list[nx.Graph[Any]]]:
    """List the graphs by series, so that they can be read and then annotated."""
    if isinstance(snapshots, Panel):
        raise InputError(
            "A Panel builds its graphs on demand, so annotations would be lost. Take "
            "graphs from it first: G = panel[-1], or graphs = list(panel)."
        )
    series: dict[int, list[nx.Graph[Any]]] = {}
    for G, number, _ in graphs_in(snapshots):
        series.setdefault(number, []).append(G)
    return list(series.values())


def _earlier_names(names: set[Any], prefix: str) -> Iterator[str]:
    """List what an earlier call may have written: `formation_2019` alone is not."""
    for role in ("", *(f"_{role}" for role in ROLES)):
        yield from (f"{prefix}theta{role}", f"{prefix}eta{role}")
        for part in PARTS:
            numbered = (f"{prefix}{part}{role}_{k}" for k in count())
            yield from takewhile(names.__contains__, numbered)


def _node_columns(model: Model) -> Iterator[tuple[str, Floats]]:
    roles = [f"_{role}" for role in ROLES] if model._nodes.directed else [""]
    for letter, part in zip(("theta", "eta"), model._parts, strict=True):
        for role, values in zip(
            roles, np.split(part._parameters.propensity, len(roles)), strict=True
        ):
            yield letter + role, values
    for part in model._parts:
        for role, latent in zip(
            roles, np.split(part._parameters.latent, len(roles)), strict=True
        ):
            for k, values in enumerate(latent.T):
                yield f"{part._name}{role}_{k}", values
