"""How a part's rates moved over the fitted steps, and where they are headed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints

# In typical errors. Inside the training periods of real networks this forecast the
# levels better than no bound; on a pure random walk it costs 2% of squared error.
_MOST_SURPRISE = 2.0
_ENOUGH_STEPS = 6  # to know a typical error


@dataclass(frozen=True, eq=False)
class Drift:
    """At step t, the rate θ_i θ_j is multiplied by exp(c_t + u_it + u_jt)."""

    starts: Ints  # the position of each fitted step's earlier snapshot
    levels: Floats  # c, by step
    next_level: float  # the c of all later steps
    paths: Floats | None = None  # u, as steps × node roles
    persistence: float = 0.0  # the share of u that is left a step later
    level_stderr: Floats | None = None  # of c; None if it was not estimated

    @cached_property
    def _variance(self) -> float:
        if self.paths is None or not self.paths.any():
            return 0.0
        # Nodes that joined after the fit have no path, and must not narrow the spread.
        return float(self.paths[:, self.paths.any(axis=0)].var(dtype=float))

    def node_factor(self, position: int) -> Floats | float:
        """Return exp(u) for the step that starts at a snapshot's position.

        After the fitted steps, u fades. What it loses in spread is made up for in mean,
        so that the expected number of events does not fade with it.
        """
        if self.paths is None:
            return 1.0
        step = self._latest_step(position)
        kept = self.persistence ** abs(position - int(self.starts[step]))
        ahead = kept * self.paths[step] + (1 - kept**2) * self._variance / 2
        return np.asarray(np.exp(ahead), float)

    def factor(self, position: int) -> Floats | float:
        """Find what multiplies each θ in that step: each end has half of the level."""
        step = self._latest_step(position)
        fitted = self.starts[step] == position
        level = float(self.levels[step]) if fitted else self.next_level
        return self.node_factor(position) * float(np.exp(level / 2))

    def _latest_step(self, position: int) -> int:
        return max(0, int(np.searchsorted(self.starts, position, side="right")) - 1)


def next_level(levels: Floats, seen: Bools) -> float:
    """Forecast a log level by the weighted mean that forecast the earlier ones best.

    `seen` marks the steps in which any pair was at risk; the others say nothing.
    """
    past = levels[seen].tolist()
    if not past:
        return 0.0
    if len(past) >= _ENOUGH_STEPS:
        # A last step that surprises may be a holiday or a window cut short, and nothing
        # has yet confirmed it. Taken in full, it would set the level of all later ones.
        expected, error = _best_mean(past[:-1])
        margin = _MOST_SURPRISE * error
        past[-1] = min(max(past[-1], expected - margin), expected + margin)
    return _best_mean(past)[0]


def _best_mean(past: list[float]) -> tuple[float, float]:
    """Return the weighted mean that forecast the past best, and its typical error."""
    # From the plain mean, where every step counts alike, to the last step alone.
    decays = np.linspace(1, 0, 21)
    mean = np.full(len(decays), past[0])
    weight, squares = np.ones(len(decays)), np.zeros(len(decays))
    for level in past[1:]:
        squares += (level - mean) ** 2
        weight = 1 + decays * weight
        mean += (level - mean) / weight
    best = squares.argmin()
    return float(mean[best]), float(np.sqrt(squares[best] / max(len(past) - 1, 1)))
