"""Bring the documents of older formats up to the present one, a version at a time.

Each step sees JSON only, never a class of the package, so that it cannot go stale.
"""

from __future__ import annotations

from typing import Any

from nx_dynhomophily.storage.packing import Document


def migrate(document: Document, version: int) -> Document:
    """Return a document of any version in the present format."""
    for step in _STEPS[version - 1 :]:
        document = step(document)
    return document


def _from_1(old: Document) -> Document:
    """Format 1 has no times, groups, forbidden pairs or drift, and one memory."""
    origin = dict(old["origin"])
    _, edge_counts = origin.pop("edge_counts")
    undated, zeros = [None] * len(edge_counts), [0] * len(edge_counts)
    remembered = {name: p["memory"] for name, p in old["parts"].items() if p["memory"]}
    return {
        **{key: old[key] for key in ("nodes", "directed", "sides", "covariates")},
        "groups": None,
        "forbidden": None,
        "last": {
            **{key: old[key] for key in ("edges", "step", "node_data", "edge_data")},
            "forbidden": None,
            "time": None,
            "graph": [],
        },
        "timeline": {
            "times": undated,
            "series": zeros,
            "series_names": undated,
            "groups": zeros,
            "edge_counts": edge_counts,
        },
        "updates": {
            key: []
            for key in ("times", "series", "series_names", "groups", "edge_counts")
        },
        "terms": list(map(_term_from_1, old["terms"])),
        "origin": origin,
        "parts": {name: _part_from_1(part) for name, part in old["parts"].items()},
        "memory": {"kind": "pairs", "parts": remembered} if remembered else None,
    }


def _term_from_1(term: Document) -> list[Any]:
    saved: Document = {}
    if term["kind"] == "relation":
        members = [["fields", _relation_from_1(one)] for one in term["relations"]]
        saved = {"name": term["name"], "members": ["items", members]}
    elif term["attr"] is not None:
        saved = {"attr": term["attr"]}
    return ["term", term["kind"], ["fields", saved]]


def _relation_from_1(old: Document) -> Document:
    return {
        "labels": ["nodes"] if old["labels"] is None else ["tuple", old["labels"]],
        "keys": ["member", old["keys"]],
        "values": ["member", old["values"]],
        "form": old["form"],
        "symmetric": old["symmetric"],
    }


def _part_from_1(old: Document) -> Document:
    part = {key: x for key, x in old.items() if key not in ("memory", "covariance")}
    errors = None
    if old["covariance"] is not None:  # without curves, the intervals stay Wald's
        errors = dict.fromkeys(("curves", "nodes", "without_traits"))
        errors |= {"covariance": old["covariance"], "joint": []}
    columns = list(map(_column_from_1, old["columns"]))
    return part | {"columns": columns, "errors": errors, "drift": None}


def _column_from_1(old: Document) -> Document:
    detail = old["fill"]
    if old["cell"]:  # of a `mix`
        detail = ["tuple", [["tuple", old["levels"]], ["tuple", old["cell"]]]]
    return {"term": old["term"], "name": old["name"], "detail": detail}


_STEPS = [_from_1]
