import re
from dataclasses import replace
from html import unescape
from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from networks import small_data, small_model

import nx_dynhomophily as dh
from nx_dynhomophily.evaluation.side_by_side import _cell
from nx_dynhomophily.model.model import data_of, model_of

TERGM = Path(__file__).parents[1] / "data" / "tergm"
TERMS = [dh.same("team"), dh.absdiff("x")]
COLUMNS = ["part", "term", "estimate", "stderr", "pvalue", "lower", "upper"]
PARTS = ["formation", "dissolution"]


@pytest.fixture(scope="module")
def graphs():
    return small_data()


@pytest.fixture(scope="module")
def model(graphs):
    return dh.fit(graphs, TERMS)


def test_the_table_holds_each_parts_own_numbers(model):
    table = model.table(alpha=0.2)
    assert list(table.columns) == COLUMNS
    for name in PARTS:
        part, rows = getattr(model, name), table[table["part"] == name]
        expected = [part.coef, part.stderr, part.pvalues, part.conf_int(0.2)]
        assert list(rows["term"]) == list(part.coef.index)
        np.testing.assert_array_equal(rows[COLUMNS[2:]], pd.concat(expected, axis=1))


def test_models_without_errors_or_terms(graphs):
    given = small_model()
    assert given.table()[COLUMNS[3:]].isna().all(axis=None)
    bare = dh.fit(graphs, rank=0)
    for table in (bare.table(), dh.marginal_effects(bare, graphs)):
        assert table.empty and list(table.columns) == COLUMNS
    with pytest.raises(dh.InputError, match="no likelihood"):
        _ = given.aic
    cells = dh.coefficient_table({"given": given, "bare": bare})
    assert list(cells.loc["formation", "same(team)"]) == ["1.000", ""]
    assert list(cells.loc["model", "AIC"]) == ["", f"{bare.aic:,.1f}"]


def test_likelihood_and_effects_equal_statsmodels():
    graphs = dh.snapshots_from_edgelist(
        TERGM / "edges.csv", source="i", target="j", time="t", nodes=TERGM / "nodes.csv"
    )
    terms = [dh.same("group"), dh.absdiff("x")]
    model = dh.fit(
        graphs, terms, link="logit", rank=0, node_effects="free", errors="model"
    )
    group, x = (
        np.array([value for _, value in graphs[0].nodes(data=name)])
        for name in ("group", "x")
    )
    i, j = np.triu_indices(len(x), 1)
    nodes = np.eye(len(x))
    design = np.c_[group[i] == group[j], abs(x[i] - x[j]), nodes[i] + nodes[j]]
    states = np.array([nx.to_numpy_array(G, graphs[0], weight=None) for G in graphs])
    before, after = states[:-1, i, j], states[1:, i, j]
    effects, results = dh.marginal_effects(model, graphs, alpha=0.1), []
    for linked, name in enumerate(PARTS):
        step, pair = np.nonzero(before == linked)
        result = sm.Logit(after[step, pair] != linked, design[pair]).fit(disp=False)
        results.append(result)
        # statsmodels differentiates numerically by every parameter, which is slow.
        if name == "dissolution":
            frame = result.get_margeff().summary_frame(alpha=0.1)
            expected = frame.to_numpy()[:2, [0, 1, 3, 4, 5]]
            rows = effects.loc[effects["part"] == name, COLUMNS[2:]]
            assert rows.to_numpy() == pytest.approx(expected, rel=2e-3, abs=1e-4)
        chances = result.predict()
        assert effects.query("part == @name")["estimate"].to_numpy() == pytest.approx(
            np.mean(chances * (1 - chances)) * result.params[:2], rel=1e-3
        )
    assert model.log_likelihood == pytest.approx(sum(r.llf for r in results), abs=0.01)
    assert model.aic == pytest.approx(sum(r.aic for r in results), abs=0.1)
    assert model.bic == pytest.approx(sum(r.bic for r in results), abs=0.5)


def mean_chances(model, graphs):
    """By part, over the pairs that are at risk in each step."""
    chances = {name: [] for name in PARTS}
    for G in graphs[:-1]:
        after = dh.forecast(model, G)
        for u, v in combinations(G, 2):
            if G.nodes[u]["room"] != G.nodes[v]["room"] or (u, v) == (0, 2):
                continue
            linked, chance = G.has_edge(u, v), after.at[u, v]
            chances[PARTS[linked]].append(1 - chance if linked else chance)
    return np.array([np.mean(chances[name]) for name in PARTS])


def with_first_coefficient_moved(model, amount):
    core = data_of(model)
    for estimate in core.part_fits:
        # Every pair's covariate grows by `amount`, which only the intercept feels.
        old = estimate.parameters
        new = replace(old, intercept=old.intercept + amount * old.coef[0])
        core = replace(
            core, parts=core.parts | {estimate.name: replace(estimate, parameters=new)}
        )
    return model_of(core)


