"""The expected weights of pairs, some steps after a snapshot."""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.network.nodes import split
from nx_dynhomophily.next_step.forecaster import RUNS, Forecaster

# Each run visits every pair once, and a large network affords fewer.
_PAIRS_IN_ALL = 5_000_000
_FEWEST_RUNS = 20


class StrengthForecast:
    """Exact for one step. Later ones average over simulations of all but the last."""

    def __init__(
        self, forecaster: Forecaster, steps: int, rng: np.random.Generator
    ) -> None:
        self.nodes = forecaster.nodes
        self.runs = [forecaster]
        if steps > 1:
            affordable = _PAIRS_IN_ALL // max(self.nodes.n_pairs, 1)
            self.runs *= int(np.clip(affordable, _FEWEST_RUNS, RUNS))
        for _ in range(steps - 1):
            self.runs = [run.advance(run.draw(rng)) for run in self.runs]

    def at(self, pair_ids: Ints) -> Floats:
        """Return each pair's expected weight if it is linked; 0 if it cannot be."""
        can_link = self.nodes.can_link(*split(pair_ids))
        if len(self.runs) == 1:
            return self.runs[0].expected_weights(pair_ids) * can_link

        # Given that a tie is there, the runs that make it likely count for more.
        weights, chances = np.zeros((2, len(pair_ids)))
        for run in self.runs:
            chance = run.edge_probabilities(pair_ids) + 1e-100
            weights += chance * run.expected_weights(pair_ids)
            chances += chance
        return np.asarray(weights / chances * can_link)
