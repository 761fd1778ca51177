"""Build a part's risk table: exact where that fits a budget of rows, else sampled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import NO_PAIRS, Bools, Floats, Ints, union
from nx_dynhomophily.errors import check_memory
from nx_dynhomophily.risk.rows import (
    RiskTable,
    table_by_pair,
    table_by_spell,
    table_by_step,
)
from nx_dynhomophily.risk.sampling import sample_pairs, table_of_sampled_steps
from nx_dynhomophily.risk.transitions import Transition, touched_pairs
from nx_dynhomophily.terms.features import special_pairs
from nx_dynhomophily.terms.term import Column, features_of

EXACT_PAIRS = 3_000_000
"""Up to here all pairs take seconds and under a gigabyte."""

FIT_ROWS = 2_000_000
"""The rows that changes may add to a table that is swept hundreds of times."""

_ONE_PASS_ROWS = 10_000_000  # the same, for a table that is read once

_ROWS_AN_EVENT = 10  # with so many, sampling adds about a tenth to a variance
_FEW_ROWS = 1_000_000  # no table is sampled down to less
_FEW_COLUMNS = 6  # these take as much memory as the rest of a row
_MOSTLY_IDLE = 20  # pairs for each one at risk


class _CoveredPairs(NamedTuple):
    """The pairs that a table covers, and how many each stands for."""

    pair_ids: Ints
    weight: Floats

    def within(self, scope: Bools | None) -> _CoveredPairs:
        """Keep those of some whole groups, without reading the others."""
        if scope is None:
            return self

        # The pairs of one first node are a range of the sorted pair ids.
        members = np.flatnonzero(scope)
        starts = np.searchsorted(self.pair_ids, members << 32)
        sizes = np.searchsorted(self.pair_ids, (members + 1) << 32) - starts
        skipped = starts - (np.cumsum(sizes) - sizes)
        rows = np.arange(sizes.sum()) + np.repeat(skipped, sizes)
        return _CoveredPairs(self.pair_ids[rows], self.weight[rows])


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
    """Build the table of a part, in the form with the fewest rows that will do.

    Parameters
    ----------
    steps, part, columns
        The transitions, whose events to count, and the covariates.
    pairs : {"auto", "all", "sampled"}
        Whether formation may use a sample of the pairs that were never linked.
    rng
        Draws that sample.
    also
        Pairs that a sample always includes.
    step_weights
        How much each step counts.
    by_step
        Whether no row may cover more than one step.
    budget
        The rows that changes may add to those of the pairs, unless `pairs` is "all".
    """
    if step_weights is None:
        step_weights = np.ones(len(steps))
    runs = _runs(steps)
    changing = [_may_change(column, steps, runs) for column in columns]

    is_large = steps[0].start.nodes.n_pairs > EXACT_PAIRS
    is_sampled = pairs == "sampled" or (pairs == "auto" and is_large)
    is_sampled &= part == "formation"
    if is_sampled:
        fixed = [column for k, column in enumerate(columns) if not changing[k]]
        covered = _sampled_pairs(steps, fixed, also, rng)
    else:
        if part == "formation":
            n_rows = steps[0].start.nodes.n_pairs
            n_rows *= len(steps) if by_step and pairs == "all" else 1
            _check_size(n_rows, len(columns), pairs)
        covered = _all_pairs(steps, part)

    # Dissolution has a row for each edge at most, so it never outgrows the data.
    is_unlimited = part == "dissolution" or pairs == "all"
    scopes = [steps[run[0]].start.scope for run in runs]
    n_pair_steps = sum(
        len(covered.within(scope).pair_ids) * len(run)
        for run, scope in zip(runs, scopes, strict=True)
    )

    # With few columns, the budget of rows is what keeps a table within memory.
    if len(columns) > _FEW_COLUMNS:
        n_rows = len(covered.pair_ids)
        if part == "dissolution" and (by_step or any(changing)):
            n_rows = sum(len(step.before) for step in steps)
        elif by_step:
            n_rows = min(n_pair_steps, n_rows + _FEW_ROWS)
        _check_size(n_rows, len(columns), None)

    def table_of(run: Ints, pair_ids: Ints, weight: Floats) -> RiskTable:
        own = [steps[k] for k in run]
        if not by_step and not any(changing):
            return table_by_pair(
                own, step_weights[run], part, columns, pair_ids, weight
            )

        # Each run gets its portion of the budget.
        portion = len(pair_ids) * len(run) / max(n_pair_steps, 1)
        if not (by_step or is_sampled or _is_mostly_idle(own, part, len(pair_ids))):
            limit = np.inf if is_unlimited else budget * portion
            spells = table_by_spell(
                own, step_weights[run], part, columns, pair_ids, limit
            )
            if spells is not None:
                return spells

        # A sample of most of the rows would save little.
        size = _affordable_rows(own, len(pair_ids), budget, portion)
        if is_unlimited or (not is_sampled and len(pair_ids) * len(run) <= 1.5 * size):
            return table_by_step(own, part, columns, pair_ids)
        return table_of_sampled_steps(
            own, columns, changing, pair_ids, weight, size, rng
        )

    pieces = [
        _renumbered(table_of(run, *covered.within(scope)), run)
        for run, scope in zip(runs, scopes, strict=True)
    ]
    return RiskTable.joined(pieces)


def _runs(steps: Sequence[Transition]) -> list[Ints]:
    """Split the steps by the groups that they speak of, so that each skips the rest."""
    runs: dict[int, list[int]] = {}
    for k, step in enumerate(steps):
        runs.setdefault(id(step.start.scope), []).append(k)
    return [np.array(run) for run in runs.values()]


def _renumbered(table: RiskTable, run: Ints) -> RiskTable:
    """Number the steps of one run's table among all steps."""
    if table.step is None:
        return table
    return replace(table, step=run.astype(np.int32)[table.step])


