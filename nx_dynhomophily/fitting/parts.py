"""Fit a model's parts by penalized likelihood.

Each part goes the same way: steps → risk table → the solver's rows → `PartFit`.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints
from nx_dynhomophily.errors import InputError, check_memory, held_warnings, warn
from nx_dynhomophily.estimation.family import POISSON, family_of
from nx_dynhomophily.estimation.inference.results import Uncertainty
from nx_dynhomophily.estimation.inference.uncertainty import uncertainty_of
from nx_dynhomophily.estimation.likelihood.rows import NodeRoles, Rows, make_rows
from nx_dynhomophily.estimation.likelihood.solution import FittedTotals, Solution
from nx_dynhomophily.estimation.likelihood.stages import fit_part, fit_without_traits
from nx_dynhomophily.fitting.close_call import close_call_note, runner_up, verdict_notes
from nx_dynhomophily.fitting.data import (
    FitData,
    constant_fit,
    fit_of_one_mean,
    model_data_from,
)
from nx_dynhomophily.fitting.design import Design, design_of
from nx_dynhomophily.fitting.notes import (
    divergence_notes,
    drift_notes,
    search_notes,
    steadiness_notes,
)
from nx_dynhomophily.latent import blocks
from nx_dynhomophily.model.data import ModelData, Origin
from nx_dynhomophily.model.drift import Drift, next_level
from nx_dynhomophily.model.part_fit import FitDiagnostics, Lazy, PartFit
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.snapshot import Snapshot, move
from nx_dynhomophily.progress import Progress, no_progress
from nx_dynhomophily.risk.screening import refuse_extreme_units
from nx_dynhomophily.risk.strength import strength_table, weights_after
from nx_dynhomophily.risk.table import FIT_ROWS, risk_table
from nx_dynhomophily.risk.transitions import Transition, counts_by_step, transitions_of
from nx_dynhomophily.settings import PARTS, STRENGTH, FitSettings
from nx_dynhomophily.terms.covariates import columns_of
from nx_dynhomophily.terms.order import node_order
from nx_dynhomophily.terms.packed import Packing
from nx_dynhomophily.terms.term import Column

MAX_RANK = 256  # an iteration costs its cube for each node

_BYTES_A_CELL = 300  # for a node at a step, mostly in the solver's history
_BYTES_A_BLOCK_ENTRY = 40
_QUICK_TESTS = 20_000  # rows, up to which both ranks are tested within a blink
_NEARLY_COMPLETE = 0.75  # the share of pairs that are linked
_RARE = 1e-6  # a chance at which binomial counts are Poisson's


@dataclass(frozen=True, eq=False)
class OrderedSteps:
    """The steps of a fit, with the nodes in an order that the network alone decides.

    Results then do not depend on the labels, or on the order in which graphs list them.
    """

    transitions: list[Transition]
    starts: Ints  # the position of each step's earlier snapshot
    places: Ints  # of each of the user's node roles in this order
    ends: list[Snapshot]  # each step's later snapshot
    weights: Sequence[Floats] = ()  # of the ties that each step ends with, if needed

    @classmethod
    def of(cls, fit_data: FitData, absent: str) -> OrderedSteps:
        """Reorder the nodes, and list the steps."""
        nodes = fit_data.nodes
        terms = [term for own in fit_data.terms.values() for term in own]
        order = node_order(fit_data.snapshots, terms)
        places = np.argsort(order)
        snapshots = move(fit_data.snapshots, nodes.take(order), places)

        if nodes.directed:
            places = np.append(places, places + len(nodes))
        starts = np.flatnonzero(np.diff([s.series for s in snapshots]) == 0)
        ends = [snapshots[start + 1] for start in starts]
        return cls(transitions_of(snapshots, absent), starts, places, ends)

    def __len__(self) -> int:
        return len(self.transitions)

    @property
    def nodes(self) -> Nodes:
        """The nodes in this order."""
        return self.transitions[0].start.nodes


def fit_parts(
    fit_data: FitData,
    settings: FitSettings,
    rng: np.random.Generator,
    progress: Progress = no_progress,
    like: ModelData | None = None,
) -> ModelData:
    """Fit the model itself, without the memory that forecasts may add.

    A fit to some of the snapshots takes its columns from `like`, the fit to all, and
    leaves out strength.
    """
    for name in settings.parts:
        _check_rank(settings.rank_of(name), fit_data.nodes)
    steps = OrderedSteps.of(fit_data, settings.absent)
    if settings.drift != "none":
        _check_memory_for_drift(steps)

    # Where the weights are all there is to explain, the other parts have few events by
    # nature. What they would warn of is still in their notes.
    is_quiet = settings.weight is not None and _hardly_changes(steps)

    part_fits = []
    for name, own_rng in zip(PARTS, rng.spawn(len(PARTS)), strict=True):
        if like is None:
            columns = columns_of(fit_data.terms[name], name, fit_data.snapshots)
        else:
            columns = list(like.part_fit(name).columns)
        with held_warnings() if is_quiet else nullcontext():
            part_fits.append(
                _fit_one(
                    name, fit_data.nodes, steps, columns, settings, own_rng, progress
                )
            )

    # Strength draws from a generator of its own, so that it changes no other result.
    if settings.weight is not None and like is None:
        [own_rng] = own_rng.spawn(1)
        part_fits.append(fit_strength(fit_data, steps, settings, own_rng, progress))

    is_at_risk = _ever_at_risk(steps)[steps.places[: len(steps.nodes)]]
    origin = Origin("fit", never_at_risk=tuple(np.flatnonzero(~is_at_risk).tolist()))
    return model_data_from(fit_data, part_fits, settings, origin)


def _ever_at_risk(steps: OrderedSteps) -> Bools:
    """Mark the nodes with a pair whose state is known at both ends of some step."""
    nodes = steps.nodes
    is_at_risk = np.zeros(len(nodes), bool)
    for step in steps.transitions:
        active = np.ones(len(nodes), bool) if step.active is None else step.active
        hidden = np.bincount(np.concatenate(split(step.hidden)), minlength=len(nodes))
        is_at_risk |= nodes.count_pairs_by_node(active) > hidden
        if is_at_risk.all():
            break
    return is_at_risk


def _check_rank(rank: int | None, nodes: Nodes) -> None:
    most = len(nodes) - 1 if nodes.sides is None else np.bincount(nodes.sides).min()
    if rank is not None and rank > most:
        raise InputError(
            f"rank={rank} is more than these nodes allow, which is {most}. Ask for "
            "less, or use rank='auto'."
        )
    if rank is None:
        return

    # The solver keeps a few matrices of rank × rank for each node role.
    remedy = "Ask for less, or use rank='auto'."
    if rank > MAX_RANK:
        raise InputError(f"rank={rank} is more than the limit of {MAX_RANK}. {remedy}")
    check_memory(
        _BYTES_A_BLOCK_ENTRY * nodes.n_node_roles * (rank + 1) ** 2,
        f"A fit of rank {rank} to {len(nodes):,} nodes",
        remedy,
    )


def _check_memory_for_drift(steps: OrderedSteps) -> None:
    check_memory(
        _BYTES_A_CELL * steps.nodes.n_node_roles * len(steps),
        f"The rates of {len(steps.nodes):,} nodes at {len(steps):,} steps",
        "Fit fewer snapshots, or with drift='none'.",
    )


def _hardly_changes(steps: OrderedSteps) -> bool:
    """Tell whether nearly all pairs are always linked, or no tie comes or goes."""
    formed, unlinked = counts_by_step(steps.transitions, "formation")
    dissolved, linked = counts_by_step(steps.transitions, "dissolution")
    is_full = linked.sum() >= _NEARLY_COMPLETE * (linked + unlinked).sum()
    return bool(is_full or not (formed + dissolved).any())


def fit_strength(
    fit_data: FitData,
    steps: OrderedSteps,
    settings: FitSettings,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> PartFit:
    """Fit the weights in units of their mean, and return the part in the user's."""
    nodes = fit_data.nodes
    weights = [
        weights_after(step, end, settings.weight)
        for step, end in zip(steps.transitions, steps.ends, strict=True)
    ]
    n_ties = sum(map(len, weights))
    unit = sum(float((x / n_ties).sum()) for x in weights if len(x)) or 1.0
    for values in weights:
        values /= unit
    counts = FitDiagnostics(events=unit * n_ties, exposure=float(n_ties))

    # A new tie had no attributes of an edge. It gets those that forecasts will give it.
    seen = [step.start for step in steps.transitions]
    columns = columns_of(fit_data.terms[STRENGTH], STRENGTH, fit_data.snapshots)
    columns = [column.term.for_looking_ahead(column, seen) for column in columns]

    if all(np.allclose(values, 1, rtol=0, atol=1e-9) for values in weights):
        finding = f"Every tie has {settings.weight!r} = {unit:g}"
        if not n_ties:
            finding = "No step ends with a tie"
        note = f"{finding}, so strength has nothing to explain, and expects {unit:g}."
        warn(f"{note} Leave out weight=, or name an attribute that varies.")
        constant = fit_of_one_mean(STRENGTH, nodes, columns, POISSON, unit, counts)
        return replace(constant.with_notes(note), drift=_no_drift(steps, settings))

    steps = replace(steps, weights=weights)
    part_fit = _fit_one(STRENGTH, nodes, steps, columns, settings, rng, progress)

    # A quasi-likelihood cannot be compared between models, so none is kept.
    parameters = part_fit.parameters
    diagnostics = replace(
        part_fit.diagnostics,
        events=counts.events,
        expected=unit * (part_fit.diagnostics.expected or 0.0),
        log_likelihood=None,
    )
    parameters = replace(parameters, intercept=parameters.intercept + np.log(unit))
    return replace(part_fit, parameters=parameters, diagnostics=diagnostics)


