"""Choose the rank and signs of H, and a start for it, from the residuals of rank 0."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.estimation.likelihood.bands import rectangle
from nx_dynhomophily.estimation.likelihood.rows import Rows, means
from nx_dynhomophily.estimation.threads import Mapper

MAX_AUTO_RANK = 32
_DENSE_ROLES = 200  # up to here, finding all eigenvalues is as quick as finding a few
_SMALL_MATRIX = 100_000  # rows
_FLIPS = 3
# Whether there is any structure at all deserves more flips, where they are cheap.
_MORE_FLIPS = 13
_CLOSE_CALL = (0.95, 1.3)  # the largest eigenvalue, as a multiple of the noise level
_SMALL_TABLE = 20_000  # rows
_CLIFF = 2.5
_PRECISION = 0.02  # of the eigenvalues, as a share
_LANCZOS_STEPS = 24  # enough for that precision at the edge of noise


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
    must_last: bool = False,
) -> tuple[Floats, Floats, Spectrum]:
    """Find the directions in which residuals line up, and their signs.

    Residuals are scaled by node, so that hubs do not dominate. Without a given rank, an
    eigenvalue counts if it exceeds those of copies whose residuals got random signs,
    which keep the noise and lose the structure. Between two modes, eigenvalues come in
    ± pairs, of which the positive one is kept. With `must_last`, and a row for each
    step, it must also exceed what the accidents of single steps give.
    """
    by_row = residuals
    # A pair's rows are summed first: its spells need not be independent.
    if rows.step is not None:
        starts = rows.pair_starts()
        totals, residuals = np.add.reduceat(residuals, starts), np.zeros_like(residuals)
        residuals[starts] = totals
    squares = (piece.by_role(residuals[span] ** 2) for span, piece in rows.pieces())
    variance, modes = reduce(np.add, squares), rows.node_roles.modes
    scale = 1 / np.sqrt(variance + means(variance, modes)[modes] + 1e-300)
    scaled = np.empty(len(rows), np.float32)
    for span, piece in rows.pieces():
        scaled[span] = residuals[span] * scale[piece.first] * scale[piece.second]

    def edge(rng: np.random.Generator) -> float:
        signs = 2 * rng.integers(2, size=len(rows), dtype=np.int8) - 1
        return spectral_radius(rows, scaled, signs, rng)

    # The largest eigenvalue of noise varies by a share of about p^(-2/3).
    margin = 1 + max(2.5 * rows.n_node_roles ** (-2 / 3), _PRECISION)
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
    if must_last and rows.width > 1:
        noise = max(noise, margin * _passing_edge(rows, by_row, scale, rng, each))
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


def _passing_edge(
    rows: Rows, residuals: Floats, scale: Floats, rng: np.random.Generator, each: Mapper
) -> float:
    """Return the eigenvalue that the accidents of single steps reach.

    Ties often end together, as those of one team do. That is one accident and no
    lasting trait, yet random signs by pair would take it for one. So we remove what
    lasts, each pair's mean over the steps, and give each step one random sign.
    """
    assert rows.step is not None
    step, starts = rows.step, rows.pair_starts()
    means_by_pair = rows.by_pair(residuals) / rows.by_pair(rows.exposure)
    lengths = np.diff(starts, append=len(rows))
    passing = residuals - np.repeat(means_by_pair, lengths) * rows.exposure
    pairs = replace(rows, first=rows.first[starts], second=rows.second[starts])
    factors = scale[pairs.first] * scale[pairs.second]

    def edge(rng: np.random.Generator) -> float:
        signs = rng.choice(np.array([-1, 1], np.int8), rows.width)
        totals = np.add.reduceat(passing * signs[step], starts) * factors
        ones = np.ones(len(starts), np.int8)
        return spectral_radius(pairs, totals.astype(np.float32), ones, rng)

    return float(np.mean(each(edge, rng.spawn(_FLIPS))))


def step_along(
    rows: Rows, directions: Floats, residuals: Floats, weights: Floats, ridge: float
) -> Floats:
    """Go as far along each direction as the quadratic approximation says."""
    if not directions.size:
        return directions
    squares = directions**2
    slope = np.abs((directions * rows.spread_over(residuals, directions)).sum(axis=0))
    bend = (squares * rows.spread_over(weights, squares)).sum(axis=0)
    gain = np.maximum(slope - ridge * squares.sum(axis=0), slope / 10)
    return np.asarray(directions * np.sqrt(gain / (bend + 1e-300)))


def spectral_radius(
    rows: Rows, values: Floats, signs: Ints, rng: np.random.Generator
) -> float:
    """Return the size of the largest eigenvalue of the matrix of values times signs.

    SciPy's `eigsh` does the same, but holds the interpreter's lock, and in a small
    network spends ten times as long on its calls as on the products.
    """
    from scipy.linalg.lapack import dsterf

    from nx_dynhomophily.estimation.likelihood.kernel import lanczos

    start = rng.standard_normal(rows.n_node_roles)
    start /= np.linalg.norm(start)
    diagonal, beside = np.empty((2, _LANCZOS_STEPS))
    matrix = rows.first, rows.second, values, signs
    size = lanczos(*matrix, start, np.zeros(len(start)), diagonal, beside)
    # The wrapper wants one value beside the diagonal even of a 1 × 1 matrix.
    eigenvalues = dsterf(diagonal[:size], beside[: max(size - 1, 1)])[0]
    return float(max(-eigenvalues[0], eigenvalues[-1]))


def _operator(rows: Rows, values: Floats) -> Any:
    """Return the symmetric matrix of a value of the rows, as products with vectors."""
    from scipy.sparse.linalg import LinearOperator

    # Single precision is plenty, and halves the memory that each product reads.
    size, values = rows.n_node_roles, values.astype(np.float32, copy=False)
    half: Any
    first = second = slice(None)
    if rows.bands:
        first, second, half = rectangle(rows.bands, values)
    else:
        half = rows.matrix(values)
        if len(rows) < _SMALL_MATRIX:  # a copy then costs less than a second product
            both = (half + half.T).tocsr().astype(float)
            return LinearOperator((size, size), both.__matmul__, dtype=float)
    turned = half.T

    def times(vector: Floats) -> Floats:
        vector, product = vector.astype(np.float32).ravel(), np.zeros(size)
        product[first] = half @ vector[second]
        product[second] += turned @ vector[first]
        return product

    return LinearOperator((size, size), times, dtype=float)


def _extremes(
    rows: Rows, values: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return at least `count` eigenpairs, if there are so many, largest first."""
    from scipy.sparse.linalg import eigsh

    size = rows.n_node_roles
    if not values.any():
        found, vectors = np.zeros(1), np.zeros((size, 1))
    elif size <= _DENSE_ROLES or count > size // 5:
        half = rows.matrix(values).toarray().astype(float)
        found, vectors = np.linalg.eigh(half + half.T)
    else:
        which = "LA" if rows.node_roles.two_mode else "LM"
        operator, start = _operator(rows, values), rng.standard_normal(size)
        found, vectors = eigsh(operator, count, which=which, v0=start, tol=_PRECISION)
    order = np.argsort(
        -(found if rows.node_roles.two_mode else np.abs(found)), kind="stable"
    )
    order = order[: max(count, 2 * MAX_AUTO_RANK)]
    if rows.node_roles.two_mode:
        order = order[: size // 2]
    return found[order], vectors[:, order]
