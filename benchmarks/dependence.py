"""Check the joint fit: against ergm, on known tilts, on placebos, and as nodes grow.

The s50 comparison uses R's ergm if Rscript has it, and ergmx if it is installed.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import networks
import networkx as nx
import numba
import numpy as np
import pandas as pd
import realism
from reporting import markdown, peak_gigabytes, seconds, table

import nx_dynhomophily as dh

PLAIN = {"link": "logit", "rank": 0, "node_effects": "none"}
LOG_2 = np.log(2)  # the decay of the reference fit, and of the known tilts
DIRECTED = {"mutual": None} | dict.fromkeys(
    ["shared_partners", "out_degree", "in_degree"], LOG_2
)
UNDIRECTED = dict.fromkeys(["shared_partners", "degree"], LOG_2)
ERGM = Path(__file__).parents[1] / "tests/data/ergm/s50.csv"
R_SCRIPT = """
suppressMessages(library(ergm))
read <- function(name) as.matrix(read.table(name))
after <- network(read("after")); before <- read("before")
formed <- read("formed"); kept <- read("kept")
time <- system.time(suppressMessages(ergm(
  after ~ edges + edgecov(before) + mutual + dgwesp(log(2), fixed=TRUE, type="OTP")
    + gwodegree(log(2), fixed=TRUE) + gwidegree(log(2), fixed=TRUE)
    + edgecov(formed) + edgecov(kept),
  eval.loglik=FALSE, control=control.ergm(seed=1))))
