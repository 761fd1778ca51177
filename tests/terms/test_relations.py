"""Relations by time, and matrices without labels."""

import datetime

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from by_hand import coefficients, graphs_of, label, plain_fit, study

import nx_dynhomophily as dh

WAVES = study(directed=True, size=14, count=8)[0]
GRAPHS, FITTED = graphs_of(WAVES), graphs_of(WAVES[:6])
LABELS = [label(k) for k in range(14)]
MATRICES = [pd.DataFrame(wave.trade, LABELS, LABELS) for wave in WAVES]
TABLE = pd.DataFrame(
    [
        (label(i), label(j), wave.year, wave.trade[i, j])
        for wave in WAVES
        for i, j in np.argwhere(wave.trade)
    ],
    columns=["source", "target", "time", "value"],
).sample(frac=1, random_state=0)


def fit_with(source, *arguments, graphs=FITTED, **options):
    return plain_fit(graphs, [dh.relation(source, "trade", *arguments, **options)])


def assert_same(model, other):
    np.testing.assert_allclose(coefficients(model), coefficients(other), atol=1e-6)


def values_used(model, G):
    """Recover the relation from the forecast of the unlinked pairs."""
    pairs = [(u, v) for u in LABELS[:5] for v in LABELS[5:] if not G.has_edge(u, v)]
    chances = np.array([p for *_, p in dh.predict(model, G, pairs)])
    log_odds = np.log(chances / (1 - chances)) - model.formation.intercept
    return pairs, log_odds / model.beta["trade"]


def at_time(time):
    G = nx.DiGraph(GRAPHS[0].edges)
    G.graph["time"] = time
    return G


DATED = {
    "time": (TABLE, {"weight": "value"}),
    "Time ": (TABLE.rename(columns={"time": "Time "}), {"weight": "value"}),
    "text": (TABLE.astype({"time": str}), {"weight": "value"}),
    "floats": (TABLE.astype({"time": float}), {"weight": "value"}),
    "categories": (TABLE.astype({"time": "category"}), {"weight": "value"}),
    "own names": (
        TABLE.set_axis(["a", "b", "year", "usd"], axis=1)[["year", "usd", "a", "b"]],
        {"weight": "usd", "time": "year"},
    ),
    "halves": (
        pd.concat([TABLE.assign(value=TABLE.value / 2)] * 2),
        {"weight": "value"},
    ),
    "index": (TABLE.groupby(["time", "source", "target"]).sum(), {"weight": "value"}),
    "dict of matrices": ({2001 + k: MATRICES[k] for k in reversed(range(8))}, {}),
    "dict of tables": (dict(list(TABLE.groupby("time"))), {"weight": "value"}),
    "dict of arrays": ({w.year: w.trade for w in WAVES}, {"nodes": LABELS}),
}


@pytest.mark.parametrize("form", DATED)
def test_each_snapshot_gets_the_values_of_its_time(form, tmp_path):
    source, options = DATED[form]
    model = fit_with(source, **options)
    assert_same(model, fit_with(MATRICES[:6]))
    dh.save(model, tmp_path / "model.dh")
    model = dh.load(tmp_path / "model.dh")
    # A fitted time, two held out, and two that get the last fitted values.
    for time, wave in [(2002, 1), (2007, 6), ("2008", 7), (2050, 5), (None, 5)]:
        pairs, found = values_used(model, at_time(time))
        expected = [MATRICES[wave].loc[pair] for pair in pairs]
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_table_of_another_library():
    polars = pytest.importorskip("polars")
    table = polars.DataFrame(TABLE.to_dict("list"))
    assert_same(fit_with(table, "value"), fit_with(MATRICES[:6]))


def test_dates_match_however_they_are_spelled():
    graphs = [G.copy() for G in FITTED]
    for G in graphs:
        G.graph["time"] = datetime.date(G.graph["time"], 1, 1)
    text = TABLE.assign(time=TABLE.time.astype(str) + "-01-01")
    for table in (text, text.assign(time=pd.to_datetime(text.time))):
        assert_same(fit_with(table, "value", graphs=graphs), fit_with(MATRICES[:6]))


def test_a_time_without_rows_is_zero_with_a_warning():
    with pytest.warns(dh.FitWarning, match="no rows for the times '2003'"):
        model = fit_with(TABLE[TABLE.time != 2003], "value")
    assert_same(model, fit_with([*MATRICES[:2], 0 * MATRICES[2], *MATRICES[3:6]]))


def test_the_last_snapshot_needs_no_values():
    model = fit_with(TABLE[TABLE.time < 2006], "value")
    pairs, found = values_used(model, at_time(2006))
    np.testing.assert_allclose(found, [MATRICES[4].loc[x] for x in pairs], atol=1e-9)


