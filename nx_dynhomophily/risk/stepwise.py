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
    steps: Sequence[Transition], part: str, columns: Sequence[Column], keys: Ints
) -> RiskTable:
    """Give a row to each of the pairs at each step in which it is at risk."""
    pieces = []
    by_step = features_over(columns, [step.start for step in steps])
    for number, (step, features) in enumerate(zip(steps, by_step, strict=True)):
        if part == "dissolution":
            at_risk = step.before
            events = ~among(at_risk, step.after)
        else:
            at_risk = keys[step.could_form(keys)]
            events = np.zeros(len(at_risk), bool)
            events[np.searchsorted(at_risk, step.formed)] = True
        pieces.append(_rows(number, at_risk, events, np.ones(len(at_risk)), features))
    table = RiskTable.joined(pieces)
    pair = np.cumsum(run_starts(table.keys)) - 1
    return replace(table, share=(1 / np.bincount(pair)).astype(np.float32)[pair])


def sampled_steps(
    steps: Sequence[Transition],
    columns: Sequence[Column],
    moving: Sequence[bool],
    keys: Ints,
    pair_weight: Floats,
    size: float,
    rng: np.random.Generator,
) -> RiskTable:
    """Keep every formation, and about `size` of the steps in which a pair stayed apart.

    Each pair gets evenly spaced steps from a random start. Its total exposure is then
    nearly exact, and so is all that depends on the pair alone. Pairs on which a moving
    covariate stands out at some step are too rare for that, and are drawn separately.
    """
    picks = _picks(steps, keys, pair_weight, size, rng)
    weight = pair_weight * len(steps) / picks
    drawn = _spread(picks, len(steps), rng)
    by_step = features_over(columns, [step.start for step in steps])
    pieces = []
    for number, (step, features, rows) in enumerate(
        zip(steps, by_step, drawn, strict=True)
    ):
        special = special_pairs(compress(features, moving))
        special = special[step.start.nodes.can_link(*split(special))]
        rows = rows[~among(keys[rows], special)]
        chance = min(1.0, size / 2 / len(steps) / max(len(special), 1))
        special = special[rng.random(len(special)) < chance]
        apart = np.append(keys[rows], special)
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
    starts = run_starts(table.keys)
    totals = count(steps, "formation", table.keys[starts], np.ones(len(steps)))[1]
    share = table.weight / totals.astype(np.float32)[np.cumsum(starts) - 1]
    return replace(table, share=share, steps_sampled=True)


def _picks(
    steps: Sequence[Transition],
    keys: Ints,
    pair_weight: Floats,
    size: float,
    rng: np.random.Generator,
) -> Ints:
    """Give each pair a step, and share the rest by how likely the pairs are to link."""
    nodes = steps[0].start.nodes
    formed = np.concatenate([step.formed for step in steps])
    degree = np.bincount(np.concatenate(nodes.slots(formed)), minlength=nodes.n_slots)
    first, second = nodes.slots(keys)
    # Half goes by the nodes' activity, and half by the pair's own.
    by_nodes = pair_weight * (degree[first] + 1.0) * (degree[second] + 1.0)
    by_pair = np.bincount(np.searchsorted(keys, formed), minlength=len(keys))
    shares = (by_nodes / by_nodes.sum() + by_pair / max(len(formed), 1)) / 2
    extra = max(size - len(keys), 0) * shares + rng.random(len(keys))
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
    number: int, keys: Ints, events: Bools, weight: Floats, features: list[Feature]
) -> RiskTable:
    ones = np.ones(len(keys), np.float32)
    return RiskTable(
        keys=keys,
        events=events.astype(np.float32),
        exposure=ones,
        weight=weight.astype(np.float32),
        z=evaluate(features, keys),
        share=ones,
        step=np.full(len(keys), number, np.int32),
        length=np.ones(len(keys), np.int32),
    )
