"""Pictures of how a fit went: the choice of rank, and the loss."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.plotting.style import GRAY, axes, legend_on_top, look

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_spectrum(
    model: Model, *, part: str = "formation", ax: Axes | None = None
) -> Axes:
    """Draw the eigenvalues that decided a part's rank, and the level they had to pass.

    For `fit`, they are those of the scaled residuals of rank 0, and the level is what
    noise reaches. For `fit_nsl`, they are those before the last thresholding, and the
    level is the threshold. They are not ``part.eigenvalues``, which are those of H.

    Parameters
    ----------
    model : Model
        From `fit` or `fit_nsl`.
    part : {"formation", "dissolution", "strength"}
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    See Also
    --------
    Part.rank, plot_embedding

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> dh.plot_spectrum(dh.fit(school.snapshots, school.covariates)).get_title()
    'Formation: rank 5'
    """
    fitted = data_of(model)
    drawn = fitted.part_fit(part)
    values = np.array(drawn.diagnostics.spectrum)
    noise = drawn.diagnostics.noise
    if not len(values):
        raise InputError(
            f"The {part} part has no spectrum, as no rank was sought for it. Use a "
            "model from dh.fit with rank='auto', of data with such events."
        )

    ax, color = axes(ax), look(part)["color"]
    places = np.arange(1, len(values) + 1)
    sizes = np.abs(values)
    ax.vlines(places, 0, sizes, color=GRAY, linewidth=0.8, zorder=1)
    kinds = [
        ("positive", values >= 0, "o", color),
        ("negative", values < 0, "v", "white"),
    ]
    for label, chosen, marker, face in kinds:
        if chosen.any():
            x, y = places[chosen], sizes[chosen]
            ax.plot(x, y, marker, color=color, markerfacecolor=face, label=label)

    if noise is not None:
        level = "noise level" if fitted.origin.maker == "fit" else "threshold"
        ax.axhline(noise, color="black", linestyle="--", linewidth=1, label=level)
    ax.set(xlabel="Eigenvalue, largest in size first", ylabel="Absolute value")
    ax.set_ylim(bottom=0)
    ax.set_title(f"{part.capitalize()}: rank {drawn.rank}")
    ax.locator_params("x", integer=True)
    legend_on_top(ax, 3)
    return ax


def plot_loss(model: Model, *, part: str = "formation", ax: Axes | None = None) -> Axes:
    """Draw a part's ``loss_history``, the penalized objective by iteration.

    Parameters
    ----------
    model : Model
        From `fit` or `fit_nsl`.
    part : {"formation", "dissolution", "strength"}
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    See Also
    --------
    Part.converged, plot_spectrum

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> dh.plot_loss(dh.fit(school.snapshots, school.covariates)).get_title()
    'Formation: converged'
    """
    fitted = data_of(model)
    drawn = fitted.part_fit(part)
    losses = drawn.diagnostics.loss_history
    if not len(losses):
        raise InputError(
            f"The {part} part has no loss history, as nothing was estimated for it. "
            "Use a model from dh.fit or dh.fit_nsl, of data with such events."
        )
    ax = axes(ax)
    size = 4 if len(losses) <= 60 else 0
    ax.plot(np.arange(1, len(losses) + 1), losses, markersize=size, **look(part))
    ax.set(xlabel="Iteration", ylabel="Penalized loss")
    verdict = (
        "converged" if drawn.diagnostics.converged else "stopped before converging"
    )
    ax.set_title(f"{part.capitalize()}: {verdict}")
    ax.locator_params("x", integer=True, min_n_ticks=1)
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax
