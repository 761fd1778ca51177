"""Estimate both parts by penalized likelihood: steps → risk table → arrays → Core."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from nx_dynhomophily.arrays import Ints
from nx_dynhomophily.errors import InputError, check_memory
from nx_dynhomophily.estimation.inference.assess import assess
from nx_dynhomophily.estimation.inference.results import Covariance, Uncertainty
from nx_dynhomophily.estimation.likelihood import blocks
from nx_dynhomophily.estimation.likelihood.rows import NodeRoles, Rows, make_rows
from nx_dynhomophily.estimation.likelihood.search import (
    Options,
    fit_part,
    fit_without_traits,
)
from nx_dynhomophily.estimation.likelihood.solution import Solution, Totals
from nx_dynhomophily.fitting.data import FitData, constant_fit, model_data_from
from nx_dynhomophily.fitting.notes import (
    divergence_notes,
    drift_notes,
    fit_notes,
    steadiness_notes,
)
from nx_dynhomophily.model.data import ModelData, Origin
from nx_dynhomophily.model.drift import Drift, next_level
from nx_dynhomophily.model.part_fit import FitDiagnostics, Lazy, PartFit
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.order import canonical_order
from nx_dynhomophily.network.snapshot import move
from nx_dynhomophily.progress import Progress, no_progress
from nx_dynhomophily.risk.rows import RiskTable
from nx_dynhomophily.risk.screening import (
    changing_columns,
    separating_columns,
    usable_columns,
)
from nx_dynhomophily.risk.table import FIT_ROWS, risk_table
from nx_dynhomophily.risk.transitions import Transition, transitions_of
from nx_dynhomophily.settings import PARTS, FitSettings
from nx_dynhomophily.terms.covariates import columns_of
from nx_dynhomophily.terms.term import Column

_BYTES_A_CELL = 300  # for a node at a step, mostly in the solver's history


@dataclass(frozen=True, eq=False)
class _Task:
    """What the parts of one fit share."""

    fit_data: FitData
    settings: FitSettings
    steps: list[Transition]  # with the nodes in canonical order
    starts: Ints  # the position of each step's earlier snapshot
    node_roles: Ints  # the canonical place of each of the user's node roles
    progress: Progress
    like: ModelData | None


def fit_parts(
    fit_data: FitData,
    settings: FitSettings,
    rng: np.random.Generator,
    progress: Progress = no_progress,
    like: ModelData | None = None,
) -> ModelData:
    """Fit the model itself, without the memory that forecasts may add.

    A fit to some of the snapshots takes its columns from `like`, the fit to all.
    """
    nodes = fit_data.nodes
    options = [_options(settings, part, nodes) for part in PARTS]
    order = canonical_order(fit_data.snapshots)
    place = np.argsort(order)
    ordered = move(fit_data.snapshots, nodes.take(order), place)
    task = _Task(
        fit_data=fit_data,
        settings=settings,
        steps=transitions_of(ordered, settings.absent),
        starts=np.flatnonzero(np.diff([snapshot.series for snapshot in ordered]) == 0),
        node_roles=np.append(place, place + len(nodes)) if nodes.directed else place,
        progress=progress,
        like=like,
    )
    part_fits = [
        _fit(task, *arguments)
        for arguments in zip(PARTS, options, rng.spawn(2), strict=True)
    ]
    return model_data_from(fit_data, part_fits, settings, Origin("fit"))


def _options(settings: FitSettings, part: str, nodes: Nodes) -> Options:
    """Return the estimator's options for one part, refusing a rank that cannot be."""
    rank = settings.rank_of(part)
    most = len(nodes) - 1 if nodes.sides is None else np.bincount(nodes.sides).min()
    if rank is not None and rank > most:
        raise InputError(
            f"rank={rank} is more than these nodes allow, which is {most}. Ask for "
            "less, or use rank='auto'."
        )
    return Options(
        link=settings.link,
        node_effects=settings.node_effects,
        rank=rank,
        penalty=settings.penalty_of(part),
        max_iter=settings.max_iter,
        tol=settings.tol,
        drift=settings.drift,
        # Ties that start together show who meets whom, and may well start again.
        # Ties that end together are gone, and say nothing of those that are left.
        must_last=part == "dissolution",
    )


def _fit(task: _Task, name: str, options: Options, rng: np.random.Generator) -> PartFit:
    """Fit one part, and return it on the user's order of nodes."""
    fit_data, steps, nodes = task.fit_data, task.steps, task.steps[0].start.nodes
    width = 1 if options.drift == "none" else len(steps)
    if options.drift == "nodes":
        options = options._replace(gaps=np.diff(task.starts))
    _check_cells(nodes, width)
    if task.like is None:
        columns = columns_of(fit_data.terms[name], name, fit_data.snapshots)
    else:
        columns = list(task.like.part_fit(name).columns)
    table = risk_table(
        steps,
        name,
        columns,
        task.settings.pairs,
        rng,
        by_step=width > 1,
        budget=FIT_ROWS,
    )
    known = [step.start for step in steps]
    columns = [column.term.for_looking_ahead(column, known) for column in columns]
    events = float(table.events.sum(dtype=float))
    exposure = float((table.exposure * table.weight).sum(dtype=float))
    diagnostics = FitDiagnostics(events=events, exposure=exposure)
    if not events or (table.events == table.exposure).all():
        constant = constant_fit(
            name, fit_data.nodes, columns, options.link, diagnostics
        )
        return replace(constant, drift=_no_moves(task, options))

    table, kept, notes = _screen(table, [c.name for c in columns], name, nodes, options)
    separating = separating_columns(table.z, table.events, table.exposure)
    changing = [columns[kept[k]].term.name for k in changing_columns(table)]
    arrays = dict(vars(table))
    del table  # so that each array is freed as soon as it is converted
    solution = fit_part(_rows(arrays, nodes, width), options, rng, task.progress)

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
    errors = partial(_uncertainty, solution, options, terms, clustered, task.node_roles)
    return PartFit(
        name=name,
        nodes=fit_data.nodes,
        parameters=replace(
            found,
            propensity=found.propensity[task.node_roles],
            latent=found.latent[task.node_roles],
        ),
        columns=tuple(columns[k] for k in kept),
        diagnostics=replace(
            _with_solution(diagnostics, solution, totals), notes=tuple(notes)
        ),
        scale="relative" if options.link == "identity" else None,
        errors=Lazy(errors),
        drift=_drift(task, solution) if width > 1 else _no_moves(task, options),
        blocks=_blocks(task, solution) if name == "formation" else None,
    )


def _check_cells(nodes: Nodes, width: int) -> None:
    if width > 1:
        check_memory(
            _BYTES_A_CELL * nodes.n_node_roles * width,
            f"The rates of {len(nodes):,} nodes at {width:,} steps",
            "Fit fewer snapshots, or with drift='none'.",
        )


def _screen(
    table: RiskTable, names: list[str], part: str, nodes: Nodes, options: Options
) -> tuple[RiskTable, list[int], list[str]]:
    """Keep the columns that the data can pin down, and say what is amiss."""
    absorbed = options.link == "logit" and options.node_effects == "free"
    ends = nodes.node_roles(table.pair_ids) if absorbed else None
    kept, notes = usable_columns(table.z, names, part, ends), []
    if dropped := [name for k, name in enumerate(names) if k not in kept]:
        table = replace(table, z=table.z[kept])
        notes.append(f"Dropped: {', '.join(dropped)}.")
    return table, kept, notes


def _rows(arrays: dict[str, Any], nodes: Nodes, width: int) -> Rows:
    arrays["first"], arrays["second"] = nodes.node_roles(arrays.pop("pair_ids"))
    modes = (
        np.zeros(len(nodes), int) if nodes.sides is None else nodes.sides.astype(int)
    )
    if nodes.directed:
        modes = np.append(modes, modes + modes.max() + 1)
    pools = modes
    if nodes.groups is not None:
        groups = np.resize(nodes.groups, len(modes))
        pools = np.unique(modes * len(nodes) + groups, return_inverse=True)[1]
    return make_rows(arrays, NodeRoles(modes, pools, nodes.directed), width)


def _with_solution(
    diagnostics: FitDiagnostics, solution: Solution, totals: Totals
) -> FitDiagnostics:
    spectrum = solution.spectrum
    return replace(
        diagnostics,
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
    paths = np.ascontiguousarray(point.paths[task.node_roles].T)
    return Drift(task.starts, levels, ahead, paths, prior.persistence)


def _blocks(task: _Task, solution: Solution) -> Lazy[Ints] | None:
    """Prepare the search for groups that are too small or weak for the traits."""
    if solution.before_traits is None or len(solution.objective.rows) > blocks.MAX_ROWS:
        return None
    places = task.node_roles[: len(task.fit_data.nodes)]
    return Lazy(partial(blocks.blocks_at, *solution.before_traits, places))


def _no_moves(task: _Task, options: Options) -> Drift | None:
    """Return the drift that was asked for, where the data have nothing to say of it."""
    if options.drift == "none":
        return None
    count = len(task.steps)
    paths = (
        np.zeros((count, len(task.node_roles))) if options.drift == "nodes" else None
    )
    return Drift(task.starts, np.zeros(count), 0.0, paths)


def _columns_by_term(columns: list[Column]) -> list[Ints]:
    """Return the positions of each term's columns."""
    runs = groupby(range(len(columns)), key=lambda k: id(columns[k].term))
    return [np.array(list(run)) for _, run in runs]


def _uncertainty(
    solution: Solution,
    options: Options,
    terms: list[Ints],
    clustered: bool,
    node_roles: Ints,
) -> Uncertainty:
    """Return the errors and tests, on the user's order of nodes."""
    found = assess(solution, terms, clustered)
    coef, variance, cross = found.covariance
    found = found._replace(
        covariance=Covariance(coef, variance[node_roles], cross[node_roles])
    )
    if solution.before_traits is None or not terms:
        return found
    plain = fit_without_traits(solution, options).parameters()
    return found._replace(without_traits=plain.coef)
