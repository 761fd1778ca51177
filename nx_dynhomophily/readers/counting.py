"""Count a log's rows by pair and window, with one result however it is cut in pieces.

Three things depend on all rows: the order of day and month (or the decimal mark), the
time zone behind written offsets, and the first time, at which the windows start. The
first is settled before counting, mostly by the first piece. The others are guessed from
the first rows; in the rare case that the rest prove the guess wrong, we count again.
"""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nx_dynhomophily.arrays import Bools, Ints, Numbers
from nx_dynhomophily.errors import InputError, held_warnings, warn
from nx_dynhomophily.network.times import Dates
from nx_dynhomophily.readers import counts
from nx_dynhomophily.readers.counts import Counts
from nx_dynhomophily.readers.ids import id_array
from nx_dynhomophily.readers.log import Events, Log
from nx_dynhomophily.readers.table import (
    EITHER_MARK,
    TableColumn,
    common_marks,
    marks_of,
    read_numbers,
)
from nx_dynhomophily.readers.times import (
    Axis,
    Moment,
    Notation,
    Times,
    find_zone,
    fitting_orders,
    is_forever,
    is_utc,
    read_date,
    read_times,
    thin_out,
    written_dates,
)
from nx_dynhomophily.readers.windows import (
    MAX_WINDOWS,
    Plan,
    Span,
    Stretches,
    make_grid,
    read_gap,
    too_many_windows,
)

#: Rows enough for a good guess at the whole log, and read in a moment.
_FIRST_ROWS = 10_000


@dataclass(frozen=True)
class Cuts:
    """The user's arguments on where to cut time."""

    every: Span | None
    origin: Moment | None
    break_gap: Span | None
    since: Moment | None
    until: Moment | None

    def check(self, notation: Notation) -> None:
        """Refuse arguments that do not go together."""
        if notation.waves is not None:
            for name in ("every", "origin", "break_gap"):
                if getattr(self, name) is not None:
                    raise InputError(
                        f"order= makes a snapshot of each wave. Drop {name}=, or give "
                        "the waves numbers or dates instead."
                    )
        if self.every is None and self.origin is not None:
            raise InputError(
                "origin says where windows start, so it needs every=. Give both or "
                "neither."
            )


def count_events(log: Log, notation: Notation, cuts: Cuts) -> tuple[Plan, Counts]:
    """Read a log; give how its times were cut, and its rows added up."""
    # The first rows are read more than once, and would warn each time.
    with held_warnings() as doubts:
        notation = _settle(log, notation)
        guess = _plan(_first_look(log, notation), notation, cuts)
        tally = log.reduce(partial(_count, plan=guess), _merge)
        plan = _plan(tally.seen, notation, cuts)
        if plan != guess:
            del tally
            tally = log.reduce(partial(_count, plan=plan), _merge)
    for message in dict.fromkeys([*doubts, *tally.doubts]):
        warn(message)
    if not len(tally.counts.stretches.rows):
        first, last = plan.axis.labels(np.array([tally.seen.first, tally.seen.last]))
        raise InputError(
            f"No event lies between since={cuts.since!r} and until={cuts.until!r}; the "
            f"times run from {first} to {last}. Widen the span."
        )
    if not len(tally.counts.keys[0]):
        raise InputError("All nominations are blank. Check the columns in target=.")
    return plan, tally.counts


class _Clues(NamedTuple):
    """What one piece allows; None if it has no say."""

    orders: tuple[str, ...] | None
    marks: frozenset[str] | None


def _settle(log: Log, notation: Notation) -> Notation:
    """Read on until the order of day and month, and the decimal mark, are known."""
    for orders, marks in log.each(partial(_clues, notation=notation)):
        # A piece that contradicts the earlier ones is refused when it is counted.
        if shared := tuple(
            order for order in notation.orders if order in (orders or ())
        ):
            notation = replace(notation, orders=shared)
        if marks and marks & notation.marks:
            notation = replace(notation, marks=marks & notation.marks)
        knows_order = not orders or len(notation.orders) == 1
        if knows_order and (marks is None or notation.marks != EITHER_MARK):
            break
    return notation


