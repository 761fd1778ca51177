"""How a part's rates moved over the fitted steps, and where they are headed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Drift:
    """At step t, the rate θ_i θ_j is multiplied by exp(c_t + u_it + u_jt)."""

    starts: Ints  # the position of each fitted step's earlier snapshot
    levels: Floats  # c, by step
    next_level: float  # the c of all later steps
    paths: Floats | None = None  # u, as steps × slots
    persistence: float = 0.0  # the share of u that is left a step later

    def node_factor(self, position: int) -> Floats | float:
        """Give exp(u) for the step that starts at a snapshot's position."""
        if self.paths is None:
            return 1.0
        step = self._latest_step(position)
        later = position - int(self.starts[step])
        return np.asarray(
            np.exp(self.paths[step] * self.persistence ** abs(later)), float
        )

    def factor(self, position: int) -> Floats | float:
        """Give what multiplies each θ in that step: each end has half of the level."""
        step = self._latest_step(position)
        fitted = self.starts[step] == position
        level = float(self.levels[step]) if fitted else self.next_level
        return self.node_factor(position) * float(np.exp(level / 2))

    def _latest_step(self, position: int) -> int:
        return max(0, int(np.searchsorted(self.starts, position, side="right")) - 1)
