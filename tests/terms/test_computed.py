"""Any function of the graph is a covariate, or is told exactly why it is not."""

import zipfile
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from by_hand import coefficients, graphs_of, plain_fit, study

import nx_dynhomophily as dh
from nx_dynhomophily.network.panel import read
from nx_dynhomophily.terms.term import Column


def values_of(function, G):
    """Give the covariate of every pair of a graph."""
    term, [snapshot] = dh.computed(function), read([G])[0]
    pair_ids = snapshot.nodes.all_pairs()
    values = Column(term, term.name).feature(snapshot).at(pair_ids)
    return dict(zip(snapshot.nodes.pairs(pair_ids), values, strict=True))


@pytest.fixture(scope="module")
def graphs():
    return graphs_of(study(directed=False)[0])


@pytest.fixture(scope="module")
def club():
    G = nx.karate_club_graph()
    nx.set_node_attributes(G, {node: node % 3 for node in G}, "community")
    return G


@pytest.mark.parametrize(
    "function",
    [
        nx.adamic_adar_index,
        nx.jaccard_coefficient,
        nx.resource_allocation_index,
        nx.preferential_attachment,
        nx.cn_soundarajan_hopcroft,
        nx.ra_index_soundarajan_hopcroft,
        partial(nx.within_inter_cluster, delta=0.5),
        partial(nx.common_neighbor_centrality, alpha=0.5),
    ],
)
def test_link_predictors_give_what_networkx_gives(function, club):
    found = values_of(function, club)
    assert found == pytest.approx(
        {(u, v): x for u, v, x in function(club, list(found))}
    )


@pytest.mark.parametrize(
    "function",
    [
        nx.pagerank,
        nx.betweenness_centrality,
        nx.degree,
        partial(nx.degree, weight="weight"),
        nx.clustering,
        nx.core_number,
        lambda G: pd.Series(nx.triangles(G)),
    ],
)
def test_values_of_nodes_are_summed_over_both_ends(function, club):
    by_node, found = dict(function(club)), values_of(function, club)
    assert found == pytest.approx({(u, v): by_node[u] + by_node[v] for u, v in found})


def test_other_shapes_of_result():
    grid = nx.grid_2d_graph(3, 3)  # its labels look like pairs
    corner, side, center = (0, 0), (0, 1), (1, 1)
    assert values_of(nx.degree, grid)[corner, center] == 2 + 4
    assert values_of(nx.shortest_path_length, grid)[corner, center] == 2
    assert values_of(nx.density, grid)[corner, center] == 12 / 36
    by_edge = values_of(nx.edge_betweenness_centrality, grid)
    assert by_edge[corner, side] == nx.edge_betweenness_centrality(grid)[corner, side]
    assert by_edge[corner, center] == 0
    loop = values_of(lambda G: [(corner, corner, np.nan), [side, corner, True]], grid)
    assert {pair for pair, value in loop.items() if value} == {(corner, side)}
    assert not any(values_of(lambda G: {}, grid).values())


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda G: 1 / 0, "failed on snapshot 0 .time 2001.*ZeroDivisionError"),
        (lambda G, ebunch: ((u, v, 1 / 0) for u, v in ebunch), "ZeroDivisionError"),
        (lambda G: dict.fromkeys(G, np.nan), "snapshot 0.*gave nan for 'n"),
        (lambda G: {"n1": np.inf}, "inf for 'n1'"),
        (lambda G: [("n1", "n2", "high")], "gave 'high' for .'n"),
        (lambda G: None, "gave a NoneType"),
        (lambda G: {"nobody": 1}, "'nobody', which is not a node"),
        (lambda G: [("n1", "n2", 1), ("n2", "n1", 2)], "the same pair"),
        (lambda G: [("n1", 1), ("n1", 2)], "several for one node"),
        (lambda G: G.edges, "must give"),
        (nx.to_numpy_array, "gave a ndarray"),
        (nx.complement, "gave a Graph"),
        (nx.hits, "items such as"),
        (nx.connected_components, "items such as"),
        (nx.degree_histogram, "items such as"),
        (nx.in_degree_centrality, "network is undirected"),
        (nx.common_neighbors, "functools.partial"),
    ],
)
def test_a_function_that_cannot_serve_is_named(function, message, graphs):
    with pytest.raises(dh.InputError, match=message) as caught:
        plain_fit(graphs, [dh.computed(function, "mine")])
    assert "'mine'" in str(caught.value)


