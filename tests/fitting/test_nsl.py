"""fit_nsl and transition_frequencies, as users call them."""

import json
import re
from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nx_dynhomophily as dh
from nx_dynhomophily.errors import held_warnings
from nx_dynhomophily.model.model import data_of
from nx_dynhomophily.nsl.checks import MAX_NODES
from nx_dynhomophily.nsl.nodes import BOUND

TERMS = [dh.same("team"), dh.absdiff("age")]


def team_model(p=30):
    rng, G = np.random.default_rng(0), nx.Graph()
    for node in range(p):
        G.add_node(node, team="abc"[node % 3], age=rng.random())
    theta, eta = rng.uniform(0.2, 0.4, p), rng.uniform(0.4, 0.6, p)
    return dh.make_model(G, TERMS, theta=theta, eta=eta, beta=[2, -0.5], nu=[-0.3, 0.5])


@pytest.fixture
def graphs():
    return dh.simulate(team_model(), 25, seed=0)


@pytest.fixture(scope="module")
def study():
    truth = dh.datasets.paper_model(2, 90, uneven=True, seed=0)
    return truth, dh.simulate(truth, 300, lazy=True, seed=0)


def parts(model):
    return model.formation, model.dissolution


def probabilities(model):
    return tuple(part.probability_matrix() for part in parts(model))


def text(model):
    return " ".join(str(model.summary()).split())


def assert_same_fit(one, other, atol=1e-6):
    assert_allclose(probabilities(one), probabilities(other), atol=atol)


def assert_finite(model):
    for part in parts(model):
        values = [part.propensity, part.coef, part.embedding, part.loss_history]
        assert all(np.isfinite(np.asarray(x, float)).all() for x in values)
        assert np.isfinite(part.intercept)


def set_everywhere(graphs, name, value):
    for G in graphs:
        for data in G.nodes.values():
            data[name] = value(data)


@st.composite
def small_series(draw, directed=False):
    p, n = draw(st.integers(2, 7)), draw(st.integers(2, 5))
    density, seed = draw(st.sampled_from([0.1, 0.5, 0.9])), draw(st.integers(0, 10**6))
    return [nx.gnp_random_graph(p, density, seed + t, directed) for t in range(n)]


@given(st.lists(small_series(), min_size=1, max_size=2) | small_series(True).map(list))
def test_frequencies_equal_a_naive_count(data):
    found = dh.transition_frequencies(data)
    series = data if isinstance(data[0], list) else [data]
    steps = [step for graphs in series for step in pairwise(graphs)]
    for state, frame in enumerate(found):
        for (u, v), value in frame.stack().items():
            after = [H.has_edge(u, v) for G, H in steps if G.has_edge(u, v) == state]
            expected = np.mean(np.not_equal(after, state)) if after else 1
            assert value == pytest.approx(expected * (u != v))


def test_frequencies_skip_the_steps_beside_an_unobserved_pair():
    graphs = [nx.path_graph(2) if on else nx.empty_graph(2) for on in (0, 1, 0, 0, 0)]
    graphs[3].graph["unobserved"] = [(0, 1)]
    assert dh.transition_frequencies(graphs)[0].loc[1, 0] == 1


def test_the_true_probabilities_and_h_give_back_the_truth(study):
    truth, panel = study
    start = {
        name: getattr(truth, name).latent_matrix()
        for name in ("formation", "dissolution")
    }
    model = dh.fit_nsl(
        panel[:2], truth.covariates, init=start, intercept=False, max_iter=1,
        frequencies=probabilities(truth),
    )  # fmt: skip
    for found, true in zip(parts(model), parts(truth), strict=True):
        assert_allclose(found.propensity, true.propensity, atol=1e-5)
        assert_allclose(found.coef, true.coef, atol=1e-5)


def test_the_reduced_model_is_exact_on_true_probabilities(graphs):
    truth = team_model()
    model = dh.fit_nsl(
        graphs, TERMS, intercept="fixed", frequencies=probabilities(truth)
    )
    for found, true in zip(parts(model), parts(truth), strict=True):
        assert (found.intercept, found.rank, found.converged) == (1, 0, True)
        assert_allclose(found.propensity, true.propensity, atol=1e-5)
        assert_allclose(found.coef, true.coef, atol=1e-5)


