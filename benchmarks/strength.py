"""Measure the strength part: its estimates, tests, groups, forecasts and cost.

Beside the files of networks.py, this needs trade/flows.csv.gz (`exporter`, `importer`,
`year`, `trade`, `rta`) and trade/pairs.csv.gz (`dist`, `cntg`, `lang`, `clny`), from
Yotov, Piermartini, Monteiro and Larch, "An Advanced Guide to Trade Policy Analysis".
"""

import argparse
import gc
import time
import tracemalloc
import warnings
from functools import partial
from itertools import pairwise

import networks
import networkx as nx
import numpy as np
import pandas as pd
from communities import agreement
from planted import planted
from reporting import markdown, seconds, table
from sklearn.metrics import mean_poisson_deviance

import nx_dynhomophily as dh

fit = partial(dh.fit, weight="weight", progress=False)

# Latent traits in the other parts would take most of the time, and change nothing here.
STRENGTH_ONLY = {"formation": 0, "dissolution": 0}
PAIR_TERMS = ["log_dist", "cntg", "lang", "clny"]


def trade_flows():
    flows = pd.read_csv(networks.path_of("trade/flows.csv.gz"))
    flows = flows.merge(pd.read_csv(networks.path_of("trade/pairs.csv.gz")))
    flows["log_dist"] = np.log(flows["dist"])
    names = {"exporter": "source", "importer": "target", "year": "time"}
    return flows.rename(columns=names)


def trade():
    """Yearly flows among 69 countries, 1986 to 2006."""
    flows = trade_flows().query("trade > 0")
    graphs = []
    for year, rows in flows.groupby("time"):
        G = nx.DiGraph(time=year)
        G.add_nodes_from(flows["source"].unique())
        G.add_weighted_edges_from(rows[["source", "target", "trade"]].to_numpy())
        graphs.append(G)
    return networks.Network(graphs, 4)


NETWORKS = {
    "High school": networks.high_school,
    "Workplace": networks.workplace,
    "Enron": networks.enron,
    "Email": networks.email,
    "Trade": trade,
}


# ---- The gravity model ----


def gravity(args):
    import pyfixest

    flows, graphs = trade_flows(), trade().snapshots
    pairs = flows.drop_duplicates(["source", "target"]).drop(columns="time")
    terms = [dh.relation(flows, "rta", "rta")]
    terms += [dh.relation(pairs, name, name) for name in PAIR_TERMS]

    def ours():
        model = fit(graphs, {"strength": terms}, drift="nodes", rank=0)
        return model.strength.coef, model.strength.stderr

    def theirs():
        formula = f"trade ~ rta + {' + '.join(PAIR_TERMS)} | source^time + target^time"
        found = pyfixest.fepois(formula, by_pair, vcov={"CRV1": "pair"})
        return found.coef(), found.se()

    by_pair = flows.assign(pair=flows.groupby(["source", "target"]).ngroup())
    header = ["Estimate", "Error", "pyfixest's estimate", "Its error"]
    print(
        markdown(
            pd.concat([*ours(), *theirs()], axis=1, keys=header).rename_axis("Term"),
            "{:.3f}",
        )
    )
    times = seconds(ours, theirs, repeats=3, clock=time.process_time)
    print(f"With errors, the fit takes {times[0] / times[1]:.2f} of pyfixest's time.\n")


# ---- Simulations ----

EFFECTS = {"same(color)": 0.4, "absdiff(x)": -0.2, "node_sum(x)": 0.15}
TERMS = [dh.same("color"), dh.absdiff("x"), dh.node_sum("x")]
NOISE = {
    # By name: the deviations of the log of a pair's lasting factor and of a tie's own,
    # and whether the weights are counts.
    "Counts": (0.0, 0.8, True),
    "Counts, pairs differ": (0.6, 0.6, True),
    "Amounts, pairs differ": (0.6, 0.6, False),
}


def simulated(rng, noise, directed, boost=0.0, size=90, steps=8):
    """Return weighted snapshots, in which three groups may differ in strength alone."""
    lasting, passing, is_count = noise
    color, x = rng.integers(3, size=size), rng.normal(size=size)
    group = rng.permutation(size) % 3
    pairs = ~np.eye(size, dtype=bool) if directed else ~np.tri(size, dtype=bool)
    first, second = np.nonzero(pairs)

    design = [
        color[first] == color[second],
        np.abs(x[first] - x[second]),
        x[first] + x[second],
    ]
    log_mean = 2.5 + np.array(list(EFFECTS.values())) @ np.array(design)
    activity = rng.normal(0, 0.4, size)
    log_mean += activity[first] + activity[second]
    log_mean += boost * (group[first] == group[second])
    log_mean += rng.normal(0, lasting, len(first))

    graphs, linked = [], rng.random(len(first)) < 1 / 6
    for _ in range(steps):
        linked = rng.random(len(first)) < np.where(linked, 0.5, 0.1)
        weights = np.exp(log_mean + rng.normal(0, passing, len(first)))
        if is_count:
            weights = rng.poisson(weights).clip(1)
        G = nx.DiGraph() if directed else nx.Graph()
        G.add_nodes_from((v, {"color": color[v], "x": x[v]}) for v in range(size))
        ties = (values[linked].tolist() for values in (first, second, weights))
        G.add_weighted_edges_from(zip(*ties, strict=True))
        graphs.append(G)
    return graphs, group


