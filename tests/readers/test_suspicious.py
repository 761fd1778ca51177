"""Data that may not mean what they say warn, and honest data do not."""

import re
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nx_dynhomophily as dh

read = dh.snapshots_from_edgelist
N = 24
PUPILS = range(1, N + 1)


def warns(pattern):
    return pytest.warns(dh.FitWarning, match=pattern)


def matrices(directed=True, count=3, seed=0):
    rng = np.random.default_rng(seed)
    ties = (rng.random((count, N, N)) < 0.25) & ~np.eye(N, dtype=bool)
    if not directed:
        ties = np.triu(ties) | np.triu(ties).swapaxes(1, 2)
    return list(ties.astype(int))


def log_of(waves):
    time, source, target = np.nonzero(waves)
    return pd.DataFrame({"source": source + 1, "target": target + 1, "time": time + 1})


def fit(snapshots, *terms):
    return dh.fit(snapshots, list(terms), link="logit", rank=0)


@pytest.fixture
def log():
    return log_of(matrices())


@pytest.fixture
def graphs(log):
    return read(log, create_using=nx.DiGraph)


@pytest.fixture(params=["frame", "file"])
def form(request, tmp_path):
    """Give a table as it is, or as a CSV file."""

    def as_file(frame):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        frame.to_csv(path, index=False)
        return path

    return as_file if request.param == "file" else lambda frame: frame


# Codes among numbers

CODED = [
    (np.resize([12, 13, 14], N), -99, 2),
    (np.resize([12, 13, 14], N), 999, 1),
    (np.resize([12, 13, 14], N), 99, 1),
    (np.resize([12, 13, 14], N), -1, 2),
    (np.linspace(18, 80, N), -99, 1),
    (np.linspace(18, 80, N), 999, 1),
    (np.linspace(-2, 2, N), -999, 1),
    (np.linspace(20_000, 90_000, N), -9, 2),
    (np.resize([1, 2, 3, 4, 5], N), 9, 3),
    (np.resize([0, 1], N), -9, 1),
]


def with_code(values, code, count):
    return np.append(values[count:], [code] * count)


@pytest.mark.parametrize(("values", "code", "count"), CODED)
def test_a_code_in_a_node_table(log, form, values, code, count):
    pupils = pd.DataFrame({"id": PUPILS, "x": with_code(values, code, count)})
    with warns(f"'x'.* has the values {code},"):
        read(log, nodes=form(pupils))


def test_a_code_on_graphs_warns_once_a_term_reads_it(graphs):
    for G in graphs:
        ages = dict(zip(PUPILS, with_code(*CODED[0]), strict=True))
        nx.set_node_attributes(G, ages, "age")
    fit(graphs)
    with warns("'age' has the values -99,"):
        fit(graphs, dh.absdiff("age"))


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (["f", "m"] * 11 + ["-99"] * 2, "'-99'"),
        (np.float32([12, 14] * 11 + [99.9] * 2), "99.9"),
        ([[age, 0.5] for age in [12, 14] * 11 + [-99] * 2], "-99"),
    ],
)
def test_a_code_among_words_short_floats_or_vectors(graphs, values, code):
    for G in graphs:
        nx.set_node_attributes(G, dict(zip(PUPILS, values, strict=True)), "x")
    term = dh.same if isinstance(values[0], str) else dh.absdiff
    with warnings.catch_warnings(record=True, action="always") as said:
        fit(graphs, term("x"))
    assert f"'x' has the values {code}," in str(said[0].message)


def test_a_code_in_one_wave_of_a_habit(graphs):
    rng = np.random.default_rng(0)
    for G in graphs:
        nx.set_node_attributes(G, {k: rng.integers(1, 6) for k in PUPILS}, "alcohol")
    graphs[1].nodes[3]["alcohol"] = -99
    with warns("'alcohol' has the values -99,"):
        dh.influence(graphs, "alcohol")


def test_a_code_in_an_attribute_of_the_graphs():
    graphs = read(log_of(matrices(count=10)))
    for k, G in enumerate(graphs):
        G.graph["degrees"] = -99 if k == 3 else 15 + k % 4
    with warns(r"\['degrees'\] has the values -99,"):
        fit(graphs, dh.graph_attr("degrees"))


