"""Write snapshots as one dynamic GEXF file.

NetworkX's writer lays out the nodes, edges and spells. It is given only text, under
names of our own: it would take a user's attribute "start" or "type" for part of the
format, and it declares types that the specification does not have.
"""

from __future__ import annotations

import gzip
import json
import math
import os
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
from networkx.readwrite.gexf import GEXFWriter

from nx_dynhomophily.errors import InputError, some, warn
from nx_dynhomophily.gexf.notes import TARGET, SnapshotNotes, can_be_noted
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.network.series import graphs_in
from nx_dynhomophily.network.times import moment
from nx_dynhomophily.readers.table import LARGEST
from nx_dynhomophily.storage.encoding import encode
from nx_dynhomophily.storage.output import as_path, write_file

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_FINITE = {"inf": "INF", "-inf": "-INF", "nan": "NaN"}


def write_gexf(snapshots: Snapshots, path: str | os.PathLike[str]) -> None:
    """Write snapshots as one dynamic GEXF file, which Gephi's timeline can play.

    Parameters
    ----------
    snapshots : iterable of graphs
        In any form that `fit` takes.
    path : str or path
        An existing file is replaced. A name that ends in ``.gz`` is compressed.

    Raises
    ------
    InputError
        If some text holds a control character, which XML does not allow.

    Warns
    -----
    FitWarning
        If a label or an attribute is of a type that cannot be read back.

    See Also
    --------
    read_gexf
    annotate : Add a model's results to the graphs first.

    Notes
    -----
    The file follows GEXF 1.2. A node, an edge or a value has a spell for each run of
    snapshots, from the time of the first to that of the last, both included. Attributes
    that never change are static. Unless the times are numbers or dates that rise, the
    timeline counts the snapshots from 0.

    Gephi shows a node's ``label`` and draws its latest ``viz``, as NetworkX defines it.
    It sees lists, dates and other such values as text. `read_gexf` gets these back, and
    ``G.graph`` too, from a note in the file that other programs pass over. It does not
    get back ``viz``, None among numbers, or the keys of a multigraph.

    NetworkX's own ``nx.read_gexf`` gives one graph with the spells, as below. If the
    snapshots have clock times, it fails with ``KeyError: 'dateTime'``. Use
    ``dh.read_gexf``, which reads those too and returns the snapshots.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> years = {2020: nx.Graph([("a", "b")]), 2021: nx.Graph([("a", "b"), ("b", "c")])}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dh.write_gexf(years, pathlib.Path(folder, "years.gexf"))
    ...     nx.read_gexf(pathlib.Path(folder, "years.gexf")).edges["a", "b"]["spells"]
    [(2020, 2021)]
    """
    target = as_path(path)
    history = _Lives()
    for G, _, attributes in graphs_in(snapshots):
        history.add(G, attributes)
    if not history.graphs:
        raise InputError("There are no snapshots. Pass a list of graphs.")

    text = ElementTree.tostring(_as_xml(history), encoding="unicode")
    if match := _NOT_IN_XML.search(text):
        around = text[max(match.start() - 30, 0) : match.end() + 10]
        raise InputError(
            f"XML does not allow the character {match[0]!r}, as in {around!r}. Remove "
            "it from the label or attribute."
        )
    if history.lost:
        warn(
            f"Values of the types {some(history.lost)} cannot be read back: labels and "
            "attributes will be text, and those in G.graph are left out. Convert them "
            "to numbers, text or lists."
        )

    content = f'<?xml version="1.0" encoding="UTF-8"?>\n{text}'.encode()
    write_file(target, gzip.compress(content) if target.suffix == ".gz" else content)


class _Cell(NamedTuple):
    """A value, ready to be compared and written."""

    kind: str  # a type of GEXF, or "blank" or "other"
    text: str
    exact: str = ""  # tells apart other values whose texts are equal


@dataclass(slots=True)
class _Streak:
    """Consecutive snapshots in which something exists, or keeps one value."""

    first: int
    last: int
    cell: _Cell | None = None