cat(sum(time[1:2]))
"""
ERGMX_FORMULA = (
    "edges + edgecov('before') + mutual + gwesp(0.693147, fixed=TRUE)"
    " + gwodegree(0.693147, fixed=TRUE) + gwidegree(0.693147, fixed=TRUE)"
    " + edgecov('formed') + edgecov('kept')"
)


def against_ergm(_):
    """Fit wave 2 of s50 given wave 1. The rivals skip their log-likelihood."""
    waves = realism.s50()[:2]

    def fit():
        terms = [dh.absdiff("alcohol")]
        return dh.fit(waves, terms, dependence=DIRECTED, errors="model", **PLAIN)

    ours = fit().dependence.table()
    theirs = pd.read_csv(ERGM, index_col="term").iloc[2:]
    theirs.loc["kept", "estimate"] *= -1  # ours is of dissolving
    found = theirs.assign(ours=ours["estimate"].values, our_error=ours["stderr"].values)
    found["gap in errors"] = (found["ours"] - found["estimate"]) / found["stderr"]
    print(markdown(found))

    before, after = (nx.to_numpy_array(G) for G in waves)
    alcohol = np.array([x for _, x in waves[0].nodes(data="alcohol")], float)
    gap = np.abs(alcohol[:, None] - alcohol)
    matrices = {"before": before, "formed": gap * (1 - before), "kept": gap * before}
    times = {"dh.fit": seconds(fit, repeats=3, clock=time.process_time)[0]}
    with suppress(ImportError):
        import ergmx

        G = nx.DiGraph(after, **matrices)
        start = time.process_time()
        ergmx.ergm(G, ERGMX_FORMULA, seed=1, eval_loglik=False)
        times["ergmx"] = time.process_time() - start
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            for name, matrix in (matrices | {"after": after}).items():
                np.savetxt(Path(folder, name), matrix)
            command = ["Rscript", "-e", R_SCRIPT]
            done = subprocess.run(command, cwd=folder, capture_output=True, check=True)
        times["ergm"] = float(done.stdout.split()[-1])
    rows = [[name, x, x / times["dh.fit"]] for name, x in times.items()]
    print(table(["Tool", "CPU seconds", "As a multiple"], rows))


@numba.njit
def gibbs(Y, log_odds, tilts, directed, rng):
    """Toggle pairs of a dense matrix under the usual ERGM, whose counts are not fixed.

    The tilts are mutual, shared partners, out-degree and in-degree, at decay log 2.
    """
    size = len(Y)
    for turn in range(150 * size * size):
        i, j = divmod(turn % (size * size), size)
        if i == j or (j < i and not directed):
            continue
        Y[i, j] = 0
        if not directed:
            Y[j, i] = 0
        partners = 0.0
        paths = 0
        for k in range(size):
            paths += Y[i, k] * Y[k, j]
            if Y[i, k] and Y[j, k]:
                partners += 0.5 ** (Y[i] * Y[:, k]).sum()
            if Y[k, i] and Y[k, j]:
                partners += 0.5 ** (Y[k] * Y[:, j]).sum()
        partners += 2 * (1 - 0.5**paths)
        total = log_odds[i, j] + tilts[0] * Y[j, i] + tilts[1] * partners
        total += tilts[2] * 0.5 ** Y[i].sum() + tilts[3] * 0.5 ** Y[:, j].sum()
        Y[i, j] = rng.random() < 1 / (1 + np.exp(-total))
        if not directed:
            Y[j, i] = Y[i, j]


def tilted_waves(directed, spread, rng, size=50):
    """Draw four waves, with node effects of some spread. Return the true values too."""
    tilts = np.array([2.0, 0.6, 0.8, -0.4] if directed else [0, 0.7, 0.5, 0.5])
    team = np.arange(size) % 3
    same = team[:, None] == team
    sending, receiving = rng.normal(0, spread, (2, size))
    effects = sending[:, None] + (receiving if directed else sending)

    Y = np.zeros((size, size), np.int64)
    waves = []
    for _ in range(6):
        log_odds = np.where(Y, -1.6 + 0.4 * same, -4.6 + 0.7 * same + effects)
        gibbs(Y, log_odds, tilts, directed, rng)
        waves.append(nx.DiGraph(Y) if directed else nx.Graph(Y))
        nx.set_node_attributes(
            waves[-1], {v: f"t{k}" for v, k in enumerate(team)}, "team"
        )
    return waves[2:], [*(tilts if directed else tilts[1:3]), 0.7, -0.4]


def coverage(runs):
    """Count how often the 95% intervals hold the truth."""
    cases = {
        "No node effects, none fitted": (0.0, PLAIN),
        "No node effects, defaults": (0.0, {"link": "logit"}),
        "Node effects, defaults": (0.4, {"link": "logit"}),
    }
    for directed in (False, True):
        tilts = DIRECTED if directed else UNDIRECTED
        found = {}
        for name, (spread, options) in cases.items():
            covered = []
            for seed in range(runs):
                waves, truth = tilted_waves(
                    directed, spread, np.random.default_rng(seed)
                )
                model = dh.fit(waves, ["team"], dependence=tilts, **options)
                rows = model.dependence.table().set_index(["part", "term"])
                covered.append((rows["lower"] <= truth) & (truth <= rows["upper"]))
            found[name] = sum(covered) / runs
        print(markdown(pd.DataFrame(found), "{:.0%}"), flush=True)


def placebos(runs):
    """Count how often random attributes are significant at 5%."""
    # The workplace is slow to fit, so each fit takes three sets of terms.
    studies = {
        "Workplace": (networks.workplace().snapshots, max(runs // 8, 1), 3),
        "Knecht": (networks.knecht().snapshots, runs, 1),
        "s50": (realism.s50(), runs, 1),
    }
    for name, (graphs, count, sets) in studies.items():
        nodes = list(dict.fromkeys(v for G in graphs for v in G))
        pvalues = []
        for seed in range(count):
            rng = np.random.default_rng(seed)
            values = pd.DataFrame(index=nodes)
            terms = []
            for k in range(sets):
                values[f"kind{k}"] = rng.choice(["a", "b"], len(nodes))
                values[[f"x{k}", f"y{k}"]] = rng.normal(size=(len(nodes), 2))
                terms += [
                    dh.same(f"kind{k}"),
                    dh.absdiff(f"x{k}"),
                    dh.node_sum(f"y{k}"),
                ]
            for G in graphs:
                nx.set_node_attributes(G, values.to_dict("index"))

            model = dh.fit(graphs, terms, dependence=True, **realism.SETTINGS)
            rows = model.dependence.table().query("part != 'both'")
            pvalues.append(rows["pvalue"].set_axis(rows["term"].str.split("(").str[0]))
        significant = pd.concat(pvalues) < 0.05
        shares = significant.groupby(level=0).mean()
        shares[f"all {len(significant)} tests"] = significant.mean()
        print(markdown(shares.to_frame(name), "{:.1%}"), flush=True)


def gatherings(size, n_snapshots=3):
    """People meet in groups of two to five, half of which last another step."""
    rng = np.random.default_rng(0)
    groups, graphs = [], []
    for _ in range(n_snapshots):
        groups = [group for group in groups if rng.random() < 0.5]
        while len(groups) < size // 2:
            groups.append(rng.choice(size, rng.integers(2, 6), replace=False).tolist())
        G = nx.empty_graph(size)
        for group in groups:
            G.add_edges_from(nx.complete_graph(group).edges)
        graphs.append(G)
    return graphs


def growth(_):
    """Fit and replay ten times as many nodes."""
    rings = [nx.watts_strogatz_graph(800, 4, 0.3, seed=seed) for seed in range(2)]
    dh.fit(rings, dependence=True, **realism.SETTINGS)  # load the kernels
    rows = []
    for size in (2000, 20_000):
        graphs = gatherings(size)
        start = time.process_time()
        model = dh.fit(graphs, dependence=True, **realism.SETTINGS)
        fitted = time.process_time()
        replayed = dh.replay(model, graphs, lazy=True, seed=0)
        times = [fitted - start, time.process_time() - fitted]
        closure = [
            np.mean([nx.transitivity(G) for G in list(x)[1:]])
            for x in (graphs, replayed)
        ]
        rows.append([size, *times, peak_gigabytes(), *closure])
    header = ["Nodes", "Fit, s", "Replay, s", "Peak GB", "Transitivity", "Replayed"]
    print(table(header, rows))


if __name__ == "__main__":
    studies = {f.__name__: f for f in (against_ergm, coverage, placebos, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "studies", nargs="*", default=list(studies), help=", ".join(studies)
    )
    parser.add_argument("--runs", type=int, default=40)
    arguments = parser.parse_args()
    warnings.simplefilter("always", dh.FitWarning)
    for study in arguments.studies:
        studies[study](arguments.runs)
