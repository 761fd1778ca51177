"""Random data in which 9, 99 and -1 mean just that draw no warning."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nx_dynhomophily as dh
from nx_dynhomophily.network.panel import read
from nx_dynhomophily.terms.covariates import list_covariates, resolve

# How to draw n values of each kind, and the usual codes that are honest among them.
ATTRIBUTES = {
    "score": (lambda rng, n: rng.integers(40, 101, n), [99]),
    "percentile": (lambda rng, n: rng.integers(1, 100, n), [9, 99]),
    "grade": (lambda rng, n: rng.integers(6, 13, n), [9]),
    "age": (lambda rng, n: rng.integers(18, 95, n), [99]),
    "scale": (lambda rng, n: rng.integers(1, 10, n), [9]),
    "siblings": (lambda rng, n: rng.poisson(4, n), [9]),
    "posts": (lambda rng, n: rng.lognormal(3, 1.2, n).round(), [9, 99]),
    "opinion": (lambda rng, n: rng.integers(-2, 3, n), [-1]),
    "sign": (lambda rng, n: rng.choice([-1, 1], n), [-1]),
    "polity": (lambda rng, n: rng.integers(-10, 11, n), [-9, -1, 9]),
    "change": (lambda rng, n: rng.normal(3, 3, n).round(), [-1, 9]),
    "z": (lambda rng, n: rng.normal(0, 1, n).round(1), [-1]),
    "floor": (lambda rng, n: rng.integers(-1, 6, n), [-1]),
}
WEIGHTS = {
    "calls": (lambda rng, n: rng.geometric(0.3, n), [9]),
    "emails": (lambda rng, n: np.ceil(rng.lognormal(1.5, 1.3, n)), [9, 99]),
    "closeness": (lambda rng, n: rng.integers(1, 11, n), [9]),
    "percent": (lambda rng, n: rng.integers(1, 100, n), [99]),
    "sign": (lambda rng, n: rng.choice([-1, 1, 1], n), [-1]),
    "rating": (lambda rng, n: rng.choice([-2, -1, 1, 2], n), [-1]),
}
IDS = [
    lambda rng, n: np.arange(n),
    lambda rng, n: np.arange(1, n + 1),
    lambda rng, n: np.arange(100 - n, 100),
    lambda rng, n: rng.permutation(
        np.append([9, 99], rng.choice(range(100, 999), n - 2, replace=False))
    ),
    lambda rng, n: np.array([f"p{k}" for k in range(n)]),
]


def draw(kinds, rng, n):
    values, codes = kinds[rng.choice(list(kinds))]
    return rng.permutation(np.append(values(rng, n - len(codes)), codes))


def read_honest_study(seed):
    """Take one study through the readers, and the checks with which a fit begins."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(12, 110))
    ids = IDS[rng.integers(len(IDS))](rng, n)
    directed = rng.random() < 0.5

    ties = (rng.random((3, n, n)) < rng.uniform(2, 6) / n) & ~np.eye(n, dtype=bool)
    ties = ties if directed else np.triu(ties)
    cells = np.zeros(ties.shape)
    cells[ties] = draw(WEIGHTS, rng, ties.sum())
    people = pd.DataFrame({"id": ids} | {x: draw(ATTRIBUTES, rng, n) for x in "xyz"})

    time, source, target = np.nonzero(ties)
    log = pd.DataFrame(
        {"source": ids[source], "target": ids[target], "time": time, "w": cells[ties]}
    )
    kind = nx.DiGraph if directed else nx.Graph
    options = {"weight": "w", "min_count": -np.inf, "create_using": kind, "every": 1}
    dh.snapshots_from_edgelist(log, **options)
    graphs = dh.snapshots_from_edgelist(log, nodes=people, **options)

    cells = cells if directed else cells + cells.swapaxes(1, 2)
    # In a matrix of 0 and 1, any other value must be declared, as any but 0 is a tie.
    given = np.abs(cells) if np.abs(cells).max() == 1 else cells
    dh.Panel.from_adjacency(list(given), ids, attributes=people, weight="weight")

    before = dh.relation(pd.DataFrame(cells[0], ids, ids), "before")
    terms = [*map(dh.absdiff, "xyz"), dh.edge_attr("weight"), before]
    resolve(list_covariates(terms), read(graphs)[0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_honest_values_draw_no_warning(seed):
    read_honest_study(seed)
