"""A horizontal axis for the times of snapshots: dates, numbers or names."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.times import moment
from nx_dynhomophily.plotting.style import AS_TYPED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import NDArray

_MOST_TICKS = 7  # more would collide in a journal's column
_GAP = 2  # how many steps wide a gap is drawn, once it is cut short


class TimeAxis:
    """Places the labels that results have by step: a time, or (series, time).

    `runs` numbers the stretches of steps that a line may join, such as the series.
    """

    def __init__(self, labels: Iterable[Any], runs: Ints) -> None:
        times = list(map(_time, labels))
        kinds = set(map(_kind, times))
        self.kind = kinds.pop() if len(kinds) == 1 else "name"
        self.names = list(dict.fromkeys(map(str, times)))
        self.x = np.array([self.place(time) for time in times])
        self.runs = runs

    def place(self, label: Any) -> Any:
        """Return the horizontal coordinate of a label."""
        time = _time(label)
        if self.kind == "name" and str(time) in self.names:
            return self.names.index(str(time))
        if self.kind == "name" or self.kind != _kind(time):
            raise InputError(
                f"The time {time!r} has no place among the model's, such as "
                f"{self.names[0]}. Use results from the snapshots that were fitted."
            )
        if self.kind == "number":
            return moment(time)
        stamp = time.start_time if isinstance(time, pd.Period) else pd.Timestamp(time)
        # A reader looks for the hour on the local clock.
        return stamp.tz_localize(None).to_datetime64()

    def line(self, y: Floats, steps: Any = slice(None)) -> tuple[NDArray[Any], Floats]:
        """Return the points of a line through some steps, with a gap after each run."""
        x = self.x[steps]
        cuts = np.flatnonzero(np.diff(self.runs[steps])) + 1
        return np.insert(x, cuts, x[cuts]), np.insert(y[steps], cuts, np.nan)

    def finish(self, ax: Axes, title: str) -> None:
        """Write the ticks and the title, once the lines are drawn."""
        ax.set_xlabel(title)
        if self.kind == "name":
            shown = _spaced(np.arange(len(self.names)), len(self.names))
            names = [self.names[k] for k in shown]
            ax.set_xticks(shown, names, rotation=30, ha="right", **AS_TYPED)
            return
        if len(self.names) == 1:
            ax.set_xticks(self.x[:1], self.names)
            return
        x = np.asarray(ax.xaxis.convert_units(self.x), np.float64)  # type: ignore[no-untyped-call]
        drawn = _without_gaps(x, self.runs)
        if drawn is not None:
            self._cut_gaps_short(ax, x, drawn)
        elif self.kind == "date":
            _date_ticks(ax)
        else:
            whole = bool((x % 1 == 0).all())
            ax.locator_params("x", integer=whole, nbins=_MOST_TICKS, min_n_ticks=1)
            ax.ticklabel_format(axis="x", useOffset=False)

    def _cut_gaps_short(self, ax: Axes, x: Floats, drawn: Floats) -> None:
        """Bend the axis, so that coordinates stay times. Each step gets a tick."""
        there, back = partial(_bend, x, drawn), partial(_bend, drawn, x)
        ax.set_xscale("function", functions=(there, back))
        starts = np.append(0, np.flatnonzero(np.diff(self.runs)) + 1)
        shown = starts[_spaced(drawn[starts], drawn[-1] - drawn[0])]
        labels = [f"{time:.12g}" for time in x[shown]]
        title = ax.get_xlabel()
        if self.kind == "date":
            dates = pd.DatetimeIndex(self.x)
            hourly = (dates != dates.normalize()).any()
            labels = list(
                dates[shown].strftime("%b %d\n" + ("%H:%M" if hourly else "%Y"))
            )
            if hourly:
                title += f", from {dates[0]:%B %Y}"
        ax.set_xticks(x[shown], labels)
        ax.set_xticks(x, minor=True)
        ax.set_xlabel(f"{title} (gaps cut short)")


def _time(label: Any) -> Any:
    return label[-1] if isinstance(label, tuple) else label


def _kind(time: Any) -> str:
    found = moment(time)
    if isinstance(found, pd.Timestamp):
        return "date"
    return "number" if isinstance(found, int | float) else "name"


def _date_ticks(ax: Axes) -> None:
    import matplotlib.dates

    dates: Any = matplotlib.dates  # which has no type annotations

    # matplotlib takes local hours for UTC, and would show them in its own time zone.
    zone = datetime.UTC
    locator = dates.AutoDateLocator(zone, minticks=3, maxticks=_MOST_TICKS + 1)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))


def _without_gaps(x: Floats, runs: Ints) -> Floats | None:
    """Move runs closer if their gaps, such as nights, waste a third of the axis."""
    lengths = np.diff(x)
    between = np.diff(runs) != 0
    if between.all() or (lengths <= 0).any():
        return None
    short = np.where(
        between, lengths.clip(max=_GAP * np.median(lengths[~between])), lengths
    )
    if short.sum() > lengths.sum() * 2 / 3:
        return None
    return np.asarray(x[0] + np.append(0, short.cumsum()))


def _bend(source: Floats, target: Floats, values: Any) -> Any:
    """Map one axis onto another, in straight pieces that go on beyond the ends."""
    values = np.asarray(values, float)
    return (
        np.interp(values, source, target) + values - values.clip(source[0], source[-1])
    )


def _spaced(places: NDArray[Any], length: float) -> list[int]:
    """Choose among rising places so that their labels do not collide."""
    least = length / _MOST_TICKS
    chosen = [0]
    for k, place in enumerate(places):
        if place - places[chosen[-1]] >= least:
            chosen.append(k)
    return chosen
