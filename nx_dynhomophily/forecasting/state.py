"""Where a network stands, as far as its next step is concerned."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import among
from nx_dynhomophily.errors import warn
from nx_dynhomophily.forecasting.learned import LearnedMemory, LearnedOutlook
from nx_dynhomophily.forecasting.pair_memory import PairMemory
from nx_dynhomophily.forecasting.recall import Recall, whole_groups
from nx_dynhomophily.forecasting.signals import Signals
from nx_dynhomophily.model.align import is_latest
from nx_dynhomophily.model.core import Core
from nx_dynhomophily.model.outlook import Outlook
from nx_dynhomophily.model.seen import Seen
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.risk.transitions import within


@dataclass(frozen=True, eq=False)
class State:
    """A model, the snapshot from which it looks ahead, and the history up to there."""

    core: Core
    snapshot: Snapshot
    recall: Recall | None = None  # set if the model has a memory that learns

    @classmethod
    def at(cls, core: Core, snapshot: Snapshot) -> State:
        """Let a snapshot stand in for the latest that a model has seen."""
        if not isinstance(core.memory, LearnedMemory):
            return cls(core, snapshot)
        seen = Seen.of(core, snapshot)
        if seen.order(snapshot) == -1:
            warn(
                f"This graph is dated {snapshot.time}, and the model remembers "
                f"snapshots up to {seen.times[-1]}, so its forecast draws on the "
                "graph's future. Fit on the snapshots up to this one, or use dh.score, "
                "which keeps to the past."
            )
        everyone = np.ones(len(core.nodes), bool)
        recall = core.memory.recall.then(snapshot, core.absent, replacing=everyone)
        return cls(core, snapshot, recall)

    @classmethod
    def latest(cls, core: Core) -> State:
        """Stand at the latest snapshot that a model has seen."""
        if isinstance(core.memory, LearnedMemory):
            return cls(core, core.last, core.memory.recall)
        return cls(core, core.last)

    def advance(self, snapshot: Snapshot) -> State:
        """Go on to the next snapshot."""
        if self.recall is None:
            return State(self.core, snapshot)
        return State(self.core, snapshot, self.recall.then(snapshot, self.core.absent))

    def outlook(self, part: str) -> Outlook:
        """Give a part's probabilities for the next step."""
        return self.remembering(part, self.core.estimate(part).outlook(self.snapshot))

    def remembering(self, part: str, plain: Outlook) -> Outlook:
        """Correct the model's own probabilities by the memory, if there is one."""
        memory = self.core.memory
        if isinstance(memory, PairMemory):
            return memory.corrected(part, plain)
        if isinstance(memory, LearnedMemory) and part in memory.rules:
            return LearnedOutlook.over(plain, memory.rules[part], self.signals)
        return plain

    @cached_property
    def signals(self) -> Signals:
        """What the history says of any pair."""
        assert self.recall is not None
        return Signals(self.recall)


def walk(core: Core, snapshots: Sequence[Snapshot]) -> Iterator[State]:
    """Stand at each snapshot in turn, knowing none of the later ones.

    Each group's first snapshot stands in for its latest. If it lies before that, the
    model's history would hold its future, so the group starts with none.
    """
    if not isinstance(core.memory, LearnedMemory):
        yield from (State(core, snapshot) for snapshot in snapshots)
        return
    recall, waiting = core.memory.recall, np.ones(len(core.nodes), bool)
    for k, snapshot in enumerate(snapshots):
        first = waiting & whole_groups(snapshot)
        waiting = waiting & ~first
        place = _earlier_place(core, recall, snapshots[k:]) if first.any() else None
        if place is not None:
            recall = recall.forgetting(first, place)
        replacing = first if place is None else None
        recall = recall.then(snapshot, core.absent, replacing=replacing)
        yield State(core, snapshot, recall)


def _earlier_place(
    core: Core, recall: Recall, snapshots: Sequence[Snapshot]
) -> int | None:
    """Give the first snapshot's place among its group's, if it is before the latest."""
    first, seen = snapshots[0], Seen.of(core, snapshots[0])
    order = seen.order(first)
    if order is not None:
        return seen.count_before(first) if order < 0 else None
    # Without times, the edge counts must tell. They can match by chance, so the ties
    # themselves have the last word.
    member = whole_groups(first).argmax()
    counts = [len(s.edges) for s in snapshots if s.scope is None or s.scope[member]]
    place = seen.find_counts(counts)
    all_again = place == 0 and len(counts) >= len(seen.edge_counts) > 2
    if is_latest(core, first) and not all_again:
        return None
    observed = within(first.edges[~among(first.edges, first.unobserved)], first.scope)
    return place if among(observed, recall.history.keys).all() else None
