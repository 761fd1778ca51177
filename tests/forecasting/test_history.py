"""The running means, paths and samples, against dense arithmetic."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import small_data
from scipy.special import expit

from nx_dynhomophily.memory.features import HistoryFeatures
from nx_dynhomophily.memory.history import History
from nx_dynhomophily.memory.ridge import Problem, fit_ridge
from nx_dynhomophily.memory.running_means import HALF_LIVES
from nx_dynhomophily.memory.seasons import Seasons
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.panel import read
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.risk.pair_draws import draw_pairs


def history_of(graphs, absent="isolated"):
    snapshots = read(graphs)[0]
    history = History.empty(snapshots[0].nodes, None, Seasons())
    for snapshot in snapshots:
        history = history.then(snapshot, absent)
    return history


@pytest.mark.parametrize("directed", [False, True])
def test_shares_and_paths_equal_their_formulas(directed):
    graphs = small_data(20, 6, directed=directed)
    history, ties = history_of(graphs), np.array([nx.to_numpy_array(G) for G in graphs])
    pair_ids = history.nodes.all_pairs()
    found, pairs = HistoryFeatures(history).at(pair_ids), split(pair_ids)
    shares = {
        name: np.average(ties, axis=0, weights=0.5 ** (np.arange(6)[::-1] / life))
        for name, life in HALF_LIVES.items()
    }
    recent = np.maximum(shares["medium"], shares["medium"].T)
    onward = recent / (1 + recent.sum(axis=1))[:, None]
    expected = {f"pair {name}": 20 * share for name, share in shares.items()}
    expected["pair age"] = np.cumprod(ties[::-1], axis=0).sum(axis=0)
    expected["pair since"] = ties[::-1].argmax(axis=0)
    expected["paths recent"] = 200 * recent @ onward
    expected["paths of three"] = 200 * recent @ onward @ onward
    for name, values in expected.items():
        assert found[name] == pytest.approx(np.log1p(values[pairs]), abs=1e-5), name


def test_nights_and_absences_wipe_out_nothing():
    graphs = small_data(20, 5)
    before = history_of(graphs).means
    night = history_of(graphs + [nx.empty_graph(20)] * 12).means
    assert night.pairs["short"] == pytest.approx(before.pairs["short"])
    away = graphs[0].subgraph(range(1, 20))
    later, own = (
        history_of([*graphs, away], "missing").means,
        split(before.pair_ids)[0] == 0,
    )
    assert later.pairs["short"][: own.sum()] == pytest.approx(
        before.pairs["short"][own]
    )


@pytest.mark.parametrize(
    ("step", "count", "phases"),
    [
        ("h", 30, [24]),
        ("6h", 40, [4, 7]),
        ("D", 20, [7]),
        ("MS", 20, []),
        ("MS", 24, [12]),
    ],
)
def test_seasons_come_from_the_dates(step, count, phases):
    times = pd.date_range("2023-03-25", periods=count, freq=step, tz="Europe/Paris")
    graphs = {time: nx.path_graph(2) for time in times}
    calendar = Seasons.of(Timeline.of(read(graphs)[0]), None)
    assert [cycle.phases for cycle in calendar.cycles] == phases
    if step in ("D", "MS") and phases:
        clock = np.array([calendar.clock(time) for time in times])
        found = calendar.phase(calendar.cycles[0], clock)
        assert found.tolist() == [k % phases[0] for k in range(count)]


@given(st.integers(0, 100), st.booleans(), st.booleans(), st.booleans())
def test_a_sample_stands_for_all_pairs(seed, directed, bipartite, grouped):
    rng = np.random.default_rng(seed)
    sides = rng.random(300) < 0.4 if bipartite else None
    groups = rng.integers(3, size=300) if grouped else None
    nodes, active = (
        Nodes(tuple(range(300)), directed, sides, groups),
        rng.random(300) < 0.8,
    )
    activity = rng.exponential(size=(1 + directed, 300))
    pair_ids, chance = draw_pairs(nodes, active, activity, 3000, rng)
    assert np.isin(pair_ids, nodes.all_pairs(active)).all()
    error = np.sqrt(((1 - chance) / chance**2).sum())
    assert abs((1 / chance).sum() - nodes.count_pairs(active)) <= 5 * error


def regression(rng, level_spread):
    step = np.repeat(np.arange(8), 1000)
    design = np.vstack([np.ones(8000), rng.normal(size=8000), rng.normal(size=8)[step]])
    odds = -1 + design[1] + level_spread * rng.normal(size=8)[step]
    event = rng.random(8000) < expit(odds)
    return Problem(design.astype(np.float32), event, rng.uniform(0.5, 1.5, 8000), step)


def test_the_ridge_regression_equals_scikit_learns():
    from sklearn.linear_model import LogisticRegression

    problem = regression(np.random.default_rng(0), 0)
    found = fit_ridge(problem, np.array([1e-6, 50, 50]), levels=False)
    theirs = LogisticRegression(tol=1e-8)  # its ridge of 1 is 50 at these weights
    theirs.fit(problem.design[1:].T, problem.event, problem.weight / 50)
    assert found == pytest.approx([*theirs.intercept_, *theirs.coef_[0]], abs=1e-3)


def test_levels_keep_a_steps_accidents_out_of_the_slopes():
    rng, ridge = np.random.default_rng(0), np.array([1e-6, 1, 100])
    problems = [regression(rng, 1) for _ in range(8)]
    with_levels, without = (
        np.array([fit_ridge(problem, ridge, levels=levels) for problem in problems])
        for levels in (True, False)
    )
    assert np.abs(with_levels[:, 2]).mean() < np.abs(without[:, 2]).mean() / 4
    assert with_levels[:, 1].mean() == pytest.approx(1, abs=0.05)
