"""The regression by which a memory turns features into log odds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.memory.features import (
    FEATURE_FAMILIES,
    MODEL,
    OWN_PAST,
    SHARED_PARTNERS,
    TERM,
    TRAITS,
)
from nx_dynhomophily.memory.ridge import Problem, fit_ridge
from nx_dynhomophily.memory.seasons import Cycle
from nx_dynhomophily.memory.training import TrainingRows


@dataclass(frozen=True, eq=False)
class HistoryRegression:
    """A sum over features, each with a slope that changes at one knot.

    The arrays have an entry for each of `names`. A feature x is first clipped to the
    range in which it was learned. It then adds

        slope × x + bend × max(x − knot, 0) + if_met × met × x

    where `met` is 1 for a pair that has ever been linked. Each cycle of the seasons
    then adds a level for the phase, and the shortest one also changes some slopes.
    """

    names: tuple[str, ...]
    low: Floats
    high: Floats
    knot: Floats
    slope: Floats
    bend: Floats
    if_met: Floats
    intercept: float
    levels: tuple[Floats, ...]  # for each cycle, by phase
    by_phase: dict[str, Floats]  # for some features, what each phase adds to the slope

    def log_odds(self, features: Mapping[str, Floats], phases: Ints) -> Floats:
        """Return the log odds of pairs; `phases` has a row for each cycle."""
        x = np.array([features[name] for name in self.names], float)
        x.clip(self.low[:, None], self.high[:, None], out=x)
        total = self.intercept + self.slope @ x + features["met"] * (self.if_met @ x)
        for levels, phase in zip(self.levels, phases, strict=False):
            total += levels[phase]
        for name, slopes in self.by_phase.items():
            total += slopes[phases[0]] * x[self.names.index(name)]
        x -= self.knot[:, None]
        return np.asarray(total + self.bend @ np.maximum(x, 0, out=x))

    def by_family(
        self, features: Mapping[str, Floats], phases: Ints
    ) -> dict[str, Floats]:
        """Return what each family of the history's features adds to the log odds.

        A pair's past and its partners count against having none. The others count
        against their knots, which are typical of the events.
        """
        families = [FEATURE_FAMILIES.get(name.split()[0]) for name in self.names]
        features = dict(features)
        pieces: dict[str, Floats] = {}
        before = self.log_odds(features, phases)

        # Take the families away one by one, so that the pieces add up.
        for family in dict.fromkeys(filter(None, families)):
            from_none = family in (OWN_PAST, SHARED_PARTNERS)
            for name, own, knot in zip(self.names, families, self.knot, strict=True):
                if own == family:
                    features[name] = np.full(len(before), 0.0 if from_none else knot)
            after = self.log_odds(features, phases)
            pieces[family] = before - after
            before = after

        if self.levels:
            by_cycle = zip(self.levels, phases, strict=False)
            pieces["memory: the season"] = np.sum(
                [levels[phase] - levels.mean() for levels, phase in by_cycle], axis=0
            )
        return pieces


# Each ridge is 1 / the variance of a prior. They were chosen on simulations, and by
# forecasting the end of real networks' training periods from the rest.
_RIDGES = {
    "slope": 100.0,
    "model": 10.0,  # its odds and the user's terms are meant to matter
    "bend": 200.0,
    "if met": 200.0,
    "step": 100.0,
    "step if met": 100.0,
    "level": 10.0,  # of a phase; this and the next are only first guesses
    "by phase": 25.0,
}
_FREE = 1e-6

# The history's features are logs already. Stretching one that hardly varies to a spread
# of 1 would let a few odd pairs give it a huge slope.
_LEAST_SPREAD = 0.5

_HALF_LIFE = 1.0  # of a step's weight, as a share of all steps


class _DesignColumn(NamedTuple):
    """One column of the design, before it is centered and scaled."""

    form: str  # "slope", "bend", "if met", "level" or "by phase"
    ridge: float
    feature: int = 0
    cycle: int = 0
    phase: int = 0
    unit: float | None = None  # what to divide it by; by default its spread


@dataclass(frozen=True, eq=False)
class _FeatureRanges:
    """The features, and the numbers that turn them into columns."""

    training: TrainingRows
    names: tuple[str, ...]
    low: Floats
    high: Floats
    knot: Floats
    center: Floats

    @classmethod
    def of(cls, training: TrainingRows) -> _FeatureRanges:
        """Put each knot at the median of the events, where the data can bend a line."""
        names = tuple(training.features)
        share = training.weight / training.weight.sum()
        marked = training.event if training.event.any() else slice(None)
        numbers = [
            (x.min(), x.max(), np.median(x[marked]), share @ x)
            for x in training.features.values()
        ]
        return cls(training, names, *np.array(numbers, float).T)

    def values(self, column: _DesignColumn) -> Floats:
        if column.form == "level":
            return np.asarray(self.training.phases[column.cycle] == column.phase, "f4")
        x = self.training.features[self.names[column.feature]]
        if column.form == "bend":
            return np.asarray(np.maximum(x - np.float32(self.knot[column.feature]), 0))
        x = x - np.float32(self.center[column.feature])
        if column.form == "if met":
            return np.asarray(x * self.training.features["met"])
        if column.form == "by phase":
            return np.asarray(x * (self.training.phases[0] == column.phase))
        return x

    def varying(self) -> list[int]:
        """List the features that differ by more than rounding."""
        size = np.maximum(np.abs(self.low), np.abs(self.high))
        return [int(k) for k in np.flatnonzero(self.high - self.low > 1e-5 * size)]


def learn_regression(
    training: TrainingRows, cycles: Sequence[Cycle]
) -> HistoryRegression:
    """Fit the full regression."""
    layout = _FeatureRanges.of(training)
    columns = [c for k in layout.varying() for c in _columns_of(layout, k)]
    for number, phases in enumerate(training.phases):
        for phase in np.unique(phases).tolist():
            columns.append(
                _DesignColumn("level", _RIDGES["level"], 0, number, phase, 1.0)
            )
    weight = training.weight * 0.5 ** ((1 - training.lateness) / _HALF_LIFE)
    weight *= training.weight.sum() / weight.sum()
    return _fit(layout, columns, cycles, weight, levels=True)


def learn_plain_regression(
    training: TrainingRows, names: Sequence[str]
) -> HistoryRegression:
    """Fit one slope for each of some features, with a ridge of 1."""
    features = {name: training.features[name] for name in ("met", *names)}
    layout = _FeatureRanges.of(replace(training, features=features))
    columns = [
        _DesignColumn(
            "slope", 1.0, k, unit=_spread(features[layout.names[k]], training)
        )
        for k in layout.varying()
        if layout.names[k] in names
    ]
    return _fit(layout, columns, (), training.weight, levels=False)


def with_model_filled(training: TrainingRows) -> TrainingRows:
    """Return the rows before the first earlier fit what the other features imply.

    Those rows then say nothing of the model's own worth, and still teach the rest. If
    no row has the model's features, they are left out.
    """
    features = {k: x for k, x in training.features.items() if k not in (MODEL, TRAITS)}
    known = ~np.isnan(training.features[MODEL])
    if not known.any():
        return replace(training, features=features)
    others = np.array(
        [x for name, x in features.items() if not name.startswith("step")]
    )
    sample = np.flatnonzero(known)[:: 1 + known.sum() // 50_000]
    given = others[:, sample].astype(float)
    mean, spread = given.mean(axis=1)[:, None], given.std(axis=1)[:, None]
    spread[spread <= 1e-5 * np.abs(mean)] = np.inf
    low, high = given.min(axis=1)[:, None], given.max(axis=1)[:, None]
    wanted = (others[:, ~known].clip(low, high) - mean) / spread
    given = (given - mean) / spread
    gram = given @ given.T + np.eye(len(given))
    for name in (MODEL, TRAITS):
        features[name] = values = training.features[name].copy()
        level = values[sample].mean(dtype=float)
        slopes = np.linalg.solve(gram, given @ (values[sample] - level))
        values[~known] = level + slopes @ wanted
    return replace(training, features=features)


def _columns_of(layout: _FeatureRanges, k: int) -> list[_DesignColumn]:
    name = layout.names[k]
    training = layout.training
    some_met = name != "met" and bool(np.ptp(training.features["met"]))
    if name.startswith("step"):  # there are only as many values as steps
        columns = [_DesignColumn("slope", _RIDGES["step"], k, unit=1.0)]
        if some_met:
            columns.append(_DesignColumn("if met", _RIDGES["step if met"], k, unit=1.0))
        return columns
    # A covariate comes in the user's units, so only its spread gives it a scale.
    unit = _spread(training.features[name], training) if name.startswith(TERM) else None
    of_model = name == MODEL or name.startswith(TERM)
    columns = [
        _DesignColumn("slope", _RIDGES["model" if of_model else "slope"], k, unit=unit)
    ]
    if layout.low[k] < layout.knot[k] < layout.high[k]:
        columns.append(_DesignColumn("bend", _RIDGES["bend"], k, unit=unit))
    if some_met:
        columns.append(_DesignColumn("if met", _RIDGES["if met"], k, unit=unit))
    if len(training.phases) and name in _seasonal(layout):
        scale = 1.0 if unit is None else 2 * unit
        for phase in np.unique(training.phases[0]).tolist():
            columns.append(
                _DesignColumn("by phase", _RIDGES["by phase"], k, 0, phase, scale)
            )
    return columns


def _seasonal(layout: _FeatureRanges) -> list[str]:
    """Name the features whose slopes follow the season: classes mix at lunch."""
    return [name for name in layout.names if name.startswith(TERM)][:3]


def _spread(values: Floats, training: TrainingRows) -> float:
    """Count events and other rows alike, so that a rare value that matters has room."""
    share = training.weight / training.weight.sum()
    share = share + training.event / max(training.event.sum(), 1)
    mean = np.average(values, weights=share)
    return float(np.sqrt(np.average((values - mean) ** 2, weights=share)))


def _fit(
    layout: _FeatureRanges,
    columns: list[_DesignColumn],
    cycles: Sequence[Cycle],
    weight: Floats,
    levels: bool,
) -> HistoryRegression:
    training = layout.training
    design = np.ones((1 + len(columns), len(weight)), np.float32)
    means, units = np.zeros((2, len(columns)))
    share = (weight / weight.sum()).astype(np.float32)
    for k, (row, column) in enumerate(zip(design[1:], columns, strict=True)):
        row[:] = layout.values(column)
        means[k] = share @ row
        row -= np.float32(means[k])
        units[k] = column.unit or max(np.sqrt(share @ row**2), row.std(), _LEAST_SPREAD)
        row /= np.float32(units[k])
    seasons = dict.fromkeys(
        (c.form, c.cycle, c.feature) for c in columns if c.form in ("level", "by phase")
    )
    learned = [
        np.array([False] + [(c.form, c.cycle, c.feature) == key for c in columns])
        for key in seasons
    ]
    ridge = np.array([_FREE] + [column.ridge for column in columns])
    problem = Problem(design, training.event, weight, training.step)
    coef = fit_ridge(problem, ridge, learned, levels)
    slopes = coef[1:] / units
    return _regression(layout, columns, cycles, slopes, float(coef[0] - slopes @ means))


def _regression(
    layout: _FeatureRanges,
    columns: list[_DesignColumn],
    cycles: Sequence[Cycle],
    slopes: Floats,
    intercept: float,
) -> HistoryRegression:
    """Collect the coefficients by feature, and undo the centering."""
    slope, bend, if_met = np.zeros((3, len(layout.names)))
    levels = tuple(np.zeros(cycle.phases) for cycle in cycles)
    by_phase: dict[str, Floats] = {}

    # A centered column is x minus its center, so it also moves what x multiplied.
    for column, value in zip(columns, slopes.tolist(), strict=True):
        k = column.feature
        if column.form == "slope":
            slope[k] += value
            intercept -= value * layout.center[k]
        elif column.form == "bend":
            bend[k] = value
        elif column.form == "if met":
            if_met[k] = value
            slope[layout.names.index("met")] -= value * layout.center[k]
        elif column.form == "level":
            levels[column.cycle][column.phase] += value
        else:
            name = layout.names[k]
            by_phase.setdefault(name, np.zeros(cycles[0].phases))[column.phase] = value
            levels[0][column.phase] -= value * layout.center[k]

    return HistoryRegression(
        names=layout.names,
        low=layout.low,
        high=layout.high,
        knot=layout.knot,
        slope=slope,
        bend=bend,
        if_met=if_met,
        intercept=float(intercept),
        levels=levels,
        by_phase=by_phase,
    )
