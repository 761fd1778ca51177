"""What all plots share: the Axes, the colors, and text that shows as typed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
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

AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Properties of text that may come from the user."""

ON_TOP: dict[str, Any] = {
    "loc": "upper center",
    "edgecolor": "none",
    "framealpha": 1,
    "fontsize": "small",
    "handlelength": 1.2,
    "handletextpad": 0.3,
    "columnspacing": 0.8,
    "borderaxespad": 0.2,
}
"""Puts a narrow legend in a row that the plot leaves free for it."""

_BESIDE: dict[str, Any] = {
    "loc": "upper left",
    "bbox_to_anchor": (1, 1),
    "frameon": False,
    "fontsize": "small",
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
    k = list(SYMBOLS).index(name)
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


def legend_beside(
    ax: Axes, entries: Mapping[str, Any], title: str | None = None
) -> Legend:
    """Draw a legend of artists by label, in which the user's text shows as typed."""
    # Labels are set afterward, since legends may skip those that start with "_".
    legend = ax.legend(entries.values(), [" "] * len(entries), title=title, **_BESIDE)
    legend.get_title().set(fontsize="small", **AS_TYPED)
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **AS_TYPED)
    return legend
