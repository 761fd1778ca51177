"""What earlier snapshots say of each pair's weight, and of each node's.

All weights here are in units of their fitted mean, so that nothing depends on the unit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import NO_PAIRS, Bools, Floats, Ints, locate, totals
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.resampling import Resampling

# In steps: the recent past, the usual, and the long run.
_HALF_LIVES = (1, 4, 32)
_DECAYS = np.array([[0.5 ** (1 / steps)] for steps in _HALF_LIVES])
_PRIOR_TIES = 3  # of the usual weight, with which each node's mean starts


@dataclass(frozen=True, eq=False)
class WeightMeans:
    """Running means of the weights, at each half-life.

    Only the pairs that have had a tie are stored, and only the steps with a tie count
    toward a mean.
    """

    pair_ids: Ints
    means: Floats  # half-lives × pairs
    counts: Floats  # half-lives × pairs: the ties behind each mean, which fade
    node_sums: Floats  # first or second end × half-lives × nodes
    node_counts: Floats

    @classmethod
    def empty(cls) -> WeightMeans:
        """Start without any snapshot."""
        by_pair = np.empty((len(_HALF_LIVES), 0))
        by_node = np.empty((2, len(_HALF_LIVES), 0))
        return cls(NO_PAIRS, by_pair, by_pair, by_node, by_node)

    def then(self, edges: Ints, weights: Floats, moving: Bools) -> WeightMeans:
        """Add one snapshot's ties. Time passes for the `moving` nodes alone."""
        # Make room for the pairs that are new.
        new = edges[~locate(edges, self.pair_ids)[1]]
        gaps = np.searchsorted(self.pair_ids, new)
        pair_ids = np.insert(self.pair_ids, gaps, new)
        means = np.insert(self.means, gaps, 0, axis=1)
        counts = np.insert(self.counts, gaps, 0, axis=1)

        # The past fades, and each tie moves its pair's means toward its weight.
        counts *= np.where(moving[split(pair_ids)[0]], _DECAYS, 1)
        linked = np.searchsorted(pair_ids, edges)
        earlier = counts[:, linked]
        means[:, linked] = (earlier * means[:, linked] + weights) / (earlier + 1)
        counts[:, linked] = earlier + 1

        node_sums = _add_by_node(self.node_sums, edges, weights, moving)
        node_counts = _add_by_node(self.node_counts, edges, np.ones(len(edges)), moving)
        return WeightMeans(pair_ids, means, counts, node_sums, node_counts)

    def only(self, marked: Bools) -> WeightMeans:
        """Keep what concerns some whole groups."""
        keep = marked[split(self.pair_ids)[0]]
        return WeightMeans(
            self.pair_ids[keep],
            self.means[:, keep],
            self.counts[:, keep],
            _padded(self.node_sums, len(marked)) * marked,
            _padded(self.node_counts, len(marked)) * marked,
        )


def _padded(by_node: Floats, n_nodes: int) -> Floats:
    """Return a copy with zeros for the nodes that have joined since."""
    result = np.zeros((*by_node.shape[:-1], n_nodes), by_node.dtype)
    result[..., : by_node.shape[-1]] = by_node
    return result


def _add_by_node(sums: Floats, edges: Ints, values: Floats, moving: Bools) -> Floats:
    """Let the nodes' running sums fade, and add a value of the ties at both ends."""
    sums = _padded(sums, len(moving))
    sums *= np.where(moving, _DECAYS, 1)
    for own, end in zip(sums, split(edges), strict=True):
        own += totals(end, values, len(moving))
    return sums


