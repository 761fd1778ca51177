"""Pictures that set a model beside the data: calibration and goodness of fit."""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.errors import InputError, check_count, suggest
from nx_dynhomophily.evaluation.goodness import GoodnessOfFit
from nx_dynhomophily.evaluation.outcomes import outcomes
from nx_dynhomophily.evaluation.weights import weight_outcomes
from nx_dynhomophily.model.align import admit
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.next_step.probabilities import Outcomes
from nx_dynhomophily.plotting.style import (
    AS_TYPED,
    COLORS,
    GRAY,
    WIDTH,
    axes,
    chosen_parts,
    legend_on_top,
    look,
    plain_ticks,
    widened,
)
from nx_dynhomophily.settings import STRENGTH

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Z = 1.96
_FARTHEST = 1000  # standard deviations
_AXES = {
    "degree": ("Degree", "Nodes"),
    "out_degree": ("Out-degree", "Nodes"),
    "in_degree": ("In-degree", "Nodes"),
    "shared_partners": ("Shared partners", "Edges"),
    "distance": ("Distance", "Nodes at that distance from a node"),
    "turnover": ("Step", "Edges formed or dissolved"),
    "duration": ("Snapshots in a row", "Ties"),
    "weight": ("Weight, from this to twice as much", "Share of ties"),
    "triads": ("Type of triad", "Triads"),
}


def plot_calibration(
    model: Model,
    snapshots: Snapshots,
    *,
    part: str | None = None,
    bins: int = 10,
    ax: Axes | None = None,
) -> Axes:
    """Draw how often events happened against the probability that they were given.

    Points above the diagonal are events that the model underrates. Bars are 95% Wilson
    intervals, which are too short if a pair's steps depend on each other. The axes are
    logarithmic, down to a short linear stretch at 0, if the points span a factor of 30.

    Parameters
    ----------
    model : Model
    snapshots : iterable of graphs, or Panel
        As in `score`; best ones that the model was not fitted on.
    part : {None, "formation", "dissolution", "strength"}
        By default the first two. For strength, it draws the mean weight of ties against
        the weight expected, with 1.96 standard errors.
    bins : int, default 10
        At most this many points for a part. Bins hold more pairs where the outcome is
        nearly certain, and never divide equal probabilities.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    See Also
    --------
    score : The same forecasts, as numbers.

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> model = dh.fit(school.snapshots[:20], school.covariates)
    >>> ax = dh.plot_calibration(model, school.snapshots[19:])
    """
    names = [p.name for p in chosen_parts(model, part) if p.name != STRENGTH]
    check_count("bins", bins)
    if part == STRENGTH:
        return _calibration_of_weights(model, snapshots, bins, ax)

    found = outcomes(*admit(data_of(model), snapshots))
    binned = {n: _bin(found[n], bins) for n in names if found[n].exposure.any()}
    if not binned:
        raise InputError(
            f"No pair in these snapshots is at risk of {' or '.join(names)}. Pass more "
            "snapshots, or draw the other part."
        )
    ax = axes(ax, (4.0, 3.8))
    for name, (predicted, observed, count) in binned.items():
        ax.errorbar(
            predicted,
            observed,
            _wilson(observed, count),
            linewidth=1,
            markersize=4.5,
            label=name,
            clip_on=False,
            **look(name),
        )
    _diagonal(ax, np.concatenate([np.append(x, y) for x, y, _ in binned.values()]))
    ax.set(xlabel="Predicted probability", ylabel="Observed frequency")
    ax.legend(loc="upper left", fontsize="small")
    return ax


def _calibration_of_weights(
    model: Model, snapshots: Snapshots, bins: int, ax: Axes | None
) -> Axes:
    _, observed, expected = zip(
        *weight_outcomes(*admit(data_of(model), snapshots)), strict=True
    )
    weights = pd.Series(np.concatenate(observed))
    forecasts = np.concatenate(expected)
    if weights.empty:
        raise InputError(
            "No step of these snapshots ends with a tie. Pass more snapshots, or draw "
            "another part."
        )

    bounds = np.quantile(forecasts, np.arange(1, bins) / bins)
    which = np.searchsorted(bounds, forecasts)
    predicted = pd.Series(forecasts).groupby(which).mean()
    by_bin = weights.groupby(which)

    ax = axes(ax, (4.0, 3.8))
    ax.errorbar(
        predicted,
        by_bin.mean(),
        _Z * by_bin.sem().fillna(0),
        linewidth=1,
        markersize=4.5,
        label=STRENGTH,
        **look(STRENGTH),
    )
    both = np.append(predicted, by_bin.mean())
    limits = (both.min() / 1.3, both.max() * 1.3)
    ax.plot(limits, limits, "--", color=GRAY, linewidth=1, label="perfect")

    ax.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    for axis in (ax.xaxis, ax.yaxis):
        plain_ticks(axis, float(np.ptp(np.log10(limits))))
    ax.set(xlabel="Expected weight", ylabel="Observed mean weight")
    ax.legend(loc="upper left", fontsize="small")
    return ax


