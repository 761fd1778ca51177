"""Models with dependence as users meet them: fits, tables, draws and refusals."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nx_dynhomophily as dh
from nx_dynhomophily.dependence import estimate

PLAIN = {"link": "logit", "rank": 0, "node_effects": "none"}


def gatherings(n=4, size=36, seed=0, directed=False):
    """People meet in groups of three, some of which last, and in a few pairs."""
    rng = np.random.default_rng(seed)
    graphs, groups = [], []
    for time in range(n):
        groups = groups[-4:] + [rng.choice(size, 3, replace=False) for _ in range(5)]
        G = nx.empty_graph(size, nx.DiGraph if directed else nx.Graph)
        G.graph["time"] = time
        for group in groups + [rng.choice(size, 2, replace=False) for _ in range(6)]:
            ties = nx.complete_graph(group.tolist(), type(G)).edges
            G.add_edges_from(tie for tie in ties if rng.random() < 0.9)
        nx.set_node_attributes(G, {v: "ab"[v % 2] for v in G}, "team")
        graphs.append(G)
    return graphs


def affiliations(n=3, directed=False):
    graphs = []
    for seed in range(n):
        G = nx.bipartite.random_graph(14, 9, 0.2, seed=seed, directed=directed)
        graphs.append(G)
    return graphs


def mean_of(statistic, graphs):
    return np.mean([statistic(G) for G in graphs])


@pytest.fixture(scope="module")
def graphs():
    return gatherings()


@pytest.fixture(scope="module")
def model(graphs):
    return dh.fit(graphs, ["team"], rank=0, dependence=True)


@pytest.fixture(scope="module")
def independent(graphs):
    return dh.fit(graphs, ["team"], rank=0)


def test_the_table_has_the_tilts_and_the_covariates(model):
    table = model.dependence.table()
    assert list(table.columns) == list(model.table().columns)
    assert table[["part", "term"]].to_numpy().tolist() == [
        ["both", "shared_partners"],
        ["both", "degree"],
        ["formation", "same(team)"],
        ["dissolution", "same(team)"],
    ]
    assert table["lower"][0] > 0
    assert (model.dependence.table(0.5)["upper"] < table["upper"]).all()


def test_estimates_and_forecasts_are_as_without_dependence(model, independent, graphs):
    pd.testing.assert_frame_equal(model.table(), independent.table())
    for answer in (
        lambda m: dh.forecast(m, graphs[-1], steps=3),
        lambda m: dh.score(m, graphs),
        lambda m: pd.DataFrame(dh.predict(m, graphs[-1], top=5)),
    ):
        pd.testing.assert_frame_equal(answer(model), answer(independent))


def test_draws_have_the_triangles_of_the_data(model, independent, graphs):
    real = mean_of(nx.transitivity, graphs[1:])
    for draw in (
        lambda m: [G for k in range(4) for G in dh.replay(m, graphs, seed=k)[1:]],
        lambda m: dh.simulate(m, 12, start=graphs[-1], seed=0),
        lambda m: [dh.simulate(m, 1, seed=k)[0] for k in range(8)],
    ):
        assert mean_of(nx.transitivity, draw(model)) == pytest.approx(real, abs=0.12)
        assert mean_of(nx.transitivity, draw(independent)) < real / 2


def test_goodness_of_fit_draws_with_the_tilts(model, independent, graphs):
    def flagged(model):
        options = {"statistics": ["clustering"], "restart": True, "n": 19}
        return dh.goodness_of_fit(model, graphs, **options).tests["flagged"].item()

    assert flagged(independent)
    assert not flagged(model)


def test_the_bootstrap_draws_with_the_tilts(model, independent, graphs):
    with warnings.catch_warnings(action="ignore", category=dh.FitWarning):
        tilted, plain = (dh.bootstrap(m, graphs, 3).table for m in (model, independent))
    assert tilted["estimate"].equals(plain["estimate"])
    assert not np.allclose(tilted["bias"], plain["bias"])


def test_the_result_depends_on_the_seed_alone(model, graphs, monkeypatch):
    import numba

    reordered = []
    for G in graphs:
        H = nx.Graph(**G.graph)
        H.add_nodes_from(reversed(list(G.nodes(data=True))))
        H.add_edges_from(G.edges)
        reordered.append(H)
    threads = 1 if numba.config.NUMBA_NUM_THREADS > 1 else 3
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
    again = dh.fit(reordered, ["team"], rank=0, dependence=True)
    pd.testing.assert_frame_equal(again.dependence.table(), model.dependence.table())


def test_a_saved_model_draws_the_same(model, graphs, tmp_path):
    dh.save(model, tmp_path / "model.dh")
    loaded = dh.load(tmp_path / "model.dh")
    assert str(loaded.summary()) == str(model.summary())
    first, second = (dh.replay(m, graphs, seed=1)[-1] for m in (model, loaded))
    assert first.edges == second.edges


def test_summary_tables_and_plots_show_the_joint_fit(model):
    text = " ".join(str(model.summary()).split())
    assert "formation: same(team)" in text
    assert "A covariate has two estimates" in text
    assert "shared_partners" in model.dependence._repr_html_()

    table = dh.coefficient_table({"First": model, "Joint": model.dependence})
    assert table.loc[("both", "shared_partners"), "First"] == ""
    assert "*" in table.loc[("both", "shared_partners"), "Joint"]
    assert table.loc[("model", "Link")].tolist() == ["identity", "logit"]

    for part, count in ((None, 3), ("both", 2)):
        ax = dh.plot_coefficients(model.dependence, part=part)
        assert len(ax.get_yticklabels()) == count


def test_newcomers_are_drawn_too(model, graphs):
    G = graphs[-1].copy()
    G.add_node("new", team="a")
    drawn = dh.simulate(model, 20, start=G, seed=0)
    assert any(H.degree("new") for H in drawn)


def test_an_untidy_directed_study():
    graphs = gatherings(5, directed=True)
    for G in graphs:
        G.remove_edges_from([(0, 1)])
    graphs[1].remove_nodes_from([3, 4])
    graphs[2].remove_edges_from(list(graphs[2].out_edges(5)))
    graphs[2].graph["unobserved"] = [(5, v) for v in range(36) if v != 5]
    graphs[3].graph["forbidden"] = list(nx.non_edges(graphs[3]))[:200]
    most = max(degree for G in graphs for _, degree in G.out_degree)
    model = dh.fit(
        graphs, link="logit", rank=1, drift="nodes", memory=True, absent="missing",
        forbidden=[(0, 1)], dependence=True, max_degree=most,
    )  # fmt: skip

    latest = graphs[-1].copy()
    latest.graph["unobserved"] = graphs[2].graph["unobserved"]
    for seed in range(3):
        replayed = dh.replay(model, graphs, seed=seed)
        assert [set(G) for G in replayed] == [set(G) for G in graphs]
        assert not replayed[2].out_degree(5)
        assert not any(replayed[3].has_edge(*x) for x in graphs[3].graph["forbidden"])
        drawn = replayed[1:] + dh.simulate(model, 2, start=latest, seed=seed)
        assert not any(G.has_edge(0, 1) for G in drawn)
        assert max(degree for G in drawn for _, degree in G.out_degree) <= most
        assert mean_of(nx.reciprocity, drawn) > 0.6


def test_ties_stay_within_their_groups():
    rooms = [
        nx.disjoint_union(*two)
        for two in zip(gatherings(3), gatherings(3, seed=1), strict=True)
    ]
    for G in rooms:
        nx.set_node_attributes(G, {v: v // 36 for v in G}, "room")
    model = dh.fit(rooms, within="room", dependence=True, **PLAIN)
    drawn = dh.simulate(model, 3, seed=0)
    assert all(u // 36 == v // 36 for G in drawn for u, v in G.edges)
    assert mean_of(nx.transitivity, drawn) > 0.25


@pytest.mark.parametrize("directed", [False, True])
def test_bipartite_networks_have_tilts_of_their_own(directed):
    graphs = affiliations(directed=directed)
    model = dh.fit(graphs, dependence=True, **PLAIN)
    table = model.dependence.table()
    names = ["mutual"] * directed + ["shared_partners", "degree_0", "degree_1"]
    assert list(table["term"]) == names
    assert (table["pvalue"] > 0.001).all()  # the data are independent draws
    assert all((u < 14) != (v < 14) for u, v in dh.replay(model, graphs)[-1].edges)


def test_max_degree_holds_without_tilts():
    graphs = [nx.random_regular_graph(3, 20, seed=k) for k in range(3)]
    model = dh.fit(graphs, max_degree=3, **PLAIN)
    drawn = dh.simulate(model, 20, seed=0)
    assert max(degree for G in drawn for _, degree in G.degree) == 3
    assert mean_of(nx.number_of_edges, drawn) > 24
    with pytest.raises(dh.InputError, match="dependence="):
        model.dependence  # noqa: B018
    with pytest.raises(dh.InputError, match="node 0 has 19 ties"):
        dh.replay(model, [nx.star_graph(19), graphs[1]])


def test_a_tilt_that_cannot_be_estimated_is_explained():
    one_way = [nx.DiGraph(list(G.edges)) for G in gatherings(3)]
    with pytest.warns(dh.FitWarning, match="'mutual'.*no tie is returned"):
        model = dh.fit(one_way, dependence=["mutual", "shared_partners"], **PLAIN)
    assert model.dependence.table()["estimate"].isna().tolist() == [True, False]
    assert "no tie is returned" in " ".join(str(model.summary()).split())
    assert len(dh.plot_coefficients(model.dependence).get_yticklabels()) == 1


def test_a_dense_network_needs_larger_decays():
    dense = [nx.gnp_random_graph(24, 0.9, seed=seed) for seed in range(3)]
    with pytest.warns(dh.FitWarning, match="'degree'.*Give it a larger decay"):
        model = dh.fit(dense, dependence=["degree"], **PLAIN)
    assert model.dependence.table()["estimate"].isna().all()
    model = dh.fit(dense, dependence={"degree": 3}, **PLAIN)
    assert model.dependence.table()["estimate"].notna().all()


def test_tilts_without_a_finite_estimate_are_reported():
    # Nothing but separate triangles: no finite tilts give that.
    triangles = nx.disjoint_union_all([nx.complete_graph(3)] * 10)
    orders = [np.random.default_rng(seed).permutation(30).tolist() for seed in range(4)]
    graphs = [nx.relabel_nodes(triangles, dict(enumerate(order))) for order in orders]
    with pytest.warns(dh.FitWarning, match="the tilt '.*Do not rely"):
        model = dh.fit(graphs, dependence=True, **PLAIN)
    assert "Do not rely" in " ".join(str(model.summary()).split())


def test_draws_that_miss_the_data_are_reported(graphs, monkeypatch):
    # A search that may hardly move leaves the tilts near 0, far from these data.
    monkeypatch.setattr(estimate, "_LONGEST_STEP", 1e-6)
    monkeypatch.setattr(estimate, "_ATTEMPTS", 1)
    with pytest.warns(dh.FitWarning, match="not meet the data in the tilt 'shared_p"):
        dh.fit(graphs, dependence=True, **PLAIN)


def test_data_without_change_give_no_tilt():
    with pytest.warns(dh.FitWarning) as caught:
        model = dh.fit([nx.path_graph(6)] * 3, dependence=True)
    assert any("no tilt can be estimated" in str(w.message) for w in caught)
    assert model.dependence.table()["estimate"].isna().all()
    assert dh.simulate(model, 1, start=nx.path_graph(6), seed=0)[0].size() == 5


def test_a_covariate_of_whole_steps_has_no_joint_estimate(graphs):
    graphs = [G.copy() for G in graphs]
    for G, rain in zip(graphs, [0.5, 2.0, 1.0, 0.0], strict=True):
        G.graph["rain"] = rain
    model = dh.fit(graphs, [dh.graph_attr("rain")], dependence=["degree"], **PLAIN)
    assert model.dependence.table()["estimate"].isna().tolist() == [False, True, True]
    assert "No joint estimate" in str(model.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dependence": ["mutual"]}, "no tilt of an undirected network"),
        ({"dependence": "triangles"}, "Choose from 'shared_partners', 'degree'"),
        ({"dependence": 1}, "Use True, a list of names"),
        ({"dependence": {"degree": -1}}, "The decay of 'degree' must be"),
        ({"dependence": {"degree": True}}, "The decay of 'degree' must be"),
        ({"max_degree": 0}, "max_degree must be a whole number"),
        ({"max_degree": 2}, "more than max_degree=2. Fit with max_degree="),
    ],
)
def test_bad_arguments_are_refused(graphs, options, message):
    with pytest.raises(dh.InputError, match=message):
        dh.fit(graphs, **options)


def test_mutual_takes_no_decay():
    with pytest.raises(dh.InputError, match="has no decay"):
        dh.fit(gatherings(2, directed=True), dependence={"mutual": 0.5})
