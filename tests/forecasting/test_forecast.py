"""Forecasts and simulations, against the Markov chain worked out in full."""

from itertools import pairwise, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import people, probabilities, small_data, small_model
from scipy import stats

import nx_dynhomophily as dh
from nx_dynhomophily.forecasting import independent
from nx_dynhomophily.next_step import bounds

KINDS = [{}, {"directed": True}, {"bipartite": True}, {"link": "logit"}]


@pytest.fixture(params=["every pair", "cells"])
def method(request, monkeypatch):
    """Run small networks through the code for large ones too."""
    if request.param == "cells":
        monkeypatch.setattr(independent, "_FEW_PAIRS", 0)
        monkeypatch.setattr(bounds, "_NODES_A_CELL", 5)


def states(panel):
    return np.array([nx.to_numpy_array(G, weight=None) for G in panel])


def assert_binomial(events, trials, chance):
    used = (trials > 0) & (chance > 0)
    assert not events[~used].any()
    gap, variance = (
        (events - trials * chance)[used],
        (trials * chance * (1 - chance))[used],
    )
    assert abs(gap.sum()) < 4 * np.sqrt(
        2 * variance.sum()
    )  # a pair may be in there twice
    assert np.mean(gap**2 / variance) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("kind", KINDS)
def test_simulated_rates_are_the_models(kind, method):
    model = small_model(30, **kind)
    x = states(dh.simulate(model, 500, lazy=True, seed=0))
    A, B = probabilities(model)
    assert_binomial((x[1:] > x[:-1]).sum(axis=0), (1 - x[:-1]).sum(axis=0), A)
    assert_binomial((x[1:] < x[:-1]).sum(axis=0), x[:-1].sum(axis=0), B)


def test_the_first_snapshot_is_stationary(method):
    model = small_model(30, extra=[dh.relation(nx.cycle_graph(30), "ring")])
    x = states(dh.simulate(model, 1, seed=seed)[0] for seed in range(150))
    A, B = probabilities(model)
    assert_binomial(x.sum(axis=0), np.full(A.shape, 150), A / (A + B + np.eye(30)))


def test_simulation_is_seeded_and_keeps_attributes():
    model, start = small_model(), small_data(n=1)[0]
    start.nodes[0]["team"], start.graph["series"] = "c", "week 2"
    graphs = dh.simulate(model, 3, start=start, seed=5)
    panel = dh.simulate(model, 3, start=start, lazy=True, seed=5)
    assert all(nx.utils.graphs_equal(G, H) for G, H in zip(graphs, panel, strict=True))
    assert dict(graphs[2].nodes(data=True)) == dict(start.nodes(data=True))
    assert graphs[0].graph == start.graph


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("steps", [1, 2, 7])
def test_forecast_is_a_power_of_the_transition_matrix(kind, steps):
    model, G = small_model(12, **kind), small_data(12, 1, **kind)[0]
    A, B = probabilities(model)
    power = np.linalg.matrix_power(
        np.moveaxis([[1 - A, A], [B, 1 - B]], (0, 1), (2, 3)), steps
    )
    expected = np.where(nx.to_numpy_array(G), power[..., 1, 1], power[..., 0, 1])
    assert dh.forecast(model, G, steps=steps).to_numpy() == pytest.approx(expected)
    found = list(dh.predict(model, G, steps=steps))
    assert [p for *_, p in found] == pytest.approx(
        [expected[u, v] for u, v, _ in found]
    )
    assert len(found) == sum(A[u, v] > 0 for u, v in nx.non_edges(G))


