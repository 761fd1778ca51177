"""Make a Part by penalized likelihood: transitions → risk table → arrays → Part."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nx_dynhomophily.arrays import Ints
from nx_dynhomophily.errors import held_warnings, warn
from nx_dynhomophily.estimation.likelihood import sandwich
from nx_dynhomophily.estimation.likelihood import search as likelihood
from nx_dynhomophily.estimation.likelihood.rows import Rows, make_rows
from nx_dynhomophily.estimation.likelihood.sandwich import Covariance
from nx_dynhomophily.estimation.likelihood.search import Options, Solution
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.fitting.recency import choose_memory
from nx_dynhomophily.model.part import Part
from nx_dynhomophily.model.report import Deferred, Report
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.risk.screening import usable_columns, warn_of_separation
from nx_dynhomophily.risk.table import RiskTable, risk_table
from nx_dynhomophily.risk.transitions import Transition
from nx_dynhomophily.terms.columns import Column
from nx_dynhomophily.terms.features import features_of, with_fill

_VERBS = {"formation": "forms", "dissolution": "dissolves"}


@dataclass(frozen=True, eq=False)
class Task:
    """What the parts of one fit share.

    `steps` have the nodes in canonical order and `last` in the user's; `slots` gives
    the canonical place of each of the user's slots.
    """

    steps: list[Transition]
    last: Snapshot
    slots: Ints
    pairs: str
    clustered: bool
    tick: Callable[[], Any]
    memory: bool = False


def likelihood_part(
    task: Task,
    name: str,
    columns: list[Column],
    options: Options,
    rng: np.random.Generator,
) -> Part:
    """Fit one part, and return it on the user's order of nodes."""
    part = _fit(task, task.steps, name, columns, options, rng)
    # Refuse now the attributes that would spoil every forecast.
    features_of([c for c in part._columns if not c.term.relations], task.last)
    if task.memory and part.loss_history.size:

        def refit(steps: list[Transition]) -> Part:
            with held_warnings():
                return _fit(task, steps, name, columns, options, rng)

        memory, note = choose_memory(part, task.steps, refit)
        report = replace(part._report, notes=(*part._report.notes, note))
        part = replace(
            part, _memory=memory.moved(task.last.nodes, task.slots), _report=report
        )
    old = part._parameters
    new = replace(
        old, propensity=old.propensity[task.slots], latent=old.latent[task.slots]
    )
    return replace(part, _parameters=new, _last=task.last)


def _fit(
    task: Task,
    steps: list[Transition],
    name: str,
    columns: list[Column],
    options: Options,
    rng: np.random.Generator,
) -> Part:
    last, nodes = steps[-1].start, steps[-1].start.nodes
    table = risk_table(steps, name, columns, task.pairs, rng)
    columns = [with_fill(column, [step.start for step in steps]) for column in columns]
    events = float(table.events.sum(dtype=float))
    exposure = float((table.exposure * table.weight).sum(dtype=float))
    report = Report(events=events, exposure=exposure)
    if not events or (table.events == table.exposure).all():
        return _constant_part(last, name, columns, options.link, report)
    kept = _screen(table, [column.name for column in columns], name, nodes, options)
    if dropped := [column.name for k, column in enumerate(columns) if k not in kept]:
        table = replace(table, z=table.z[kept])
        report = replace(report, notes=(f"Dropped: {', '.join(dropped)}.",))
    counts = (table.events, table.exposure, table.weight)
    rows = make_rows(*nodes.slots(table.keys), *counts, table.z, _groups(nodes))
    del table, counts
    solution = likelihood.fit_part(rows, options, rng, task.tick)
    parameters = likelihood.to_parameters(solution, nodes.directed)
    report = _report(report, solution, name, parameters, options)
    errors = Deferred(partial(_covariance, solution, task.clustered, task.slots))
    used = tuple(columns[k] for k in kept)
    return Part(name, parameters, used, last, report, _scale(options.link), errors)


