"""One graph in one call, names and colors, all dimensions at once, and legends."""

import io
from itertools import combinations

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_hex
from networks import small_data
from scipy.spatial.distance import cdist, pdist

import nx_dynhomophily as dh
from nx_dynhomophily.latent import layout

AWKWARD = [r"$\nope$", "<b>", "_hidden"]  # as math, the first cannot be drawn


def planted(G, traits, **options):
    latent = traits, np.ones(np.shape(traits)[-1])
    options = {"theta": 0.1, "eta": 0.5, "formation_latent": latent, **options}
    return dh.make_model(G, link="logit", **options)


@pytest.fixture(scope="module")
def G():
    """Six teams of ten."""
    G = nx.gnp_random_graph(60, 0.08, seed=0)
    nx.set_node_attributes(G, {v: "ABCDEF"[v % 6] for v in G}, "team")
    nx.set_node_attributes(G, {v: f"Name {v}" for v in G}, "name")
    return G


@pytest.fixture(scope="module")
def model(G):
    """Each team has a dimension of its own, so the strongest two hide four teams."""
    rng = np.random.default_rng(0)
    traits = np.diag([3, 2, 1, 1, 1, 1])[np.arange(60) % 6] + rng.normal(
        scale=0.08, size=(60, 6)
    )
    return planted(G, traits, theta=np.linspace(0.5, 1.5, 60))


def render(ax):
    ax.figure.savefig(io.BytesIO(), format="png")
    return ax


def markers(ax):
    return [one for one in ax.collections if isinstance(one, PathCollection)]


def colors(ax):
    listed = (one for one in markers(ax) if not one.get_label().startswith("_"))
    return {one.get_label(): to_hex(one.get_facecolor()[0]) for one in listed}


def places(model, G):
    """Return where the snapshot's plot puts each node, by coloring them all alike."""
    (drawn,) = markers(dh.plot_snapshot(model, G, color=dict.fromkeys(G, "all")))
    return np.array(drawn.get_offsets()), drawn.get_sizes()


def share_with_a_teammate_nearest(points, teams):
    distances = cdist(points, points) + np.diag(np.full(len(points), np.inf))
    return np.mean(teams[distances.argmin(axis=1)] == teams)


def test_all_dimensions_part_the_groups_that_two_hide(model):
    teams = np.arange(60) % 6
    two, flat = (
        np.array(list(dh.latent_layout(model, dims=dims).values()))
        for dims in ((0, 1), "all")
    )
    assert share_with_a_teammate_nearest(two, teams) < 0.95
    assert share_with_a_teammate_nearest(flat, teams) == 1

    ax = dh.plot_embedding(model, dims="all")
    np.testing.assert_array_equal(markers(ax)[0].get_offsets(), flat)
    assert "All 6 dimensions" in ax.get_xlabel()


def test_nodes_beyond_the_sample_join_their_groups(monkeypatch):
    monkeypatch.setattr(layout, "_MOST_LANDMARKS", 80)
    teams = np.arange(300) % 4
    noise = np.random.default_rng(0).normal(scale=0.08, size=(300, 4))
    model = planted(nx.empty_graph(300), np.eye(4)[teams] + noise)
    flat = np.array(list(dh.latent_layout(model, dims="all").values()))
    assert share_with_a_teammate_nearest(flat, teams) > 0.98


def test_two_dimensions_need_no_flattening():
    model = planted(nx.empty_graph(5), np.random.default_rng(0).normal(size=(5, 2)))
    ax = dh.plot_embedding(model, dims="all")
    np.testing.assert_array_equal(
        markers(ax)[0].get_offsets(), model.formation.embedding
    )


def test_a_snapshot_has_its_ties_between_its_nodes_sized_by_theta(G, model):
    points, sizes = places(model, G)
    np.testing.assert_allclose(sizes / sizes[0], model.theta / model.theta[0])

    ax = dh.plot_snapshot(model, G)
    (lines,) = (one for one in ax.collections if isinstance(one, LineCollection))
    ends = cdist(np.concatenate(lines.get_segments()), points).argmin(axis=1)
    assert {frozenset(pair) for pair in ends.reshape(-1, 2)} == set(
        map(frozenset, G.edges)
    )
    assert len(markers(ax)) == len(dh.communities(model)) == 6


