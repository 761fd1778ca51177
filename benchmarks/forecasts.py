"""Score forecasts with link="logit" and memory=True, one setting for all networks.

rivals       nine networks against rivals.py: log loss, events, time and simulations
published    three protocols for which papers report figures
large        MathOverflow and 100,000 nodes: time, peak memory and AUC (Linux only)

networks.py lists the files. `published` also needs published/vgrnn_enron.csv.gz and
published/utg_uci.csv.gz. Times are CPU seconds; set OMP_NUM_THREADS=1 to compare them.
"""

import argparse
import json
import pickle
import re
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import networks
import networkx as nx
import numpy as np
import pandas as pd
from planted import planted
from reporting import markdown
from sklearn.metrics import roc_auc_score

import nx_dynhomophily as dh

SETTING = {"link": "logit", "memory": True, "progress": False}
SIMULATED_STEPS = 200


def warm_up():
    """Load the compiled kernels and scikit-learn, so that no time includes that."""
    graphs = dh.datasets.make_school(0).snapshots[:6]
    dh.score(dh.fit(graphs, **SETTING), graphs)


def against_rivals(network):
    import rivals

    losses, their_seconds = rivals.log_losses(network)
    start = time.process_time()
    model = dh.fit(network.past, network.terms, **SETTING)
    metrics = ["log_loss", "auc", "observed", "expected"]
    scores = dh.score(model, network.future, metrics=metrics)
    seconds = time.process_time() - start
    losses["Memory"] = scores.loc["overall", "log_loss"]
    found = (losses / losses["Constant rates"]).iloc[1:].to_dict()
    found["÷ LightGBM"] = losses["Memory"] / losses["LightGBM"]
    found["Time ÷ LightGBM's"] = seconds / their_seconds
    ratio = scores["observed"] / scores["expected"]
    found["Formed ÷ expected"] = ratio["formation"]
    found["Dissolved ÷ expected"] = ratio["dissolution"]
    seen, start = [G.size() for G in network.past], network.past[-1]
    drawn = dh.simulate(model, SIMULATED_STEPS, start=start, lazy=True, seed=0)
    sizes = [G.size() for G in drawn]
    found["Ties seen"] = f"{min(seen):,}–{max(seen):,}"
    found["Ties simulated"] = f"{min(sizes):,}–{max(sizes):,}"
    return found


def nine_networks(names):
    warm_up()
    found = {}
    for name in names or networks.NINE:
        found[name] = against_rivals(networks.NINE[name]())
        print(name, found[name], file=sys.stderr)
    results = pd.DataFrame.from_dict(found, orient="index").rename_axis("Network")
    print("Log losses are shares of the constant rates'.\n")
    print(markdown(results, "{:.3f}"))
    mean = np.exp(np.log(results["÷ LightGBM"]).mean())
    print(f"Geometric mean against LightGBM: {mean:.3f}")
    for part in ("Formed", "Dissolved"):
        ratio = results[f"{part} ÷ expected"]
        miss = (ratio - 1).abs().median()
        print(f"{part} ÷ expected: median {ratio.median():.2f}, median miss {miss:.0%}")


def matrix(model, G, nodes, steps=1):
    return dh.forecast(model, G, steps=steps).loc[nodes, nodes].to_numpy()


def enron_by_month():
    """Forecast each of the last three snapshots; average the AUC over them."""
    graphs = networks.edge_table("published/vgrnn_enron.csv.gz")
    for G in graphs:
        G.add_nodes_from(range(184))
    model = dh.fit(graphs[:-3], **SETTING)
    aucs = [
        dh.score(dh.update(model, graphs[-4:stop]), graphs[stop - 1 :][:2])["auc"]
        for stop in (-3, -2, -1)
    ]
    mean = sum(aucs) / len(aucs)
    yield "Enron, AUC over all pairs", 0.939, mean["overall"]
    yield "Enron, AUC over unlinked pairs", 0.886, mean["formation"]


def manufacturing_weeks_on():
    """Fit the first 10 to 23 of weeks 13 to 38, and pool the forecasts of all fits."""
    graphs = networks.edge_table("published/manufacturing.csv.gz")[13:]
    nodes, pairs = list(graphs[0]), np.triu_indices(len(graphs[0]), 1)
    models = {n: dh.fit(graphs[:n], **SETTING) for n in range(10, 24)}
    for steps, published in ((1, 0.913), (2, 0.897), (3, 0.895)):
        chances = [matrix(m, graphs[n - 1], nodes, steps) for n, m in models.items()]
        ties = [nx.to_numpy_array(graphs[n - 1 + steps], nodes) > 0 for n in models]
        pooled = (np.concatenate([x[pairs] for x in xs]) for xs in (ties, chances))
        yield f"Manufacturing, AUC at week {steps}", published, roc_auc_score(*pooled)


