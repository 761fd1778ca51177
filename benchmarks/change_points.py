"""How often `change_points` dates and names a change rightly, and how often it errs.

Each network has 70 to 200 nodes and 20 to 50 steps. Formation has the bracket
1 + 0.5 z + 3 g, where z is +1 for nodes of one kind and -1 otherwise, and g is 1 within
each of four groups. Half of the ties dissolve in each step. The fit has default
settings, and knows the kinds but not the groups. A single change falls anywhere in the
middle half of the steps.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from drifting import NEW_TIES, draw, formation_chances
from joblib import Parallel, delayed
from reporting import markdown

import nx_dynhomophily as dh

JUMP = 1.7
GROUPS = 4
CASES = {
    "steady": [],
    "steady, pairs differ": [],
    "level": [("formation", "level")],
    "level of dissolution": [("dissolution", "level")],
    "coefficient": [("formation", "coefficients")],
    "groups": [("formation", "structure")],
    "level up and down": [("formation", "level"), ("formation", "level")],
    "level, then groups": [("formation", "level"), ("formation", "structure")],
}


def alike(labels):
    return labels[:, None] == labels


def network(case, rng, new_ties=NEW_TIES):
    """Give snapshots, and each change as (time, part, what)."""
    p, steps = int(rng.integers(70, 201)), int(rng.integers(20, 51))
    spans = [(0.25, 0.75)] if len(CASES[case]) == 1 else [(0.25, 0.35), (0.65, 0.75)]
    changes = [
        (round(steps * rng.uniform(*span)) + 1, *change)
        for span, change in zip(spans, CASES[case], strict=False)
    ]
    theta, kind = np.exp(rng.normal(0, 0.5, p)), rng.integers(2, size=p)
    groups, coefficient = rng.integers(GROUPS, size=p), 0.5
    level = {"formation": 1.0, "dissolution": 1.0}
    affinity, fragility = 1.0, 0.5
    if case == "steady, pairs differ":
        # The model is wrong here: each pair has rates of its own, and some ties last.
        affinity, fragility = rng.gamma(1, 1, (p, p)), rng.beta(1, 2, (p, p))
    formation, dissolution = [], []
    for time in range(1, steps + 1):
        for part, what in (change[1:] for change in changes if change[0] == time):
            if what == "level":
                level[part] = JUMP if level[part] == 1 else 1.0
            elif what == "coefficients":
                coefficient = -coefficient
            else:
                groups = rng.permutation(groups)
        predictor = 1 + coefficient * (2 * alike(kind) - 1) + 3 * alike(groups)
        chances = formation_chances(theta, predictor * affinity, new_ties)
        formation.append(level["formation"] * chances)
        dissolution.append(np.full((p, p), level["dissolution"] * fragility))
    return draw(formation, dissolution, rng, attributes={"kind": kind}), changes


def replicate(case, seed, new_ties, link):
    rng = np.random.default_rng([seed, list(CASES).index(case)])
    snapshots, changes = network(case, rng, new_ties)
    panel = dh.Panel(snapshots)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dh.FitWarning)
        model = dh.fit(panel, [dh.same("kind")], link=link)
    rows = list(dh.change_points(model, panel).itertuples(index=False))

    def matches(row, change):
        return abs(row.time - change[0]) <= 1 and (row.part, row.what) == change[1:]

    found = all(any(matches(row, change) for row in rows) for change in changes)
    false = any(not any(matches(row, change) for change in changes) for row in rows)
    return {
        "case": case,
        "all found, within one step": float(found) if changes else np.nan,
        "any other row": float(false),
    }


def report(networks, jobs, cases=CASES, new_ties=NEW_TIES, link="identity"):
    results = Parallel(jobs)(
        delayed(replicate)(case, seed, new_ties, link)
        for case in cases
        for seed in range(networks)
    )
    return markdown(pd.DataFrame(results).groupby("case", sort=False).mean(), "{:.0%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=100)
    parser.add_argument("--new-ties", type=float, default=NEW_TIES)
    parser.add_argument("--link", default="identity")
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=list(CASES))
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    print(
        report(
            options.networks,
            options.jobs,
            options.cases,
            options.new_ties,
            options.link,
        )
    )


if __name__ == "__main__":
    main()
