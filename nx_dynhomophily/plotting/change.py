"""Pictures of rates that change: the steps' levels, and the nodes' trajectories."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Ints
from nx_dynhomophily.errors import InputError, check_choice
from nx_dynhomophily.latent.positions import position_of
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.model.part_fit import ROLES, SYMBOLS, PartFit
from nx_dynhomophily.plotting.coloring import colors_of, names_of
from nx_dynhomophily.plotting.style import (
    GRAY,
    MARKERS,
    chosen_parts,
    legend_beside,
    log_y,
    look,
    marker_size,
    wide_axes,
)
from nx_dynhomophily.plotting.time_axis import TimeAxis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = {"level": "--", "coefficients": "-.", "structure": ":"}
_BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
_Z = 1.96  # standard errors on either side, for 95%
_MOST_NAMED = 12  # a longer legend is taller than the plot


def plot_levels(
    model: Model,
    *,
    part: str | None = None,
    changes: pd.DataFrame | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw how fast ties formed and dissolved at each step, against a typical one.

    Bands are 95% intervals, which take the ties of one step to come independently.
    Lines break between series, and gaps that would fill most of the axis, such as
    nights, are cut short. Series with the same times each get their own marker.

    Parameters
    ----------
    model : Model
        From `fit` with ``drift="steps"`` or ``"nodes"``.
    part : {None, "formation", "dissolution", "strength"}
        By default all that the model has.
    changes : DataFrame, optional
        Rows from `change_points`. Each is a vertical line in its part's color, at the
        first step of the new regime.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    See Also
    --------
    Part.levels : The numbers.
    plot_trajectories : The same for single nodes.

    Examples
    --------
    >>> graphs = [nx.gnp_random_graph(50, 0.1 if t < 10 else 0.2, t) for t in range(20)]
    >>> model = dh.fit(graphs, drift="steps")
    >>> ax = dh.plot_levels(model, changes=dh.change_points(model, graphs))
    """
    names = [part_fit.name for part_fit in chosen_parts(model, part)]
    fitted = data_of(model)
    levels = {name: getattr(model, name).levels for name in names}
    index = levels[names[0]].index
    axis = TimeAxis(index, _series_by_step(fitted))
    marks = _marks(changes, names, axis)

    ax = wide_axes(ax)
    ax.axhline(1, color=GRAY, linewidth=0.8)
    entries: dict[str, Any] = {}
    for name, values in levels.items():
        for suffix, steps, style in _overlays(index):
            label = name + suffix
            (entries[label],) = ax.plot(
                *axis.line(values.to_numpy(), steps),
                label=label,
                linewidth=1.2,
                markersize=marker_size(len(axis.x)),
                **look(name) | style,
            )
            _draw_band(ax, axis, fitted.parts[name], steps)
    if ax.collections:
        entries["95% interval"] = ax.fill_between([], [], color=GRAY, **_BAND)
    for place, name, what in marks:
        label = f"change of {what}" + (f"\nin {name}" if len(names) > 1 else "")
        entries[label] = ax.axvline(
            place, color=look(name)["color"], linestyle=_DASHES[what], linewidth=1.2
        )
    log_y(ax, "Level (1 is a typical step)")
    axis.finish(ax, _title(fitted))
    legend_beside(ax, entries)
    return ax


