"""Measure how well a model forecasts each snapshot from the one before."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.errors import InputError, check_choice
from nx_dynhomophily.evaluation.outcomes import forecast_steps, outcomes
from nx_dynhomophily.evaluation.ranking import reciprocal_ranks
from nx_dynhomophily.evaluation.weights import weight_totals
from nx_dynhomophily.model.align import admit
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.probabilities import Outcomes
from nx_dynhomophily.settings import NO_WEIGHTS, STRENGTH

_DEFAULT = ("log_loss", "brier", "auc", "average_precision")
_METRICS = (*_DEFAULT, "observed", "expected", "mrr", "deviance")
_OF_WEIGHTS = ("observed", "expected", "deviance")
_CLOSEST = 1e-15


def score(
    model: Model,
    snapshots: Snapshots,
    *,
    by: str | None = None,
    metrics: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Score a model's forecasts of each snapshot from the one before.

    For a fair score, pass snapshots that the model was not fitted on, beginning with
    the last one that it has seen. A model with memory walks forward: the first snapshot
    stands in for its latest, and each later one is forecast, then remembered, as with
    `forecast` and `update`. Snapshots that begin inside the period seen get a history
    built from themselves alone.

    Parameters
    ----------
    model : Model
    snapshots : iterable of graphs, or Panel
        The first of each series is only a starting point. A node that the fit never
        saw is treated as in `predict`, from the step at whose end it first appears.
    by : {None, "step"}
        With ``"step"``, give the overall scores of each transition, indexed by the
        position of the snapshot forecast, so that unusual ones stand out.
    metrics : list of str, optional
        The columns, by default the first four of:

        - ``"log_loss"``, ``"brier"``: means over pairs and steps; lower is better;
        - ``"auc"``, ``"average_precision"``: how well events are ranked above all other
          pairs; higher is better;
        - ``"observed"``, ``"expected"``: the number of events, and the sum of their
          forecasts;
        - ``"mrr"``: the mean of 1 / rank, where each event is ranked among its source's
          pairs without one in that step. Without direction, both ends are sources;
        - ``"deviance"``: the mean Poisson deviance of the weights of the ties that were
          there; lower is better. It is a default for a model with `Model.strength`.

    Returns
    -------
    DataFrame
        Rows ``formation`` (pairs without an edge), ``dissolution`` (edges) and
        ``overall`` (all pairs, where the event is having an edge). A score that
        the data do not define is NaN. A model with weights adds the row ``strength``,
        whose ``"observed"`` and ``"expected"`` are total weights.

    See Also
    --------
    compare : Scores simpler and fuller models side by side.
    plot_calibration

    Notes
    -----
    Tied forecasts are ranked together. The log loss keeps probabilities 1e-15 away from
    0 and 1. Above 3 million pairs, those never linked in `snapshots` are represented by
    a fixed, weighted sample. Where ``"mrr"`` would rank over 20 million pairs a step, a
    fixed sample of sources stands for all.

    Examples
    --------
    >>> model = dh.make_model(nx.empty_graph(3), theta=0.5, eta=0.5)
    >>> scores = dh.score(model, [nx.path_graph(3), nx.complete_graph(3)])
    >>> scores["brier"].round(3).to_dict()
    {'formation': 0.562, 'dissolution': 0.062, 'overall': 0.229}
    """
    check_choice("by", by, (None, "step"))
    is_weighted = data_of(model).weigher is not None
    names = _checked(metrics, is_weighted)
    fitted, data = admit(data_of(model), snapshots)
    plain = [name for name in names if name not in ("mrr", "deviance")]
    if by is None:
        table = score_table(outcomes(fitted, data), plain)
        if "mrr" in names:
            ranks = list(map(reciprocal_ranks, forecast_steps(fitted, data)))
            totals = (np.sum([r[part] for r in ranks], axis=0) for part in table.index)
            table["mrr"] = list(map(_mean, totals))
        table = table.reindex(columns=names)
        if is_weighted:
            table.loc[STRENGTH] = _strength_row(fitted, data, names)
        return table

    rows = {}
    for one in forecast_steps(fitted, data):
        rows[one.position] = row = _metrics(_overall(one.outcomes()), plain)
        if "mrr" in names:
            row["mrr"] = _mean(reciprocal_ranks(one)["overall"])
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="step"), names)
    if "deviance" in names:
        by_step = weight_totals(fitted, data)
        table["deviance"] = by_step["deviance"] / by_step["ties"]
    return table