def test_codes_on_the_edges_of_graphs():
    waves = matrices()
    waves[1][0, 1:8] = 9
    with warns("'weight' has the values 9,"):
        dh.Panel(nx.DiGraph(one) for one in waves)

    graphs = [nx.from_numpy_array(one, edge_attr="calls") for one in waves]
    with warns("'calls' has the values 9,"):
        fit(graphs, dh.edge_attr("calls"))
    with warns("'calls' has the values 9,"):
        dh.fit(graphs, rank=0, weight="calls")


@pytest.mark.parametrize("code", [-99, 999])
@pytest.mark.parametrize("kind", ["matrix", "graph", "table"])
def test_a_code_in_a_relation(graphs, kind, code):
    distance = np.abs(np.subtract.outer(PUPILS, PUPILS)) / 4
    distance[0, 5] = distance[5, 0] = code
    frame = pd.DataFrame(distance, PUPILS, PUPILS)
    G = nx.from_pandas_adjacency(frame)
    source = {
        "matrix": frame,
        "graph": G,
        "table": nx.to_pandas_edgelist(G.to_directed()),
    }
    weight = None if kind == "matrix" else "weight"
    with warns(f"'far' has the values {code},"):
        fit(graphs, dh.relation(source[kind], "far", weight=weight))


@pytest.mark.parametrize("codes", [[9], [9, 10], [99], [999], [-9]])
@pytest.mark.parametrize("scale", [[1], [1, 2, 3]])
def test_codes_among_weights(log, form, scale, codes):
    log["value"] = np.resize(scale, len(log))
    log.loc[::40, "value"] = np.resize(codes, len(log[::40]))
    with warns(f"weights {codes[0]}"):
        read(form(log), weight="value", min_count=-np.inf)


def test_nines_beside_a_single_six():
    waves = matrices()
    waves[0][0, 1:8] = 9
    waves[1][2, 3] = 6
    with warns("hold 9,"):
        dh.Panel.from_adjacency(waves)


def test_rows_of_weight_zero(log, graphs, form):
    log["weight"] = np.resize([1, 1, 0], len(log))
    with warns("pass weight='weight'"):
        read(form(log))

    kin = log[log.time == 1].drop(columns="time")
    with warns("pass weight='weight'"):
        dh.relation(kin, "kin")
    with warns("pass weight='related'"):
        dh.relation(kin.rename(columns={"weight": "related"}), "kin")
    with warns("pass weight='weight'"):
        dh.relation(nx.from_pandas_edgelist(kin, edge_attr=True), "kin")


@pytest.mark.parametrize("amount", ["${}.5", "{} €", "{}%", "USD 1,{}00", "-£{}"])
def test_amounts_with_a_unit(log, form, amount):
    pupils = pd.DataFrame({"id": PUPILS, "pay": [amount.format(k % 9) for k in PUPILS]})
    with warns("'pay' .* stays text"):
        read(log, nodes=form(pupils))


# Ids


@pytest.mark.parametrize("has_roster", [False, True])
@pytest.mark.parametrize("code", [-99, -9, -1, 99, 999, ".", "None"])
def test_a_code_as_an_id(log, form, code, has_roster):
    log["target"] = log.target.astype(object).mask(log.index % 5 == 0, code)
    roster = pd.DataFrame({"id": PUPILS}) if has_roster else None
    with warnings.catch_warnings(record=True, action="always") as said:
        read(form(log), nodes=roster)
    assert any(re.match(f"The ids '?{code}'? look like", str(x.message)) for x in said)


def test_a_code_as_a_node_of_graphs(graphs):
    for G in graphs:
        G.add_edges_from((pupil, -99) for pupil in PUPILS)
    with warns("Node -99 .*code"):
        fit(graphs)


@pytest.mark.parametrize(
    "cell",
    [
        "{};{}",
        "{}; {}",
        "{}|{}",
        "{}, {}",
        "['{}', '{}']",
        "{} and {}",
        "{}/{}",
        "{} {}",
        "x{};y{}",
    ],
)
def test_several_ids_in_a_cell(log, form, cell):
    log[["source", "target"]] = log[["source", "target"]].map("p{}".format)
    log.loc[3, "target"] = cell.format("p2", "p7")
    with warns("several ids in one cell"):
        read(form(log))


def test_names_with_commas_are_no_lists(log):
    log[["source", "target"]] = log[["source", "target"]].map("Smith, Ann {}".format)
    assert len(read(log)[0]) == N


