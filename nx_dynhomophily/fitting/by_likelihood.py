"""Estimate both parts by penalized likelihood: steps → risk table → arrays → Core."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nx_dynhomophily.arrays import Ints
from nx_dynhomophily.errors import warn
from nx_dynhomophily.estimation.likelihood import sandwich
from nx_dynhomophily.estimation.likelihood.rows import Rows, make_rows
from nx_dynhomophily.estimation.likelihood.sandwich import Covariance
from nx_dynhomophily.estimation.likelihood.search import (
    Options,
    Solution,
    fit_part,
    to_parameters,
)
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.fitting.preparation import Study, constant_estimate, core_from
from nx_dynhomophily.fitting.progress import Tick, no_tick
from nx_dynhomophily.fitting.settings import FitSettings
from nx_dynhomophily.model.core import Core
from nx_dynhomophily.model.estimate import Deferred, Estimate, Report
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.order import canonical_order
from nx_dynhomophily.network.snapshot import move
from nx_dynhomophily.risk.screening import usable_columns, warn_of_separation
from nx_dynhomophily.risk.table import RiskTable, risk_table
from nx_dynhomophily.risk.transitions import Transition, transitions_of
from nx_dynhomophily.terms.covariates import PARTS, columns_of
from nx_dynhomophily.terms.term import features_of


@dataclass(frozen=True, eq=False)
class _Task:
    """What the parts of one fit share."""

    study: Study
    settings: FitSettings
    steps: list[Transition]  # with the nodes in canonical order
    slots: Ints  # the canonical place of each of the user's slots
    tick: Tick


def explain(
    study: Study, settings: FitSettings, rng: np.random.Generator, tick: Tick = no_tick
) -> Core:
    """Fit the model itself, without the memory that forecasts may add."""
    nodes = study.nodes
    options = [settings.options(part, nodes) for part in PARTS]
    order = canonical_order(study.snapshots)
    place = np.argsort(order)
    ordered = move(study.snapshots, nodes.take(order), place)
    task = _Task(
        study=study,
        settings=settings,
        steps=transitions_of(ordered, settings.absent),
        slots=np.append(place, place + len(nodes)) if nodes.directed else place,
        tick=tick,
    )
    estimates = [
        _estimate(task, *arguments)
        for arguments in zip(PARTS, options, rng.spawn(2), strict=True)
    ]
    core = core_from(study, estimates, "fit", settings.keywords())
    for estimate in estimates:
        # Refuse now the attributes that would spoil every forecast.
        features_of([c for c in estimate.columns if not c.term.structural], core.last)
    return core


def _estimate(
    task: _Task, name: str, options: Options, rng: np.random.Generator
) -> Estimate:
    """Fit one part, and return it on the user's order of nodes."""
    study, starts = task.study, [step.start for step in task.steps]
    nodes = starts[0].nodes
    columns = columns_of(study.terms[name], name, study.snapshots)
    table = risk_table(task.steps, name, columns, task.settings.pairs, rng)
    columns = [column.term.for_looking_ahead(column, starts) for column in columns]
    events = float(table.events.sum(dtype=float))
    exposure = float((table.exposure * table.weight).sum(dtype=float))
    report = Report(events=events, exposure=exposure)
    if not events or (table.events == table.exposure).all():
        return constant_estimate(name, study.nodes, columns, options.link, report)
    kept = _screen(table, [column.name for column in columns], name, nodes, options)
    if dropped := [column.name for k, column in enumerate(columns) if k not in kept]:
        table = replace(table, z=table.z[kept])
        report = replace(report, notes=(f"Dropped: {', '.join(dropped)}.",))
    counts = (table.events, table.exposure, table.weight)
    rows = make_rows(*nodes.slots(table.keys), *counts, table.z, _groups(nodes))
    del table, counts
    solution = fit_part(rows, options, rng, task.tick)
    found = to_parameters(solution, nodes.directed)
    clustered = task.settings.errors == "clustered"
    return Estimate(
        name=name,
        nodes=study.nodes,
        parameters=replace(
            found,
            propensity=found.propensity[task.slots],
            latent=found.latent[task.slots],
        ),
        columns=tuple(columns[k] for k in kept),
        report=_report(report, solution, name, found, options),
        scale="relative" if options.link == "identity" else None,
        errors=Deferred(partial(_covariance, solution, clustered, task.slots)),
    )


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
