"""The present format of a saved model: a JSON document, and the arrays that it names.

Saved files must open in every later release. So the keys are spelled out here, apart
from the classes' field names. Once a format is released, a change to it needs a new
version and a step in `migrations`.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from nx_dynhomophily.errors import InputError, some, warn
from nx_dynhomophily.model.data import ModelData, Origin
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.network.times import moment
from nx_dynhomophily.settings import PARTS
from nx_dynhomophily.storage.encoding import decode, encode
from nx_dynhomophily.storage.estimates import read_estimate, write_estimate
from nx_dynhomophily.storage.memory import read_memory, write_memory
from nx_dynhomophily.storage.packing import Document, Reader, Writer

VERSION = 2


def to_document(fitted: ModelData) -> tuple[Document, dict[str, bytes]]:
    """Describe a model, and give the arrays that the description names."""
    nodes, origin = fitted.nodes, fitted.origin
    writer = Writer(nodes.labels)
    terms = list(dict.fromkeys(term for part in PARTS for term in fitted.terms[part]))
    document = {
        "nodes": writer.values(nodes.labels, "a node label"),
        "directed": nodes.directed,
        "sides": writer.array(nodes.sides),
        "groups": writer.array(nodes.groups),
        "forbidden": writer.array(nodes.forbidden),
        "last": _write_last(fitted, writer),
        "timeline": _write_timeline(fitted.timeline),
        "updates": _write_timeline(fitted.updates),
        "terms": [writer.packed(term, "a term") for term in terms],
        "covariates": {
            part: list(map(terms.index, fitted.terms[part])) for part in PARTS
        },
        "origin": {
            "maker": origin.maker,
            "settings": writer.values([origin.keywords], "the settings")[0],
            "transitions": origin.transitions,
            "notes": encode(origin.notes),
        },
        "parts": {e.name: write_estimate(e, terms, writer) for e in fitted.part_fits},
        "memory": None
        if fitted.memory is None
        else write_memory(fitted.memory, writer),
    }
    return document, writer.members


def from_document(document: Document, members: dict[str, bytes]) -> ModelData:
    """Rebuild a model from a document of the present format."""
    reader = Reader(tuple(map(decode, document["nodes"])), members)
    nodes = Nodes(
        labels=reader.labels,
        directed=document["directed"],
        sides=reader.array(document["sides"]),
        groups=reader.array(document["groups"]),
        forbidden=reader.pair_ids(document["forbidden"]),
    )
    terms = list(map(reader.unpacked, document["terms"]))
    formation, dissolution = (
        read_estimate(name, document["parts"][name], nodes, terms, reader)
        for name in PARTS
    )
    origin, memory = document["origin"], document["memory"]
    return ModelData(
        formation=formation,
        dissolution=dissolution,
        terms={
            part: [terms[k] for k in document["covariates"][part]] for part in PARTS
        },
        origin=Origin(
            maker=origin["maker"],
            keywords=decode(origin["settings"]),
            transitions=origin["transitions"],
            notes=decode(origin["notes"]),
        ),
        timeline=_read_timeline(document["timeline"]),
        updates=_read_timeline(document["updates"]),
        last=_read_last(document["last"], nodes, reader),
        memory=None if memory is None else read_memory(memory, nodes, reader),
    )


def _write_last(fitted: ModelData, writer: Writer) -> Document:
    last = fitted.last
    needed: set[Hashable] = {fitted.origin.keywords.get("within")}
    for term in (term for part in PARTS for term in fitted.terms[part]):
        needed.update(term.node_attrs, term.edge_attrs, term.graph_attrs)
    left_out: list[Hashable] = []

    def table(columns: dict[Hashable, Any]) -> list[Any]:
        rows = []
        for name, values in columns.items():
            try:
                key, *cells = writer.values([name, *values], f"the attribute {name!r}")
            except InputError:
                if name in needed:
                    raise
                left_out.append(name)
            else:
                rows.append([key, cells])
        return rows

    graph = {name: [value] for name, value in last.graph.items() if name != "time"}
    document = {
        "edges": writer.array(last.edges),
        "forbidden": writer.array(last.forbidden),
        "step": last.step,
        "time": _write_time(last.time),
        "node_data": table(last.node_data),
        "edge_data": table(last.edge_data),
        "graph": table(graph),
    }
    if left_out:
        warn(
            f"The saved model lacks the attributes {some(left_out)}, whose values "
            "would not come back as they are. No term names them. To keep them, turn "
            "them into numbers, text or dates before fitting."
        )
    return document


def _read_last(last: Document, nodes: Nodes, reader: Reader) -> Snapshot:
    def table(key: str) -> dict[Hashable, Any]:
        return {
            decode(name): np.fromiter(map(decode, values), object)
            for name, values in last[key]
        }

    graph = {name: values[0] for name, values in table("graph").items()}
    if last["time"] is not None:
        graph["time"] = decode(last["time"])
    return Snapshot(
        nodes,
        reader.array(last["edges"]),
        node_data=table("node_data"),
        edge_data=table("edge_data"),
        graph=graph,
        step=last["step"],
        forbidden=reader.pair_ids(last["forbidden"]),
    )


def _write_time(time: Any) -> Any:
    """Keep a time as it is, or else in the form by which it is compared."""
    try:
        return encode(time)
    except TypeError:
        return encode(moment(time))


def _write_timeline(timeline: Timeline) -> Document:
    return {
        "times": list(map(_write_time, timeline.times)),
        "series": timeline.series,
        "series_names": list(map(_write_time, timeline.series_names)),
        "groups": timeline.groups,
        "edge_counts": timeline.edge_counts,
    }


def _read_timeline(timeline: Document) -> Timeline:
    return Timeline(
        times=tuple(map(decode, timeline["times"])),
        series=tuple(timeline["series"]),
        series_names=tuple(map(decode, timeline["series_names"])),
        groups=tuple(timeline["groups"]),
        edge_counts=tuple(timeline["edge_counts"]),
    )
