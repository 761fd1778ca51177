"""Walk through the fitted snapshots, and note what was known before each step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints, among
from nx_dynhomophily.fitting.progress import Tick
from nx_dynhomophily.forecasting.history import weights_of
from nx_dynhomophily.forecasting.learned import model_signals, term_signals
from nx_dynhomophily.forecasting.pair_sample import draw_pairs
from nx_dynhomophily.forecasting.recall import Recall
from nx_dynhomophily.forecasting.rule import MODEL, TRAITS
from nx_dynhomophily.forecasting.seasons import Calendar
from nx_dynhomophily.forecasting.signals import Signals
from nx_dynhomophily.model.core import Core
from nx_dynhomophily.model.estimate import Estimate
from nx_dynhomophily.model.outlook import Outlook
from nx_dynhomophily.network.nodes import split
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.risk.transitions import Transition, transitions_of, within
from nx_dynhomophily.terms.features import evaluate

# A rule has about 150 coefficients, which this many rows pin down well enough.
_MOST_EVENTS = 60_000  # for formation; and twice as many ties for dissolution
_ROWS_AN_EVENT = 20
_NON_EVENTS = (20_000, 240_000)  # the fewest and the most


@dataclass(frozen=True, eq=False)
class Lessons:
    """A weighted sample of one part's pairs at risk, in the order of their steps."""

    signals: dict[str, Floats]  # the model's are NaN where no earlier fit has a say
    phases: Ints  # a row for each cycle
    event: Bools
    weight: Floats  # how many rows each stands for
    step: Ints
    lateness: Floats  # from 0 to 1: how far its group had come through its steps

    @classmethod
    def joined(cls, pieces: list[Lessons]) -> Lessons:
        """Put several steps end to end, using them up."""
        signals = {
            name: np.concatenate([piece.signals.pop(name) for piece in pieces])
            for name in list(pieces[0].signals)
        }
        others = {
            name: np.concatenate([getattr(piece, name) for piece in pieces], axis=-1)
            for name in ("phases", "event", "weight", "step", "lateness")
        }
        return cls(signals, **others)


class Earlier(NamedTuple):
    """A fit that knows nothing of a step, and the position at which it looks ahead."""

    core: Core
    position: int


def lateness_of(snapshots: Sequence[Snapshot]) -> Floats:
    """Give the share of its group's steps that lie behind each snapshot."""
    timeline = Timeline.of(snapshots)
    groups, ends_step = np.array(timeline.groups), np.zeros(len(snapshots))
    ends_step[timeline.starts + 1] = 1
    result = np.zeros(len(snapshots))
    for group in np.unique(groups):
        behind = np.cumsum(ends_step[groups == group])
        result[groups == group] = behind / max(behind[-1], 1)
    return result


def gather(
    core: Core,
    snapshots: list[Snapshot],
    earlier: Sequence[Earlier | None],
    calendar: Calendar,
    rng: np.random.Generator,
    tick: Tick,
) -> tuple[dict[str, Lessons], Recall]:
    """Give the lessons of each part that has events, and the history at the end.

    `earlier` has an entry for each snapshot, which serves the step that starts there.
    """
    steps = {id(step.start): step for step in transitions_of(snapshots, core.absent)}
    shares = _Shares.of(list(steps.values()))
    estimates = [e for e in core.estimates if e.report.loss_history]
    pieces: dict[str, list[Lessons]] = {estimate.name: [] for estimate in estimates}
    recall = Recall.empty(snapshots[0].nodes, _typical_weight(snapshots), calendar)
    lateness = lateness_of(snapshots)
    for position, snapshot in enumerate(snapshots):
        tick()
        recall = recall.then(snapshot, core.absent)
        step, signals = steps.get(id(snapshot)), Signals(recall)
        if step is None:
            continue
        for estimate in estimates:
            if estimate.name == "formation":
                keys, weight = _unlinked(step, signals, shares, rng)
            else:
                keys, weight = _thinned(step.before, shares.ties, rng)
            values = signals.at(keys)
            values |= _of_model(estimate, earlier[position], snapshot, keys)
            lessons = Lessons(
                signals={name: x.astype(np.float32) for name, x in values.items()},
                phases=signals.phases(keys),
                event=among(keys, step.after) == (estimate.name == "formation"),
                weight=weight,
                step=np.full(len(keys), position),
                lateness=np.full(len(keys), lateness[position + 1], np.float32),
            )
            pieces[estimate.name].append(lessons)
    return {name: Lessons.joined(found) for name, found in pieces.items()}, recall


