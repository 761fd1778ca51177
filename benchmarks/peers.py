"""Time `fit` beside glum, ergmx and statsmodels, on the high school, in one run.

We start from graphs. glum and statsmodels start from ready-made design matrices.
"""

import argparse
import warnings
from functools import partial

import networkx as nx
import pandas as pd
import regression
import statsmodels.api as sm
from reporting import markdown, seconds

import nx_dynhomophily as dh

TERMS = "edges + sociality + nodematch('class') + absdiff('female')"


def quick_tools(graphs, covariates):
    """Give the best times of our two fits and of glum, and glum's problems."""
    X = regression.design(graphs[0], covariates)
    problems = [regression.problem(X, counts) for counts in regression.count(graphs)]
    tools = {
        "`fit`, rank 0, logit": partial(
            dh.fit, graphs, covariates, rank=0, link="logit"
        ),
        "`fit`, default": partial(dh.fit, graphs, covariates),
        "glum": lambda: [regression.fit_glum(*problem) for problem in problems],
    }
    times = seconds(*tools.values(), repeats=15)
    return dict(zip(tools, times, strict=True)), problems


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
        return dict(zip(tools, seconds(*tools.values(), repeats=1), strict=True))


def show(title, times):
    times = pd.Series(times).rename_axis("Tool")
    columns = {
        "Seconds": times,
        "× glum": times / times["glum"],
        "× default `fit`": times / times["`fit`, default"],
    }
    print(f"{title}\n\n{markdown(pd.DataFrame(columns))}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="glum only")
    quick = parser.parse_args().quick
    school = dh.datasets.load_high_school()
    show(
        "All five days, the paper's seven covariates",
        quick_tools(school.snapshots, school.covariates)[0],
    )

    tuesday = [G for G in school.snapshots if G.graph["series"] == 1][:8]
    for G in tuesday:
        female = {node: float(x == "F") for node, x in G.nodes(data="gender")}
        nx.set_node_attributes(G, female, "female")
        for _, data in G.nodes(data=True):
            data.pop("gender", None)
    times, problems = quick_tools(tuesday, [dh.same("class"), dh.absdiff("female")])
    if not quick:
        times |= slow_tools(tuesday, problems)
    show("Eight hours of Tuesday, two covariates", times)


if __name__ == "__main__":
    main()
