"""The risk table against a naive count over pairs and steps."""

from collections import Counter
from itertools import combinations, pairwise, permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import untidy_series

import nx_dynhomophily as dh
from nx_dynhomophily.arrays import NO_PAIRS
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.panel import read
from nx_dynhomophily.risk.sampling import sample_pairs
from nx_dynhomophily.risk.table import risk_table
from nx_dynhomophily.risk.transitions import counts_by_step, transitions_of
from nx_dynhomophily.terms.covariates import columns_of, list_covariates, resolve


def table_of(graphs, covariates, part, absent="isolated", pairs="all", seed=0, **more):
    data = read(graphs)[0]
    terms = resolve(list_covariates(covariates), data)[part]
    columns = columns_of(terms, part, data)
    rng = np.random.default_rng(seed)
    return data[0].nodes, risk_table(
        transitions_of(data, absent), part, columns, pairs, rng, **more
    )


def naive_count(graphs, relations, part, absent):
    nodes, directed = list(graphs[0]), graphs[0].is_directed()
    known, events, exposure = {}, Counter(), Counter()
    for (G, H), other in zip(pairwise(graphs), relations, strict=False):
        known.update(G.nodes(data=True))
        hidden = type(G)(G.graph.get("unobserved", []) + H.graph.get("unobserved", []))
        plain = G.to_undirected()
        plain.add_nodes_from(nodes)
        for u, v in (permutations if directed else combinations)(nodes, 2):
            a, b = known[u], known[v]
            if (
                G.graph["series"] != H.graph["series"]
                or a.get("bipartite", 0) == b.get("bipartite", 1)
                or hidden.has_edge(u, v)
                or (absent == "missing" and not {u, v} <= set(G) & set(H))
                or G.has_edge(u, v) != (part == "dissolution")
            ):
                continue
            z = [
                a["team"] == b["team"],
                abs(a["x"] - b["x"]),
                a["x"] + b["x"],
                a["x"] * b["x"],
            ]
            z += [other.has_edge(u, v), len(set(plain[u]) & set(plain[v]))]
            z += [G.has_edge(v, u)] * directed
            z += [G.edges[u, v]["weight"]] if part == "dissolution" else []
            exposure[(u, v, *z)] += 1
            events[(u, v, *z)] += G.has_edge(u, v) != H.has_edge(u, v)
    return +events, exposure


@settings(max_examples=150)
@given(
    untidy_series(),
    st.sampled_from(["formation", "dissolution"]),
    st.sampled_from(["isolated", "missing"]),
    st.booleans(),
)
@pytest.mark.filterwarnings("ignore:common_neighbors is always 0")
def test_table_equals_a_naive_count(graphs, part, absent, by_step):
    p, directed = len(graphs[0]), graphs[0].is_directed()
    relations = [nx.gnp_random_graph(p, 0.3, k, directed) for k in range(len(graphs))]
    terms = [dh.same("team"), dh.absdiff("x"), dh.node_sum("x"), dh.product("x")]
    terms += [dh.relation(relations, "other"), dh.common_neighbors()]
    terms += [dh.reciprocity()] * directed
    terms += [dh.edge_attr("weight")] * any(G.edges for G in graphs)
    nodes, table = table_of(graphs, terms, part, absent, by_step=by_step)
    events, exposure = Counter(), Counter()
    for k, (u, v) in enumerate(zip(*nodes.ends(table.pair_ids), strict=True)):
        events[(u, v, *table.z[:, k])] += table.events[k]
        exposure[(u, v, *table.z[:, k])] += table.exposure[k]
    assert (+events, exposure) == naive_count(graphs, relations, part, absent)
    assert table.share.sum() == pytest.approx(len(set(table.pair_ids.tolist())))
    steps = transitions_of(read(graphs)[0], absent)
    if by_step:
        found = [
            np.bincount(table.step, x, len(steps))
            for x in (table.events, table.exposure)
        ]
        assert np.array_equal(found, counts_by_step(steps, part))


