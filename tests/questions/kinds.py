"""One small model of every kind, with the graphs that it was fitted on."""

from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np
from networks import small_data, small_model

import nx_dynhomophily as dh
from nx_dynhomophily.errors import held_warnings

TERMS = ["team", dh.absdiff("x")]
RELATION = dh.relation(nx.cycle_graph(30), "ring")
SAVED = Path(__file__).parents[1] / "release/saved"

# By name: the kind of network, and the arguments of the fit.
FITS = {
    "identity": ({}, {}),
    "logit": ({}, {"link": "logit"}),
    "directed": ({"directed": True}, {"drift": "nodes"}),
    "bipartite": ({"bipartite": True}, {"link": "logit", "drift": "steps"}),
    "memory": ({}, {"link": "logit", "memory": True, "period": 2}),
    "directed memory": ({"directed": True}, {"memory": True, "drift": "steps"}),
    "dependence": ({}, {"link": "logit", "dependence": ["shared_partners"]}),
    "relation": ({}, {"covariates": [*TERMS, RELATION * dh.same("team")]}),
    "structural": ({}, {"covariates": [*TERMS, dh.common_neighbors()]}),
    "strength": ({}, {"weight": "weight", "memory": True, "drift": "steps"}),
}
KINDS = [*FITS, "given", "nsl", "format 1"]


@cache
def model_and_graphs(kind):
    network, options = FITS.get(kind, ({}, {}))
    graphs = small_data(30, 8, **network)
    if kind == "strength":
        rng = np.random.default_rng(0)
        graphs = [G.copy() for G in graphs]
        for G in graphs:
            nx.set_edge_attributes(G, {e: rng.gamma(2) for e in G.edges}, "weight")
    if kind == "given":
        return small_model(30), graphs
    if kind == "nsl":
        return dh.fit_nsl(graphs, TERMS, rank=1), graphs
    if kind == "format 1":
        model = dh.load(SAVED / "memory.v1.dh")
        return model, dh.simulate(model, 3, seed=0)

    with held_warnings():
        return dh.fit(graphs, **{"covariates": TERMS, "rank": 1} | options), graphs


def odds(probability):
    return probability / (1 - probability)


def ties(graphs):
    return [sorted(G.edges) for G in graphs]


def mean_degree(graphs):
    return np.mean([2 * G.size() / len(G) for G in graphs])
