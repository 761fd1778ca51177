"""Match the covariates that a user lists with the data, and name the columns of Z."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import chain, compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools
from nx_dynhomophily.errors import InputError, some, suggest, warn
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.suspicious import (
    warn_of_codes,
    warn_of_design,
    warn_of_edge_codes,
    warn_of_node_codes,
)
from nx_dynhomophily.settings import by_part, parts_for
from nx_dynhomophily.terms.attribute import NodeTerm, distinct_columns
from nx_dynhomophily.terms.computed import check_function_names
from nx_dynhomophily.terms.graph_terms import edge_attr
from nx_dynhomophily.terms.node_terms import absdiff, same
from nx_dynhomophily.terms.term import Column, Term

Covariates: TypeAlias = "Term | str | Iterable[Term | str] | Mapping[str, Any] | None"
Terms: TypeAlias = dict[str, list[Term]]
"""The terms of each part, once they are matched with the data."""


def list_covariates(
    covariates: Covariates, weight: str | None = None
) -> dict[str, list[Term | str]]:
    """List the covariates of each part, before the data are read."""
    parts = parts_for(weight)
    if not isinstance(covariates, Mapping):
        return dict.fromkeys(parts, _as_list(covariates, weight))

    given = by_part(covariates, "covariates", (), parts)
    listed = {part: _as_list(items, weight) for part, items in given.items()}

    for term in listed["formation"]:
        # A term that another part lists too is understood to be for that one.
        is_elsewhere = any(term in listed[part] for part in parts[1:])
        if isinstance(term, str) or is_elsewhere or term.has_spare_columns:
            continue
        if term.ties_only:
            raise InputError(
                f"{term} cannot explain formation, since pairs without an edge have no "
                "attributes. Give it to dissolution, or use dh.relation."
            )
    return listed


def _as_list(covariates: Any, weight: str | None) -> list[Term | str]:
    """Accept no covariate, one, or several, and refuse anything else among them."""
    if covariates is None:
        return []

    # Text, tables and graphs can be iterated over, but each is one item.
    is_one = isinstance(covariates, str | pd.DataFrame) or hasattr(covariates, "adj")
    if is_one or not isinstance(covariates, Iterable):
        covariates = [covariates]

    items = list(covariates)
    for item in items:
        if not isinstance(item, Term | str):
            raise InputError(
                f"A {type(item).__name__} is not a covariate. {_remedy_for(item)}"
            )

    if weight is None:
        return items
    return [x if isinstance(x, str) else x.with_weight(weight) for x in items]


def _remedy_for(item: object) -> str:
    """Guess what the user meant by something that is no covariate."""
    if not callable(item):
        return (
            "Use attribute names or terms such as dh.same('class'); wrap a graph or "
            "matrix as dh.relation(source, 'name'). Snapshots come first, and "
            "covariates second."
        )
    if str(getattr(item, "__module__", "")).startswith("nx_dynhomophily."):
        return "Call it, as in dh.same('class') or dh.reciprocity()."
    return "Wrap a function of the graph, as in dh.computed(nx.pagerank)."


def needs_edge_data(covariates: Mapping[str, Iterable[Term | str]]) -> bool:
    """Tell whether any covariate may read an attribute of the edges."""
    items = chain.from_iterable(covariates.values())
    return any(
        isinstance(item, str) or item.edge_attrs or item.reads_whole_graph
        for item in items
    )


def resolve(
    covariates: dict[str, list[Term | str]], snapshots: list[Snapshot]
) -> Terms:
    """Turn bare names into terms, and refuse terms that the data cannot give."""
    # A covariate that several parts list is checked once, so that it warns once.
    term_of: dict[Term | str, Term] = {}
    for item in dict.fromkeys(chain.from_iterable(covariates.values())):
        term = _term_for_name(item, snapshots) if isinstance(item, str) else item
        term_of[item] = term.checked(snapshots)

    terms = {
        part: [term_of[item] for item in items] for part, items in covariates.items()
    }
    for listed in terms.values():
        _check_names_differ(listed)
    check_function_names(term_of.values())

    warn_of_design(snapshots)
    _warn_of_codes(terms, snapshots)
    _warn_of_copies_from_later(terms, snapshots)
    _warn_of_means(terms, snapshots[-1])
    return terms


def _check_names_differ(terms: list[Term]) -> None:
    named: dict[str, Term] = {}
    for term in terms:
        if named.setdefault(term.name, term) != term:
            raise InputError(
                f"Two different covariates are named {term.name!r}. Rename one."
            )


def _term_for_name(name: str, snapshots: list[Snapshot]) -> Term:
    """Choose the term that a bare attribute name stands for."""
    node_names = snapshots[-1].node_data
    edge_names = dict.fromkeys(chain.from_iterable(s.edge_data for s in snapshots))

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

    values = np.concatenate(distinct_columns(name, snapshots))
    values = values[~pd.isna(values)]

    # Text names groups, and fractions are amounts. Whole numbers could be either.
    if name not in edge_names:
        if all(isinstance(value, str | bool | np.bool_) for value in values):
            return same(name)
        is_numeric = all(isinstance(value, numbers.Real) for value in values)
        if is_numeric and not all(float(value).is_integer() for value in values):
            return absdiff(name)

    for_edges = ""
    if name in edge_names:
        for_edges = f", or dh.edge_attr({name!r}) for the edges' values"
    raise InputError(
        f"The attribute {name!r}, with values like {some(values[:3])}, could be read "
        f"in more than one way. Use dh.same({name!r}) for codes of groups, or "
        f"dh.absdiff({name!r}) for amounts{for_edges}."
    )


def columns_of(terms: list[Term], part: str, snapshots: list[Snapshot]) -> list[Column]:
    """Name the columns that terms give to a part."""
    columns = []
    for term in terms:
        # The pairs that may form a tie have no edge, and so no attributes of one.
        if not (term.ties_only and part == "formation"):
            columns += term.columns(snapshots)
    return columns


def notes_on_gaps(terms: Terms, snapshots: list[Snapshot]) -> Iterator[str]:
    """Count, for the summary, the values that the terms read and nobody observed."""
    given_the_mean = nodes_given_the_mean(terms, snapshots[-1])
    for name in _node_attributes(terms):
        filled = sum(np.count_nonzero(s.filled.get(name, ())) for s in snapshots)
        back = sum(np.count_nonzero(s.backfilled.get(name, ())) for s in snapshots)

        counts = []
        if filled > back:
            counts.append(f"{filled - back:,} carried forward")
        if back:
            counts.append(f"{back:,} copied back from a later snapshot")
        if name in given_the_mean:
            count = len(given_the_mean[name])
            counts.append(f"the mean for {count:,} of the nodes, which never have one")
        if counts:
            yield f"Missing values of {name!r}: {'; '.join(counts)}."


def _warn_of_codes(terms: Terms, snapshots: list[Snapshot]) -> None:
    for name in _node_attributes(terms):
        warn_of_node_codes(name, snapshots)

    graph_attributes = chain.from_iterable(term.graph_attrs for term in _factors(terms))
    for name in dict.fromkeys(graph_attributes):
        values = np.fromiter((s.graph.get(name) for s in snapshots), object)
        warn_of_codes(values, f"G.graph[{name!r}]")

    edge_attributes = chain.from_iterable(term.edge_attrs for term in _factors(terms))
    for name in dict.fromkeys(edge_attributes):
        if name != "weight":  # which the readers have checked
            columns = [s.edge_data[name] for s in snapshots if name in s.edge_data]
            warn_of_edge_codes(name, columns)


def _warn_of_copies_from_later(terms: Terms, snapshots: list[Snapshot]) -> None:
    for name in _node_attributes(terms):
        affected = [s for s in snapshots if name in s.backfilled]
        if not affected:
            continue
        count = sum(int(s.backfilled[name].sum()) for s in affected)
        plural = "s" * (len(affected) > 1)
        warn(
            f"{count:,} value{'s' * (count > 1)} of {name!r} had to be copied back "
            f"from a later snapshot, into the snapshot{plural} at position{plural} "
            f"{some(s.step for s in affected)} (counting from 0). If {name!r} can "
            "change, the future leaks into the fit: leave out those snapshots, or fill "
            "in the values yourself. If it cannot, give it to each node from its first "
            "snapshot on."
        )


def _warn_of_means(terms: Terms, snapshot: Snapshot) -> None:
    """Warn of the nodes that have no value of a number that the terms read."""
    for name, labels in nodes_given_the_mean(terms, snapshot).items():
        warn(
            f"The nodes {some(labels)} never have a value of {name!r}, and get the "
            "mean of the others. To avoid that, fill in their values or remove them."
        )


def nodes_given_the_mean(
    terms: Terms, snapshot: Snapshot
) -> dict[Hashable, list[Hashable]]:
    """List them by attribute. Values are carried along, so any snapshot will do."""
    masks: dict[Hashable, Bools] = {}
    for term in _factors(terms):
        if isinstance(term, NodeTerm):
            earlier = masks.get(term.attr, False)
            masks[term.attr] = term.given_the_mean(snapshot) | earlier
    return {
        name: list(compress(snapshot.nodes.labels, mask))
        for name, mask in masks.items()
        if mask.any()
    }


def _factors(terms: Terms) -> list[Term]:
    listed = chain.from_iterable(terms.values())
    return list(dict.fromkeys(factor for term in listed for factor in term.factors))


def _node_attributes(terms: Terms) -> list[Hashable]:
    names = chain.from_iterable(term.node_attrs for term in _factors(terms))
    return list(dict.fromkeys(names))
