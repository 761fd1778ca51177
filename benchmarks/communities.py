"""Measure how well `communities` finds known groups, and `node_types` known types."""

import argparse
import warnings
from collections import Counter
from functools import partial
from itertools import combinations

import networkx as nx
import numpy as np
from planted import membership, planted
from reporting import table
from sklearn import metrics

import nx_dynhomophily as dh

LINKS = ("identity", "logit")


def agreement(model, truth, **options):
    """Give the number of groups found, and their ARI, NMI and purity."""
    groups = dh.communities(model, **options)
    found = {node: k for k, group in enumerate(groups) for node in group}
    pair = [truth[node] for node in found], list(found.values())
    purity = metrics.cluster.contingency_matrix(*pair).max(axis=0).sum() / len(found)
    ari = metrics.adjusted_rand_score(*pair)
    return len(groups), ari, metrics.normalized_mutual_info_score(*pair), purity


def real_networks():
    school, office = dh.datasets.load_high_school(), dh.datasets.load_workplace()
    cases = [
        ("High school, no covariates", school, (), "class"),
        ("High school, the paper's covariates", school, school.covariates, "class"),
        ("Workplace, no covariates", office, (), "department"),
    ]
    for name, data, covariates, attribute in cases:
        truth = nx.get_node_attributes(data.snapshots[0], attribute)
        models = {
            "fit": dh.fit(data.snapshots, covariates),
            "fit_nsl": dh.fit_nsl(data.snapshots, covariates, rank="eigenratio"),
        }
        for estimator, model in models.items():
            ranks = f"{model.formation.rank}, {model.dissolution.rank}"
            for method in ("weighted", "paper"):
                found = agreement(model, truth, method=method)
                yield name, f"`{estimator}`", ranks, method, *found


def louvain(snapshots, truth):
    """Give the median ARI of Louvain on the summed graph, over five seeds."""
    summed = nx.empty_graph(snapshots[0])
    counts = Counter(frozenset(edge) for G in snapshots for edge in G.edges)
    summed.add_weighted_edges_from((*edge, count) for edge, count in counts.items())

    scores = []
    for seed in range(5):
        groups = nx.community.louvain_communities(summed, seed=seed)
        found = {node: k for k, group in enumerate(groups) for node in group}
        pair = [truth[node] for node in found], list(found.values())
        scores.append(metrics.adjusted_rand_score(*pair))
    return np.median(scores)


def beside_louvain():
    for name, data, attribute in [
        ("High school", dh.datasets.load_high_school(), "class"),
        ("Workplace", dh.datasets.load_workplace(), "department"),
    ]:
        truth = nx.get_node_attributes(data.snapshots[0], attribute)
        models = [dh.fit(data.snapshots, link=link) for link in LINKS]
        ours = [agreement(model, truth)[1] for model in models]
        yield name, *ours, louvain(data.snapshots, truth)


def smaller_schools(runs):
    """Fit random sets of the high school's classes, and count the groups found."""
    snapshots = dh.datasets.load_high_school().snapshots
    truth = nx.get_node_attributes(snapshots[0], "class")
    rng = np.random.default_rng(0)

    for count in (3, 4, 5, 6):
        subsets = list(combinations(sorted(set(truth.values())), count))
        n_right = dict.fromkeys(LINKS, 0)
        for classes in rng.permutation(subsets)[:runs]:
            pupils = [pupil for pupil in truth if truth[pupil] in classes]
            school = dh.Panel(G.subgraph(pupils) for G in snapshots)
            for link in LINKS:
                n_right[link] += len(dh.communities(dh.fit(school, link=link))) == count
        yield count, *(f"{n}/{min(runs, len(subsets))}" for n in n_right.values())


def repeat(name, count, draw, runs):
    """Fit `runs` networks from `draw`, with the rank and k unknown, and then known."""
    results = []
    for run in range(runs):
        snapshots, covariates, truth = draw(np.random.default_rng([count, run]))
        model = dh.fit(snapshots, covariates)
        k, ari, *_ = agreement(model, truth)
        rank = {"formation": count - 1, "dissolution": 0}
        known = agreement(dh.fit(snapshots, covariates, rank=rank), truth, k=count)[1]
        results.append((k == count, ari, known))
    right, ari, known = np.transpose(results)
    return name, count, f"{right.sum():.0f}/{runs}", ari.mean(), ari.min(), known.mean()


def school(rng):
    data = dh.datasets.make_school(rng)
    classes = nx.get_node_attributes(data.snapshots[0], "class")
    return data.snapshots, data.covariates, classes


def given(sizes, boost, rng):
    model = planted(sizes, rng, boost=boost, binary=False)
    return dh.simulate(model, 25, lazy=True, seed=rng), (), membership(sizes)


def unequal(count, boost, rng):
    return given(rng.integers(20, 81, count), boost, rng)


def simulated_networks(runs):
    yield repeat("`make_school`", 6, school, runs)
    yield repeat("No groups, 300 nodes", 1, partial(given, [300], 0), runs)
    for k in (2, 3, 5, 8, 11, 15):
        yield repeat("Sizes 20 to 80", k, partial(unequal, k, 15), runs)
    for k in (3, 8):
        yield repeat("Sizes 20 to 80, weak", k, partial(unequal, k, 3), runs)
    for k in (3, 8):
        sizes = np.geomspace(12, 150, k).astype(int)
        yield repeat("Sizes 12 to 150", k, partial(given, sizes, 15), runs)


def node_types(runs):
    """Count the networks in which θ is split, and the nodes that get their own type."""
    for name, ratio in ("All nodes alike", 1), ("Half with twice the θ", 2):
        is_high = np.arange(200) >= 100
        theta = np.where(is_high, 0.1 * ratio, 0.1)
        truth = dh.make_model(nx.empty_graph(200), theta=theta, eta=0.7)
        splits, right = 0, []
        for run in range(runs):
            types = dh.node_types(dh.fit(dh.simulate(truth, 25, lazy=True, seed=run)))
            found = types.str.split().str[0].to_numpy()
            splits += found[0] != "equal"
            expected = np.where(is_high, "high", "low") if ratio > 1 else "equal"
            right.append(np.mean(found == expected))
        yield name, f"{splits}/{runs}", np.mean(right)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10, help="networks for each row")
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", dh.FitWarning)  # of ranks above what is supported
    header = ["Data", "Estimator", "Ranks", "Method", "Groups", "ARI", "NMI", "Purity"]
    print(table(header, real_networks(), "{:.3f}"), flush=True)
    print(table(["ARI", *LINKS, "Louvain"], beside_louvain(), "{:.3f}"))
    print(table(["Classes", *LINKS], smaller_schools(2 * runs)), flush=True)
    header = ["Network", "Groups", "k right", "Mean ARI", "Least ARI"]
    header.append("Mean ARI, rank and k given")
    print(table(header, simulated_networks(runs), "{:.3f}"))
    print(table(["Network", "θ split", "Nodes right"], node_types(runs), "{:.3f}"))


if __name__ == "__main__":
    main()
