"""Write the names of nodes beside their points."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Floats
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.plotting.coloring import given_names, names_of
from nx_dynhomophily.plotting.style import AS_TYPED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES = 200
_GAP = 5  # points, from a node's center to its name

# Where a name may stand, best first: right, left, above, below, and the four corners.
_SIDES = np.array(
    [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)]
)


def chosen_names(labels: Any, snapshot: Snapshot, shown: Bools) -> dict[int, str]:
    """Read `labels` for a plot that names only the nodes asked for, by position."""
    if labels is None or labels is False:
        return {}
    if labels is not True:
        shown = shown & ~pd.isna(given_names(labels, snapshot))

    positions = np.flatnonzero(shown)
    if len(positions) > _MOST_NAMES:
        raise InputError(
            f"{len(positions):,} labels cannot be read. Pass a dict with the names of "
            f"at most {_MOST_NAMES} nodes."
        )
    names = names_of(labels, snapshot, positions)
    return dict(zip(positions.tolist(), names, strict=True))


def write_names(ax: Axes, points: Floats, names: dict[int, str]) -> None:
    """Put each name on the side of its point where it covers least of the others."""
    from matplotlib.patheffects import withStroke

    if not names:
        return

    # Distances on the page are final only once the figure is laid out.
    figure = ax.get_figure(root=True)
    assert figure is not None
    figure.draw_without_rendering()
    pixels = figure.dpi / 72
    centers = ax.transData.transform(points[list(names)])

    # Boxes are rows of left, bottom, right and top. Named points are in the way too.
    taken = np.hstack([centers - 2 * pixels, centers + 2 * pixels])
    for (position, name), center in zip(names.items(), centers, strict=True):
        text = ax.annotate(
            name,
            tuple(points[position]),
            (0, 0),
            textcoords="offset points",
            horizontalalignment="center",
            verticalalignment="center",
            fontsize=8 if len(names) <= 40 else 6,
            path_effects=[withStroke(linewidth=1.5, foreground="white")],
            in_layout=False,
            **AS_TYPED,
        )

        half = np.array(text.get_window_extent().size) / 2
        offsets = _SIDES * (half + _GAP * pixels)
        boxes = np.hstack([center + offsets - half, center + offsets + half])
        covered = _overlaps(boxes, taken).sum(axis=1)
        outside = 4 * half.prod() - _overlaps(boxes, np.array([ax.bbox.extents]))[:, 0]

        best = (covered + 3 * outside).round(3).argmin()
        text.set_position(tuple(offsets[best] / pixels))
        taken = np.vstack([taken, boxes[best]])


def _overlaps(boxes: Floats, others: Floats) -> Floats:
    """Return the area that each box shares with each of the others."""
    low = np.maximum(boxes[:, None, :2], others[:, :2])
    high = np.minimum(boxes[:, None, 2:], others[:, 2:])
    return np.asarray((high - low).clip(0).prod(axis=2))
