"""Dynamic GEXF files: our own, and those of other programs."""

import datetime as dt
import gzip
import re
from itertools import pairwise
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nx_dynhomophily as dh

TEXT = st.text(st.characters(exclude_categories=["Cc", "Cs", "Cn"]), max_size=4) | (
    st.sampled_from(["<a b='c'>", "&amp;", '"', "]]>", "?>", " a\tb\r\n", "7", "None"])
)
NUMBERS = st.integers(-(2**70), 2**70) | st.floats()
ANYTHING = st.one_of(
    TEXT, NUMBERS, st.booleans(), st.dates(), st.lists(st.integers(0, 2), max_size=2)
)
# NetworkX's own writer takes most of these names for parts of the format.
NAMES = st.sampled_from(["weight", "label", "id", "start", "type", "key", "a <b>", ""])
LABELS = st.integers(-2, 9) | TEXT | st.tuples(st.sampled_from("uv"), st.integers(0, 2))
PARIS = ZoneInfo("Europe/Paris")
CLOCKS = [
    lambda k: k - 3,
    lambda k: k / 10,
    lambda k: dt.date(2020, 1, 1) + dt.timedelta(k),
    lambda k: f"2020-01-01T{k:02}:30:00",
    lambda k: pd.Timestamp("2024-10-27", tz=PARIS) + pd.Timedelta(hours=k),
    lambda k: f"wave{k}",
    lambda k: k % 3,
    lambda k: None,
]


