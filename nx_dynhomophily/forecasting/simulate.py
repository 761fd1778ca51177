"""Draw networks from a model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, islice
from typing import Any, Literal, overload

import networkx as nx
import numpy as np

from nx_dynhomophily.arrays import Seed, generator
from nx_dynhomophily.errors import check_choice, check_count, some, warn
from nx_dynhomophily.forecasting.choice import forecaster_for
from nx_dynhomophily.model.align import admit_one
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.network.future_times import times_after
from nx_dynhomophily.network.panel import Panel, wrap
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.forecaster import Forecaster
from nx_dynhomophily.peer_effects.forecaster import Influences, laws_of, with_influence


@overload
def simulate(
    model: Model, n: int, *, start: nx.Graph[Any] | None = None,
    influence: Influences = None, dated: bool = False,
    lazy: Literal[False] = False, seed: Seed = None,
) -> list[nx.Graph[Any]]: ...  # fmt: skip


@overload
def simulate(
    model: Model, n: int, *, start: nx.Graph[Any] | None = None,
    influence: Influences = None, dated: bool = False,
    lazy: Literal[True], seed: Seed = None,
) -> Panel: ...  # fmt: skip


def simulate(
    model: Model,
    n: int,
    *,
    start: nx.Graph[Any] | None = None,
    influence: Influences = None,
    dated: bool = False,
    lazy: bool = False,
    seed: Seed = None,
) -> list[nx.Graph[Any]] | Panel:
    """Simulate a series of snapshots.

    Structural covariates, drift, memory and the season move on at each step; other
    covariates stay fixed, unless `influence` moves them. The draw is exact, and in a
    large, sparse network most pairs are never visited. With memory all are, up to 3
    million; beyond that, new ties among strangers come from a weighted sample, which
    keeps their expected number.

    With ``fit(dependence=)``, each step's ties then move under the tilts. The first
    snapshot of a simulation without `start` takes 5 to 100 such steps.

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
    influence : result of `influence`, or list of them, optional
        Their attributes then move with the ties, by the plain estimate and among the
        values seen, and feed back into the terms that use them. They set out from
        `start`, or else the first snapshot has the model's latest values.
    dated : bool, default False
        Give the snapshots the times that follow that of `start`, or else the last one
        seen. The fitted times must be evenly spaced numbers or dates.
    lazy : bool, default False
        Return a `Panel`, which is quicker and far smaller than graphs.
    seed : int, Generator, RandomState or None

    Returns
    -------
    list of graphs, or Panel
        With the nodes of the model and of `start`, their attributes, and those of the
        graph. They have no time unless `dated`.

    Warns
    -----
    FitWarning
        If `start` lacks nodes that come back in the simulation.

    See Also
    --------
    forecast : Chances instead of drawn networks.
    make_model : A model with parameters of your choice.
    scenario : A model with nodes removed, or other odds.
    replay : A surrogate of the study itself.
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
    check_choice("dated", dated, (False, True))
    laws = laws_of(influence)
    rng = generator(seed)

    origin = None
    if start is not None:
        fitted, origin = admit_one(fitted, start)
    forecaster = with_influence(forecaster_for(fitted, origin), laws)
    _warn_of_returning_nodes(forecaster)

    times: list[Any] = [None] * n
    if dated:
        latest = forecaster.snapshot.time
        latest = fitted.last.time if latest is None else latest
        times = times_after(latest, fitted.timeline, n)

    drawn = islice(_draws(forecaster, start is None, rng), n)
    panel = wrap(list(map(_as_result, drawn, times)))
    return panel if lazy else list(panel)


def _warn_of_returning_nodes(forecaster: Forecaster) -> None:
    """Taking nodes out of `start` looks like a way to remove them, and is none."""
    present = forecaster.snapshot.present
    active = forecaster.active
    if present is None:
        return
    returning = ~present if active is None else active & ~present
    if returning.any():
        labels = compress(forecaster.snapshot.nodes.labels, returning)
        warn(
            f"start lacks the nodes {some(labels)}, which count as isolated there and "
            "come back in the simulation. To keep them away, simulate from "
            "dh.scenario(model, remove=...). If they are isolated, add them to start."
        )


def _draws(
    forecaster: Forecaster, from_long_run: bool, rng: np.random.Generator
) -> Iterator[Snapshot]:
    """Draw snapshots without end, each from the one before."""
    if from_long_run:
        snapshot = forecaster.draw_long_run(rng)
        yield snapshot
        forecaster = forecaster.restart(snapshot)

    while True:
        snapshot = forecaster.draw(rng)
        yield snapshot
        forecaster = forecaster.advance(snapshot)


def _as_result(snapshot: Snapshot, time: Any) -> Snapshot:
    """Cut a drawn snapshot loose from the real one whose time and place it has."""
    graph = {name: x for name, x in snapshot.graph.items() if name != "time"}
    if time is not None:
        graph["time"] = time
    return replace(snapshot, graph=graph, series=0, ahead=None)
