"""Measure what reading graphs, importing, compiling and a summary cost."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from itertools import chain

import networkx as nx
import numpy as np
from planted import planted
from reporting import seconds, table, timed

import nx_dynhomophily as dh

FIT = "import nx_dynhomophily as dh; dh.fit(dh.datasets.make_school(0).snapshots)"


def python(code, **variables):
    subprocess.run([sys.executable, "-c", code], env=os.environ | variables, check=True)


def read_bare(graphs):
    return [np.fromiter(chain.from_iterable(G.edges), np.int64) for G in graphs]


def ratio(ours, theirs, repeats):
    times = seconds(ours, theirs, repeats=repeats)
    return times[0] / times[1], times[0] - times[1]


def reading(graphs):
    return ratio(partial(dh.Panel, graphs), partial(read_bare, graphs), 7)


def importing():
    codes = ("import nx_dynhomophily", "import networkx, pandas, scipy.sparse")
    return ratio(*(partial(python, code) for code in codes), 11)


def compiling(code):
    def cold():
        with tempfile.TemporaryDirectory() as empty:
            python(code, NUMBA_CACHE_DIR=empty)

    python(code)
    return ratio(cold, partial(python, code), 3)


def summarizing(columns):
    """Set the first summary against the fit, on 1,000 nodes with random attributes."""
    rng = np.random.default_rng(0)
    graphs = dh.simulate(planted([200] * 5, rng), 20, seed=rng)
    for k in range(columns):
        values = dict(enumerate(rng.normal(size=len(graphs[0])).tolist()))
        for G in graphs:
            nx.set_node_attributes(G, values, k)
    terms, times = [dh.absdiff(k) for k in range(columns)], []
    for _ in range(3):
        model, fit = timed(dh.fit, graphs, terms, progress=False)
        times.append((fit, timed(model.summary)[1]))
    fit, summary = np.min(times, axis=0).tolist()
    return summary / fit, summary


def main():
    model = planted([2000] * 5, np.random.default_rng(0))
    large, school = dh.simulate(model, 20, seed=0), dh.datasets.load_high_school()
    bare, cached = "`np.fromiter` over the edges", "The same, kernels cached"
    rows = [
        ("`Panel`, 10,000 nodes", bare, *reading(large)),
        ("`Panel`, the high school", bare, *reading(school.snapshots)),
        ("Import", "networkx, pandas and scipy.sparse", *importing()),
        ("A script that fits, first run", cached, *compiling(FIT)),
        ("With `summary()` too", cached, *compiling(f"{FIT}.formation.stderr")),
        ("`summary()`, 3 columns", "The fit", *summarizing(3)),
        ("`summary()`, 50 columns", "The fit", *summarizing(50)),
    ]
    print(table(["What", "Against", "Ratio", "Extra seconds"], rows))


if __name__ == "__main__":
    main()