def test_every_snapshot_has_the_same_layout_and_colors(G, model, tmp_path):
    dh.save(model, tmp_path / "model.dh")
    kept = [v for v in G if v % 6]
    part = nx.Graph(G.subgraph(kept))
    points, sizes = places(model, G)
    some_points, some_sizes = places(dh.load(tmp_path / "model.dh"), part)
    np.testing.assert_allclose(some_points, points[kept])
    np.testing.assert_allclose(some_sizes, sizes[kept])

    whole, some = (dh.plot_snapshot(model, one, color="team") for one in (G, part))
    assert colors(some) == {k: c for k, c in colors(whole).items() if k != "A"}
    assert (some.get_xlim(), some.get_ylim()) == (whole.get_xlim(), whole.get_ylim())


def test_a_newcomer_stands_among_its_neighbors_and_colors_come_from_the_graph(G, model):
    later = G.copy()
    later.add_edges_from(("new", v) for v in (0, 6, 12))
    later.nodes[1]["team"] = "Z"
    points, _ = places(model, later)
    assert cdist(points[-1:], points[:-1]).argmin() % 6 == 0
    assert {"Z", "no value"} < set(colors(dh.plot_snapshot(model, later, color="team")))


@pytest.mark.parametrize("rank", [0, 1, 2, 3])
@pytest.mark.parametrize("size", [4, 30])
def test_no_node_hides_another_at_any_rank(rank, size):
    G = nx.gnp_random_graph(size, 0.1, seed=0)
    twins = np.repeat(
        np.random.default_rng(0).normal(size=(2, rank)), size // 2, axis=0
    )
    model = planted(G, twins) if rank else dh.make_model(G, theta=0.1, eta=0.5)
    assert pdist(places(model, G)[0]).min() > 0.2 / np.sqrt(size)


@pytest.mark.parametrize("rank", [0, 2])
def test_one_classroom_of_many_fills_the_picture(rank):
    rooms = [
        [nx.relabel_nodes(G, {v: (k, v) for v in G}) for G in small_data(20, 3, seed=k)]
        for k in range(3)
    ]
    model = dh.fit(rooms, rank=rank)
    first, last = (places(model, G)[0] for G in (rooms[1][0], rooms[1][-1]))
    np.testing.assert_array_equal(first, last)
    assert len(first) == 20 and np.ptp(first, axis=0).max() > 0.9


def test_a_scenario_does_not_draw_the_nodes_that_it_removed(G, model):
    points, _ = places(dh.scenario(model, remove=range(10)), G)
    np.testing.assert_allclose(points, places(model, G)[0][10:])


def test_arcs_are_arrows_and_sides_have_colors():
    arcs = nx.gnp_random_graph(20, 0.1, seed=0, directed=True)
    traits = tuple(np.random.default_rng(0).normal(size=(2, 20, 2)))
    ax = render(dh.plot_snapshot(planted(arcs, traits), arcs))
    assert len(ax.patches) == arcs.number_of_edges()

    sides = nx.complete_bipartite_graph(4, 6)
    model = dh.make_model(sides, theta=0.1, eta=0.5)
    assert list(colors(dh.plot_snapshot(model, sides))) == ["0", "1"]


def test_a_palette_colors_the_values_that_it_names(G, model):
    palette = {"B": "red", "E": "#123456"}
    for ax in (
        dh.plot_embedding(model, "team", palette=palette),
        dh.plot_neighbors(model, 0, 59, color="team", palette=palette),
        dh.plot_snapshot(model, G, color="team", palette=palette),
    ):
        assert (colors(ax)["B"], colors(ax)["E"]) == ("#ff0000", "#123456")

    codes = {v: float(v % 2) for v in G}
    assert (
        colors(dh.plot_embedding(model, codes, palette={1: "red"}))["1.0"] == "#ff0000"
    )


def test_labels_name_nodes_as_typed(G, model):
    names = dict(enumerate(AWKWARD))
    ax = render(dh.plot_snapshot(model, G, labels=names))
    assert [text.get_text() for text in ax.texts] == AWKWARD
    np.testing.assert_allclose([text.xy for text in ax.texts], places(model, G)[0][:3])

    assert len(dh.plot_embedding(model, labels=True).texts) == 60
    ax = dh.plot_neighbors(model, 7, 2, labels="name")
    expected = [f"Name {v}" for v in [7, *dh.nearest(model, 7, 2).index]]
    assert [text.get_text() for text in ax.texts] == expected
    assert "Name 7" in ax.get_title()


