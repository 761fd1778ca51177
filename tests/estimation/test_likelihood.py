"""The kernels and the objective, against plain NumPy and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.special import expit

from nx_dynhomophily.estimation import links
from nx_dynhomophily.estimation.likelihood import sandwich
from nx_dynhomophily.estimation.likelihood.objective import (
    COEF_RIDGE,
    Guards,
    Objective,
    Point,
)
from nx_dynhomophily.estimation.likelihood.rows import make_rows
from nx_dynhomophily.estimation.likelihood.search import (
    Options,
    fit_part,
    to_parameters,
)
from nx_dynhomophily.estimation.parameters import principal_axes


def serial(function, items):
    return list(map(function, items))


def random_rows(rng, p, exposure=8):
    first, second = np.triu_indices(p, 1)
    z = rng.random((2, len(first)))
    group, theta = rng.choice([-1, 1], p), rng.uniform(0.3, 0.6, p)
    chance = (
        theta[first]
        * theta[second]
        * (1 + 0.5 * z[0] + 0.6 * group[first] * group[second])
    )
    trials = rng.integers(1, exposure, len(first))
    events = rng.binomial(trials, chance)
    ones = np.ones(len(first), np.float32)
    return make_rows(
        first, second, events * 1.0, trials * 1.0, ones, z, np.zeros(p, int)
    )


def plain_probability(objective, point):
    rows, (shared, a, w) = objective.rows, point
    s = shared[0] + a[rows.first] + a[rows.second]
    g = shared[1:] @ rows.z + (w[rows.first] * w[rows.second]) @ objective.signs
    if objective.logit:
        return expit(s + g)
    raw = np.exp(s) * np.array(
        [x if x >= 0.03 else 0.03**2 / (0.06 - x) for x in 1 + g]
    )
    return np.array([x if x <= 0.9 else 1 - 0.1**2 / (0.2 - (1 - x)) for x in raw])


def plain_loss(objective, point):
    rows, p = objective.rows, plain_probability(objective, point)
    events, anchor, tilt = objective.guards or (rows.events, 0, np.zeros(2))
    loss = -(events @ np.log(p) + (rows.exposure - events) @ np.log1p(-p))
    means = point.latent.mean(axis=0)[objective.signs < 0]
    loss += anchor * rows.n_slots * (means @ means) / 2 + tilt @ point.shared[1:]
    loss += objective.precision @ (point.effects - point.effects.mean()) ** 2 / 2
    return (
        loss
        + (
            COEF_RIDGE * (point.shared[1:] ** 2).sum()
            + objective.ridge * (point.latent**2).sum()
        )
        / 2
    )


@given(st.integers(0, 10**6), st.booleans(), st.integers(0, 3), st.floats(-4, 0))
def test_loss_and_gradient(seed, logit, rank, level):
    rng = np.random.default_rng(seed)
    objective = Objective(
        random_rows(rng, 8), logit, rng.choice([-1.0, 1.0], rank), np.full(8, 2.0), 0.7
    )
    if not logit:
        smoothed = (objective.rows.events * 7 + objective.rows.exposure) / 8
        objective = replace(objective, guards=Guards(smoothed, 1.3, rng.normal(size=2)))
    # Wide enough to reach both tails.
    point = Point(
        np.append(level, rng.normal(0, 0.5, 2)),
        rng.normal(0, 0.5, 8),
        rng.normal(0, 0.7, (8, rank)),
    )
    loss, gradient = objective.evaluate(point, serial)
    assert loss == pytest.approx(plain_loss(objective, point), rel=1e-10)
    x, h = point.flat(), 1e-6
    differences = [
        plain_loss(objective, point.like(x + step))
        - plain_loss(objective, point.like(x - step))
        for step in h * np.eye(len(x))
    ]
    assert gradient.flat() == pytest.approx(
        np.array(differences) / (2 * h), rel=1e-4, abs=1e-4
    )


def test_chunks_and_blocks_add_up_to_the_whole():
    rng = np.random.default_rng(0)
    objective = Objective(
        random_rows(rng, 260), False, np.array([1.0, -1.0]), np.ones(260), 1.0
    )
    point = Point(
        np.array([-2.0, 0.1, 0.2]),
        rng.normal(0, 0.3, 260),
        rng.normal(0, 0.5, (260, 2)),
    )
    assert objective.evaluate(point, serial)[0] == pytest.approx(
        plain_loss(objective, point), rel=1e-11
    )


@given(st.floats(1e-6, 5), st.floats(-50, 50), st.floats(0, 1))
def test_identity_link_is_inside_zero_and_one_and_rises(rate, bracket, more):
    low, high = links.probability(
        "identity", rate, np.array([bracket, bracket + more]), 0.03
    )
    assert 0 < low <= high < 1
    if bracket >= 0.03 and rate * bracket <= 0.9:
        assert low == rate * bracket


@given(st.integers(0, 10**6), st.booleans())
def test_principal_axes_keep_h(seed, directed):
    rng = np.random.default_rng(seed)
    old, signs = rng.normal(size=(12, 3)), rng.choice([-1.0, 1.0], 3)
    new, new_signs = principal_axes(old, signs, directed)
    left, right = (slice(6), slice(6, 12)) if directed else (slice(12), slice(12))
    assert (new[left] * new_signs) @ new[right].T == pytest.approx(
        (old[left] * signs) @ old[right].T
    )
    gram = new.T @ new
    assert gram == pytest.approx(np.diag(np.sort(np.diag(gram))[::-1]), abs=1e-9)


@pytest.mark.parametrize("link", ["identity", "logit"])
@pytest.mark.parametrize("clustered", [False, True])
def test_standard_errors_equal_a_dense_sandwich(link, clustered):
    rng = np.random.default_rng(1)
    rows = random_rows(rng, 40, 30)
    solution = fit_part(
        rows, Options(link, "shrunk", 1, None, 1000, 1e-3), rng, lambda: None
    )
    objective, point = solution.objective, solution.point
    x, p = point.flat(), plain_probability(solution.objective, solution.point)

    def reported(x):
        found = to_parameters(
            type(solution)(**vars(solution) | {"point": point.like(x)}), False
        )
        return np.concatenate([found.coef, np.log(found.propensity)])

    slopes = approx_fprime(
        x, lambda x: plain_probability(objective, point.like(x)), 1e-7
    )
    prior = approx_fprime(
        x, lambda x: objective.penalty_gradient(point.like(x)).flat(), 1e-3
    )
    information = slopes.T * (rows.exposure / (p * (1 - p))) @ slopes + prior
    solved = approx_fprime(x, reported, 1e-7) @ np.linalg.pinv(information, rcond=1e-9)
    meat = information
    if clustered:
        scores = slopes.T * (rows.events - rows.exposure * p) / (p * (1 - p))
        meat = scores @ scores.T * len(rows) / (len(rows) - len(x)) + prior
    expected = np.sqrt(np.diag(solved @ meat @ solved.T))
    found = sandwich.covariance(solution, clustered)
    assert np.sqrt(np.diag(found.coef)[1:]) == pytest.approx(expected[:2], rel=0.01)
    # A node's error leaves out that of its partners, so it is approximate.
    ratio = np.sqrt(found.log_propensity) / expected[2:]
    assert np.median(ratio) == pytest.approx(1, abs=0.05)
    assert ratio == pytest.approx(1, abs=0.15)
