"""Read a table with a row for each pair, or for each pair and time."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.errors import InputError, some, suggest
from nx_dynhomophily.network.nodes import Nodes, join
from nx_dynhomophily.network.times import moment
from nx_dynhomophily.terms.pair_values import PairValues, is_number, not_numbers


@dataclass(frozen=True, eq=False)
class PairTable:
    """The rows of a user's table, as arrays."""

    name: str
    nodes: Nodes
    pair_ids: Ints
    values: Floats | None  # None: a listed pair is 1, however often it is listed
    time: pd.Series[Any] | None

    @classmethod
    def find(
        cls, frame: Any, name: str, weight: Hashable, time: Hashable = None
    ) -> PairTable | None:
        """Read a table of pairs, or give None for anything else, such as a matrix."""
        if not isinstance(frame, pd.DataFrame):
            return None
        frame = _with_index(frame)
        if time is not None:
            _check_column(frame, time, name)
        by_name = {str(column).strip().lower(): column for column in frame.columns}
        if time is None and by_name.get("time") != weight:
            time = by_name.get("time")
        if {"source", "target"} <= by_name.keys():
            ends = [by_name["source"], by_name["target"]]
        else:
            ends = _unnamed_ends(frame, weight, time)
        named = [x for x in (weight, time) if x is not None and x not in frame.index]
        if not ends and any(column in frame.columns for column in named):
            raise InputError(
                f"It is not clear which columns of {name!r} hold the nodes, among "
                f"{some(frame.columns, 10)}. Rename them to source and target."
            )
        if not ends:
            return None
        for column in (*ends, weight, time):
            if column is not None:
                _check_column(frame, column, name)
        if (blank := frame[ends].isna().any(axis=1)).any():
            raise InputError(
                f"Rows {some(frame.index[blank])} of {name!r} lack a node. Fill or "
                "drop them."
            )
        first, second = (frame[end].tolist() for end in ends)
        nodes = Nodes(tuple(dict.fromkeys(first + second)))
        pair_ids, values = join(nodes.find(first), nodes.find(second)), None
        if weight is not None:
            cells = frame[weight].tolist()
            if not (good := np.fromiter(map(is_number, cells), bool)).all():
                raise not_numbers(name, nodes.pairs(pair_ids[~good]))
            values = np.array(cells, float)
        return cls(name, nodes, pair_ids, values, None if time is None else frame[time])

    def whole(self) -> PairValues:
        """Merge all rows."""
        return self._merged(np.arange(len(self.pair_ids)))

    def by_time(self) -> dict[Hashable, PairValues]:
        """Merge the rows of each time, under its `moment`."""
        assert self.time is not None
        if self.time.empty:
            raise InputError(
                f"The table of {self.name!r} has no rows. Check how it was made."
            )
        if (blank := self.time.isna()).any():
            raise InputError(
                f"Rows {some(self.time.index[blank])} of {self.name!r} lack a time. "
                "Fill or drop them."
            )
        codes, spellings = pd.factorize(self.time)
        times = [moment(time) for time in spellings]
        place = {time: k for k, time in enumerate(dict.fromkeys(times))}
        codes = np.array([place[time] for time in times], np.intp)[codes]
        order = np.argsort(codes, kind="stable")
        runs = np.split(order, np.cumsum(np.bincount(codes))[:-1])
        return {time: self._merged(runs[k]) for time, k in place.items()}

    def repeated_pairs(self) -> list[tuple[Any, Any]]:
        """List the pairs that have several rows."""
        pair_ids, counts = np.unique(self.pair_ids, return_counts=True)
        return self.nodes.pairs(pair_ids[counts > 1])

    def _merged(self, rows: Ints) -> PairValues:
        pair_ids, which = np.unique(self.pair_ids[rows], return_inverse=True)
        values: Floats = np.ones(len(pair_ids))
        if self.values is not None:
            values = np.bincount(which, self.values[rows]).astype(float)
        return PairValues(self.nodes.labels, pair_ids, values, "graph", False)


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Bring back the columns that `groupby` or `set_index` moved to the index."""
    levels = [x for x in frame.index.names if x is not None and x not in frame.columns]
    names = {str(x).strip().lower() for x in (*levels, *frame.columns)}
    # A matrix from `pivot` has an index called source too, but no target.
    return (
        frame.reset_index(levels) if levels and {"source", "target"} <= names else frame
    )


def _unnamed_ends(frame: pd.DataFrame, weight: Hashable, time: Hashable) -> list[Any]:
    """Take the first two columns of a narrow table as its nodes; a matrix has none."""
    if not all(isinstance(c, str) and c not in frame.index for c in frame.columns):
        return []
    columns = [column for column in frame.columns if column != time]
    if len(columns) not in (2, 3):
        return []
    ends = [column for column in columns if column != weight][:2]
    return ends if len(ends) == 2 else []


def _check_column(frame: pd.DataFrame, column: Hashable, name: str) -> None:
    count = sum(label == column for label in frame.columns)
    if not count:
        hint = suggest(column, frame.columns)
        raise InputError(f"The table of {name!r} has no column {column!r}. {hint}")
    if count > 1:
        raise InputError(
            f"The table of {name!r} has {count} columns named {column!r}. Keep one."
        )
