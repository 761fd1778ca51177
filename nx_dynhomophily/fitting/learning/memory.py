"""Give a fitted model its memory: a second stage that learns to forecast each step.

The stage sees, for each step, only what came before it. That holds for the model's own
odds too, which come from fits to the earlier snapshots alone.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nx_dynhomophily.errors import held_warnings
from nx_dynhomophily.fitting.by_likelihood import explain
from nx_dynhomophily.fitting.learning.lessons import (
    Earlier,
    Lessons,
    gather,
    lateness_of,
)
from nx_dynhomophily.fitting.learning.notes import memory_notes, rule_note
from nx_dynhomophily.fitting.learning.rule import (
    learn_plain_rule,
    learn_rule,
    with_model_filled,
)
from nx_dynhomophily.fitting.preparation import Study
from nx_dynhomophily.fitting.progress import Tick, no_tick
from nx_dynhomophily.fitting.settings import FitSettings
from nx_dynhomophily.forecasting.learned import LearnedMemory
from nx_dynhomophily.forecasting.recall import Recall
from nx_dynhomophily.forecasting.rule import TERM
from nx_dynhomophily.forecasting.seasons import Calendar
from nx_dynhomophily.model.core import Core
from nx_dynhomophily.network.order import canonical_order
from nx_dynhomophily.network.snapshot import move
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.risk import table

# The shares of the steps to which the earlier fits go. A large network affords one.
_CUTS = (0.25, 0.5, 0.75)
_ONE_CUT = (0.5,)

# The earlier fits only feed a regression, so they may be rough.
_ROUGH_TOL = 0.3
_ROUGH_ITERATIONS = 25
_FEW_PAIRS = 200_000  # above this, they sample the pairs

_LAGGED = ("pair medium", "pair long", "paths now", "reverse now", "node degree", TERM)


def with_memory(
    core: Core,
    study: Study,
    settings: FitSettings,
    rng: np.random.Generator,
    tick: Tick,
) -> Core:
    """Give a fitted model its memory, and leave its parameters as they are."""
    calendar = Calendar.of(core.timeline, settings.period)
    lessons, recall = _lessons(core, study, calendar, settings, rng, tick)
    rules, estimates = {}, []
    for estimate in core.estimates:
        if estimate.name in lessons:
            own = with_model_filled(lessons.pop(estimate.name))
            rules[estimate.name] = rule = learn_rule(own, calendar.cycles)
            notes = (*estimate.report.notes, rule_note(rule, own))
            estimate = replace(estimate, report=replace(estimate.report, notes=notes))
        estimates.append(estimate)
    origin = core.origin
    notes = (*origin.notes, *memory_notes(recall, rules, origin.transitions))
    return replace(
        core,
        formation=estimates[0],
        dissolution=estimates[1],
        origin=replace(origin, notes=notes),
        memory=LearnedMemory(recall, rules),
    )


def with_lagged_regression(core: Core, study: Study, rng: np.random.Generator) -> Core:
    """Forecast by the regression that a user would write, with a model's terms."""
    lessons, recall = _lessons(core, study, Calendar(), None, rng, no_tick)
    rules = {
        part: learn_plain_rule(own, [k for k in own.signals if k.startswith(_LAGGED)])
        for part, own in lessons.items()
    }
    return replace(core, memory=LearnedMemory(recall, rules))


def _lessons(
    core: Core,
    study: Study,
    calendar: Calendar,
    settings: FitSettings | None,
    rng: np.random.Generator,
    tick: Tick,
) -> tuple[dict[str, Lessons], Recall]:
    """Gather lessons in an order of nodes that no labeling changes, as draws need."""
    order = canonical_order(study.snapshots)
    ordered = move(study.snapshots, study.nodes.take(order), np.argsort(order))
    earlier: list[Earlier | None] = [None] * len(ordered)
    if settings is not None:
        earlier = _earlier_fits(core, Study(ordered, study.terms), settings, rng, tick)
    lessons, recall = gather(core, ordered, earlier, calendar, rng, tick)
    return lessons, recall.moved(study.nodes, order)


def _earlier_fits(
    core: Core,
    study: Study,
    settings: FitSettings,
    rng: np.random.Generator,
    tick: Tick,
) -> list[Earlier | None]:
    """Give each snapshot the latest fit that knows nothing after it."""
    snapshots, pairs = study.snapshots, study.nodes.n_pairs
    rough = replace(
        settings,
        tol=max(settings.tol, _ROUGH_TOL),
        max_iter=min(settings.max_iter, _ROUGH_ITERATIONS),
        pairs="sampled" if pairs > _FEW_PAIRS else settings.pairs,
    )
    lateness, timeline = lateness_of(snapshots), Timeline.of(snapshots)
    earlier: list[Earlier | None] = [None] * len(snapshots)
    done = np.zeros(len(snapshots), bool)
    for cut in _CUTS if pairs <= table.EXACT_PAIRS else _ONE_CUT:
        kept = lateness <= cut + 1e-9
        if (kept == done).all() or not kept[timeline.starts + 1].any():
            continue
        done, past = kept, [snapshots[k] for k in np.flatnonzero(kept)]
        with held_warnings():
            fit = explain(Study(past, study.terms), rough, rng, tick, like=core)
        # Errors hold on to the risk table.
        formation, dissolution = (replace(e, errors=None) for e in fit.estimates)
        fit = replace(fit, formation=formation, dissolution=dissolution)
        ahead = 0
        for start in timeline.starts.tolist():
            ahead = 0 if kept[start] else ahead + 1
            if not kept[start + 1]:
                earlier[start] = Earlier(fit, len(past) - 1 + ahead)
    return earlier
