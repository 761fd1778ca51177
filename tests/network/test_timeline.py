"""Later graphs are placed among the fitted snapshots by their times."""

import datetime
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import nx_dynhomophily as dh
from nx_dynhomophily.model.model import data_of, model_of
from nx_dynhomophily.network.panel import read
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.network.times import moment

SIZE = 30
PLANS = [nx.gnp_random_graph(SIZE, 0.1, seed) for seed in range(8)]
SPELLINGS = {
    "years": lambda k: 2001 + k,
    "text": lambda k: str(2001 + k),
    "names": lambda k: "abcdefghij"[k],
    "dates": lambda k: datetime.date(2020, 1, 1 + k),
    "months": lambda k: f"2020-{1 + k:02}",
    "periods": lambda k: pd.Period("2020-01", "M") + k,
    "zones": lambda k: (
        pd.Timestamp("2020-01-01", tz="Asia/Tokyo") + pd.Timedelta(days=k)
    ),
}


def planned(time=None):
    """Ties that mostly form where the plan of the snapshot before has them."""
    rng, graphs = np.random.default_rng(0), [nx.gnp_random_graph(SIZE, 0.1, 99)]
    for plan in PLANS[:-1]:
        G = nx.empty_graph(SIZE)
        for pair in nx.complete_graph(SIZE).edges:
            forms = 0.6 if plan.has_edge(*pair) else 0.01
            if rng.random() < (0.4 if graphs[-1].has_edge(*pair) else forms):
                G.add_edge(*pair)
        graphs.append(G)
    for k, G in enumerate(graphs if time else []):
        G.graph["time"] = time(k)
    return graphs


def fit(snapshots, plans=PLANS):
    terms = [dh.relation(plans, "plan")]
    return dh.fit(snapshots, terms, link="logit", rank=0, node_effects="none")


def assert_uses_plan(model, G, plan):
    for u, v, p in dh.predict(model, G):
        effect = model.beta["plan"] * plan.has_edge(u, v)
        assert p == pytest.approx(expit(model.formation.intercept + effect))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_one_edge_less_hardly_moves_a_score(spelling, tmp_path):
    graphs = planned(SPELLINGS[spelling])
    dh.save(fit(graphs), tmp_path / "model")
    model = dh.load(tmp_path / "model")
    before = dh.score(model, graphs)["log_loss"]["overall"]
    graphs[3].remove_edge(*next(iter(graphs[3].edges)))
    after = dh.score(model, graphs)["log_loss"]["overall"]
    assert after == pytest.approx(before, rel=0.02)
    assert_uses_plan(model, graphs[2], PLANS[2])


def test_the_keys_of_a_dict_are_times():
    graphs = dict(enumerate(planned(), 2001))
    model = fit(graphs)
    graphs[2003].remove_edge(*next(iter(graphs[2003].edges)))
    as_text = {str(year): graphs[year] for year in (2003, 2004)}
    assert dh.score(model, as_text)["auc"]["formation"] > 0.85
    assert "time" not in graphs[2003].graph
    dh.annotate(as_text, model)  # no warning: they are found


@pytest.mark.parametrize("time", [1990, 2003.5, 2030, "soon"])
def test_a_time_that_was_not_fitted_gets_the_last_values(time):
    graphs = planned(SPELLINGS["years"])
    model = fit(graphs)
    graphs[2].graph["time"] = time
    assert_uses_plan(model, graphs[2], PLANS[-1])


def test_times_that_repeat_are_told_apart_by_their_series():
    graphs = planned(lambda k: k % 4)
    model = fit([graphs[:4], graphs[4:]])
    graphs[5].remove_edge(*next(iter(graphs[5].edges)))
    for series in (graphs[:4], graphs[4:]):
        assert dh.score(model, series)["auc"]["formation"] > 0.85


def test_undated_graphs_are_found_by_their_ties_or_else_warn():
    graphs = planned()
    model = fit(graphs)
    assert dh.score(model, graphs[2:6])["auc"]["formation"] > 0.85
    assert_uses_plan(model, graphs[2], PLANS[-1])  # alone, it is the present

    # One that was changed still follows the one before it.
    graphs[3].remove_edge(*next(iter(graphs[3].edges)))
    assert dh.score(model, graphs[2:6])["auc"]["formation"] > 0.85
    with pytest.warns(dh.FitWarning, match="not found among the fitted.*'plan'"):
        dh.score(model, graphs[3:6])
    dh.score(fit(graphs, PLANS[0]), graphs[::-1])  # their place does not matter