def _fit_one(
    name: str,
    nodes: Nodes,
    steps: OrderedSteps,
    columns: list[Column],
    settings: FitSettings,
    rng: np.random.Generator,
    progress: Progress,
) -> PartFit:
    """Fit one part, and return it on `nodes`, which are in the user's order."""
    family = family_of(name, settings.link)
    drifts = settings.drift != "none" and len(steps) > 1

    # Count what could have happened to each pair, and what did.
    packed = Packing.of(columns).columns
    if name == STRENGTH:
        table = strength_table(steps.transitions, steps.weights, packed, drifts)
    else:
        table = risk_table(
            steps.transitions,
            name,
            packed,
            settings.pairs,
            rng,
            by_step=drifts,
            budget=FIT_ROWS,
        )
        if settings.memory or settings.dependence:  # these work in single precision
            names = [column.name for column in packed]
            refuse_extreme_units(table.z, names, "memory= and dependence=")
        seen = [step.start for step in steps.transitions]
        columns = [column.term.for_looking_ahead(column, seen) for column in columns]

    counts = FitDiagnostics(
        events=float(table.events.sum(dtype=float)),
        exposure=float((table.exposure * table.weight).sum(dtype=float)),
    )
    is_certain = not counts.events or (table.events == table.exposure).all()
    if is_certain and name != STRENGTH:
        constant = constant_fit(name, nodes, columns, family.link, counts)
        return replace(constant, drift=_no_drift(steps, settings))

    # On the log scale, free node effects absorb any covariate that is a sum by node.
    ends = None
    if settings.node_effects == "free" and not family.multiplies:
        ends = steps.nodes.node_roles(table.pair_ids)
    design, arrays = design_of(
        table, columns, name, ends, can_separate=name != STRENGTH
    )
    notes = [f"Dropped: {', '.join(design.dropped)}."] if design.dropped else []

    # The table is the largest thing in memory. Let go of it, so that each of its arrays
    # is freed as soon as the solver has its own form of it.
    del table, ends
    rows = _solver_rows(arrays, steps, drifts)
    solution = fit_part(rows, settings, name, rng, progress)

    totals = solution.totals(len(steps))
    names = design.solver_names
    if (other_rank := runner_up(name, solution, settings)) is not None:
        notes.append(close_call_note(solution.objective.rank, other_rank))
    notes += search_notes(name, solution, totals, settings)
    notes += divergence_notes(name, solution, names, design.separating)
    if settings.drift == "none":
        notes += steadiness_notes(
            name, _counts_by_step(name, steps, solution), totals, design.changing
        )
    else:
        notes += drift_notes(solution, names)

    part_fit = PartFit(
        name=name,
        nodes=nodes,
        parameters=design.parameters(solution.parameters(), steps.places),
        columns=design.columns,
        diagnostics=_diagnostics(counts, solution, totals, notes),
        scale="relative" if family.multiplies else None,
        drift=_drift(steps, solution) if drifts else _no_drift(steps, settings),
    )

    # Errors can cost as much as the fit, so they wait until somebody asks for them. But
    # where the seed may have chosen the rank, a small fit says at once if a verdict
    # hangs on it.
    errors = partial(_uncertainty, part_fit, solution, settings, design, steps.places)
    is_urgent = False
    if other_rank is not None and design.columns and solution.spectrum is not None:
        is_urgent = len(rows) < _QUICK_TESTS and solution.spectrum.is_left_to_chance()
    return replace(
        part_fit,
        errors=Lazy(errors, is_urgent),
        blocks=_blocks(steps, solution) if name != "dissolution" else None,
    )


