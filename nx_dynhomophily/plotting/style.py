"""What all plots share: the Axes, the colors, and text that shows as typed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.model.dependence_fit import BOTH
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.model.part_fit import SYMBOLS, PartFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.legend import Legend

# Okabe and Ito's colorblind-safe colors, with two of Paul Tol's for their faint yellow.
COLORS = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7",
    "#56B4E9", "#000000", "#882255", "#999933",
)  # fmt: skip
MARKERS = "os^DvPX"
GRAY = "#999999"

WIDTH = 4.8
"""Inches. Shrunk to a journal's column of 3.4, text is still 7 points high."""


_USUAL_LETTERS = 20
_INCHES_A_LETTER = 0.08

# The font sizes that a legend tries in turn until it fits, as shares of the usual one.
_SHRINKING = (0.83, 0.75, 0.67, 0.6, 0.5, 0.4)
_WIDEST_LEGEND = 0.5  # of the space that it shares with its Axes

AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Properties of text that may come from the user."""

_ON_TOP: dict[str, Any] = {
    "loc": "upper center",
    "edgecolor": "none",
    "framealpha": 1,
    "handlelength": 1.2,
    "handletextpad": 0.3,
    "columnspacing": 0.8,
    "borderaxespad": 0.2,
}

_BESIDE: dict[str, Any] = {
    "loc": "upper left",
    "bbox_to_anchor": (1, 1),
    "frameon": False,
    "handletextpad": 0.3,
    "labelspacing": 0.4,
    "borderaxespad": 0.2,
}


def axes(ax: Axes | None, size: tuple[float, float] = (WIDTH, 3.4)) -> Axes:
    """Return the user's Axes, or those of a new figure with this size in inches."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax must be one Matplotlib Axes, not a {type(ax).__name__}. Pass one of "
            "those from plt.subplots, or leave it out."
        )
    return ax


def widened(width: float, labels: Iterable[object]) -> float:
    """Add to a figure's width for long labels, which would crowd out the plot."""
    longest = max((len(str(label)) for label in labels), default=0)
    return width + _INCHES_A_LETTER * max(0, longest - _USUAL_LETTERS)


def wide_axes(ax: Axes | None, labels: Iterable[object] = ()) -> Axes:
    """Return Axes for a plot over time, with room for a legend of labels beside it."""
    return axes(ax, (widened(6.4, labels), 3.2))


def chosen_parts(model: Model, part: str | None) -> Sequence[PartFit]:
    """Return the part asked for, or all."""
    fitted = data_of(model)
    return fitted.part_fits if part is None else [fitted.part_fit(part)]


def look(name: str) -> dict[str, Any]:
    """Give a part the same color and marker in every plot."""
    if name == BOTH:
        return {"color": "black", "marker": "D"}

    # The two estimates of influence never share a plot with a model's parts.
    names = list(SYMBOLS) if name in SYMBOLS else ["plain", "adjusted"]
    k = names.index(name)
    return {"color": COLORS[k], "marker": MARKERS[k]}


def plain_ticks(axis: Axis, decades: float) -> None:
    """Label a logarithmic axis with plain numbers, more of them if it is short."""
    from matplotlib import ticker

    if decades < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif decades < 2.5:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def log_y(ax: Axes, title: str) -> None:
    """Make the vertical axis logarithmic, and at least a factor of 1.5 high."""
    ax.set_yscale("log")
    low, high = ax.dataLim.intervaly
    margin = max((high / low) ** 0.05, math.sqrt(1.5 * low / high))
    ax.set(ylim=(low / margin, high * margin), ylabel=title)
    plain_ticks(ax.yaxis, math.log10(high / low * margin**2))


def marker_size(points: int) -> float:
    """Return a size at which so many markers along a line do not run together."""
    return 3.5 if points <= 60 else 1.5


def legend_on_top(ax: Axes, columns: int) -> Legend:
    """Draw a legend inside the Axes, and raise their top so that it hides no data."""
    for size in _font_sizes():
        legend = ax.legend(ncols=columns, fontsize=size, **_ON_TOP)
        if legend.get_window_extent().width <= ax.bbox.width:
            break

    # A layout engine may yet shorten the Axes, so the legend gets more than it needs.
    needed = (ax.bbox.y1 - legend.get_window_extent().y0) / ax.bbox.height
    share = min(1.3 * needed, 0.6)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, bottom + (top - bottom) / (1 - share))
    return legend


def legend_beside(
    ax: Axes, entries: Mapping[str, Any], title: str | None = None
) -> Legend:
    """Draw a legend of artists by label, within the space that the Axes were given."""
    height = ax.bbox.height
    width = _WIDEST_LEGEND * ax.bbox.width

    # Prefer a larger font to fewer columns.
    for size, columns in product(_font_sizes(), (1, 2)):
        legend = _typed_legend(ax, entries, title, size, columns)
        box = legend.get_window_extent()
        if box.height <= height and box.width <= width:
            break
    else:
        legend = _typed_legend(ax, entries, title, size, 1 + (box.height > height / 2))

    _give_way(ax, legend)
    return legend


def _font_sizes() -> list[float]:
    from matplotlib import rcParams

    return [share * rcParams["font.size"] for share in _SHRINKING]


def _typed_legend(
    ax: Axes, entries: Mapping[str, Any], title: str | None, size: float, columns: int
) -> Legend:
    """Draw a legend in which the user's text shows as typed."""
    # Labels are set afterward, since legends may skip those that start with "_".
    blanks = [" "] * len(entries)
    legend = ax.legend(
        entries.values(), blanks, title=title, fontsize=size, ncols=columns, **_BESIDE
    )
    legend.get_title().set(fontsize=size, **AS_TYPED)
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **AS_TYPED)
    return legend


def _give_way(ax: Axes, legend: Legend) -> None:
    """Narrow the Axes by their legend, as a color bar does, or it covers a neighbor."""
    from matplotlib.gridspec import SubplotSpec
    from matplotlib.layout_engine import PlaceHolderLayoutEngine

    figure = ax.get_figure(root=True)
    assert figure is not None
    engine = figure.get_layout_engine()
    if engine is not None and not isinstance(engine, PlaceHolderLayoutEngine):
        return  # it makes the room

    needed = legend.get_window_extent().x1 - ax.bbox.x1

    # The Axes remember their whole place, since an animation draws on them many times.
    place = ax.get_subplotspec() or ax.get_position()
    place = vars(ax).setdefault("_place_with_legend", place)

    if isinstance(place, SubplotSpec):
        # A cell of its own for the legend outlasts a later tight_layout.
        width = place.get_position(figure).width * ax.figure.bbox.width
        share = min(needed / width, _WIDEST_LEGEND)
        cells = place.subgridspec(1, 2, width_ratios=[1 - share, share], wspace=0)
        ax.set_subplotspec(cells[0])
    else:
        share = min(needed / (place.width * ax.figure.bbox.width), _WIDEST_LEGEND)
        ax.set_position(place.shrunk(1 - share, 1))
