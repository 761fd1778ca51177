"""Measure how much replays look like the real networks, with and without dependence.

The distance is the mean absolute log ratio of seven figures of a series, so 0.1 means
that a typical figure is off by 10%. The surveys are checked step by step instead.
With --weights, it compares the mean weight, and an outbreak that spreads by weight.

Beside the files of networks.py, this needs s50/friendships.csv and s50/pupils.csv (R
package RSiena), and glasgow/friendship1.csv to friendship3.csv (RSiena's website).
"""

import argparse
import time
import warnings
from itertools import pairwise

import networks
import networkx as nx
import numpy as np
import pandas as pd
from reporting import table
from scipy import sparse

import nx_dynhomophily as dh

SETTINGS = {"link": "logit", "drift": "steps", "progress": False}
OUTBREAKS = 400

# How many infectious contacts a node has, on average, in one pass through the series.
# The first is as without weights. Heavy ties waste many, so the second is higher.
CONTACTS = (6, 12)
WEIGHTED = {"High school": networks.high_school, "Workplace": networks.workplace}


def five_minutes():
    """The high school in windows of five minutes, with its empty nights."""
    path = networks.path_of("High-School_data_2013.csv.gz")
    with warnings.catch_warnings(action="ignore", category=dh.FitWarning):
        return dh.snapshots_from_edgelist(path, source=1, target=2, time=0, every=300)


def s50():
    ties = pd.read_csv(networks.path_of("s50/friendships.csv"))
    pupils = pd.read_csv(networks.path_of("s50/pupils.csv"))
    waves = []
    for wave, rows in pupils.groupby("wave"):
        G = nx.DiGraph()
        G.add_nodes_from((r.pupil, {"alcohol": r.alcohol}) for r in rows.itertuples())
        G.add_edges_from(
            ties[ties["wave"] == wave][["source", "target"]].values.tolist()
        )
        waves.append(G)
    return waves


def glasgow():
    paths = [networks.path_of(f"glasgow/friendship{wave}.csv") for wave in (1, 2, 3)]
    matrices = [pd.read_csv(path, header=None) for path in paths]
    return list(dh.Panel.from_adjacency(matrices, forbidden=10))


SERIES = {
    "High school": lambda: networks.high_school().snapshots,
    "Workplace": lambda: networks.workplace().snapshots,
    "Enron": lambda: networks.enron().snapshots,
    "Manufacturing": lambda: networks.manufacturing().snapshots,
    "Alliances": lambda: networks.alliances().snapshots,
    "Windsurfers": lambda: networks.windsurfers().snapshots,
    "High school, five minutes": five_minutes,
}
SURVEYS = {
    "s50": s50,
    "Knecht": lambda: networks.knecht().snapshots,
    "Glasgow": glasgow,
}


def adjacency_matrices(graphs, nodes):
    """Return each snapshot's ties as a sparse 0/1 matrix, without direction."""
    matrices = []
    for G in graphs:
        plain = nx.empty_graph(nodes)
        plain.add_edges_from((u, v) for u, v in G.edges() if u != v)
        matrices.append(sparse.csr_array(nx.to_scipy_sparse_array(plain, dtype=float)))
    return matrices


def outbreak_size(matrices, infectiousness, runs=OUTBREAKS):
    """Return the mean share that an SIR epidemic reaches from one random node.

    It runs through the series twice, and an illness lasts half of the series.
    """
    rng = np.random.default_rng(0)
    size = matrices[0].shape[0]
    infected = np.arange(size)[:, None] == rng.integers(size, size=runs)
    susceptible = ~infected
    for ties in [*matrices, *matrices]:
        escapes = (1 - infectiousness) ** (ties @ infected)
        caught = susceptible & (rng.random(infected.shape) < 1 - escapes)
        recovers = rng.random(infected.shape) <= 2 / len(matrices)
        infected = caught | (infected & ~recovers)
        susceptible &= ~caught
    return 1 - susceptible.mean()


def figures(matrices, infectiousness):
    degree = np.array([ties.sum(axis=1) for ties in matrices])
    closed = sum((ties @ ties).multiply(ties).sum() for ties in matrices)
    two_paths = (degree * (degree - 1)).sum()
    lasting = sum(a.multiply(b).sum() for a, b in pairwise(matrices))
    return pd.Series(
        {
            "ties": degree.sum(axis=1).mean() / 2,
            "transitivity": (closed + 1) / (two_paths + 1),
            "active nodes": (degree > 0).mean(),
            "partner's degree": (degree**2).sum() / degree.sum(),
            "lasting": lasting / degree.sum(),
            "pairs ever": sum(matrices).nnz / 2,
            "outbreak": outbreak_size(matrices, infectiousness),
        }
    )


