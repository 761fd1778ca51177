import datetime

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from kinds import KINDS, mean_degree, model_and_graphs, odds, ties
from networks import small_model

import nx_dynhomophily as dh
from nx_dynhomophily.forecasting import independent
from nx_dynhomophily.next_step import bounds

CHANGES = {
    "remove": [0, 5],
    "nodes": {1: 4, 2: 0.5},
    "between": {"team": 0.25},
    "coef": {"dissolution": {"same(team)": 0}},
}


@pytest.mark.parametrize("kind", KINDS)
def test_no_change_simulates_as_the_model_does(kind):
    model, graphs = model_and_graphs(kind)
    as_fitted = {"formation": model.beta}
    same = dh.scenario(model, nodes={0: 1}, between={"team": 1}, coef=as_fitted)
    for start in (None, graphs[-1]):
        one, other = (dh.simulate(m, 2, start=start, seed=1) for m in (model, same))
        assert ties(one) == ties(other)


@pytest.mark.parametrize("kind", KINDS)
def test_factors_multiply_the_odds_of_forming_alone(kind):
    model, graphs = model_and_graphs(kind)
    G = graphs[-1]
    changed = dh.scenario(
        dh.scenario(model, nodes={1: 2}), nodes={1: 2, 2: 0.5}, between={"team": 0.25}
    )
    before, after = dh.forecast(model, G), dh.forecast(changed, G)

    for u, v in nx.complete_graph(G, nx.DiGraph).edges:
        factor = np.prod([{1: 4, 2: 0.5}.get(end, 1) for end in (u, v)])
        factor *= 0.25 if G.nodes[u]["team"] != G.nodes[v]["team"] else 1
        if G.has_edge(u, v):
            assert after.loc[u, v] == pytest.approx(before.loc[u, v])
        elif before.loc[u, v] < 1:
            assert odds(after.loc[u, v]) == pytest.approx(
                factor * odds(before.loc[u, v])
            )


@pytest.mark.parametrize("link", ["identity", "logit"])
def test_a_new_coefficient_gives_the_model_that_one_would_make_by_hand(link):
    G = model_and_graphs("given")[1][-1]
    options = {"theta": 0.3, "eta": 0.5, "link": link}
    model = dh.make_model(G, ["team"], beta=[1], nu=[0.2], **options)
    by_hand = dh.make_model(G, ["team"], beta=[-0.5], nu=[0.2], **options)
    changed = dh.scenario(model, coef={"formation": {dh.same("team"): -0.5}})

    assert changed.beta.tolist() == [-0.5] and model.beta.tolist() == [1]
    pd.testing.assert_frame_equal(
        dh.forecast(changed, G, steps=3), dh.forecast(by_hand, G, steps=3)
    )


def test_a_coefficient_of_zero_holds_under_the_tilts():
    model, graphs = model_and_graphs("dependence")
    nothing = {"same(team)": 0}
    blind = dh.scenario(model, coef={"formation": nothing, "dissolution": nothing})

    # With the term gone, it cannot matter who is in which team.
    G = graphs[-1].copy()
    drawn = dh.simulate(blind, 3, start=G, seed=0)
    nx.set_node_attributes(G, {node: "ab"[node % 2] for node in G}, "team")
    again = dh.simulate(blind, 3, start=G, seed=0)
    assert nx.difference(drawn[0], again[0]).size() <= 0.1 * drawn[0].size()


