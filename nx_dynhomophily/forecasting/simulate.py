"""Draw networks from a model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice
from typing import Any, Literal, overload

import networkx as nx
import numpy as np

from nx_dynhomophily.arrays import NO_PAIRS, Ints, Seed, generator
from nx_dynhomophily.errors import check_count
from nx_dynhomophily.forecasting.chain import Chain, active_nodes
from nx_dynhomophily.forecasting.learned_chain import LearnedChain
from nx_dynhomophily.forecasting.state import State
from nx_dynhomophily.model.align import admit_one
from nx_dynhomophily.model.model import Model, data_of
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

    Structural covariates, drift, memory and the season move on at each step; other
    covariates stay fixed. The draw is exact, and in a large, sparse network most pairs
    are never visited. With memory all are, up to 3 million; beyond that, new ties among
    strangers come from a weighted sample, which keeps their expected number.

    A memory knows only the densities that it has seen. So after the first step, the
    chances of new ties are scaled where needed, to expect at least two thirds of the
    fewest ties seen, and at most one and a half times the most.

    Parameters
    ----------
    model : Model
    n : int
        How many snapshots.
    start : graph, optional
        The snapshot before the first, which is not returned. Its attributes replace
        the model's. If the model was fitted with ``absent="missing"``, nodes that it
        lacks stay away. By default the first snapshot comes from the stationary law,
        which with structural terms is reached by 50 to 1,000 steps of burn-in. With
        memory, it is the long run of the next step's chances, as in `stationary_graph`.
    lazy : bool, default False
        Return a `Panel`, which is quicker and far smaller than graphs.
    seed : int, Generator, RandomState or None

    Returns
    -------
    list of graphs, or Panel
        With the nodes of the model and of `start`, their attributes, and those of the
        graph but its time.

    See Also
    --------
    forecast : Chances instead of drawn networks.
    make_model : A model with parameters of your choice.
    goodness_of_fit : Sets simulations beside the data.

    Examples
    --------
    >>> model = dh.make_model(nx.empty_graph(50), theta=0.2, eta=0.6)
    >>> graphs = dh.simulate(model, 3, seed=1)
    >>> [len(G) for G in graphs]
    [50, 50, 50]
    """
    fitted = data_of(model)
    check_count("n", n)
    rng = generator(seed)
    state = (
        State.latest(fitted) if start is None else State.at(*admit_one(fitted, start))
    )
    draws = _by_model if state.history is None else _by_memory
    graph = {name: x for name, x in state.snapshot.graph.items() if name != "time"}
    template = replace(
        state.snapshot, graph=graph, present=active_nodes(state), series=0
    )
    drawn = islice(draws(state, start is None, rng), n)
    panel = wrap([template.with_edges(edges) for edges in drawn])
    return panel if lazy else list(panel)


def _by_model(
    state: State, stationary: bool, rng: np.random.Generator
) -> Iterator[Ints]:
    if stationary:
        chain = Chain(State(state.fitted, state.snapshot.with_edges(NO_PAIRS)))
        edges = chain.draw_stationary(rng)
        yield edges
    else:
        chain = Chain(state)
        edges = chain.start(rng)
    for ahead in count():
        edges = chain.step(edges, rng, ahead)
        yield edges


def _by_memory(
    state: State, stationary: bool, rng: np.random.Generator
) -> Iterator[Ints]:
    chain = LearnedChain.of(state)
    if stationary:
        edges = chain.draw(rng, long_run=True)
        yield edges
        chain = chain.after(edges, instead=True)
    while True:
        edges = chain.draw(rng)
        yield edges
        chain = chain.after(edges)
