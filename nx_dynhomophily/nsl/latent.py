"""Step 2 of the paper's algorithm: soft-threshold the eigenvalues of a matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats

MAX_RATIO_RANK = 20
"""The highest rank that the eigen-ratio rule considers."""

_DENSE_NODES = 500
_SHOWN = 12  # the fewest eigenvalues to find, so that a plot has some to show


class Shrunk(NamedTuple):
    """The matrix V diag(values) V', and the spectrum from which it was cut."""

    values: Floats
    vectors: Floats
    spectrum: Floats
    threshold: float  # pλ

    def matrix(self) -> Floats:
        """Multiply out the factors."""
        return (self.vectors * self.values) @ self.vectors.T


def default_penalty(snapshots: int, nodes: int) -> float:
    """Return the paper's λ = √(log(np) / (np))."""
    return float(np.sqrt(np.log(snapshots * nodes) / (snapshots * nodes)))


def soft_threshold(matrix: Floats, rank: int | str | None, penalty: float) -> Shrunk:
    """Minimize ‖matrix - L‖² / (2p) + λ ‖L‖_* over L.

    λ is `penalty` if `rank` is None. Otherwise it is the smallest that gives that rank,
    or for ``"eigenratio"`` the rank after which the eigenvalues drop most steeply.
    """
    if rank is None:
        threshold = len(matrix) * penalty
        values, vectors = _down_to(matrix, threshold)
    else:
        count = MAX_RATIO_RANK if isinstance(rank, str) else rank
        values, vectors = leading(matrix, max(count + 1, _SHOWN))
        chosen = eigenratio(values, len(matrix)) if isinstance(rank, str) else rank
        threshold = float(abs(values[chosen]))
    excess = np.abs(values) - threshold
    kept = int((excess > 1e-9 * abs(values[0])).sum())
    shrunk = (np.sign(values) * excess)[:kept]
    spectrum = values[: max(2 * kept, _SHOWN)]
    return Shrunk(shrunk, vectors[:, :kept].copy(), spectrum, threshold)


def eigenratio(values: Floats, nodes: int) -> int:
    """Find the k that maximizes |e_k / e_(k+1)|, in the first half of the spectrum."""
    sizes = np.abs(values[: min(MAX_RATIO_RANK, nodes // 2) + 1])
    if not sizes[0]:
        return 0
    sizes = np.maximum(sizes, 1e-9 * sizes[0])
    return int(np.argmax(sizes[:-1] / sizes[1:])) + 1


def leading(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """Return `count` eigenpairs, or else all of them, largest in size first."""
    found = None
    if len(matrix) > max(_DENSE_NODES, 20 * count):
        found = _lanczos(matrix, count)
    values, vectors = found or np.linalg.eigh(matrix)
    order = np.argsort(-np.abs(values), kind="stable")
    return values[order], vectors[:, order]


def _lanczos(matrix: Floats, count: int) -> tuple[Floats, Floats] | None:
    from scipy.linalg.blas import dsymv
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    # Reading one triangle halves the time, which goes to fetching from memory.
    columns = np.asfortranarray(matrix.T)
    product = LinearOperator(matrix.shape, lambda x: dsymv(1, columns, x), dtype=float)
    start = np.random.default_rng(0).standard_normal(len(matrix))
    try:
        values, vectors = eigsh(product, count, v0=start, ncv=3 * count, tol=1e-10)
    except ArpackError:  # as for a matrix of zeros
        return None
    return values, vectors


def _down_to(matrix: Floats, threshold: float) -> tuple[Floats, Floats]:
    """Find eigenpairs until one is below the threshold."""
    values, vectors = leading(matrix, _SHOWN)
    while len(values) < len(matrix) and abs(values[-1]) > threshold:
        values, vectors = leading(matrix, 3 * len(values))
    return values, vectors
