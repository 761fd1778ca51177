"""Rebuild Tables 2 and 3 of Jiang, Yao and Yu, with both estimators.

python benchmarks/paper_tables.py                    # 100 replications
python benchmarks/paper_tables.py --replications 4 --jobs 1
python benchmarks/paper_tables.py --quick            # one, at p = 150 and n = 100
"""

import argparse
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from reporting import table
from tqdm import tqdm

import nx_dynhomophily as dh

Row = dict[str, Any]

PUBLISHED = Path(__file__).with_name("published_errors.csv")
CELL = ["model", "p", "part", "n"]
ERRORS = {"nh": "Error nh", "co": "Error co", "lambda": "Error λ", "h": "Error H"}
VARIANTS = {False: "Even θ and η, as published", True: "Uneven θ and η"}
RANGE = ["min", "mean", "max"]
# The minimum, mean and maximum in the paper's Table 2.
PUBLISHED_RANGES = {
    (1, "A"): (0.01, 0.10, 0.27),
    (1, "B"): (0.003, 0.03, 0.08),
    (2, "A"): (0.10, 0.24, 0.61),
    (2, "B"): (0.03, 0.07, 0.17),
}
PREFACE = """\
The paper does not state its covariates Z, so they had to be reconstructed from the
ranges in its Table 2; see `dh.datasets.paper_model`. The comparison with the published
errors is therefore approximate. The uneven variant multiplies each θ and η by a draw
from U(0.4, 1.2). The paper has no such runs, so it is set against the even figures.

`fit_nsl` runs with `intercept=False`, and otherwise both estimators have their
defaults. Errors are on the unit scale, with the intercept added to H. Part A is
formation and part B dissolution. Models 3 and 4 are Models 1 and 2 with the true
probabilities as input, which `fit` does not take. The paper does not say which H its
runs start from. These start from 0, and the errors of Models 3 and 4 depend strongly on
that choice and on λ."""


def parts(model: dh.Model) -> dict[str, dh.Part]:
    return {"A": model.formation, "B": model.dissolution}


def errors(estimate: dh.Part, truth: dh.Part) -> dict[str, float]:
    """Give the paper's four errors of a part on the unit scale."""
    found, true = (
        p.latent_matrix().to_numpy() + p.intercept for p in (estimate, truth)
    )
    return {
        "nh": (estimate.propensity - truth.propensity).abs().max(),
        "co": (estimate.coef - truth.coef).abs().max(),
        "lambda": np.abs(np.linalg.eigvalsh(found) - np.linalg.eigvalsh(true)).max(),
        "h": np.linalg.norm(found - true) / len(true),
    }


def replicate(
    number: int, setting: int, p: int, uneven: bool, lengths: Sequence[int]
) -> tuple[list[Row], list[Row]]:
    """Fit one simulated series in every way; give errors and ranges.

    A shorter series is the start of the longest, which is stationary throughout.
    """
    rng = np.random.default_rng([number, setting, p, uneven])
    truth = dh.datasets.paper_model(setting, p, uneven=uneven, seed=rng)
    series = dh.simulate(truth, max(lengths), lazy=True, seed=rng)
    terms, true_parts = truth.covariates, parts(truth)
    A, B = (part.probability_matrix().to_numpy() for part in true_parts.values())
    rows = []
    for n in lengths:
        data = series[:n]
        fits = [
            (setting, "fit_nsl", dh.fit_nsl(data, terms, intercept=False)),
            (setting, "fit", dh.fit(data, terms, progress=False).rescale("unit")),
            (
                setting + 2,
                "fit_nsl",
                dh.fit_nsl(data, terms, intercept=False, frequencies=(A, B)),
            ),
        ]
        rows += [
            {"model": model, "p": p, "part": name, "n": n, "uneven": uneven}
            | {"source": source, **errors(part, true_parts[name])}
            for model, source, fitted in fits
            for name, part in parts(fitted).items()
        ]
    ranges = [
        {"model": setting, "part": name, "uneven": uneven}
        | pd.Series(matrix[np.triu_indices(p, 1)]).agg(RANGE).to_dict()
        for name, matrix in {"A": A, "B": B}.items()
    ]
    return rows, ranges