@dataclass(slots=True)
class _Life:
    """The streaks of a node or an edge, and those of each of its attributes."""

    streaks: list[_Streak] = field(default_factory=list)
    values: dict[Hashable, list[_Streak]] = field(default_factory=dict)
    viz: Mapping[str, Any] | None = None

    def keeps(self, name: Hashable) -> bool:
        """Tell whether an attribute has one value, or none, whenever this exists."""
        streaks = self.values.get(name)
        if streaks is None:
            return True
        spans = [
            [(streak.first, streak.last) for streak in own]
            for own in (streaks, self.streaks)
        ]
        return spans[0] == spans[1] and len({streak.cell for streak in streaks}) == 1


def _extend(streaks: list[_Streak], step: int, cell: _Cell | None = None) -> None:
    if streaks and streaks[-1].last == step - 1 and streaks[-1].cell == cell:
        streaks[-1].last = step
    else:
        streaks.append(_Streak(step, step, cell))


class _Lives:
    """Collects snapshots one at a time, and keeps only what changes."""

    def __init__(self) -> None:
        self.graphs: list[dict[Any, Any]] = []
        self.times: list[Any] = []
        self.directed = False
        self.is_multigraph = False
        self.position: dict[Hashable, int] = {}
        self.nodes: dict[int, _Life] = defaultdict(_Life)
        # By both ends' positions, and a number that tells parallel edges apart.
        self.edges: dict[tuple[int, int, int], _Life] = defaultdict(_Life)
        self.originals: dict[_Cell, Any] = {}
        self.lost: dict[str, None] = {}  # the names of types

    def add(self, G: nx.Graph[Any], attributes: dict[Any, Any]) -> None:
        """Take the next snapshot."""
        if self.graphs and G.is_directed() != self.directed:
            raise InputError(
                f"Only one of the snapshots 0 and {len(self.graphs)} is directed. Make "
                "them alike, with G.to_undirected() or G.to_directed()."
            )
        self.directed = G.is_directed()
        self.is_multigraph |= G.is_multigraph()

        for label, data in G.nodes(data=True):
            position = self.position.setdefault(label, len(self.position))
            self._observe(self.nodes[position], data)

        n_parallel: Counter[tuple[int, int]] = Counter()
        for u, v, data in G.edges(data=True):
            pair = self.position[u], self.position[v]
            if not self.directed:
                pair = min(pair), max(pair)
            self._observe(self.edges[*pair, n_parallel[pair]], data)
            n_parallel[pair] += 1

        self.times.append(attributes.get("time"))
        self.graphs.append(dict(self._graph_attributes(attributes)))

    def can_keep(self, value: object) -> bool:
        """Tell whether a value can be read back, and note its type if not."""
        if can_be_noted(value):
            return True
        self.lost[type(value).__name__] = None
        return False

    def _graph_attributes(self, given: dict[Any, Any]) -> Iterator[tuple[Any, Any]]:
        for name, value in given.items():
            # Pairs may be given in forms that only a list of them can stand for.
            if name in ("unobserved", "forbidden") and isinstance(value, nx.Graph):
                value = list(value.to_directed(as_view=True).edges())
            if name in ("unobserved", "forbidden") and isinstance(value, pd.DataFrame):
                value = list(value.itertuples(index=False, name=None))
            if name == "time" and isinstance(value, pd.Period):
                value = value.start_time
            if self.can_keep(name) and self.can_keep(value):
                yield name, value

    def _observe(self, life: _Life, data: Mapping[Any, Any]) -> None:
        step = len(self.graphs)
        _extend(life.streaks, step)
        for name, value in data.items():
            if name == "viz" and isinstance(value, Mapping):
                life.viz = value
            else:
                _extend(life.values.setdefault(name, []), step, self._cell(value))

    def _cell(self, value: Any) -> _Cell:
        if isinstance(value, np.number | np.bool_ | np.str_):
            value = value.item()
        if isinstance(value, bool):
            return _Cell("boolean", str(value).lower())
        if isinstance(value, int):
            return _Cell("long" if abs(value) < 2**63 else "double", str(int(value)))
        if isinstance(value, float):
            return _Cell("double", _NOT_FINITE.get(repr(value), repr(value)))
        if type(value) is str or not self.can_keep(value):
            return _Cell("string", str(value))

        exact = json.dumps(encode(value))
        cell = _Cell("other", str(value), exact)
        if value is None or value is pd.NA:
            cell = _Cell("blank", "", exact)
        self.originals[cell] = value
        return cell


