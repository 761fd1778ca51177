"""The two estimates of influence."""

import tracemalloc
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from surveys import assert_equals_statsmodels, design_by_hand, friends_row, survey

import nx_dynhomophily as dh
from nx_dynhomophily.peer_effects.neighborhood import WALK_LENGTHS, Circles


def with_gaps(graphs):
    """Remove nodes and values in each of the ways in which they go missing."""
    rng = np.random.default_rng(0)
    for G in graphs:
        absent, deleted, as_none, as_nan, broke = rng.permutation(len(G))[:15].reshape(
            5, 3
        )
        G.remove_nodes_from(absent.tolist())
        for v in deleted:
            del G.nodes[v]["y"]
        nx.set_node_attributes(G, dict.fromkeys(as_none), "y")
        nx.set_node_attributes(G, dict.fromkeys(as_nan, np.nan), "y")
        nx.set_node_attributes(G, dict.fromkeys(broke), "money")
        pairs = list(G.edges)[:10]
        G.graph["unobserved"] = pairs + [(v, u) for u, v in pairs]
    return graphs


def mapped(graphs, change):
    graphs = [G.copy() for G in graphs]
    for G in graphs:
        nx.set_node_attributes(G, {v: change(y) for v, y in G.nodes(data="y")}, "y")
    return graphs


def assert_same_table(found, expected):
    pd.testing.assert_frame_equal(found.table(), expected.table(), rtol=1e-6)


# ---- The plain estimate ----


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("untidy", [False, True])
def test_the_plain_estimate_is_that_of_statsmodels(binary, directed, untidy):
    graphs = survey(1, directed=directed, binary=binary)
    if untidy:
        graphs = with_gaps(graphs)
    result = dh.influence(graphs, "y", ["money", "sex"])
    assert_equals_statsmodels(result, design_by_hand([graphs]), binary)
    assert ("left out" in str(result.summary())) == untidy
    assert_same_table(
        dh.influence(list(dh.Panel(graphs)), "y", ["money", "sex"]), result
    )


@pytest.mark.parametrize("binary", [False, True])
def test_no_step_joins_two_series(binary):
    series = [survey(seed, waves=3, binary=binary) for seed in (1, 2)]
    assert_equals_statsmodels(dh.influence(series, "y"), design_by_hand(series), binary)


@pytest.mark.parametrize("binary", [False, True])
def test_separate_groups_may_come_as_series_or_side_by_side(binary):
    rooms = []
    for room in range(3):
        graphs = survey(room, size=60, waves=3, binary=binary)
        rooms.append([nx.relabel_nodes(G, {v: (room, v) for v in G}) for G in graphs])
        for G in rooms[-1]:
            nx.set_node_attributes(G, room, "room")
    together = [nx.compose_all(graphs) for graphs in zip(*rooms, strict=True)]

    result = dh.influence(together, "y", within="room")
    assert_equals_statsmodels(result, design_by_hand([together], "room"), binary)
    assert_same_table(dh.influence(rooms, "y"), result)
    assert "Separate groups: 3" in str(result.summary())


def test_each_side_of_a_bipartite_network_has_its_intercepts():
    graphs = survey(1, size=160)
    for G in graphs:
        nx.set_node_attributes(G, {v: int(v < 60) for v in G}, "bipartite")
        G.remove_edges_from([(u, v) for u, v in G.edges if (u < 60) == (v < 60)])
    rows = design_by_hand([graphs], "bipartite")
    assert_equals_statsmodels(dh.influence(graphs, "y"), rows, logistic=False)


def test_a_control_that_never_changes_need_be_given_once():
    graphs = survey(1)
    expected = dh.influence(graphs, "y", "sex")
    for G in graphs[1:]:
        for v in G:
            del G.nodes[v]["sex"]
    assert_same_table(dh.influence(graphs, "y", "sex"), expected)


@pytest.mark.parametrize("no_and_yes", [("no", "yes"), (0, 1), (1.0, 2.0)])
def test_any_two_values_are_a_no_and_a_yes(no_and_yes):
    graphs = survey(1, binary=True)
    result = dh.influence(mapped(graphs, no_and_yes.__getitem__), "y")
    assert_same_table(result, dh.influence(graphs, "y"))
    assert f"is {no_and_yes[1]!r}" in " ".join(str(result.summary()).split())


