"""Stand in for the pairs that were never linked with a weighted sample of them."""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, union
from nx_dynhomophily.network.nodes import BLOCK, Nodes, split

PER_NODE = 100


def sample_pairs(
    nodes: Nodes, linked: Ints, certain: Ints, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Add random pairs to the certain ones; weights are inverse inclusion chances.

    Pairs are drawn in proportion to the product of their nodes' degrees in `linked`,
    since those are the ones with most to say. Each pair is drawn a Poisson number of
    times, which makes the pairs independent and their chances exact.
    """
    size = max(PER_NODE * len(nodes), len(linked), min(10**6, nodes.n_pairs // 5))
    degree = np.bincount(np.concatenate(nodes.slots(linked)), minlength=nodes.n_slots)
    # Whole tickets make a draw one lookup. All nodes get some, to keep weights low.
    tickets = np.rint(2 + 8 * degree / max(degree.mean(), 1e-9)).astype(np.int64)
    out, into = tickets[: len(nodes)], tickets[-len(nodes) :]
    senders, receivers = (
        np.repeat(np.arange(len(nodes), dtype=np.int32), t) for t in (out, into)
    )
    orders = 1 if nodes.directed else 2
    draws = size * len(nodes) ** 2 / (orders * nodes.n_pairs)
    drawn = [certain]
    for _ in range(rounds := int(draws // BLOCK) + 1):
        count = rng.poisson(draws / rounds)
        first, second = rng.choice(senders, count), rng.choice(receivers, count)
        drawn.append(nodes.keys(first, second)[nodes.can_link(first, second)])
    keys = union(drawn)
    first, second = split(keys)
    rate = orders * draws / len(senders) / len(receivers)
    weight = (-1 / np.expm1(-rate * out[first] * into[second])).astype(np.float32)
    weight[np.searchsorted(keys, certain)] = 1
    return keys, weight
