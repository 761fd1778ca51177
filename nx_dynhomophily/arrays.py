"""Array types, operations on sorted pair ids, a few numerics, and random generators."""

import numbers
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nx_dynhomophily.errors import InputError

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Numbers: TypeAlias = NDArray[Any]  # integers where they can be exact, else floats
Bools: TypeAlias = NDArray[np.bool_]
Objects: TypeAlias = NDArray[np.object_]
Seed: TypeAlias = (
    "int | np.integer[Any] | np.random.RandomState | np.random.Generator | None"
)

NO_PAIRS: Ints = np.empty(0, np.int64)

_DEPENDENT = 1e-6  # of the largest eigenvalue; products may have single precision


def run_starts(pair_ids: Ints) -> Bools:
    """Mark the first of each run of equal pair ids."""
    first = np.ones(len(pair_ids), bool)
    np.not_equal(pair_ids[1:], pair_ids[:-1], out=first[1:])
    return first


def union(groups: Iterable[Ints]) -> Ints:
    """Sort the distinct pair ids of several arrays.

    On millions of pair ids, sorting is many times faster than the hashing in
    `np.unique`.
    """
    pair_ids = np.concatenate([NO_PAIRS, *groups])
    pair_ids.sort()
    return pair_ids[run_starts(pair_ids)]


def locate(pair_ids: Ints, within: Ints) -> tuple[Ints, Bools]:
    """Find pair ids in a sorted array: where each is, and whether it is there."""
    if not len(within):
        return np.zeros(len(pair_ids), np.intp), np.zeros(len(pair_ids), bool)
    where = np.searchsorted(within, pair_ids)
    np.minimum(where, len(within) - 1, out=where)
    return where, within[where] == pair_ids


def among(pair_ids: Ints, within: Ints) -> Bools:
    """Mark the pair ids that are in a sorted array."""
    return locate(pair_ids, within)[1]


def without(pair_ids: Ints, unwanted: Ints) -> Ints:
    """Leave out the pair ids that are in a sorted array."""
    return pair_ids[~among(pair_ids, unwanted)] if len(unwanted) else pair_ids


def totals(index: Ints, values: Numbers, size: int = 0) -> Floats:
    """Add up values by their index, for at least `size` indices."""
    return np.asarray(np.bincount(index, values, size), float)


def ordinary_units(columns: Floats) -> Floats:
    """Return a unit for each row of a matrix, in which its squares stay in range.

    It is 1 unless the numbers are extreme, and else a power of 2, which loses no digit.
    """
    sizes = np.maximum(columns.max(axis=1, initial=0), -columns.min(axis=1, initial=0))
    exponents = np.frexp(sizes)[1] - 1
    return np.asarray(np.ldexp(1.0, exponents * (np.abs(exponents) > 100)))


def conjugate_gradients(
    times: Callable[[Floats], Floats], targets: Floats, rtol: float, max_iter: int
) -> Floats:
    """Solve A x = b for each row b of `targets`; `times` multiplies rows by A.

    This is O'Leary's block method. SciPy's takes one b at a time, but a pass over A
    costs far less for each of many, and each gains from the steps of all the others.
    """
    solved = np.zeros_like(targets)
    residuals = targets.copy()
    small_enough = rtol * np.linalg.norm(targets, axis=1)
    steps = residuals[small_enough > 0]

    for _ in range(max_iter):
        if not len(steps):
            break
        steps /= np.linalg.norm(steps, axis=1, keepdims=True) + 1e-30
        products = times(steps)

        # Move each solution to the best point that any mixture of the steps reaches.
        inverse = np.linalg.pinv(steps @ products.T, _DEPENDENT, hermitian=True)
        lengths = residuals @ steps.T @ inverse
        solved += lengths @ steps
        residuals -= lengths @ products

        # The next steps are what is left, made conjugate to these.
        left = residuals[np.linalg.norm(residuals, axis=1) > small_enough]
        steps = left - left @ products.T @ inverse @ steps
    return solved


def generator(seed: Seed) -> np.random.Generator:
    """Turn any seed that NetworkX takes into a generator, without global state."""
    if isinstance(seed, np.random.RandomState):
        return np.random.default_rng(seed.randint(2**31, size=4))
    whole = isinstance(seed, numbers.Integral) and int(seed) >= 0
    if whole or seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    raise InputError(
        f"seed={seed!r} is not a seed. Pass None, a whole number from 0 up, "
        "or a NumPy Generator or RandomState."
    )


def parent_generator(seed: Seed) -> np.random.Generator:
    """Turn a seed into a generator that will `spawn` others.

    NumPy spawns from the seed that a generator was made with. A user's may have none,
    or may since have been given another state, so we draw a new seed from it.
    """
    if isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed.integers(2**63, size=4))
    return generator(seed)
