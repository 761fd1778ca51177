"""How often the 95% intervals of the default fit cover the truth.

Networks come from the paper's Model 2. The fit also gets a fourth covariate, like the
other three but without any effect. A second table shows a hard case: sparse networks
with strong latent groups, and clubs that lie within those groups.
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from planted import planted
from reporting import markdown

import nx_dynhomophily as dh

NORMAL = 1.96


def covered(part, truth):
    bounds = part.conf_int()
    return truth.between(bounds["lower"], bounds["upper"])


def width(part):
    bounds = part.conf_int()
    return bounds["upper"] - bounds["lower"]


def replicate(p, n, uneven, seed):
    rng = np.random.default_rng([seed, uneven])
    truth = dh.datasets.paper_model(2, p, uneven=uneven, seed=rng).rescale("relative")
    half = np.triu(0.16 * rng.beta(1, 2, (p, p)), 1)
    covariates = [*truth.covariates, dh.relation(half + half.T, "idle")]
    panel = dh.simulate(truth, n, lazy=True, seed=rng)
    model, textbook = (
        dh.fit(panel, covariates),
        dh.fit(panel, covariates, errors="model"),
    )
    shares = []
    for name in ("formation", "dissolution"):
        part, true = getattr(model, name), getattr(truth, name)
        hit = covered(part, true.coef.reindex(part.coef.index, fill_value=0))
        misses = np.log(part.propensity / true.propensity) * part.propensity
        shares.append(
            {
                "coefficients covered": hit.drop("idle").mean(),
                "idle covariate rejected": float(part.pvalues["idle"] < 0.05),
                "width, as a share of errors='model'": (
                    width(part) / width(getattr(textbook, name))
                ).mean(),
                "θ and η covered": (
                    misses.abs() < NORMAL * part.propensity_stderr
                ).mean(),
            }
        )
    return pd.DataFrame(shares).mean()


def sparse(snapshots, seed):
    rng = np.random.default_rng(seed)
    truth = planted([100] * 5, rng, club=10, nested=True).rescale("relative")
    panel = dh.simulate(truth, snapshots, lazy=True, seed=rng)
    part = dh.fit(panel, truth.covariates).formation
    gaps = part.coef - truth.beta
    found = {"bias": gaps / truth.beta, "covered": covered(part, truth.beta)}
    return pd.DataFrame(found, dtype=float).stack()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=500, help="for each row")
    parser.add_argument("--nodes", type=int, default=150)
    parser.add_argument("--snapshots", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    rows = {}
    for name, uneven in (("even", False), ("uneven", True)):
        calls = (
            delayed(replicate)(args.nodes, args.snapshots, uneven, seed)
            for seed in range(args.networks)
        )
        rows[name] = pd.DataFrame(Parallel(args.jobs)(calls)).mean()
    print(markdown(pd.DataFrame(rows).T.rename_axis("nodes"), "{:.1%}"), flush=True)
    rows = {}
    for count in (20, 100):
        calls = (delayed(sparse)(count, seed) for seed in range(args.networks // 5))
        rows[count] = pd.DataFrame(Parallel(args.jobs)(calls)).mean()
        rows[count].index = rows[count].index.map(" ".join)
    print(markdown(pd.DataFrame(rows).T.rename_axis("snapshots"), "{:.1%}"))


if __name__ == "__main__":
    main()
