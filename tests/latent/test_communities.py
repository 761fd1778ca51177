import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

import nx_dynhomophily as dh
from nx_dynhomophily.latent.clustering import two_means


def block_model(sizes, *, G=None, strength=12.0, part="formation", **options):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    G = nx.empty_graph(len(groups)) if G is None else G
    latent = {f"{part}_latent": (np.eye(len(sizes))[groups], [strength] * len(sizes))}
    options = {"theta": 0.08, "eta": 0.6, **latent, **options}
    return dh.make_model(G, **options), dict(zip(G, groups.tolist(), strict=True))


def with_traits(traits, values, G=None):
    G = nx.empty_graph(len(traits)) if G is None else G
    latent = (traits, values)
    return dh.make_model(G, theta=0.1, eta=0.5, link="logit", formation_latent=latent)


def ari(groups, truth):
    found = {node: k for k, group in enumerate(groups) for node in group}
    return adjusted_rand_score([truth[node] for node in found], list(found.values()))


def refit(model, steps=25, **options):
    return dh.fit(dh.simulate(model, steps, lazy=True, seed=1), **options)


@pytest.fixture(scope="module")
def school():
    data = dh.datasets.make_school(seed=2)
    return data, dh.fit(data.snapshots, data.covariates)


@given(st.lists(st.integers(2, 30), min_size=2, max_size=12), st.randoms())
def test_exact_blocks_come_back_in_any_node_order(sizes, random):
    groups = np.repeat(np.arange(len(sizes)), sizes).tolist()
    random.shuffle(groups)
    model = with_traits(np.eye(len(sizes))[groups], np.ones(len(sizes)))
    found = dh.communities(model)
    assert ari(found, groups) == 1
    assert list(map(len, found)) == sorted(sizes, reverse=True)


@pytest.mark.parametrize("method", ["weighted", "paper"])
@pytest.mark.parametrize("part", ["formation", "dissolution"])
def test_groups_may_be_in_either_part(method, part):
    G = nx.empty_graph([1, "1", (2, 3), frozenset([4]), 2.5, "_a", (), -1, "$x$"])
    model, truth = block_model([4, 3, 2], G=G, strength=1.0, part=part)
    found = dh.communities(model, method=method)
    assert nx.community.is_partition(G, found)
    assert ari(found, truth) == 1


