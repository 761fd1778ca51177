"""The chance of each edge in later snapshots, and in the long run."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain as in_turn
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import (
    NO_KEYS,
    Floats,
    Ints,
    Seed,
    among,
    generator,
    union,
    without,
)
from nx_dynhomophily.errors import InputError, check_count, check_memory, check_number
from nx_dynhomophily.forecasting.chain import Chain
from nx_dynhomophily.forecasting.state import State
from nx_dynhomophily.model.align import align_one
from nx_dynhomophily.model.model import Model, core_of
from nx_dynhomophily.model.outlook import Outlook, square
from nx_dynhomophily.network.graphs import find_pairs
from nx_dynhomophily.network.nodes import join
from nx_dynhomophily.risk.transitions import within

RUNS = 200
"""How many simulations a forecast of several steps averages, with structural terms."""


class _Forecast:
    """The chance that pairs are linked, some steps after a graph."""

    def __init__(self, model: Model, G: nx.Graph[Any], steps: int, seed: Seed) -> None:
        check_count("steps", steps)
        rng = generator(seed)
        core = core_of(model)
        self.chain = chain = Chain(State(core, align_one(core, G)))
        self.states, self.unknown, self.steps = (
            [chain.origin.edges],
            chain.origin.unobserved,
            steps,
        )
        if chain.structural and steps > 1:
            # Simulate all steps but the last, whose probabilities are known exactly.
            self.states = [chain.start(rng) for _ in range(RUNS)]
            for _ in range(steps - 1):
                self.states = [chain.step(edges, rng) for edges in self.states]
            self.unknown, self.steps = NO_KEYS, 1
        self.outlooks = list(map(chain.outlooks, self.states))

    def at(self, keys: Ints) -> Floats:
        total = np.zeros(len(keys))
        for edges, outlooks in zip(self.states, self.outlooks, strict=True):
            total += self._after(edges, *outlooks, keys)
        return total / len(self.states)

    def _after(
        self, edges: Ints, formation: Outlook, dissolution: Outlook, keys: Ints
    ) -> Floats:
        now = among(keys, edges).astype(float)
        if len(self.unknown):
            unknown = among(keys, self.unknown)
            now[unknown] = self.chain.long_run(keys[unknown])
        form = formation.at(keys)
        if self.steps == 1:
            linked = np.flatnonzero(now)
            stay = 1 - dissolution.at(keys[linked])
            form[linked] = now[linked] * stay + (1 - now[linked]) * form[linked]
            return form
        speed = np.maximum(form + dissolution.at(keys), 1e-300)
        # 1 - (1 - speed)^steps, without losing a tiny speed to rounding.
        slow = -np.expm1(self.steps * np.log1p(-speed.clip(max=0.5)))
        moved = np.where(speed < 0.5, slow, 1 - (1 - speed) ** self.steps)
        return np.asarray(now + (form / speed - now) * moved).clip(0, 1)

    def non_edges(self, keys: Ints) -> Ints:
        origin = self.chain.origin
        return without(within(keys, origin.present), origin.edges)

    def best(self, count: int) -> tuple[Ints, Floats]:
        """Find the likeliest non-edges, visiting blocks in order of their bound."""
        special = union(
            [
                self.unknown,
                *self.states,
                *(form.special_pairs() for form, _ in self.outlooks),
            ]
        )
        keys, values = self._keep_best(NO_KEYS, np.empty(0), special, count)
        high = self.steps * self.chain.formation_bound
        for cell in np.argsort(-high, axis=None, kind="stable").tolist():
            if len(keys) == count and high.flat[cell] <= values[-1] * (1 + 1e-12):
                break
            for block in self.chain.grid.block(*divmod(cell, high.shape[1])):
                keys, values = self._keep_best(
                    keys, values, without(block, special), count
                )
        return keys, values

    def _keep_best(
        self, keys: Ints, values: Floats, more: Ints, count: int
    ) -> tuple[Ints, Floats]:
        more = self.non_edges(more)
        chances = self.at(more)
        better = chances > (values[-1] if len(keys) == count else -1)
        keys, values = np.append(keys, more[better]), np.append(values, chances[better])
        order = np.argsort(-values, kind="stable")[:count]
        return keys[order], values[order]

    def triples(self, keys: Ints, values: Floats) -> Iterator[tuple[Any, Any, float]]:
        return zip(*self.chain.nodes.ends(keys), values.tolist(), strict=True)


def predict(
    model: Model,
    G: nx.Graph[Any],
    ebunch: Iterable[Any] | None = None,
    *,
    steps: int = 1,
    top: int | None = None,
    seed: Seed = 0,
) -> Iterator[tuple[Any, Any, float]]:
    """Give the chance that pairs are linked, some steps after a graph.

    This has the form of NetworkX's link prediction functions.

    Parameters
    ----------
    model : Model
    G : graph
        The present state. Attributes come from it, else from the last snapshot fitted,
        and stay fixed. An unobserved pair starts at its long-run probability.
    ebunch : iterable of pairs of nodes, optional
        By default the non-edges of G, which are computed a block at a time as you
        iterate. Pairs that cannot be linked, such as loops, get 0.
    steps : int, default 1
    top : int, optional
        Give only this many pairs, the likeliest first. Blocks of pairs that cannot make
        the list are skipped.
    seed : int, Generator, RandomState or None, default 0
        Used only for several steps with structural terms, where the result is the mean
        of 200 simulations.

    Returns
    -------
    iterator of (u, v, p)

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
    ahead = _Forecast(model, G, steps, seed)
    nodes = ahead.chain.nodes
    if ebunch is None and top is not None:
        return ahead.triples(*ahead.best(top))
    if ebunch is None:
        blocks = map(ahead.non_edges, nodes.blocks())
        return in_turn.from_iterable(
            ahead.triples(keys, ahead.at(keys)) for keys in blocks
        )
    first, second = find_pairs(ebunch, nodes)
    values = ahead.at(nodes.keys(first, second)) * nodes.can_link(first, second)
    order = slice(None) if top is None else np.argsort(-values, kind="stable")[:top]
    return ahead.triples(join(first, second)[order], values[order])


