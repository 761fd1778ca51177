"""Every term serves in forecasts, simulations, checks and saved models."""

import copy
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from by_hand import graphs_of, label, plain_fit, study
from hypothesis import given
from hypothesis import strategies as st
from networks import untidy_series

import nx_dynhomophily as dh
from nx_dynhomophily.errors import held_warnings
from nx_dynhomophily.forecasting import independent
from nx_dynhomophily.network.panel import read

WAVES, OPTIONS = study(directed=True, rooms=2, size=24)
GRAPHS = graphs_of(WAVES)
LABELS = [label(k) for k in range(24)]
TERMS = [
    dh.sender("age"),
    dh.receiver("role"),
    dh.common_neighbors("transitive", decay=0.5),
    dh.popularity(),
    dh.activity(),
    dh.graph_attr("trend"),
    dh.reciprocity() * dh.graph_attr("season"),
    dh.relation({w.year: w.trade for w in WAVES}, "trade", nodes=LABELS),
    dh.computed(lambda G: dict(G.degree(weight="weight")), "strength"),
    dh.computed(
        lambda G, ebunch: ((u, v, len(G[u]) > len(G[v])) for u, v in ebunch), "busier"
    ),
]


@pytest.fixture(scope="module")
def model():
    return plain_fit(GRAPHS[:-1], TERMS, **OPTIONS)


def test_scores_and_forecasts_agree(model):
    losses = []
    for now, later in pairwise(WAVES[-3:]):
        chance = dh.forecast(model, now.graph).loc[LABELS, LABELS].to_numpy()
        right = np.where(later.A, chance, 1 - chance)
        losses.append(-np.log(right[now.known & later.known]))
    found = dh.score(model, GRAPHS[-3:])["log_loss"].iloc[-1]
    assert found == pytest.approx(np.concatenate(losses).mean(), rel=1e-6)


def test_nothing_links_two_rooms_or_a_forbidden_pair(model):
    room = dict(GRAPHS[0].nodes(data="room"))
    barred = [(u, v) for u in room for v in room if room[u] != room[v]]
    barred += OPTIONS["forbidden"]
    assert not any(p for *_, p in dh.predict(model, GRAPHS[-1], barred, steps=2))
    for start in (None, GRAPHS[-1]):
        for G in dh.simulate(model, 5, start=start, seed=0):
            assert G.edges and not set(G.edges) & set(barred)


def test_simulated_graphs_keep_the_attributes_of_the_start(model):
    [G] = dh.simulate(model, 1, start=GRAPHS[1], seed=0)
    assert (G.graph["trend"], G.graph["season"]) == (0.5, "spring")


@pytest.mark.parametrize(
    "options", [{}, {"link": "logit", "memory": True}, {"pairs": "sampled"}]
)
def test_a_saved_model_looks_ahead_as_it_did(options, tmp_path):
    model = dh.fit(GRAPHS[:-1], TERMS, **OPTIONS, **options)
    dh.save(model, tmp_path / "model.dh")
    functions = {term.name: term.function for term in TERMS[-2:]}
    loaded = dh.load(tmp_path / "model.dh", functions=functions)
    assert str(loaded.summary()) == str(model.summary())
    assert dh.score(loaded, GRAPHS[-3:]).equals(dh.score(model, GRAPHS[-3:]))
    one, two = (dh.simulate(m, 3, start=GRAPHS[-1], seed=0) for m in (model, loaded))
    assert [set(G.edges) for G in one] == [set(G.edges) for G in two]


def test_workers_get_every_term(model):
    for check in (dh.bootstrap, dh.goodness_of_fit):
        one, two = (check(model, GRAPHS[:-1], n=3, n_jobs=k).table for k in (1, 2))
        pd.testing.assert_frame_equal(one, two)


def test_compare_scores_held_out_steps_with_their_own_values():
    plain = {"link": "logit", "rank": 0, "node_effects": "none"}
    table = dh.compare(GRAPHS, TERMS, test=2, models={"plain": plain}, **OPTIONS)
    expected = dh.score(plain_fit(GRAPHS[:-2], TERMS, **OPTIONS), GRAPHS[-3:])
    assert table["log_loss"]["plain"] == pytest.approx(expected["log_loss"].iloc[-1])


def test_a_replay_follows_what_a_structural_product_also_reads():
    G = nx.DiGraph(nx.gnp_random_graph(30, 0.2, seed=0, directed=True), on=0)
    term = dh.reciprocity() * dh.graph_attr("on")
    model = dh.make_model(
        G, [term], theta=1, eta=1, beta=[40], intercepts=-20, link="logit"
    )
    data = [copy.deepcopy(G) for _ in range(3)]
    data[1].graph["on"] = 1
    turnover = dh.goodness_of_fit(model, data, statistics="turnover", n=2).table
    one_way = sum(not G.has_edge(v, u) for u, v in G.edges)
    assert turnover["mean"].tolist() == [0, one_way]


@pytest.mark.parametrize(
    "term",
    [dh.popularity(), dh.computed(nx.preferential_attachment)],
    ids=str,
)
def test_bounds_follow_the_edges_in_a_large_network(term, monkeypatch):
    """Degrees grow from 0, so a bound from the first graph would be far too low."""
    G = nx.empty_graph(100)
    slope = 0.6 if term.name == "popularity" else 0.05
    model = dh.make_model(
        G, [term], theta=1, eta=1, beta=[slope], intercepts=[-4, 0], link="logit"
    )

    def edges():
        runs = [dh.simulate(model, 3, start=G, seed=k)[-1] for k in range(5)]
        return np.mean([len(last.edges) for last in runs])

    pair_by_pair = edges()
    monkeypatch.setattr(independent, "_FEW_PAIRS", 0)
    assert edges() == pytest.approx(pair_by_pair, rel=0.2)


FACTORS = [
    dh.popularity(),
    dh.common_neighbors(decay=0.3),
    dh.same("team"),
    dh.node_sum("x"),
    dh.mix("team"),
    dh.graph_attr("series"),
    dh.computed(lambda G: {node: -degree for node, degree in G.degree}),
    dh.computed(lambda G: [(u, v, -2.0) for u, v in G.edges]),
]


@given(untidy_series(), st.lists(st.sampled_from(FACTORS), min_size=1, max_size=3))
def test_features_keep_their_promises(graphs, factors):
    """Spans bound all pairs but the special ones, and what is the same is equal."""
    snapshots, term = read(graphs)[0], factors[0]
    for factor in factors[1:]:
        term *= factor
    with held_warnings():
        term = term.checked(snapshots)
    pair_ids = snapshots[0].nodes.all_pairs()
    for column in term.columns(snapshots):
        features = [column.feature(snapshot) for snapshot in snapshots]
        for feature in features:
            low, high = feature.span()
            ordinary = feature.at(np.setdiff1d(pair_ids, feature.special_pairs()))
            assert ((low - 1e-9 <= ordinary) & (ordinary <= high + 1e-9)).all()
        for earlier, later in pairwise(features):
            if later.same_as(earlier):
                assert (later.at(pair_ids) == earlier.at(pair_ids)).all()
