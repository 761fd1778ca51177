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


class Coloring(NamedTuple):
    """A value for each node, or None; `name` heads the legend."""

    name: str
    values: Objects
    categories: bool = False  # even if the values are numbers


def coloring_of(color: Any, last: Snapshot) -> Coloring | None:
    """Read the user's `color` argument."""
    if color is None:
        return None
    if isinstance(color, Mapping | pd.Series):
        name = getattr(color, "name", None)
        return Coloring("" if name is None else str(name), _by_node(color, last))
    if isinstance(color, list | tuple) and all(isinstance(g, Set) for g in color):
        groups = {node: k for k, group in enumerate(color) for node in group}
        return Coloring("community", _by_node(groups, last), categories=True)
    if not isinstance(color, Hashable):
        raise InputError(
            f"color cannot be a {type(color).__name__} like this one. Pass the name of "
            "a node attribute, a dict or Series by node, or a list of sets of nodes."
        )
    return Coloring(str(color), _attribute(color, last))


def names_of(labels: Any, last: Snapshot, positions: Ints) -> list[str]:
    """Read the user's `labels` argument, and return the names of some nodes."""
    values: Objects = np.full(len(last.nodes), None)
    if isinstance(labels, Mapping | pd.Series):
        values = _by_node(labels, last)
    elif not isinstance(labels, Hashable):
        raise InputError(
            f"labels cannot be a {type(labels).__name__}. Pass the name of a node "
            "attribute, or a dict or Series of names by node."
        )
    elif labels is not None:
        values = _attribute(labels, last)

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


def scatter(ax: Axes, points: Floats, coloring: Coloring | None) -> None:
    """Draw points, smaller as they get more, with a legend or a color bar."""
    count = len(points)
    style: dict[str, Any] = {
        "s": float(np.clip(400 / np.sqrt(count), 1, 50)),
        "alpha": 1.0 if count <= 100 else 0.8 if count <= 10_000 else 0.4,
        "linewidths": 0,
        "rasterized": count > 10_000,
        "zorder": 2,
    }
    if coloring is None:
        ax.scatter(points[:, 0], points[:, 1], color=COLORS[0], **style)
        return
    known = ~pd.isna(coloring.values)
    if coloring.categories or not _are_amounts(coloring.values[known]):
        groups = _categories(coloring.values, known)
    else:
        amounts = np.where(known, coloring.values, np.nan).astype(float)
        known, groups = np.isfinite(amounts), []
        x, y = points[known].T
        drawn = ax.scatter(x, y, c=amounts[known], cmap="viridis", **style)
        bar = ax.figure.colorbar(drawn, ax=ax)
        bar.set_label(coloring.name, **AS_TYPED)
        assert bar.solids is not None
        bar.solids.set_alpha(1)
    handles = []
    for k, (label, members) in enumerate(groups):
        style.update(color=COLORS[k % len(COLORS)], marker=MARKERS[k % len(MARKERS)])
        x, y = points[members].T
        handles.append(ax.scatter(x, y, label=label, **style))
    if not known.all():
        x, y = points[~known].T
        style.update(color=GRAY, marker="o", alpha=0.5, zorder=1.5, label="no value")
        handles.append(ax.scatter(x, y, **style))
    if handles:
        _legend(ax, handles, coloring.name if groups else None)


def _attribute(name: Hashable, last: Snapshot) -> Objects:
    if name not in last.node_data:
        raise InputError(
            f"The model's nodes have no attribute {name!r}. "
            f"{suggest(name, last.node_data)} You can also pass a dict by node."
        )
    return last.node_data[name]


def _by_node(values: Any, last: Snapshot) -> Objects:
    """Line values up with the nodes. Other keys are ignored, unless all are."""
    given, nodes = dict(values.items()), last.nodes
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


def _categories(values: Objects, known: Bools) -> list[tuple[str, Bools]]:
    """List the categories in order, with the smallest pooled if there are too many."""
    text = np.array(list(map(str, values)), object)
    counts = pd.Series(text[known]).value_counts().sort_index()
    names = list(counts.index)
    if len(names) > _MOST_CATEGORIES:
        names = sorted(counts.nlargest(_MOST_CATEGORIES - 1).index)
    if all(isinstance(value, numbers.Real) for value in values[known]):
        names.sort(key=dict(zip(text, values, strict=True)).__getitem__)
    groups = [(name, known & (text == name)) for name in names]
    if rest := len(counts) - len(names):
        shown = np.any([members for _, members in groups], axis=0)
        groups.append((f"{rest:,} others", known & ~shown))
    return groups


def _legend(ax: Axes, handles: list[Any], title: str | None) -> None:
    """List categories beside the Axes, or inside if None says a color bar is there."""
    if title is None:
        legend = ax.legend(handles=handles, loc="lower center", fontsize="small")
    else:
        legend = legend_beside(ax, {one.get_label(): one for one in handles}, title)
    for symbol in filter(None, legend.legend_handles):
        symbol.set(sizes=[36], alpha=1)
