"""Random events, written in every form that is read, give the same snapshots."""

import datetime
from collections import Counter

import networkx as nx
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nx_dynhomophily as dh
from nx_dynhomophily.readers import files, sources

MONDAY = datetime.datetime(2024, 1, 1)
WEEK = 7 * 24  # in hours, as the drawn times are
IDS = [[1, 2, 30, -4], ["Zoë", "#tag", "Cy, Jr.", 'Al "Big" Bo']]
COLUMNS = ["source", "target", "time", "end", "amount"]


@st.composite
def logs(draw):
    """Draw rows of source, target, hour, hours that it lasts, and amount."""
    node = st.sampled_from(draw(st.sampled_from(IDS)))
    lasts = st.none() | st.integers(0, 2 * WEEK)
    amount = st.sampled_from([1, 2, 0.5, 1234.25, 0])
    row = st.tuples(node, node, st.integers(0, 4 * WEEK - 1), lasts, amount)
    options = {
        "create_using": draw(st.sampled_from([nx.Graph, nx.DiGraph])),
        "bipartite": draw(st.booleans()),
        "end": draw(st.sampled_from([None, "end"])),
        "weight": draw(st.sampled_from([None, "amount"])),
        "min_count": 2,
    }
    return draw(st.lists(row, min_size=1, max_size=12)), options


def as_frame(rows):
    frame = pd.DataFrame(rows, columns=COLUMNS).astype({"end": float})
    frame["time"] = MONDAY + pd.to_timedelta(frame["time"], unit="h")
    frame["end"] = frame["time"] + pd.to_timedelta(frame["end"], unit="h")
    return frame


def by_hand(rows, options):
    """Give the weighted pairs of each of four weeks."""
    weeks = [Counter() for _ in range(4)]
    pair = tuple if options["create_using"] is nx.DiGraph else frozenset
    for u, v, start, lasts, amount in rows:
        if options["bipartite"]:
            u, v = ("source", u), ("target", v)
        stop = start + 1
        if options["end"]:
            stop = 4 * WEEK if lasts is None else start + max(lasts, 1)
        for k, week in enumerate(weeks):
            if u != v and start < (k + 1) * WEEK and stop > k * WEEK:
                week[pair([u, v])] += amount if options["weight"] else 1
    return [{key: x for key, x in week.items() if x >= 2} for week in weeks]


def read(edges, **options):
    span = {"every": "W", "since": "2024-01-01", "until": "2024-01-29"}
    graphs = list(dh.snapshots_from_edgelist(edges, **span, **options))
    pair = tuple if graphs[0].is_directed() else frozenset
    return [
        {pair([u, v]): x for u, v, x in G.edges(data="weight") if u != v}
        for G in graphs
    ]


def text(name="log.csv", **style):
    def write(frame, folder):
        frame.to_csv(folder / name, index=False, **style)
        return folder / name

    return write


def titled(frame, folder):
    body = frame.rename(columns=str.upper).to_csv(index=False)
    (folder / "log").write_text(f"Calls\n\n{body},,,,\n", encoding="utf-8")
    return folder / "log"


def workbook(frame, folder):
    pytest.importorskip("openpyxl")
    frame.to_excel(folder / "log.xlsx", index=False, startrow=2, startcol=1)
    return folder / "log.xlsx"


def arrow_file(method):
    def write(frame, folder):
        pytest.importorskip("pyarrow")
        getattr(frame, method)(folder / "log")
        return folder / "log"

    return write


FORMS = {
    "pandas": lambda frame, _: frame,
    "categories": lambda frame, _: frame.astype({"source": "category"}),
    "CSV": text(),
    "German": text(
        sep=";", decimal=",", encoding="cp1252", date_format="%d %b %Y %H:%M"
    ),
    "Unicode text": text(sep="\t", encoding="utf-16", lineterminator="\r\n"),
    "gzip": text("log.gz", sep="|", quoting=1),
    "zip": text("log.zip", date_format="%Y/%m/%d %I:%M %p"),
    "titled": titled,
    "workbook": workbook,
    "Parquet": arrow_file("to_parquet"),
    "Feather": arrow_file("to_feather"),
    "Arrow": lambda frame, _: pytest.importorskip("pyarrow").table(frame),
    "polars": lambda frame, _: pytest.importorskip("polars").from_pandas(frame),
    "lazy polars": lambda frame, _: FORMS["polars"](frame, _).lazy(),
}


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=10)
@given(log=logs(), piece=st.sampled_from([2, 1000]))
def test_every_form_equals_a_count_by_hand(tmp_path_factory, form, log, piece):
    rows, options = log
    edges = FORMS[form](as_frame(rows), tmp_path_factory.mktemp("log"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sources, "PIECE_ROWS", piece)
        patch.setattr(files, "BLOCK_BYTES", 32 * piece)
        patch.setattr("nx_dynhomophily.readers.textfile.SAMPLE_ROWS", 3 + piece)
        for lazy in (False, True):
            assert read(edges, lazy=lazy, **options) == by_hand(rows, options)


@settings(max_examples=15)
@given(log=logs(), cuts=st.lists(st.integers(0, 12), max_size=9), lazy=st.booleans())
def test_dask_with_any_partitions(log, cuts, lazy):
    dask = pytest.importorskip("dask.dataframe")
    rows, options = log
    frame, cuts = as_frame(rows), sorted(cuts)
    edges = dask.from_map(
        lambda a, b: frame.iloc[a:b], [0, *cuts], [*cuts, 12], meta=frame.iloc[:0]
    )
    assert read(edges, lazy=lazy, **options) == by_hand(rows, options)


def test_a_cluster_counts_on_its_workers():
    dask = pytest.importorskip("dask.dataframe")
    distributed = pytest.importorskip("distributed")
    rows = [(k % 3, k % 4, k % (4 * WEEK), None, 1) for k in range(3000)]

    def partition(k):
        distributed.get_worker()  # raises anywhere else
        return as_frame(rows[k::3])

    edges = dask.from_map(partition, range(3), meta=as_frame(rows[:1]).iloc[:0])
    with (
        distributed.LocalCluster(
            n_workers=2,
            processes=False,
            host="127.0.0.1",
            protocol="tcp://",
            scheduler_kwargs={"dashboard": False},
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster),
    ):
        assert read(edges, lazy=True) == read(as_frame(rows))


@pytest.mark.parametrize("form", FORMS)
def test_a_node_table_in_every_form(tmp_path, form):
    nodes = pd.DataFrame({"source": IDS[1], "age": [30, 41, 7, 9]})
    nodes["height"] = [1.5, None, 1234.25, 2]
    nodes = FORMS[form](nodes, tmp_path)
    events = as_frame([(*IDS[1][:2], 0, 0, 1)])
    [G] = dh.snapshots_from_edgelist(events, nodes=nodes)
    found = [list(G.nodes[node].values()) for node in IDS[1]]
    assert found == [[30, 1.5], [41], [7, 1234.25], [9, 2]]
