"""Draw networks from a model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal, overload

import networkx as nx

from nx_dynhomophily.arrays import NO_KEYS, Seed, generator
from nx_dynhomophily.errors import check_count
from nx_dynhomophily.forecasting.chain import Chain
from nx_dynhomophily.forecasting.state import State
from nx_dynhomophily.model.align import align_one
from nx_dynhomophily.model.model import Model, core_of
from nx_dynhomophily.network.panel import Panel, wrap


@overload
def simulate(
    model: Model, n: int, *, start: nx.Graph[Any] | None = None,
    lazy: Literal[False] = False, seed: Seed = None,
) -> list[nx.Graph[Any]]: ...  # fmt: skip


@overload
def simulate(
    model: Model, n: int, *, start: nx.Graph[Any] | None = None,
    lazy: Literal[True], seed: Seed = None,
) -> Panel: ...  # fmt: skip


def simulate(
    model: Model,
    n: int,
    *,
    start: nx.Graph[Any] | None = None,
    lazy: bool = False,
    seed: Seed = None,
) -> list[nx.Graph[Any]] | Panel:
    """Simulate a series of snapshots.

    The draw is exact, and in a large, sparse network most pairs are never visited.
    Structural covariates are updated at each step; other covariates stay fixed.

    Parameters
    ----------
    model : Model
    n : int
        How many snapshots.
    start : graph, optional
        The snapshot before the first, which is not returned. Its attributes replace
        the model's. If the model was fitted with ``absent="missing"``, nodes that it
        lacks stay away. By default the first snapshot comes from the stationary law,
        which with structural terms is reached by 50 to 1,000 steps of burn-in.
    lazy : bool, default False
        Return a `Panel`, which is quicker and far smaller than graphs.
    seed : int, Generator, RandomState or None

    Returns
    -------
    list of graphs, or Panel
        With the model's nodes and node attributes.

    Examples
    --------
    >>> model = dh.make_model(nx.empty_graph(50), theta=0.2, eta=0.6)
    >>> graphs = dh.simulate(model, 3, seed=1)
    >>> [len(G) for G in graphs]
    [50, 50, 50]
    """
    core = core_of(model)
    check_count("n", n)
    rng = generator(seed)
    if start is None:
        chain = Chain(State(core, core.last.with_edges(NO_KEYS)))
        edges = chain.draw_stationary(rng)
    else:
        chain = Chain(State(core, align_one(core, start)))
        edges = chain.step(chain.start(rng), rng)
    series: dict[Any, Any] = {
        key: value for key, value in chain.origin.graph.items() if key == "series"
    }
    template = replace(chain.origin, graph=series, present=chain.active, series=0)
    snapshots = [template.with_edges(edges)]
    while len(snapshots) < n:
        snapshots.append(template.with_edges(chain.step(snapshots[-1].edges, rng)))
    return wrap(snapshots) if lazy else list(wrap(snapshots))
