"""Name and color nodes as the user asks, and draw them as points."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping, Sequence, Set
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Floats, Ints, Objects
from nx_dynhomophily.errors import InputError, some, suggest
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.plotting.style import (
    AS_TYPED,
    COLORS,
    GRAY,
    MARKERS,
    legend_beside,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CATEGORIES = 18
_MOST_CODES = 15  # whole numbers with more values than this are amounts


class _Values(NamedTuple):
    """A value for each node, or None; `name` heads the legend."""

    name: str
    values: Objects
    categories: bool = False  # even if the values are numbers


class _Category(NamedTuple):
    """An entry of the legend."""

    label: str
    members: Bools
    color: Any


class Coloring(NamedTuple):
    """How to color each node: by its category, or else by an amount."""

    name: str
    categories: list[_Category]
    amounts: Floats | None
    known: Bools  # the nodes that have a value


def coloring_of(color: Any, last: Snapshot, palette: Any = None) -> Coloring | None:
    """Read the user's `color` and `palette` arguments."""
    if color is None:
        if palette is not None:
            raise InputError(
                "A palette has a color for each value of color=, which is not given. "
                "Name the attribute too, as in color='party'."
            )
        return None

    name, values, are_categories = _values_of(color, last)
    known = ~pd.isna(values)

    # Whoever gives colors for some numbers takes them for codes.
    if are_categories or palette is not None or not _are_amounts(values[known]):
        return Coloring(name, _categories(values, known, palette), None, known)

    amounts = np.where(known, values, np.nan).astype(float)
    return Coloring(name, [], amounts, np.isfinite(amounts))


def _values_of(color: Any, last: Snapshot) -> _Values:
    if isinstance(color, Mapping | pd.Series):
        name = getattr(color, "name", None)
        return _Values("" if name is None else str(name), _by_node(color, last))
    if isinstance(color, list | tuple) and all(isinstance(g, Set) for g in color):
        groups = {node: k for k, group in enumerate(color) for node in group}
        return _Values("community", _by_node(groups, last), categories=True)
    if not isinstance(color, Hashable):
        raise InputError(
            f"color cannot be a {type(color).__name__} like this one. Pass the name of "
            "a node attribute, a dict or Series by node, or a list of sets of nodes."
        )
    return _Values(str(color), _attribute(color, last))


def given_names(labels: Any, last: Snapshot) -> Objects:
    """Read the user's `labels` argument: a name for each node, or None."""
    if labels is None or isinstance(labels, bool):
        return np.full(len(last.nodes), None)
    if isinstance(labels, Mapping | pd.Series):
        return _by_node(labels, last)
    if not isinstance(labels, Hashable):
        raise InputError(
            f"labels cannot be a {type(labels).__name__}. Pass the name of a node "
            "attribute, or a dict or Series of names by node."
        )
    return _attribute(labels, last)


def names_of(labels: Any, last: Snapshot, positions: Ints) -> list[str]:
    """Return the names of some nodes; one that `labels` leaves out shows as it is."""
    values = given_names(labels, last)
    is_unnamed = pd.isna(values)
    return [
        str(last.nodes.labels[k] if is_unnamed[k] else values[k]) for k in positions
    ]


def colors_of(palette: Any, categories: Sequence[Hashable]) -> list[Any]:
    """Read the user's `palette` argument, and return a color for each category.

    A category that it leaves out gets the next of the usual colors.
    """
    from matplotlib.colors import is_color_like

    colors: list[Any] = [COLORS[k % len(COLORS)] for k in range(len(categories))]
    if palette is None:
        return colors
    if not isinstance(palette, Mapping | pd.Series):
        raise InputError(
            f"palette cannot be a {type(palette).__name__}. Pass a dict of colors, "
            f"with keys among {some(categories)}."
        )

    given = dict(palette.items())
    if wrong := [color for color in given.values() if not is_color_like(color)]:
        raise InputError(
            f"The palette has {some(wrong)}, which Matplotlib does not know as a "
            "color. Use names such as 'navy', or codes such as '#0072B2'."
        )
    if given and categories and not any(category in given for category in categories):
        raise InputError(
            f"The palette has colors for {some(given)}, and none of these is drawn. "
            f"Use keys among {some(categories)}."
        )
    return list(map(given.get, categories, colors))


def marker_area(count: int) -> float:
    """Return an area in square points at which so many markers do not run together."""
    return float(np.clip(400 / np.sqrt(count), 1, 50))


