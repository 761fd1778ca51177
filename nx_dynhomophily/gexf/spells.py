"""Choose the times of the snapshots, and find those that each spell covers."""

from __future__ import annotations

import datetime
import re
import zoneinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Ints, Numbers
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.gexf.document import GexfDocument, Spell
from nx_dynhomophily.network.times import DAY, Dates
from nx_dynhomophily.readers.dates import is_iso, read_iso
from nx_dynhomophily.readers.table import LARGEST, Table, is_number
from nx_dynhomophily.readers.times import Axis, Times, is_forever
from nx_dynhomophily.readers.windows import (
    MAX_WINDOWS,
    Distinct,
    Span,
    make_grid,
    too_many_windows,
)
from nx_dynhomophily.readers.zones import find_zone, thin_out

_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


class Coverage(NamedTuple):
    """The snapshots, and each spell's place among them."""

    times: list[Any]
    snapshots: dict[Spell, range]
    start: dict[Spell, float]  # to order values that reach into one snapshot
    #: The snapshot of each time that the notes list; None if these do not apply.
    of_noted: Ints | None


class _Bounds(NamedTuple):
    """The starts of all spells, or their ends."""

    ticks: Numbers  # where none is given, the first or last of all times
    is_given: Bools
    is_open: Bools

    @classmethod
    def of(cls, ticks: list[Any], are_open: list[bool], otherwise: Any) -> _Bounds:
        """Take ticks, with None for each bound that is not given."""
        is_given = np.array([tick is not None for tick in ticks])
        filled = np.array([otherwise if tick is None else tick for tick in ticks])
        return cls(filled, is_given, is_given & np.array(are_open))


def cover(document: GexfDocument, spells: list[Spell], every: Span | None) -> Coverage:
    """Lay snapshots over the spells of a file."""
    noted = document.notes.times if document.notes else []
    texts = [text for spell in spells for text in spell[:2] if text is not None]
    axis, tick_of = _read_times(document, list(dict.fromkeys([*texts, *noted])))
    ticks = np.unique(list(tick_of.values()))

    # Somebody may have added times to a file of ours.
    noted_ticks = [tick_of.get(time) for time in noted]
    is_as_noted = set(noted_ticks) == set(ticks.tolist())

    start = _Bounds.of(
        [tick_of.get(spell.start) for spell in spells],
        [spell.start_is_open for spell in spells],
        otherwise=ticks[0],
    )
    end = _Bounds.of(
        [tick_of.get(spell.end) for spell in spells],
        [spell.end_is_open for spell in spells],
        otherwise=ticks[-1],
    )
    if (is_reversed := end.ticks < start.ticks).any():
        spell = spells[is_reversed.argmax()]
        raise InputError(
            f"A spell of {document.name} ends at {spell.end}, before its start at "
            f"{spell.start}. Correct it, or leave out its end if it is still on."
        )

    grid = make_grid(axis, every, None, ticks[0].item())
    if isinstance(grid, Distinct):
        windows, first, last = _at_each_time(ticks, start, end)
    else:
        # Counting in whole days or numbers, "after the 3rd" is "from the 4th".
        grain = _grain(document, axis, ticks)
        first = grid.locate(start.ticks + start.is_open * grain)
        last = np.where(
            end.is_open, grid.locate_ends(end.ticks), grid.locate(end.ticks)
        )

        if is_as_noted:
            windows = np.unique(grid.locate(ticks))
        else:
            named = np.concatenate([first[start.is_given], last[end.is_given]])
            _check_count(int(named.max()) - int(named.min()) + 1)
            windows = np.arange(named.min(), named.max() + 1)
        first = np.searchsorted(windows, first)
        last = np.searchsorted(windows, last, side="right") - 1
    _check_count(len(windows))

    of_noted = None
    if is_as_noted:
        of_noted = np.searchsorted(windows, grid.locate(np.array(noted_ticks)))
    covered = map(range, first.tolist(), (last + 1).tolist())
    starts = np.where(start.is_given, start.ticks, -np.inf).tolist()
    return Coverage(
        times=grid.labels(windows),
        snapshots=dict(zip(spells, covered, strict=True)),
        start=dict(zip(spells, starts, strict=True)),
        of_noted=of_noted,
    )


