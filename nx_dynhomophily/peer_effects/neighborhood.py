"""What the nodes around a node are like: its friends, and its wider circle."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Bools, Floats, Ints, totals, without
from nx_dynhomophily.network.nodes import split
from nx_dynhomophily.network.snapshot import Snapshot

WALK_LENGTHS = (2, 3, 8)
"""The reach of the circles. A walk of 2 ends at friends of friends. One of 3 also ends
at friends, as often as the rest of the network would predict them. One of 8 covers a
whole community. These lengths, and the weights in `Circles`, were chosen on simulated
attributes; `benchmarks/influence.py` checks them on other draws and other networks."""


def observed_arcs(snapshot: Snapshot) -> tuple[Ints, Ints]:
    """Return the positions of each node and friend; an undirected tie counts twice."""
    first, second = split(without(snapshot.edges, snapshot.unobserved))
    if snapshot.nodes.directed:
        return first, second
    return np.append(first, second), np.append(second, first)


def friends_mean(arcs: tuple[Ints, Ints], values: Floats) -> Floats:
    """Average the known values of each node's friends; NaN if there are none."""
    node, friend = arcs
    of_friend = values[friend]
    known = ~np.isnan(of_friend)
    count = totals(node, known, len(values))
    total = totals(node, np.where(known, of_friend, 0), len(values))
    return np.asarray(total / np.where(count > 0, count, np.nan))


def stratum_mean(values: Floats, strata: Ints) -> Floats:
    """Give each node the mean of the known values in its stratum, or else 0."""
    known = ~np.isnan(values)
    total = totals(strata, np.where(known, values, 0))
    return np.asarray((total / totals(strata, known).clip(min=1))[strata])


class Circles:
    """Stand-ins for the hidden traits of nodes, from the ties and values seen so far.

    A trait that draws people together is shared by all who are close in the network,
    whether or not they are friends right now. So it shows in the mean value at the end
    of a random walk.

    Only the past enters. Later ties may have been chosen by the very values that are to
    be explained, and adjusting for them would bias the estimate.
    """

    N_COLUMNS = 1 + 2 * len(WALK_LENGTHS)

    def __init__(self, n_nodes: int) -> None:
        self.closeness = sparse.csr_array((n_nodes, n_nodes))
        self.latest = np.full(n_nodes, np.nan)
        self.total = np.zeros(n_nodes)
        self.count = np.zeros(n_nodes)

    def observe(self, arcs: tuple[Ints, Ints], deviations: Floats) -> None:
        """Take in a snapshot's ties, and its values less their mean."""
        known = ~np.isnan(deviations)
        self.latest = deviations
        self.total[known] += deviations[known]
        self.count += known

        # Either direction shows closeness. SciPy is quicker on 32-bit positions.
        node, friend = (end.astype(np.int32) for end in arcs)
        shape = self.closeness.shape
        ties = sparse.csr_array((np.ones(len(node)), (node, friend)), shape)
        ties = ties + ties.T

        # A tie says less when its ends have many, as on a day when everybody mingles.
        degree = np.diff(ties.indptr)
        root = np.sqrt(degree)
        ties.data = 1 / (np.repeat(root, degree) * root[ties.indices])
        self.closeness = self.closeness + ties

    def columns(self) -> Floats:
        """Return each node's usual value, and the latest and usual ones around it."""
        seen = self.count > 0
        usual = self.total / self.count.clip(min=1)
        latest = np.where(np.isnan(self.latest), usual, self.latest)

        # Taken from the latest value, the usual one leaves that value's slope whole.
        columns = [usual - latest]
        walk = self._walk(seen)
        means = np.column_stack([latest, usual])
        for length in range(1, max(WALK_LENGTHS) + 1):
            means = walk @ means
            if length in WALK_LENGTHS:
                columns.append(means)
        return np.column_stack(columns)

    def _walk(self, allowed: Bools) -> sparse.csr_array:
        """Return the probabilities of one move, to the allowed nodes only."""
        # Squaring favors the ties that come back over chance meetings.
        walk = self.closeness.power(2)
        if not allowed.all():
            walk.data *= allowed[walk.indices]
        total = walk @ np.ones(len(allowed))
        walk.data /= np.repeat(np.where(total > 0, total, 1), np.diff(walk.indptr))
        return walk
