"""The labeled result of `track`."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Floats, Ints
from nx_dynhomophily.display import table_view
from nx_dynhomophily.errors import InputError, some
from nx_dynhomophily.forecasting.annotate import check_prefix, forget_copies, writable
from nx_dynhomophily.model.align import admit_later
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.network.series import is_graph
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.tracking.moves import GroupChange

DOUBTFUL = 0.5  # below this probability, a move is more likely wrong than right


class TrackedData(NamedTuple):
    """What tracks keep of their snapshots, to recognize and to draw them."""

    fitted: ModelData  # with any newcomers
    timeline: Timeline
    last: Snapshot


@dataclass(frozen=True, eq=False, repr=False)
class Tracks:
    """The result of `track`, which describes the tables.

    Attributes
    ----------
    groups : DataFrame
        Snapshots × nodes: each node's group number, or NaN where it is absent.
    moves : DataFrame
        A row for each change of group, however unsure: filter it by ``probability``.
    positions : DataFrame
        By time and node, where the node's ties place it in the latent space.
    """

    groups: pd.DataFrame
    moves: pd.DataFrame
    positions: pd.DataFrame
    _data: TrackedData

    def annotate(self, graphs: nx.Graph[Any] | Snapshots, *, prefix: str = "") -> None:
        """Write each node's group on graphs, as the whole number ``tracked_group``.

        Parameters
        ----------
        graphs : graph or iterable of graphs
            Some or all of those that were tracked. They are recognized by their times,
            or else by their ties. On an error, no graph is changed.
        prefix : str, optional
            Put before the name, as in `annotate`.
        """
        check_prefix(prefix)
        entries = writable([graphs] if is_graph(graphs) else graphs)
        _, snapshots = admit_later(self._data.fitted, entries)
        positions = _recognized(Timeline.of(snapshots), self._data.timeline)

        # All that can fail comes first, so that an error leaves every graph as it was.
        table = self.groups.to_numpy(float)
        found = []
        for (G, *_), position in zip(entries, positions, strict=True):
            groups = table[position, self._data.last.nodes.find(G)]
            if absent := list(compress(G, np.isnan(groups))):
                raise InputError(
                    f"The snapshot at {self.groups.index[position]} lacked the nodes "
                    f"{some(absent)} when it was tracked. Track the graphs as they are "
                    "now."
                )
            found.append(dict(zip(G, groups.astype(int).tolist(), strict=True)))

        for (G, *_), by_node in zip(entries, found, strict=True):
            for node, attributes in G.nodes(data=True):
                attributes[prefix + "tracked_group"] = by_node[node]
            forget_copies(G)

    def __repr__(self) -> str:
        n_snapshots, n_nodes = self.groups.shape
        n_groups = pd.Series(self.groups.to_numpy().ravel()).nunique()

        doubts = ""
        if n_doubtful := int((self.moves["probability"] < DOUBTFUL).sum()):
            doubts = f" ({n_doubtful:,} doubtful, with probability below {DOUBTFUL})"
        return (
            f"<Tracks of {_counted(n_nodes, 'node')} over "
            f"{_counted(n_snapshots, 'snapshot')}: {_counted(n_groups, 'group')}, "
            f"{_counted(len(self.moves), 'move')}{doubts}>"
        )

    def _repr_html_(self) -> str:
        lines = ["See .moves, .groups and .positions, or draw them with plot_tracks."]
        if len(self.moves):
            reading = (
                "The probability is that the node made this move within two snapshots "
                "of that time. Unsure moves are listed too. Keep the sure ones with "
                ".moves.query('probability > 0.9')."
            )
            lines.insert(0, reading)
        return table_view(repr(self).strip("<>"), self.moves, *lines)._repr_html_()


def tracks_of(
    tracked: TrackedData,
    groups: Ints,
    present: Bools,
    moves: list[GroupChange],
    positions: Floats,
) -> Tracks:
    """Label the arrays. `positions` has a row for each node present at each time."""
    times = tracked.timeline.index(np.arange(len(groups)))
    nodes = tracked.last.nodes.index

    # A column of nullable integers for each node would be slow to build and to use.
    by_snapshot = pd.DataFrame(groups, times, nodes)
    if not present.all():
        by_snapshot = pd.DataFrame(np.where(present, groups, np.nan), times, nodes)

    types = dict.fromkeys(GroupChange._fields, int) | {"probability": float}
    by_move = pd.DataFrame(moves, columns=list(types)).astype(types)
    by_move["time"] = times.to_flat_index()[by_move["time"].to_numpy()]
    by_move["node"] = nodes[by_move["node"].to_numpy()]

    by_time_and_node = pd.DataFrame(positions, _time_and_node(times, nodes, present))
    return Tracks(by_snapshot, by_move, by_time_and_node, tracked)


def tracked_data(tracks: Tracks) -> TrackedData:
    """Return what tracks keep of their snapshots, refusing anything but tracks."""
    if not isinstance(tracks, Tracks):
        raise InputError(
            f"Expected tracks, but got a {type(tracks).__name__}. Pass the result of "
            "dh.track(model, snapshots)."
        )
    return tracks._data  # noqa: SLF001


def _time_and_node(
    times: pd.Index[Any], nodes: pd.Index[Any], present: Bools
) -> pd.MultiIndex:
    """Index the nodes present at each time, by codes, since labels may not sort."""
    time, node = np.nonzero(present)
    levels: list[Any] = [times]
    codes: list[Any] = [time]
    if isinstance(times, pd.MultiIndex):
        levels = list(times.levels)
        codes = [level_codes[time] for level_codes in times.codes]
    levels.append(nodes)
    codes.append(node)
    return pd.MultiIndex(levels, codes, names=[*times.names, "node"])


def _recognized(given: Timeline, tracked: Timeline) -> list[int]:
    """Find each given snapshot among the tracked ones.

    `Timeline.locate` takes a graph that it cannot find for a later one. Here only the
    very snapshot will do.
    """
    by_time = given.dated and tracked.dated
    same_times = not by_time or given.moments == tracked.moments
    if same_times and given.edge_hashes == tracked.edge_hashes:
        return list(range(len(tracked)))

    positions = []
    for k, edge_hash in enumerate(given.edge_hashes):
        matches = list(range(len(tracked)))
        if by_time:
            matches = [j for j in matches if tracked.moments[j] == given.moments[k]]
        if len(matches) > 1 or not by_time:
            matches = [j for j in matches if tracked.edge_hashes[j] == edge_hash]

        if len(matches) != 1:
            finding = "equals several" if matches else "is none"
            raise InputError(
                f"Graph {k} {finding} of the snapshots that were tracked. Pass all of "
                "those, in the same order, or track these graphs."
            )
        positions += matches
    return positions


def _counted(count: int, noun: str) -> str:
    if count == 1:
        return f"one {noun}"
    return f"{count:,} {noun}s" if count else f"no {noun}s"
