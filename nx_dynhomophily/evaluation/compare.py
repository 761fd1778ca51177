"""Fit a ladder of models on the past, and score each on the held-out end."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import NO_KEYS
from nx_dynhomophily.errors import (
    InputError,
    check_choice,
    held_warnings,
    suggest,
    warn,
)
from nx_dynhomophily.estimation.threads import one_blas_thread
from nx_dynhomophily.evaluation.replay import in_parallel
from nx_dynhomophily.evaluation.score import Outcomes, part_outcomes, score_table
from nx_dynhomophily.fitting.fit import fit, fit_nsl
from nx_dynhomophily.fitting.recency import smoothing
from nx_dynhomophily.model.model import Model
from nx_dynhomophily.model.pair_memory import History, Memory
from nx_dynhomophily.model.part import Part
from nx_dynhomophily.network.panel import Snapshots, read, wrap
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.risk.transitions import Transition, transitions_of
from nx_dynhomophily.terms.columns import PARTS, Covariates, list_covariates, resolve
from nx_dynhomophily.terms.covariates import STRUCTURAL_KINDS, Term

_Scored = dict[str, Outcomes]
_CONSTANT = {"covariates": (), "rank": 0, "node_effects": "none"}


@dataclass(frozen=True, eq=False)
class _Split:
    """All snapshots, of which the first `cut` are for fitting."""

    data: list[Snapshot]
    cut: int
    terms: dict[str, list[Term]]
    absent: str

    def resolved(self, covariates: Covariates) -> dict[str, list[Term]]:
        return resolve(list_covariates(covariates), self.data)

    def past(self, terms: dict[str, list[Term]]) -> dict[str, list[Term]]:
        """Cut lists of relations as the snapshots are."""
        return {
            part: [
                replace(term, relations=term.relations[: self.cut]) for term in listed
            ]
            for part, listed in terms.items()
        }

    def steps(self, held_out: bool) -> list[Transition]:
        data = self.data[self.cut - 1 :] if held_out else self.data[: self.cut]
        return transitions_of(data, self.absent)

    def outcomes(
        self, part: Part, terms: list[Term], of: str | None = None
    ) -> Outcomes:
        """Forecast the held-out steps, each from the relations of its own start."""
        whole = {term.name: term for term in terms}
        columns = tuple(
            replace(column, term=whole[column.term.name]) for column in part._columns
        )
        return part_outcomes(replace(part, _columns=columns), self.steps(True), of)


def compare(
    snapshots: Snapshots,
    covariates: Covariates = (),
    *,
    test: int | float = 0.2,
    models: Mapping[str, Mapping[str, Any]] | None = None,
    absent: str = "isolated",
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
    - ``full, identity`` and ``full, logit``, each also with ``, memory``.

    No fit or choice sees the held-out snapshots.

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
    absent : {"isolated", "missing"}
        As in `fit`, for all rows.
    n_jobs : int, optional
        As in `bootstrap`.

    Returns
    -------
    DataFrame
        By model, the overall scores of `score`, then ``formation_log_loss`` and
        ``dissolution_log_loss``.

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> own = {"rank 2": {"rank": 2}}
    >>> loss = dh.compare(school.snapshots, test=5, models=own)["log_loss"]
    >>> bool(loss["full, identity"] < loss["rank 2"] < loss["constant rates"])
    True
    """
    check_choice("absent", absent, ("isolated", "missing"))
    data = read(snapshots)[0]
    split = _Split(
        data, _cut(data, test), resolve(list_covariates(covariates), data), absent
    )
    ladder: dict[str, Callable[[_Split], _Scored | None]] = {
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


def _own(models: Any, split: _Split) -> dict[str, dict[str, Any]]:
    """Check the user's settings before any fit starts."""
    models = {} if models is None else models
    if not isinstance(models, Mapping) or not all(
        isinstance(x, Mapping) for x in models.values()
    ):
        raise InputError(
            "models must hold arguments of fit by name, like {'flat': {'rank': 0}}."
        )
    known = inspect.signature(fit).parameters.keys() - {
        "snapshots",
        "absent",
        "annotate",
        "progress",
    }
    for name, settings in models.items():
        for key in settings.keys() - known:
            raise InputError(
                f"The model {name!r} cannot set {key!r}. {suggest(key, sorted(known))}"
            )
    return {
        name: dict(own, covariates=split.resolved(own.get("covariates", split.terms)))
        for name, own in models.items()
    }


def _row(
    rung: Callable[[_Split], _Scored | None], split: _Split
) -> tuple[dict[Any, float], list[str]]:
    with held_warnings() as held, one_blas_thread():
        found = rung(split)
        if found is None:
            return {}, []
        scores = score_table(found)
    by_part = {f"{part}_log_loss": scores["log_loss"][part] for part in PARTS}
    return scores.iloc[-1].to_dict() | by_part, held


def _fit(
    split: _Split, terms: dict[str, list[Term]], settings: Mapping[str, Any]
) -> Model:
    arguments = {**settings, "covariates": split.past(terms), "absent": split.absent}
    return fit(wrap(split.data[: split.cut]), progress=False, **arguments)


def _fitted(settings: Mapping[str, Any], split: _Split) -> _Scored:
    terms = split.resolved(settings.get("covariates", split.terms))
    parts = _fit(split, terms, settings)._parts
    return {part._name: split.outcomes(part, terms[part._name]) for part in parts}


def _frequencies(smoothed: bool, split: _Split) -> _Scored:
    """Treat frequencies as the memory of a constant rate, which new pairs keep."""
    steps, result = split.steps(False), {}
    for part in _fit(split, split.resolved(()), _CONSTANT)._parts:
        history = History.of(steps, part._name, np.ones(len(steps)))
        strength = smoothing(part, steps) if smoothed else 1e-30
        memory = Memory(history, strength, np.ones(part._last.nodes.n_slots))
        result[part._name] = split.outcomes(replace(part, _memory=memory), [])
    return result


def _paper(split: _Split) -> _Scored | None:
    if split.absent == "missing" and any(s.present is not None for s in split.data):
        return None
    try:
        parts = fit_nsl(wrap(split.data[: split.cut]), split.past(split.terms))._parts
    except InputError:
        return None
    return {part._name: split.outcomes(part, split.terms[part._name]) for part in parts}


def _static(rank: int | str, split: _Split) -> _Scored:
    """Fit a static model as formation from an empty graph, once for each snapshot."""
    past = split.data[: split.cut]
    data = [
        replace(snapshot, series=number)
        for number, observed in enumerate(past)
        for snapshot in (observed.with_edges(NO_KEYS), observed)
    ]
    terms = [
        t
        for t in split.terms["formation"]
        if t.kind not in (*STRUCTURAL_KINDS, "edge_attr")
    ]
    doubled = [
        replace(
            term,
            relations=tuple(r for r in term.relations[: split.cut] for _ in range(2)),
        )
        if len(term.relations) > 1
        else term
        for term in terms
    ]
    with held_warnings():  # it has no dissolution, by construction
        part = fit(
            wrap(data), {"formation": doubled}, rank=rank, link="logit",
            absent=split.absent, progress=False,
        ).formation  # fmt: skip
    edges = split.outcomes(part, terms, "dissolution")
    lost = edges._replace(probability=1 - edges.probability)
    return {"formation": split.outcomes(part, terms), "dissolution": lost}
