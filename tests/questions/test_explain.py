import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from kinds import KINDS, model_and_graphs, odds

import nx_dynhomophily as dh


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=12)
@given(st.integers(0, 23), st.integers(0, 23), st.booleans(), st.booleans())
def test_the_pieces_add_up_to_the_forecast(kind, u, v, linked, changed):
    model, graphs = model_and_graphs(kind)
    G = graphs[-1].copy()
    assume(dh.forecast(model, G).loc[u, v] > 0)
    G.add_edge(u, v)
    if not linked:
        G.remove_edge(u, v)
    if changed:
        coef = {"same(team)": 0.1}
        coef = {"formation": coef, "dissolution": coef}
        model = dh.scenario(model, nodes={u: 3}, between={"team": 0.5}, coef=coef)

    probability = dh.forecast(model, G).loc[u, v]
    assume(0 < probability < 1)
    pieces = dh.explain(model, G, u, v)

    assert pieces.name == ("dissolution" if linked else "formation")
    assert pieces.index.is_unique
    expected = np.log(odds(1 - probability if linked else probability))
    assert pieces.sum() == pytest.approx(expected, abs=1e-8)


def test_under_the_logit_link_each_piece_is_the_models_own_number():
    model, graphs = model_and_graphs("logit")
    G = graphs[-1]
    v, u = next(nx.non_edges(G))  # in the order opposite to the model's
    pieces, part = dh.explain(model, G, u, v), model.formation
    gap = abs(G.nodes[u]["x"] - G.nodes[v]["x"])

    assert pieces["baseline"] == pytest.approx(part.intercept)
    assert pieces[f"propensity of {u}"] == pytest.approx(np.log(model.theta[u]))
    assert pieces[f"propensity of {v}"] == pytest.approx(np.log(model.theta[v]))
    assert pieces["absdiff(x)"] == pytest.approx(gap * model.beta["absdiff(x)"])
    assert pieces["latent traits"] == pytest.approx(part.latent_matrix().loc[u, v])


def test_the_level_is_that_of_the_graphs_own_step():
    graphs = dict(enumerate(model_and_graphs("logit")[1]))
    graphs[4] = nx.compose(graphs[4], nx.complete_graph(15))
    model = dh.fit(graphs, link="logit", drift="steps", rank=0)
    G = nx.Graph(graphs[3], time=3)
    pieces = dh.explain(model, G, *next(nx.non_edges(G)))
    assert pieces["level"] == pytest.approx(np.log(model.formation.levels[4]))


def test_memory_credits_a_pair_that_keeps_returning_to_its_own_past():
    rng = np.random.default_rng(0)
    usual = [(u, u + 1) for u in range(0, 60, 2)]
    graphs = [nx.gnm_random_graph(60, 15, seed) for seed in range(16)]
    for G in graphs:
        G.add_edges_from(pair for pair in usual if rng.random() < 0.5)
    model = dh.fit(graphs, link="logit", memory=True, rank=0)

    G = graphs[-1]
    returning = next(pair for pair in usual if not G.has_edge(*pair))
    strangers = next(nx.non_edges(nx.compose_all(graphs)))
    gap = dh.explain(model, G, *returning) - dh.explain(model, G, *strangers)
    assert gap.idxmax() == "memory: the pair's own past"


def test_pairs_without_a_next_event_are_refused():
    model, graphs = model_and_graphs("bipartite")
    G = nx.Graph(graphs[-1], unobserved=[(0, 2)])
    for pair, cause in {
        (0, 0): "cannot be linked: they are one node",
        (0, 1): "cannot be linked: they are on the same side",
        (0, 2): "unobserved",
        (0, "nobody"): "no node 'nobody'",
    }.items():
        with pytest.raises(dh.InputError, match=cause):
            dh.explain(model, G, *pair)
    with pytest.raises(dh.InputError, match="removed node"):
        dh.explain(dh.scenario(model, remove=[0]), G, 0, 3)


def test_the_plot_steps_from_the_baseline_to_the_forecast():
    G = nx.empty_graph(["$a$", "b_"])
    model = dh.make_model(G, theta=[2, 0.25], eta=1, intercepts=-1, link="logit")
    pieces = dh.explain(model, G, *G)
    ax = dh.plot_explanation(pieces)
    ax.figure.canvas.draw()

    assert [bar.get_width() for bar in ax.patches] == pytest.approx(pieces.tolist()[1:])
    assert ax.lines[0].get_xdata() == pytest.approx([-1, pieces.sum()])
    assert ax.get_yticklabels()[1].get_text() == "propensity of $a$"
    assert not ax.get_yticklabels()[1].get_parse_math()
    with pytest.raises(dh.InputError, match=r"dh\.explain"):
        dh.plot_explanation(model)
