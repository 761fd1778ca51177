"""Event tables and node tables become the right graphs."""

import json
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nx_dynhomophily as dh


def events(*rows):
    return pd.DataFrame(list(rows), columns=["source", "target", "time"])


def edges(snapshots):
    return [list(G.edges(data="weight")) for G in snapshots]


CHAIN = events((1, 2, 0), (2, 3, 10), (1, 3, 20))


def test_repeats_are_one_edge_with_a_count():
    table = events((2, 1, 0), (1, 2, 0), (1, 2, 0), (3, 3, 1), (1, 2, 2))
    read = dh.snapshots_from_edgelist
    assert edges(read(table)) == [[(1, 2, 3)], [(3, 3, 1)], [(1, 2, 1)]]
    assert edges(read(table, create_using=nx.DiGraph))[0] == [(1, 2, 2), (2, 1, 1)]
    assert edges(read(table, min_count=3)) == [[(1, 2, 3)], [], []]


@pytest.mark.filterwarnings("ignore:The log covers")
@given(
    rows=st.lists(
        st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(-30, 30)),
        min_size=1,
    ),
    every=st.integers(1, 9),
    origin=st.integers(-50, 50),
    gap=st.integers(1, 30),
    least=st.integers(1, 2),
    kind=st.sampled_from([nx.Graph, nx.DiGraph]),
)
def test_equals_a_naive_count(rows, every, origin, gap, least, kind):
    times = sorted(t for _, _, t in rows)
    expected, series = [], -1
    for start in range(origin - 100 * every, 31, every):
        before = [t for t in times if t < start]
        after = [t for t in times if t >= start]
        if not after:
            break
        inside = [(u, v) for u, v, t in rows if start <= t < start + every]
        if not before or after[0] - before[-1] > gap:
            if not inside:
                continue
            series += 1
        pairs = Counter(p if kind is nx.DiGraph else tuple(sorted(p)) for p in inside)
        kept = sorted((*pair, n) for pair, n in pairs.items() if n >= least)
        expected.append(({"time": start, "series": series}, kept))
    snapshots = dh.snapshots_from_edgelist(
        events(*rows),
        every=every,
        origin=origin,
        break_gap=gap,
        min_count=least,
        create_using=kind,
    )
    assert [(G.graph, list(G.edges(data="weight"))) for G in snapshots] == expected
    assert all(set(G) == {n for row in rows for n in row[:2]} for G in snapshots)


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        (CHAIN.set_axis([" Source", "TARGET", "time "], axis=1), {}),
        (CHAIN.set_axis([0, 1, 2], axis=1), {"source": 0, "target": 1, "time": -1}),
        (CHAIN.set_index("time"), {}),
        (CHAIN.astype("category"), {}),
        (CHAIN.astype("Int64"), {}),
        (CHAIN.astype({"target": str}), {}),
        (CHAIN.reindex([0, 7, 1, 2]), {}),  # an empty row, which makes floats of all
    ],
)
def test_frames_of_any_make(table, columns):
    snapshots = dh.snapshots_from_edgelist(table, **columns)
    assert repr(edges(snapshots)) == "[[(1, 2, 1)], [(2, 3, 1)], [(1, 3, 1)]]"


def test_labels_that_cannot_be_sorted_are_kept():
    (G,) = dh.snapshots_from_edgelist(events(((0, 1), "a", 0), (5, (0, 1), 0)))
    assert set(G[0, 1]) == {"a", 5}


@pytest.mark.parametrize(
    "nodes",
    [
        pd.DataFrame({"who": [1, 2, 9], "team": ["x", None, "y"]}),
        pd.DataFrame({"who": ["1", "2", "9"], "team": ["x", " ", "y"]}, [3, 1, 2]),
        pd.DataFrame({"team": ["x", pd.NA, "y"], "ID": [1.0, 2.0, 9.0]}),
        pd.DataFrame({"team": ["x", np.nan, "y"]}, pd.Index([1, 2, 9], name="who")),
        pd.DataFrame({"team": ["x", "x", "y"]}, ["1", "1", "9"]),
    ],
)
def test_node_table_adds_attributes_and_isolates(nodes):
    for G in dh.snapshots_from_edgelist(CHAIN, nodes=nodes):
        assert dict(G.nodes) == {1: {"team": "x"}, 2: {}, 3: {}, 9: {"team": "y"}}


