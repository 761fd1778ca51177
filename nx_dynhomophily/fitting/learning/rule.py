"""Learn a part's rule from its lessons: lay out the columns, fit, and read back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.ridge import Problem, fit_ridge
from nx_dynhomophily.fitting.learning.lessons import Lessons
from nx_dynhomophily.forecasting.rule import MODEL, TERM, TRAITS, Rule
from nx_dynhomophily.forecasting.seasons import Cycle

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

# The history's signals are logs already. Stretching one that hardly varies to a spread
# of 1 would let a few odd pairs give it a huge slope.
_LEAST_SPREAD = 0.5

_HALF_LIFE = 1.0  # of a step's weight, as a share of all steps


class _Column(NamedTuple):
    """One column of the design, before it is centered and scaled."""

    form: str  # "slope", "bend", "if met", "level" or "by phase"
    ridge: float
    signal: int = 0
    cycle: int = 0
    phase: int = 0
    unit: float | None = None  # what to divide it by; by default its spread


@dataclass(frozen=True, eq=False)
class _Layout:
    """The signals, and the numbers that turn them into columns."""

    lessons: Lessons
    names: tuple[str, ...]
    low: Floats
    high: Floats
    knot: Floats
    center: Floats

    @classmethod
    def of(cls, lessons: Lessons) -> _Layout:
        """Put each knot at the median of the events, where the data can bend a line."""
        names = tuple(lessons.signals)
        share = lessons.weight / lessons.weight.sum()
        marked = lessons.event if lessons.event.any() else slice(None)
        numbers = [
            (x.min(), x.max(), np.median(x[marked]), share @ x)
            for x in lessons.signals.values()
        ]
        return cls(lessons, names, *np.array(numbers, float).T)

    def values(self, column: _Column) -> Floats:
        if column.form == "level":
            return np.asarray(self.lessons.phases[column.cycle] == column.phase, "f4")
        x = self.lessons.signals[self.names[column.signal]]
        if column.form == "bend":
            return np.asarray(np.maximum(x - np.float32(self.knot[column.signal]), 0))
        x = x - np.float32(self.center[column.signal])
        if column.form == "if met":
            return np.asarray(x * self.lessons.signals["met"])
        if column.form == "by phase":
            return np.asarray(x * (self.lessons.phases[0] == column.phase))
        return x

    def varying(self) -> list[int]:
        """List the signals that differ by more than rounding."""
        size = np.maximum(np.abs(self.low), np.abs(self.high))
        return [int(k) for k in np.flatnonzero(self.high - self.low > 1e-5 * size)]


def learn_rule(lessons: Lessons, cycles: Sequence[Cycle]) -> Rule:
    """Fit the full rule."""
    layout = _Layout.of(lessons)
    columns = [c for k in layout.varying() for c in _columns_of(layout, k)]
    for number, phases in enumerate(lessons.phases):
        for phase in np.unique(phases).tolist():
            columns.append(_Column("level", _RIDGES["level"], 0, number, phase, 1.0))
    weight = lessons.weight * 0.5 ** ((1 - lessons.lateness) / _HALF_LIFE)
    weight *= lessons.weight.sum() / weight.sum()
    return _fit(layout, columns, cycles, weight, levels=True)


def learn_plain_rule(lessons: Lessons, names: Sequence[str]) -> Rule:
    """Fit one slope for each of some signals, with a ridge of 1."""
    signals = {name: lessons.signals[name] for name in ("met", *names)}
    layout = _Layout.of(replace(lessons, signals=signals))
    columns = [
        _Column("slope", 1.0, k, unit=_spread(signals[layout.names[k]], lessons))
        for k in layout.varying()
        if layout.names[k] in names
    ]
    return _fit(layout, columns, (), lessons.weight, levels=False)


def with_model_filled(lessons: Lessons) -> Lessons:
    """Give the rows before the first earlier fit what the other signals imply.

    Those rows then say nothing of the model's own worth, and still teach the rest. If
    no row has the model's signals, they are left out.
    """
    signals = {k: x for k, x in lessons.signals.items() if k not in (MODEL, TRAITS)}
    known = ~np.isnan(lessons.signals[MODEL])
    if not known.any():
        return replace(lessons, signals=signals)
    others = np.array([x for name, x in signals.items() if not name.startswith("step")])
    sample = np.flatnonzero(known)[:: 1 + known.sum() // 50_000]
    given = others[:, sample].astype(float)
    mean, spread = given.mean(axis=1)[:, None], given.std(axis=1)[:, None]
    spread[spread <= 1e-5 * np.abs(mean)] = np.inf
    low, high = given.min(axis=1)[:, None], given.max(axis=1)[:, None]
    wanted = (others[:, ~known].clip(low, high) - mean) / spread
    given = (given - mean) / spread
    gram = given @ given.T + np.eye(len(given))
    for name in (MODEL, TRAITS):
        signals[name] = values = lessons.signals[name].copy()
        level = values[sample].mean(dtype=float)
        slopes = np.linalg.solve(gram, given @ (values[sample] - level))
        values[~known] = level + slopes @ wanted
    return replace(lessons, signals=signals)


def _columns_of(layout: _Layout, k: int) -> list[_Column]:
    name, lessons = layout.names[k], layout.lessons
    some_met = name != "met" and bool(np.ptp(lessons.signals["met"]))
    if name.startswith("step"):  # there are only as many values as steps
        columns = [_Column("slope", _RIDGES["step"], k, unit=1.0)]
        if some_met:
            columns.append(_Column("if met", _RIDGES["step if met"], k, unit=1.0))
        return columns
    # A covariate comes in the user's units, so only its spread gives it a scale.
    unit = _spread(lessons.signals[name], lessons) if name.startswith(TERM) else None
    of_model = name == MODEL or name.startswith(TERM)
    columns = [
        _Column("slope", _RIDGES["model" if of_model else "slope"], k, unit=unit)
    ]
    if layout.low[k] < layout.knot[k] < layout.high[k]:
        columns.append(_Column("bend", _RIDGES["bend"], k, unit=unit))
    if some_met:
        columns.append(_Column("if met", _RIDGES["if met"], k, unit=unit))
    if len(lessons.phases) and name in _seasonal(layout):
        scale = 1.0 if unit is None else 2 * unit
        for phase in np.unique(lessons.phases[0]).tolist():
            columns.append(_Column("by phase", _RIDGES["by phase"], k, 0, phase, scale))
    return columns


def _seasonal(layout: _Layout) -> list[str]:
    """Name the signals whose slopes follow the season: classes mix at lunch."""
    return [name for name in layout.names if name.startswith(TERM)][:3]


def _spread(values: Floats, lessons: Lessons) -> float:
    """Count events and other rows alike, so that a rare value that matters has room."""
    share = lessons.weight / lessons.weight.sum()
    share = share + lessons.event / max(lessons.event.sum(), 1)
    mean = np.average(values, weights=share)
    return float(np.sqrt(np.average((values - mean) ** 2, weights=share)))


def _fit(
    layout: _Layout,
    columns: list[_Column],
    cycles: Sequence[Cycle],
    weight: Floats,
    levels: bool,
) -> Rule:
    lessons = layout.lessons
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
        (c.form, c.cycle, c.signal) for c in columns if c.form in ("level", "by phase")
    )
    learned = [
        np.array([False] + [(c.form, c.cycle, c.signal) == key for c in columns])
        for key in seasons
    ]
    ridge = np.array([_FREE] + [column.ridge for column in columns])
    problem = Problem(design, lessons.event, weight, lessons.step)
    coef = fit_ridge(problem, ridge, learned, levels)
    slopes = coef[1:] / units
    return _rule(layout, columns, cycles, slopes, float(coef[0] - slopes @ means))


def _rule(
    layout: _Layout,
    columns: list[_Column],
    cycles: Sequence[Cycle],
    slopes: Floats,
    intercept: float,
) -> Rule:
    """Collect the coefficients by signal, and undo the centering."""
    slope, bend, if_met = np.zeros((3, len(layout.names)))
    levels = tuple(np.zeros(cycle.phases) for cycle in cycles)
    by_phase: dict[str, Floats] = {}
    for column, value in zip(columns, slopes.tolist(), strict=True):
        k = column.signal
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
    return Rule(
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
