"""Show a model newer snapshots, without fitting it again."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import networkx as nx

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.model.align import admit_later
from nx_dynhomophily.model.data import ModelData, last_of
from nx_dynhomophily.model.model import Model, data_of, model_of
from nx_dynhomophily.model.part_fit import Lazy
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.network.series import is_graph
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.timeline import ALL_GROUPS, Timeline
from nx_dynhomophily.network.weights import edge_weights


def update(model: Model, snapshots: nx.Graph[Any] | Snapshots) -> Model:
    """Return a model that has also seen some newer snapshots.

    They join the history of a model with memory. With or without memory, the last one
    becomes the model's latest, whose attributes fill in for those that a graph lacks.
    A memory also corrects its level by how far it missed each new step. No parameter
    changes, and the cost grows with the ties, not with all pairs.

    With `Model.strength`, their weights join each pair's past.

    Parameters
    ----------
    model : Model
        It stays as it is.
    snapshots : graph, iterable of graphs, or Panel
        Later than those seen. If they have times, one at the last time seen is skipped.
        A node that the model never saw is added, with the mean log θ and log η.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If a snapshot is dated before the last one seen.

    See Also
    --------
    predict, forecast
    fit : Estimates the parameters again.

    Examples
    --------
    >>> graphs = dh.datasets.make_school(seed=1).snapshots
    >>> model = dh.fit(graphs[:20], rank=0, memory=True)
    >>> newer = dh.update(model, graphs[20:])
    >>> dh.forecast(newer, graphs[-1]).shape
    (150, 150)
    >>> newer.theta.equals(model.theta)
    True
    """
    given = [snapshots] if is_graph(snapshots) else snapshots
    fitted, data = admit_later(data_of(model), given)
    for position, snapshot in enumerate(data):
        if position:
            ends_step = snapshot.series == data[position - 1].series
        else:
            ends_step = _goes_on_with_a_series(fitted, snapshot)
        fitted = _after(fitted, snapshot, ends_step)
    fitted.check_last_attributes()
    return model_of(fitted)


def _goes_on_with_a_series(fitted: ModelData, snapshot: Snapshot) -> bool:
    """A snapshot starts a new series only if it names one that was not seen."""
    name = snapshot.graph.get("series")
    return name is None or name in fitted.timeline.then(fitted.updates).series_names


def _after(fitted: ModelData, snapshot: Snapshot, ends_step: bool) -> ModelData:
    """Let a model see one more snapshot."""
    [location] = fitted.locate([snapshot])
    if location.order == 0:
        return fitted
    if location.order == -1:
        raise InputError(
            f"The snapshot dated {snapshot.time} is earlier than the last one seen, "
            f"dated {location.latest_time}. Pass only later snapshots, in time order, "
            "or fit again with all of them."
        )

    # It comes at least one step after the latest, and more if its time skips some.
    snapshot = replace(snapshot, step=max(location.latest_step + 1, location.step))
    entry = Timeline.of([snapshot])
    if snapshot.scope is None:
        entry = replace(entry, groups=(ALL_GROUPS,))

    memory = fitted.memory
    weigher = fitted.weigher
    name = fitted.settings.weight
    [remembered] = fitted.without_removed([snapshot])
    if memory is not None:
        memory = memory.after(fitted, remembered, ends_step)
    if weigher is not None:
        weights = edge_weights(remembered, name)
        weigher = Lazy(weigher.get().after(remembered, weights))
    return replace(
        fitted,
        updates=fitted.updates.then(entry),
        last=last_of([fitted.last, snapshot], fitted.terms, name),
        memory=memory,
        weigher=weigher,
    )
