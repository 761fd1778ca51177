"""The forward and backward passes agree with a sum over all paths."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nx_dynhomophily.tracking.paths import GroupPaths


@given(st.integers(0, 999), st.integers(2, 3), st.floats(0.001, 0.3))
def test_probabilities_are_those_of_all_paths(seed, n_groups, switch_chance):
    rng = np.random.default_rng(seed)
    likelihood = rng.uniform(0.01, 1, (5, n_groups, 1))
    start = rng.dirichlet(np.ones(n_groups))
    paths = GroupPaths.of(likelihood, start[:, None], switch_chance)

    every = np.array(list(product(range(n_groups), repeat=5)))
    switches = (np.diff(every) != 0).sum(axis=1)
    weight = start[every[:, 0]] * likelihood[np.arange(5), every, 0].prod(axis=1)
    weight *= (switch_chance / (n_groups - 1)) ** switches
    weight *= (1 - switch_chance) ** (4 - switches)
    weight /= weight.sum()

    assert paths.membership()[:, 1, 0] == pytest.approx(weight @ (every == 1))
    assert paths.expected_switches() == pytest.approx(weight @ switches)
    is_move = (every[:, 1] == 0) & (every[:, 3] == 1)
    assert paths.probability_of_move(0, 0, 1, 1, 3) == pytest.approx(weight @ is_move)