def plot_trajectories(
    model: Model,
    nodes: Hashable | Iterable[Hashable],
    *,
    part: str = "formation",
    role: str = "out",
    labels: Any = None,
    palette: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw how some nodes' propensities moved, beside the range of all nodes.

    The level that all nodes share is left out, so a line rises only when its node gains
    on the others.

    Parameters
    ----------
    model : Model
        From `fit` with ``drift="nodes"``.
    nodes : node, or iterable of nodes
        Up to 12 are named in a legend.
    part : {"formation", "dissolution", "strength"}
    role : {"out", "in"}
        If directed, the propensities as a sender or as a receiver.
    labels : attribute name, or dict or Series by node, optional
        The names to show. A node without one shows as it is.
    palette : dict, optional
        A Matplotlib color for each node, or for some.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    See Also
    --------
    Part.trajectories : The numbers.
    plot_levels : What all nodes share.

    Examples
    --------
    >>> graphs = [nx.gnp_random_graph(40, 0.1, t) for t in range(12)]
    >>> for G in graphs[6:9]:
    ...     G.add_edges_from((0, other) for other in range(1, 40, 2))
    >>> ax = dh.plot_trajectories(dh.fit(graphs, drift="nodes"), [0, 1])
    """
    fitted = data_of(model)
    part_fit = fitted.part_fit(part)
    check_choice("role", role, ROLES)
    table = getattr(model, part).trajectories
    values = (table[role] if fitted.nodes.directed else table).to_numpy()
    columns = [position_of(part_fit, node) for node in _listed(fitted, nodes)]
    axis = TimeAxis(table.index, _series_by_step(fitted))

    names = names_of(labels, fitted.last, np.array(columns))
    colors = colors_of(palette, [fitted.nodes.labels[column] for column in columns])

    ax = wide_axes(ax, names)
    entries: dict[str, Any] = {}
    for k, (column, label) in enumerate(zip(columns, names, strict=True)):
        if names.count(label) > 1:  # namesakes must not share an entry of the legend
            label = f"{label} ({fitted.nodes.labels[column]})"
        steps = _steps_of(fitted, column)
        (entries[label],) = ax.plot(
            *axis.line(values[:, column], steps),
            label=label,
            color=colors[k],
            marker=MARKERS[k % len(MARKERS)],
            markersize=marker_size(len(axis.x)),
            linewidth=1.2,
        )
    if len(columns) > _MOST_NAMED:
        entries.clear()
    low, high = np.quantile(values, [0.1, 0.9], axis=1)
    entries["80% of nodes"] = ax.fill_between(
        *axis.line(low),
        axis.line(high)[1],
        color=GRAY,
        alpha=0.2,
        linewidth=0,
    )
    suffix = f" ({role})" if fitted.nodes.directed else ""
    log_y(ax, f"Propensity {SYMBOLS[part]}{suffix}")
    axis.finish(ax, _title(fitted))
    legend_beside(ax, entries)
    return ax


def _draw_band(ax: Axes, axis: TimeAxis, part: PartFit, steps: Bools) -> None:
    """Shade the interval of each level, if the model knows their errors."""
    drift = part.drift
    if drift is None or drift.level_stderr is None:
        return

    margin = _Z * drift.level_stderr
    x, low = axis.line(np.exp(drift.levels - margin), steps)
    _, high = axis.line(np.exp(drift.levels + margin), steps)
    color = look(part.name)["color"]
    ax.fill_between(x, low, high, color=color, **_BAND)

    # A step that stands alone, as in a series of two snapshots, has a band of no width.
    has_value = np.pad(~np.isnan(low), 1)
    alone = has_value[1:-1] & ~has_value[:-2] & ~has_value[2:]
    if alone.any():
        ax.vlines(x[alone], low[alone], high[alone], color, alpha=0.3, linewidth=4)


def _title(fitted: ModelData) -> str:
    return "Time" if fitted.timeline.dated else "Snapshot"


def _series_by_step(fitted: ModelData) -> Ints:
    return np.array(fitted.timeline.series)[fitted.timeline.starts]


def _overlays(index: pd.Index[Any]) -> list[tuple[str, Bools, dict[str, Any]]]:
    """Split steps whose times repeat by series: a label's end, the steps, a marker."""
    codes, series = pd.factorize(index.get_level_values(0))
    if index.nlevels == 1 or len(series) > len(MARKERS):
        return [("", np.ones(len(index), bool), {})]
    return [
        (f", {name}", codes == k, {"marker": MARKERS[k]})
        for k, name in enumerate(series)
    ]


def _marks(
    changes: pd.DataFrame | None, parts: list[str], axis: TimeAxis
) -> list[tuple[Any, str, str]]:
    """List the place, the part and the kind of each change in the parts drawn."""
    if changes is None:
        return []
    if (
        not isinstance(changes, pd.DataFrame)
        or not {"time", "part", "what"} <= set(changes.columns)
        or not changes["what"].isin(_DASHES).all()
    ):
        raise InputError(
            "changes must be the table from dh.change_points(model, snapshots), or "
            "some of its rows."
        )
    rows = changes[changes["part"].isin(parts)]
    return list(
        zip(map(axis.place, rows["time"]), rows["part"], rows["what"], strict=True)
    )


def _listed(fitted: ModelData, nodes: Any) -> list[Hashable]:
    """Read one node or several, as NetworkX reads an nbunch."""
    is_node = isinstance(nodes, Hashable) and nodes in fitted.nodes.position
    if is_node or isinstance(nodes, str) or not isinstance(nodes, Iterable):
        return [nodes]
    listed = list(nodes)
    if not listed:
        raise InputError("There are no nodes to draw. Name at least one.")
    return listed


def _steps_of(fitted: ModelData, position: int) -> Bools:
    """Mark a node's own steps, where other series are those of separate groups."""
    groups = np.array(fitted.timeline.groups)[fitted.timeline.starts]
    if fitted.nodes.groups is None or fitted.nodes.groups[position] not in groups:
        return np.ones(len(groups), bool)
    return np.asarray(groups == fitted.nodes.groups[position])