def _strength_row(
    fitted: ModelData, data: list[Snapshot], names: list[str]
) -> list[float]:
    """Score the weights, which are read only if a metric concerns them."""
    values = {}
    if set(_OF_WEIGHTS) & set(names):
        values = weight_totals(fitted, data).sum().to_dict()
        values["deviance"] = _mean(np.array([values["deviance"], values["ties"]]))
    return [values.get(name, np.nan) for name in names]


def _checked(metrics: str | Iterable[str] | None, is_weighted: bool) -> list[str]:
    if metrics is None:
        return [*_DEFAULT, "deviance"] if is_weighted else list(_DEFAULT)
    several = isinstance(metrics, Iterable) and not isinstance(metrics, str)
    names = list(metrics) if several else [str(metrics)]
    if not names:
        raise InputError("metrics is empty. Name some, such as ['log_loss', 'mrr'].")
    for name in names:
        check_choice("metrics", name, _METRICS)
    if "deviance" in names and not is_weighted:
        raise InputError(f"The deviance is a score of weights. {NO_WEIGHTS}")
    return list(dict.fromkeys(names))


def _mean(total_and_count: Floats) -> float:
    total, count = total_and_count
    return float(total / count) if count else np.nan


def score_table(
    parts: Mapping[str, Outcomes], names: Sequence[str] = _DEFAULT
) -> pd.DataFrame:
    """Score each part, and both together."""
    found = {**parts, "overall": _overall(parts)}
    rows = [_metrics(one, names) for one in found.values()]
    return pd.DataFrame(rows, pd.Index(found, name="part"), list(names))


def _overall(parts: Mapping[str, Outcomes]) -> Outcomes:
    return Outcomes.joined([parts["formation"], parts["dissolution"].opposite()])


def _metrics(found: Outcomes, names: Sequence[str]) -> dict[str, float]:
    p = found.probability
    hits = found.events
    misses = found.exposure - found.events
    values = dict.fromkeys(_DEFAULT, np.nan)
    values["observed"], values["expected"] = hits.sum(), float(p @ found.exposure)
    if total := found.exposure.sum():
        logs = hits @ np.log(p.clip(_CLOSEST)) + misses @ np.log((1 - p).clip(_CLOSEST))
        values["log_loss"] = -logs / total
        values["brier"] = (hits @ (1 - p) ** 2 + misses @ p**2) / total
    if hits.any() and misses.any() and {"auc", "average_precision"} & set(names):
        values["auc"], values["average_precision"] = _ranking(p, hits, misses)
    return {name: float(values[name]) for name in names}


def _ranking(probability: Floats, hits: Floats, misses: Floats) -> list[float]:
    """Return the AUC and the average precision."""
    from sklearn.metrics import average_precision_score, roc_auc_score

    # Forecasts that differ by rounding alone are ties.
    rounded = probability.astype(np.float32)
    # Only the order against events matters, so all between two of them are merged.
    marks = np.unique(rounded[hits > 0])
    below = np.searchsorted(marks, rounded)
    level = 2 * below + (marks[below.clip(max=len(marks) - 1)] == rounded)
    weight = np.append(np.bincount(level, hits), np.bincount(level, misses))
    count = len(weight) // 2
    used = weight > 0
    labels = np.repeat([1, 0], count)
    scores = np.tile(np.arange(count), 2)
    return [
        metric(labels[used], scores[used], sample_weight=weight[used])
        for metric in (roc_auc_score, average_precision_score)
    ]
