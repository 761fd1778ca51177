"""Tables in which a row covers all the steps for which a pair's covariates stay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.risk.rows import RiskTable
from nx_dynhomophily.risk.transitions import Transition, count
from nx_dynhomophily.terms.features import evaluate
from nx_dynhomophily.terms.term import Column, features_of, features_over

_FIRST_LOOK = 4  # steps, before the size of the whole table is judged from them


def steady_table(
    steps: Sequence[Transition],
    step_weights: Floats,
    part: str,
    columns: Sequence[Column],
    pair_ids: Ints,
    weight: Floats,
) -> RiskTable:
    """Return each pair at risk one row, for covariates that never change."""
    events, exposure = count(steps, part, pair_ids, step_weights)
    events, exposure = events.astype(np.float32), exposure.astype(np.float32)
    if not exposure.all():
        rows = np.flatnonzero(exposure)
        pair_ids, weight = pair_ids[rows], weight[rows]
        events, exposure = events[rows], exposure[rows]
    z = evaluate(features_of(columns, steps[0].start), pair_ids)
    return RiskTable(pair_ids, events, exposure, weight, z, share=weight)


def spell_table(
    steps: Sequence[Transition],
    step_weights: Floats,
    part: str,
    columns: Sequence[Column],
    pair_ids: Ints,
    limit: float,
) -> RiskTable | None:
    """Return each pair a row for each spell, or None if that adds over `limit` rows."""
    events, exposure, total = np.zeros((3, len(pair_ids)), np.float32)
    began, z = (
        np.zeros(len(pair_ids), np.int32),
        np.empty((len(columns), len(pair_ids))),
    )
    pieces: list[RiskTable] = []

    def close(rows: Ints, now: int) -> None:
        ones = np.ones(len(rows), np.float32)
        pieces.append(
            RiskTable(
                pair_ids[rows], events[rows], exposure[rows], ones, z[:, rows],
                share=ones, step=began[rows], length=now - began[rows],
            )
        )  # fmt: skip

    current: list[object] = [None] * len(columns)
    by_step = features_over(columns, [step.start for step in steps])
    for features, group in groupby(enumerate(by_step), key=lambda item: item[1]):
        run = [number for number, _ in group]
        fresh = [k for k, feature in enumerate(features) if feature is not current[k]]
        values = evaluate([features[k] for k in fresh], pair_ids)
        if run[0]:
            changed = np.flatnonzero((values != z[fresh]).any(axis=0))
            close(changed[exposure[changed] > 0], run[0])
            events[changed], exposure[changed], began[changed] = 0, 0, run[0]
            done = sum(map(len, pieces))
            # A rare large change, late or early, is not a rate to go by.
            pace = len(steps) / run[0] if len(pieces) >= _FIRST_LOOK else 1
            if done * pace > limit:
                return None
        z[fresh], current = values, list(features)
        more = count([steps[k] for k in run], part, pair_ids, step_weights[run])
        events += more[0]
        exposure += more[1]
        total += more[1]
    close(np.flatnonzero(exposure), len(steps))
    table = RiskTable.joined(pieces)
    return replace(
        table, share=table.exposure / total[np.searchsorted(pair_ids, table.pair_ids)]
    )
