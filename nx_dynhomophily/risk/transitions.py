"""What happened between consecutive snapshots, and how often to each pair."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from nx_dynhomophily.arrays import (
    NO_PAIRS,
    Bools,
    Floats,
    Ints,
    among,
    locate,
    union,
    without,
)
from nx_dynhomophily.network.nodes import BLOCK, split, within
from nx_dynhomophily.network.panel import consecutive
from nx_dynhomophily.network.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Transition:
    """One step, reduced to the pairs whose state is known at both of its ends."""

    start: Snapshot
    before: Ints
    after: Ints
    active: Bools | None  # the nodes that count; None is all
    hidden: Ints  # unobserved and forbidden pairs of active nodes

    @property
    def formed(self) -> Ints:
        """The new ties."""
        return without(self.after, self.before)

    @cached_property
    def n_kept(self) -> int:
        """How many ties last."""
        return int(np.count_nonzero(among(self.before, self.after)))

    def could_form(self, pair_ids: Ints) -> Bools:
        """Mark the pairs at risk of a new tie, among those that can have one."""
        at_risk = ~among(pair_ids, self.before)
        if len(self.hidden):
            at_risk &= ~among(pair_ids, self.hidden)
        if self.active is not None:
            first, second = split(pair_ids)
            at_risk &= self.active[first] & self.active[second]
        return at_risk


def transitions_of(snapshots: list[Snapshot], absent: str) -> list[Transition]:
    """List the steps within each series."""
    return [_transition(a, b, absent) for a, b in consecutive(snapshots)]


def _transition(start: Snapshot, end: Snapshot, absent: str) -> Transition:
    masks = [start.scope]
    if absent == "missing":
        masks += [start.present, end.present]
    known = [mask for mask in masks if mask is not None]
    active = reduce(np.logical_and, known) if known else None

    # A pair that is forbidden at either end says nothing of its chances.
    hidden = NO_PAIRS
    unknown = [start.unobserved, end.unobserved, start.forbidden, end.forbidden]
    if any(map(len, unknown)):
        hidden = within(union(unknown), active)
        hidden = hidden[start.nodes.can_link(*split(hidden))]

    before = without(within(start.edges, active), hidden)
    after = without(within(end.edges, active), hidden)
    return Transition(start, before, after, active, hidden)


@dataclass(frozen=True, eq=False)
class Attendance:
    """How many steps any two nodes were both there for, each step with a weight."""

    weights: Floats
    bits: Ints | None  # eight steps a byte, a column a node; None is all there

    @classmethod
    def of(cls, steps: Sequence[Transition], weights: Floats) -> Attendance:
        """Record who was there."""
        if all(step.active is None for step in steps):
            return cls(weights, None)
        everyone = np.ones(len(steps[0].start.nodes), bool)
        masks = [everyone if step.active is None else step.active for step in steps]
        return cls(weights, np.packbits(masks, axis=0))

    def at(self, pair_ids: Ints) -> Floats:
        """Return the weighted number of shared steps of each pair."""
        if self.bits is None:
            return np.full(len(pair_ids), self.weights.sum())

        # For eight steps at a time, tabulate the weight of all 256 patterns of
        # presence, and look up the pattern that each pair shares.
        first, second = split(pair_ids)
        patterns = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
        padded = np.pad(self.weights, (0, -len(self.weights) % 8)).reshape(-1, 8)
        total = np.zeros(len(pair_ids))
        for byte, weights in zip(self.bits, padded, strict=True):
            total += (patterns @ weights)[byte[first] & byte[second]]
        return total


def touched_pairs(steps: Sequence[Transition], part: str) -> Ints:
    """List the pairs whose counts differ from those of a pair that was never linked."""
    groups = [step.before for step in steps]
    if part == "formation":
        groups += [pair_ids for step in steps for pair_ids in (step.after, step.hidden)]

    # One step's `after` is usually the very array that is the next one's `before`.
    return union({id(pair_ids): pair_ids for pair_ids in groups}.values())


def count(
    steps: Sequence[Transition], part: str, pair_ids: Ints, weights: Floats
) -> tuple[Floats, Floats]:
    """Count the events and exposure of sorted pairs, each step with a weight."""
    find = _finder(pair_ids, steps)

    # The extra place takes the edges that are not among the pair ids.
    events, exposure = np.zeros((2, len(pair_ids) + 1))
    marked = np.zeros(len(pair_ids) + 1, bool)

    def only_in(places: Ints, others: Ints) -> Ints:
        marked[others] = True
        rest = places[~marked[places]]
        marked[others] = False
        return rest

    # Most pairs are at risk of forming a tie whenever both nodes are there. So start
    # from that, and take away the few steps in which a pair was linked or hidden.
    if part == "formation":
        attendance = Attendance.of(steps, weights)
        for start in range(0, len(pair_ids), BLOCK):
            block = slice(start, start + BLOCK)
            exposure[:-1][block] = attendance.at(pair_ids[block])

    latest = after = NO_PAIRS
    for step, weight in zip(steps, weights.tolist(), strict=True):
        # The ties that a step starts with were usually found for the step before.
        before = after if step.before is latest else find(step.before)
        after = find(step.after)
        latest = step.after

        if part == "formation":
            np.add.at(events, only_in(after, before), weight)
            np.subtract.at(exposure, before, weight)
            if len(step.hidden):
                np.subtract.at(exposure, find(step.hidden), weight)
        else:
            np.add.at(events, only_in(before, after), weight)
            np.add.at(exposure, before, weight)

    # Weights that should cancel may leave a trace of rounding.
    return events[:-1], np.maximum(exposure, events, out=exposure)[:-1]


def _finder(pair_ids: Ints, steps: Sequence[Transition]) -> Callable[[Ints], Ints]:
    """Return a function that finds pairs among the ids, or else one place past them."""
    size = len(steps[0].start.nodes)
    if size**2 > 16 * sum(len(step.after) for step in steps):

        def search(wanted: Ints) -> Ints:
            where, found = locate(wanted, pair_ids)
            where[~found] = len(pair_ids)
            return where

        return search

    # With about as many edges as pairs, a table is no larger, and far quicker.
    table = np.full((size, size), len(pair_ids), np.int32)
    table[split(pair_ids)] = np.arange(len(pair_ids))
    return lambda wanted: table[split(wanted)].astype(np.intp)


def counts_by_step(steps: Sequence[Transition], part: str) -> tuple[Floats, Floats]:
    """Count the events and the exposure of each step."""
    events, exposure = np.empty((2, len(steps)))
    for k, step in enumerate(steps):
        if part == "dissolution":
            events[k] = len(step.before) - step.n_kept
            exposure[k] = len(step.before)
        else:
            pairs = step.start.nodes.count_pairs(step.active)
            events[k] = len(step.after) - step.n_kept
            exposure[k] = pairs - len(step.before) - len(step.hidden)
    return events, exposure
