"""List the nodes and edges of a GEXF file, with their spells and values.

NetworkX's reader cannot serve here. It fails on a spell without an end and on clock
times, passes over open bounds and timestamps, keeps only the last of Gephi's changing
weights, and expands entities.
"""

from __future__ import annotations

import copy
import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from nx_dynhomophily.errors import InputError, check_memory
from nx_dynhomophily.gexf.notes import TARGET, SnapshotNotes
from nx_dynhomophily.readers.files import File
from nx_dynhomophily.readers.table import is_number

#: What the tree of a file takes in memory, for each byte of it.
_BYTES_PER_BYTE = 12
_AS_TABLES = "Export its edges as a table, for dh.snapshots_from_edgelist."

_INTEGER = re.compile(r"[+-]?\d+", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(inf|infinity|nan)", re.IGNORECASE)
_INTERVAL = re.compile(r"\s*([\[(])([^,]+),([^,]+)([\])])\s*")
_INTEGER_TYPES = {"integer", "int", "long", "short", "byte", "biginteger"}
_FRACTION_TYPES = {"double", "float", "bigdecimal"}


class Spell(NamedTuple):
    """A span of time as the file writes it. A bound is included, unless it is open."""

    start: str | None
    end: str | None
    start_is_open: bool = False
    end_is_open: bool = False


ALWAYS = Spell(None, None)


class Member(NamedTuple):
    """A node or an edge."""

    ends: tuple[str, ...]  # a node's id, or the source and the target
    is_directed: bool
    spells: list[Spell]
    values: list[tuple[str, Any, Spell]]  # by the attribute's name


class _Declaration(NamedTuple):
    title: str
    kind: str
    default: str | None = None


@dataclass
class GexfDocument:
    """The content of a file."""

    name: str
    graph: Element
    notes: SnapshotNotes | None
    declared: dict[str, dict[str, _Declaration]] = field(default_factory=dict)

    @classmethod
    def read(cls, file: File) -> GexfDocument:
        """Parse a file, and find its attributes."""
        size = file.unpacked_size()
        file.check_size(size, _AS_TABLES)
        check_memory(_BYTES_PER_BYTE * size, f"Reading {file.name}", _AS_TABLES)

        root, notes = _parse(file)
        graphs = root.findall("graph")
        if root.tag != "gexf" or len(graphs) != 1:
            raise InputError(
                f"{file.name} is XML, but not one <graph> within <gexf>. Export it as "
                "GEXF, or read it with NetworkX."
            )

        document = cls(file.name, graphs[0], notes, {"node": {}, "edge": {}})
        for block in document.graph.iter("attributes"):
            owner = block.get("class", "node").lower()
            for one in block.iter("attribute"):
                id_ = document._required(one, "id")
                document.declared.setdefault(owner, {})[id_] = _Declaration(
                    document._title(owner, id_, one.get("title", id_)),
                    one.get("type", "string").lower(),
                    one.findtext("default"),
                )
        return document

    @property
    def is_directed_by_default(self) -> bool:
        """Whether an edge that does not say otherwise has a direction."""
        return self._is_directed(self.graph.get("defaultedgetype", "undirected"))

    def lifetime(self) -> Spell:
        """Return the times at which the graph as a whole starts and ends."""
        return _spell_of(self.graph)

    def nodes(self) -> Iterator[Member]:
        """Yield the nodes, those within other nodes too."""
        for element in self.graph.iter("node"):
            id_ = self._required(element, "id")
            values = self._values(element, "node")
            if self.notes is None and element.get("label", id_) not in (id_, ""):
                values.insert(0, ("label", element.get("label"), ALWAYS))
            yield Member((id_,), False, self._spells(element), values)

    def edges(self) -> Iterator[Member]:
        """Yield the edges."""
        by_default = self.graph.get("defaultedgetype", "undirected")
        for element in self.graph.iter("edge"):
            ends = self._required(element, "source"), self._required(element, "target")
            own = [
                (name, self._value("edge", _Declaration(name, kind), text), ALWAYS)
                for name, kind in (("weight", "double"), ("label", ""), ("kind", ""))
                if (text := element.get(name))
            ]
            is_directed = self._is_directed(element.get("type", by_default))
            values = own + self._values(element, "edge")
            yield Member(ends, is_directed, self._spells(element), values)

    def _required(self, element: Element, name: str) -> str:
        if name not in element.attrib:
            raise InputError(
                f"A <{element.tag}> of {self.name} has no {name}: {element.attrib}. "
                "Add it, or export the file again."
            )
        return element.attrib[name]

    def _is_directed(self, edge_type: str) -> bool:
        if edge_type.strip().lower() not in ("directed", "undirected", "mutual"):
            raise InputError(
                f"{self.name} has edges of the type {edge_type!r}. GEXF knows only "
                "'directed', 'undirected' and 'mutual'; keep others in an attribute."
            )
        return edge_type.strip().lower() == "directed"

    def _title(self, owner: str, id_: str, title: str) -> str:
        """Call a weight "weight", where Gephi writes "Weight"."""
        is_weight = owner == "edge" and "weight" in (id_, title.lower())
        return "weight" if is_weight and self.notes is None else title

    def _spells(self, element: Element) -> list[Spell]:
        """Find when a node or an edge exists, in any of the ways to say so."""
        listed = [
            _spell_of(spell)
            for child in element
            if child.tag in ("spells", "slices")  # the latter in GEXF 1.1
            for spell in child
        ]
        if listed:
            return listed

        if times := element.get("timestamps", "").strip("<[]> "):
            return [Spell(time.strip(), time.strip()) for time in times.split(",")]
        if not (intervals := element.get("intervals", "").strip("<> ")):
            return [_spell_of(element)]

        for interval in intervals.split(";"):
            match = _INTERVAL.fullmatch(interval)
            if match is None:
                raise InputError(
                    f"{self.name} has the intervals {intervals!r}. Write them like "
                    "<[1, 2]; [5, 6]>, or as spells."
                )
            left, start, end, right = map(str.strip, match.groups())
            listed.append(Spell(start, end, left == "(", right == ")"))
        return listed

    def _values(self, element: Element, owner: str) -> list[tuple[str, Any, Spell]]:
        """List the defaults and then an element's own values, which override them."""
        declared = self.declared[owner]
        written = [
            (one, one.default, ALWAYS)
            for one in declared.values()
            if one.default is not None and one.default.strip()
            if one.title != "weight" or "weight" not in element.attrib
        ]

        for value in element.iterfind("attvalues/attvalue"):
            id_ = value.get("for", value.get("id", ""))
            if id_ in declared:
                declaration = declared[id_]
            elif "type" in value.attrib:  # GEXF 1.3 lets a value declare itself
                title = self._title(owner, id_, value.get("title", id_))
                declaration = _Declaration(title, value.attrib["type"].lower())
            elif (owner, id_) == ("edge", "weight"):  # which Gephi 0.7 takes as known
                declaration = _Declaration("weight", "double")
            else:
                raise InputError(
                    f"A {owner} of {self.name} has a value for the attribute {id_!r}, "
                    "which is not declared. Add it under <attributes>."
                )
            written.append((declaration, value.get("value", ""), _spell_of(value)))

        # To Gephi a blank is no value. In our own files, it is a text.
        return [
            (declaration.title, self._value(owner, declaration, text), spell)
            for declaration, text, spell in written
            if text.strip() or self.notes is not None
        ]

    def _value(self, owner: str, declaration: _Declaration, text: str) -> Any:
        title, kind, _ = declaration
        if self.notes is not None:
            if (owner, title, text) in self.notes.stand_ins:
                return copy.deepcopy(self.notes.stand_ins[owner, title, text])
            # We write every float with a point or an exponent.
            if kind == "double" and _INTEGER.fullmatch(text):
                kind = "long"
        elif text.startswith("<[") and text.endswith("]>"):
            raise InputError(
                f"The attribute {title!r} of {self.name} has a whole history in one "
                f"value, {text[:40]!r}. Export the file from Gephi as dynamic."
            )

        try:
            if kind.startswith("list"):
                return list(map(_reader_of(kind.removeprefix("list")), _items(text)))
            return _reader_of(kind)(text)
        except (ValueError, csv.Error):
            raise InputError(
                f"The attribute {title!r} of {self.name} is of type {kind}, and has "
                f"the value {text[:40]!r}. Correct the value, or the type."
            ) from None


def _spell_of(element: Element) -> Spell:
    get = element.get
    if time := get("timestamp"):
        return Spell(time, time)
    start, end = get("start") or None, get("end") or None

    # Some programs give the bound as usual, and write endopen="true" beside it.
    open_start, open_end = get("startopen"), get("endopen")
    return Spell(
        start or open_start or None,
        end or open_end or None,
        open_start not in (None, "", "false"),
        open_end not in (None, "", "false"),
    )


def _reader_of(kind: str) -> Callable[[str], Any]:
    if kind in _INTEGER_TYPES:
        return _integer
    if kind in _FRACTION_TYPES:
        return _fraction
    return _boolean if kind in ("boolean", "bool") else str


def _integer(text: str) -> int | float:
    # NetworkX declares the type of the first value that it meets, whatever follows.
    return int(text) if _INTEGER.fullmatch(text.strip()) else _fraction(text)


def _fraction(text: str) -> float:
    if not (is_number(text.strip()) or _NOT_FINITE.fullmatch(text.strip())):
        raise ValueError(text)
    return float(text)


def _boolean(text: str) -> bool:
    return ("false", "0", "true", "1").index(text.strip().lower()) >= 2


def _items(text: str) -> list[str]:
    """Split a list: [a, 'b'] in GEXF 1.3, and before that a|b or a;b or a,b."""
    text = text.strip()
    if not (text.startswith("[") and text.endswith("]")):
        return [item.strip() for item in re.split("[|;,]", text)]
    quote = "'" if re.search(r"(^\[|,)\s*'", text) else '"'
    items = next(csv.reader([text[1:-1]], quotechar=quote, skipinitialspace=True), [])
    return [item.strip() for item in items]


def _parse(file: File) -> tuple[Element, SnapshotNotes | None]:
    """Build the tree, in lower case and without namespaces, as Gephi reads it."""
    builder = TreeBuilder()
    instructions: dict[str, str] = {}

    def plain(tag: str) -> str:
        return tag.rpartition(":")[2].lower()

    def start(tag: str, attributes: dict[str, str]) -> None:
        builder.start(plain(tag), {k.lower(): v for k, v in attributes.items()})

    def check_doctype(_: str, link: str | None, __: object, has_subset: bool) -> None:
        if has_subset or link is not None:
            raise InputError(
                f"{file.name} has a DOCTYPE, whose entities could expand without "
                "bound or read other files. GEXF needs none: remove it."
            )

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = check_doctype
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: builder.end(plain(tag))
    parser.CharacterDataHandler = builder.data
    parser.ProcessingInstructionHandler = instructions.__setitem__
    try:
        for index, block in enumerate(file.blocks()):
            # XML allows nothing before its declaration, but editors leave blank lines.
            is_blank_first = index == 0 and block.lstrip().startswith(b"<?xml")
            parser.Parse(block.lstrip() if is_blank_first else block, False)
        parser.Parse(b"", True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(
            f"Cannot read {file.name} as XML: {error}. Check that it is a GEXF file, "
            "whole, and in the encoding that its first line names."
        ) from error

    if TARGET not in instructions:
        return builder.close(), None
    try:
        return builder.close(), SnapshotNotes.from_text(instructions[TARGET])
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"The line of {file.name} that starts with <?{TARGET} is damaged: {error}. "
            "Write the file again, or delete that line."
        ) from error
