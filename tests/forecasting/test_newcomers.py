"""Nodes that the fit never saw, and rates that drift on."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from networks import small_data
from scipy.special import expit

import nx_dynhomophily as dh


def joined(G, **attributes):
    G = G.copy()
    G.add_node("new", **{"team": "a", "x": 0.5} | attributes)
    return G


@pytest.mark.parametrize("directed", [False, True])
def test_a_newcomer_gets_the_mean_and_no_traits(directed):
    graphs = small_data(30, 8, directed=directed)
    model = dh.fit(graphs, ["team"], link="logit", rank=1)
    G = joined(graphs[-1], team=graphs[-1].nodes[3]["team"])
    logs = np.log(model.theta.to_numpy()).reshape(30, -1)
    odds = (
        model.formation.intercept + model.beta.iloc[0] + logs[:, 0].mean() + logs[3, -1]
    )
    assert dh.forecast(model, G).loc["new", 3] == pytest.approx(expit(odds))
    wider = dh.update(model, G)
    assert wider.nodes == [*model.nodes, "new"]
    assert np.isnan(wider.formation.propensity_stderr.loc["new"]).all()
    assert wider.formation.stderr.equals(model.formation.stderr)


@pytest.mark.parametrize("options", [{}, {"memory": True}, {"drift": "nodes"}])
def test_newcomers_serve_everywhere(options, tmp_path):
    graphs = small_data(24, 9)
    model = dh.fit(graphs[:7], ["team", "x"], rank=0, **options)
    G, H = joined(graphs[6]), joined(graphs[7])
    H.add_edge("new", 0)
    scores = dh.score(model, [graphs[6], H], metrics=["observed", "expected"])
    assert scores.loc["overall"].tolist() == pytest.approx(
        [H.size(), dh.forecast(model, G).sum().sum() / 2], rel=0.01
    )
    assert any(later["new"] for later in dh.simulate(model, 9, start=G, seed=0))
    dh.save(dh.update(model, H), tmp_path / "model")
    loaded = dh.load(tmp_path / "model")
    assert dh.forecast(loaded, H).equals(dh.forecast(dh.update(model, H), H))
    assert "25 nodes" in str(loaded.summary())


def test_a_format_1_memory_takes_newcomers_and_updates():
    model = dh.load(Path(__file__).parents[1] / "release/saved/memory.v1.dh")
    G = nx.empty_graph(model.nodes)
    before, wider = dh.forecast(model, G), dh.forecast(dh.update(model, G), joined(G))
    assert wider.iloc[:-1, :-1].to_numpy() == pytest.approx(before.to_numpy())
    assert (wider.iloc[-1, :-1] > 0).all()


def test_a_newcomer_keeps_to_its_side():
    graphs = small_data(20, 6, bipartite=True)
    model = dh.fit(graphs, rank=0)
    chance = dh.forecast(model, joined(graphs[-1], bipartite=1)).loc["new"]
    assert [chance[v] > 0 for v in range(20)] == [v % 5 >= 2 for v in range(20)]
    with pytest.raises(dh.InputError, match="neither side"):
        dh.forecast(model, nx.empty_graph([0, "new"]))


@pytest.mark.parametrize("by_attribute", [False, True])
def test_a_newcomer_keeps_to_its_group(by_attribute):
    rooms = [
        [nx.relabel_nodes(G, lambda v, k=k: 100 * k + v) for G in small_data(12, 5, k)]
        for k in range(2)
    ]
    for k, room in enumerate(rooms):
        for G in room:
            nx.set_node_attributes(G, k, "room")
    both = list(map(nx.compose, *rooms))
    if by_attribute:
        model, G = dh.fit(both, within="room", memory=True), both[-1]
    else:
        model, G = dh.fit(rooms, memory=True), rooms[1][-1]
    chance = dh.forecast(model, joined(G, room=1)).loc["new"]
    assert list(chance.index[chance > 0]) == list(range(100, 112))
    with pytest.raises(dh.InputError, match="group"):
        dh.forecast(model, joined(both[-1]))


@pytest.mark.parametrize(
    ("labels", "message"), [([0, "1"], "one type"), (["a", "b"], "nor any other")]
)
def test_twins_and_strange_graphs_are_refused(labels, message):
    model = dh.make_model(nx.empty_graph(3), theta=0.1, eta=0.1)
    with pytest.raises(dh.InputError, match=message):
        dh.forecast(model, nx.empty_graph(labels))


def test_several_steps_follow_the_fitted_levels():
    graphs = {k: nx.gnp_random_graph(30, 0.5 if k == 4 else 0.1, k) for k in range(8)}
    for time, G in graphs.items():
        G.graph["time"] = time
    model = dh.fit(graphs, link="logit", rank=0, drift="steps")
    ties = [dh.forecast(model, graphs[2], steps=k).sum().sum() / 2 for k in (1, 2, 3)]
    assert ties == pytest.approx([graphs[k].size() for k in (3, 4, 5)], rel=0.2)
    drawn = dh.simulate(model, 3, start=graphs[2], seed=0)
    assert [G.size() for G in drawn] == pytest.approx(ties, rel=0.4)
    chance = dh.forecast(model, graphs[2], steps=2)
    best = max(chance.loc[pair] for pair in nx.non_edges(graphs[2]))
    assert next(dh.predict(model, graphs[2], steps=2, top=1))[2] == pytest.approx(best)