def _bin(found: Outcomes, bins: int) -> tuple[Floats, Floats, Floats]:
    """Return each bin's mean probability, share of events and exposure."""
    levels, level = np.unique(found.probability.astype(np.float32), return_inverse=True)
    # Equal counts would spend nearly all bins on pairs that hardly ever link.
    spread = np.sqrt(levels * (1 - levels), dtype=float) + 1e-9
    weight = np.bincount(level, found.exposure) * spread
    which = ((np.cumsum(weight) - weight / 2) / weight.sum() * bins).astype(int)
    which = which.clip(max=bins - 1)[level]
    expected, events, count = (
        np.bincount(which, values).astype(float)
        for values in (found.probability * found.exposure, found.events, found.exposure)
    )
    used = count > 0
    return expected[used] / count[used], events[used] / count[used], count[used]


def _wilson(share: Floats, count: Floats) -> Floats:
    """Return the lengths of the lower and upper arms of intervals for shares."""
    prior = _Z**2 / count
    center = (share + prior / 2) / (1 + prior)
    half = np.sqrt(prior * share * (1 - share) + prior**2 / 4) / (1 + prior)
    return np.array([share - center + half, center + half - share]).clip(0)


def _diagonal(ax: Axes, values: Floats) -> None:
    """Give both axes one scale and range, and draw the line of perfect forecasts."""
    least = values[values > 0].min(initial=1)
    limits = np.clip([ax.get_xlim(), ax.get_ylim()], 0, 1)
    low, high = limits.min(), limits.max()
    if values.max() > 30 * least:
        linear = max(10 ** np.floor(np.log10(least / 2)), 1e-9)
        for set_scale in (ax.set_xscale, ax.set_yscale):
            set_scale("symlog", linthresh=linear, linscale=0.5)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter("{x:g}")
        low = linear if min(ax.dataLim.x0, ax.dataLim.y0) >= linear else 0.0
        high = min(1.0, 1.5 * high)
    ax.plot([low, high], [low, high], "--", color=GRAY, linewidth=1, label="perfect")
    ax.set(xlim=(low, high), ylim=(low, high))


