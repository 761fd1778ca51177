"""When each snapshot was taken, and where other graphs fall among those of a model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Ints, among, without
from nx_dynhomophily.network.nodes import within
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.times import axis_of, clock, compare_with_latest, moment

ALL_GROUPS = -1
"""The group of an update that speaks of every node."""

# Months differ by a tenth, and a day on which the clocks change by less.
_EVEN_GAPS = 1.25


class Location(NamedTuple):
    """Where a graph falls among the snapshots that a model has seen of its group."""

    step: int  # its position among the fitted snapshots; past their end, if later
    found: bool  # whether its time or its ties gave that position
    latest_step: int  # the position of the latest snapshot seen
    latest_time: Any  # and its time, or None

    # These two are set for the first graph of each group only.
    order: int | None = None  # -1, 0 or 1 if dated before, at or after the latest
    revisit: int | None = None  # if it lies before the latest: how many lie before it


@dataclass(frozen=True)
class Timeline:
    """The times and series of snapshots, without their edges.

    Each field has an entry for each snapshot. A *step* is two snapshots in a row of
    one series.
    """

    times: tuple[Any, ...]  # as the user gave them; None where undated
    series: tuple[int, ...]
    series_names: tuple[Any, ...]  # G.graph["series"], or None
    groups: tuple[int, ...]  # the first group that the series speaks of
    edge_counts: tuple[int, ...]
    edge_hashes: tuple[str | None, ...]  # None in models saved before format 3

    @classmethod
    def of(cls, snapshots: Sequence[Snapshot]) -> Timeline:
        """Note the times of snapshots."""
        return cls(
            times=tuple(snapshot.time for snapshot in snapshots),
            series=tuple(snapshot.series for snapshot in snapshots),
            series_names=tuple(snapshot.graph.get("series") for snapshot in snapshots),
            groups=tuple(_first_group(snapshot) for snapshot in snapshots),
            edge_counts=tuple(len(snapshot.edges) for snapshot in snapshots),
            edge_hashes=tuple(snapshot.edge_hash for snapshot in snapshots),
        )

    def __len__(self) -> int:
        return len(self.times)

    def then(self, later: Timeline) -> Timeline:
        """Add later snapshots at the end."""
        names = [field.name for field in fields(self)]
        return Timeline(*(getattr(self, name) + getattr(later, name) for name in names))

    def take(self, positions: Sequence[int]) -> Timeline:
        """Keep some of the snapshots."""
        columns = [getattr(self, field.name) for field in fields(self)]
        return Timeline(*(tuple(column[k] for k in positions) for column in columns))

    @cached_property
    def moments(self) -> list[Hashable]:
        """The times, in a form that can be compared."""
        return [moment(time) for time in self.times]

    @cached_property
    def dated(self) -> bool:
        """Whether every snapshot has a time, and no other of its series the same."""
        distinct = set(zip(self.series, self.moments, strict=True))
        return bool(self) and None not in self.moments and len(distinct) == len(self)

    @cached_property
    def starts(self) -> Ints:
        """The position of the earlier snapshot of each step."""
        return np.flatnonzero(np.diff(self.series) == 0)

    def index(self, positions: Ints | None = None) -> pd.Index[Any]:
        """Label snapshots, by default the later one of each step, for a result."""
        chosen = (self.starts + 1 if positions is None else positions).tolist()
        times = [self.times[k] for k in chosen] if self.dated else chosen
        if not self.dated or len(set(self.moments)) == len(self):
            index: pd.Index[Any] = pd.Index(times, name="time", tupleize_cols=False)
            return index

        # Times repeat from series to series, so it takes both to name a snapshot.
        series = [
            self.series[k] if self.series_names[k] is None else self.series_names[k]
            for k in chosen
        ]
        return pd.MultiIndex.from_arrays([series, times], names=["series", "time"])

    def gaps(self) -> Floats | None:
        """Return the length of each step, if the times are numbers or dates."""
        axis = axis_of(self.moments) if self.dated else None
        if axis is None:
            return None
        return np.abs(np.diff(axis)[self.starts])

    def is_uneven(self) -> bool:
        """Tell whether some steps are clearly longer than others."""
        gaps = self.gaps()
        if gaps is None or not len(gaps):
            return False
        return bool(gaps.max() > _EVEN_GAPS * gaps.min())

    def locate(
        self,
        snapshots: Sequence[Snapshot],
        updates: Timeline,
        last: Snapshot,
        *,
        expect_fitted: bool = False,
        ever_linked: Ints | None = None,
    ) -> list[Location]:
        """Place graphs among a model's snapshots: by their times, else by their ties.

        This timeline is of the fitted snapshots, `updates` of those seen since, and
        `last` is the latest of all. A graph that is not found goes on from the latest.

        A graph that equals the latest and an earlier one too is taken for the latest,
        unless `expect_fitted`. The pairs `ever_linked`, if known, help to recognize the
        snapshots of old files, which have no hashes.
        """
        given = Timeline.of(snapshots)
        by_time = self.dated and given.dated
        timed_steps = self._steps_by_time(given) if by_time else []

        locations = {}
        for group, members in _positions_by_value(given.groups).items():
            seen = _SeenSnapshots.of(group, self, updates, last, ever_linked)
            graphs = [snapshots[k] for k in members]

            # One graph alone is the present state of the network, whatever it equals.
            indices: Sequence[int | None] = [None]
            if len(snapshots) > 1:
                indices = seen.find_by_ties(graphs, expect_fitted)

            for count, (k, index) in enumerate(zip(members, indices, strict=True)):
                step = timed_steps[k] if by_time else seen.step_of(index)
                found = by_time or (index is not None and index < len(seen.steps))
                if step is None:
                    step = seen.latest_step + count
                locations[k] = Location(step, found, seen.latest_step, seen.latest_time)

            order, revisit = seen.against_latest(graphs[0], indices[0])
            first = locations[members[0]]
            locations[members[0]] = first._replace(order=order, revisit=revisit)
        return [locations[k] for k in range(len(snapshots))]

    def _steps_by_time(self, given: Timeline) -> list[int | None]:
        """Find each dated snapshot's position. A later one gets one past the end."""
        positions_at = _positions_by_value(self.moments)
        steps: list[int | None] = []
        for _, run in groupby(range(len(given)), given.series.__getitem__):
            members = list(run)
            found = self._match_series(given, members, positions_at)
            steps += [
                found[k] if k in found else self._step_beyond(given.times[k])
                for k in members
            ]
        return steps

    def _match_series(
        self,
        given: Timeline,
        members: list[int],
        positions_at: dict[Hashable, list[int]],
    ) -> dict[int, int]:
        """Match the times of one series. Where they repeat here, take the likest."""
        matches: dict[int, dict[int, int]] = defaultdict(dict)
        for k in members:
            for position in positions_at.get(given.moments[k], ()):
                matches[self.series[position]][k] = position

        def unlikeness(series: int) -> tuple[bool, int, int, int, bool]:
            found = matches[series].items()
            k, position = next(iter(found))
            return (
                given.groups[k] != self.groups[position],
                -len(found),
                sum(given.edge_hashes[a] != self.edge_hashes[b] for a, b in found),
                sum(abs(given.edge_counts[a] - self.edge_counts[b]) for a, b in found),
                str(given.series_names[k]) != str(self.series_names[position]),
            )

        # The likest series comes last, and so overrules the others.
        best = {}
        for series in sorted(matches, key=unlikeness, reverse=True):
            best.update(matches[series])
        return best

    def _step_beyond(self, time: Any) -> int | None:
        """Count on from the last snapshot to a later time, in typical steps."""
        axis = clock([self.times[-1], time])
        if axis is None or self._typical_gap is None or axis[1] <= axis[0]:
            return None
        n_steps = round(float(axis[1] - axis[0]) / self._typical_gap)
        return len(self) - 1 + max(1, n_steps)

    @cached_property
    def _typical_gap(self) -> float | None:
        gaps = self.gaps()
        return float(np.median(gaps)) if gaps is not None and len(gaps) else None


