"""Fit the model again and again, on a window that moves through the snapshots."""

from __future__ import annotations

import inspect
import numbers
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, parent_generator
from nx_dynhomophily.display import table_view
from nx_dynhomophily.errors import (
    InputError,
    check_count,
    held_warnings,
    some,
    suggest,
    warn,
)
from nx_dynhomophily.fitting.data import FitData, prepare
from nx_dynhomophily.fitting.fit import fit
from nx_dynhomophily.fitting.parallel import in_parallel
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.model import Model, data_of, model_of
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.network.nodes import within
from nx_dynhomophily.network.panel import Panel, Snapshots, read, wrap
from nx_dynhomophily.network.snapshot import Snapshot, present_in_any
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.settings import FitSettings
from nx_dynhomophily.terms.covariates import Covariates, Terms

# A warning quotes this many of the windows' own; more would bury the first.
_QUOTED = 3


@dataclass(frozen=True, eq=False, repr=False)
class Rolling:
    """The result of `rolling`.

    Attributes
    ----------
    models : dict
        Each window's model, under the time of its last snapshot.
    """

    models: dict[Any, Model]

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return `Model.table` of every window, with the window's ``time`` in front."""
        tables = [model.table(alpha) for model in self.models.values()]
        times = pd.Index(list(self.models), tupleize_cols=False)
        table = pd.concat(tables, ignore_index=True)
        table.insert(0, "time", times.repeat([len(one) for one in tables]))
        return table

    def __repr__(self) -> str:
        times = list(self.models)
        return (
            f"<Rolling fit of {len(times):,} window{'s' * (len(times) > 1)}, ending "
            f"from {times[0]} to {times[-1]}>"
        )

    def _repr_html_(self) -> str:
        # The table has tests, which are slow, so show the estimates of formation alone.
        estimates = pd.DataFrame([model.beta for model in self.models.values()])
        estimates.insert(
            0, "window", list(map(str, self.models)), allow_duplicates=True
        )
        more = "Coefficients of formation. For all parts, with tests, call .table()."
        return table_view(repr(self).strip("<>"), estimates, more)._repr_html_()


def rolling(
    snapshots: Snapshots,
    covariates: Covariates = (),
    *,
    window: int,
    stride: int = 1,
    n_jobs: int | None = None,
    **fit_options: Any,
) -> Rolling:
    """Fit a model to each window of consecutive snapshots.

    Each model is the one that `fit` gives on its window, with the embedding turned to
    lie closest to the one before, so that a node's position can be followed. Windows
    that overlap share data, so their estimates move smoothly even by chance:
    `change_points` tests whether anything changed.

    Parameters
    ----------
    snapshots : iterable of graphs, or Panel
        As in `fit`. A window may span series, whose breaks are no transitions. Series
        of separate groups each get their own windows.
    covariates : list of terms or attribute names, or dict of them by part
        As in `fit`. A relation with a value for each snapshot is cut as they are.
    window : int
        How many snapshots each fit gets; at least 2.
    stride : int, default 1
        How many snapshots the window moves on. The first starts at the first snapshot,
        and only whole windows are fitted.
    n_jobs : int, optional
        How many processes, or -1 for all cores, as in `bootstrap`. The result is the
        same for any number.
    **fit_options
        The keywords of `fit`, except ``annotate``. Give ``rank`` for embeddings that
        keep their number of columns.

    Returns
    -------
    Rolling
        With ``models``, a dict by the time of each window's last snapshot (its position
        if undated; (series, time) if times repeat), and ``table()``, the coefficients
        of all windows. `plot_coefficients` draws it.

    Warns
    -----
    FitWarning
        Once, if the fit of any window warns.

    See Also
    --------
    change_points : Tests for a change.
    plot_coefficients : Draws the coefficients by window.

    Examples
    --------
    >>> graphs = dh.datasets.make_school(seed=1).snapshots[:12]
    >>> result = dh.rolling(graphs, ["gender"], window=6, stride=3, rank=0)
    >>> list(result.models)
    [5, 8, 11]
    >>> list(result.table().columns)
    ['time', 'part', 'term', 'estimate', 'stderr', 'pvalue', 'lower', 'upper']
    """
    check_count("window", window, 2)
    check_count("stride", stride)
    _check_options(fit_options)
    panel = Panel(snapshots)
    # What this warns of, the windows will too.
    with held_warnings():
        fit_data = prepare(
            panel,
            covariates,
            within=fit_options.get("within"),
            forbidden=fit_options.pop("forbidden", None),
            weight=FitSettings(weight=fit_options.get("weight")).weight,
        )
    windows = _windows(fit_data.snapshots, int(window), int(stride))
    ends = np.array([positions[-1] for positions in windows])
    times = list(Timeline.of(fit_data.snapshots).index(ends))

    seed = fit_options.get("seed", 0)
    seeds: Sequence[Any] = [seed] * len(windows)
    if not isinstance(seed, numbers.Integral):
        # A shared generator would make the result depend on who draws first.
        seeds = parent_generator(seed).spawn(len(windows))
    calls = [
        (_cut(panel, fit_data, positions), time, fit_options | {"seed": seed})
        for positions, time, seed in zip(windows, times, seeds, strict=True)
    ]
    fits, messages = zip(*in_parallel(_fit_window, calls, n_jobs), strict=True)
    _warn_once(times, messages)
    return Rolling(dict(zip(times, map(model_of, _aligned(fits)), strict=True)))


