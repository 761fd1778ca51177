"""What happened between consecutive snapshots, and how often to each pair."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import NO_KEYS, Bools, Floats, Ints, union, without
from nx_dynhomophily.data.nodes import split
from nx_dynhomophily.data.panel import consecutive
from nx_dynhomophily.data.snapshot import Snapshot


class Transition(NamedTuple):
    """One step, reduced to the pairs whose state is known at both of its ends."""

    start: Snapshot
    before: Ints
    after: Ints
    active: Bools | None  # the nodes that count; None is all
    hidden: Ints  # unobserved pairs of active nodes


def transitions_of(snapshots: list[Snapshot], absent: str) -> list[Transition]:
    """List the steps within each series."""
    return [_transition(a, b, absent) for a, b in consecutive(snapshots)]


def _transition(start: Snapshot, end: Snapshot, absent: str) -> Transition:
    masks = [s.present for s in (start, end) if s.present is not None]
    active = np.logical_and.reduce(masks) if masks and absent == "missing" else None
    hidden = NO_KEYS
    if len(start.unobserved) or len(end.unobserved):
        hidden = within(union([start.unobserved, end.unobserved]), active)
    before, after = (without(within(s.edges, active), hidden) for s in (start, end))
    return Transition(start, before, after, active, hidden)


def within(keys: Ints, active: Bools | None) -> Ints:
    """Keep the pairs of two active nodes."""
    if active is None:
        return keys
    first, second = split(keys)
    return keys[active[first] & active[second]]


@dataclass(frozen=True, eq=False)
class Attendance:
    """How many steps any two nodes were both there for, each step with a weight."""

    weights: Floats
    bits: (
        Ints | None
    )  # eight steps to a byte, a column for each node; None is all there

    @classmethod
    def of(cls, steps: Sequence[Transition], weights: Floats) -> Attendance:
        """Record who was there."""
        if all(step.active is None for step in steps):
            return cls(weights, None)
        everyone = np.ones(len(steps[0].start.nodes), bool)
        masks = [everyone if step.active is None else step.active for step in steps]
        return cls(weights, np.packbits(masks, axis=0))

    def at(self, keys: Ints) -> Floats:
        """Give the weighted number of shared steps of each pair."""
        if self.bits is None:
            return np.full(len(keys), self.weights.sum())
        first, second = split(keys)
        patterns = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
        padded = np.pad(self.weights, (0, -len(self.weights) % 8)).reshape(-1, 8)
        total = np.zeros(len(keys))
        for byte, weights in zip(self.bits, padded, strict=True):
            total += (patterns @ weights)[byte[first] & byte[second]]
        return total


def touched_pairs(steps: Sequence[Transition], part: str) -> Ints:
    """List the pairs whose counts differ from those of a pair that was never linked."""
    if part == "dissolution":
        return union(step.before for step in steps)
    return union(
        keys for step in steps for keys in (step.before, step.after, step.hidden)
    )


def count(
    steps: Sequence[Transition], part: str, keys: Ints, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """Count the events and exposure of sorted pairs, which include the touched ones."""
    weights = np.ones(len(steps)) if weights is None else weights

    def total(groups: list[Ints]) -> Floats:
        listed = np.concatenate(groups)
        each = None
        if (weights == 1).all():
            listed.sort()  # so that the search walks through memory in order
        else:
            each = np.repeat(weights, list(map(len, groups)))
        return np.bincount(np.searchsorted(keys, listed), each, len(keys)).astype(float)

    if part == "dissolution":
        lost = [without(step.before, step.after) for step in steps]
        return total(lost), total([step.before for step in steps])
    exposure = Attendance.of(steps, weights).at(keys)
    exposure -= total([np.append(step.before, step.hidden) for step in steps])
    return total([without(step.after, step.before) for step in steps]), exposure
