"""The steps of the paper's algorithm, against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from nx_dynhomophily.nsl import latent as nsl_latent
from nx_dynhomophily.nsl import nodes as nsl_nodes
from nx_dynhomophily.nsl import rounds as nsl
from nx_dynhomophily.nsl.latent import soft_threshold
from nx_dynhomophily.nsl.nodes import NodeFit, Profile

seeds = st.integers(0, 2**32 - 1)


def hollow(matrix):
    """Mirror the part above the diagonal."""
    upper = np.triu(matrix, 1)
    return upper + upper.swapaxes(-1, -2)


def problem(seed, p=12, q=2):
    rng = np.random.default_rng(seed)
    observed, latent = hollow(rng.uniform(0.02, 0.5, (2, p, p)))
    return observed, hollow(rng.random((q, p, p))), latent


def loss(observed, f, predictor):
    """The paper's loss, over all i and j."""
    weight = np.exp(f[:, None] + f)
    return ((observed / weight - weight * predictor) ** 2).sum() / (2 * len(f))


def step_one(observed, z, latent, level):
    fit, solved = nsl_nodes.minimize_loss(
        Profile(observed, z, latent, level),
        nsl_nodes.first_shape(observed),
        nsl_nodes.with_events(observed),
    )
    assert solved
    return fit


def options(**changes):
    return nsl.NslOptions(True, None, 0.01, "zero", 2, 1e-4)._replace(**changes)


@pytest.mark.parametrize("level", [None, 0.3])
@pytest.mark.parametrize("q", [0, 2])
def test_loss_and_derivatives_match_the_definition(level, q):
    observed, z, latent = problem(0, q=q)
    profile, shape = Profile(observed, z, latent, level), np.linspace(-1, 1, 12)
    fit, steps = profile.at(shape), 1e-4 * np.eye(12)
    predictor, f = np.tensordot(fit.coef, z, 1) + latent, np.log(fit.propensity) / 2
    assert fit.loss == pytest.approx(loss(observed, f, predictor))
    slopes = [profile.at(shape + h).loss - profile.at(shape - h).loss for h in steps]
    assert_allclose(fit.gradient, np.divide(slopes, 2e-4), atol=1e-8)
    sides = [sum(loss(observed, f + x / 2, predictor) for x in (h, -h)) for h in steps]
    assert_allclose(fit.curvature, (np.array(sides) - 2 * fit.loss) / 1e-8, rtol=1e-4)


@pytest.mark.parametrize("level", [None, 0.3])
def test_step_one_agrees_with_a_general_optimizer(level):
    observed, z, latent = problem(1)

    def objective(x):
        f = x[2:] if level is None else x[2:] - x[2:].mean() + level / 2
        return loss(observed, f, np.tensordot(x[:2], z, 1) + latent)

    best = minimize(objective, np.zeros(14), jac="3-point", tol=1e-10)
    fit = step_one(observed, z, latent, level)
    assert fit.loss == pytest.approx(best.fun, rel=1e-9)
    assert_allclose(fit.coef, best.x[:2], atol=1e-5)


@given(seeds, st.integers(8, 40), st.integers(0, 3))
def test_step_one_returns_the_truth_given_the_true_h(seed, p, q):
    rng = np.random.default_rng(seed)
    theta, beta = rng.uniform(0.1, 0.6, p), rng.random(q)
    z, traits = hollow(rng.random((q, p, p))), rng.random((p, 2))
    latent = hollow(traits @ traits.T)
    truth = np.outer(theta, theta) * (np.tensordot(beta, z, 1) + latent)
    fit = step_one(truth, z, latent, None)
    assert_allclose(fit.propensity, theta, atol=1e-5)
    assert_allclose(fit.coef, beta, atol=1e-5)


@given(seeds, st.integers(2, 30), st.floats(0.001, 0.3))
def test_step_two_meets_its_optimality_conditions(seed, p, penalty):
    matrix = hollow(np.random.default_rng(seed).normal(size=(p, p)))
    shrunk = soft_threshold(matrix, None, penalty)
    # The residual must be pλ times a subgradient of the nuclear norm.
    subgradient = (matrix - shrunk.matrix()) / (p * penalty)
    assert np.linalg.norm(subgradient, 2) <= 1 + 1e-8
    along = shrunk.vectors * np.sign(shrunk.values)
    assert_allclose(subgradient @ shrunk.vectors, along, atol=1e-8)


def planted(p, values):
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(p, len(values))))[0]
    return (basis * values) @ basis.T + hollow(rng.normal(0, p**-0.5, (p, p)))


@pytest.mark.parametrize(("rank", "expected"), [(0, 0), (2, 2), ("eigenratio", 3)])
def test_a_rank_sets_the_threshold_at_the_next_eigenvalue(rank, expected):
    matrix = planted(60, [30, -25, 20])
    shrunk = soft_threshold(matrix, rank, np.nan)
    assert len(shrunk.values) == expected
    assert shrunk.threshold == pytest.approx(np.linalg.svdvals(matrix)[expected])