@pytest.mark.parametrize("size", [None, 50])
@pytest.mark.parametrize("kind", KINDS)
def test_all_changes_together_survive_saving(kind, size, tmp_path):
    model, graphs = model_and_graphs(kind)
    changed = dh.scenario(model, **CHANGES, size=size)
    dh.save(changed, tmp_path / "scenario.dh")
    loaded = dh.load(tmp_path / "scenario.dh")

    drawn = dh.simulate(changed, 2, seed=0)
    assert ties(drawn) == ties(dh.simulate(loaded, 2, seed=0))
    assert str(loaded.summary()) == str(changed.summary())
    for words in ("Removed: 0, 5", "1 × 4", "'team': × 0.25", "is set to 0"):
        assert words in str(loaded.summary())

    if size:
        assert list(drawn[-1]) == list(range(size))
        return
    drawn += dh.simulate(loaded, 2, start=graphs[-1], seed=0)
    drawn += dh.replay(loaded, graphs, seed=0)
    assert all(set(G) == set(model.nodes) - {0, 5} and G.size() for G in drawn)
    assert not dh.forecast(loaded, graphs[-1], steps=2).loc[[0, 5]].any(axis=None)


def test_a_large_network_draws_with_the_changed_odds(monkeypatch):
    """The bounds on blocks of pairs must cover factors above 1."""
    monkeypatch.setattr(independent, "_FEW_PAIRS", 0)
    monkeypatch.setattr(bounds, "_NODES_A_CELL", 20)
    model = small_model(120)
    G = nx.create_empty_copy(dh.simulate(model, 1, seed=0)[0])
    coef = {"formation": {"absdiff(x)": 0.5}}
    changed = dh.scenario(model, nodes={3: 20}, between={"team": 3}, coef=coef)

    expected = dh.forecast(changed, G)
    drawn = [dh.simulate(changed, 1, start=G, seed=k)[0] for k in range(20)]
    assert mean_degree(drawn) == pytest.approx(expected.sum().mean(), rel=0.02)
    hub_degree = np.mean([H.degree[3] for H in drawn])
    assert hub_degree == pytest.approx(expected[3].sum(), rel=0.05)


@pytest.mark.parametrize("size", [20, 200])
@pytest.mark.parametrize(
    "kind", ["identity", "directed", "bipartite", "relation", "memory"]
)
def test_another_size_keeps_the_mean_degree(kind, size):
    model, _ = model_and_graphs(kind)
    long_runs = [
        dh.stationary_graph(one, threshold=0)
        for one in (model, dh.scenario(model, size=size))
    ]
    before, after = (G.size("weight") / len(G) for G in long_runs)
    assert len(long_runs[1]) == size
    assert after == pytest.approx(before, rel=0.001)


def test_copies_keep_their_relations():
    G = nx.empty_graph("abc")
    rivals = dh.relation(nx.Graph(["ab"]), "rivals")
    model = dh.make_model(G, [rivals], theta=0.3, eta=0.5, beta=[-1])
    chances = dh.scenario(model, size=6).formation.probability_matrix()
    # Nodes 0 and 3 copy "a", and 1 and 4 copy "b".
    assert not chances.loc[[0, 3], [1, 4]].any(axis=None)
    assert chances.loc[[0, 3], [2, 5]].all(axis=None)


def test_memory_lets_a_scenario_leave_the_densities_seen():
    model, graphs = model_and_graphs("memory")
    shy = dh.scenario(model, nodes=dict.fromkeys(model.nodes, 0.1))
    last = dh.simulate(shy, 15, start=graphs[-1], seed=0)[-1]
    assert last.size() < 0.25 * min(G.size() for G in graphs)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"remove": ["nobody"]}, "no node 'nobody'"),
        ({"remove": 3}, r"remove=\[3\]"),
        ({"remove": "a"}, "list its members"),
        ({"remove": {"team": "a"}}, "list its members"),
        ({"remove": range(29)}, "leaves no two"),
        ({"nodes": {99: 2}}, "no node 99"),
        ({"nodes": {1: -1}}, "from 0 up"),
        ({"nodes": {1: np.inf}}, "infinite"),
        ({"nodes": [1]}, "takes a dict"),
        ({"between": {"teem": 2}}, "Did you mean 'team'"),
        ({"between": {"team": np.nan}}, "from 0 up"),
        ({"coef": {"same(team)": 0}}, "by part and then by term"),
        ({"coef": {"formation": {"same(teem)": 0}}}, r"Did you mean 'same\(team\)'"),
        ({"coef": {"formation": {"same(team)": "0"}}}, "must be a number"),
        ({"size": 1}, "at least 2"),
        ({"size": 3}, "too few"),
        ({"size": 10**12}, "GB"),
    ],
)
def test_bad_changes_are_refused(changes, words):
    with pytest.raises(dh.InputError, match=words):
        dh.scenario(model_and_graphs("logit")[0], **changes)