def _counts_by_step(
    name: str, steps: OrderedSteps, solution: Solution
) -> tuple[Floats, Floats]:
    """Return each step's events and exposure; for strength, counts as variable."""
    if name != STRENGTH:
        return counts_by_step(steps.transitions, name)

    # At worst a pair has the same residual at every step, which is no sign of drift.
    n_ties = np.array([len(values) for values in steps.weights], float)
    ties_a_pair = n_ties.sum() / solution.objective.rows.n_pairs
    sums = np.array([values.sum() for values in steps.weights])
    dispersion = solution.objective.dispersion * ties_a_pair
    return sums / dispersion, n_ties / dispersion / _RARE


def _solver_rows(arrays: dict[str, Any], steps: OrderedSteps, drifts: bool) -> Rows:
    """Turn the arrays of a risk table into the solver's rows, using them up."""
    nodes = steps.nodes
    arrays["first"], arrays["second"] = nodes.node_roles(arrays.pop("pair_ids"))

    # Each side is a mode, and so is each side as a receiver.
    modes = np.zeros(len(nodes), int)
    if nodes.sides is not None:
        modes = nodes.sides.astype(int)
    if nodes.directed:
        modes = np.append(modes, modes + modes.max() + 1)

    # Separate groups split each mode into pools.
    pools = modes
    if nodes.groups is not None:
        groups = np.resize(nodes.groups, len(modes))
        pools = np.unique(modes * len(nodes) + groups, return_inverse=True)[1]

    gaps = np.diff(steps.starts) if drifts else np.empty(0, int)
    return make_rows(arrays, NodeRoles(modes, pools, nodes.directed), gaps)


