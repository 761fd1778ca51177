"""Bring the documents of older formats up to the present one, a version at a time.

Each step sees JSON and arrays only, never a class of the model, so it cannot go stale.
"""

from __future__ import annotations

from typing import Any

from nx_dynhomophily.storage.packing import Document, Reader


def migrate(document: Document, version: int, members: dict[str, bytes]) -> Document:
    """Return a document of any version in the present format."""
    if version < 2:
        document = _from_1(document)
    if version < 3:
        document = _from_2(document, Reader((), members))
    return document


def _from_1(old: Document) -> Document:
    """Format 1 has no times, groups, forbidden pairs or drift, and one memory."""
    origin = dict(old["origin"])
    _, edge_counts = origin.pop("edge_counts")

    # Its snapshots were one undated series, of one group.
    undated = [None] * len(edge_counts)
    zeros = [0] * len(edge_counts)

    # Each part held its own memory, which now belongs to the model.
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


def _from_2(old: Document, reader: Reader) -> Document:
    """Format 2 has no hashes of edges, and keys that are not the attributes' names."""
    origin = dict(old["origin"])
    settings = origin.pop("settings")
    origin["never_at_risk"] = []
    origin["nsl_settings"] = settings if origin["maker"] == "fit_nsl" else None
    if origin["maker"] != "fit":
        settings = ["dict", [["tuple", ["link", old["parts"]["formation"]["link"]]]]]

    parts = old["parts"].items()
    return {
        "labels": old["nodes"],
        "nodes": {
            key: old[key] for key in ("directed", "sides", "groups", "forbidden")
        },
        "terms": old["terms"],
        "model": {
            "parts": {name: _part_from_2(name, part, reader) for name, part in parts},
            "terms": old["covariates"],
            "settings": settings,
            "origin": origin,
            "timeline": _timeline_from_2(old["timeline"]),
            "updates": _timeline_from_2(old["updates"]),
            "last": old["last"] | {"nodes": None},
            "memory": old["memory"] and _memory_from_2(old["memory"]),
            "dependence": None,
            "scenario": None,
            "weigher": None,
        },
    }


def _timeline_from_2(old: Document) -> Document:
    return old | {"edge_hashes": [None] * len(old["times"])}


def _part_from_2(name: str, old: Document, reader: Reader) -> Document:
    parameters = {k: old[k] for k in ("link", "propensity", "coef", "latent", "signs")}
    scalars = reader.array(old["scalars"]).tolist()
    parameters |= _named(["intercept", "floor", "mean_predictor"], scalars)

    errors = old["errors"]
    if errors is not None:
        covariance = _named(["coef", "log_propensity", "cross"], errors["covariance"])
        joint = [_named(["term", "size", "pvalue"], t) for _, t in errors["joint"]]
        errors = errors | {"covariance": covariance, "joint": joint}
        errors |= {"node_scores": None, "units": None, "notes": ()}

    # Format 1 has neither a likelihood nor blocks.
    no_likelihood = {"log_likelihood": None, "degrees_of_freedom": None}
    return {
        "name": name,
        "nodes": None,
        "parameters": parameters,
        "columns": old["columns"],
        "diagnostics": no_likelihood | old["report"],
        "scale": old["scale"],
        "errors": errors,
        "drift": old["drift"] and old["drift"] | {"level_stderr": None},
        "blocks": old.get("blocks"),
        "blocks_are_groups": False,
    }


def _memory_from_2(old: Document) -> Document:
    if old["kind"] == "pairs":
        parts = {name: _pairs_from_2(part) for name, part in old["parts"].items()}
        return {"kind": "pairs", "parts": parts}

    recall = old["recall"]
    cycles = [_named(["name", "length", "phases"], one) for one in recall["cycles"]]
    seasons = _named(["axis", "origin", "gap", "cycles"], [*recall["axis"], cycles])
    history = {
        "nodes": None,
        "past": recall["past"] | {"pair_ids": recall["keys"], "unit": recall["unit"]},
        "latest": recall["latest"],
        "seasons": seasons,
        "clock": recall["clock"],
        "long_paths": recall["long_paths"],
    }
    regressions = {
        name: rule | {"names": rule["signals"]} for name, rule in old["rules"].items()
    }
    # Without a pace, it goes on forecasting as it did.
    return {
        "kind": "learned",
        "history": history,
        "regressions": regressions,
        "pace": None,
    }


def _pairs_from_2(old: Document) -> Document:
    counts = {
        "pair_ids": old["keys"],
        "events": old["events"],
        "exposure": old["exposure"],
        "others": {"weights": old["step_weights"], "bits": old["attendance"]},
    }
    return {"counts": counts, "strength": old["strength"], "trend": old["trend"]}


def _named(names: list[str], values: list[Any]) -> Document:
    return dict(zip(names, values, strict=True))
