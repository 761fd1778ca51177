"""A risk table in the form that the kernels read: plain arrays, by node role."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Floats, Ints, run_starts, totals
from nx_dynhomophily.estimation.likelihood.indicators import (
    RawCoefficients,
    coded_columns,
)
from nx_dynhomophily.estimation.threads import FEW_ROWS

_TILE_BITS = 12  # the parameters of 4,096 node roles fit the second-level cache
_PIECE_ROWS = 2**16  # so do the temporary arrays of this many rows
_BAND_ROWS = 2**15
_MOST_CELLS_A_ROW = 3  # of a band's rectangle; in a sparser table a loop is quicker

# The fields of `Rows` that have an entry for each row.
_BY_ROW = (
    "first", "second", "first_cell", "second_cell", "events", "exposure",
    "weight", "share", "z", "codes", "step", "length",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class NodeRoles:
    """Which of the node roles are alike.

    A *mode* is the senders, the receivers, or a side of a bipartite network. Modes are
    numbered so that the first meets the last, and so on inward. A *pool* is the node
    roles of one mode in one separate group.
    """

    modes: Ints
    pools: Ints
    directed: bool = False  # if so, all senders come first, and then all receivers

    def __len__(self) -> int:
        return len(self.modes)

    @property
    def n_nodes(self) -> int:
        """How many nodes have these roles."""
        return len(self) // (1 + self.directed)

    @cached_property
    def n_modes(self) -> int:
        """How many modes there are."""
        return int(self.modes.max()) + 1

    @property
    def two_mode(self) -> bool:
        """Whether no pair has both ends in one mode."""
        return self.n_modes > 1

    @cached_property
    def pool_modes(self) -> Ints:
        """The mode of each pool."""
        return self.modes[np.unique(self.pools, return_index=True)[1]]

    @cached_property
    def pool_sizes(self) -> Ints:
        """How many node roles each pool has."""
        return np.bincount(self.pools)

    @property
    def pooled(self) -> bool:
        """Whether there are separate groups."""
        return len(self.pool_sizes) > self.n_modes

    @cached_property
    def constant_axis(self) -> Floats:
        """The unit trait that makes H constant; negative between two modes."""
        sizes = np.bincount(self.modes)
        sides = np.where(np.arange(self.n_modes) < self.n_modes / 2, 1, -1)
        return np.asarray((sides / np.sqrt(sizes * self.n_modes))[self.modes])


def group_means(values: Floats, groups: Ints) -> Floats:
    """Average values within numbered groups."""
    return np.bincount(groups, values) / np.bincount(groups)


@dataclass(frozen=True, eq=False)
class Rows:
    """Pairs of node roles with their counts and standardized covariates.

    Rows of one pair are adjacent. A *cell* is a node role at a step, and has a rate of
    its own; its number is node role × `width` + step. Without drift `width` is 1, and
    the cells are the node roles.
    """

    first: Ints
    second: Ints
    first_cell: Ints
    second_cell: Ints
    events: Floats  # times `weight`, as `exposure` is
    exposure: Floats
    weight: Floats  # how many rows a sampled one stands for
    share: Floats  # of `n_pairs`: the row's part in a mean over pairs
    z: Floats  # plain columns × rows
    codes: Ints  # of the indicators, which follow those: see `indicators.py`
    step: Ints | None  # the first step that a row covers; None where all cover all
    length: Ints | None  # how many it covers
    node_roles: NodeRoles
    gaps: Ints  # from each step with a rate of its own to the next; above 1 at a break
    n_pairs: float
    center: Floats  # of each column, before it was standardized
    spread: Floats
    raw: RawCoefficients  # which the kernels take
    steps_sampled: bool
    squares_within: float  # of weights about the mean of the row that sums them

    def __len__(self) -> int:
        return len(self.first)

    @property
    def n_node_roles(self) -> int:
        """How many node roles there are."""
        return len(self.node_roles)

    @property
    def width(self) -> int:
        """How many steps have a rate of their own."""
        return len(self.gaps) + 1

    @property
    def n_coefs(self) -> int:
        """How many columns Z has, the indicators included."""
        return len(self.spread)

    def covariate_effects(self, coef: Floats) -> Floats:
        """Return each row's z'b."""
        raw = self.raw.of(coef).astype(np.float32)
        return np.asarray(raw[: len(self.z)] @ self.z + raw[self.codes].sum(axis=0))

    def column_sums(self, values: Floats, by_step: bool = False) -> Floats:
        """Add up each column of Z times a value of the rows, as columns × steps."""
        width = self.width if by_step else 1
        step = self.step if by_step else np.zeros(len(self), np.intp)
        assert step is not None

        raw = np.zeros((self.raw.size, width))
        for k, column in enumerate(self.z):
            raw[k] = totals(step, column * values, width)
        for codes in self.codes:
            raw += totals(codes * width + step, values, raw.size).reshape(raw.shape)
        return self.raw.chain(raw.T).T

    def column_powers(self, values: Floats, power: int) -> Floats:
        """Add up a power of each column's absolute value, times a value of the rows."""
        plain = [np.abs(column) ** power @ values for column in self.z]

        # An indicator has one value where it is 1, and another elsewhere.
        coded = slice(len(self.z), self.n_coefs)
        within = np.zeros(self.raw.size)
        for codes in self.codes:
            within += totals(codes, values, len(within))
        center, spread = self.center[coded], self.spread[coded]
        sums = within[coded] * ((1 - center) / spread) ** power
        sums += (values.sum(dtype=float) - within[coded]) * (center / spread) ** power
        return np.append(plain, sums)

    def column_ranges(self) -> Floats:
        """Return the distance from each column's least value to its greatest."""
        return np.append(np.ptp(self.z, axis=1), 1 / self.spread[len(self.z) :])

    def by_role(self, values: Floats) -> Floats:
        """Add up a value of the rows at both of their ends."""
        at_first = np.bincount(self.first, values, self.n_node_roles)
        at_second = np.bincount(self.second, values, self.n_node_roles)
        return np.asarray(at_first + at_second, float)

    def pair_starts(self) -> Ints:
        """Return the first row of each pair."""
        return np.flatnonzero(run_starts(self.first) | run_starts(self.second))

    def by_pair(self, values: Floats) -> Floats:
        """Add up a value over the rows of each pair."""
        if self.step is None:
            return values
        return np.add.reduceat(values, self.pair_starts())

    def matrix(self, values: Floats) -> sparse.coo_array:
        """Put a value of the rows in one triangle of a sparse matrix of node roles."""
        ends = (self.first.view(np.int32), self.second.view(np.int32))
        return sparse.coo_array((values, ends), (self.n_node_roles, self.n_node_roles))

    def symmetric_product(self, values: Floats, vectors: Floats) -> Floats:
        """Multiply vectors by the symmetric matrix of a value of the rows."""
        if not self.bands:
            half = self.matrix(values)
            return np.asarray(half @ vectors + half.T @ vectors)

        product = np.zeros(vectors.shape)
        for band in self.bands:
            band.add_product(values[band.span], vectors, product)
        return product

    @cached_property
    def bands(self) -> list[Band]:
        """The rows in bands if most pairs have a row, and else none."""
        return _bands_of(self.first, self.second)

    def pieces(self) -> Iterator[tuple[slice, Rows]]:
        """Visit whole pairs a piece at a time, so that no temporary array is large.

        If there are bands, these are the pieces.
        """
        return iter(self._pieces)

    @cached_property
    def _pieces(self) -> list[tuple[slice, Rows]]:
        # A sum by node role costs its own length, so no piece is shorter than that.
        cuts: Ints = np.arange(0, len(self), max(_PIECE_ROWS, self.n_node_roles))
        if self.bands:
            cuts = np.array([band.span.start for band in self.bands])
        elif self.step is not None:
            cuts = _moved_back(cuts, self.pair_starts())

        spans = [slice(*ends) for ends in pairwise([*cuts.tolist(), len(self)])]
        return [(span, self.take(span)) for span in spans]

    def take(self, span: slice | Ints) -> Rows:
        """Keep some rows, in order. A slice of them shares their memory."""
        arrays = {name: getattr(self, name) for name in _BY_ROW}
        views = {name: _taken(x, span) for name, x in arrays.items() if x is not None}
        return replace(self, **views)


