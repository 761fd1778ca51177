"""The rows of a risk table, and how tables are cut and joined."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class RiskTable:
    """A row for each pair at risk, and more where its covariates or rates change.

    Rows are sorted by pair, and then by step. A sampled row stands for `weight` rows
    like it; its `events` and `exposure` are its own.
    """

    pair_ids: Ints
    events: Floats
    exposure: Floats
    weight: Floats
    z: Floats  # a row for each column of Z
    share: Floats  # how many whole pairs the row stands for
    # The first step that the row covers, and how many; None where all cover all.
    step: Ints | None = None
    length: Ints | None = None
    steps_sampled: bool = False  # whether a pair's rows were drawn one by one

    def __len__(self) -> int:
        return len(self.pair_ids)

    def take(self, rows: Ints) -> RiskTable:
        """Keep some rows."""
        arrays = {name: x.take(rows, axis=-1) for name, x in self._arrays().items()}
        return replace(self, **arrays)

    @staticmethod
    def joined(pieces: list[RiskTable]) -> RiskTable:
        """Make one sorted table. The list is emptied, to free its memory early."""
        if len(pieces) == 1:
            return pieces.pop()
        arrays = [piece._arrays() for piece in pieces]  # noqa: SLF001
        sampled = any(piece.steps_sampled for piece in pieces)
        pieces.clear()
        order = np.argsort(
            np.concatenate([x["pair_ids"] for x in arrays]), kind="stable"
        )
        columns = {
            name: np.concatenate([x.pop(name) for x in arrays], axis=-1).take(order, -1)
            for name in list(arrays[0])
        }
        return RiskTable(**columns, steps_sampled=sampled)

    def _arrays(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: x for name, x in values.items() if isinstance(x, np.ndarray)}
