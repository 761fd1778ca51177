"""How often a random attribute of the nodes of a real network is called significant.

Each try draws three attributes that have no effect: a coin for `same`, and two normal
numbers for `absdiff` and `node_sum`. Tests at 5% should reject in 5% of tries.
"""

import argparse
import warnings

import networks
import networkx as nx
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from reporting import markdown

import nx_dynhomophily as dh

NETWORKS = {
    "Knecht": networks.knecht,
    "Alliances": networks.alliances,
    "Enron": networks.enron,
    "Windsurfers": networks.windsurfers,
    "High school": networks.high_school,
}
TERMS = [dh.same("coin"), dh.absdiff("x"), dh.node_sum("y")]


def one_try(graphs, seed, kinds):
    rng, nodes = np.random.default_rng(seed), sorted(set().union(*graphs))
    draws = {"coin": rng.integers(2, size=len(nodes))}
    draws["x"], draws["y"] = rng.normal(size=(2, len(nodes)))
    for G in graphs:
        for name, values in draws.items():
            nx.set_node_attributes(G, dict(zip(nodes, values, strict=True)), name)
    panel = dh.Panel(graphs)
    for link in ("identity", "logit"):
        for errors in kinds:
            with warnings.catch_warnings(action="ignore", category=dh.FitWarning):
                model = dh.fit(panel, TERMS, link=link, errors=errors, progress=False)
            yield model.table().assign(link=link, errors=errors)


def tries(load, seeds, kinds):
    graphs = load().snapshots
    return pd.concat(table for s in seeds for table in one_try(graphs, s, kinds))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tries", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--networks", nargs="+", default=list(NETWORKS))
    parser.add_argument("--errors", nargs="+", default=["clustered", "model"])
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    batches = np.array_split(args.first_seed + np.arange(args.tries), args.jobs)
    found = []
    for name in args.networks:
        load = (NETWORKS | networks.NINE)[name]
        calls = (delayed(tries)(load, seeds, args.errors) for seeds in batches)
        found.append(pd.concat(Parallel(args.jobs)(calls)).assign(network=name))
    tests = pd.concat(found)
    tests["rejected"] = tests["pvalue"] < 0.05
    tests["term"] = tests["term"].str.partition("(")[0]
    cells = tests.pivot_table(
        "rejected", ["link", "network", "part"], ["errors", "term"], sort=False
    )
    cells.columns = cells.columns.map(", ".join)
    print(markdown(cells.sort_index(level="link", sort_remaining=False), "{:.1%}"))
    print(markdown(tests.pivot_table("rejected", "link", "errors"), "{:.1%}"))


if __name__ == "__main__":
    main()
