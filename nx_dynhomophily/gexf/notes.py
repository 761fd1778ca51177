"""What GEXF has no place for: the snapshots' own attributes, and Python's types.

The notes are JSON in a processing instruction, which other programs pass over.
"""

from __future__ import annotations

import json
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from nx_dynhomophily.storage.encoding import decode, encode

#: The name of the processing instruction.
TARGET = "nx_dynhomophily"


@dataclass(frozen=True)
class SnapshotNotes:
    """All that it takes, beside the GEXF, to get the snapshots back as they were."""

    times: list[str]  # of each snapshot, as the file writes it
    graphs: list[dict[Any, Any]]  # each G.graph
    is_multigraph: bool
    labels: dict[str, Hashable]  # by id, of the nodes that are not called by it
    #: By "node" or "edge", attribute and text: the value that the text stands for.
    stand_ins: dict[tuple[str, str, str], Any]

    def to_text(self) -> str:
        """Write the notes in ASCII, without the > that would end the instruction."""
        fields = {name: encode(value) for name, value in vars(self).items()}
        return json.dumps(fields, separators=(",", ":")).replace(">", r"\u003e")

    @classmethod
    def from_text(cls, text: str) -> SnapshotNotes:
        """Undo `to_text`. Damaged notes raise ValueError."""
        try:
            notes = cls(**{name: decode(x) for name, x in json.loads(text).items()})
            graphs = zip(notes.times, notes.graphs, strict=True)
            if not all(type(time) is str and type(G) is dict for time, G in graphs):
                raise ValueError("they list no snapshots")
            if len(set(notes.times)) < len(notes.times):
                raise ValueError("two snapshots have one time")
            if not notes.times or type(notes.stand_ins) is not dict:
                raise ValueError("they are not whole")
            if len(set(notes.labels.values())) < len(notes.labels):
                raise ValueError("two nodes have one label")
        except (TypeError, LookupError, AttributeError, ArithmeticError) as error:
            raise ValueError(error) from error
        return notes


def can_be_noted(value: object) -> bool:
    """Tell whether a value is of a type that the notes can hold."""
    try:
        encode(value)
    except TypeError:
        return False
    return True
