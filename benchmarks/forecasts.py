"""Score one-step forecasts of held-out snapshots, beside glum and pair frequencies.

The two SNAP files, email-Eu-core-temporal.txt.gz and sx-mathoverflow.txt.gz from
https://snap.stanford.edu/data/, must be in or below the folder NX_DYNHOMOPHILY_DATA.
"""

import argparse
import os
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import regression
from reporting import markdown, timed
from sklearn import metrics

import nx_dynhomophily as dh

DAY = 24 * 3600
OURS = {
    "`fit`, default": {},
    "`fit`, logit": {"link": "logit"},
    "`fit`, logit, memory": {"link": "logit", "memory": True},
}
COLUMNS = ["Log loss", "AUC", "Average precision", "Formation", "Dissolution"]


def snap(name, **windows):
    path = next(Path(os.environ.get("NX_DYNHOMOPHILY_DATA", ".")).rglob(name), None)
    if path is None:
        sys.exit(f"{name} was not found.\n\n{__doc__}")
    return dh.snapshots_from_edgelist(
        path, source=0, target=1, time=2, create_using=nx.DiGraph, **windows
    )


def networks():
    """Give each network's snapshots, its covariates, and how many to hold out."""
    school, office = dh.datasets.load_high_school(), dh.datasets.load_workplace()
    yield "High school", school.snapshots, school.covariates, 9
    days = [G.graph["series"] for G in office.snapshots]
    test = sum(day >= days[-1] - 1 for day in days)
    yield "Workplace", office.snapshots, office.covariates, test
    email = snap("email-Eu-core-temporal.txt.gz", every=14 * DAY, break_gap=30 * DAY)
    yield "Email", [G for G in email if G.graph["series"] == 0], [], 6
    yield "Co-authorship", dh.datasets.load_coauthorship().snapshots, [], 5


def our_scores(model, held_out):
    scores = dh.score(model, held_out)
    overall = scores.loc["overall", ["log_loss", "auc", "average_precision"]]
    return [*overall, *scores["log_loss"][:2]]


def log_loss(chance, counts):
    misses = counts.exposure - counts.events
    total = counts.events @ np.log(chance) + misses @ np.log1p(-chance)
    return -total / counts.exposure.sum()


def their_scores(chances, tests):
    """Score the chances of formation and dissolution, without the package's help."""
    (formed, could_form), (dissolved, could_dissolve) = tests
    chance = np.append(chances[0], 1 - chances[1])
    linked = np.append(formed, could_dissolve - dissolved)
    overall = regression.Counts(linked, np.append(could_form, could_dissolve))
    weight = np.append(linked, overall.exposure - linked)
    labels = np.repeat([1, 0], len(chance))[weight > 0]
    ranking = [
        metric(labels, np.tile(chance, 2)[weight > 0], sample_weight=weight[weight > 0])
        for metric in (metrics.roc_auc_score, metrics.average_precision_score)
    ]
    return [log_loss(chance, overall), *ranking, *map(log_loss, chances, tests)]


def constant(past):
    return np.full(len(past.events), past.events.sum() / past.exposure.sum())


def frequencies(past, test):
    """Shrink each pair's frequency toward the mean, as far as suits the test best."""
    mean = constant(past)
    options = (
        (past.events + n * mean) / (past.exposure + n) for n in np.logspace(-2, 5, 57)
    )
    return min(options, key=lambda chance: log_loss(chance, test))


def rows(graphs, covariates, test):
    past, held_out = graphs[:-test], graphs[-test - 1 :]
    counts, tests = regression.count(past), regression.count(held_out)
    X = regression.design(graphs[0], covariates)
    theirs = {
        "Constant rates": list(map(constant, counts)),
        "Pair frequencies": list(map(frequencies, counts, tests)),
        "glum": [
            regression.fit_glum(*regression.problem(X, part)).predict(X)
            for part in counts
        ],
    }
    for name, chances in theirs.items():
        yield name, their_scores(chances, tests)
    for name, settings in OURS.items():
        model = dh.fit(past, covariates, progress=False, **settings)
        yield name, our_scores(model, held_out)


def small_networks():
    found = {
        (network, name): scores
        for network, *data in networks()
        for name, scores in rows(*data)
    }
    results = pd.DataFrame(found, COLUMNS).T.rename_axis(["Network", "Model"])
    losses = ["Log loss", "Formation", "Dissolution"]
    base = results.xs("Constant rates", level="Model")[losses]
    results[losses] = results[losses].div(base, level="Network")
    print(
        f"Log losses as shares of the constant rates'\n\n{markdown(results, '{:.3f}')}"
    )


def mathoverflow():
    months = dh.Panel(snap("sx-mathoverflow.txt.gz", time_format="unix", every="MS"))
    found = {}
    for name, settings in {"Node effects": {"rank": 0}, "`fit`, default": {}}.items():
        model, seconds = timed(dh.fit, months[:-6], progress=False, **settings)
        ranks = f"{model.formation.rank}, {model.dissolution.rank}"
        found[name] = [*our_scores(model, months[-7:]), ranks, seconds]
    results = pd.DataFrame(found, [*COLUMNS, "Ranks", "Seconds"]).T.rename_axis("Model")
    print(f"MathOverflow, the last six months\n\n{markdown(results, '{:.4g}')}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="MathOverflow instead")
    mathoverflow() if parser.parse_args().large else small_networks()
