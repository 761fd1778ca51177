"""Rates that change: levels, trajectories, and what a steady fit says of them."""

import itertools
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import small_data, untidy_series

import nx_dynhomophily as dh
from nx_dynhomophily.model.drift import next_level
from nx_dynhomophily.risk import table

LEVELS = np.linspace(-0.8, 0.8, 16)


def drifting(levels=LEVELS, bursts=0.0, size=60, kind="plain", seed=0):
    """Return dated graphs in which one team doubles a tie's chance, and the true log θ.

    Ever more nodes have the same `hobby`, which has no effect.
    """
    rng = np.random.default_rng(seed)
    choose = itertools.permutations if kind == "directed" else itertools.combinations
    pairs = np.array(list(choose(range(size), 2)))
    if kind == "bipartite":
        pairs = pairs[(pairs[:, 0] < size / 2) & (pairs[:, 1] >= size / 2)]
    (i, j), own = pairs.T, rng.normal(0, 0.3, size)
    path, linked = rng.normal(0, bursts, size), rng.random(len(i)) < 0.1
    graphs, log_theta = [], []
    for step, level in enumerate([*levels, 0]):
        G = (
            nx.DiGraph(time=2000 + step)
            if kind == "directed"
            else nx.Graph(time=2000 + step)
        )
        for node in range(size):
            hobby = 0 if node * 7 % size < step * size / 20 else 1 + node // 3 % 5
            G.add_node(node, team=node % 3, hobby=hobby)
            if kind == "bipartite":
                G.nodes[node]["bipartite"] = int(node >= size / 2)
        G.add_edges_from(pairs[linked].tolist())
        graphs.append(G)
        log_theta.append(own + path)
        rate = 0.05 * np.exp(level + log_theta[-1][i] + log_theta[-1][j])
        chance = np.where(linked, 0.5, rate * (1 + (i % 3 == j % 3)))
        linked = rng.random(len(i)) < chance
        path = 0.8 * path + rng.normal(0, 0.6 * bursts, size)
    return graphs, np.array(log_theta[:-1])


@pytest.mark.parametrize("link", ["identity", "logit"])
@pytest.mark.parametrize("kind", ["plain", "directed", "bipartite"])
def test_levels_follow_the_truth(kind, link):
    # Two sides have half the pairs, so they need more nodes for as many events.
    graphs, _ = drifting(kind=kind, size=84 if kind == "bipartite" else 60)
    model = dh.fit(graphs, [dh.same("team")], drift="steps", link=link)
    levels = np.log(model.formation.levels)
    assert list(levels.index) == list(range(2001, 2017))
    assert levels.mean() == pytest.approx(0, abs=1e-9)
    assert np.polyfit(LEVELS, levels, 1)[0] == pytest.approx(1, abs=0.2)
    assert np.corrcoef(LEVELS, levels)[0, 1] > 0.95
    assert np.log(model.dissolution.levels).std() < 0.08
    assert "levels run from" in str(model.summary())


def test_strong_levels_equal_a_regression_with_a_dummy_for_each_step():
    graphs, _ = drifting(levels=[-1.5, 1.0, 0.0, -0.7, 0.8], size=80)
    rows = [
        (H.has_edge(u, v), u % 3 == v % 3, *np.eye(5)[step])
        for step, (G, H) in enumerate(itertools.pairwise(graphs))
        for u, v in nx.non_edges(G)
    ]
    rows = np.array(rows, float)
    expected = sm.Logit(rows[:, 0], rows[:, 1:]).fit(disp=0)
    plain = {"link": "logit", "rank": 0, "node_effects": "none", "errors": "model"}
    part = dh.fit(graphs, [dh.same("team")], drift="steps", **plain).formation
    assert part.coef.iloc[0] == pytest.approx(expected.params[0], abs=1e-3)
    assert part.stderr.iloc[0] == pytest.approx(expected.bse[0], rel=0.01)
    found = part.intercept + np.log(part.levels.to_numpy())
    assert found == pytest.approx(expected.params[1:], abs=0.03)


def test_a_trend_fools_a_steady_fit_which_warns_and_not_one_with_levels():
    graphs, terms = drifting()[0], [dh.same("team"), dh.same("hobby")]
    with pytest.warns(dh.FitWarning, match=r"not steady.*same\(hobby\).*drift='steps'"):
        steady = dh.fit(graphs, terms)
    assert steady.formation.pvalues["same(hobby)"] < 0.01
    part = dh.fit(graphs, terms, drift="steps").formation
    assert part.pvalues["same(hobby)"] > 0.05
    assert part.coef["same(team)"] / part.intercept == pytest.approx(1, abs=0.2)