@pytest.mark.parametrize("init", ["zero", "spectral"])
def test_simulated_data_give_the_propensities_and_probabilities(study, init):
    truth, panel = study
    model = dh.fit_nsl(panel, truth.covariates, rank=2, init=init, max_iter=20)
    # Most pairs are linked most of the time, so only B̂ has enough exposure.
    assert np.corrcoef(model.eta, truth.eta)[0, 1] > 0.9
    found, true = (m.dissolution.probability_matrix().stack() for m in (model, truth))
    assert np.corrcoef(found, true)[0, 1] > 0.9
    assert np.linalg.norm(model.beta) == pytest.approx(1)


def test_two_iterations_end_quietly_and_more_converge(study):
    truth, panel = study
    short = dh.fit_nsl(panel, truth.covariates, intercept=False)
    assert not short.formation.converged
    assert "Did not converge in 2 iterations" in text(short)
    part = dh.fit_nsl(panel, truth.covariates, intercept=False, max_iter=200).formation
    assert part.converged
    assert part.loss_history[-1] < part.loss_history[1] < part.loss_history[0]


def test_noise_biases_theta_up_and_beta_down_and_fit_does_not():
    truth = team_model(90)
    panel = dh.simulate(truth, 10, lazy=True, seed=0)
    ours = dh.fit(panel, TERMS, rank=0).rescale("intercept")
    theirs = dh.fit_nsl(panel, TERMS, intercept="fixed", unobserved=0)
    assert (theirs.theta / truth.theta).mean() > 1.15
    assert theirs.beta.iloc[0] < 0.85 * truth.beta.iloc[0]
    assert (ours.theta / truth.theta).mean() == pytest.approx(1, abs=0.07)
    assert ours.beta.iloc[0] == pytest.approx(truth.beta.iloc[0], rel=0.15)


def test_a_node_without_events_is_bounded_and_named(graphs):
    for G in graphs:
        G.add_node("hermit")
    model = dh.fit_nsl(graphs)
    logs = np.log(model.theta)
    assert logs.drop("hermit").mean() - logs["hermit"] == pytest.approx(BOUND)
    assert re.search(r"at its bound[^.]*: 'hermit'\.", text(model))


def test_a_star_stops_at_the_bound(monkeypatch):
    empty, star = nx.empty_graph(9), nx.star_graph(8)
    graphs = [empty, star, star, empty]
    assert np.ptp(np.log(dh.fit_nsl(graphs, rank=0).theta)) <= 2 * BOUND + 1e-6
    # That far out the loss is flat to rounding; a nearer bound is sure to be hit.
    monkeypatch.setattr("nx_dynhomophily.nsl.nodes.BOUND", 2.0)
    model = dh.fit_nsl(graphs, rank=0)
    assert np.ptp(np.log(model.theta)) == pytest.approx(4)
    assert "at its bound" in text(model)


def test_pairs_never_at_risk_count_as_one_unless_told_otherwise(graphs):
    graphs = graphs[:4]
    linked = nx.compose_all(graphs[:-1])
    share = 1 - nx.density(linked)
    A, B = dh.transition_frequencies(graphs)
    assert all(B.loc[pair] == 1 for pair in nx.non_edges(linked))
    model = dh.fit_nsl(graphs)
    assert f"{share:.1%} of pairs were never at risk" in text(model)
    assert_same_fit(model, dh.fit_nsl(graphs, frequencies=(A, B)))
    high, low = (
        probabilities(m)[1].to_numpy()
        for m in (model, dh.fit_nsl(graphs, unobserved=0))
    )
    assert high.mean() - low.mean() == pytest.approx(share, abs=0.05)


def test_values_outside_the_unit_interval_are_clipped_and_counted(graphs):
    model = dh.fit_nsl(graphs[:4], penalty=1e-3)
    part = model.formation
    predictor = part.intercept + part.latent_matrix().to_numpy()
    upper = np.triu_indices(len(predictor), 1)
    raw = (np.outer(model.theta, model.theta) * predictor)[upper]
    assert_allclose(part.probability_matrix().to_numpy()[upper], raw.clip(0, 1))
    assert f"{np.mean(raw != raw.clip(0, 1)):.1%} of fitted values" in text(model)


