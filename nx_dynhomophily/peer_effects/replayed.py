"""Let attributes move in a replay, with the trends and gaps of the real study."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Objects
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.peer_effects.dynamics import AttributeLaw


class ReplayedValues:
    """Draws a node's value wherever the real study observed it before and after."""

    def __init__(self, laws: Sequence[AttributeLaw], real: list[Snapshot]) -> None:
        for law in laws:
            for snapshot in real:
                law.check(snapshot)
        self.laws = laws
        self.real = real

    def draw(
        self, end: int, start: Snapshot, rng: np.random.Generator
    ) -> dict[Hashable, Objects]:
        """Draw the values of the snapshot at position `end`, from a replayed start."""
        before = self.real[end - 1]
        after = self.real[end]

        columns = {}
        for law in self.laws:
            name = law.attribute.name
            seen_before = _observed(before, name)
            seen_after = _observed(after, name)

            # Each step has its own intercepts, as in the estimate. As there, a friend
            # counts only if its value was observed.
            of_step = law.in_step(
                replace(before, present=seen_before),
                np.where(seen_after, after.node_data[name], np.array(None)),
            )
            drawn = of_step.draw(replace(start, present=seen_before), rng)

            # Where the study carried a value forward, the replay carries its own.
            carried = np.where(seen_after, drawn, start.node_data[name])
            enters = seen_after & ~seen_before
            columns[name] = np.where(enters, after.node_data[name], carried)
        return columns

    def put_on(self, result: Snapshot, replayed: Snapshot, real: Snapshot) -> Snapshot:
        """Give a result the replayed values, where the real snapshot has any."""
        if not self.laws:
            return result

        node_data = dict(result.node_data)
        filled = dict(result.filled)
        for law in self.laws:
            name = law.attribute.name
            has_value = ~pd.isna(real.node_data[name])
            node_data[name] = np.where(
                has_value, replayed.node_data[name], real.node_data[name]
            )

            # A node that only the replay's ties brought in was not observed either.
            unobserved = _present(result) & has_value & ~_observed(real, name)
            if unobserved.any():
                filled[name] = unobserved
        return replace(result, node_data=node_data, filled=filled)


def _present(snapshot: Snapshot) -> Bools:
    if snapshot.present is None:
        return np.ones(len(snapshot.nodes), bool)
    return snapshot.present


def _observed(snapshot: Snapshot, name: Hashable) -> Bools:
    """Mark the present nodes whose value is neither missing nor filled in."""
    observed: Bools = _present(snapshot) & ~pd.isna(snapshot.node_data[name])
    if name in snapshot.filled:
        observed &= ~snapshot.filled[name]
    return observed
