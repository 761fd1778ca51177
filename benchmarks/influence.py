"""Measure how often `influence` is misled, what it recovers, and how long it takes.

Each node's next value is half of its own, plus the influence times its friends' mean,
plus a hidden trait, plus standard normal noise. The trait also draws nodes together.

- `simulated`: 150 nodes, whose ties follow the trait and the values.
- `real`: the ties of real networks. The trait is a known group, or else a community.
- `rsiena`: studies that RSiena simulated; see `rsiena_studies` for the two files.
- `both-ways`: simulate from a model and an influence, and fit both again.
- `joint`: how often `Model.test` rejects a random attribute.
- `speed`: the time of `influence`, as a share of that of `fit`.

The circles of the adjusted estimate were designed on other draws, and without the
networks of email, of alliances and of the classroom.
"""

import argparse
import time
from dataclasses import replace

import networks
import networkx as nx
import numpy as np
import pandas as pd
from planted import planted
from reporting import seconds, table
from scipy.spatial.distance import cdist

import nx_dynhomophily as dh
from nx_dynhomophily.network.panel import read, wrap

# The influence, and the standard deviation of the hidden trait.
CASES = {"Hidden trait": (0, 0.5), "Neither": (0, 0), "Both": (0.25, 0.5)}
BURN_IN = 6


def with_values(ties, values):
    """Put an attribute `y` on a Panel, without the cost of building graphs."""
    snapshots = [
        replace(snapshot, node_data={"y": wave.astype(object)})
        for snapshot, wave in zip(read(ties)[0], values, strict=True)
    ]
    return wrap(snapshots)


def next_values(adjacency, values, strength, trait, rng):
    degree = adjacency.sum(axis=1)
    friends = np.where(degree > 0, adjacency @ values / degree.clip(1), values.mean())
    return values / 2 + strength * friends + trait + rng.normal(size=len(values))


def simulated_study(kind, n_waves, strength, hidden, rng, size=150, degree=5):
    """Let ties follow a group or a place in the plane, and like values."""
    if kind == "groups":
        group = np.arange(size) % 5
        affinity = 3.0 * np.equal.outer(group, group)
        trait = rng.normal(size=5)[group]
    else:
        place = rng.normal(size=(size, 2))
        affinity = -2 * cdist(place, place)
        trait = place[:, 0]
    trait = hidden * (trait - trait.mean()) / trait.std()
    sociability = rng.normal(0, 0.3, size)
    affinity += np.add.outer(sociability, sociability)
    np.fill_diagonal(affinity, -np.inf)

    adjacency = np.zeros((size, size), bool)
    values = rng.normal(size=size)
    matrices = []
    waves = []
    for _ in range(BURN_IN + n_waves):
        # Half of the ties dissolve in a step, and as many form.
        formation = np.exp(affinity - 0.3 * np.abs(np.subtract.outer(values, values)))
        formation *= size * degree / 2 / formation.sum()
        values = next_values(adjacency, values, strength, trait, rng)
        linked = rng.random((size, size)) < np.where(adjacency, 0.5, formation)
        adjacency = np.triu(linked) | np.triu(linked).T
        matrices.append(adjacency)
        waves.append(values)
    return with_values(
        dh.Panel.from_adjacency(matrices[BURN_IN:], directed=False), waves[BURN_IN:]
    )


def by_day(hours):
    days = {}
    for G in hours:
        days.setdefault(G.graph["series"], []).append(G)
    return [nx.compose_all(graphs) for graphs in days.values()]


