"""Walk through the fitted snapshots, and note what was known before each step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints, among
from nx_dynhomophily.memory.features import (
    MODEL,
    TRAITS,
    HistoryFeatures,
    model_features,
    term_features,
)
from nx_dynhomophily.memory.history import History
from nx_dynhomophily.memory.running_means import weights_of
from nx_dynhomophily.memory.seasons import Seasons
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.network.nodes import split, within
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.progress import Progress
from nx_dynhomophily.risk.pair_draws import draw_pairs
from nx_dynhomophily.risk.transitions import Transition, transitions_of
from nx_dynhomophily.terms.features import evaluate

# A regression has about 150 coefficients, which this many rows pin down well enough.
_MOST_EVENTS = 60_000  # for formation; and twice as many ties for dissolution
_ROWS_AN_EVENT = 20
_NON_EVENTS = (20_000, 240_000)  # the fewest and the most
_POOL = 8  # pairs drawn for each stranger that is kept


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """A weighted sample of one part's pairs at risk, in the order of their steps."""

    features: dict[str, Floats]  # the model's are NaN where no earlier fit has a say
    phases: Ints  # a row for each cycle
    event: Bools
    weight: Floats  # how many rows each stands for
    step: Ints
    lateness: Floats  # from 0 to 1: how far its group had come through its steps

    @classmethod
    def joined(cls, pieces: list[TrainingRows]) -> TrainingRows:
        """Put several steps end to end, using them up."""
        features = {
            name: np.concatenate([piece.features.pop(name) for piece in pieces])
            for name in list(pieces[0].features)
        }
        others = {
            name: np.concatenate([getattr(piece, name) for piece in pieces], axis=-1)
            for name in ("phases", "event", "weight", "step", "lateness")
        }
        return cls(features, **others)


class EarlierFit(NamedTuple):
    """A fit that knows nothing of a step, and the position at which it looks ahead."""

    fitted: ModelData
    position: int


def lateness_of(snapshots: Sequence[Snapshot]) -> Floats:
    """Return the share of its group's steps that lie behind each snapshot."""
    timeline = Timeline.of(snapshots)
    groups = np.array(timeline.groups)
    ends_step = np.zeros(len(snapshots))
    ends_step[timeline.starts + 1] = 1
    result = np.zeros(len(snapshots))
    for group in np.unique(groups):
        behind = np.cumsum(ends_step[groups == group])
        result[groups == group] = behind / max(behind[-1], 1)
    return result


