"""Weighted networks with known effects, drawn without the package."""

import networkx as nx
import numpy as np


def weighted(
    seed=0, size=40, steps=8, directed=False, effect=0.5, lasting=0.5, groups=0.0
):
    """Counts that are exp(effect) times as large within a color.

    Each pair has a factor of its own, whose log has the deviation `lasting`. Hidden
    `groups`, the even and the odd nodes, add so much to the log mean within them.
    """
    rng = np.random.default_rng(seed)
    color, x = rng.integers(2, size=size), rng.normal(size=size)
    pairs = ~np.eye(size, dtype=bool) if directed else ~np.tri(size, dtype=bool)
    first, second = np.nonzero(pairs)

    activity = rng.normal(0, 0.3, size)
    log_mean = 2 + activity[first] + activity[second]
    log_mean += effect * (color[first] == color[second])
    log_mean += groups * (first % 2 == second % 2)
    log_mean += rng.normal(0, lasting, len(first))

    graphs, linked = [], rng.random(len(first)) < 0.25
    for time in range(steps):
        linked = rng.random(len(first)) < np.where(linked, 0.55, 0.15)
        weights = rng.poisson(np.exp(log_mean) * rng.gamma(6, 1 / 6, len(first)))
        G = nx.DiGraph(time=time) if directed else nx.Graph(time=time)
        for node in range(size):
            G.add_node(node, color=f"c{color[node]}", x=float(x[node]))
        ties = np.array([first, second, weights.clip(1)])[:, linked]
        G.add_weighted_edges_from(ties.T.tolist())
        graphs.append(G)
    return graphs


def scaled(graphs, factor):
    """The same graphs, with their weights in another unit."""
    copies = [G.copy() for G in graphs]
    for G in copies:
        for *_, data in G.edges(data=True):
            data["weight"] *= factor
    return copies


def weights_of(graphs):
    return np.array([w for G in graphs for *_, w in G.edges(data="weight")])
