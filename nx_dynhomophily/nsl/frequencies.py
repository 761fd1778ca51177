"""Counts and other values of all pairs as p × p arrays, for the paper's estimator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.matrices import read_matrix
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.risk.transitions import Transition


class DenseCounts(NamedTuple):
    """A part's events and exposure; undirected pairs are above the diagonal only."""

    events: Ints
    exposure: Ints

    def frequencies(self, nodes: Nodes, unobserved: float) -> Floats:
        """Divide events by exposure; pairs that were never at risk get `unobserved`."""
        result = np.full(self.events.shape, float(unobserved))
        np.divide(self.events, self.exposure, out=result, where=self.exposure > 0)
        positions = np.arange(len(nodes))
        result *= nodes.counted(positions[:, None], positions)
        return result if nodes.directed else result + result.T


def count_all(steps: Sequence[Transition]) -> dict[str, DenseCounts]:
    """Count both parts in one pass."""
    nodes = steps[0].start.nodes
    size = len(nodes)
    linked, formed, kept, hidden, last_linked = np.zeros((5, size * size), np.int32)
    one = np.int32(1)  # of the same type, for the fast path of `np.add.at`

    def cells(pair_ids: Ints) -> Ints:
        first, second = split(pair_ids)
        return first * size + second

    for number, step in enumerate(steps, 1):
        before, after = cells(step.before), cells(step.after)
        last_linked[before] = number
        old = last_linked[after] == number
        np.add.at(linked, before, one)
        np.add.at(kept, after[old], one)
        np.add.at(formed, after[~old], one)
        np.add.at(hidden, cells(step.hidden), one)
    positions = np.arange(size)
    shape = (size, size)
    # Nodes of one group are there for the same steps, and only they are paired.
    attended = sum(1 if step.active is None else step.active[:, None] for step in steps)
    unlinked = np.asarray(attended, np.int32) - (linked + hidden).reshape(shape)
    unlinked *= nodes.counted(positions[:, None], positions)
    return {
        "formation": DenseCounts(formed.reshape(shape).copy(), unlinked),
        "dissolution": DenseCounts(
            (linked - kept).reshape(shape), linked.reshape(shape).copy()
        ),
    }


def symmetric_matrix(matrix: Any, nodes: Nodes, subject: str) -> Floats:
    """Put a user's matrix in the order of the nodes, with zeros on its diagonal."""
    entries = read_matrix(matrix, subject)
    if entries.size != len(nodes):
        raise InputError(
            f"{subject} has {entries.size:,} rows for {len(nodes):,} nodes. Give it a "
            "row and a column for each node."
        )
    if not np.isfinite(entries.values).all():
        raise InputError(f"{subject} has missing or infinite values. Fill them in.")
    if not entries.symmetric:
        raise InputError(
            f"{subject} is asymmetric, and the network is undirected. Make it "
            "symmetric, as (A + A.T) / 2 is."
        )
    place = nodes.find(entries.labels) if entries.labels else np.arange(len(nodes))
    result = np.zeros((len(nodes), len(nodes)))
    result[place[entries.first], place[entries.second]] = entries.values
    return (result + result.T) / 2
