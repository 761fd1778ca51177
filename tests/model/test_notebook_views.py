"""What a notebook shows, and what it offers to complete."""

import re
from html import unescape

import networkx as nx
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
    assert "drift='steps'" in unescape(model._repr_html_())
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