def headline(results: pd.DataFrame, published: pd.DataFrame) -> str:
    """Compare mean errors with the published ones, over the cells of Models 1 and 2."""
    rows = []
    for uneven, source in product(VARIANTS, ("fit_nsl", "fit")):
        chosen = results[(results.uneven == uneven) & (results.source == source)]
        means = chosen[chosen.model <= 2].groupby(CELL)[list(ERRORS)].mean()
        reference = published.loc[means.index, list(ERRORS)].astype(float)
        ratios = (means / reference).to_numpy()
        ratio = np.exp(np.log(ratios).mean())
        smaller = f"{(ratios < 1).sum()} of {ratios.size}"
        variant = VARIANTS[uneven]
        rows.append(
            [variant, f"`{source}`", f"{ratio:.3g}", f"{1 / ratio:.3g}", smaller]
        )
    header = ["Variant", "Estimator", "Error / published", "Published / error"]
    return table([*header, "Cells below published"], rows)


def range_table(ranges: pd.DataFrame) -> str:
    means = ranges.groupby(["model", "part", "uneven"])[RANGE].mean()
    rows = []
    for (model, part), published in PUBLISHED_RANGES.items():
        ours = (means.loc[model, part, uneven] for uneven in VARIANTS)
        cells = (", ".join(f"{x:.2g}" for x in xs) for xs in (published, *ours))
        rows.append([f"{model} and {model + 2}", part, *cells])
    return table(["Models", "Part", "Published", "Even", "Uneven"], rows)


def mean_and_deviation(values: "pd.Series[float]") -> str:
    deviation = f" ({round(values.std(), 9):.2g})" if len(values) > 1 else ""
    return f"{values.mean():.3g}{deviation}"


def error_rows(results: pd.DataFrame, published: pd.DataFrame) -> Iterator[list[Any]]:
    for cell, runs in results.groupby(CELL):
        paper: Any = published.loc[cell]
        figures = (f"{paper[name]} ({paper[name + '_sd']})" for name in ERRORS)
        yield [*cell, "published", *figures]
        for source, own in runs.groupby("source", sort=False):
            figures = (mean_and_deviation(own[name]) for name in ERRORS)
            yield [*[""] * len(CELL), f"`{source}`", *figures]


def report(results: pd.DataFrame, ranges: pd.DataFrame) -> Iterator[str]:
    published = pd.read_csv(PUBLISHED, comment="#", dtype=str)
    published = published.astype({"model": int, "p": int, "n": int}).set_index(CELL)
    yield PREFACE
    yield "## Models 1 and 2: geometric mean of the ratios to the published errors"
    yield headline(results, published)
    yield "## Table 2: minimum, mean and maximum probability, averaged over the runs"
    yield range_table(ranges)
    header = ["Model", "p", "Part", "n", "Source", *ERRORS.values()]
    for uneven, variant in VARIANTS.items():
        yield f"## Table 3: mean error (standard deviation). {variant}"
        yield table(header, error_rows(results[results.uneven == uneven], published))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, help="100, or 1 with --quick")
    parser.add_argument("--jobs", type=int, help="all cores, or 1 with --quick")
    parser.add_argument("--quick", action="store_true", help="the smallest cells only")
    given = parser.parse_args()
    count, jobs, sizes, lengths = (
        (1, 1, [150], [100]) if given.quick else (100, -1, [150, 300], [100, 500])
    )
    count = count if given.replications is None else given.replications
    jobs = jobs if given.jobs is None else given.jobs
    if count < 1 or not jobs:
        parser.error("--replications must be 1 or more, and --jobs must not be 0")
    tasks = list(product(range(count), (1, 2), sizes, VARIANTS))
    runs = Parallel(jobs, return_as="generator")(
        delayed(replicate)(*task, lengths) for task in tasks
    )
    rows, ranges = zip(*tqdm(runs, total=len(tasks), disable=None), strict=True)
    tables = (
        pd.DataFrame([x for run in found for x in run]) for found in (rows, ranges)
    )
    print("# The simulation study of Jiang, Yao and Yu\n")
    print(f"Replications: {count}.\n")
    print("\n\n".join(piece.strip() for piece in report(*tables)))


if __name__ == "__main__":
    main()