@pytest.mark.parametrize("link", ["identity", "logit"])
@pytest.mark.parametrize("drift", ["none", "nodes"])
def test_effects_are_slopes_of_the_forecasts_of_pairs_that_can_link(link, drift):
    graphs = small_data(30, 6)
    for time, G in enumerate(graphs):
        G.graph["time"] = time
        nx.set_node_attributes(G, {node: node % 2 for node in G}, "room")
        G.remove_edges_from([(0, 2), *((u, v) for u, v in G.edges if (u - v) % 2)])
    graphs[3].clear_edges()
    options = {"within": "room", "forbidden": [(0, 2)], "link": link, "drift": drift}
    model = dh.fit(graphs, [dh.absdiff("x")], **options)
    low, high = (
        mean_chances(with_first_coefficient_moved(model, amount), graphs)
        for amount in (-1e-3, 1e-3)
    )
    effects = dh.marginal_effects(model, graphs)
    assert effects["estimate"].to_numpy() == pytest.approx((high - low) / 2e-3, 1e-3)
    np.testing.assert_array_equal(effects["pvalue"], model.table()["pvalue"])


def test_effects_and_criteria_survive_rescaling_and_saving(model, graphs, tmp_path):
    dh.save(model.rescale("unit"), tmp_path / "model.dh")
    other = dh.load(tmp_path / "model.dh")
    assert (other.aic, other.bic) == (model.aic, model.bic)
    pd.testing.assert_frame_equal(
        dh.marginal_effects(other, graphs), dh.marginal_effects(model, graphs)
    )


def test_criteria_prefer_the_true_terms_and_count_shrunken_effects_in_part(graphs):
    true, bare = dh.fit(graphs, TERMS, rank=0), dh.fit(graphs, rank=0)
    assert true.aic < bare.aic and true.bic < bare.bic
    parameters = true.aic / 2 + true.log_likelihood
    assert 6 < parameters < 2 * (2 + len(graphs[0])) - 5


def test_side_by_side(model, graphs):
    small = dh.fit(graphs, [dh.absdiff("x")], rank=0, drift="steps")
    table = dh.coefficient_table({"Small": small, "Full": model})
    assert list(table.index.get_level_values(0).unique()) == [*PARTS, "model"]
    estimate, error = model.beta["same(team)"], model.formation.stderr["same(team)"]
    assert list(table.loc["formation", "same(team)"]) == [
        "",
        f"{estimate:.3f}*** ({error:.3f})",
    ]
    assert list(table.loc["model", "Drift"]) == ["steps", "none"]


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.5, 0.2, 0.012), "0.500* (0.200)"),
        ((-0.00001, 0.2, 0.99), "0.000 (0.200)"),
        ((2.1e-5, 6e-6, 0.002), "0.000021** (0.000006)"),
        ((2.1e-9, 6e-10, 0.06), "2.1e-09 (6.0e-10)"),
        ((1234.5, 0.0002, 0.0), "1,234.500*** (0.0002)"),
        ((0.5, 0.2, np.nan), "0.500 (0.200)"),
        ((0.5, np.inf, 0.02), "0.500*"),
    ],
)
def test_cells(numbers, text):
    assert _cell(*numbers) == text


def named(name):
    G = nx.path_graph(3)
    return dh.make_model(G, [dh.relation(G, name)], theta=0.1, eta=0.5, beta=[1])


def test_latex_escapes_each_name_once():
    model = named(r"a_b 50% <b> $x$ \ --")
    escaped = r"a\_b 50\% \textless{}b\textgreater{} \$x\$ \textbackslash{} -{}-"
    table = dh.coefficient_table({"R&D": model})
    for text in (table.to_latex(), table.to_latex(escape=True), table.T.to_latex()):
        assert escaped in text and r"R\&D" in text
    assert escaped in model.table().round(2).to_latex(columns=["term"])
    assert "a_b 50%" in table.to_latex(escape=False)


@given(st.text("ab_%<>&$\\{}\"'", min_size=1, max_size=8))
def test_html_shows_names_as_typed(name):
    table = dh.coefficient_table({name: named(name)})
    for html in (table.to_html(), table._repr_html_()):
        cells = re.findall(r"<th[^>]*>([^<]*)</th>", html)
        assert list(map(unescape, cells)).count(name) == 3  # heading and parts


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, g: dh.coefficient_table([m]), "needs a dict"),
        (lambda m, g: dh.coefficient_table({}), "needs a dict"),
        (lambda m, g: dh.coefficient_table({"a": m.formation}), "whole model"),
        (lambda m, g: m.table(95), "between 0 and 1"),
        (lambda m, g: dh.marginal_effects(m, g, alpha=0), "between 0 and 1"),
        (lambda m, g: dh.marginal_effects(m, g[:1]), "snapshot"),
        (
            lambda m, g: dh.marginal_effects(m, [nx.create_empty_copy(G) for G in g]),
            "No pair is at risk of dissolution",
        ),
    ],
)
def test_mistakes(model, graphs, call, message):
    with pytest.raises(dh.InputError, match=message):
        call(model, graphs)
