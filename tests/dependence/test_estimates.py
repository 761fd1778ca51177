"""The joint fit's estimates, against the exact ones and against R's ergm."""

from pathlib import Path

import enumerated
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

import nx_dynhomophily as dh

PLAIN = {"link": "logit", "rank": 0, "node_effects": "none", "errors": "model"}
DECAY = 0.8
N_STEPS = 40
SIDES = np.array([False, True, False, True, True, False])
DIRECTED = ["mutual", "shared_partners", "cycles", "out_degree", "in_degree"]


class ListedStep:
    """One step of a tiny network, with the statistics of each way that it can end."""

    def __init__(self, names, directed, sides, max_degree, rng):
        size = 4 if directed else 6
        self.empty = nx.empty_graph(size, nx.DiGraph if directed else nx.Graph)
        x = rng.normal(size=size)
        nx.set_node_attributes(self.empty, dict(enumerate(x.tolist())), "x")
        pairs = sorted(nx.non_edges(self.empty))
        if sides is not None:
            nx.set_node_attributes(self.empty, dict(enumerate(sides * 1)), "bipartite")
            pairs = [(u, v) for u, v in pairs if sides[u] != sides[v]]

        # Three ties before, of which two are kept, and three new ones.
        self.before = [pairs[0], pairs[4], pairs[-1]]
        unlinked = [pair for pair in pairs if pair not in self.before]
        self.outcomes = []
        rows = []
        for formed, kept, Y in enumerated.snapshots(
            unlinked, self.before, 3, 2, [], size, directed, max_degree
        ):
            self.outcomes.append(formed + kept)
            tilts = [enumerated.statistic(k, DECAY, Y, directed, sides) for k in names]
            gaps = [sum(abs(x[u] - x[v]) for u, v in ties) for ties in (formed, kept)]
            rows.append([*tilts, gaps[0], -gaps[1]])
        self.statistics = np.array(rows)

    def series(self, outcome):
        graphs = [self.empty.copy(), self.empty.copy()]
        graphs[0].add_edges_from(self.before)
        graphs[1].add_edges_from(self.outcomes[outcome])
        return graphs

    def exact_fit(self, outcomes):
        """Return the maximum of the likelihood, and the errors from its curvature."""
        mean = self.statistics[outcomes].mean(axis=0)
        best = minimize(lambda x: logsumexp(self.statistics @ x) - mean @ x, 0 * mean).x
        chances = softmax(self.statistics @ best)
        covariance = np.cov(self.statistics.T, aweights=chances, ddof=0)
        return best, np.sqrt(np.diag(np.linalg.inv(len(outcomes) * covariance)))


@pytest.mark.parametrize(
    ("names", "directed", "sides", "max_degree"),
    [
        (["shared_partners", "degree"], False, None, None),
        (["shared_partners", "degree"], False, None, 3),
        (DIRECTED, True, None, None),
        (["mutual", "in_degree"], True, None, 2),
        (["shared_partners", "degree_0"], False, SIDES, None),
        (["degree_1"], False, SIDES, None),
    ],
)
def test_estimates_match_the_exact_ones(names, directed, sides, max_degree):
    rng = np.random.default_rng(0)
    step = ListedStep(names, directed, sides, max_degree, rng)
    chances = softmax(step.statistics @ np.resize([0.6, -0.4], len(names) + 2))
    outcomes = rng.choice(len(chances), N_STEPS, p=chances)
    exact, errors = step.exact_fit(outcomes)

    decays = {name: None if name == "mutual" else DECAY for name in names}
    model = dh.fit(
        [step.series(outcome) for outcome in outcomes], [dh.absdiff("x")],
        dependence=decays, max_degree=max_degree, **PLAIN,
    )  # fmt: skip
    table = model.dependence.table()
    assert (np.abs(table["estimate"] - exact) < 0.3 * errors).all()
    assert table["stderr"].to_numpy() == pytest.approx(errors, rel=0.2)


def test_s50_agrees_with_ergm(real_data):
    ties = pd.read_csv(real_data / "s50/friendships.csv")
    pupils = pd.read_csv(real_data / "s50/pupils.csv").query("wave == 1")
    waves = [nx.DiGraph(), nx.DiGraph()]
    for wave, G in enumerate(waves, 1):
        G.add_nodes_from((x.pupil, {"alcohol": x.alcohol}) for x in pupils.itertuples())
        G.add_edges_from(ties[ties["wave"] == wave][["source", "target"]].values)
    decays = {"mutual": None}
    decays |= dict.fromkeys(["shared_partners", "out_degree", "in_degree"], np.log(2))
    table = dh.fit(
        waves, [dh.absdiff("alcohol")], dependence=decays, **PLAIN
    ).dependence.table()

    # By R's ergm 4.12.0, as in benchmarks/dependence.py. Its last term is of staying.
    ergm = pd.read_csv(Path(__file__).parents[1] / "data/ergm/s50.csv")[2:]
    expected = ergm["estimate"].to_numpy() * [1, 1, 1, 1, 1, -1]
    errors = ergm["stderr"].to_numpy()
    assert (np.abs(table["estimate"] - expected) < 0.3 * errors).all()
    assert table["stderr"].to_numpy() == pytest.approx(errors, rel=0.2)


@pytest.mark.parametrize("spread", [0.0, 0.5])
def test_node_effects_do_not_pass_for_a_tilt_of_degree(spread):
    # These ties are independent, and nodes have about three of them in a step.
    rng = np.random.default_rng(0)
    size = 500
    propensity = np.exp(rng.normal(0, spread, size))
    chance = 3 * np.outer(propensity, propensity) / propensity.mean() ** 2 / size
    graphs = [nx.Graph(np.triu(rng.random(chance.shape) < chance, 1)) for _ in range(4)]
    model = dh.fit(graphs, link="logit", rank=0, dependence=["degree"])
    [row] = model.dependence.table().itertuples()
    assert abs(row.estimate) < 2.5 * row.stderr < 0.6


def test_the_clustered_errors_of_a_small_class_hardly_move_with_the_seed():
    # Some pupils return nominations and others never do, so the errors must widen.
    rng = np.random.default_rng(0)
    returns = np.arange(26) < 13
    waves = []
    for _ in range(4):
        named = rng.random((26, 26)) < 0.12
        named |= named.T & returns[:, None] & (rng.random((26, 26)) < 0.8)
        waves.append(nx.DiGraph(named & ~np.eye(26, dtype=bool)))

    fits = (
        dh.fit(waves, link="logit", rank=0, dependence=True, seed=k) for k in range(6)
    )
    errors = np.array([model.dependence.table()["stderr"] for model in fits])
    assert (errors.max(axis=0) < 1.3 * errors.min(axis=0)).all(), errors
