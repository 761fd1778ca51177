"""Stand in for the many chances on which no tie formed with a weighted sample.

This is case-control sampling: every event is kept. A large network needs a sample of
its pairs, and a long series with changing rates or covariates a sample of its steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, among, run_starts, union
from nx_dynhomophily.network.nodes import BLOCK, Nodes, split
from nx_dynhomophily.risk.rows import RiskTable, rows_of_step
from nx_dynhomophily.risk.transitions import Transition, count
from nx_dynhomophily.terms.features import special_pairs
from nx_dynhomophily.terms.term import Column, features_over

PER_NODE = 100
"""Sampled pairs for each node: enough for log θ to agree closely with the exact fit."""

_AMPLE = 1_000_000  # pairs, which a smaller network can afford to sample


def sample_pairs(
    nodes: Nodes, linked: Ints, certain: Ints, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Add random pairs to the certain ones; weights are inverse inclusion chances.

    Pairs are drawn in proportion to the product of their nodes' degrees in `linked`,
    since those are the ones with most to say. Each pair is drawn a Poisson number of
    times, which makes the pairs independent and their chances exact.
    """
    size = max(PER_NODE * len(nodes), len(linked), min(_AMPLE, nodes.n_pairs // 5))
    groups = np.zeros(len(nodes), np.intp) if nodes.groups is None else nodes.groups

    # Whole tickets make a draw one lookup. All nodes get some, to keep weights low.
    degree = _degrees(nodes, linked)
    tickets = np.rint(2 + 8 * degree / max(degree.mean(), 1e-9)).astype(np.int64)
    first_urn = _Urn(tickets[: len(nodes)], groups)
    second_urn = _Urn(tickets[-len(nodes) :], groups)
    by_group = first_urn.totals * second_urn.totals.astype(float)

    # A draw is any two nodes of one group, in order. Some cannot be linked, so draw
    # as many more as will be lost.
    n_orders = 1 if nodes.directed else 2
    n_ordered = float((np.bincount(groups) ** 2).sum())
    n_draws = size * n_ordered / (n_orders * nodes.n_pairs)

    drawn = [certain]
    n_rounds = int(n_draws // BLOCK) + 1
    for _ in range(n_rounds):
        counts = rng.poisson(n_draws / n_rounds * by_group / by_group.sum())
        first = first_urn.draw(counts, rng)
        second = second_urn.draw(counts, rng)
        drawn.append(nodes.pair_ids(first, second)[nodes.can_link(first, second)])
    pair_ids = union(drawn)
    del drawn

    # A pair that is drawn λ times on average is in the sample with chance 1 - exp(-λ).
    rate = n_orders * n_draws / by_group.sum()
    weight = np.empty(len(pair_ids), np.float32)
    for start in range(0, len(pair_ids), BLOCK):
        first, second = split(pair_ids[start : start + BLOCK])
        mean_draws = rate * first_urn.tickets[first] * second_urn.tickets[second]
        weight[start : start + BLOCK] = -1 / np.expm1(-mean_draws)
    weight[np.searchsorted(pair_ids, certain)] = 1
    return pair_ids, weight


class _Urn:
    """Each node's tickets, laid out group by group."""

    def __init__(self, tickets: Ints, groups: Ints) -> None:
        self.tickets = tickets
        self.totals = np.bincount(groups, tickets).astype(np.int64)
        members = np.argsort(groups, kind="stable").astype(np.int32)
        self.owners = np.repeat(members, tickets[members])

    def draw(self, counts: Ints, rng: np.random.Generator) -> Ints:
        """Draw so many nodes from each group."""
        if len(self.totals) == 1:
            return np.asarray(rng.choice(self.owners, counts[0]))

        stops = np.repeat(np.cumsum(self.totals), counts)
        starts = stops - np.repeat(self.totals, counts)
        return self.owners[rng.integers(starts, stops)]


def _degrees(nodes: Nodes, pair_ids: Ints) -> Ints:
    """Count the pairs at each node role."""
    ends = np.concatenate(nodes.node_roles(pair_ids))
    return np.bincount(ends, minlength=nodes.n_node_roles)


def table_of_sampled_steps(
    steps: Sequence[Transition],
    columns: Sequence[Column],
    changing: Sequence[bool],
    pair_ids: Ints,
    pair_weight: Floats,
    size: float,
    rng: np.random.Generator,
) -> RiskTable:
    """Keep every formation, and about `size` of the steps in which a pair stayed apart.

    Each pair gets evenly spaced steps from a random start. Its total exposure is then
    nearly exact, and so is all that depends on the pair alone.
    """
    n_picks = _steps_for_each_pair(steps, pair_ids, pair_weight, size, rng)
    row_weight = pair_weight * len(steps) / n_picks
    picked = _systematic_sample(n_picks, len(steps), rng)

    pieces = []
    by_step = features_over(columns, [step.start for step in steps])
    for number, (step, features) in enumerate(zip(steps, by_step, strict=True)):
        # Pairs on which a changing covariate stands out are too rare for an even
        # sample. They are drawn separately, up to half as many as the others.
        special = special_pairs(compress(features, changing))
        special = special[step.start.nodes.can_link(*split(special))]
        ordinary = picked[number][~among(pair_ids[picked[number]], special)]
        chance = min(1.0, size / 2 / len(steps) / max(len(special), 1))
        special = special[rng.random(len(special)) < chance]

        drawn = np.append(pair_ids[ordinary], special)
        weight = np.append(row_weight[ordinary], np.full(len(special), 1 / chance))
        stayed_apart = step.could_form(drawn) & ~among(drawn, step.after)

        # The events come first, and stand for themselves.
        formed = step.formed
        chosen = np.append(formed, drawn[stayed_apart])
        weight = np.append(np.ones(len(formed)), weight[stayed_apart])
        order = np.argsort(chosen, kind="stable")
        events = order < len(formed)
        rows = rows_of_step(number, chosen[order], events, weight[order], features)
        pieces.append(rows)

    # A row's share of its pair goes by the pair's true exposure.
    table = RiskTable.joined(pieces)
    distinct = table.pair_ids[run_starts(table.pair_ids)]
    exposure = count(steps, "formation", distinct, np.ones(len(steps)))[1]
    share = table.weight / exposure.astype(np.float32)[table.pair_numbers()]
    return replace(table, share=share, steps_sampled=True)


def _steps_for_each_pair(
    steps: Sequence[Transition],
    pair_ids: Ints,
    pair_weight: Floats,
    size: float,
    rng: np.random.Generator,
) -> Ints:
    """Allot each pair one step, and the rest by how likely the pairs are to link."""
    nodes = steps[0].start.nodes
    formed = np.concatenate([step.formed for step in steps])
    degree = _degrees(nodes, formed)
    first, second = nodes.node_roles(pair_ids)

    # Half goes by the nodes' activity, and half by the pair's own.
    by_nodes = pair_weight * (degree[first] + 1.0) * (degree[second] + 1.0)
    by_pair = np.bincount(np.searchsorted(pair_ids, formed), minlength=len(pair_ids))
    shares = (by_nodes / by_nodes.sum() + by_pair / max(len(formed), 1)) / 2

    # Rounding at random keeps the expected total.
    extra = max(size - len(pair_ids), 0) * shares + rng.random(len(pair_ids))
    return np.asarray(np.minimum(1 + extra, len(steps)), np.int32)


def _systematic_sample(
    n_picks: Ints, n_steps: int, rng: np.random.Generator
) -> list[Ints]:
    """Pick evenly spaced steps for each pair; return the pairs' positions by step."""
    pair = np.repeat(np.arange(len(n_picks), dtype=np.int32), n_picks)
    turn = np.arange(len(pair)) - (np.cumsum(n_picks) - n_picks)[pair]
    start = rng.integers(n_steps, size=len(n_picks))
    step = (turn * n_steps + start[pair]) // n_picks[pair]

    step = step.astype(np.min_scalar_type(n_steps))  # small integers sort quickest
    cuts = np.cumsum(np.bincount(step, minlength=n_steps))[:-1]
    return np.split(pair[np.argsort(step, kind="stable")], cuts)