def test_text_ids_match_a_numeric_node_table():
    nodes = pd.DataFrame({"id": [7, 8], "age": [30, 40]})
    (G,) = dh.snapshots_from_edgelist(events(("7", "007", 0)), nodes=nodes)
    assert dict(G.nodes(data="age")) == {"007": None, "7": 30, "8": 40}


def test_changing_attributes_come_from_the_past():
    nodes = pd.DataFrame(
        {
            "id": [1, 1, 1, 1, 1, 2, 2],
            "time": [99, 10, 9, -5, 20, 25, 15],
            "mood": ["d", "c", "b", "a", None, "y", "x"],
        }
    )

    def moods(node, **options):
        snapshots = dh.snapshots_from_edgelist(CHAIN, nodes=nodes, **options)
        return "".join(G.nodes[node]["mood"] for G in snapshots)

    assert (moods(1, every=10), moods(2, every=10)) == ("bcc", "xxy")
    assert (moods(1), moods(2)) == ("acc", "xxx")


def test_node_dates_are_in_the_zone_of_the_events():
    table = CHAIN.assign(time=pd.date_range("2020-01-01", periods=3, tz="Asia/Tokyo"))
    nodes = pd.DataFrame({"id": 1, "time": ["2020-01-01", "2020-01-02"], "x": [0, 1]})
    snapshots = dh.snapshots_from_edgelist(table, nodes=nodes)
    assert [G.nodes[1]["x"] for G in snapshots] == [0, 1, 1]


def test_inputs_and_snapshots_share_nothing():
    table, model = CHAIN.copy(), nx.DiGraph([(8, 9)])
    nodes = pd.DataFrame({"id": [1], "team": [" x "]})
    first, second, _ = dh.snapshots_from_edgelist(
        table, nodes=nodes, create_using=model
    )
    first.nodes[1]["team"] = first.nodes[2]["team"] = "changed"
    assert dict(second.nodes) == {1: {"team": "x"}, 2: {}, 3: {}}
    assert second.is_directed()
    assert table.equals(CHAIN)
    assert nodes.to_dict("list") == {"id": [1], "team": [" x "]}
    assert list(model.edges) == [(8, 9)]


@pytest.mark.parametrize("times", [[0, 1, 2], pd.date_range("2020", periods=3)])
@pytest.mark.parametrize("form", ["graphml", "gexf", "gml"])
def test_every_writer_takes_the_snapshots(tmp_path, form, times):
    nodes = pd.DataFrame(
        {
            "id": np.array([1, 2], np.int32),
            "height": np.array([1.5, np.nan], np.float32),
            "rank": pd.array([3, None], "Int64"),
            "new": [True, False],
            "born": pd.to_datetime(["1990-05-01", None]),
            "team": pd.Categorical(["x", None]),
        }
    )
    G = dh.snapshots_from_edgelist(CHAIN.assign(time=times), nodes=nodes)[0]
    assert list(map(type, G.nodes[1].values())) == [float, int, bool, str, str]
    json.dumps(nx.node_link_data(G, edges="edges"), allow_nan=False)
    getattr(nx, f"write_{form}")(G, tmp_path / "graph")
    back = getattr(nx, f"read_{form}")(tmp_path / "graph")
    assert back.nodes["1"].items() >= G.nodes[1].items()
    assert back.edges["1", "2"]["weight"] == 1


