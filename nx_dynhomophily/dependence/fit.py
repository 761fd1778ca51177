"""The second stage of a fit: the tilts, and the log odds again beside them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints, without
from nx_dynhomophily.dependence.chains import JointPoint, StudyChains
from nx_dynhomophily.dependence.checks import (
    FEWEST_SWEEPS,
    check_chains,
    unbounded_tilts,
)
from nx_dynhomophily.dependence.estimate import estimate_jointly
from nx_dynhomophily.dependence.node_prior import NodePrior
from nx_dynhomophily.dependence.nuisance import NodeEffects
from nx_dynhomophily.dependence.odds import design_of, starting_coefficients
from nx_dynhomophily.dependence.sampler import KEPT, StepChain, TiltedLaw, lists_pairs
from nx_dynhomophily.dependence.stderr import standard_errors
from nx_dynhomophily.dependence.tilts import Tilt
from nx_dynhomophily.errors import warn
from nx_dynhomophily.estimation.threads import workers
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.dependence_fit import DependenceFit, JointPart
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.panel import consecutive
from nx_dynhomophily.network.snapshot import Snapshot, move
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.progress import Progress
from nx_dynhomophily.risk.transitions import Transition, transitions_of
from nx_dynhomophily.settings import PARTS
from nx_dynhomophily.terms.order import node_order

# What all chains together may hold. A longer study gives a sample of its steps.
_MOST_STEPS = 1000
_MOST_TIES = 200_000
_MOST_CELLS = 25_000_000  # in the designs of listed pairs; about 400 MB in all


def with_dependence(
    fitted: ModelData,
    snapshots: list[Snapshot],
    tilts: list[Tilt],
    rng: np.random.Generator,
    progress: Progress,
) -> ModelData:
    """Add the joint fit to the first stage of the same snapshots."""
    # As in the first stage, work in an order that does not depend on the user's.
    order = node_order(snapshots, [column.term for column in fitted.columns])
    nodes = fitted.nodes.take(order)
    ordered = move(snapshots, nodes, np.argsort(order))
    roles = np.append(order, order + len(nodes)) if nodes.directed else order
    parts = [fitted.parts[name] for name in PARTS]

    law = TiltedLaw(nodes, tilts, fitted.settings.max_degree)
    starts = [starting_coefficients(part.parameters) for part in parts]
    widths = [len(start) for start in starts]
    start = JointPoint(
        np.concatenate([np.zeros(len(tilts)), *starts]), np.zeros(2 * len(roles))
    )

    steps, notes = _choose_steps(ordered, fitted.absent, widths[0], rng)
    if not steps:
        note = "No step forms a tie, or keeps only some, so no tilt can be estimated."
        warn(f"{note} Check the snapshots, or fit without dependence=.")
        unknown = np.full(len(start.parameters), np.nan)
        found = _result(tilts, parts, start, unknown, roles)
        return replace(fitted, dependence=replace(found, notes=(note,)))

    # Each step gets a lasting chain, whose offsets are the first stage's log odds.
    chains = []
    for (step, fixed), stream in zip(steps, rng.spawn(len(steps)), strict=True):
        both = [_probabilities(part, step.start, roles) for part in parts]
        chains.append(StepChain(law, step, fixed, partial(_design, both), stream))

    with workers() as mapper:
        study = StudyChains(law, chains, widths, mapper)
        free, obstacles = _estimable(study, start)
        node_effects = NodeEffects(study, _node_prior(fitted, nodes, roles))
        estimate = estimate_jointly(study, node_effects, start, free, progress)

        names = _names(tilts, parts)
        sweeps, doubts = check_chains(study, estimate, start, names, progress)

        clustered = fitted.settings.errors == "clustered"
        stderr = standard_errors(estimate, node_effects, clustered)
        doubts += unbounded_tilts(estimate, stderr, names[: len(tilts)])

    # Some tilts prove to be beyond estimation only once the chains have moved.
    for k in np.flatnonzero((free & ~estimate.free)[: len(tilts)]):
        if estimate.is_saturated[k]:
            reason = "the counts are so high that one more adds next to nothing"
            obstacles.append(_left_out(tilts[k], reason, "Give it a larger decay"))
        else:
            obstacles.append(_left_out(tilts[k], "no move of a tie changes it"))
    for note in obstacles + doubts:
        warn(note)
    notes += obstacles + doubts + _constant_columns(names, estimate.free, len(tilts))

    found = _result(tilts, parts, estimate.point, stderr, roles)
    return replace(fitted, dependence=replace(found, sweeps=sweeps, notes=tuple(notes)))


def _choose_steps(
    snapshots: list[Snapshot], absent: str, n_columns: int, rng: np.random.Generator
) -> tuple[list[tuple[Transition, Ints]], list[str]]:
    """Return the steps to simulate, each with its ties that were not at risk."""
    ends = [end for _, end in consecutive(snapshots)]
    steps = [
        (step, without(end.edges, step.after))
        for step, end in zip(transitions_of(snapshots, absent), ends, strict=True)
        if len(step.after) > step.n_kept or 0 < step.n_kept < len(step.before)
    ]

    # Take steps at random until one of the budgets is spent.
    order = rng.permutation(len(steps))
    shares = np.zeros((len(steps), 3))
    for share, k in zip(shares, order.tolist(), strict=True):
        step = steps[k][0]
        listed = step.start.nodes.count_pairs(step.active) * lists_pairs(step)
        cells = listed * (1 + (1 + n_columns) / 2)
        share[:] = 1 / _MOST_STEPS, len(step.after) / _MOST_TIES, cells / _MOST_CELLS
    count = max(1, int((shares.cumsum(axis=0).max(axis=1) <= 1 + 1e-9).sum()))
    if count >= len(steps):
        return steps, []

    note = f"The joint fit used a random {count:,} of {len(steps):,} steps."
    return [steps[k] for k in np.sort(order[:count])], [note]


def _probabilities(part: PartFit, snapshot: Snapshot, roles: Ints) -> PairProbabilities:
    """Return the first stage's probabilities after a snapshot in canonical order."""
    parameters = part.parameters_at(snapshot.position)
    parameters = replace(
        parameters,
        propensity=parameters.propensity[roles],
        latent=parameters.latent[roles],
    )
    return PairProbabilities.of(parameters, part.columns, snapshot)