def real_ties():
    """Yield a name, a few snapshots, and the group of each node."""

    def communities(graphs):
        ever = nx.Graph(nx.compose_all(graphs))
        found = nx.community.louvain_communities(ever, weight=None, seed=0)
        return {v: k for k, members in enumerate(found) for v in members}

    for name, network, first in [
        ("High school", networks.high_school(), 5),
        ("Workplace", networks.workplace(), 14),
    ]:
        hours = network.snapshots
        groups = dict(hours[0].nodes(data=network.group))
        yield f"{name}, 4 hours", hours[first : first + 4], groups
        yield f"{name}, 5 days", by_day(hours)[:5], groups

    pupils = networks.knecht().snapshots
    yield "Classroom, 4 waves", pupils, dict(pupils[0].nodes(data="sex"))

    for name, load, span in [
        ("Email, 4 fortnights", networks.email, slice(10, 14)),
        ("Enron, 6 months", networks.enron, slice(14, 20)),
        ("Manufacturing, 5 weeks", networks.manufacturing, slice(14, 19)),
        ("Windsurfers, 12 days", networks.windsurfers, slice(12)),
        ("Alliances, 5 years", networks.alliances, slice(8, 13)),
    ]:
        graphs = load().snapshots
        yield name, graphs[span], communities(graphs)


def studies_on(graphs, groups, strength, hidden, rng, runs):
    """Yield the same real ties again and again, each time with new values."""
    matrices = [nx.to_numpy_array(G, list(groups), weight=None) for G in graphs]
    ties = dh.Panel.from_adjacency(matrices)
    group = pd.factorize(pd.Series(groups))[0]
    for _ in range(runs):
        trait = rng.normal(0, hidden, group.max() + 1)[group]
        waves = [2 * trait + rng.normal(size=len(group))]
        for adjacency in matrices[:-1]:
            waves.append(next_values(adjacency, waves[-1], strength, trait, rng))
        yield with_values(ties, waves)


def rsiena_studies(truth, attribute):
    """Yield runs in which each simulated wave follows the observed wave before it.

    rsiena/ties.csv.gz has the columns truth, run, wave, source and target, and
    rsiena/values.csv.gz has truth, run, wave, node and the attributes.
    """
    keys = ["truth", "run", "wave"]
    ties = pd.read_csv(networks.path_of("rsiena/ties.csv.gz")).groupby(keys)
    values = pd.read_csv(networks.path_of("rsiena/values.csv.gz")).groupby(keys)

    def graph(*key):
        G = nx.DiGraph()
        nodes = values.get_group(key)[["node", attribute]].itertuples(index=False)
        G.add_nodes_from((node, {"y": value}) for node, value in nodes)
        G.add_edges_from(ties.get_group(key)[["source", "target"]].to_numpy().tolist())
        return G

    observed = {wave: graph("observed", 0, wave) for wave in (1, 2)}
    for run in sorted({run for name, run, _ in values.groups if name == truth}):
        yield [[G, graph(truth, run, wave + 1)] for wave, G in observed.items()]


def outcome(studies):
    """Return, for each estimate, its mean and how often it is significant at 5%."""
    found = pd.concat(dh.influence(study, "y").table() for study in studies)
    found = found[found["term"] == "friends"]
    return [
        f"{rows['estimate'].mean():z.2f}, {(rows['pvalue'] < 0.05).mean():.1%}"
        for _, rows in found.groupby("part", sort=False)
    ]


def header(first, cases):
    parts = ("plain", "adjusted")
    return [first, *(f"{case}: {part}" for case in cases for part in parts)]


def simulated(runs, rng):
    rows = []
    for kind in ("groups", "places"):
        for n_waves in (3, 8):
            row = [f"Simulated {kind}, {n_waves} waves"]
            for case in CASES.values():
                row += outcome(
                    simulated_study(kind, n_waves, *case, rng) for _ in range(runs)
                )
            rows.append(row)
    return table(header("Ties", CASES), rows)


def real(runs, rng):
    rows = []
    for name, graphs, groups in real_ties():
        row = [name]
        for case in CASES.values():
            row += outcome(studies_on(graphs, groups, *case, rng, runs))
        rows.append(row)
    return table(header("Ties", CASES), rows)


