"""Measure two hard cases, as ratios of CPU time within one run. Not for Windows.

- `mix` on 20 categories and 1,000 directed nodes, with and without hidden groups.
- Simulating a fitted logit model of rank 4, at two sizes a factor of 10 apart.
"""

import argparse
import time
import warnings

import networkx as nx
import numpy as np
from reporting import peak_gigabytes, seconds, table

import nx_dynhomophily as dh


def five_groups(size, within=0.8, kind=nx.Graph, new_ties=2):
    """Draw four snapshots, with some new ties a node a step, of which half last."""
    rng = np.random.default_rng(0)
    ties = np.empty((0, 2), int)
    graphs = []
    for _ in range(4):
        first, anyone = rng.integers(size, size=(2, new_ties * size))
        alike = anyone - anyone % 5 + first % 5
        second = np.where(rng.random(len(first)) < within, alike, anyone)
        new = np.column_stack([first, second])[first != second]
        ties = np.vstack([ties[rng.random(len(ties)) < 0.5], new])

        G = nx.empty_graph(size, kind)
        G.add_edges_from(ties.tolist())
        graphs.append(G)
    return graphs


def wide_mix(size, link, within):
    graphs = five_groups(size, within, nx.DiGraph, new_ties=6)
    for G in graphs:
        nx.set_node_attributes(G, {i: f"c{i // 5 % 20}" for i in G}, "dept")

    # A model keeps its summary, so each turn needs a new fit.
    turns = []
    for _ in range(3):
        start = time.process_time()
        model = dh.fit(graphs, [dh.mix("dept")], link=link, progress=False)
        fitted = time.process_time()
        str(model.summary())
        turns.append([fitted - start, time.process_time() - fitted])

    fitting, summarizing = np.min(turns, axis=0)
    return [link, model.formation.rank, summarizing / fitting, peak_gigabytes()]


def simulation(size):
    """Return the times of both calls, and the ties drawn over those seen."""
    graphs = five_groups(size)
    model = dh.fit(graphs, link="logit", rank=4, progress=False)
    times = seconds(
        lambda: dh.simulate(model, 2, start=graphs[-1], lazy=True, seed=0),
        lambda: dh.goodness_of_fit(model, graphs, n=2),
        repeats=2,
        clock=time.process_time,
    )
    drawn = dh.simulate(model, 1, start=graphs[-2], seed=0)[-1]
    return np.array(times), drawn.size() / graphs[-1].size()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=10_000, help="the smaller size")
    size = parser.parse_args().nodes
    warnings.simplefilter("ignore", dh.FitWarning)

    wide_mix(200, "logit", 0.8)  # load the kernels
    cases = [("identity", 0), ("logit", 0), ("identity", 0.8), ("logit", 0.8)]
    rows = [wide_mix(1000, *case) for case in cases]
    print(table(["Link", "Rank", "`summary` ÷ `fit`", "Peak GB"], rows), flush=True)

    (small, _), (large, ties) = simulation(size), simulation(10 * size)
    header = ["Nodes", "`simulate`", "`goodness_of_fit`", "Ties drawn ÷ seen"]
    print(table(header, [[f"{10 * size:,} ÷ {size:,}", *(large / small), ties]]))


if __name__ == "__main__":
    main()
