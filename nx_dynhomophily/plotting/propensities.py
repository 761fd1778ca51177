"""A picture of how the propensities are spread over the nodes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.errors import check_choice
from nx_dynhomophily.latent.positions import by_role
from nx_dynhomophily.latent.types import split_of
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.model.part_fit import ROLES, SYMBOLS
from nx_dynhomophily.plotting.style import (
    WIDTH,
    axes,
    chosen_parts,
    legend_on_top,
    look,
    plain_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_propensities(
    model: Model, *, part: str | None = None, role: str = "out", ax: Axes | None = None
) -> Axes:
    """Draw the densities of θ and η, and the splits that `node_types` uses.

    Each curve is the density of the logarithm, scaled to a peak of 1. Propensities of
    zero are only counted, in the legend. One that is the same for all nodes is a
    vertical line.

    Parameters
    ----------
    model : Model
    part : {None, "formation", "dissolution", "strength"}
        By default all that the model has.
    role : {"out", "in"}
        If directed, the propensities as a sender or as a receiver.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    See Also
    --------
    node_types
    plot_trajectories : Propensities over time.

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> ax = dh.plot_propensities(dh.fit(school.snapshots, school.covariates))
    """
    parts = chosen_parts(model, part)
    check_choice("role", role, ROLES)
    ax = axes(ax, (WIDTH * max(len(parts) / 2, 1), 3.4))  # a legend column for each
    ax.set_xscale("log")
    for p in parts:
        cut = split_of(data_of(model), p, role)
        _density(ax, by_role(p, p.parameters.propensity, role), cut, p.name)
    suffix = f" ({role})" if parts[0].nodes.directed else ""
    ax.set(
        xlabel=f"Propensity{suffix}, log scale",
        ylabel="Density (peak = 1)",
    )
    ax.autoscale(axis="x")
    ax.set_ylim(0, 1.05)
    ax.set_yticks([0, 0.5, 1])
    plain_ticks(ax.xaxis, float(np.ptp(np.log10(ax.get_xlim()))))
    legend_on_top(ax, len(parts))
    return ax


def _density(ax: Axes, values: Floats, cut: float, name: str) -> None:
    from scipy.stats import gaussian_kde

    color = look(name)["color"]
    label = f"{SYMBOLS[name]}, {name}"
    positive = values[values > 0]
    if zeros := len(values) - len(positive):
        label += f" (and {zeros:,} at zero)"
    if not len(positive):
        ax.plot([], [], color=color, label=label)
    elif np.ptp(np.log(positive)) < 1e-9:
        ax.update_datalim([(positive[0] / 1.5, 0), (positive[0] * 1.5, 0)])
        ax.axvline(positive[0], color=color, label=f"{label}: all {positive[0]:.3g}")
    else:
        logs = np.log(positive)
        density = gaussian_kde(logs)
        margin = 3 * density.factor * logs.std()
        grid = np.linspace(logs.min() - margin, logs.max() + margin, 300)
        heights = density(grid)
        heights /= heights.max()
        ax.plot(np.exp(grid), heights, color=color, label=label)
        ax.fill_between(np.exp(grid), heights, color=color, alpha=0.15, linewidth=0)
        if np.isnan(cut):
            ax.plot([], [], " ", label="no split: the spread is noise")
            return
        high = int((values > cut).sum())
        split = f"split at {cut:.3g}:\n{len(values) - high:,} low, {high:,} high"
        ax.plot([cut, cut], [0, 1.05], "--", color=color, linewidth=1, label=split)
