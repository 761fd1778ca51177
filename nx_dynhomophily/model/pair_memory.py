"""Each pair's own history, with which forecasts correct the model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, locate
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.risk.transitions import (
    Attendance,
    Transition,
    count,
    touched_pairs,
)


@dataclass(frozen=True, eq=False)
class History:
    """Events and exposure by pair, with recent steps weighted more."""

    keys: Ints
    events: Floats
    exposure: Floats
    others: Attendance  # the exposure of the pairs that are not listed

    @classmethod
    def of(cls, steps: Sequence[Transition], part: str, weights: Floats) -> History:
        """Count what happened to each pair."""
        keys = touched_pairs(steps, part)
        others = Attendance.of(steps, weights)
        if part == "dissolution":
            others = Attendance(np.zeros(0), None)
        return cls(keys, *count(steps, part, keys, weights), others)

    def at(self, keys: Ints) -> tuple[Floats, Floats]:
        """Give the events and exposure of any pairs."""
        events, exposure = np.zeros(len(keys)), self.others.at(keys)
        where, found = locate(keys, self.keys)
        events[found], exposure[found] = (
            self.events[where[found]],
            self.exposure[where[found]],
        )
        return events, exposure


def shrink(
    probability: Floats, events: Floats, exposure: Floats, strength: float
) -> Floats:
    """Give (events + n P) / (exposure + n), where n = strength / (P (1 - P))."""
    trust = probability * (1 - probability) / strength
    return (events * trust + probability) / (exposure * trust + 1)


@dataclass(frozen=True, eq=False)
class Memory:
    """What forecasts know of the training data beyond the model."""

    history: History
    strength: float  # s: about how many events of its own halve a pair's trust in P
    trend: Floats  # by slot, the recent propensity over the fitted one

    def moved(self, nodes: Nodes, slots: Ints) -> Memory:
        """Go over to other positions of the nodes, given the old place of each slot."""
        old, place = self.history, slots[: len(nodes)]
        position = np.argsort(place)
        keys = nodes.keys(*(position[end] for end in split(old.keys)))
        order = np.argsort(keys)
        bits = None if old.others.bits is None else old.others.bits[:, place]
        others = Attendance(old.others.weights, bits)
        history = History(keys[order], old.events[order], old.exposure[order], others)
        return Memory(history, self.strength, self.trend[slots])
