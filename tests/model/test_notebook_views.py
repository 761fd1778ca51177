"""What a notebook shows, and what it offers to complete."""

import re
from html import unescape

import networkx as nx
import numpy as np
import pytest
from networks import small_data

import nx_dynhomophily as dh
from nx_dynhomophily.fitting import parts


def rows(result):
    """Read the tables of a view, by the text of each row's first cell."""
    html = result._repr_html_()
    found = (
        [unescape(cell) for cell in re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row)]
        for row in re.findall(r"<tr.*?</tr>", html, re.DOTALL)
    )
    return {first: others for first, *others in found}


@pytest.mark.parametrize("module", [dh, dh.datasets])
def test_completion_offers_only_the_public_names(module):
    offered = [name for name in dir(module) if not name.startswith("_")]
    assert offered == sorted(module.__all__)


def test_a_model_shows_its_estimates_without_running_a_test(monkeypatch):
    def too_slow(*arguments, **options):
        raise AssertionError("a view must not compute errors")

    monkeypatch.setattr(parts, "uncertainty_of", too_slow)
    terms = {"formation": ["team", "x"], "dissolution": ["x"]}
    model = dh.fit(small_data(), terms, link="logit", rank=1, drift="steps")

    shown = rows(model)
    assert shown["term"] == ["formation", "dissolution"]
    assert shown["same(team)"][1] == ""
    expected = [model.beta["absdiff(x)"], model.nu["absdiff(x)"]]
    assert list(map(float, shown["absdiff(x)"])) == pytest.approx(expected, rel=0.01)
    assert "fit(rank=1, link='logit', drift='steps')" in unescape(model._repr_html_())
    assert rows(model.dissolution)["absdiff(x)"] == shown["absdiff(x)"][1:]

    with pytest.raises(AssertionError, match="must not"):
        model.summary()


def test_a_view_is_short_and_shows_names_as_typed():
    G = nx.path_graph(4)
    names = ["<b>$x$</b>", *(f"club {k}" for k in range(39))]
    terms = [dh.relation(G, name) for name in names]
    model = dh.make_model(G, terms, theta=0.1, eta=0.5)

    shown = rows(model)
    assert names[0] in shown and "… and 25 more" in shown and len(shown) < 20
    assert "<b>" not in model._repr_html_() and "mathjax_ignore" in model._repr_html_()


def test_a_scenario_shows_its_own_coefficients_and_changes():
    model = dh.fit(small_data(), ["team"], link="logit", rank=0)
    changed = dh.scenario(model, coef={"formation": {"same(team)": 7}}, remove=[0])
    assert rows(changed)["same(team)"] == ["7.00", rows(model)["same(team)"][1]]
    assert rows(changed.formation)["same(team)"] == ["7.00"]
    assert "Scenario" in changed._repr_html_() and "Scenario" not in model._repr_html_()


def test_tracks_show_who_moved_and_a_dataset_its_description():
    school = dh.datasets.make_school(seed=1)
    graphs = school.snapshots[:12]
    graphs[6:] = [nx.relabel_nodes(G, {0: 149, 149: 0}) for G in graphs[6:]]
    tracks = dh.track(dh.fit(graphs), graphs)

    shown = rows(tracks)
    assert shown["time"] == ["node", "before", "after", "probability"]
    last = tracks.moves.iloc[-1:]
    assert shown[str(last["time"].item())][0] == str(last["node"].item())
    assert school.description.split("\n")[0] in unescape(school._repr_html_())


def test_a_rolling_fit_shows_a_row_for_each_window():
    result = dh.rolling(small_data(25, 6), ["team"], window=4, rank=0)
    shown = rows(result)
    assert shown.pop("window") == ["same(team)"]
    expected = {str(time): one.beta.item() for time, one in result.models.items()}
    assert {k: float(x) for k, (x,) in shown.items()} == pytest.approx(
        expected, rel=0.01
    )


def test_a_panel_shows_the_size_of_each_snapshot():
    panel = dh.Panel({2001.5: nx.path_graph(3), 2002.5: nx.complete_graph(4)})
    assert rows(panel) == {
        "snapshot": ["time", "series", "nodes", "ties"],
        "0": ["2001.5", "0", "3", "2"],
        "1": ["2002.5", "0", "4", "6"],
    }
    assert rows(panel[:0]) == {}


def test_influence_shows_both_estimates_of_friends():
    graphs = small_data(40, 4)
    rng = np.random.default_rng(0)
    for G in graphs:
        nx.set_node_attributes(G, {node: rng.normal() for node in G}, "mood")
    result = dh.influence(graphs, "mood")

    friends = result.table().query("term == 'friends'")
    shown = [float(rows(result)[part][0]) for part in friends["part"]]
    assert len(shown) == 2
    assert shown == pytest.approx(list(friends["estimate"]), rel=0.01)
