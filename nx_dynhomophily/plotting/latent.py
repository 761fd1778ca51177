"""Maps of the latent space: all nodes, or one among its neighbors."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.latent.positions import (
    by_role,
    latent_part,
    nearest_rows,
    plane,
    position_of,
)
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.model.part_fit import SYMBOLS, PartFit
from nx_dynhomophily.plotting.coloring import coloring_of, scatter
from nx_dynhomophily.plotting.style import AS_TYPED, GRAY, WIDTH, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 100
_FONT = 9  # points
_WIDEST_COLUMN = 0.3  # of the Axes


def plot_embedding(
    model: Model,
    color: Any = None,
    *,
    part: str = "formation",
    dims: Sequence[int] = (0, 1),
    role: str = "out",
    ax: Axes | None = None,
) -> Axes:
    """Draw the nodes in two dimensions of a part's latent space.

    Groups that overlap here may lie apart in other dimensions. With rank 1, the
    vertical axis shows the propensity instead.

    Parameters
    ----------
    model : Model
    color : attribute name, dict or Series by node, or list of sets, optional
        Attributes are those of the last snapshot fitted; sets are as from
        `communities`. Numbers get a color bar, except whole numbers with at most 15
        values, which like all else get a legend. Nodes without a value are gray. A
        bipartite network is by default colored by side.
    part : {"formation", "dissolution"}
    dims : pair of int, default (0, 1)
        Columns of the embedding; 0 is the strongest.
    role : {"out", "in"}
        If directed, draw the nodes as senders or as receivers.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    See Also
    --------
    communities, plot_neighbors
    latent_layout : The positions, for ``nx.draw``.

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> model = dh.fit(school.snapshots, school.covariates)
    >>> ax = dh.plot_embedding(model, "class")
    >>> ax = dh.plot_embedding(model, dh.communities(model), dims=(2, 3))
    """
    fitted = data_of(model)
    drawn = latent_part(fitted, part)
    points, names = _coordinates(drawn, dims, role)
    if color is None and fitted.nodes.sides is not None:
        color = "bipartite"
    coloring = coloring_of(color, fitted.last)
    ax = axes(ax, (WIDTH, 3.8))
    scatter(ax, points, coloring)
    ax.set(xlabel=names[0], ylabel=names[1])
    ax.set_title(f"{part.capitalize()} embedding, rank {drawn.rank}")
    return ax


def plot_neighbors(
    model: Model,
    node: Hashable,
    k: int = 19,
    *,
    color: Any = None,
    part: str = "formation",
    dims: Sequence[int] = (0, 1),
    role: str = "out",
    ax: Axes | None = None,
) -> Axes:
    """Draw a node, as a star, among its labeled nearest neighbors.

    The neighbors are those of `nearest` for that part and role. It uses all dimensions,
    whereas the picture shows two. Labels stand in two columns, so none hides another.

    Parameters
    ----------
    model : Model
    node : node
    k : int, default 19
        How many neighbors, at most 100.
    color, part, dims, role, ax
        As in `plot_embedding`.

    Returns
    -------
    Axes

    See Also
    --------
    nearest, plot_embedding

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> model = dh.fit(school.snapshots, school.covariates)
    >>> ax = dh.plot_neighbors(model, 0, 8, color="age")
    >>> len(ax.texts)
    9
    """
    fitted = data_of(model)
    drawn = latent_part(fitted, part)
    points, names = _coordinates(drawn, dims, role)
    others = nearest_rows(drawn, node, k, role)[0]
    if len(others) > _MOST_LABELS:
        raise InputError(
            f"{len(others):,} labels cannot be read. Ask for at most {_MOST_LABELS}, "
            "or list more with dh.nearest."
        )
    rows = np.append(position_of(drawn, node), others)
    if (coloring := coloring_of(color, fitted.last)) is not None:
        coloring = coloring._replace(values=coloring.values[rows])
    ax = axes(ax, (6.4, max(3.8, 0.1 * len(rows))))
    scatter(ax, points[rows], coloring)
    x, y = points[rows[0]]
    ax.scatter(x, y, 500, "none", marker="*", edgecolors="black", zorder=3)
    ax.set(xlabel=names[0], ylabel=names[1])
    ax.set_title(f"{len(others)} nearest to {node} in {part}", **AS_TYPED)
    _label(ax, points[rows], [str(fitted.nodes.labels[row]) for row in rows])
    return ax


def _coordinates(
    part: PartFit, dims: Sequence[int], role: str
) -> tuple[Floats, list[str]]:
    """Return the points to draw, and the names of their two axes."""
    points, names = plane(part, dims, role), []
    suffix = f" ({role})" if part.nodes.directed else ""
    for column, dim in enumerate(dims):
        if dim < part.rank:
            repels = " (likes repel)" if part.parameters.signs[dim] < 0 else ""
            names.append(f"Dimension {dim}{suffix}{repels}")
        else:
            points[:, column] = by_role(part, part.parameters.propensity, role)
            names.append(f"Propensity {SYMBOLS[part.name]}{suffix}")
    return points, names


def _label(ax: Axes, points: Floats, labels: list[str]) -> None:
    """Write labels down both sides, the first in bold, with lines to their points."""
    from scipy.optimize import linear_sum_assignment

    lines = (len(labels) + 1) // 2
    size, edge = _make_room(ax, labels, lines)
    places = [(x, (k + 0.5) / lines) for x in (edge, 1 - edge) for k in range(lines)]
    low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
    lengths = np.linalg.norm(((points - low) / (high - low))[:, None] - places, axis=2)
    line = {"arrowstyle": "-", "color": GRAY, "linewidth": 0.6, "patchA": None}
    # Lines of the least total length never cross.
    for row, place in zip(*linear_sum_assignment(lengths), strict=True):
        left = bool(place < lines)
        ax.annotate(
            labels[row], tuple(points[row]), places[place],
            textcoords="axes fraction", ha="right" if left else "left", va="center",
            fontsize=size, fontweight="normal" if row else "bold", in_layout=False,
            arrowprops={**line, "relpos": (float(left), 0.5)}, zorder=1, **AS_TYPED,
        )  # fmt: skip


def _make_room(ax: Axes, labels: list[str], lines: int) -> tuple[float, float]:
    """Widen the view for two columns; give their font size and share of the width."""
    width = 0.0
    for text, weight in ((labels[0], "bold"), ("\n".join(labels), "normal")):
        probe = ax.text(0, 0, text, size=_FONT, weight=weight, **AS_TYPED)
        width = max(width, probe.get_window_extent().width / ax.bbox.width)
        probe.remove()
    height = 1.4 * _FONT * lines * ax.figure.dpi / 72 / ax.bbox.height
    shrink = 1 / max(1, width / _WIDEST_COLUMN, height)
    edge = 0.02 + width * shrink
    low, high = ax.get_xlim()
    margin = (high - low) * (edge + 0.03) / (1 - 2 * (edge + 0.03))
    ax.set_xlim(low - margin, high + margin)
    return _FONT * shrink, edge