@pytest.mark.parametrize("cause", ["no G.graph", "none is a snapshot's"])
def test_times_that_cannot_match(cause):
    graphs = [G.copy() for G in FITTED]
    for k, G in enumerate(graphs):
        G.graph["time"] = None if cause == "no G.graph" else k
    with pytest.raises(dh.InputError, match=cause):
        fit_with(TABLE, "value", time="time", graphs=graphs)
    with pytest.warns(dh.FitWarning, match=f"{cause}.*all the rows"):
        model = fit_with(TABLE, "value", graphs=graphs)
    assert_same(model, fit_with(sum(MATRICES)))


def test_repeated_pairs_without_a_time_warn_and_add_up():
    with pytest.warns(dh.FitWarning, match="repeats the pairs.*time="):
        model = fit_with(TABLE.rename(columns={"time": "year"}), "value")
    assert_same(model, fit_with(sum(MATRICES)))


def test_a_weight_called_time_is_a_weight():
    table = TABLE[TABLE.time == 2001].drop(columns="time")
    model = fit_with(table.rename(columns={"value": "time"}), "time")
    assert_same(model, fit_with(MATRICES[0]))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (TABLE, {"time": "Tme"}, "Did you mean 'time'"),
        (TABLE.assign(time=TABLE.time.where(TABLE.time > 2001)), {}, "lack a time"),
        (TABLE[["source", "target", "time", "time"]], {}, "2 columns named"),
        (TABLE[:0], {}, "no rows"),
        (TABLE.set_axis(list("abcd"), axis=1), {"weight": "d"}, "source and target"),
        (MATRICES[0].iloc[:7, 7:], {}, "only a bipartite"),
        (TABLE, {"nodes": LABELS}, "labels of its own"),
        (MATRICES[0], {"nodes": LABELS}, "labels of its own"),
        (GRAPHS[0], {"nodes": LABELS}, "labels of its own"),
        (GRAPHS[0], {"time": "year"}, "names a column"),
        (WAVES[0].trade, {"nodes": LABELS[1:]}, "14 rows, and nodes= has 13"),
        (WAVES[0].trade, {"nodes": set(LABELS)}, "in order"),
        (WAVES[0].trade, {"nodes": ["n0"] * 14}, "repeats 'n0'"),
        ({}, {}, "for each time"),
        ({("n0", "n1"): 1.0}, {}, "values by pair"),
        ({2001: GRAPHS[0], "2001": GRAPHS[1]}, {}, "different times"),
        ({2001: GRAPHS[0], 2003: GRAPHS[1]}, {}, "nothing for the times '2002'"),
    ],
)
def test_unusable_relations_are_explained(source, options, message):
    with pytest.raises(dh.InputError, match=message):
        fit_with(source, **options)


def test_a_pivoted_table_is_a_matrix():
    pivoted = MATRICES[0].rename_axis(index="source", columns="target")
    assert_same(fit_with(pivoted), fit_with(MATRICES[0]))


@pytest.mark.parametrize("directed", [False, True])
def test_one_side_by_the_other(directed):
    graphs = graphs_of(study(directed, bipartite=True, size=14)[0])
    square = MATRICES[0] + MATRICES[0].T
    rectangle = square.iloc[::2, 1::2]
    for source in (rectangle, rectangle.T):
        assert_same(fit_with(source, graphs=graphs), fit_with(square, graphs=graphs))
    with pytest.raises(dh.InputError, match="no row for 'n0'"):
        fit_with(rectangle[1:], graphs=graphs)


def listing(orders):
    """Give the fitted graphs, with nodes numbered and listed in these orders."""
    graphs = [nx.empty_graph(order, nx.DiGraph) for order in orders]
    for G, wave in zip(graphs, WAVES, strict=False):
        G.add_edges_from(np.argwhere(wave.A).tolist())
    return graphs


@pytest.mark.parametrize(
    "orders",
    [
        [[2, 0, 1, *range(3, 14)]] * 6,
        [list(range(14))] * 5 + [list(range(14))[::-1]],
    ],
)
def test_a_bare_matrix_warns_where_the_order_is_in_doubt(orders):
    graphs, matrix = listing(orders), WAVES[0].trade
    with pytest.warns(dh.FitWarning, match="first appearance.*nodes="):
        model = fit_with(matrix, graphs=graphs)
    labeled = pd.DataFrame(matrix, orders[0], orders[0])
    assert_same(model, fit_with(labeled, graphs=graphs))
    plain = fit_with(matrix, graphs=listing([range(14)] * 6))
    for source in (matrix, pd.DataFrame(matrix), [matrix] * 6):
        assert_same(fit_with(source, nodes=np.arange(14), graphs=graphs), plain)
