"""An order of the nodes that depends on the edges alone.

Fitting in this order makes random draws, rounding and the optimizer's path the same
however the nodes are labeled or listed.
"""

from typing import Any

import numpy as np

from nx_dynhomophily.arrays import Ints
from nx_dynhomophily.network.nodes import split
from nx_dynhomophily.network.snapshot import Snapshot


def canonical_order(snapshots: list[Snapshot]) -> Ints:
    """Sort nodes by a hash of when, and to what kind of node, they were linked."""
    nodes = snapshots[0].nodes
    first, second = split(np.concatenate([snapshot.edges for snapshot in snapshots]))
    salts = np.random.default_rng(0).integers(
        2**32, size=(2, len(snapshots)), dtype=np.uint32
    )
    sizes = [len(snapshot.edges) for snapshot in snapshots]
    out = np.repeat(salts[0] | 1, sizes)
    into = np.repeat(salts[1] | 1, sizes) if nodes.directed else out

    def refine(colors: Ints) -> Any:
        # Products wrap around. Their top 24 bits add up exactly, in any order.
        sent = np.bincount(first, colors[second] * out >> 8, len(nodes))
        return sent + np.bincount(second, colors[first] * into >> 8, len(nodes))

    degrees = refine(np.ones(len(nodes), np.uint32))
    return np.lexsort((refine(degrees.astype(np.int64).astype(np.uint32)), degrees))
