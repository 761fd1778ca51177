"""Give a fitted model its memory: a second stage that learns to forecast each step.

The stage sees, for each step, only what came before it. That holds for the model's own
odds too, which come from fits to the earlier snapshots alone.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from nx_dynhomophily.errors import held_warnings
from nx_dynhomophily.memory.features import MODEL, TERM
from nx_dynhomophily.memory.forecaster import LearnedMemory
from nx_dynhomophily.memory.history import History
from nx_dynhomophily.memory.pace import Pace
from nx_dynhomophily.memory.regression import (
    HistoryRegression,
    learn_plain_regression,
    learn_regression,
    with_model_filled,
)
from nx_dynhomophily.memory.seasons import Seasons
from nx_dynhomophily.memory.training import (
    EarlierFit,
    TrainingRows,
    gather,
    lateness_of,
)
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.network.snapshot import Snapshot, move
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.progress import Progress, no_progress
from nx_dynhomophily.risk import table
from nx_dynhomophily.settings import FitSettings
from nx_dynhomophily.terms.order import node_order

# The shares of the steps to which the earlier fits go. A large network affords one.
_CUTS = (0.25, 0.5, 0.75)
_ONE_CUT = (0.5,)

# The earlier fits only feed a regression, so they may be rough.
_ROUGH_TOL = 0.3
_ROUGH_ITERATIONS = 25
_FEW_PAIRS = 200_000  # above this, they sample the pairs

_LAGGED = ("pair medium", "pair long", "paths now", "reverse now", "node degree", TERM)


Refit: TypeAlias = Callable[[list[Snapshot], FitSettings], ModelData]
"""Fits the model's own columns again, to some snapshots and with other settings."""


def with_memory(
    fitted: ModelData,
    snapshots: list[Snapshot],
    refit: Refit,
    rng: np.random.Generator,
    progress: Progress,
) -> ModelData:
    """Give a fitted model its memory, and leave its parameters as they are."""
    seasons = Seasons.of(fitted.timeline, fitted.settings.period)
    training, history = _training_rows(fitted, snapshots, seasons, refit, rng, progress)

    # The rows are large, so let go of each part's as soon as it has been learned.
    regressions = {}
    parts = dict(fitted.parts)
    for name in list(training):
        rows = with_model_filled(training.pop(name))
        regressions[name] = learn_regression(rows, seasons.cycles)
        parts[name] = parts[name].with_notes(_regression_note(regressions[name], rows))

    origin = fitted.origin
    notes = (*origin.notes, *_memory_notes(history, regressions, origin.transitions))
    pace = Pace.start(regressions, fitted.nodes)
    return replace(
        fitted,
        parts=parts,
        origin=replace(origin, notes=notes),
        memory=LearnedMemory(history, regressions, pace),
    )


def with_lagged_regression(
    fitted: ModelData, snapshots: list[Snapshot], rng: np.random.Generator
) -> ModelData:
    """Forecast by the regression that a user would write, with a model's terms."""
    training, history = _training_rows(
        fitted, snapshots, Seasons(), None, rng, no_progress
    )
    regressions = {}
    for part, rows in training.items():
        lagged = [name for name in rows.features if name.startswith(_LAGGED)]
        regressions[part] = learn_plain_regression(rows, lagged)
    return replace(fitted, memory=LearnedMemory(history, regressions))


