"""Each term's coefficients equal statsmodels' on a design that is built by hand."""

from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from by_hand import graphs_of, label, plain_fit, regression, study
from scipy.special import expit

import nx_dynhomophily as dh


def down(values):
    """Give each pair the value of its first node; a plain vector gives the second's."""
    return values[:, None] * 1.0


def ends(values):
    return down(values) + values


def shared(w):
    either = np.maximum(w.A, w.A.T)
    return either @ either


def gwesp(count, decay):
    return np.exp(decay) * (1 - (1 - np.exp(-decay)) ** count)


def adamic_adar(w):
    return w.A / np.log(w.A.sum(axis=0).clip(2)) @ w.A


def jaccard(w):
    return shared(w) / (ends(w.A.sum(axis=0)) - shared(w)).clip(1)


def pagerank(w):
    size, out = len(w.A), w.A.sum(axis=1, keepdims=True)
    walk = np.where(out > 0, w.A / out.clip(1e-9), 1 / size)
    return np.linalg.solve(np.eye(size) - 0.7 * walk.T, np.full(size, 0.3 / size))


def older_by(G, ebunch):
    for u, v in ebunch:
        yield u, v, max(G.nodes[u]["age"] - G.nodes[v]["age"], 0)


def trade_table(waves):
    rows = [
        (label(i), label(j), w.year, w.trade[i, j])
        for w in waves
        for i, j in np.argwhere(w.trade)
    ]
    return pd.DataFrame(rows, columns=["source", "target", "year", "value"])


TRADE = object()  # stands for the relation, which is made from the waves
PAGERANK = dh.computed(
    partial(nx.pagerank, alpha=0.7, weight=None, tol=1e-13, max_iter=500)
)

EITHER = {
    "common_neighbors(decay=0.7)": (
        dh.common_neighbors(decay=0.7),
        lambda w: [gwesp(shared(w), 0.7)],
    ),
    "common_neighbors(decay=0)": (
        dh.common_neighbors(decay=0),
        lambda w: [shared(w) > 0],
    ),
    "graph_attr(trend)": (dh.graph_attr("trend"), lambda w: [(w.year - 2001) / 2]),
    "graph_attr(season)[spring]": (
        dh.graph_attr("season"),
        lambda w: [w.season == "spring", w.season == "winter"],
    ),
    "same(role):absdiff(age)": (
        dh.same("role") * dh.absdiff("age"),
        lambda w: [(w.role[:, None] == w.role) * abs(down(w.age) - w.age)],
    ),
    "common_neighbors:graph_attr(trend):node_sum(age)": (
        dh.common_neighbors() * dh.graph_attr("trend") * dh.node_sum("age"),
        lambda w: [shared(w) * (w.year - 2001) / 2 * ends(w.age)],
    ),
    "trade": (TRADE, lambda w: [w.trade]),
    "pagerank": (PAGERANK, lambda w: [ends(pagerank(w))]),
    "ties": (
        dh.computed(nx.number_of_edges, "ties"),
        lambda w: [w.A.sum() / (2 - w.graph.is_directed())],
    ),
}
DIRECTED = {
    "sender(age)": (dh.sender("age"), lambda w: [down(w.age)]),
    "receiver(age)": (dh.receiver("age"), lambda w: [w.age]),
    "sender(role)[b]": (dh.sender("role"), lambda w: [down(w.role == x) for x in "bc"]),
    "receiver(role)[b]": (dh.receiver("role"), lambda w: [w.role == x for x in "bc"]),
    "common_neighbors(transitive)": (
        dh.common_neighbors("transitive"),
        lambda w: [np.einsum("ik,kj->ij", w.A, w.A)],
    ),
    "common_neighbors(cyclic)": (
        dh.common_neighbors("cyclic"),
        lambda w: [np.einsum("jk,ki->ij", w.A, w.A)],
    ),
    "common_neighbors(shared_targets)": (
        dh.common_neighbors("shared_targets"),
        lambda w: [np.einsum("ik,jk->ij", w.A, w.A)],
    ),
    "common_neighbors(shared_sources, decay=1.5)": (
        dh.common_neighbors("shared_sources", 1.5),
        lambda w: [gwesp(np.einsum("ki,kj->ij", w.A, w.A), 1.5)],
    ),
    "popularity": (dh.popularity(), lambda w: [np.log1p(w.A.sum(axis=0))]),
    "activity": (dh.activity(), lambda w: [down(np.log1p(w.A.sum(axis=1)))]),
    "reciprocity:common_neighbors(transitive)": (
        dh.reciprocity() * dh.common_neighbors("transitive"),
        lambda w: [w.A.T * (w.A @ w.A)],
    ),
    "sender(role)[b]:receiver(role)[b]": (
        dh.sender("role") * dh.receiver("role"),
        lambda w: [down(w.role == x) * (w.role == y) for x in "bc" for y in "bc"],
    ),
    "older_by": (dh.computed(older_by), lambda w: [(down(w.age) - w.age).clip(0)]),
    "degree": (dh.computed(nx.degree), lambda w: [ends((w.A + w.A.T).sum(axis=0))]),
}
UNDIRECTED = {
    "popularity": (dh.popularity(), lambda w: [ends(np.log1p(w.A.sum(axis=0)))]),
    "adamic_adar_index": (
        dh.computed(nx.adamic_adar_index),
        lambda w: [adamic_adar(w)],
    ),
    "jaccard_coefficient": (
        dh.computed(nx.jaccard_coefficient),
        lambda w: [jaccard(w)],
    ),
    "preferential_attachment": (
        dh.computed(nx.preferential_attachment),
        lambda w: [np.outer(w.A.sum(axis=0), w.A.sum(axis=0))],
    ),
}
BIPARTITE = {
    "sender(age)": (dh.sender("age"), lambda w: [ends(w.age * (w.side == 0))]),
    "receiver(role)[b]": (
        dh.receiver("role"),
        lambda w: [ends((w.role == x) * w.side) for x in "bc"],
    ),
    "activity": (
        dh.activity(),
        lambda w: [ends(np.log1p(w.A.sum(axis=0)) * (w.side == 0))],
    ),
    # The function is told of side 0 first.
    "older_by": (
        dh.computed(older_by),
        lambda w: [((down(w.age) - w.age) * down(1 - 2 * w.side)).clip(0)],
    ),
}
CASES = {
    "directed": EITHER | DIRECTED,
    "undirected": EITHER | UNDIRECTED,
    "bipartite": BIPARTITE,
}


