"""Measure how well `communities` finds known groups, and print Markdown tables.

    python benchmarks/communities.py [--runs 10] [--large 20000]

The real networks are downloaded, unless NX_DYNHOMOPHILY_DATA names their folder.
"""

import argparse
import time
import warnings
from functools import partial

import networkx as nx
import numpy as np
from sklearn import metrics

import nx_dynhomophily as dh


def agreement(model, truth, **options):
    """Give the number of groups found, and their ARI, NMI and purity."""
    groups = dh.communities(model, **options)
    found = {node: k for k, group in enumerate(groups) for node in group}
    pair = [truth[node] for node in found], list(found.values())
    purity = metrics.cluster.contingency_matrix(*pair).max(axis=0).sum() / len(found)
    ari = metrics.adjusted_rand_score(*pair)
    return len(groups), ari, metrics.normalized_mutual_info_score(*pair), purity


def planted(sizes, rng, *, boost=15, steps=25, binary=False):
    """Simulate 2 new edges a node a step, `boost` + 1 times likelier within a group."""
    groups = np.repeat(np.arange(len(sizes)), sizes)
    G = nx.empty_graph(len(groups))
    nx.set_node_attributes(G, {node: bool(rng.integers(2)) for node in G}, "kind")
    bracket = 1 + binary / 2 + boost * np.sum((sizes / np.sum(sizes)) ** 2)
    theta = np.exp(rng.normal(0, 0.5, len(G)))
    theta *= np.sqrt(4 / len(G) / bracket) / theta.mean()
    model = dh.make_model(
        G,
        ["kind"] * binary,
        theta=theta.clip(max=np.sqrt(0.9 / (2 + boost))),
        eta=np.sqrt(0.5),
        beta=[1] * binary,
        formation_latent=(np.eye(len(sizes))[groups], np.full(len(sizes), boost)),
    )
    return dh.simulate(model, steps, lazy=True, seed=rng), model.covariates, groups


def row(*cells):
    text = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(text), "|", flush=True)


def header(*names):
    print()
    row(*names)
    print("|" + "---|" * len(names))


def real_networks():
    header("Data", "Estimator", "Ranks", "Method", "Groups", "ARI", "NMI", "Purity")
    school, office = dh.datasets.load_high_school(), dh.datasets.load_workplace()
    cases = [
        ("High school, no covariates", school, (), "class"),
        ("High school, the paper's covariates", school, school.covariates, "class"),
        ("Workplace, no covariates", office, (), "department"),
    ]
    for name, data, covariates, attribute in cases:
        truth = nx.get_node_attributes(data.snapshots[0], attribute)
        models = {
            "fit": dh.fit(data.snapshots, covariates, progress=False),
            "fit_nsl": dh.fit_nsl(data.snapshots, covariates, rank="eigenratio"),
        }
        for estimator, model in models.items():
            ranks = f"{model.formation.rank}, {model.dissolution.rank}"
            for method in ("weighted", "paper"):
                found = agreement(model, truth, method=method)
                row(name, f"`{estimator}`", ranks, method, *found)


def repeat(name, count, draw, runs):
    """Fit `runs` networks from `draw`, with the rank and k unknown, and then known."""
    results = []
    for run in range(runs):
        snapshots, covariates, truth = draw(np.random.default_rng([count, run]))
        model = dh.fit(snapshots, covariates, progress=False)
        k, ari, *_ = agreement(model, truth)
        rank = {"formation": count - 1, "dissolution": 0}
        told = dh.fit(snapshots, covariates, rank=rank, progress=False)
        known = agreement(told, truth, k=count)[1]
        results.append((model.formation.rank >= count - 1, k == count, ari, known))
    enough, right, ari, known = np.transpose(results)
    shares = (f"{found.sum():.0f}/{runs}" for found in (enough, right))
    row(name, count, *shares, ari.mean(), ari.min(), known.mean())


def school(rng):
    data = dh.datasets.make_school(rng)
    classes = nx.get_node_attributes(data.snapshots[0], "class")
    return data.snapshots, data.covariates, classes


def unequal(count, boost, rng):
    return planted(rng.integers(20, 81, count), rng, boost=boost)


def simulated_networks(runs, large):
    header(
        "Network", "Groups", "Rank enough", "k right", "Mean ARI", "Least ARI",
        "Mean ARI, rank and k given",
    )  # fmt: skip
    repeat("`make_school`", 6, school, 5 * runs)
    repeat("No groups, 300 nodes", 1, partial(planted, [300], boost=0), runs)
    for k in (2, 3, 5, 8, 11, 15):
        repeat("Sizes from 20 to 80", k, partial(unequal, k, 15), runs)
    for k in (3, 8):
        repeat("Sizes from 20 to 80, weak", k, partial(unequal, k, 3), runs)
    for k in (3, 8):
        sizes = np.geomspace(12, 150, k).astype(int)
        repeat("Sizes from 12 to 150, mostly small", k, partial(planted, sizes), runs)
    sparse = partial(planted, [large // 5] * 5, steps=20, binary=True)
    repeat(f"Equal sizes, {large:,} nodes", 5, sparse, 1)


def speed():
    rng = np.random.default_rng(0)
    traits = np.eye(5)[rng.integers(5, size=100_000)] + rng.normal(0, 0.1, (100_000, 5))
    model = dh.make_model(
        nx.empty_graph(len(traits)), theta=0.01, eta=0.5, link="logit",
        formation_latent=(traits, np.ones(5)),
    )  # fmt: skip
    start = time.perf_counter()
    count = len(dh.communities(model))
    print(f"\n{count} groups among 100,000 nodes: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=10, help="networks for each row")
    parser.add_argument(
        "--large", type=int, default=20_000, help="nodes in the last row"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dh.FitWarning)
    real_networks()
    simulated_networks(arguments.runs, arguments.large)
    speed()
