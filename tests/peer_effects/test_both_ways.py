"""Selection and influence together: in one table, and in one simulation."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from surveys import assert_equals_statsmodels, design_by_hand, friends_row, survey

import nx_dynhomophily as dh


def values(graphs, name="y"):
    return np.array([[y for _, y in G.nodes(data=name)] for G in graphs])


def selecting(G, strength=1.0):
    """A model in which ties form between nodes with like values of `y`."""
    return dh.make_model(
        G,
        [dh.absdiff("y")],
        link="logit",
        theta=np.sqrt(3 / len(G)),
        eta=1.0,
        beta=[-strength],
        nu=[0.0],
    )


def on_scale(graphs):
    for G in graphs:
        scores = np.clip(np.round(values([G])[0] + 3), 1, 5).astype(int).tolist()
        nx.set_node_attributes(G, dict(zip(G, scores, strict=True)), "y")
    return graphs


@pytest.mark.parametrize("kind", ["amount", "scale", "binary"])
def test_simulating_and_fitting_again_gives_both_back(kind):
    graphs = survey(1, size=200, binary=kind == "binary")
    if kind == "scale":
        graphs = on_scale(graphs)
    influence = dh.influence(graphs, "y", ["sex"])
    drawn = dh.simulate(selecting(graphs[-1]), 30, influence=influence, seed=0)

    before = influence.table().query("part == 'plain'")
    after = dh.influence(drawn, "y", ["sex"]).table().query("part == 'plain'")
    assert (abs(after["estimate"] - before["estimate"]) < 3.5 * after["stderr"]).all()
    assert after["lower"][0] > 0

    # Ties follow the drawn values, which by now have little to do with the first ones.
    model = dh.fit(drawn[10:], [dh.absdiff("y")], link="logit", rank=0)
    assert model.beta["absdiff(y)"] == pytest.approx(-1, abs=0.12)

    assert set(values(drawn).flat) <= set(values(graphs).flat)
    assert type(drawn[-1].nodes[0]["y"]) is type(graphs[-1].nodes[0]["y"])
    assert values(drawn).std() == pytest.approx(values(graphs).std(), rel=0.2)


def test_the_first_step_follows_the_friends_in_start():
    graphs = survey(1, size=200, strength=0.45)
    influence = dh.influence(graphs, "y")
    start = nx.create_empty_copy(graphs[-1])
    nx.set_node_attributes(start, 0.0, "y")
    nx.set_node_attributes(start, {0: 3.0, 1: -3.0}, "y")
    start.add_edges_from((v % 2, v) for v in range(2, 200))
    untouched = start.copy()

    drawn = dh.simulate(selecting(start), 1, start=start, influence=influence, seed=0)
    found = values(drawn)[0]
    gap = 6 * friends_row(influence)["estimate"]
    assert found[2::2].mean() - found[3::2].mean() == pytest.approx(gap, abs=0.5)
    assert nx.utils.graphs_equal(start, untouched)


def test_each_group_keeps_its_own_level():
    graphs = survey(1)
    for G in graphs:
        G.remove_edges_from([(u, v) for u, v in G.edges if (u - v) % 2])
        for v, data in G.nodes(data=True):
            data.update(room=v % 2, y=data["y"] + 10 * (v % 2))
    model = dh.fit(graphs, rank=0, within="room")
    influence = dh.influence(graphs, "y", within="room")
    last = values(dh.simulate(model, 15, influence=influence, seed=0))[-1]
    assert last[1::2].mean() - last[::2].mean() == pytest.approx(10, abs=2)


@pytest.mark.parametrize("options", [{}, {"memory": True}, {"dependence": ["mutual"]}])
def test_several_attributes_move_under_any_kind_of_model(options):
    graphs = survey(1, size=40, directed=True)
    for G in graphs:
        G.nodes[0]["money"] = None
    del graphs[-1].nodes[1]["y"]
    model = dh.fit(graphs, [dh.absdiff("y")], link="logit", rank=0, **options)
    both = [dh.influence(graphs, "y", ["money"]), dh.influence(graphs, "money")]

    drawn = dh.simulate(model, 3, influence=both, seed=0)
    for before, after in pairwise(drawn):
        assert (values([before]) != values([after])).mean() > 0.8
        assert (values([before], "money") != values([after], "money")).mean() > 0.8
        assert "money" not in after.nodes[0]
        assert "filled" not in after.graph
    assert (values(drawn, "sex") == values(graphs[:1], "sex")).all()
    assert (
        values(dh.simulate(model, 3, influence=both, seed=0)) == values(drawn)
    ).all()


def test_what_cannot_move_is_refused():
    graphs = survey(1, size=40)
    influence = dh.influence(graphs, "y")
    as_text = graphs[0].copy()
    nx.set_node_attributes(as_text, "high", "y")
    for G, given, message in [
        (graphs[0], "y", r"result of dh\.influence"),
        (graphs[0], [influence, influence], "two results for 'y'"),
        (nx.empty_graph(40), influence, "needs the node attribute 'y'"),
        (as_text, influence, "cannot use the values 'high'"),
    ]:
        with pytest.raises(dh.InputError, match=message):
            dh.simulate(dh.make_model(G, theta=0.1, eta=0.5), 2, influence=given)
        with pytest.raises(dh.InputError, match=message):
            dh.replay(dh.make_model(G, theta=0.1, eta=0.5), [G, G], influence=given)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("binary", [False, True])
def test_a_replay_moves_the_values_and_keeps_their_trend(binary, restart):
    graphs = survey(1, size=300, waves=5)
    for G, shift in zip(graphs, [0, 1, -1, 0, 1], strict=True):
        shifted = values([G])[0] + shift
        shown = shifted > 0 if binary else shifted
        nx.set_node_attributes(G, dict(zip(G, shown.tolist(), strict=True)), "y")
    influence = dh.influence(graphs, "y")
    model = selecting(graphs[0])
    drawn = dh.replay(model, graphs, influence=influence, restart=restart, seed=0)

    real = values(graphs).astype(float)
    found = values(drawn).astype(float)
    assert (found[0] == real[0]).all()
    assert (found[1:] != real[1:]).mean() > 0.2
    assert found.mean(axis=1) == pytest.approx(real.mean(axis=1), abs=real.std() / 4)

    # Ties and values both follow the snapshot that each step started from.
    starts = graphs if restart else drawn
    steps = list(map(list, zip(starts[:-1], drawn[1:], strict=True)))
    again = dh.influence(steps, "y").table().query("part == 'plain'")
    before = influence.table().query("part == 'plain'")
    assert (abs(again["estimate"] - before["estimate"]) < 3.5 * again["stderr"]).all()
    refit = dh.fit(steps, [dh.absdiff("y")], link="logit", rank=0, drift="steps")
    assert refit.beta["absdiff(y)"] == pytest.approx(-1, abs=0.2)


@pytest.mark.parametrize("absent", ["isolated", "missing"])
def test_a_replay_keeps_the_gaps_of_the_study(absent):
    graphs = survey(1, size=40)
    for G in graphs:
        G.nodes[0]["y"] = None
    del graphs[0].nodes[1]["y"]
    del graphs[2].nodes[2]["y"]
    graphs[2].remove_nodes_from(range(30, 40))
    influence = dh.influence(graphs, "y")
    model = dh.fit(graphs, rank=0, absent=absent)
    drawn = dh.replay(model, graphs, influence=influence, seed=0)

    assert not any("y" in G.nodes[0] for G in drawn)
    assert drawn[1].nodes[1]["y"] == graphs[1].nodes[1]["y"]
    assert drawn[2].nodes[2]["y"] == drawn[1].nodes[2]["y"] != graphs[1].nodes[2]["y"]
    assert drawn[3].nodes[2]["y"] == graphs[3].nodes[2]["y"]

    # Of 3 steps each, node 0 lacks all, node 1 one, and 11 others two.
    assert "94 values to explain" in str(influence.summary())
    assert "94 values to explain" in str(dh.influence(drawn, "y").summary())


def test_one_table_holds_selection_and_influence():
    graphs = survey(1, size=40)
    influence = dh.influence(graphs, "y")
    model = dh.fit(graphs, [dh.absdiff("y")], rank=0)
    table = dh.coefficient_table({"Influence": influence, "Selection": model})

    parts = ["formation", "dissolution", "plain", "adjusted", "model"]
    assert list(table.index.unique(0)) == parts
    estimate = friends_row(influence, "adjusted")["estimate"]
    assert table.loc[("adjusted", "friends"), "Influence"].startswith(f"{estimate:.3f}")
    assert table.loc[("adjusted", "friends"), "Selection"] == ""
    assert table.loc[("model", "Nodes")].tolist() == ["40", "40"]


GLASGOW = """\
import pandas as pd
import nx_dynhomophily as dh
waves = [pd.read_csv(f"friendship{k}.csv", header=None) for k in (1, 2, 3)]
pupils = dh.Panel.from_adjacency(waves, forbidden=10, attributes="node_time.csv")
selection = dh.fit(pupils, [dh.same("sex"), dh.absdiff("alcohol")], link="logit")
influence = dh.influence(pupils, "alcohol")
print(dh.coefficient_table({"Selection": selection, "Influence": influence}))
"""


def test_glasgow_from_its_files_to_one_table(real_data, monkeypatch, capsys):
    monkeypatch.chdir(real_data / "glasgow")
    names = {}
    with pytest.warns(dh.FitWarning, match="copied back|get the mean"):
        exec(GLASGOW, names)
    printed = capsys.readouterr().out
    assert "absdiff(alcohol)" in printed
    assert "friends" in printed

    # No gap in the node table is taken for an answer.
    answers = pd.read_csv("node_time.csv").pivot(index="id", columns="time")["alcohol"]
    n_steps = answers.diff(axis=1).count().sum()
    assert f"{n_steps} values to explain" in str(names["influence"].summary())

    graphs = [nx.DiGraph(wave.isin([1, 2]).to_numpy()) for wave in names["waves"]]
    for G, wave in zip(graphs, answers, strict=True):
        nx.set_node_attributes(G, answers[wave].to_dict(), "y")
        nx.set_node_attributes(G, None, "sex")
        G.remove_edges_from(list(nx.selfloop_edges(G)))  # one pupil names themself
    rows = design_by_hand([graphs])
    assert_equals_statsmodels(names["influence"], rows, logistic=False)
