"""How fits with and without drift behave where rates change, and where they do not.

Each network has 70 to 200 nodes and 20 to 50 steps, with about two new ties a node a
step, and is drawn without the package's simulator. The same team doubles the chance of
a tie. The idle covariate is the same hobby: ever more nodes take up one hobby, so it
trends, and it has no effect. The case "changes" is that of change_points.py.
"""

import argparse
import warnings

import change_points
import networkx as nx
import numpy as np
import pandas as pd
from drifting import draw, formation_chances
from joblib import Parallel, delayed
from reporting import markdown

import nx_dynhomophily as dh

CASES = ("trend", "shocks", "bursts", "steady")
HELD_OUT = 10  # further steps
PERSISTENCE, SPREAD = 0.8, 0.6


def network(case, rng):
    """Give snapshots, and the true log levels and log propensities by step."""
    size, steps = int(rng.integers(70, 201)), int(rng.integers(20, 51))
    total = steps + HELD_OUT * (case == "steady")
    levels, paths = np.zeros(total), np.zeros((total, size))
    if case == "trend":
        levels = np.linspace(-0.6, 0.6, total) * rng.choice([-1, 1])
    if case == "shocks":
        levels = rng.normal(0, 0.4, total)
    if case == "bursts":
        paths[0] = rng.normal(0, SPREAD, size)
        for step in range(1, total):
            noise = rng.normal(0, SPREAD * np.sqrt(1 - PERSISTENCE**2), size)
            paths[step] = PERSISTENCE * paths[step - 1] + noise
    log_theta = rng.normal(0, 0.3, size) + paths
    team = rng.integers(4, size=size)
    theta = np.exp(log_theta + levels[:, None] / 2)
    predictor = 1.0 + (team[:, None] == team)
    chances = theta[:, :, None] * theta[:, None, :] * predictor
    typical = formation_chances(np.exp(log_theta[0] - paths[0]), predictor).sum()
    chances = (chances * typical / chances.sum(axis=(1, 2)).mean()).clip(max=0.9)
    graphs = draw(chances, 0.5, rng, attributes={"team": team})
    hobby, joins = rng.integers(1, 6, size), rng.uniform(0, 1.3 * total, size)
    for step, G in enumerate(graphs):
        nx.set_node_attributes(
            G, dict(enumerate((hobby * (joins > step)).tolist())), "hobby"
        )
    return graphs[: steps + 1], graphs[steps:], levels[:steps], log_theta[:steps]


def fit(graphs, terms, **options):
    """Give the model, and whether it warned of rates that are not steady."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = dh.fit(graphs, terms, **options)
    return model, any("drift=" in str(warning.message) for warning in caught)


def replicate(case, seed):
    rng = np.random.default_rng([seed, CASES.index(case)])
    past, future, levels, log_theta = network(case, rng)
    past = dh.Panel(past)
    idle = dh.common_neighbors() if case == "bursts" else dh.same("hobby")
    terms = [dh.same("team"), idle]
    steady, warned = fit(past, terms)
    model = fit(past, terms, drift="nodes" if case == "bursts" else "steps")[0]
    part = model.formation
    found = {
        "Warned": warned,
        "Idle rejected, no drift": steady.formation.pvalues.iloc[1] < 0.05,
        "Idle rejected": part.pvalues.iloc[1] < 0.05,
        # The true bracket is 1 + same(team).
        "Effect, as a share of the truth": part.coef.iloc[0] / part.intercept,
        "No latent rank": part.rank == 0,
    }
    if case in ("trend", "shocks"):
        found["Correlation"] = np.corrcoef(np.log(part.levels), levels)[0, 1]
    if case == "bursts":
        paths = np.log(part.trajectories.to_numpy())
        found["Correlation"] = np.corrcoef(paths.ravel(), log_theta.ravel())[0, 1]
    if case == "steady":
        models = steady, model, fit(past, terms, drift="nodes")[0]
        base, steps, nodes = (
            dh.score(m, future)["log_loss"]["overall"] for m in models
        )
        found["Loss, steps"], found["Loss, nodes"] = steps / base, nodes / base
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=100, help="for each case")
    cases = (*CASES, "changes")
    parser.add_argument("--cases", nargs="+", default=cases, choices=cases)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    columns = {}
    for case in (case for case in args.cases if case in CASES):
        calls = (delayed(replicate)(case, seed) for seed in range(args.networks))
        columns[case] = pd.DataFrame(Parallel(args.jobs)(calls)).mean()
    if columns:
        print(markdown(pd.DataFrame(columns).rename_axis("Mean"), "{:.3f}"))
    if "changes" in args.cases:
        print(change_points.report(args.networks, args.jobs))


if __name__ == "__main__":
    main()
