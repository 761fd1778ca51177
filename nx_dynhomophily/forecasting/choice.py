"""The one place that decides which kind of forecaster a model needs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from nx_dynhomophily.dependence.forecaster import TiltedForecaster
from nx_dynhomophily.forecasting.independent import IndependentForecaster
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.forecaster import Forecaster
from nx_dynhomophily.strength.forecaster import WeightedForecaster


def forecaster_for(fitted: ModelData, start: Snapshot | None = None) -> Forecaster:
    """Stand at the latest snapshot that a model has seen, or at one in its place."""
    forecaster: Forecaster
    if fitted.memory is None:
        forecaster = IndependentForecaster.of(fitted)
    else:
        forecaster = fitted.memory.forecaster(fitted)

    if fitted.dependence is not None or fitted.settings.max_degree is not None:
        forecaster = TiltedForecaster.of(forecaster, fitted)

    if fitted.weigher is not None:
        name = fitted.settings.weight
        forecaster = WeightedForecaster(forecaster, name, fitted.weigher)

    return forecaster if start is None else forecaster.restart(start)


def walk(fitted: ModelData, snapshots: Sequence[Snapshot]) -> Iterator[Forecaster]:
    """Stand at each snapshot in turn, knowing none of the later ones."""
    forecaster = forecaster_for(fitted, snapshots[0])
    yield forecaster
    for snapshot in snapshots[1:]:
        forecaster = forecaster.advance(snapshot)
        yield forecaster
