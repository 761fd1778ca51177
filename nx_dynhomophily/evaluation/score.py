"""Measure how well a model forecasts each snapshot from the one before."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import NO_KEYS, Floats
from nx_dynhomophily.errors import check_choice
from nx_dynhomophily.model.align import align
from nx_dynhomophily.model.model import Model
from nx_dynhomophily.model.part import Part
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.risk.table import risk_table
from nx_dynhomophily.risk.transitions import Transition, transitions_of

_METRICS = ["log_loss", "brier", "auc", "average_precision"]
_CLOSEST = 1e-15


class Outcomes(NamedTuple):
    """Forecasts, with how often their event happened and could have."""

    probability: Floats
    events: Floats
    exposure: Floats

    def opposite(self) -> Outcomes:
        """Give the same as forecasts that the event does not happen."""
        return Outcomes(
            1 - self.probability, self.exposure - self.events, self.exposure
        )


def score(model: Model, snapshots: Snapshots, *, by: str | None = None) -> pd.DataFrame:
    """Score a model's forecasts of each snapshot from the one before.

    For a fair score, pass snapshots that the model was not fitted on.

    Parameters
    ----------
    model : Model
    snapshots : iterable of graphs, or Panel
        On the model's nodes. The first of each series is only a starting point.
    by : {None, "step"}
        With ``"step"``, give the overall scores of each transition, indexed by the
        position of the snapshot forecast, so that unusual ones stand out.

    Returns
    -------
    DataFrame
        Rows ``formation`` (pairs without an edge), ``dissolution`` (edges) and
        ``overall`` (all pairs, where the event is having an edge). Columns
        ``log_loss`` and ``brier``, which are means over pairs and steps and are better
        when lower, and ``auc`` and ``average_precision``, which are better when higher.
        A score that the data do not define is NaN.

    Notes
    -----
    Tied forecasts are ranked together. The log loss keeps probabilities 1e-15 away from
    0 and 1. Above 3 million pairs, those never linked in `snapshots` are represented by
    a fixed, weighted sample.

    Examples
    --------
    >>> model = dh.make_model(nx.empty_graph(3), theta=0.5, eta=0.5)
    >>> scores = dh.score(model, [nx.path_graph(3), nx.complete_graph(3)])
    >>> scores["brier"].round(3).to_dict()
    {'formation': 0.562, 'dissolution': 0.062, 'overall': 0.229}
    """
    check_choice("by", by, (None, "step"))
    if by is None:
        return score_table(outcomes(model, snapshots))
    data = align(model, snapshots)
    position = {id(snapshot): k for k, snapshot in enumerate(data)}
    steps = transitions_of(data, model._absent)
    rows = [
        _metrics(
            _overall({part._name: part_outcomes(part, [step]) for part in model._parts})
        )
        for step in steps
    ]
    index = pd.Index([position[id(step.start)] + 1 for step in steps], name="step")
    return pd.DataFrame(rows, index, _METRICS)


def outcomes(model: Model, snapshots: Snapshots) -> dict[str, Outcomes]:
    """Set each part's forecasts beside what happened."""
    steps = transitions_of(align(model, snapshots), model._absent)
    return {part._name: part_outcomes(part, steps) for part in model._parts}


def part_outcomes(
    part: Part, steps: Sequence[Transition], of: str | None = None
) -> Outcomes:
    """Set a part's forecasts beside the events of its own kind, or of the part `of`."""
    remembered = NO_KEYS if part._memory is None else part._memory.history.keys
    rng = np.random.default_rng(0)
    table = risk_table(steps, of or part._name, part._columns, "auto", rng, remembered)
    probability = part._outlook(steps[0].start).given(table.keys, table.z)
    weight = table.weight.astype(float)
    return Outcomes(probability, table.events * weight, table.exposure * weight)


def score_table(parts: Mapping[str, Outcomes]) -> pd.DataFrame:
    """Score each part, and both together."""
    rows = {**parts, "overall": _overall(parts)}
    return pd.DataFrame(
        map(_metrics, rows.values()), pd.Index(rows, name="part"), _METRICS
    )


def _overall(parts: Mapping[str, Outcomes]) -> Outcomes:
    both = zip(parts["formation"], parts["dissolution"].opposite(), strict=True)
    return Outcomes(*map(np.concatenate, both))


def _metrics(found: Outcomes) -> list[float]:
    from sklearn.metrics import average_precision_score, roc_auc_score

    # Forecasts that differ by rounding alone are ties.
    levels, level = np.unique(found.probability.astype(np.float32), return_inverse=True)
    hits, misses = found.events, found.exposure - found.events
    if not len(levels):
        return [np.nan] * 4
    p, total = found.probability, found.exposure.sum()
    log_loss = -(
        hits @ np.log(p.clip(_CLOSEST)) + misses @ np.log((1 - p).clip(_CLOSEST))
    )
    brier = hits @ (1 - p) ** 2 + misses @ p**2
    ranking = [np.nan, np.nan]
    if hits.any() and misses.any():
        weight = np.append(np.bincount(level, hits), np.bincount(level, misses))
        labels, scores = np.repeat([1, 0], len(levels)), np.tile(levels, 2)
        used = weight > 0
        ranking = [
            metric(labels[used], scores[used], sample_weight=weight[used])
            for metric in (roc_auc_score, average_precision_score)
        ]
    return [float(log_loss / total), float(brier / total), *map(float, ranking)]
