"""The frozen memory of format 1 models, which shrinks toward each pair's frequency.

`fit` no longer makes it. It gives those models the forecasts that they gave, and
`compare` its rows of pair frequencies.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, locate
from nx_dynhomophily.forecasting.independent import IndependentForecaster
from nx_dynhomophily.memory.features import ENDS_ACTIVITY, OWN_PAST
from nx_dynhomophily.model.data import Memory, ModelData
from nx_dynhomophily.model.newcomers import pad_node_roles
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.resampling import Resampling
from nx_dynhomophily.next_step.probabilities import PairProbabilities, Pieces, log_odds
from nx_dynhomophily.risk.transitions import (
    Attendance,
    Transition,
    count,
    touched_pairs,
)


@dataclass(frozen=True, eq=False)
class PairCounts:
    """Events and exposure by pair, with recent steps weighted more."""

    pair_ids: Ints
    events: Floats
    exposure: Floats
    others: Attendance  # the exposure of the pairs that are not listed

    @classmethod
    def of(cls, steps: Sequence[Transition], part: str, weights: Floats) -> PairCounts:
        """Count what happened to each pair."""
        pair_ids = touched_pairs(steps, part)
        others = Attendance.of(steps, weights)
        if part == "dissolution":
            others = Attendance(np.zeros(0), None)
        return cls(pair_ids, *count(steps, part, pair_ids, weights), others)

    def at(self, pair_ids: Ints) -> tuple[Floats, Floats]:
        """Return the events and exposure of any pairs."""
        events = np.zeros(len(pair_ids))
        exposure = self.others.at(pair_ids)
        where, found = locate(pair_ids, self.pair_ids)
        events[found], exposure[found] = (
            self.events[where[found]],
            self.exposure[where[found]],
        )
        return events, exposure


def shrink(
    probability: Floats, events: Floats, exposure: Floats, strength: float
) -> Floats:
    """Return (events + n P) / (exposure + n), where n = strength / (P (1 - P))."""
    trust = probability * (1 - probability) / strength
    return (events * trust + probability) / (exposure * trust + 1)


@dataclass(frozen=True, eq=False)
class PartMemory:
    """What forecasts know of the training data beyond the model."""

    counts: PairCounts
    strength: float  # s: about how many events of its own halve a pair's trust in P
    trend: Floats  # by node role, the recent propensity over the fitted one


@dataclass(frozen=True, eq=False)
class PairMemory(Memory):
    """The memory of each part that has one."""

    parts: dict[str, PartMemory]

    def forecaster(self, fitted: ModelData) -> IndependentForecaster:
        """Correct the pairs one by one, which leaves them independent."""
        return IndependentForecaster.of(fitted, self.corrected)

    def widened(self, nodes: Nodes) -> PairMemory:
        """Add nodes at the end, whose pairs were never at risk."""
        parts = {}
        for name, memory in self.parts.items():
            others = memory.counts.others
            count = len(memory.trend)
            count //= 1 + nodes.directed
            bits = others.bits
            if bits is None:
                bits = np.packbits(np.ones((len(others.weights), count), bool), axis=0)
            others = replace(
                others, bits=np.pad(bits, ((0, 0), (0, len(nodes) - count)))
            )
            parts[name] = PartMemory(
                counts=replace(memory.counts, others=others),
                strength=memory.strength,
                trend=pad_node_roles(memory.trend, nodes, 1.0),
            )
        return PairMemory(parts)

    def resampled(self, resampling: Resampling) -> PairMemory:
        """Give each new node the past of the one that it copies."""
        parts = {}
        for name, memory in self.parts.items():
            old = memory.counts
            others = memory.counts.others
            if others.bits is not None:
                others = replace(others, bits=others.bits[:, resampling.source])
            pair_ids, rows = resampling.within_rounds(old.pair_ids)
            counts = PairCounts(pair_ids, old.events[rows], old.exposure[rows], others)
            trend = resampling.by_role(memory.trend)
            parts[name] = PartMemory(counts, memory.strength, trend)
        return PairMemory(parts)

    def corrected(self, part: str, plain: PairProbabilities) -> PairProbabilities:
        """Correct a part's probabilities."""
        memory = self.parts.get(part)
        if memory is None:
            return plain
        propensity = plain.parameters.propensity * memory.trend
        parameters = replace(plain.parameters, propensity=propensity)
        return _Corrected(**vars(replace(plain, parameters=parameters)), memory=memory)


@dataclass(frozen=True, eq=False)
class _Corrected(PairProbabilities):
    memory: PartMemory

    def as_fitted(self, pair_ids: Ints, z: Floats) -> Floats:
        events, exposure = self.memory.counts.at(pair_ids)
        with_trend = super().as_fitted(pair_ids, z)
        return shrink(with_trend, events, exposure, self.memory.strength)

    def corrections(self, pair_ids: Ints, z: Floats, by_model: Floats) -> Pieces:
        with_trend = log_odds(super().as_fitted(pair_ids, z))
        shrunk = log_odds(self.as_fitted(pair_ids, z))
        return [(OWN_PAST, shrunk - with_trend), (ENDS_ACTIVITY, with_trend - by_model)]

    def remembered_pairs(self) -> Ints:
        return self.memory.counts.pair_ids
