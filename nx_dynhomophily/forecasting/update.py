"""Show a model newer snapshots, without fitting it again."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import networkx as nx

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.fitting.data import FitData, last_of
from nx_dynhomophily.memory.forecaster import LearnedMemory
from nx_dynhomophily.model.align import admit_later
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.model import Model, data_of, model_of
from nx_dynhomophily.model.seen import Seen, with_update
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.network.series import is_graph
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.terms.term import features_of


def update(model: Model, snapshots: nx.Graph[Any] | Snapshots) -> Model:
    """Return a model that has also seen some newer snapshots.

    They join the history of a model with memory. With or without memory, the last one
    becomes the model's latest, whose attributes fill in for those that a graph lacks.
    No parameter changes, and the cost grows with the ties, not with all pairs.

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
    for snapshot in data:
        fitted = _after(fitted, snapshot)
    for part_fit in fitted.part_fits:
        # Refuse now the attributes that would spoil every forecast.
        features_of([c for c in part_fit.columns if not c.term.structural], fitted.last)
    return model_of(fitted)


def _after(fitted: ModelData, snapshot: Snapshot) -> ModelData:
    seen = Seen.of(fitted, snapshot)
    order = seen.order(snapshot)
    if order == 0:
        return fitted
    if order == -1:
        raise InputError(
            f"The snapshot dated {snapshot.time} is earlier than the last one seen, "
            f"dated {seen.times[-1]}. Pass only later snapshots, in time order, or fit "
            "again with all of them."
        )
    [place] = fitted.timeline.place(Timeline.of([snapshot]))
    snapshot = replace(snapshot, step=max(seen.step + 1, place or 0))
    memory = fitted.memory
    if isinstance(memory, LearnedMemory):
        memory = replace(memory, history=memory.history.then(snapshot, fitted.absent))
    last = last_of(FitData([fitted.last, snapshot], fitted.terms))
    return replace(with_update(fitted, snapshot), last=last, memory=memory)
