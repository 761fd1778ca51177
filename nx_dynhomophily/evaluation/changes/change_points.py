"""Say when a network's ways changed, and what changed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Seed, generator
from nx_dynhomophily.errors import check_number, warn
from nx_dynhomophily.estimation.threads import one_blas_thread
from nx_dynhomophily.evaluation.changes.scan import Scores, can_reach, find_cuts
from nx_dynhomophily.evaluation.changes.scores import Departures, departures
from nx_dynhomophily.model.align import admit
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.risk.transitions import transitions_of

# The shuffles that a test needs grow as 1 / alpha, to some millions at this one.
_LEAST_ALPHA = 0.0001


def change_points(
    model: Model, snapshots: Snapshots, *, alpha: float = 0.05, seed: Seed = 0
) -> pd.DataFrame:
    """Find the steps at which formation or dissolution changed, and say what did.

    Three things can change. The *level* is how often the event happens. The
    *coefficients* are how much the covariates matter, given the level. The *structure*
    is who pairs with whom, given the level, the covariates and each node's activity.

    A change must last some steps, and stand out from what shuffling the steps gives.
    So a single odd step is none, and a gradual trend shows as one or a few.

    Parameters
    ----------
    model : Model
        Steps are compared with its steady rates, whether or not it has drift.
    snapshots : iterable of graphs, or Panel
        Usually those that the model was fitted on. It takes about 12 or more. Series
        follow each other, but those of separate groups are searched each on their own.
    alpha : float, default 0.05
        The chance of any false row in the whole table. At least 0.0001.
    seed : int, Generator, RandomState or None, default 0
        For the shuffles, and the sample of pairs in a large network.

    Returns
    -------
    DataFrame
        A row for each change, in time order:

        - ``time``: the first snapshot that the new regime produced, labeled as in
          `Part.levels`: by its time, by its position if undated, or by (series, time)
          if times repeat;
        - ``part``: ``"formation"`` or ``"dissolution"``;
        - ``what``: ``"level"``, ``"coefficients"`` or ``"structure"``;
        - ``pvalue``: allowing for the whole search. It comes from a limited number of
          shuffles, and so is never far below `alpha` / 25.

    Warns
    -----
    FitWarning
        If there are too few steps for any change to be found.

    See Also
    --------
    plot_levels : Marks the changes on the levels.
    rolling : Shows how the coefficients moved.

    Examples
    --------
    From snapshot 10 on, the network is twice as dense:

    >>> graphs = [nx.gnp_random_graph(50, 0.1 if t < 10 else 0.2, t) for t in range(20)]
    >>> changes = dh.change_points(dh.fit(graphs), graphs)
    >>> changes.query("part == 'formation'")[["time", "what"]]
       time   what
    0    10  level
    """
    fitted = data_of(model)
    fitted.refuse_scenario()
    check_number("alpha", alpha, 0, 1)
    check_number("alpha", alpha, _LEAST_ALPHA, 1, closed=True)
    rng = generator(seed)
    fitted, data = admit(fitted, snapshots)
    steps = transitions_of(data, fitted.absent)
    timeline = Timeline.of(data)

    # Steps of different nodes cannot stand in for each other in a shuffle.
    by_scope: dict[bytes, list[int]] = defaultdict(list)
    for place, step in enumerate(steps):
        scope = step.start.scope
        by_scope[b"" if scope is None else scope.tobytes()].append(place)
    tests = len(by_scope) * sum(2 + bool(e.columns) for e in fitted.event_fits)
    threshold = float(alpha) / tests
    tracks = [track for track in by_scope.values() if can_reach(len(track), threshold)]
    if len(tracks) < len(by_scope):
        _warn_of_few_steps(threshold, len(by_scope) - len(tracks), len(by_scope))

    found = []
    with one_blas_thread():
        for track in tracks:
            for part_fit in fitted.event_fits:
                scored = departures(part_fit, [steps[place] for place in track], rng)
                if scored is None:
                    continue
                for what, cut, pvalue in _changes(scored, threshold, rng):
                    place = track[scored.steps[cut]]
                    found.append((place, part_fit.name, what, pvalue * tests))
    table = pd.DataFrame(found, columns=["time", "part", "what", "pvalue"])
    table = table.astype({"time": int, "part": str, "what": str, "pvalue": float})
    table = table.sort_values("time", kind="stable", ignore_index=True)
    return table.assign(time=timeline.index().to_flat_index()[table["time"].to_numpy()])


def _changes(
    scored: Departures, threshold: float, rng: np.random.Generator
) -> Iterator[tuple[str, int, float]]:
    """Yield what changed in one part, at which cut, and its p-value."""

    def cuts(scores: Scores) -> dict[int, float]:
        return find_cuts(scores, threshold, rng) if scores.values.size else {}

    found = {"coefficients": cuts(scored.coefficients), "level": cuts(scored.level)}
    others = sorted({*found["coefficients"], *found["level"]})
    found["structure"] = cuts(_structure_given(scored, others))
    for what, pvalues in found.items():
        for cut, pvalue in pvalues.items():
            yield what, cut, pvalue


def _structure_given(scored: Departures, cuts: list[int]) -> Scores:
    """Let all groups grow more or less distinct where something else has changed.

    When a covariate adds more to the linear predictor, or nearly all ties dissolve, the
    same groups make a smaller difference. That is no change of structure.
    """
    values, weight = scored.structure.values, scored.structure.weight
    if not values.size:
        return scored.structure
    usual = scored.usual_structure / np.linalg.norm(scored.usual_structure)
    regime = np.searchsorted(cuts, np.arange(len(weight)), side="right")
    means = np.bincount(regime, values @ usual) / np.bincount(regime, weight)
    return Scores(values - np.outer(weight * means[regime], usual), weight)


def _warn_of_few_steps(threshold: float, short: int, groups: int) -> None:
    needed = next(n for n in range(2, 101) if can_reach(n, threshold))
    if groups == 1:
        warn(
            f"No change can be found in fewer than {needed} steps at this alpha. Use "
            "more snapshots, or compare the steps' levels from a fit with "
            "drift='steps'."
        )
    else:
        warn(
            f"{short} of the {groups} separate groups have fewer than {needed} steps, "
            "in which no change can be found at this alpha. Use more snapshots, or "
            "search fewer groups at a time."
        )
