"""P-values and intervals, against a dense score test and where the truth is known."""

from itertools import pairwise, permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import small_data, untidy_series
from scipy import stats

import nx_dynhomophily as dh
from nx_dynhomophily.errors import held_warnings

TERMS = [dh.same("team"), dh.absdiff("x")]
PLAIN = {"link": "logit", "rank": 0, "node_effects": "none"}


def drawn(chances, steps, rng, **attributes):
    """Return snapshots in which ties form by a matrix of chances, and half dissolve."""
    linked, graphs = np.zeros(chances.shape, bool), []
    for _ in range(steps + 3):
        linked ^= np.triu(rng.random(linked.shape) < np.where(linked, 0.5, chances), 1)
        graphs.append(G := nx.from_numpy_array(linked))
        for name, values in attributes.items():
            nx.set_node_attributes(G, dict(enumerate(values.tolist())), name)
    return graphs[2:]


def text(model):
    return " ".join(str(model.summary()).split())


def test_the_pvalue_equals_a_dense_score_test():
    graphs, size = small_data(24, 10, directed=True), 24
    table = np.array([
        (H.has_edge(u, v), u, v, 1, G.nodes[u]["team"] == G.nodes[v]["team"],
         abs(G.nodes[u]["x"] - G.nodes[v]["x"]))
        for G, H in pairwise(graphs)
        for u, v in permutations(G, 2)
        if not G.has_edge(u, v)
    ], float)  # fmt: skip
    y, (u, v), others, z = (
        table[:, 0],
        table.T[1:3].astype(int),
        table[:, 3:5],
        table[:, 5],
    )
    p = sm.GLM(y, others, sm.families.Binomial()).fit().predict()
    z = sm.WLS(z, others, p * (1 - p)).fit().resid

    def by_pair(values):
        matrix = np.zeros((size, size))
        np.add.at(matrix, (u, v), values)
        return matrix + matrix.T

    def pairs(matrix):
        return (matrix**2).sum() / 2

    def nodes(matrix):
        return (matrix.sum(axis=1) ** 2).sum() - pairs(matrix)

    score, known = by_pair((y - p) * z), by_pair(p * (1 - p) * z**2)
    total, model = score.sum() / 2, known.sum() / 2
    centered = score - known * total / model
    about_zero = abs(total) / np.sqrt(max(model, pairs(score), nodes(score)))
    freedom = known.sum() ** 2 / (known.sum(axis=1) ** 2).sum() - 1
    student = abs(total) / np.sqrt(nodes(centered) / (1 - nodes(known) / model**2))
    about_mean = min(
        abs(total) / np.sqrt(max(model, pairs(centered))),
        stats.norm.isf(stats.t.sf(student, freedom)),
    )
    found = dh.fit(graphs, TERMS, **PLAIN).formation.pvalues["absdiff(x)"]
    expected = (about_zero + about_mean) / 2
    assert stats.norm.isf(found / 2) == pytest.approx(expected, rel=0.02)


def test_a_random_attribute_is_seldom_significant_where_nodes_differ():
    rng = np.random.default_rng(0)
    theta = np.exp(rng.normal(0, 0.7, 40))
    graphs = drawn((0.05 * np.outer(theta, theta)).clip(max=0.9), 10, rng)
    rejected = {"clustered": [], "model": []}
    for _ in range(60):
        values = dict(enumerate(rng.normal(size=40).tolist()))
        for G in graphs:
            nx.set_node_attributes(G, values, "x")
        panel = dh.Panel(graphs)
        for errors, found in rejected.items():
            model = dh.fit(panel, [dh.node_sum("x")], errors=errors, **PLAIN)
            found.append(model.formation.pvalues.iloc[0] < 0.05)
    assert np.mean(rejected["clustered"]) < 0.12
    assert np.mean(rejected["model"]) > 0.25


@pytest.fixture(scope="module")
def on_each_scale(tmp_path_factory):
    model = dh.fit(small_data(25, 5), [*TERMS, dh.node_sum("x")])
    path = tmp_path_factory.mktemp("models") / "model.dh"
    dh.save(model.rescale("unit"), path)
    return model, model.rescale("intercept"), model.rescale("unit"), dh.load(path)


