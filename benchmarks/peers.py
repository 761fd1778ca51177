"""Time `fit` beside other tools, in one run: glum on nine real networks, and the slower
ergmx and statsmodels on a piece of one.

We start from graphs. glum and statsmodels start from ready-made design matrices.
"""

import argparse
import time
import warnings
from functools import partial

import networks
import networkx as nx
import numpy as np
import pandas as pd
import regression
import statsmodels.api as sm
from reporting import markdown, seconds

import nx_dynhomophily as dh

TERMS = "edges + sociality + nodematch('class') + absdiff('female')"
INSTANT = 0.1  # seconds; nobody minds a shorter wait


def quick_tools(graphs, covariates):
    """Give our fits and glum's as functions, and glum's problems."""
    X = regression.design(graphs[0], covariates)
    problems = [regression.problem(X, counts) for counts in regression.count(graphs)]
    fit = partial(dh.fit, graphs, covariates, progress=False)
    tools = {
        "`fit`, default": fit,
        "`fit`, rank 0": partial(fit, rank=0),
        "`fit`, rank 0, logit": partial(fit, rank=0, link="logit"),
        "glum": lambda: [regression.fit_glum(*problem) for problem in problems],
    }
    return tools, problems


def best_times(tools, **timing):
    return pd.Series(seconds(*tools.values(), **timing), list(tools))


def nine_networks(**timing):
    # Each turn visits all networks, or one busy spell could spoil all turns of one.
    tools = {}
    for name, load in networks.NINE.items():
        network = load()
        for tool, function in quick_tools(network.past, network.terms)[0].items():
            tools[name, tool] = function
    best = best_times(tools, **timing)
    times = best.set_axis(pd.MultiIndex.from_tuples(best.index)).unstack(sort=False)
    counted = times.clip(lower=INSTANT)
    ratios = counted.drop(columns="glum").div(counted["glum"], axis=0)
    ratios["glum, seconds"] = times["glum"]
    ratios = ratios.rename_axis("Time against glum")
    ratios.loc["Geometric mean"] = np.exp(np.log(ratios).mean())
    print(markdown(ratios, "{:.2f}"), flush=True)


def fit_statsmodels(problems):
    for X, frequencies, weights in problems:
        sm.GLM(frequencies, X, sm.families.Binomial(), var_weights=weights).fit()


def slow_tools(graphs, problems):
    import ergmx

    dense = [(X.toarray(), *rest) for X, *rest in problems]
    formula = f"Form(~{TERMS}) + Diss(~{TERMS})"
    tools = {
        "ergmx": partial(ergmx.tergm, graphs, formula, eval_loglik=False),
        "statsmodels": partial(fit_statsmodels, dense),
    }
    with warnings.catch_warnings(action="ignore"):  # both meet separation
        return best_times(tools, repeats=1)


def one_school_day():
    school = dh.datasets.load_high_school()
    tuesday = [G for G in school.snapshots if G.graph["series"] == 1][:8]
    for G in tuesday:
        female = {node: float(x == "F") for node, x in G.nodes(data="gender")}
        nx.set_node_attributes(G, female, "female")
        for _, data in G.nodes(data=True):
            data.pop("gender", None)
    terms = [dh.same("class"), dh.absdiff("female")]
    tools, problems = quick_tools(tuesday, terms)
    times = best_times(tools, repeats=15)
    times = pd.concat([times, slow_tools(tuesday, problems)]).rename_axis("Tool")
    print(markdown(pd.DataFrame({"Seconds": times, "× glum": times / times["glum"]})))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="glum only")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--cpu", action="store_true", help="for a busy machine")
    args = parser.parse_args()
    warnings.simplefilter("ignore", dh.FitWarning)
    clock = time.process_time if args.cpu else time.perf_counter
    nine_networks(repeats=args.repeats, clock=clock)
    if not args.quick:
        one_school_day()


if __name__ == "__main__":
    main()
