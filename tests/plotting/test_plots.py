import dataclasses
import io
import subprocess
import sys
from itertools import combinations

import matplotlib
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import nx_dynhomophily as dh

AWKWARD = [r"$\nope$", "<b>", "_hidden"]  # as math, the first cannot be drawn
WITHOUT_AXIS_LABELS = {"plot_explanation", "plot_snapshot", "plot_tracks"}
PLOTS = [n for n in dh.__all__ if "plot_" in n and n not in WITHOUT_AXIS_LABELS]


@pytest.fixture(scope="module")
def data():
    return dh.datasets.make_school(seed=1)


@pytest.fixture(scope="module")
def model(data):
    return dh.fit(data.snapshots, data.covariates)


@pytest.fixture(scope="module")
def check(data, model):
    statistics = {
        "degree": "degree",
        "clustering": "clustering",
        AWKWARD[0]: lambda G: dict.fromkeys(AWKWARD, G.number_of_edges()),
        "size": len,
    }
    return dh.goodness_of_fit(model, data.snapshots[:6], statistics=statistics, n=19)


def with_traits(G, rank=2, covariates=(), **options):
    traits = np.random.default_rng(0).normal(size=(len(G), rank)), np.ones(rank)
    options = {"theta": 0.1, "eta": 0.5, "formation_latent": traits, **options}
    return dh.make_model(G, covariates, link="logit", **options)


def render(ax):
    ax.figure.savefig(io.BytesIO(), format="png")
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def line(ax, start):
    (found,) = (one for one in ax.lines if one.get_label().startswith(start))
    return found


def test_importing_the_package_loads_nothing_heavy():
    heavy = "{'matplotlib', 'sklearn', 'numba'}"
    code = f"import sys, nx_dynhomophily; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("height", [2.4, 8])
@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_legend_on_top_hides_no_point(model, check, height, layout):
    rows = pd.concat([check.table.assign(statistic=f"{k}") for k in range(8)])
    tests = pd.DataFrame({"flagged": True}, index=rows["statistic"].unique())
    many = dataclasses.replace(check, table=rows, tests=tests)
    for plot, shown in [
        (dh.plot_goodness_of_fit, many),
        (dh.plot_coefficients, model),
        (dh.plot_spectrum, model),
    ]:
        _, ax = plt.subplots(figsize=(5, height), layout=layout)
        render(plot(shown, ax=ax))
        marked = [one for one in ax.lines if one.get_marker() not in ("", "None")]
        points = np.concatenate([one.get_xydata() for one in marked])
        highest = ax.transData.transform(points)[:, 1].max()
        assert highest < ax.get_legend().get_window_extent().y0


@pytest.mark.parametrize("name", PLOTS)
def test_every_plot_labels_the_given_axes_and_nothing_else(name, data, model, check):
    arguments = {
        "plot_neighbors": (model, 0),
        "plot_calibration": (model, data.snapshots),
        "plot_goodness_of_fit": (check,),
    }.get(name, (model,))
    if name in ("plot_levels", "plot_trajectories"):
        moving = dh.fit(data.snapshots[:4], rank=0, drift="nodes")
        arguments = (moving,) if name == "plot_levels" else (moving, [0, 1])
    settings = dict(matplotlib.rcParams)
    _, (ax, other) = plt.subplots(2)
    assert render(getattr(dh, name)(*arguments, ax=ax)) is ax
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
    assert not other.has_data() and len(plt.get_fignums()) == 1
    assert dict(matplotlib.rcParams) == settings


def test_embedding_draws_each_class_at_its_place(data, model):
    ax = dh.plot_embedding(model, "class", dims=(2, 0))
    classes = pd.Series(dict(data.snapshots[0].nodes(data="class")))
    assert legend(ax) == list("ABCDEF")
    for name, points in zip("ABCDEF", ax.collections, strict=True):
        expected = model.formation.embedding.loc[classes == name, [2, 0]]
        np.testing.assert_array_equal(points.get_offsets(), expected)


def test_numbers_get_a_color_bar_and_are_matched_by_node(model):
    ax = dh.plot_embedding(model, model.theta.iloc[:9:-1])
    colored, missing = ax.collections
    np.testing.assert_array_equal(colored.get_array(), model.theta.iloc[10:])
    assert colored.colorbar.ax.get_ylabel() == "theta"
    assert len(missing.get_offsets()) == 10


def test_many_communities_all_look_different(model):
    ax = dh.plot_embedding(model, [set(range(k, 150, 25)) for k in range(25)])
    assert legend(ax) == [*sorted(legend(ax)[:-1], key=int), "8 others"]
    looks = {
        (points.get_facecolor().tobytes(), points.get_paths()[0].vertices.tobytes())
        for points in ax.collections
    }
    assert len(looks) == 18
    assert sum(len(points.get_offsets()) for points in ax.collections) == 150