def _may_change(column: Column, steps: Sequence[Transition], runs: list[Ints]) -> bool:
    """Tell whether a column may differ between the steps of one run."""
    source = column.term.source
    return any(
        source(steps[k].start) is not source(steps[run[0]].start)
        for run in runs
        for k in run[1:]
    )


def _is_mostly_idle(steps: Sequence[Transition], part: str, n_pairs: int) -> bool:
    """Tell whether following all pairs through the steps would be mostly wasted."""
    n_linked = sum(len(step.before) for step in steps)
    return part == "dissolution" and n_pairs * len(steps) > _MOSTLY_IDLE * n_linked


def _check_size(n_rows: float, n_columns: int, pairs: str | None) -> None:
    """Refuse a table too large for memory. `pairs` is the setting, if it has a say."""
    remedies = []
    if pairs == "all":
        remedies.append("use pairs='auto'")
    if n_columns > _FEW_COLUMNS:
        remedies.append("leave out terms or merge their levels")
    remedies.append("take fewer nodes or snapshots")
    check_memory(
        n_rows * (100 + 16 * n_columns),
        f"A table of {n_rows:,.0f} rows and {n_columns} covariates",
        f"{', or '.join(remedies).capitalize()}.",
    )


def _all_pairs(steps: Sequence[Transition], part: str) -> _CoveredPairs:
    """List every pair that can be at risk."""
    if part == "dissolution":
        pair_ids = touched_pairs(steps, part)
    else:
        pair_ids = steps[0].start.nodes.all_pairs()
    return _CoveredPairs(pair_ids, np.ones(len(pair_ids), np.float32))


def _sampled_pairs(
    steps: Sequence[Transition],
    fixed: list[Column],
    also: Ints,
    rng: np.random.Generator,
) -> _CoveredPairs:
    """Keep the pairs that were linked or stand out, and draw from the others."""
    start = steps[0].start
    linked = touched_pairs(steps, "formation")
    certain = union([linked, special_pairs(features_of(fixed, start)), also])
    return _CoveredPairs(*sample_pairs(start.nodes, linked, certain, rng))


def _affordable_rows(
    steps: Sequence[Transition], n_pairs: int, budget: int, portion: float
) -> float:
    """Return the size of a sample of steps, for a portion of the whole table."""
    n_events = sum(len(step.formed) for step in steps)
    wanted = max(_ROWS_AN_EVENT * n_events, _FEW_ROWS * portion)

    # Every pair needs one row, and the likely ones a few more.
    least = 1.25 * n_pairs
    return float(np.clip(wanted, least, least + budget * portion))