def forecast(
    model: Model, G: nx.Graph[Any], *, steps: int = 1, seed: Seed = 0
) -> pd.DataFrame:
    """Give the chance of every edge, some steps after a graph.

    With formation A and dissolution B, a pair's distance from its long-run probability
    A / (A + B) shrinks by the factor 1 - A - B at each step.

    Parameters
    ----------
    model : Model
    G : graph
    steps : int, default 1
    seed : int, Generator, RandomState or None, default 0
        All as in `predict`.

    Returns
    -------
    DataFrame
        Square, over the model's nodes; rows send and columns receive. One too large
        for memory is refused. A node that G lacks is taken to have no edges now, and to
        be there later.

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
    ahead = _Forecast(model, G, steps, seed)
    return square(ahead.chain.nodes, ahead.at)


def stationary_graph(model: Model, *, threshold: float) -> nx.Graph[Any]:
    """Make a weighted graph of the long-run probability of each edge.

    The ``weight`` of an edge is A / (A + B), the share of time that the pair spends
    linked, with the covariates of the last snapshot fitted.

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

    Examples
    --------
    >>> model = dh.make_model(nx.empty_graph(2), theta=0.5, eta=0.5)
    >>> list(dh.stationary_graph(model, threshold=0.1).edges(data=True))
    [(0, 1, {'weight': 0.5})]
    """
    core = core_of(model)
    check_number("threshold", threshold, 0, 1, closed=True)
    chain = Chain(State(core, core.last))
    if chain.structural:
        raise InputError(
            "With common_neighbors or reciprocity, the long run has no closed form. "
            "Average the snapshots of a long dh.simulate instead."
        )
    grid, high, special = chain.long_run_bound()
    found, count = [], 0
    for keys in in_turn([special], grid.visit(high >= threshold * (1 - 1e-12))):
        found.append(keys[chain.long_run(keys) >= threshold])
        count += len(found[-1])
        check_memory(
            500 * count, f"A graph of {count:,} edges or more", "Raise the threshold."
        )
    edges = union(found)
    weights = chain.long_run(edges).astype(object)
    return replace(chain.origin, edges=edges, edge_data={"weight": weights}).to_graph()