def _taken(values: Any, span: slice | Ints) -> Any:
    return values[..., span] if isinstance(span, slice) else values.take(span, axis=-1)


def make_rows(columns: dict[str, Any], node_roles: NodeRoles, gaps: Ints) -> Rows:
    """Prepare a table's arrays, which are taken out of `columns` to free them early.

    They are `first`, `second` and the fields of a risk table, sorted by pair. No column
    of Z may be constant. `categories` may list sets of indicators, as `coded_columns`
    takes them. `gaps` is empty unless the rates drift.
    """
    first = columns.pop("first").astype(np.uint32)
    second = columns.pop("second").astype(np.uint32)
    n_pairs = float(columns["share"].sum(dtype=float))
    z, center, spread = _standardized(columns.pop("z"), columns["share"], n_pairs)
    categories = columns.pop("categories", ())
    coded = coded_columns(categories, len(z), columns["share"], n_pairs)
    codes = coded.codes

    # Visit the second ends a tile at a time, to keep their parameters in the cache.
    order: Ints | slice = slice(None)
    if len(node_roles) > 2**_TILE_BITS:
        order = np.argsort((second >> _TILE_BITS).astype(np.uint16), kind="stable")
        first = first[order]
        second = second[order]
        z = z.take(order, axis=1)
        codes = codes.take(order, axis=1)

    def taken(name: str) -> Any:
        values = columns.pop(name, None)
        return None if values is None else values[order]

    # With one row for each pair, its share is its weight, and one array serves both.
    if columns["share"] is columns["weight"]:
        del columns["share"]
        weight = share = taken("weight")
    else:
        weight = taken("weight")
        share = taken("share")
    events = (taken("events") * weight).astype(np.float32, copy=False)
    exposure = (taken("exposure") * weight).astype(np.float32, copy=False)
    step = taken("step")

    def cells(ends: Ints) -> Ints:
        if not len(gaps):
            return ends
        return np.asarray(ends * np.uint32(len(gaps) + 1) + step.astype(np.uint32))

    return Rows(
        first=first,
        second=second,
        first_cell=cells(first),
        second_cell=cells(second),
        events=events,
        exposure=exposure,
        weight=weight,
        share=share,
        z=z,
        codes=codes,
        step=step,
        length=taken("length"),
        node_roles=node_roles,
        gaps=gaps,
        n_pairs=n_pairs,
        center=np.append(center, coded.center),
        spread=np.append(spread, coded.spread),
        raw=coded.raw,
        steps_sampled=columns.get("steps_sampled", False),
        squares_within=columns.get("squares_within", 0.0),
    )