def test_few_dimensions_can_hold_many_groups():
    groups = np.repeat(np.arange(6), 10)
    angles = groups * np.pi / 3
    ring = with_traits(np.column_stack([np.cos(angles), np.sin(angles)]), [1, 1])
    assert ari(dh.communities(ring), groups) == 1
    assert ari(dh.communities(with_traits(groups // 2, 1)), groups // 2) == 1


def test_overlapping_halves_of_a_group_stay_together():
    halves = np.repeat(np.arange(6), 40)
    groups = halves.clip(max=4)
    split = 0.45 * (halves == 4) - 0.45 * (halves == 5)
    traits = np.column_stack([np.eye(5)[groups], split])
    traits[:, 5] += (groups == 4) * np.random.default_rng(0).normal(0, 0.15, 240)
    model = with_traits(traits, np.ones(6))
    assert ari(dh.communities(model), groups) == 1
    assert ari(dh.communities(model, 6), halves) > 0.97


def test_a_weak_part_counts_for_little_unless_asked_for():
    noise = np.random.default_rng(0).normal(0, 0.05, (60, 4)), np.ones(4)
    model, truth = block_model([30, 20, 10], dissolution_latent=noise)
    assert ari(dh.communities(model), truth) == 1
    assert ari(dh.communities(model, 3, part="dissolution"), truth) < 0.2


def test_the_papers_method_keeps_the_vectors_before_the_steepest_drop():
    groups = np.repeat(np.arange(3), 30)
    noise = np.random.default_rng(0).normal(0, 0.02, (90, 25))
    model = with_traits(np.hstack([np.eye(3)[groups], noise]), np.ones(28))
    assert ari(dh.communities(model, method="paper"), groups) == 1


@pytest.mark.parametrize("seed", range(5))
def test_school_classes_are_found(seed):
    data = dh.datasets.make_school(seed)
    found = dh.communities(dh.fit(data.snapshots, data.covariates))
    assert len(found) == 6
    assert ari(found, dict(data.snapshots[0].nodes(data="class"))) >= 0.98


@pytest.mark.parametrize("method", ["weighted", "paper"])
def test_school_classes_are_found_from_the_papers_estimator(school, method):
    data, _ = school
    model = dh.fit_nsl(data.snapshots, data.covariates, rank=5)
    found = dh.communities(model, method=method)
    assert ari(found, dict(data.snapshots[0].nodes(data="class"))) >= 0.95


@pytest.mark.parametrize("count", [2, 3, 7, 15])
def test_planted_groups_of_unequal_size_are_found(count):
    rng = np.random.default_rng(count)
    sizes = rng.integers(20, 60, count)
    theta = rng.uniform(0.05, 0.12, sizes.sum())
    model, truth = block_model(sizes, theta=theta, strength=15.0)
    found = dh.communities(refit(model))
    assert len(found) == count
    assert ari(found, truth) >= 0.98


def test_groups_that_avoid_their_own_kind_are_found():
    model, truth = block_model([50, 35, 25], strength=-8.0, intercepts=(9, 1))
    fitted = refit(model)
    assert (fitted.formation.signs == -1).all()
    assert ari(dh.communities(fitted), truth) >= 0.98


@pytest.mark.parametrize("rank", ["auto", 2])
def test_no_structure_is_one_group(rank):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dh.FitWarning)  # the rank is not supported
        model = refit(
            dh.make_model(nx.empty_graph(150), theta=0.15, eta=0.6), rank=rank
        )
    assert dh.communities(model) == [set(range(150))]


def test_a_constant_trait_is_one_group():
    assert dh.communities(with_traits(np.full(7, 0.3), 1)) == [set(range(7))]


def test_senders_and_receivers_are_grouped_apart_or_together():
    out, into = np.arange(120) // 60, np.arange(120) % 2
    model = dh.make_model(
        nx.empty_graph(120, nx.DiGraph),
        theta=0.08,
        eta=0.6,
        formation_latent=((np.eye(2)[out], np.eye(2)[into]), [12, 12]),
    )
    for one in (model, refit(model)):
        assert ari(dh.communities(one, role="out"), out) == 1
        assert ari(dh.communities(one, role="in"), into) == 1
        assert ari(dh.communities(one), 2 * out + into) == 1
        assert all(into[node] == 1 for node in dh.nearest(one, 1, 20, role="in").index)


def test_bipartite_groups_have_both_sides():
    G = nx.empty_graph(180)
    nx.set_node_attributes(G, {node: int(node % 3 == 0) for node in G}, "bipartite")
    model, truth = block_model([75, 60, 45], G=G)
    for one in (model, refit(model)):
        assert ari(dh.communities(one), truth) >= 0.98
        assert sorted(dh.nearest(one, 0, 500).index) == list(range(3, 180, 3))


def test_a_bipartite_group_is_of_nodes_that_attract():
    G = nx.complete_bipartite_graph(2, 2)
    found = dh.communities(with_traits([1, -1, 1, -1], -1, G))
    assert sorted(map(sorted, found)) == [[0, 3], [1, 2]]


def test_labels_order_and_scale_change_nothing(school):
    data, _ = school
    order = np.random.default_rng(0).permutation(150).tolist()
    renamed = [nx.empty_graph(f"n{node}" for node in order) for _ in data.snapshots]
    for new, old in zip(renamed, data.snapshots, strict=True):
        new.add_edges_from((f"n{u}", f"n{v}") for u, v in old.edges)
    model, other = dh.fit(data.snapshots), dh.fit(renamed).rescale("unit")
    for k in (None, 4, 11):
        expected = [
            {f"n{node}" for node in group} for group in dh.communities(model, k)
        ]
        assert dh.communities(other, k) == expected
    assert dh.node_types(other).iloc[np.argsort(order)].tolist() == list(
        dh.node_types(model)
    )


def test_100_000_nodes():
    rng = np.random.default_rng(0)
    groups = rng.integers(5, size=100_000)
    traits = np.eye(5)[groups] + rng.normal(0, 0.1, (100_000, 5))
    assert ari(dh.communities(with_traits(traits, np.ones(5))), groups) > 0.999


def test_k_groups_come_back_even_if_the_sample_lacks_some():
    traits = np.zeros((10_000, 2))
    traits[:10] = np.random.default_rng(0).normal(size=(10, 2))
    assert len(dh.communities(with_traits(traits, [1, 1]), 11)) == 11


def test_the_high_school_has_nine_classes(real_data):
    snapshots = dh.datasets.load_high_school(real_data).snapshots
    found = dh.communities(dh.fit(snapshots))
    assert len(found) == 9
    assert ari(found, dict(snapshots[0].nodes(data="class"))) >= 0.98


@given(st.lists(st.integers(-50, 50), min_size=2, max_size=20, unique=True))
def test_two_means_beats_every_other_cut(numbers):
    values = np.array(numbers, float)

    def squares(cut):
        sides = values[values <= cut], values[values > cut]
        return sum(len(side) * side.var() for side in sides)

    best = min(map(squares, np.sort(values)[:-1]))
    assert squares(two_means(values)) == pytest.approx(best)


def test_node_types_split_on_the_log_scale():
    theta = [0.001, 0.002, 0.1, 0.2, 0.9, 0]
    types = dh.node_types(dh.make_model(nx.empty_graph("abcdef"), theta=theta, eta=0.5))
    assert set(types[list("abf")]) == {"low theta, equal eta"}
    assert set(types[list("cde")]) == {"high theta, equal eta"}


def test_node_types_by_role():
    theta = {"out": [0.1, 0.5], "in": [0.5, 0.0]}
    model = dh.make_model(nx.empty_graph(2, nx.DiGraph), theta=theta, eta=[0.2, 0.9])
    assert list(dh.node_types(model)) == ["low theta, low eta", "high theta, high eta"]
    assert dh.node_types(model, role="in")[0] == "high theta, low eta"


def test_nearest_matches_distances_in_the_embedding(school):
    embedding = school[1].formation.embedding
    distances = np.sqrt(((embedding - embedding.loc[7]) ** 2).sum(axis=1))
    expected = distances.drop(7).nsmallest(10)
    found = dh.nearest(school[1], 7, 10, part="formation")
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected)


def test_a_node_is_not_its_own_neighbor_among_twins():
    model = with_traits([1, 1, 1, 2], 1, nx.grid_2d_graph(2, 2))
    assert (0, 1) not in list(dh.nearest(model, (0, 1), 3).index)


def test_layout_is_the_embedding(school):
    model = school[1]
    layout = dh.latent_layout(model, dims=(3, 1))
    assert list(layout) == model.nodes
    np.testing.assert_array_equal(
        list(layout.values()), model.formation.embedding[[3, 1]]
    )
    layout[0] += 1
    assert model.formation.embedding.loc[0, 3] != layout[0][0]


def test_layout_of_rank_one_is_a_line():
    layout = dh.latent_layout(with_traits([1, 2], 1))
    np.testing.assert_allclose([layout[0], layout[1]], [[1, 0], [2, 0]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: dh.communities(m, 4), "3 different latent positions"),
        (lambda m: dh.communities(m, 0), "whole number"),
        (lambda m: dh.communities(m, 2, part="dissolution"), "Use part='formation'"),
        (lambda m: dh.communities(m, method="louvain"), "'weighted', 'paper'"),
        (lambda m: dh.communities(m, role="both"), "'out', 'in'"),
        (lambda m: dh.communities(nx.path_graph(3)), "Expected a model"),
        (lambda m: dh.nearest(m, "Anne", 1), "Did you mean 'Anna'"),
        (lambda m: dh.nearest(m, 5, 1), "no node 5"),
        (lambda m: dh.nearest(m, "Anna", 1, part="dissolution"), "rank 0"),
        (lambda m: dh.latent_layout(m, dims=(0, 2)), "from 0 to 1"),
        (lambda m: dh.latent_layout(m, dims=2), "not a pair"),
    ],
)
def test_mistakes_name_the_remedy(call, message):
    model = with_traits([1, 2, 3, 3], 1, nx.empty_graph(["Anna", "Bo", "Cy", "Di"]))
    with pytest.raises(dh.InputError, match=message):
        call(model)