def test_files_that_number_their_nodes_anew():
    graphs = []
    for names in (["Al", "Bo", "Cy"], ["Al", "Cy"]):
        graphs.append(nx.path_graph(f"n{k}" for k in range(len(names))))
        nx.set_node_attributes(
            graphs[-1], dict(zip(graphs[-1], names, strict=True)), "name"
        )
    with warns("'n1' has the name 'Bo' in one snapshot and 'Cy'"):
        dh.Panel(graphs)
    dh.Panel(nx.relabel_nodes(G, dict(G.nodes("name"))) for G in graphs)


def test_sides_that_another_program_marked(tmp_path):
    graphs = [nx.bipartite.random_graph(15, 9, 0.3, seed=k) for k in range(3)]
    for G in graphs:
        for _, data in G.nodes(data=True):
            data["type"] = bool(data.pop("bipartite"))
    with warns("'type'.*'bipartite'"):
        fit(graphs)

    (tmp_path / "out.net").write_text("% bip unweighted\n1 1\t1 5\n2 1\t1 6\n")
    with warns("bipartite=True"):
        read(tmp_path / "out.net", source=0, target=1, time=3)
    graphs = read(tmp_path / "out.net", source=0, target=1, time=3, bipartite=True)
    assert [(len(G), G.size()) for G in graphs] == [(3, 1), (3, 1)]


# Matrices


class FromR:
    """As much of an xarray as the readers use."""

    ndim = 2
    dims = ("dim_0", "dim_1")

    def __init__(self, frame):
        self.frame = frame
        self.coords = dict(zip(self.dims, frame.axes, strict=True))

    def to_pandas(self):
        return self.frame


def test_matrices_from_r_are_matched_by_label(graphs):
    rng = np.random.default_rng(0)
    names = [f"p{k}" for k in PUPILS]
    shuffled = [
        FromR(pd.DataFrame(one, names, names).iloc[rng.permutation(N), ::-1])
        for one in matrices()
    ]
    named = [nx.relabel_nodes(G, "p{}".format) for G in graphs]
    for G, expected in zip(dh.Panel.from_adjacency(shuffled), named, strict=True):
        assert set(G.edges) == set(expected.edges)

    by_label = fit(named[1:], dh.relation(shuffled[0], "before")).beta
    assert by_label.equals(fit(named[1:], dh.relation(named[0], "before")).beta)


def test_rs_own_numbers_are_not_matched_by_position_with_labels():
    frame = pd.DataFrame(
        matrices()[0], list(map(str, PUPILS)), [f"V{k}" for k in PUPILS]
    )
    with pytest.raises(dh.InputError, match="Label both axes"):
        dh.Panel.from_adjacency([FromR(frame), FromR(frame.iloc[::-1, ::-1])])


@pytest.mark.parametrize("diagonal", [0, -1])
@pytest.mark.parametrize("half", [np.asarray, np.transpose])
@pytest.mark.parametrize("blank", [np.nan, None, 9])
def test_the_answered_half_of_a_matrix(half, diagonal, blank):
    whole = matrices(directed=False)
    is_answered = half(np.tri(N, k=diagonal, dtype=bool))
    halves = [np.where(is_answered, one, blank) for one in whole]
    for G, one in zip(dh.Panel.from_adjacency(halves, missing=9), whole, strict=True):
        assert (G.is_directed(), G.graph) == (False, {})
        assert np.array_equal(nx.to_numpy_array(G), one)


@pytest.mark.parametrize("half", [np.triu, np.tril])
def test_a_half_of_zeros(graphs, half):
    halves = list(map(half, matrices(directed=False, seed=1)))
    with warns("one side of the diagonal"):
        dh.Panel.from_adjacency(halves)
    dh.Panel.from_adjacency(halves, directed=True)
    with warns("matrices 1 lie on one side"):
        dh.Panel.from_adjacency([halves[0] + halves[0].T, halves[1]])

    once = log_of(halves[:1]).drop(columns="time")
    for relation in (once, pd.DataFrame(halves[0], PUPILS, PUPILS)):
        with warns("one direction only"):
            fit(graphs, dh.relation(relation, "kin"))


@pytest.mark.parametrize("label", ["All", "Total", None])
@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
@pytest.mark.parametrize("bipartite", [False, True])
def test_totals_of_a_matrix(label, order, bipartite):
    waves = [np.pad(one, (0, 1)) for one in matrices()]
    for one in waves:
        one[-1] = one.sum(axis=0)
        one[:, -1] = one.sum(axis=1)
    waves = [one[order, order] for one in waves]
    if label:
        labels = [*PUPILS, label][order]
        waves = [pd.DataFrame(one, labels, labels) for one in waves]
    with warnings.catch_warnings(record=True, action="always") as said:
        dh.Panel.from_adjacency(waves, bipartite=bipartite)
    assert "looks like totals" in str(said[0].message)