def test_the_names_of_twins_take_different_sides():
    model = planted(nx.empty_graph(6), [[0, 0]] * 4 + [[-1, -1], [1, 1]])
    ax = render(dh.plot_embedding(model, labels=dict.fromkeys(range(4), "Ana")))
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_trajectories_take_names_and_colors():
    model = dh.fit(small_data(25, 4), rank=0, drift="nodes")
    labels = {0: "Ana", 1: "Ana", 2: "Ben"}
    ax = dh.plot_trajectories(model, [0, 1, 2, 3], labels=labels, palette={2: "red"})
    lines = {line.get_label(): line.get_color() for line in ax.lines}
    assert list(lines) == ["Ana (0)", "Ana (1)", "Ben", "3"]
    assert lines["Ben"] == "red"


@pytest.mark.parametrize("engine", [None, "constrained", "tight", "tight afterward"])
def test_legends_stay_in_their_own_space(G, model, engine):
    figure, axes = plt.subplots(
        2, 3, figsize=(9, 4.5), layout=None if engine == "tight afterward" else engine
    )
    moving = dh.fit(small_data(25, 4), ["team"], rank=0, drift="nodes")
    many = pd.Series({v: f"Department {v % 18}" for v in G})
    dh.plot_embedding(model, many, ax=axes[0, 0])
    dh.plot_levels(moving, ax=axes[0, 1])
    dh.plot_snapshot(model, G, ax=axes[0, 2])
    dh.plot_propensities(model, ax=axes[1, 0])
    dh.plot_coefficients(moving, ax=axes[1, 1])
    dh.plot_trajectories(moving, range(12), ax=axes[1, 2])
    if engine == "tight afterward":
        figure.tight_layout()
    figure.draw_without_rendering()

    for ax in axes.flat:
        box = ax.get_legend().get_window_extent()
        assert box.x1 <= figure.bbox.x1 and box.y0 >= 0
        assert not any(
            box.overlaps(other.bbox) for other in axes.flat if other is not ax
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, G: dh.plot_snapshot(m, [G]), "Pass one snapshot"),
        (lambda m, G: dh.plot_snapshot(G, m), "order of the arguments"),
        (lambda m, G: dh.plot_snapshot(m, nx.path_graph("ab")), "Label the nodes"),
        (lambda m, G: dh.plot_snapshot(m, G.to_directed()), "to_undirected"),
        (lambda m, G: dh.plot_snapshot(m, G, labels="nam"), "Did you mean 'name'"),
        (lambda m, G: dh.plot_embedding(m, labels=["a"]), "dict or Series"),
        (lambda m, G: dh.plot_embedding(m, palette={"A": "red"}), "color='party'"),
        (lambda m, G: dh.plot_embedding(m, "team", palette={"a": "red"}), "keys among"),
        (lambda m, G: dh.plot_embedding(m, "team", palette={"A": "rot"}), "'rot'"),
        (lambda m, G: dh.plot_embedding(m, dims="al"), "or 'all'"),
    ],
)
def test_mistakes_name_the_remedy_and_leave_no_figure(G, model, call, message):
    with pytest.raises(dh.InputError, match=message):
        call(model, G)
    assert not plt.get_fignums()


@pytest.mark.parametrize("in_grid", [True, False])
def test_drawing_again_does_not_narrow_the_axes_again(G, model, in_grid):
    figure = plt.figure()
    ax = figure.add_subplot() if in_grid else figure.add_axes((0.1, 0.1, 0.8, 0.8))
    widths = [ax.get_position().width]
    for _ in range(2):
        ax.clear()
        widths.append(
            dh.plot_snapshot(model, G, color="team", ax=ax).get_position().width
        )
    assert widths[0] > widths[1] == pytest.approx(widths[2], rel=0.01)


def test_what_could_not_be_read_is_refused():
    G = nx.empty_graph(2001)
    with pytest.raises(dh.InputError, match="Fit with rank=2"):
        dh.plot_snapshot(dh.make_model(G, theta=0.1, eta=0.5), G)
    with pytest.raises(dh.InputError, match="at most 200 nodes"):
        dh.plot_embedding(planted(G, np.arange(2001.0)[:, None]), labels=True)
