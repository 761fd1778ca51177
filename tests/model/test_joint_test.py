"""One p-value for formation and dissolution together."""

from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import nx_dynhomophily as dh
from nx_dynhomophily.model.joint_test import joint_pvalue
from nx_dynhomophily.model.model import data_of
from nx_dynhomophily.model.part_fit import Lazy

TERMS = [dh.absdiff("x"), dh.node_sum("x"), dh.mix("kind")]


def random_attributes(size, seed=0):
    rng = np.random.default_rng(seed)
    G = nx.empty_graph(size)
    for v in G:
        G.nodes[v].update(x=rng.normal(), kind="ab"[v % 2])
    return G


@pytest.fixture(scope="module")
def graphs():
    truth = dh.make_model(random_attributes(50), theta=0.25, eta=0.6)
    return dh.simulate(truth, 5, seed=0)


@pytest.fixture(scope="module")
def model(graphs):
    return dh.fit(graphs, TERMS, rank=0)


def chi_square(model, term):
    pvalues = model.table().query("term == @term")["pvalue"]
    return stats.chi2.isf(pvalues, 1).sum()


def with_scores(model, change):
    """Let both parts have the same scores by node, or a change of them."""
    fitted = data_of(model)
    scores = change(fitted.parts["formation"].uncertainty().node_scores)
    return fitted.map_parts(
        lambda part: replace(
            part, errors=Lazy(part.uncertainty()._replace(node_scores=scores))
        )
    )


def test_with_the_textbook_s_errors_it_is_wald_s_test(graphs):
    terms = [dh.absdiff("x"), dh.node_sum("x")]
    model = dh.fit(graphs, terms, link="logit", rank=0, errors="model")
    statistic = 0
    for part in data_of(model).part_fits:
        coef = part.parameters.coef
        statistic += coef @ np.linalg.solve(part.covariance().coef[1:, 1:], coef)
    assert model.test(terms) == pytest.approx(stats.chi2.sf(statistic, 4))


def test_a_term_of_one_part_has_its_own_p_value(graphs):
    terms = {"formation": [dh.absdiff("x")], "dissolution": [dh.mix("kind")]}
    model = dh.fit(graphs, terms, rank=0)
    assert model.test("absdiff(x)") == pytest.approx(model.table()["pvalue"][0])
    (joint,) = data_of(model).parts["dissolution"].uncertainty().joint
    assert model.test("mix(kind)") == pytest.approx(joint.pvalue)


@pytest.mark.parametrize("change", [lambda scores: scores, lambda scores: None])
def test_the_same_evidence_twice_counts_once(graphs, change):
    truth = dh.make_model(graphs[0], [dh.same("kind")], theta=0.2, eta=0.6, beta=[0.6])
    model = dh.fit(dh.simulate(truth, 5, seed=0), [dh.same("kind")], rank=0)
    statistic = chi_square(model, "same(kind)")
    found = joint_pvalue(with_scores(model, change), "same(kind)")
    assert found == pytest.approx(stats.chi2.sf(statistic / 2, 1), rel=1e-4)
    assert stats.chi2.sf(statistic, 2) <= model.test("same(kind)") < found


def test_nodes_that_sway_both_parts_show_in_their_scores():
    # Restless nodes form and drop ties quickly, and the fit has no node effects.
    G = random_attributes(80)
    pace = np.exp(np.random.default_rng(1).uniform(-0.6, 0.4, len(G)))
    graphs = dh.simulate(dh.make_model(G, theta=0.3 * pace, eta=0.6 * pace), 10, seed=0)
    model = dh.fit(graphs, [dh.node_sum("x")], rank=0, node_effects="none")
    first, second = (
        p.uncertainty().node_scores[:, 0] for p in data_of(model).part_fits
    )
    assert first @ second > 0.6


def test_terms_may_be_named_in_several_ways(model):
    assert model.test(dh.absdiff("x")) == model.test(["absdiff(x)", "absdiff(x)"])
    assert model.test("x") == model.test(TERMS[:2]) != model.test(TERMS)
    assert model.test("kind") == model.test(list(model.beta.index[2:]))


def test_it_survives_saving_rescaling_and_newcomers(model, graphs, tmp_path):
    dh.save(model, tmp_path / "model.dh")
    later = graphs[-1].copy()
    later.add_node("new", x=0.0, kind="a")
    for same in (
        dh.load(tmp_path / "model.dh"),
        model.rescale("unit"),
        dh.update(model, [later]),
    ):
        assert same.test(TERMS) == pytest.approx(model.test(TERMS))


@pytest.mark.parametrize("version", [1, 2])
def test_models_of_earlier_formats_can_be_tested(version):
    model = dh.load(Path(__file__).parents[1] / f"release/saved/logit.v{version}.dh")
    term = model.beta.index[0]
    assert stats.chi2.sf(chi_square(model, term), 2) * 0.999 <= model.test(term) <= 1


def test_a_part_without_events_is_left_out(graphs):
    growing = [nx.compose_all(graphs[: k + 1]) for k in range(3)]
    with pytest.warns(dh.FitWarning, match="No edge ever dissolves"):
        model = dh.fit(growing, [dh.absdiff("x")], rank=0)
    assert model.test("x") == pytest.approx(model.table()["pvalue"][0])


def test_what_cannot_be_tested_is_refused(model, graphs):
    with pytest.raises(dh.InputError, match=r"Did you mean 'absdiff\(x\)'"):
        model.test(dh.absdiff("y"))
    with pytest.raises(dh.InputError, match="empty"):
        model.test([])
    given = dh.make_model(graphs[0], TERMS[:1], theta=0.1, eta=0.5, beta=[0.1])
    with pytest.raises(dh.InputError, match=r"Only models from dh\.fit"):
        given.test("x")
