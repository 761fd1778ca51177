"""A risk table in the form that the kernels read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Floats, Ints, run_starts
from nx_dynhomophily.estimation.likelihood.bands import Band, bands_of

_TILE_BITS = 12  # the parameters of 4,096 node roles fit the second-level cache
_PIECE = 2**16  # rows whose temporary arrays do too
_BY_ROW = (
    "first", "second", "first_cell", "second_cell", "events", "exposure",
    "weight", "share", "z", "step", "length",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class NodeRoles:
    """The places of the nodes' parameters, and which of them are alike.

    A *mode* is senders, receivers, or a side of a bipartite network. Modes are numbered
    so that the first meets the last, and so on inward. A *pool* is the node roles of
    one mode in one separate group.
    """

    modes: Ints
    pools: Ints
    directed: bool = False  # if so, a node's two node roles lie half their number apart

    def __len__(self) -> int:
        return len(self.modes)

    @cached_property
    def two_mode(self) -> bool:
        """Whether no pair has both ends in one mode."""
        return bool(self.modes.any())

    @cached_property
    def pool_modes(self) -> Ints:
        """The mode of each pool."""
        return self.modes[np.unique(self.pools, return_index=True)[1]]

    @cached_property
    def pool_sizes(self) -> Ints:
        """How many node roles each pool has."""
        return np.bincount(self.pools)

    @cached_property
    def pooled(self) -> bool:
        """Whether there are separate groups."""
        return bool(len(self.pool_modes) > self.pool_modes.max() + 1)

    @cached_property
    def constant_axis(self) -> Floats:
        """The unit trait that makes H constant; negative between two modes."""
        sizes = np.bincount(self.modes)
        sides = np.where(np.arange(len(sizes)) < len(sizes) / 2, 1, -1)
        return np.asarray((sides / np.sqrt(sizes * len(sizes)))[self.modes])


def means(values: Floats, sets: Ints) -> Floats:
    """Average values within numbered sets."""
    return np.bincount(sets, values) / np.bincount(sets)


@dataclass(frozen=True, eq=False)
class Rows:
    """Pairs of node roles with their counts and standardized covariates.

    Rows of one pair are adjacent. A *cell* is a node role at a step, numbered node role
    × `width` + step, and has a rate of its own. Without drift `width` is 1, and cells
    are node roles.
    """

    first: Ints
    second: Ints
    first_cell: Ints
    second_cell: Ints
    events: Floats  # times `weight`, as `exposure` is
    exposure: Floats
    weight: Floats
    share: Floats  # of `n_pairs`: the row's part in a mean over pairs
    z: Floats
    step: Ints | None
    length: Ints | None
    node_roles: NodeRoles
    width: int
    n_pairs: float
    center: Floats
    spread: Floats
    steps_sampled: bool

    def __len__(self) -> int:
        return len(self.first)

    @property
    def n_node_roles(self) -> int:
        """How many node roles there are."""
        return len(self.node_roles)

    def by_role(self, values: Floats) -> Floats:
        """Add up a value of the rows at both of their ends."""
        ends = (self.first, self.second)
        return np.add(*(np.bincount(end, values, self.n_node_roles) for end in ends))

    def matrix(self, values: Floats) -> sparse.coo_array:
        """Put a value of the rows in one triangle of a sparse matrix of node roles."""
        ends = (self.first.view(np.int32), self.second.view(np.int32))
        return sparse.coo_array((values, ends), (self.n_node_roles,) * 2)

    def spread_over(self, values: Floats, vectors: Floats) -> Floats:
        """Multiply vectors by the symmetric matrix of a value of the rows."""
        if self.bands:
            product = np.zeros(vectors.shape)
            for band in self.bands:
                band.spread(values[band.span], vectors, product)
            return product
        half = self.matrix(values)
        return np.asarray(half @ vectors + half.T @ vectors)

    def pair_starts(self) -> Ints:
        """Return the first row of each pair."""
        return np.flatnonzero(run_starts(self.first) | run_starts(self.second))

    def by_pair(self, values: Floats) -> Floats:
        """Add up a value over the rows of each pair."""
        return (
            values if self.step is None else np.add.reduceat(values, self.pair_starts())
        )

    @cached_property
    def bands(self) -> list[Band]:
        """The rows in bands, if most pairs have one."""
        return bands_of(self.first, self.second)

    def pieces(self) -> Iterator[tuple[slice, Rows]]:
        """Visit whole pairs a piece at a time, so that no temporary array is large.

        If there are bands, these are the pieces.
        """
        return iter(self._pieces)

    @cached_property
    def _pieces(self) -> list[tuple[slice, Rows]]:
        # Sums by node role cost their own length for each piece.
        cuts = np.arange(0, len(self), max(_PIECE, self.n_node_roles))
        if self.bands:
            cuts = np.array([band.span.start for band in self.bands])
        elif self.step is not None:
            starts = self.pair_starts()
            cuts = np.unique(starts[np.searchsorted(starts, cuts, side="right") - 1])
        pieces = []
        for start, stop in pairwise([*cuts.tolist(), len(self)]):
            arrays = {name: getattr(self, name) for name in _BY_ROW}
            views: dict[str, Any] = {
                name: x[..., start:stop] for name, x in arrays.items() if x is not None
            }
            pieces.append((slice(start, stop), replace(self, **views)))
        return pieces


def make_rows(columns: dict[str, Any], node_roles: NodeRoles, width: int = 1) -> Rows:
    """Prepare a table's arrays, which are taken out of `columns` to free them early.

    They are `first` and `second` and the fields of a risk table, sorted by pair. No row
    of `z` may be constant.
    """
    first, second = (columns.pop(end).astype(np.uint32) for end in ("first", "second"))
    n_pairs = float(columns["share"].sum(dtype=float))
    z, center, spread = _standardized(columns.pop("z"), columns["share"], n_pairs)
    order: Ints | slice = slice(None)
    if len(node_roles) > 2**_TILE_BITS:
        # Visit the second ends a tile at a time, to keep their parameters in cache.
        order = np.argsort((second >> _TILE_BITS).astype(np.uint16), kind="stable")
        first, second, z = first[order], second[order], z.take(order, axis=1)
    same_share = columns["share"] is columns["weight"]
    weight = columns.pop("weight")[order]
    share = weight if same_share else columns["share"][order]
    del columns["share"]
    events, exposure = (
        (columns.pop(name)[order] * weight).astype(np.float32, copy=False)
        for name in ("events", "exposure")
    )
    step, length = (
        None if columns.get(name) is None else columns.pop(name)[order]
        for name in ("step", "length")
    )
    first_cell, second_cell = first, second
    if width > 1:
        assert step is not None
        first_cell = first * np.uint32(width) + step.astype(np.uint32)
        second_cell = second * np.uint32(width) + step.astype(np.uint32)
    return Rows(
        first=first,
        second=second,
        first_cell=first_cell,
        second_cell=second_cell,
        events=events,
        exposure=exposure,
        weight=weight,
        share=share,
        z=z,
        step=step,
        length=length,
        node_roles=node_roles,
        width=width,
        n_pairs=n_pairs,
        center=center,
        spread=spread,
        steps_sampled=columns.get("steps_sampled", False),
    )


def _standardized(
    z: Floats, share: Floats, total: float
) -> tuple[Floats, Floats, Floats]:
    """Return each column mean 0 and variance 1 over the pairs; also what they were."""
    standard = np.empty(z.shape, np.float32)
    center, spread = np.empty((2, len(z)))
    for k, column in enumerate(z):
        center[k] = np.einsum("r,r->", column, share) / total
        column = column - center[k]
        spread[k] = np.sqrt(np.einsum("r,r,r->", column, column, share) / total)
        np.divide(column, spread[k], out=standard[k], casting="same_kind")
    return standard, center, spread
