"""Networks whose rates change, drawn with NumPy alone and not by the package."""

import networkx as nx
import numpy as np

NEW_TIES = 2  # a step brings this many new edges for each node, as in planted.py
MOST = 0.95  # no pair's chance is higher


def formation_chances(theta, predictor=1.0, new_ties=NEW_TIES):
    """Give θ_i θ_j times a bracket, scaled to `new_ties` edges a node a step."""
    chances = np.outer(theta, theta) * predictor
    return chances * new_ties * len(theta) / np.triu(chances, 1).sum()


def draw(formation, dissolution, rng, *, attributes=None, directed=False):
    """Draw one snapshot more than there are steps, each with its position as its time.

    `formation` holds a p × p matrix of chances for each step. `dissolution` is anything
    that broadcasts to that shape, such as 0.5. The first snapshot is in equilibrium
    under the first step's chances. `attributes` maps a name to a value for each node.
    """
    formation = np.asarray(formation).clip(0, MOST)
    dissolution = np.broadcast_to(dissolution, formation.shape).clip(0, MOST)
    p = formation.shape[1]
    counted = ~np.eye(p, dtype=bool) if directed else np.triu(np.ones((p, p), bool), 1)
    equilibrium = formation[0] / (formation[0] + dissolution[0])
    states = [counted & (rng.random((p, p)) < equilibrium)]
    for forms, dissolves in zip(formation, dissolution, strict=True):
        linked = np.where(states[-1], 1 - dissolves, forms)
        states.append(counted & (rng.random((p, p)) < linked))

    nodes = nx.empty_graph(p, nx.DiGraph if directed else nx.Graph)
    for name, values in (attributes or {}).items():
        by_node = dict(enumerate(np.asarray(values).tolist()))
        nx.set_node_attributes(nodes, by_node, name)
    snapshots = []
    for time, state in enumerate(states):
        G = nodes.copy()
        G.graph["time"] = time
        G.add_edges_from(np.argwhere(state).tolist())
        snapshots.append(G)
    return snapshots