@given(st.floats(1e-6, 0.99))
def test_an_interval_excludes_zero_just_where_the_test_rejects(on_each_scale, alpha):
    tables = [model.table(alpha) for model in on_each_scale]
    for table in tables:
        assert table["pvalue"].tolist() == pytest.approx(tables[0]["pvalue"].tolist())
        assert table["estimate"].between(table["lower"], table["upper"]).all()
        excludes = (table["lower"] > 0) | (table["upper"] < 0)
        assert excludes.equals(table["pvalue"] < alpha)
    pd.testing.assert_frame_equal(tables[2], tables[3])


@settings(max_examples=25)
@given(untidy_series(), st.sampled_from(["identity", "logit"]))
def test_tiny_and_untidy_data_give_tests_that_agree(graphs, link):
    with held_warnings():
        table = dh.fit(graphs, [dh.common_neighbors()], link=link).table()
    table = table.dropna()  # a part in which nothing happens has no tests
    assert np.isfinite(table[["stderr", "lower", "upper"]].to_numpy(float)).all()
    excludes = (table["lower"] > 0) | (table["upper"] < 0)
    assert excludes.equals(table["pvalue"] < 0.05)


def test_a_term_of_several_columns_is_tested_as_a_whole():
    rng = np.random.default_rng(0)
    kind, idle = rng.integers(2, size=(2, 50))
    graphs = drawn(0.05 + 0.05 * (kind[:, None] == kind), 8, rng, kind=kind, idle=idle)
    said = text(dh.fit(graphs, [dh.mix("kind"), dh.mix("idle")]))
    assert "Joint test of the 2 columns of mix(kind): p-value <0.001" in said
    assert "mix(idle): p-value <0.001" not in said

    cells = np.array([
        (H.has_edge(u, v), idle[u] + idle[v])
        for G, H in pairwise(graphs)
        for u, v in nx.non_edges(G)
    ])  # fmt: skip
    design = sm.add_constant(np.eye(3)[cells[:, 1], 1:])
    result = sm.GLM(cells[:, 0], design, sm.families.Binomial()).fit()
    expected = result.wald_test(np.eye(3)[1:], scalar=True).pvalue
    said = text(dh.fit(graphs, [dh.mix("idle")], errors="model", **PLAIN))
    assert f"mix(idle): p-value {expected:.3f}." in said


def test_the_summary_says_when_a_test_rests_on_few_nodes():
    rng = np.random.default_rng(0)
    chief, x = 1.0 * (np.arange(40) < 2), rng.normal(size=40)
    theta = np.exp(rng.normal(0, 0.5, 40))
    graphs = drawn(0.05 * np.outer(theta, theta), 10, rng, chief=chief, x=x)
    said = text(dh.fit(graphs, [dh.node_sum("chief"), dh.absdiff("x")], link="logit"))
    assert (
        "Too few nodes for a test to mean much: that of 'node_sum(chief)' rests" in said
    )


def test_the_summary_shows_an_effect_that_latent_traits_absorb():
    rng = np.random.default_rng(0)
    group = np.arange(60) % 2
    proxy = np.where(rng.random(60) < 0.15, 1 - group, group)
    graphs = drawn(0.03 + 0.15 * (group[:, None] == group), 15, rng, proxy=proxy)
    model, plain = (dh.fit(graphs, [dh.same("proxy")], rank=rank) for rank in (1, 0))
    assert "same(proxy) overlaps the latent traits" in text(model)
    assert f"{plain.beta.iloc[0]:.3f} without (rank=0)" in text(model)
    assert "overlaps" not in text(plain)


def test_terms_that_separate_only_together_are_named():
    rng = np.random.default_rng(0)
    x, gap = rng.random((2, 30, 30))
    x, gap = x + x.T, np.triu(gap < 0.5, 1)
    gap = 1.0 * (gap | gap.T)
    graphs = drawn(0.2 * gap, 6, rng)  # no tie ever forms where the two are equal
    terms = [dh.relation(x, "x"), dh.relation(x + gap, "y")]
    with held_warnings() as caught:
        model = dh.fit(graphs, terms, **PLAIN)
    message = "The formation part diverges in 'x', 'y'"
    assert any(message in str(warning) for warning in caught)
    assert message in text(model)
