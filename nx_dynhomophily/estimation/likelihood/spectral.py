"""Choose the rank and signs of H, and a start for it, from the residuals of rank 0.

This is a parallel analysis. An eigenvalue of the residuals counts if it exceeds those
of copies with random signs, which keep the noise and lose the structure.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.estimation.likelihood.rows import Rows, group_means, joined_bands
from nx_dynhomophily.estimation.threads import Mapper

MAX_AUTO_RANK = 32

_FLIPS = 3  # copies with random signs
# Whether there is any structure at all deserves more flips, where they are cheap.
_MORE_FLIPS = 13
_CLOSE_CALL = (0.95, 1.3)  # the largest eigenvalue, as a multiple of the noise level
_SMALL_TABLE = 20_000  # rows

_CLIFF = 2.5  # from one eigenvalue to the next
_PRECISION = 0.02  # of the eigenvalues, as a share
_LANCZOS_STEPS = 24  # enough for that precision at the edge of noise
_DENSE_ROLES = 200  # up to here, finding all eigenvalues is as quick as finding a few
_SMALL_MATRIX = 100_000  # rows; a symmetric copy then costs less than a second product


class Spectrum(NamedTuple):
    """Leading eigenvalues of the scaled residuals, and the level that noise reaches."""

    values: Floats
    noise: float

    def above_noise(self) -> Floats:
        """Return the sizes of the values that pass noise."""
        sizes = np.abs(self.values)
        return sizes[sizes > self.noise]

    def capped(self) -> bool:
        """Tell whether as many values pass noise as a chosen rank may have."""
        return len(self.above_noise()) >= MAX_AUTO_RANK

    def cliff(self) -> int | None:
        """Count the values above the last steep drop, if any below it pass noise."""
        sizes = self.above_noise()
        drops = np.flatnonzero(sizes[:-1] > _CLIFF * sizes[1:])
        return int(drops[-1]) + 1 if len(drops) else None


def leading_directions(
    rows: Rows,
    residuals: Floats,
    rank: int | None,
    rng: np.random.Generator,
    mapper: Mapper,
    must_last: bool = False,
) -> tuple[Floats, Floats, Spectrum]:
    """Find the directions in which residuals line up, and their signs.

    Without a `rank`, there are as many as pass noise. With `must_last`, and a row for
    each step, they must also pass what the accidents of single steps give.
    """
    scale, scaled = _scaled_by_node(rows, residuals)

    def flipped_radius(rng: np.random.Generator) -> float:
        signs = 2 * rng.integers(2, size=len(rows), dtype=np.int8) - 1
        return spectral_radius(rows, scaled, signs, rng)

    # The largest eigenvalue of noise varies by a share of about p^(-2/3).
    margin = 1 + max(2.5 * rows.n_node_roles ** (-2 / 3), _PRECISION)
    radii = mapper(flipped_radius, rng.spawn(_FLIPS))
    noise = margin * float(np.mean(radii))

    count = (rank or 5) + 3
    values, vectors = _leading_eigenpairs(rows, scaled, count, rng)

    # In a small sparse table, noise varies far more than the margin allows for.
    low, high = _CLOSE_CALL
    if len(rows) < _SMALL_TABLE and low < abs(values[0]) / (noise + 1e-300) < high:
        radii += mapper(flipped_radius, rng.spawn(_MORE_FLIPS))
        mean = float(np.mean(radii))
        noise = max(margin * mean, mean + 3 * float(np.std(radii, ddof=1)))

    if must_last and rows.width > 1:
        passing = _passing_radius(rows, residuals, scale, rng, mapper)
        noise = max(noise, margin * passing)

    if rank is None:
        # Ask for more eigenvalues until one of them is noise.
        while len(values) == count < MAX_AUTO_RANK and abs(values[-1]) > noise:
            count = min(2 * count, MAX_AUTO_RANK + 1)
            values, vectors = _leading_eigenpairs(rows, scaled, count, rng)
        rank = min(int((np.abs(values) > noise).sum()), MAX_AUTO_RANK)

    directions = scale[:, None] * vectors[:, :rank]
    signs = np.where(values[:rank] < 0, -1.0, 1.0)
    return directions, signs, Spectrum(values[: max(2 * rank, 12)], noise)


def _scaled_by_node(rows: Rows, residuals: Floats) -> tuple[Floats, Floats]:
    """Return a factor for each node role, and residuals that hubs do not dominate."""
    # A pair's spells need not be independent, so its first row gets their sum.
    if rows.step is not None:
        starts = rows.pair_starts()
        by_pair = np.add.reduceat(residuals, starts)
        residuals = np.zeros_like(residuals)
        residuals[starts] = by_pair

    # Without the added mean, nodes with few events would dominate instead.
    variance = np.zeros(rows.n_node_roles)
    for span, piece in rows.pieces():
        variance += piece.by_role(residuals[span] ** 2)
    modes = rows.node_roles.modes
    scale = 1 / np.sqrt(variance + group_means(variance, modes)[modes] + 1e-300)

    scaled = np.empty(len(rows), np.float32)
    for span, piece in rows.pieces():
        scaled[span] = residuals[span] * scale[piece.first] * scale[piece.second]
    return scale, scaled


def _passing_radius(
    rows: Rows,
    residuals: Floats,
    scale: Floats,
    rng: np.random.Generator,
    mapper: Mapper,
) -> float:
    """Return the eigenvalue that the accidents of single steps reach.

    Ties often end together, as those of one team do. That is one accident and no
    lasting trait, yet random signs by pair would take it for one.
    """
    # Remove what lasts: each pair's mean over the steps.
    starts = rows.pair_starts()
    lasting = rows.by_pair(residuals) / rows.by_pair(rows.exposure)
    n_rows = np.diff(starts, append=len(rows))
    passing = residuals - np.repeat(lasting, n_rows) * rows.exposure

    pairs = replace(rows, first=rows.first[starts], second=rows.second[starts])
    factors = scale[pairs.first] * scale[pairs.second]
    unflipped = np.ones(len(starts), np.int8)

    # Then give each step one random sign.
    def flipped_radius(rng: np.random.Generator) -> float:
        signs = rng.choice(np.array([-1, 1], np.int8), rows.width)
        by_pair = np.add.reduceat(passing * signs[rows.step], starts) * factors
        return spectral_radius(pairs, by_pair.astype(np.float32), unflipped, rng)

    return float(np.mean(mapper(flipped_radius, rng.spawn(_FLIPS))))


def step_along(
    rows: Rows, directions: Floats, scores: Floats, information: Floats, ridge: float
) -> Floats:
    """Go as far along each direction as a Newton step on its eigenvalue of H says."""
    if not directions.size:
        return directions

    squares = directions**2
    slope = (directions * rows.symmetric_product(scores, directions)).sum(axis=0)
    slope = np.abs(slope)
    curvature = (squares * rows.symmetric_product(information, squares)).sum(axis=0)

    # The ridge may not cancel a step, since a trait that starts at zero stays there.
    gain = np.maximum(slope - ridge * squares.sum(axis=0), slope / 10)
    return np.asarray(directions * np.sqrt(gain / (curvature + 1e-300)))


def spectral_radius(
    rows: Rows, values: Floats, signs: Ints, rng: np.random.Generator
) -> float:
    """Return the size of the largest eigenvalue of the matrix of values times signs."""
    from scipy.linalg.lapack import dsterf

    from nx_dynhomophily.estimation.likelihood.kernel import lanczos

    start = rng.standard_normal(rows.n_node_roles)
    start /= np.linalg.norm(start)
    diagonal, beside = np.empty((2, _LANCZOS_STEPS))
    matrix = (rows.first, rows.second, values, signs)
    size = lanczos(*matrix, start, np.zeros(len(start)), diagonal, beside)

    # The wrapper wants one value beside the diagonal even of a 1 × 1 matrix.
    eigenvalues = dsterf(diagonal[:size], beside[: max(size - 1, 1)])[0]
    return float(max(-eigenvalues[0], eigenvalues[-1]))


def _leading_eigenpairs(
    rows: Rows, values: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return at least `count` eigenpairs, if there are so many, largest first."""
    from scipy.sparse.linalg import eigsh

    size = rows.n_node_roles
    two_mode = rows.node_roles.two_mode
    if not values.any():  # which eigsh refuses
        eigenvalues = np.zeros(1)
        vectors = np.zeros((size, 1))
    elif size <= _DENSE_ROLES or count > size // 5:
        half = rows.matrix(values).toarray().astype(float)
        eigenvalues, vectors = np.linalg.eigh(half + half.T)
    else:
        eigenvalues, vectors = eigsh(
            _symmetric_operator(rows, values),
            count,
            which="LA" if two_mode else "LM",
            v0=rng.standard_normal(size),
            tol=_PRECISION,
        )

    if two_mode:
        # Eigenvalues then come in ± pairs, of which the positive one is kept.
        order = np.argsort(-eigenvalues, kind="stable")[: size // 2]
    else:
        order = np.argsort(-np.abs(eigenvalues), kind="stable")
    order = order[: max(count, 2 * MAX_AUTO_RANK)]
    return eigenvalues[order], vectors[:, order]


def _symmetric_operator(rows: Rows, values: Floats) -> Any:
    """Return the symmetric matrix of a value of the rows, as products with vectors."""
    from scipy.sparse.linalg import LinearOperator

    # Single precision is plenty, and halves the memory that each product reads.
    values = values.astype(np.float32, copy=False)
    size = rows.n_node_roles

    half: Any
    if rows.bands:
        first, second, half = joined_bands(rows.bands, values)
    else:
        first = second = slice(None)
        half = rows.matrix(values)
        if len(rows) < _SMALL_MATRIX:
            whole = (half + half.T).tocsr().astype(float)
            return LinearOperator((size, size), whole.__matmul__, dtype=float)
    transposed = half.T

    def times(vector: Floats) -> Floats:
        vector = vector.astype(np.float32).ravel()
        product = np.zeros(size)
        product[first] = half @ vector[second]
        product[second] += transposed @ vector[first]
        return product

    return LinearOperator((size, size), times, dtype=float)
