"""Weighted counts of the short paths between two nodes. Importing this loads numba.

In a large network most pairs lie within a few steps of each other, so paths are counted
only for the pairs that are asked for.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.estimation.likelihood.kernel import compiled
from nx_dynhomophily.network.nodes import split


def matrix_of(pair_ids: Ints, values: Floats, size: int) -> sparse.csr_array:
    """Lay out values on sorted pairs, in their own direction only."""
    first, second = split(pair_ids)
    starts = np.append(0, np.cumsum(np.bincount(first, minlength=size)))
    parts = (
        values.astype(np.float32),
        second.astype(np.int32),
        starts.astype(np.int32),
    )
    return sparse.csr_array(parts, (size, size))


class Paths:
    """The resource allocation index of a weighted graph.

    A path counts as the product of its ties' weights, divided by 1 + the degree of each
    node on the way. `received` is the transpose of `sent`.
    """

    def __init__(self, sent: sparse.csr_array, received: sparse.csr_array) -> None:
        self.sent = sent
        self._passed_on = 1 / (1 + sent.sum(axis=1, dtype=float))
        self._arrays = [
            array
            for m in (sent, received)
            for array in (m.indptr.astype(np.int64), m.indices.astype(np.int32), m.data)
        ]

    def at(self, pair_ids: Ints, three: bool = False) -> Floats:
        """Return the index over two steps and, in a second row if asked, over three."""
        result = np.zeros((2, len(pair_ids)), np.float32)
        first, second = split(pair_ids.astype(np.int64, copy=False))
        work = np.zeros((2, len(self._passed_on)))
        _count(*self._arrays, self._passed_on, first, second, three, work, result)
        return result


@compiled
def _count(
    starts: Any, targets: Any, weights: Any,
    in_starts: Any, sources: Any, in_weights: Any,
    passed_on: Any, first: Any, second: Any, three: bool, work: Any, result: Any,
) -> None:  # fmt: skip
    """Spread a unit from each first node, then collect what reaches the second.

    The spread is kept while the first node stays the same, so sort the pairs.
    """
    one_step, two_steps = work[0], work[1]
    for row in range(len(first)):
        i, j = first[row], second[row]
        if row == 0 or i != first[row - 1]:
            for a in range(starts[i], starts[i + 1]):
                k = targets[a]
                one_step[k] = weights[a] * passed_on[k]
                if three:
                    for b in range(starts[k], starts[k + 1]):
                        two_steps[targets[b]] += one_step[k] * weights[b]
        over_two = over_three = 0.0
        for a in range(in_starts[j], in_starts[j + 1]):
            k = sources[a]
            over_two += one_step[k] * in_weights[a]
            if three:
                over_three += two_steps[k] * passed_on[k] * in_weights[a]
        result[0, row], result[1, row] = over_two, over_three
        if row == len(first) - 1 or i != first[row + 1]:
            for a in range(starts[i], starts[i + 1]):
                k = targets[a]
                one_step[k] = 0.0
                if three:
                    for b in range(starts[k], starts[k + 1]):
                        two_steps[targets[b]] = 0.0
