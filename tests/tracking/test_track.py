import dataclasses
import io
import pickle
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nx_dynhomophily as dh

N_NODES, N_SNAPSHOTS = 60, 14
GROUPS = np.arange(N_NODES) % 3
MONTHS = pd.date_range("2020-01", periods=N_SNAPSHOTS, freq="MS")


def truth_with(*stays, groups=GROUPS):
    """Return the groups by snapshot, given (node, group, first, last + 1) of stays."""
    truth = np.tile(groups, (N_SNAPSHOTS, 1))
    for node, group, start, stop in stays:
        truth[start:stop, node] = group
    return truth


def graphs_of(truth, *, forming=0.25, ending=0.6, kind=nx.Graph, factor=1.0):
    """Draw graphs. `factor` multiplies the chance of each pair."""
    rng = np.random.default_rng(0)
    size = truth.shape[1]
    possible = (
        ~np.eye(size, dtype=bool) if kind is nx.DiGraph else np.tri(size, k=-1) > 0
    )

    graphs, linked = [], np.zeros((size, size), bool)
    for t in [0] * 10 + list(range(len(truth))):
        chance = forming * np.where(truth[t][:, None] == truth[t], 1, 0.04) * factor
        draw = rng.random((size, size))
        linked = possible & np.where(linked, draw > ending, draw < chance)
        graphs.append(nx.from_numpy_array(linked, create_using=kind, edge_attr=None))
    return graphs[10:]


def label(graphs, name, values):
    for G in graphs:
        nx.set_node_attributes(G, dict(enumerate(values.tolist())), name)


def assert_moves(tracks, *expected):
    """Check that just these (snapshot, node) moves are found, one late at most."""
    times = tracks.groups.index.to_flat_index().get_indexer(tracks.moves["time"])
    found = sorted(zip(tracks.moves["node"], times, strict=True))
    expected = sorted((node, time) for time, node in expected)
    assert [node for node, _ in found] == [node for node, _ in expected]
    assert all(0 <= a[1] - b[1] <= 1 for a, b in zip(found, expected, strict=True))


SWITCH = truth_with((0, 1, 7, None))


@pytest.fixture(scope="module")
def study():
    months = dict(zip(MONTHS, graphs_of(SWITCH), strict=True))
    model = dh.fit(months)
    return model, months, dh.track(model, months)


def test_the_tables_describe_a_move(study):
    model, _, tracks = study
    assert_moves(tracks, (7, 0))
    assert list(tracks.groups.index) == list(MONTHS)
    assert list(tracks.groups.columns) == model.nodes
    assert repr(tracks) == "<Tracks of 60 nodes over 14 snapshots: 3 groups, one move>"

    number = {v: k for k, group in enumerate(dh.communities(model)) for v in group}
    assert (tracks.groups.iloc[:, 1:] == [number[v] for v in range(1, 60)]).all().all()
    (move,) = tracks.moves.to_dict("records")
    assert list(move) == ["time", "node", "before", "after", "probability"]
    assert (move["before"], move["after"]) == (number[3], number[1])
    assert 0.95 < move["probability"] <= 1
    assert tracks.groups.loc[move["time"], 0] == move["after"]


def test_the_display_counts_doubtful_moves_and_says_how_to_drop_them(study):
    moves = pd.concat([study[2].moves] * 3).assign(probability=[0.08, 0.4, 0.95])
    tracks = dataclasses.replace(study[2], moves=moves)
    assert repr(tracks).endswith("3 moves (2 doubtful, with probability below 0.5)>")
    assert ".moves.query(" in tracks._repr_html_()


def test_a_position_goes_from_the_old_group_to_the_new(study):
    model, _, tracks = study
    centers = model.formation.embedding.groupby(GROUPS).mean().to_numpy()
    own = tracks.positions.xs(0, level="node")
    nearest = np.linalg.norm(own.to_numpy()[:, None] - centers, axis=2).argmin(axis=1)
    assert list(own.index) == list(MONTHS)
    assert set(nearest[:6]) == {0}
    assert set(nearest[9:]) == {1}


