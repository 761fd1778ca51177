"""The present format of a saved model: one table of fields, to write and to read.

A model is a JSON document, and the arrays that it names. Each key is the name of an
attribute. Saved files must open in every later release, so once a format is released,
a field that is added or renamed needs a new version and a step in `migrations`.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nx_dynhomophily.errors import InputError, some, warn
from nx_dynhomophily.estimation.inference.results import (
    Covariance,
    Curve,
    JointTest,
    Uncertainty,
)
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.memory.forecaster import LearnedMemory
from nx_dynhomophily.memory.history import History
from nx_dynhomophily.memory.pace import Pace
from nx_dynhomophily.memory.pair_counts import PairCounts, PairMemory, PartMemory
from nx_dynhomophily.memory.regression import HistoryRegression
from nx_dynhomophily.memory.running_means import ObservedTies, RunningMeans
from nx_dynhomophily.memory.seasons import Cycle, Seasons
from nx_dynhomophily.model.data import ModelData, Origin
from nx_dynhomophily.model.dependence_fit import DependenceFit, JointPart
from nx_dynhomophily.model.drift import Drift
from nx_dynhomophily.model.part_fit import FitDiagnostics, PartFit
from nx_dynhomophily.model.scenario import Scenario
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.risk.transitions import Attendance
from nx_dynhomophily.settings import FitSettings, NslSettings
from nx_dynhomophily.storage.codecs import (
    ARRAY,
    FLOAT,
    NODES,
    PAIR_IDS,
    TERM,
    TIME,
    VALUE,
    Codec,
    converted,
    dict_of,
    lazy,
    one_of,
    optional,
    record,
    tuple_of,
    user_value,
)
from nx_dynhomophily.storage.encoding import decode, encode
from nx_dynhomophily.storage.packing import Document, Reader, Writer
from nx_dynhomophily.strength.history import WeightHistory, WeightMeans
from nx_dynhomophily.strength.regression import WeightRegression, WeightScale
from nx_dynhomophily.strength.weigher import LearnedWeigher
from nx_dynhomophily.terms.term import Column

VERSION = 3

# ---- A part ----

_PARAMETERS = record(
    Parameters,
    link=VALUE,
    propensity=ARRAY,
    intercept=FLOAT,
    coef=ARRAY,
    latent=ARRAY,
    signs=ARRAY,
    floor=FLOAT,
    mean_predictor=FLOAT,
)
_COLUMN = record(Column, term=TERM, name=VALUE, detail=user_value("a level of a term"))
_DIAGNOSTICS = record(
    FitDiagnostics,
    converged=VALUE,
    loss_history=VALUE,
    events=VALUE,
    exposure=VALUE,
    expected=VALUE,
    penalty=VALUE,
    spectrum=VALUE,
    noise=VALUE,
    notes=VALUE,
    log_likelihood=VALUE,
    degrees_of_freedom=VALUE,
)
_UNCERTAINTY = record(
    Uncertainty,
    covariance=record(Covariance, coef=ARRAY, log_propensity=ARRAY, cross=ARRAY),
    curves=optional(tuple_of(converted(ARRAY, np.array, lambda rows: Curve(*rows)))),
    joint=tuple_of(record(JointTest, term=VALUE, size=VALUE, pvalue=VALUE)),
    nodes=ARRAY,
    without_traits=ARRAY,
    node_scores=ARRAY,
    units=ARRAY,
    notes=VALUE,
)
_DRIFT = record(
    Drift,
    starts=ARRAY,
    levels=ARRAY,
    next_level=FLOAT,
    paths=ARRAY,
    persistence=FLOAT,
    level_stderr=ARRAY,
)
_PART = record(
    PartFit,
    name=VALUE,
    nodes=NODES,
    parameters=_PARAMETERS,
    columns=tuple_of(_COLUMN),
    diagnostics=_DIAGNOSTICS,
    scale=VALUE,
    errors=optional(lazy(_UNCERTAINTY)),
    drift=optional(_DRIFT),
    blocks=optional(lazy(ARRAY)),
    blocks_are_groups=VALUE,
)

# ---- Memory ----

_OBSERVED_TIES = record(
    ObservedTies, edges=ARRAY, weights=ARRAY, watched=ARRAY, hidden=ARRAY
)
_HISTORY = record(
    History,
    nodes=NODES,
    past=record(
        RunningMeans,
        pair_ids=ARRAY,
        pairs=dict_of(ARRAY),
        ends=dict_of(ARRAY),
        nodes=dict_of(ARRAY),
        unit=optional(FLOAT),
    ),
    latest=_OBSERVED_TIES,
    seasons=record(
        Seasons,
        axis=VALUE,
        origin=FLOAT,
        gap=FLOAT,
        cycles=tuple_of(record(Cycle, name=VALUE, length=FLOAT, phases=VALUE)),
    ),
    clock=ARRAY,
    long_paths=VALUE,
)
_REGRESSION = record(
    HistoryRegression,
    names=tuple_of(VALUE),
    low=ARRAY,
    high=ARRAY,
    knot=ARRAY,
    slope=ARRAY,
    bend=ARRAY,
    if_met=ARRAY,
    intercept=FLOAT,
    levels=tuple_of(ARRAY),
    by_phase=dict_of(ARRAY),
)
_PACE = record(
    Pace, settled=dict_of(ARRAY), before=_OBSERVED_TIES, expected=dict_of(ARRAY)
)
_LEARNED_MEMORY = record(
    LearnedMemory,
    history=_HISTORY,
    regressions=dict_of(_REGRESSION),
    pace=optional(_PACE),
)
_PAIR_COUNTS = record(
    PairCounts,
    pair_ids=ARRAY,
    events=ARRAY,
    exposure=ARRAY,
    others=record(Attendance, weights=ARRAY, bits=ARRAY),
)
_PAIR_MEMORY = record(
    PairMemory,
    parts=dict_of(record(PartMemory, counts=_PAIR_COUNTS, strength=FLOAT, trend=ARRAY)),
)
_MEMORY = one_of(
    {"learned": (LearnedMemory, _LEARNED_MEMORY), "pairs": (PairMemory, _PAIR_MEMORY)}
)

# ---- Dependence ----

_DEPENDENCE = record(
    DependenceFit,
    decays=dict_of(optional(FLOAT)),
    coef=ARRAY,
    stderr=ARRAY,
    parts=dict_of(
        record(
            JointPart, coef=ARRAY, stderr=ARRAY, latent_scale=FLOAT, node_effects=ARRAY
        )
    ),
    sweeps=VALUE,
    notes=VALUE,
)

# ---- A scenario ----

_SCENARIO = record(
    Scenario,
    removed=ARRAY,
    node_factors=ARRAY,
    between=VALUE,
    coef=dict_of(ARRAY),
    dilution=FLOAT,
    is_resized=VALUE,
    notes=VALUE,
)

# ---- Weights ----

_WEIGHT_REGRESSION = record(
    WeightRegression,
    intercept=FLOAT,
    coef=ARRAY,
    donor_means=ARRAY,
    donor_weights=ARRAY,
)
_WEIGHER = record(
    LearnedWeigher,
    scale=record(WeightScale, mean=FLOAT, grain=FLOAT, lowest=FLOAT, highest=FLOAT),
    history=record(
        WeightHistory,
        past=record(
            WeightMeans,
            pair_ids=ARRAY,
            means=ARRAY,
            counts=ARRAY,
            node_sums=ARRAY,
            node_counts=ARRAY,
        ),
        edges=ARRAY,
        weights=ARRAY,
        n_nodes=VALUE,
    ),
    for_forecasts=_WEIGHT_REGRESSION,
    for_replays=_WEIGHT_REGRESSION,
    inequality=FLOAT,
)

# ---- The data and the settings ----


def _write_attributes(columns: dict[Hashable, Any], writer: Writer) -> list[Any]:
    return [
        [encode(name), writer.values(values, f"the attribute {name!r}")]
        for name, values in columns.items()
    ]


def _read_attributes(rows: list[Any], reader: Reader) -> dict[Hashable, Any]:
    return {
        decode(name): np.fromiter(map(decode, values), object) for name, values in rows
    }


_ATTRIBUTES = Codec(_write_attributes, _read_attributes)
_GRAPH_ATTRIBUTES = converted(
    _ATTRIBUTES,
    lambda graph: {name: [value] for name, value in graph.items() if name != "time"},
    lambda columns: {name: values[0] for name, values in columns.items()},
)


def _snapshot(time: Any, graph: dict[Hashable, Any], **fields: Any) -> Snapshot:
    return Snapshot(graph=graph if time is None else graph | {"time": time}, **fields)


_LAST = record(
    _snapshot,
    nodes=NODES,
    edges=ARRAY,
    forbidden=PAIR_IDS,
    step=VALUE,
    time=TIME,
    node_data=_ATTRIBUTES,
    edge_data=_ATTRIBUTES,
    graph=_GRAPH_ATTRIBUTES,
)
_TIMELINE = record(
    Timeline,
    times=tuple_of(TIME),
    series=tuple_of(VALUE),
    series_names=tuple_of(TIME),
    groups=tuple_of(VALUE),
    edge_counts=tuple_of(VALUE),
    edge_hashes=tuple_of(VALUE),
)


def _settings(kind: type) -> Codec:
    """Hold settings as a dict, so that one which a file lacks keeps its default."""
    return Codec(
        lambda settings, writer: writer.values([vars(settings)], "the settings")[0],
        lambda item, _: kind(**decode(item)),
    )


_ORIGIN = record(
    Origin,
    maker=VALUE,
    transitions=VALUE,
    notes=VALUE,
    never_at_risk=tuple_of(VALUE),
    nsl_settings=optional(_settings(NslSettings)),
)
_MODEL = record(
    ModelData,
    parts=dict_of(_PART),
    terms=dict_of(converted(tuple_of(TERM), tuple, list)),
    settings=_settings(FitSettings),
    origin=_ORIGIN,
    timeline=_TIMELINE,
    updates=_TIMELINE,
    last=_LAST,
    memory=optional(_MEMORY),
    dependence=optional(_DEPENDENCE),
    scenario=optional(_SCENARIO),
    weigher=optional(lazy(_WEIGHER)),
)


def _nodes(labels: tuple[Hashable, ...]) -> Codec:
    make = partial(Nodes, labels)
    return record(make, directed=VALUE, sides=ARRAY, groups=ARRAY, forbidden=PAIR_IDS)


def to_document(fitted: ModelData) -> tuple[Document, dict[str, bytes]]:
    """Describe a model, and return the arrays that the description names."""
    labels = fitted.nodes.labels
    terms = list(dict.fromkeys(t for own in fitted.terms.values() for t in own))
    writer = Writer(labels, terms)

    document = {
        "labels": writer.values(labels, "a node label"),
        "nodes": _nodes(labels).write(fitted.nodes, writer),
        "terms": [writer.packed(term, "a term") for term in terms],
        "model": _MODEL.write(_without_unsavable_attributes(fitted, writer), writer),
    }
    return document, writer.members


def from_document(document: Document, members: dict[str, bytes]) -> ModelData:
    """Rebuild a model from a document of the present format."""
    reader = Reader(tuple(map(decode, document["labels"])), members)
    reader.nodes = _nodes(reader.labels).read(document["nodes"], reader)
    reader.terms = list(map(reader.unpacked, document["terms"]))

    fitted: ModelData = _MODEL.read(document["model"], reader)
    return fitted


def _without_unsavable_attributes(fitted: ModelData, writer: Writer) -> ModelData:
    """Leave out, with a warning, what would not come back and no term needs."""
    needed: set[Hashable] = {fitted.settings.within}
    for term in writer.terms:
        needed.update(term.node_attrs, term.edge_attrs, term.graph_attrs)
    if fitted.scenario is not None:
        needed.update(attribute for attribute, _ in fitted.scenario.between)
    left_out = []

    def can_keep(name: Hashable, values: Any) -> bool:
        try:
            writer.values([name, *values], f"the attribute {name!r}")
        except InputError:
            if name in needed:
                raise
            left_out.append(name)
            return False
        return True

    last = fitted.last
    last = replace(
        last,
        node_data={k: x for k, x in last.node_data.items() if can_keep(k, x)},
        edge_data={k: x for k, x in last.edge_data.items() if can_keep(k, x)},
        graph={k: x for k, x in last.graph.items() if k == "time" or can_keep(k, [x])},
    )
    if left_out:
        warn(
            f"The saved model lacks the attributes {some(left_out)}, whose values "
            "would not come back as they are. No term names them. To keep them, turn "
            "them into numbers, text or dates before fitting."
        )
    return replace(fitted, last=last)
