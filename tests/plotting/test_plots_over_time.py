import datetime
import io
from itertools import combinations, pairwise

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from networks import small_data

import nx_dynhomophily as dh
from nx_dynhomophily.model.part_fit import PartFit

MONTHS = pd.date_range("2000-06-01", periods=12, freq="MS")
AWKWARD = [r"$\nope$", "<b>", "_hidden"]  # as math, the first cannot be drawn


def timed(times, **kind):
    graphs = small_data(25, len(times), **kind)[: len(times)]
    for G, time in zip(graphs, times, strict=True):
        G.graph["time"] = time
    return graphs


@pytest.fixture(scope="module")
def model():
    return dh.fit(timed(MONTHS), ["team"], rank=0, drift="nodes")


def render(ax):
    ax.figure.savefig(io.BytesIO(), format="png")
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def line(ax, label):
    (found,) = (one for one in ax.lines if one.get_label() == label)
    return found


def ticks(ax):
    """Give the labels in view along the time axis, which must not collide."""
    low, high = render(ax).get_xlim()
    labels = [t for t in ax.get_xticklabels() if low <= t.get_position()[0] <= high]
    boxes = [t.get_window_extent() for t in labels if not t.get_rotation()]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    return [text.get_text() for text in labels]


def changes_at(time, what="level"):
    return pd.DataFrame({"time": [time], "part": "dissolution", "what": what})


def test_levels_and_changes_stand_at_their_dates(model):
    ax = dh.plot_levels(model, changes=changes_at("2001-02-01"))
    for name in ("formation", "dissolution"):
        x, y = line(ax, name).get_data()
        np.testing.assert_array_equal(x, MONTHS[1:])
        np.testing.assert_array_equal(y, getattr(model, name).levels)
    assert ax.lines[-1].get_xdata()[0] == MONTHS[8]
    assert legend(ax)[-1] == "change of level\nin dissolution"
    ax = dh.plot_levels(model, part="formation", changes=changes_at(MONTHS[8]))
    assert legend(ax) == ["formation", "95% interval"]


@pytest.mark.parametrize(
    ("times", "shown"),
    [
        ([month.isoformat() for month in MONTHS], "2001"),
        (MONTHS.to_period(), "2001"),
        (
            [datetime.date(2000, 12, 26) + datetime.timedelta(k) for k in range(9)],
            "Jan",
        ),
        (pd.date_range("2024-03-01 08:00", periods=5, freq="h", tz="Japan"), "10:00"),
        (range(2001, 2005), "2003"),
        ([None] * 4, "2"),
        (["first", *AWKWARD], AWKWARD[0]),
        (MONTHS[:2].date, "2000-07-01"),
    ],
)
def test_every_kind_of_time_labels_the_axis(times, shown):
    model = dh.fit(timed(times), rank=0, drift="steps")
    changes = changes_at(model.formation.levels.index[-1])
    assert shown in ticks(dh.plot_levels(model, changes=changes))


def test_nights_break_the_line_and_are_cut_short():
    hours = [pd.Timestamp(2024, 3, day, hour) for day in (4, 5, 6) for hour in range(4)]
    graphs = timed(hours)
    model = dh.fit([graphs[:4], graphs[4:8], graphs[8:]], rank=0, drift="steps")
    ax = dh.plot_levels(model)
    assert ticks(ax) == ["Mar 04\n01:00", "Mar 05\n01:00", "Mar 06\n01:00"]
    points = line(ax, "formation").get_xydata()
    assert np.flatnonzero(np.isnan(points[:, 1])).tolist() == [3, 7]
    gaps = np.diff(ax.transData.transform(np.delete(points, [3, 7], 0))[:, 0])
    np.testing.assert_allclose(gaps / gaps[0], [1, 1, 2, 1, 1, 2, 1, 1], rtol=1e-4)


def test_separate_groups_keep_their_own_lines():
    rooms = [timed(range(5)), timed(range(5), seed=1)]
    rooms[1] = [nx.relabel_nodes(G, lambda node: node + 100) for G in rooms[1]]
    model = dh.fit(rooms, ["team"], rank=0, drift="nodes")
    ax = dh.plot_levels(model, changes=changes_at((1, 3)))
    np.testing.assert_array_equal(
        line(ax, "formation, 1").get_ydata(), model.formation.levels.loc[1]
    )
    np.testing.assert_array_equal(
        line(dh.plot_trajectories(model, 100), "100").get_ydata(),
        model.formation.trajectories.loc[1, 100],
    )
    result = dh.rolling(rooms, ["team"], window=4, rank=0)
    ax = dh.plot_coefficients(result, part="formation")
    assert np.isnan(line(ax, "same(team)").get_ydata()).tolist() == [0, 0, 1, 0, 0]


def test_trajectories_of_receivers_under_any_label():
    names = dict(enumerate([*AWKWARD, (0, 1)]))
    graphs = [nx.relabel_nodes(G, names) for G in timed(MONTHS, directed=True)]
    model = dh.fit(graphs, rank=0, drift="nodes")
    ax = render(dh.plot_trajectories(model, AWKWARD, part="dissolution", role="in"))
    assert legend(ax) == [*AWKWARD, "80% of nodes"]
    np.testing.assert_array_equal(
        line(ax, "<b>").get_ydata(), model.dissolution.trajectories["in"]["<b>"]
    )
    assert legend(dh.plot_trajectories(model, (0, 1)))[0] == "(0, 1)"
    assert legend(dh.plot_trajectories(model, graphs[0])) == ["80% of nodes"]


