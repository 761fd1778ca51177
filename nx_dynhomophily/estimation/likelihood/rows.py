"""A risk table in the form that the kernels read."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Floats, Ints, run_starts

_TILE_BITS = 12


@dataclass(frozen=True, eq=False)
class Rows:
    """Pairs of slots with their counts and standardized covariates.

    `events` and `exposure` include the sampling `weight`. `share` is a row's part in a
    mean over pairs. Rows of one pair are adjacent. `groups` numbers the sets of slots
    that share a prior: senders and receivers, and the sides of a bipartite network.
    """

    first: Ints
    second: Ints
    events: Floats
    exposure: Floats
    weight: Floats
    share: Floats
    z: Floats
    center: Floats
    spread: Floats
    groups: Ints
    two_mode: bool  # no pair has both ends in one group

    def __len__(self) -> int:
        return len(self.first)

    @property
    def n_slots(self) -> int:
        """How many slots there are."""
        return len(self.groups)

    @cached_property
    def constant_axis(self) -> Floats:
        """The unit trait that makes H constant; negative between two modes."""
        sizes = np.bincount(self.groups)
        sides = np.where(np.arange(len(sizes)) < len(sizes) / 2, 1, -1)
        return np.asarray((sides / np.sqrt(sizes * len(sizes)))[self.groups])

    def by_slot(self, values: Floats) -> Floats:
        """Add up a value of the rows at both of their ends."""
        ends = (self.first, self.second)
        return np.add(*(np.bincount(end, values, self.n_slots) for end in ends))

    def matrix(self, values: Floats) -> Any:
        """Put a value of the rows in one triangle of a sparse matrix of slots."""
        ends = (self.first.view(np.int32), self.second.view(np.int32))
        return sparse.coo_array((values, ends), (self.n_slots,) * 2)

    def spread_over(self, values: Floats, vectors: Floats) -> Any:
        """Multiply vectors by the symmetric matrix of a value of the rows."""
        half = self.matrix(values)
        return half @ vectors + half.T @ vectors

    def pair_starts(self) -> Ints:
        """Give the first row of each pair."""
        return np.flatnonzero(run_starts(self.first) | run_starts(self.second))


def make_rows(
    first: Ints,
    second: Ints,
    events: Floats,
    exposure: Floats,
    weight: Floats,
    z: Floats,
    groups: Ints,
) -> Rows:
    """Prepare rows that are sorted by pair; no row of `z` may be constant."""
    share = weight
    starts = run_starts(first) | run_starts(second)
    if not starts.all():
        pair = np.cumsum(starts) - 1
        share = weight * exposure / np.bincount(pair, exposure)[pair]
    share = share / share.sum(dtype=float)
    center = z @ share
    standard = np.empty(z.shape, np.float32)
    spread = np.empty(len(z))
    for k, column in enumerate(z):
        column = column - center[k]
        spread[k] = np.sqrt(column**2 @ share)
        standard[k] = column / spread[k]
    fields: list[Any] = [
        first.astype(np.uint32),
        second.astype(np.uint32),
        (events * weight).astype(np.float32, copy=False),
        (exposure * weight).astype(np.float32, copy=False),
        weight,
        share,
        standard,
    ]
    if len(groups) > 2**_TILE_BITS:
        # Visit the second ends a tile at a time, to keep their parameters in cache.
        order = np.argsort((fields[1] >> _TILE_BITS).astype(np.uint16), kind="stable")
        fields = [field.take(order, axis=-1) for field in fields]
    first, second, events, exposure, weight, share, z = fields
    return Rows(
        first, second, events, exposure, weight, share, z,
        center, spread, groups, bool(groups.any()),
    )  # fmt: skip
