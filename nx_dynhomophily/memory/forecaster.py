"""The memory that `fit` gives a model: a history, and regressions on it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.memory.features import (
    HistoryFeatures,
    model_features,
    term_features,
)
from nx_dynhomophily.memory.history import History
from nx_dynhomophily.memory.regression import HistoryRegression
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.next_step.probabilities import PairProbabilities

_CHUNK = 2**14  # pairs at a time, so that their features stay in the cache


@dataclass(frozen=True, eq=False)
class LearnedMemory:
    """A part without a regression is forecast by the model alone."""

    history: History
    rules: dict[str, HistoryRegression]

    def widened(self, nodes: Nodes) -> LearnedMemory:
        """Add nodes at the end, of which nothing is known."""
        return replace(self, history=self.history.widened(nodes))


@dataclass(frozen=True, eq=False)
class LearnedOutlook(PairProbabilities):
    """A part's probabilities as a regression gives them. No block has a bound."""

    rule: HistoryRegression
    signals: HistoryFeatures

    @classmethod
    def over(
        cls, plain: PairProbabilities, rule: HistoryRegression, signals: HistoryFeatures
    ) -> LearnedOutlook:
        """Let a regression take the model's own probabilities as one more feature."""
        return cls(
            plain.parameters, plain.columns, plain.features, plain.nodes, rule, signals
        )

    def given(self, pair_ids: Ints, z: Floats) -> Floats:
        """Return the probability of pairs at risk, had they these covariates."""
        result = np.empty(len(pair_ids))
        for start in range(0, len(pair_ids), _CHUNK):
            rows = slice(start, start + _CHUNK)
            values = self.signals.at(pair_ids[rows]) | term_features(self, z[:, rows])
            values |= model_features(self, pair_ids[rows], z[:, rows])
            result[rows] = self.rule.log_odds(
                values, self.signals.phases(pair_ids[rows])
            )
        return np.asarray(expit(result))

    def remembered_pairs(self) -> Ints:
        """List the pairs that have met."""
        return self.signals.met_pairs