def test_a_term_of_the_whole_graph_is_judged_by_the_spread_of_the_levels():
    rng = np.random.default_rng(0)
    shocks, weather = rng.normal(0, 0.4, 24), rng.normal(size=25)
    graphs = drifting(shocks)[0]
    for G, value in zip(graphs, weather, strict=True):
        G.graph["weather"] = value
    model = dh.fit(graphs, [dh.graph_attr("weather")], drift="steps", link="logit")
    by_steps = sm.OLS(shocks, sm.add_constant(weather[:-1])).fit().bse[1]
    assert model.formation.stderr.iloc[0] == pytest.approx(by_steps, rel=0.25)
    assert "competes with the levels" in " ".join(str(model.summary()).split())


def test_the_summary_says_when_rates_are_unsteady_or_gaps_unequal():
    assert "formation is not steady" in str(dh.fit(drifting()[0]).summary())
    graphs = drifting(levels=np.zeros(16))[0]
    assert "drift=" not in str(dh.fit(graphs, [dh.same("hobby")]).summary())
    uneven = dict(zip([0, 3, 6, 12, 30], small_data(n=5), strict=True))
    assert "gaps between snapshots are unequal" in str(dh.fit(uneven).summary())
    assert "unequal" not in str(dh.fit(uneven, drift="steps").summary())


@pytest.mark.parametrize(
    ("kind", "link"), [("plain", "identity"), ("directed", "logit")]
)
def test_trajectories_follow_bursts(kind, link):
    graphs, truth = drifting(np.zeros(20), bursts=0.6, kind=kind)
    model = dh.fit(graphs, [dh.same("team")], drift="nodes", link=link)
    paths, theta = model.formation.trajectories, model.theta
    if kind == "directed":
        assert list(paths.columns.levels[0]) == ["in", "out"]
        paths, theta = paths["out"], theta["out"]
    found = np.corrcoef(np.log(paths).to_numpy().ravel(), truth.ravel())[0, 1]
    steady = np.corrcoef(np.tile(np.log(theta), 20), truth.ravel())[0, 1]
    assert found > 0.8 > steady
    assert model.formation.rank == 0
    G = graphs[7].copy()
    dh.annotate(G, model)
    written = G.nodes[5]["theta_out" if kind == "directed" else "theta"]
    assert written == pytest.approx(paths.loc[2008, 5])


def test_looking_ahead_uses_the_recent_level_and_a_fitted_step_its_own():
    graphs, _ = drifting()
    model = dh.fit(graphs, drift="steps", rank=0)
    levels, rate = model.formation.levels, model.theta[0] * model.theta[1]
    for position, expected, margin in [
        (3, levels[2004], 1e-9),
        (16, levels[2016], 0.15),
    ]:
        G = nx.create_empty_copy(graphs[position])
        [(_, _, p)] = dh.predict(model, G, [(0, 1)])
        assert p / rate == pytest.approx(expected, rel=margin)


def test_the_next_level_is_the_mean_of_noise_and_the_end_of_a_trend():
    seen = np.ones(200, bool)
    assert next_level(np.tile([1.0, -1.0], 100), seen) == pytest.approx(0, abs=0.05)
    assert next_level(np.arange(200.0), seen) == 199
    assert next_level(np.arange(200.0), np.arange(200) < 50) == 49


@pytest.mark.parametrize("sign", [1, -1])
def test_a_leap_counts_in_full_only_once_another_step_confirms_it(sign):
    trend, seen = np.arange(20) / 10, np.ones(22, bool)
    once, twice = np.append(trend, [2, 5]), np.append(trend, [5, 5])
    assert next_level(sign * once, seen) == pytest.approx(sign * 2.2)
    assert next_level(sign * twice, seen) == pytest.approx(sign * 5)


def teams(rng, fragile_camp):
    """Draw teams of six whose ties all end at once; or pairs that end on their own."""
    graphs, current = [], []
    for _ in range(25):
        chances = [0.7 if fragile_camp and max(t) < 40 else 0.2 for t in current]
        current = [t for t, p in zip(current, chances, strict=True) if rng.random() > p]
        size, count = (2, 150) if fragile_camp else (6, 4)
        current += [rng.choice(80, size, replace=False).tolist() for _ in range(count)]
        graphs.append(nx.empty_graph(80))
        for team in current:
            graphs[-1].add_edges_from(nx.complete_graph(team).edges)
    return graphs


