"""Check the answers to what-if questions, the p-values of surprises, and the pace.

scenarios    the high school: a closed class, half the mixing, and 3,000 pupils
surprises    false alarms, a planted burst, and the collapse of Enron
pace         Enron's new ties against those expected, as the company winds down
speed        surprises by node beside score, up to 100,000 nodes

networks.py lists the files.
"""

import argparse
import time

import drifting
import networks
import numpy as np
import pandas as pd
from planted import planted
from reporting import seconds, table

import nx_dynhomophily as dh

SIMULATING = {"link": "logit", "drift": "steps", "progress": False}
REPLAYS = 8  # one alone gives the share of ties between classes to about 0.02
FORECASTING = {"link": "logit", "memory": True, "progress": False}


def ties_between_classes(graphs):
    return sum(
        G.nodes[u]["class"] != G.nodes[v]["class"] for G in graphs for u, v in G.edges
    )


def mean_degree(graphs):
    return np.mean([2 * G.size() / len(G) for G in graphs])


def school_scenarios(graphs, dependence):
    model = dh.fit(graphs, ["class"], dependence=dependence, **SIMULATING)
    closed = [v for v, name in graphs[0].nodes(data="class") if name == "PC"]
    without = dh.replay(dh.scenario(model, remove=closed), graphs, seed=0)
    closed_ties = sum(G.has_node(v) and G.degree[v] for G in without for v in closed)

    # Each day starts from a real snapshot, which no scenario changes.
    apart = dh.scenario(model, between={"class": 0.5})
    usual, fewer = (
        [dh.replay(one, graphs, seed=seed) for seed in range(REPLAYS)]
        for one in (model, apart)
    )
    left = sum(map(ties_between_classes, fewer)) / sum(map(ties_between_classes, usual))
    sizes = [[G.size() for G in series] for series in (graphs, fewer[0])]

    larger = dh.scenario(model, size=3000)
    degrees = [mean_degree(dh.simulate(one, 10, seed=0)) for one in (model, larger)]
    return [closed_ties, left, np.corrcoef(sizes)[0, 1], degrees[1] / degrees[0]]


def scenarios():
    graphs = networks.high_school().snapshots
    rows = [
        [dependence, *school_scenarios(graphs, dependence)]
        for dependence in (False, True)
    ]
    header = [
        "Dependence",
        "Ties of a closed class",
        "Ties between classes left at × 0.5",
        "Correlation with the real hours",
        "Mean degree at 3,000 ÷ at 327",
    ]
    print(table(header, rows))


def bursty_network(rng, p=200, n_steps=20):
    """Every step has its own level, and every node its own busy and quiet steps."""
    usual = drifting.formation_chances(rng.lognormal(0, 0.5, p))
    spells = rng.gamma(2, 1 / 2, (n_steps, p))
    levels = rng.lognormal(0, 0.5, n_steps)
    chances = usual * levels[:, None, None] * spells[:, :, None] * spells[:, None, :]
    return drifting.draw(chances, 0.5, rng)


def false_alarms(model, graphs):
    return (dh.surprises(model, graphs)["pvalue"] < 0.01).mean()


def burst_is_found(model, graphs, rng):
    """Give a pupil 15 ties to pupils whom they never met, in one hour."""
    series = [G.graph["series"] for G in graphs]
    hour = rng.choice([k for k in range(1, len(graphs)) if series[k] == series[k - 1]])
    pupils = list(graphs[hour])
    pupil = pupils[rng.integers(len(pupils))]
    met = {pupil}.union(*(G[pupil] for G in graphs if pupil in G))
    strangers = rng.permutation([v for v in pupils if v not in met])[:15].tolist()

    changed = list(graphs)
    changed[hour] = G = graphs[hour].copy()
    G.add_edges_from((pupil, v) for v in strangers)

    found = dh.surprises(model, changed)
    top = found.head(len(found) // 100).query("part == 'formation'")
    return ((top["node"] == pupil) & (top["time"] == G.graph["time"])).any()


def surprises(tries=40):
    rng = np.random.default_rng(0)
    simulated = [bursty_network(rng) for _ in range(5)]
    real = {
        "High school": networks.high_school(),
        "Workplace": networks.workplace(),
        "Enron": networks.enron(),
    }
    settings = {"Default": {"progress": False}, "Drift": SIMULATING}
    settings["Memory"] = FORECASTING

    rows, models = [], {}
    for label, options in settings.items():
        shares = [false_alarms(dh.fit(one, **options), one) for one in simulated]
        rows.append([label, float(np.mean(shares))])
        for name, network in real.items():
            model = dh.fit(network.snapshots, network.terms, **options)
            rows[-1].append(false_alarms(model, network.snapshots))
            models[name, label] = model
    print("The share of node rows with p < 0.01:\n")
    print(table(["Fit", "Simulated bursts", *real], rows))

    for label in ("Default", "Drift"):
        model, graphs = models["High school", label], real["High school"].snapshots
        share = np.mean([burst_is_found(model, graphs, rng) for _ in range(tries)])
        print(f"{label}: a planted burst is in the top 1% in {share:.0%} of tries.")

    for label in ("Default", "Memory"):
        model, graphs = models["Enron", label], real["Enron"].snapshots
        print(f"\nEnron by step, {label}:")
        print(dh.surprises(model, graphs, by="step").head(4).to_string())


def pace():
    months = networks.enron().snapshots
    fitted = sum(
        pd.Timestamp(G.graph["time"]) < pd.Timestamp(2001, 2, 1) for G in months
    )
    model = dh.fit(months[:fitted], **FORECASTING)
    metrics = ["observed", "expected", "log_loss"]
    scores = dh.score(model, months[fitted - 1 :], metrics=metrics)
    formed = scores.loc["formation"]
    print(f"New ties ÷ expected: {formed['observed'] / formed['expected']:.3f}")
    print(f"Log loss: {scores.loc['overall', 'log_loss']:.5f}")


def speed():
    rng, rows = np.random.default_rng(0), []
    for size in (1000, 10_000, 100_000):
        model = planted([size // 5] * 5, rng)
        panel = dh.simulate(model, 6, lazy=True, seed=rng)
        calls = [
            lambda ask=ask, model=model, panel=panel: ask(model, panel)
            for ask in (dh.surprises, dh.score)
        ]
        asking, scoring = seconds(*calls, repeats=2, clock=time.process_time)
        rows.append([f"{size:,}", asking / scoring])
    print(table(["Nodes", "surprises ÷ score"], rows))


if __name__ == "__main__":
    studies = {study.__name__: study for study in (scenarios, surprises, pace, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    studies[parser.parse_args().study]()
