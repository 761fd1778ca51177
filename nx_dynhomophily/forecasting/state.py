"""Where a network stands, as far as its next step is concerned."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import among
from nx_dynhomophily.errors import warn
from nx_dynhomophily.memory.features import HistoryFeatures
from nx_dynhomophily.memory.forecaster import LearnedMemory, LearnedOutlook
from nx_dynhomophily.memory.history import History, whole_groups
from nx_dynhomophily.memory.pair_counts import PairMemory
from nx_dynhomophily.model.align import is_latest
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.seen import Seen
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.risk.transitions import within


@dataclass(frozen=True, eq=False)
class State:
    """A model, the snapshot from which it looks ahead, and the history up to there."""

    fitted: ModelData
    snapshot: Snapshot
    history: History | None = None  # set if the model has a memory that learns

    @classmethod
    def at(cls, fitted: ModelData, snapshot: Snapshot) -> State:
        """Let a snapshot stand in for the latest that a model has seen."""
        if not isinstance(fitted.memory, LearnedMemory):
            return cls(fitted, snapshot)
        seen = Seen.of(fitted, snapshot)
        if seen.order(snapshot) == -1:
            warn(
                f"This graph is dated {snapshot.time}, and the model remembers "
                f"snapshots up to {seen.times[-1]}, so its forecast draws on the "
                "graph's future. Fit on the snapshots up to this one, or use dh.score, "
                "which keeps to the past."
            )
        everyone = np.ones(len(fitted.nodes), bool)
        history = fitted.memory.history.then(
            snapshot, fitted.absent, replacing=everyone
        )
        return cls(fitted, snapshot, history)

    @classmethod
    def latest(cls, fitted: ModelData) -> State:
        """Stand at the latest snapshot that a model has seen."""
        if isinstance(fitted.memory, LearnedMemory):
            return cls(fitted, fitted.last, fitted.memory.history)
        return cls(fitted, fitted.last)

    def advance(self, snapshot: Snapshot) -> State:
        """Go on to the next snapshot."""
        if self.history is None:
            return State(self.fitted, snapshot)
        return State(
            self.fitted, snapshot, self.history.then(snapshot, self.fitted.absent)
        )

    def probabilities(self, part: str) -> PairProbabilities:
        """Return a part's probabilities for the next step."""
        return self.remembering(
            part, self.fitted.part_fit(part).probabilities(self.snapshot)
        )

    def remembering(self, part: str, plain: PairProbabilities) -> PairProbabilities:
        """Correct the model's own probabilities by the memory, if there is one."""
        memory = self.fitted.memory
        if isinstance(memory, PairMemory):
            return memory.corrected(part, plain)
        if isinstance(memory, LearnedMemory) and part in memory.rules:
            return LearnedOutlook.over(plain, memory.rules[part], self.signals)
        return plain

    @cached_property
    def signals(self) -> HistoryFeatures:
        """What the history says of any pair."""
        assert self.history is not None
        return HistoryFeatures(self.history)


def walk(fitted: ModelData, snapshots: Sequence[Snapshot]) -> Iterator[State]:
    """Stand at each snapshot in turn, knowing none of the later ones.

    Each group's first snapshot stands in for its latest. If it lies before that, the
    model's history would hold its future, so the group starts with none.
    """
    if not isinstance(fitted.memory, LearnedMemory):
        yield from (State(fitted, snapshot) for snapshot in snapshots)
        return
    history, waiting = fitted.memory.history, np.ones(len(fitted.nodes), bool)
    for k, snapshot in enumerate(snapshots):
        first = waiting & whole_groups(snapshot)
        waiting = waiting & ~first
        place = _earlier_place(fitted, history, snapshots[k:]) if first.any() else None
        if place is not None:
            history = history.forgetting(first, place)
        replacing = first if place is None else None
        history = history.then(snapshot, fitted.absent, replacing=replacing)
        yield State(fitted, snapshot, history)


def _earlier_place(
    fitted: ModelData, history: History, snapshots: Sequence[Snapshot]
) -> int | None:
    """Find the first snapshot's place among its group's, if it is before the latest."""
    first, seen = snapshots[0], Seen.of(fitted, snapshots[0])
    order = seen.order(first)
    if order is not None:
        return seen.count_before(first) if order < 0 else None
    # Without times, the edge counts must tell. They can match by chance, so the ties
    # themselves have the last word.
    member = whole_groups(first).argmax()
    counts = [len(s.edges) for s in snapshots if s.scope is None or s.scope[member]]
    place = seen.find_counts(counts)
    all_again = place == 0 and len(counts) >= len(seen.edge_counts) > 2
    if is_latest(fitted, first) and not all_again:
        return None
    observed = within(first.edges[~among(first.edges, first.unobserved)], first.scope)
    return place if among(observed, history.means.pair_ids).all() else None