# Times


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (["3/15/66", "3/15/68", "3/15/72"], {}),
        (["15-Mar-66", "15-Mar-68", "15-Mar-72"], {}),
        (["03/04/66", "03/04/68", "03/04/72"], {"time_format": "%d/%m/%y"}),
        (["2021.8", "2021.9", "2021.10"], {}),
        ([2021.9, 2021.11, 2021.12], {}),
    ],
)
def test_times_that_may_be_out_of_order(log, form, times, options):
    log["time"] = np.array(times)[log.time - 1]
    with warns("two digits|2021.10"):
        read(form(log), **options)


@pytest.mark.parametrize(
    "keys", [["3/15/66", "3/15/68", "3/15/72"], ["2021.8", "2021.9", "2021.10"]]
)
def test_such_keys_of_a_dict_are_put_in_order(keys):
    panel = dh.Panel({key: nx.path_graph(2) for key in reversed(keys)})
    assert [G.graph["time"] for G in panel] == keys


def test_waves_that_show_their_order(log, form):
    names = ["wave2", "wave9", "wave10"]
    backward = log.assign(time=np.array(names)[log.time - 1])[::-1]
    assert [G.graph["time"] for G in read(form(backward))] == names

    names = ["pre", "mid", "follow-up"]
    log["time"] = pd.Categorical.from_codes(log.time - 1, names, ordered=True)
    assert [G.graph["time"] for G in read(log[::-1])] == names
    with pytest.raises(dh.InputError, match="order="):
        read(log.assign(time=log.time.cat.as_unordered()))


def test_short_years_in_names_show_no_order(log):
    log["time"] = np.array(["FY98", "FY99", "FY00"])[log.time - 1]
    with pytest.raises(dh.InputError, match="order="):
        read(log)


def test_days_on_which_nobody_observed(log):
    log["time"] = pd.bdate_range("2024-03-07", periods=3)[log.time - 1]
    with warns("2 windows .* the first at 2024-03-09.*break_gap"):
        read(log, every="D")
    assert [G.graph["series"] for G in read(log, every="D", break_gap="2D")] == [
        0,
        0,
        1,
    ]


def spells(start, end):
    rows = [(1, 2, start, end), (1, 3, 1991, 1993), (2, 3, 1990, 1994)]
    return pd.DataFrame(rows, columns=["source", "target", "time", "end"])


@pytest.mark.parametrize("every", [None, 1])
def test_spells_without_a_start_or_an_end(form, every):
    graphs = read(form(spells(-np.inf, 9999)), end="end", every=every)
    assert all(G.has_edge(1, 2) for G in graphs)
    assert graphs[0].graph["time"] == 1990
    assert graphs[-1].graph["time"] <= 1994


@pytest.mark.parametrize("end", [2999, 2099])
def test_an_end_far_beyond_the_data(form, end):
    with warns(f"ends at {end}"):
        read(form(spells(1990, end)), end="end", every=1)


def test_a_start_ages_before_the_data():
    with warns("starts at 0,.*since="):
        read(spells(0, 1992), end="end", every=1)
    assert len(read(spells(1890, 1992), end="end", every=1)) == 104


@pytest.mark.parametrize("last_name", ["features", "comma_separated_list_of_features"])
def test_a_header_that_names_many_columns_at_once(tmp_path, last_name):
    rows = [f"{k},{k + 1},{k // 2},0.5,-1.5,2" for k in range(4)]
    (tmp_path / "a").write_text("\n".join([f"source,target,time,{last_name}", *rows]))
    edges = [list(G.edges) for G in read(tmp_path / "a")]
    assert edges == [[(0, 1), (1, 2)], [(2, 3), (3, 4)]]


def test_a_weight_of_ten_is_a_code_only_where_it_fills_a_row():
    graphs = [nx.gnp_random_graph(40, 0.1, seed) for seed in range(3)]
    for G in graphs:
        weights = {(u, v): 10 if (u + v) % 2 else 1 for u, v in G.edges}
        nx.set_edge_attributes(G, weights, "weight")
    assert len(dh.Panel(graphs)) == 3

    nx.add_star(graphs[1], range(40), weight=10)
    with warns("values 10"):
        dh.Panel(graphs)
