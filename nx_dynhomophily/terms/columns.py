"""Match the covariates that a user gives with the data, and name the columns of Z."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nx_dynhomophily.errors import InputError, some, suggest
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms import covariates as terms
from nx_dynhomophily.terms.covariates import NODE_KINDS, Term

PARTS = ("formation", "dissolution")
MAX_LEVELS = 20

Covariates: TypeAlias = "Term | str | Iterable[Term | str] | Mapping[str, Any] | None"


@dataclass(frozen=True)
class Column:
    """One column of Z: a term, or one pair of the levels of a `mix`."""

    term: Term
    name: str
    levels: tuple[Any, ...] = ()
    cell: tuple[int, ...] = ()  # positions in `levels`
    fill: float | None = None  # for edges that lack the attribute; None refuses them


def by_part(value: Any, argument: str, default: Any) -> dict[str, Any]:
    """Spread an argument over both parts, unless it is a dict that names them."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(PARTS, value)
    for key in value:
        if key not in PARTS:
            raise InputError(
                f"{argument} names no part with {key!r}. {suggest(key, PARTS)}"
            )
    return {part: value.get(part, default) for part in PARTS}


def list_covariates(covariates: Covariates) -> dict[str, list[Term | str]]:
    """List the covariates of each part, before the data are read."""
    if not isinstance(covariates, Mapping):
        return dict.fromkeys(PARTS, _listed(covariates))
    listed = {k: _listed(v) for k, v in by_part(covariates, "covariates", ()).items()}
    for term in listed["formation"]:
        if (
            isinstance(term, Term)
            and term.kind == "edge_attr"
            and term not in listed["dissolution"]
        ):
            raise InputError(
                f"{term} cannot explain formation, since pairs without an edge have no "
                "attributes. Give it to dissolution, or use dh.relation."
            )
    return listed


def _listed(covariates: Any) -> list[Term | str]:
    if covariates is None:
        return []
    plain = isinstance(covariates, Iterable) and not hasattr(covariates, "adj")
    single = isinstance(covariates, str | pd.DataFrame) or not plain
    items = [covariates] if single else list(covariates)
    for item in items:
        if not isinstance(item, Term | str):
            remedy = "Call it, as in dh.same('class') or dh.reciprocity()."
            if not callable(item):
                remedy = (
                    "Use attribute names or terms such as dh.same('class'); wrap a "
                    "graph or matrix as dh.relation(source, 'name'). Snapshots come "
                    "first, and covariates second."
                )
            raise InputError(f"A {type(item).__name__} is not a covariate. {remedy}")
    return items


def needs_edge_data(covariates: Mapping[str, Iterable[Term | str]]) -> bool:
    """Tell whether any covariate may be an edge attribute."""
    items = (item for listed in covariates.values() for item in listed)
    return any(isinstance(item, str) or item.kind == "edge_attr" for item in items)


def resolve(
    covariates: dict[str, list[Term | str]], snapshots: list[Snapshot]
) -> dict[str, list[Term]]:
    """Turn bare names into terms, and refuse terms that the data cannot give."""
    items = dict.fromkeys(item for listed in covariates.values() for item in listed)
    found = {item: _resolve(item, snapshots) for item in items}
    resolved = {part: [found[item] for item in covariates[part]] for part in PARTS}
    for listed in resolved.values():
        named: dict[str, Term] = {}
        for term in listed:
            if not _alike(named.setdefault(term.name, term), term):
                raise InputError(
                    f"Two different covariates are named {term.name!r}. Rename one."
                )
    return resolved


def _alike(term: Term, other: Term) -> bool:
    def content(term: Term) -> list[Any]:
        return [
            (r.labels, r.keys.tobytes(), r.values.tobytes()) for r in term.relations
        ]

    return term is other or (
        term.kind == other.kind and content(term) == content(other)
    )


