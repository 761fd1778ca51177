import networkx as nx
import numpy as np
import pytest
from kinds import KINDS, model_and_graphs
from networks import small_model
from scipy import stats
from statsmodels.stats.multitest import multipletests

import nx_dynhomophily as dh
from nx_dynhomophily.questions import overdispersion
from nx_dynhomophily.risk import table

TESTED = ["observed", "expected", "pvalue", "adjusted"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_three_views_agree_with_the_scores(kind):
    model, graphs = model_and_graphs(kind)
    graphs = graphs * (1 if len(graphs) > 5 else 2)
    scores = dh.score(model, graphs, metrics=["observed", "expected"]).iloc[:2]
    nodes, steps, pairs = (
        dh.surprises(model, graphs, by=by) for by in ("node", "step", "pair")
    )

    assert list(nodes.columns) == ["time", "node", "part", *TESTED]
    assert list(steps.columns) == ["time", "part", *TESTED]
    assert list(pairs.columns) == ["time", "source", "target", "part", "chance"]
    assert pairs["chance"].is_monotonic_increasing
    for found in (nodes, steps):
        assert found["pvalue"].is_monotonic_increasing
        adjusted = multipletests(found["pvalue"], method="fdr_bh")[1]
        assert found["adjusted"].to_numpy() == pytest.approx(adjusted)

    # Each event counts for two nodes, whose expectations have the step's own level.
    for part, (observed, expected) in scores.iterrows():
        assert (pairs["part"] == part).sum() == observed
        totals = steps.query("part == @part")[TESTED[:2]].sum()
        assert totals.tolist() == pytest.approx([observed, expected])
        totals = nodes.query("part == @part")[TESTED[:2]].sum()
        assert totals.tolist() == pytest.approx([2 * observed] * 2)


def test_a_nodes_expectation_is_its_share_of_the_forecast():
    model, graphs = model_and_graphs("memory")
    G, H = graphs[-1], graphs[0]
    chances = dh.forecast(model, G) * (1 - nx.to_pandas_adjacency(G))
    expected = chances.sum() / chances.sum().sum() * 2 * nx.difference(H, G).size()
    found = dh.surprises(model, [G, H]).query("part == 'formation'").set_index("node")
    assert found["expected"].sort_index().to_numpy() == pytest.approx(expected)


def test_a_sample_of_pairs_gives_nearly_the_same_expectations(monkeypatch):
    model = small_model(400)
    graphs = dh.simulate(model, 2, seed=0)
    exact = dh.surprises(model, graphs).set_index(["part", "node"])["expected"]
    monkeypatch.setattr(table, "EXACT_PAIRS", 1000)
    sampled = dh.surprises(model, graphs).set_index(["part", "node"])["expected"]
    assert 0 < np.log(sampled / exact)["formation"].std() < 0.2


def test_a_burst_comes_first_and_a_busy_day_makes_nobody_odd():
    model = small_model(150)
    drawn = dh.simulate(model, 10, seed=0)
    graphs = {2000 + k: G for k, G in enumerate(drawn)}
    busy = dh.scenario(model, nodes=dict.fromkeys(model.nodes, 1.5))
    [graphs[2005]] = dh.simulate(busy, 1, start=graphs[2004], seed=0)
    later = dh.simulate(model, 4, start=graphs[2005], seed=1)
    graphs.update(enumerate(later, 2006))
    graphs[2009].add_edges_from((7, v) for v in range(60, 150))

    found = dh.surprises(model, graphs)
    assert found.loc[0, ["time", "node", "part"]].tolist() == [2009, 7, "formation"]
    assert (found.query("time == 2005")["pvalue"] < 0.01).mean() < 0.03
    steps = dh.surprises(model, graphs, by="step").query("part == 'formation'")
    assert steps["time"].iloc[0] == 2005


def test_the_tails_are_those_of_the_distributions_that_made_the_counts():
    rng = np.random.default_rng(0)
    mean, n = rng.uniform(1, 20, 20_000), rng.integers(1, 30, 20_000)
    share = rng.uniform(0.2, 0.8, 20_000)
    bursts = stats.nbinom(2, 2 / (2 + mean))
    shares = stats.betabinom(n, 5 * share, 5 * (1 - share))
    counts, losses = bursts.rvs(random_state=rng), shares.rvs(random_state=rng)

    found = overdispersion.negative_binomial_log_pvalues(counts, mean)
    tail = np.minimum(bursts.cdf(counts), bursts.sf(counts - 1))
    # Two dispersions are estimated, which moves a p-value by about 0.01.
    assert np.exp(found) == pytest.approx((2 * tail).clip(max=1), abs=0.04)

    found = overdispersion.beta_binomial_log_pvalues(losses, n * share, n)[:200]
    few, losses = stats.betabinom(*(x[:200] for x in shares.args)), losses[:200]
    tail = np.minimum(few.cdf(losses), few.sf(losses - 1))
    assert np.exp(found) == pytest.approx((2 * tail).clip(max=1), abs=0.02)


def test_empty_steps_absences_and_few_steps():
    graphs = [G.copy() for G in model_and_graphs("logit")[1][:4]]
    graphs[2].clear_edges()
    graphs[0].remove_node(3)
    model = dh.fit(graphs, rank=0, link="logit", absent="missing")

    found = dh.surprises(model, graphs)
    assert np.isfinite(found[TESTED]).all(axis=None)
    assert found.query("time == 1 and node == 3").empty
    assert (found.query("time == 2")["pvalue"] > 0.99).all()
    with pytest.warns(dh.FitWarning, match="fewer than 5 steps"):
        dh.surprises(model, graphs, by="step")
    with pytest.raises(dh.InputError, match="by='edge'"):
        dh.surprises(model, graphs, by="edge")