def _training_rows(
    fitted: ModelData,
    snapshots: list[Snapshot],
    seasons: Seasons,
    refit: Refit | None,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[dict[str, TrainingRows], History]:
    """Gather each part's rows, and the history at the end of the snapshots."""
    # Rows are sampled, so take the nodes in an order that no labeling changes.
    nodes = snapshots[0].nodes
    order = node_order(snapshots, [column.term for column in fitted.columns])
    ordered = move(snapshots, nodes.take(order), np.argsort(order))

    earlier: list[EarlierFit | None] = [None] * len(ordered)
    if refit is not None:
        earlier = _earlier_fits(ordered, fitted.settings, refit)

    training, history = gather(fitted, ordered, earlier, seasons, rng, progress)
    return training, history.moved(nodes, order)


def _earlier_fits(
    snapshots: list[Snapshot], settings: FitSettings, refit: Refit
) -> list[EarlierFit | None]:
    """Give each snapshot the latest rough fit that knows nothing after it."""
    n_pairs = snapshots[0].nodes.n_pairs
    rough = replace(
        settings,
        tol=max(settings.tol, _ROUGH_TOL),
        max_iter=min(settings.max_iter, _ROUGH_ITERATIONS),
        pairs="sampled" if n_pairs > _FEW_PAIRS else settings.pairs,
    )
    lateness = lateness_of(snapshots)
    starts = Timeline.of(snapshots).starts

    earlier: list[EarlierFit | None] = [None] * len(snapshots)
    fitted_before = np.zeros(len(snapshots), bool)
    for cut in _CUTS if n_pairs <= table.EXACT_PAIRS else _ONE_CUT:
        # In a short study, a cut may add no snapshot, or leave no step to fit.
        is_past = lateness <= cut + 1e-9
        if (is_past == fitted_before).all() or not is_past[starts + 1].any():
            continue
        fitted_before = is_past

        past = [snapshots[k] for k in np.flatnonzero(is_past)]
        with held_warnings():
            fit = refit(past, rough).map_parts(PartFit.without_errors)

        # The fit serves all later steps, until that of the next cut takes over.
        ahead = 0
        for start in starts.tolist():
            ahead = 0 if is_past[start] else ahead + 1
            if not is_past[start + 1]:
                earlier[start] = EarlierFit(fit, len(past) - 1 + ahead)
    return earlier


# By the start of a feature's name; the first that matches counts.
_KINDS = {
    "pair volume": "the weights of its ties",
    "pair now volume": "the weights of its ties",
    "pair": "the pair's own past",
    "met": "the pair's own past",
    "reverse": "the reverse tie",
    "paths": "common neighbors",
    "node": "each node's activity",
    "step": "the network's pace",
    "model": "the model and its terms",
    "term": "the model and its terms",
}
_WORTH_A_MENTION = 0.05


def _regression_note(regression: HistoryRegression, training: TrainingRows) -> str:
    """Share out, by kind of feature, the lead of events in log odds."""
    hits = training.weight * training.event
    misses = training.weight * ~training.event
    contrast = hits / max(hits.sum(), 1e-300) - misses / max(misses.sum(), 1e-300)
    gaps: dict[str, float] = defaultdict(float)
    met = training.features["met"]
    met_share = float(contrast @ met)
    for k, name in enumerate(regression.names):
        x = training.features[name]
        kind = next(text for start, text in _KINDS.items() if name.startswith(start))
        # Of a slope for pairs that have met, the part at the knot is due to having met.
        bent = x - regression.knot[k]
        added = regression.slope[k] * x + regression.bend[k] * bent.clip(0)
        gaps[kind] += float(contrast @ (added + regression.if_met[k] * met * bent))
        gaps[_KINDS["met"]] += regression.if_met[k] * regression.knot[k] * met_share
    for levels, phases in zip(regression.levels, training.phases, strict=True):
        gaps["the season"] += float(contrast @ levels[phases])
    total = sum(gap for gap in gaps.values() if gap > 0)
    ranked = sorted(gaps, key=gaps.__getitem__, reverse=True)
    listed = [
        f"{kind} ({gaps[kind] / total:.0%})"
        for kind in ranked
        if gaps[kind] > _WORTH_A_MENTION * total > 0
    ]
    if not listed:
        return "Memory finds nothing that tells these events from other pairs."
    return f"Memory leans on {', '.join(listed)}."


def _memory_notes(
    history: History, regressions: dict[str, HistoryRegression], steps: int
) -> list[str]:
    """Say what is remembered, and what there was too little data for."""
    count = f"{steps:,} step{'s' * (steps > 1)}"
    sources = ["past ties"]
    if history.past.unit is not None:
        sources.append("their weights")
    sources += [cycle.name for cycle in history.seasons.cycles]
    notes = [f"Forecasts use a memory of {', '.join(sources)}, learned from {count}."]
    if not regressions:
        notes = [
            "Memory has too few events to learn from, so it falls back on the model."
        ]
    elif not any(MODEL in regression.names for regression in regressions.values()):
        notes.append(
            "There are too few steps to try the model on later ones, so the memory "
            "falls back on the terms and the ties alone. It needs two steps or more."
        )
    return notes