def test_text_is_shown_as_typed(check):
    G = nx.empty_graph(AWKWARD)
    nx.set_node_attributes(G, dict(zip(G, AWKWARD, strict=True)), AWKWARD[0])
    model = with_traits(G, covariates=[dh.relation(G, name) for name in AWKWARD])
    assert legend(render(dh.plot_embedding(model, AWKWARD[0]))) == AWKWARD
    color = pd.Series([0.5, 1, 2], AWKWARD, name=AWKWARD[0])
    ax = render(dh.plot_neighbors(model, AWKWARD[0], color=color))
    assert sorted(text.get_text() for text in ax.texts) == AWKWARD
    ax = render(dh.plot_coefficients(model))
    assert [text.get_text() for text in ax.get_yticklabels()] == AWKWARD
    ax = render(dh.plot_goodness_of_fit(check, AWKWARD[0]))
    assert [text.get_text() for text in ax.get_xticklabels()] == AWKWARD


@pytest.mark.parametrize(("k", "size"), [(19, None), (60, None), (19, (3, 2))])
def test_neighbor_labels_stay_apart_and_inside(k, size):
    names = [f"{'Longer ' * (node % 4)}Name {node}" for node in range(80)]
    model = with_traits(nx.empty_graph(names))
    ax = plt.subplots(figsize=size)[1] if size else None
    ax = render(dh.plot_neighbors(model, names[5], k, ax=ax))
    expected = [names[5], *dh.nearest(model, names[5], k).index]
    assert [text.get_text() for text in ax.texts] == expected
    places = model.formation.embedding.loc[expected]
    np.testing.assert_array_equal([text.xy for text in ax.texts], places)
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(ax.bbox.x0 < box.x0 and box.x1 < ax.bbox.x1 for box in boxes)


def test_rank_one_is_drawn_against_the_propensity():
    model = with_traits(nx.empty_graph(3), 1, theta=[0.1, 0.2, 0.3])
    ax = render(dh.plot_embedding(model))
    assert ax.get_ylabel() == "Propensity θ"
    assert ax.collections[0].get_offsets()[:, 1].tolist() == [0.1, 0.2, 0.3]


def test_directed_and_bipartite_models():
    arcs = nx.gnp_random_graph(40, 0.2, seed=0, directed=True)
    traits = tuple(np.random.default_rng(0).normal(size=(2, 40, 2))), [1, 1]
    directed = with_traits(arcs, formation_latent=traits)
    ax = dh.plot_embedding(directed, role="in")
    received = directed.formation.embedding["in"]
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), received)
    sides = with_traits(nx.complete_bipartite_graph(10, 20))
    assert legend(dh.plot_embedding(sides)) == ["0", "1"]
    for one in (directed, sides):
        render(dh.plot_neighbors(one, 0, 5, role="in"))
        render(dh.plot_propensities(one, role="in"))
        render(dh.plot_calibration(one, dh.simulate(one, 5, seed=0)))


def test_100_000_points_are_rasterized():
    ax = dh.plot_embedding(with_traits(nx.empty_graph(100_000)))
    assert ax.collections[0].get_rasterized()


def test_propensities_are_split_as_node_types_are(model):
    ax = dh.plot_propensities(model, part="formation")
    cut = line(ax, "split").get_xdata()[0]
    assert (model.theta > cut).tolist() == [
        kind.startswith("high") for kind in dh.node_types(model)
    ]
    x, y = line(ax, "θ").get_data()
    mean = np.average(np.log(x), weights=y)
    assert mean == pytest.approx(np.log(model.theta).mean(), abs=0.01)


def test_equal_and_zero_propensities_are_named():
    model = dh.make_model(nx.empty_graph(3), theta=[0, 0.1, 0.1], eta=0)
    assert legend(render(dh.plot_propensities(model))) == [
        "θ, formation (and 1 at zero): all 0.1",
        "η, dissolution (and 3 at zero)",
    ]


def test_the_rank_is_the_count_above_the_line(data, model):
    for one in (model, dh.fit_nsl(data.snapshots, rank=5)):
        *points, level = dh.plot_spectrum(one).lines
        sizes = np.concatenate([some.get_ydata() for some in points])
        assert (sizes > level.get_ydata()[0]).sum() == one.formation.rank == 5


def test_loss_is_the_history(model):
    (drawn,) = dh.plot_loss(model, part="dissolution").lines
    np.testing.assert_array_equal(drawn.get_ydata(), model.dissolution.loss_history)


def test_coefficients_have_intervals_only_where_known(data, model):
    points, _, (bars,) = dh.plot_coefficients(model, alpha=0.1).containers[1]
    np.testing.assert_allclose(points.get_xdata().astype(float), model.nu)
    ends = np.array(bars.get_segments())[:, :, 0]
    np.testing.assert_allclose(ends, model.dissolution.conf_int(0.1))
    ax = dh.plot_coefficients(dh.fit_nsl(data.snapshots, {"dissolution": ["gender"]}))
    assert [drawn.has_xerr for drawn in ax.containers] == [False]


