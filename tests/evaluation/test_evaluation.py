"""Scores, memory, comparison, goodness of fit and the bootstrap."""

from itertools import combinations, pairwise

import joblib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from networks import people, probabilities, small_data, small_model
from sklearn import metrics

import nx_dynhomophily as dh
from nx_dynhomophily.risk import table as risk

TERMS = ["team", "x"]


def test_scores_equal_scikit_learns_on_the_long_table():
    graphs = small_data(25, 5)
    # Few distinct forecasts, so that ties matter.
    model = dh.make_model(graphs[0], ["team"], theta=0.25, eta=0.6, beta=[1], nu=[-0.3])
    rows = []
    for step, (G, H) in enumerate(pairwise(graphs), 1):
        ahead = dh.forecast(model, G)
        rows += [
            (step, G.has_edge(*e), H.has_edge(*e), ahead.loc[e])
            for e in combinations(G, 2)
        ]
    step, before, after, p = np.array(rows).T

    def expected(y, p):
        functions = (
            "log_loss",
            "brier_score_loss",
            "roc_auc_score",
            "average_precision_score",
        )
        return pytest.approx([getattr(metrics, name)(y, p) for name in functions])

    scores = dh.score(model, graphs)
    assert scores.loc["formation"].tolist() == expected(
        after[before == 0], p[before == 0]
    )
    assert scores.loc["dissolution"].tolist() == expected(
        1 - after[before == 1], 1 - p[before == 1]
    )
    assert scores.loc["overall"].tolist() == expected(after, p)
    by_step = dh.score(model, graphs, by="step")
    assert list(by_step.index) == [1, 2, 3, 4]
    assert by_step.loc[3].tolist() == expected(after[step == 3], p[step == 3])


def test_scores_that_the_data_do_not_define():
    scores = dh.score(small_model(), [nx.empty_graph(40)] * 2)
    assert scores.loc["dissolution"].isna().all()
    assert scores.loc["formation"].isna().tolist() == [False, False, True, True]


