"""Pictures of coefficients: those of one model, or of a window that moves."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Floats, Ints
from nx_dynhomophily.errors import InputError, check_choice, suggest
from nx_dynhomophily.fitting.rolling import Rolling
from nx_dynhomophily.model.dependence import Dependence, data_behind
from nx_dynhomophily.model.dependence_fit import BOTH
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.model.tables import model_table
from nx_dynhomophily.peer_effects.result import Influence
from nx_dynhomophily.plotting.style import (
    AS_TYPED,
    COLORS,
    GRAY,
    WIDTH,
    axes,
    legend_beside,
    legend_on_top,
    look,
    marker_size,
    wide_axes,
    widened,
)
from nx_dynhomophily.plotting.time_axis import TimeAxis
from nx_dynhomophily.settings import PARTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An amount is drawn in other units if it would reach this many times as far as the
# largest yes or no, and so squash it; or if it would itself be a dot at zero.
_MOST_BEYOND = 5
_LEAST_SHARE = 0.01
# A bound this many standard errors away would squash all else, and is cut off.
_FARTHEST = 10


def plot_coefficients(
    model: Model | Dependence | Influence | Rolling,
    *,
    part: str | None = None,
    terms: str | Iterable[str] | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw β and ν by term, with confidence intervals where the model has them.

    A marker is hollow if its interval includes zero, and an arrow shows that an
    interval goes on beyond the plot. The axis is linear, so lengths can be compared.
    An amount in quite other units than the rest, such as dollars, is multiplied by a
    power of ten, which its label gives, as in ``(×10,000)``. A term that is a yes or no
    has no unit, and is always drawn as it is.

    Parameters
    ----------
    model : Model, a `Model.dependence`, or the result of `influence` or `rolling`
        Only those from `fit` have intervals. A rolling fit is drawn over time, with a
        line and a band for each coefficient.
    part : {None, "formation", "dissolution", "strength"}
        By default all that the model has. Of a joint fit, ``"both"`` draws the tilts
        alone. Influence has the parts ``"plain"`` and ``"adjusted"``.
    terms : str or list of str, optional
        The names of the coefficients to draw. By default all.
    alpha : float, default 0.05
        The share of intervals that may miss.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    See Also
    --------
    Model.table : The numbers.

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> ax = dh.plot_coefficients(dh.fit(school.snapshots, school.covariates))
    >>> print(ax.get_xlabel())
    Coefficient, with 95% interval
    """
    if isinstance(model, Rolling):
        table = model.table(alpha)
    elif isinstance(model, Dependence | Influence):
        table = model.table(alpha).dropna(subset="estimate")
    else:
        table = model_table(data_of(model), alpha)
    table = _chosen(table, part, terms)
    table = _on_one_scale(table, _without_units(model, table))
    title = "Coefficient"
    if table["lower"].notna().any():
        title += f", with {100 * (1 - alpha):g}% interval"
    if isinstance(model, Rolling):
        return _over_time(wide_axes(ax, table["label"]), table, model, title)
    size = widened(WIDTH, table["label"]), 1.4 + 0.35 * table["term"].nunique()
    return _by_term(axes(ax, size), table, title)


def _chosen(
    table: pd.DataFrame, part: str | None, terms: str | Iterable[str] | None
) -> pd.DataFrame:
    if part is not None:
        check_choice("part", part, list(dict.fromkeys([*PARTS, *table["part"]])))
        table = table[table["part"] == part]
    if table.empty:
        raise InputError(
            f"The {f'{part} part' if part else 'model'} has no coefficients to draw. "
            "Fit with covariates."
        )
    known = list(table["term"].unique())
    if terms is None:
        return table
    names = [terms] if isinstance(terms, str) or not np.iterable(terms) else list(terms)
    if not names:
        raise InputError("terms is empty. Name a coefficient, or leave it out.")
    for name in names:
        if name not in known:
            raise InputError(
                f"No coefficient is named {name!r}. {suggest(name, known)}"
            )
    return table[table["term"].isin(names)]