def _resolve(item: Term | str, snapshots: list[Snapshot]) -> Term:
    nodes, node_names = snapshots[-1].nodes, snapshots[-1].node_data
    edge_names = dict.fromkeys(name for s in snapshots for name in s.edge_data)
    term = _guess(item, snapshots, edge_names) if isinstance(item, str) else item
    if term.kind in NODE_KINDS and term.attr not in node_names:
        hint = suggest(term.attr, node_names)
        raise InputError(
            f"No node has the attribute {term.attr!r}. {hint} For an attribute of "
            "edges, use dh.edge_attr."
        )
    if term.kind == "edge_attr" and term.attr not in edge_names:
        raise InputError(
            f"No edge has the attribute {term.attr!r}. {suggest(term.attr, edge_names)}"
        )
    if term.kind == "reciprocity" and not nodes.directed:
        raise InputError(
            "reciprocity needs a directed network. Pass DiGraphs, or leave it out."
        )
    if len(term.relations) not in (0, 1, len(snapshots)):
        raise InputError(
            f"The relation {term.name!r} is a list of {len(term.relations)}, for "
            f"{len(snapshots)} snapshots. Pass one relation, or one for each snapshot."
        )
    return replace(
        term, relations=tuple(r.checked(nodes, term.name) for r in term.relations)
    )


def _guess(
    name: str, snapshots: list[Snapshot], edge_names: Mapping[Hashable, None]
) -> Term:
    """Choose the term that a bare attribute name stands for."""
    node_names = snapshots[-1].node_data
    if name not in node_names:
        if name in edge_names:
            return terms.edge_attr(name)
        hint = suggest(name, [*node_names, *edge_names])
        raise InputError(f"No node or edge has the attribute {name!r}. {hint}")
    columns = {id(s.node_data[name]): s.node_data[name] for s in snapshots}
    values = [
        value for column in columns.values() for value in column[~pd.isna(column)]
    ]
    if name not in edge_names:
        if all(isinstance(value, str | bool | np.bool_) for value in values):
            return terms.same(name)
        numeric = all(isinstance(value, numbers.Real) for value in values)
        if numeric and not all(float(value).is_integer() for value in values):
            return terms.absdiff(name)
    other = f", or dh.edge_attr({name!r}) for the edges' values" * (name in edge_names)
    raise InputError(
        f"The attribute {name!r}, with values like {some(values[:3])}, could be read "
        f"in more than one way. Use dh.same({name!r}) for codes of groups, or "
        f"dh.absdiff({name!r}) for amounts{other}."
    )


def columns_of(
    listed: list[Term], part: str, snapshots: list[Snapshot]
) -> list[Column]:
    """Name the columns that terms give to a part."""
    columns = []
    for term in listed:
        if term.kind == "mix":
            columns += _mix_columns(term, snapshots)
        elif term.kind != "edge_attr" or part == "dissolution":
            columns.append(Column(term, term.name))
    return columns


def _mix_columns(term: Term, snapshots: list[Snapshot]) -> list[Column]:
    nodes = snapshots[0].nodes
    columns = {id(s.node_data[term.attr]): s.node_data[term.attr] for s in snapshots}
    codes, found = factorize(np.concatenate(list(columns.values())), term)
    if len(found) > MAX_LEVELS:
        raise InputError(
            f"{term} has {len(found):,} levels, and the limit is {MAX_LEVELS}. Merge "
            f"levels, or use dh.same({term.attr!r})."
        )
    key = None if all(isinstance(level, numbers.Real) for level in found) else str
    levels = tuple(sorted(found, key=key))
    cells = [
        (a, b)
        for a, b in product(range(len(levels)), repeat=2)
        if nodes.directed or a <= b
    ]
    if nodes.sides is not None:
        sides = np.tile(nodes.sides, len(columns))
        left, right = (
            {found[c] for c in set(codes[sides == s]) - {-1}} for s in (0, 1)
        )
        across = {*product(left, right), *product(right, left)}
        cells = [(a, b) for a, b in cells if (levels[a], levels[b]) in across]
    return [
        Column(term, f"{term}[{levels[a]},{levels[b]}]", levels, (a, b))
        for a, b in cells[1:] or cells
    ]


def factorize(values: Any, term: Term) -> tuple[Any, list[Any]]:
    """Number the distinct values of an attribute; missing values get -1."""
    try:
        codes, levels = pd.factorize(values)
    except TypeError:
        raise InputError(
            f"{term} needs values that can be compared for equality, such as text or "
            "numbers. Turn lists into tuples, or use dh.absdiff for vectors."
        ) from None
    texts = {level for level in levels if isinstance(level, str)}
    for level in levels if texts else ():
        if not isinstance(level, str) and str(level) in texts:
            raise InputError(
                f"{term} meets both {level!r} and {str(level)!r}. Give the attribute "
                "one type on all nodes."
            )
    return codes, list(levels)
