"""Which snapshots a model has seen, and whether a new one comes before or after."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress, pairwise
from typing import Any

from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.network.times import clock, moment

_ALL_GROUPS = -1


@dataclass(frozen=True)
class Seen:
    """The snapshots of one group, fitted or added by `update`, in their order."""

    times: list[Any]
    series_names: list[Any]
    edge_counts: list[int]
    step: int  # the position of the latest

    @classmethod
    def of(cls, fitted: ModelData, snapshot: Snapshot) -> Seen:
        """Find those of the group that a snapshot speaks of."""
        known, updates = fitted.timeline, fitted.updates
        wanted = (_ALL_GROUPS, Timeline.of([snapshot]).groups[0])
        one_design = len(set(known.groups)) == 1
        own = [one_design or group in wanted for group in known.groups]
        added = [group in wanted for group in updates.groups]
        step = fitted.last.step
        if fitted.nodes.groups is not None:
            step = len(known) - 1 + sum(added)
        own += added
        return cls(
            times=list(compress(known.times + updates.times, own)),
            series_names=list(compress(known.series_names + updates.series_names, own)),
            edge_counts=list(compress(known.edge_counts + updates.edge_counts, own)),
            step=step,
        )

    def order(self, snapshot: Snapshot) -> int | None:
        """Return -1, 0 or 1 for a time before, at or after the latest, or None."""
        time = moment(snapshot.time)
        if time is None or not self.times or moment(self.times[-1]) is None:
            return None
        same_series = str(snapshot.graph.get("series")) == str(self.series_names[-1])
        if not same_series and self._times_start_again():
            return None
        if time == moment(self.times[-1]):
            return 0
        axis = clock([self.times[-1], snapshot.time])
        if axis is None:  # names, such as "winter"
            return -1 if time in map(moment, self.times) else 1
        return 1 if axis[1] > axis[0] else -1

    def _times_start_again(self) -> bool:
        """Tell whether each series counts its own time, as in hours of the day."""
        axis = clock(self.times)
        if axis is None:
            return len(set(map(moment, self.times))) < len(self.times)
        return any(later <= earlier for earlier, later in pairwise(axis))

    def count_before(self, snapshot: Snapshot) -> int:
        """Count the snapshots before one that has a time among theirs, else give 0."""
        moments, time = list(map(moment, self.times)), moment(snapshot.time)
        return moments.index(time) if time in moments else 0

    def find_counts(self, counts: list[int]) -> int | None:
        """Find where two or more snapshots begin, which may run on past the latest."""
        for start in range(len(self.edge_counts) - 1 if len(counts) > 1 else 0):
            overlap = self.edge_counts[start : start + len(counts)]
            if overlap == counts[: len(overlap)]:
                return start
        return None


def with_update(fitted: ModelData, snapshot: Snapshot) -> ModelData:
    """Note that a model has seen one more snapshot."""
    entry = Timeline.of([snapshot])
    if snapshot.scope is None:
        entry = replace(entry, groups=(_ALL_GROUPS,))
    return replace(fitted, updates=fitted.updates.then(entry))
