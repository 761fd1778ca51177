"""The strength part: its estimates, its unit, and the weights that it refuses."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from weighted import scaled, weighted

import nx_dynhomophily as dh

TERMS = ["color", dh.absdiff("x")]


def by_hand(graphs):
    """A row for each tie of a later snapshot, with a dummy for each node's role."""
    rows = []
    for before, G in pairwise(graphs):
        for u, v, weight in G.edges(data="weight"):
            a, b = G.nodes[u], G.nodes[v]
            earlier = before.get_edge_data(u, v)
            rows.append(
                {
                    "weight": weight,
                    "same(color)": a["color"] == b["color"],
                    "absdiff(x)": abs(a["x"] - b["x"]),
                    "previous_weight[linked]": earlier is not None,
                    "previous_weight[log]": np.log(earlier["weight"]) if earlier else 0,
                    f"node {u}": 1,
                    f"{'receiver' if G.is_directed() else 'node'} {v}": 1,
                }
            )
    rows = pd.DataFrame(rows).astype(float).fillna(0)
    return rows.drop(columns="receiver 0", errors="ignore")


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("lagged", [False, True])
def test_rank_zero_is_a_poisson_regression(directed, lagged):
    graphs = weighted(size=25, directed=directed)
    terms = [*TERMS, dh.previous_weight()] if lagged else TERMS
    model = dh.fit(
        graphs, terms, weight="weight", rank=0, node_effects="free", errors="model"
    )

    rows = by_hand(graphs)
    weights = rows.pop("weight")
    if not lagged:
        rows = rows.loc[:, ~rows.columns.str.startswith("previous")]
    glm = sm.GLM(weights, rows, sm.families.Poisson()).fit(tol=1e-12)
    coef = model.strength.coef
    assert len(coef) == 2 + 2 * lagged
    np.testing.assert_allclose(coef, glm.params[coef.index], rtol=0, atol=1e-5)

    # The textbook's errors, times the root of the dispersion.
    ratio = model.strength.stderr / glm.bse[coef.index]
    dispersion = (glm.resid_response**2).sum() / glm.df_resid / weights.mean()
    np.testing.assert_allclose(ratio, np.sqrt(dispersion), rtol=0.02)

    effects = dh.marginal_effects(model, graphs).query("part == 'strength'")
    np.testing.assert_allclose(effects["estimate"], coef * weights.mean(), rtol=1e-4)


@pytest.mark.parametrize("factor", [1e-9, 20, 1e12])
def test_only_the_intercept_depends_on_the_unit(factor):
    graphs = weighted(groups=1.0, lasting=0.2)
    others = scaled(graphs, factor)
    one, other = (dh.fit(x, TERMS, weight="weight") for x in (graphs, others))

    assert other.strength.rank == one.strength.rank > 0
    shift = other.strength.intercept - one.strength.intercept
    assert shift == pytest.approx(np.log(factor), abs=1e-3)
    pd.testing.assert_frame_equal(one.table(), other.table(), rtol=1e-2, atol=1e-4)
    np.testing.assert_allclose(
        dh.forecast(other, others[-1], what="weight") / factor,
        dh.forecast(one, graphs[-1], what="weight"),
        rtol=1e-2,
    )


def test_weights_change_nothing_else():
    graphs = weighted()
    plain = dh.fit(graphs, TERMS, memory=True)
    full = dh.fit(graphs, TERMS, memory=True, weight="weight")
    assert full.table().query("part != 'strength'").equals(plain.table())
    assert full.aic == plain.aic
    assert dh.forecast(full, graphs[-1]).equals(dh.forecast(plain, graphs[-1]))


def test_groups_that_differ_only_in_strength_are_found():
    model = dh.fit(weighted(size=60, groups=1.0), TERMS, weight="weight")
    groups = dh.communities(model, part="strength")
    assert sorted(map(sorted, groups)) == [list(range(k, 60, 2)) for k in (0, 1)]
    assert all(node % 2 == 0 for node in dh.nearest(model, 0, 5, part="strength").index)
    assert len(dh.latent_layout(model, part="strength")) == 60

    assert dh.fit(weighted(size=60), TERMS, weight="weight").strength.rank == 0


