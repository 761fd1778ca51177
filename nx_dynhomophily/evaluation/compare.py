"""Fit a ladder of models on the past, and score each on the held-out end."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import NO_PAIRS, parent_generator
from nx_dynhomophily.errors import (
    InputError,
    check_choice,
    held_warnings,
    suggest,
    warn,
)
from nx_dynhomophily.estimation.threads import one_blas_thread
from nx_dynhomophily.evaluation.baselines import two_way_outcomes, with_frequencies
from nx_dynhomophily.evaluation.outcomes import Outcomes, outcomes, part_outcomes
from nx_dynhomophily.evaluation.score import score_table
from nx_dynhomophily.fitting.data import FitData, prepare
from nx_dynhomophily.fitting.fit import fit_prepared
from nx_dynhomophily.fitting.parallel import in_parallel
from nx_dynhomophily.memory.learning import with_lagged_regression
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.nsl.fit import fit_nsl_prepared
from nx_dynhomophily.risk.transitions import Transition, transitions_of
from nx_dynhomophily.settings import PARTS, FitSettings, NslSettings
from nx_dynhomophily.terms.covariates import Covariates, list_covariates, resolve

_Scored = dict[str, Outcomes]
_NOT_SETTINGS = {"covariates", "seed"}
_CONSTANT = {"covariates": (), "rank": 0, "node_effects": "none"}


@dataclass(frozen=True, eq=False)
class _Holdout:
    """All snapshots, of which the first `cut` are for fitting."""

    fit_data: FitData
    cut: int
    absent: str
    within: Hashable

    def steps(self, held_out: bool) -> list[Transition]:
        data = self.fit_data.snapshots
        chosen = data[self.cut - 1 :] if held_out else data[: self.cut]
        return transitions_of(chosen, self.absent)

    def scored(self, fitted: ModelData) -> _Scored:
        return outcomes(fitted, self.fit_data.snapshots[self.cut - 1 :])

    def plan(self, arguments: Mapping[str, Any]) -> tuple[FitData, FitSettings]:
        """Check arguments of `fit`, and give the past with their covariates."""
        keywords = {k: x for k, x in arguments.items() if k not in _NOT_SETTINGS}
        settings = FitSettings(absent=self.absent, within=self.within, **keywords)
        listed = list_covariates(arguments.get("covariates", self.fit_data.terms))
        terms = resolve(listed, self.fit_data.snapshots)
        return replace(self.fit_data.until(self.cut), terms=terms), settings

    def fit(self, arguments: Mapping[str, Any]) -> ModelData:
        return fit_prepared(
            *self.plan(arguments), parent_generator(arguments.get("seed", 0))
        )


def compare(
    snapshots: Snapshots,
    covariates: Covariates = (),
    *,
    test: int | float = 0.2,
    models: Mapping[str, Mapping[str, Any]] | None = None,
    absent: str = "isolated",
    within: Hashable = None,
    forbidden: Any = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Fit a ladder of models on the past, and score each on the held-out end.

    The rows show what each ingredient adds:

    - ``constant rates``: one chance of forming, and one of dissolving;
    - ``pair frequencies``: each pair's own past, the autoregressive network;
    - ``smoothed pair frequencies``: the same, shrunk toward the constant rates;
    - ``node effects``;
    - ``static β-model``: node effects and covariates, blind to the previous snapshot;
    - ``static latent space``: the same with latent traits;
    - ``node effects + covariates``;
    - ``fit_nsl``: the paper's estimator; NaN for data that it refuses;
    - ``full, identity`` and ``full, logit``, each also with ``, memory``;
    - ``lagged regression``: a logistic regression on the covariates, the degrees,
      common neighbors, the reverse tie, and each pair's share of past steps linked;
    - ``two-way heterogeneity``: each node has a pull to form ties and one to stay as it
      is [1]_.

    No fit or choice sees the held-out snapshots. The rows with memory and the lagged
    regression remember each of them after forecasting it, as in `score`.

    Parameters
    ----------
    snapshots : iterable of graphs, or Panel
    covariates : list of terms, or dict of them by part
        As in `fit`.
    test : int or float, default 0.2
        How many of the last snapshots to hold out, or what share of them. Each is
        forecast from the one before, if that is in its series.
    models : dict, optional
        More rows: by name, a dict of arguments for `fit`, which may include other
        ``covariates``. The name of a default row replaces it.
    absent, within, forbidden
        As in `fit`, for all rows.
    n_jobs : int, optional
        As in `bootstrap`.

    Returns
    -------
    DataFrame
        By model, the overall scores of `score`, then ``formation_log_loss`` and
        ``dissolution_log_loss``.

    See Also
    --------
    score : Scores one fitted model.
    coefficient_table : Compares coefficients instead of forecasts.

    References
    ----------
    .. [1] B. Jiang, C. Leng, T. Yan, Q. Yao and X. Yu, "A two-way heterogeneity model
       for dynamic networks", The Annals of Statistics 53 (2025).

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> own = {"rank 2": {"rank": 2}}
    >>> loss = dh.compare(school.snapshots, test=5, models=own)["log_loss"]
    >>> bool(loss["full, identity"] < loss["rank 2"] < loss["constant rates"])
    True
    """
    check_choice("absent", absent, ("isolated", "missing"))
    fit_data = prepare(
        snapshots, covariates, within=within, forbidden=forbidden, edge_data=True
    )
    split = _Holdout(fit_data, _cut(fit_data.snapshots, test), absent, within)
    ladder: dict[str, Callable[[_Holdout], _Scored | None]] = {
        "constant rates": partial(_fitted, _CONSTANT),
        "pair frequencies": partial(_frequencies, False),
        "smoothed pair frequencies": partial(_frequencies, True),
        "node effects": partial(_fitted, {"covariates": (), "rank": 0}),
        "static β-model": partial(_static, 0),
        "static latent space": partial(_static, "auto"),
        "node effects + covariates": partial(_fitted, {"rank": 0}),
        "fit_nsl": _paper,
    }
    for link in ("identity", "logit"):
        ladder[f"full, {link}"] = partial(_fitted, {"link": link})
        ladder[f"full, {link}, memory"] = partial(
            _fitted, {"link": link, "memory": True}
        )
    ladder["lagged regression"] = _lagged
    ladder["two-way heterogeneity"] = _two_way
    ladder |= {name: partial(_fitted, own) for name, own in _own(models, split).items()}
    rows = in_parallel(_row, [(rung, split) for rung in ladder.values()], n_jobs)
    for message in dict.fromkeys(message for _, held in rows for message in held):
        warn(message)
    return pd.DataFrame([row for row, _ in rows], pd.Index(list(ladder), name="model"))


