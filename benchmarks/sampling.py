"""Compare fits on sampled pairs with fits on all pairs, at 3,000 nodes."""

import argparse

import numpy as np
import pandas as pd
import regression
from planted import planted
from reporting import markdown, timed

import nx_dynhomophily as dh


def agreement(club, seed):
    rng = np.random.default_rng(seed)
    truth = planted([600] * 5, rng, club=club)
    panel = dh.simulate(truth, 20, lazy=True, seed=rng)
    (exact, slow), (sampled, quick) = (
        timed(dh.fit, panel, truth.covariates, pairs=pairs, progress=False)
        for pairs in ("all", "sampled")
    )
    exposure = regression.count(list(panel))[0].exposure
    pairs = regression.all_pairs(panel[0])
    events = [
        model.formation.probability_matrix().to_numpy()[pairs] @ exposure
        for model in (exact, sampled)
    ]
    gaps = (sampled.beta - exact.beta) / sampled.formation.stderr
    return {
        "Largest gap in β, in errors": gaps.abs().max(),
        "Correlation of log θ": np.log(sampled.theta).corr(np.log(exact.theta)),
        "Expected events, sampled / exact": events[1] / events[0],
        "Time, exact / sampled": slow / quick,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help="networks of each kind")
    runs = parser.parse_args().runs
    dh.fit(dh.datasets.make_school(0).snapshots)  # load the kernels
    rows = {
        (name, seed): agreement(club, seed)
        for name, club in (("One covariate", None), ("Also 300 clubs of 10", 10))
        for seed in range(runs)
    }
    print(markdown(pd.DataFrame(rows).T.rename_axis(["Network", "Seed"]), "{:.3f}"))


if __name__ == "__main__":
    main()
