"""A picture of one graph, laid out by a model."""

from __future__ import annotations

import numbers
import re
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from nx_dynhomophily.arrays import Bools, Floats
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.latent.communities import communities
from nx_dynhomophily.latent.layout import page_layout, spread_apart
from nx_dynhomophily.model.align import admit_later
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.network.nodes import split, within
from nx_dynhomophily.network.series import is_graph
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.plotting.coloring import coloring_of, marker_area, scatter
from nx_dynhomophily.plotting.naming import chosen_names, write_names
from nx_dynhomophily.plotting.style import AS_TYPED, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROOM = 0.55  # enough between nodes to see the ties within a group
_MOST_SPRINGS = 2000  # nodes; springs act between all pairs
_MOST_ARROWS = 400  # more arrowheads would hide the nodes
_MOST_TIES = 200_000  # more lines are a gray patch, and take minutes
_SIZE_RANGE = 5  # a marker's area stays within this factor of a typical one
_ISO_TIME = re.compile(r"^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d):00(?:[+-][\d:]+)?$")


def plot_snapshot(
    model: Model,
    G: nx.Graph[Any],
    *,
    color: Any = None,
    labels: Any = None,
    palette: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a graph, with the nodes that have like latent traits close together.

    A node's area shows its θ, as a sender if the network is directed. Places, sizes and
    limits come from the model, so the pictures of its snapshots can be compared. Of
    separate groups, such as classrooms, those in the graph fill the picture.

    Parameters
    ----------
    model : Model
        If formation has rank 0, springs on the last snapshot fitted lay the nodes out,
        for up to 2,000 of them.
    G : Graph
        A real or simulated snapshot with at most 200,000 ties. A node that the model
        never saw is drawn among its neighbors.
    color : attribute name, dict or Series by node, or list of sets, optional
        As in `plot_embedding`, but attributes are read from `G` first. By default the
        groups of `communities`, or the sides of a bipartite network.
    labels, palette, ax
        As in `plot_embedding`.

    Returns
    -------
    Axes

    See Also
    --------
    plot_embedding : The nodes alone.
    latent_layout : Positions for ``nx.draw``.

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> model = dh.fit(school.snapshots)
    >>> ax = dh.plot_snapshot(model, school.snapshots[-1])
    >>> ax = dh.plot_snapshot(
    ...     model, school.snapshots[0], color="class", palette={"A": "navy"}
    ... )
    """
    fitted = data_of(model)
    if not is_graph(G):
        raise InputError(
            f"Expected one graph to draw, but got a {type(G).__name__}. Pass one "
            "snapshot, as in snapshots[-1]."
        )
    if G.number_of_edges() > _MOST_TIES:
        raise InputError(
            f"{G.number_of_edges():,} ties cannot be told apart. Pass a subgraph with "
            f"at most {_MOST_TIES:,}, or draw the nodes alone with dh.plot_embedding."
        )

    wider, [snapshot] = admit_later(fitted, [G])
    [snapshot] = wider.without_removed([snapshot])
    shown = np.array([node in G for node in wider.nodes.labels])
    if snapshot.present is not None:
        shown &= snapshot.present  # a scenario may have removed some

    # One classroom of many gets the whole page.
    members = np.ones(len(fitted.nodes), bool)
    if (groups := fitted.nodes.groups) is not None and shown[: len(groups)].any():
        members = np.isin(groups, groups[shown[: len(groups)]])
    places = _layout(fitted, members)
    points = _with_newcomers(places, members, snapshot)

    if color is None:
        color = _default_color(model)
    coloring = coloring_of(color, snapshot, palette)
    names = chosen_names(labels, snapshot, shown)

    theta = wider.parts["formation"].parameters.propensity[: len(points)]
    relative = theta / (np.median(theta[: len(members)]) or 1.0)
    typical = min(3500 / len(places), marker_area(len(places)))  # ties need room too
    areas = max(typical, 2) * relative.clip(1 / _SIZE_RANGE, _SIZE_RANGE)

    ax = axes(ax, (5.8, 4.8))
    _draw_ties(ax, points, areas, snapshot)
    scatter(ax, points, coloring, shown, areas)

    low = places.min(axis=0) - 0.07
    high = places.max(axis=0) + 0.07
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xticks=[], yticks=[])
    ax.set_frame_on(False)
    ax.set_title(_title(snapshot, int(shown.sum())), **AS_TYPED)
    write_names(ax, points, names)
    return ax


def _layout(fitted: ModelData, members: Bools) -> Floats:
    """Return a place for each of the model's nodes that is among `members`."""
    formation = fitted.parts["formation"]
    if formation.rank and members.all():
        return page_layout(formation, None, _ROOM)
    if formation.rank:
        return spread_apart(page_layout(formation, None)[members], _ROOM)

    count = int(members.sum())
    if count > _MOST_SPRINGS:
        raise InputError(
            f"Formation has rank 0, and {count:,} nodes are too many to lay out "
            "without latent traits. Fit with rank=2."
        )

    # A faint tie to one hub keeps isolates and small components from flying off, which
    # would squeeze all the others into the middle.
    springs: nx.Graph[int] = nx.empty_graph(count)
    ends = np.column_stack(split(within(fitted.last.edges, members)))
    springs.add_edges_from(np.searchsorted(np.flatnonzero(members), ends).tolist())
    springs.add_edges_from(((count, node) for node in range(count)), weight=0.6)
    places = nx.spring_layout(springs, k=2 / np.sqrt(count), seed=0)
    return spread_apart(np.array([places[node] for node in range(count)], float), _ROOM)


def _with_newcomers(places: Floats, members: Bools, snapshot: Snapshot) -> Floats:
    """Return a point for every node; one new to the model is amid its neighbors."""
    n_known = len(members)
    n_all = len(snapshot.nodes)
    known = np.zeros((n_known, 2))
    known[members] = places

    sums = np.zeros((n_all, 2))
    counts = np.zeros(n_all)

    first, second = split(snapshot.edges)
    for node, partner in ((first, second), (second, first)):
        is_known = partner < n_known
        np.add.at(sums, node[is_known], known[partner[is_known]])
        np.add.at(counts, node[is_known], 1)

    # One with a single partner would sit right on top of it.
    means = sums[n_known:] / counts[n_known:, None].clip(1)
    means += np.random.default_rng(0).uniform(-0.04, 0.04, means.shape)
    return np.vstack([known, means])


def _default_color(model: Model) -> Any:
    fitted = data_of(model)
    if fitted.nodes.sides is not None:
        return "bipartite"
    groups = communities(model)
    return groups if len(groups) > 1 else None


def _draw_ties(ax: Axes, points: Floats, areas: Floats, snapshot: Snapshot) -> None:
    """Draw lines, fainter as they get more; or arrows, if there are few arcs."""
    from matplotlib.collections import LineCollection
    from matplotlib.patches import FancyArrowPatch

    first, second = split(snapshot.edges)
    alpha = float(np.clip(7 / np.sqrt(max(len(first), 1)), 0.03, 0.6))
    style: dict[str, Any] = {"color": "#444444", "alpha": alpha, "linewidth": 0.6}

    if not snapshot.nodes.directed or len(first) > _MOST_ARROWS:
        segments = list(np.stack([points[first], points[second]], axis=1))
        lines = LineCollection(segments, rasterized=len(first) > 10_000, **style)
        lines.set_zorder(1)
        ax.add_collection(lines)
        return

    # An arrow stops at the rim of its target, whose marker would hide the head.
    radii = np.sqrt(areas) / 2 + 1
    for source, target in zip(first, second, strict=True):
        arrow = FancyArrowPatch(
            tuple(points[source]),
            tuple(points[target]),
            arrowstyle="-|>",
            mutation_scale=7,
            shrinkB=radii[target],
            zorder=1,
            **style,
        )
        ax.add_patch(arrow)


def _title(snapshot: Snapshot, n_nodes: int) -> str:
    n_ties = len(snapshot.edges)
    counts = (
        f"{n_nodes:,} node{'s' * (n_nodes != 1)}, {n_ties:,} tie{'s' * (n_ties != 1)}"
    )
    if snapshot.time is None:
        return counts

    # An ISO date and time reads better without its T, and without seconds of zero.
    time = _ISO_TIME.sub(r"\1 \2", str(snapshot.time)).removesuffix(" 00:00")
    if isinstance(snapshot.time, numbers.Real):
        time = f"Time {time}"
    return f"{time}: {counts}"