class _Attribute(NamedTuple):
    """How one attribute is declared, and the text of each of its values."""

    title: str
    kind: str
    is_static: bool
    texts: dict[_Cell, str]  # a value that is not here is left out
    stand_ins: dict[str, Any]


def _declare(
    name: Hashable, lives: Iterable[_Life], originals: dict[_Cell, Any]
) -> _Attribute:
    """Find the one type that holds all values of an attribute."""
    lives = [life for life in lives if name in life.values]
    is_static = all(life.keeps(name) for life in lives)
    streaks = (streak for life in lives for streak in life.values[name])
    cells = [cell for cell in dict.fromkeys(streak.cell for streak in streaks) if cell]

    kinds = {cell.kind for cell in cells} - {"blank"}
    if kinds in ({"boolean"}, {"long"}, {"double"}, {"long", "double"}):
        kind = "double" if "double" in kinds else kinds.pop()
        texts = {cell: cell.text for cell in cells if cell.kind != "blank"}
        return _Attribute(str(name), kind, is_static, texts, {})

    # Among text, any other value is shown as a text that nothing else has.
    texts = {cell: cell.text for cell in cells if cell.kind == "string"}
    taken = set(texts.values())
    stand_ins = {}
    for cell in cells:
        if cell.kind == "string":
            continue
        text = cell.text
        if text in taken:
            text = f"{text} ({len(texts)})"
        while text in taken:
            text += "'"
        texts[cell] = text
        taken.add(text)
        stand_ins[text] = originals[cell] if cell.exact else _plain_value(cell)
    return _Attribute(str(name), "string", is_static, texts, stand_ins)


def _plain_value(cell: _Cell) -> Any:
    return float(cell.text) if "INF" in cell.text else json.loads(cell.text)


def _declare_all(
    lives: Iterable[_Life], originals: dict[_Cell, Any]
) -> dict[Hashable, _Attribute]:
    lives = list(lives)
    names = dict.fromkeys(name for life in lives for name in life.values)
    if twins := [text for text, n in Counter(map(str, names)).items() if n > 1]:
        raise InputError(
            f"Several attributes would have the name {some(twins)} as text. Rename all "
            "but one."
        )
    return {name: _declare(name, lives, originals) for name in names}


def _timeline(times: list[Any]) -> tuple[str, list[str]]:
    """Return GEXF's name for the format of the times, and each time in it."""
    moments: list[Any] = [moment(time) for time in times]
    if all(isinstance(one, int | float) and abs(one) < LARGEST for one in moments):
        # Gephi holds every time as a double.
        if all(float(a) < float(b) for a, b in pairwise(moments)):
            if all(one == math.floor(one) for one in moments):
                return "integer", [str(int(one)) for one in moments]
            return "double", [repr(float(one)) for one in moments]

    elif all(isinstance(one, pd.Timestamp) and one.year < 9999 for one in moments):
        dates = list(map(_as_date, times, moments))
        has_zones = {date.tz is not None for date in dates}
        if len(has_zones) == 1 and all(a < b for a, b in pairwise(dates)):
            texts = [date.isoformat() for date in dates]
            if all(text.endswith("T00:00:00") for text in texts):
                return "date", [text.removesuffix("T00:00:00") for text in texts]
            return "dateTime", texts

    return "integer", list(map(str, range(len(times))))


def _as_date(time: Any, universal: pd.Timestamp) -> pd.Timestamp:
    """Return a date to the microsecond, with its offset from UTC if it has one."""
    universal = universal.replace(nanosecond=0)
    if isinstance(time, pd.Period):
        return universal
    local = pd.Timestamp(time.strip() if isinstance(time, str) else time)
    offset = local.utcoffset()
    if offset is None:
        return universal
    if offset.seconds % 60:  # which XML cannot write
        return universal.tz_localize("UTC")
    return universal.tz_localize("UTC").tz_convert(local.tz)


def _ids(labels: list[Hashable]) -> list[str]:
    """Use the labels as ids, unless some are blank or alike, as 1 and "1" are."""
    texts = list(map(str, labels))
    if len(set(texts)) == len(texts) and all(text.strip() for text in texts):
        return texts
    return list(map(str, range(len(labels))))