def _without_units(
    model: Model | Dependence | Influence | Rolling, table: pd.DataFrame
) -> set[str]:
    """Name the indicators and the tilts, whose sizes no choice of units can change."""
    if isinstance(model, Influence):
        return {"friends", "own value", "has friends"}
    if isinstance(model, Rolling):
        fits = [data_of(one) for one in model.models.values()]
    elif isinstance(model, Dependence):
        fits = [data_behind(model)]
    else:
        fits = [data_of(model)]

    columns = {column.name: column for fitted in fits for column in fitted.columns}
    return {
        name
        for name in set(table["term"])
        if name not in columns or columns[name].term.is_indicator(columns[name])
    }


def _on_one_scale(table: pd.DataFrame, fixed: set[str]) -> pd.DataFrame:
    """Multiply terms that are not `fixed` by powers of ten to share an axis.

    Adds each row's ``label``, and the ``low`` and ``high`` that must be in view.
    """
    estimate = table["estimate"]
    error = table["stderr"].where(np.isfinite(table["stderr"]), estimate.abs())
    ends = {}
    for name, bound in (("low", table["lower"]), ("high", table["upper"])):
        in_view = (bound - estimate).abs() <= _FARTHEST * error
        ends[name] = bound.where(in_view, estimate)
    table = table.assign(**ends)

    reach = table[["low", "high"]].abs().max(axis=1).groupby(table["term"]).max()
    by_term = _powers(np.array(reach), reach.index.isin(fixed))
    powers = table["term"].map(dict(zip(reach.index, by_term, strict=True)))

    numbers = ["estimate", "lower", "upper", "low", "high"]
    table[numbers] = table[numbers].mul(10.0**powers, axis=0)
    return table.assign(label=table["term"] + powers.map(_factor))


def _powers(reach: Floats, is_fixed: Bools) -> Ints:
    """Leave alone as many terms as can share an axis, and bring the others to them."""
    powers = np.zeros(len(reach), int)
    if not (reach > 0).any():
        return powers

    # The axis ends where one of the terms does, and must show the largest fixed one.
    tops = reach[reach > 0]
    if largest := reach[is_fixed].max(initial=0):
        tops = tops[(largest <= tops) & (tops <= _MOST_BEYOND * largest)]

    # Between equally large sets, the one nearest to 1 is in natural units.
    tops = tops[np.argsort(np.abs(np.log(tops)))]
    in_view = (reach <= tops[:, None]) & (reach >= _LEAST_SHARE * tops[:, None])
    best = in_view.sum(axis=1).argmax()

    moves = ~in_view[best] & ~is_fixed & (reach > 0)
    powers[moves] = np.round(np.log10(tops[best] / 2 / reach[moves]))
    return powers


def _factor(power: int) -> str:
    if not power:
        return ""
    sign = "×" if power > 0 else "÷"
    return f" ({sign}{10 ** abs(power):,})" if abs(power) <= 6 else f" (×1e{power})"


def _limits(table: pd.DataFrame) -> tuple[float, float]:
    """Return limits for the coefficients' axis, which also hold zero."""
    low = min(table["low"].min(), 0)
    high = max(table["high"].max(), 0)
    span = high - low or 1

    # An interval that is cut off gets room to show it.
    low -= span * (0.2 if (table["lower"] < table["low"]).any() else 0.05)
    high += span * (0.2 if (table["upper"] > table["high"]).any() else 0.05)
    return low, high


