"""The saved form of what forecasts remember."""

from __future__ import annotations

from nx_dynhomophily.forecasting.pair_memory import History, PairMemory, PartMemory
from nx_dynhomophily.model.core import Memory
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.risk.transitions import Attendance
from nx_dynhomophily.storage.packing import Document, Reader, Writer


def write_memory(memory: Memory, writer: Writer) -> Document:
    """Describe a model's memory."""
    assert isinstance(memory, PairMemory)
    parts = {name: _write_pairs(part, writer) for name, part in memory.parts.items()}
    return {"kind": "pairs", "parts": parts}


def read_memory(memory: Document, nodes: Nodes, reader: Reader) -> Memory:
    """Undo `write_memory`."""
    parts = memory["parts"].items()
    return PairMemory({name: _read_pairs(part, reader) for name, part in parts})


def _write_pairs(memory: PartMemory, writer: Writer) -> Document:
    history = memory.history
    return {
        "keys": writer.array(history.keys),
        "events": writer.array(history.events),
        "exposure": writer.array(history.exposure),
        "step_weights": writer.array(history.others.weights),
        "attendance": writer.array(history.others.bits),
        "strength": memory.strength,
        "trend": writer.array(memory.trend),
    }


def _read_pairs(kept: Document, reader: Reader) -> PartMemory:
    array = reader.array
    others = Attendance(array(kept["step_weights"]), array(kept["attendance"]))
    history = History(
        array(kept["keys"]), array(kept["events"]), array(kept["exposure"]), others
    )
    return PartMemory(history, kept["strength"], array(kept["trend"]))
