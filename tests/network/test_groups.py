"""Pairs across separate groups, and forbidden ones, are never at risk or linked."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import probabilities, small_data
from scipy.special import logit

import nx_dynhomophily as dh
from nx_dynhomophily.forecasting import independent
from nx_dynhomophily.network.nodes import Nodes, join

PLAIN = {"link": "logit", "rank": 0, "node_effects": "none"}
BANNED = [("a0", "a1"), ("b2", "b5")]


def rooms(directed=False):
    """Three classrooms as three series, in which the BANNED pairs never link."""
    result = []
    for seed, (room, size) in enumerate({"a": 12, "b": 16, "c": 20}.items()):
        graphs = small_data(size, 6, seed, directed=directed)
        result.append([nx.relabel_nodes(G, f"{room}{{}}".format) for G in graphs])
        for G in result[-1]:
            nx.set_node_attributes(G, room, "room")
            G.remove_edges_from([*BANNED, *(pair[::-1] for pair in BANNED)])
    return result


def merged(series):
    return [nx.union_all(graphs) for graphs in zip(*series, strict=True)]


def formation_rate(series, skip=lambda u, v, step: False):
    """Count the share of chances on which a tie formed, pair by pair."""
    outcomes = [
        later.has_edge(u, v)
        for graphs in series
        for step, (G, later) in enumerate(itertools.pairwise(graphs))
        for u, v in nx.non_edges(G)
        if not skip(u, v, step)
    ]
    return np.mean(outcomes)


def allowed(u, v):
    return u[0] == v[0] and (u, v) not in BANNED and (v, u) not in BANNED


@given(st.data(), st.booleans(), st.booleans())
def test_the_pairs_listed_are_those_that_the_rules_allow(data, directed, bipartite):
    size = data.draw(st.integers(2, 9))
    column = st.lists(st.integers(0, 2), min_size=size, max_size=size).map(np.array)
    groups, sides = data.draw(column), data.draw(column) > 0 if bipartite else None
    choose = itertools.permutations if directed else itertools.combinations
    pairs = list(choose(range(size), 2))
    banned = sorted(data.draw(st.sets(st.sampled_from(pairs))))
    keys = join(*np.array(banned, np.int64).reshape(-1, 2).T)
    nodes = Nodes(tuple(range(size)), directed, sides, groups, keys)
    expected = [
        (u, v)
        for u, v in pairs
        if groups[u] == groups[v] and (u, v) not in banned
        if not bipartite or sides[u] != sides[v]
    ]
    assert nodes.pairs(nodes.all_pairs()) == expected
    assert nodes.n_pairs == len(expected)


@pytest.mark.parametrize("directed", [False, True])
def test_only_pairs_within_a_room_are_at_risk(directed):
    series = rooms(directed)
    expected = pytest.approx(logit(formation_rate(series)), abs=1e-4)
    assert dh.fit(series, **PLAIN).formation.intercept == expected
    assert (
        dh.fit(merged(series), within="room", **PLAIN).formation.intercept == expected
    )


@pytest.mark.parametrize("link", ["identity", "logit"])
def test_separate_series_give_the_fit_of_one_graph_with_within(link):
    series, terms = rooms(directed=True), ["team", dh.reciprocity()]
    apart = dh.fit(series, terms, link=link)
    joined = dh.fit(merged(series), terms, link=link, within="room")
    np.testing.assert_allclose(
        probabilities(apart), probabilities(joined, apart.nodes), atol=2e-3
    )
    assert "Separate groups: 3" in str(apart.summary())
    assert "absent" not in str(apart.summary())


def test_each_room_is_shrunk_toward_a_mean_of_its_own():
    series = [
        [
            nx.relabel_nodes(
                nx.gnp_random_graph(size, density, seed), f"{room}{{}}".format
            )
            for seed in range(4)
        ]
        for room, size, density in [("a", 12, 0.4), ("b", 40, 0.05), ("c", 25, 0.15)]
    ]
    chances = dh.fit(series, rank=0).formation.probability_matrix()
    for graphs in series:
        room = chances.loc[list(graphs[0]), list(graphs[0])].to_numpy()
        expected = room.sum() / (room > 0).sum()
        assert expected == pytest.approx(formation_rate([graphs]), rel=0.04)
        # No node differs from its room, so none is told apart.
        assert room[room > 0].std() < 0.1 * expected


@pytest.mark.parametrize("form", [list, nx.Graph, pd.DataFrame])
def test_forbidden_pairs_are_not_at_risk(form):
    series = rooms()
    rate = formation_rate(series, lambda u, v, _: not allowed(u, v))
    model = dh.fit(series, forbidden=form(BANNED), **PLAIN)
    assert model.formation.intercept == pytest.approx(logit(rate), abs=1e-4)


def test_one_snapshots_forbidden_pairs_leave_the_steps_on_either_side():
    graphs = rooms()[0]
    graphs[2].graph["forbidden"] = pairs = list(nx.non_edges(graphs[2]))[:20]
    hidden = set(map(frozenset, pairs))
    rate = formation_rate([graphs], lambda u, v, k: k in (1, 2) and {u, v} in hidden)
    model = dh.fit(graphs, **PLAIN)
    assert model.formation.intercept == pytest.approx(logit(rate), abs=1e-4)
    assert all(p == 0 for *_, p in dh.predict(model, graphs[2], pairs, steps=2))
    assert all(p > 0 for *_, p in dh.predict(model, graphs[3], pairs))
    for G in dh.simulate(model, 30, start=graphs[2], seed=0):
        assert not any(G.has_edge(*pair) for pair in pairs)


def test_a_pupil_who_changes_rooms_is_at_risk_only_with_classmates():
    graphs = merged(rooms())
    for G in graphs[3:]:
        G.nodes["a3"]["room"] = "b"
        G.remove_edges_from(list(G.edges("a3")))

    def apart(u, v, step):
        ends = graphs[step : step + 2]
        return any(G.nodes[u]["room"] != G.nodes[v]["room"] for G in ends)

    model = dh.fit(graphs, within="room", **PLAIN)
    rate = formation_rate([graphs], apart)
    assert model.formation.intercept == pytest.approx(logit(rate), abs=1e-4)
    chances = dh.forecast(model, graphs[-1]).loc["a3"]
    assert chances["a4"] == 0 < chances["b4"]


@pytest.mark.parametrize("few_pairs", [0, 10**6])
@pytest.mark.parametrize("terms", [["team"], [dh.common_neighbors()]])
def test_no_result_links_two_rooms_or_a_forbidden_pair(
    terms, few_pairs, tmp_path, monkeypatch
):
    monkeypatch.setattr(independent, "_FEW_PAIRS", few_pairs)
    series = rooms()
    dh.save(dh.fit(series, terms, forbidden=BANNED, rank=0), tmp_path / "model")
    model, last = dh.load(tmp_path / "model"), merged(series)[-1]
    graphs = dh.simulate(model, 20, seed=0) + dh.simulate(model, 9, start=last, seed=0)
    if terms == ["team"]:
        graphs.append(dh.stationary_graph(model, threshold=0))
    for G in graphs:
        assert G.edges and all(allowed(*edge) for edge in G.edges)
    for top in (None, 10**4):
        assert all(allowed(u, v) for u, v, _ in dh.predict(model, last, top=top))
    for matrix in (
        dh.forecast(model, last, steps=2),
        model.formation.probability_matrix(),
    ):
        for (u, v), p in matrix.stack().items():
            assert (p > 0) == (u != v and allowed(u, v))
    [later] = dh.simulate(model, 1, start=series[1][-1], seed=0)
    assert set(later) == set(series[1][-1])


def test_checks_and_frequencies_keep_the_rooms_apart():
    series = rooms()
    model = dh.fit(series, **PLAIN)
    rate = formation_rate(series[1:2])
    p = formation_rate(series)
    loss = -(rate * np.log(p) + (1 - rate) * np.log1p(-p))
    assert dh.score(model, series[1])["log_loss"]["formation"] == pytest.approx(
        loss, 1e-4
    )
    turnover = dh.goodness_of_fit(model, series, statistics="turnover", n=20).table
    assert turnover["mean"].sum() == pytest.approx(turnover["observed"].sum(), rel=0.2)
    together = dh.transition_frequencies(series)[0]
    alone = dh.transition_frequencies(series[1])[0]
    pd.testing.assert_frame_equal(together.loc[alone.index, alone.index], alone)
    assert together.loc["a1", "b1"] == 0
    with pytest.warns(dh.FitWarning, match="share no node"):
        dh.fit_nsl(series)


def test_ties_that_cannot_be_are_refused():
    graphs = merged(rooms())
    model = dh.fit(graphs, within="room", forbidden=BANNED, **PLAIN)
    for pair, message in [(("a0", "b0"), "separate groups"), (BANNED[0], "forbidden")]:
        G = graphs[-1].copy()
        G.add_edge(*pair)
        with pytest.raises(dh.InputError, match=message):
            dh.forecast(model, G)
    with pytest.raises(dh.InputError, match="ties on forbidden pairs"):
        dh.fit([*graphs, G], forbidden=BANNED)
    G.graph["forbidden"] = BANNED
    with pytest.raises(dh.InputError, match=r"G.graph\['forbidden'\] lists"):
        dh.fit([*graphs, G])
    with pytest.raises(dh.InputError, match="Did you mean 'room'"):
        dh.fit(graphs, within="rooms")
    with pytest.raises(dh.InputError, match="No pair of nodes is left"):
        dh.fit(graphs, within="x")
    for G in graphs:
        G.nodes["a0"]["room"] = None
    with pytest.raises(dh.InputError, match="'a0' have no value"):
        dh.fit(graphs, within="room")
