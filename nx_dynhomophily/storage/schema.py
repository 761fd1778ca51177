"""Version 1 of the saved model: a JSON document, and the arrays that it names.

Saved files must open in every later release. So the keys are spelled out here, apart
from the classes' field names; a change to them needs a new version and a migration.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.estimation.likelihood.sandwich import Covariance
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.model.model import Model
from nx_dynhomophily.model.pair_memory import History, Memory
from nx_dynhomophily.model.part import Part
from nx_dynhomophily.model.report import Deferred, Origin, Report
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.risk.transitions import Attendance
from nx_dynhomophily.storage.encoding import decode, encode
from nx_dynhomophily.terms.columns import PARTS, Column
from nx_dynhomophily.terms.covariates import Term
from nx_dynhomophily.terms.relations import Relation

Document = dict[str, Any]
_REPORT = (
    "converged", "loss_history", "events", "exposure", "expected",
    "penalty", "spectrum", "noise", "notes",
)  # fmt: skip
_ORIGIN = ("maker", "settings", "edge_counts", "transitions", "notes")


def to_document(model: Model, put: Callable[[Any], str | None]) -> Document:
    """Describe a model; `put` stores an array and gives its name."""
    last, nodes = model.formation._last, model._nodes
    terms = list(dict.fromkeys(term for part in PARTS for term in model._terms[part]))
    return {
        "nodes": _values(nodes.labels, "a node label"),
        "directed": nodes.directed,
        "sides": put(nodes.sides),
        "edges": put(last.edges),
        "step": last.step,
        "node_data": _table(last.node_data),
        "edge_data": _table(last.edge_data),
        "terms": [_term(term, nodes, put) for term in terms],
        "covariates": {
            part: list(map(terms.index, model._terms[part])) for part in PARTS
        },
        "origin": {key: encode(getattr(model._origin, key)) for key in _ORIGIN},
        "parts": {part._name: _part(part, terms, put) for part in model._parts},
    }


def from_document(document: Document, get: Callable[[str | None], Any]) -> Model:
    """Rebuild a model; `get` gives the array of a name."""
    labels = tuple(map(decode, document["nodes"]))
    nodes = Nodes(labels, document["directed"], get(document["sides"]))
    node_data, edge_data = (
        {
            decode(name): np.fromiter(map(decode, values), object)
            for name, values in document[key]
        }
        for key in ("node_data", "edge_data")
    )
    last = Snapshot(
        nodes, get(document["edges"]), node_data, edge_data, step=document["step"]
    )
    terms = [_read_term(term, nodes, get) for term in document["terms"]]
    formation, dissolution = (
        _read_part(name, document["parts"][name], terms, last, get) for name in PARTS
    )
    covariates = {
        part: [terms[k] for k in document["covariates"][part]] for part in PARTS
    }
    origin = Origin(**{key: decode(document["origin"][key]) for key in _ORIGIN})
    return Model(formation, dissolution, covariates, origin)


def _values(values: Iterable[Any], subject: str) -> list[Any]:
    try:
        return list(map(encode, values))
    except TypeError as error:
        value = error.args[0]
        raise InputError(
            f"Cannot save {subject}: {value!r:.60} is a {type(value).__name__}, which "
            "would not come back as it is. Use numbers, text, dates or tuples of them, "
            "or remove it, and fit again; or use pickle."
        ) from None


def _table(columns: dict[Hashable, Any]) -> list[Any]:
    return [
        [
            *_values([name], "an attribute's name"),
            _values(values, f"the attribute {name!r}"),
        ]
        for name, values in columns.items()
    ]


def _term(term: Term, nodes: Nodes, put: Callable[[Any], str | None]) -> Document:
    relations = [
        {
            "labels": None
            if r.labels == nodes.labels
            else _values(r.labels, f"a node of {term}"),
            "keys": put(r.keys),
            "values": put(r.values),
            "form": r.form,
            "symmetric": r.symmetric,
        }
        for r in term.relations
    ]
    return {
        "kind": term.kind,
        "name": term.name,
        "attr": encode(term.attr),
        "relations": relations,
    }


def _read_term(term: Document, nodes: Nodes, get: Callable[[str | None], Any]) -> Term:
    relations = tuple(
        Relation(
            nodes.labels if r["labels"] is None else tuple(map(decode, r["labels"])),
            get(r["keys"]), get(r["values"]), r["form"], r["symmetric"],
        )
        for r in term["relations"]
    )  # fmt: skip
    return Term(term["kind"], term["name"], decode(term["attr"]), relations)


def _part(part: Part, terms: list[Term], put: Callable[[Any], str | None]) -> Document:
    parameters, memory = part._parameters, part._memory
    document = {
        "link": parameters.link,
        "scale": part._scale,
        "scalars": put(
            [parameters.intercept, parameters.floor, parameters.mean_bracket]
        ),
        "propensity": put(parameters.propensity),
        "coef": put(parameters.coef),
        "latent": put(parameters.latent),
        "signs": put(parameters.signs),
        "columns": [
            {
                "term": terms.index(column.term),
                "name": column.name,
                "levels": _values(column.levels, f"a level of {column.term}"),
                "cell": list(column.cell),
                "fill": column.fill,
            }
            for column in part._columns
        ],
        "report": {key: encode(getattr(part._report, key)) for key in _REPORT},
        "covariance": None
        if part._errors is None
        else list(map(put, part._errors.get())),
        "memory": None,
    }
    if memory is not None:
        history = memory.history
        document["memory"] = {
            "keys": put(history.keys),
            "events": put(history.events),
            "exposure": put(history.exposure),
            "step_weights": put(history.others.weights),
            "attendance": put(history.others.bits),
            "strength": memory.strength,
            "trend": put(memory.trend),
        }
    return document


def _read_part(
    name: str,
    part: Document,
    terms: list[Term],
    last: Snapshot,
    get: Callable[[str | None], Any],
) -> Part:
    intercept, floor, mean_bracket = get(part["scalars"]).tolist()
    parameters = Parameters(
        part["link"], get(part["propensity"]), intercept, get(part["coef"]),
        get(part["latent"]), get(part["signs"]), floor, mean_bracket,
    )  # fmt: skip
    columns = tuple(
        Column(
            terms[c["term"]],
            c["name"],
            tuple(map(decode, c["levels"])),
            tuple(c["cell"]),
            c["fill"],
        )
        for c in part["columns"]
    )
    report = Report(**{key: decode(part["report"][key]) for key in _REPORT})
    errors = memory = None
    if part["covariance"] is not None:
        errors = Deferred(Covariance(*map(get, part["covariance"])))
    if (kept := part["memory"]) is not None:
        others = Attendance(get(kept["step_weights"]), get(kept["attendance"]))
        history = History(
            get(kept["keys"]), get(kept["events"]), get(kept["exposure"]), others
        )
        memory = Memory(history, kept["strength"], get(kept["trend"]))
    return Part(name, parameters, columns, last, report, part["scale"], errors, memory)