@dataclass(frozen=True, eq=False)
class WeightHistory:
    """Running means, and a latest snapshot that can still be exchanged for another.

    Each separate group has its own latest snapshot, and keeps its own time.
    """

    past: WeightMeans  # of the snapshots before the latest
    edges: Ints  # of the latest
    weights: Floats
    n_nodes: int

    @classmethod
    def empty(cls) -> WeightHistory:
        """Start without any snapshot."""
        return cls(WeightMeans.empty(), NO_PAIRS, np.empty(0), 0)

    @cached_property
    def means(self) -> WeightMeans:
        """The running means of all snapshots, the latest included."""
        return self.past.then(self.edges, self.weights, np.ones(self.n_nodes, bool))

    def then(
        self, edges: Ints, weights: Floats, scope: Bools, replacing: Bools
    ) -> WeightHistory:
        """Add a snapshot of the groups in `scope`; for some, in place of the latest."""
        # The latest snapshot of the groups that move on becomes part of their past.
        moving = scope & ~replacing
        senders = split(self.edges)[0]
        if moving.all():
            past = self.means
        else:
            ending = moving[senders]
            past = self.past.then(self.edges[ending], self.weights[ending], moving)

        # Groups of which the snapshot does not speak keep their own latest.
        if not scope.all():
            staying = ~scope[senders]
            edges = np.append(edges, self.edges[staying])
            order = np.argsort(edges)
            edges = edges[order]
            weights = np.append(weights, self.weights[staying])[order]
        return WeightHistory(past, edges, weights, len(scope))

    def forgetting(self, marked: Bools) -> WeightHistory:
        """Forget all of some whole groups."""
        keep = ~marked[split(self.edges)[0]]
        past = self.past.only(~marked)
        return WeightHistory(past, self.edges[keep], self.weights[keep], len(marked))

    def features(self, nodes: Nodes, pair_ids: Ints) -> tuple[Floats, Floats]:
        """Return features × pairs, and how little is known of each, from 0 to 1."""
        running = self.means
        where, is_linked = locate(pair_ids, self.edges)
        log_latest = np.zeros(len(pair_ids))
        log_latest[is_linked] = np.log(self.weights[where[is_linked]])

        # A mean of many ties deserves more trust than a mean of one.
        where, has_met = locate(pair_ids, running.pair_ids)
        log_means, evidence = np.zeros((2, len(_HALF_LIVES), len(pair_ids)))
        log_means[:, has_met] = np.log(running.means[:, where[has_met]])
        counts = running.counts[:, where[has_met]]
        evidence[:, has_met] = counts / (1 + counts)
        ignorance = 1 - evidence[-1]

        # The ends matter most where the pair itself says little.
        first, second = split(pair_ids)
        sent, received = _node_features(running, nodes)
        ends = np.array([sent[:, first], received[:, second]])
        if not nodes.directed:
            ends = ends.sum(axis=0, keepdims=True)

        of_pair = [is_linked, log_latest, has_met, log_means, evidence]
        products = [log_means * evidence, ends[:, 0] * ignorance]
        return np.vstack([*of_pair, *ends, *products]), ignorance

    def resampled(self, resampling: Resampling) -> WeightHistory:
        """Give each node of another network the history of the one that it copies."""
        old = self.past
        pair_ids, rows = resampling.within_rounds(old.pair_ids)
        n_old = len(resampling.old)
        past = WeightMeans(
            pair_ids,
            old.means[:, rows],
            old.counts[:, rows],
            _padded(old.node_sums, n_old)[..., resampling.source],
            _padded(old.node_counts, n_old)[..., resampling.source],
        )
        edges, rows = resampling.within_rounds(self.edges)
        return WeightHistory(past, edges, self.weights[rows], len(resampling.source))


def _node_features(running: WeightMeans, nodes: Nodes) -> Floats:
    """Return, for each end, the log of a node's mean weight and of its activity.

    Both are relative to the usual. Activity is given for the recent past and for the
    long run, since a node that is busier than it was spreads itself thinner.
    """
    sums = _padded(running.node_sums[:, -1], len(nodes))
    counts = _padded(running.node_counts[:, [0, -1]], len(nodes))
    if not nodes.directed:
        sums = sums + sums[::-1]
        counts = counts + counts[::-1]
    in_long_run = counts[:, -1]

    usual = (sums[0].sum() + 1) / (in_long_run[0].sum() + 1)
    mean = (sums / usual + _PRIOR_TIES) / (in_long_run + _PRIOR_TIES)

    # Only nodes with a tie count, so that one which joins later changes nothing now.
    n_seen = max(np.count_nonzero(in_long_run.sum(axis=0)), 1)
    activity = (counts + 1) / (counts.sum(axis=2, keepdims=True) / n_seen + 1)
    return np.asarray(np.log(np.concatenate([mean[:, None], activity], axis=1)))
