"""A memory learns from the past alone, and every way of looking ahead agrees on it."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from networks import small_data

import nx_dynhomophily as dh
from nx_dynhomophily.memory import forecaster as with_memory
from nx_dynhomophily.next_step import forecaster
from nx_dynhomophily.risk import table

OPTIONS = {"link": "logit", "memory": True, "rank": 0}
SIZE, FITTED = 24, 12


def weighted(directed=False, dated=False, count=16, **kind):
    graphs = small_data(SIZE, count, directed=directed, **kind)
    rng = np.random.default_rng(0)
    for k, G in enumerate(graphs):
        for *_, data in G.edges(data=True):
            data["weight"] = int(rng.integers(1, 9))
        if dated:
            G.graph["time"] = pd.Timestamp("2024-03-04") + pd.Timedelta(hours=6 * k)
    return graphs


def loss_by_hand(model, G, H, at_risk=None):
    chance = dh.forecast(model, G).loc[list(G), list(G)].to_numpy()
    linked = nx.to_numpy_array(nx.compose(nx.create_empty_copy(G), H), list(G)) > 0
    at_risk = chance > 0 if at_risk is None else at_risk
    return -np.log(np.where(linked, chance, 1 - chance)[at_risk]).mean()


def losses(model, graphs):
    return dh.score(model, graphs, by="step", metrics="log_loss")["log_loss"].tolist()


@pytest.fixture(autouse=True)
def few_runs(monkeypatch):
    monkeypatch.setattr(forecaster, "RUNS", 30)


@pytest.fixture(scope="module")
def dated():
    graphs = weighted(dated=True)
    return dh.fit(graphs[:FITTED], ["team"], **OPTIONS), graphs


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ({"dated": True}, {"drift": "nodes"}),
        ({"directed": True}, {"link": "identity", "period": 3, "drift": "steps"}),
        ({"bipartite": True}, {}),
        ({}, {"memory": False, "drift": "nodes"}),
    ],
)
def test_walking_forward_equals_updates_by_hand(kind, options, tmp_path):
    graphs = weighted(**kind)
    model = dh.fit(graphs[:FITTED], ["team", "weight"], **OPTIONS | options)
    future, by_hand, walked = graphs[FITTED - 1 :], [], model
    for G, H in pairwise(future):
        by_hand.append(loss_by_hand(walked, G, H))
        dh.save(dh.update(walked, H), tmp_path / "model")
        walked = dh.load(tmp_path / "model")
    assert losses(model, future) == pytest.approx(by_hand, rel=1e-9)
    overall = dh.score(model, future).loc["overall", "log_loss"]
    assert overall == pytest.approx(np.mean(by_hand), rel=1e-9)
    at_once = dh.update(model, future[1:])
    assert dh.forecast(at_once, graphs[-1]).equals(dh.forecast(walked, graphs[-1]))
    assert at_once.beta.equals(model.beta) and at_once.theta.equals(model.theta)


def test_a_forecast_does_not_change_when_later_snapshots_do(dated):
    model, graphs = dated
    other = [G.copy() for G in graphs]
    for G in other[-2:]:
        G.add_node("new", team="a")
        G.add_edges_from([("new", 0), *list(nx.non_edges(G))[::3]], weight=500)
    for start in (FITTED - 1, 2):
        one, two = losses(model, graphs[start:]), losses(model, other[start:])
        assert one[:-2] == pytest.approx(two[:-2], rel=1e-12)
        assert one[-1] != pytest.approx(two[-1])


@pytest.mark.parametrize("with_times", [False, True])
@pytest.mark.parametrize("stop", [8, None])
def test_fitted_snapshots_get_a_history_of_their_own(with_times, stop):
    graphs = weighted(dated=with_times)
    model = dh.fit(graphs[:FITTED], **OPTIONS)
    # Two models that differ in their history alone must then agree.
    knowing = dh.update(model, graphs[FITTED:])
    assert losses(model, graphs[3:stop]) == losses(knowing, graphs[3:stop])
    # From the first snapshot on, that history is the model's own.
    assert losses(model, graphs)[FITTED - 1 :] == pytest.approx(
        losses(model, graphs[FITTED - 1 :]), rel=1e-6
    )


def test_a_graph_stands_in_for_the_latest_snapshot(dated):
    model, graphs = dated
    one, other = graphs[FITTED], graphs[FITTED + 1].copy()
    other.graph["time"] = one.graph["time"]
    expected = dh.forecast(dh.update(model, one), one)
    assert dh.forecast(dh.update(model, other), one).equals(expected)
    assert not dh.forecast(model, one).equals(expected)
    with pytest.warns(dh.FitWarning, match="future"):
        dh.forecast(model, graphs[3])


def test_update_skips_the_last_time_and_refuses_an_earlier_one(dated):
    model, graphs = dated
    overlapping = dh.update(model, graphs[FITTED - 1 :])
    assert dh.forecast(overlapping, graphs[-1]).equals(
        dh.forecast(dh.update(model, graphs[FITTED:]), graphs[-1])
    )
    for seen, earlier in ((model, graphs[3]), (overlapping, graphs[-2])):
        with pytest.raises(dh.InputError, match="earlier than the last"):
            dh.update(seen, earlier)


def test_update_moves_the_attributes_on_without_memory():
    G = nx.path_graph(3)
    nx.set_node_attributes(G, dict(enumerate("aab")), "team")
    model = dh.make_model(G, ["team"], theta=0.1, eta=0.1, beta=[1], nu=[0])
    G.nodes[2]["team"] = "a"
    bare = nx.path_graph(3)
    assert dh.forecast(model, bare).loc[0, 2] == pytest.approx(0.01)
    assert dh.forecast(dh.update(model, G), bare).loc[0, 2] == pytest.approx(0.02)


def test_each_separate_group_keeps_its_own_history_and_time():
    rooms = [
        [nx.relabel_nodes(G, lambda v, k=k: (k, v)) for G in small_data(14, 7, seed=k)]
        for k in range(2)
    ]
    for room in rooms:
        for time, G in enumerate(room):
            G.graph["time"] = time
    model = dh.fit([room[:5] for room in rooms], **OPTIONS)
    by_hand, walked = [], model
    for room in rooms:
        for G, H in pairwise(room[4:]):
            by_hand.append(loss_by_hand(walked, G, H))
            walked = dh.update(walked, H)
    assert losses(model, [room[4:] for room in rooms]) == pytest.approx(by_hand)
    assert losses(model, rooms[1][4:]) == pytest.approx(by_hand[2:])
    for G in dh.simulate(walked, 3, seed=0):
        assert G.edges and all(u[0] == v[0] for u, v in G.edges)


def test_forbidden_pairs_stay_at_zero():
    graphs = weighted()
    for G in graphs:
        G.remove_edges_from([(0, 1), (2, 3)])
    model = dh.fit(graphs, forbidden=[(0, 1)], **OPTIONS)
    G = graphs[-1]
    G.graph["forbidden"] = [(2, 3)]
    for steps in (1, 2):
        found = dh.predict(model, G, [(0, 1), (2, 3), (4, 5)], steps=steps)
        assert [p > 0 for *_, p in found] == [False, False, True]
    later = nx.compose_all(dh.simulate(model, 60, start=G, seed=0))
    assert not later.has_edge(0, 1) and not later.has_edge(2, 3)


def test_a_season_is_learned_and_moves_on():
    graphs = [
        nx.gnp_random_graph(SIZE, 0.3 if k % 4 == 3 else 0.05, k) for k in range(24)
    ]
    model = dh.fit(graphs[:22], period=4, **OPTIONS)
    ties = [dh.forecast(model, graphs[21], steps=k).sum().sum() / 2 for k in (1, 2)]
    assert ties == pytest.approx([0.05 * 276, 0.3 * 276], rel=0.3)
    assert "a season of 4 steps" in " ".join(str(model.summary()).split())


def test_weights_tell_which_ties_last():
    rng, graphs = np.random.default_rng(0), [nx.empty_graph(40)]
    for k in range(12):
        G = nx.gnp_random_graph(40, 0.06, k)
        G.add_edges_from((u, v) for u, v, w in graphs[-1].edges(data="weight") if w > 5)
        nx.set_edge_attributes(G, {e: rng.choice([1, 10]) for e in G.edges}, "weight")
        graphs.append(G)
    model = dh.fit(graphs[:10], **OPTIONS)
    assert dh.score(model, graphs[9:]).loc["dissolution", "auc"] > 0.9
    assert "leans on the weights" in str(model.summary())


@pytest.mark.parametrize("count", [2, 3])
def test_few_steps_fall_back_and_say_so(count):
    graphs = small_data(40, 8)
    scores = [
        dh.score(dh.fit(graphs[:count], ["team"], **options), graphs[count - 1 :])
        for options in (OPTIONS, OPTIONS | {"memory": False})
    ]
    assert scores[0]["log_loss"].iloc[-1] < 1.03 * scores[1]["log_loss"].iloc[-1]
    summary = str(dh.fit(graphs[:count], **OPTIONS).summary())
    assert ("too few steps" in summary) == (count == 2)


def test_forecasts_of_two_steps_are_the_mean_of_exact_ones(dated):
    model, graphs = dated
    G, exact = graphs[FITTED - 1], []
    for seed in range(50):
        [H] = dh.simulate(model, 1, start=G, seed=seed)
        exact.append(dh.forecast(dh.update(model, H), H).to_numpy())
    mean, error = np.mean(exact, axis=0), np.std(exact, axis=0) / np.sqrt(50)
    found = dh.forecast(model, G, steps=2).to_numpy()
    assert found.sum() == pytest.approx(mean.sum(), rel=0.02)
    assert ((found - mean) ** 2).sum() < 1.5 * (error**2).sum()


def test_a_long_simulation_of_a_growing_network_does_not_fill_up():
    rng, graphs = np.random.default_rng(0), [nx.gnp_random_graph(30, 0.04, 0)]
    for _ in range(5):
        G = graphs[-1].copy()
        near = [e for e in nx.non_edges(G) if set(G[e[0]]) & set(G[e[1]])]
        G.remove_edges_from([e for e in G.edges if rng.random() < 0.1])
        G.add_edges_from(e for e in near if rng.random() < 0.3)
        graphs.append(G)
    later = dh.simulate(dh.fit(graphs, **OPTIONS), 60, start=graphs[-1], seed=0)
    sizes = [G.size() / graphs[-1].size() for G in later]
    assert min(sizes) > 0.5 and max(sizes) < 2


def test_the_shortcuts_of_large_networks_come_close(monkeypatch):
    graphs = small_data(150, 4)
    for G in graphs:
        G.remove_edges_from([e for e in G.edges if (e[0] * 7 + e[1]) % 12])
    model, G = dh.fit(graphs[:3], **OPTIONS), graphs[2]
    top, expected = (
        list(dh.predict(model, G, top=10)),
        dh.forecast(model, G).sum().sum(),
    )
    scores = dh.score(model, graphs[2:], metrics=["log_loss", "expected"])
    monkeypatch.setattr(table, "EXACT_PAIRS", 4000)
    for name, value in (("_BUSIEST", 20), ("_NEAR_PAIRS", 5000), ("_FEWEST_DRAWS", 0)):
        monkeypatch.setattr(with_memory, name, value)
    monkeypatch.setattr(with_memory, "_DRAWS_A_TIE", 10)
    found = {(u, v) for u, v, _ in dh.predict(model, G, top=10)}
    assert sum((u, v) in found for u, v, _ in top) >= 8
    sampled = dh.score(model, graphs[2:], metrics=["log_loss", "expected"])
    assert sampled.to_numpy() == pytest.approx(scores.to_numpy(), rel=0.02)
    sizes = [dh.simulate(model, 1, start=G, seed=k)[0].size() for k in range(10)]
    assert np.mean(sizes) == pytest.approx(expected / 2, rel=0.05)
    assert len(list(dh.predict(model, G, top=3, steps=2))) == 3


def test_other_ways_of_looking_ahead_agree(dated):
    model, graphs = dated
    fitted = [G.copy() for G in graphs[:FITTED]]
    chance, G = dh.forecast(model, fitted[-1]), fitted[-1]
    dh.annotate(fitted, model)
    for u, v, p in G.edges(data="p_dissolve"):
        assert p == pytest.approx(1 - chance.loc[u, v], rel=1e-6)
    best = sorted((chance.loc[pair] for pair in nx.non_edges(G)), reverse=True)
    assert [p for *_, p in dh.predict(model, G, top=5)] == pytest.approx(best[:5])
    long_run = dh.stationary_graph(model, threshold=0)
    assert long_run.size("weight") == pytest.approx(G.size(), rel=0.4)
