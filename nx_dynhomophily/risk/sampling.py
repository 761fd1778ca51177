"""Stand in for the pairs that were never linked with a weighted sample of them."""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, union
from nx_dynhomophily.network.nodes import BLOCK, Nodes, split

PER_NODE = 100
"""Sampled pairs for each node: enough for log θ to agree closely with the exact fit."""


def sample_pairs(
    nodes: Nodes, linked: Ints, certain: Ints, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Add random pairs to the certain ones; weights are inverse inclusion chances.

    Pairs are drawn in proportion to the product of their nodes' degrees in `linked`,
    since those are the ones with most to say. Each pair is drawn a Poisson number of
    times, which makes the pairs independent and their chances exact.
    """
    size = max(PER_NODE * len(nodes), len(linked), min(10**6, nodes.n_pairs // 5))
    degree = np.bincount(
        np.concatenate(nodes.node_roles(linked)), minlength=nodes.n_node_roles
    )
    # Whole tickets make a draw one lookup. All nodes get some, to keep weights low.
    tickets = np.rint(2 + 8 * degree / max(degree.mean(), 1e-9)).astype(np.int64)
    out, into = tickets[: len(nodes)], tickets[-len(nodes) :]
    groups = np.zeros(len(nodes), np.intp) if nodes.groups is None else nodes.groups
    # Tickets lie group by group, so that both ends are drawn from one stretch.
    members = np.argsort(groups, kind="stable").astype(np.int32)
    urns = [np.repeat(members, tickets[members]) for tickets in (out, into)]
    totals = [np.bincount(groups, tickets).astype(np.int64) for tickets in (out, into)]
    products = totals[0] * totals[1].astype(float)
    orders = 1 if nodes.directed else 2
    draws = size * float((np.bincount(groups) ** 2).sum()) / (orders * nodes.n_pairs)
    drawn = [certain]
    for _ in range(rounds := int(draws // BLOCK) + 1):
        counts = rng.poisson(draws / rounds * products / products.sum())
        first, second = (
            _draw(urn, total, counts, rng)
            for urn, total in zip(urns, totals, strict=True)
        )
        drawn.append(nodes.pair_ids(first, second)[nodes.can_link(first, second)])
    pair_ids = union(drawn)
    del drawn
    rate, weight = orders * draws / products.sum(), np.empty(len(pair_ids), np.float32)
    for start in range(0, len(pair_ids), BLOCK):
        first, second = split(pair_ids[start : start + BLOCK])
        weight[start : start + BLOCK] = -1 / np.expm1(-rate * out[first] * into[second])
    weight[np.searchsorted(pair_ids, certain)] = 1
    return pair_ids, weight


def _draw(urn: Ints, sizes: Ints, counts: Ints, rng: np.random.Generator) -> Ints:
    """Draw so many tickets from each group's stretch of an urn."""
    if len(sizes) == 1:
        return np.asarray(rng.choice(urn, counts[0]))
    stops = np.repeat(np.cumsum(sizes), counts)
    return urn[rng.integers(stops - np.repeat(sizes, counts), stops)]
