"""Say in the summary what a memory leans on."""

from __future__ import annotations

from collections import defaultdict

from nx_dynhomophily.fitting.learning.lessons import Lessons
from nx_dynhomophily.forecasting.recall import Recall
from nx_dynhomophily.forecasting.rule import MODEL, Rule

# By the start of a signal's name; the first that matches counts.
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


def rule_note(rule: Rule, lessons: Lessons) -> str:
    """Share out, by kind of signal, the lead of events in log odds."""
    hits, misses = lessons.weight * lessons.event, lessons.weight * ~lessons.event
    contrast = hits / max(hits.sum(), 1e-300) - misses / max(misses.sum(), 1e-300)
    gaps: dict[str, float] = defaultdict(float)
    met = lessons.signals["met"]
    met_share = float(contrast @ met)
    for k, name in enumerate(rule.names):
        x = lessons.signals[name]
        kind = next(text for start, text in _KINDS.items() if name.startswith(start))
        # Of a slope for pairs that have met, the part at the knot is due to having met.
        bent = x - rule.knot[k]
        added = rule.slope[k] * x + rule.bend[k] * bent.clip(0)
        gaps[kind] += float(contrast @ (added + rule.if_met[k] * met * bent))
        gaps[_KINDS["met"]] += rule.if_met[k] * rule.knot[k] * met_share
    for levels, phases in zip(rule.levels, lessons.phases, strict=True):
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


def memory_notes(recall: Recall, rules: dict[str, Rule], steps: int) -> list[str]:
    """Say what is remembered, and what there was too little data for."""
    count = f"{steps:,} step{'s' * (steps > 1)}"
    sources = ["past ties"]
    if recall.past.unit is not None:
        sources.append("their weights")
    sources += [cycle.name for cycle in recall.calendar.cycles]
    notes = [f"Forecasts use a memory of {', '.join(sources)}, learned from {count}."]
    if not rules:
        notes = [
            "Memory has too few events to learn from, so it falls back on the model."
        ]
    elif not any(MODEL in rule.names for rule in rules.values()):
        notes.append(
            "There are too few steps to try the model on later ones, so the memory "
            "falls back on the terms and the ties alone. It needs two steps or more."
        )
    return notes
