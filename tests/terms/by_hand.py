"""Studies as dense matrices, and their logistic regressions by statsmodels."""

import warnings
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np
import statsmodels.api as sm

import nx_dynhomophily as dh

PLAIN = {"link": "logit", "rank": 0, "node_effects": "none"}
SEASONS = ["fall", "spring", "winter"]


def plain_fit(snapshots, terms=(), **options):
    with warnings.catch_warnings():
        # Some of these many studies look unsteady by chance.
        warnings.filterwarnings("ignore", "The rate of .* is not steady")
        return dh.fit(snapshots, terms, **PLAIN | options)


def coefficients(model):
    parts = (model.formation, model.dissolution)
    return np.concatenate([[part.intercept, *part.coef] for part in parts])


@dataclass
class Wave:
    """One snapshot. Row and column k belong to the node `label(k)`."""

    A: np.ndarray
    weight: np.ndarray
    known: np.ndarray  # pairs that can be linked and were observed
    age: np.ndarray
    role: np.ndarray
    side: np.ndarray
    trade: np.ndarray
    year: int
    season: str
    graph: nx.Graph = None


def label(k):
    return f"n{k}"


def pairs_of(marked):
    return [(label(i), label(j)) for i, j in np.argwhere(marked)]


def study(directed, bipartite=False, rooms=1, size=22, count=7, seed=0):
    """Give waves with unobserved and forbidden pairs, and the arguments of `fit`."""
    rng = np.random.default_rng(seed)

    def draw():
        values = rng.random((size, size))
        return values if directed else np.triu(values) + np.triu(values, 1).T

    side, room = np.arange(size) % 2, np.arange(size) * rooms // size
    role = rng.permutation(np.resize(list("abc"), size))
    possible = (room[:, None] == room) & ~np.eye(size, dtype=bool)
    if bipartite:
        possible &= side[:, None] != side
    never = possible & (draw() < 0.04)
    waves, A = [], draw() < 0.3
    for step in range(count):
        barred, unseen = (possible & (draw() < 0.04) for _ in range(2))
        known = possible & ~never & ~barred & ~unseen
        A = known & (draw() < np.where(A, 0.6, 0.17))
        wave = Wave(
            A=A.astype(float),
            weight=A * (1 + 3 * draw()),
            known=known,
            age=rng.normal(size=size),
            role=role,
            side=side,
            trade=(draw() < 0.4) * draw() * ~np.eye(size, dtype=bool),
            year=2001 + step,
            season=SEASONS[step % 3],
        )
        G = wave.graph = nx.DiGraph() if directed else nx.Graph()
        G.graph.update(time=wave.year, trend=step / 2, season=wave.season)
        G.graph.update(unobserved=pairs_of(unseen), forbidden=pairs_of(barred))
        for k in rng.permutation(size):
            G.add_node(label(k), age=wave.age[k], role=str(role[k]), room=int(room[k]))
            if bipartite:
                G.nodes[label(k)]["bipartite"] = int(side[k])
        for i, j in np.argwhere(A):
            G.add_edge(label(i), label(j), weight=wave.weight[i, j])
        waves.append(wave)
    options = {"forbidden": pairs_of(never), "within": "room" if rooms > 1 else None}
    return waves, options


def graphs_of(waves):
    return [wave.graph for wave in waves]


def regression(waves, part, design):
    """Regress a part's events on `design(wave)`, a list of matrices or their rows."""
    outcomes, rows = [], []
    for now, later in pairwise(waves):
        at_risk = now.known & later.known & ((part == "dissolution") == now.A)
        if not now.graph.is_directed():
            at_risk = np.triu(at_risk)
        columns = [
            np.broadcast_to(z, now.A.shape)[at_risk] for z in [1.0, *design(now)]
        ]
        rows.append(np.column_stack(columns))
        outcomes.append((now.A != later.A)[at_risk].astype(float))
    return sm.Logit(np.concatenate(outcomes), np.vstack(rows)).fit(disp=0, tol=1e-12)
