"""An order of the nodes that depends on their edges, and among equals on their labels.

Fitting in this order makes random draws, rounding and the optimizer's path the same
however the nodes are listed.
"""

import numpy as np

from nx_dynhomophily.arrays import Ints, run_starts
from nx_dynhomophily.network.nodes import split
from nx_dynhomophily.network.snapshot import Snapshot


def canonical_order(snapshots: list[Snapshot]) -> Ints:
    """Sort nodes by a hash of when, and to what kind of node, they were linked."""
    nodes = snapshots[0].nodes
    first, second = split(np.concatenate([snapshot.edges for snapshot in snapshots]))
    out_salt, in_salt = _salts(snapshots)

    def refine(colors: Ints) -> Ints:
        """Hash the colors of each node's neighbors, as Weisfeiler and Lehman do."""
        # Products wrap around. Their top 24 bits add up exactly, in any order.
        sent = np.bincount(first, colors[second] * out_salt >> 8, len(nodes))
        received = np.bincount(second, colors[first] * in_salt >> 8, len(nodes))
        return (sent + received).astype(np.int64)

    # Two rounds: when a node had ties, and then when its neighbors had theirs.
    degrees = refine(np.ones(len(nodes), np.uint32))
    neighbors = refine(degrees.astype(np.uint32))
    order = np.lexsort((neighbors, degrees))

    # Only labels can order the nodes whose hashes are equal.
    kind = np.cumsum(run_starts(degrees[order]) | run_starts(neighbors[order]))
    tied = np.flatnonzero(np.bincount(kind)[kind] > 1)
    names = [repr(nodes.labels[k]) for k in order[tied]]
    ranked = sorted(zip(kind[tied].tolist(), names, order[tied].tolist(), strict=True))
    order[tied] = [position for _, _, position in ranked]
    return order


def _salts(snapshots: list[Snapshot]) -> tuple[Ints, Ints]:
    """Give each edge two odd numbers, for its two ends, that stand for its snapshot."""
    rng = np.random.default_rng(0)
    salts = rng.integers(2**32, size=(len(snapshots), 2), dtype=np.uint32) | 1

    # Each series counts from its own start, so that separate groups get one order
    # whether they come as several series or side by side in one.
    series = [snapshot.series for snapshot in snapshots]
    salts = salts[np.arange(len(series)) - np.searchsorted(series, series)]

    sizes = [len(snapshot.edges) for snapshot in snapshots]
    out_salt = np.repeat(salts[:, 0], sizes)
    if not snapshots[0].nodes.directed:
        return out_salt, out_salt
    return out_salt, np.repeat(salts[:, 1], sizes)
