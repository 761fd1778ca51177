"""Forecasts and draws of weights."""

from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import mean_poisson_deviance
from weighted import scaled, weighted, weights_of

import nx_dynhomophily as dh
from nx_dynhomophily.network.nodes import Nodes, join
from nx_dynhomophily.strength.history import WeightHistory
from nx_dynhomophily.strength.regression import WeightRegression, WeightScale
from nx_dynhomophily.strength.surroundings import shared_partners


@cache
def study(directed=False):
    """A model of the first 9 of 12 snapshots, in which pairs differ for good."""
    graphs = weighted(steps=12, directed=directed, lasting=0.8)
    return dh.fit(graphs[:9], ["color"], weight="weight"), graphs


def on_ties(matrix, G):
    return np.array([matrix.loc[u, v] for u, v in G.edges])


@pytest.mark.parametrize("directed", [False, True])
def test_score_is_the_deviance_of_forecasts_after_updates(directed):
    model, graphs = study(directed)
    forecasts = []
    for end in range(9, 12):
        newer = dh.update(model, graphs[8:end])
        matrix = dh.forecast(newer, graphs[end - 1], what="strength")
        forecasts.append(on_ties(matrix, graphs[end]))
    observed = weights_of(graphs[9:])
    deviance = mean_poisson_deviance(observed, np.concatenate(forecasts))

    scores = dh.score(model, graphs[8:])
    assert scores["deviance"].dropna().to_dict() == pytest.approx(
        {"strength": deviance}
    )
    by_step = dh.score(model, graphs[8:], by="step")["deviance"]
    first = mean_poisson_deviance(weights_of(graphs[9:10]), forecasts[0])
    assert by_step[1] == pytest.approx(first)

    # The pairs' past is worth much here.
    steady = model.strength.probability_matrix()
    by_part = np.concatenate([on_ties(steady, G) for G in graphs[9:]])
    assert deviance < 0.7 * mean_poisson_deviance(observed, by_part)


def test_new_pairs_are_forecast_from_the_traits():
    graphs = weighted(size=80, steps=3, groups=1.5, lasting=0.1, effect=0)
    model = dh.fit(graphs, weight="weight")
    strength = dh.forecast(model, graphs[-1], what="strength")
    new = nx.non_edges(nx.compose_all(graphs))
    means = pd.Series({e: strength.loc[e] for e in new})
    by_group = means.groupby(lambda e: e[0] % 2 == e[1] % 2).mean()
    assert np.log(by_group[True] / by_group[False]) == pytest.approx(1.5, abs=0.4)


@pytest.mark.parametrize("steps", [1, 2])
def test_draws_average_to_the_forecast(steps):
    model, graphs = study()
    G = graphs[8]
    weight = dh.forecast(model, G, what="weight", steps=steps).to_numpy()
    panels = (dh.simulate(model, steps, start=G, seed=k) for k in range(150))
    mean = np.mean([nx.to_numpy_array(panel[-1]) for panel in panels], axis=0)

    for chosen in (weight > np.median(weight), weight <= np.median(weight)):
        assert mean[chosen].sum() == pytest.approx(weight[chosen].sum(), rel=0.04)
    assert np.corrcoef(mean.ravel(), weight.ravel())[0, 1] > 0.95


def test_an_earlier_graph_is_forecast_without_its_future():
    model, graphs = study()
    newer = dh.update(model, scaled(graphs[9:], 50))
    one, other = (dh.forecast(m, graphs[3], what="strength") for m in (model, newer))
    pd.testing.assert_frame_equal(one, other)


def test_chances_need_no_weights():
    model, graphs = study()
    bare = nx.create_empty_copy(graphs[8])
    bare.add_edges_from(graphs[8].edges)
    assert dh.forecast(model, bare, steps=2).equals(
        dh.forecast(model, graphs[8], steps=2)
    )
    with pytest.raises(dh.InputError, match="Give every edge a weight"):
        dh.simulate(model, 1, start=bare)


def test_a_newcomer_gets_weights():
    model, graphs = study()
    G = graphs[9].copy()
    G.add_node("new", color="c0")
    G.add_edge("new", 0, weight=500)
    row = dh.forecast(dh.update(model, G), G, what="strength").loc["new"]
    assert row.idxmax() == 0
    assert (row.drop("new") > 0).all()


@pytest.mark.parametrize(("factor", "kind"), [(1, int), (20, int), (0.25, float)])
def test_draws_stay_on_the_scale_of_the_data(factor, kind):
    graphs = scaled(weighted(size=20), factor)
    model = dh.fit(graphs, weight="weight")
    drawn = [*dh.simulate(model, 3, seed=0), *dh.replay(model, graphs, seed=0)]
    assert {type(w) for G in drawn for *_, w in G.edges(data="weight")} == {kind}
    assert not (weights_of(drawn) % factor).any()
    assert weights_of(drawn).min() >= factor


