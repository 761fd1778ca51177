"""Groups and types are found where they are faint, and not where there are none."""

import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import nx_dynhomophily as dh
from nx_dynhomophily.latent.blocks import PairEvents, find_blocks
from nx_dynhomophily.model.model import data_of
from nx_dynhomophily.network.nodes import Nodes, split

SIZES = [100, 35, 10]


def counts(rates, seed):
    """Draw Poisson counts with uneven nodes; also expect them by degree alone."""
    rng = np.random.default_rng(seed)
    activity = rng.lognormal(0, 0.4, len(rates))
    half = np.triu(rng.poisson(rates * np.outer(activity, activity)), 1)
    observed = (half + half.T).astype(float)
    degrees = observed.sum(axis=1)
    expected = np.outer(degrees, degrees) / degrees.sum() * (1 - np.eye(len(rates)))
    return PairEvents(sparse.csr_array(observed), sparse.csr_array(expected))


def same(labels):
    return np.equal.outer(labels, labels)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rate", [0.002, 0.02, 0.3, 10])
def test_noise_is_one_block_at_any_density(rate, seed):
    assert not find_blocks(counts(np.full((200, 200), rate), seed)).any()


@pytest.mark.parametrize("seed", range(3))
def test_pairs_that_vary_more_than_counts_do_are_one_block(seed):
    rates = np.random.default_rng(seed).gamma(0.2, 5, (150, 150))
    assert not find_blocks(counts(rates, seed + 3)).any()


