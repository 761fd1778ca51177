"""Surveys as they come: matrices with node tables, nominations, presence and gaps."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nx_dynhomophily as dh
from nx_dynhomophily.errors import held_warnings
from nx_dynhomophily.network.panel import read
from nx_dynhomophily.network.snapshot import move

MATRICES = [
    [[0, 1, 0], [2, 0, 0], [0, 1, 0]],
    [[0, 0, 2], [2, 0, 0], [0, 0, 0]],
    [[0, 1, 2], [0, 0, 0], [0, 0, 0]],
]
DRINKING = pd.DataFrame(
    {
        "pupil": ["Al", "Bo", "Cy"] * 3,
        "wave": np.repeat([1, 2, 10], 3),
        "drinks": [1, None, 3, 2, 4, None, 5, 1, None],
    }
)
NAMES = ["Al", "Bo", "Cy"]


def values(graphs, name):
    return [[value for _, value in G.nodes(data=name)] for G in graphs]


def filled(graphs):
    return [json.loads(G.graph.get("filled", "{}")) for G in graphs]


def ties(graphs):
    return [sorted(G.edges(data="weight")) for G in graphs]


def fit(graphs, *terms, **options):
    return dh.fit(graphs, list(terms), link="logit", rank=0, **options)


# Matrices


@pytest.mark.parametrize("form", ["frame", "file", "dict"])
def test_matrices_take_a_table_by_wave(form, tmp_path):
    table, matrices = DRINKING[::-1], MATRICES
    if form == "file":
        table.to_csv(tmp_path / "pupils.csv", index=False, sep=";")
        table = tmp_path / "pupils.csv"
    if form == "dict":
        matrices = dict(zip(["1", "2", "10"], MATRICES, strict=True))

    panel = dh.Panel.from_adjacency(matrices, NAMES, attributes=table, weight="weight")
    assert values(panel, "drinks") == [[1, 4, 3], [2, 4, 3], [5, 1, 3]]
    assert ties(panel)[0] == [("Al", "Bo", 1), ("Bo", "Al", 2), ("Cy", "Bo", 1)]
    assert filled(panel) == [
        {"drinks": {"back": ["Bo"]}},
        {"drinks": {"forward": ["Cy"]}},
        {"drinks": {"forward": ["Cy"]}},
    ]


def test_a_table_may_cover_more_waves_and_nodes():
    matrices = {2: [[0, 1], [1, 0]], 10: [[0, 0], [0, 0]]}
    panel = dh.Panel.from_adjacency(matrices, ["Bo", "Al"], attributes=DRINKING)
    assert values(panel, "drinks") == [[4, 2], [1, 5]]
    assert filled(panel) == [{}, {}]


@pytest.mark.parametrize(
    ("matrices", "table", "remedy"),
    [
        (MATRICES[:2], DRINKING, "dict by time"),
        (MATRICES, DRINKING.assign(wave=np.repeat([*"xyz"], 3)), "dict by time"),
        (dict(enumerate(MATRICES)), DRINKING, "Write them alike"),
        (MATRICES, DRINKING[["pupil"]], "nothing else"),
        (MATRICES, DRINKING.drop(columns="wave"), "second value"),
    ],
)
def test_a_table_that_does_not_match_is_refused(matrices, table, remedy):
    with pytest.raises(dh.InputError, match=remedy):
        dh.Panel.from_adjacency(matrices, NAMES, attributes=table)


def test_ids_from_one_are_not_shifted_onto_rows_from_zero():
    frames = [pd.DataFrame(matrix) for matrix in MATRICES]
    table = pd.DataFrame({"pupil": [3, 1, 2], "age": [13, 11, 12]})
    with pytest.raises(dh.InputError, match=r"range\(1, 4\)"):
        dh.Panel.from_adjacency(frames, attributes=table)

    panel = dh.Panel.from_adjacency(frames, range(1, 4), attributes=table)
    assert dict(panel[0].nodes(data="age")) == {1: 11, 2: 12, 3: 13}


def test_a_table_without_ids_goes_with_bare_rows():
    table = pd.DataFrame({"sex": [2, 1, 2], "age": [11, 12, 13]})
    panel = dh.Panel.from_adjacency(MATRICES, attributes=table)
    assert panel[0].nodes[2] == {"sex": 2, "age": 13}


def test_rectangles_take_a_table_of_either_side():
    frame = pd.DataFrame([[1.5, 0], [0, 2]], ["Al", "Bo"], ["chess", "choir"])
    table = pd.DataFrame({"id": ["choir", "chess"], "fee": [5, 7]})
    [G] = dh.Panel.from_adjacency([frame], bipartite=True, attributes=table, weight="w")
    assert dict(G.nodes(data="fee")) == {"Al": None, "Bo": None, "chess": 7, "choir": 5}
    assert list(G.edges(data="w")) == [("Al", "chess", 1.5), ("Bo", "choir", 2)]


def test_glasgow_comes_in_as_published(real_data):
    folder = real_data / "glasgow"
    matrices = [pd.read_csv(folder / f"friendship{k}.csv", header=None) for k in "123"]
    panel = dh.Panel.from_adjacency(
        matrices, forbidden=10, attributes=folder / "node_time.csv"
    )
    table = pd.read_csv(folder / "node_time.csv")
    answers = table.pivot(index="time", columns="id", values="alcohol")

    expected = answers.ffill().bfill().to_numpy()
    np.testing.assert_array_equal(np.array(values(panel, "alcohol"), float), expected)
    marks = [snapshot.filled["alcohol"] for snapshot in read(panel)[0]]
    np.testing.assert_array_equal(marks, answers.isna() & answers.notna().any())


# Nominations

NOMINATIONS = pd.DataFrame(
    {
        "pupil": [1, 2, 3, 4, 1, 2, 1],
        "wave": [1, 1, 1, 1, 2, 2, 3],
        "first": [2, 1, 1, None, 3, 3, None],
        "second": [3, None, 2, None, None, 1, None],
        "third": None,
    }
)
NOMINATED = [[(1, 2), (1, 3), (2, 1), (3, 1), (3, 2)], [(1, 3), (2, 1), (2, 3)], []]


@pytest.mark.parametrize("form", ["frame", "text", "csv", "r", "positions", "parquet"])
def test_columns_of_nominations(form, tmp_path):
    table, path = NOMINATIONS, tmp_path / "survey"
    columns = {"source": "pupil", "time": "wave", "target": [*table.columns[2:]]}
    if form == "text":
        table = table.astype("Int64").astype("string")
        table = table.assign(pupil=NOMINATIONS.pupil)
    elif form == "parquet":
        pytest.importorskip("pyarrow")
        table.to_parquet(path)
    elif form != "frame":
        table = table.astype({"first": "Int64"})
        blank = "NA" if form == "r" else ""
        table.to_csv(path, index=False, na_rep=blank, header=form != "positions")
    if form == "positions":
        columns = {"source": 0, "time": 1, "target": range(2, 5)}

    source = path if path.exists() else table
    graphs = dh.snapshots_from_edgelist(source, **columns, create_using=nx.DiGraph)
    assert [sorted(G.edges) for G in graphs] == NOMINATED
    assert list(graphs[0]) == [1, 2, 3, 4]  # the last named nobody, and was not named


def test_nominations_within_a_span():
    graphs = dh.snapshots_from_edgelist(
        NOMINATIONS, source="pupil", time="wave", target=["first", "second"], since=2
    )
    assert ties(graphs) == [[(1, 2, 1), (1, 3, 1), (2, 3, 1)], []]


@pytest.mark.parametrize("target", [[], ["third"], ["first", "first"], ["first", 1.5]])
def test_bad_columns_of_nominations(target):
    with pytest.raises(dh.InputError):
        dh.snapshots_from_edgelist(
            NOMINATIONS, source="pupil", time="wave", target=target
        )


# Who was there

LOG = pd.DataFrame(
    [("a", "b", 0), ("a", "b", 1), ("a", "c", 2), ("a", "c", 3)],
    columns=["source", "target", "time"],
)
SPELLS = pd.DataFrame(
    [("a", 0, None), ("b", 0, 2), ("c", 2, 9), ("d", 1, 1), ("d", 3, 4)],
    columns=["node", "time", "end"],
)
THERE = ["ab", "abd", "ac", "acd"]
ROLL_CALL = pd.DataFrame(
    [(node, time) for time, nodes in enumerate(THERE) for node in nodes],
    columns=["node", "time"],
)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("every", [None, 1])
@pytest.mark.parametrize("present", [SPELLS, ROLL_CALL], ids=["spells", "roll call"])
def test_those_who_were_away_are_left_out(present, every, lazy):
    graphs = dh.snapshots_from_edgelist(LOG, present=present, every=every, lazy=lazy)
    assert ["".join(G) for G in graphs] == THERE
    assert [G.number_of_edges() for G in graphs] == [1, 1, 1, 1]
    assert all(G.graph["absent"] == "missing" for G in graphs)


def test_a_tie_of_someone_who_was_away_is_not_dropped_in_silence():
    with pytest.warns(dh.FitWarning, match="1 ties were left out.*'b'"):
        graphs = dh.snapshots_from_edgelist(LOG, present=ROLL_CALL.drop(index=1))
    assert list(graphs[0]) == ["a"]


def test_a_column_of_yes_and_no_is_not_ignored_in_silence():
    with pytest.warns(dh.FitWarning, match="'there' of present= are not read"):
        dh.snapshots_from_edgelist(LOG, present=ROLL_CALL.assign(there=1))


@pytest.mark.parametrize(
    "present", [ROLL_CALL[["node"]], ROLL_CALL.assign(time=ROLL_CALL.time + 2000)]
)
def test_presence_needs_the_times_of_the_events(present):
    with pytest.raises(dh.InputError, match="time"):
        dh.snapshots_from_edgelist(LOG, present=present)


# Gaps


def waves_with(ages):
    graphs = [nx.gnp_random_graph(20, 0.3, seed) for seed in range(len(ages))]
    for G, own in zip(graphs, ages, strict=True):
        nx.set_node_attributes(G, own, "age")
    return graphs


AGES = {node: 12.0 + node % 4 for node in range(20)}


@given(st.lists(st.lists(st.sampled_from([1, 2, None]), min_size=3, max_size=3)))
def test_filled_values_are_marked_alike_by_every_reader(rows):
    answers = pd.DataFrame([[1, None, None], *rows], dtype=float)
    table = answers.rename_axis("time").melt(
        var_name="id", value_name="x", ignore_index=False
    )
    table = table.reset_index()
    log = pd.DataFrame({"source": 0, "target": 1, "time": answers.index})
    by_hand = [nx.empty_graph(3) for _ in answers.index]
    for G, (_, row) in zip(by_hand, answers.iterrows(), strict=True):
        nx.set_node_attributes(G, row.to_dict(), "x")

    is_filled = (answers.isna() & answers.notna().any()).to_numpy()
    is_back = is_filled & answers.ffill().isna().to_numpy()
    for graphs in (
        by_hand,
        list(dh.Panel(by_hand)),
        dh.snapshots_from_edgelist(log, nodes=table),
        dh.snapshots_from_edgelist(log, nodes=table, lazy=True),
        dh.Panel.from_adjacency(list(np.zeros((len(log), 3, 3))), attributes=table),
    ):
        snapshots = read(graphs)[0]
        nothing = np.zeros(3, bool)
        assert np.array_equal(
            [s.filled.get("x", nothing) for s in snapshots], is_filled
        )
        assert np.array_equal(
            [s.backfilled.get("x", nothing) for s in snapshots], is_back
        )


def test_marks_survive_a_file_a_subgraph_and_a_move(tmp_path):
    panel = dh.Panel(waves_with([{**AGES, 3: None, 5: None}, AGES]))
    nx.write_graphml(panel[0].subgraph(range(5)), tmp_path / "wave.graphml")
    [snapshot] = read([nx.read_graphml(tmp_path / "wave.graphml")])[0]
    assert snapshot.backfilled["age"].tolist() == [0, 0, 0, 1, 0]

    order = np.arange(5)[::-1]
    [moved] = move([snapshot], snapshot.nodes.take(order), order)
    assert filled([moved.to_graph()]) == [{"age": {"back": ["3"]}}]


def test_a_users_own_attribute_called_filled_stays():
    assert dh.Panel([nx.Graph(filled="by hand")])[0].graph == {"filled": "by hand"}


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA])
def test_a_missing_number_is_carried_forward(gap):
    model = fit(waves_with([AGES, {**AGES, 5: gap}, AGES]), dh.absdiff("age"))
    whole = fit(waves_with([AGES] * 3), dh.absdiff("age"))
    pd.testing.assert_series_equal(model.beta, whole.beta)


def test_a_missing_category_stays_missing():
    graphs = waves_with([dict.fromkeys(AGES, "teen"), {5: None}])
    assert dh.Panel(graphs)[1].nodes[5] == {}


def test_a_value_copied_back_warns_only_if_a_term_reads_it():
    graphs = waves_with([{}, AGES, AGES])
    fit(graphs)
    with pytest.warns(dh.FitWarning, match="20 values of 'age'.*copied back"):
        fit(graphs, dh.absdiff("age") * dh.popularity())


def test_nodes_that_join_late_are_no_gap():
    graphs = waves_with([AGES] * 3)
    graphs[0].remove_node(4)
    assert "Missing values" not in str(fit(graphs, dh.absdiff("age")).summary())


@pytest.mark.parametrize("term", [dh.absdiff, dh.node_sum, dh.product])
def test_a_node_that_never_has_a_number_gets_the_mean(term):
    mean = np.mean([AGES[node] for node in range(1, 20)])
    expected = fit(waves_with([{**AGES, 0: mean}] * 3), term("age"))
    with held_warnings() as said:
        model = fit(waves_with([{**AGES, 0: np.nan}] * 3), term("age"))
    assert said[0].startswith("The nodes 0 never have a value of 'age'")
    assert model.beta.iloc[0] == pytest.approx(expected.beta.iloc[0], abs=1e-3)
    assert "the mean for 1 of the nodes" in " ".join(str(model.summary()).split())


def test_the_summary_counts_what_was_filled_in():
    graphs = waves_with([{**AGES, 1: None}, {**AGES, 2: None, 3: None}, AGES])
    with pytest.warns(dh.FitWarning, match="copied back"):
        model = fit(dh.Panel(graphs), dh.absdiff("age"))
    summary = " ".join(str(model.summary()).split())
    assert "'age': 2 carried forward; 1 copied back" in summary


def test_each_side_has_its_own_mean_and_vectors_have_one_too():
    graphs = [nx.bipartite.random_graph(3, 3, 0.5, seed) for seed in range(2)]
    nx.set_node_attributes(graphs[0], {0: 1, 1: 3, 3: 10, 4: 30}, "size")
    nx.set_node_attributes(graphs[0], {0: [0, 0], 1: [6, 8], 3: [0, 0]}, "place")
    snapshot = read(graphs)[0][0]
    pair = snapshot.nodes.pair_ids(np.array([2]), np.array([5]))

    expected = {dh.sender("size"): 2, dh.receiver("size"): 20, dh.absdiff("place"): 5}
    for term, value in expected.items():
        [column] = term.columns([snapshot])
        assert column.feature(snapshot).at(pair) == [value]


def test_a_fit_warns_unless_those_who_were_away_are_missing():
    graphs = waves_with([AGES] * 3)
    log = pd.concat(
        nx.to_pandas_edgelist(G).assign(time=k) for k, G in enumerate(graphs)
    )
    present = pd.DataFrame({"node": [*range(21)], "time": 0, "end": [3] * 20 + [1]})
    graphs = dh.snapshots_from_edgelist(log, present=present)

    fit(graphs, absent="missing")
    with pytest.warns(dh.FitWarning, match="absent='missing'"):
        fit(graphs)
