"""Estimate both parts by penalized likelihood: steps → risk table → arrays → Core."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from nx_dynhomophily.arrays import Ints
from nx_dynhomophily.errors import check_memory
from nx_dynhomophily.estimation.inference.assess import assess
from nx_dynhomophily.estimation.inference.results import Covariance, Uncertainty
from nx_dynhomophily.estimation.likelihood import blocks
from nx_dynhomophily.estimation.likelihood.rows import Rows, Slots, make_rows
from nx_dynhomophily.estimation.likelihood.search import (
    Options,
    fit_part,
    fit_without_traits,
)
from nx_dynhomophily.estimation.likelihood.solution import Solution, Totals
from nx_dynhomophily.fitting.findings import (
    divergence_notes,
    drift_notes,
    fit_notes,
    steadiness_notes,
)
from nx_dynhomophily.fitting.preparation import Study, constant_estimate, core_from
from nx_dynhomophily.fitting.progress import Tick, no_tick
from nx_dynhomophily.fitting.settings import FitSettings
from nx_dynhomophily.model.core import Core
from nx_dynhomophily.model.drift import Drift, next_level
from nx_dynhomophily.model.estimate import Deferred, Estimate, Report
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.order import canonical_order
from nx_dynhomophily.network.snapshot import move
from nx_dynhomophily.risk.rows import RiskTable
from nx_dynhomophily.risk.screening import (
    changing_columns,
    separating_columns,
    usable_columns,
)
from nx_dynhomophily.risk.table import FIT_ROWS, risk_table
from nx_dynhomophily.risk.transitions import Transition, transitions_of
from nx_dynhomophily.terms.covariates import PARTS, columns_of
from nx_dynhomophily.terms.term import Column, features_of

_BYTES_A_CELL = 300  # for a node at a step, mostly in the solver's history


@dataclass(frozen=True, eq=False)
class _Task:
    """What the parts of one fit share."""

    study: Study
    settings: FitSettings
    steps: list[Transition]  # with the nodes in canonical order
    starts: Ints  # the position of each step's earlier snapshot
    slots: Ints  # the canonical place of each of the user's slots
    tick: Tick
    like: Core | None


def explain(
    study: Study,
    settings: FitSettings,
    rng: np.random.Generator,
    tick: Tick = no_tick,
    like: Core | None = None,
) -> Core:
    """Fit the model itself, without the memory that forecasts may add.

    A fit to some of the snapshots takes its columns from `like`, the fit to all.
    """
    nodes = study.nodes
    options = [settings.options(part, nodes) for part in PARTS]
    order = canonical_order(study.snapshots)
    place = np.argsort(order)
    ordered = move(study.snapshots, nodes.take(order), place)
    task = _Task(
        study=study,
        settings=settings,
        steps=transitions_of(ordered, settings.absent),
        starts=np.flatnonzero(np.diff([snapshot.series for snapshot in ordered]) == 0),
        slots=np.append(place, place + len(nodes)) if nodes.directed else place,
        tick=tick,
        like=like,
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
    study, steps, nodes = task.study, task.steps, task.steps[0].start.nodes
    width = 1 if options.drift == "none" else len(steps)
    if options.drift == "nodes":
        options = options._replace(gaps=np.diff(task.starts))
    _check_cells(nodes, width)
    if task.like is None:
        columns = columns_of(study.terms[name], name, study.snapshots)
    else:
        columns = list(task.like.estimate(name).columns)
    table = risk_table(
        steps,
        name,
        columns,
        task.settings.pairs,
        rng,
        by_step=width > 1,
        budget=FIT_ROWS,
    )
    fitted = [step.start for step in steps]
    columns = [column.term.for_looking_ahead(column, fitted) for column in columns]
    events = float(table.events.sum(dtype=float))
    exposure = float((table.exposure * table.weight).sum(dtype=float))
    report = Report(events=events, exposure=exposure)
    if not events or (table.events == table.exposure).all():
        constant = constant_estimate(name, study.nodes, columns, options.link, report)
        return replace(constant, drift=_no_moves(task, options))

    table, kept, notes = _screen(table, [c.name for c in columns], name, nodes, options)
    separating = separating_columns(table.z, table.events, table.exposure)
    changing = [columns[kept[k]].term.name for k in changing_columns(table)]
    arrays = dict(vars(table))
    del table  # so that each array is freed as soon as it is converted
    solution = fit_part(_rows(arrays, nodes, width), options, rng, task.tick)

    totals, names = solution.totals(len(steps)), [columns[k].name for k in kept]
    notes += fit_notes(name, solution, totals, options)
    notes += divergence_notes(name, solution, names, separating)
    if options.drift == "none":
        notes += steadiness_notes(name, steps, totals, list(dict.fromkeys(changing)))
    else:
        notes += drift_notes(solution, names)
    found = solution.parameters()
    terms = _columns_by_term([columns[k] for k in kept])
    clustered = task.settings.errors == "clustered"
    errors = partial(_uncertainty, solution, options, terms, clustered, task.slots)
    return Estimate(
        name=name,
        nodes=study.nodes,
        parameters=replace(
            found,
            propensity=found.propensity[task.slots],
            latent=found.latent[task.slots],
        ),
        columns=tuple(columns[k] for k in kept),
        report=replace(_with_solution(report, solution, totals), notes=tuple(notes)),
        scale="relative" if options.link == "identity" else None,
        errors=Deferred(errors),
        drift=_drift(task, solution) if width > 1 else _no_moves(task, options),
        blocks=_blocks(task, solution) if name == "formation" else None,
    )


def _check_cells(nodes: Nodes, width: int) -> None:
    if width > 1:
        check_memory(
            _BYTES_A_CELL * nodes.n_slots * width,
            f"The rates of {len(nodes):,} nodes at {width:,} steps",
            "Fit fewer snapshots, or with drift='none'.",
        )


def _screen(
    table: RiskTable, names: list[str], part: str, nodes: Nodes, options: Options
) -> tuple[RiskTable, list[int], list[str]]:
    """Keep the columns that the data can pin down, and say what is amiss."""
    absorbed = options.link == "logit" and options.node_effects == "free"
    ends = nodes.slots(table.keys) if absorbed else None
    kept, notes = usable_columns(table.z, names, part, ends), []
    if dropped := [name for k, name in enumerate(names) if k not in kept]:
        table = replace(table, z=table.z[kept])
        notes.append(f"Dropped: {', '.join(dropped)}.")
    return table, kept, notes


def _rows(arrays: dict[str, Any], nodes: Nodes, width: int) -> Rows:
    arrays["first"], arrays["second"] = nodes.slots(arrays.pop("keys"))
    modes = (
        np.zeros(len(nodes), int) if nodes.sides is None else nodes.sides.astype(int)
    )
    if nodes.directed:
        modes = np.append(modes, modes + modes.max() + 1)
    pools = modes
    if nodes.groups is not None:
        groups = np.resize(nodes.groups, len(modes))
        pools = np.unique(modes * len(nodes) + groups, return_inverse=True)[1]
    return make_rows(arrays, Slots(modes, pools, nodes.directed), width)


def _with_solution(report: Report, solution: Solution, totals: Totals) -> Report:
    spectrum = solution.spectrum
    return replace(
        report,
        converged=solution.converged,
        loss_history=tuple(solution.losses),
        expected=totals.expected,
        penalty=solution.objective.penalties.ridge or None,
        spectrum=() if spectrum is None else tuple(spectrum.values.tolist()),
        noise=None if spectrum is None else spectrum.noise,
        log_likelihood=totals.log_likelihood,
        degrees_of_freedom=solution.degrees_of_freedom,
    )


def _drift(task: _Task, solution: Solution) -> Drift:
    point, rows = solution.point, solution.objective.rows
    assert rows.step is not None
    levels = point.levels - point.levels.mean()
    ahead = next_level(levels, np.bincount(rows.step, minlength=len(levels)) > 0)
    prior = solution.objective.penalties.paths
    if prior is None:
        return Drift(task.starts, levels, ahead)
    paths = np.ascontiguousarray(point.paths[task.slots].T)
    return Drift(task.starts, levels, ahead, paths, prior.persistence)


def _blocks(task: _Task, solution: Solution) -> Deferred[Ints] | None:
    """Prepare the search for groups that are too small or weak for the traits."""
    if solution.before_traits is None or len(solution.objective.rows) > blocks.MAX_ROWS:
        return None
    places = task.slots[: len(task.study.nodes)]
    return Deferred(partial(blocks.blocks_at, *solution.before_traits, places))


def _no_moves(task: _Task, options: Options) -> Drift | None:
    """Give the drift that was asked for, where the data have nothing to say of it."""
    if options.drift == "none":
        return None
    count = len(task.steps)
    paths = np.zeros((count, len(task.slots))) if options.drift == "nodes" else None
    return Drift(task.starts, np.zeros(count), 0.0, paths)


def _columns_by_term(columns: list[Column]) -> list[Ints]:
    """Give the positions of each term's columns."""
    runs = groupby(range(len(columns)), key=lambda k: id(columns[k].term))
    return [np.array(list(run)) for _, run in runs]


def _uncertainty(
    solution: Solution,
    options: Options,
    terms: list[Ints],
    clustered: bool,
    slots: Ints,
) -> Uncertainty:
    """Give the errors and tests, on the user's order of nodes."""
    found = assess(solution, terms, clustered)
    coef, variance, cross = found.covariance
    found = found._replace(covariance=Covariance(coef, variance[slots], cross[slots]))
    if solution.before_traits is None or not terms:
        return found
    plain = fit_without_traits(solution, options).parameters()
    return found._replace(without_traits=plain.coef)