def test_those_who_have_adopted_for_good_leave_the_estimate_to_the_others():
    graphs = mapped(survey(1, size=200), lambda y: y > 1)
    for before, after in pairwise(graphs):
        adopted = {v: True for v, y in before.nodes(data="y") if y}
        nx.set_node_attributes(after, adopted, "y")
    result = dh.influence(graphs, "y")

    rows = design_by_hand([graphs]).query("`own value` == 0")
    design = rows[["friends", "has friends"]].join(pd.get_dummies(rows["stratum"]))
    expected = sm.Logit(rows["next"], design.astype(float)).fit(disp=0)
    table = result.table().set_index(["part", "term"]).loc["plain"]
    assert table.loc["friends", "estimate"] == pytest.approx(expected.params["friends"])
    assert table["pvalue"].isna().to_dict() == {
        "friends": False,
        "own value": True,
        "has friends": False,
    }
    assert "No bound" in str(result.summary())


@settings(max_examples=10)
@given(st.integers(0, 99), st.sampled_from([1e-6, -3.0, 1e9]), st.booleans())
def test_neither_units_nor_the_order_of_nodes_matter(seed, unit, directed):
    graphs = survey(seed, size=40, waves=3, directed=directed)
    shuffled = []
    for G in mapped(graphs, lambda y: unit * (y + 100)):
        H = G.__class__()
        H.add_nodes_from(reversed(list(G.nodes(data=True))))
        H.add_edges_from(G.edges)
        shuffled.append(H)

    found = dh.influence(shuffled, "y")
    expected = dh.influence(graphs, "y")
    for part in ("plain", "adjusted"):
        np.testing.assert_allclose(
            friends_row(found, part), friends_row(expected, part), rtol=1e-5
        )


# ---- The adjusted estimate ----


def test_circles_are_means_at_the_ends_of_random_walks():
    graphs = survey(1, size=30, waves=3, directed=True)
    values = np.array([[y for _, y in G.nodes(data="y")] for G in graphs])
    values[:, 0] = np.nan  # never known
    values[-1, 1] = np.nan
    circles = Circles(30)
    closeness = np.zeros((30, 30))
    for G, wave in zip(graphs, values, strict=True):
        circles.observe(tuple(np.array(G.edges).T), wave)
        ties = nx.to_numpy_array(G.to_undirected())
        closeness += ties / np.sqrt(np.outer(*[ties.sum(axis=1).clip(1)] * 2))

    walk = closeness[1:, 1:] ** 2
    walk /= walk.sum(axis=1, keepdims=True)
    usual = np.nanmean(values[:, 1:], axis=0)
    latest = np.append(usual[0], values[-1, 2:])
    expected = [usual - latest]
    for length in WALK_LENGTHS:
        expected += [np.linalg.matrix_power(walk, length) @ x for x in (latest, usual)]
    np.testing.assert_allclose(circles.columns()[1:], np.column_stack(expected))


@pytest.mark.parametrize("strength", [0, 0.25])
def test_only_the_adjusted_estimate_sees_through_a_hidden_trait(strength):
    graphs = survey(1, size=1000, waves=6, strength=strength, hidden=0.5)
    result = dh.influence(graphs, "y")
    assert friends_row(result, "plain")["lower"] > strength + 0.1
    assert friends_row(result, "adjusted")["estimate"] == pytest.approx(
        strength, abs=0.1
    )


def test_ties_that_follow_the_outcome_do_not_enter():
    graphs = survey(1)
    expected = dh.influence(graphs, "y")
    graphs[-1].clear_edges()
    nx.add_path(graphs[-1], sorted(graphs[-1], key=lambda v: graphs[-1].nodes[v]["y"]))
    assert_same_table(dh.influence(graphs, "y"), expected)


def test_dated_series_are_taken_in_time_order():
    graphs = survey(1)
    for time, G in enumerate(graphs):
        G.graph["time"] = time
    expected = dh.influence([graphs[:2], graphs[2:]], "y")
    assert_same_table(dh.influence([graphs[2:], graphs[:2]], "y"), expected)


def test_a_hub_does_not_make_the_work_dense():
    size = 10_000
    rng = np.random.default_rng(0)
    graphs = [nx.wheel_graph(size) for _ in range(2)]
    for G in graphs:
        nx.set_node_attributes(G, dict(enumerate(rng.normal(size=size))), "y")
    panel = dh.Panel(graphs)

    tracemalloc.start()
    dh.influence(panel, "y")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size**2 / 5


# ---- Results ----


def test_the_table_has_the_columns_of_a_model_and_intervals_that_fit_its_tests():
    graphs = survey(1)
    result = dh.influence(graphs, "y")
    model = dh.make_model(graphs[0], theta=0.1, eta=0.5)
    assert list(result.table().columns) == list(model.table().columns)

    pvalue = friends_row(result)["pvalue"]
    assert result.table(alpha=pvalue)["lower"][0] == pytest.approx(0, abs=1e-6)
    with pytest.raises(dh.InputError, match="alpha"):
        result.table(alpha=5)