def _clues(events: Events, notation: Notation) -> _Clues:
    times = [column for column in (events.time, events.end) if column is not None]
    written = [text for column in times for text in written_dates(column, notation)]
    orders = fitting_orders(written, notation.orders) if written else None
    numerals = [
        text
        for column in (*times, events.weight)
        if column is not None and column.values.dtype.kind == "O"
        if len(column.values) and marks_of(str(column.values[0]))
        for text in column.texts()
    ]
    joined = "".join(numerals)
    is_plain = "," not in joined and "." not in joined
    if not numerals or (is_plain and len(events.time.codes) >= _FIRST_ROWS):
        return _Clues(orders, None)
    return _Clues(orders, common_marks(numerals))


class _TimesSeen(NamedTuple):
    """What the times of some rows say about the axis."""

    rows: int
    first: float
    last: float
    dated: bool
    zone: datetime.tzinfo | None
    offsets: Dates | None  # enough of the written ones to find their zone

    @classmethod
    def of(cls, times: Times, rows: int) -> _TimesSeen:
        """Sum up some times."""
        offsets = None
        if times.offsets is not None:
            offsets = thin_out(Dates(times.ticks.astype(np.int64), times.offsets))
        first, last = times.ticks.min().item(), times.ticks.max().item()
        return cls(rows, first, last, times.dated, times.zone, offsets)

    def join(self, other: _TimesSeen) -> _TimesSeen:
        """Add the times of later rows."""
        offsets = self.offsets
        if offsets is not None and other.offsets is not None:
            both = zip(offsets, other.offsets, strict=True)
            offsets = thin_out(Dates(*map(np.concatenate, both)))
        return self._replace(
            rows=self.rows + other.rows,
            first=min(self.first, other.first),
            last=max(self.last, other.last),
            offsets=offsets,
        )


def _first_look(log: Log, notation: Notation) -> _TimesSeen:
    looks = log.each(partial(_look, notation=notation))
    seen = next(looks)
    while seen.rows < _FIRST_ROWS:
        more = next(looks, None)
        if more is None or more.dated != seen.dated:  # counting will name the row
            break
        seen = seen.join(more)
    return seen


def _look(events: Events, notation: Notation) -> _TimesSeen:
    with held_warnings():  # on a worker, nobody would hear them
        return _TimesSeen.of(read_times(events.time, notation), len(events.time.codes))


def _plan(seen: _TimesSeen, notation: Notation, cuts: Cuts) -> Plan:
    zone = seen.zone if seen.offsets is None else find_zone(seen.offsets)
    if zone is not None and cuts.origin is not None and is_utc(zone):
        # Times in UTC say nothing of where they happened, so the origin does.
        zone = read_date("origin", cuts.origin, notation).zone or zone
    axis = Axis(seen.dated, zone, notation.waves)
    origin, since, until = (
        None if value is None else axis.moment(name, value, notation)
        for name, value in (
            ("origin", cuts.origin),
            ("since", cuts.since),
            ("until", cuts.until),
        )
    )
    if since is not None and until is not None and since >= until:
        raise InputError(
            f"since={cuts.since!r} is not before until={cuts.until!r}. Events are kept "
            "from since up to, but not at, until."
        )
    return Plan(
        notation=notation,
        axis=axis,
        grid=make_grid(
            axis, cuts.every, origin, seen.first if since is None else since
        ),
        gap=None if cuts.break_gap is None else read_gap(axis, cuts.break_gap),
        since=since,
        until=until,
    )


class _Tally(NamedTuple):
    """All that is kept of some rows."""

    counts: Counts
    seen: _TimesSeen
    doubts: list[str]


