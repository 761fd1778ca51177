"""Build a part's risk table: exact where that fits a budget of rows, else sampled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import NO_PAIRS, Bools, Floats, Ints, union
from nx_dynhomophily.errors import check_memory
from nx_dynhomophily.risk.rows import RiskTable
from nx_dynhomophily.risk.sampling import sample_pairs
from nx_dynhomophily.risk.spells import spell_table, steady_table
from nx_dynhomophily.risk.stepwise import every_step, sampled_steps
from nx_dynhomophily.risk.transitions import Transition, touched_pairs
from nx_dynhomophily.terms.features import special_pairs
from nx_dynhomophily.terms.term import Column, features_of

EXACT_PAIRS = 3_000_000
"""Up to here all pairs take seconds and under a gigabyte."""

FIT_ROWS = 2_000_000
"""The rows that changes may add to a table that is swept hundreds of times."""

_ONE_PASS_ROWS = 10_000_000  # the same, for a table that is read once

# With this many rows for each event, sampling adds about a tenth to a variance.
_ROWS_AN_EVENT = 10
_IDLE = 20  # pairs for each one at risk
_FEW_ROWS = 1_000_000  # no table is sampled down to less


class _Pairs(NamedTuple):
    """The pairs that a table covers, and how many each stands for."""

    pair_ids: Ints
    weight: Floats

    def of(self, scope: Bools | None) -> _Pairs:
        """Keep those of some whole groups, without reading the others."""
        if scope is None:
            return self
        members = np.flatnonzero(scope)
        low, high = np.searchsorted(self.pair_ids, [members << 32, (members + 1) << 32])
        sizes = high - low
        rows = np.repeat(low - (np.cumsum(sizes) - sizes), sizes) + np.arange(
            sizes.sum()
        )
        return _Pairs(self.pair_ids[rows], self.weight[rows])


def risk_table(
    steps: Sequence[Transition],
    part: str,
    columns: Sequence[Column],
    pairs: str,
    rng: np.random.Generator,
    also: Ints = NO_PAIRS,
    step_weights: Floats | None = None,
    *,
    by_step: bool = False,
    budget: int = _ONE_PASS_ROWS,
) -> RiskTable:
    """Build the table of a part; a sample of pairs always includes those in `also`.

    With `by_step`, no row covers more than one step. `budget` limits the rows that
    changes add to those of the pairs, unless `pairs` is "all".
    """
    nodes = steps[0].start.nodes
    runs = _runs(steps)
    moving = [_moves(column, steps, runs) for column in columns]
    sampled = part == "formation" and (
        pairs == "sampled" or (pairs == "auto" and nodes.n_pairs > EXACT_PAIRS)
    )
    if sampled:
        fixed = [
            column for column, moves in zip(columns, moving, strict=True) if not moves
        ]
        covered = _sample(steps, fixed, also, rng)
    else:
        covered = _all_pairs(steps, part, len(columns), by_step and pairs == "all")
    # Dissolution has a row for each edge at most, so it never outgrows the data.
    unlimited = part == "dissolution" or pairs == "all"
    weights = np.ones(len(steps)) if step_weights is None else step_weights
    size = sum(
        len(covered.of(steps[run[0]].start.scope).pair_ids) * len(run) for run in runs
    )
    pieces = []
    for run in runs:
        own = [steps[k] for k in run]
        pair_ids, weight = covered.of(own[0].start.scope)
        portion = len(pair_ids) * len(run) / max(size, 1)
        table = None
        if not by_step and not any(moving):
            table = steady_table(own, weights[run], part, columns, pair_ids, weight)
        elif not by_step and not sampled and not _mostly_idle(own, part, len(pair_ids)):
            limit = np.inf if unlimited else budget * portion
            table = spell_table(own, weights[run], part, columns, pair_ids, limit)
        if table is None:
            rows = _affordable_rows(own, len(pair_ids), budget, portion)
            # A sample of most of the rows would save little.
            if unlimited or (not sampled and len(pair_ids) * len(own) <= 1.5 * rows):
                table = every_step(own, part, columns, pair_ids)
            else:
                table = sampled_steps(own, columns, moving, pair_ids, weight, rows, rng)
        if table.step is not None:
            table = replace(table, step=run.astype(np.int32)[table.step])
        pieces.append(table)
    return RiskTable.joined(pieces)


def _runs(steps: Sequence[Transition]) -> list[Ints]:
    """Split the steps by the groups that they speak of, so that each skips the rest."""
    runs: dict[int, list[int]] = {}
    for k, step in enumerate(steps):
        runs.setdefault(id(step.start.scope), []).append(k)
    return [np.array(run) for run in runs.values()]


def _mostly_idle(steps: Sequence[Transition], part: str, n_pairs: int) -> bool:
    """Tell whether following all pairs through the steps would be mostly wasted."""
    linked = sum(len(step.before) for step in steps)
    return part == "dissolution" and n_pairs * len(steps) > _IDLE * linked


def _moves(column: Column, steps: Sequence[Transition], runs: list[Ints]) -> bool:
    """Tell whether a column may differ between the steps of one run."""
    source = column.term.source
    return any(
        source(steps[k].start) is not source(steps[run[0]].start)
        for run in runs
        for k in run[1:]
    )


def _all_pairs(
    steps: Sequence[Transition], part: str, n_columns: int, for_each_step: bool
) -> _Pairs:
    nodes = steps[0].start.nodes
    if part == "dissolution":
        pair_ids = touched_pairs(steps, part)
    else:
        rows = nodes.n_pairs * (len(steps) if for_each_step else 1)
        subject = f"A table of all {nodes.n_pairs:,} pairs"
        check_memory(rows * (100 + 16 * n_columns), subject, "Use pairs='auto'.")
        pair_ids = nodes.all_pairs()
    return _Pairs(pair_ids, np.ones(len(pair_ids), np.float32))


def _sample(
    steps: Sequence[Transition],
    fixed: list[Column],
    also: Ints,
    rng: np.random.Generator,
) -> _Pairs:
    """Keep the pairs that were linked or stand out, and draw from the others."""
    start, linked = steps[0].start, touched_pairs(steps, "formation")
    certain = union([linked, special_pairs(features_of(fixed, start)), also])
    return _Pairs(*sample_pairs(start.nodes, linked, certain, rng))


def _affordable_rows(
    steps: Sequence[Transition], n_pairs: int, budget: int, portion: float
) -> float:
    """Return the size of a sample of steps, for a portion of the whole table."""
    events = sum(len(step.formed) for step in steps)
    wanted = max(_ROWS_AN_EVENT * events, _FEW_ROWS * portion)
    return float(np.clip(wanted, 1.25 * n_pairs, 1.25 * n_pairs + budget * portion))
