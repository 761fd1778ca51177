"""The noise level agrees with dense eigenvalues, and is as sure as it needs to be."""

import networkx as nx
import numpy as np
import pytest
from problems import random_rows

from nx_dynhomophily.estimation.likelihood.kernel import tree_radius
from nx_dynhomophily.estimation.likelihood.noise import (
    Copies,
    Noise,
    noise_beside,
    spectral_radii,
    tree_noise,
)
from nx_dynhomophily.estimation.threads import in_turn

NO_TREE = Noise(0.0, 0.0, 0.0)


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
        noise = noise_beside(np.array([100, share * level]), NO_TREE, [copies])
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


def radius_of_covering_tree(G, depth):
    first, second, weights = np.array(list(G.edges(data="weight", default=1))).T
    ends = first.astype(np.uint32), second.astype(np.uint32)
    return tree_radius(*ends, (weights**2).astype(np.float32), len(G), depth)


def unrolled(G, root, depth):
    """List the walks from a node that never step straight back, as a tree."""
    tree = nx.Graph()
    walks = [(root,)]
    for _ in range(depth):
        walks = [(*w, v) for w in walks for v in G[w[-1]] if w[-2:-1] != (v,)]
        tree.add_edges_from((w[:-1], w, G.edges[w[-2:]]) for w in walks)
    return tree


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("depth", [1, 2, 5])
def test_the_tree_radius_is_that_of_the_unrolled_walks(seed, depth):
    rng = np.random.default_rng(seed)
    G = nx.gnm_random_graph(8, 12, seed=seed)
    nx.set_edge_attributes(G, {edge: rng.normal() for edge in G.edges}, "weight")

    trees = [nx.to_numpy_array(unrolled(G, v, depth)) for v in G if G.degree(v)]
    exact = max(np.linalg.eigvalsh(tree)[-1] for tree in trees)
    assert radius_of_covering_tree(G, depth) == pytest.approx(exact, rel=0.003)


@pytest.mark.parametrize("degree", [2, 3, 30])
def test_a_regular_graph_unrolls_to_the_radius_that_kesten_found(degree):
    G = nx.random_regular_graph(degree, 100, seed=0)
    exact = 2 * np.sqrt(degree - 1)
    assert radius_of_covering_tree(G, 200) == pytest.approx(exact, rel=0.003)


@pytest.mark.parametrize("share", [0.9999, 1.0001])
def test_at_the_level_of_the_tree_no_seed_has_a_say(share):
    rows, values = sparse_residuals(np.random.default_rng(0))
    tree = tree_noise(rows, values)
    sizes = np.array([100, share * tree.level])

    for seed in range(10):
        copies = Copies(rows, values, np.random.default_rng(seed), in_turn)
        assert noise_beside(sizes, tree, [copies]) == tree


def test_among_many_small_cliques_the_copies_set_the_level():
    rows = random_rows(np.random.default_rng(0), 500)
    values = (rows.first // 5 == rows.second // 5).astype(np.float32)
    copies = Copies(rows, values, np.random.default_rng(0), in_turn)

    # Some clique nearly always draws signs that give it the radius 4 of equal ones.
    tree = tree_noise(rows, values)
    assert tree.level < 4 < noise_beside(np.array([4.0]), tree, [copies]).level