def test_sampled_scores_and_fits_are_close_to_exact_ones(monkeypatch):
    rng = np.random.default_rng(0)
    G = people(900, rng)
    nx.set_node_attributes(G, {k: k // 5 for k in G}, "family")
    truth = dh.make_model(
        G,
        ["team", dh.same("family")],
        theta=rng.lognormal(-3.2, 0.4, 900),
        eta=0.7,
        beta=[1, 20],
    )
    panel = dh.simulate(truth, 12, lazy=True, seed=0)
    terms = {"formation": truth.covariates}
    exact, scores = dh.fit(panel, terms), dh.score(truth, panel)
    monkeypatch.setattr(risk, "EXACT_PAIRS", 1000)
    sampled = dh.fit(panel, terms)
    assert "were sampled" in str(sampled.summary())
    assert "were sampled" not in str(exact.summary())
    assert (abs(sampled.beta - exact.beta) < 2 * sampled.formation.stderr).all()
    assert (sampled.formation.stderr > exact.formation.stderr).iloc[0]
    assert np.log(sampled.theta).corr(np.log(exact.theta)) >= 0.97
    assert probabilities(sampled)[0].sum() == pytest.approx(
        probabilities(exact)[0].sum(), rel=0.03
    )
    assert dh.score(truth, panel).to_numpy() == pytest.approx(
        scores.to_numpy(), rel=0.02
    )


def with_favorites(n, seed=0):
    """Some pairs, which no covariate shows, are far likelier to form than others."""
    favorites = nx.gnp_random_graph(60, 0.04, seed)
    truth = dh.make_model(
        nx.empty_graph(60), [dh.relation(favorites, "f")], theta=0.1, eta=0.8, beta=[40]
    )
    return dh.simulate(truth, n, seed=seed), favorites


def test_memory_helps_where_pairs_differ_and_leaves_the_model_alone():
    graphs, favorites = with_favorites(40)
    plain, remembering = (
        dh.fit(graphs[:30], memory=memory) for memory in (False, True)
    )
    assert (probabilities(plain) == probabilities(remembering)).all()
    loss = [
        dh.score(m, graphs[29:]).loc["formation", "log_loss"]
        for m in (plain, remembering)
    ]
    assert loss[1] < 0.85 * loss[0]
    assert all(
        favorites.has_edge(u, v)
        for u, v, _ in dh.predict(remembering, graphs[29], top=20)
    )
    future = dh.simulate(remembering, 20, start=graphs[29], seed=0)
    assert (
        np.mean([favorites.has_edge(*edge) for G in future for edge in G.edges]) > 0.35
    )


def test_memory_costs_little_where_the_model_is_right():
    graphs = small_data(60, 40)
    plain, remembering = (
        dh.score(dh.fit(graphs[:30], TERMS, memory=m), graphs[29:])
        for m in (False, True)
    )
    assert remembering["log_loss"].to_numpy() == pytest.approx(
        plain["log_loss"].to_numpy(), rel=0.01
    )


def test_memory_follows_a_falling_rate():
    graphs = [nx.gnp_random_graph(80, 0.2 * 0.88**step, step) for step in range(21)]
    ahead = (
        dh.forecast(dh.fit(graphs[:-1], memory=True), graphs[-2]).to_numpy().sum() / 2
    )
    assert ahead == pytest.approx(graphs[-1].number_of_edges(), rel=0.5)


def test_compare_scores_what_fit_and_score_would():
    graphs = small_data(70, 24)
    table = dh.compare(
        graphs, TERMS, test=4, models={"mine": {"covariates": ["team"], "rank": 1}}
    )
    assert len(table) == 15
    assert table.notna().all(axis=None)
    for name, model in (
        ("full, logit, memory", dh.fit(graphs[:20], TERMS, link="logit", memory=True)),
        ("fit_nsl", dh.fit_nsl(graphs[:20], TERMS)),
        ("mine", dh.fit(graphs[:20], ["team"], rank=1)),
    ):
        assert table.loc[name].tolist()[:4] == pytest.approx(
            dh.score(model, graphs[19:]).loc["overall"].tolist()
        )
    order = [
        "full, identity",
        "node effects + covariates",
        "node effects",
        "constant rates",
        "static β-model",
    ]
    assert table.loc[order, "log_loss"].is_monotonic_increasing
    assert (
        table.loc["static latent space", "log_loss"]
        < table.loc["static β-model", "log_loss"]
    )
    assert (
        table.loc["smoothed pair frequencies", "log_loss"]
        < table.loc["pair frequencies", "log_loss"]
    )

    x = np.array([nx.to_numpy_array(G)[np.triu_indices(70, 1)] for G in graphs])
    past, held_out = x[:20], x[19:]

    def frequency(state):
        exposure = (past[:-1] == state).sum(axis=0)
        events = ((past[:-1] == state) & (past[1:] == 1)).sum(axis=0)
        return np.where(
            exposure, events / np.maximum(exposure, 1), events.sum() / exposure.sum()
        )

    errors = held_out[1:] - np.where(held_out[:-1], frequency(1), frequency(0))
    assert table.loc["pair frequencies", "brier"] == pytest.approx(np.mean(errors**2))


def test_compare_on_data_that_the_paper_does_not_define():
    graphs = small_data(25, 10, directed=True)
    plans = dh.relation([nx.gnp_random_graph(25, 0.2, k) for k in range(10)], "plan")
    table = dh.compare(graphs, [plans, dh.reciprocity()], test=0.3)
    assert list(table.index[table["log_loss"].isna()]) == ["fit_nsl"]
    for argument, message in (
        ({"test": 9}, "must leave"),
        ({"models": {"a": {"rnak": 1}}}, "Did you mean 'rank'"),
    ):
        with pytest.raises(dh.InputError, match=message):
            dh.compare(graphs, **argument)


def test_built_in_statistics_equal_networkxs():
    graphs = small_data(30, 5)

    def partners(G):
        return np.bincount([len(nx.common_neighbors(G, u, v)) for u, v in G.edges])

    def distance(G):
        counts = np.bincount(
            [d for _, row in nx.shortest_path_length(G) for d in row.values()]
        )
        return {d: count / 30 for d, count in enumerate(counts) if d}

    own = {
        "degree": nx.degree_histogram,
        "shared_partners": partners,
        "distance": distance,
        "clustering": nx.transitivity,
    }
    theirs = dh.goodness_of_fit(small_model(30), graphs, statistics=own, n=3).table
    ours = dh.goodness_of_fit(small_model(30), graphs, n=3).table
    pd.testing.assert_frame_equal(ours[: len(theirs)].iloc[:, :-1], theirs.iloc[:, :-1])
    observed = ours.set_index(["statistic", "value"])["observed"]
    assert observed["turnover"].tolist() == [
        len(G.edges ^ H.edges) for G, H in pairwise(graphs)
    ]
    histories = (
        "".join("01"[G.has_edge(*e)] for G in graphs)
        for e in combinations(range(30), 2)
    )
    lengths = np.bincount(
        [len(run) for history in histories for run in history.split("0")]
    )
    assert observed["duration"].tolist() == lengths[1:].tolist()


@pytest.mark.parametrize("kind", [{}, {"directed": True}, {"bipartite": True}])
def test_goodness_of_fit_passes_data_from_the_model(kind):
    graphs = small_data(60, 12, **kind)
    for k, G in enumerate(graphs):
        G.remove_node(k)
    model = dh.fit(graphs, TERMS, absent="missing")
    assert not dh.goodness_of_fit(model, graphs, n=39).tests["flagged"].any()


def test_goodness_of_fit_passes_a_school_whose_classes_are_latent():
    school = dh.datasets.make_school(seed=1)
    model = dh.fit(school.snapshots, school.covariates)
    assert not dh.goodness_of_fit(model, school.snapshots, n=39).tests["flagged"].any()


def test_goodness_of_fit_flags_triadic_closure_unless_it_is_fitted():
    truth = dh.make_model(
        nx.empty_graph(300), {"formation": [dh.common_neighbors()]},
        theta=0.025, eta=0.7, beta=[250],
    )  # fmt: skip
    graphs = dh.simulate(truth, 16, seed=0)
    assert np.mean([nx.transitivity(G) for G in graphs]) > 20 * nx.density(graphs[-1])
    without = dh.goodness_of_fit(dh.fit(graphs), graphs, n=39).tests
    assert without.loc[["clustering", "shared_partners"], "flagged"].all()
    model = dh.fit(graphs, truth.covariates)
    assert not dh.goodness_of_fit(model, graphs, n=39).tests["flagged"].any()


def test_goodness_of_fit_refuses_bad_statistics():
    for statistics, message in (
        (["degre"], "Did you mean 'degree'"),
        ([nx.connected_components], "finite number"),
    ):
        with pytest.raises(dh.InputError, match=message):
            dh.goodness_of_fit(small_model(), small_data(), statistics=statistics)


def test_bootstrap_agrees_with_the_standard_errors():
    graphs = small_data(60, 20)
    model = dh.fit(graphs, TERMS, errors="model")
    result = dh.bootstrap(model, graphs, 60)
    errors = [*model.formation.stderr, *model.dissolution.stderr]
    assert result.table["stderr"].tolist() == pytest.approx(errors, rel=0.3)
    assert result.replicates.shape == (60 * 4, 4)
    assert result.propensity["estimate"].tolist() == [*model.theta, *model.eta]
    # Rotated replicates average to the original; unrotated ones would cancel.
    X = model.formation.embedding.to_numpy()
    assert np.linalg.norm(
        result.embeddings["formation"].mean(axis=0) - X
    ) < 0.25 * np.linalg.norm(X)


def test_bootstrap_keeps_the_design_of_the_study():
    graphs = small_data(40, 12, directed=True)
    rng = np.random.default_rng(0)
    for k, G in enumerate(graphs):
        nx.set_edge_attributes(G, {edge: rng.random() for edge in G.edges}, "weight")
        nx.set_node_attributes(G, dict(enumerate(rng.random(40))), "x")
        G.graph.update(series=k // 6, unobserved=[(20, 21)])
        G.remove_node(k)
    model = dh.fit(graphs, ["x", "weight"], absent="missing", errors="model", rank=0)
    result = dh.bootstrap(model, graphs, 30)
    errors = [*model.formation.stderr, *model.dissolution.stderr]
    assert result.table["stderr"].tolist() == pytest.approx(errors, rel=0.4)
    assert set(result.propensity["role"]) == {"out", "in"}


def test_serial_processes_and_dask_give_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    graphs = small_data(30, 10)
    model = dh.fit(graphs, TERMS)

    def run(n_jobs=None):
        own = ["degree", lambda G: nx.average_clustering(G)]
        return [
            dh.bootstrap(model, graphs, 4, n_jobs=n_jobs, seed=3).replicates,
            dh.goodness_of_fit(
                model, graphs, statistics=own, n=4, n_jobs=n_jobs, seed=3
            ).table,
            dh.compare(graphs, TERMS, n_jobs=n_jobs),
        ]

    serial, processes = run(), run(2)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
        distributed.get_task_stream(client) as stream,
    ):
        on_dask = run()
    assert len({task["worker"] for task in stream.data}) == 2
    for expected, *others in zip(serial, processes, on_dask, strict=True):
        assert all(other.equals(expected) for other in others)


def test_a_run_of_the_fitted_snapshots_keeps_its_own_relations():
    graphs = small_data(40, 8)
    hints = [nx.Graph(list(G.edges)[::2]) for G in [*graphs[1:], graphs[-1]]]
    for k, hint in enumerate(hints):
        hint.add_edges_from(nx.gnm_random_graph(40, 60, seed=k).edges)
    term = dh.relation([hints[:3], hints[3:]], "hint")
    model = dh.fit(graphs, [term], rank=0, link="logit")
    whole, run = (dh.score(model, part, by="step") for part in (graphs, graphs[2:6]))
    assert run.to_numpy() == pytest.approx(whole.loc[3:5].to_numpy())


def test_a_statistic_that_fails_is_named():
    graphs = [nx.empty_graph(4)] * 2
    model = dh.make_model(graphs[0], theta=0.1, eta=0.5)
    with pytest.raises(nx.NetworkXError) as caught:
        dh.goodness_of_fit(model, graphs, statistics=[nx.diameter])
    assert "statistic 'diameter'" in caught.value.__notes__[0]


def test_ties_simulated_for_an_empty_snapshot_get_weights_from_another():
    graphs = [nx.gnp_random_graph(20, 0.2 * (t != 2), t) for t in range(6)]
    for G in graphs:
        nx.set_edge_attributes(G, {(u, v): 1 + u % 3 for u, v in G.edges}, "weight")
    model = dh.fit(graphs, [dh.edge_attr("weight")], rank=0)
    refits = dh.bootstrap(model, graphs, 5).replicates["estimate"]
    assert len(refits) == 5 and np.isfinite(refits).all()
