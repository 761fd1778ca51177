"""Count a log's rows by pair and window, with one result however it is cut in pieces.

Three things depend on all rows: the order of day and month (or the decimal mark), the
time zone behind written offsets, and the first time, at which the windows start. The
first is settled before counting, mostly by the first piece. The others are guessed from
the first rows; in the rare case that the rest prove the guess wrong, we count again.
"""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nx_dynhomophily.arrays import Bools, Floats, Ints, Numbers
from nx_dynhomophily.errors import InputError, held_warnings, some, warn
from nx_dynhomophily.network.suspicious import (
    WEIGHTS_KEPT,
    codes_among_pairs,
    warn_of_zero_rows,
)
from nx_dynhomophily.network.times import Dates
from nx_dynhomophily.readers import counts
from nx_dynhomophily.readers.counts import Counts
from nx_dynhomophily.readers.dates import fitting_orders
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
    are_names,
    evident_waves,
    habits_of,
    is_forever,
    read_date,
    read_times,
    warn_of_habits,
    without_year_9999,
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
from nx_dynhomophily.readers.zones import find_zone, is_utc, thin_out

#: Rows enough for a good guess at the whole log, and read in a moment.
_FIRST_ROWS = 10_000
#: A later number is no year. Among years, 9999 ends a spell that is still on.
_LAST_YEAR = 2200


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
    """Read a log; return how its times were cut, and its rows added up."""
    # The first rows are read more than once, and would warn each time.
    with held_warnings() as doubts:
        notation = _settle(log, _with_waves(log, notation, cuts))
        has_ends = "end" in log.names
        guess = _plan(_first_look(log, notation), notation, cuts, has_ends)
        tally = log.reduce(partial(_count, plan=guess), _merge)
        seen = tally.seen
        assert seen is not None  # the first look found a time

        plan = _plan(seen, notation, cuts, has_ends)
        if tally.has_open_starts and plan.since is None:
            plan = replace(plan, since=seen.first)
        if plan != guess:
            del tally
            tally = log.reduce(partial(_count, plan=plan), _merge)

    for message in dict.fromkeys([*doubts, *tally.doubts]):
        warn(message)
    warn_of_habits(seen.habits, seen.first, seen.last)
    if codes := codes_among_pairs(tally.some_weights):
        warn(
            f"Column {log.names['weight']!r} has the weights {some(codes)}, which look "
            "like a survey's codes and are added up like any other. If they are codes, "
            "remove their rows, and list the pairs in G.graph['unobserved'] or "
            "G.graph['forbidden']."
        )

    if not len(tally.counts.stretches.rows):
        first, last = plan.axis.labels(np.array([seen.first, seen.last]))
        raise InputError(
            f"No event lies between since={cuts.since!r} and until={cuts.until!r}; the "
            f"times run from {first} to {last}. Widen the span."
        )
    if not len(tally.counts.keys[0]):
        raise InputError("All nominations are blank. Check the columns in target=.")
    return plan, tally.counts


def _with_waves(log: Log, notation: Notation, cuts: Cuts) -> Notation:
    """If the times are names that show their order, find them all."""
    arguments = (notation.time_format, notation.waves, cuts.every, cuts.break_gap)
    if any(argument is not None for argument in arguments):
        return notation

    names: dict[Hashable, None] = {}
    categories: dict[tuple[Hashable, ...], None] = {}
    for own, ordered in log.each(_wave_names):
        names.update(dict.fromkeys(own))
        categories[ordered] = None
        if not own or len(names) > MAX_WINDOWS:
            return notation
    return replace(notation, waves=evident_waves(list(names), list(categories)))


def _wave_names(events: Events) -> tuple[list[Hashable], tuple[Hashable, ...]]:
    if not are_names(events.time):
        return [], ()
    ends = [] if events.end is None else events.end.values.tolist()
    return events.time.values.tolist() + ends, events.time.categories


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
    habits: frozenset[str]

    @classmethod
    def of(cls, times: Times, column: TableColumn, notation: Notation) -> _TimesSeen:
        """Sum up the times of a column."""
        offsets = None
        if times.offsets is not None:
            offsets = thin_out(Dates(times.ticks.astype(np.int64), times.offsets))
        first, last = times.ticks.min().item(), times.ticks.max().item()
        habits = habits_of(column, notation)
        rows = len(column.codes)
        return cls(rows, first, last, times.dated, times.zone, offsets, habits)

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
            habits=self.habits | other.habits,
        )


def _first_look(log: Log, notation: Notation) -> _TimesSeen:
    looks = filter(None, log.each(partial(_look, notation=notation)))
    seen = next(looks, None)
    if seen is None:
        raise InputError(
            "Every spell starts at minus infinity. Write the time at which the study "
            "began instead."
        )

    while seen.rows < _FIRST_ROWS:
        more = next(looks, None)
        if more is None or more.dated != seen.dated:  # counting will name the row
            break
        seen = seen.join(more)
    return seen


def _look(events: Events, notation: Notation) -> _TimesSeen | None:
    if not len(events.time.values):
        return None
    with held_warnings():  # on a worker, nobody would hear them
        return _TimesSeen.of(read_times(events.time, notation), events.time, notation)


