"""Simulate a study again: the same starts, attributes and absences."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias, TypeVar, overload

import networkx as nx
import numpy as np

from nx_dynhomophily.arrays import (
    NO_PAIRS,
    Ints,
    Objects,
    Seed,
    among,
    generator,
    locate,
    parent_generator,
    without,
)
from nx_dynhomophily.dependence.max_degree import check_max_degree
from nx_dynhomophily.errors import InputError, check_choice, check_count
from nx_dynhomophily.estimation.threads import one_blas_thread
from nx_dynhomophily.evaluation.levels import solve_levels
from nx_dynhomophily.fitting.parallel import in_parallel
from nx_dynhomophily.forecasting.choice import forecaster_for
from nx_dynhomophily.model.align import align
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.network.nodes import split
from nx_dynhomophily.network.panel import Panel, Snapshots, read, wrap
from nx_dynhomophily.network.snapshot import Preset, Snapshot, move
from nx_dynhomophily.network.weights import edge_weights
from nx_dynhomophily.peer_effects.forecaster import Influences, laws_of
from nx_dynhomophily.peer_effects.replayed import ReplayedValues
from nx_dynhomophily.risk.transitions import Transition, transitions_of

Result = TypeVar("Result")
Work: TypeAlias = Callable[[list[Snapshot], np.random.Generator], Result]
_TASKS = 32  # batches: enough to keep workers busy, few enough to send the data seldom


@overload
def replay(
    model: Model, snapshots: Snapshots, *, restart: bool = False,
    influence: Influences = None, lazy: Literal[False] = False, seed: Seed = None,
) -> list[nx.Graph[Any]]: ...  # fmt: skip


@overload
def replay(
    model: Model, snapshots: Snapshots, *, restart: bool = False,
    influence: Influences = None, lazy: Literal[True], seed: Seed = None,
) -> Panel: ...  # fmt: skip


def replay(
    model: Model,
    snapshots: Snapshots,
    *,
    restart: bool = False,
    influence: Influences = None,
    lazy: bool = False,
    seed: Seed = None,
) -> list[nx.Graph[Any]] | Panel:
    """Simulate one surrogate of a study, which can stand in for its snapshots.

    The first snapshot of each series is a copy of the real one, and each other is drawn
    from the one before. Pairs that were not at risk in a real step keep their real
    state. Memory is not used.

    With drift, each step's level is solved from `snapshots`, without shrinking, so that
    the step expects as many ties to form and dissolve as did. Nights stay empty.

    With `Model.strength`, ties get weights. That part says how much weight a step's
    ties have in all, and the replayed pairs' own past shares it out.

    Parameters
    ----------
    model : Model
        Fitted with ``dependence=True``, it gives real triangles and mutual ties.
    snapshots : iterable of graphs, or Panel
        Usually those that the model was fitted on.
    restart : bool, default False
        Draw each step from the real snapshot before it, as RSiena's check does.
    influence : result of `influence`, or list of them, optional
        Their attributes then move with the ties, by the plain estimate with each step's
        own intercepts, and feed back into the terms that use them. The study's gaps
        stay gaps, and a node's first value, or its first after a gap, is the real one.
    lazy : bool, default False
        Return a `Panel`, which is quicker and far smaller than graphs.
    seed : int, Generator, RandomState or None

    Returns
    -------
    list of graphs, or Panel
        One for each snapshot, with its time, series, nodes and their attributes. Unless
        the model was fitted with ``absent="missing"``, a node that a snapshot lacks
        counts as isolated there, and is added if it gets a tie.

    See Also
    --------
    simulate : Goes on beyond the study.
    goodness_of_fit : Sets many simulations beside the data.

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> model = dh.fit(school.snapshots, school.covariates)
    >>> surrogate = dh.replay(model, school.snapshots, seed=1)
    >>> len(surrogate) == len(school.snapshots)
    True
    >>> surrogate[0].edges == school.snapshots[0].edges
    True
    """
    fitted = data_of(model)
    check_choice("restart", restart, (False, True))
    laws = laws_of(influence)
    rng = generator(seed)
    given = read(snapshots)[0]

    # The levels belong to the study as it was. A scenario's changes come on top.
    unchanged = _without_scenario(fitted)
    observed = align(unchanged, wrap(given), replay=True)
    data = fitted.without_removed(observed)
    check_max_degree(data, fitted.settings.max_degree)

    # `align` fills in the attributes that a graph lacks, which a surrogate must not.
    given = move(given, fitted.nodes, fitted.nodes.find(given[0].nodes.labels))
    given = fitted.without_removed(given)
    values = ReplayedValues(laws, given)

    with one_blas_thread():
        design = _StudyDesign(bare(fitted), data, restart)
        steps = list(design.steps.values())
        if data is not observed:  # a scenario has removed nodes
            steps = transitions_of(observed, fitted.absent)
        levels = [
            solve_levels(unchanged, step, observed[end])
            for step, end in zip(steps, design.steps, strict=True)
        ]
        replayed = design.replay(rng, levels, values)

    results = map(_as_result, given, replayed)
    panel = wrap(list(map(values.put_on, results, replayed, given)))
    return panel if lazy else list(panel)


def _without_scenario(fitted: ModelData) -> ModelData:
    if fitted.scenario is not None and fitted.scenario.is_resized:
        raise InputError(
            "A scenario of another size has other nodes than the study, so it cannot "
            "replay it. Draw from it with dh.simulate, or leave out size=."
        )
    return replace(fitted, scenario=None)


def _as_result(given: Snapshot, replayed: Snapshot) -> Snapshot:
    """Give a user's snapshot the replayed ties, and any node that they need."""
    present = given.present
    if present is not None:
        present = present.copy()
        present[np.concatenate(split(replayed.edges))] = True
    return replace(
        given, edges=replayed.edges, edge_data=replayed.edge_data, present=present
    )


