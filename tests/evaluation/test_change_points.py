import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import untidy_series

import nx_dynhomophily as dh
from nx_dynhomophily.errors import held_warnings
from nx_dynhomophily.evaluation.changes import scan
from nx_dynhomophily.evaluation.changes import scores as step_scores

SIZE, STEPS = 80, 30


def draw(changes, seed=0, directed=False, steps=STEPS):
    """Draw snapshots; `changes` maps a time to what is different from then on."""
    rng = np.random.default_rng(seed)
    theta, kind = np.exp(rng.normal(0, 0.3, SIZE)), np.arange(SIZE) % 2
    now = {"level": 1, "dissolves": 0.5, "effect": 0.5, "groups": np.arange(SIZE) % 3}
    counted = ~np.eye(SIZE, dtype=bool) if directed else np.tri(SIZE, k=-1, dtype=bool)
    linked, graphs = np.zeros((SIZE, SIZE), bool), []
    for time in range(-5, steps + 1):
        now |= changes.get(time, {})
        predictor = 1 + now["effect"] * np.where(kind[:, None] == kind, 1, -1)
        predictor += 3 * (now["groups"][:, None] == now["groups"])
        forms = 0.025 * now["level"] * np.outer(theta, theta) * predictor
        chances = np.where(linked, 1 - now["dissolves"], forms)
        linked = counted & (rng.random(chances.shape) < chances)
        G = nx.DiGraph() if directed else nx.Graph()
        G.add_nodes_from((node, {"kind": "ab"[node % 2]}) for node in range(SIZE))
        G.add_edges_from(np.argwhere(linked).tolist())
        graphs.append(G)
    return graphs[5:]


def found(graphs, **options):
    table = dh.change_points(dh.fit(graphs, ["kind"], **options), graphs)
    assert list(table.columns) == ["time", "part", "what", "pvalue"]
    assert table["pvalue"].between(0, 0.05, inclusive="right").all()
    return list(table[["time", "part", "what"]].itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("change", "part", "what"),
    [
        ({"level": 1.7}, "formation", "level"),
        ({"dissolves": 0.8}, "dissolution", "level"),
        ({"effect": -0.5}, "formation", "coefficients"),
        ({"groups": np.arange(SIZE) // 27}, "formation", "structure"),
    ],
)
@pytest.mark.parametrize(
    ("directed", "options"), [(False, {}), (True, {"link": "logit", "drift": "steps"})]
)
def test_a_change_is_dated_and_named(change, part, what, directed, options):
    assert found(draw({12: change}, directed=directed), **options) == [(12, part, what)]


def test_two_changes_are_labeled_by_date():
    graphs = draw({10: {"level": 1.7}, 21: {"level": 1}})
    weeks = pd.date_range("2024-01-01", periods=len(graphs), freq="7D")
    assert found(dict(zip(weeks, graphs, strict=True))) == [
        (weeks[10], "formation", "level"),
        (weeks[21], "formation", "level"),
    ]


def test_a_denser_network_has_no_other_structure():
    graphs = draw({0: {"level": 0.2}, 30: {"level": 0.7}}, steps=60)
    assert found(graphs, rank=0) == [(30, "formation", "level")]


def test_sampled_pairs_give_the_same_answer(monkeypatch):
    monkeypatch.setattr(step_scores, "EXACT_CELLS", 0)
    assert found(draw({12: {"effect": -0.5}})) == [(12, "formation", "coefficients")]


def test_one_odd_step_or_an_empty_snapshot_is_no_change():
    graphs = draw({8: {"level": 3}, 9: {"level": 1}})
    graphs[20].clear_edges()
    assert found(graphs) == []


def test_each_separate_group_is_searched_on_its_own():
    changed = [nx.relabel_nodes(G, "b{}".format) for G in draw({12: {"level": 2}}, 1)]
    series = [draw({}), changed]
    for graphs in series:
        for time, G in enumerate(graphs):
            G.graph["time"] = time
    assert found(series, rank=0) == [((1, 12), "formation", "level")]


def test_pairs_that_become_forbidden_are_no_change():
    graphs = draw({})
    closed = [(u, v) for u in range(40) for v in range(40, SIZE)]
    for G in graphs[15:]:
        G.remove_edges_from(closed)
        G.graph["forbidden"] = closed
    assert found(graphs) == []


def test_an_early_model_finds_a_later_change_despite_a_newcomer():
    graphs = draw({20: {"level": 1.7}})
    for G in graphs[:12]:
        G.remove_node(0)
    model = dh.fit(graphs[:12], ["kind"], rank=0)
    table = dh.change_points(model, graphs)
    assert table[["time", "what"]].to_numpy().tolist() == [[20, "level"]]
    assert dh.marginal_effects(model, graphs)["estimate"][0] > 0


def test_too_few_steps_warn():
    with pytest.warns(dh.FitWarning, match="fewer than 1. steps"):
        assert found(draw({3: {"level": 3}}, steps=5), rank=0) == []


@pytest.mark.parametrize("alpha", [0, 1, 1e-9, "5%"])
def test_alpha_is_checked(alpha):
    model = dh.make_model(nx.empty_graph(3), theta=0.5, eta=0.5)
    with pytest.raises(dh.InputError, match="alpha must be"):
        dh.change_points(model, [nx.path_graph(3)] * 20, alpha=alpha)


@settings(max_examples=15)
@given(untidy_series(), st.sampled_from(["identity", "logit"]))
def test_untidy_data_give_a_finite_table(graphs, link):
    with held_warnings():
        model = dh.fit(graphs, [dh.absdiff("x")], link=link, absent="missing")
        table = dh.change_points(model, graphs, alpha=0.9)
    assert list(table.columns) == ["time", "part", "what", "pvalue"]
    assert table["pvalue"].between(0, 0.9).all()


@pytest.mark.parametrize("link", ["identity", "logit"])
def test_a_change_is_found_among_absences_and_unobserved_pairs(link):
    graphs = draw({12: {"level": 3}})
    for k, G in enumerate(graphs):
        G.remove_node(k)
        G.graph["unobserved"] = [(k + 1, k + 2), (k + 1, k + 3)]
    with held_warnings():
        model = dh.fit(graphs, link=link, rank=0, absent="missing")
        table = dh.change_points(model, graphs)
    assert 12 in table["time"].tolist()


def test_the_search_holds_its_level_on_heavy_tailed_noise():
    rng = np.random.default_rng(0)
    alarms = 0
    for _ in range(300):
        scores = scan.Scores(rng.standard_t(2, (16, 2)), np.ones(16))
        alarms += bool(scan.find_cuts(scores, 0.1, rng))
    assert 0.03 < alarms / 300 < 0.14


@given(st.integers(0, 10**6), st.integers(3, 9), st.integers(1, 12))
def test_a_contrast_is_the_sum_of_squares_that_two_means_explain(seed, steps, width):
    rng = np.random.default_rng(seed)
    means, weight = rng.normal(size=(steps, width)), rng.uniform(0.1, 2, steps)
    scores = scan.Scores(means * weight[:, None], weight).between(0, steps)
    contrasts = scan._contrasts(scores, np.arange(steps)[None], 1.0)[0]

    def left_over(rows):
        gaps = means[rows] - np.average(means[rows], 0, weight[rows])
        return weight[rows] @ (gaps**2).sum(axis=1)

    start, stop = np.sort(rng.choice(steps, 2, replace=False))
    inside = np.isin(np.arange(steps), range(start, stop))
    explained = left_over(slice(None)) - left_over(inside) - left_over(~inside)
    assert contrasts[start, stop] == pytest.approx(explained * weight.sum())