def _plan(seen: _TimesSeen, notation: Notation, cuts: Cuts, has_ends: bool) -> Plan:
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
        # Only the ends depend on it, and a guess that changes costs a second reading.
        in_years=has_ends
        and not seen.dated
        and 1000 <= seen.first <= seen.last <= _LAST_YEAR,
    )


class _Tally(NamedTuple):
    """All that is kept of some rows."""

    counts: Counts
    seen: _TimesSeen | None  # None if all are spells that were already on
    doubts: list[str]
    has_open_starts: bool
    some_weights: Floats


def _merge(tallies: Iterable[_Tally]) -> _Tally:
    seen: _TimesSeen | None = None
    doubts: dict[str, None] = {}
    has_open_starts = False
    weights: Floats = np.empty(0)

    # The counts are merged as they come, so the rest is collected on the way.
    def pieces() -> Iterator[Counts]:
        nonlocal seen, has_open_starts, weights
        for tally in tallies:
            if tally.seen is not None:
                seen = tally.seen if seen is None else seen.join(tally.seen)
            doubts.update(dict.fromkeys(tally.doubts))
            has_open_starts |= tally.has_open_starts
            if len(weights) < WEIGHTS_KEPT:
                weights = np.append(weights, tally.some_weights)[:WEIGHTS_KEPT]
            yield tally.counts

    total = counts.merge(pieces())
    return _Tally(total, seen, list(doubts), has_open_starts, weights)


def _count(events: Events, plan: Plan) -> _Tally:
    """Turn the rows of one piece into counts by stretch and pair."""
    with held_warnings() as doubts:
        start, seen = _read_starts(events.time, plan)
        was_on = events.time.codes < 0
        end, is_open = read_ends(events.end, start, plan, was_on)

        kept, spells = _clip(start, end, is_open, was_on, plan)
        stretch, stretches = spells.distinct()
        if len(stretches.first) > MAX_WINDOWS and events.end is None:
            raise too_many_windows(f"at least {len(stretches.first):,}")
        source, sources = _ids(events.source.codes, id_array(events.source), kept)
        target, targets = _ids(events.target.codes, id_array(events.target), kept)

        amounts: list[Numbers] = [spells.rows]
        weights = np.empty(0)
        if events.weight is not None:
            values = read_numbers(events.weight, "weight", plan.notation.marks)
            weights = values.astype(float)[events.weight.codes[kept]]
            amounts += [weights, np.abs(weights)]
        if events.unread_zeros is not None:
            warn_of_zero_rows(events.unread_zeros, events.time.table.name)

    # A blank nomination is no event, though it shows that its node and wave exist.
    keys = [stretch, source, target]
    if not (is_named := target >= 0).all():
        keys = [key[is_named] for key in keys]
        amounts = [amount[is_named] for amount in amounts]

    piece = Counts(stretches, sources, targets, keys, amounts)
    return _Tally(piece, seen, doubts, bool(was_on.any()), weights[:WEIGHTS_KEPT])


def _read_starts(column: TableColumn, plan: Plan) -> tuple[Numbers, _TimesSeen | None]:
    """Return each row's time, which means nothing for a spell that was already on."""
    if not len(column.values):
        return np.zeros(len(column.codes), np.int64), None

    times = read_times(column, plan.notation)
    if (times.dated, times.zoned) != (plan.axis.dated, plan.axis.zone is not None):
        raise InputError(
            f"{column.cite(0)} is not of the same kind as the first time. Write all as "
            "numbers or all as dates, and give a UTC offset to all or none."
        )
    return times.ticks[column.codes], _TimesSeen.of(times, column, plan.notation)


def read_ends(
    column: TableColumn | None, start: Numbers, plan: Plan, was_on: Bools | bool = False
) -> tuple[Numbers, Bools]:
    """Return each row's end, and whether it is open. An event ends as it starts."""
    if column is not None:
        column = without_year_9999(column, plan.notation, plan.in_years)
    if column is None or not len(column.values):
        return start, np.full(len(start), column is not None)

    times = read_times(column, plan.notation)
    is_open = np.append(is_forever(times), True)[column.codes]
    times = times._replace(ticks=np.where(is_forever(times), 0, times.ticks))
    ticks = plan.axis.ticks(times, f"The end {column.cite(0)}")
    end = np.where(is_open, start, ticks[column.codes])

    is_reversed = np.where(was_on, False, end < start)
    if is_reversed.any():
        raise InputError(
            f"The spell on {column.table.where(int(is_reversed.argmax()))} ends "
            "before it starts. Correct it, or leave its end blank if it is still on."
        )
    return end, is_open


def _clip(
    start: Numbers, end: Numbers, is_open: Bools, was_on: Bools, plan: Plan
) -> tuple[Bools, Stretches]:
    """Mark the rows that reach into [since, until), and find their windows there."""
    # Spells that were already on must wait for a count that knows when the study began.
    kept = ~was_on
    if plan.since is not None:
        kept = (kept & (start >= plan.since)) | (end > plan.since) | is_open
        start = np.where(was_on, plan.since, np.maximum(start, plan.since))
        end = np.where(is_open, start, np.maximum(end, plan.since))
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