def test_without_covariates_the_intercept_fixes_the_scale(graphs):
    assert [part.intercept for part in parts(dh.fit_nsl(graphs))] == [1, 1]


def test_coefficients_of_zero_are_not_blown_up_to_length_one(graphs):
    flat = np.full((30, 30), 0.2)
    model = dh.fit_nsl(graphs, TERMS, frequencies=(flat, flat))
    assert_allclose(model.beta, 0, atol=1e-6)
    assert "not given length 1" in text(model)


def test_the_default_penalty_ignores_the_scale_of_the_data_and_rank_does_not(study):
    truth, panel = study
    A = truth.formation.probability_matrix()
    fits = {
        rank: dh.fit_nsl(panel, truth.covariates, rank=rank, frequencies=(A, A / 100))
        for rank in (None, 2, "eigenratio")
    }
    report = data_of(fits[None]).parts["formation"].diagnostics
    assert report.penalty == pytest.approx(np.sqrt(np.log(300 * 90) / (300 * 90)))
    assert fits[None].formation.rank > fits[None].dissolution.rank == 0
    assert [part.rank for part in parts(fits[2])] == [2, 2]
    assert [part.rank for part in parts(fits["eigenratio"])] == [2, 2]
    for part in parts(fits[2]):
        assert (
            np.abs(part._fit.diagnostics.spectrum) > part._fit.diagnostics.noise
        ).sum() == 2


def test_the_relative_scale_averages_one_over_the_pairs_at_risk(graphs):
    model = dh.fit_nsl(graphs[:4], rank=2)
    relative = model.rescale("relative")
    assert_same_fit(model, relative, 1e-12)
    predictor = relative.dissolution.intercept + relative.dissolution.latent_matrix()
    at_risk = nx.compose_all(graphs[:3]).edges
    assert np.mean([predictor.loc[pair] for pair in at_risk]) == pytest.approx(1)


@pytest.mark.parametrize(
    "keywords",
    [
        {"intercept": "fixed", "unobserved": np.float32(0.5)},
        {"rank": np.int64(2), "init": {"formation": "spectral"}, "max_iter": 3},
        {"rank": {"formation": "eigenratio"}, "penalty": {"dissolution": 0.02}},
    ],
)
def test_the_settings_survive_json_and_refit_the_model(graphs, keywords):
    model = dh.fit_nsl(graphs, TERMS, **keywords)
    settings = json.loads(json.dumps(vars(data_of(model).origin.nsl_settings)))
    assert_same_fit(model, dh.fit_nsl(graphs, model.covariates, **settings), 0)


def test_matrices_stay_out_of_the_settings_and_are_matched_by_label(graphs):
    A, B = dh.transition_frequencies(graphs)
    model = dh.fit_nsl(graphs, init=A, frequencies=(A, B))
    dh.fit_nsl(
        graphs, **json.loads(json.dumps(vars(data_of(model).origin.nsl_settings)))
    )
    A, B = (frame.sample(frac=1, random_state=0) for frame in (A, B))
    assert_same_fit(model, dh.fit_nsl(graphs, init=A, frequencies=(A, B)), 0)


@pytest.mark.parametrize("init", ["zero", "spectral"])
def test_node_order_and_labels_do_not_matter(graphs, init):
    rng, shuffled = np.random.default_rng(0), []
    names = [("n", k) if k % 2 else f"n{k}" for k in range(30)]
    for G in graphs:
        H = nx.Graph()
        H.add_nodes_from((names[k], G.nodes[k]) for k in rng.permutation(30).tolist())
        H.add_edges_from((names[u], names[v]) for u, v in G.edges)
        shuffled.append(H)
    one, other = (dh.fit_nsl(x, TERMS, rank=2, init=init) for x in (graphs, shuffled))
    order = [other.nodes.index(name) for name in names]
    for a, b in zip(parts(one), parts(other), strict=True):
        assert_allclose(a.propensity, b.propensity.iloc[order], rtol=1e-5)
        assert_allclose(a.embedding, b.embedding.iloc[order], atol=1e-5)
        assert_allclose(a.coef, b.coef, atol=1e-5)


