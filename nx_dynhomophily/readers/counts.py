"""Add up rows by pair and time, and turn the sums into the ties of each snapshot.

Counts merge to one result, however the log was cut in pieces.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_dynhomophily.arrays import Floats, Ints, Numbers, run_starts
from nx_dynhomophily.errors import check_memory, warn
from nx_dynhomophily.readers.nodetable import Roster
from nx_dynhomophily.readers.table import factorize
from nx_dynhomophily.readers.windows import Stretches, Windows

#: An id that is a Python object takes about as much memory as this many rows.
_ROWS_PER_OBJECT = 3

#: The memory that a tie takes while it is sorted, in bytes.
_SORTING_BYTES = 80
#: Sums of fractions keep this many digits. The rest is rounding, which would depend on
#: the order of the rows, and make ten times 0.1 less than 1.
_DIGITS = 12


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


class LoggedTies(NamedTuple):
    """Weighted pairs of nodes, sorted by snapshot, source and target."""

    snapshot: Ints
    source: Ints
    target: Ints
    weight: Numbers

    def by_snapshot(self, count: int) -> Iterator[tuple[Ints, Ints, Numbers]]:
        """Return the sources, targets and weights of each of `count` snapshots."""
        bounds = np.searchsorted(self.snapshot, np.arange(count + 1, dtype=np.int32))
        for start, stop in pairwise(bounds.tolist()):
            yield (
                self.source[start:stop],
                self.target[start:stop],
                self.weight[start:stop],
            )


def make_ties(
    counts: Counts, windows: Windows, roster: Roster, directed: bool, min_count: float
) -> LoggedTies:
    """Add up the counts by snapshot and pair, and keep the pairs that make a tie.

    The counts are used up, to free their memory.
    """
    keys, amounts = counts.keys, counts.amounts
    keys[1] = roster.of_source.astype(np.int32)[keys[1]]
    keys[2] = roster.of_target.astype(np.int32)[keys[2]]
    if not directed:
        keys[1:] = np.minimum(keys[1], keys[2]), np.maximum(keys[1], keys[2])
    _to_snapshots(keys, amounts, windows)
    (snapshot, source, target), sums = add_up(keys, amounts)
    keys.clear()
    amounts.clear()
    weight = sums[0] if len(sums) == 1 else _rounded(*sums)
    kept = (weight >= min_count) & (weight != 0)
    if kept.all():
        return LoggedTies(snapshot, source, target, weight)
    if min_count == 1 and (dropped := weight[~kept & (weight != 0)]).size:
        warn(
            f"In {len(dropped):,} cases a pair's weights in a window sum to less than "
            f"min_count=1, as low as {dropped.min():g}, and make no tie. To keep every "
            "positive sum, pass min_count=0; for negative ones too, "
            "min_count=-math.inf."
        )
    return LoggedTies(snapshot[kept], source[kept], target[kept], weight[kept])


def _to_snapshots(keys: list[Ints], amounts: list[Numbers], windows: Windows) -> None:
    """Replace each row's stretch by a snapshot, repeating the row if it has several."""
    stretch = keys[0]
    keys[0] = windows.first.astype(np.int32)[stretch]
    if np.array_equal(windows.first, windows.last):
        return
    lengths = (windows.last - windows.first + 1)[stretch]
    total = int(lengths.sum())
    check_memory(
        _SORTING_BYTES * total,
        f"The {total:,} ties of these spells",
        "Widen the windows with every=, or shorten the span with since= and until=.",
    )
    keys[:] = [np.repeat(key, lengths) for key in keys]
    amounts[:] = [np.repeat(amount, lengths) for amount in amounts]
    keys[0] += np.arange(total) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def _rounded(rows: Numbers, sums: Numbers, sizes: Numbers) -> Numbers:
    """Clear sums of weights of their rounding errors; whole ones become integers."""
    weights: Floats = sums.astype(float)
    inexact = np.flatnonzero((rows > 1) & (weights != np.floor(weights)))
    # The bounds keep each scale a power of ten that a float holds exactly.
    places = _DIGITS - np.ceil(np.log10(sizes[inexact]))
    inexact, places = inexact[places <= 22], places[places <= 22].clip(0)
    weights[inexact] = np.round(weights[inexact] * 10**places) / 10**places
    if np.all(weights == np.floor(weights)) and np.all(np.abs(weights) < 2**62):
        return weights.astype(np.int64)
    return weights
