"""Do the seed, the nodes' names and the order of the terms change any conclusion?

Each of eleven real networks is fitted under both links with 10 seeds, under 3 other
sets of names, and with its terms reversed. With `drift`, the fits have drift="steps".

    python benchmarks/stability.py [drift] [NETWORK ...]
"""

import sys
import warnings
from collections import Counter
from typing import NamedTuple

import networks
import networkx as nx
import numpy as np
import pandas as pd
from reporting import table
from sklearn.metrics import adjusted_rand_score

import nx_dynhomophily as dh

SEEDS = 10
RENAMINGS = 3
BORDERLINE = (0.03, 0.08)  # p-values within this range may cross 0.05


def with_terms(load, *terms):
    return lambda: (load().snapshots, list(terms))


def enron():
    roles = pd.read_csv(networks.path_of("enron/nodes.csv"), index_col="node")["role"]
    snapshots = networks.enron().snapshots
    for G in snapshots:
        nx.set_node_attributes(G, roles.dropna().to_dict(), "role")
    return snapshots, [dh.same("role")]


def alliances():
    snapshots = dh.snapshots_from_edgelist(
        networks.path_of("alliances/edges.csv.gz"),
        nodes=networks.path_of("alliances/node_time.csv.gz"),
    )
    return snapshots, [dh.absdiff("polity"), dh.common_neighbors(decay=0.69)]


def s50():
    snapshots = dh.snapshots_from_edgelist(
        networks.path_of("s50/friendships.csv"),
        time="wave",
        nodes=networks.path_of("s50/pupils.csv"),
        create_using=nx.DiGraph,
    )
    return snapshots, [dh.absdiff("alcohol"), dh.same("smoking"), dh.reciprocity()]


STUDIES = {name: with_terms(load) for name, load in networks.NINE.items()} | {
    "High school": with_terms(
        networks.high_school, dh.same("class"), dh.same("gender")
    ),
    "Workplace": with_terms(networks.workplace, dh.same("department")),
    "Enron": enron,
    "Alliances": alliances,
    "Knecht": with_terms(networks.knecht, dh.same("sex"), dh.reciprocity()),
    "s50": s50,
}


class Conclusions(NamedTuple):
    ranks: tuple
    groups: list  # of each node, in the order of the first names
    pvalues: pd.Series
    warned: bool


def conclusions(snapshots, terms, names, **options):
    """Fit, and read off what a paper would report. `names` are the nodes, in order."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = dh.fit(snapshots, terms, progress=False, **options)
        pvalues = model.table().set_index(["part", "term"])["pvalue"].sort_index()
        groups = dh.communities(model, seed=options.get("seed", 0))

    group_of = {node: k for k, group in enumerate(groups) for node in group}
    return Conclusions(
        ranks=(model.formation.rank, model.dissolution.rank),
        groups=[group_of[node] for node in names],
        pvalues=pvalues,
        warned=any("close call" in str(warning.message) for warning in caught),
    )


def renamed(snapshots, names):
    """Give the nodes other names, also in the lists of pairs that graphs carry."""
    graphs = [nx.relabel_nodes(G, names) for G in snapshots]
    for G in graphs:
        for key in {"unobserved", "forbidden"} & G.graph.keys():
            G.graph[key] = [(names[u], names[v]) for u, v in G.graph[key]]
        G.graph.pop("filled", None)
    return graphs


def variants(snapshots, terms, **options):
    nodes = list(dict.fromkeys(node for G in snapshots for node in G))
    for seed in range(SEEDS):
        yield conclusions(snapshots, terms, nodes, seed=seed, **options)

    rng = np.random.default_rng(0)
    for _ in range(RENAMINGS):
        names = [f"n{k}" for k in rng.permutation(len(nodes))]
        graphs = renamed(snapshots, dict(zip(nodes, names, strict=True)))
        yield conclusions(graphs, terms, names, **options)
    yield conclusions(snapshots, terms[::-1], nodes, **options)


def silent_crossings(fits):
    """Count the terms whose verdict changes, from beyond the borderline, unwarned."""
    unwarned = [fit.pvalues for fit in fits if not fit.warned]
    if not unwarned:
        return 0
    pvalues = pd.concat(unwarned, axis=1)
    low, high = pvalues.min(axis=1), pvalues.max(axis=1)
    is_far = (low < BORDERLINE[0]) | (high > BORDERLINE[1])
    return int(((low < 0.05) & (high >= 0.05) & is_far).sum())


def main(arguments):
    drift = "steps" if "drift" in arguments else "none"
    rows = []
    n_agreeing = n_fits = 0
    for name in [name for name in arguments if name != "drift"] or STUDIES:
        snapshots, terms = STUDIES[name]()
        for link in "identity", "logit":
            fits = list(variants(snapshots, terms, link=link, drift=drift))
            ranks, count = Counter(fit.ranks for fit in fits).most_common(1)[0]
            usual = next(fit for fit in fits if fit.ranks == ranks)
            ari = min(adjusted_rand_score(usual.groups, fit.groups) for fit in fits)
            warned = sum(fit.warned for fit in fits)

            share = f"{count} of {len(fits)}"
            rows.append([name, link, ranks, share, ari, warned, silent_crossings(fits)])
            print(*rows[-1], file=sys.stderr)
            n_agreeing += count
            n_fits += len(fits)

    header = ["Network", "Link", "Ranks", "Fits with them", "Least ARI"]
    print(table([*header, "Fits that warn", "Verdicts that change unwarned"], rows))
    print(f"The ranks agree in {n_agreeing} of {n_fits} fits.")


if __name__ == "__main__":
    main(sys.argv[1:])
