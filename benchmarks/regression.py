"""The rank 0 logit model as a regression, for other tools to fit.

Nothing here uses the package's own tables, so it also checks them. There is one row for
each pair, with its events and exposure, which is the quickest form for the other tools.
"""

from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

import nx_dynhomophily as dh


class Counts(NamedTuple):
    events: np.ndarray
    exposure: np.ndarray


def all_pairs(G):
    off_diagonal = ~np.eye(len(G), dtype=bool)
    return np.nonzero(off_diagonal if G.is_directed() else np.triu(off_diagonal))


def count(graphs):
    """Give the counts of formation and of dissolution, for all pairs."""
    nodes, pairs = list(graphs[0]), all_pairs(graphs[0])
    states = [nx.to_numpy_array(G, nodes, bool, weight=None)[pairs] for G in graphs]
    totals = np.zeros((4, len(pairs[0])))
    for (G, x), (H, y) in pairwise(zip(graphs, states, strict=True)):
        if G.graph.get("series") == H.graph.get("series"):
            totals += [~x & y, ~x, x & ~y, x]
    return Counts(*totals[:2]), Counts(*totals[2:])


def design(G, covariates):
    """Give a column for each node (two if directed), then one for each covariate."""
    first, second = all_pairs(G)
    ends = np.append(first, second + len(G) * G.is_directed())
    rows = np.tile(np.arange(len(first)), 2)
    nodes = sparse.csr_matrix((np.ones(len(rows)), (rows, ends)))
    z = np.reshape([_values(G, term) for term in covariates], (-1, len(first)))
    return sparse.hstack([nodes, z.T], format="csr")


def _values(G, term):
    """Read a covariate from a model in which it is the only effect."""
    model = dh.make_model(G, [term], theta=1, eta=1, beta=[1], nu=[0], link="logit")
    chance = model.formation.probability_matrix().to_numpy()[all_pairs(G)]
    return np.log(chance / (1 - chance)).round(9)


def problem(X, counts):
    """Keep the pairs at risk: a matrix, their frequencies and their weights."""
    events, exposure = counts
    at_risk = exposure > 0
    return X[at_risk].tocsc(), events[at_risk] / exposure[at_risk], exposure[at_risk]


def fit_glum(X, frequencies, weights):
    """Fit with a unit ridge; without one, glum stops on a singular matrix."""
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(
        family="binomial", alpha=1 / weights.sum(), l1_ratio=0
    )
    return model.fit(X, frequencies, sample_weight=weights)
