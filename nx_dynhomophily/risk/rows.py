"""The risk table, and the three exact ways to fill it.

A row can cover all steps of a pair, if its covariates never change; a *spell* of steps
through which they stay the same; or a single step.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import groupby
from typing import Any

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints, among, run_starts
from nx_dynhomophily.risk.transitions import Transition, count
from nx_dynhomophily.terms.features import Feature, evaluate
from nx_dynhomophily.terms.term import Column, features_of, features_over

_FIRST_LOOK = 4  # changes, before the size of a table of spells is judged from them


@dataclass(frozen=True, eq=False)
class RiskTable:
    """A row for each pair at risk, and more where its covariates or rates change.

    Rows are sorted by pair, and then by step. A sampled row stands for `weight` rows
    like it; its `events` and `exposure` are its own.
    """

    pair_ids: Ints
    events: Floats
    exposure: Floats
    weight: Floats
    z: Floats  # columns × rows
    share: Floats  # how many whole pairs the row stands for
    step: Ints | None = None  # the first that the row covers; None where all cover all
    length: Ints | None = None  # how many steps it covers
    steps_sampled: bool = False  # whether a pair's rows were drawn one by one
    squares_within: float = 0.0  # of weights about the mean of the row that sums them

    def __len__(self) -> int:
        return len(self.pair_ids)

    def take(self, rows: Ints) -> RiskTable:
        """Keep some rows."""
        arrays = _arrays_of(self)
        return replace(self, **{name: x.take(rows, -1) for name, x in arrays.items()})

    def pair_numbers(self) -> Ints:
        """Number the distinct pairs from 0, and return the number of each row's."""
        return np.cumsum(run_starts(self.pair_ids)) - 1

    @staticmethod
    def joined(pieces: list[RiskTable]) -> RiskTable:
        """Make one sorted table. The list is emptied, to free its memory early."""
        if len(pieces) == 1:
            return pieces.pop()

        arrays = [_arrays_of(piece) for piece in pieces]
        steps_sampled = any(piece.steps_sampled for piece in pieces)
        pieces.clear()

        # A stable sort keeps each pair's steps in order.
        pair_ids = [piece["pair_ids"] for piece in arrays]
        order = np.argsort(np.concatenate(pair_ids), kind="stable")
        del pair_ids

        columns: dict[str, Any] = {}
        for name in list(arrays[0]):
            columns[name] = np.concatenate([x.pop(name) for x in arrays], axis=-1)
            columns[name] = columns[name].take(order, axis=-1)
        return RiskTable(**columns, steps_sampled=steps_sampled)


def _arrays_of(table: RiskTable) -> dict[str, Any]:
    values = {field.name: getattr(table, field.name) for field in fields(table)}
    return {name: x for name, x in values.items() if isinstance(x, np.ndarray)}


def table_by_pair(
    steps: Sequence[Transition],
    step_weights: Floats,
    part: str,
    columns: Sequence[Column],
    pair_ids: Ints,
    weight: Floats,
) -> RiskTable:
    """Make one row for each pair at risk, for covariates that never change."""
    events, exposure = count(steps, part, pair_ids, step_weights)
    events = events.astype(np.float32)
    exposure = exposure.astype(np.float32)

    if not exposure.all():
        at_risk = np.flatnonzero(exposure)
        pair_ids = pair_ids[at_risk]
        weight = weight[at_risk]
        events = events[at_risk]
        exposure = exposure[at_risk]

    z = evaluate(features_of(columns, steps[0].start), pair_ids)
    return RiskTable(pair_ids, events, exposure, weight, z, share=weight)


def table_by_spell(
    steps: Sequence[Transition],
    step_weights: Floats,
    part: str,
    columns: Sequence[Column],
    pair_ids: Ints,
    limit: float,
) -> RiskTable | None:
    """Make a row for each spell, or return None if that adds over `limit` rows."""
    # Each pair has one open spell: when it began, its covariates, and its counts.
    began = np.zeros(len(pair_ids), np.int32)
    z = np.empty((len(columns), len(pair_ids)))
    events, exposure, total_exposure = np.zeros((3, len(pair_ids)), np.float32)
    closed: list[RiskTable] = []

    def close(pairs: Ints, now: int) -> None:
        at_risk = pairs[exposure[pairs] > 0]
        ones = np.ones(len(at_risk), np.float32)
        spells = RiskTable(
            pair_ids=pair_ids[at_risk],
            events=events[at_risk],
            exposure=exposure[at_risk],
            weight=ones,
            z=z[:, at_risk],
            share=ones,
            step=began[at_risk],
            length=now - began[at_risk],
        )
        closed.append(spells)
        events[pairs] = exposure[pairs] = 0
        began[pairs] = now

    # Take together the steps that share all their features.
    current: list[object] = [None] * len(columns)
    by_step = features_over(columns, [step.start for step in steps])
    for features, group in groupby(enumerate(by_step), key=lambda item: item[1]):
        run = [number for number, _ in group]
        fresh = [k for k, feature in enumerate(features) if feature is not current[k]]
        values = evaluate([features[k] for k in fresh], pair_ids)

        if run[0] > 0:
            close(np.flatnonzero((values != z[fresh]).any(axis=0)), run[0])

            # Give up early if the table will grow too large. One large change, though,
            # is not a rate to go by.
            projected: float = sum(map(len, closed))
            if len(closed) >= _FIRST_LOOK:
                projected *= len(steps) / run[0]
            if projected > limit:
                return None

        z[fresh] = values
        current = list(features)
        run_steps = [steps[k] for k in run]
        more_events, more_exposure = count(run_steps, part, pair_ids, step_weights[run])
        events += more_events
        exposure += more_exposure
        total_exposure += more_exposure

    close(np.flatnonzero(exposure), len(steps))
    table = RiskTable.joined(closed)
    of_pair = total_exposure[np.searchsorted(pair_ids, table.pair_ids)]
    return replace(table, share=table.exposure / of_pair)


def table_by_step(
    steps: Sequence[Transition], part: str, columns: Sequence[Column], pair_ids: Ints
) -> RiskTable:
    """Make a row for each of the pairs at each step in which it is at risk."""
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
        weight = np.ones(len(at_risk))
        pieces.append(rows_of_step(number, at_risk, events, weight, features))
    return with_equal_shares(RiskTable.joined(pieces))


def with_equal_shares(table: RiskTable) -> RiskTable:
    """Let the rows of each pair share it equally."""
    pair = table.pair_numbers()
    return replace(table, share=(1 / np.bincount(pair)).astype(np.float32)[pair])


def rows_of_step(
    number: int,
    pair_ids: Ints,
    events: Bools | Floats,
    weight: Floats,
    features: list[Feature],
) -> RiskTable:
    """Make the rows of one step. Their shares are set once all steps are joined."""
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
