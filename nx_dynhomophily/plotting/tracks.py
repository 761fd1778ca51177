"""A picture of groups over time, and of the nodes that move between them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.latent.positions import position_of
from nx_dynhomophily.plotting.coloring import colors_of, names_of
from nx_dynhomophily.plotting.style import AS_TYPED, axes, widened
from nx_dynhomophily.plotting.time_axis import TimeAxis
from nx_dynhomophily.tracking.result import DOUBTFUL, TrackedData, Tracks, tracked_data

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_UNASKED = 6  # movers that are named by default; more lines would hide the bands
_MOST_NAMED = 30
_MOST_TICKS = 40
_GAPS = 0.4  # all gaps between the bands together, as a share of the bands
_THINNEST = 0.006  # of the height: a ribbon stays visible, though one node in thousands
_FONT = 9  # points

# Black and the darkest of Paul Tol's colors, which stand out on the pale bands.
_INKS = ("#000000", "#882255", "#117733", "#332288", "#994F00", "#AA4499", "#225555")

# An S-shaped curve from (0, 0) to (1, 1).
_ALONG = np.linspace(0, 1, 17)
_ACROSS = (1 - np.cos(np.pi * _ALONG)) / 2


def plot_tracks(
    tracks: Tracks,
    nodes: Iterable[Hashable] | None = None,
    *,
    labels: Any = None,
    palette: Mapping[int, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the groups as bands over time, with the moves between them.

    A band is as thick as its group has members present. A ribbon, in the color of the
    group left, is as thick as the nodes that move together. Each named node is a line
    instead, with a dot where it joins a new group. Where there are just two groups, the
    lines of `nodes` follow their positions between them, and so also show a leaning
    that was too short or too slight to be a move.

    Parameters
    ----------
    tracks : Tracks
        From `track`.
    nodes : list of nodes, optional
        Those to draw and name, at most 30. By default those that move; if more than
        six do, the six with the most probable moves.
    labels : attribute name, or dict or Series by node, optional
        The names to show. A node without one shows as it is.
    palette : dict, optional
        A Matplotlib color for each group number, or for some.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    See Also
    --------
    track
    plot_embedding : Draws the steady groups.

    Examples
    --------
    >>> graphs = dh.datasets.make_school(seed=1).snapshots
    >>> graphs[10:] = [nx.relabel_nodes(G, {0: 149, 149: 0}) for G in graphs[10:]]
    >>> tracks = dh.track(dh.fit(graphs), graphs)
    >>> ax = dh.plot_tracks(tracks, labels={0: "Ana", 149: "Ben"})
    >>> sorted(text.get_text() for text in ax.texts)
    ['Ana', 'Ben']
    """
    tracked = tracked_data(tracks)
    named = _named_nodes(tracks, tracked, nodes)
    names = names_of(labels, tracked.last, named)
    time_axis, places = _time_axis(tracks, tracked)
    groups = _by_place(tracks.groups.to_numpy(float), places)
    bands = _Bands.of(groups)
    colors = colors_of(palette, bands.numbers.tolist())

    lines = max(len(bands.numbers), len(named))
    ax = axes(ax, (widened(6.4, names), float(np.clip(1 + 0.25 * lines, 3.2, 8))))
    ax.xaxis.update_units(time_axis.x)  # type: ignore[no-untyped-call]
    x = np.asarray(ax.xaxis.convert_units(time_axis.x), np.float64)  # type: ignore[no-untyped-call]

    for center, sizes, color in zip(bands.centers, bands.sizes, colors, strict=True):
        low = center - sizes / 2
        high = center + sizes / 2
        ax.fill_between(x, low, high, sizes > 0, color=color, alpha=0.35, linewidth=0)
    _draw_moves(ax, x, np.delete(groups, named, axis=1), bands, colors)

    # Positions wander, and would tangle the lines of nodes that nobody asked for.
    leaning = None if nodes is None else _leaning(tracks, tracked, bands)
    if leaning is None:
        heights = _in_lanes(groups[:, named], bands)
    else:
        heights = _between_lanes(_by_place(leaning[:, named], places), bands)
    _draw_paths(ax, x, heights, groups[:, named], names)
    _write_names(ax, x, heights, names, bands.height)

    shown = slice(None, None, 1 + len(bands.numbers) // (_MOST_TICKS + 1))
    ax.set_yticks(bands.centers[shown], [f"Group {k}" for k in bands.numbers[shown]])
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(1.02 * bands.height, -0.02 * bands.height)
    ax.margins(x=0.01)
    ax.spines[["left", "right", "top"]].set_visible(False)

    ax.set_title(_title(tracks.moves))
    time_axis.finish(ax, "Time" if tracked.timeline.dated else "Snapshot")
    return ax


def _title(moves: pd.DataFrame) -> str:
    """Count the moves, and the doubtful ones, which the picture draws like the rest."""
    title = f"{len(moves) or 'No'} move{'s' * (len(moves) != 1)} between groups"
    n_doubtful = int((moves["probability"] < DOUBTFUL).sum())
    return f"{title}, {n_doubtful} doubtful" if n_doubtful else title


@dataclass(frozen=True, eq=False)
class _Bands:
    """Where the groups lie. The vertical unit is one node, counted from the top."""

    numbers: Ints
    sizes: Ints  # groups × times
    centers: Floats
    height: float

    @classmethod
    def of(cls, groups: Floats) -> _Bands:
        numbers = np.unique(groups[~np.isnan(groups)]).astype(int)
        sizes = np.array([(groups == number).sum(axis=1) for number in numbers])

        widths = sizes.max(axis=1)
        gap = _GAPS * widths.sum() / len(widths)
        bottoms = np.cumsum(widths + gap) - gap
        return cls(numbers, sizes, bottoms - widths / 2, float(bottoms[-1]))

    def row(self, numbers: Any) -> Ints:
        """Return the place of groups among the bands."""
        return np.asarray(np.searchsorted(self.numbers, numbers))

    def lanes(self, row: int, count: int) -> Floats:
        """Return evenly spaced heights within one band."""
        sizes = self.sizes[row]
        offsets = np.linspace(-0.5, 0.5, count + 2)[1:-1]
        return np.asarray(self.centers[row] + offsets * np.median(sizes[sizes > 0]))


def _named_nodes(
    tracks: Tracks, tracked: TrackedData, nodes: Iterable[Hashable] | None
) -> Ints:
    """Return the positions of the nodes to draw."""
    if nodes is None:
        likeliest = tracks.moves.sort_values(
            "probability", ascending=False, kind="stable"
        )
        nodes = list(dict.fromkeys(likeliest["node"]))[:_MOST_UNASKED]
    if isinstance(nodes, str) or not isinstance(nodes, Iterable):
        raise InputError(f"nodes must be a list of nodes. Pass [{nodes!r}].")

    formation = tracked.fitted.parts["formation"]
    positions = list(dict.fromkeys(position_of(formation, node) for node in nodes))
    if len(positions) > _MOST_NAMED:
        raise InputError(
            f"{len(positions):,} names cannot be read. Ask for at most {_MOST_NAMED}, "
            "and look up the others in tracks.moves."
        )
    return np.array(positions, np.intp)


def _time_axis(tracks: Tracks, tracked: TrackedData) -> tuple[TimeAxis, Ints]:
    """Return the axis of time, and each snapshot's place along it."""
    times = tracks.groups.index
    series = np.array(tracked.timeline.series)
    time_axis = TimeAxis(times, series)
    x, first, places = np.unique(time_axis.x, return_index=True, return_inverse=True)
    if np.array_equal(x, time_axis.x):
        return time_axis, places

    # Series of separate groups can share an axis. Those of the same nodes cannot, if
    # their times start again, and so they follow each other.
    n_seen = np.zeros((len(x), tracks.groups.shape[1]), int)
    np.add.at(n_seen, places, tracks.groups.notna().to_numpy())
    if n_seen.max() > 1:
        names = [f"{name}: {time}" for name, time in times]
        return TimeAxis(names, series), np.arange(len(times))
    return TimeAxis(times[first], np.zeros(len(x), int)), places


def _by_place(values: Floats, places: Ints) -> Floats:
    """Join the rows of snapshots that share a place on the axis, and no node."""
    joined = np.full((places.max() + 1, values.shape[1]), np.nan)
    np.fmax.at(joined, places, values)
    return joined


def _draw_moves(
    ax: Axes, x: Floats, groups: Floats, bands: _Bands, colors: list[Any]
) -> None:
    """Draw a ribbon for the nodes that make one move at one time."""
    from matplotlib.collections import PolyCollection

    # A node that was absent comes from the group in which it was last seen.
    latest = pd.DataFrame(groups).ffill().to_numpy()[:-1]
    step, node = np.nonzero(np.abs(groups[1:] - latest) > 0)
    rows = [step, bands.row(latest[step, node]), bands.row(groups[step + 1, node])]
    flows, counts = np.unique(np.column_stack(rows), axis=0, return_counts=True)

    outlines = []
    for (t, before, after), count in zip(flows, counts, strict=True):
        # A ribbon runs between the edges of the two bands that face each other.
        half = max(count, _THINNEST * bands.height) / 2
        way = np.sign(after - before)
        start = bands.centers[before] + way * (bands.sizes[before, t] / 2 - half)
        end = bands.centers[after] - way * (bands.sizes[after, t + 1] / 2 - half)

        along = x[t] + (x[t + 1] - x[t]) * _ALONG
        middle = start + (end - start) * _ACROSS
        upper = np.column_stack([along, middle - half])
        lower = np.column_stack([along, middle + half])
        outlines.append(np.vstack([upper, lower[::-1]]))

    fills = [colors[before] for before in flows[:, 1]]
    ax.add_collection(PolyCollection(outlines, color=fills, linewidth=1, alpha=0.7))


def _leaning(tracks: Tracks, tracked: TrackedData, bands: _Bands) -> Floats | None:
    """Place each node at each snapshot between two groups, whose means are 0 and 1."""
    if len(bands.numbers) != 2 or tracked.last.nodes.groups is not None:
        return None

    groups = tracks.groups.to_numpy(float)
    present = ~np.isnan(groups)
    positions = tracks.positions.to_numpy()
    start, end = (positions[groups[present] == k].mean(axis=0) for k in bands.numbers)
    line = end - start

    # Groups that differ in another part's traits can overlap in these.
    along = (positions - start) @ line
    if line @ line <= along.std():
        return None

    leaning = np.full(groups.shape, np.nan)
    leaning[present] = (along / (line @ line)).clip(0, 1)
    return leaning


def _between_lanes(leaning: Floats, bands: _Bands) -> Floats:
    """Give each node a lane in both bands, and a height between the two."""
    ranks = pd.DataFrame(leaning).mean().rank(method="first", na_option="bottom")
    upper, lower = (bands.lanes(row, len(ranks)) for row in (0, 1))
    lane = np.asarray(ranks, np.intp) - 1
    return np.asarray((1 - leaning) * upper[lane] + leaning * lower[lane])


def _in_lanes(groups: Floats, bands: _Bands) -> Floats:
    """Give each node a height of its own in each band that it visits."""
    heights = np.full(groups.shape, np.nan)
    for row, number in enumerate(bands.numbers):
        is_member = groups == number
        visitors = np.flatnonzero(is_member.any(axis=0))

        # Those who also visit higher bands get the upper lanes, so few lines cross.
        order = np.argsort(np.nanmean(groups[:, visitors], axis=0), kind="stable")
        for node, lane in zip(
            visitors[order], bands.lanes(row, len(order)), strict=True
        ):
            heights[is_member[:, node], node] = lane
    return heights


def _draw_paths(
    ax: Axes, x: Floats, heights: Floats, groups: Floats, names: list[str]
) -> None:
    """Draw a line for each column of `heights`, with a dot at each change of group."""
    for k, y in enumerate(heights.T):
        along = x[:-1, None] + np.diff(x)[:, None] * _ALONG
        across = y[:-1, None] + np.diff(y)[:, None] * _ACROSS
        ax.plot(along.ravel(), across.ravel(), color=_ink(k), lw=1.6, label=names[k])

        seen = np.flatnonzero(~np.isnan(y))
        arrivals = seen[1:][np.diff(groups[seen, k]) != 0]
        ax.plot(x[arrivals], y[arrivals], "o", color=_ink(k), markersize=5)


def _write_names(
    ax: Axes, x: Floats, heights: Floats, names: list[str], limit: float
) -> None:
    """Write each name on the right, as near to the end of its line as there is room."""
    ends = {}
    for k, y in enumerate(heights.T):
        if len(seen := np.flatnonzero(~np.isnan(y))):
            ends[k] = x[seen[-1]], y[seen[-1]]

    order = sorted(ends, key=lambda k: ends[k][1])
    line_height = 1.4 * _FONT * ax.figure.dpi / 72 / ax.bbox.height * limit
    places = _spread(np.array([ends[k][1] for k in order]), line_height, limit)

    leader = {"arrowstyle": "-", "linewidth": 0.5, "linestyle": ":", "relpos": (0, 0.5)}
    for k, place in zip(order, places, strict=True):
        ax.annotate(
            names[k],
            ends[k],
            (1.02, place),
            textcoords=("axes fraction", "data"),
            va="center",
            color=_ink(k),
            fontsize=_FONT,
            arrowprops=leader,
            **AS_TYPED,
        )


def _ink(k: int) -> str:
    return _INKS[k % len(_INKS)]


def _spread(places: Floats, distance: float, limit: float) -> Floats:
    """Move rising places a distance apart, as little as need be, within a limit."""
    from sklearn.isotonic import isotonic_regression

    if not len(places):
        return places
    steps = distance * np.arange(len(places))
    starts = isotonic_regression(places - steps)
    return np.asarray(np.minimum(starts.clip(0), limit - steps[-1]) + steps)
