"""The kernels and the objective, against plain NumPy and finite differences."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import (
    dense,
    path_precision,
    plain_loss,
    plain_probability,
    random_problem,
    random_rows,
    serial,
)
from scipy.optimize import approx_fprime, minimize

from nx_dynhomophily.estimation.family import FAMILIES, IDENTITY, LOGIT, LOW_TAIL
from nx_dynhomophily.estimation.likelihood import kernel
from nx_dynhomophily.estimation.likelihood.curvature import curvature_at
from nx_dynhomophily.estimation.likelihood.lbfgs import LBFGS, StoppingRule
from nx_dynhomophily.estimation.likelihood.objective import Guards
from nx_dynhomophily.estimation.likelihood.penalties import PathPosterior, PathPrior
from nx_dynhomophily.estimation.likelihood.preconditioner import Preconditioner
from nx_dynhomophily.estimation.likelihood.rows import NodeRoles, joined_bands
from nx_dynhomophily.estimation.likelihood.stages import by_wider_tails
from nx_dynhomophily.estimation.parameters import principal_axes

SEEDS = st.integers(0, 10**6)
ANY_FAMILY = st.sampled_from(list(FAMILIES.values()))
DRIFTS = st.sampled_from(["none", "steps", "nodes"])


@settings(max_examples=40)
@given(SEEDS, ANY_FAMILY, st.integers(0, 3), st.floats(-4, 0), DRIFTS, st.booleans())
def test_loss_and_gradient(seed, family, rank, level, drift, pooled):
    rng = np.random.default_rng(seed)
    rows = random_rows(rng, 8, steps=1 if drift == "none" else 3, pooled=pooled)
    objective, point = random_problem(rng, rows, family, rank, drift, level)
    if family.multiplies:
        smoothed = (rows.events * 7 + rows.exposure) / 8
        objective = replace(objective, guards=Guards(smoothed, 1.3, rng.normal(size=2)))
    if family.has_dispersion:
        objective = replace(objective, dispersion=2.5)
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
    rows = random_rows(rng, 260, steps=3)
    objective, point = random_problem(rng, rows, IDENTITY, 2, "nodes")
    assert objective.evaluate(point, serial)[0] == pytest.approx(
        plain_loss(objective, point), rel=1e-11
    )
    pieces = [fitted.mean for fitted in objective.fitted_rows(point)]
    assert len(pieces) > 1
    assert np.concatenate(pieces) == pytest.approx(plain_probability(objective, point))


@pytest.mark.parametrize("steps", [1, 2])
def test_matrix_products_and_the_loop_over_pairs_agree(steps, monkeypatch):
    rng = np.random.default_rng(0)
    rows = random_rows(rng, 260, steps=steps)
    drift = "steps" if steps > 1 else "none"
    objective, point = random_problem(rng, rows, IDENTITY, 3, drift)
    assert len(objective.spans) > 1
    assert objective.bands

    def answers():
        loss, gradient = objective.evaluate(point, serial)
        fields = astuple(curvature_at(objective, point))
        return np.concatenate([loss, gradient.flat(), *fields], axis=None)

    by_bands = answers()
    monkeypatch.setattr("nx_dynhomophily.estimation.likelihood.objective._BAND_RANK", 9)
    assert not objective.bands
    assert by_bands == pytest.approx(answers(), rel=1e-9, abs=1e-7)


@pytest.mark.parametrize("first_role", [0, 7])
def test_bands_give_the_same_matrix_as_the_rows(first_role):
    rng = np.random.default_rng(0)
    rows = random_rows(rng, 130, steps=2)
    modes = np.zeros(130 + first_role, int)
    rows = replace(
        rows,
        first=rows.first + np.uint32(first_role),
        second=rows.second + np.uint32(first_role),
        node_roles=NodeRoles(modes, modes),
    )
    assert len(rows.bands) > 1
    values, vectors = (
        rng.normal(size=len(rows)),
        rng.normal(size=(rows.n_node_roles, 3)),
    )
    half = rows.matrix(values).toarray()
    first, second, matrix = joined_bands(rows.bands, values)
    assert matrix == pytest.approx(half[first, second])
    assert np.count_nonzero(matrix) == np.count_nonzero(half)
    assert rows.symmetric_product(values, vectors) == pytest.approx(
        (half + half.T) @ vectors
    )


@pytest.mark.parametrize(
    ("family", "detour"), [(LOGIT, False), (IDENTITY, False), (IDENTITY, True)]
)
def test_the_search_finds_the_minimum_that_scipy_finds(family, detour):
    rng = np.random.default_rng(0)
    rows = random_rows(rng, 20, 30)
    objective, start = random_problem(rng, rows, family, 1, "none", spread=0.1)
    objective = replace(objective, signs=np.ones(1))
    begin = by_wider_tails if detour else LBFGS
    search = begin(objective, start, serial, lambda: None)
    curvature = curvature_at(objective, start)
    preconditioner = Preconditioner(
        objective.penalties, curvature, rows.node_roles, damped=detour
    )
    search.run(preconditioner, StoppingRule(500, 1e-5))
    expected = minimize(lambda x: plain_loss(objective, start.like(x)), start.flat())
    assert search.converged
    assert plain_loss(objective, search.point) == pytest.approx(expected.fun, abs=1e-4)


@pytest.mark.parametrize("family", [IDENTITY, LOGIT])
def test_the_curvature_is_part_of_the_dense_information(family):
    rng = np.random.default_rng(0)
    rows = random_rows(rng, 9, steps=4)
    objective, point = random_problem(rng, rows, family, 2, "nodes", spread=0.3)
    p = plain_probability(objective, point)
    slopes = approx_fprime(
        point.flat(), lambda x: plain_probability(objective, point.like(x)), 1e-8
    )
    information = slopes.T * (rows.exposure / (p * (1 - p))) @ slopes
    at, found = point.like(np.arange(len(information))), curvature_at(objective, point)
    block = np.append(at.effects[4], at.latent[4])
    for values, expected in [
        (found.shared, information[np.ix_(at.shared, at.shared)]),
        (found.by_step, information[np.ix_(at.levels, at.shared)]),
        (found.blocks[4], information[np.ix_(block, block)]),
        (found.cells, np.diag(information)[at.paths]),
    ]:
        assert values == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_a_damped_preconditioner_adds_the_misfit_to_the_ridge():
    rng = np.random.default_rng(0)
    rows = random_rows(rng, 9)
    objective, point = random_problem(rng, rows, LOGIT, 2, "none")
    # Under the logit link, a row's score is its events less the expected ones.
    scores = rows.events - rows.exposure * plain_probability(objective, point)
    misfit = np.linalg.norm(scores[(rows.first == 4) | (rows.second == 4)])
    penalties, curvature = objective.penalties, curvature_at(objective, point)
    added = np.diag([penalties.effects[4], *[penalties.ridge + misfit] * 2])
    root = Preconditioner(
        penalties, curvature, rows.node_roles, damped=True
    ).block_roots[4]
    assert root @ root.T == pytest.approx(np.linalg.inv(curvature.blocks[4] + added))


@settings(max_examples=30)
@given(SEEDS, st.integers(0, 3), DRIFTS, st.booleans())
def test_the_preconditioner_and_its_transpose_agree(seed, rank, drift, pooled):
    rng = np.random.default_rng(seed)
    rows = random_rows(rng, 8, steps=1 if drift == "none" else 4, pooled=pooled)
    objective, point = random_problem(rng, rows, LOGIT, rank, drift)
    preconditioner = Preconditioner(
        objective.penalties, curvature_at(objective, point), rows.node_roles
    )
    forward = dense(lambda y: preconditioner.direction(y).flat(), preconditioner.size)
    backward = dense(lambda x: preconditioner.whiten(point.like(x)), len(point.flat()))
    assert backward == pytest.approx(forward.T, abs=1e-10)
    assert np.linalg.matrix_rank(forward) == len(point.flat())


@given(SEEDS, st.integers(0, 5))
def test_block_roots_invert_their_penalized_blocks(seed, rank):
    rng = np.random.default_rng(seed)
    rows = random_rows(rng, 8)
    objective, point = random_problem(rng, rows, LOGIT, rank, "none")
    penalties, curvature = objective.penalties, curvature_at(objective, point)
    roots = Preconditioner(penalties, curvature, rows.node_roles).block_roots
    blocks = curvature.blocks + np.diag(
        [penalties.effects[0], *[penalties.ridge] * rank]
    )
    assert roots @ roots.transpose(0, 2, 1) == pytest.approx(
        np.linalg.inv(blocks), abs=1e-8
    )


@pytest.mark.parametrize("link", FAMILIES)
def test_a_family_and_its_compiled_twin_agree(link):
    rng = np.random.default_rng(0)
    rows, family = random_rows(rng, 30), FAMILIES[link]
    objective, point = random_problem(rng, rows, family, 2, "none", level=-1)
    rate = np.exp(
        point.shared[0] + point.effects[rows.first] + point.effects[rows.second]
    )
    h = (point.latent[rows.first] * point.latent[rows.second]) @ objective.signs
    predictor = family.neutral_predictor + point.shared[1:] @ rows.z + h

    [fitted] = objective.fitted_rows(point)
    assert fitted.mean == pytest.approx(family.mean(rate, predictor, LOW_TAIL))
    assert fitted.by_predictor == pytest.approx(family.slope(rate, predictor, LOW_TAIL))
    loss = objective.data_loss(point, rows.events, serial)[0]
    expected = family.log_likelihood(rows.events, rows.exposure, fitted.mean)
    assert -loss == pytest.approx(expected)

    start = np.exp([family.log_rate(0.2)]), np.array([family.neutral_predictor])
    assert family.mean(*start, LOW_TAIL) == pytest.approx(0.2)


@given(SEEDS, st.floats(0.05, 2), st.floats(0, 0.98))
def test_paths_follow_the_dense_covariance(seed, spread, persistence):
    rng = np.random.default_rng(seed)
    prior = PathPrior(spread, persistence, rng.integers(1, 4, 4))
    information, values = rng.exponential(size=(2, 3, 5))
    precision, paths = path_precision(prior), PathPosterior(prior, information)
    whole = np.kron(np.eye(3), precision) + np.diag(information.ravel())
    inverse = np.linalg.inv(whole)
    assert prior.times(values) == pytest.approx(values @ precision, abs=1e-6)
    assert prior.log_determinant() == pytest.approx(np.linalg.slogdet(precision)[1])
    assert paths.log_determinant() == pytest.approx(np.linalg.slogdet(whole)[1])
    assert paths.solve(values).ravel() == pytest.approx(inverse @ values.ravel())
    assert paths.variances().ravel() == pytest.approx(np.diag(inverse))
    twice = paths.root(paths.root(values, transposed=True))
    assert twice == pytest.approx(paths.solve(values))


def test_a_kernel_runs_when_its_cache_cannot_be_written(monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.Cache.load_overload", lambda *_: None)
    monkeypatch.setattr("numba.core.caching.Cache.save_overload", full)
    assert kernel.compiled(_twice)(2) == 4


def test_a_kernel_runs_in_a_read_only_installation(monkeypatch):
    # This leaves numba no place for its cache.
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert kernel.compiled(_twice)(2) == 4


def _twice(number):
    return 2 * number


@given(st.floats(1e-6, 5), st.floats(-50, 50), st.floats(0, 1))
def test_identity_link_is_inside_zero_and_one_and_rises(rate, predictor, more):
    low, high = IDENTITY.mean(rate, np.array([predictor, predictor + more]), 0.03)
    assert 0 < low <= high < 1
    if predictor >= 0.03 and rate * predictor <= 0.9:
        assert low == rate * predictor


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