def _typical_weight(snapshots: Sequence[Snapshot]) -> float | None:
    """Give the median weight of a tie, or None if weights are absent or all alike."""
    given = [weights_of(s) for s in snapshots if s.edge_data]
    weights = np.concatenate([np.empty(0), *given])
    known = weights[~np.isnan(weights)]
    if not len(known) or not np.ptp(known):
        return None
    return float(np.median(known[known > 0]))


def _of_model(
    estimate: Estimate, earlier: Earlier | None, snapshot: Snapshot, keys: Ints
) -> dict[str, Floats]:
    """Give the covariates, and what an earlier fit makes of them."""
    outlook = Outlook.of(estimate.parameters, estimate.columns, snapshot)
    z = evaluate(outlook.features, keys)
    signals = term_signals(outlook, z)
    fit = None if earlier is None else earlier.core.estimate(estimate.name)
    if earlier is None or fit is None or not fit.report.loss_history:
        return signals | dict.fromkeys((MODEL, TRAITS), np.full(len(keys), np.nan))
    kept = [estimate.names.index(name) for name in fit.names]
    outlook = Outlook(fit.parameters_at(earlier.position), [], [], snapshot.nodes)
    return signals | model_signals(outlook, keys, z[kept])


class _Shares(NamedTuple):
    """How much of each kind of row is kept."""

    events: float  # the share of new ties
    ties: float  # the share of the rows of dissolution
    others: float  # the number of other pairs, for each step

    @classmethod
    def of(cls, steps: Sequence[Transition]) -> _Shares:
        events = max(1, sum(len(step.formed) for step in steps))
        ties = max(1, sum(len(step.before) for step in steps))
        others = float(np.clip(_ROWS_AN_EVENT * events, *_NON_EVENTS))
        return cls(_MOST_EVENTS / events, 2 * _MOST_EVENTS / ties, others / len(steps))


def _thinned(
    keys: Ints, share: float | Floats, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    chance = np.minimum(np.broadcast_to(share, len(keys)), 1.0)
    keep = rng.random(len(keys)) < chance
    return keys[keep], 1 / chance[keep]


def _unlinked(
    step: Transition, signals: Signals, shares: _Shares, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Sample new ties, pairs that have met, and strangers, each at its own rate."""
    nodes, met = signals.nodes, signals.met_pairs
    drawn, chance = draw_pairs(
        nodes, step.active, signals.activity, 4 * shares.others, rng
    )
    strangers = ~among(drawn, met)
    drawn, chance = drawn[strangers], chance[strangers]
    # Strangers with neighbors in common are few, and make many of the new ties.
    near = np.sqrt(signals.paths["recent"].at(drawn)[0], dtype=float)
    share = (1 + near / max(near.sum(), 1e-300) * len(near)) / 4
    share = (share * shares.others / max(len(drawn), 1)).clip(max=1)
    keep = rng.random(len(drawn)) < share
    met = within(met, step.active)
    met, met_weight = _thinned(met, shares.others / 2 / max(len(met), 1), rng)
    keys = np.append(drawn[keep], met)
    weight = np.append(1 / (chance * share)[keep], met_weight)
    idle = (
        step.could_form(keys) & ~among(keys, step.after) & nodes.can_link(*split(keys))
    )
    formed, formed_weight = _thinned(step.formed, shares.events, rng)
    keys, weight = np.append(keys[idle], formed), np.append(weight[idle], formed_weight)
    order = np.argsort(keys)
    return keys[order], weight[order]
