"""Make a Part by penalized likelihood: transitions → risk table → arrays → Part."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nx_dynhomophily.arrays import Ints
from nx_dynhomophily.data.columns import Column
from nx_dynhomophily.data.features import features_of, with_fill
from nx_dynhomophily.data.nodes import Nodes
from nx_dynhomophily.data.risk import RiskTable, risk_table
from nx_dynhomophily.data.screening import usable_columns, warn_of_separation
from nx_dynhomophily.data.snapshot import Snapshot
from nx_dynhomophily.data.transitions import Transition
from nx_dynhomophily.errors import warn
from nx_dynhomophily.estimation import likelihood, sandwich
from nx_dynhomophily.estimation.likelihood import Options, Solution
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.estimation.rows import Rows, make_rows
from nx_dynhomophily.estimation.sandwich import Covariance
from nx_dynhomophily.model.part import Part
from nx_dynhomophily.model.report import Deferred, Report

_VERBS = {"formation": "forms", "dissolution": "dissolves"}


@dataclass(frozen=True, eq=False)
class Task:
    """What the parts of one fit share.

    `steps` have the nodes in canonical order and `last` in the user's; `slots` gives the
    canonical place of each of the user's slots.
    """

    steps: list[Transition]
    last: Snapshot
    slots: Ints
    pairs: str
    clustered: bool
    tick: Callable[[], Any]


def likelihood_part(
    task: Task,
    name: str,
    columns: list[Column],
    options: Options,
    rng: np.random.Generator,
) -> Part:
    """Fit one part."""
    nodes = task.steps[0].start.nodes
    table = risk_table(task.steps, name, columns, task.pairs, rng)
    columns = [
        with_fill(column, [step.start for step in task.steps]) for column in columns
    ]
    features_of(columns, task.last)  # refuse now what would spoil every forecast
    events = float(table.events.sum(dtype=float))
    exposure = float((table.exposure * table.weight).sum(dtype=float))
    report = Report(events=events, exposure=exposure)
    if not events or (table.events == table.exposure).all():
        return _constant_part(task.last, name, columns, options.link, report)
    kept = _screen(table, [column.name for column in columns], name, nodes, options)
    z = table.z if len(kept) == len(columns) else table.z[kept]
    rows = make_rows(
        *nodes.slots(table.keys),
        table.events,
        table.exposure,
        table.weight,
        z,
        _groups(nodes),
    )
    del table, z
    solution = likelihood.fit_part(rows, options, rng, task.tick)
    parameters = likelihood.to_parameters(solution, nodes.directed)
    report = _report(report, solution, name, parameters, options)
    dropped = [column.name for k, column in enumerate(columns) if k not in kept]
    if dropped:
        report = replace(
            report, notes=(*report.notes, f"Dropped: {', '.join(dropped)}.")
        )
    parameters = replace(
        parameters,
        propensity=parameters.propensity[task.slots],
        latent=parameters.latent[task.slots],
    )
    errors = Deferred(partial(_covariance, solution, task.clustered, task.slots))
    used = tuple(columns[k] for k in kept)
    return Part(name, parameters, used, task.last, report, _scale(options.link), errors)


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
            f"The data support a {name} rank of {rank}, not the {options.rank} asked for."
        )
        warn(f"{notes[-1]} Ask for less, or lower the penalty.")
    if options.link == "identity":
        notes.append(
            f"{solution.tail_share:.0%} of pairs are in a tail, where the link bends to "
            "keep probabilities between 0 and 1."
        )
    return replace(
        report,
        converged=solution.converged,
        loss_history=tuple(solution.losses),
        expected=solution.expected,
        penalty=solution.objective.ridge or None,
        spectrum=() if spectrum is None else tuple(spectrum.values.tolist()),
        noise=None if spectrum is None else spectrum.noise,
        notes=tuple(notes),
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
