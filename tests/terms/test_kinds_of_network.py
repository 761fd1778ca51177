"""Terms that do not suit the network or its attributes are explained."""

import datetime

import networkx as nx
import numpy as np
import pytest
from by_hand import coefficients, graphs_of, plain_fit, study

import nx_dynhomophily as dh
from nx_dynhomophily.terms import structure


def graphs(directed=True, bipartite=False):
    return graphs_of(study(directed, bipartite, count=4)[0])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (dh.sender("age"), "directed or bipartite.*node_sum"),
        (dh.same("role") * dh.receiver("role"), "directed or bipartite.*mix"),
        (dh.activity(), "directed.*popularity"),
        (dh.common_neighbors("cyclic"), r"directed.*common_neighbors\(\)"),
        (dh.node_sum("trend"), r"graph_attr\('trend'\)"),
        ("trend", r"graph_attr\('trend'\)"),
        (dh.graph_attr("trnd"), "Did you mean 'trend'"),
    ],
)
def test_a_term_that_the_network_cannot_give(term, message):
    with pytest.raises(dh.InputError, match=message):
        dh.fit(graphs(directed=False), [term])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dh.common_neighbors("OTP"), "'transitive'"),
        (lambda: dh.common_neighbors(0.5), "kind=0.5"),
        (lambda: dh.common_neighbors(decay=-1), "from 0 up"),
        (lambda: dh.common_neighbors(decay=np.inf), "finite"),
        (lambda: dh.common_neighbors(decay="0.5"), "finite number"),
        (lambda: dh.same("role") * "age", "another term"),
        (lambda: "age" * dh.same("role"), "another term"),
        (lambda: dh.same("role") + dh.reciprocity(), "listed, not added"),
        (lambda: 2 * dh.same("role"), "another term"),
        (lambda: dh.sender(["age"]), "one attribute"),
        (lambda: dh.graph_attr([1, 2]), r"G\.graph"),
    ],
)
def test_a_term_that_cannot_be_made(make, message):
    with pytest.raises(dh.InputError, match=message):
        make()


def test_brackets_do_not_change_a_product():
    a, b, c = dh.same("role"), dh.reciprocity(), dh.activity()
    assert a * (b * c) == (a * b) * c


def test_shared_neighbors_across_two_sides_are_explained():
    with pytest.warns(dh.FitWarning) as caught:
        model = plain_fit(graphs(bipartite=True), [dh.common_neighbors()])
    assert "always 0 in a bipartite" in str(caught[0].message)
    assert model.beta.empty


@pytest.mark.parametrize("blank", ["absent", None, np.nan])
@pytest.mark.parametrize("side", [0, 1])
def test_an_attribute_of_one_side(side, blank):
    data = graphs(directed=False, bipartite=True)
    for G in data:
        for _, node in G.nodes(data=True):
            mine = node["bipartite"] == side
            node["filled"] = node["age"] * mine
            if not mine:
                node["age"] = node["role"] = blank
                if blank == "absent":
                    del node["age"], node["role"]
    own, other = (dh.sender, dh.receiver)[:: 1 - 2 * side]
    expected = plain_fit(data, [dh.node_sum("filled")])
    for term in (own("age"), dh.node_sum("age")):
        model = plain_fit(data, [term])
        np.testing.assert_allclose(coefficients(model), coefficients(expected))
        assert np.allclose(dh.forecast(model, data[1]), dh.forecast(expected, data[1]))
    assert len(plain_fit(data, [own("role")]).beta) == 2
    for term in (other("age"), dh.absdiff("age"), dh.product("age")):
        with pytest.raises(dh.InputError, match=rf"dh\.{own.__name__}\('age'\)"):
            plain_fit(data, [term])


@pytest.mark.parametrize(
    ("attr", "value", "message"),
    [
        ("age", np.inf, "finite number.*'n3'"),
        ("age", "12", "both numbers.*'12'"),
        ("age", [1, 2], "one number or name"),
        ("role", np.nan, "no known level.*'n3'"),
    ],
)
def test_a_senders_bad_value_is_named(attr, value, message):
    data = graphs()
    for G in data:
        G.nodes["n3"][attr] = value
    with pytest.raises(dh.InputError, match=message):
        dh.fit(data, [dh.sender(attr)])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (None, "snapshot 2 has None"),
        (np.nan, "snapshot 2 has nan"),
        ([1], r"snapshot 2 has \[1\]"),
        ("late", "both numbers"),
        (datetime.date(2024, 1, 1), "days since"),
    ],
)
def test_a_graphs_bad_value_is_named(value, message):
    data = graphs()
    data[2].graph["trend"] = value
    with pytest.raises(dh.InputError, match=message):
        dh.fit(data, [dh.graph_attr("trend")])


def test_a_level_that_was_not_fitted_is_refused():
    data = graphs()
    model = plain_fit(data, [dh.graph_attr("season"), dh.receiver("role")])
    data[0].graph["season"] = "summer"
    data[1].nodes["n3"]["role"] = "z"
    for G, message in zip(data, ["'summer'", "'n3'"], strict=False):
        with pytest.raises(dh.InputError, match=message):
            dh.forecast(model, G)


def test_a_hub_is_refused_before_its_pairs_are_listed(monkeypatch):
    monkeypatch.setattr(structure, "path_counts", None)
    star = nx.star_graph(150_000)  # 2 × 10¹⁰ ordered pairs share its center
    with pytest.raises(dh.InputError, match=r"hub, 0, has 150,000 ties.*Remove"):
        dh.make_model(star, [dh.common_neighbors()], theta=0.001, eta=0.5)


def test_many_paths_between_few_pairs_are_not_taken_for_a_hub(monkeypatch):
    sizes = []
    monkeypatch.setattr(structure, "check_memory", lambda size, *_: sizes.append(size))
    cliques = nx.caveman_graph(20, 50)
    dh.make_model(cliques, [dh.common_neighbors()], theta=0.1, eta=0.5)
    assert set(sizes) == {structure._BYTES_A_PAIR * 20 * 50**2}


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (dh.popularity(), "read from the edges"),
        (dh.common_neighbors(decay=1), "read from the edges"),
        (dh.computed(nx.pagerank), "read from the edges"),
        (dh.same("role") * dh.popularity(), "read from the edges"),
        (dh.graph_attr("trend"), "changes between"),
        (dh.same("role") * dh.graph_attr("season"), "changes between"),
        (
            dh.relation(
                {2001 + k: nx.path_graph([f"n{k}", "n9"]) for k in range(4)}, "r"
            ),
            "changes between",
        ),
    ],
)
def test_the_papers_estimator_refuses_what_changes(term, message):
    data = graphs(directed=False)
    for G in data:
        del G.graph["unobserved"], G.graph["forbidden"]
    with pytest.raises(dh.InputError, match=message):
        dh.fit_nsl(data, [term])


def test_the_papers_estimator_takes_a_product_that_stays():
    data = dh.datasets.make_school(seed=1).snapshots
    people = data[0].nodes
    by_hand = [
        [
            (u["gender"] == v["gender"]) * abs(u["age"] - v["age"])
            for v in people.values()
        ]
        for u in people.values()
    ]
    model = dh.fit_nsl(data, [dh.same("gender") * dh.absdiff("age")])
    expected = dh.fit_nsl(data, [dh.relation(np.array(by_hand), "z")])
    np.testing.assert_allclose(coefficients(model), coefficients(expected), atol=1e-6)