def _merge(tallies: Iterable[_Tally]) -> _Tally:
    seen: list[_TimesSeen] = []
    doubts: dict[str, None] = {}

    def pieces() -> Iterator[Counts]:
        for tally in tallies:
            seen[:] = [seen[0].join(tally.seen) if seen else tally.seen]
            doubts.update(dict.fromkeys(tally.doubts))
            yield tally.counts

    total = counts.merge(pieces())
    return _Tally(total, seen[0], list(doubts))


def _count(events: Events, plan: Plan) -> _Tally:
    with held_warnings() as doubts:
        times = read_times(events.time, plan.notation)
        if (times.dated, times.zoned) != (plan.axis.dated, plan.axis.zone is not None):
            raise InputError(
                f"{events.time.cite(0)} is not of the same kind as the first time. "
                "Write all as numbers or all as dates, and give a UTC offset to all or "
                "none."
            )
        start = times.ticks[events.time.codes]
        kept, spells = _clip(start, *read_ends(events.end, start, plan), plan)
        stretch, stretches = spells.distinct()
        if len(stretches.first) > MAX_WINDOWS and events.end is None:
            raise too_many_windows(f"at least {len(stretches.first):,}")
        source, sources = _ids(events.source.codes, id_array(events.source), kept)
        target, targets = _ids(events.target.codes, id_array(events.target), kept)
        amounts: list[Numbers] = [spells.rows]
        if events.weight is not None:
            values = read_numbers(events.weight, "weight", plan.notation.marks)
            weights = values.astype(float)[events.weight.codes[kept]]
            amounts += [weights, np.abs(weights)]

    # A blank nomination is no event, though it shows that its node and wave exist.
    keys = [stretch, source, target]
    if not (is_named := target >= 0).all():
        keys = [key[is_named] for key in keys]
        amounts = [amount[is_named] for amount in amounts]

    piece = Counts(stretches, sources, targets, keys, amounts)
    return _Tally(piece, _TimesSeen.of(times, len(start)), doubts)


def read_ends(
    column: TableColumn | None, start: Numbers, plan: Plan
) -> tuple[Numbers, Bools]:
    """Return each row's end, and whether it is open. An event ends as it starts."""
    if column is None or not len(column.values):
        return start, np.full(len(start), column is not None)
    times = read_times(column, plan.notation)
    is_open = np.append(is_forever(times), True)[column.codes]
    times = times._replace(ticks=np.where(is_forever(times), 0, times.ticks))
    ticks = plan.axis.ticks(times, f"The end {column.cite(0)}")
    end = np.where(is_open, start, ticks[column.codes])
    if np.any(end < start):
        raise InputError(
            f"The spell on {column.table.where(int(np.argmax(end < start)))} ends "
            "before it starts. Correct it, or leave its end blank if it is still on."
        )
    return end, is_open


def _clip(
    start: Numbers, end: Numbers, is_open: Bools, plan: Plan
) -> tuple[Bools, Stretches]:
    """Mark the rows that reach into [since, until), and find their windows there."""
    kept = np.ones(len(start), bool)
    if plan.since is not None:
        kept &= (start >= plan.since) | (end > plan.since) | is_open
        start, end = np.maximum(start, plan.since), np.maximum(end, plan.since)
    if plan.until is not None:
        kept &= start < plan.until
        end = np.where(is_open, plan.until, np.minimum(end, plan.until))
        is_open = np.zeros_like(is_open)
    if not kept.all():
        start, end, is_open = start[kept], end[kept], is_open[kept]
    first = last = plan.grid.locate(start)
    if np.any(lasts := end > start):
        last = np.where(lasts, np.maximum(first, plan.grid.locate_ends(end)), first)
    rows = np.ones(len(start), np.int64)
    return kept, Stretches(first, last, is_open, start, end, rows)


def _ids(codes: Ints, ids: NDArray[Any], kept: Bools) -> tuple[Ints, NDArray[Any]]:
    """Leave out the ids that occur only in rows that are not kept."""
    if not kept.all():
        codes = codes[kept]
        is_named = codes >= 0
        codes[is_named], used = pd.factorize(codes[is_named])
        ids = ids[used]
    return codes.astype(np.int32, copy=False), ids