def _standardized(
    z: Sequence[Floats], share: Floats, n_pairs: float
) -> tuple[Floats, Floats, Floats]:
    """Scale Z to mean 0 and variance 1 over the pairs; also return mean and spread."""
    standard = np.empty((len(z), len(share)), np.float32)
    center = np.empty(len(z))
    spread = np.empty(len(z))
    for k, column in enumerate(z):
        # Unlike `@`, einsum makes no copy of `share` in double precision.
        center[k] = np.einsum("r,r->", column, share) / n_pairs
        centered = column - center[k]
        spread[k] = np.sqrt(np.einsum("r,r,r->", centered, centered, share) / n_pairs)
        np.divide(centered, spread[k], out=standard[k], casting="same_kind")
    return standard, center, spread


class Band(NamedTuple):
    """Some rows, and the rectangle of node roles that holds their pairs.

    Where most pairs have a row, one matrix product gives H for all of them several
    times faster than a loop over the pairs. A band is small enough to stay in the
    cache.
    """

    span: slice
    first: slice
    second: slice
    places: Ints  # of the rows in the flattened rectangle

    @property
    def shape(self) -> tuple[int, int]:
        """The height and width of the rectangle."""
        return self.first.stop - self.first.start, self.second.stop - self.second.start

    def matrix(self, values: Floats) -> Floats:
        """Add up a value of the band's rows in the rectangle."""
        height, width = self.shape
        totals = np.bincount(self.places, values, height * width)
        return np.asarray(totals, float).reshape(height, width)

    def add_product(self, values: Floats, vectors: Floats, totals: Floats) -> None:
        """Multiply vectors by the symmetric matrix of a value, and add to `totals`."""
        matrix = self.matrix(values)
        totals[self.first] += matrix @ vectors[self.second]
        totals[self.second] += matrix.T @ vectors[self.first]


def joined_bands(bands: list[Band], values: Floats) -> tuple[slice, slice, Floats]:
    """Return the node roles at the rows' two ends, and one dense matrix of a value."""
    top = bands[0].first.start
    bottom = bands[-1].first.stop
    left = min(band.second.start for band in bands)
    right = max(band.second.stop for band in bands)

    matrix = np.zeros((bottom - top, right - left), values.dtype)
    for band in bands:
        height, width = band.shape
        corner = matrix[band.first.start - top :, band.second.start - left :]
        corner[:height, :width] = band.matrix(values[band.span])
    return slice(top, bottom), slice(left, right), matrix


def _bands_of(first: Ints, second: Ints) -> list[Band]:
    """Cut sorted rows into bands of whole nodes; return none for a sparse table."""
    # An undirected table fills one triangle, which the bands follow: hence the 2.
    area = (int(np.ptp(first)) + 1) * (int(np.ptp(second)) + 1)
    if area > 2 * _MOST_CELLS_A_ROW * len(first) or (first[1:] < first[:-1]).any():
        return []

    # An even number of bands gives two threads equal shares.
    count = 1
    if len(first) >= FEW_ROWS:
        count = 2 * math.ceil(len(first) / (2 * _BAND_ROWS))
    evenly = np.arange(count) * len(first) // count
    cuts = _moved_back(evenly, np.flatnonzero(run_starts(first)))

    bands = []
    for start, stop in pairwise([*cuts.tolist(), len(first)]):
        span = slice(start, stop)
        down = _range_of(first[span])
        across = _range_of(second[span])
        places = (first[span] - down.start) * (across.stop - across.start)
        places += second[span] - across.start
        bands.append(Band(span, down, across, places.astype(np.uint32)))
    return bands


def _range_of(node_roles: Ints) -> slice:
    return slice(int(node_roles.min()), int(node_roles.max()) + 1)


def _moved_back(cuts: Ints, starts: Ints) -> Ints:
    """Move each cut back to the start of the run of rows that it falls in."""
    return np.unique(starts[np.searchsorted(starts, cuts, side="right") - 1])
