"""Find the graphs, their order and their series in whatever holds them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.times import in_time_order


def is_graph(item: object) -> bool:
    """Tell a graph from a container of graphs, which may itself be an `nx.Graph`."""
    return isinstance(item, nx.Graph) and not isinstance(next(iter(item), 0), nx.Graph)


class Entry(NamedTuple):
    """A graph, and what its place in the user's container says of it."""

    graph: nx.Graph[Any]
    series: int
    attributes: dict[Any, Any]  # G.graph, with the time and series that are implied


class Entries(list[Entry]):
    """Graphs that were found already, kept so that they can be read twice."""


def graphs_in(snapshots: Any) -> Iterator[Entry]:
    """Yield each graph in time order, with its series."""
    if isinstance(snapshots, Entries):
        yield from snapshots
        return
    if is_graph(snapshots):
        raise InputError(
            "This is one graph, and change needs at least two. Pass a list of graphs, "
            "in time order."
        )
    series = -1
    previous = None
    for position, (key, item) in enumerate(_items(snapshots, "The snapshots are")):
        nested = not is_graph(item)
        members = _items(item, f"Snapshot {position} is") if nested else [(key, item)]
        for time, G in members:
            if not is_graph(G):
                raise _not_graphs(G, f"An item of series {position} is")
            # As text, so that NaN equals NaN.
            current = (position if nested else None, str(G.graph.get("series")))
            series += current != previous
            previous = current
            attributes = dict(G.graph)
            if nested:
                attributes["series"] = series
            if time is not None and attributes.get("time") is None:
                attributes["time"] = time
            yield Entry(G, series, attributes)


def _items(container: Any, subject: str) -> Iterable[tuple[Any, Any]]:
    """Return each item of a container with its key, which is None outside a dict."""
    if isinstance(container, Mapping):
        return [(time, container[time]) for time in in_time_order(list(container))]
    numeric = isinstance(container, np.ndarray) and container.dtype != object
    other = isinstance(container, str | bytes | set | frozenset | pd.DataFrame)
    if (
        numeric
        or other
        or sparse.issparse(container)
        or not isinstance(container, Iterable)
    ):
        raise _not_graphs(container, subject)
    return ((None, item) for item in container)


def _not_graphs(item: object, subject: str) -> InputError:
    remedy = "Pass a list of NetworkX graphs, in time order."
    if isinstance(item, pd.DataFrame | str) or hasattr(item, "__fspath__"):
        remedy = "Turn a table of events into graphs with dh.snapshots_from_edgelist."
    elif isinstance(item, np.ndarray) or sparse.issparse(item):
        remedy = "Pass matrices through dh.Panel.from_adjacency."
    elif hasattr(item, "snapshots"):
        remedy = "Pass its .snapshots."
    return InputError(f"{subject} of type {type(item).__name__}, not graphs. {remedy}")