def gather(
    fitted: ModelData,
    snapshots: list[Snapshot],
    earlier: Sequence[EarlierFit | None],
    seasons: Seasons,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[dict[str, TrainingRows], History]:
    """Find the training rows of each part that has events, and the history at the end.

    `earlier` has an entry for each snapshot, which serves the step that starts there.
    """
    steps = {id(step.start): step for step in transitions_of(snapshots, fitted.absent)}
    shares = _Shares.of(list(steps.values()))
    part_fits = [e for e in fitted.event_fits if e.diagnostics.loss_history]
    pieces: dict[str, list[TrainingRows]] = {
        part_fit.name: [] for part_fit in part_fits
    }
    history = History.empty(snapshots[0].nodes, _typical_weight(snapshots), seasons)
    lateness = lateness_of(snapshots)

    for position, snapshot in enumerate(snapshots):
        progress()
        history = history.then(snapshot, fitted.absent)
        step = steps.get(id(snapshot))
        features = HistoryFeatures(history)
        if step is None:
            continue

        # The history now ends at this snapshot, so the features know nothing later.
        for part_fit in part_fits:
            if part_fit.name == "formation":
                pair_ids, weight = _unlinked(step, features, shares, rng)
            else:
                pair_ids, weight = _thinned(step.before, shares.ties, rng)

            values = features.at(pair_ids)
            values |= _of_model(part_fit, earlier[position], snapshot, pair_ids)
            training = TrainingRows(
                features={name: x.astype(np.float32) for name, x in values.items()},
                phases=features.phases(pair_ids),
                event=among(pair_ids, step.after) == (part_fit.name == "formation"),
                weight=weight,
                step=np.full(len(pair_ids), position),
                lateness=np.full(len(pair_ids), lateness[position + 1], np.float32),
            )
            pieces[part_fit.name].append(training)
    return {name: TrainingRows.joined(found) for name, found in pieces.items()}, history


def _typical_weight(snapshots: Sequence[Snapshot]) -> float | None:
    """Return the median weight of a tie, or None if weights are absent or all alike."""
    given = [weights_of(s) for s in snapshots if s.edge_data]
    weights = np.concatenate([np.empty(0), *given])
    known = weights[~np.isnan(weights)]
    if not len(known) or not np.ptp(known):
        return None
    return float(np.median(known[known > 0]))


def _of_model(
    part_fit: PartFit, earlier: EarlierFit | None, snapshot: Snapshot, pair_ids: Ints
) -> dict[str, Floats]:
    """Return the covariates, and what an earlier fit makes of them."""
    probabilities = PairProbabilities.of(
        part_fit.parameters, part_fit.columns, snapshot
    )
    z = evaluate(probabilities.features, pair_ids)
    features = term_features(probabilities, z)

    fit = None if earlier is None else earlier.fitted.part_fit(part_fit.name)
    if earlier is None or fit is None or not fit.diagnostics.loss_history:
        return features | dict.fromkeys((MODEL, TRAITS), np.full(len(pair_ids), np.nan))

    # The earlier fit may have had to drop some columns.
    kept = [part_fit.names.index(name) for name in fit.names]
    probabilities = PairProbabilities(
        fit.parameters_at(earlier.position), [], [], snapshot.nodes
    )
    return features | model_features(probabilities, pair_ids, z[kept])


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
    pair_ids: Ints, share: float | Floats, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    chance = np.minimum(np.broadcast_to(share, len(pair_ids)), 1.0)
    keep = rng.random(len(pair_ids)) < chance
    return pair_ids[keep], 1 / chance[keep]


def _unlinked(
    step: Transition,
    features: HistoryFeatures,
    shares: _Shares,
    rng: np.random.Generator,
) -> tuple[Ints, Floats]:
    """Sample new ties, pairs that have met, and strangers, each at its own rate."""
    # Strangers get half of the non-events, and the pairs that have met the other half.
    strangers, stranger_weight = _strangers(step, features, shares.others / 2, rng)
    met = within(features.met_pairs, step.active)
    met, met_weight = _thinned(met, shares.others / 2 / max(len(met), 1), rng)

    pair_ids = np.append(strangers, met)
    weight = np.append(stranger_weight, met_weight)
    is_non_event = (
        step.could_form(pair_ids)
        & ~among(pair_ids, step.after)
        & features.nodes.can_link(*split(pair_ids))
    )

    formed, formed_weight = _thinned(step.formed, shares.events, rng)
    pair_ids = np.append(pair_ids[is_non_event], formed)
    weight = np.append(weight[is_non_event], formed_weight)
    order = np.argsort(pair_ids)
    return pair_ids[order], weight[order]


def _strangers(
    step: Transition, features: HistoryFeatures, size: float, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Sample about so many of the pairs that have never met, with their weights."""
    pool, inclusion = draw_pairs(
        features.nodes, step.active, features.activity, _POOL * size, rng
    )
    never_met = ~among(pool, features.met_pairs)
    pool, inclusion = pool[never_met], inclusion[never_met]

    # Half are drawn evenly, and half by shared neighbors, since such pairs are few and
    # make many of the new ties.
    evenly = 1 / max(len(pool), 1)
    closeness = np.sqrt(features.paths["recent"].at(pool)[0], dtype=float)
    by_closeness = closeness / max(closeness.sum(), 1e-300)
    kept, weight = _thinned(
        np.arange(len(pool)), size * (evenly + by_closeness) / 2, rng
    )
    return pool[kept], weight / inclusion[kept]
