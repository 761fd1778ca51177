"""A replay is a surrogate of the study: the same design, and other ties."""

import networkx as nx
import numpy as np
import pytest

import nx_dynhomophily as dh

DENSITIES = [0.2, 0.1, 0.0, 0.0, 0.05, 0.3]


def day(seed):
    graphs = []
    for hour, density in enumerate(DENSITIES):
        G = nx.gnp_random_graph(30, density, seed=10 * seed + hour)
        G.graph.update(time=24 * seed + hour, series=f"day {seed}")
        nx.set_node_attributes(G, {v: hour + v for v in G}, "mood")
        nx.set_node_attributes(G, "a", "team")
        nx.set_edge_attributes(G, 2.5, "weight")
        graphs.append(G)
    return graphs


@pytest.fixture(scope="module")
def graphs():
    return day(0) + day(1)


@pytest.fixture(scope="module")
def model(graphs):
    return dh.fit(graphs, link="logit", rank=0, drift="steps")


def test_a_replay_keeps_the_design(model, graphs):
    graphs = [G.copy() for G in graphs]
    for G in graphs:
        for _, attributes in G.nodes(data=True):
            del attributes["team"]  # which the model would fill in
    replayed = dh.replay(model, graphs, seed=0)
    for G, H in zip(graphs, replayed, strict=True):
        assert H.graph == G.graph
        assert dict(H.nodes(data=True)) == dict(G.nodes(data=True))
    assert nx.utils.graphs_equal(replayed[0], graphs[0])
    assert nx.utils.graphs_equal(replayed[6], graphs[6])
    assert replayed[5].edges != graphs[5].edges

    lazy = dh.replay(model, graphs, lazy=True, seed=0)
    assert isinstance(lazy, dh.Panel)
    assert all(map(nx.utils.graphs_equal, lazy, replayed))


@pytest.mark.parametrize("link", ["logit", "identity"])
@pytest.mark.parametrize("drift", ["steps", "nodes"])
def test_each_step_expects_its_real_number_of_ties(graphs, link, drift):
    model = dh.fit(graphs, link=link, rank=0, drift=drift)
    sizes = [
        [G.size() for G in dh.replay(model, graphs, restart=True, seed=seed)]
        for seed in range(10)
    ]
    real = np.array([G.size() for G in graphs])
    assert (np.abs(np.mean(sizes, axis=0) - real) <= 4 * np.sqrt(real / 10)).all()


def test_restarting_draws_from_the_real_snapshots():
    # Under this model no tie ever changes, so a draw shows where it started.
    model = dh.make_model(nx.empty_graph(30), theta=1e-9, eta=1e-9)
    graphs = [nx.gnp_random_graph(30, 0.2, seed=k) for k in range(3)]
    assert dh.replay(model, graphs, seed=0)[2].edges == graphs[0].edges
    assert dh.replay(model, graphs, restart=True, seed=0)[2].edges == graphs[1].edges

    statistics = [nx.number_of_edges, "turnover"]
    check = dh.goodness_of_fit(model, graphs, statistics=statistics, restart=True, n=2)
    edges, *turnover = check.table.itertuples()
    assert edges.mean == (graphs[0].size() + graphs[1].size()) / 2
    assert [(row.value, row.mean) for row in turnover] == [(1, 0), (2, 0)]
    assert turnover[1].observed == len(nx.symmetric_difference(*graphs[1:]).edges)


def test_a_lacking_node_is_added_only_with_a_tie():
    model = dh.make_model(nx.empty_graph(40), theta=0.1, eta=0.5)
    G = nx.path_graph(10)
    first, second = dh.replay(model, [G, G], seed=0)
    assert set(first) == set(G)
    added = set(second) - set(G)
    assert 0 < len(added) < 30
    assert all(second.degree(v) for v in added)


def test_series_in_lists_stay_apart(model, graphs):
    lists = [[nx.Graph(G.edges) for G in run] for run in (graphs[:2], graphs[4:6])]
    flat = dh.fit(lists, link="logit", rank=0)
    replayed = dh.replay(flat, lists, seed=0)
    assert [G.graph["series"] for G in replayed] == [0, 0, 1, 1]


def test_the_overview_marks_only_points_outside_the_band():
    model = dh.make_model(nx.empty_graph(30), theta=0.3, eta=0.6)
    rings = [nx.watts_strogatz_graph(30, 6, 0.1, seed=k) for k in range(3)]
    check = dh.goodness_of_fit(model, rings, statistics=["degree"], n=39)
    assert check.tests["flagged"].all()
    points = {
        x.get_marker(): x.get_xdata() for x in dh.plot_goodness_of_fit(check).lines
    }
    assert np.abs(points["X"]).min() > 1.96 >= np.abs(points["o"]).max()