def scatter(
    ax: Axes,
    points: Floats,
    coloring: Coloring | None,
    shown: Bools | None = None,
    areas: Floats | None = None,
) -> None:
    """Draw the nodes that are `shown`, by default all, with a legend or a color bar.

    Colors go by all nodes, so a category looks the same whichever nodes are shown.
    """
    if shown is None:
        shown = np.ones(len(points), bool)
    count = int(shown.sum())
    sizes = np.full(len(points), marker_area(count)) if areas is None else areas
    shared: dict[str, Any] = {
        "alpha": 0.4 if count > 10_000 else 0.9,
        "linewidths": 0,
        "rasterized": count > 10_000,
        "zorder": 2,
    }

    def draw(rows: Bools, **style: Any) -> Any:
        x, y = points[rows].T
        return ax.scatter(x, y, sizes[rows], **shared | style)

    if coloring is None:
        draw(shown, color=COLORS[0])
        return

    if coloring.amounts is not None:
        amounts = coloring.amounts[coloring.known]
        rows = shown & coloring.known
        ends = {"vmin": amounts.min(), "vmax": amounts.max()} if len(amounts) else {}
        drawn = draw(rows, c=coloring.amounts[rows], cmap="viridis", **ends)
        bar = ax.figure.colorbar(drawn, ax=ax)
        bar.set_label(coloring.name, **AS_TYPED)
        assert bar.solids is not None
        bar.solids.set_alpha(1)

    entries = {}
    for k, (label, members, color) in enumerate(coloring.categories):
        # Areas are hard to compare between shapes, so if they mean something, the
        # shape changes only once the colors run out.
        shape = k if areas is None else k // len(COLORS)
        marker = MARKERS[shape % len(MARKERS)]
        if (rows := shown & members).any():
            entries[label] = draw(rows, color=color, marker=marker, label=label)

    if (rows := shown & ~coloring.known).any():
        label = "no value"
        entries[label] = draw(rows, color=GRAY, alpha=0.5, zorder=1.5, label=label)
    if entries:
        _legend(ax, entries, coloring)


def _attribute(name: Hashable, last: Snapshot) -> Objects:
    if name not in last.node_data:
        raise InputError(
            f"The model's nodes have no attribute {name!r}. "
            f"{suggest(name, last.node_data)} You can also pass a dict by node."
        )
    return last.node_data[name]


def _by_node(values: Any, last: Snapshot) -> Objects:
    """Line values up with the nodes. Other keys are ignored, unless all are."""
    given = dict(values.items())
    nodes = last.nodes
    if not any(node in nodes.position for node in given):
        nodes.find(given)
    return np.fromiter(map(given.get, nodes.labels), object, len(nodes))


def _are_amounts(values: Objects) -> bool:
    kinds = set(map(type, values))
    if (
        not kinds
        or bool in kinds
        or not all(issubclass(t, numbers.Real) for t in kinds)
    ):
        return False
    whole = all(issubclass(kind, numbers.Integral) for kind in kinds)
    return not whole or len(set(values)) > _MOST_CODES


def _categories(values: Objects, known: Bools, palette: Any) -> list[_Category]:
    """List the categories in order, with the smallest pooled if there are too many."""
    text = np.array(list(map(str, values)), object)
    counts = pd.Series(text[known]).value_counts().sort_index()
    names = list(counts.index)
    if len(names) > _MOST_CATEGORIES:
        names = sorted(counts.nlargest(_MOST_CATEGORIES - 1).index)
    value_of = dict(zip(text[known], values[known], strict=True))
    if all(isinstance(value, numbers.Real) for value in values[known]):
        names.sort(key=value_of.__getitem__)

    # A value such as a list can be no key of a palette, so its text stands in for it.
    keys = [
        value_of[name] if isinstance(value_of[name], Hashable) else name
        for name in names
    ]
    categories = [
        _Category(name, known & (text == name), color)
        for name, color in zip(names, colors_of(palette, keys), strict=True)
    ]

    if rest := len(counts) - len(names):
        listed = np.any([category.members for category in categories], axis=0)
        color = COLORS[len(names) % len(COLORS)]
        categories.append(_Category(f"{rest:,} others", known & ~listed, color))
    return categories


def _legend(ax: Axes, entries: dict[str, Any], coloring: Coloring) -> None:
    """List the categories beside the Axes, or inside if a color bar stands there."""
    if coloring.amounts is None:
        legend = legend_beside(ax, entries, coloring.name)
    else:
        handles = list(entries.values())
        legend = ax.legend(handles=handles, loc="lower center", fontsize="small")
    for symbol in filter(None, legend.legend_handles):
        symbol.set(sizes=[36], alpha=1)