@pytest.mark.parametrize(
    "design",
    [{"kind": nx.DiGraph}, {"forming": 0.5, "ending": 0.1}],
    ids=["directed", "dense and lasting"],
)
def test_moves_are_found_in_other_networks(design):
    graphs = graphs_of(SWITCH, **design)
    assert_moves(dh.track(dh.fit(graphs, link="logit"), graphs), (7, 0))


def test_moves_are_found_on_both_sides_of_a_bipartite_network():
    sides = (np.arange(N_NODES) >= 24).astype(int)
    truth = truth_with((0, 1, 7, None), (59, 0, 5, None))
    graphs = graphs_of(truth, forming=0.5, factor=sides[:, None] != sides)
    label(graphs, "bipartite", sides)
    assert_moves(dh.track(dh.fit(graphs), graphs), (7, 0), (5, 59))


def test_new_ties_across_are_no_move_where_all_within_are_there():
    # Each group is complete, and the ties between them come and go.
    truth = truth_with((0, 1, 7, None), groups=np.arange(N_NODES) % 2)
    rng = np.random.default_rng(0)
    graphs = []
    for groups in truth:
        linked = (groups[:, None] == groups) | (rng.random((N_NODES,) * 2) < 0.4)
        graphs.append(nx.from_numpy_array(np.triu(linked, 1)))
    assert_moves(dh.track(dh.fit(graphs, link="logit"), graphs, 2), (7, 0))


def test_pairs_that_were_not_observed_are_no_evidence(study):
    # From snapshot 7 on, node 0 is seen only with the other groups.
    graphs = graphs_of(truth_with())
    hidden = [(0, v) for v in range(3, N_NODES, 3)]
    for t, G in enumerate(graphs[7:]):
        G.remove_edges_from(hidden)
        G.add_edges_from([(0, 1 + 3 * t), (0, 22 + 3 * t)])
    assert list(dh.track(study[0], graphs).moves["node"]) == [0]

    for G in graphs[7:]:
        G.graph["unobserved"] = hidden
    assert (dh.track(study[0], graphs).moves["probability"] < 0.9).all()


def weigh(graphs, truth, factor=1.0):
    """Make ties four times as heavy within groups, and heavier by a pair's `factor`."""
    rng = np.random.default_rng(0)
    for G, groups in zip(graphs, truth, strict=True):
        weights = rng.gamma(2, size=(N_NODES,) * 2) * factor
        weights *= np.where(groups[:, None] == groups, 4, 1)
        nx.set_edge_attributes(G, {edge: weights[edge] for edge in G.edges}, "hours")


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_groups_that_show_only_in_the_weights_are_followed(kind):
    graphs = graphs_of(np.zeros_like(SWITCH), kind=kind)
    weigh(graphs, SWITCH, factor=1e6)
    model = dh.fit(graphs, weight="hours")
    tracks = dh.track(model, graphs)
    assert_moves(tracks, (7, 0))

    centers = tracks.positions.groupby(np.tile(GROUPS, N_SNAPSHOTS)).mean().to_numpy()
    own = tracks.positions.xs(0, level="node").to_numpy()[[2, 11], None]
    assert list(np.linalg.norm(own - centers, axis=2).argmin(axis=1)) == [0, 1]

    with pytest.raises(dh.InputError, match="no value of 'hours'"):
        dh.track(model, graphs_of(SWITCH, kind=kind))


def test_movers_in_a_complete_network_are_no_group_of_their_own():
    truth = truth_with((0, 1, 7, None), (3, 1, 7, None))
    graphs = [nx.complete_graph(N_NODES) for _ in truth]
    weigh(graphs, truth)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dh.FitWarning)  # no tie forms or dissolves
        model = dh.fit(graphs, weight="hours")
    assert len(dh.communities(model)) == 3
    assert_moves(dh.track(model, graphs), (7, 0), (7, 3))