def fixed_choice_waves(count):
    """Each of 30 nodes keeps one friend and names one more, so the counts are equal."""
    rng, waves = np.random.default_rng(1), []
    for _ in range(count):
        G = nx.cycle_graph(SIZE, nx.DiGraph)
        G.add_edges_from((u, (u + int(rng.integers(2, 6))) % SIZE) for u in range(SIZE))
        waves.append(G)
    return waves


@pytest.mark.parametrize("format_2", [False, True])
def test_a_steps_score_does_not_depend_on_how_many_follow(format_2):
    waves = fixed_choice_waves(14)
    model = dh.fit(waves[:6], link="logit", memory=True, rank=0)
    if format_2:
        fitted = data_of(model)
        no_hashes = replace(fitted.timeline, edge_hashes=(None,) * 6)
        model = model_of(replace(fitted, timeline=no_hashes))

    alone = dh.score(model, waves[5:7], by="step").iloc[0]
    for stop in range(8, 15):
        assert dh.score(model, waves[5:stop], by="step").iloc[0].equals(alone)


@given(st.lists(st.integers(0, 7), min_size=2, max_size=4, unique=True).map(sorted))
def test_any_of_the_snapshots_seen_are_found_without_times(chosen):
    snapshots = read(fixed_choice_waves(8))[0]
    fitted, updates = Timeline.of(snapshots[:6]), Timeline.of(snapshots[6:])
    found = fitted.locate([snapshots[k] for k in chosen], updates, snapshots[-1])
    assert [location.step for location in found] == chosen
    assert found[0].revisit == chosen[0]


@pytest.mark.parametrize(
    ("seen", "earlier", "later"),
    [
        (["Apr 2024", "May 2024", "Jun 2024"], "Jan 2024", "Jan 2025"),
        (["wave4", "wave5", "wave6"], "wave1", "wave10"),
        (["2023Q3", "2023Q4", "2024Q1"], "2023Q1", "2024Q2"),
        (["13/03/2024", "02/04/2024", "01/05/2024"], "06/02/2024", "01/06/2024"),
        (["fall 2022", "spring 2023", "fall 2023"], "fall 2021", "winter 2023"),
        (["spring", "summer", "fall"], "summer", "winter"),
    ],
)
def test_update_orders_names_as_a_fit_does(seen, earlier, later):
    *waves, new = fixed_choice_waves(4)
    model = dh.fit(dict(zip(seen, waves, strict=True)), rank=0)
    with pytest.raises(dh.InputError, match="earlier than the last"):
        dh.update(model, nx.DiGraph(new, time=earlier))
    assert data_of(dh.update(model, nx.DiGraph(new, time=later))).last.time == later


@given(st.datetimes(datetime.datetime(1900, 1, 1), datetime.datetime(2200, 1, 1)))
def test_all_spellings_of_a_time_are_one_moment(time):
    utc = pd.Timestamp(time, tz="UTC")
    forms = [
        time,
        time.isoformat(),
        np.datetime64(time),
        utc,
        utc.tz_convert("Asia/Tokyo"),
    ]
    assert len(set(map(moment, forms))) == 1


def timeline(snapshots):
    return Timeline.of(read(snapshots)[0])


def test_results_by_step_are_indexed_by_the_later_snapshot():
    G = nx.path_graph(3)
    assert timeline([[G, G], [G, G, G]]).index().tolist() == [1, 3, 4]
    assert timeline({1: G, 5: G, 6: G}).index().tolist() == [5, 6]
    repeated = timeline([{1: G, 2: G}, {1: G, 2: G}]).index()
    assert (repeated.names, repeated.tolist()) == (["series", "time"], [(0, 2), (1, 2)])


def test_months_are_even_and_a_skipped_wave_is_not():
    G = nx.path_graph(3)
    months = pd.date_range("2020", periods=6, freq="MS")
    assert not timeline(dict.fromkeys(months, G)).is_uneven()
    assert timeline(dict.fromkeys([0, 3, 6, 12], G)).is_uneven()
    assert not timeline([{0: G, 1: G}, {20: G, 21: G}]).is_uneven()
