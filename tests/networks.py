"""Networks with known answers, for the tests."""

import networkx as nx
import numpy as np
from hypothesis import strategies as st

import nx_dynhomophily as dh


def people(p, rng, directed=False, bipartite=False):
    """A graph without edges whose nodes have a `team` and an `x`."""
    G = nx.empty_graph(p, nx.DiGraph if directed else nx.Graph)
    for node, data in G.nodes(data=True):
        data.update(team="ab"[rng.integers(2)], x=rng.random())
        if bipartite:
            data["bipartite"] = int(node % 5 < 2)
    return G


def blocks(groups, strength):
    """Centered block structure as (U, λ): rank is the number of groups less one."""
    members = np.eye(groups.max() + 1)[groups]
    return members - members.mean(axis=0), np.full(members.shape[1], float(strength))


def small_model(
    p=40, seed=0, directed=False, bipartite=False, link="identity", extra=()
):
    rng = np.random.default_rng(seed)
    logit = link == "logit"
    return dh.make_model(
        people(p, rng, directed, bipartite),
        [dh.same("team"), dh.absdiff("x"), *extra],
        theta=rng.uniform(0.15, 0.35, p),
        eta=rng.uniform(0.4, 0.7, p),
        beta=[1.0, -0.4, *[0.3] * len(extra)],
        nu=[-0.3, 0.4, *[-0.05] * len(extra)],
        link=link,
        formation_latent=blocks(np.arange(p) % 3, 2.0 if logit else 1.2),
    )


def small_data(p=40, n=12, seed=0, **kind):
    return dh.simulate(small_model(p, seed, **kind), n, seed=seed)


def probabilities(model, order=None):
    """Both parts' matrices, stacked, with the nodes in a given order."""
    order = model.nodes if order is None else order
    place = [model.nodes.index(node) for node in order]
    parts = (model.formation, model.dissolution)
    return np.array(
        [p.probability_matrix().to_numpy()[np.ix_(place, place)] for p in parts]
    )


@st.composite
def untidy_series(draw):
    """Tiny snapshots with every complication at once."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    directed, bipartite, turnover, hidden = (draw(st.booleans()) for _ in range(4))
    p, graphs = draw(st.integers(4, 7)), []
    for step in range(draw(st.integers(2, 11))):
        G = nx.DiGraph() if directed else nx.Graph()
        G.graph["series"] = step // 9
        for node in rng.permutation(p).tolist():
            if step == 0 or not turnover or rng.random() < 0.8:
                G.add_node(
                    node, team="ab"[rng.random() < 0.2], x=float(rng.integers(3))
                )
                if bipartite:
                    G.nodes[node]["bipartite"] = node % 2
        pairs = [
            (u, v) for u in G for v in G if u != v and (not bipartite or (u + v) % 2)
        ]
        G.add_edges_from(
            (u, v, {"weight": int(rng.integers(1, 4))})
            for u, v in pairs
            if rng.random() < 0.25
        )
        if hidden:
            G.graph["unobserved"] = [pair for pair in pairs if rng.random() < 0.1]
        graphs.append(G)
    return graphs
