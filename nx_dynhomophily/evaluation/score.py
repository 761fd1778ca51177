"""Measure how well a model forecasts each snapshot from the one before."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.errors import check_choice
from nx_dynhomophily.forecasting.state import State
from nx_dynhomophily.model.align import align
from nx_dynhomophily.model.core import Core
from nx_dynhomophily.model.model import Model, core_of
from nx_dynhomophily.model.outlook import Outlook
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.risk.table import risk_table
from nx_dynhomophily.risk.transitions import Transition, transitions_of
from nx_dynhomophily.terms.covariates import PARTS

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
    core = core_of(model)
    if by is None:
        return score_table(outcomes(core, snapshots))
    data = align(core, snapshots)
    position = {id(snapshot): k for k, snapshot in enumerate(data)}
    steps = transitions_of(data, core.absent)
    rows = [_metrics(_overall(step_outcomes(core, [step]))) for step in steps]
    index = pd.Index([position[id(step.start)] + 1 for step in steps], name="step")
    return pd.DataFrame(rows, index, _METRICS)


def outcomes(core: Core, snapshots: Snapshots) -> dict[str, Outcomes]:
    """Set each part's forecasts beside what happened."""
    return step_outcomes(core, transitions_of(align(core, snapshots), core.absent))


def step_outcomes(core: Core, steps: Sequence[Transition]) -> dict[str, Outcomes]:
    """Do the same for steps that are on the model's nodes."""
    # Steps with the same parameters are counted together, which is far quicker.
    runs = [[step] for step in steps] if core.drifts else [steps]
    result = {}
    for part in PARTS:
        found = [
            part_outcomes(State(core, run[0].start).outlook(part), run, part)
            for run in runs
        ]
        result[part] = Outcomes(*map(np.concatenate, zip(*found, strict=True)))
    return result


def part_outcomes(outlook: Outlook, steps: Sequence[Transition], part: str) -> Outcomes:
    """Set an outlook's forecasts beside the events of a part."""
    rng, remembered = np.random.default_rng(0), outlook.remembered_pairs()
    table = risk_table(steps, part, outlook.columns, "auto", rng, remembered)
    probability = outlook.given(table.keys, table.z)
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
