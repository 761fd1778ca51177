"""The memory that `fit` gives a model: a history, and regressions on it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from nx_dynhomophily.arrays import Floats, Ints, union
from nx_dynhomophily.memory.features import (
    HistoryFeatures,
    model_features,
    term_features,
)
from nx_dynhomophily.memory.history import History
from nx_dynhomophily.memory.regression import HistoryRegression
from nx_dynhomophily.model.data import Memory
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.probabilities import PairProbabilities

_CHUNK = 2**14  # pairs at a time, so that their features stay in the cache


@dataclass(frozen=True, eq=False)
class LearnedMemory(Memory):
    """A part without a regression is forecast by the model alone."""

    history: History
    regressions: dict[str, HistoryRegression]

    def after(self, snapshot: Snapshot, absent: str) -> LearnedMemory:
        """Remember one more snapshot."""
        return replace(self, history=self.history.then(snapshot, absent))

    def ever_linked(self) -> Ints:
        """List the pairs that have had a tie."""
        return union([self.history.past.pair_ids, self.history.latest.edges])

    def widened(self, nodes: Nodes) -> LearnedMemory:
        """Add nodes at the end, of which nothing is known."""
        return replace(self, history=self.history.widened(nodes))


@dataclass(frozen=True, eq=False)
class LearnedOutlook(PairProbabilities):
    """A part's probabilities as a regression gives them. No block has a bound."""

    regression: HistoryRegression
    history_features: HistoryFeatures

    @classmethod
    def over(
        cls,
        plain: PairProbabilities,
        regression: HistoryRegression,
        history_features: HistoryFeatures,
    ) -> LearnedOutlook:
        """Let a regression take the model's own probabilities as one more feature."""
        return cls(
            plain.parameters,
            plain.columns,
            plain.features,
            plain.nodes,
            regression,
            history_features,
        )

    def given(self, pair_ids: Ints, z: Floats) -> Floats:
        """Return the probability of pairs at risk, had they these covariates."""
        result = np.empty(len(pair_ids))
        for start in range(0, len(pair_ids), _CHUNK):
            rows = slice(start, start + _CHUNK)
            values = self.history_features.at(pair_ids[rows]) | term_features(
                self, z[:, rows]
            )
            values |= model_features(self, pair_ids[rows], z[:, rows])
            result[rows] = self.regression.log_odds(
                values, self.history_features.phases(pair_ids[rows])
            )
        return np.asarray(expit(result))

    def remembered_pairs(self) -> Ints:
        """List the pairs that have met."""
        return self.history_features.met_pairs
