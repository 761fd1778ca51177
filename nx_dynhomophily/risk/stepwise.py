"""Tables in which a row is one pair at one step."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints, among, run_starts
from nx_dynhomophily.network.nodes import split
from nx_dynhomophily.risk.rows import RiskTable
from nx_dynhomophily.risk.transitions import Transition, count
from nx_dynhomophily.terms.features import Feature, evaluate, special_pairs
from nx_dynhomophily.terms.term import Column, features_over


def every_step(
    steps: Sequence[Transition], part: str, columns: Sequence[Column], pair_ids: Ints
) -> RiskTable:
    """Return a row to each of the pairs at each step in which it is at risk."""
    pieces = []
    by_step = features_over(columns, [step.start for step in steps])
    for number, (step, features) in enumerate(zip(steps, by_step, strict=True)):
        if part == "dissolution":
            at_risk = step.before
            events = ~among(at_risk, step.after)
        else:
            at_risk = pair_ids[step.could_form(pair_ids)]
            events = np.zeros(len(at_risk), bool)
            events[np.searchsorted(at_risk, step.formed)] = True
        pieces.append(_rows(number, at_risk, events, np.ones(len(at_risk)), features))
    table = RiskTable.joined(pieces)
    pair = np.cumsum(run_starts(table.pair_ids)) - 1
    return replace(table, share=(1 / np.bincount(pair)).astype(np.float32)[pair])


def sampled_steps(
    steps: Sequence[Transition],
    columns: Sequence[Column],
    moving: Sequence[bool],
    pair_ids: Ints,
    pair_weight: Floats,
    size: float,
    rng: np.random.Generator,
) -> RiskTable:
    """Keep every formation, and about `size` of the steps in which a pair stayed apart.

    Each pair gets evenly spaced steps from a random start. Its total exposure is then
    nearly exact, and so is all that depends on the pair alone. Pairs on which a moving
    covariate stands out at some step are too rare for that, and are drawn separately.
    """
    picks = _picks(steps, pair_ids, pair_weight, size, rng)
    weight = pair_weight * len(steps) / picks
    drawn = _spread(picks, len(steps), rng)
    by_step = features_over(columns, [step.start for step in steps])
    pieces = []
    for number, (step, features, rows) in enumerate(
        zip(steps, by_step, drawn, strict=True)
    ):
        special = special_pairs(compress(features, moving))
        special = special[step.start.nodes.can_link(*split(special))]
        rows = rows[~among(pair_ids[rows], special)]
        chance = min(1.0, size / 2 / len(steps) / max(len(special), 1))
        special = special[rng.random(len(special)) < chance]
        apart = np.append(pair_ids[rows], special)
        weights = np.append(weight[rows], np.full(len(special), 1 / chance))
        stayed = step.could_form(apart) & ~among(apart, step.after)
        formed = step.formed
        chosen = np.append(formed, apart[stayed])
        weights = np.append(np.ones(len(formed)), weights[stayed])
        order = np.argsort(chosen, kind="stable")
        pieces.append(
            _rows(number, chosen[order], order < len(formed), weights[order], features)
        )
    table = RiskTable.joined(pieces)
    starts = run_starts(table.pair_ids)
    totals = count(steps, "formation", table.pair_ids[starts], np.ones(len(steps)))[1]
    share = table.weight / totals.astype(np.float32)[np.cumsum(starts) - 1]
    return replace(table, share=share, steps_sampled=True)


def _picks(
    steps: Sequence[Transition],
    pair_ids: Ints,
    pair_weight: Floats,
    size: float,
    rng: np.random.Generator,
) -> Ints:
    """Find each pair a step, and share the rest by how likely the pairs are to link."""
    nodes = steps[0].start.nodes
    formed = np.concatenate([step.formed for step in steps])
    degree = np.bincount(
        np.concatenate(nodes.node_roles(formed)), minlength=nodes.n_node_roles
    )
    first, second = nodes.node_roles(pair_ids)
    # Half goes by the nodes' activity, and half by the pair's own.
    by_nodes = pair_weight * (degree[first] + 1.0) * (degree[second] + 1.0)
    by_pair = np.bincount(np.searchsorted(pair_ids, formed), minlength=len(pair_ids))
    shares = (by_nodes / by_nodes.sum() + by_pair / max(len(formed), 1)) / 2
    extra = max(size - len(pair_ids), 0) * shares + rng.random(len(pair_ids))
    return np.asarray(np.minimum(1 + extra, len(steps)), np.int32)


def _spread(picks: Ints, n_steps: int, rng: np.random.Generator) -> Iterator[Ints]:
    """Yield, for each step, the positions of the pairs that it was picked for."""
    pair = np.repeat(np.arange(len(picks), dtype=np.int32), picks)
    turn = np.arange(len(pair)) - (np.cumsum(picks) - picks)[pair]
    start = rng.integers(n_steps, size=len(picks))
    step = (turn * n_steps + start[pair]) // picks[pair]
    step = step.astype(np.min_scalar_type(n_steps))  # small integers sort quickest
    cuts = np.cumsum(np.bincount(step, minlength=n_steps))[:-1]
    return iter(np.split(pair[np.argsort(step, kind="stable")], cuts))


def _rows(
    number: int, pair_ids: Ints, events: Bools, weight: Floats, features: list[Feature]
) -> RiskTable:
    ones = np.ones(len(pair_ids), np.float32)
    return RiskTable(
        pair_ids=pair_ids,
        events=events.astype(np.float32),
        exposure=ones,
        weight=weight.astype(np.float32),
        z=evaluate(features, pair_ids),
        share=ones,
        step=np.full(len(pair_ids), number, np.int32),
        length=np.ones(len(pair_ids), np.int32),
    )