def test_each_part_gets_the_columns_of_previous_weight_that_it_can_use():
    graphs = weighted()
    for G in graphs:
        for *_, data in G.edges(data=True):
            data["minutes"] = data.pop("weight")
    model = dh.fit(graphs, [dh.previous_weight()], weight="minutes")
    assert model.beta.empty
    assert list(model.nu.index) == ["previous_weight[log]"]
    assert model.strength.coef["previous_weight[log]"] > 0.2


def test_a_complete_network_fits_without_a_warning():
    rng, graphs = np.random.default_rng(0), []
    size = rng.lognormal(size=12)
    for _ in range(4):
        G = nx.complete_graph(12, nx.DiGraph)
        flows = {(u, v): size[u] * size[v] * rng.gamma(20) for u, v in G.edges}
        nx.set_edge_attributes(G, flows, "flow")
        graphs.append(G)
    model = dh.fit(graphs, [dh.previous_weight()], weight="flow")
    assert "Strength" in str(model.summary())

    [drawn] = dh.simulate(model, 1, start=graphs[-1], seed=0)
    logs = np.log([(drawn.edges[e]["flow"], flows[e]) for e in drawn.edges])
    assert np.corrcoef(logs.T)[0, 1] > 0.9


@pytest.mark.parametrize(
    ("value", "remedy"),
    [
        (None, "Give every edge a weight"),
        (np.nan, "Give every edge a weight"),
        (0, "remove such edges"),
        (-2.0, "negative ties"),
        ("3", "Convert the weights"),
        (np.inf, "Replace the value"),
    ],
)
def test_bad_weights_are_refused(value, remedy):
    graphs = weighted(size=15, steps=4)
    model = dh.fit(graphs[:2], weight="weight")
    graphs[3].add_edge(3, 7, weight=value)
    for call in (
        lambda: dh.fit(graphs, weight="weight"),
        lambda: dh.update(model, graphs[2:]),
        lambda: dh.score(model, graphs[1:]),
        lambda: dh.forecast(model, graphs[3], what="weight"),
        lambda: dh.annotate(graphs, model),
    ):
        with pytest.raises(dh.InputError, match=rf"\(3, 7\).*time 3.*{remedy}"):
            call()
    assert "omega" not in graphs[0].nodes[0]


def test_parallel_edges_add_up():
    graphs = weighted(size=15)
    halves = [nx.MultiGraph(G) for G in scaled(graphs, 0.5)]
    for G in halves:
        G.add_edges_from(list(G.edges(data=True)))
    one, other = (dh.fit(x, TERMS, weight="weight") for x in (graphs, halves))
    assert other.strength.intercept == pytest.approx(one.strength.intercept)


def test_equal_weights_are_explained():
    graphs = weighted(size=15)
    for G in graphs:
        nx.set_edge_attributes(G, 2.5, "weight")
    with pytest.warns(dh.FitWarning, match="Every tie has 'weight' = 2.5"):
        model = dh.fit(graphs, TERMS, weight="weight")
    assert dh.forecast(model, graphs[-1], what="strength")[0][1] == pytest.approx(2.5)
    [G] = dh.simulate(model, 1, seed=0)
    assert {weight for *_, weight in G.edges(data="weight")} == {2.5}


def test_a_model_without_weights_names_the_argument():
    graphs = weighted(size=15)
    model = dh.fit(graphs)
    for call in (
        lambda: model.strength,
        lambda: dh.forecast(model, graphs[-1], what="weight"),
        lambda: dh.score(model, graphs, metrics="deviance"),
        lambda: dh.goodness_of_fit(model, graphs, statistics="weight"),
        lambda: dh.communities(model, part="strength"),
        lambda: dh.fit(graphs, rank={"strength": 1}),
    ):
        with pytest.raises(dh.InputError, match="weight="):
            call()


def test_tables_plots_and_windows_know_the_part():
    graphs = weighted(groups=1.0)
    model = dh.fit(graphs, TERMS, weight="weight", drift="steps")
    table = dh.coefficient_table({"one": model})
    assert "strength" in str(table).lower()
    assert table.loc[("model", "Likelihood of"), "one"] == "ties, not weights"
    for plot in (dh.plot_coefficients, dh.plot_propensities, dh.plot_embedding):
        assert plot(model, part="strength").has_data()

    windows = dh.rolling(graphs, TERMS, window=6, weight="weight")
    rows = windows.table().query("part == 'strength' and term == 'same(color)'")
    assert len(rows) > 1
    assert rows["estimate"].between(0.2, 0.8).all()
