"""Match the covariates that a user lists with the data, and name the columns of Z."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nx_dynhomophily.errors import InputError, some, suggest
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.settings import PARTS, by_part
from nx_dynhomophily.terms.computed import check_function_names
from nx_dynhomophily.terms.graph_terms import edge_attr
from nx_dynhomophily.terms.node_terms import absdiff, same
from nx_dynhomophily.terms.term import Column, Term

Covariates: TypeAlias = "Term | str | Iterable[Term | str] | Mapping[str, Any] | None"
Terms: TypeAlias = dict[str, list[Term]]
"""The terms of each part, once they are matched with the data."""


def list_covariates(covariates: Covariates) -> dict[str, list[Term | str]]:
    """List the covariates of each part, before the data are read."""
    if not isinstance(covariates, Mapping):
        return dict.fromkeys(PARTS, _listed(covariates))
    listed = {k: _listed(v) for k, v in by_part(covariates, "covariates", ()).items()}
    for term in listed["formation"]:
        # A term that both parts list is understood to be for dissolution.
        meant = term not in listed["dissolution"]
        if isinstance(term, Term) and term.ties_only and meant:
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
            module = str(getattr(item, "__module__", ""))
            if callable(item) and not module.startswith("nx_dynhomophily."):
                remedy = "Wrap a function of the graph, as in dh.computed(nx.pagerank)."
            if not callable(item):
                remedy = (
                    "Use attribute names or terms such as dh.same('class'); wrap a "
                    "graph or matrix as dh.relation(source, 'name'). Snapshots come "
                    "first, and covariates second."
                )
            raise InputError(f"A {type(item).__name__} is not a covariate. {remedy}")
    return items


def needs_edge_data(covariates: Mapping[str, Iterable[Term | str]]) -> bool:
    """Tell whether any covariate may read an attribute of the edges."""
    items = (item for listed in covariates.values() for item in listed)
    return any(
        isinstance(item, str) or item.edge_attrs or item.reads_whole_graph
        for item in items
    )


def resolve(
    covariates: dict[str, list[Term | str]], snapshots: list[Snapshot]
) -> Terms:
    """Turn bare names into terms, and refuse terms that the data cannot give."""
    found: dict[Term | str, Term] = {}
    for item in dict.fromkeys(item for part in PARTS for item in covariates[part]):
        term = _guess(item, snapshots) if isinstance(item, str) else item
        found[item] = term.checked(snapshots)
    resolved = {part: [found[item] for item in covariates[part]] for part in PARTS}
    for listed in resolved.values():
        named: dict[str, Term] = {}
        for term in listed:
            if named.setdefault(term.name, term) != term:
                raise InputError(
                    f"Two different covariates are named {term.name!r}. Rename one."
                )
    check_function_names(found.values())
    return resolved


def _guess(name: str, snapshots: list[Snapshot]) -> Term:
    """Choose the term that a bare attribute name stands for."""
    node_names = snapshots[-1].node_data
    edge_names = dict.fromkeys(key for s in snapshots for key in s.edge_data)
    if name not in node_names:
        if name in edge_names:
            return edge_attr(name)
        if name in snapshots[-1].graph:
            raise InputError(
                f"No node or edge has the attribute {name!r}, but the graphs do. Use "
                f"dh.graph_attr({name!r})."
            )
        hint = suggest(name, [*node_names, *edge_names])
        raise InputError(f"No node or edge has the attribute {name!r}. {hint}")
    columns = {id(s.node_data[name]): s.node_data[name] for s in snapshots}
    values = [
        value for column in columns.values() for value in column[~pd.isna(column)]
    ]
    if name not in edge_names:
        if all(isinstance(value, str | bool | np.bool_) for value in values):
            return same(name)
        numeric = all(isinstance(value, numbers.Real) for value in values)
        if numeric and not all(float(value).is_integer() for value in values):
            return absdiff(name)
    other = ""
    if name in edge_names:
        other = f", or dh.edge_attr({name!r}) for the edges' values"
    raise InputError(
        f"The attribute {name!r}, with values like {some(values[:3])}, could be read "
        f"in more than one way. Use dh.same({name!r}) for codes of groups, or "
        f"dh.absdiff({name!r}) for amounts{other}."
    )


def columns_of(terms: list[Term], part: str, snapshots: list[Snapshot]) -> list[Column]:
    """Name the columns that terms give to a part."""
    usable = [term for term in terms if part == "dissolution" or not term.ties_only]
    return [column for term in usable for column in term.columns(snapshots)]
