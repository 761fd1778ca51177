"""The noise level agrees with dense eigenvalues, and is as sure as it needs to be."""

import numpy as np
import pytest
from problems import random_rows

from nx_dynhomophily.estimation.likelihood.noise import (
    Copies,
    noise_beside,
    spectral_radii,
)
from nx_dynhomophily.estimation.threads import in_turn


def dense_radius(rows, values):
    half = rows.matrix(values.astype(float)).toarray()
    return np.abs(np.linalg.eigvalsh(half + half.T)).max()


def sparse_residuals(rng, size=40, steps=1):
    """Make rows with a few large values, and many faint ones."""
    rows = random_rows(rng, size, steps=steps)
    values = (rng.random(len(rows)) < 0.1) - 0.1
    return rows, values.astype(np.float32)


@pytest.mark.parametrize(("size", "within"), [(3, 1e-4), (12, 1e-4), (200, 0.03)])
def test_the_radii_are_those_of_the_dense_matrices(size, within):
    rng = np.random.default_rng(size)
    rows = random_rows(rng, size, steps=2)
    values = rng.normal(size=len(rows)).astype(np.float32)
    patterns = np.arange(len(rows), dtype=np.int32)
    signs = rng.choice(np.array([-1, 1], np.float32), (len(rows), 5))

    def radii(values):
        matrix = (rows.first, rows.second, values, patterns, signs)
        return spectral_radii(*matrix, rows.n_node_roles, rng)

    exact = [dense_radius(rows, values * column) for column in signs.T]
    assert radii(values) == pytest.approx(exact, rel=within)
    assert not radii(0 * values).any()


@pytest.mark.parametrize("by_step", [False, True])
def test_copies_have_the_mean_radius_of_plain_sign_flips(by_step):
    rng = np.random.default_rng(0)
    rows, values = sparse_residuals(rng, steps=6 if by_step else 1)
    copies = Copies(rows, values, rng, in_turn, by_step)
    while len(copies.radii) < 300:
        copies.grow()

    units = rows.step if by_step else np.arange(len(rows))
    flips = rng.choice([-1, 1], (200, units.max() + 1))
    plain = [dense_radius(rows, values * signs[units]) for signs in flips]
    assert copies.radii.mean() == pytest.approx(np.mean(plain), rel=0.015)


def test_copies_are_drawn_only_while_they_could_change_the_rank():
    rows, values = sparse_residuals(np.random.default_rng(0))

    def judged(share, seed):
        copies = Copies(rows, values, np.random.default_rng(seed), in_turn)
        noise = noise_beside(np.array([100, share * level]), [copies])
        return share * level > noise.level, len(copies.radii)

    many = Copies(rows, values, np.random.default_rng(100), in_turn)
    while many.can_grow:
        many.grow()
    level = many.noise(is_strict=False).level

    assert judged(1.2, 0) == (True, 32)
    assert judged(0.8, 0) == (False, 32)
    for share in 0.995, 1.005:
        verdicts, counts = zip(
            *(judged(share, seed) for seed in range(10)), strict=True
        )
        assert sum(verdict == (share > 1) for verdict in verdicts) >= 9
        assert np.median(counts) > 32
