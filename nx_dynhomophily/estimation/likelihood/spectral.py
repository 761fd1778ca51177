"""Choose the rank and signs of H, and a start for it, from the residuals of rank 0."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.rows import Rows, means
from nx_dynhomophily.estimation.threads import Mapper

MAX_AUTO_RANK = 32
_DENSE_SLOTS = 700
_FLIPS = 3
# Whether there is any structure at all deserves more flips, where they are cheap.
_MORE_FLIPS = 13
_CLOSE_CALL = (0.95, 1.3)  # the largest eigenvalue, as a multiple of the noise level
_SMALL_TABLE = 20_000  # rows
_CLIFF = 2.5
_PRECISION = 0.02  # of the eigenvalues, as a share


class Spectrum(NamedTuple):
    """Leading eigenvalues of the scaled residuals, and the level that noise reaches."""

    values: Floats
    noise: float

    def capped(self) -> bool:
        """Tell whether as many values pass noise as a chosen rank may have."""
        return int((np.abs(self.values) > self.noise).sum()) >= MAX_AUTO_RANK

    def cliff(self) -> int | None:
        """Count the values above the last steep drop, if any below it pass noise."""
        sizes = np.abs(self.values[np.abs(self.values) > self.noise])
        drops = np.flatnonzero(sizes[:-1] > _CLIFF * sizes[1:])
        return int(drops[-1]) + 1 if len(drops) else None


def leading_directions(
    rows: Rows,
    residuals: Floats,
    rank: int | None,
    rng: np.random.Generator,
    each: Mapper,
) -> tuple[Floats, Floats, Spectrum]:
    """Find the directions in which residuals line up, and their signs.

    Residuals are scaled by node, so that hubs do not dominate. Without a given rank, an
    eigenvalue counts if it exceeds those of copies whose residuals got random signs,
    which keep the noise and lose the structure. Between two modes, eigenvalues come in
    ± pairs, of which the positive one is kept.
    """
    # A pair's rows are summed first: its spells need not be independent.
    starts = rows.pair_starts()
    if len(starts) < len(rows):
        totals, residuals = np.add.reduceat(residuals, starts), np.zeros(len(rows))
        residuals[starts] = totals
    variance, modes = rows.by_slot(residuals**2), rows.slots.modes
    scale = 1 / np.sqrt(variance + means(variance, modes)[modes] + 1e-300)
    scaled = residuals * scale[rows.first] * scale[rows.second]

    def edge(rng: np.random.Generator) -> float:
        flipped = scaled * (2 * rng.integers(2, size=len(rows), dtype=np.int8) - 1)
        return float(np.abs(_extremes(rows, flipped, 1, rng)[0]).max())

    # The largest eigenvalue of noise varies by a share of about p^(-2/3).
    margin = 1 + max(2.5 * rows.n_slots ** (-2 / 3), _PRECISION)
    edges = each(edge, rng.spawn(_FLIPS))
    noise = margin * float(np.mean(edges))
    count = (rank or 5) + 3
    values, vectors = _extremes(rows, scaled, count, rng)
    low, high = _CLOSE_CALL
    if len(rows) < _SMALL_TABLE and low < abs(values[0]) / (noise + 1e-300) < high:
        # In a small sparse table the edge varies far more than the margin allows for.
        edges += each(edge, rng.spawn(_MORE_FLIPS))
        mean, spread = float(np.mean(edges)), float(np.std(edges, ddof=1))
        noise = max(margin * mean, mean + 3 * spread)
    while (
        rank is None
        and len(values) == count < MAX_AUTO_RANK
        and abs(values[-1]) > noise
    ):
        count = min(2 * count, MAX_AUTO_RANK + 1)
        values, vectors = _extremes(rows, scaled, count, rng)
    if rank is None:
        rank = min(int((np.abs(values) > noise).sum()), MAX_AUTO_RANK)
    spectrum = Spectrum(values[: max(2 * rank, 12)], noise)
    signs = np.where(values[:rank] < 0, -1.0, 1.0)
    return scale[:, None] * vectors[:, :rank], signs, spectrum


def step_along(
    rows: Rows, directions: Floats, residuals: Floats, weights: Floats, ridge: float
) -> Floats:
    """Go as far along each direction as the quadratic approximation says."""
    squares = directions**2
    slope = np.abs((directions * rows.spread_over(residuals, directions)).sum(axis=0))
    bend = (squares * rows.spread_over(weights, squares)).sum(axis=0)
    gain = np.maximum(slope - ridge * squares.sum(axis=0), slope / 10)
    return np.asarray(directions * np.sqrt(gain / (bend + 1e-300)))


def _extremes(
    rows: Rows, values: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Give at least `count` eigenpairs, if there are so many, largest first."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    half, size = rows.matrix(values), rows.n_slots
    other = half.T
    dense = size <= _DENSE_SLOTS or count > size // 5
    operator: Any = LinearOperator(
        (size, size), lambda x: half @ x + other @ x, dtype=float
    )
    if dense:
        operator = half.toarray()
        operator += operator.T
    if not values.any():
        found, vectors = np.zeros(1), np.zeros((size, 1))
    elif dense and (count > 1 or size < 50):
        found, vectors = np.linalg.eigh(operator)
    else:
        which = "LA" if rows.slots.two_mode else "LM"
        start = rng.standard_normal(size)
        found, vectors = eigsh(operator, count, which=which, v0=start, tol=_PRECISION)
    order = np.argsort(
        -(found if rows.slots.two_mode else np.abs(found)), kind="stable"
    )
    order = order[: max(count, 2 * MAX_AUTO_RANK)]
    if rows.slots.two_mode:
        order = order[: size // 2]
    return found[order], vectors[:, order]
