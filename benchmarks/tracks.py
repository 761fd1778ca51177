"""Measure how well `track` finds the nodes that change group, and how long it takes.

The rival is multislice Leiden, from the library leidenalg, which gets the coupling
that labels most nodes right. `track` is not told the number of groups. The senate needs
senate111/agreement.csv.gz (month, source, target, agreed, votes) and nodes.csv (id,
name, party), made from the roll calls at https://voteview.com.
"""

import argparse
import time
import warnings
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
from networks import path_of
from planted import planted
from reporting import table
from scipy.optimize import linear_sum_assignment
from sklearn.metrics.cluster import contingency_matrix

import nx_dynhomophily as dh

NEARBY = 2  # a move counts as found within this many snapshots
COUPLINGS = (0.003, 0.01, 0.03, 0.1, 1)


def simulated(rng, inside, outside, *, n_switchers=12, ending=0.5, kind="undirected"):
    """Return 21 graphs of 120 uneven nodes in four groups, and the groups in each."""
    n_nodes, n_groups, n_snapshots = 120, 4, 21
    truth = np.tile(np.arange(n_nodes) % n_groups, (n_snapshots, 1))
    for node in rng.choice(n_nodes, n_switchers, replace=False):
        other = (truth[0, node] + rng.integers(1, n_groups)) % n_groups
        truth[rng.integers(5, n_snapshots - 4) :, node] = other

    sides = (np.arange(n_nodes) >= 48).astype(int)
    possible = np.triu(np.ones((n_nodes, n_nodes), bool), 1)
    if kind == "directed":
        possible |= possible.T
    if kind == "bipartite":
        possible &= sides[:, None] != sides

    # The first graph is drawn from the long run, and every step has its own pace.
    activity = rng.lognormal(0, 0.3, n_nodes)
    graphs, linked = [], None
    for groups in truth:
        forming = np.where(groups[:, None] == groups, inside, outside)
        forming = forming * np.outer(activity, activity) * rng.lognormal(0, 0.2)
        if linked is None:
            chance = forming / (forming + ending)
        else:
            chance = np.where(linked, 1 - ending, forming)
        linked = possible & (rng.random(chance.shape) < chance)

        G = nx.empty_graph(n_nodes, nx.DiGraph if kind == "directed" else nx.Graph)
        G.add_edges_from(np.argwhere(linked).tolist())
        if kind == "bipartite":
            nx.set_node_attributes(G, dict(enumerate(sides.tolist())), "bipartite")
        graphs.append(G)
    return graphs, truth


def weighted(rng):
    """Return graphs whose ties ignore the groups, but are thrice as heavy within."""
    graphs, truth = simulated(rng, inside=0.05, outside=0.05)
    for G, groups in zip(graphs, truth, strict=True):
        for u, v, tie in G.edges(data=True):
            tie["weight"] = rng.gamma(2) * (3 if groups[u] == groups[v] else 1)
    return graphs, truth


def swapped(snapshots, n_switchers, rng):
    """Let pairs of pupils of different classes swap names, halfway through."""
    graphs = [nx.convert_node_labels_to_integers(G) for G in snapshots]
    classes = pd.factorize(pd.Series(dict(graphs[0].nodes(data="class"))))[0]
    half = len(graphs) // 2

    # Nobody could find a pupil who has hardly any contacts on one side of the swap.
    has_ties = np.array([[degree > 0 for _, degree in G.degree] for G in graphs])
    is_active = np.minimum(has_ties[:half].mean(0), has_ties[half:].mean(0)) >= 0.5

    partner = {}
    while len(partner) < n_switchers:
        u, v = rng.choice(np.flatnonzero(is_active), 2).tolist()
        if classes[u] != classes[v] and not {u, v} & partner.keys():
            partner |= {u: v, v: u}

    truth = np.tile(classes, (len(graphs), 1))
    truth[half:, list(partner)] = classes[list(partner.values())]
    graphs[half:] = [nx.relabel_nodes(G, partner) for G in graphs[half:]]
    return graphs, truth


def leiden(graphs, coupling):
    """Return the groups of multislice Leiden, by snapshot."""
    import igraph
    import leidenalg

    names = {"id": list(range(len(graphs[0])))}
    slices = [igraph.Graph(len(G), list(G.edges), vertex_attrs=names) for G in graphs]
    kind = leidenalg.ModularityVertexPartition
    found, _ = leidenalg.find_partition_temporal(slices, kind, coupling, seed=0)
    return np.array(found)


def n_right(found, truth):
    counts = contingency_matrix(truth.ravel(), found.ravel())
    return counts[linear_sum_assignment(counts, maximize=True)].sum()


def rival(studies):
    """Judge Leiden at the coupling that does best on the first two networks."""

    def merit(coupling):
        return sum(n_right(leiden(x, coupling), truth) for x, truth in studies[:2])

    best = max(COUPLINGS, key=merit)
    return np.mean([judged(leiden(x, best), truth) for x, truth in studies], axis=0)


def changes_near(groups, snapshot, node):
    around = groups[max(snapshot - NEARBY - 1, 0) : snapshot + NEARBY + 1, node]
    return len(set(around)) > 1


def judged(found, truth):
    """Return the share of switchers found in time, and of others said to switch."""
    switches = np.argwhere(truth[1:] != truth[:-1])
    hits = [changes_near(found, step + 1, node) for step, node in switches]
    stayers = (truth == truth[0]).all(axis=0)
    false_alarms = (found != found[0]).any(axis=0)[stayers]
    return np.mean(hits) if hits else np.nan, false_alarms.mean()


