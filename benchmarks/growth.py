"""Measure how the cost of a fit grows with nodes and with snapshots.

Each network has 5 planted groups, and is fitted from a Panel in a process of its own.
The peak memory is that whole process's, the input included. Not for Windows.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from communities import agreement
from planted import membership, planted
from reporting import markdown, peak_gigabytes, timed

import nx_dynhomophily as dh


def measure(nodes, snapshots):
    dh.fit(dh.datasets.make_school(0).snapshots).summary()  # load the kernels
    rng, sizes = np.random.default_rng(0), [nodes // 5] * 5
    truth = planted(sizes, rng)
    panel = dh.simulate(truth, snapshots, lazy=True, seed=rng)
    model, seconds = timed(dh.fit, panel, truth.covariates, progress=False)
    result = {
        "Seconds": seconds,
        "Peak GB": peak_gigabytes(),
        "ARI": agreement(model, membership(sizes))[1],
        "Correlation of log θ": np.log(model.theta).corr(np.log(truth.theta)),
    }
    G = panel[-1]
    steps = {
        "`summary`": lambda: str(model.summary()),
        "`simulate`, 20 steps": lambda: dh.simulate(model, 20, lazy=True, seed=0),
        "`predict(top=100)`": lambda: list(dh.predict(model, G, top=100)),
        "`score`, 5 steps": lambda: dh.score(model, panel[-6:]),
        "`annotate`": lambda: dh.annotate(G, model),
        "`communities`": lambda: dh.communities(model),
        "`plot_embedding`": lambda: dh.plot_embedding(model).figure.canvas.draw(),
    }
    return result, {name: timed(step)[1] / seconds for name, step in steps.items()}


def draw(results, path):
    by_nodes = results.xs(20, level="Snapshots")["× first row"]
    nodes = by_nodes.index.to_numpy()
    ax = plt.subplots(figsize=(6, 3.8), layout="constrained")[1]
    for power, name, style in ((2, "pairs", ":"), (1, "nodes", "--")):
        line = (nodes / nodes[0]) ** power
        ax.loglog(nodes, line, style, color="gray", label=f"In step with {name}")
    ax.loglog(by_nodes, "o-", color="#0072B2", label="fit")
    ax.minorticks_off()
    ax.set_xticks(nodes, [f"{count:,}" for count in nodes])
    ax.yaxis.set_major_formatter("{x:g}×")
    ax.set(xlabel="Nodes", ylabel=f"Time, against {nodes[0]:,} nodes")
    ax.legend(frameon=False)
    ax.figure.savefig(path, dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=10_000, help="the smallest size")
    parser.add_argument("--plot", help="where to save a picture")
    parser.add_argument("--million", action="store_true", help="also 100 × the nodes")
    args = parser.parse_args()
    factors = (1, 3, 10, 100) if args.million else (1, 3, 10)
    cases = [(args.nodes * k, 20) for k in factors] + [(args.nodes, 200)]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        found = [pool.submit(measure, *case).result() for case in cases]
    index = pd.MultiIndex.from_tuples(cases, names=["Nodes", "Snapshots"])
    results, later = (pd.DataFrame(rows, index) for rows in zip(*found, strict=True))
    results.insert(1, "× first row", results["Seconds"] / results["Seconds"].iloc[0])
    print(markdown(results))
    print(f"After the fit, as a share of its time\n\n{markdown(later, '{:.2f}')}")
    if args.plot:
        draw(results, args.plot)


if __name__ == "__main__":
    main()