def simulations(args):
    rows = []
    for name, noise in NOISE.items():
        covered, has_groups, found = [], [], []
        for run in range(args.runs):
            rng, directed = np.random.default_rng(run), run % 2 == 1
            graphs, _ = simulated(rng, noise, directed)
            model = fit(graphs, {"strength": TERMS}, rank=STRENGTH_ONLY)
            bounds = model.table().set_index("term")
            truth = pd.Series(EFFECTS)
            covered.append(truth.between(bounds["lower"], bounds["upper"]))
            has_groups.append(len(dh.communities(model, part="strength")) > 1)

            if run < args.runs // 5:
                graphs, group = simulated(rng, noise, directed, boost=1.0)
                model = fit(graphs, {"strength": TERMS}, rank=STRENGTH_ONLY)
                found.append(agreement(model, group, part="strength")[1])
        shares = [*np.mean(covered, axis=0), np.mean(has_groups), np.mean(found)]
        rows.append([name, *shares])
    header = [f"Coverage of {term}" for term in EFFECTS]
    print(table(["Weights", *header, "Groups where none are", "ARI"], rows, "{:.3f}"))


def placebo(args):
    """Count how often attributes that were drawn at random are significant at 5%."""
    terms = {"strength": [dh.same("coin"), dh.absdiff("x"), dh.node_sum("y")]}
    shares = {}
    for name in ("High school", "Enron", "Trade"):
        graphs, tables = NETWORKS[name]().snapshots, []
        nodes = list(graphs[0])
        for run in range(args.runs):
            rng = np.random.default_rng(run)
            draws = {"coin": rng.integers(2, size=len(nodes))}
            draws["x"], draws["y"] = rng.normal(size=(2, len(nodes)))
            for attribute, values in draws.items():
                by_node = dict(zip(nodes, values.tolist(), strict=True))
                for G in graphs:
                    nx.set_node_attributes(G, by_node, attribute)
            tables.append(fit(graphs, terms, rank=STRENGTH_ONLY).table())
        tests = pd.concat(tables)
        shares[name] = (tests["pvalue"] < 0.05).groupby(tests["term"]).mean()
    print(markdown(pd.DataFrame(shares).T.rename_axis("Network"), "{:.1%}"))


# ---- Forecasts ----


def lagged_rows(network):
    """Return a row for each tie of each later snapshot, with what was known before."""
    graphs = network.snapshots
    nodes = list(graphs[0])
    groups = pd.factorize(
        pd.Series([graphs[0].nodes[v].get(network.group) for v in nodes])
    )[0]
    off_diagonal = 1 - np.eye(len(nodes))
    sums = {half_life: np.zeros((2, *off_diagonal.shape)) for half_life in (1, 8)}

    pieces, now = [], nx.to_numpy_array(graphs[0], nodes) * off_diagonal
    for step, G in enumerate(graphs[1:], 1):
        before, now = now, nx.to_numpy_array(G, nodes) * off_diagonal
        i, j = np.nonzero(now if G.is_directed() else np.triu(now))
        kept = before[i, j] > 0
        rows = {"kept": kept, "last": np.log(np.where(kept, before[i, j], 1))}

        for half_life, running in sums.items():
            running *= 0.5 ** (1 / half_life)
            running += [before, before > 0]
            total, count = running[:, i, j]
            met = count > 1e-12
            mean = np.log(np.where(met, total / count.clip(1e-12), 1))
            evidence = count / (1 + count)
            rows[f"mean {half_life}"] = mean
            rows[f"evidence {half_life}"] = evidence
            rows[f"both {half_life}"] = mean * evidence

        total, count = sums[8]
        usual = (total.sum() + 1) / (count.sum() + 1)
        sent, received = (
            np.log((total.sum(axis) / usual + 1) / (count.sum(axis) + 1))
            for axis in (1, 0)
        )
        rows |= {"met": met, "ends": sent[i] + received[j]}
        rows |= {"same": groups[i] == groups[j], "step": step, "weight": now[i, j]}
        pieces.append(pd.DataFrame(rows).astype(float))
    return pd.concat(pieces, ignore_index=True)


