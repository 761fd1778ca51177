"""The memory that `fit` gives a model: a history, and each part's rule to read it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.forecasting.recall import Recall
from nx_dynhomophily.forecasting.rule import MODEL, TERM, TRAITS, Rule
from nx_dynhomophily.forecasting.signals import Signals
from nx_dynhomophily.model.outlook import Outlook
from nx_dynhomophily.network.nodes import Nodes

_CHUNK = 2**14  # pairs at a time, so that their signals stay in the cache
_NEARLY_NEVER = 1e-12  # keeps the model's log odds finite


@dataclass(frozen=True, eq=False)
class LearnedMemory:
    """A part without a rule is forecast by the model alone."""

    recall: Recall
    rules: dict[str, Rule]

    def widened(self, nodes: Nodes) -> LearnedMemory:
        """Add nodes at the end, of which nothing is known."""
        return replace(self, recall=self.recall.widened(nodes))


@dataclass(frozen=True, eq=False)
class LearnedOutlook(Outlook):
    """A part's probabilities as a rule gives them. Nothing bounds them by block."""

    rule: Rule
    signals: Signals

    @classmethod
    def over(cls, plain: Outlook, rule: Rule, signals: Signals) -> LearnedOutlook:
        """Let a rule take the model's own probabilities as one more signal."""
        return cls(
            plain.parameters, plain.columns, plain.features, plain.nodes, rule, signals
        )

    def given(self, keys: Ints, z: Floats) -> Floats:
        """Give the probability of pairs at risk, had they these covariates."""
        result = np.empty(len(keys))
        for start in range(0, len(keys), _CHUNK):
            rows = slice(start, start + _CHUNK)
            values = self.signals.at(keys[rows]) | term_signals(self, z[:, rows])
            values |= model_signals(self, keys[rows], z[:, rows])
            result[rows] = self.rule.log_odds(values, self.signals.phases(keys[rows]))
        return np.asarray(expit(result))

    def remembered_pairs(self) -> Ints:
        """List the pairs that have met."""
        return self.signals.met_pairs


def term_signals(outlook: Outlook, z: Floats) -> dict[str, Floats]:
    """Name the rows of Z as signals."""
    return {TERM + c.name: row for c, row in zip(outlook.columns, z, strict=True)}


def model_signals(outlook: Outlook, keys: Ints, z: Floats) -> dict[str, Floats]:
    """Give the model's own log odds, and how much its latent traits add to them."""
    parameters, slots = outlook.parameters, outlook.nodes.slots(keys)
    plain = replace(parameters, latent=parameters.latent[:, :0], signs=np.empty(0))
    odds, plain_odds = (
        logit(each.probability(*slots, z).clip(_NEARLY_NEVER, 1 - _NEARLY_NEVER))
        for each in (parameters, plain)
    )
    return {MODEL: odds, TRAITS: odds - plain_odds}
