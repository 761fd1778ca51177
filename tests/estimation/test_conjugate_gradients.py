"""Block conjugate gradients solve what a dense solver does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nx_dynhomophily.arrays import conjugate_gradients


@given(
    seed=st.integers(0, 1000),
    size=st.integers(2, 40),
    n_targets=st.integers(1, 50),
    is_singular=st.booleans(),
)
def test_solutions_agree_with_least_squares(seed, size, n_targets, is_singular):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size // 2 if is_singular else 2 * size))
    matrix = root @ root.T

    # Targets come in any unit, and some are zero or repeat another.
    units = 10.0 ** rng.integers(-6, 7, (n_targets, 1))
    targets = units * rng.normal(size=(n_targets, size)) @ matrix
    targets = np.vstack([targets, targets[0], np.zeros(size)])

    solved = conjugate_gradients(lambda x: x @ matrix, targets, 1e-8, 500)
    exact = np.linalg.lstsq(matrix, targets.T, rcond=1e-10)[0].T
    for found, expected in zip(solved, exact, strict=True):
        assert found == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


def test_many_targets_need_few_passes():
    rng = np.random.default_rng(0)
    matrix = np.diag(np.geomspace(1, 100, 60))
    passes = []

    def times(steps):
        passes.append(len(steps))
        return steps @ matrix

    # Three blocks of 20 steps span the whole space.
    conjugate_gradients(times, rng.normal(size=(20, 60)), 1e-6, 500)
    assert len(passes) <= 5
