"""What change over time costs in a long panel, and what many small classes cost.

Each case is fitted from a Panel in a process of its own. The peak memory is that whole
process's, the input included. Not for Windows.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
from planted import planted
from reporting import markdown, peak_gigabytes, seconds

import nx_dynhomophily as dh

LONG = {
    "Steady": ([], {}),
    "A changing attribute": ([dh.absdiff("mood")], {}),
    "`common_neighbors()`": ([dh.common_neighbors()], {}),
    '`drift="steps"`': ([], {"drift": "steps"}),
    '`drift="nodes"`': ([], {"drift": "nodes"}),
}


def long_panel(case):
    """Give 1,000 nodes in five groups over 200 snapshots, and how to fit them."""
    rng = np.random.default_rng(0)
    truth = planted([200] * 5, rng)

    def graphs():
        for G in dh.simulate(truth, 200, lazy=True, seed=rng):
            moods = dict(enumerate(rng.normal(size=len(G)).tolist()))
            nx.set_node_attributes(G, moods, "mood")
            yield G

    terms, options = LONG[case]
    return dh.Panel(graphs()), [*truth.covariates, *terms], options


def classrooms(count):
    """Give four waves of so many classes of 25, each a series of its own."""
    rng, series = np.random.default_rng(0), []
    for room in range(count):
        G = nx.empty_graph(range(25 * room, 25 * room + 25), nx.DiGraph)
        nx.set_node_attributes(G, {pupil: int(rng.integers(2)) for pupil in G}, "sex")
        theta = np.exp(rng.normal(-1.4, 0.3, 25))
        truth = dh.make_model(G, [dh.same("sex")], theta=theta, eta=0.6, beta=[1])
        series.append(dh.simulate(truth, 4, seed=rng))
    terms = [dh.same("sex"), dh.reciprocity(), dh.common_neighbors("transitive")]
    return dh.Panel(series), terms, {}


def measure(make, case, clock):
    warnings.simplefilter("ignore", dh.FitWarning)
    dh.fit(dh.datasets.make_school(0).snapshots)  # load the kernels
    panel, terms, options = make(case)
    [best] = seconds(
        lambda: dh.fit(panel, terms, progress=False, **options), repeats=2, clock=clock
    )
    return {"Seconds": best, "Peak GB": peak_gigabytes()}


def show(title, make, cases, clock):
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        found = [pool.submit(measure, make, case, clock).result() for case in cases]
    results = pd.DataFrame(found, pd.Index(cases, name=title))
    results.insert(1, "× first row", results["Seconds"] / results["Seconds"].iloc[0])
    print(markdown(results), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cpu", action="store_true", help="for a busy machine")
    clock = time.process_time if parser.parse_args().cpu else time.perf_counter
    show("1,000 nodes, 200 snapshots", long_panel, list(LONG), clock)
    show("Classrooms", classrooms, [20, 200], clock)


if __name__ == "__main__":
    main()