def people(**columns):
    return {"nodes": pd.DataFrame(columns)}


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (events((1, 2, 0), (1, None, 1)), {}, "no target on row 1 of the edge table"),
        (events((1, 2, 0), (1, 2, pd.NaT)), {}, "no time on row 1"),
        (events(([1], 2, 0)), {}, "holds lists"),
        (events(), {}, "no rows"),
        ([(1, 2, 0)], {}, "DataFrame or the path"),
        (CHAIN, {"source": "sorce"}, "Did you mean 'source'"),
        (CHAIN, {"source": None}, "name or position"),
        (CHAIN.set_axis([1, 2, 3], axis=1), {"source": 1}, "text names"),
        (CHAIN, {"min_count": 0}, "min_count"),
        (CHAIN, {"create_using": "directed"}, "nx.DiGraph"),
        (CHAIN, people(id=["P1"], x=[1]), "No id in the node table"),
        (CHAIN, people(id=["001", "2"], x=[1, 2]), "node 1 and the node table has 001"),
        (CHAIN, people(id=[1, None], x=[1, 2]), "no node id on row 1"),
        (CHAIN, people(id=[1, 1], wave=[1, 2]), "second value of 'wave' on row 1"),
        (CHAIN, people(id=[1, 1], time=[0, 0], x=[1, 2]), "each node and time"),
        (CHAIN, people(id=[1], time=["2020-01-01"], x=[1]), "in the same way"),
        (CHAIN, people(id=[1], place=[(0, 1)]), "set_node_attributes"),
        (
            events((1, 2, 0), (1, 2, 49_999)),
            {"every": 1, **people(id=range(201))},
            "50,000 snapshots of 201 nodes are past the limit",
        ),
    ],
)
def test_bad_tables_are_refused(table, options, message):
    with pytest.raises(dh.InputError, match=message):
        dh.snapshots_from_edgelist(table, **options)


def assert_fits(snapshots, covariates=()):
    model = dh.fit(snapshots, covariates, rank=0)
    assert len(model.nodes) == len(snapshots[0])
    assert np.isfinite(model.theta.to_numpy()).all()
    assert np.isfinite(model.eta.to_numpy()).all()
    return model


def test_s50_from_files_to_model(real_data):
    pupils = real_data / "s50/pupils.csv"
    snapshots = dh.snapshots_from_edgelist(
        real_data / "s50/friendships.csv",
        time="wave",
        nodes=pupils,
        create_using=nx.DiGraph,
    )
    assert [(len(G), G.size()) for G in snapshots] == [(50, 113), (50, 116), (50, 122)]
    for pupil, wave, *habits in pd.read_csv(pupils).to_numpy():
        assert list(snapshots[wave - 1].nodes[pupil].values()) == habits
    model = assert_fits(snapshots, [dh.absdiff("alcohol")])
    assert model.beta["absdiff(alcohol)"] < 0


@pytest.mark.filterwarnings("ignore:The log covers")
def test_email_from_file_to_model(real_data):
    snapshots = dh.snapshots_from_edgelist(
        real_data / "email_eu_core/email-Eu-core-temporal.txt.gz",
        source=0,
        target=1,
        time=2,
        every=14 * 86400,
        break_gap=30 * 86400,
        create_using=nx.DiGraph,
    )
    assert Counter(G.graph["series"] for G in snapshots) == {0: 38, 1: 2}
    assert len(snapshots[0]) == 986
    assert sum(G.size("weight") for G in snapshots) == 332_334
    assert_fits(snapshots)


def test_workplace_from_files_to_model(real_data):
    snapshots = dh.snapshots_from_edgelist(
        real_data / "workplace2015/workplace_InVS15_tij.dat.gz",
        time=0,
        source=1,
        target=2,
        every=3600,
        break_gap=6 * 3600,
        nodes=real_data / "workplace2015/workplace_InVS15_metadata.txt",
    )
    assert Counter(G.graph["series"] for G in snapshots) == dict.fromkeys(range(10), 12)
    assert len(snapshots[0]) == 232
    assert sum(G.size("weight") for G in snapshots) == 78_249
    model = assert_fits(snapshots, [dh.same("column_1")])
    assert model.beta["same(column_1)"] > 0
