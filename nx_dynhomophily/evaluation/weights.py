"""Set the forecasts of weights beside those of the ties that were there."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.evaluation.outcomes import forecast_steps
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.risk.strength import weights_after
from nx_dynhomophily.strength.regression import deviances


def weight_outcomes(
    fitted: ModelData, snapshots: Sequence[Snapshot]
) -> Iterator[tuple[int, Floats, Floats]]:
    """Yield each step's position, and its ties' observed and expected weights."""
    for position, forecaster, step in forecast_steps(fitted, snapshots):
        observed = weights_after(step, snapshots[position], fitted.settings.weight)
        yield position, observed, forecaster.expected_weights(step.after)


def weight_totals(fitted: ModelData, snapshots: Sequence[Snapshot]) -> pd.DataFrame:
    """Add up each step's ties, weights, forecasts and deviances, by its position."""
    rows = {}
    for position, observed, expected in weight_outcomes(fitted, snapshots):
        rows[position] = {
            "ties": len(observed),
            "observed": observed.sum(),
            "expected": expected.sum(),
            "deviance": np.sum(deviances(observed, expected)),
        }
    return pd.DataFrame.from_dict(rows, orient="index")
