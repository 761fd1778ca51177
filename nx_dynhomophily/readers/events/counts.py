"""Rows added up by pair and time, in a form that merges whatever the pieces were."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_dynhomophily.arrays import Bools, Ints, Numbers, run_starts
from nx_dynhomophily.readers.tables.table import factorize

#: An id that is a Python object takes about as much memory as this many rows.
_ROWS_PER_OBJECT = 3


class Stretches(NamedTuple):
    """Runs of windows, from `first` to `last`, and the rows that cover just those.

    An event covers one window, and a spell one or more. An open spell has no end.
    """

    first: Numbers
    last: Numbers
    is_open: Bools
    earliest: Numbers  # the tick of the first start
    latest: Numbers  # and of the last event, or end
    rows: Ints

    def distinct(self) -> tuple[Ints, Stretches]:
        """Merge equal stretches; also give the place of each among those."""
        codes, firsts = factorize(self.first)
        count = len(firsts)
        if self.is_open.any() or not np.array_equal(self.first, self.last):
            ends = 2 * factorize(self.last)[0].astype(np.int64) + self.is_open
            codes, pairs = factorize(ends * count + codes)
            count = len(pairs)
        sample = np.empty(count, np.intp)
        sample[codes] = np.arange(len(codes))
        merged = Stretches._make(field[sample] for field in self)
        np.minimum.at(merged.earliest, codes, self.earliest)
        np.maximum.at(merged.latest, codes, self.latest)
        merged.rows[:] = np.bincount(codes, self.rows, count)
        return codes.astype(np.int32, copy=False), merged


@dataclass(frozen=True)
class Counts:
    """Amounts by stretch, source and target, each a position in its own list.

    The first amount counts rows. With weights, their sum and the sum of their sizes
    follow. The same three positions may occur more than once.
    """

    stretches: Stretches
    sources: NDArray[Any]  # ids, as the table has them
    targets: NDArray[Any]
    keys: list[Ints]
    amounts: list[Numbers]

    @property
    def size(self) -> int:
        """The memory that it takes, in rows."""
        objects = [ids for ids in (self.sources, self.targets) if ids.dtype == object]
        return len(self.keys[0]) + _ROWS_PER_OBJECT * sum(map(len, objects))

    def added_up(self) -> Counts:
        """Keep one row for each stretch, source and target."""
        keys, amounts = add_up(self.keys, self.amounts)
        return replace(self, keys=keys, amounts=amounts)


def merge(pieces: Iterable[Counts]) -> Counts:
    """Join counts as they come, in memory that follows their distinct rows alone."""
    waiting: list[Counts] = []
    size = limit = 0
    for piece in pieces:
        waiting.append(piece)
        size += piece.size
        if size > limit:
            waiting = [_join(waiting).added_up()]
            # Waiting until the rows have tripled keeps the total work linear. Where
            # adding up saves less than a tenth, it is not worth doing even so often.
            growth = 3 if waiting[0].size < 0.9 * size else 4
            size = waiting[0].size
            limit = growth * size
    return _join(waiting)


def _join(pieces: list[Counts]) -> Counts:
    """Put counts one after another. The list is emptied, to free their memory."""
    if len(pieces) == 1:
        return pieces.pop()
    fields = zip(*(piece.stretches for piece in pieces), strict=True)
    stretch_codes, stretches = Stretches(*map(np.concatenate, fields)).distinct()
    source_codes, sources = factorize(np.concatenate([p.sources for p in pieces]))
    target_codes, targets = factorize(np.concatenate([p.targets for p in pieces]))
    keys = [
        _renumber(pieces, 0, stretch_codes, [len(p.stretches.first) for p in pieces]),
        _renumber(pieces, 1, source_codes, [len(p.sources) for p in pieces]),
        _renumber(pieces, 2, target_codes, [len(p.targets) for p in pieces]),
    ]
    amounts = [
        np.concatenate(columns)
        for columns in zip(*(piece.amounts for piece in pieces), strict=True)
    ]
    pieces.clear()
    return Counts(stretches, sources, targets, keys, amounts)


def _renumber(pieces: list[Counts], key: int, codes: Ints, lengths: list[int]) -> Ints:
    """Join one key of all pieces, given the new `codes` of their lists, end to end."""
    by_piece = np.split(codes.astype(np.int32), np.cumsum(lengths)[:-1])
    return np.concatenate(
        [new.take(piece.keys[key]) for piece, new in zip(pieces, by_piece, strict=True)]
    )


def add_up(
    keys: Sequence[Ints], amounts: Sequence[Numbers]
) -> tuple[list[Ints], list[Numbers]]:
    """Sum amounts over equal keys, which are not negative, and sort by the keys."""
    if not len(keys[0]):
        return list(keys), list(amounts)
    widths = [int(key.max()).bit_length() for key in keys]
    if sum(widths) > 63:
        order = np.lexsort(keys[::-1])
        keys = [key[order] for key in keys]
        starts = np.flatnonzero(np.any([run_starts(key) for key in keys], axis=0))
        sums = [np.add.reduceat(amount[order], starts) for amount in amounts]
        return [key[starts] for key in keys], sums

    # One integer that holds all the keys sorts many times faster than they do.
    packed = np.zeros(len(keys[0]), np.int64)
    for key, width in zip(keys, widths, strict=True):
        packed <<= width
        packed |= key
    sums = _sort(packed, amounts, spare_bits=63 - sum(widths))
    is_first = run_starts(packed)
    if not is_first.all():
        starts = np.flatnonzero(is_first)
        packed = packed[starts]
        sums = [np.add.reduceat(amount, starts) for amount in sums]
    unpacked: list[Ints] = []
    for width in reversed(widths):
        unpacked.insert(0, (packed & (2**width - 1)).astype(np.int32))
        packed >>= width
    return unpacked, sums


def _sort(packed: Ints, amounts: Sequence[Numbers], spare_bits: int) -> list[Numbers]:
    """Sort keys in place, and give the amounts in their new order."""
    width = int(amounts[0].max()).bit_length()
    if len(amounts) > 1 or width > spare_bits:
        order = np.argsort(packed)
        packed[:] = packed[order]
        return [amount[order] for amount in amounts]
    # Counts alone can ride along in the keys' low bits, which saves the slow argsort.
    packed <<= width
    packed |= amounts[0]
    packed.sort()
    counts = packed & (2**width - 1)
    packed >>= width
    return [counts]