def rsiena(runs, rng):
    rows = [
        [
            attribute,
            *outcome(rsiena_studies("selection", attribute)),
            *outcome(rsiena_studies("both", attribute)),
        ]
        for attribute in ("alcohol", "tobacco")
    ]
    return table(header("Attribute", ["Selection alone", "With influence"]), rows)


def both_ways(runs, rng):
    """Fit Glasgow's drinking, simulate studies from both fits, and fit those."""

    def estimates(snapshots):
        model = dh.fit(snapshots, [dh.absdiff("alcohol")], link="logit", rank=0)
        influence = dh.influence(snapshots, "alcohol")
        found = pd.concat([model.table(), influence.table()])
        return model, influence, found.set_index(["part", "term"])["estimate"]

    pupils = glasgow()
    model, influence, truth = estimates(pupils)
    again = [
        estimates(dh.simulate(model, 6, influence=influence, lazy=True, seed=rng))[2]
        for _ in range(runs)
    ]
    again = pd.DataFrame(again)
    rows = [
        [*row, truth[row], again[row].mean(), again[row].sem()]
        for row in truth.index
        if row[0] != "adjusted"
    ]
    return table(["Part", "Term", "Simulated with", "Found", "Its error"], rows)


def glasgow():
    matrices = [
        pd.read_csv(networks.path_of(f"glasgow/friendship{wave}.csv"), header=None)
        for wave in (1, 2, 3)
    ]
    pupils = networks.path_of("glasgow/node_time.csv")
    return dh.Panel.from_adjacency(matrices, forbidden=10, attributes=pupils)


def s50():
    return dh.snapshots_from_edgelist(
        networks.path_of("s50/friendships.csv"),
        time="wave",
        nodes=networks.path_of("s50/pupils.csv"),
        create_using=nx.DiGraph,
    )


def joint(runs, rng):
    terms = [dh.same("coin"), dh.absdiff("x")]
    rows = []
    for name, graphs in [("Knecht", networks.knecht().snapshots), ("s50", s50())]:
        nodes = sorted(set().union(*graphs))
        pvalues = []
        for _ in range(runs):
            coins = dict(zip(nodes, rng.integers(2, size=len(nodes)), strict=True))
            numbers = dict(zip(nodes, rng.normal(size=len(nodes)), strict=True))
            for G in graphs:
                nx.set_node_attributes(G, coins, "coin")
                nx.set_node_attributes(G, numbers, "x")
            model = dh.fit(graphs, terms)
            pvalues.append([*map(model.test, terms), model.test(terms)])
        rows.append([name, *np.mean(np.less(pvalues, 0.05), axis=0)])
    return table(["Network", *map(str, terms), "Both"], rows, "{:.1%}")


def speed(runs, rng):
    def share_of_fit(panel, attribute, repeats):
        ours, of_fit = seconds(
            lambda: dh.influence(panel, attribute),
            lambda: dh.fit(panel, progress=False),
            repeats=repeats,
            clock=time.process_time,
        )
        return ours, ours / of_fit

    # The repeats also load the kernels.
    rows = [["Glasgow", *share_of_fit(glasgow(), "alcohol", repeats=3)]]
    for n_snapshots in (3, 20):
        truth = planted([20_000] * 5, rng)
        ties = dh.simulate(truth, n_snapshots, lazy=True, seed=rng)
        panel = with_values(ties, rng.normal(size=(n_snapshots, len(truth.nodes))))
        name = f"100,000 nodes, {n_snapshots} snapshots"
        rows.append([name, *share_of_fit(panel, "y", repeats=1)])
    return table(["Network", "CPU seconds", "Share of `fit`"], rows)


STUDIES = {
    "simulated": simulated,
    "real": real,
    "rsiena": rsiena,
    "both-ways": both_ways,
    "joint": joint,
    "speed": speed,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--runs", type=int, default=200)
    arguments = parser.parse_args()
    for study in arguments.studies:
        print(STUDIES[study](arguments.runs, np.random.default_rng(0)), flush=True)