def test_ratings_stay_within_their_bounds():
    graphs = weighted(size=20)
    for G in graphs:
        for *_, data in G.edges(data=True):
            data["weight"] = min(data["weight"] // 4 + 1, 5)
    drawn = dh.simulate(dh.fit(graphs, weight="weight"), 10, seed=0)
    assert set(weights_of(drawn)) == {1, 2, 3, 4, 5}


@pytest.mark.parametrize("restart", [False, True])
def test_a_replay_follows_the_steps_and_keeps_weights_with_their_pairs(restart):
    graphs = weighted(lasting=0.8)
    graphs[5:6] = scaled(graphs[5:6], 4)
    model = dh.fit(graphs, ["color"], weight="weight", drift="steps")
    replays = [dh.replay(model, graphs, restart=restart, seed=k) for k in range(6)]

    assert nx.utils.graphs_equal(replays[0][0], graphs[0])
    for step in (4, 5, 6):
        mean = weights_of([replay[step] for replay in replays]).mean()
        assert mean == pytest.approx(weights_of([graphs[step]]).mean(), rel=0.15)

    before, after = graphs[2] if restart else replays[0][2], replays[0][3]
    kept = before.edges & after.edges
    logs = np.log([[G.edges[e]["weight"] for e in kept] for G in (before, after)])
    assert np.corrcoef(logs)[0, 1] > 0.5


def test_a_replay_keeps_the_weights_of_ties_that_were_not_at_risk():
    graphs = weighted(size=20, steps=4)
    graphs[1].remove_node(0)
    model = dh.fit(graphs, weight="weight", absent="missing")
    assert dh.replay(model, graphs, seed=0)[2].adj[0] == graphs[2].adj[0] != {}


def test_separate_groups_keep_their_own_past():
    series = [weighted(seed, size=15, steps=5) for seed in (0, 1)]
    series[1] = [nx.relabel_nodes(G, lambda node: node + 15) for G in series[1]]
    for number, graphs in enumerate(series):
        for G in graphs:
            G.graph["series"] = number
    model = dh.fit(series[0][:4] + series[1][:4], weight="weight")

    scores = [
        dh.score(model, graphs, metrics="expected", by=None)["expected"]["strength"]
        for graphs in (series[0][3:], series[1][3:], series[0][3:] + series[1][3:])
    ]
    assert scores[0] + scores[1] == pytest.approx(scores[2], rel=0.01)
    strength = dh.forecast(model, series[0][3], what="strength")
    assert strength.loc[0, 1] > 0 == strength.loc[0, 20]


def test_goodness_of_fit_notices_other_weights():
    model, graphs = study()
    options = {"statistics": "weight", "n": 39}
    check = dh.goodness_of_fit(model, graphs[:9], **options)
    rows = check.table.set_index("value")
    weights = weights_of(graphs[1:9])
    assert rows["observed"][4] == pytest.approx(np.isin(weights, range(4, 8)).mean())
    assert (rows["observed"] - rows["mean"]).abs().max() < 0.05

    heavier = dh.goodness_of_fit(model, scaled(graphs[:9], 3), **options)
    assert heavier.tests["flagged"]["weight"]


def test_the_bootstrap_agrees_with_the_clustered_errors():
    graphs = weighted(lasting=0.8)
    model = dh.fit(graphs, ["color"], weight="weight", rank=0)
    [row] = dh.bootstrap(model, graphs, 40).table.query("part == 'strength'").iloc
    stderr = model.strength.stderr.iloc[0]
    assert row["stderr"] == pytest.approx(stderr, rel=0.4)
    assert abs(row["bias"]) < 0.6 * stderr


def test_annotate_writes_the_forecast():
    model, graphs = study()
    G = graphs[8].copy()
    dh.annotate(G, model)
    assert G.nodes[3]["omega"] == model.strength.propensity[3]
    written = [x for *_, x in G.edges(data="expected_weight")]
    np.testing.assert_allclose(
        written, on_ties(dh.forecast(model, G, what="strength"), G)
    )


def test_a_saved_model_forecasts_and_draws_the_same(tmp_path):
    graphs = weighted(directed=True, size=20)
    terms = ["color", dh.previous_weight()]
    model = dh.update(dh.fit(graphs[:-1], terms, weight="weight"), graphs[-1])
    dh.save(model, tmp_path / "model.dh")
    loaded = dh.load(tmp_path / "model.dh")

    assert str(loaded.summary()) == str(model.summary())
    for ask in (
        lambda m: dh.forecast(m, graphs[-1], what="weight"),
        lambda m: weights_of(dh.simulate(m, 3, seed=0)),
        lambda m: weights_of(dh.replay(m, graphs[:-1], seed=0)),
    ):
        np.testing.assert_array_equal(ask(loaded), ask(model))


def test_a_scenario_sets_a_coefficient_once_and_for_all():
    model, graphs = study()
    more = model.strength.coef["same(color)"] + np.log(3)
    changed = dh.scenario(model, coef={"strength": {"same(color)": more}})
    color = np.array([color for _, color in graphs[0].nodes(data="color")])
    factor = np.where(color[:, None] == color, 3, 1)

    before, after = (dh.forecast(m, graphs[8], what="weight") for m in (model, changed))
    np.testing.assert_allclose(after, before * factor)
    np.testing.assert_allclose(
        changed.strength.probability_matrix(),
        model.strength.probability_matrix() * factor,
    )

    # Were the factor to enter the pairs' past, it would grow from step to step.
    for draw in (
        lambda m: dh.simulate(m, 12, start=graphs[8], seed=0)[4:],
        lambda m: dh.replay(m, graphs[:9], seed=0)[4:],
    ):
        before, after = (sum(map(nx.to_numpy_array, draw(m))) for m in (model, changed))
        assert (after / factor).sum() == pytest.approx(before.sum(), rel=0.15)


@pytest.mark.parametrize("changes", [{"remove": [0, 1]}, {"size": 100}])
def test_other_nodes_draw_weights_like_the_data(changes):
    model, graphs = study()
    drawn = dh.simulate(dh.scenario(model, **changes), 5, seed=0)
    assert weights_of(drawn).mean() == pytest.approx(weights_of(graphs).mean(), rel=0.2)


@given(st.lists(st.dictionaries(st.integers(1, 4), st.floats(0.01, 99)), max_size=8))
def test_running_means_are_weighted_means(steps):
    history, everyone = WeightHistory.empty(), np.ones(5, bool)
    for ties in steps:
        ends = np.array(sorted(ties), np.int64)
        edges, weights = join(0 * ends, ends), np.array([ties[v] for v in ends])
        # A snapshot that is replaced leaves no trace.
        history = history.then(edges[:1], weights[:1] + 7, everyone, ~everyone)
        history = history.then(edges, weights, everyone, everyone)

    for column, node in enumerate(sorted(set().union(*steps))):
        ages = np.array([age for age, ties in enumerate(steps[::-1]) if node in ties])
        values = [steps[-1 - age][node] for age in ages]
        means = [np.average(values, weights=0.5 ** (ages / h)) for h in (1, 4, 32)]
        np.testing.assert_allclose(history.means.means[:, column], means)


@given(st.floats(1.2, 300), st.integers(0, 2**32))
def test_drawn_counts_have_the_mean_asked_for(mean, seed):
    rng = np.random.default_rng(seed)
    means = np.sort(rng.uniform(1, 30, 500))
    counts = 1.0 + rng.poisson(means - 1)
    regression = WeightRegression(0.0, np.empty(0), means, counts)
    scale = WeightScale.of(counts)
    drawn = scale.rounded(
        regression.draw(np.full(20_000, mean), scale.lowest, rng), rng
    )
    assert drawn.mean() == pytest.approx(mean, rel=0.03)


@given(st.integers(0, 2**32), st.booleans())
def test_shared_partners_are_those_of_networkx(seed, directed):
    G = nx.gnp_random_graph(9, 0.35, seed, directed)
    nodes = Nodes(tuple(G), directed)
    ends = np.array(sorted(G.edges), np.int64).reshape(-1, 2)
    edges, plain = join(*ends.T), G.to_undirected()
    expected = [len(nx.common_neighbors(plain, u, v)) for u, v in ends[::2].tolist()]
    assert shared_partners(nodes, edges, edges[::2]).tolist() == expected


def test_a_replay_puts_the_heavy_ties_where_the_data_have_them():
    graphs = weighted(lasting=0.1)
    for G in graphs:
        for u, v, data in G.edges(data=True):
            data["weight"] *= 1 + len(nx.common_neighbors(G, u, v))
    G = dh.replay(dh.fit(graphs, weight="weight"), graphs, seed=0)[-1]
    shared = [len(nx.common_neighbors(G, u, v)) for u, v in G.edges]
    assert np.corrcoef(shared, np.log(weights_of([G])))[0, 1] > 0.3


def test_replayed_weights_last_from_one_series_to_the_next():
    graphs = weighted(size=120, steps=6, directed=True, lasting=1.0)
    for position, G in enumerate(graphs):
        G.graph["series"] = position // 3
    drawn = dh.replay(dh.fit(graphs, weight="weight", rank=0), graphs, seed=0)

    # These pairs have a past in the last snapshot of the first series alone.
    pairs = (drawn[2].edges & drawn[4].edges) - drawn[3].edges - drawn[1].edges
    logs = np.log([[drawn[k].edges[e]["weight"] for e in pairs] for k in (2, 4)])
    assert np.corrcoef(logs)[0, 1] > 0.6


def test_calibration_draws_the_weights_only_when_asked():
    model, graphs = study()
    labels = dh.plot_calibration(model, graphs[8:]).get_legend_handles_labels()[1]
    assert sorted(labels) == ["dissolution", "formation", "perfect"]

    ax = dh.plot_calibration(model, graphs[8:], part="strength", bins=4)
    expected, observed = ax.lines[0].get_data()
    np.testing.assert_allclose(np.array(observed, float), list(expected), rtol=0.25)
    assert np.mean(observed) == pytest.approx(weights_of(graphs[9:]).mean(), rel=0.01)
