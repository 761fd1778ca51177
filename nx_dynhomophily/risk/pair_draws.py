"""Draw a weighted sample of a step's pairs, which favors those of busy nodes."""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints, union
from nx_dynhomophily.network.nodes import Nodes, split, within


def draw_pairs(
    nodes: Nodes,
    active: Bools | None,
    activity: Floats,
    size: float,
    rng: np.random.Generator,
) -> tuple[Ints, Floats]:
    """Return up to about `size` pairs of active nodes, and the chance that each had.

    `activity` has a row for senders and, if directed, one for receivers. Each pair is
    drawn a Poisson number of times, which makes the pairs independent and their chances
    exact.
    """
    if nodes.count_pairs(active) <= size:
        pair_ids = nodes.all_pairs(active)
        return pair_ids, np.ones(len(pair_ids))

    # The root evens out the weights; the constant keeps idle nodes in the sample.
    tickets = np.sqrt(activity / max(activity.mean(), 1e-300) + 0.1)
    if active is not None:
        tickets = tickets * active
    kinds, partners = _kinds(nodes)
    into = tickets[-1]
    offered = np.bincount(kinds, into, minlength=partners.max() + 1)

    # The pair i → j comes up `scale` × tickets[0, i] × into[j] times on average.
    out = tickets[0] * offered[partners]
    scale = size / out.sum()
    first: Ints = np.repeat(np.arange(len(nodes)), rng.poisson(scale * out))

    # Lay the tickets out kind by kind, and draw each second end from its kind's
    # stretch.
    order = np.argsort(kinds, kind="stable")
    wanted = partners[first]
    marks = np.cumsum(offered)[wanted] - rng.random(len(first)) * offered[wanted]
    second = order[
        np.searchsorted(np.cumsum(into[order]), marks).clip(max=len(order) - 1)
    ]

    keep = nodes.can_link(first, second) & (into[second] > 0)
    pair_ids = union([nodes.pair_ids(first[keep], second[keep])])

    # A pair is in the sample unless its Poisson count was 0.
    first, second = split(pair_ids)
    draws = scale * tickets[0][first] * into[second] * (2 - nodes.directed)
    return pair_ids, -np.expm1(-draws)


def pairs_with_weights(
    nodes: Nodes,
    active: Bools | None,
    certain: Ints,
    activity: Floats,
    size: float,
    rng: np.random.Generator,
) -> tuple[Ints, Floats]:
    """Return pairs whose weighted sums estimate those over all pairs of active nodes.

    The `certain` pairs count once, and a sample stands for the rest.
    """
    drawn, inclusion = draw_pairs(nodes, active, activity, size, rng)
    if nodes.count_pairs(active) <= size:  # all were listed
        return drawn, inclusion

    certain = within(certain, active)
    pair_ids = union([drawn, certain])
    weight = np.ones(len(pair_ids))
    weight[np.searchsorted(pair_ids, drawn)] = 1 / inclusion
    weight[np.searchsorted(pair_ids, certain)] = 1
    return pair_ids, weight


def _kinds(nodes: Nodes) -> tuple[Ints, Ints]:
    """Number the nodes by group and side; also give the kind that each can link to."""
    groups = nodes.group_numbers
    if nodes.sides is None:
        return groups, groups
    return 2 * groups + nodes.sides, 2 * groups + ~nodes.sides
