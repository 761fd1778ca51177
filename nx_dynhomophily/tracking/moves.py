"""Read each node's group, and its moves, off the probabilities of the groups."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Bools, Ints
from nx_dynhomophily.tracking.paths import GroupPaths

_NEARBY = 2  # snapshots by which the time of a move may be off


class GroupChange(NamedTuple):
    """One change of group, with the snapshot and the node given by position."""

    time: int
    node: int
    before: int
    after: int
    probability: float

    def renumbered(self, times: Ints, nodes: Ints, groups: Ints) -> GroupChange:
        """Look up the snapshot, the node and the groups in longer lists."""
        return self._replace(
            time=times[self.time],
            node=nodes[self.node],
            before=groups[self.before],
            after=groups[self.after],
        )


def likeliest_groups(paths: GroupPaths, present: Bools) -> Ints:
    """Return each node's likeliest group at each snapshot, kept while it is absent.

    Unlike Viterbi's single best path, this finds a move whose time is in doubt, and
    puts it at the median of its possible times.
    """
    groups: Ints = paths.membership().argmax(axis=1)

    # Where two groups are about as likely, one can come out ahead for just a snapshot.
    for t in range(1, len(groups) - 1):
        is_blip = (groups[t] != groups[t - 1]) & (groups[t] != groups[t + 1])
        groups[t, is_blip] = groups[t - 1, is_blip]

    nodes = np.arange(groups.shape[1])
    latest = groups[present.argmax(axis=0), nodes]
    for t in range(len(groups)):
        latest = np.where(present[t], groups[t], latest)
        groups[t] = latest
    return groups


def moves_in(paths: GroupPaths, groups: Ints, observed: Bools) -> Iterator[GroupChange]:
    """List the changes of group, each with the probability that it is real.

    `observed` marks the snapshots that can tell anything of each node.
    """
    changes = groups[1:] != groups[:-1]
    for node in np.flatnonzero(changes.any(axis=0)).tolist():
        times = (np.flatnonzero(changes[:, node]) + 1).tolist()

        # Cut the node's snapshots into its stays in one group.
        stays = []
        for stay in np.split(np.arange(len(groups)), times):
            telling = stay[observed[stay, node]]
            stays.append(telling if len(telling) else stay)

        # Look a little way into the stays on either side, but not past another move.
        for time, earlier, later in zip(times, stays[:-1], stays[1:], strict=True):
            before, after = groups[time - 1 : time + 1, node].tolist()
            first = earlier[-_NEARBY - 1 :][0]
            last = later[: _NEARBY + 1][-1]
            probability = paths.probability_of_move(node, before, after, first, last)
            yield GroupChange(time, node, before, after, probability)