def _diagnostics(
    counts: FitDiagnostics, solution: Solution, totals: FittedTotals, notes: list[str]
) -> FitDiagnostics:
    diagnostics = replace(
        counts,
        converged=solution.converged,
        loss_history=tuple(solution.losses),
        expected=totals.expected,
        penalty=solution.objective.penalties.ridge or None,
        notes=tuple(notes),
        log_likelihood=totals.log_likelihood,
        degrees_of_freedom=solution.degrees_of_freedom,
    )
    if solution.spectrum is None:
        return diagnostics

    values = tuple(solution.spectrum.values.tolist())
    return replace(diagnostics, spectrum=values, noise=solution.spectrum.noise)


def _drift(steps: OrderedSteps, solution: Solution) -> Drift:
    """Read off the steps' levels and the nodes' paths, and forecast the next level."""
    point = solution.point
    rows = solution.objective.rows
    assert rows.step is not None

    levels = point.levels - point.levels.mean()
    has_rows = np.bincount(rows.step, minlength=len(levels)) > 0
    drift = Drift(steps.starts, levels, next_level(levels, has_rows))
    drift = replace(drift, level_stderr=solution.level_stderr)

    prior = solution.objective.penalties.paths
    if prior is None:
        return drift
    paths = np.ascontiguousarray(point.paths[steps.places].T)
    return replace(drift, paths=paths, persistence=prior.persistence)


def _no_drift(steps: OrderedSteps, settings: FitSettings) -> Drift | None:
    """Return the drift that was asked for, where the data have nothing to say of it."""
    if settings.drift == "none":
        return None

    drift = Drift(steps.starts, levels=np.zeros(len(steps)), next_level=0.0)
    if settings.drift == "nodes":
        return replace(drift, paths=np.zeros((len(steps), len(steps.places))))
    return drift


def _blocks(steps: OrderedSteps, solution: Solution) -> Lazy[Ints] | None:
    """Prepare the search for groups in the ties that formed, or in their weights."""
    if solution.before_traits is None or len(solution.objective.rows) > blocks.MAX_ROWS:
        return None
    places = steps.places[: len(steps.nodes)]
    return Lazy(
        partial(blocks.blocks_at, *solution.before_traits, steps.nodes.groups, places)
    )


def _uncertainty(
    part_fit: PartFit,
    solution: Solution,
    settings: FitSettings,
    design: Design,
    roles: Ints,
) -> Uncertainty:
    """Return the errors and tests, in the user's order of nodes and of columns."""
    name = part_fit.name

    def tested(solution: Solution) -> PartFit:
        clustered = settings.errors == "clustered"
        found = uncertainty_of(solution, design.solver_terms, clustered)
        return replace(
            part_fit,
            parameters=design.parameters(solution.parameters(), roles),
            errors=Lazy(design.uncertainty(found, roles)),
        )

    chosen = tested(solution)
    found = chosen.uncertainty()
    if not design.columns:
        return found

    # The summary says where the traits have absorbed much of a covariate's effect.
    plain = None
    if solution.before_traits is not None:
        plain = fit_without_traits(solution, settings, name)
        coef = design.parameters(plain.parameters(), roles).coef
        found = found._replace(without_traits=coef)

    if (rank := runner_up(name, solution, settings)) is None:
        return found
    if rank == 0 and plain is not None:
        other = plain
    else:
        # With a given rank, what is drawn affects no estimate.
        rng = np.random.default_rng(0)
        other = fit_part(
            solution.objective.rows, replace(settings, rank=rank), name, rng
        )
    return found._replace(notes=verdict_notes(chosen, tested(other)))