@pytest.mark.parametrize("rooms", [1, 2])
@pytest.mark.parametrize(
    ("network", "name"),
    [(network, name) for network in CASES for name in CASES[network]],
)
def test_coefficients_and_forecasts_equal_those_by_hand(network, name, rooms):
    waves, options = study(
        network == "directed", network == "bipartite", rooms, size=20 + 6 * rooms
    )
    term, design = CASES[network][name]
    if term is TRADE:
        term = dh.relation(trade_table(waves), "trade", "value", time="year")
    *fitted, held_out = waves
    model = plain_fit(graphs_of(fitted), [term], **options)
    assert model.beta.index[0] == name
    chances = []
    for which in ("formation", "dissolution"):
        part, result = getattr(model, which), regression(fitted, which, design)
        found = [part.intercept, *part.coef]
        np.testing.assert_allclose(found, result.params, rtol=0, atol=1e-5)
        columns = zip(found, [1, *design(held_out)], strict=True)
        chances.append(expit(sum(coef * z for coef, z in columns)))
    labels = [label(k) for k in range(len(held_out.A))]
    forecast = dh.forecast(model, held_out.graph).loc[labels, labels].to_numpy()
    expected = np.where(held_out.A, 1 - chances[1], chances[0])
    known = held_out.known
    np.testing.assert_allclose(forecast[known], expected[known], atol=1e-9)


def test_a_product_with_an_attribute_of_edges_is_for_dissolution():
    waves, options = study(directed=True)
    term = dh.edge_attr("weight") * dh.reciprocity()
    model = plain_fit(graphs_of(waves), [term], **options)
    expected = regression(waves, "dissolution", lambda w: [w.weight * w.A.T]).params
    assert model.beta.empty
    assert model.nu["edge_attr(weight):reciprocity"] == pytest.approx(
        expected[1], abs=1e-4
    )


@pytest.mark.parametrize("network", ["directed", "undirected"])
def test_a_sample_of_pairs_gives_nearly_the_same_fit(network):
    rng = np.random.default_rng(0)
    G = nx.empty_graph(400, nx.DiGraph if network == "directed" else nx.Graph)
    nx.set_node_attributes(G, dict(enumerate(rng.normal(size=400))), "age")
    graphs = dh.simulate(dh.make_model(G, theta=0.06, eta=0.6), 4, seed=0)
    for step, G in enumerate(graphs):
        G.graph["trend"] = step
    terms = [
        dh.popularity(),
        dh.graph_attr("trend") * dh.node_sum("age"),
        dh.common_neighbors(decay=0.5) * dh.absdiff("age"),
        dh.computed(nx.degree),
        dh.sender("age")
        if network == "directed"
        else dh.computed(nx.adamic_adar_index),
    ]
    exact = plain_fit(graphs, terms, pairs="all").formation
    sampled = plain_fit(graphs, terms, pairs="sampled").formation
    assert (sampled.coef != exact.coef).all()
    assert (abs(sampled.coef - exact.coef) < 0.5 * exact.stderr).all()
