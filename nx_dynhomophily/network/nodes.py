"""The nodes of a network, and the pairs of them that can be linked.

A pair is one integer, its *key*: the first node's position in the high 32 bits and
the second's in the low ones. Undirected pairs put the smaller position first. A set of
pairs is a sorted array of keys.

A *slot* holds a node's parameters. Directed networks have two for each node: its
position as a sender, and its position plus the number of nodes as a receiver.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Ints
from nx_dynhomophily.errors import InputError, some

BLOCK = 2**20
"""How many pairs to hold at a time when visiting many."""


def join(first: Ints, second: Ints) -> Ints:
    """Make keys of ordered pairs of positions."""
    return (first.astype(np.int64, copy=False) << 32) | second


def split(keys: Ints) -> tuple[Ints, Ints]:
    """Give the positions of both ends of each pair."""
    return keys >> 32, keys & 0xFFFFFFFF


@dataclass(frozen=True, eq=False)
class Nodes:
    """Node labels in a fixed order; `sides` is set for bipartite networks."""

    labels: tuple[Hashable, ...]
    directed: bool = False
    sides: Bools | None = None

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def position(self) -> dict[Hashable, int]:
        """The position of each label."""
        return {label: k for k, label in enumerate(self.labels)}

    @property
    def index(self) -> pd.Index[Any]:
        """The labels, unchanged, as a pandas index."""
        plain = set(map(type, self.labels)) in ({int}, {str})
        dtype: Any = None if plain else object
        labels: Any = list(self.labels)
        return pd.Index(labels, dtype, name="node", tupleize_cols=False)

    @property
    def n_slots(self) -> int:
        """How many sets of node parameters a part has."""
        return len(self) * (1 + self.directed)

    @property
    def n_pairs(self) -> int:
        """How many pairs can be linked."""
        ordered = len(self) * (len(self) - 1)
        if self.sides is not None:
            ordered = 2 * int(self.sides.sum()) * int((~self.sides).sum())
        return ordered if self.directed else ordered // 2

    def find(self, labels: Iterable[Hashable]) -> Ints:
        """Give the positions of labels, refusing those that are not here."""
        wanted = list(labels)
        try:
            return np.fromiter(map(self.position.__getitem__, wanted), np.int64)
        except TypeError:
            raise InputError(f"Some of {some(wanted)} cannot be node labels.") from None
        except KeyError:
            unknown = list(dict.fromkeys(x for x in wanted if x not in self.position))
        refuse_twins(unknown, self.labels, "the input", "the network")
        raise InputError(
            f"The network has no node {some(unknown)}. Leave such nodes out, or add "
            "them to the snapshots before fitting."
        )

    def keys(self, first: Ints, second: Ints) -> Ints:
        """Make the keys of pairs, in whichever order their ends are given."""
        if self.directed:
            return join(first, second)
        return join(np.minimum(first, second), np.maximum(first, second))

    def slots(self, keys: Ints) -> tuple[Ints, Ints]:
        """Give the slots of both ends of each pair."""
        first, second = split(keys)
        return first, (second + len(self) if self.directed else second)

    def ends(self, keys: Ints) -> tuple[list[Any], list[Any]]:
        """Give the labels of both ends of each pair."""
        first, second = split(keys)
        label = self.labels.__getitem__
        return list(map(label, first.tolist())), list(map(label, second.tolist()))

    def can_link(self, first: Ints, second: Ints) -> Bools:
        """Mark the pairs that are neither loops nor within a side."""
        if self.sides is None:
            return np.not_equal(first, second)
        return np.not_equal(self.sides[first], self.sides[second])

    def counted(self, first: Ints, second: Ints) -> Bools:
        """Mark each pair that can be linked once, among pairs in both orders."""
        linkable = self.can_link(first, second)
        return linkable if self.directed else linkable & (first < second)

    def blocks(
        self, rows: Ints | None = None, columns: Ints | None = None
    ) -> Iterator[Ints]:
        """Visit the pairs from rows to columns (by default all), a block at a time."""
        rows = np.arange(len(self)) if rows is None else rows
        columns = np.arange(len(self)) if columns is None else columns
        height = max(1, BLOCK // max(1, len(columns)))
        for top in range(0, len(rows), height):
            first = rows[top : top + height, None]
            yield join(first, columns)[self.counted(first, columns)]

    def all_pairs(self) -> Ints:
        """List every pair that can be linked, sorted."""
        return np.concatenate(list(self.blocks()))

    def take(self, order: Ints) -> Nodes:
        """Put the nodes in another order."""
        labels = tuple(map(self.labels.__getitem__, order.tolist()))
        sides = None if self.sides is None else self.sides[order]
        return Nodes(labels, self.directed, sides)


def refuse_twins(
    labels: Iterable[Hashable], others: Iterable[Hashable], here: str, there: str
) -> None:
    """Refuse a label that is another one as text, such as 1 and "1"."""
    by_text = {(isinstance(other, str), _text(other)): other for other in others}
    for label in labels:
        twin = by_text.get((not isinstance(label, str), _text(label)))
        if twin is not None:
            raise InputError(
                f"Node {label!r} in {here} is {twin!r} in {there}. Give them one type, "
                "for example with nx.relabel_nodes(G, str); most file readers return "
                "labels as text."
            )


def _text(label: Hashable) -> str:
    whole = isinstance(label, float) and label.is_integer()
    return str(label).removesuffix(".0") if whole else str(label)