def test_the_summary_says_what_each_estimate_allows_for():
    graphs = survey(1)
    for G in graphs:
        nx.set_node_attributes(G, dict(G.nodes(data="y")), "<b>")
        nx.set_node_attributes(G, dict(G.nodes(data="money")), "friends")
    result = dh.influence(graphs, "<b>", ["friends"])
    text = " ".join(str(result.summary()).split())
    for words in (
        "own earlier value",
        "wider circle",
        "Neither estimate proves a cause",
    ):
        assert words in text
    assert "control(friends)" in text
    assert "<b>" not in result.summary()._repr_html_()
    assert repr(result).startswith("<Influence on '<b>': plain 0.")


def test_a_redundant_control_is_dropped_with_a_warning():
    graphs = survey(1)
    for year, G in enumerate(graphs):
        nx.set_node_attributes(G, 2000.1 + year, "year")
    with pytest.warns(dh.FitWarning, match="Dropped 'year'"):
        result = dh.influence(graphs, "y", ["year"])
    assert_same_table(result, dh.influence(graphs, "y"))


def test_there_is_no_estimate_where_everybody_is_everybody_s_friend():
    graphs = survey(1, size=20)
    for G in graphs:
        G.add_edges_from(nx.complete_graph(20).edges)
    with pytest.warns(dh.FitWarning, match="There is no (plain|adjusted) estimate"):
        result = dh.influence(graphs, "y")
    assert friends_row(result).isna().all()


def test_friends_that_predict_without_fail_have_no_error():
    rng = np.random.default_rng(0)
    graphs = [nx.random_regular_graph(3, 60, seed=seed) for seed in range(3)]
    values = dict(enumerate(rng.random(60) < 0.5))
    for G in graphs:
        nx.set_node_attributes(G, values, "y")
        values = {v: sum(values[w] for w in G[v]) >= 2 for v in G}
    with pytest.warns(dh.FitWarning, match="has no bound"):
        result = dh.influence(graphs, "y")
    assert np.isnan(friends_row(result)["pvalue"])


# ---- Refusals ----


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: 3, "never seen to change.*dh.fit"),
        (lambda y: "abc"[int(y) % 3], "3 categories.*Convert"),
        (lambda y: y if y < 1 else "n/a", "mixes numbers with 'n/a'"),
        (lambda y: y if y < 1 else np.inf, "infinite"),
        (lambda y: [y, y], "lists or arrays"),
        (lambda y: None, "No node has"),
    ],
)
def test_unusable_values_are_refused(change, message):
    with pytest.raises(dh.InputError, match=message):
        dh.influence(mapped(survey(1, size=20), change), "y")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"attribute": "sex"}, "never seen to change"),
        ({"attribute": "mony"}, "Did you mean 'money'"),
        ({"attribute": ["y"]}, "name of a node attribute"),
        ({"attribute": "age"}, "follows exactly"),
        ({"attribute": "y", "controls": ["y"]}, "Take it out"),
        ({"attribute": "y", "controls": [dh.same("sex")]}, "name of a node attribute"),
        ({"attribute": "y", "within": "sex"}, "ties between separate groups"),
        ({"attribute": "y", "within": "room"}, "not the name of a node attribute"),
    ],
)
def test_unusable_arguments_are_refused(arguments, message):
    graphs = survey(1, size=20)
    for year, G in enumerate(graphs):
        nx.set_node_attributes(G, {v: v / 7 + year for v in G}, "age")
    with pytest.raises(dh.InputError, match=message):
        dh.influence(graphs, **arguments)


def test_a_value_that_is_only_carried_forward_is_no_lack_of_change():
    graphs = survey(1, size=20, waves=2)
    for v in graphs[1]:
        del graphs[1].nodes[v]["y"]
    with pytest.raises(dh.InputError, match="never seen to change"):
        dh.influence(graphs, "y")


def test_a_network_without_ties_or_steps_is_refused():
    graphs = survey(1, size=20)
    with pytest.raises(dh.InputError, match="one snapshot"):
        dh.influence(graphs[:1], "y")
    with pytest.raises(dh.InputError, match="No node has a friend"):
        dh.influence([nx.create_empty_copy(G) for G in graphs], "y")


def test_a_wave_before_the_question_was_asked_is_no_transition():
    graphs = survey(0)
    for _, answers in graphs[0].nodes(data=True):
        del answers["y"]
    table = dh.coefficient_table({"y": dh.influence(graphs, "y")})
    assert table.loc[("model", "Transitions"), "y"] == str(len(graphs) - 2)
