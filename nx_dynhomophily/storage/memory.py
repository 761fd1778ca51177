"""The saved form of what forecasts remember."""

from __future__ import annotations

from nx_dynhomophily.memory.forecaster import LearnedMemory
from nx_dynhomophily.memory.history import History
from nx_dynhomophily.memory.pair_counts import PairCounts, PairMemory, PartMemory
from nx_dynhomophily.memory.regression import HistoryRegression
from nx_dynhomophily.memory.running_means import ObservedTies, RunningMeans
from nx_dynhomophily.memory.seasons import Cycle, Seasons
from nx_dynhomophily.model.data import Memory
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.risk.transitions import Attendance
from nx_dynhomophily.storage.packing import Document, Reader, Writer

_RULE = ("low", "high", "knot", "slope", "bend", "if_met")
_HISTORY = ("pairs", "ends", "nodes")
_SIGHTING = ("edges", "weights", "watched", "hidden")


def write_memory(memory: Memory, writer: Writer) -> Document:
    """Describe a model's memory."""
    if isinstance(memory, PairMemory):
        parts = {name: _write_pairs(x, writer) for name, x in memory.parts.items()}
        return {"kind": "pairs", "parts": parts}
    assert isinstance(memory, LearnedMemory)
    return {
        "kind": "learned",
        "recall": _write_recall(memory.history, writer),
        "rules": {name: _write_rule(x, writer) for name, x in memory.rules.items()},
    }


def read_memory(memory: Document, nodes: Nodes, reader: Reader) -> Memory:
    """Undo `write_memory`."""
    if memory["kind"] == "pairs":
        parts = memory["parts"].items()
        return PairMemory({name: _read_pairs(part, reader) for name, part in parts})
    rules = {name: _read_rule(rule, reader) for name, rule in memory["rules"].items()}
    return LearnedMemory(_read_recall(memory["recall"], nodes, reader), rules)


def _write_recall(history: History, writer: Writer) -> Document:
    past, seasons = history.past, history.seasons
    return {
        "keys": writer.array(past.pair_ids),
        "past": {
            key: {name: writer.array(x) for name, x in getattr(past, key).items()}
            for key in _HISTORY
        },
        "unit": past.unit,
        "latest": {
            key: writer.array(getattr(history.latest, key)) for key in _SIGHTING
        },
        "axis": [seasons.axis, seasons.origin, seasons.gap],
        "cycles": [[c.name, c.length, c.phases] for c in seasons.cycles],
        "clock": writer.array(history.clock),
        "long_paths": history.long_paths,
    }


def _read_recall(kept: Document, nodes: Nodes, reader: Reader) -> History:
    tables = {
        key: {name: reader.array(x) for name, x in kept["past"][key].items()}
        for key in _HISTORY
    }
    axis, origin, gap = kept["axis"]
    return History(
        nodes=nodes,
        past=RunningMeans(
            pair_ids=reader.array(kept["keys"]), unit=kept["unit"], **tables
        ),
        latest=ObservedTies(**{k: reader.array(kept["latest"][k]) for k in _SIGHTING}),
        seasons=Seasons(axis, origin, gap, tuple(Cycle(*c) for c in kept["cycles"])),
        clock=reader.array(kept["clock"]),
        long_paths=kept["long_paths"],
    )


def _write_rule(rule: HistoryRegression, writer: Writer) -> Document:
    return {key: writer.array(getattr(rule, key)) for key in _RULE} | {
        "signals": rule.names,
        "intercept": rule.intercept,
        "levels": list(map(writer.array, rule.levels)),
        "by_phase": {name: writer.array(x) for name, x in rule.by_phase.items()},
    }


def _read_rule(kept: Document, reader: Reader) -> HistoryRegression:
    return HistoryRegression(
        names=tuple(kept["signals"]),
        intercept=kept["intercept"],
        levels=tuple(map(reader.array, kept["levels"])),
        by_phase={name: reader.array(x) for name, x in kept["by_phase"].items()},
        **{key: reader.array(kept[key]) for key in _RULE},
    )


def _write_pairs(memory: PartMemory, writer: Writer) -> Document:
    history = memory.history
    return {
        "keys": writer.array(history.pair_ids),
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
    history = PairCounts(
        array(kept["keys"]), array(kept["events"]), array(kept["exposure"]), others
    )
    return PartMemory(history, kept["strength"], array(kept["trend"]))
