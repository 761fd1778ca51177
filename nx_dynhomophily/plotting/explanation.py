"""Draw why a pair has the forecast that it has."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.plotting.style import AS_TYPED, COLORS, GRAY, axes, widened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EVENTS = {"formation": "forming", "dissolution": "dissolving"}
_MOST_PIECES = 16  # beyond this, the smallest are drawn as one


def plot_explanation(explanation: pd.Series[float], *, ax: Axes | None = None) -> Axes:
    """Draw the pieces of one forecast as steps, from the baseline to the result.

    Parameters
    ----------
    explanation : Series
        From `explain`. Of more than 16 pieces, the smallest are drawn as one.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes

    See Also
    --------
    explain

    Examples
    --------
    >>> graphs = dh.datasets.make_school(seed=1).snapshots
    >>> model = dh.fit(graphs, ["gender"], link="logit")
    >>> ax = dh.plot_explanation(dh.explain(model, graphs[-1], 0, 1))
    """
    is_series = isinstance(explanation, pd.Series)
    if not is_series or explanation.name not in _EVENTS or explanation.empty:
        raise InputError(
            "plot_explanation draws what dh.explain returns. Call it as "
            "dh.plot_explanation(dh.explain(model, G, u, v))."
        )
    pieces = _without_the_smallest(explanation)
    values = pieces.to_numpy(float)
    totals = np.cumsum(values)
    labels = [*map(str, pieces.index), "forecast"]
    ax = axes(ax, (widened(5.6, labels), 0.9 + 0.28 * len(labels)))

    # Each bar starts where the one above it ends.
    rows = np.arange(1, len(values))
    colors = [COLORS[0] if value >= 0 else COLORS[1] for value in values[1:]]
    ax.barh(rows, values[1:], 0.6, left=totals[:-1], color=colors)
    ax.vlines(totals, np.arange(len(values)), np.arange(len(values)) + 1, GRAY, lw=0.8)
    ax.plot(totals[[0, -1]], [0, len(values)], "o", color="black")

    # Probabilities at both ends, and between them what each piece adds.
    notes = [f"{value:+z.2f}" for value in values[1:]]
    notes = [_percent(totals[0]), *notes, _percent(totals[-1])]
    right_ends = [totals[0], *np.maximum(totals[:-1], totals[1:]), totals[-1]]
    for row, (note, x) in enumerate(zip(notes, right_ends, strict=True)):
        place = {"xytext": (6, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(note, (x, row), fontsize="small", **place)  # type: ignore[arg-type]

    span = max(float(np.ptp(totals)), 1.0)
    ax.set_xlim(totals.min() - 0.05 * span, totals.max() + 0.2 * span)
    ax.set_ylim(len(values) + 0.6, -0.6)
    ax.set_yticks(range(len(labels)), labels, **AS_TYPED)
    ax.set_xlabel(f"Log odds of {_EVENTS[str(explanation.name)]} the tie")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _without_the_smallest(pieces: pd.Series[float]) -> pd.Series[float]:
    if len(pieces) <= _MOST_PIECES:
        return pieces
    by_size = 1 + np.argsort(-np.abs(pieces.to_numpy()[1:]), kind="stable")
    shown, others = np.split(by_size, [_MOST_PIECES - 2])
    rest = pd.Series({f"{len(others)} others": pieces.iloc[others].sum()})
    return pd.concat([pieces.iloc[[0, *np.sort(shown)]], rest])


def _percent(log_odds: float) -> str:
    return f"{100 * expit(log_odds):.3g}%"
