"""Scales, summaries, annotation, `make_model` and Panels."""

import dataclasses
import io
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from networks import blocks, probabilities, small_data, small_model
from scipy import sparse

import nx_dynhomophily as dh

TERMS = ["team", "x"]


@pytest.fixture(scope="module")
def model():
    return dh.fit(small_data(60, 20), TERMS)


def pair_values(model, part):
    theta = part.propensity.to_numpy()
    nodes = small_data(60, 1)[0].nodes
    team, x = (np.array([nodes[k][name] for k in model.nodes]) for name in TERMS)
    z = np.array([team[:, None] == team, abs(x[:, None] - x)])
    predictor = (
        part.intercept + np.tensordot(part.coef, z, 1) + part.latent_matrix().to_numpy()
    )
    upper = np.triu_indices(len(theta), 1)
    return (
        np.outer(theta, theta)[upper],
        predictor[upper],
        part.probability_matrix().to_numpy()[upper],
    )


def test_the_public_numbers_give_the_probabilities(model):
    part = model.formation
    rate, predictor, probability = pair_values(model, part)
    always = np.prod([nx.to_numpy_array(G) for G in small_data(60, 20)[:-1]], axis=0)
    assert predictor[always[np.triu_indices(60, 1)] == 0].mean() == pytest.approx(1)
    inside = predictor > 0.04
    assert probability[inside] == pytest.approx((rate * predictor)[inside])
    X = part.embedding.to_numpy()
    assert (X * part.signs) @ X.T == pytest.approx(part.latent_matrix().to_numpy())
    assert np.linalg.eigvalsh(part.latent_matrix())[::-1][: part.rank] == pytest.approx(
        part.eigenvalues
    )


def test_scales(model):
    unit, intercept = model.rescale("unit"), model.rescale("intercept")
    assert [np.linalg.norm(unit.beta), np.linalg.norm(unit.nu)] == pytest.approx([1, 1])
    assert [
        intercept.formation.intercept,
        intercept.dissolution.intercept,
    ] == pytest.approx([1, 1])
    back = unit.rescale("intercept").rescale("relative")
    for other in (unit, intercept, back):
        assert probabilities(other) == pytest.approx(probabilities(model))
    for name in ("coef", "stderr", "propensity", "propensity_stderr"):
        pd.testing.assert_series_equal(
            getattr(back.formation, name), getattr(model.formation, name)
        )


@pytest.mark.parametrize("scale", ["relative", "unit", "intercept"])
def test_standard_errors_match_the_spread_of_refits_on_each_scale(scale, refits):
    truth, fits = refits
    parts = [model.rescale(scale).formation for model in fits["model"]]
    for estimate, error in (("coef", "stderr"), ("propensity", "propensity_stderr")):
        spread = np.std([getattr(part, estimate) for part in parts], axis=0, ddof=1)
        claimed = np.mean([getattr(part, error) for part in parts], axis=0)
        assert np.mean(claimed / spread) == pytest.approx(1, abs=0.2)
    beta = truth.rescale(scale).beta
    bounds = [model.rescale(scale).formation.conf_int() for model in fits["clustered"]]
    assert np.mean([beta.between(b["lower"], b["upper"]) for b in bounds]) > 0.92


@pytest.fixture(scope="module")
def refits():
    truth = small_model(60)
    truth = dh.make_model(
        small_data(60, 1)[0], TERMS, theta=truth.theta, eta=0.6, beta=truth.beta
    )
    panels = [dh.simulate(truth, 30, lazy=True, seed=seed) for seed in range(80)]
    options = {"rank": 0, "node_effects": "free"}
    # Dissolution needs a coefficient to have a unit scale; only formation is read.
    known = dh.make_model(
        panels[0][0], TERMS, theta=truth.theta, eta=0.6, beta=truth.beta, nu=[0.1, 0]
    )
    return known, {
        errors: [dh.fit(panel, TERMS, errors=errors, **options) for panel in panels]
        for errors in ("model", "clustered")
    }


def test_scales_that_do_not_exist():
    G = small_data(10, 1)[0]
    with pytest.raises(
        dh.InputError, match="'intercept' scale does not exist for formation"
    ):
        dh.make_model(
            G, ["team"], theta=0.1, eta=0.1, beta=[1], intercepts=(0, 1)
        ).rescale("intercept")
    with pytest.raises(dh.InputError, match="'unit' scale does not exist"):
        dh.make_model(G, ["team"], theta=0.1, eta=0.1).rescale("unit")
    with pytest.raises(dh.InputError, match="logit link has one scale"):
        dh.make_model(G, theta=1, eta=1, link="logit").rescale("unit")


