"""`fit` against outside answers, known truths and invariances."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, permutations
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from networks import blocks, people, probabilities, small_data

import nx_dynhomophily as dh

TERGM = Path(__file__).parents[1] / "data" / "tergm"
FREE_LOGIT = {"link": "logit", "rank": 0, "node_effects": "free", "errors": "model"}
TERMS = [dh.same("team"), dh.absdiff("x")]


def test_equals_tergm():
    graphs = dh.snapshots_from_edgelist(
        TERGM / "edges.csv", source="i", target="j", time="t", nodes=TERGM / "nodes.csv"
    )
    model = dh.fit(graphs, [dh.same("group"), dh.absdiff("x")], **FREE_LOGIT)
    for row in pd.read_csv(TERGM / "expected.csv").itertuples():
        part = getattr(model, row.part)
        assert part.coef[row.term] == pytest.approx(row.estimate, abs=1e-4)
        assert part.stderr[row.term] == pytest.approx(row.stderr, rel=0.01)


def test_directed_fit_with_a_changing_covariate_equals_statsmodels():
    rng = np.random.default_rng(0)
    graphs = small_data(20, 25, directed=True)
    for G in graphs:
        nx.set_node_attributes(G, dict(enumerate(rng.random(20).tolist())), "x")
    rows = [
        (G.has_edge(u, v), G.has_edge(u, v) != H.has_edge(u, v), u, v,
         abs(G.nodes[u]["x"] - G.nodes[v]["x"]), G.has_edge(v, u))
        for G, H in pairwise(graphs)
        for u, v in permutations(G, 2)
    ]  # fmt: skip
    long = np.array(rows, float)
    terms = [dh.absdiff("x"), dh.reciprocity()]
    model = dh.fit(graphs, terms, **FREE_LOGIT)
    robust = dh.fit(graphs, terms, **FREE_LOGIT | {"errors": "clustered"})
    for linked, name in enumerate(["formation", "dissolution"]):
        table = long[long[:, 0] == linked]
        u, v = table[:, 2:4].astype(int).T
        design = np.hstack([table[:, 4:], np.eye(20)[u], np.eye(20)[v][:, 1:]])
        glm = sm.GLM(table[:, 1], design, sm.families.Binomial())
        result, part = glm.fit(), getattr(model, name)
        assert part.coef.to_numpy() == pytest.approx(result.params[:2], abs=1e-4)
        assert part.stderr.to_numpy() == pytest.approx(result.bse[:2], rel=1e-3)
        assert np.log(part.propensity).mean().to_numpy() == pytest.approx(
            [0, 0], abs=1e-9
        )
        by_pair = glm.fit(cov_type="cluster", cov_kwds={"groups": 20 * u + v})
        # Nodes are clusters too, which can only add to the errors.
        assert (getattr(robust, name).stderr.to_numpy() > 0.92 * by_pair.bse[:2]).all()


def test_constant_rates_are_the_observed_frequencies():
    graphs = small_data()
    model = dh.fit(graphs, rank=0, node_effects="none")
    lost = sum(len(G.edges - H.edges) for G, H in pairwise(graphs))
    assert model.eta.to_numpy() ** 2 == pytest.approx(
        lost / sum(len(G.edges) for G in graphs[:-1]), rel=1e-5
    )


@pytest.mark.parametrize("seed", range(2))
def test_recovers_the_papers_model_with_uneven_nodes(seed):
    truth = dh.datasets.paper_model(2, 300, uneven=True, seed=seed)
    model = dh.fit(dh.simulate(truth, 100, lazy=True, seed=seed), truth.covariates)
    assert model.theta.corr(truth.theta) >= 0.96
    for found, true in zip(probabilities(model), probabilities(truth), strict=True):
        assert np.linalg.norm(found - true) <= 0.10 * np.linalg.norm(true)
    assert (model.formation.rank, model.dissolution.rank) == (2, 2)


@pytest.mark.parametrize("link", ["identity", "logit"])
@pytest.mark.parametrize("strength", [0, -1.2, 1.2])
def test_rank_and_signs(link, strength):
    rng = np.random.default_rng(3)
    truth = dh.make_model(
        nx.empty_graph(120), theta=rng.uniform(0.1, 0.4, 120), eta=0.6, link=link,
        formation_latent=blocks(np.arange(120) % 3, strength),
    )  # fmt: skip
    model = dh.fit(dh.simulate(truth, 30, lazy=True, seed=3), link=link)
    assert np.sign(model.formation.eigenvalues).tolist() == [np.sign(strength)] * (
        2 * bool(strength)
    )
    assert model.dissolution.rank == 0


def simulate_kind(kind, rng):
    """Simulate 30 snapshots of 200 nodes with rank 2 and one complication."""
    directed = kind in ("directed", "reciprocity")
    G = people(200, rng, directed, kind == "bipartite")
    extra = {
        "reciprocity": [dh.reciprocity()],
        "common_neighbors": [dh.common_neighbors()],
    }
    terms = [*TERMS, *extra.get(kind, [])]
    size = (200, 2) if directed else 200
    # Where half as many pairs are at risk, twice the rate gives as many events.
    level = np.sqrt(2) if kind in ("bipartite", "turnover") else 1
    truth = dh.make_model(
        G, terms, theta=level * rng.uniform(0.06, 0.18, size),
        eta=rng.uniform(0.45, 0.75, size),
        beta=[1.0, 1.5, 2.0 if directed else 0.6][: len(terms)],
        nu=[-0.4, 0.6, -0.3 if directed else 0.2][: len(terms)],
        formation_latent=blocks(np.arange(200) % 3, 2.0),
    )  # fmt: skip
    graphs = dh.simulate(truth, 1 if kind == "changing" else 30, seed=rng)
    while len(graphs) < 30:
        nx.set_node_attributes(
            graphs[-1], dict(enumerate(rng.random(200).tolist())), "x"
        )
        graphs += dh.simulate(truth, 1, start=graphs[-1], seed=rng)
    if kind == "turnover":
        for node, (first, last) in enumerate(rng.integers([0, 20], [10, 31], (200, 2))):
            for graph in graphs[:first] + graphs[last:]:
                graph.remove_node(node)
    return truth, graphs


@pytest.mark.parametrize(
    "kind",
    [
        "directed",
        "bipartite",
        "turnover",
        "changing",
        "common_neighbors",
        "reciprocity",
    ],
)
def test_recovers_each_kind_of_network(kind):
    truth, graphs = simulate_kind(kind, np.random.default_rng(0))
    model = dh.fit(
        graphs, truth.covariates, absent="missing" if kind == "turnover" else "isolated"
    )
    for name in ("formation", "dissolution"):
        # What one unit adds to a typical pair's probability is the same on any scale.
        found, true = (
            part.coef.to_numpy() * np.exp(2 * np.log(np.ravel(part.propensity)).mean())
            for part in (getattr(model, name), getattr(truth, name))
        )
        assert found == pytest.approx(true, rel=0.15)
    theta = model.theta.loc[truth.nodes]
    assert np.corrcoef(np.ravel(theta), np.ravel(truth.theta))[0, 1] >= 0.9
    assert model.formation.rank == 2
    dh.annotate(graphs, model)
    assert len(list(dh.predict(model, graphs[-1], top=3, steps=2))) == 3
    assert set(dh.simulate(model, 1, start=graphs[-1], seed=0)[0]) == set(graphs[-1])
    assert "95% interval" in str(model.summary())


@pytest.mark.parametrize(
    "options", [{}, {"link": "logit", "memory": True}, {"pairs": "sampled"}]
)
@pytest.mark.parametrize("directed", [False, True])
def test_labels_and_order_of_nodes_change_nothing(options, directed):
    graphs = small_data(60, 20, directed=directed)
    rng, names, shuffled = (
        np.random.default_rng(0),
        {k: f"n{k * 7 % 60}" for k in range(60)},
        [],
    )
    for G in graphs:
        H = type(G)()
        H.add_nodes_from((names[k], G.nodes[k]) for k in rng.permutation(60).tolist())
        H.add_edges_from((names[u], names[v]) for u, v in G.edges)
        shuffled.append(H)
    one, other = dh.fit(graphs, TERMS, **options), dh.fit(shuffled, TERMS, **options)
    order = list(names.values())
    assert one.formation.rank == 2
    assert probabilities(other, order) == pytest.approx(probabilities(one), rel=1e-9)
    assert other.formation.embedding.loc[order].to_numpy() == pytest.approx(
        one.formation.embedding.to_numpy()
    )
    assert dh.forecast(other, shuffled[-1]).loc[
        order, order
    ].to_numpy() == pytest.approx(dh.forecast(one, graphs[-1]).to_numpy())
    assert np.ravel(other.formation.propensity_stderr.loc[order]) == pytest.approx(
        np.ravel(one.formation.propensity_stderr)
    )


@pytest.mark.parametrize(("factor", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
def test_units_of_a_covariate_change_nothing_else(factor, shift):
    graphs, terms = small_data(60, 20), [dh.same("team"), dh.node_sum("x")]
    before = dh.fit(graphs, terms)
    for G in graphs:
        nx.set_node_attributes(
            G, {k: x * factor + shift for k, x in G.nodes(data="x")}, "x"
        )
    after = dh.fit(graphs, terms)
    assert probabilities(after) == pytest.approx(probabilities(before), rel=1e-5)
    assert (after.beta * [1, factor]).to_numpy() == pytest.approx(
        before.beta.to_numpy(), rel=1e-5
    )
    assert after.theta.to_numpy() == pytest.approx(before.theta.to_numpy(), rel=1e-5)


def test_latent_traits_do_not_inflate_a_coefficient_in_sparse_data():
    rng = np.random.default_rng(0)
    groups = np.arange(1000) % 5
    truth = dh.make_model(
        people(1000, rng),
        [dh.same("team")],
        theta=0.025 * np.exp(rng.normal(0, 0.5, 1000)),
        eta=0.7,
        beta=[1],
        formation_latent=(np.eye(5)[groups], np.full(5, 15)),
    ).rescale("relative")
    model = dh.fit(dh.simulate(truth, 20, lazy=True, seed=rng), truth.covariates)
    assert model.formation.rank == 4
    assert model.beta.iloc[0] == pytest.approx(truth.beta.iloc[0], rel=0.12)


def test_strong_traits_bring_no_echoes_and_spare_dimensions_do_no_harm():
    rng = np.random.default_rng(0)
    truth = dh.make_model(
        people(400, rng),
        [dh.same("team")],
        theta=rng.uniform(0.03, 0.1, 400),
        eta=0.7,
        beta=[5],
        formation_latent=(np.eye(5)[np.arange(400) % 5], np.full(5, 30)),
    )
    data = dh.simulate(truth, 400, lazy=True, seed=rng)
    chosen = dh.fit(data, truth.covariates)
    assert chosen.formation.rank == 4
    spare = dh.fit(data, truth.covariates, rank={"formation": 6})
    assert spare.theta.corr(truth.theta) > 0.99
    assert spare.formation.intercept == pytest.approx(chosen.formation.intercept, 0.05)


def test_settings_by_part():
    model = dh.fit(
        small_data(), {"formation": ["team"]}, rank={"formation": 1, "dissolution": 0}
    )
    assert (list(model.beta.index), list(model.nu.index)) == (["same(team)"], [])
    assert (model.formation.rank, model.dissolution.rank) == (1, 0)
    assert dh.fit(small_data(), model.covariates, rank=0).covariates == model.covariates


def test_a_larger_penalty_shrinks_h():
    graphs = small_data(60, 20)
    light, medium, heavy = (
        dh.fit(graphs, rank={"formation": 2}, penalty=x).formation.eigenvalues.sum()
        for x in (1, 6, 12)
    )
    assert medium < 0.9 * light
    assert heavy < 0.9 * medium


def test_the_objective_falls_and_stopping_early_warns():
    graphs = small_data(60, 20)
    history = dh.fit(graphs, TERMS, tol=1e-4).formation.loss_history
    assert history[-1] < history[0]
    assert (np.diff(history) <= 0).all()
    with pytest.warns(
        dh.FitWarning, match="did not converge.*Raise max_iter"
    ) as caught:
        model = dh.fit(graphs, TERMS, max_iter=1)
    assert caught[0].filename == __file__
    assert not model.formation.converged
    assert "Did not converge" in str(model.summary())


def test_progress_bar_only_when_asked_or_long(capsys):
    # This one comes first, since compiling the kernels would make the other long.
    dh.fit(small_data(), rank=0, progress=True)
    assert "Fitting" in capsys.readouterr().err
    dh.fit(small_data(), rank=0)
    assert capsys.readouterr().err == ""


def test_fits_from_several_threads_agree():
    graphs = dh.Panel(small_data(60, 20))
    with ThreadPoolExecutor(3) as pool:
        thetas = list(pool.map(lambda _: dh.fit(graphs, TERMS).theta, range(3)))
    assert all(theta.equals(thetas[0]) for theta in thetas)


def run_python(code, **variables):
    command = [sys.executable, "-W", "error", "-c", code]
    return subprocess.run(
        command, env=os.environ | variables, capture_output=True, text=True, check=True
    ).stdout


def test_the_number_of_threads_changes_nothing():
    code = """if True:
        import nx_dynhomophily as dh
        truth = dh.datasets.paper_model(2, 260, uneven=True, seed=0)
        panel = dh.simulate(truth, 20, lazy=True, seed=0)
        part = dh.fit(panel, truth.covariates).formation
        print(part.rank, part.propensity.tolist(), part.stderr.tolist())
    """
    one = run_python(code, NUMBA_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    assert not one.startswith("0 ")  # the search for traits has run too
    assert one == run_python(code, NUMBA_NUM_THREADS="3", OPENBLAS_NUM_THREADS="3")


def test_heavy_libraries_load_on_first_use():
    loaded = run_python("import sys, nx_dynhomophily; print(*sys.modules)").split()
    heavy = {
        "numba",
        "sklearn",
        "matplotlib",
        "joblib",
        "pooch",
        "tqdm",
        "scipy.optimize",
    }
    assert not heavy & set(loaded)