def test_weights_that_a_covariate_explains_are_no_move():
    # Node 0 joins the office of group 1, where its ties are then far heavier.
    graphs = graphs_of(np.zeros_like(SWITCH))
    rng = np.random.default_rng(0)
    offices = np.where(rng.random(N_NODES) < 0.6, GROUPS, rng.integers(3, size=N_NODES))
    for t, G in enumerate(graphs):
        offices[0] = t >= 7
        label([G], "office", offices)
    weigh(graphs, truth_with())
    for G in graphs:
        for u, v, tie in G.edges(data=True):
            tie["hours"] *= 50 ** (G.nodes[u]["office"] == G.nodes[v]["office"])

    tracks = dh.track(dh.fit(graphs, [dh.same("office")], weight="hours"), graphs, 3)
    assert 0 not in set(tracks.moves["node"])


def test_a_long_stay_is_two_moves_and_a_visit_is_none(study):
    visits = [(1, 0, 0, 1), (2, 0, 6, 7), (3, 1, 13, 14)]
    graphs = graphs_of(truth_with((0, 1, 4, 10), *visits), forming=0.5, ending=1)
    assert_moves(dh.track(study[0], graphs), (4, 0), (10, 0))


def test_mixing_and_empty_snapshots_are_no_moves(study):
    graphs = graphs_of(SWITCH)
    graphs[1:4] = [nx.gnp_random_graph(N_NODES, 0.4, seed) for seed in range(3)]
    graphs[12] = nx.empty_graph(N_NODES)
    tracks = dh.track(study[0], graphs)
    assert_moves(tracks, (7, 0))
    assert np.isfinite(tracks.positions).all().all()


def test_a_bloc_that_moves_together_is_no_group_of_its_own():
    bloc = range(0, 21, 3)
    graphs = graphs_of(truth_with(*[(node, 1, 7, None) for node in bloc]))
    assert_moves(dh.track(dh.fit(graphs), graphs), *[(7, node) for node in bloc])


def test_absent_nodes_have_no_group_and_newcomers_get_one(study):
    graphs = graphs_of(SWITCH)
    for G in graphs[5:9]:
        G.remove_nodes_from([0, 1])
    for G in graphs[10:]:
        G.add_edges_from(("new", v) for v in list(G[5]))
    tracks = dh.track(study[0], graphs)

    assert_moves(tracks, (9, 0))
    assert tracks.moves["probability"][0] > 0.9
    assert list(np.flatnonzero(tracks.groups[1].isna())) == [5, 6, 7, 8]
    assert tracks.groups["new"][:10].isna().all()
    assert (tracks.groups["new"][10:] == tracks.groups[5][10:]).all()
    assert len(tracks.positions) == sum(map(len, graphs))


@pytest.mark.parametrize("link", ["identity", "logit"])
def test_known_classes_do_not_come_back_as_groups(link):
    # Most ties are within a class, and the classes hold the clubs in unequal shares.
    classes = np.arange(N_NODES) // 30
    clubs = (np.arange(N_NODES) % 30 < np.where(classes, 24, 6)).astype(int)
    factor = np.where(classes[:, None] == classes, 1, 0.1)
    truth = truth_with((29, 1, 7, None), groups=clubs)
    graphs = graphs_of(truth, forming=0.6, factor=factor)
    label(graphs, "class", classes)

    tracks = dh.track(dh.fit(graphs, [dh.same("class")], link=link), graphs)
    assert_moves(tracks, (7, 29))
    assert pd.crosstab(tracks.groups.iloc[0], clubs).astype(bool).sum().sum() == 2