def _check_options(options: dict[str, Any]) -> None:
    known = list(inspect.signature(fit).parameters)[2:]
    for name in options:
        if name not in known:
            hint = suggest(name, [*known, "window", "stride", "n_jobs"])
            raise InputError(f"Neither rolling nor fit takes {name}=. {hint}")
    if options.get("annotate"):
        raise InputError(
            "rolling cannot annotate, since a graph lies in several windows. Call "
            "dh.annotate with one of the result's models."
        )


def _windows(snapshots: list[Snapshot], size: int, stride: int) -> list[list[int]]:
    """List the positions in each window that has a transition."""
    by_scope: dict[bytes, list[int]] = defaultdict(list)
    for position, snapshot in enumerate(snapshots):
        scope = snapshot.scope
        by_scope[b"" if scope is None else scope.tobytes()].append(position)

    fewest = min(map(len, by_scope.values()))
    if size > fewest and len(by_scope) == 1:
        raise InputError(
            f"window={size} is more than the {fewest} snapshots. Use a shorter window."
        )
    if size > fewest:
        raise InputError(
            f"window={size} is more than the {fewest} snapshots of one of the separate "
            "groups. Use a shorter window, or leave that group out."
        )

    windows = [
        positions[start : start + size]
        for positions in by_scope.values()
        for start in range(0, len(positions) - size + 1, stride)
    ]

    # A window that only spans breaks between series has nothing to fit.
    windows = [
        positions
        for positions in windows
        if any(a == b for a, b in pairwise(snapshots[k].series for k in positions))
    ]
    if not windows:
        raise InputError(
            "No window has two snapshots of one series, so none has a transition. Use "
            "a longer window, or a shorter stride."
        )
    return windows


@dataclass(frozen=True, eq=False)
class _Window:
    """All that one fit needs, and no more, as it may go to another process."""

    panel: Panel
    terms: Terms
    forbidden: list[tuple[Any, Any]]
    has_all_nodes: bool


def _cut(panel: Panel, fit_data: FitData, positions: list[int]) -> _Window:
    snapshots = read(panel)[0]
    # Each node's group is settled again within the window.
    chosen = [snapshots[position] for position in positions]
    present = present_in_any(chosen)
    start = positions[0]
    stop = positions[-1] + 1
    terms = {
        part: [term.during(start, stop) for term in listed]
        for part, listed in fit_data.terms.items()
    }
    return _Window(
        panel=wrap(chosen),
        terms=terms,
        forbidden=fit_data.nodes.pairs(within(fit_data.nodes.forbidden, present)),
        # A window of empty graphs keeps them all, to give a fit without events.
        has_all_nodes=bool(present.all() or present.sum() < 2),
    )