def test_a_sample_of_steps_is_unbiased_and_within_its_budget(monkeypatch):
    monkeypatch.setattr("nx_dynhomophily.risk.table._FEW_ROWS", 0)
    graphs = [nx.gnm_random_graph(120, 100, seed) for seed in range(21)]
    for seed, G in enumerate(graphs):
        x = np.random.default_rng(seed).random(120).tolist()
        nx.set_node_attributes(G, dict(enumerate(x)), "x")
        G.remove_node(seed)

    def totals(pairs, seed):
        _, table = table_of(
            graphs, [dh.common_neighbors(), "x"], "formation", "missing", pairs, seed,
            by_step=True, budget=10_000,
        )  # fmt: skip
        exposure = table.exposure * table.weight.astype(float)
        sums = [table.events.sum(), table.share.sum(), *(table.z @ exposure)]
        return len(table), [*sums, *np.bincount(table.step, exposure)]

    size, exact = totals("all", 0)
    sizes, sampled = zip(*(totals("auto", seed) for seed in range(30)), strict=True)
    assert max(sizes) < size / 5
    assert np.mean(sampled, axis=0) == pytest.approx(exact, rel=0.025)
    assert all(found[0] == exact[0] for found in sampled)


def test_a_sample_of_pairs_stays_within_groups_and_is_unbiased():
    groups = np.repeat(np.arange(3), [900, 700, 4])
    nodes = Nodes(tuple(range(len(groups))), groups=groups)
    pair_ids, weight = sample_pairs(nodes, NO_PAIRS, NO_PAIRS, np.random.default_rng(0))
    first, second = split(pair_ids)
    assert np.array_equal(groups[first], groups[second])
    assert len(pair_ids) < nodes.n_pairs / 3
    totals = np.bincount(groups[first], weight)
    assert totals[:2] == pytest.approx([900 * 899 / 2, 700 * 699 / 2], rel=0.015)


def test_fixed_covariates_give_one_row_a_pair():
    graphs = [nx.gnp_random_graph(10, 0.2, seed) for seed in range(6)]
    for G in graphs:
        nx.set_node_attributes(G, {node: node / 7 for node in G}, "x")
        nx.set_node_attributes(G, G.number_of_edges(), "unused")
    _, table = table_of(graphs, ["x"], "formation")
    assert len(table.pair_ids) == 45


@pytest.mark.parametrize("directed", [False, True])
def test_mix_marks_each_pair_of_levels_but_the_first(directed):
    G = nx.empty_graph("abcd", nx.DiGraph if directed else nx.Graph)
    nx.set_node_attributes(G, dict(zip("abcd", "yxxy", strict=True)), "level")
    beta = [1, 2, 3] if directed else [1, 3]
    model = dh.make_model(G, [dh.mix("level")], theta=0.1, eta=0.1, beta=beta)
    names = ["[x,y]", "[y,x]", "[y,y]"] if directed else ["[x,y]", "[y,y]"]
    assert list(model.beta.index) == ["mix(level)" + name for name in names]
    predictor = 100 * model.formation.probability_matrix()
    found = [predictor.loc[u, v] for u, v in ("bc", "ba", "ab", "ad")]
    assert found == pytest.approx([1, 2, 3 if directed else 2, 4])


def test_absdiff_of_vectors_is_their_distance():
    G = nx.empty_graph(3)
    nx.set_node_attributes(G, {0: (0, 0), 1: [3, 4], 2: np.array([0.0, 1.0])}, "place")
    _, table = table_of([G, G], [dh.absdiff("place")], "formation")
    assert table.z[0] == pytest.approx([5, 1, 18**0.5])


@pytest.mark.parametrize("kind", ["plain", "directed", "bipartite"])
def test_sampled_totals_are_unbiased(kind):
    graphs = [nx.gnm_random_graph(900, 700, k, kind == "directed") for k in range(3)]
    for G in graphs:
        nx.set_node_attributes(G, {node: node // 4 for node in G}, "family")
        nx.set_node_attributes(G, {node: node / 900 for node in G}, "x")
        if kind == "bipartite":
            nx.set_node_attributes(G, {node: node % 2 for node in G}, "bipartite")
            G.remove_edges_from([(u, v) for u, v in G.edges if u % 2 == v % 2])

    def totals(pairs, seed):
        _, table = table_of(
            graphs, [dh.same("family"), "x"], "formation", pairs=pairs, seed=seed
        )
        exposure = table.exposure * table.weight.astype(float)
        return len(table.pair_ids), [
            table.events.sum(),
            *(table.z @ exposure),
            exposure.sum(),
        ]

    size, exact = totals("all", 0)
    sizes, sampled = zip(*(totals("sampled", seed) for seed in range(8)), strict=True)
    assert max(sizes) < size / 2
    assert np.mean(sampled, axis=0) == pytest.approx(exact, rel=0.005)
    # Events and small groups are counted in full, not estimated.
    assert all(found[:2] == exact[:2] for found in sampled)