def test_large_fits_repeat_exactly():
    panel = dh.simulate(team_model(510), 4, lazy=True, seed=0)
    assert_same_fit(dh.fit_nsl(panel, rank=2), dh.fit_nsl(panel, rank=2), 0)


@pytest.mark.parametrize(("factor", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
def test_a_covariates_units_and_origin_do_not_matter(graphs, factor, shift):
    set_everywhere(graphs, "x", lambda data: data["age"] * factor + shift)
    one, other = (
        dh.fit_nsl(graphs, ["team", dh.node_sum(name)], rank=1) for name in ("age", "x")
    )
    assert_same_fit(one, other)


@given(
    small_series(),
    st.sampled_from([True, "fixed", "spectral", "eigenratio"]),
    st.booleans(),
)
def test_any_small_network_gives_finite_values(graphs, variant, with_covariate):
    name = {"spectral": "init", "eigenratio": "rank"}.get(variant, "intercept")
    for G in graphs:
        nx.set_node_attributes(G, {node: node % 2 == 0 for node in G}, "even")
    with held_warnings():
        model = dh.fit_nsl(graphs, ["even"] * with_covariate, **{name: variant})
    assert_finite(model)
    assert np.abs(np.array(probabilities(model)) - 0.5).max() <= 0.5


def test_the_model_works_like_any_other(graphs):
    model = dh.fit_nsl(iter(graphs), TERMS, rank=1, annotate=True)
    assert graphs[0].nodes[3]["theta"] == model.theta[3]
    assert len(dh.simulate(model, 2, seed=0)) == 2
    assert dh.score(model, graphs).loc["overall", "auc"] > 0.5
    with pytest.raises(dh.InputError, match="bootstrap"):
        model.formation.conf_int()


def test_untidy_graphs_are_read_and_reported(graphs):
    untidy = [nx.MultiGraph(G) for G in graphs]
    untidy[0].add_edges_from([(0, 0), next(iter(graphs[0].edges))])
    untidy[3].remove_node(7)
    graphs[3].remove_edges_from(list(graphs[3].edges(7)))
    model = dh.fit_nsl(untidy, TERMS)
    assert_same_fit(model, dh.fit_nsl(graphs, TERMS), 0)
    assert all(word in text(model) for word in ("Self-loops", "Parallel", "absent"))


def test_a_hub_and_an_empty_snapshot_give_finite_values(graphs):
    for G in graphs:
        G.add_edges_from((0, node) for node in range(1, 30))
    assert_finite(dh.fit_nsl(graphs, TERMS, rank=2))
    graphs[5].clear_edges()
    assert_finite(dh.fit_nsl(graphs, TERMS, rank=2))


def test_edges_that_never_dissolve_predict_about_zero(graphs):
    growing = [nx.compose_all(graphs[:t]) for t in range(1, 5)]
    with pytest.warns(dh.FitWarning, match="No edge ever dissolves"):
        model = dh.fit_nsl(growing, TERMS)
    assert probabilities(model)[1].to_numpy().max() < 1e-3
    assert model.beta["same(team)"] > 0
    assert "std. error" not in text(model)


@pytest.mark.parametrize("extra", ["same(school)", "same(team)", "same(club)"])
def test_constant_repeated_and_collinear_covariates_are_dropped(graphs, extra):
    set_everywhere(graphs, "school", lambda data: "one")
    set_everywhere(graphs, "club", lambda data: data["team"].upper())
    with pytest.warns(dh.FitWarning, match=re.escape(extra)):
        model = dh.fit_nsl(graphs, [*TERMS, dh.same(extra[5:-1])])
    assert f"Dropped: {extra}" in text(model)
    assert_same_fit(model, dh.fit_nsl(graphs, TERMS))


def test_ties_only_within_groups_warn_of_separation(graphs):
    for G in graphs:
        G.remove_edges_from((u, v) for u, v in combinations(G, 2) if (u - v) % 3)
    with pytest.warns(dh.FitWarning, match="Separation"):
        assert_finite(dh.fit_nsl(graphs, TERMS))


def test_a_rank_that_the_data_cannot_give_is_reduced(graphs):
    # The two leading eigenvalues tie, so no threshold falls between them.
    ring = nx.to_numpy_array(nx.cycle_graph(30)) / 4 + 0.1
    with pytest.warns(dh.FitWarning, match="not the 1 asked for"):
        model = dh.fit_nsl(graphs, rank=1, frequencies=(ring, ring))
    assert model.formation.rank == 0


def undefined_inputs(graphs):
    sided, hidden, aged, weighted = ([G.copy() for G in graphs[:4]] for _ in range(4))
    for G in sided:
        nx.set_node_attributes(G, {node: node % 2 for node in G}, "bipartite")
        G.remove_edges_from([(u, v) for u, v in G.edges if u % 2 == v % 2])
    hidden[1].graph["unobserved"] = [next(nx.non_edges(hidden[1]))]
    aged[1].nodes[0]["age"] += 1
    for G in weighted:
        nx.set_edge_attributes(G, 1.5, "weight")
    return {
        "directed": ([G.to_directed() for G in graphs], []),
        "bipartite": (sided, []),
        "unobserved": (hidden, []),
        "age.*changes": (aged, TERMS),
        "past.*changes": (graphs, [dh.relation(graphs, "past")]),
        "common_neighbors": (graphs[:2], [dh.common_neighbors()]),
        "weight": (weighted, ["weight"]),
        f"{MAX_NODES:,} nodes": ([nx.empty_graph(MAX_NODES + 1)] * 2, []),
    }


def test_what_the_paper_does_not_define_is_refused_by_name(graphs):
    for cause, arguments in undefined_inputs(graphs).items():
        with pytest.raises(dh.InputError, match=rf"{cause}.*Use dh\.fit,"):
            dh.fit_nsl(*arguments)


ONES = np.ones((30, 30))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"rank": "auto"}, "eigenratio"),
        ({"rank": True}, "whole number"),
        ({"rank": 30}, "more than these nodes allow"),
        ({"rank": {"formaton": 1}}, "Did you mean 'formation'"),
        ({"rank": 1, "penalty": 0.1}, "Give one of them"),
        ({"penalty": 0}, "above 0"),
        ({"init": "random"}, "spectral"),
        ({"init": None}, "spectral"),
        ({"init": np.ones((3, 3))}, "3 rows for 30 nodes"),
        ({"init": np.triu(ONES)}, "asymmetric"),
        ({"init": ONES * np.nan}, "missing"),
        ({"init": pd.DataFrame(ONES, range(1, 31), range(1, 31))}, "no node 30"),
        ({"intercept": 1}, "fixed"),
        ({"intercept": False}, "needs a covariate"),
        ({"intercept": "fixed", "rank": 2}, "without latent traits"),
        ({"max_iter": 0}, "at least 1"),
        ({"tol": -1}, "above 0"),
        ({"unobserved": 2}, "between 0 and 1"),
        ({"frequencies": ONES}, "a pair of square matrices"),
        ({"frequencies": (ONES, 2 * ONES)}, "dissolution frequencies runs"),
        ({"frequencies": (0 * ONES, ONES)}, "some are above 0"),
        ({"covariates": ["teem"]}, "Did you mean 'team'"),
        ({"covariates": [dh.absdiff("team")]}, "finite number"),
    ],
)
def test_bad_arguments_are_refused(graphs, keywords, message):
    with pytest.raises(dh.InputError, match=message):
        dh.fit_nsl(graphs, **keywords)


@pytest.mark.parametrize("function", [dh.fit_nsl, dh.transition_frequencies])
@pytest.mark.parametrize("data", [[], [nx.path_graph(3)], nx.path_graph(3)])
def test_fewer_than_two_snapshots_are_refused(function, data):
    with pytest.raises(dh.InputError):
        function(data)


@pytest.mark.parametrize("estimator", [dh.fit, dh.fit_nsl])
@pytest.mark.parametrize("name", ["coauthorship", "cocitation"])
def test_both_estimators_are_finite_on_madstat(real_data, name, estimator):
    snapshots = getattr(dh.datasets, f"load_{name}")(real_data).snapshots
    if name == "cocitation":
        # Every fifth author keeps the hubs and the sparsity, at a fraction of the cost.
        assert len(snapshots[0]) == 2831
        kept = list(snapshots[0])[::5]
        snapshots = [G.subgraph(kept) for G in snapshots]
    with held_warnings():  # a doubtful fit must be finite too
        model = estimator(snapshots)
    assert_finite(model)