def _fit_window(
    window: _Window, time: Any, options: dict[str, Any]
) -> tuple[ModelData, list[str]]:
    # Graphs, unlike a Panel, know nothing of the nodes that come earlier or later.
    snapshots = window.panel if window.has_all_nodes else iter(window.panel)
    with held_warnings() as messages:
        try:
            model = fit(
                snapshots, window.terms, forbidden=window.forbidden or None, **options
            )
        except InputError as error:
            raise InputError(f"In the window that ends at {time}: {error}") from None
        fitted = data_of(model)
        for part_fit in fitted.part_fits:
            part_fit.compute_lazy_results()  # or each window would keep its risk table
        if fitted.weigher is not None:
            fitted.weigher.get()  # or its snapshots
    return fitted, messages


def _warn_once(times: list[Any], messages: Sequence[list[str]]) -> None:
    ends: dict[str, list[str]] = defaultdict(list)
    for time, said in zip(times, messages, strict=True):
        for message in dict.fromkeys(said):
            ends[message].append(str(time))
    if not ends:
        return
    lines = [f"The fit warned in {sum(map(bool, messages))} of {len(times)} windows."]
    for message in list(ends)[:_QUOTED]:
        lines.append(f"Ending at {some(ends[message], 3)}: {message}")
    if len(ends) > _QUOTED:
        lines.append(f"There are {len(ends) - _QUOTED} other warnings.")
    warn("\n".join(lines))


def _aligned(fits: Sequence[ModelData]) -> list[ModelData]:
    """Turn each part's embedding toward the latest earlier one that there is."""
    latest: dict[str, PartFit] = {}
    result = []
    for fitted in fits:
        for part_fit in fitted.part_fits:
            if not part_fit.rank:
                continue
            name = part_fit.name
            latest[name] = _turned(part_fit, latest.get(name, part_fit))
            fitted = replace(fitted, parts=fitted.parts | {name: latest[name]})
        result.append(fitted)
    return result


def _turned(part_fit: PartFit, earlier: PartFit) -> PartFit:
    """Rotate the traits to match on the nodes that both have, which leaves H as it is.

    Only dimensions of one sign can mix. Those that `earlier` lacks come last.
    """
    labels = [x for x in part_fit.nodes.labels if x in earlier.nodes.position]
    if not labels or earlier is part_fit:
        return part_fit
    here, there = _shared_traits(part_fit, labels), _shared_traits(earlier, labels)
    latent, signs = part_fit.parameters.latent, part_fit.parameters.signs

    # Only dimensions of one sign may mix, or H would change.
    columns = []
    places = []
    new_signs = []
    for sign in (1.0, -1.0):
        own = np.flatnonzero(signs == sign)
        if not len(own):
            continue
        matched = np.flatnonzero(earlier.parameters.signs == sign)[: len(own)]
        rotation = np.eye(len(own))
        if len(matched):
            rotation, _, back = np.linalg.svd(here[:, own].T @ there[:, matched])
            rotation[:, : len(matched)] = rotation[:, : len(matched)] @ back
        columns.append(latent[:, own] @ rotation)
        places += [*matched, *(earlier.rank + own[len(matched) :])]
        new_signs += [sign] * len(own)

    # Each dimension takes the place of its match, and new ones come last.
    order = np.argsort(places)
    parameters = replace(
        part_fit.parameters,
        latent=np.ascontiguousarray(np.hstack(columns)[:, order]),
        signs=np.array(new_signs)[order],
    )
    return replace(part_fit, parameters=parameters)


def _shared_traits(part_fit: PartFit, labels: list[Any]) -> Floats:
    node_roles = part_fit.nodes.find(labels)
    if part_fit.nodes.directed:
        node_roles = np.append(node_roles, node_roles + len(part_fit.nodes))
    return part_fit.parameters.latent[node_roles]
