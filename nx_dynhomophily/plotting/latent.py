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
from nx_dynhomophily.plotting.coloring import coloring_of, names_of, scatter
from nx_dynhomophily.plotting.naming import chosen_names, write_names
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
    dims: Sequence[int] | str = (0, 1),
    role: str = "out",
    labels: Any = None,
    palette: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the nodes in a part's latent space: two of its dimensions, or all at once.

    Groups that overlap in two dimensions may lie apart in others, which ``dims="all"``
    shows. With rank 1, the vertical axis shows the propensity instead.

    Parameters
    ----------
    model : Model
    color : attribute name, dict or Series by node, or list of sets, optional
        Attributes are those of the last snapshot fitted; sets are as from
        `communities`. Numbers get a color bar, except whole numbers with at most 15
        values, which like all else get a legend. Nodes without a value are gray. A
        bipartite network is by default colored by side.
    part : {"formation", "dissolution", "strength"}
    dims : pair of int or "all", default (0, 1)
        Columns of the embedding; 0 is the strongest. Above rank 2, ``"all"`` flattens
        them by t-SNE, which keeps neighbors together. The sizes of its clusters and the
        gaps between them mean little.
    role : {"out", "in"}
        If directed, draw the nodes as senders or as receivers.
    labels : attribute name, dict or Series by node, or True, optional
        Names to write beside up to 200 nodes; those without one get none. ``True``
        writes the nodes' own labels.
    palette : dict, optional
        A Matplotlib color for each value of `color`, or for some.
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
    >>> ax = dh.plot_embedding(model, "class", dims="all", labels={0: "Ana"})
    >>> ax = dh.plot_embedding(model, dh.communities(model), dims=(2, 3))
    """
    fitted = data_of(model)
    drawn = latent_part(fitted, part)
    points, frame = _coordinates(drawn, dims, role)
    if color is None and fitted.nodes.sides is not None:
        color = "bipartite"
    coloring = coloring_of(color, fitted.last, palette)
    names = chosen_names(labels, fitted.last, np.ones(len(points), bool))

    ax = axes(ax, (WIDTH, 3.8))
    scatter(ax, points, coloring)
    ax.set(**frame)
    ax.set_title(f"{part.capitalize()} embedding, rank {drawn.rank}")
    write_names(ax, points, names)
    return ax


def plot_neighbors(
    model: Model,
    node: Hashable,
    k: int = 19,
    *,
    color: Any = None,
    part: str = "formation",
    dims: Sequence[int] | str = (0, 1),
    role: str = "out",
    labels: Any = None,
    palette: Any = None,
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
    labels : attribute name, or dict or Series by node, optional
        The names to show. A node without one shows as it is.
    color, part, dims, role, palette, ax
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
    points, frame = _coordinates(drawn, dims, role)
    others = nearest_rows(drawn, node, k, role)[0]
    if len(others) > _MOST_LABELS:
        raise InputError(
            f"{len(others):,} labels cannot be read. Ask for at most {_MOST_LABELS}, "
            "or list more with dh.nearest."
        )
    rows = np.append(position_of(drawn, node), others)
    shown = np.isin(np.arange(len(points)), rows)
    coloring = coloring_of(color, fitted.last, palette)
    names = names_of(labels, fitted.last, rows)

    ax = axes(ax, (6.4, max(3.8, 0.1 * len(rows))))
    scatter(ax, points, coloring, shown)
    x, y = points[rows[0]]
    ax.scatter(x, y, 500, "none", marker="*", edgecolors="black", zorder=3)
    ax.set(**frame)
    ax.set_title(f"{len(others)} nearest to {names[0]} in {part}", **AS_TYPED)
    _label(ax, points[rows], names)
    return ax


def _coordinates(
    part: PartFit, dims: Sequence[int] | str, role: str
) -> tuple[Floats, dict[str, Any]]:
    """Return the points to draw, and the properties of their two axes."""
    points = plane(part, dims, role)
    suffix = f" ({role})" if part.nodes.directed else ""

    if isinstance(dims, str):
        if part.rank > 2:
            title = f"All {part.rank} dimensions{suffix}, flattened by t-SNE"
            return points, {"xlabel": title, "xticks": [], "yticks": []}
        dims = (0, 1)

    names = []
    for column, dim in enumerate(dims):
        if dim < part.rank:
            repels = " (likes repel)" if part.parameters.signs[dim] < 0 else ""
            names.append(f"Dimension {dim}{suffix}{repels}")
        else:
            points[:, column] = by_role(part, part.parameters.propensity, role)
            names.append(f"Propensity {SYMBOLS[part.name]}{suffix}")
    return points, {"xlabel": names[0], "ylabel": names[1]}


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
            labels[row],
            tuple(points[row]),
            places[place],
            textcoords="axes fraction",
            ha="right" if left else "left",
            va="center",
            fontsize=size,
            fontweight="normal" if row else "bold",
            in_layout=False,
            arrowprops={**line, "relpos": (float(left), 0.5)},
            zorder=1,
            **AS_TYPED,
        )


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