def test_structural_forecasts_match_the_chain_on_all_graphs(method):
    G = nx.DiGraph([(0, 1), (1, 2)])
    terms = [dh.reciprocity(), dh.common_neighbors()]
    model = dh.make_model(G, terms, theta=0.4, eta=0.7, beta=[3, 1], nu=[-0.7, 0.3])
    pairs = [(u, v) for u in G for v in G if u != v]
    every = np.array(list(product([0, 1], repeat=6)))
    chances = []
    for state in every:
        x = np.zeros((3, 3))
        x[tuple(np.transpose(pairs))] = state
        shared = np.maximum(x, x.T) @ np.maximum(x, x.T)
        edge = np.where(
            x, 1 - 0.49 * (1 - 0.7 * x.T + 0.3 * shared), 0.16 * (1 + 3 * x.T + shared)
        )
        chances.append([edge[pair] for pair in pairs])
    chances = np.array(chances)
    matrix = stats.bernoulli.pmf(every[None], chances[:, None]).prod(axis=2)
    now = every.tolist().index([int(G.has_edge(*pair)) for pair in pairs])
    assert [p for *_, p in dh.predict(model, G, pairs)] == pytest.approx(chances[now])
    exact = np.linalg.matrix_power(matrix, 3)[now] @ every
    assert [p for *_, p in dh.predict(model, G, pairs, steps=3)] == pytest.approx(
        exact, abs=0.07
    )
    long_run = np.linalg.matrix_power(matrix, 200)[now] @ every
    assert states(dh.simulate(model, 600, seed=0)).sum(
        axis=(1, 2)
    ).mean() == pytest.approx(long_run.sum(), rel=0.1)
    with pytest.raises(dh.InputError, match="no closed form"):
        dh.stationary_graph(model, threshold=0.1)


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.booleans(),
    st.sampled_from(["identity", "logit"]),
    st.integers(1, 3),
)
def test_skipping_blocks_loses_nothing(seed, directed, link, steps):
    rng = np.random.default_rng(seed)
    G = people(400, rng, directed)
    G.add_edges_from(rng.integers(400, size=(300, 2)).tolist())
    nx.set_node_attributes(G, {k: k // 3 for k in G}, "family")
    model = dh.make_model(
        G, ["team", "x", dh.same("family"), dh.product("x")], link=link,
        theta=rng.lognormal(-4, 0.5, 400), eta=rng.uniform(0.3, 0.6, 400),
        beta=rng.uniform(-0.15, 2, 4), nu=rng.uniform(-0.2, 0.2, 4),
        formation_latent=(rng.uniform(-1, 1, (400, 2)), [0.2, -0.2]),
    )  # fmt: skip
    ahead = dh.forecast(model, G, steps=steps).to_numpy() * (nx.to_numpy_array(G) == 0)
    best = np.sort(ahead if directed else np.triu(ahead), axis=None)[::-1][:300]
    assert [p for *_, p in dh.predict(model, G, top=300, steps=steps)] == pytest.approx(
        best
    )
    A, B = probabilities(model)
    share = A / (A + B + np.eye(400))
    threshold = np.quantile(share, 0.99) * 1.000001
    found = nx.to_numpy_array(dh.stationary_graph(model, threshold=threshold))
    assert np.allclose(found, share * (share >= threshold))


def test_predict_keeps_the_order_of_a_generator_of_pairs():
    model, G = small_model(), small_data(n=1)[0]
    found = list(dh.predict(model, G, iter([(5, 2), (2, 5), (1, 1)])))
    chance = dh.forecast(model, G).loc[2, 5]
    assert found == [
        (5, 2, pytest.approx(chance)),
        (2, 5, pytest.approx(chance)),
        (1, 1, 0),
    ]
    assert type(found[0][2]) is float
    assert list(dh.predict(model, G, [])) == []


def test_attributes_come_from_the_graph_else_from_the_model():
    G = nx.path_graph(4)
    nx.set_node_attributes(G, dict(enumerate("aabb")), "team")
    nx.set_edge_attributes(G, dict(zip(G.edges, [1, 2, 6], strict=True)), "weight")
    model = dh.make_model(
        G, ["team", "weight"], theta=0.1, eta=0.1, beta=[1], nu=[0, 1]
    )
    H = nx.Graph([(0, 1, {"weight": 9}), (1, 2), (2, 3)])
    H.nodes[3]["team"] = "a"
    found = [p for *_, p in dh.predict(model, H, [(0, 2), (0, 3), (0, 1), (1, 2)])]
    assert found == pytest.approx([0.01, 0.02, 1 - 0.10, 1 - 0.04])


def test_an_unobserved_pair_starts_from_the_long_run():
    G = nx.Graph([(0, 1)], unobserved=[(1, 0)])
    model = dh.make_model(G, theta=0.1**0.5, eta=0.3**0.5)
    assert dh.forecast(model, G).loc[0, 1] == pytest.approx(0.25)


def test_changing_relations_are_read_from_the_earlier_snapshot():
    plans = [nx.gnp_random_graph(40, 0.1, seed) for seed in range(12)]
    noise = [nx.gnp_random_graph(40, 0.03, seed) for seed in range(20, 32)]
    graphs = [nx.compose(a, b) for a, b in zip(noise, [noise[0], *plans], strict=False)]
    for G, H in pairwise(graphs):
        H.remove_edges_from(list(set(H.edges) - set(G.edges))[::5])
    model = dh.fit(graphs, {"formation": [dh.relation(plans, "plan")]}, link="logit")
    assert model.beta["plan"] > 4
    assert dh.score(model, graphs).loc["formation", "auc"] > 0.85
    assert all(
        plans[-1].has_edge(u, v) for u, v, _ in dh.predict(model, graphs[-1], top=20)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, G: dh.predict(m, G, [(0, "Zoe")]), "no node 'Zoe'"),
        (
            lambda m, G: dh.predict(m, nx.compose(G, nx.empty_graph(["Zoe"]))),
            "finite number.*'Zoe'",
        ),
        (lambda m, G: dh.predict(m, G, (0, 1)), "not a pair"),
        (lambda m, G: dh.predict(m, [G]), r"snapshots\[-1\]"),
        (lambda m, G: dh.predict(G, m), "order of the arguments"),
        (lambda m, G: dh.predict(m, G.to_directed()), "to_undirected"),
        (lambda m, G: dh.predict(m, G, top=0), "top must be"),
        (lambda m, G: dh.forecast(m, G, steps=1.5), "steps must be"),
        (lambda m, G: dh.simulate(m, 0), "n must be"),
        (lambda m, G: dh.stationary_graph(m, threshold=5), "between 0 and 1"),
    ],
)
def test_mistakes_are_refused_at_once(call, message):
    with pytest.raises(dh.InputError, match=message):
        call(small_model(), small_data(n=1)[0])
