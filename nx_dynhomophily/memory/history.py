"""A history whose latest snapshot can still be exchanged for another."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints
from nx_dynhomophily.memory.running_means import ObservedTies, RunningMeans
from nx_dynhomophily.memory.seasons import Seasons
from nx_dynhomophily.network.groups import whole_groups
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.resampling import Resampling
from nx_dynhomophily.network.snapshot import Snapshot

# In a larger group, a hub's paths of three steps would take most of the fit's time.
_MOST_NODES = 5000


@dataclass(frozen=True, eq=False)
class History:
    """All that is remembered. Each separate group has its own latest snapshot."""

    nodes: Nodes
    past: RunningMeans  # of the snapshots before the latest
    latest: ObservedTies
    seasons: Seasons
    clock: Floats  # by node: its latest snapshot's place among the seasons
    long_paths: bool  # whether paths of three steps are affordable

    @classmethod
    def empty(cls, nodes: Nodes, unit: float | None, seasons: Seasons) -> History:
        """Start one step before the first snapshot fitted, with nothing seen."""
        largest = (
            len(nodes) if nodes.groups is None else np.bincount(nodes.groups).max()
        )
        return cls(
            nodes=nodes,
            past=RunningMeans.empty(nodes, unit),
            latest=ObservedTies.empty(len(nodes)),
            seasons=seasons,
            clock=np.full(len(nodes), -seasons.gap),
            long_paths=bool(largest <= _MOST_NODES),
        )

    @cached_property
    def means(self) -> RunningMeans:
        """The history of all snapshots, the latest included."""
        return self.past.after(self.latest, self.nodes)

    def then(
        self, snapshot: Snapshot, absent: str, replacing: Bools | None = None
    ) -> History:
        """Add a snapshot; for the nodes marked, in place of their latest."""
        scope = whole_groups(snapshot)
        moving = scope if replacing is None else scope & ~replacing

        # The latest snapshot of the groups that move on becomes part of their past.
        if (self.latest.watched <= moving).all():
            past = self.means
        else:
            past = self.past.after(self.latest.only(moving), self.nodes)

        # Groups of which the snapshot does not speak keep their own latest.
        latest = ObservedTies.of(snapshot, absent)
        if not scope.all():
            latest = latest.beside(self.latest.only(~scope))

        time = self.seasons.clock(snapshot.time)
        if time is None:
            clock = self.clock + self.seasons.gap * moving
        else:
            clock = np.where(scope, time, self.clock)
        return replace(self, past=past, latest=latest, clock=clock)

    def forgetting(self, marked: Bools, position: int) -> History:
        """Forget all of some groups, whose next snapshot has a place among theirs."""
        clock = np.where(marked, (position - 1) * self.seasons.gap, self.clock)
        return replace(
            self,
            past=self.past.only(~marked),
            latest=self.latest.only(~marked),
            clock=clock,
        )

    @cached_property
    def phases(self) -> Ints:
        """The phase of each node's latest snapshot, with a row for each cycle."""
        rows = [self.seasons.phase(cycle, self.clock) for cycle in self.seasons.cycles]
        return np.array(rows, np.int8).reshape(len(rows), len(self.nodes))

    def widened(self, nodes: Nodes) -> History:
        """Add nodes at the end, of which nothing is known."""
        more = len(nodes) - len(self.nodes)
        clock = np.pad(self.clock, (0, more), constant_values=self.clock.max())
        if nodes.groups is not None:  # a newcomer keeps its group's time
            by_group = np.full(nodes.groups.max() + 1, self.clock.max())
            by_group[nodes.groups[: len(self.nodes)]] = self.clock
            clock = by_group[nodes.groups]
        latest = self.latest.widened(len(nodes))
        past = self.past.widened(len(nodes))
        return replace(self, nodes=nodes, past=past, latest=latest, clock=clock)

    def moved(self, nodes: Nodes, position: Ints) -> History:
        """Put the nodes in another order: node k goes to `position[k]`."""
        return replace(
            self,
            nodes=nodes,
            past=self.past.moved(nodes, position),
            latest=self.latest.moved(nodes, position),
            clock=self.clock[np.argsort(position)],
        )

    def resampled(self, resampling: Resampling) -> History:
        """Give each new node the history of the one that it copies."""
        return replace(
            self,
            nodes=resampling.nodes,
            past=self.past.resampled(resampling),
            latest=self.latest.resampled(resampling),
            clock=self.clock[resampling.source],
        )