def test_influence_is_drawn_plain_and_adjusted(data):
    rng = np.random.default_rng(0)
    graphs = [G.copy() for G in data.snapshots[:4]]
    for G in graphs:
        nx.set_node_attributes(G, {node: rng.normal() for node in G}, "mood")
    result = dh.influence(graphs, "mood")

    ax = render(dh.plot_coefficients(result, terms="friends"))
    assert legend(ax) == ["plain", "adjusted"]
    drawn = [float(points.get_xdata()[0]) for points, *_ in ax.containers]
    assert drawn == list(result.table().query("term == 'friends'")["estimate"])


def test_calibration_of_a_known_case():
    model = dh.make_model(nx.empty_graph(4), theta=0.5, eta=0.2)
    ax = render(dh.plot_calibration(model, [nx.path_graph(4), nx.cycle_graph(4)]))
    formation, dissolution = ax.containers
    np.testing.assert_allclose(formation[0].get_xydata(), [[0.25, 1 / 3]])
    np.testing.assert_allclose(dissolution[0].get_xydata(), [[0.04, 0]])
    wilson = formation[2][0].get_segments()[0][:, 1]
    np.testing.assert_allclose(wilson, [0.0615, 0.7923], atol=1e-4)


def test_a_true_model_is_calibrated(model):
    future = dh.simulate(model, 100, lazy=True, seed=0)
    ax = dh.plot_calibration(model, future, part="formation", bins=6)
    predicted, observed = ax.containers[0][0].get_xydata().T
    assert len(predicted) == 6
    np.testing.assert_allclose(observed, predicted, rtol=0.15)
    assert ax.get_xlim() == ax.get_ylim()


@pytest.mark.parametrize("name", ["degree", "clustering", "size"])
def test_one_statistic_shows_its_table(check, name):
    ax = render(dh.plot_goodness_of_fit(check, name))
    rows = check.table[check.table["statistic"] == name]
    np.testing.assert_array_equal(line(ax, "observed").get_ydata(), rows["observed"])
    np.testing.assert_array_equal(line(ax, "simulated").get_ydata(), rows["mean"])


def test_overview_sets_a_misfit_far_out():
    model = dh.make_model(nx.empty_graph(30), theta=0.3, eta=0.6)
    rings = [nx.watts_strogatz_graph(30, 6, 0.1, seed=k) for k in range(5)]
    check = dh.goodness_of_fit(model, rings, statistics=["clustering", len], n=39)
    ax = render(dh.plot_goodness_of_fit(check))
    assert 5 < line(ax, "flagged").get_xdata()[0] < ax.get_xlim()[1]
    assert line(ax, "not flagged").get_xdata()[0] == 0
    assert "log scale beyond ±2" in ax.get_xlabel()


def test_overview_marks_no_value_inside_the_band():
    model = dh.make_model(nx.empty_graph(30), theta=0.3, eta=0.6)
    rings = [nx.watts_strogatz_graph(30, 6, 0.1, seed=k) for k in range(5)]
    check = dh.goodness_of_fit(model, rings, statistics=["degree"], n=39)
    ax = render(dh.plot_goodness_of_fit(check))
    assert np.abs(line(ax, "flagged").get_xdata()).min() > 1.95
    assert np.abs(line(ax, "not flagged").get_xdata()).max() < 1.97


def test_coefficients_of_influence_are_drawn():
    graphs = [nx.gnp_random_graph(40, 0.1, seed=k) for k in range(4)]
    rng = np.random.default_rng(0)
    for G in graphs:
        nx.set_node_attributes(G, dict(enumerate(rng.normal(size=40))), "mood")
    result = dh.influence(graphs, "mood")
    ax = render(dh.plot_coefficients(result, terms="friends"))
    drawn = [container[0].get_xdata()[0] for container in ax.containers]
    assert drawn == list(result.table().query("term == 'friends'")["estimate"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: dh.plot_embedding(m, "clas"), "Did you mean 'class'"),
        (lambda m: dh.plot_embedding(m, {"0": 1}), "Give them one type"),
        (lambda m: dh.plot_embedding(m, np.ones(3)), "dict or Series by node"),
        (lambda m: dh.plot_embedding(m, part="dissolution"), "Use part='formation'"),
        (lambda m: dh.plot_embedding(m, ax=[1, 2]), "one Matplotlib Axes"),
        (lambda m: dh.plot_neighbors(m, 0, 120), "at most 100"),
        (lambda m: dh.plot_spectrum(m), "no spectrum"),
        (lambda m: dh.plot_loss(m), "no loss history"),
        (lambda m: dh.plot_coefficients(m), "Fit with covariates"),
        (lambda m: dh.plot_propensities(m, part="theta"), "'formation'"),
        (lambda m: dh.plot_goodness_of_fit(m), "result of dh.goodness_of_fit"),
    ],
)
def test_mistakes_name_the_remedy_and_leave_no_figure(data, call, message):
    with pytest.raises(dh.InputError, match=message):
        call(with_traits(data.snapshots[0]))
    assert not plt.get_fignums()
