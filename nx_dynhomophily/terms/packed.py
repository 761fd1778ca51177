"""One column of category numbers, which stands for the many indicators of a `mix`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, Objects, union
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.terms.attribute import NodeTerm, Values, level_codes
from nx_dynhomophily.terms.node_terms import SMALL_GROUP, Mix
from nx_dynhomophily.terms.term import Column

MOST_PLAIN = 32
"""A term with more indicators is packed."""


@dataclass(frozen=True, repr=False)
class _MixCategory(NodeTerm):
    """Which of some columns of a `Mix` is 1, counted from 1; or 0 if none is."""

    levels: tuple[Any, ...]
    cells: tuple[tuple[int, int], ...]

    @property
    def name(self) -> str:
        return Mix(self.attr).name

    @cached_property
    def _categories(self) -> Ints:
        table = np.zeros((len(self.levels), len(self.levels)), np.intp)
        table[tuple(np.transpose(self.cells))] = 1 + np.arange(len(self.cells))
        return table

    def values(self, column: Column, given: Objects, nodes: Nodes) -> Values:
        return level_codes(given, self.levels, self, nodes.labels)

    def combine(self, first: Values, second: Values, nodes: Nodes) -> Values:
        if not nodes.directed:
            first, second = np.minimum(first, second), np.maximum(first, second)
        return np.asarray(self._categories[first, second])

    def special_pairs(self, values: Values, nodes: Nodes) -> Ints:
        rare = np.flatnonzero(np.bincount(values)[values] <= SMALL_GROUP)
        return union(nodes.blocks(rare, rare))

    def span(self, values: Values) -> tuple[float, float]:
        return 0.0, float(len(self.cells))


class Packing(NamedTuple):
    """The columns to put in a table, and how many of the model's each stands for."""

    columns: list[Column]
    sizes: list[int]

    @classmethod
    def of(cls, columns: Sequence[Column]) -> Packing:
        """Pack the terms that have many indicators."""
        packing = cls([], [])
        for _, run in groupby(columns, key=lambda column: id(column.term)):
            own = list(run)
            term = own[0].term
            if isinstance(term, Mix) and len(own) > MOST_PLAIN:
                levels = tuple(own[0].detail[0])
                cells = tuple(tuple(column.detail[1]) for column in own)
                category = _MixCategory(term.attr, levels, cells)
                packing.columns.append(Column(category, term.name))
                packing.sizes.append(len(own))
            else:
                packing.columns.extend(own)
                packing.sizes.extend([1] * len(own))
        return packing

    @property
    def starts(self) -> Ints:
        """The first of the model's columns that each stands for."""
        return np.cumsum([0, *self.sizes])[:-1]

    def unpacked(self, z: Floats) -> Floats:
        """Turn some rows of a packed Z into the model's columns."""
        if max(self.sizes, default=1) == 1:
            return z
        return np.vstack(
            [
                values if size == 1 else values == np.arange(1, size + 1)[:, None]
                for values, size in zip(z, self.sizes, strict=True)
            ],
            dtype=float,
        )