def test_the_textbooks_intervals():
    part = dh.fit(small_data(), TERMS, errors="model").formation
    interval = part.conf_int(alpha=0.01)
    assert (interval["upper"] - part.coef).to_numpy() == pytest.approx(
        2.5758293 * part.stderr.to_numpy()
    )
    with pytest.raises(dh.InputError, match="alpha"):
        part.conf_int(95)
    with pytest.raises(dh.InputError, match="bootstrap"):
        small_model().formation.conf_int()


def test_a_model_cannot_be_changed(model):
    before = probabilities(model)
    for table in (model.theta, model.beta, model.formation.embedding):
        table.iloc[:] = 0
    model.formation.signs[:] = 0
    assert (probabilities(model) == before).all()
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.formation = None


def test_summary_shows_estimates_and_keeps_text_as_text():
    graphs = small_data()
    model = dh.fit(graphs, ["team", dh.relation(nx.cycle_graph(40), "<b>$x$")])
    text, html = str(model.summary()), model.summary()._repr_html_()
    row = next(
        line for line in text.splitlines() if line.startswith("same(team)")
    ).split()
    assert float(row[1]) == pytest.approx(model.beta.iloc[0], rel=0.005)
    assert float(row[2]) == pytest.approx(model.formation.stderr.iloc[0], rel=0.005)
    assert row[-1] == "<0.001"
    assert "<b>$x$" in text
    assert "&lt;b&gt;$x$" in html
    assert "<b>" not in html


def through_json(G, path):
    path.write_text(json.dumps(nx.node_link_data(G, edges="edges"), allow_nan=False))
    return nx.node_link_graph(json.loads(path.read_text()), edges="edges")


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("kind", ["graphml", "gexf", "gml", "json"])
def test_annotated_graphs_come_back_whole(tmp_path, kind, directed):
    graphs = [nx.relabel_nodes(G, str) for G in small_data(60, 20, directed=directed)]
    dh.fit(iter(graphs), TERMS, annotate=True)
    G, path = graphs[-1], tmp_path / "graph"
    if kind == "json":
        back = through_json(G, path)
    else:
        getattr(nx, f"write_{kind}")(G, path)
        back = getattr(nx, f"read_{kind}")(path)
    expected = (
        {"theta_out", "eta_in", "formation_in_1"}
        if directed
        else {"theta", "eta", "formation_1"}
    )
    assert expected <= G.nodes["0"].keys()
    assert all(
        data.items() <= back.nodes[node].items() for node, data in G.nodes(data=True)
    )
    assert all(
        p == back.edges[u, v]["p_dissolve"] for u, v, p in G.edges(data="p_dissolve")
    )


def test_annotations_are_the_models_and_replace_stale_ones(model):
    G = nx.MultiGraph(small_data(60, 1)[0])
    G.add_edges_from([(0, 1), (0, 1), (2, 2)])
    dh.annotate(G, model)
    dh.annotate(G, model, prefix="old_")
    assert G.nodes[3]["theta"] == model.theta[3]
    assert G.nodes[3]["formation_1"] == model.formation.embedding.loc[3, 1]
    assert G.edges[0, 1, 1]["p_dissolve"] == pytest.approx(
        model.dissolution.probability_matrix().loc[0, 1]
    )
    dh.annotate([G], dh.fit(small_data(60, 20), rank={"formation": 1}))
    assert [name for name in G.nodes[3] if "formation" in name] == [
        "formation_0",
        "old_formation_0",
        "old_formation_1",
    ]


def test_a_refused_annotation_changes_nothing(model):
    graphs = small_data(60, 2)
    with pytest.raises(dh.InputError, match="Panel"):
        dh.annotate(dh.Panel(graphs), model)
    with pytest.raises(dh.InputError, match="Panel"):
        dh.fit(dh.Panel(graphs), annotate=True)
    with pytest.raises(dh.InputError, match="order of the arguments"):
        dh.annotate(model, graphs)
    with pytest.raises(dh.InputError, match="prefix"):
        dh.annotate(graphs, model, prefix="my fit ")
    graphs[1].add_node("new")
    with pytest.raises(dh.InputError, match=r"finite number.*'new'"):
        dh.annotate(graphs, model)
    assert "theta" not in graphs[0].nodes[0]


@pytest.mark.parametrize("directed", [False, True])
def test_make_model_takes_a_fitted_models_tables(directed):
    graphs = small_data(60, 20, directed=directed)
    model = dh.fit(graphs, TERMS, link="logit")
    part = model.formation
    again = dh.make_model(
        graphs[0], model.covariates, theta=model.theta.iloc[::-1],
        eta=model.eta.to_numpy(), beta=model.beta.iloc[::-1], nu=list(model.nu),
        link="logit",
        intercepts=(part.intercept, model.dissolution.intercept),
        formation_latent=(part.embedding.iloc[::-1], part.signs),
    )  # fmt: skip
    assert probabilities(again) == pytest.approx(probabilities(model))