def _record(
    life: _Life, attributes: dict[Hashable, _Attribute], times: list[str]
) -> dict[str, Any]:
    """Describe a node or an edge as NetworkX's writer wants it."""
    record: dict[str, Any] = {
        "spells": [(times[streak.first], times[streak.last]) for streak in life.streaks]
    }
    for name, streaks in life.values.items():
        attribute = attributes[name]
        values = [
            (attribute.texts[streak.cell], times[streak.first], times[streak.last])
            for streak in streaks
            if streak.cell in attribute.texts
        ]
        if values:
            key = f"={attribute.title}"
            record[key] = values[0][0] if attribute.is_static else values

    if life.viz:
        record["viz"] = dict(life.viz)
        if "position" in life.viz:  # NetworkX would write z="None"
            record["viz"]["position"] = {"z": 0.0, **life.viz["position"]}
    return record


def _as_xml(history: _Lives) -> ElementTree.Element:
    """Put all snapshots into one graph with spells, and let NetworkX lay that out."""
    time_format, times = _timeline(history.times)
    labels = list(history.position)
    ids = _ids(labels)
    attributes = {
        "node": _declare_all(history.nodes.values(), history.originals),
        "edge": _declare_all(history.edges.values(), history.originals),
    }

    whole: nx.Graph[str] = nx.MultiDiGraph() if history.directed else nx.MultiGraph()
    for position, life in history.nodes.items():
        shown = life.values.get("label", life.streaks)[-1].cell
        whole.add_node(
            ids[position],
            label=shown.text if shown and shown.text else str(labels[position]),
            **_record(life, attributes["node"], times),
        )

    # Gephi takes a weight from the edge itself, unless it changes.
    weight = attributes["edge"].get("weight")
    has_weights = weight is not None and weight.kind in ("long", "double")
    for (first, second, _), life in history.edges.items():
        record = _record(life, attributes["edge"], times)
        if has_weights and isinstance(record.get("=weight"), str):
            record["weight"] = record.pop("=weight")
        whole.add_edge(ids[first], ids[second], **record)

    root: ElementTree.Element = GEXFWriter(whole).xml
    graph = root[-1]
    del graph.attrib["name"]  # which GEXF does not have
    graph.attrib.update(
        mode="dynamic", timeformat=time_format, start=times[0], end=times[-1]
    )
    _correct_declarations(graph, attributes)

    # What GEXF has no place for goes where other programs pass over it.
    notes = SnapshotNotes(
        times=times,
        graphs=history.graphs,
        is_multigraph=history.is_multigraph,
        labels={
            id_: label
            for id_, label in zip(ids, labels, strict=True)
            if id_ != label and history.can_keep(label)
        },
        stand_ins={
            (owner, attribute.title, text): value
            for owner, own in attributes.items()
            for attribute in own.values()
            for text, value in attribute.stand_ins.items()
        },
    )
    root.append(ElementTree.ProcessingInstruction(TARGET, notes.to_text()))
    ElementTree.indent(root)
    return root


def _correct_declarations(
    graph: ElementTree.Element, attributes: dict[str, dict[Hashable, _Attribute]]
) -> None:
    """Give the attributes their own names and types, and drop NetworkX's edge keys."""
    new_ids: dict[str, str | None] = {}
    for block in graph.findall("attributes"):
        owner = block.attrib["class"]
        by_key = {f"={one.title}": one for one in attributes[owner].values()}
        for element in list(block):
            attribute = by_key.get(element.attrib["title"])
            if attribute is None:
                new_ids[element.attrib["id"]] = None
                block.remove(element)
                continue
            element.attrib.update(title=attribute.title, type=attribute.kind)

            # Gephi knows a changing weight by this id.
            is_number = attribute.kind in ("long", "double")
            if (owner, attribute.title) == ("edge", "weight") and is_number:
                new_ids[element.attrib["id"]] = "weight"
                element.attrib.update(id="weight", type="double")
        if not len(block):
            graph.remove(block)

    for edge in graph.iter("edge"):
        for values in edge.findall("attvalues"):
            for value in list(values):
                id_ = new_ids.get(value.attrib["for"], value.attrib["for"])
                if id_ is None:
                    values.remove(value)
                else:
                    value.set("for", id_)
            if not len(values):
                edge.remove(values)
