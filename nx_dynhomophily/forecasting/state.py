"""Where a network stands, as far as its next step is concerned."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nx_dynhomophily.memory.features import HistoryFeatures
from nx_dynhomophily.memory.forecaster import LearnedMemory, LearnedOutlook
from nx_dynhomophily.memory.history import History, whole_groups
from nx_dynhomophily.memory.pair_counts import PairMemory
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.probabilities import PairProbabilities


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
        if isinstance(memory, LearnedMemory) and part in memory.regressions:
            return LearnedOutlook.over(
                plain, memory.regressions[part], self.history_features
            )
        return plain

    @cached_property
    def history_features(self) -> HistoryFeatures:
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
    for snapshot in snapshots:
        first = waiting & whole_groups(snapshot)
        waiting = waiting & ~first
        place = snapshot.revisit if first.any() else None
        if place is not None:
            history = history.forgetting(first, place)
        replacing = first if place is None else None
        history = history.then(snapshot, fitted.absent, replacing=replacing)
        yield State(fitted, snapshot, history)
