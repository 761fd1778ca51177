"""Check a model by setting the data beside networks simulated from it."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Seed
from nx_dynhomophily.display import without_math
from nx_dynhomophily.errors import check_choice
from nx_dynhomophily.evaluation.replay import replicates
from nx_dynhomophily.evaluation.statistics import (
    Measured,
    Statistic,
    choose_statistics,
    weight_statistic,
)
from nx_dynhomophily.model.align import align
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.network.snapshot import Snapshot

_LEVEL = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit:
    """The result of `goodness_of_fit`.

    Attributes
    ----------
    tests : DataFrame
        By statistic: ``p_value``, of a Monte Carlo test of the whole statistic;
        ``adjusted``, which allows for testing several; and ``flagged``, whether that is
        at most 0.05.
    table : DataFrame
        A row for each ``statistic`` and ``value`` (the degree, distance, step...; NaN
        for a single number): ``observed``, the simulated ``mean``, the simulated 95%
        range from ``lower`` to ``upper``, and a two-sided ``p_value``.
    """

    tests: pd.DataFrame
    table: pd.DataFrame

    def __repr__(self) -> str:
        return repr(self.tests.round(3))

    def _repr_html_(self) -> str:
        return without_math(self.tests.round(3).to_html())


def goodness_of_fit(
    model: Model,
    snapshots: Snapshots,
    *,
    statistics: Any = None,
    restart: bool = False,
    n: int = 100,
    n_jobs: int | None = None,
    seed: Seed = 0,
) -> GoodnessOfFit:
    """Compare the snapshots with series simulated from a model.

    Each series restarts from its observed first snapshot, with the observed attributes,
    absences and unobserved pairs. Pair memory is not used, and the tilts of
    ``fit(dependence=)`` are.

    Parameters
    ----------
    model : Model
    snapshots : iterable of graphs, or Panel
    statistics : list of names and functions, or dict of them by name, optional
        By default all of these:

        - ``"degree"``: nodes by degree; if directed, ``"out_degree"``, ``"in_degree"``
          and ``"reciprocity"`` instead;
        - ``"shared_partners"``: edges by their number of common neighbors;
        - ``"distance"``: nodes by distance from a node, over up to 64 sources;
        - ``"clustering"``: transitivity. These three ignore direction;
        - ``"turnover"``: edges formed or dissolved, by step, which shows drift;
        - ``"duration"``: ties by how many snapshots in a row they last;
        - ``"weight"``, for a model with `Model.strength`: the share of ties in each
          class of weight. A class runs from its ``value`` to twice that.

        Only when asked for, ``"triads"``: the triad census, by the names of
        ``nx.triadic_census``. An undirected network has the types 003, 102, 201 and
        300. Triples that span separate groups do not count.

        A function takes a graph and gives a number, or a list or dict of numbers, as
        ``nx.average_clustering`` and ``nx.degree_histogram`` do. Statistics of one
        graph are averaged over all snapshots but the first of each series.
    restart : bool, default False
        Draw each step from the real snapshot before it, as RSiena's check does. Each
        step is then a series of its own, so a duration is 1 or 2.
    n : int, default 100
        How many simulations. Nothing can be flagged with fewer than 19.
    n_jobs : int, optional
        As in `bootstrap`.
    seed : int, Generator, RandomState or None, default 0

    Returns
    -------
    GoodnessOfFit
        With two DataFrames. ``tests`` gives each statistic a ``p_value``, an
        ``adjusted`` one that allows for testing several, and ``flagged``, whether that
        is at most 0.05. ``table`` sets each ``observed`` value beside the simulated
        ``mean`` and 95% range.

    See Also
    --------
    plot_goodness_of_fit : Draws the result.
    score : Judges forecasts of later snapshots instead.

    Examples
    --------
    >>> model = dh.make_model(nx.empty_graph(30), theta=0.3, eta=0.6)
    >>> rings = [nx.watts_strogatz_graph(30, 6, 0.1, seed=k) for k in range(5)]
    >>> check = dh.goodness_of_fit(model, rings, statistics=[nx.transitivity], n=39)
    >>> check.tests
                  p_value  adjusted  flagged
    statistic
    transitivity    0.025     0.025     True
    """
    fitted = data_of(model)
    check_choice("restart", restart, (False, True))
    data = align(fitted, snapshots, replay=True)
    weight = fitted.settings.weight
    of_weights = None if weight is None else weight_statistic(weight, data)
    chosen = choose_statistics(
        statistics, fitted.nodes.directed, fitted.absent, restart, of_weights
    )
    measure = partial(_measure, chosen, data if restart else None)
    simulated = replicates(measure, fitted, data, n, n_jobs, seed, restart)
    results = [measure(data), *simulated]
    tables, distances = [], []
    for name in chosen:
        values, matrix = _matrix([result[name] for result in results])
        tables.append(_table(name, values, matrix))
        distances.append(_distance(matrix))
    # The data are row 0. Treating all rows alike keeps the tests exact.
    distance = np.column_stack(distances)
    standard = (distance - distance.mean(axis=0)) / (distance.std(axis=0) + 1e-9)
    adjusted = (standard.max(axis=1, keepdims=True) >= standard[0] - 1e-9).mean(axis=0)
    columns = {
        "p_value": (distance >= distance[0] - 1e-9).mean(axis=0),
        "adjusted": adjusted,
        "flagged": adjusted <= _LEVEL,
    }
    tests = pd.DataFrame(columns, pd.Index(list(chosen), name="statistic"))
    table = pd.DataFrame([row for rows in tables for row in rows], columns=_COLUMNS)
    return GoodnessOfFit(tests, table)


_COLUMNS = ["statistic", "value", "observed", "mean", "lower", "upper", "p_value"]


def _measure(
    statistics: dict[str, Statistic],
    starts: list[Snapshot] | None,
    data: list[Snapshot],
    _: object = None,
) -> dict[str, Measured]:
    """Measure a series; with `starts`, each snapshot after the real one before it."""
    if starts is not None:
        data = [
            replace(snapshot, series=end)
            for end in range(1, len(data))
            if data[end].series == data[end - 1].series
            for snapshot in (starts[end - 1], data[end])
        ]
    return {name: statistic(data) for name, statistic in statistics.items()}


def _matrix(results: list[Measured]) -> tuple[list[Any], Floats]:
    """Line results up; a value that one lacks counts as 0 there."""
    values: list[Any] = list(
        dict.fromkeys(value for result in results for value in result)
    )
    if all(isinstance(value, numbers.Real) for value in values):
        values.sort()
    return values, np.array(
        [[result.get(v, 0.0) for v in values] for result in results]
    )


def _distance(matrix: Floats) -> Floats:
    """Return each row's distance from the mean row, in standard deviations."""
    variance = matrix.var(axis=0)
    varies = variance > 1e-20 * (matrix**2).mean(axis=0)
    # A floor keeps a value that hardly ever occurs from deciding alone.
    floor = 0.05 * variance.sum() / max(varies.sum(), 1)
    gaps = (matrix - matrix.mean(axis=0))[:, varies]
    return np.asarray(np.sqrt((gaps**2 / (variance[varies] + floor)).sum(axis=1)))


def _table(name: str, values: list[Any], matrix: Floats) -> list[tuple[Any, ...]]:
    observed = matrix[0]
    simulated = matrix[1:]
    tail = np.minimum(
        (matrix >= observed).mean(axis=0), (matrix <= observed).mean(axis=0)
    )
    lower, upper = np.quantile(simulated, [0.025, 0.975], axis=0)
    labels = [np.nan if value is None else value for value in values]
    rows = zip(
        labels,
        observed,
        simulated.mean(axis=0),
        lower,
        upper,
        np.minimum(2 * tail, 1),
        strict=True,
    )
    return [(name, *row) for row in rows]