@st.composite
def studies(draw):
    kind = draw(st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]))
    labels = draw(st.lists(LABELS, min_size=1, max_size=4, unique=True))
    clock = draw(st.sampled_from(CLOCKS))

    # Few values for each name, so that some last and others change.
    kinds = st.sampled_from([TEXT, NUMBERS, st.booleans(), ANYTHING])
    pools = {
        name: st.sampled_from(draw(st.lists(draw(kinds), min_size=1, max_size=3)))
        for name in draw(st.lists(NAMES, max_size=3))
    }
    records = st.fixed_dictionaries({}, optional=pools)

    graphs = []
    for k in sorted(draw(st.sets(st.integers(0, 23), min_size=1, max_size=4))):
        G = kind(series=k // 12)
        if clock(k) is not None:
            G.graph["time"] = clock(k)
        for label in labels:
            if draw(st.integers(0, 4)):
                G.add_nodes_from([(label, draw(records))])
        if len(G):
            ends = st.sampled_from(list(G))
            G.add_edges_from(draw(st.lists(st.tuples(ends, ends, records), max_size=4)))
        graphs.append(G)
    return graphs


def content(G):
    """All that a graph holds, as text, in which NaN equals NaN and 1 is not True."""

    def written(data):
        return repr(sorted(data.items()))

    order = list if G.is_directed() else sorted
    edges = [(order([repr(u), repr(v)]), written(x)) for u, v, x in G.edges(data=True)]
    nodes = {label: written(data) for label, data in G.nodes(data=True)}
    return type(G), G.graph, nodes, sorted(edges)


# GEXF 1.2's grammar: each element's required and optional attributes, and its children.
TIMES = {"start", "end", "startopen", "endopen"}
GRAMMAR = {
    "gexf": ({"version"}, {"variant", "schemaLocation"}, "(meta )?graph "),
    "meta": (set(), {"lastmodifieddate"}, "(creator |keywords |description )*"),
    "creator": (set(), set(), ""),
    "graph": (
        set(),
        {"defaultedgetype", "idtype", "mode", "timeformat", *TIMES},
        "(attributes )*nodes edges ",
    ),
    "attributes": ({"class"}, {"mode", *TIMES}, "(attribute )*"),
    "attribute": ({"id", "title", "type"}, set(), "(default )?"),
    "nodes": (set(), {"count"}, "(node )*"),
    "edges": (set(), {"count"}, "(edge )*"),
    "node": ({"id"}, {"label", *TIMES}, "(spells )?(attvalues )?"),
    "edge": (
        {"id", "source", "target"},
        {"type", "label", "weight", *TIMES},
        "(spells )?(attvalues )?",
    ),
    "spells": (set(), set(), "(spell )+"),
    "spell": (set(), TIMES, ""),
    "attvalues": (set(), set(), "(attvalue )*"),
    "attvalue": ({"for", "value"}, TIMES, ""),
}
DOUBLE = r"-?\d+(\.\d+)?(e[+-]\d+)?|-?INF|NaN"
FORMS = {
    "integer": r"-?\d+",
    "long": r"-?\d{1,19}",
    "double": DOUBLE,
    "boolean": "true|false",
    "string": "(?s).*",
    "date": r"\d{4}-\d\d-\d\d",
    "dateTime": r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?([+-]\d\d:\d\d)?",
}


def check_against_the_specification(path):
    root = ElementTree.parse(path).getroot()
    for element in root.iter():
        element.tag = element.tag.removeprefix("{http://www.gexf.net/1.2draft}")
    for element in root.iter():
        required, optional, children = GRAMMAR[element.tag]
        names = {name.rpartition("}")[2] for name in element.attrib}
        assert required <= names <= required | optional
        assert re.fullmatch(children, "".join(f"{child.tag} " for child in element))

    graph = root.find("graph")
    time_format = graph.get("timeformat")
    as_time = pd.Timestamp if time_format.startswith("date") else float

    def check_spells(spells):
        bounds = [spell.get(bound) for spell in spells for bound in ("start", "end")]
        assert all(re.fullmatch(FORMS[time_format], bound) for bound in bounds)
        times = list(map(as_time, bounds))
        assert times == sorted(times)
        # Ends are included, so one spell must be over before the next starts.
        assert all(a < b for a, b in list(pairwise(times))[1::2])

    for owner in ("node", "edge"):
        blocks = graph.findall(f"attributes[@class='{owner}']")
        declared = {
            one.get("id"): (one.get("type"), block.get("mode"))
            for block in blocks
            for one in block
        }
        members = list(graph.iter(owner))
        assert len({member.get("id") for member in members}) == len(members)
        for member in members:
            check_spells(member.find("spells"))
            assert re.fullmatch(DOUBLE, member.get("weight", "1"))
            values = member.findall("attvalues/attvalue")
            for id_ in {value.get("for") for value in values}:
                kind, mode = declared[id_]
                own = [value for value in values if value.get("for") == id_]
                assert all(re.fullmatch(FORMS[kind], one.get("value")) for one in own)
                if mode == "dynamic":
                    check_spells(own)
                else:
                    assert [set(one.attrib) for one in own] == [{"for", "value"}]

    ids = {node.get("id") for node in graph.iter("node")}
    assert all({e.get("source"), e.get("target")} <= ids for e in graph.iter("edge"))


@settings(max_examples=150)
@given(studies())
def test_what_is_written_is_valid_and_comes_back(tmp_path_factory, graphs):
    path = tmp_path_factory.getbasetemp() / "study.gexf"
    dh.write_gexf(iter(graphs), path)
    check_against_the_specification(path)
    assert list(map(content, dh.read_gexf(path))) == list(map(content, graphs))


@pytest.fixture(scope="module")
def school():
    return dh.datasets.make_school(seed=1).snapshots[:6]


def test_networkx_sees_each_snapshot_at_its_time(school, tmp_path):
    dh.write_gexf(
        {2000 + 2 * k: nx.Graph(G.edges) for k, G in enumerate(school)}, tmp_path / "a"
    )
    whole = nx.read_gexf(tmp_path / "a", node_type=int)
    for k, G in enumerate(school):
        seen = [
            (u, v)
            for u, v, spells in whole.edges(data="spells")
            if any(start <= 2000 + 2 * k <= end for start, end in spells)
        ]
        assert set(map(frozenset, seen)) == set(map(frozenset, G.edges))


def test_the_gexf_alone_holds_times_weights_and_attributes(tmp_path):
    graphs = [nx.DiGraph(time=f"2024-0{k}-01") for k in (1, 2, 3)]
    for G, mood, weight in zip(
        graphs, ["ok", "ok", "<sad>"], [1, 2.5, 2.5], strict=True
    ):
        G.add_node(1, mood=mood, age=np.int64(12))
        G.add_edge(1, 2, weight=weight)
    path = tmp_path / "a.gexf"
    dh.write_gexf(graphs, path)
    assert '<attribute id="weight" title="weight" type="double"' in path.read_text()

    ElementTree.parse(path).write(path)  # which drops our notes
    back = dh.read_gexf(path)
    assert [G.graph["time"][:10] for G in back] == [G.graph["time"] for G in graphs]
    assert [G.edges[1, 2] for G in back] == [G.edges[1, 2] for G in graphs]
    assert [G.nodes[1] for G in back] == [G.nodes[1] for G in graphs]


def test_a_fit_is_the_same_after_a_file(school, tmp_path):
    series = [[G.copy() for G in part] for part in (school[:3], school[3:])]
    series[0][1].graph["unobserved"] = nx.Graph([(0, 1), (0, 2)])
    dh.write_gexf(series, tmp_path / "a.gexf.gz")
    assert gzip.decompress((tmp_path / "a.gexf.gz").read_bytes()).startswith(b"<?xml")

    before = dh.fit(series, rank=0)
    after = dh.fit(dh.read_gexf(tmp_path / "a.gexf.gz"), rank=0)
    assert after.log_likelihood == pytest.approx(before.log_likelihood, rel=1e-9)


def test_blanks_vectors_and_positions(tmp_path):
    G = nx.Graph()
    G.add_node("a", club=None, age=None, vector=np.array([0.1, 2]))
    G.add_node("b", club="", age=12, viz={"position": {"x": 1.0, "y": 2.0}})
    dh.write_gexf([G], tmp_path / "a")
    [back] = dh.read_gexf(tmp_path / "a")
    assert back.nodes["a"].pop("vector").tolist() == [0.1, 2]
    assert dict(back.nodes) == {"a": {"club": None}, "b": {"club": "", "age": 12}}
    position = nx.read_gexf(tmp_path / "a").nodes["b"]["viz"]["position"]
    assert position == {"x": 1, "y": 2, "z": 0}


def test_our_own_file_in_wider_windows(tmp_path):
    days = {f"2024-01-{day:02}": nx.Graph([(0, day)]) for day in (1, 2, 16)}
    days["2024-01-02"].graph["unobserved"] = [(0, 1)]
    dh.write_gexf(days, tmp_path / "a")
    with pytest.warns(dh.FitWarning, match="'unobserved' differ within a window"):
        weeks = dh.read_gexf(tmp_path / "a", every="W")
    assert [(G.graph["time"][:10], list(G.edges)) for G in weeks] == [
        ("2024-01-01", [(0, 1), (0, 2)]),
        ("2024-01-15", [(0, 16)]),
    ]


@pytest.mark.parametrize(
    ("snapshots", "complaint"),
    [
        ([], "no snapshots"),
        (nx.path_graph(2), "one graph"),
        ([nx.Graph(), nx.DiGraph()], "directed"),
        ([nx.Graph([("a\x1b", "b")])], r"character '\\x1b'"),
        ([nx.Graph([(1, 2, {1: 0, "1": 0})])], "Rename"),
    ],
)
def test_what_cannot_be_written_leaves_the_file_alone(snapshots, complaint, tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(dh.InputError, match=complaint):
        dh.write_gexf(snapshots, tmp_path / "a")
    assert (tmp_path / "a").read_text() == "old"


def test_a_value_that_cannot_come_back_warns(tmp_path):
    with pytest.warns(dh.FitWarning, match="'range' cannot be read back"):
        dh.write_gexf([nx.Graph([(1, 2, {"x": range(2)})])], tmp_path / "a")
    assert dh.read_gexf(tmp_path / "a")[0].edges[1, 2] == {"x": "range(0, 2)"}


# Other programs' files


@pytest.fixture
def read(tmp_path):
    def read(edges, nodes="", graph="", attributes="", prolog="", every=None):
        (tmp_path / "a.gexf").write_text(
            f'{prolog}<gexf xmlns="http://gexf.net/1.3"><graph mode="dynamic" {graph}>'
            f"{attributes}<nodes>{nodes}</nodes><edges>{edges}</edges></graph></gexf>"
        )
        return dh.read_gexf(tmp_path / "a.gexf", every=every)

    return read


def edge(times="", inside="", ends="ab"):
    return f'<edge source="{ends[0]}" target="{ends[1]}" {times}>{inside}</edge>'


def when(graphs):
    return [G.graph["time"] for G in graphs if G.has_edge("a", "b")]


@pytest.mark.parametrize("every", [None, 1])
@pytest.mark.parametrize(
    ("tie", "times"),
    [
        (edge(), [1, 2, 3, 4]),
        (edge('start="2" end="3"'), [2, 3]),
        (edge('start="2.0" end="2.0"'), [2]),
        (edge('start="3"'), [3, 4]),
        (edge('start="-Infinity" end="2"'), [1, 2]),
        (edge('startopen="1" endopen="4"'), [2, 3]),
        (edge('start="2" end="4" endopen="true"'), [2, 3]),
        (edge('timestamp="3"'), [3]),
        (edge('timestamps="&lt;[1, 4]&gt;"'), [1, 4]),
        (edge('intervals="&lt;[1, 2); [3, Infinity]&gt;"'), [1, 3, 4]),
        (
            edge('start="2"', '<spells><spell end="1"/><spell start="4"/></spells>'),
            [1, 4],
        ),
        (edge("", '<slices><slice start="1" end="2"/></slices>'), [1, 2]),
        (edge('end="1"') + edge('start="3"', ends="ba"), [1, 3, 4]),
    ],
)
def test_every_way_to_write_a_spell(read, tie, times, every):
    clock = edge('timestamps="&lt;[1, 2, 3, 4]&gt;"', ends="cd")
    graphs = read(tie + clock, graph='timeformat="integer"', every=every)
    assert when(graphs) == times
    assert [type(G) for G in graphs] == [nx.Graph] * 4


def test_open_bounds_lose_no_edge_and_add_no_snapshot(read):
    ties = edge('startopen="1.5" endopen="2"') + edge(
        'start="2" endopen="3"', ends="cd"
    )
    assert [list(G.edges) for G in read(ties)] == [[("a", "b")], [("c", "d")]]
    assert [G.graph["time"] for G in read(ties, every=1)] == [1, 2]


@pytest.mark.parametrize(
    ("time", "graph", "day"),
    [
        ("2024-03-01", 'timeformat="date"', "2024-03-01"),
        ("2024-03-01T23:30:00.000Z", 'timeformat="datetime"', "2024-03-01"),
        ("2024-03-01T00:30:00+09:00", 'timeformat="dateTime"', "2024-03-01"),
        ("2024-03-01T23:30:00Z", 'timezone="Asia/Tokyo"', "2024-03-02"),
        ("2024-03-01T23:30:00", 'timezone="Asia/Tokyo"', "2024-03-01"),
    ],
)
def test_days_are_local(read, time, graph, day):
    graphs = read(edge(f'start="{time}" end="9999-12-31"'), graph=graph, every="D")
    assert when(graphs) == [f"{day}T00:00:00"]


def test_nodes_and_values_that_come_and_go(read):
    attributes = """
        <attributes class="node" mode="dynamic">
          <attribute id="0" title="age" type="integer"/>
          <attribute id="1" title="smokes" type="boolean"><default>false</default></attribute>
          <attribute id="2" title="clubs" type="liststring"/>
        </attributes>
        <attributes class="edge" mode="dynamic">
          <attribute id="weight" title="Weight" type="float"/>
        </attributes>"""  # noqa: E501
    nodes = """
        <node id="1" label="Al &amp; Co"><attvalues>
          <attvalue for="0" value="13" start="2"/><attvalue for="0" value="12" end="2"/>
          <attvalue for="1" value="true" start="3"/>
        </attvalues></node>
        <node id="2" label="2" start="1"><attvalues>
          <attvalue for="0" value=""/><attvalue for="2" value="[art, 'a, b']"/>
        </attvalues></node>
        <node id="3" end="2"/>"""
    weight = '<attvalues><attvalue for="weight" value="5" start="3"/></attvalues>'
    ties = edge('weight="2"', weight, ends="12") + edge(ends="13")

    graphs = read(ties, nodes, attributes=attributes)
    assert [(G.nodes[1]["age"], G.nodes[1]["smokes"]) for G in graphs] == [
        (12, False),
        (13, False),
        (13, True),
    ]
    assert graphs[0].nodes[1]["label"] == "Al & Co"
    assert graphs[0].nodes[2] == {"smokes": False, "clubs": ["art", "a, b"]}
    assert list(graphs[1].edges(data="weight")) == [(1, 2, 2), (1, 3, 1)]
    assert list(graphs[2].edges(data="weight")) == [(1, 2, 5)]
    assert 3 not in graphs[2]

    [whole] = read(ties, nodes, attributes=attributes, every=10)
    assert (whole.nodes[1]["age"], whole.edges[1, 2]["weight"]) == (13, 5)


def test_a_file_that_networkx_wrote(tmp_path):
    G = nx.Graph()
    G.add_node("a", size=[(1, None, 2001), (2.5, 2002, None)])
    G.add_edge("a", "b", spells=[(None, 2001), (2003, None)])
    nx.write_gexf(G, tmp_path / "a")
    graphs = dh.read_gexf(tmp_path / "a")
    assert when(graphs) == [2001, 2003]
    assert [G.nodes["a"]["size"] for G in graphs] == [1, 2.5, 2.5]


def test_mixed_directions_and_parallel_edges(read):
    [G] = read(edge('start="1" type="directed"') + edge('type="mutual"', ends="cd"))
    assert (type(G), list(G.edges)) == (
        nx.DiGraph,
        [("a", "b"), ("c", "d"), ("d", "c")],
    )

    [G] = read(edge('start="1" kind="kin"') + edge('kind="work"', ends="ba"))
    assert list(G.edges(data="kind")) == [("a", "b", "kin"), ("a", "b", "work")]


def test_doubtful_files_warn(read):
    with pytest.warns(dh.FitWarning, match="one of their nodes does not exist"):
        graphs = read(edge('start="1" end="3"'), '<node id="a" end="2"/><node id="b"/>')
    assert when(graphs) == [1, 2]

    with pytest.warns(dh.FitWarning, match="'b', which the file does not list"):
        read(edge('start="1"'), '<node id="a"/><node id="B"/>')

    busy = "".join(edge('timestamps="[1, 4]"', ends=(k, k + 1)) for k in range(20))
    with pytest.warns(dh.FitWarning, match="2 windows among busy ones"):
        read(busy, every=1)


LAUGHS = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(9))
NUMBER = '<attributes class="edge"><attribute id="0" type="double"/></attributes>'
VALUE = '<attvalues><attvalue for="0" value="1,5"/></attvalues>'


@pytest.mark.parametrize(
    ("tie", "options", "complaint"),
    [
        (edge(), {}, "no times.*nx.read_gexf"),
        (edge('start="2" end="1"'), {}, "before its start"),
        (edge('start="01/02/2024"'), {}, "the time '01/02/2024'"),
        (edge('start="1" end="2024-01-01"'), {}, "all times as numbers"),
        (edge('start="2024-13-01"'), {}, "2024-13-01"),
        (edge('start="NaN"'), {}, "the time 'NaN'"),
        (edge('start="2024-01-01"'), {"graph": 'timezone="Mars"'}, "'Mars'"),
        (edge('start="2024-01-01"'), {"every": 1}, "needs a unit"),
        (edge('start="1" type="friend"'), {}, "'friend'"),
        (edge('start="1"', VALUE), {}, "not declared"),
        (edge('start="1"', VALUE), {"attributes": NUMBER}, "'1,5'"),
        ('<edge source="a"/>', {}, "has no target"),
        ("<edge", {}, "as XML"),
        (edge('start="1"'), {"prolog": "<?nx_dynhomophily {} ?>"}, "damaged"),
        (edge('start="0" end="1e9"'), {"every": 1}, "the limit is 100,000"),
        (
            edge('start="1" label="&e9;"'),
            {"prolog": f'<!DOCTYPE gexf [<!ENTITY e0 "ha">{LAUGHS}]>'},
            "entities",
        ),
        (edge('start="1"'), {"prolog": '<!DOCTYPE gexf SYSTEM "a.dtd">'}, "entities"),
    ],
)
def test_bad_files_are_refused(read, tie, options, complaint):
    with pytest.raises(dh.InputError, match=complaint):
        read(tie, **options)


def test_large_files_are_refused_before_any_graph_is_built(read, tmp_path, monkeypatch):
    nodes = "".join(f'<node id="{k}"/>' for k in range(200))
    with pytest.raises(dh.InputError, match="snapshots × nodes"):
        read("", nodes, graph='start="1" end="99999"', every=1)

    monkeypatch.setattr("nx_dynhomophily.readers.files.MAX_BYTES", 10**5)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"<gexf>" + b" " * 10**6))
    with pytest.raises(dh.InputError, match="more than the limit of 100,000 bytes"):
        dh.read_gexf(tmp_path / "a.gz")
