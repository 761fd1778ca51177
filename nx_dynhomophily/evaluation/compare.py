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
from nx_dynhomophily.evaluation.outcomes import forecast_steps, outcomes
from nx_dynhomophily.evaluation.score import score_table
from nx_dynhomophily.fitting.data import FitData, prepare
from nx_dynhomophily.fitting.fit import fit_prepared
from nx_dynhomophily.fitting.parallel import in_parallel
from nx_dynhomophily.memory.learning import with_lagged_regression
from nx_dynhomophily.model.align import admit_later
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.network.groups import restrict
from nx_dynhomophily.network.nodes import within as within_nodes
from nx_dynhomophily.network.panel import Snapshots, read, wrap
from nx_dynhomophily.network.snapshot import Snapshot, present_in_any
from nx_dynhomophily.next_step.probabilities import Outcomes
from nx_dynhomophily.nsl.fit import fit_nsl_prepared
from nx_dynhomophily.risk.transitions import transitions_of
from nx_dynhomophily.settings import PARTS, FitSettings, NslSettings
from nx_dynhomophily.terms.covariates import Covariates, list_covariates, resolve

_Scored = dict[str, Outcomes]
_NOT_SETTINGS = {"covariates", "seed"}
_CONSTANT = {"covariates": (), "rank": 0, "node_effects": "none"}


@dataclass(frozen=True, eq=False)
class _Holdout:
    """A study that is cut in two: the past to fit, and the rest to forecast."""

    whole: FitData
    past: list[Snapshot]  # on the nodes that they hold, which may be fewer
    absent: str
    within: Hashable

    def plan(self, arguments: Mapping[str, Any]) -> tuple[FitData, FitSettings]:
        """Check arguments of `fit`, and return the past with their covariates."""
        keywords = {k: x for k, x in arguments.items() if k not in _NOT_SETTINGS}
        settings = FitSettings(absent=self.absent, within=self.within, **keywords)

        # A relation has a value for each snapshot, the held-out ones included.
        listed = list_covariates(arguments.get("covariates", self.whole.terms))
        terms = resolve(listed, self.whole.snapshots)
        return replace(self.whole, snapshots=self.past, terms=terms), settings

    def fit(self, arguments: Mapping[str, Any]) -> ModelData:
        rng = parent_generator(arguments.get("seed", 0))
        return fit_prepared(*self.plan(arguments), rng)

    def future(self, fitted: ModelData) -> tuple[ModelData, list[Snapshot]]:
        """Return the model with any newcomers, and the snapshots from its last on."""
        start = len(self.past) - 1
        snapshots = self.whole.snapshots[start:]
        if len(fitted.nodes) == len(self.whole.nodes):
            return fitted, snapshots

        wider, snapshots = admit_later(fitted, wrap(snapshots))
        return wider, [replace(s, step=k) for k, s in enumerate(snapshots, start)]

    def scored(self, fitted: ModelData) -> _Scored:
        return outcomes(*self.future(fitted))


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

    No fit or choice sees the held-out snapshots, or the nodes that only they hold. The
    rows with memory and the lagged regression remember each of them after forecasting
    it, as in `score`.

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
    past = _past(fit_data, _cut(fit_data.snapshots, test), within)
    holdout = _Holdout(fit_data, past, absent, within)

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
    ladder |= {
        name: partial(_fitted, own) for name, own in _own(models, holdout).items()
    }

    rows = in_parallel(_row, [(rung, holdout) for rung in ladder.values()], n_jobs)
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


def _past(fit_data: FitData, cut: int, within: Hashable) -> list[Snapshot]:
    """Return the first snapshots, without the nodes that come only later."""
    past = fit_data.snapshots[:cut]
    nodes = fit_data.nodes
    known = present_in_any(past)
    if known.all() or known.sum() < 2:
        return past

    # Graphs, unlike arrays, know nothing of the nodes that they lack.
    smaller = read(iter(wrap(past)))[0]
    forbidden = nodes.pairs(within_nodes(nodes.forbidden, known))
    return restrict(smaller, within, forbidden)


