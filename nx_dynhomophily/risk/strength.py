"""The table of the strength part, in which the rows are the ties that were there."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from nx_dynhomophily.arrays import Floats, union
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.weights import edge_weights
from nx_dynhomophily.risk.rows import RiskTable, rows_of_step, with_equal_shares
from nx_dynhomophily.risk.transitions import Transition
from nx_dynhomophily.terms.features import evaluate
from nx_dynhomophily.terms.term import Column, features_of, features_over


def weights_after(step: Transition, end: Snapshot, name: Hashable) -> Floats:
    """Return the weights of `step.after`, from the step's later snapshot."""
    weights = edge_weights(end, name)
    if len(step.after) == len(end.edges):
        return weights
    return weights[np.searchsorted(end.edges, step.after)]


def strength_table(
    steps: Sequence[Transition],
    weights: Sequence[Floats],
    columns: Sequence[Column],
    by_step: bool,
) -> RiskTable:
    """Build the table of the ties that each step ends with, whose `weights` are given.

    A row's `events` are the sum of its ties' weights, and its `exposure` their number.
    With `by_step`, or covariates that change, each tie of each step has its own row.
    """
    first = steps[0].start
    is_steady = all(
        column.term.source(step.start) is column.term.source(first)
        for column in columns
        for step in steps
    )
    if is_steady and not by_step:
        return _by_pair(steps, weights, columns)

    by_snapshot = features_over(columns, [step.start for step in steps])
    pieces = [
        rows_of_step(number, step.after, weights[number], np.ones(len(step.after)), z)
        for number, (step, z) in enumerate(zip(steps, by_snapshot, strict=True))
    ]
    return with_equal_shares(RiskTable.joined(pieces))


def _by_pair(
    steps: Sequence[Transition], weights: Sequence[Floats], columns: Sequence[Column]
) -> RiskTable:
    """Add up each pair's ties, which is all that the estimates need of them."""
    pair_ids = union(step.after for step in steps)
    sums, counts = np.zeros((2, len(pair_ids)))
    squares_within = 0.0
    for step, values in zip(steps, weights, strict=True):
        rows = np.searchsorted(pair_ids, step.after)
        earlier, total = counts[rows], sums[rows]
        counts[rows] = earlier + 1
        sums[rows] = total + values

        # The dispersion also needs what the sums hide: how a pair's weights differ.
        # This is Welford's update.
        gaps = values - total / earlier.clip(1)
        squares_within += float(gaps**2 @ (earlier / (earlier + 1)))

    ones = np.ones(len(pair_ids), np.float32)
    return RiskTable(
        pair_ids=pair_ids,
        events=sums.astype(np.float32),
        exposure=counts.astype(np.float32),
        weight=ones,
        z=evaluate(features_of(columns, steps[0].start), pair_ids),
        share=ones,
        squares_within=squares_within,
    )