def judge_series(graphs, replays):
    """Return the figures of the data, then of each model's replays, in the mean."""
    nodes = list(dict.fromkeys(node for G in graphs for node in G))
    real = adjacency_matrices(graphs, nodes)
    # A node would infect about three others, were all its contacts new.
    infectiousness = min(6 * len(nodes) / sum(real).sum(), 0.5)

    found = {"data": figures(real, infectiousness)}
    for name, dependence in (("independent", False), ("tilted", True)):
        start = time.process_time()
        model = dh.fit(graphs, dependence=dependence, **SETTINGS)
        seconds = time.process_time() - start
        drawn = [dh.replay(model, graphs, seed=seed) for seed in range(replays)]
        each = [figures(adjacency_matrices(x, nodes), infectiousness) for x in drawn]
        found[name] = sum(each) / replays
        found[name]["distance"] = np.log(found[name] / found["data"]).abs().mean()
        found[name]["fit seconds"] = seconds
    return pd.DataFrame(found)


def weighted_figures(graphs, nodes, total):
    """Return the mean weight, and the outbreak at each of `CONTACTS`."""
    matrices = [nx.to_scipy_sparse_array(G, nodes, dtype=float) for G in graphs]
    mean = sum(matrices).sum() / sum(ties.nnz for ties in matrices)
    chances = np.array(CONTACTS) * len(nodes) / (2 * total)
    return [mean, *(outbreak_size(matrices, p, 3 * OUTBREAKS) for p in chances)]


def judge_weights(network, replays):
    """Return the figures of the data, and of replays with dependence, in the mean."""
    graphs = network.snapshots
    nodes = list(graphs[0])
    total = sum(G.size("weight") for G in graphs)
    models = {
        "no terms": [],
        "the group": network.terms,
        "the group, `previous_weight`": [*network.terms, dh.previous_weight()],
    }

    found = {"data": weighted_figures(graphs, nodes, total)}
    for name, terms in models.items():
        model = dh.fit(graphs, terms, weight="weight", dependence=True, **SETTINGS)
        drawn = [dh.replay(model, graphs, seed=seed) for seed in range(replays)]
        each = [weighted_figures(replay, nodes, total) for replay in drawn]
        found[name] = np.mean(each, axis=0)
    return found


def judge_survey(graphs):
    """Return the mutual share and transitivity of the data, and of both models."""
    found = {}
    for name, dependence in (("independent", False), ("tilted", True)):
        model = dh.fit(graphs, dependence=dependence, **SETTINGS)
        statistics = ["reciprocity", "clustering"]
        check = dh.goodness_of_fit(model, graphs, statistics=statistics, restart=True)
        rows = check.table.set_index("statistic")
        found |= {"data": rows["observed"], name: rows["mean"]}
    return pd.DataFrame(found)


def cell(values):
    return ", ".join(f"{value:.2f}" for value in values.dropna())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=[*SERIES, *SURVEYS])
    parser.add_argument("--replays", type=int, default=3)
    parser.add_argument("--weights", action="store_true")
    arguments = parser.parse_args()

    if arguments.weights:
        rows = []
        for name in filter(WEIGHTED.__contains__, arguments.networks):
            found = judge_weights(WEIGHTED[name](), arguments.replays)
            rows += [[name, model, *values] for model, values in found.items()]
        outbreaks = [f"Outbreak at {count} contacts" for count in CONTACTS]
        print(table(["Network", "Replayed with", "Mean weight", *outbreaks], rows))
        return

    rows = []
    for name in filter(SERIES.__contains__, arguments.networks):
        found = judge_series(SERIES[name](), arguments.replays)
        seconds = found.loc["fit seconds"]
        slowdown = f"{seconds['tilted'] / seconds['independent']:.1f}"
        distances = found.loc["distance", ["independent", "tilted"]]
        rows.append([name, cell(found.loc["transitivity"]), *distances, slowdown])
    if rows:
        means = np.mean([row[2:4] for row in rows], axis=0)
        header = ["Network", "Transitivity: data, independent, tilted"]
        header += ["Distance: independent", "Tilted", "Time of the fit, as a multiple"]
        print(table(header, [*rows, ["Mean", "", *means, ""]], "{:.3f}"))

    rows = []
    for name in filter(SURVEYS.__contains__, arguments.networks):
        found = judge_survey(SURVEYS[name]())
        rows.append(
            [name, cell(found.loc["reciprocity"]), cell(found.loc["clustering"])]
        )
    if rows:
        header = ["Survey", "Mutual share: data, independent, tilted", "Transitivity"]
        print(table(header, rows))


if __name__ == "__main__":
    main()
