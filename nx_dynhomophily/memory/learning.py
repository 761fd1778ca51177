"""Return a fitted model its memory: a second stage that learns to forecast each step.

The stage sees, for each step, only what came before it. That holds for the model's own
odds too, which come from fits to the earlier snapshots alone.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from nx_dynhomophily.errors import held_warnings
from nx_dynhomophily.fitting.data import FitData
from nx_dynhomophily.fitting.parts import fit_parts
from nx_dynhomophily.memory.features import MODEL, TERM
from nx_dynhomophily.memory.forecaster import LearnedMemory
from nx_dynhomophily.memory.history import History
from nx_dynhomophily.memory.regression import (
    HistoryRegression,
    learn_plain_regression,
    learn_regression,
    with_model_filled,
)
from nx_dynhomophily.memory.seasons import Seasons
from nx_dynhomophily.memory.training import (
    Earlier,
    TrainingRows,
    gather,
    lateness_of,
)
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.network.order import canonical_order
from nx_dynhomophily.network.snapshot import move
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.progress import Progress, no_progress
from nx_dynhomophily.risk import table
from nx_dynhomophily.settings import FitSettings

# The shares of the steps to which the earlier fits go. A large network affords one.
_CUTS = (0.25, 0.5, 0.75)
_ONE_CUT = (0.5,)

# The earlier fits only feed a regression, so they may be rough.
_ROUGH_TOL = 0.3
_ROUGH_ITERATIONS = 25
_FEW_PAIRS = 200_000  # above this, they sample the pairs

_LAGGED = ("pair medium", "pair long", "paths now", "reverse now", "node degree", TERM)


def with_memory(
    fitted: ModelData,
    fit_data: FitData,
    settings: FitSettings,
    rng: np.random.Generator,
    progress: Progress,
) -> ModelData:
    """Return a fitted model its memory, and leave its parameters as they are."""
    seasons = Seasons.of(fitted.timeline, settings.period)
    training, history = _training_rows(
        fitted, fit_data, seasons, settings, rng, progress
    )
    regressions, part_fits = {}, []
    for part_fit in fitted.part_fits:
        if part_fit.name in training:
            own = with_model_filled(training.pop(part_fit.name))
            regressions[part_fit.name] = regression = learn_regression(
                own, seasons.cycles
            )
            notes = (*part_fit.diagnostics.notes, regression_note(regression, own))
            part_fit = replace(
                part_fit, diagnostics=replace(part_fit.diagnostics, notes=notes)
            )
        part_fits.append(part_fit)
    origin = fitted.origin
    notes = (*origin.notes, *memory_notes(history, regressions, origin.transitions))
    return replace(
        fitted,
        parts={part.name: part for part in part_fits},
        origin=replace(origin, notes=notes),
        memory=LearnedMemory(history, regressions),
    )


def with_lagged_regression(
    fitted: ModelData, fit_data: FitData, rng: np.random.Generator
) -> ModelData:
    """Forecast by the regression that a user would write, with a model's terms."""
    training, history = _training_rows(
        fitted, fit_data, Seasons(), None, rng, no_progress
    )
    regressions = {
        part: learn_plain_regression(
            own, [k for k in own.features if k.startswith(_LAGGED)]
        )
        for part, own in training.items()
    }
    return replace(fitted, memory=LearnedMemory(history, regressions))


def _training_rows(
    fitted: ModelData,
    fit_data: FitData,
    seasons: Seasons,
    settings: FitSettings | None,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[dict[str, TrainingRows], History]:
    """Gather rows in an order of nodes that no labeling changes, as draws need."""
    order = canonical_order(fit_data.snapshots)
    ordered = move(fit_data.snapshots, fit_data.nodes.take(order), np.argsort(order))
    earlier: list[Earlier | None] = [None] * len(ordered)
    if settings is not None:
        earlier = _earlier_fits(
            fitted, FitData(ordered, fit_data.terms), settings, rng, progress
        )
    training, history = gather(fitted, ordered, earlier, seasons, rng, progress)
    return training, history.moved(fit_data.nodes, order)


def _earlier_fits(
    fitted: ModelData,
    fit_data: FitData,
    settings: FitSettings,
    rng: np.random.Generator,
    progress: Progress,
) -> list[Earlier | None]:
    """Return each snapshot the latest fit that knows nothing after it."""
    snapshots, pairs = fit_data.snapshots, fit_data.nodes.n_pairs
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
            fit = fit_parts(
                FitData(past, fit_data.terms), rough, rng, progress, like=fitted
            )
        # Errors hold on to the risk table.
        fit = fit.map_parts(lambda part: replace(part, errors=None))
        ahead = 0
        for start in timeline.starts.tolist():
            ahead = 0 if kept[start] else ahead + 1
            if not kept[start + 1]:
                earlier[start] = Earlier(fit, len(past) - 1 + ahead)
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


def regression_note(regression: HistoryRegression, training: TrainingRows) -> str:
    """Share out, by kind of feature, the lead of events in log odds."""
    hits, misses = training.weight * training.event, training.weight * ~training.event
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


def memory_notes(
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