def replicates(
    work: Work[Result],
    fitted: ModelData,
    data: list[Snapshot],
    n: int,
    n_jobs: int | None,
    seed: Seed,
    restart: bool = False,
) -> list[Result]:
    """Apply `work` to n replays. Each has its own generator, made from the seed.

    These keep the fitted levels, since a check of the model must not borrow the data's.
    """
    check_count("n", n, 2)
    check_max_degree(data, fitted.settings.max_degree)
    streams = parent_generator(seed).spawn(n)
    size = -(-n // _TASKS)
    batches = [
        (work, bare(fitted), data, restart, streams[k : k + size])
        for k in range(0, n, size)
    ]
    return [
        result for batch in in_parallel(_batch, batches, n_jobs) for result in batch
    ]


def bare(fitted: ModelData) -> ModelData:
    """Leave out memory, which has seen the data, and the risk table, which is large."""
    if fitted.weigher is not None:
        fitted.weigher.get()  # now, or each worker would learn it again
    return replace(fitted.map_parts(PartFit.without_errors), memory=None)


def _batch(
    work: Work[Result],
    fitted: ModelData,
    data: list[Snapshot],
    restart: bool,
    streams: list[np.random.Generator],
) -> list[Result]:
    with one_blas_thread():
        design = _StudyDesign(fitted, data, restart)
        return [work(design.replay(rng), rng) for rng in streams]


class _StudyDesign:
    """The design of the observed snapshots."""

    def __init__(self, fitted: ModelData, data: list[Snapshot], restart: bool) -> None:
        self.fitted = fitted
        self.data = data
        self.restart = restart

        # Each step, by the position of its later snapshot.
        ends = np.flatnonzero(np.diff([snapshot.series for snapshot in data]) == 0) + 1
        steps = transitions_of(data, fitted.absent)
        self.steps = dict(zip(ends.tolist(), steps, strict=True))

        terms = [column.term for column in fitted.columns]
        self.edge_attrs = {name for term in terms for name in term.edge_attrs}
        if any(term.reads_whole_graph for term in terms):
            self.edge_attrs = {name for s in data for name in s.edge_data}
        self.fullest = max(data, key=lambda snapshot: len(snapshot.edges))
        self.forecaster = forecaster_for(fitted)

    def replay(
        self,
        rng: np.random.Generator,
        levels: Sequence[dict[str, float]] = (),
        values: ReplayedValues | None = None,
    ) -> list[Snapshot]:
        """Keep the first snapshot of each series, and simulate the others.

        `levels`, if given, has for each step what is added to each part's log rates.
        """
        result = list(self.data)
        for number, (end, step) in enumerate(self.steps.items()):
            observed = self.data[end]
            start = step.start if self.restart else result[end - 1]
            preset = _preset(step, observed, levels[number] if levels else {})
            preset = replace(
                preset,
                is_first=number == 0,
                follows_draw=start is not self.data[end - 1],
            )
            self._stand_at(start, preset)
            drawn = self.forecaster.draw(rng)

            present = observed.scope
            if self.fitted.absent == "missing":
                present = observed.present
            edge_data = self._edge_data(observed, drawn, preset, rng)
            result[end] = replace(
                observed, edges=drawn.edges, edge_data=edge_data, present=present
            )
            if values is not None and (moved := values.draw(end, start, rng)):
                result[end] = replace(result[end], node_data=observed.node_data | moved)

            # No step starts where a series ends, yet its weights belong to the past.
            if end + 1 not in self.steps:
                last = observed if self.restart else result[end]
                ending = replace(preset, is_first=False, follows_draw=not self.restart)
                self._stand_at(last, ending)
        return result

    def _stand_at(self, snapshot: Snapshot, preset: Preset) -> None:
        """Move to a snapshot. Only the preset says which pairs are at risk."""
        whole = replace(
            snapshot,
            present=snapshot.scope,
            unobserved=NO_PAIRS,
            forbidden=NO_PAIRS,
            preset=preset,
        )
        self.forecaster = self.forecaster.restart(whole)

    def _edge_data(
        self,
        observed: Snapshot,
        drawn: Snapshot,
        preset: Preset,
        rng: np.random.Generator,
    ) -> dict[Any, Objects]:
        """Give simulated ties their weights, and the attributes that the terms read."""
        # A snapshot without ties has no values to give to the simulated ones.
        donor = observed if len(observed.edges) else self.fullest
        edge_data = {
            name: _edge_values(donor.edges, values, drawn.edges, rng)
            for name, values in donor.edge_data.items()
            if name in self.edge_attrs and name not in drawn.edge_data
        }

        # A tie that is taken from the data keeps its real weight too.
        is_real = among(drawn.edges, preset.ties)
        real = np.searchsorted(observed.edges, drawn.edges[is_real])
        for name, values in drawn.edge_data.items():
            edge_data[name] = values.copy()
            if len(real):
                edge_weights(observed, name)  # refuses bad ones
                edge_data[name][is_real] = observed.edge_data[name][real]
        return edge_data


def _preset(step: Transition, end: Snapshot, levels: dict[str, float]) -> Preset:
    """Let the pairs that were not at risk in a real step take the state they had."""
    return Preset(step.active, step.hidden, without(end.edges, step.after), levels)


def _edge_values(
    observed: Ints, values: Objects, edges: Ints, rng: np.random.Generator
) -> Objects:
    """Give an edge its observed attribute, or else that of a random observed edge."""
    where, found = locate(edges, observed)
    return values[np.where(found, where, rng.integers(len(values), size=len(edges)))]
