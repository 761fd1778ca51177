"""Find the covariates that the data cannot pin down."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.errors import some, warn
from nx_dynhomophily.risk.rows import RiskTable


def usable_columns(
    z: Floats, names: Sequence[str], part: str, ends: tuple[Ints, Ints] | None = None
) -> list[int]:
    """Choose the rows of `z` that add something to the earlier ones; warn of the rest.

    With the node roles at both `ends`, what node effects can express adds nothing
    either.
    """
    constant = np.ptp(z, axis=1) <= 1e-13 * np.abs(z).max(axis=1)
    centered = z - z.mean(axis=1, keepdims=True)
    total = np.einsum("kr,kr->k", centered, centered)
    if ends is not None:
        _remove_node_effects(centered, *ends)
    gram = centered @ centered.T
    kept: list[int] = []
    redundant = []
    for k in np.flatnonzero(~constant).tolist():
        if gram[k, k] > 1e-9 * total[k]:
            kept.append(k)
            gram -= np.outer(gram[k] / gram[k, k], gram[k])
        else:
            redundant.append(names[k])
    if constant.any():
        dropped = [name for name, flat in zip(names, constant, strict=True) if flat]
        warn(
            f"Dropped from {part}, as constant over the pairs at risk: "
            f"{some(dropped, 10)}."
        )
    if redundant:
        others = "earlier covariates"
        if ends is not None:
            others += " or the node effects"
        warn(f"Dropped from {part}, as collinear with {others}: {some(redundant, 10)}.")
    return kept


def _remove_node_effects(z: Floats, first: Ints, second: Ints) -> None:
    from scipy.sparse.linalg import lsmr

    rows = np.tile(np.arange(len(first)), 2)
    incidence = sparse.csr_array((np.ones(len(rows)), (rows, np.append(first, second))))
    for column in z:
        column -= incidence @ lsmr(incidence, column, atol=1e-10, btol=1e-10)[0]


def separating_columns(z: Floats, events: Floats, exposure: Floats) -> list[int]:
    """List the rows of `z` at whose one extreme all events, or non-events, lie."""
    outcomes = (events > 0, events < exposure)
    return [
        k
        for k, column in enumerate(z)
        if any(
            not (outcome & (column != extreme)).any()
            for extreme in (column.min(), column.max())
            for outcome in outcomes
        )
    ]


def separation_notes(separating: Sequence[str], part: str) -> list[str]:
    """Warn of the columns, by name, that separate events from non-events."""
    if not separating:
        return []
    note = (
        f"Separation in {part}: away from one value of {some(separating, 10)}, the "
        "event never or always happens. The fit stays finite, but only the sign of "
        "such a coefficient has meaning. Merge rare levels, or leave the term out."
    )
    warn(note)
    return [note]


def changing_columns(table: RiskTable) -> list[int]:
    """List the columns whose value differs between the steps of some pair."""
    if table.step is None:
        return []
    same_pair = table.pair_ids[1:] == table.pair_ids[:-1]
    return [k for k, z in enumerate(table.z) if (same_pair & (z[1:] != z[:-1])).any()]
