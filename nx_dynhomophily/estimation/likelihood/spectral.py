"""Choose the rank and signs of H, and a start for it, from the residuals of rank 0.

An eigenvalue of the residuals counts if it exceeds the level of `noise.py`. Nothing
else here is drawn at random, so two fits that agree on the rank agree on everything.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.noise import Copies, noise_beside, tree_noise
from nx_dynhomophily.estimation.likelihood.rows import Rows, group_means, joined_bands
from nx_dynhomophily.estimation.threads import Mapper

MAX_AUTO_RANK = 32

# Of the spread of noise. New data would put such a value on the other side of the level
# about one time in three, or more often.
_CLOSE_CALL = 0.5

_STEEP_RIDGE = 2  # times the slope along a trait
_CLIFF = 2.5  # from one eigenvalue to the next
_PRECISION = 0.02  # of the eigenvalues, as a share
_DENSE_ROLES = 200  # up to here, finding all eigenvalues is as quick as finding a few
_SMALL_MATRIX = 100_000  # rows; a symmetric copy then costs less than a second product


class Spectrum(NamedTuple):
    """Leading eigenvalues of the scaled residuals, and the level that noise reaches."""

    values: Floats
    noise: float
    spread: float = 0.0  # how far new data would move a value near the level
    doubt: float = 0.0  # how far another seed might move the level

    def above_noise(self) -> Floats:
        """Return the sizes of the values that pass noise."""
        sizes = np.abs(self.values)
        return sizes[sizes > self.noise]

    def capped(self) -> bool:
        """Tell whether as many values pass noise as a chosen rank may have."""
        return len(self.above_noise()) >= MAX_AUTO_RANK

    def runner_up(self) -> int | None:
        """Return the other rank that the data allow, if the choice is a close call."""
        gaps = np.abs(self.values) - self.noise
        nearest = gaps[np.abs(gaps).argmin()]
        if self.capped() or abs(nearest) >= max(_CLOSE_CALL * self.spread, self.doubt):
            return None
        return len(self.above_noise()) + (-1 if nearest > 0 else 1)

    def is_left_to_chance(self) -> bool:
        """Tell whether a value is so near the level that the seed may have decided."""
        return bool((np.abs(np.abs(self.values) - self.noise) < self.doubt).any())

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
    count = (rank or 5) + 3
    values, vectors = _leading_eigenpairs(rows, scaled, count)

    # Copies can only raise the tree's level, so they are drawn if a value comes near.
    tree = tree_noise(rows, scaled)
    samples = []
    if abs(values[0]) >= tree.level - tree.spread:
        samples.append(Copies(rows, scaled, rng, mapper))
    if samples and must_last and rows.width > 1:
        passing = _passing_residuals(rows, residuals, scale)
        samples.append(Copies(rows, passing, rng, mapper, by_step=True))

    if rank is not None:
        # All that is still open is whether there is any structure.
        noise = noise_beside(np.abs(values[:1]), tree, samples)
    else:
        # Ask for more eigenvalues until one of them is noise.
        noise = noise_beside(np.abs(values), tree, samples)
        while len(values) == count < MAX_AUTO_RANK and abs(values[-1]) > noise.level:
            count = min(2 * count, MAX_AUTO_RANK + 1)
            values, vectors = _leading_eigenpairs(rows, scaled, count)
            noise = noise_beside(np.abs(values), tree, samples)
        rank = min(int((np.abs(values) > noise.level).sum()), MAX_AUTO_RANK)

    directions = scale[:, None] * vectors[:, :rank]
    signs = np.where(values[:rank] < 0, -1.0, 1.0)
    return directions, signs, Spectrum(values[: max(2 * rank, 12)], *noise)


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


def _passing_residuals(rows: Rows, residuals: Floats, scale: Floats) -> Floats:
    """Return the scaled residuals without what lasts: each pair's mean over the steps.

    Ties often end together, as those of one team do. That is one accident and no
    lasting trait, yet random signs by pair would take it for one. Signs by step do not.
    """
    lasting = rows.by_pair(residuals) / rows.by_pair(rows.exposure)
    n_rows = np.diff(rows.pair_starts(), append=len(rows))
    passing = residuals - np.repeat(lasting, n_rows) * rows.exposure
    return np.asarray(passing * scale[rows.first] * scale[rows.second], np.float32)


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
    # Far beyond the slope it must shorten it, or the start would pay a huge penalty.
    pull = ridge * squares.sum(axis=0)
    affordable = slope / np.maximum(slope, pull / _STEEP_RIDGE).clip(1e-300)
    gain = np.maximum(slope - pull, affordable**2 * slope / 10)
    return np.asarray(directions * np.sqrt(gain / (curvature + 1e-300)))


def _leading_eigenpairs(
    rows: Rows, values: Floats, count: int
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
        # Any start will do that follows no pattern in the network.
        start = np.sin(np.arange(1.0, size + 1) ** 2)
        eigenvalues, vectors = eigsh(
            _symmetric_operator(rows, values),
            count,
            which="LA" if two_mode else "LM",
            v0=start,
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
