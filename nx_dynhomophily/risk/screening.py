"""Screen the data for what would mislead a fit.

That is covariates which are constant, collinear or separate the events, and rates
which do not stay the same from step to step.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from itertools import compress

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import (
    Bools,
    Floats,
    Ints,
    conjugate_gradients,
    ordinary_units,
    totals,
)
from nx_dynhomophily.errors import InputError, some, warn
from nx_dynhomophily.risk.rows import RiskTable

# For each of two tests in each of two parts, so 3% of steady networks are flagged.
_SIGNIFICANCE = 0.0075
# In a large network any wobble is significant. One of 3% misleads nobody.
_LEAST_SPREAD = 0.03
# Steps that expect far less than one event would make the tests fire by chance.
_ADDED_VARIANCE = 0.5


def usable_columns(
    z: Floats,
    names: Sequence[str],
    part: str,
    ends: tuple[Ints, Ints] | None = None,
    spare: Collection[str] = (),
    sizes: Sequence[int] = (),
) -> list[int]:
    """Choose the rows of `z` that add something to the earlier ones; warn of the rest.

    Given the node roles at both `ends`, what node effects can express adds nothing.
    The columns named in `spare` may be left out without a warning. `sizes` are those
    of a `Packing`, if `z` is packed.
    """
    if max(sizes, default=1) > 1:
        constant, total, gram = _packed_moments(z, sizes, ends)
    else:
        constant = _is_constant(z)
        centered = z - z.mean(axis=1, keepdims=True)
        total = np.einsum("kr,kr->k", centered, centered)
        if ends is not None:
            _remove_node_effects(centered, *ends)
        gram = centered @ centered.T

    # Sweep each kept column out of the Gram matrix. The diagonal is then what is left
    # of the later ones.
    kept: list[int] = []
    redundant = []
    for k in np.flatnonzero(~constant).tolist():
        if gram[k, k] > 1e-9 * total[k]:
            kept.append(k)
            gram -= np.outer(gram[k] / gram[k, k], gram[k])
        elif names[k] not in spare:
            redundant.append(names[k])

    if dropped := [name for name in compress(names, constant) if name not in spare]:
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


def refuse_extreme_units(z: Floats, names: Sequence[str], subject: str) -> None:
    """Refuse the rows of `z` whose values some part of the package could not hold."""
    if extreme := list(compress(names, ordinary_units(z) != 1)):
        raise InputError(
            f"The values of {some(extreme)} are below 1e-30 or above 1e30, which "
            f"{subject} cannot take. Give the attributes in a more ordinary unit."
        )


def _is_constant(z: Floats) -> Bools:
    return np.asarray(np.ptp(z, axis=1) <= 1e-13 * np.abs(z).max(axis=1))


def _packed_moments(
    z: Floats, sizes: Sequence[int], ends: tuple[Ints, Ints] | None
) -> tuple[Bools, Floats, Floats]:
    """Return the constant columns, the sums of squares, and the Gram matrix."""
    n_rows = z.shape[1]
    blocks = []
    constant = []
    for values, size in zip(z, sizes, strict=True):
        if size == 1:
            blocks.append(sparse.csr_array((values - values.mean())[:, None]))
            constant.append(_is_constant(values[None]))
        else:
            category = values.astype(np.intp)
            entries = (np.ones(n_rows), category, np.arange(n_rows + 1))
            blocks.append(sparse.csr_array(entries, (n_rows, size + 1))[:, 1:])
            constant.append(np.bincount(category, minlength=size + 1)[1:] % n_rows == 0)

    design = sparse.hstack(blocks, format="csr")
    gram = (design.T @ design).toarray()
    sums = design.sum(axis=0)
    centered = gram - np.outer(sums, sums) / n_rows
    total = np.diag(centered).copy()
    if ends is None:
        return np.concatenate(constant), total, centered

    # Take off the projection on the node effects, by the scaled normal equations.
    incidence = _incidence(*ends)
    incidence = incidence @ sparse.diags_array(incidence.sum(axis=0).clip(1) ** -0.5)
    normal = incidence.T @ incidence
    cross = (design.T @ incidence).toarray()
    solved = conjugate_gradients(lambda x: (normal @ x.T).T, cross, 1e-7, 1000)

    # In this form, the error that the solver leaves counts only by its square.
    overlap = solved @ cross.T
    gram += solved @ (normal @ solved.T) - overlap - overlap.T
    return np.concatenate(constant), total, gram


def _incidence(first: Ints, second: Ints) -> sparse.csr_array:
    rows = np.tile(np.arange(len(first)), 2)
    return sparse.csr_array((np.ones(len(rows)), (rows, np.append(first, second))))


def _remove_node_effects(z: Floats, first: Ints, second: Ints) -> None:
    """Replace each column by its residuals from the node effects."""
    from scipy.sparse.linalg import lsmr

    incidence = _incidence(first, second)
    for column in z:
        column -= incidence @ lsmr(incidence, column, atol=1e-10, btol=1e-10)[0]


def separating_columns(
    z: Iterable[Floats], events: Floats, exposure: Floats
) -> list[int]:
    """List the rows of `z` at whose one extreme all events, or non-events, lie."""
    outcomes = (events > 0, events < exposure)

    def separates(column: Floats) -> bool:
        for extreme in (column.min(), column.max()):
            elsewhere = column != extreme
            if not all((outcome & elsewhere).any() for outcome in outcomes):
                return True
        return False

    return [k for k, column in enumerate(z) if separates(column)]


def separating_categories(
    category: Ints, events: Floats, exposure: Floats
) -> list[int]:
    """Do as `separating_columns` for the indicators of the categories from 1 on."""
    counts = np.array([totals(category, x) for x in (events > 0, events < exposure)])
    is_one_sided = (counts == 0) | (counts == counts.sum(axis=1, keepdims=True))
    return np.flatnonzero(is_one_sided.any(axis=0)[1:]).tolist()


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


def unsteadiness(
    events: Floats, exposure: Floats, chances: Floats | None
) -> float | None:
    """Return the spread of the log rate over the steps, or None if it may be steady.

    `chances` is the model's mean probability at each step, where covariates change.
    Rates then count as unsteady only if the covariates do not explain their moves.
    """
    at_risk = exposure > 0
    events = events[at_risk]
    exposure = exposure[at_risk]

    spread = _excess_spread(events, exposure, np.ones(len(events)))
    if spread is None or chances is None:
        return spread
    return _excess_spread(events, exposure, chances[at_risk])


def _excess_spread(events: Floats, exposure: Floats, pattern: Floats) -> float | None:
    """Compare counts with binomial ones whose chances follow a pattern."""
    from scipy.special import chdtrc

    if len(events) < 2 or not 0 < events.sum() < exposure.sum():
        return None

    expected = exposure * pattern * events.sum() / (exposure @ pattern)
    variance = expected * np.maximum(1 - expected / exposure, 1e-3)
    residuals = events - expected
    freedom = len(events) - 1
    scatter = float((residuals**2 / (variance + _ADDED_VARIANCE)).sum())

    # A slow trend hides in the scatter, so it has a test of its own.
    time = np.arange(len(events)) - np.average(np.arange(len(events)), weights=variance)
    trend = float((time @ residuals) ** 2 / (time**2 @ variance + _ADDED_VARIANCE))
    if min(chdtrc(freedom, scatter), chdtrc(1, trend)) > _SIGNIFICANCE:
        return None

    # The spread is by the method of moments, from the larger excess of χ².
    excess = max(scatter - freedom, trend - 1)
    spread = float(np.sqrt(excess / (expected**2 / (variance + _ADDED_VARIANCE)).sum()))
    return spread if spread > _LEAST_SPREAD else None
