"""The triad census, from products of sparse matrices and without visiting triples."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Bools, Floats
from nx_dynhomophily.network.nodes import split
from nx_dynhomophily.network.snapshot import Snapshot

# Holland and Leinhardt's names, as NetworkX and RSiena have them. The digits count a
# triad's mutual, one-way and empty pairs.
_DIRECTED = (
    "003", "012", "102", "021D", "021U", "021C", "111D", "111U",
    "030T", "030C", "201", "120D", "120U", "120C", "210", "300",
)  # fmt: skip
_UNDIRECTED = ("003", "102", "201", "300")


def triad_census(snapshot: Snapshot, members: Bools) -> dict[Hashable, float]:
    """Count the triples of the marked nodes by type; each lies within one group."""
    nodes = snapshot.nodes
    first, second = split(snapshot.edges)
    arcs = sparse.csr_array((np.ones(len(first)), (first, second)), (len(nodes),) * 2)
    mutual = arcs.multiply(arcs.T) if nodes.directed else arcs + arcs.T
    one_way = arcs - mutual if nodes.directed else sparse.csr_array(arcs.shape)
    counts = _triangles(mutual, one_way)
    counts |= _open_triads(mutual, one_way, counts)

    groups = np.zeros(len(nodes), np.intp) if nodes.groups is None else nodes.groups
    sizes = np.bincount(groups, members)
    # A tie lies in a triad with each other node of its group. The triads with more
    # ties are counted already, and their names say how many of each kind they hold.
    thirds = sizes[groups] - 2
    lone_mutual = float(mutual.sum(axis=1) @ thirds) / 2
    lone_one_way = float(one_way.sum(axis=1) @ thirds)
    for name, count in counts.items():
        lone_mutual -= int(name[0]) * count
        lone_one_way -= int(name[1]) * count
    counts |= {"102": lone_mutual, "012": lone_one_way}
    triples = float((sizes * (sizes - 1) * (sizes - 2)).sum()) / 6
    counts["003"] = triples - sum(counts.values())
    return {
        name: counts[name] for name in (_DIRECTED if nodes.directed else _UNDIRECTED)
    }


def _triangles(mutual: sparse.csr_array, one_way: sparse.csr_array) -> dict[str, float]:
    """Count the triads with three linked pairs, as paths that a third tie closes."""

    def closed(paths: sparse.csr_array, ties: sparse.csr_array) -> float:
        return float(paths.multiply(ties).sum())

    both_mutual, chain = mutual @ mutual, one_way @ one_way
    return {
        "300": closed(both_mutual, mutual) / 6,
        "210": closed(both_mutual, one_way),
        "120D": closed(one_way.T @ one_way, mutual) / 2,
        "120U": closed(one_way @ one_way.T, mutual) / 2,
        "120C": closed(chain, mutual),
        "030T": closed(chain, one_way),
        "030C": closed(chain, one_way.T) / 3,
    }


def _open_triads(
    mutual: sparse.csr_array, one_way: sparse.csr_array, closed: dict[str, float]
) -> dict[str, float]:
    """Count two ties that meet at a node, less those that are a triangle's corner."""
    both = mutual.sum(axis=1)
    out = one_way.sum(axis=1)
    into = one_way.sum(axis=0)

    def pairs(ties: Floats) -> float:
        return float(ties @ (ties - 1)) / 2

    return {
        "201": pairs(both) - 3 * closed["300"] - closed["210"],
        "021D": pairs(out) - closed["120D"] - closed["030T"],
        "021U": pairs(into) - closed["120U"] - closed["030T"],
        "021C": float(into @ out)
        - closed["120C"]
        - closed["030T"]
        - 3 * closed["030C"],
        "111D": float(both @ into)
        - closed["210"]
        - 2 * closed["120D"]
        - closed["120C"],
        "111U": float(both @ out) - closed["210"] - 2 * closed["120U"] - closed["120C"],
    }