def _by_term(ax: Axes, table: pd.DataFrame, title: str) -> Axes:
    from matplotlib.markers import CARETLEFTBASE, CARETRIGHTBASE

    labels, parts = list(table["label"].unique()), list(table["part"].unique())
    left, right = _limits(table)
    ax.axvline(0, color=GRAY, linewidth=0.8)

    # Parts that share a row stand side by side. The tilts have rows of their own.
    sharing = [name for name in parts if name != BOTH]
    offsets = {
        name: 0.3 * (k - (len(sharing) - 1) / 2) for k, name in enumerate(sharing)
    }
    for name in parts:
        rows = table[table["part"] == name]
        style = look(name)
        x, lower, upper = rows[["estimate", "lower", "upper"]].to_numpy().T
        y = np.array(rows["label"].map(labels.index)) + offsets.get(name, 0)
        arms = np.array([x - lower.clip(left), upper.clip(max=right) - x]).clip(0)
        ax.errorbar(
            x,
            y,
            xerr=None if np.isnan(arms).all() else arms,
            linestyle="none",
            linewidth=1.2,
            markersize=4.5,
            label=name,
            **style,
        )

        # A point is hollow if its interval covers 0.
        unsure = (lower <= 0) & (upper >= 0)
        ax.plot(
            x[unsure],
            y[unsure],
            linestyle="none",
            markersize=4.5,
            markerfacecolor="white",
            zorder=3,
            **style,
        )

        # An interval that leaves the axis ends in an arrowhead.
        ends = [
            (left, lower < left, CARETLEFTBASE),
            (right, upper > right, CARETRIGHTBASE),
        ]
        for edge, beyond, arrow in ends:
            ax.plot(
                np.full(beyond.sum(), edge),
                y[beyond],
                linestyle="none",
                marker=arrow,
                color=style["color"],
                clip_on=False,
                in_layout=False,
            )
    for row in range(0, len(labels), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=GRAY, alpha=0.1, linewidth=0)
    ax.set_yticks(range(len(labels)), labels, **AS_TYPED)
    ax.set(xlim=(left, right), ylim=(len(labels) - 0.5, -0.5))
    ax.set(xlabel=title, ylabel="Term")
    legend_on_top(ax, len(parts))
    return ax


def _over_time(ax: Axes, table: pd.DataFrame, result: Rolling, title: str) -> Axes:
    times = list(result.models)
    axis = TimeAxis(times, _runs(result))
    window = {time: k for k, time in enumerate(times)}
    labels = list(table["label"].unique())
    both = table["part"].nunique() > 1
    bottom, top = _limits(table)
    ax.axhline(0, color=GRAY, linewidth=0.8)
    entries = {}
    for (label, name), rows in table.groupby(["label", "part"], sort=False):
        # A window may have dropped the term, which leaves a gap.
        values = np.full((3, len(times)), np.nan)
        places = [window[time] for time in rows["time"]]
        values[:, places] = rows[["estimate", "lower", "upper"]].to_numpy().T
        (along, y), (_, lower), (_, upper) = map(axis.line, values)
        style = look(str(name))
        if len(labels) > 1:
            style["color"] = COLORS[labels.index(label) % len(COLORS)]
        ax.fill_between(
            along,
            lower.clip(bottom),
            upper.clip(max=top),
            color=style["color"],
            alpha=0.15,
            linewidth=0,
        )
        text = f"{label},\n{name}" if both else str(label)
        (entries[text],) = ax.plot(
            along,
            y,
            "--" if both and name == "dissolution" else "-",
            linewidth=1.2,
            markersize=marker_size(len(times)),
            label=text,
            **style,
        )
    ax.set(ylim=(bottom, top), ylabel=title)
    axis.finish(ax, "End of the window")
    legend_beside(ax, entries, None if both else table["part"].iloc[0])
    return ax


def _runs(result: Rolling) -> Ints:
    """Number the runs of windows: each series with its own times, or group, is one."""
    starts = [0]
    for (before, earlier), (after, later) in pairwise(result.models.items()):
        other_series = isinstance(after, tuple) and before[0] != after[0]
        starts.append(other_series or set(earlier.nodes).isdisjoint(later.nodes))
    return np.cumsum(starts)
