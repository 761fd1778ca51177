"""Keep data and draws within `max_degree`: a node's ties, or its outgoing arcs."""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Ints, union
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.snapshot import Snapshot


def check_max_degree(snapshots: list[Snapshot], max_degree: int | None) -> None:
    """Refuse data in which a node has more ties than any draw would give it."""
    if max_degree is None:
        return
    nodes = snapshots[0].nodes
    most = 0
    for number, snapshot in enumerate(snapshots):
        degree = np.bincount(_limited_ends(snapshot.edges, nodes).ravel(), minlength=1)
        if degree.max() > most:
            most = int(degree.max())
            where = f"In snapshot {number}, node {nodes.labels[degree.argmax()]!r}"

    if most > max_degree:
        ties = "outgoing arcs" if nodes.directed else "ties"
        raise InputError(
            f"{where} has {most} {ties}, more than max_degree={max_degree}. Fit with "
            f"max_degree={most} or without it, or remove the extra ties."
        )


def trimmed(given: Ints, others: Ints, nodes: Nodes, max_degree: int | None) -> Ints:
    """Join two sets of ties, without the first of the others that exceed the limit."""
    if max_degree is None:
        return union([given, others])
    ends = _limited_ends(np.append(others, given), nodes)
    degree = np.bincount(ends.ravel(), minlength=len(nodes))

    keep = np.ones(len(others), bool)
    for tie in np.flatnonzero((degree[ends[: len(others)]] > max_degree).any(axis=1)):
        if degree[ends[tie]].max() > max_degree:
            keep[tie] = False
            degree[ends[tie]] -= 1
    return union([given, others[keep]])


def _limited_ends(pair_ids: Ints, nodes: Nodes) -> Ints:
    """Return a row for each tie, of the nodes whose limit it counts toward."""
    first, second = split(pair_ids)
    return np.column_stack([first] if nodes.directed else [first, second])