@pytest.mark.parametrize("as_series", [False, True])
def test_separate_groups_are_followed_apart(as_series):
    rooms = np.arange(N_NODES) // 30
    truth = truth_with((0, 1, 7, None), (59, 0, 5, None), groups=np.arange(N_NODES) % 2)
    graphs = graphs_of(truth, forming=0.35, factor=rooms[:, None] == rooms)
    label(graphs, "room", rooms)
    for G, month in zip(graphs, MONTHS, strict=True):
        G.graph["time"] = month
    if as_series:
        members = range(30), range(30, 60)
        graphs = [[G.subgraph(room).copy() for G in graphs] for room in members]

    tracks = dh.track(dh.fit(graphs, within="room"), graphs)
    assert_moves(tracks, (7, 0), (5 + N_SNAPSHOTS * as_series, 59))
    assert tracks.groups.stack().nunique() == 4
    assert len(tracks.positions) == N_SNAPSHOTS * N_NODES

    ax = dh.plot_tracks(tracks)
    assert len(ax.get_yticks()) == 4
    assert ax.get_xlabel() == "Time"


def test_names_and_order_change_nothing(study):
    _, months, tracks = study
    order = np.random.default_rng(0).permutation(N_NODES).tolist()
    renamed = {month: nx.empty_graph((v, "x") for v in order) for month in months}
    for month, G in months.items():
        renamed[month].add_edges_from(((u, "x"), (v, "x")) for u, v in G.edges)

    other = dh.track(dh.fit(renamed), renamed)
    assert list(other.moves["node"]) == [(0, "x")]
    assert (other.groups.to_numpy() == tracks.groups[order].to_numpy()).all()
    assert other.moves["probability"][0] == pytest.approx(
        tracks.moves["probability"][0]
    )


def test_a_model_without_groups_says_so(study):
    months = study[1]
    with pytest.warns(dh.FitWarning, match="no groups"):
        tracks = dh.track(dh.fit(months, rank=0), months)
    assert not tracks.groups.any().any()
    assert tracks.moves.shape == (0, 5)
    assert repr(tracks).endswith("one group, no moves>")
    assert dh.plot_tracks(tracks, [0]).get_title() == "No moves between groups"


def test_the_picture_counts_the_doubtful_moves(study):
    tracks = study[2]
    assert dh.plot_tracks(tracks).get_title() == "1 move between groups"
    unsure = dataclasses.replace(tracks, moves=tracks.moves.assign(probability=0.2))
    assert dh.plot_tracks(unsure).get_title() == "1 move between groups, 1 doubtful"


def test_the_number_of_groups_can_be_given(study):
    model, months, _ = study
    for k in (1, 2):
        assert dh.track(model, months, k).groups.stack().nunique() == k


def test_one_snapshot_has_groups_and_no_moves(study):
    tracks = dh.track(study[0], [study[1][MONTHS[0]]])
    assert tracks.moves.empty
    assert tracks.groups.loc[0, 0] == tracks.groups.loc[0, 3] != tracks.groups.loc[0, 1]


def test_annotate_finds_graphs_by_time_or_by_ties(study):
    model, months, tracks = study
    tracks = pickle.loads(pickle.dumps(tracks))
    some = {month: months[month].subgraph(range(9)).copy() for month in MONTHS[[2, 12]]}
    tracks.annotate(some, prefix="my_")
    for month, G in some.items():
        found = nx.get_node_attributes(G, "my_tracked_group")
        assert found == tracks.groups.loc[month, :8].to_dict()
        assert {type(number) for number in found.values()} == {int}

    graphs = [G.copy() for G in months.values()]
    undated = dh.track(model, graphs)
    undated.annotate(graphs[12])
    assert graphs[12].nodes[0] == {"tracked_group": undated.groups.loc[12, 0]}

    with pytest.raises(dh.InputError, match="Graph 1 is none of the snapshots"):
        undated.annotate([graphs[0], nx.path_graph(N_NODES)])
    assert not graphs[0].nodes[0]


