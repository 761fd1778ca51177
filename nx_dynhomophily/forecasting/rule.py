"""The regression by which a memory turns signals into log odds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints

# Signals that come from the model, beside those of the history.
MODEL = "model odds"
TRAITS = "model traits"
TERM = "term "  # followed by the name of a column of Z


@dataclass(frozen=True, eq=False)
class Rule:
    """A sum over signals, each with a slope that changes at one knot.

    The arrays have an entry for each of `names`. A signal x is first clipped to the
    range in which it was learned. It then adds

        slope × x + bend × max(x − knot, 0) + if_met × met × x

    where `met` is 1 for a pair that has ever been linked. Each cycle of the calendar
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
    by_phase: dict[str, Floats]  # for some signals, what each phase adds to the slope

    def log_odds(self, signals: Mapping[str, Floats], phases: Ints) -> Floats:
        """Give the log odds of pairs; `phases` has a row for each cycle."""
        x = np.array([signals[name] for name in self.names], float)
        x.clip(self.low[:, None], self.high[:, None], out=x)
        total = self.intercept + self.slope @ x + signals["met"] * (self.if_met @ x)
        for levels, phase in zip(self.levels, phases, strict=False):
            total += levels[phase]
        for name, slopes in self.by_phase.items():
            total += slopes[phases[0]] * x[self.names.index(name)]
        x -= self.knot[:, None]
        return np.asarray(total + self.bend @ np.maximum(x, 0, out=x))