def test_rolling_coefficients_are_drawn_by_date():
    result = dh.rolling(timed(MONTHS), ["team", "x"], window=6, stride=2, rank=0)
    ax = dh.plot_coefficients(result, terms="absdiff(x)", alpha=0.2)
    rows = result.table(0.2).query("part == 'dissolution' and term == 'absdiff(x)'")
    x, y = line(ax, "absdiff(x),\ndissolution").get_data()
    np.testing.assert_array_equal(x, rows["time"])
    np.testing.assert_array_equal(y, rows["estimate"])
    band = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert set(band) == {*rows["lower"], *rows["upper"]}
    assert "2001" in ticks(ax) and len(legend(ax)) == 2


@pytest.mark.parametrize("unit", [1e-9, 1e-4, 0.02, 1e4, 1e12])
def test_every_interval_can_be_seen_whatever_the_units(unit):
    graphs = small_data(25, 6)
    for G in graphs:
        for _, data in G.nodes(data=True):
            data["x"] *= unit
    model = dh.fit(graphs, ["team", dh.absdiff("x")], rank=0)
    ax = render(dh.plot_coefficients(model, part="formation"))
    points, _, (bars,) = ax.containers[0]
    for bar in bars.get_segments():
        assert np.ptp(ax.transData.transform(bar)[:, 0]) > 0.03 * ax.bbox.width
    # The label says by how much the point was moved.
    label = ax.get_yticklabels()[1].get_text().removeprefix("absdiff(x)")
    factor = float(label.strip(" (×÷)").replace(",", "") or 1)
    factor **= -1 if "÷" in label else 1
    np.testing.assert_allclose(
        points.get_xdata().astype(float), model.beta * [1, factor]
    )


def test_the_axis_is_linear_and_a_yes_or_no_is_never_magnified():
    G = small_data(25, 2)[0]
    club = dh.relation(nx.path_graph(5), "club")
    terms = [dh.same("team"), club, club * dh.same("team"), dh.absdiff("x")]
    beta = [2, -0.01, 0.02, 0.0001]
    ax = dh.plot_coefficients(
        dh.make_model(G, terms, theta=0.1, eta=0.5, beta=beta), part="formation"
    )
    assert ax.get_xscale() == "linear"
    drawn = ax.containers[0][0].get_xdata().astype(float)
    np.testing.assert_allclose(drawn, [2, -0.01, 0.02, 1])
    assert ax.get_yticklabels()[3].get_text() == "absdiff(x) (×10,000)"


def test_the_bands_of_levels_are_those_of_a_logistic_regression(tmp_path):
    # The levels differ so much that their prior hardly shrinks them.
    densities = [0.1, 0.3, 0.05, 0.4, 0.1, 0.02, 0.2]
    graphs = [nx.gnp_random_graph(70, p, seed=k) for k, p in enumerate(densities)]
    options = {"link": "logit", "rank": 0, "node_effects": "none", "drift": "steps"}
    dh.save(dh.fit(graphs, **options), tmp_path / "model.dh")
    model = dh.load(tmp_path / "model.dh")

    formed = np.array([len(b.edges - a.edges) for a, b in pairwise(graphs)])
    unlinked = np.array([70 * 69 / 2 - len(G.edges) for G in graphs[:-1]])
    variances = 1 / formed + 1 / (unlinked - formed)
    centering = np.eye(6) - 1 / 6
    expected = 1.96 * np.sqrt(centering**2 @ variances)

    band = dh.plot_levels(model, part="formation").collections[0]
    outline = pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1]
    levels = model.formation.levels.to_numpy()
    np.testing.assert_allclose(np.log(outline.max() / levels), expected, rtol=0.05)
    np.testing.assert_allclose(np.log(levels / outline.min()), expected, rtol=0.05)


def test_lopsided_endless_and_unknown_intervals(model, monkeypatch):
    def interval(estimate, alpha):
        coef = estimate.parameters.coef
        if estimate.name == "formation":
            return coef - 0.1, coef + np.inf
        return coef * np.nan, coef * np.nan

    monkeypatch.setattr(PartFit, "interval", interval)
    ax = render(dh.plot_coefficients(model))
    formation, dissolution = ax.containers
    ends = formation[2][0].get_segments()[0][:, 0]
    np.testing.assert_allclose(ends, [model.beta.iloc[0] - 0.1, ax.get_xlim()[1]])
    assert np.isfinite(ends).all() and not dissolution.has_xerr


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: dh.plot_levels(dh.fit(small_data(), rank=0)), "drift='steps'"),
        (lambda m: dh.plot_levels(m, changes=[3]), "dh.change_points"),
        (lambda m: dh.plot_levels(m, changes=changes_at(3)), "has no place"),
        (lambda m: dh.plot_trajectories(m, []), "at least one"),
        (lambda m: dh.plot_trajectories(m, [0, 99]), "99"),
        (lambda m: dh.plot_trajectories(m, [0], role="both"), "'out'"),
        (lambda m: dh.plot_coefficients(m, terms=["same(tea)"]), "Did you mean"),
        (lambda m: dh.plot_coefficients(m, terms=[]), "terms is empty"),
    ],
)
def test_mistakes_name_the_remedy_and_leave_no_figure(model, call, message):
    with pytest.raises(dh.InputError, match=message):
        call(model)
    assert not plt.get_fignums()