def test_the_plot_names_the_movers_as_typed(study):
    tracks = study[2]
    ax = dh.plot_tracks(tracks, labels={0: r"$\nope$"}, palette={1: "red"})
    ax.figure.savefig(io.BytesIO(), format="png")
    assert [text.get_text() for text in ax.texts] == [r"$\nope$"]
    assert tuple(ax.collections[1].get_facecolor()[0][:3]) == (1, 0, 0)

    heights = ax.lines[0].get_ydata()
    (move,) = tracks.moves.itertuples()
    assert heights[[0, -1]] == pytest.approx(ax.get_yticks()[[move.before, move.after]])


def test_a_move_of_an_unnamed_node_is_a_ribbon(study):
    def n_ribbons(nodes):
        return len(dh.plot_tracks(study[2], nodes).collections[-1].get_paths())

    assert (n_ribbons([]), n_ribbons([0, 5])) == (1, 0)


def test_between_two_groups_the_plot_shows_a_visit():
    truth = truth_with((0, 1, 6, 7), groups=np.arange(N_NODES) % 2)
    graphs = graphs_of(truth, forming=0.7, ending=0.9)
    tracks = dh.track(dh.fit(graphs), graphs)
    assert tracks.moves.empty

    ax = dh.plot_tracks(tracks, [0])
    heights = np.interp([3, 6, 9], *ax.lines[0].get_data())
    nearest = abs(heights[:, None] - ax.get_yticks()).argmin(axis=1)
    assert list(nearest) == tracks.groups.loc[0, [0, 1, 0]].tolist()


def test_the_plot_cuts_a_night_between_two_series_short(study):
    graphs = graphs_of(truth_with())
    morning = pd.Timestamp("2020-01-01 08:00")
    for k, G in enumerate(graphs):
        day, hour = divmod(k, 7)
        G.graph.update(series=day, time=morning + pd.Timedelta(hours=18 * day + hour))
    ax = dh.plot_tracks(dh.track(study[0], graphs))

    times = ax.xaxis.convert_units([G.graph["time"] for G in graphs])
    widths = np.diff(ax.xaxis.get_transform().transform(times))
    assert widths[6] == pytest.approx(2 * widths[0])
    assert "gaps cut short" in ax.get_xlabel()


def test_series_with_the_same_times_follow_each_other_in_the_plot(study):
    model, months, _ = study
    graphs = list(months.values())
    tracks = dh.track(model, [dict(enumerate(graphs[:7])), dict(enumerate(graphs[7:]))])
    assert_moves(tracks, (7, 0))
    assert tracks.positions.index.names == ["series", "time", "node"]
    assert dh.plot_tracks(tracks).lines[0].get_xdata().max() == 13


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, s, t: dh.track(s, m), "Expected a model"),
        (lambda m, s, t: dh.track(m, s, 0), "whole number"),
        (lambda m, s, t: dh.track(m, s[MONTHS[0]]), "one graph"),
        (lambda m, s, t: t.annotate(s, prefix="1"), "Start with a letter"),
        (lambda m, s, t: t.annotate(dh.Panel(s)), "annotations would be lost"),
        (lambda m, s, t: dh.plot_tracks(m), "result of dh.track"),
        (lambda m, s, t: dh.plot_tracks(t, 3), r"Pass \[3\]"),
        (lambda m, s, t: dh.plot_tracks(t, [99]), "no node 99"),
        (lambda m, s, t: dh.plot_tracks(t, range(40)), "at most 30"),
        (lambda m, s, t: dh.plot_tracks(t, labels="name"), "no attribute 'name'"),
        (lambda m, s, t: dh.plot_tracks(t, labels=["a"]), "cannot be a list"),
        (lambda m, s, t: dh.plot_tracks(t, palette=["red"]), "dict of colors"),
        (lambda m, s, t: dh.plot_tracks(t, palette={0: "rouge"}), "'rouge'"),
        (lambda m, s, t: dh.plot_tracks(t, palette={"a": "red"}), "among 0, 1, 2"),
    ],
)
def test_mistakes_name_the_remedy(study, call, message):
    with pytest.raises(dh.InputError, match=message):
        call(*study)