def _cut(data: list[Snapshot], test: Any) -> int:
    count = 0
    if isinstance(test, numbers.Integral):
        count = int(test)
    elif isinstance(test, numbers.Real) and 0 < float(test) < 1:
        count = max(1, round(float(test) * len(data)))
    cut = len(data) - count
    ends = [k for k in range(1, len(data)) if data[k].series == data[k - 1].series]
    if not ends or not ends[0] < cut <= ends[-1]:
        raise InputError(
            f"test={test!r} must leave a transition to fit and one to score, among the "
            f"{len(data)} snapshots. Pass a number of final snapshots, or a share of "
            "them."
        )
    return cut


def _own(models: Any, split: _Holdout) -> dict[str, dict[str, Any]]:
    """Check the user's settings before any fit starts."""
    models = {} if models is None else models
    if not isinstance(models, Mapping) or not all(
        isinstance(x, Mapping) for x in models.values()
    ):
        raise InputError(
            "models must hold arguments of fit by name, like {'flat': {'rank': 0}}."
        )
    known = {field.name for field in fields(FitSettings)} - {"absent", "within"}
    known |= _NOT_SETTINGS
    for name, settings in models.items():
        for key in settings.keys() - known:
            raise InputError(
                f"The model {name!r} cannot set {key!r}. {suggest(key, sorted(known))}"
            )
        split.plan(settings)
    return {name: dict(settings) for name, settings in models.items()}


def _row(
    rung: Callable[[_Holdout], _Scored | None], split: _Holdout
) -> tuple[dict[Any, float], list[str]]:
    with held_warnings() as held, one_blas_thread():
        found = rung(split)
        if found is None:
            return {}, []
        scores = score_table(found)
    by_part = {f"{part}_log_loss": scores["log_loss"][part] for part in PARTS}
    return scores.iloc[-1].to_dict() | by_part, held


def _fitted(arguments: Mapping[str, Any], split: _Holdout) -> _Scored:
    return split.scored(split.fit(arguments))


def _frequencies(smoothed: bool, split: _Holdout) -> _Scored:
    steps = split.steps(held_out=False)
    return split.scored(with_frequencies(split.fit(_CONSTANT), steps, smoothed))


def _lagged(split: _Holdout) -> _Scored:
    fit_data, settings = split.plan(
        {"link": "logit", "rank": 0, "node_effects": "none"}
    )
    rng = np.random.default_rng(0)
    with held_warnings():  # it serves only to name the covariates' columns
        fitted = fit_prepared(fit_data, settings, rng)
    return split.scored(with_lagged_regression(fitted, fit_data, rng))


def _two_way(split: _Holdout) -> _Scored:
    return two_way_outcomes(split.steps(held_out=False), split.steps(held_out=True))


def _paper(split: _Holdout) -> _Scored | None:
    data = split.fit_data.snapshots
    if split.absent == "missing" and any(s.present is not None for s in data):
        return None
    try:
        fitted = fit_nsl_prepared(
            split.fit_data.until(split.cut), NslSettings(), "zero"
        )
    except InputError:
        return None
    return split.scored(fitted)


def _static(rank: int | str, split: _Holdout) -> _Scored:
    """Fit a static model as formation from an empty graph, once for each snapshot."""
    data = [
        replace(snapshot, series=number)
        for number, observed in enumerate(split.fit_data.snapshots[: split.cut])
        for snapshot in (observed.with_edges(NO_PAIRS), observed)
    ]
    terms = [
        term
        for term in split.fit_data.terms["formation"]
        if not (term.structural or term.ties_only)
    ]
    fit_data = FitData(data, {"formation": terms, "dissolution": []})
    settings = FitSettings(rank=rank, link="logit", absent=split.absent)
    with held_warnings():  # it has no dissolution, by construction
        part_fit = fit_prepared(fit_data, settings, parent_generator(0)).parts[
            "formation"
        ]
    steps = split.steps(held_out=True)
    probabilities = part_fit.probabilities(steps[0].start)
    edges = part_outcomes(probabilities, steps, "dissolution")
    lost = edges._replace(probability=1 - edges.probability)
    return {
        "formation": part_outcomes(probabilities, steps, "formation"),
        "dissolution": lost,
    }
