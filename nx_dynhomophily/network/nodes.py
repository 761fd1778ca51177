"""The nodes of a network, and the pairs of them that can be linked.

A pair is one integer, its *pair id*: the first node's position in the high 32 bits and
the second's in the low ones. Undirected pairs put the smaller position first. A set of
pairs is a sorted array of pair ids.

A *node role* holds a node's parameters. Directed networks have two for each node: its
position as a sender, and its position plus the number of nodes as a receiver.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import NO_PAIRS, Bools, Ints, among, union
from nx_dynhomophily.errors import InputError, some
from nx_dynhomophily.network.labels import refuse_twins

BLOCK = 2**20
"""How many pairs to hold at a time when visiting many."""


def join(first: Ints, second: Ints) -> Ints:
    """Make pair ids of ordered pairs of positions."""
    return (first.astype(np.int64, copy=False) << 32) | second


def split(pair_ids: Ints) -> tuple[Ints, Ints]:
    """Return the positions of both ends of each pair."""
    return pair_ids >> 32, pair_ids & 0xFFFFFFFF


def within(pair_ids: Ints, active: Bools | None) -> Ints:
    """Keep the pairs of two active nodes."""
    if active is None:
        return pair_ids
    first, second = split(pair_ids)
    return pair_ids[active[first] & active[second]]


@dataclass(frozen=True, eq=False)
class Nodes:
    """Node labels in a fixed order, and the rules for which pairs can be linked."""

    labels: tuple[Hashable, ...]
    directed: bool = False
    sides: Bools | None = None  # set if bipartite: ties run across the sides
    groups: Ints | None = None  # set if there are separate groups: ties stay inside
    forbidden: Ints = field(default_factory=lambda: NO_PAIRS)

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
    def n_node_roles(self) -> int:
        """How many sets of node parameters a part has."""
        return len(self) * (1 + self.directed)

    @property
    def restricted(self) -> bool:
        """Whether groups or forbidden pairs rule out some ties."""
        return self.groups is not None or bool(len(self.forbidden))

    @property
    def group_numbers(self) -> Ints:
        """Each node's separate group, which is 0 for all if there is only one."""
        return np.zeros(len(self), np.int64) if self.groups is None else self.groups

    @cached_property
    def n_pairs(self) -> int:
        """How many pairs can be linked."""
        return self.count_pairs(np.ones(len(self), bool))

    def count_pairs(self, members: Bools | None) -> int:
        """Count the pairs that can be linked among the marked nodes, or all."""
        if members is None:
            return self.n_pairs
        groups = self.group_numbers
        sizes = np.bincount(groups[members])
        ordered = int(sizes @ (sizes - 1))
        if self.sides is not None:
            one_side = np.bincount(groups[members & self.sides], minlength=len(sizes))
            ordered = 2 * int(one_side @ (sizes - one_side))
        first, second = split(self.forbidden)
        lost = self._may_meet(first, second) & members[first] & members[second]
        return (ordered if self.directed else ordered // 2) - int(lost.sum())

    def count_pairs_by_node(self, members: Bools) -> Ints:
        """Count each marked node's pairs that can be linked among the marked ones."""
        pools = np.zeros(len(self), np.intp) if self.groups is None else 2 * self.groups
        if self.sides is None:
            partners = np.bincount(pools[members], minlength=pools.max() + 1)[pools] - 1
        else:
            pools = pools + self.sides
            sizes = np.bincount(pools[members], minlength=pools.max() + 2)
            partners = sizes[pools ^ 1]  # the other side of the same group

        first, second = split(self.forbidden)
        lost = self._may_meet(first, second) & members[first] & members[second]
        ends = np.append(first[lost], second[lost])
        counts = partners * (1 + self.directed) - np.bincount(ends, minlength=len(self))
        return np.where(members, counts, 0)

    def find(self, labels: Iterable[Hashable]) -> Ints:
        """Return the positions of labels, refusing those that are not here."""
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

    def pair_ids(self, first: Ints, second: Ints) -> Ints:
        """Make the pair ids of pairs, in whichever order their ends are given."""
        if self.directed:
            return join(first, second)
        return join(np.minimum(first, second), np.maximum(first, second))

    def node_roles(self, pair_ids: Ints) -> tuple[Ints, Ints]:
        """Return the node roles of both ends of each pair."""
        first, second = split(pair_ids)
        return first, (second + len(self) if self.directed else second)

    def ends(self, pair_ids: Ints) -> tuple[list[Any], list[Any]]:
        """Return the labels of both ends of each pair."""
        first, second = split(pair_ids)
        label = self.labels.__getitem__
        return list(map(label, first.tolist())), list(map(label, second.tolist()))

    def pairs(self, pair_ids: Ints) -> list[tuple[Any, Any]]:
        """Return each pair as two labels."""
        return list(zip(*self.ends(pair_ids), strict=True))

    def can_link(self, first: Ints, second: Ints) -> Bools:
        """Mark the pairs on which a tie is possible."""
        possible = self._may_meet(first, second)
        if len(self.forbidden):
            pair_ids = self.pair_ids(first, second)
            possible &= ~among(pair_ids.ravel(), self.forbidden).reshape(pair_ids.shape)
        return possible

    def _may_meet(self, first: Ints, second: Ints) -> Bools:
        if self.sides is None:
            possible: Bools = np.not_equal(first, second)
        else:
            possible = np.not_equal(self.sides[first], self.sides[second])
        if self.groups is not None:
            possible &= self.groups[first] == self.groups[second]
        return possible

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
        if self.groups is not None:
            yield from self._blocks_in_groups(self.groups, rows, columns)
            return
        height = max(1, BLOCK // max(1, len(columns)))
        for top in range(0, len(rows), height):
            first = rows[top : top + height, None]
            yield join(first, columns)[self.counted(first, columns)]

    def _blocks_in_groups(
        self, groups: Ints, rows: Ints, columns: Ints
    ) -> Iterator[Ints]:
        """Pair each row with its own group's columns, and never look at the others."""
        columns = columns[np.argsort(groups[columns], kind="stable")]
        starts = np.searchsorted(groups[columns], groups[rows], side="left")
        sizes = np.searchsorted(groups[columns], groups[rows], side="right") - starts
        cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // BLOCK)) + 1
        for block in np.split(np.arange(len(rows)), cuts):
            size = sizes[block]
            first = np.repeat(rows[block], size)
            shift = np.repeat(starts[block] - (np.cumsum(size) - size), size)
            second = columns[np.arange(len(first)) + shift]
            yield join(first, second)[self.counted(first, second)]

    def all_pairs(self, among_nodes: Bools | None = None) -> Ints:
        """List every pair that can be linked, sorted; or those of the marked nodes."""
        members = None if among_nodes is None else np.flatnonzero(among_nodes)
        return np.concatenate([NO_PAIRS, *self.blocks(members, members)])

    def forbidding(self, pair_ids: Ints) -> Nodes:
        """Return the same nodes with more forbidden pairs."""
        if not len(pair_ids):
            return self
        return replace(self, forbidden=union([self.forbidden, pair_ids]))

    def take(self, order: Ints) -> Nodes:
        """Put the nodes in another order."""
        position = np.argsort(order)
        first, second = split(self.forbidden)
        return Nodes(
            labels=tuple(map(self.labels.__getitem__, order.tolist())),
            directed=self.directed,
            sides=None if self.sides is None else self.sides[order],
            groups=None if self.groups is None else self.groups[order],
            forbidden=np.sort(self.pair_ids(position[first], position[second])),
        )