def test_the_snapshot_that_fails_is_the_one_named(graphs):
    def late(G):
        return np.nan if G.graph["time"] == 2004 else len(G.edges)

    with pytest.raises(dh.InputError, match=r"snapshot 3 \(time 2004\).*'late'"):
        plain_fit(graphs, [dh.computed(late)])


def test_a_predictor_without_direction_says_how_to_use_it():
    arcs = graphs_of(study(directed=True)[0])
    with pytest.raises(dh.InputError, match=r"directed.*G.to_undirected\(\), ebunch"):
        plain_fit(arcs, [dh.computed(nx.adamic_adar_index)])
    wrapped = dh.computed(
        lambda G, ebunch: nx.adamic_adar_index(G.to_undirected(), ebunch), "aa"
    )
    assert list(plain_fit(arcs, [wrapped]).nu.index) == ["aa"]


def test_mistakes_in_making_the_term(graphs):
    with pytest.raises(dh.InputError, match="without calling it"):
        dh.computed(nx.pagerank(graphs[0]))
    with pytest.raises(dh.InputError, match=r"functools\.partial"):
        dh.computed(nx.pagerank, 0.9)
    with pytest.raises(dh.InputError, match=r"dh\.computed\(nx\.pagerank\)"):
        dh.fit(graphs, [nx.pagerank])
    twins = {
        "formation": [dh.computed(nx.pagerank)],
        "dissolution": [dh.computed(partial(nx.pagerank, alpha=0.5)) * dh.same("role")],
    }
    with pytest.raises(dh.InputError, match="Two different functions"):
        dh.fit(graphs, twins)


def test_the_function_sees_the_whole_snapshot_and_only_pairs_that_can_be():
    waves, options = study(directed=True, rooms=2)
    graphs, asked = graphs_of(waves), set()
    graphs[2].graph.update(unobserved=[], forbidden=[])
    graphs[2].remove_node("n3")

    def spy(G, ebunch):
        original = graphs[G.graph["time"] - 2001]
        assert dict(G.nodes(data=True)) == dict(original.nodes(data=True))
        assert nx.to_dict_of_dicts(G) == nx.to_dict_of_dicts(original)
        assert G.graph["season"] == original.graph["season"]
        assert all(G.nodes[u]["room"] == G.nodes[v]["room"] for u, v in ebunch)
        asked.update(ebunch)
        values = [(u, v, G.nodes[u]["age"]) for u, v in ebunch]
        G.clear()  # it is the function's own copy
        return values

    model = plain_fit(graphs, [dh.computed(spy)], absent="missing", **options)
    expected = plain_fit(graphs, [dh.sender("age")], absent="missing", **options)
    np.testing.assert_allclose(coefficients(model), coefficients(expected), atol=1e-4)
    assert not asked & set(options["forbidden"])


def test_separate_series_keep_the_scale_of_their_own_graphs(graphs):
    other = [nx.Graph(nx.relabel_nodes(G, str.upper).edges) for G in graphs]
    model = plain_fit([graphs, other], [dh.computed(nx.pagerank)])
    u, v = next(nx.non_edges(other[-1]))
    [(_, _, alone)] = dh.predict(model, other[-1], [(u, v)])
    assert model.formation.probability_matrix().loc[u, v] == pytest.approx(alone)


def test_a_saved_model_holds_the_name_and_no_code(graphs, tmp_path):
    def secret_recipe(G):
        return nx.clustering(G)

    terms = [
        dh.computed(secret_recipe, "mine") * dh.same("role"),
        dh.computed(nx.degree),
    ]
    model, path = dh.fit(graphs, terms, rank=0), tmp_path / "model.dh"
    dh.save(model, path)
    with zipfile.ZipFile(path) as archive:
        assert not any(b"secret_recipe" in archive.read(x) for x in archive.namelist())
    bare = dh.load(path)
    assert str(bare.summary()) == str(model.summary())
    with pytest.raises(dh.InputError, match=r"functions=\{'mine': function\}"):
        dh.forecast(bare, graphs[-1])
    dh.save(bare, path)
    functions = {"mine": secret_recipe, "degree": nx.degree, "spare": len}
    whole = dh.load(path, functions=functions)
    assert dh.forecast(whole, graphs[-1]).equals(dh.forecast(model, graphs[-1]))
    with pytest.raises(dh.InputError, match="Did you mean 'mine'"):
        dh.load(path, functions={"mien": secret_recipe, "degree": nx.degree})
    with pytest.raises(dh.InputError, match="must be a dict"):
        dh.load(path, functions=[secret_recipe])
