"""An order of the nodes that depends on the edges alone.

Fitting in this order makes random draws, rounding and the optimizer's path the same
however the nodes are labeled or listed.
"""

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.data.nodes import split
from nx_dynhomophily.data.snapshot import Snapshot

_PRIME = 16_777_213  # below 2**24, so that sums of millions are exact in a float


def canonical_order(snapshots: list[Snapshot]) -> Ints:
    """Sort nodes by a hash of when, and to what kind of node, they were linked."""
    nodes = snapshots[0].nodes
    first, second = split(np.concatenate([snapshot.edges for snapshot in snapshots]))
    salts = np.random.default_rng(0).integers(1, _PRIME, (2, len(snapshots)))
    sizes = [len(snapshot.edges) for snapshot in snapshots]
    out = np.repeat(salts[0], sizes)
    into = np.repeat(salts[1], sizes) if nodes.directed else out

    def refine(colors: Ints) -> Floats:
        sent = np.bincount(first, colors[second] * out % _PRIME, len(nodes))
        return sent + np.bincount(second, colors[first] * into % _PRIME, len(nodes))

    degrees = refine(np.ones(len(nodes), np.int64))
    colors = degrees.astype(np.int64) % _PRIME
    return np.lexsort((refine(colors * colors % _PRIME), degrees))