def uci_messages():
    """Rank each arc's target among 1,000, up to half of them earlier partners."""
    path = networks.path_of("published/utg_uci.csv.gz")
    graphs = dh.snapshots_from_edgelist(path, create_using=nx.DiGraph)
    nodes, rng, reciprocals = list(graphs[0]), np.random.default_rng(0), []
    partners = nx.to_numpy_array(nx.compose_all(graphs[:21]), nodes) > 0
    model = dh.update(dh.fit(graphs[:21], **SETTING), graphs[21:25])
    for week in range(25, 29):
        chances = matrix(model, graphs[week - 1], nodes)
        ties = nx.to_numpy_array(graphs[week], nodes) > 0
        np.fill_diagonal(ties, False)
        for source, target in np.argwhere(ties):
            free = ~ties[source] & (np.arange(len(nodes)) != source)
            old = rng.permutation(np.flatnonzero(free & partners[source]))[:500]
            new = rng.permutation(np.flatnonzero(free & ~partners[source]))
            others = chances[source, np.append(old, new)[:1000]]
            own = chances[source, target]
            reciprocals.append(
                1 / (1 + (others > own).sum() + (others == own).sum() / 2)
            )
        model = dh.update(model, graphs[week])
    yield "UCI messages, mean reciprocal rank", 0.356, np.mean(reciprocals)


def published():
    rows = [*enron_by_month(), *manufacturing_weeks_on(), *uci_messages()]
    results = pd.DataFrame(rows, columns=["Task", "Best published", "Memory"])
    print(markdown(results.set_index("Task"), "{:.3f}"))


def large_panel(name):
    if name == "MathOverflow":
        return networks.mathoverflow()
    rng = np.random.default_rng(0)
    truth = planted([20_000] * 5, rng)
    return networks.Network(dh.simulate(truth, 22, lazy=True, seed=rng), 2, "kind")


def measure(path, options):
    """Fit once, in a process of its own, so that its peak memory is its own."""
    dh.fit(dh.datasets.make_school(0).snapshots[:6], **options)
    matrices, groups, held_out = pickle.loads(Path(path).read_bytes())

    def graphs(chosen):
        for matrix in chosen:
            G = nx.empty_graph(matrix.shape[0], nx.Graph if groups else nx.DiGraph)
            G.add_weighted_edges_from(
                zip(*(x.tolist() for x in (*matrix.coords, matrix.data)), strict=True)
            )
            nx.set_node_attributes(G, dict(enumerate(groups)), "kind")
            yield G

    panel, start = dh.Panel(graphs(matrices)), time.process_time()
    model = dh.fit(panel[:-held_out], [dh.same("kind")] if groups else [], **options)
    seconds = time.process_time() - start
    # getrusage would count the peak of the parent process too.
    peak = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    found = {"Seconds": seconds, "Peak GB": int(peak[0]) * 1024 / 1e9}
    if options.get("memory"):
        G, start = panel[-held_out - 1], time.process_time()
        assert len(list(dh.predict(model, G, top=100))) == 100
        found["Seconds for top=100"] = time.process_time() - start
    if not groups:
        found["AUC"] = dh.score(model, panel[-held_out - 1 :]).loc["overall", "auc"]
    print(json.dumps(found))


def large(names):
    fits = {
        "Default fit": {"progress": False},
        "Memory": SETTING,
        "Node effects": {"rank": 0, "progress": False},
    }
    found = {}
    for name in names or ("MathOverflow", "100,000 nodes"):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "network.pickle")
            write_matrices(large_panel(name), path)
            for label, options in fits.items():
                if label != "Node effects" or name == "MathOverflow":
                    found[name, label] = in_process(path, options)
                    print(name, label, found[name, label], file=sys.stderr)
    results = pd.DataFrame.from_dict(found, orient="index")
    print(markdown(results.rename_axis(["Network", "Model"])))


def write_matrices(network, path):
    """Store a network compactly, for another process to read."""
    first = network.snapshots[0]
    groups = [kind for _, kind in first.nodes(data="kind")] if network.group else []
    matrices = [
        nx.to_scipy_sparse_array(G, list(first), format="coo")
        for G in network.snapshots
    ]
    path.write_bytes(pickle.dumps((matrices, groups, network.held_out)))


def in_process(path, options):
    command = [sys.executable, __file__, "measure", str(path), json.dumps(options)]
    return json.loads(subprocess.check_output(command))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    tasks = ["rivals", "published", "large", "measure"]
    parser.add_argument("task", nargs="?", default="rivals", choices=tasks)
    parser.add_argument("names", nargs="*", help="only these networks")
    args = parser.parse_args()
    warnings.simplefilter("ignore", dh.FitWarning)
    if args.task == "rivals":
        nine_networks(args.names)
    elif args.task == "published":
        published()
    elif args.task == "large":
        large(args.names)
    else:
        measure(args.names[0], json.loads(args.names[1]))


if __name__ == "__main__":
    main()