def _at_each_time(
    times: Numbers, start: _Bounds, end: _Bounds
) -> tuple[Numbers, Ints, Ints]:
    """Return the snapshots' times, and the first and last snapshot of each spell."""
    # Nothing is known of the time at which the last spells are just over.
    ends_reached = end.ticks[end.is_given & ~end.is_open]
    starts = start.ticks[start.is_given]
    if len(times) > 1 and times[-1] not in starts and times[-1] not in ends_reached:
        times = times[:-1]

    first = np.searchsorted(times, start.ticks) + start.is_open
    last = np.searchsorted(times, end.ticks, side="right") - 1
    last -= end.is_open & (times[last] == end.ticks)

    # A spell that lies between two of these times must not get lost.
    lasts_a_while = start.ticks < end.ticks
    return times, np.where(lasts_a_while, np.minimum(first, last), first), last


def _grain(document: GexfDocument, axis: Axis, ticks: Numbers) -> int:
    """Return the least step that the file's format of times allows, in ticks."""
    time_format = document.graph.get("timeformat", "").lower()
    if axis.dated:
        return DAY if time_format == "date" and not np.any(ticks % DAY) else 0
    return int(time_format in ("integer", "long") and ticks.dtype.kind == "i")


def _check_count(n_snapshots: int) -> None:
    if n_snapshots > MAX_WINDOWS:
        raise too_many_windows(f"{n_snapshots:,}", "Widen the windows with every=.")


def _read_times(
    document: GexfDocument, texts: list[str]
) -> tuple[Axis, dict[str | None, Any]]:
    """Return the tick of each time, but for those that stand for no bound at all.

    The texts decide between numbers and dates, since files often declare no format or,
    as NetworkX's do, a wrong one.
    """
    texts = [text for text in texts if not _INFINITY.fullmatch(text.strip())]
    stripped = [text.strip() for text in texts]
    if not texts:
        raise InputError(
            f"{document.name} has no times, so it is one graph. Read each such file "
            "with nx.read_gexf, and put the graphs in a list."
        )

    is_dated = is_iso(stripped[0])
    for text in stripped:
        if is_iso(text) if is_dated else is_number(text) and abs(float(text)) < LARGEST:
            continue
        raise InputError(
            f"{document.name} has the time {text!r}. Write all times as numbers, or "
            "all like 2024-01-31 or 2024-01-31T08:30:00."
        )

    if not is_dated:
        numbers = [int(t) if t.lstrip("+-").isdigit() else float(t) for t in stripped]
        are_whole = all(number == int(number) for number in numbers)
        ticks = list(map(int if are_whole else float, numbers))
        return Axis(dated=False), dict(zip(texts, ticks, strict=True))

    # The column's index words the place of a bad date, which has no row here.
    frame = pd.DataFrame({"time": stripped}, index=["of a spell"] * len(texts))
    column = Table(frame, document.name, delimiter="").column(0)
    dates = read_iso(column, column.texts())
    is_bound = ~is_forever(Times(dates.ticks, dated=True))
    if not is_bound.any():
        return _read_times(document, [])

    axis = Axis(True, _zone(document, Dates(*(one[is_bound] for one in dates))))
    bounded = np.where(is_bound, dates.ticks, 0)
    instants = np.where(dates.zoned, bounded, axis.from_wall(bounded))
    return axis, {
        text: int(instants[code])
        for text, code in zip(texts, column.codes, strict=True)
        if is_bound[code]
    }


def _zone(document: GexfDocument, dates: Dates) -> datetime.tzinfo | None:
    """Find the zone in which days are cut, and times without an offset are read."""
    if name := document.graph.get("timezone"):
        try:
            if re.fullmatch(r"[+-]\d\d:\d\d", name):
                return datetime.time.fromisoformat(f"00:00{name}").tzinfo
            return zoneinfo.ZoneInfo(name)
        except (ValueError, LookupError, OSError):
            raise InputError(
                f"{document.name} has the time zone {name!r}, which is not known. Name "
                "one like 'Europe/Paris'."
            ) from None
    if dates.zoned.all():
        return find_zone(thin_out(dates))
    return datetime.UTC if dates.zoned.any() else None
