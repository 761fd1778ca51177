"""Simulate a study again, many times: the same starts, attributes and absences."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from nx_dynhomophily.arrays import (
    NO_KEYS,
    Ints,
    Seed,
    generator,
    locate,
    union,
    without,
)
from nx_dynhomophily.errors import InputError, check_count
from nx_dynhomophily.estimation.threads import one_blas_thread
from nx_dynhomophily.forecasting.chain import Chain
from nx_dynhomophily.model.model import Model
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.risk.transitions import transitions_of, within
from nx_dynhomophily.terms.columns import Column

Result = TypeVar("Result")
_TASKS = 32


def replicates(
    work: Callable[[list[Snapshot], np.random.Generator], Result],
    model: Model,
    data: list[Snapshot],
    n: int,
    n_jobs: int | None,
    seed: Seed,
) -> list[Result]:
    """Apply `work` to n replays. Each has its own generator, made from the seed."""
    check_count("n", n, 2)
    streams = generator(seed).spawn(n)
    size = -(-n // _TASKS)
    batches = [
        (work, bare(model), data, streams[k : k + size]) for k in range(0, n, size)
    ]
    return [
        result for batch in in_parallel(_batch, batches, n_jobs) for result in batch
    ]


def in_parallel(
    function: Callable[..., Result], calls: list[Any], n_jobs: int | None
) -> list[Result]:
    """Make calls through joblib, whose `parallel_config` chooses where they run."""
    from joblib import Parallel, delayed

    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise InputError(
            f"n_jobs={n_jobs!r} is not known. Use a count, or -1 for all cores."
        )
    return list(Parallel(n_jobs=n_jobs)(delayed(function)(*call) for call in calls))


def bare(model: Model) -> Model:
    """Leave out memory, which has seen the data, and the risk table, which is large."""
    formation, dissolution = (
        replace(p, _memory=None, _errors=None) for p in model._parts
    )
    return replace(model, formation=formation, dissolution=dissolution)


def _batch(
    work: Callable[[list[Snapshot], np.random.Generator], Result],
    model: Model,
    data: list[Snapshot],
    streams: list[np.random.Generator],
) -> list[Result]:
    with one_blas_thread():
        study = _Study(model, data)
        return [work(study.replay(rng), rng) for rng in streams]


class _Study:
    """The design of the observed snapshots."""

    def __init__(self, model: Model, data: list[Snapshot]) -> None:
        self.model, self.data = model, data
        self.steps = {
            id(step.start): step for step in transitions_of(data, model._absent)
        }
        terms = [column.term for part in model._parts for column in part._columns]
        self.edge_columns = [
            c for c in model.dissolution._columns if c.fill is not None
        ]
        self.node_names = [
            term.attr for term in terms if term.attr in data[0].node_data
        ]
        self.always_new = bool(self.edge_columns) or any(
            len(t.relations) > 1 for t in terms
        )
        self.latest: Chain | None = None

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
            data = {
                c.term.attr: _edge_values(observed, c, edges, rng)
                for c in self.edge_columns
            }
            present = observed.present if self.model._absent == "missing" else None
            result.append(
                replace(observed, edges=edges, edge_data=data, present=present)
            )
        return result

    def _chain(self, snapshot: Snapshot) -> Chain:
        chain = None if self.always_new else self.latest
        if chain is None or any(
            snapshot.node_data[name] is not chain.origin.node_data[name]
            for name in self.node_names
        ):
            chain = self.latest = Chain(
                self.model, replace(snapshot, present=None, unobserved=NO_KEYS)
            )
        return chain


def _edge_values(
    observed: Snapshot, column: Column, edges: Ints, rng: np.random.Generator
) -> Any:
    """Give an edge its observed attribute, or else that of a random observed edge."""
    values = observed.edge_data.get(column.term.attr)
    if values is None:
        return np.full(len(edges), column.fill, object)
    where, found = locate(edges, observed.edges)
    return values[np.where(found, where, rng.integers(len(values), size=len(edges)))]