@pytest.mark.parametrize("p", [20, 3000])
def test_make_model_names_the_worst_pair(p):
    theta = np.full(p, 0.1)
    theta[[3, 7, 9]] = 1.1, 1.5, 1.2
    with pytest.raises(
        dh.InputError, match=r"formation probability of the pair \(7, 9\) is 1.8"
    ):
        dh.make_model(nx.empty_graph(p), theta=theta, eta=0.5)
    with pytest.raises(dh.InputError, match=r"dissolution probability .* is -0.125"):
        dh.make_model(
            nx.empty_graph(p),
            theta=0.1,
            eta=0.5,
            dissolution_latent=blocks(np.arange(p) % 2, 3),
        )


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ({"theta": [0.1, 0.2]}, "2 rows for 10 nodes"),
        ({"theta": -0.1}, "0 or more"),
        ({"theta": {0: 0.1}}, "no value for the nodes 1, 2"),
        ({"eta": np.nan}, "finite"),
        ({"beta": [1, 2]}, "2 values for the 1 terms"),
        ({"beta": {"same(taem)": 1}}, r"Did you mean 'same\(team\)'"),
        ({"intercepts": [1, 1, 1]}, "one number, or two"),
        ({"formation_latent": np.ones((10, 2))}, "must be a pair"),
        ({"formation_latent": (np.ones((10, 2)), [1])}, "a number for each column"),
    ],
)
def test_unusable_parameters(argument, message):
    with pytest.raises(dh.InputError, match=message):
        dh.make_model(
            small_data(10, 1)[0], ["team"], **{"theta": 0.1, "eta": 0.1} | argument
        )


@pytest.mark.parametrize("directed", [False, True])
def test_a_panel_gives_its_graphs_back(directed):
    graphs = small_data(12, 4, directed=directed)
    graphs[1].remove_node(3)
    graphs[2].graph.update(time=5, unobserved=[(1, 2)])
    graphs[3].nodes[0]["x"] = 9.5
    graphs[3].add_edge(4, 5, weight=2, kind="call")
    panel = dh.Panel(graphs)
    assert all(nx.utils.graphs_equal(G, H) for G, H in zip(panel, graphs, strict=True))
    assert isinstance(panel[1:], dh.Panel)
    assert nx.utils.graphs_equal(panel[1:][-1], graphs[-1])


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(
    "convert",
    [np.array, sparse.csr_array, pd.DataFrame, lambda m: pd.DataFrame(m).iloc[::-1]],
)
def test_a_panel_from_matrices(directed, convert):
    graphs = small_data(12, 4, directed=directed)
    panel = dh.Panel.from_adjacency(
        [convert(3 * nx.to_numpy_array(G)) for G in graphs], range(12)
    )
    assert [set(G.edges) for G in panel] == [set(G.edges) for G in graphs]
    assert panel[0].is_directed() == directed


def test_unusual_matrices():
    gap = [[0, np.nan, 1], [np.nan, 0, 0], [1, 0, 0]]
    G = dh.Panel.from_adjacency([gap], "abc")[0]
    assert (list(G.edges), G.graph["unobserved"]) == ([("a", "c")], [("a", "b")])
    for matrices, options, message in (
        ([np.eye(3), np.eye(4)], {}, "Matrix 1 has 4 rows for 3 nodes"),
        ([np.eye(3)], {"nodes": "aab"}, "repeats 'a'"),
        ([np.tri(3)], {"directed": False}, "asymmetric"),
        (np.eye(3), {}, "a row and a column for each node"),
    ):
        with pytest.raises(dh.InputError, match=message):
            dh.Panel.from_adjacency(matrices, **options)


def test_annotate_spares_a_name_that_only_looks_like_its_own():
    G = nx.path_graph(3)
    G.nodes[0].update(formation_2019=1, formation_0=2, formation_1=3)
    dh.annotate(G, dh.make_model(G, theta=0.1, eta=0.5))
    assert G.nodes[0] == {"formation_2019": 1, "theta": 0.1, "eta": 0.5}


def test_the_summary_prints_where_there_is_no_greek(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr("sys.stdout", stream)
    print(dh.make_model(nx.path_graph(3), theta=0.1, eta=0.5).summary())
    assert b"Propensity theta: median 0.100" in stream.buffer.getvalue()