@pytest.mark.parametrize("rank", [None, 4, "eigenratio"])
def test_lanczos_agrees_with_the_full_decomposition(rank, monkeypatch):
    matrix = planted(750, np.linspace(10, 20, 14) * (-1) ** np.arange(14))
    with monkeypatch.context() as patch:
        patch.delattr(np.linalg, "eigh")
        partial = soft_threshold(matrix, rank, 5 / 750)
    monkeypatch.setattr(nsl_latent, "_DENSE_NODES", 750)
    full = soft_threshold(matrix, rank, 5 / 750)
    assert_allclose(partial.matrix(), full.matrix(), atol=1e-8)


@pytest.mark.parametrize("rank", [None, 2, "eigenratio"])
def test_a_large_matrix_of_zeros_has_rank_zero(rank):
    assert not len(soft_threshold(np.zeros((520, 520)), rank, 0.1).values)


def test_the_recorded_objective_is_the_papers():
    observed, z, _ = problem(2)
    pairs = z[:, *np.triu_indices(12, 1)]
    solution = nsl.fit_part(observed, pairs, options())
    found = solution.parameters
    latent, root = (found.latent * found.signs) @ found.latent.T, found.propensity**0.5
    predictor = hollow(found.intercept + np.tensordot(found.coef, z, 1)) + latent
    penalty = 0.01 * np.linalg.norm(latent * np.outer(root, root), "nuc")
    assert penalty > 0
    expected = loss(observed, np.log(root), predictor) + penalty
    assert solution.losses[-1] == pytest.approx(expected)


def test_spectral_start_splits_the_frequencies_as_defined():
    observed, z, _ = problem(3)
    low_rank = hollow(soft_threshold(observed, 2, np.nan).matrix())
    theta = step_one(observed - low_rank, z, None, 0.0).propensity
    start = nsl.spectral_start(observed, z, options(rank=2))
    assert_allclose(start * np.outer(theta, theta), low_rank, rtol=1e-5)


def state(shape, coef):
    return NodeFit(np.array(shape, float), 0.0, np.array(coef, float), 0.0, None, None)


def test_the_stopping_rule_is_a_correlation_for_standardized_values():
    draws = np.random.default_rng(0).normal(size=(2, 50))
    old, new = ((x - x.mean()) / x.std() for x in (draws[0], draws[0] + draws[1] / 20))
    gap = 1 - np.corrcoef(old, new)[0, 1]
    for states in [
        (state(old, []), state(new, [])),
        (state([0], old), state([0], new)),
    ]:
        assert nsl.settled(*states, 1.01 * gap)
        assert not nsl.settled(*states, 0.99 * gap)


def test_the_stopping_rule_covers_few_coefficients_and_constant_f():
    flat, rounded = [0, 0, 0], [1e-9, -1e-9, 0]
    assert nsl.settled(state(flat, [1]), state(rounded, [1.001]), 1e-4)
    assert not nsl.settled(state(flat, [1]), state(flat, [2]), 1e-4)
    assert not nsl.settled(state(flat, [1, 2]), state(flat, [1, 9]), 1e-4)
    assert not nsl.settled(state(flat, [1]), state([0.1, -0.1, 0], [1]), 1e-4)


def test_the_loss_has_no_minimizer_so_the_mean_of_f_is_held():
    observed, z, latent = problem(4)
    f, c = np.linspace(-0.3, 0.3, 12), 3.0
    scaled = loss(observed, f + np.log(c) / 2, latent / c**2)
    assert scaled == pytest.approx(loss(observed, f, latent) / c**2)
    pairs = z[:, *np.triu_indices(12, 1)]
    first = step_one(observed, np.stack([1 - np.eye(12), *z]), latent, None).level
    for start, level in [("zero", 0.0), (latent, first), (1 - np.eye(12), 0.0)]:
        chosen = options(init=start, max_iter=8, tol=1e-12)
        solution = nsl.fit_part(observed, pairs, chosen)
        assert len(solution.losses) == 8
        mean = np.log(solution.parameters.propensity).mean()
        assert mean == pytest.approx(level, abs=1e-6)


def test_the_loss_is_not_jointly_convex_yet_step_one_finds_a_minimum():
    ones = 1 - np.eye(3)
    ends = np.array([[0, 0], [0.5, -0.9]])
    first, second, middle = (
        loss(0.1 * ones, np.full(3, f), (1 + beta) * ones)
        for f, beta in [*ends, ends.mean(axis=0)]
    )
    assert middle > (first + second) / 2
    assert step_one(0.1 * ones, ones[None], ones, None).loss == pytest.approx(0)


def test_the_diagonal_would_move_step_one_off_the_truth():
    theta, latent = np.full(10, 0.5), np.full((10, 10), 0.4)
    truth, f = hollow(np.outer(theta, theta) * latent), np.log(theta) / 2
    assert loss(truth, f - 0.01, latent) < loss(truth, f, latent)
    fit = step_one(truth, np.empty((0, 10, 10)), hollow(latent), None)
    assert_allclose(fit.propensity, theta, atol=1e-6)