def _design(both: list[PairProbabilities], kind: int, pair_ids: Ints) -> Floats:
    """Return the design of a tie's log odds, which are minus those of dissolving."""
    design = design_of(both[kind], pair_ids)
    return -design if kind == KEPT else design


def _estimable(study: StudyChains, start: JointPoint) -> tuple[Bools, list[str]]:
    """Mark the parameters to estimate, and explain the tilts that are at an extreme."""
    [observed] = study.look(start, study.observed).states
    free = np.ones(study.n_parameters, bool)
    notes = []
    for k, tilt in enumerate(study.law.tilts):
        if obstacle := tilt.obstacle(observed.features[:, k]):
            free[k] = False
            notes.append(_left_out(tilt, obstacle))
    return free, notes


def _left_out(tilt: Tilt, reason: str, remedy: str = "Name the other tilts") -> str:
    return (
        f"The tilt {tilt.name!r} cannot be estimated, and is left out: in the steps "
        f"fitted, {reason}. {remedy} in dependence=."
    )


def _node_prior(fitted: ModelData, nodes: Nodes, roles: Ints) -> NodePrior | None:
    """Start the prior of the node effects from the first stage's, if it has any."""
    if fitted.settings.node_effects == "none":
        return None
    forming, dissolving = (
        np.log(fitted.parts[name].parameters.propensity[roles].clip(1e-30))
        for name in PARTS
    )
    is_shrunk = fitted.settings.node_effects == "shrunk"
    return NodePrior(nodes, np.append(forming, -dissolving), is_shrunk)


def _names(tilts: list[Tilt], parts: list[PartFit]) -> list[str]:
    """Name each parameter, for messages."""
    names = [f"the tilt {tilt.name!r}" for tilt in tilts]
    for part in parts:
        latent = ["the latent traits"] if part.rank else []
        names += [f"{name} in {part.name}" for name in part.names + latent]
    return names


def _constant_columns(names: list[str], free: Bools, n_tilts: int) -> list[str]:
    constant = [names[k] for k in np.flatnonzero(~free) if k >= n_tilts]
    if not constant:
        return []
    return [
        f"No joint estimate for {', '.join(constant)}: the joint fit compares the "
        "pairs of one step, and these do not tell them apart."
    ]


def _result(
    tilts: list[Tilt],
    parts: list[PartFit],
    point: JointPoint,
    stderr: Floats,
    roles: Ints,
) -> DependenceFit:
    """Split the parameters by part, and put the nodes back in the user's order."""
    joint_parts = {}
    first = len(tilts)
    for kind, part in enumerate(parts):
        columns = slice(first, first + len(part.columns))
        first = columns.stop + bool(part.rank)
        effects = point.node_effects.reshape(2, -1)[kind, np.argsort(roles)]
        joint_parts[part.name] = JointPart(
            coef=point.parameters[columns],
            stderr=stderr[columns],
            latent_scale=float(point.parameters[columns.stop]) if part.rank else 1.0,
            node_effects=-effects if kind == KEPT else effects,
        )

    return DependenceFit(
        decays={tilt.name: tilt.decay for tilt in tilts},
        coef=point.parameters[: len(tilts)],
        stderr=stderr[: len(tilts)],
        parts=joint_parts,
        sweeps=FEWEST_SWEEPS,
    )
