"""Simulate a study again, many times: the same starts, attributes and absences."""

from __future__ import annotations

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
from nx_dynhomophily.forecasting.choice import forecaster_for
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.part_fit import PartFit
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
    return replace(fitted.map_parts(PartFit.without_errors), memory=None)


def _batch(
    work: Callable[[list[Snapshot], np.random.Generator], Result],
    fitted: ModelData,
    data: list[Snapshot],
    streams: list[np.random.Generator],
) -> list[Result]:
    with one_blas_thread():
        design = _StudyDesign(fitted, data)
        return [work(design.replay(rng), rng) for rng in streams]


class _StudyDesign:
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
        self.fullest = max(data, key=lambda snapshot: len(snapshot.edges))
        self.forecaster = forecaster_for(fitted)

    def replay(self, rng: np.random.Generator) -> list[Snapshot]:
        """Keep the first snapshot of each series, and simulate the others."""
        result = [self.data[0]]
        for earlier, observed in zip(self.data, self.data[1:], strict=False):
            step = self.steps.get(id(earlier))
            if step is None:
                result.append(observed)
                continue
            drawn = self._draw_after(result[-1], rng)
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

    def _draw_after(self, snapshot: Snapshot, rng: np.random.Generator) -> Ints:
        """Draw ties among all pairs; `replay` then keeps those that were at risk."""
        whole = replace(
            snapshot, present=snapshot.scope, unobserved=NO_PAIRS, forbidden=NO_PAIRS
        )
        self.forecaster = self.forecaster.restart(whole)
        return self.forecaster.draw(rng).edges


def _edge_values(
    observed: Ints, values: Objects, edges: Ints, rng: np.random.Generator
) -> Objects:
    """Give an edge its observed attribute, or else that of a random observed edge."""
    where, found = locate(edges, observed)
    return values[np.where(found, where, rng.integers(len(values), size=len(edges)))]
