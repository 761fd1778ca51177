"""Simulate a study again, many times: the same starts, attributes and absences."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from nx_dynhomophily.arrays import (
    NO_PAIRS,
    Ints,
    Objects,
    Seed,
    locate,
    parent_generator,
    union,
    without,
)
from nx_dynhomophily.errors import check_count
from nx_dynhomophily.estimation.threads import one_blas_thread
from nx_dynhomophily.fitting.parallel import in_parallel
from nx_dynhomophily.forecasting.chain import Chain
from nx_dynhomophily.forecasting.state import State
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.network.nodes import within
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.risk.transitions import transitions_of

Result = TypeVar("Result")
_TASKS = 32  # batches: enough to keep workers busy, few enough to send the data seldom


def replicates(
    work: Callable[[list[Snapshot], np.random.Generator], Result],
    fitted: ModelData,
    data: list[Snapshot],
    n: int,
    n_jobs: int | None,
    seed: Seed,
) -> list[Result]:
    """Apply `work` to n replays. Each has its own generator, made from the seed."""
    check_count("n", n, 2)
    streams = parent_generator(seed).spawn(n)
    size = -(-n // _TASKS)
    batches = [
        (work, bare(fitted), data, streams[k : k + size]) for k in range(0, n, size)
    ]
    return [
        result for batch in in_parallel(_batch, batches, n_jobs) for result in batch
    ]


def bare(fitted: ModelData) -> ModelData:
    """Leave out memory, which has seen the data, and the risk table, which is large."""
    fitted = fitted.map_parts(lambda part: replace(part, errors=None, blocks=None))
    return replace(fitted, memory=None)


def _batch(
    work: Callable[[list[Snapshot], np.random.Generator], Result],
    fitted: ModelData,
    data: list[Snapshot],
    streams: list[np.random.Generator],
) -> list[Result]:
    with one_blas_thread():
        design = _Design(fitted, data)
        return [work(design.replay(rng), rng) for rng in streams]


class _Design:
    """The design of the observed snapshots."""

    def __init__(self, fitted: ModelData, data: list[Snapshot]) -> None:
        self.fitted, self.data = fitted, data
        self.steps = {
            id(step.start): step for step in transitions_of(data, fitted.absent)
        }
        terms = [column.term for part in fitted.part_fits for column in part.columns]
        self.edge_attrs = {name for term in terms for name in term.edge_attrs}
        if any(term.reads_whole_graph for term in terms):
            self.edge_attrs = {name for s in data for name in s.edge_data}
        # A chain renews structural terms itself.
        factors = [factor for term in terms for factor in term.factors]
        self.fixed_terms = [factor for factor in factors if not factor.structural]
        self.reusable = not (fitted.drifts or any(t.reads_whole_graph for t in terms))
        self.fullest = max(data, key=lambda snapshot: len(snapshot.edges))
        self.latest: Chain | None = None
        self.sources: list[object] = []

    def replay(self, rng: np.random.Generator) -> list[Snapshot]:
        """Keep the first snapshot of each series, and simulate the others."""
        result = [self.data[0]]
        for earlier, observed in zip(self.data, self.data[1:], strict=False):
            step = self.steps.get(id(earlier))
            if step is None:
                result.append(observed)
                continue
            drawn = self._chain(result[-1]).step(result[-1].edges, rng)
            # Pairs that were not at risk in the data take the state they had there.
            at_risk = without(within(drawn, step.active), step.hidden)
            edges = union([at_risk, without(observed.edges, step.after)])
            # A snapshot without ties has no values to give to the simulated ones.
            donor = observed if len(observed.edges) else self.fullest
            data = {
                name: _edge_values(donor.edges, values, edges, rng)
                for name, values in donor.edge_data.items()
                if name in self.edge_attrs
            }
            present = (
                observed.present if self.fitted.absent == "missing" else observed.scope
            )
            result.append(
                replace(observed, edges=edges, edge_data=data, present=present)
            )
        return result

    def _chain(self, snapshot: Snapshot) -> Chain:
        """Find the chain at a snapshot: the last one, if it would read nothing new."""
        sources = [
            snapshot.scope,
            *(term.source(snapshot) for term in self.fixed_terms),
        ]
        unchanged = self.reusable and all(map(operator.is_, sources, self.sources))
        if self.latest is None or not unchanged:
            # Who is at risk changes by step, so `replay` sees to that.
            whole = replace(
                snapshot,
                present=snapshot.scope,
                unobserved=NO_PAIRS,
                forbidden=NO_PAIRS,
            )
            self.latest, self.sources = Chain(State(self.fitted, whole)), sources
        return self.latest


def _edge_values(
    observed: Ints, values: Objects, edges: Ints, rng: np.random.Generator
) -> Objects:
    """Return an edge its observed attribute, or else that of a random observed edge."""
    where, found = locate(edges, observed)
    return values[np.where(found, where, rng.integers(len(values), size=len(edges)))]