def plot_goodness_of_fit(
    result: GoodnessOfFit, statistic: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw observed statistics against those of simulated networks.

    Parameters
    ----------
    result : GoodnessOfFit
        From `goodness_of_fit`.
    statistic : str, optional
        Draw this one, with the simulated mean and 95% range. By default, an overview:
        a row for each statistic and a point for each of its values, placed by how many
        simulated standard deviations the data lie from the simulated mean. The axis is
        linear up to ±2 and logarithmic beyond. One value in twenty lies outside the
        band by chance, so each statistic is tested as a whole. If it is flagged, its
        values outside the band are marked with crosses.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    See Also
    --------
    goodness_of_fit : Makes the result.

    Examples
    --------
    >>> model = dh.make_model(nx.empty_graph(30), theta=0.3, eta=0.6)
    >>> rings = [nx.watts_strogatz_graph(30, 6, 0.1, seed=k) for k in range(5)]
    >>> check = dh.goodness_of_fit(model, rings, n=39)
    >>> ax = dh.plot_goodness_of_fit(check)
    >>> ax = dh.plot_goodness_of_fit(check, "degree")
    """
    if not isinstance(result, GoodnessOfFit):
        raise InputError(
            f"Expected the result of dh.goodness_of_fit, but got a "
            f"{type(result).__name__}. Call that first, and pass what it returns."
        )
    names = list(result.tests.index)
    if statistic is None:
        size = widened(WIDTH, names), 1.8 + 0.35 * len(names)
        return _overview(axes(ax, size), result)
    if statistic not in names:
        raise InputError(
            f"The result has no statistic {statistic!r}. {suggest(statistic, names)}"
        )
    ax = axes(ax)
    _detail(ax, result.table[result.table["statistic"] == statistic], statistic)
    test = result.tests.loc[statistic]
    verdict = ", flagged" if test["flagged"] else ""
    ax.set_title(f"{statistic}: p = {test['p_value']:.2g}{verdict}", **AS_TYPED)
    return ax


def _departures(rows: pd.DataFrame) -> Floats:
    """Return each value's distance from the simulated mean, in standard deviations."""
    gap = (rows["observed"] - rows["mean"]).to_numpy(float)
    spread = (rows["upper"] - rows["lower"]).to_numpy(float) / (2 * _Z)
    # A value that the simulations hardly ever take has no range of its own.
    floor = max(spread.max(initial=0) / 10, 1e-9)
    return np.asarray(gap / np.maximum(spread, floor)).clip(-_FARTHEST, _FARTHEST)


def _overview(ax: Axes, result: GoodnessOfFit) -> Axes:
    names = list(result.tests.index)
    band = "95% range of one value"
    ax.axvspan(-_Z, _Z, color=GRAY, alpha=0.25, linewidth=0, label=band)
    labels = ["not flagged", "flagged"]
    reach = 4.0
    for row, (name, flagged) in enumerate(result.tests["flagged"].items()):
        rows = result.table[result.table["statistic"] == name]
        gaps = _departures(rows)
        heights = row + np.linspace(-0.35, 0.35, len(gaps) + 2)[1:-1]
        reach = max(reach, 1.3 * np.abs(gaps).max(initial=0))

        # A statistic is flagged as a whole, but only some of its values are to blame.
        is_marked = flagged & (np.abs(gaps) > _Z)
        for kind, shown in enumerate([~is_marked, is_marked]):
            if shown.any():
                ax.plot(
                    gaps[shown],
                    heights[shown],
                    "oX"[kind],
                    color=COLORS[kind],
                    markersize=4 + kind,
                    markeredgewidth=0,
                    label=labels[kind],
                )
                labels[kind] = "_listed"

    ax.set_xscale("symlog", linthresh=2, linscale=0.6)
    ticks = np.array([2, 4, 10, 30] if reach < 60 else [2, 10, 100, 1000])
    ax.set_xticks([*-ticks[::-1], 0, *ticks])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_yticks(range(len(names)), list(map(str, names)), **AS_TYPED)

    ax.set(xlim=(-reach, reach), ylim=(len(names) - 0.5, -0.5), ylabel="Statistic")
    ax.set_xlabel(
        "Observed minus simulated mean,\nin standard deviations\n(log scale beyond ±2)"
    )
    legend_on_top(ax, 2)
    return ax


def _detail(ax: Axes, rows: pd.DataFrame, name: str) -> None:
    values: list[Any] = rows["value"].tolist()
    observed, mean, lower, upper = (
        rows[column].to_numpy(float)
        for column in ("observed", "mean", "lower", "upper")
    )
    band: dict[str, Any] = {"color": COLORS[0], "alpha": 0.25, "label": "95% range"}
    curve = len(values) > 1 and all(
        isinstance(value, numbers.Real) and np.isfinite(float(value))
        for value in values
    )
    places = np.array(values, float) if curve else np.arange(len(values))
    if curve:
        ax.fill_between(places, lower, upper, linewidth=0, **band)
        ax.locator_params("x", integer=bool((places % 1 == 0).all()))
    else:
        ax.vlines(places, lower, upper, linewidth=12, **band)
        ax.set_xticks(places, list(map(_tick, values)), **AS_TYPED)
        ax.set_xlim(-1, len(places))
    if name == "weight" and curve and places.min() > 0:
        ax.set_xscale("log")
        plain_ticks(ax.xaxis, float(np.ptp(np.log10(places))))
    if name == "triads":
        # Empty triads outnumber full ones by orders of magnitude.
        ax.set_yscale("symlog", linthresh=1, linscale=0.5)
        ax.tick_params("x", labelrotation=90)
    line, dot = ("-", ".-") if curve else ("_", "o")
    ax.plot(places, mean, line, color=COLORS[0], markersize=12, label="simulated mean")
    ax.plot(places, observed, dot, color="black", linewidth=1, label="observed")
    across, up = _AXES.get(
        name, ("Value" if len(values) > 1 else "All snapshots", name)
    )
    ax.set_xlabel(across)
    ax.set_ylabel(up, **AS_TYPED)
    ax.legend(loc="best", fontsize="small")


def _tick(value: Any) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:g}".replace("inf", "∞")
    return str(value)