def _own(models: Any, holdout: _Holdout) -> dict[str, dict[str, Any]]:
    """Check the user's settings before any fit starts."""
    models = {} if models is None else models
    if not isinstance(models, Mapping) or not all(
        isinstance(x, Mapping) for x in models.values()
    ):
        raise InputError(
            "models must hold arguments of fit by name, like {'flat': {'rank': 0}}."
        )
    known = {field.name for field in fields(FitSettings)} - {
        "absent",
        "within",
        "weight",
    }
    known |= _NOT_SETTINGS
    for name, settings in models.items():
        for key in settings.keys() - known:
            raise InputError(
                f"The model {name!r} cannot set {key!r}. {suggest(key, sorted(known))}"
            )
        holdout.plan(settings)
    return {name: dict(settings) for name, settings in models.items()}


def _row(
    rung: Callable[[_Holdout], _Scored | None], holdout: _Holdout
) -> tuple[dict[Any, float], list[str]]:
    with held_warnings() as held, one_blas_thread():
        found = rung(holdout)
        if found is None:
            return {}, []
        scores = score_table(found)
    by_part = {f"{part}_log_loss": scores["log_loss"][part] for part in PARTS}
    return scores.iloc[-1].to_dict() | by_part, held


def _fitted(arguments: Mapping[str, Any], holdout: _Holdout) -> _Scored:
    return holdout.scored(holdout.fit(arguments))


def _frequencies(smoothed: bool, holdout: _Holdout) -> _Scored:
    steps = transitions_of(holdout.past, holdout.absent)
    return holdout.scored(with_frequencies(holdout.fit(_CONSTANT), steps, smoothed))


def _lagged(holdout: _Holdout) -> _Scored:
    fit_data, settings = holdout.plan(
        {"link": "logit", "rank": 0, "node_effects": "none"}
    )
    rng = np.random.default_rng(0)
    with held_warnings():  # it serves only to name the covariates' columns
        fitted = fit_prepared(fit_data, settings, rng)
    return holdout.scored(with_lagged_regression(fitted, holdout.past, rng))


def _two_way(holdout: _Holdout) -> _Scored:
    later = forecast_steps(*holdout.future(holdout.fit(_CONSTANT)))
    past = transitions_of(holdout.past, holdout.absent)
    return two_way_outcomes(past, [one.step for one in later])


def _paper(holdout: _Holdout) -> _Scored | None:
    data = holdout.whole.snapshots
    if holdout.absent == "missing" and any(s.present is not None for s in data):
        return None
    try:
        fitted = fit_nsl_prepared(
            replace(holdout.whole, snapshots=holdout.past), NslSettings(), "zero"
        )
    except InputError:
        return None
    return holdout.scored(fitted)


def _static(rank: int | str, holdout: _Holdout) -> _Scored:
    """Fit a static model as formation from an empty graph, once for each snapshot."""
    data = [
        replace(snapshot, series=number)
        for number, observed in enumerate(holdout.past)
        for snapshot in (observed.with_edges(NO_PAIRS), observed)
    ]
    terms = [
        term
        for term in holdout.whole.terms["formation"]
        if not (term.structural or term.ties_only)
    ]
    fit_data = FitData(data, {"formation": terms, "dissolution": []})
    settings = FitSettings(rank=rank, link="logit", absent=holdout.absent)
    with held_warnings():  # it has no dissolution, by construction
        static = fit_prepared(fit_data, settings, parent_generator(0))

    wider, later = holdout.future(static)
    steps = [one.step for one in forecast_steps(wider, later)]
    probabilities = wider.parts["formation"].probabilities(steps[0].start)
    edges = probabilities.outcomes(steps, "dissolution")
    lost = edges._replace(probability=1 - edges.probability)
    return {
        "formation": probabilities.outcomes(steps, "formation"),
        "dissolution": lost,
    }