def test_ties_that_end_together_are_no_trait_but_a_fragile_camp_is():
    def rank(seed, fragile_camp):
        graphs = teams(np.random.default_rng(seed), fragile_camp)
        ranks = {"formation": 0, "dissolution": "auto"}
        return dh.fit(graphs, rank=ranks, link="logit", drift="steps").dissolution.rank

    assert [rank(seed, False) for seed in range(5)] == [0] * 5
    assert all(rank(seed, True) > 0 for seed in range(5))


def test_checks_replay_the_fitted_path_and_saving_keeps_it(tmp_path):
    graphs, _ = drifting(bursts=0.4, size=40)
    model = dh.fit(graphs, [dh.same("team")], drift="nodes", rank=0)
    dh.save(model, tmp_path / "model")
    back = dh.load(tmp_path / "model")
    pd.testing.assert_frame_equal(
        back.formation.trajectories, model.formation.trajectories
    )
    assert dh.score(back, graphs).equals(dh.score(model, graphs))
    assert dh.forecast(back, graphs[-1]).equals(dh.forecast(model, graphs[-1]))
    turnover = dh.goodness_of_fit(back, graphs, statistics="turnover", n=10).table
    assert turnover["mean"].corr(turnover["observed"]) > 0.95
    assert np.isfinite(dh.bootstrap(back, graphs, 3).table["stderr"]).all()


@pytest.mark.parametrize("drift", ["none", "steps", "nodes"])
def test_a_sample_of_steps_gives_nearly_the_exact_fit(drift, monkeypatch):
    graphs = dh.Panel(drifting(np.zeros(30), size=100)[0])
    terms = [dh.same("team"), dh.same("hobby"), dh.common_neighbors()]
    exact = dh.fit(graphs, terms, drift=drift, pairs="all").formation
    monkeypatch.setattr(table, "_FEW_ROWS", 0)
    monkeypatch.setattr("nx_dynhomophily.fitting.parts.FIT_ROWS", 30_000)
    model = dh.fit(graphs, terms, drift=drift)
    assert "no tie formed were sampled" in str(model.summary())
    part = model.formation
    # The sampled fit's errors include those of the sampling.
    assert ((part.coef - exact.coef).abs() < 2 * part.stderr).all()
    assert part.stderr.to_numpy() == pytest.approx(exact.stderr.to_numpy(), rel=0.35)
    assert part.propensity.corr(exact.propensity) > 0.97


@settings(max_examples=25)
@given(untidy_series(), st.sampled_from(["steps", "nodes"]), st.booleans())
def test_tiny_and_untidy_data_give_finite_results(graphs, drift, logit):
    link = "logit" if logit else "identity"
    with warnings.catch_warnings(action="ignore", category=dh.FitWarning):
        model = dh.fit(graphs, ["team"], drift=drift, link=link, absent="missing")
    for part in (model.formation, model.dissolution):
        assert np.isfinite(part.levels).all()
        assert drift == "steps" or np.isfinite(part.trajectories).all(axis=None)
    assert np.isfinite(dh.forecast(model, graphs[-1])).all(axis=None)
    assert "nan" not in str(model.summary()).split()


def test_one_transition_and_empty_snapshots():
    graphs = small_data(n=6)
    model = dh.fit(graphs[:2], ["team"], drift="nodes")
    assert model.formation.levels.to_dict() == {1: 1.0}
    assert model.formation.trajectories.loc[1].tolist() == model.theta.tolist()
    graphs[2], graphs[3] = (
        nx.create_empty_copy(graphs[2]),
        nx.create_empty_copy(graphs[3]),
    )
    model = dh.fit(graphs, ["team"], drift="nodes")
    assert model.formation.levels.idxmin() in (2, 3)
    assert np.isfinite([model.formation.levels, model.dissolution.levels]).all()


def test_what_was_not_fitted_is_refused():
    with pytest.raises(dh.InputError, match="drift='steps'"):
        _ = dh.fit(small_data(), rank=0).formation.levels
    with pytest.raises(dh.InputError, match="drift='nodes'"):
        _ = dh.fit(small_data(), rank=0, drift="steps").formation.trajectories
    with pytest.raises(dh.InputError, match="drift=True is not known"):
        dh.fit(small_data(), drift=True)
