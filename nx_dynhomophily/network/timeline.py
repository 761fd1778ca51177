"""When each snapshot was taken, and where later graphs fall among the fitted ones."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.times import axis_of, clock, moment

# Months differ by a tenth, and a day on which the clocks change by less.
_EVEN_GAPS = 1.25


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

    @classmethod
    def of(cls, snapshots: Sequence[Snapshot]) -> Timeline:
        """Note the times of snapshots."""
        return cls(
            times=tuple(snapshot.time for snapshot in snapshots),
            series=tuple(snapshot.series for snapshot in snapshots),
            series_names=tuple(snapshot.graph.get("series") for snapshot in snapshots),
            groups=tuple(_first_group(snapshot) for snapshot in snapshots),
            edge_counts=tuple(len(snapshot.edges) for snapshot in snapshots),
        )

    def __len__(self) -> int:
        return len(self.times)

    def then(self, later: Timeline) -> Timeline:
        """Add later snapshots at the end."""
        return Timeline(
            times=self.times + later.times,
            series=self.series + later.series,
            series_names=self.series_names + later.series_names,
            groups=self.groups + later.groups,
            edge_counts=self.edge_counts + later.edge_counts,
        )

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

    def place(self, other: Timeline) -> list[int | None]:
        """Find the position here of each of other snapshots, or None.

        Dated snapshots are found by their times. One that is later than all here gets
        a position past the end. Undated ones are found together, by their edge counts.
        """
        if not (self.dated and other.dated):
            return self._place_by_edge_counts(other.edge_counts)
        places: list[int | None] = []
        for _, run in groupby(range(len(other)), other.series.__getitem__):
            places += self._place_series(other, list(run))
        return places

    def _place_by_edge_counts(self, counts: tuple[int, ...]) -> list[int | None]:
        size = len(counts)
        starts = [
            k for k in range(len(self)) if self.edge_counts[k : k + size] == counts
        ]
        # One graph's count could match by chance.
        if size == 1 or len(starts) != 1:
            return [None] * size
        return list(range(starts[0], starts[0] + size))

    @cached_property
    def _positions(self) -> dict[Hashable, list[int]]:
        positions = defaultdict(list)
        for position, time in enumerate(self.moments):
            positions[time].append(position)
        return dict(positions)

    def _place_series(self, other: Timeline, run: list[int]) -> list[int | None]:
        """Place one series. Where times repeat here, take the series most like it."""
        matches: dict[int, dict[int, int]] = defaultdict(dict)
        for k in run:
            for position in self._positions.get(other.moments[k], ()):
                matches[self.series[position]][k] = position

        def unlikeness(series: int) -> tuple[bool, int, int, bool]:
            found = matches[series].items()
            k, position = next(iter(found))
            return (
                other.groups[k] != self.groups[position],
                -len(found),
                sum(abs(other.edge_counts[a] - self.edge_counts[b]) for a, b in found),
                str(other.series_names[k]) != str(self.series_names[position]),
            )

        best = {}
        for series in sorted(matches, key=unlikeness, reverse=True):
            best.update(matches[series])
        return [best[k] if k in best else self._beyond(other.times[k]) for k in run]

    def _beyond(self, time: Any) -> int | None:
        """Count on from the last snapshot to a later time, in typical steps."""
        axis, gap = clock([self.times[-1], time]), self._typical_gap
        if axis is None or gap is None or axis[1] <= axis[0]:
            return None
        return len(self) - 1 + max(1, round(float(axis[1] - axis[0]) / gap))

    @cached_property
    def _typical_gap(self) -> float | None:
        gaps = self.gaps()
        return float(np.median(gaps)) if gaps is not None and len(gaps) else None


def _first_group(snapshot: Snapshot) -> int:
    groups = snapshot.nodes.groups
    if groups is None or snapshot.scope is None:
        return 0
    return int(groups[snapshot.scope.argmax()])