def _scale(link: str) -> str | None:
    return "relative" if link == "identity" else None


def _groups(nodes: Nodes) -> Ints:
    """Number the groups of slots so that the first meets the last, and so on inward."""
    sides = (
        np.zeros(len(nodes), int) if nodes.sides is None else nodes.sides.astype(int)
    )
    return np.append(sides, sides + sides.max() + 1) if nodes.directed else sides


def _screen(
    table: RiskTable, names: list[str], part: str, nodes: Nodes, options: Options
) -> list[int]:
    absorbed = options.link == "logit" and options.node_effects == "free"
    kept = usable_columns(
        table.z, names, part, nodes.slots(table.keys) if absorbed else None
    )
    warn_of_separation(
        table.z[kept], table.events, table.exposure, [names[k] for k in kept], part
    )
    return kept


def _constant_part(
    last: Snapshot, name: str, columns: list[Column], link: str, report: Report
) -> Part:
    """Stand in for a part whose event never happens, or always does."""
    rare = 0.001 / ((report.exposure or 0) + 1)
    chance = 1 - rare if report.events else rare
    finding = f"No edge ever {_VERBS[name]}"
    if report.events:
        finding = f"Every edge that could, {_VERBS[name]}"
    note = (
        f"{finding}, so {name} has nothing to explain and predicts about {chance:.0f}."
    )
    warn(f"{note} If that is a surprise, check the snapshots and their spacing.")
    count, size = last.nodes.n_slots, len(columns) + 1
    rate, intercept = (
        (chance, 1.0) if link == "identity" else (1, np.log(chance / (1 - chance)))
    )
    parameters = Parameters(
        link, np.full(count, np.sqrt(rate)), float(intercept), np.zeros(len(columns)),
        np.empty((count, 0)), np.empty(0),
    )  # fmt: skip
    unknown = Covariance(
        *(np.full(shape, np.nan) for shape in ((size, size), count, (count, size)))
    )
    report = replace(report, notes=(note,))
    return Part(
        name, parameters, tuple(columns), last, report, _scale(link), Deferred(unknown)
    )


def _report(
    report: Report,
    solution: Solution,
    name: str,
    parameters: Parameters,
    options: Options,
) -> Report:
    """Describe a solution, and warn of what is doubtful in it."""
    rank, spectrum = len(parameters.signs), solution.spectrum
    if not solution.converged:
        warn(
            f"The {name} part did not converge in {len(solution.losses)} iterations. "
            "Raise max_iter, or fit a lower rank or with node_effects='shrunk'."
        )
    notes = _sampling_notes(solution.objective.rows)
    if options.rank is not None and rank < options.rank:
        notes.append(
            f"The data support a {name} rank of {rank}, not the {options.rank} asked "
            "for."
        )
        warn(f"{notes[-1]} Ask for less, or lower the penalty.")
    if options.link == "identity":
        notes.append(
            f"{solution.tail_share:.0%} of pairs are in a tail, where the link bends "
            "to keep probabilities between 0 and 1."
        )
    return replace(
        report,
        converged=solution.converged,
        loss_history=tuple(solution.losses),
        expected=solution.expected,
        penalty=solution.objective.ridge or None,
        spectrum=() if spectrum is None else tuple(spectrum.values.tolist()),
        noise=None if spectrum is None else spectrum.noise,
        notes=(*report.notes, *notes),
    )


def _sampling_notes(rows: Rows) -> list[str]:
    if rows.weight.max() == 1:
        return []
    weights = rows.weight[rows.pair_starts()]
    return [
        f"Never-linked pairs were sampled: {len(weights):,} pairs stand for about "
        f"{weights.sum(dtype=float):,.0f}. Standard errors include the sampling error."
    ]


def _covariance(solution: Solution, clustered: bool, slots: Ints) -> Covariance:
    coef, variance, cross = sandwich.covariance(solution, clustered)
    return Covariance(coef, variance[slots], cross[slots])