def accuracy(name, draw, runs, with_leiden, **options):
    studies = [draw(np.random.default_rng(run)) for run in range(runs)]
    ours, is_real = [], []
    for graphs, truth in studies:
        tracks = dh.track(dh.fit(graphs, **options), graphs)
        ours.append(judged(tracks.groups.sort_index(axis=1).to_numpy(), truth))

        sure = tracks.moves.query("probability > 0.9")
        snapshots = tracks.groups.index.get_indexer(sure["time"])
        is_real += map(partial(changes_near, truth), snapshots, sure["node"])

    theirs = rival(studies) if with_leiden else (np.nan, np.nan)
    return name, *np.mean(ours, axis=0), *theirs, f"{sum(is_real)} of {len(is_real)}"


def accuracies(runs, with_leiden):
    clear = partial(simulated, inside=0.06, outside=0.004)
    school = dh.datasets.load_high_school().snapshots
    compared = {
        "Clear": clear,
        "Sparse": partial(simulated, inside=0.03, outside=0.003),
        "Clear, nobody moves": partial(clear, n_switchers=0),
        "High school, 12 names swapped": partial(swapped, school, 12),
    }
    for name, draw in compared.items():
        yield accuracy(name, draw, runs, with_leiden)

    others = {
        "Sparse, nobody moves": partial(compared["Sparse"], n_switchers=0),
        "Directed": partial(compared["Sparse"], kind="directed"),
        "Bipartite": partial(simulated, inside=0.12, outside=0.008, kind="bipartite"),
        "Dense, lasting": partial(simulated, inside=0.15, outside=0.01, ending=0.1),
        "Sparse, lasting": partial(simulated, inside=0.02, outside=0.002, ending=0.1),
    }
    for name, draw in others.items():
        yield accuracy(name, draw, runs, False)
    yield accuracy("Groups in the weights", weighted, runs, False, weight="weight")
    yield accuracy("High school as it is", partial(swapped, school, 0), 1, False)


def senate(plot):
    """Follow Arlen Specter, who left the Republicans at the end of April 2009."""
    votes = pd.read_csv(path_of("senate111/agreement.csv.gz"), parse_dates=["month"])
    senators = pd.read_csv(path_of("senate111/nodes.csv"), index_col="id")
    surnames = senators["name"].str.split(",").str[0].str.title()
    specter = surnames.index[surnames == "Specter"][0]

    for threshold in (0.5, 0.6, 0.7, 0.8):
        months = {}
        for month, pairs in votes.groupby("month"):
            agreeing = pairs[pairs["agreed"] >= threshold * pairs["votes"]]
            months[month] = nx.from_pandas_edgelist(agreeing)
            months[month].add_nodes_from([*pairs["source"], *pairs["target"]])
        tracks = dh.track(dh.fit(months), months)

        # Measure his position from the Republicans' mean, 0, to the Democrats', 1.
        nodes = tracks.positions.index.get_level_values("node")
        means = tracks.positions.groupby(senators["party"][nodes].to_numpy()).mean()
        line = means.loc["D"] - means.loc["R"]
        his = tracks.positions.xs(specter, level="node") - means.loc["R"]
        place = his @ line / (line @ line)

        parties = senators["party"][tracks.groups.columns]
        democrats = tracks.groups.loc[:, parties == "D"].median(axis=1)
        is_with_them = (tracks.groups[specter] == democrats)["2009-05":]
        share = f"{is_with_them.sum()} of {len(is_with_them)}"
        yield threshold, share, place["2009-04-01"], place["2009-05":].min()

        if plot and threshold == 0.7:
            ax = dh.plot_tracks(tracks, [specter], labels=surnames)
            ax.set_yticks(ax.get_yticks(), ["Democrats", "Republicans"])
            ax.figure.savefig(plot, dpi=110)


def speed(sizes):
    """Compare CPU times, on networks with five groups and a binary covariate."""
    for run, size in enumerate([300, *sizes]):
        rng = np.random.default_rng(size)
        truth = planted([size // 5] * 5, rng)
        snapshots = dh.simulate(truth, 20, lazy=True, seed=rng)

        start = time.process_time()
        model = dh.fit(snapshots, [dh.same("kind")], progress=False)
        fitted = time.process_time()
        tracks = dh.track(model, snapshots)
        tracked = time.process_time()

        if run:  # the first only loads the libraries
            ratio = (tracked - fitted) / (fitted - start)
            yield f"{size:,}", fitted - start, ratio, len(tracks.moves)


def main():
    parts = ["accuracy", "senate", "speed"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    parser.add_argument("--runs", type=int, default=20, help="networks for each row")
    parser.add_argument("--no-leiden", action="store_true", help="which is slow")
    parser.add_argument("--plot", help="a file for the picture of the senate")
    sizes = [1000, 2000, 10_000, 100_000]
    parser.add_argument("--sizes", type=int, nargs="+", default=sizes)
    options = parser.parse_args()
    warnings.simplefilter("ignore", dh.FitWarning)  # of rates that are not steady

    if "accuracy" in options.only:
        header = ["Network", "Switchers found", "Others said to switch"]
        header += ["Leiden: found", "Leiden: others", "Real, of moves above 0.9"]
        rows = accuracies(options.runs, not options.no_leiden)
        print(table(header, rows, "{:.1%}"), flush=True)
    if "senate" in options.only:
        header = ["Agreement", "Months with the Democrats, from May 2009"]
        header += ["Position in April", "Least position since"]
        print(table(header, senate(options.plot), "{:.2f}"), flush=True)
    if "speed" in options.only:
        header = ["Nodes", "Fit, seconds", "`track` ÷ `fit`", "Moves, all false"]
        print(table(header, speed(options.sizes), "{:.2f}"))


if __name__ == "__main__":
    main()
