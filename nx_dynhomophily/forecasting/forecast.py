"""The chance of each edge in later snapshots, and in the long run."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Ints, Seed, generator, union
from nx_dynhomophily.errors import (
    InputError,
    check_choice,
    check_count,
    check_memory,
    check_number,
)
from nx_dynhomophily.forecasting.choice import forecaster_for
from nx_dynhomophily.model.align import admit_one
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.network.graphs import find_pairs
from nx_dynhomophily.network.nodes import Nodes, join
from nx_dynhomophily.next_step.forecaster import EdgeForecast, Forecaster
from nx_dynhomophily.next_step.probabilities import check_square, square
from nx_dynhomophily.settings import STRENGTH
from nx_dynhomophily.strength.forecast import StrengthForecast

_MOST_TOP = 10_000_000
_BYTES_A_LISTED_PAIR = 150


def predict(
    model: Model,
    G: nx.Graph[Any],
    ebunch: Iterable[Any] | None = None,
    *,
    steps: int = 1,
    top: int | None = None,
    seed: Seed = 0,
) -> Iterator[tuple[Any, Any, float]]:
    """Return the chance that pairs are linked, some steps after a graph.

    This has the form of NetworkX's link prediction functions.

    Parameters
    ----------
    model : Model
    G : graph
        The present state. Attributes come from it, else from the last snapshot seen,
        and stay fixed. An unobserved pair starts at its long-run probability. A node
        that the fit never saw gets the mean log θ and log η, and no latent traits. With
        memory, G stands in for the model's latest snapshot; `update` adds one.
    ebunch : iterable of pairs of nodes, optional
        By default the non-edges of G, which are computed a block at a time as you
        iterate. Pairs that cannot be linked, such as loops, get 0.
    steps : int, default 1
    top : int, optional
        Give only this many pairs, the likeliest first. Blocks of pairs that cannot make
        the list are skipped. With memory and over 3 million pairs, the search covers
        those that have met, share a neighbor, join two of the busiest nodes, or lead
        without memory.
    seed : int, Generator, RandomState or None, default 0
        Used only for several steps with structural terms or memory, where the result
        is the mean of 200 simulations; with memory, of fewer above 10,000 pairs.

    Returns
    -------
    iterator of (u, v, p)

    Warns
    -----
    FitWarning
        If G is dated before the latest snapshot that the model remembers.

    See Also
    --------
    forecast : All pairs, as a square table.
    update : Adds newer snapshots to the model.
    score : Says how good the forecasts are.

    Examples
    --------
    >>> G = nx.path_graph(3)
    >>> model = dh.make_model(G, theta=0.5, eta=0.5)
    >>> list(dh.predict(model, G))
    [(0, 2, 0.25)]
    >>> list(dh.predict(model, G, [(0, 1)], steps=2))
    [(0, 1, 0.625)]
    """
    if top is not None:
        check_count("top", top)
    edges_ahead = _edge_forecast(model, G, steps, seed)
    nodes = edges_ahead.nodes

    if ebunch is None and top is not None:
        _check_top(min(top, nodes.n_pairs))
        return _triples(nodes, *edges_ahead.likeliest(top))
    if ebunch is None:
        blocks = map(edges_ahead.non_edges, nodes.blocks())
        return chain.from_iterable(
            _triples(nodes, pair_ids, edges_ahead.at(pair_ids)) for pair_ids in blocks
        )

    first, second = find_pairs(ebunch, nodes)
    values = edges_ahead.at(nodes.pair_ids(first, second)) * nodes.can_link(
        first, second
    )
    order = slice(None) if top is None else np.argsort(-values, kind="stable")[:top]
    return _triples(nodes, join(first, second)[order], values[order])


def _check_top(count: int) -> None:
    remedy = "Ask for fewer, or leave out top= to go through all pairs without sorting."
    if count > _MOST_TOP:
        raise InputError(f"top= can list at most {_MOST_TOP:,} pairs. {remedy}")
    check_memory(_BYTES_A_LISTED_PAIR * count, f"A list of {count:,} pairs", remedy)


def _edge_forecast(
    model: Model, G: nx.Graph[Any], steps: int, seed: Seed
) -> EdgeForecast:
    rng = generator(seed)
    return _standing_at(model, G, steps).forecast(steps, rng)


def _standing_at(model: Model, G: nx.Graph[Any], steps: int) -> Forecaster:
    check_count("steps", steps)
    return forecaster_for(*admit_one(data_of(model), G))


def _triples(
    nodes: Nodes, pair_ids: Ints, values: Floats
) -> Iterator[tuple[Any, Any, float]]:
    return zip(*nodes.ends(pair_ids), values.tolist(), strict=True)


def forecast(
    model: Model,
    G: nx.Graph[Any],
    *,
    steps: int = 1,
    what: str = "chance",
    seed: Seed = 0,
) -> pd.DataFrame:
    """Return the chance of every edge, or its weight, some steps after a graph.

    With formation A and dissolution B, a pair's distance from its long-run probability
    A / (A + B) shrinks by the factor 1 - A - B at each step.

    Parameters
    ----------
    model : Model
    G : graph
    steps : int, default 1
        All as in `predict`.
    what : {"chance", "strength", "weight"}, default "chance"
        With `Model.strength`, ``"strength"`` is the expected weight of a tie if it is
        there, and ``"weight"`` is that times its chance. Both use each pair's past, in
        which G stands in for the latest snapshot; if G is an earlier one, they use G
        alone. Beyond one step, they are the mean of 20 to 200 simulations.
    seed : int, Generator, RandomState or None, default 0
        As in `predict`.

    Returns
    -------
    DataFrame
        Square, over the model's nodes and then any new ones of G; rows send and
        columns receive. One too large for memory is refused. A node that G lacks is
        taken to have no edges now, and to be there later.

    See Also
    --------
    predict : For chosen pairs, or the likeliest, in a network of any size.
    simulate, update

    Examples
    --------
    >>> G = nx.path_graph(3)
    >>> dh.forecast(dh.make_model(G, theta=0.5, eta=0.5), G)
    node     0     1     2
    node
    0     0.00  0.75  0.25
    1     0.75  0.00  0.75
    2     0.25  0.75  0.00
    """
    check_choice("what", what, ("chance", "strength", "weight"))
    if what == "chance":
        edges_ahead = _edge_forecast(model, G, steps, seed)
        return square(edges_ahead.nodes, edges_ahead.at)

    data_of(model).part_fit(STRENGTH)  # refuses a model without one
    forecaster = _standing_at(model, G, steps)
    rng = generator(seed)
    check_square(forecaster.nodes, "Use dh.annotate or dh.simulate for weights.")
    if what == "strength":
        return square(forecaster.nodes, StrengthForecast(forecaster, steps, rng).at)

    chance = forecaster.forecast(steps, rng)
    strength = StrengthForecast(forecaster, steps, rng)
    return square(forecaster.nodes, lambda pairs: chance.at(pairs) * strength.at(pairs))


def stationary_graph(model: Model, *, threshold: float) -> nx.Graph[Any]:
    """Make a weighted graph of the long-run probability of each edge.

    The ``weight`` of an edge is A / (A + B), the share of time that the pair spends
    linked, with the covariates of the last snapshot seen. With memory or drift, A and B
    are the next step's. With memory and over 3 million pairs, only those that
    have met, share a neighbor or join two of the busiest nodes are considered.

    Parameters
    ----------
    model : Model
        Without structural terms, for which the long run has no closed form.
    threshold : float
        Keep the pairs with at least this probability; 0 keeps all.

    Returns
    -------
    Graph or DiGraph
        With the model's nodes and node attributes.

    See Also
    --------
    forecast : The chances a few steps ahead.

    Examples
    --------
    >>> model = dh.make_model(nx.empty_graph(2), theta=0.5, eta=0.5)
    >>> list(dh.stationary_graph(model, threshold=0.1).edges(data=True))
    [(0, 1, {'weight': 0.5})]
    """
    fitted = data_of(model)
    check_number("threshold", threshold, 0, 1, closed=True)
    if fitted.is_structural:
        raise InputError(
            "With a term that is read from the ties, such as common_neighbors or "
            "reciprocity, the long run has no closed form. Average the snapshots of a "
            "long dh.simulate instead."
        )

    forecaster = forecaster_for(fitted)
    found = []
    count = 0
    for pair_ids in forecaster.long_run_candidates(threshold):
        found.append(pair_ids[forecaster.long_run(pair_ids) >= threshold])
        count += len(found[-1])
        check_memory(
            500 * count, f"A graph of {count:,} edges or more", "Raise the threshold."
        )

    edges = union(found)
    weights = forecaster.long_run(edges).astype(object)
    return replace(
        forecaster.snapshot, edges=edges, edge_data={"weight": weights}
    ).to_graph()