def test_a_scenario_has_no_tests_or_intervals():
    model, graphs = model_and_graphs("dependence")
    changed = dh.scenario(model, remove=[0])
    for ask in (
        changed.table,
        changed.dependence.table,
        changed.formation.conf_int,
        lambda: changed.formation.pvalues,
        lambda: changed.aic,
        lambda: changed.test("same(team)"),
        lambda: dh.change_points(changed, graphs),
        lambda: dh.bootstrap(changed, graphs),
        lambda: dh.marginal_effects(changed, graphs),
        lambda: dh.coefficient_table({"changed": changed}),
    ):
        with pytest.raises(dh.InputError, match="scenario was not fitted"):
            ask()
    with pytest.raises(dh.InputError, match=r"dh\.simulate"):
        dh.replay(dh.scenario(model, size=40), graphs)


def test_a_start_that_lacks_nodes_warns_unless_they_are_removed():
    model, graphs = model_and_graphs("logit")
    start = graphs[-1].subgraph(range(2, 30))
    with pytest.warns(dh.FitWarning, match=r"lacks the nodes 0, 1.*dh\.scenario"):
        assert len(dh.simulate(model, 1, start=start)[0]) == 30
    assert len(dh.simulate(dh.scenario(model, remove=[0, 1]), 1, start=start)[0]) == 28


LISBON = pd.date_range("2024-03-28", periods=5, tz="Europe/Lisbon")  # clocks change


@pytest.mark.parametrize(
    "times",
    [
        [2001, 2003, 2005, 2007, 2009],
        [0.0, 0.1, 0.2, 0.3, 0.4],
        ["8", "9", "10", "11", "12"],
        ["2020-10", "2020-11", "2020-12", "2021-01", "2021-02"],
        [f"2020-01-01 {hour:02}:30" for hour in range(8, 13)],
        [datetime.date(2020, 2, 15) + datetime.timedelta(7 * k) for k in range(5)],
        list(pd.date_range("2019-11-30", periods=5, freq="ME")),
        list(pd.period_range("2020Q2", periods=5, freq="Q")),
        list(LISBON),
        list(pd.date_range("2020-01-01", periods=5, freq="20min").to_pydatetime()),
    ],
    ids=lambda times: str(times[0]),
)
def test_dated_simulations_go_on_from_the_fitted_times(times):
    graphs = model_and_graphs("logit")[1]
    model = dh.fit(dict(zip(times[:3], graphs, strict=False)), rank=0)
    found = [G.graph["time"] for G in dh.simulate(model, 2, dated=True)]
    assert found == times[3:]
    assert list(map(type, found)) == list(map(type, times[3:]))

    start = nx.Graph(graphs[0], time=times[0])
    assert dh.simulate(model, 1, start=start, dated=True)[0].graph["time"] == times[1]


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ([1, 2, 4], "not evenly"),
        (["2020-01", "2020-02", "2020-05"], "not evenly"),
        (["spring", "summer", "fall"], "all numbers"),
        ([None] * 3, "all numbers"),
    ],
)
def test_times_that_cannot_be_continued_are_refused(times, words):
    graphs = model_and_graphs("logit")[1]
    dated = [nx.Graph(G, time=time) for G, time in zip(graphs, times, strict=False)]
    with pytest.raises(dh.InputError, match=words):
        dh.simulate(dh.fit(dated, rank=0), 1, dated=True)