@dataclass(frozen=True)
class _SeenSnapshots:
    """The snapshots of one group, fitted or added since. An *index* counts these."""

    timeline: Timeline
    steps: list[int]  # the position of each
    latest_step: int  # the position from which later snapshots count on
    last: Snapshot
    ever_linked: Ints | None

    @classmethod
    def of(
        cls,
        group: int,
        fitted: Timeline,
        updates: Timeline,
        last: Snapshot,
        ever_linked: Ints | None,
    ) -> _SeenSnapshots:
        # Groups that were observed side by side share all their snapshots.
        side_by_side = len(set(fitted.groups)) == 1
        own = [k for k, g in enumerate(fitted.groups) if side_by_side or g == group]
        added = [k for k, g in enumerate(updates.groups) if g in (group, ALL_GROUPS)]

        # Each separate group counts its updates from the end of all fitted snapshots.
        latest_step = last.step
        if last.nodes.groups is not None:
            latest_step = len(fitted) - 1 + len(added)

        steps = [*own, *range(latest_step + 1 - len(added), latest_step + 1)]
        timeline = fitted.take(own).then(updates.take(added))
        return cls(timeline, steps, latest_step, last, ever_linked)

    @property
    def latest_time(self) -> Any:
        return self.timeline.times[-1] if self.steps else None

    def step_of(self, index: int | None) -> int | None:
        """Return the position of an index, which may lie past the latest."""
        if index is None:
            return None
        if index < len(self.steps):
            return self.steps[index]
        return self.latest_step + index - (len(self.steps) - 1)

    def against_latest(
        self, graph: Snapshot, index: int | None
    ) -> tuple[int | None, int | None]:
        """Return a graph's `order` and `revisit`, as `Location` has them."""
        order = self._order_by_time(graph)
        if order is None:
            is_earlier = index is not None and index < len(self.steps) - 1
            return None, index if is_earlier else None
        if order >= 0:
            return order, None

        moments = self.timeline.moments
        time = moment(graph.time)
        return order, moments.index(time) if time in moments else 0

    def _order_by_time(self, graph: Snapshot) -> int | None:
        times = self.timeline.times
        if moment(graph.time) is None or not times or moment(times[-1]) is None:
            return None

        # Where each series counts its own time, as in hours of the day, the times of
        # two series cannot be compared.
        latest_series = self.timeline.series_names[-1]
        is_other_series = str(graph.graph.get("series")) != str(latest_series)
        if is_other_series and self._times_start_again():
            return None
        return compare_with_latest(graph.time, times)

    def _times_start_again(self) -> bool:
        moments = self.timeline.moments
        axis = axis_of(moments)
        if axis is None:
            return len(set(moments)) < len(moments)
        return any(later <= earlier for earlier, later in pairwise(axis))

    def find_by_ties(
        self, graphs: list[Snapshot], expect_fitted: bool
    ) -> Sequence[int | None]:
        """Return each graph's index, or all None if the first is none of these."""
        start = self._find_first(graphs, expect_fitted)
        if start is None:
            return [None] * len(graphs)

        # Each graph follows the one before, unless it is plainly another snapshot.
        # Past the latest nothing is looked up, since new graphs may repeat old ones.
        hashes = self.timeline.edge_hashes
        indices_of = _positions_by_value(hashes)
        indices = [start]
        for graph in graphs[1:]:
            index = indices[-1] + 1
            matches = indices_of.get(graph.edge_hash, [])
            if index < len(hashes) and len(matches) == 1 and len(graph.edges):
                index = matches[0]
            indices.append(index)
        return indices

    def _find_first(self, graphs: list[Snapshot], expect_fitted: bool) -> int | None:
        """Find where the longest run of snapshots begins that equal the graphs."""
        n_seen = len(self.steps)
        runs = [self._run_length(graphs, start) for start in range(n_seen)]
        if not any(runs):
            return None

        # Graphs that begin with the latest are meant to go on from it, unless they are
        # the whole study over again.
        is_whole_study = runs[0] == n_seen > 2
        if runs[-1] and not (expect_fitted or is_whole_study):
            return n_seen - 1
        longest = max(runs)
        return runs.index(longest) if runs.count(longest) == 1 else None

    def _run_length(self, graphs: list[Snapshot], start: int) -> int:
        """Count the graphs that equal the snapshots from `start` on, if that tells."""
        overlap = min(len(graphs), len(self.steps) - start)
        length = 0
        while length < overlap and self._matches(graphs[length], start + length):
            length += 1

        # Empty graphs are all alike. Edge counts match by chance, so they must match
        # throughout, and more than once.
        if not any(len(graph.edges) for graph in graphs[:length]):
            return 0
        is_latest = start == len(self.steps) - 1
        by_counts = self.timeline.edge_hashes[start] is None and not is_latest
        if by_counts and length < max(overlap, 2):
            return 0
        return length

    def _matches(self, graph: Snapshot, index: int) -> bool:
        if index == len(self.steps) - 1:
            return np.array_equal(graph.edges, within(self.last.edges, graph.scope))
        if (known_hash := self.timeline.edge_hashes[index]) is not None:
            return graph.edge_hash == known_hash

        if len(graph.edges) != self.timeline.edge_counts[index]:
            return False
        if self.ever_linked is None:
            return True
        observed = within(without(graph.edges, graph.unobserved), graph.scope)
        return bool(among(observed, self.ever_linked).all())


def _positions_by_value(values: Iterable[Any]) -> dict[Any, list[int]]:
    positions = defaultdict(list)
    for position, value in enumerate(values):
        positions[value].append(position)
    return dict(positions)


def _first_group(snapshot: Snapshot) -> int:
    groups = snapshot.nodes.groups
    if groups is None or snapshot.scope is None:
        return 0
    return int(groups[snapshot.scope.argmax()])
