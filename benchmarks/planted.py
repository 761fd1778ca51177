"""Sparse networks with planted groups."""

import networkx as nx
import numpy as np

import nx_dynhomophily as dh


def planted(sizes, rng, *, boost=15, binary=True, club=None, nested=False):
    """Make a model with 2 new edges a node a step, in which half of all edges dissolve.

    The bracket is 1, plus 1 for the same binary `kind`, plus `boost` within a group.
    With `club`, clubs of that size add 20 more; `nested` ones lie within the groups.
    log θ has standard deviation 0.5, but is capped where a probability would pass 0.9,
    as only small networks need.
    """
    groups = membership(sizes)
    G = nx.empty_graph(len(groups))
    attributes = {"kind": rng.integers(2, size=len(G)), "group": groups}
    beta = {"kind": 1} if binary else {}
    mean = 1 + binary / 2 + boost * np.sum(np.divide(sizes, len(G)) ** 2)
    if club:
        order = np.arange(len(G)) if nested else rng.permutation(len(G))
        attributes["club"], beta["club"] = order // club, 20
        mean += 20 * club / len(G)
    for name, values in attributes.items():
        nx.set_node_attributes(G, dict(enumerate(values.tolist())), name)
    theta = np.exp(rng.normal(0, 0.5, len(G)))
    theta *= np.sqrt(4 / len(G) / mean) / theta.mean()
    return dh.make_model(
        G,
        [dh.same(name) for name in beta],
        theta=theta.clip(max=np.sqrt(0.9 / (1 + boost + sum(beta.values())))),
        eta=np.sqrt(0.5),
        beta=list(beta.values()),
        formation_latent=(np.eye(len(sizes))[groups], np.full(len(sizes), boost)),
    )


def membership(sizes):
    return np.repeat(np.arange(len(sizes)), sizes)