@pytest.mark.parametrize("seed", range(3))
def test_cliques_within_a_group_are_no_blocks(seed):
    groups = np.arange(200) // 50
    rates = 0.05 + 0.75 * same(groups) + same(np.arange(200) // 10)
    assert adjusted_rand_score(groups, find_blocks(counts(rates, seed))) == 1


@pytest.mark.parametrize("seed", range(3))
def test_classes_of_one_grade_are_blocks_though_modularity_joins_them(seed):
    classes = np.arange(240) // 24
    rates = 0.2 + 0.8 * same(classes // 2) + 4 * same(classes)
    assert adjusted_rand_score(classes, find_blocks(counts(rates, seed))) == 1


def test_no_block_spans_separate_groups():
    rooms = np.arange(90) // 30
    groups = rooms + 3 * (np.arange(90) < 15)
    events = counts(same(rooms) * (0.1 + same(groups)), 0)
    assert adjusted_rand_score(groups, find_blocks(events, rooms)) == 1


def planted(kind=nx.Graph, seed=0):
    G, groups = nx.empty_graph(sum(SIZES), kind), np.repeat([0, 1, 2], SIZES)
    nx.set_node_attributes(G, dict(enumerate(groups.tolist())), "group")
    truth = dh.make_model(G, [dh.same("group")], theta=0.05, eta=0.7, beta=[15])
    return dh.simulate(truth, 25, seed=seed), groups


def agreement(found, groups):
    label = {node: k for k, group in enumerate(found) for node in group}
    return adjusted_rand_score(groups, [label[node] for node in range(len(groups))])


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("link", ["identity", "logit"])
def test_a_group_a_tenth_the_size_of_the_largest_is_found(kind, link):
    snapshots, groups = planted(kind)
    model = dh.fit(snapshots, link=link)
    found = dh.communities(model)
    assert len(found) == 3
    assert agreement(found, groups) > 0.98
    assert dh.communities(model, 3) == found
    assert len(dh.communities(model, 2)) == 2


def test_a_covariate_takes_its_groups_out_of_the_blocks():
    snapshots, _ = planted()
    model = dh.fit(snapshots, [dh.same("group")], rank={"formation": 1})
    assert not data_of(model).parts["formation"].blocks.get().any()


def test_the_groups_survive_saving_and_newcomers(tmp_path):
    snapshots, _ = planted()
    model = dh.fit(snapshots)
    copy = pickle.loads(pickle.dumps(model))
    dh.save(model, tmp_path / "model.dh")
    found = dh.communities(dh.load(tmp_path / "model.dh"))
    assert found == dh.communities(copy) == dh.communities(model)
    snapshots[-1].add_node("new")
    later = dh.update(model, snapshots[-1])
    with pytest.warns(dh.FitWarning, match="nodes 'new' had no step"):
        assert set().union(*dh.communities(later)) == set(later.nodes)


def test_the_groups_depend_on_neither_names_nor_terms_nor_seed():
    snapshots, _ = planted()
    rng = np.random.default_rng(0)
    numbers = dict(enumerate(rng.normal(size=145).tolist()))
    for G in snapshots:
        nx.set_node_attributes(G, numbers, "x")
    terms = [dh.absdiff("x"), dh.node_sum("x")]
    names = {node: f"n{k}" for node, k in enumerate(rng.permutation(145))}
    renamed = [nx.relabel_nodes(G, names) for G in snapshots]

    found = dh.communities(dh.fit(snapshots, terms))
    other = dh.communities(dh.fit(renamed, terms[::-1], seed=1), seed=1)
    assert other == [{names[node] for node in group} for group in found]


def test_nodes_with_no_step_at_risk_are_named(tmp_path):
    snapshots = planted()[0][:10]
    for G in snapshots[::2]:
        G.add_edge("now and then", 0)
    for G in snapshots:
        G.add_nodes_from(["silent", "isolate"])
        G.graph["unobserved"] = [("silent", v) for v in G if v != "silent"]
    dh.save(dh.fit(snapshots, absent="missing"), tmp_path / "model.dh")

    model = dh.load(tmp_path / "model.dh")
    with pytest.warns(
        dh.FitWarning, match="nodes 'now and then', 'silent' had no step"
    ):
        groups = dh.communities(model)
    assert set().union(*groups) == set(model.nodes)

    # The warning goes with the nodes into a scenario, and so is gone without them.
    smaller = dh.scenario(model, remove=["now and then", "silent"], size=50)
    assert sum(map(len, dh.communities(smaller))) == 50


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("bipartite", [False, True])
def test_pairs_by_node_are_counted_as_they_are_listed(directed, bipartite):
    rng = np.random.default_rng(0)
    sides = rng.random(30) < 0.4 if bipartite else None
    nodes = Nodes(tuple(range(30)), directed, sides, rng.integers(3, size=30))
    nodes = nodes.forbidding(nodes.all_pairs()[::7])
    members = rng.random(30) < 0.7

    ends = np.concatenate(split(nodes.all_pairs(members)))
    assert list(nodes.count_pairs_by_node(members)) == list(np.bincount(ends, None, 30))


@pytest.mark.parametrize("link", ["identity", "logit"])
def test_the_workplace_has_its_departments(real_data, link):
    snapshots = dh.datasets.load_workplace(real_data).snapshots
    found = dh.communities(dh.fit(snapshots, link=link))
    label = {node: k for k, group in enumerate(found) for node in group}
    truth = [snapshots[0].nodes[node]["department"] for node in label]
    assert adjusted_rand_score(truth, list(label.values())) > 0.9


def types(theta, seed, kind=nx.Graph, **options):
    truth = dh.make_model(nx.empty_graph(80, kind), theta=theta, eta=0.6)
    return dh.node_types(dh.fit(dh.simulate(truth, 15, seed=seed), **options))


OPTIONS = [{}, {"link": "logit"}, {"node_effects": "free"}, {"kind": nx.DiGraph}]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_equal_nodes_are_one_type(options):
    for seed in range(3):
        assert set(types(0.2, seed, **options)) == {"equal theta, equal eta"}


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_two_kinds_of_node_are_two_types(options):
    found = types(np.repeat([0.12, 0.3], 40), 0, **options)
    expected = np.repeat(["low theta, equal eta", "high theta, equal eta"], 40)
    assert np.mean(found == expected) > 0.9