def boosted(past, future):
    """Forecast by LightGBM, stopped early on the last fifth of the past."""
    import lightgbm

    names = past.columns.drop(["step", "weight"])
    is_late = past["step"] > np.quantile(past["step"].unique(), 0.8)
    early, late, whole = (
        lightgbm.Dataset(rows[names], rows["weight"])
        for rows in (past[~is_late], past[is_late], past)
    )
    options = {"objective": "poisson", "learning_rate": 0.08, "num_leaves": 16}
    options |= {"num_threads": 1, "verbose": -1}
    stop = lightgbm.early_stopping(25, verbose=False)
    trees = lightgbm.train(options, early, 400, [late], callbacks=[stop]).best_iteration
    return lightgbm.train(options, whole, trees).predict(future[names])


def by_model(network):
    """Forecast each held-out snapshot's ties, in the order of `lagged_rows`."""
    model = fit(network.past, network.terms, rank=STRENGTH_ONLY)
    nodes, guesses = list(network.snapshots[0]), []
    for before, G in pairwise(network.future):
        strength = dh.forecast(model, before, what="strength").loc[nodes, nodes]
        ties = nx.to_numpy_array(G, nodes) * (1 - np.eye(len(nodes)))
        linked = np.nonzero(ties if G.is_directed() else np.triu(ties))
        guesses.append(strength.to_numpy()[linked])
        model = dh.update(model, G)
    return np.concatenate(guesses)


def forecasts(args):
    """Give held-out Poisson deviances, as shares of that of the mean weight."""
    found = {}
    for name, load in NETWORKS.items():
        network = load()
        rows = lagged_rows(network)
        is_past = rows["step"] < len(network.past)
        past, future = rows[is_past], rows[~is_past]
        if_new = past["weight"][past["kept"] == 0].mean()
        guesses = {
            "mean": np.full(len(future), past["weight"].mean()),
            "Last weight": np.where(future["kept"], np.exp(future["last"]), if_new),
            "LightGBM": boosted(past, future),
            "fit": by_model(network),
        }
        loss = {
            k: mean_poisson_deviance(future["weight"], x) for k, x in guesses.items()
        }
        found[name] = pd.Series(loss).drop("mean") / loss["mean"]

    shares = pd.DataFrame(found).rename_axis("Forecast")
    print(markdown(shares, "{:.4f}"))
    ratios = (shares.loc["fit"] / shares.loc["LightGBM"]).drop("Trade")
    mean = np.exp(np.log(ratios).mean())
    print(f"Against LightGBM, in geometric mean without trade: {mean:.3f}\n")


# ---- Cost ----


def large(n_nodes):
    """Return a Panel of 10 sparse snapshots, whose weights vary by node and by kind."""
    rng = np.random.default_rng(0)
    drawn = dh.simulate(planted([n_nodes // 5] * 5, rng), 10, lazy=True, seed=rng)
    activity = rng.lognormal(0, 0.4, n_nodes)
    kind = np.array([kind for _, kind in drawn[0].nodes(data="kind")])

    def weighted(G):
        first, second = np.array(G.edges).T
        means = activity[first] * activity[second] * (2 + (kind[first] == kind[second]))
        weights = 1 + rng.poisson(means * rng.gamma(2, 0.5, len(means)))
        nx.set_edge_attributes(
            G, dict(zip(G.edges, weights.tolist(), strict=True)), "weight"
        )
        return G

    return networks.Network(dh.Panel(map(weighted, drawn)), 0, "kind")


def peak_bytes(function):
    gc.collect()
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def cost(args):
    cases = {name: NETWORKS[name] for name in ("High school", "Workplace", "Enron")}
    cases |= {"Trade": trade, f"{args.nodes:,} nodes": partial(large, args.nodes)}

    rows = []
    for name, load in cases.items():
        network = load()
        weighted = partial(fit, network.snapshots, network.terms)
        plain = partial(weighted, weight=None)
        repeats = 1 if len(network.snapshots[0]) > 5000 else 5
        times = seconds(plain, weighted, repeats=repeats, clock=time.process_time)

        # What forecasts of weights need is learned when the first is asked for.
        models = []
        memory = peak_bytes(lambda: models.append(weighted())) / peak_bytes(plain)  # noqa: B023
        first_step = partial(dh.score, models[0], network.snapshots[-2:])
        first, again = (
            seconds(
                partial(first_step, metrics="deviance"),
                repeats=1,
                clock=time.process_time,
            )[0]
            for _ in range(2)
        )
        rows.append([name, times[1] / times[0], memory, (first - again) / times[0]])
    header = ["Against a fit without weights", "Time", "Peak memory", "First forecast"]
    print(table(header, rows, "{:.2f}"))


STUDIES = {f.__name__: f for f in (gravity, simulations, placebo, forecasts, cost)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--nodes", type=int, default=100_000)
    args = parser.parse_args()

    warnings.simplefilter("ignore", dh.FitWarning)
    for name in args.studies:
        STUDIES[name](args)


if __name__ == "__main__":
    main()
