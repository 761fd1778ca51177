"""Terms of an attribute that sorts the nodes into categories."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from nx_dynhomophily.arrays import NO_PAIRS, Ints, Objects, union
from nx_dynhomophily.errors import InputError, some
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.attribute import NodeTerm, Values
from nx_dynhomophily.terms.features import path_counts
from nx_dynhomophily.terms.pair_values import NUMBERS
from nx_dynhomophily.terms.term import Column, Term

SMALL_GROUP = 100
"""Pairs within categories up to this size are too rare to leave to a random sample."""

MAX_LEVELS = 20
"""With more, `mix` has hundreds of columns, and is almost surely a mistake."""

MAX_INDICATORS = 100
"""An attribute with more levels most likely holds ids, or numbers as text."""


def same(attr: Hashable) -> Term:
    """Covariate that is 1 for two nodes with the same value, and otherwise 0.

    A missing value (None, NaN, ``pd.NA`` or no attribute) equals nothing, not even
    another missing value. This is ergm's ``nodematch``.

    Parameters
    ----------
    attr : str
        Name of a node attribute.

    See Also
    --------
    absdiff : For amounts.
    mix : A coefficient for each pair of categories.

    Examples
    --------
    >>> dh.same("class")
    same(class)
    """
    return Same(attr)


@dataclass(frozen=True, repr=False)
class Same(NodeTerm):
    """Whether two nodes have the same value."""

    kind = "same"

    def values(self, column: Column, given: Objects, nodes: Nodes) -> Values:
        """Number the categories; each node without one gets a number to itself."""
        codes, levels = factorize(given, self)
        missing = codes < 0
        codes[missing] = len(levels) + np.arange(missing.sum())
        return codes.astype(np.int32)

    def combine(self, first: Values, second: Values, nodes: Nodes) -> Values:
        """Compare the codes."""
        return np.asarray(first == second)

    def special_pairs(self, values: Values, nodes: Nodes) -> Ints:
        """List the pairs within small categories."""
        sizes = np.bincount(values)
        rare = np.flatnonzero(sizes[values] <= SMALL_GROUP)
        shape = (len(nodes), len(sizes))
        members = sparse.csr_array((np.ones(len(rare)), (rare, values[rare])), shape)
        return path_counts(members, members.T, nodes).pair_ids

    def span(self, values: Values) -> tuple[float, float]:
        """Other pairs reach 1 only in a large category."""
        return 0.0, float(np.bincount(values).max() > SMALL_GROUP)


def mix(attr: Hashable) -> Term:
    """Covariates that mark each pair of levels of an attribute: ergm's ``nodemix``.

    The coefficients are named like ``mix(role)[staff,student]``, sender first if the
    network is directed. Levels are sorted, and the first pair of levels that can occur
    is the reference, which has no coefficient.

    Parameters
    ----------
    attr : str
        Name of a node attribute that every node has, with at most 20 levels.

    See Also
    --------
    same : One coefficient for all pairs that are alike.
    sender, receiver

    Examples
    --------
    >>> dh.mix("role")
    mix(role)
    """
    return Mix(attr)


@dataclass(frozen=True, repr=False)
class Mix(NodeTerm):
    """A column for each pair of levels.

    A column's detail is all the levels, and the positions among them of its two.
    """

    kind = "mix"

    def columns(self, snapshots: Sequence[Snapshot]) -> list[Column]:
        """List the pairs of levels that can occur, but the first."""
        nodes = snapshots[0].nodes
        distinct = {id(self.source(s)): self.source(s) for s in snapshots}
        codes, found = factorize(np.concatenate(list(distinct.values())), self)
        if len(found) > MAX_LEVELS:
            raise InputError(
                f"{self} has {len(found):,} levels, and the limit is {MAX_LEVELS}. "
                f"Merge levels, or use dh.same({self.attr!r})."
            )
        levels = sorted_levels(found)
        cells = list(itertools.product(range(len(levels)), repeat=2))
        if not nodes.directed:
            cells = [(a, b) for a, b in cells if a <= b]
        if nodes.sides is not None:
            sides = np.tile(nodes.sides, len(distinct))
            left = {found[code] for code in codes[~sides & (codes >= 0)]}
            right = {found[code] for code in codes[sides & (codes >= 0)]}
            across = {*itertools.product(left, right), *itertools.product(right, left)}
            cells = [(a, b) for a, b in cells if (levels[a], levels[b]) in across]
        # A lone cell stays, so that the fit can say that it is constant.
        return [
            Column(self, f"{self}[{levels[a]},{levels[b]}]", (levels, (a, b)))
            for a, b in cells[1:] or cells
        ]

    def values(self, column: Column, given: Objects, nodes: Nodes) -> Values:
        """Mark whether each node has the column's first level, and its second."""
        levels, cell = column.detail
        codes = level_codes(given, levels, self, nodes.labels)
        return np.asarray(codes[:, None] == cell)

    def combine(self, first: Values, second: Values, nodes: Nodes) -> Values:
        """Match the two levels, in either order if ties have no direction."""
        forward = first[:, 0] & second[:, 1]
        if nodes.directed:
            return np.asarray(forward)
        return np.asarray(forward | (first[:, 1] & second[:, 0]))

    def special_pairs(self, values: Values, nodes: Nodes) -> Ints:
        """List the pairs of the two levels, if both are rare."""
        if values.sum(axis=0).max() > SMALL_GROUP:
            return NO_PAIRS
        rare = np.flatnonzero(values.any(axis=1))
        return union(nodes.blocks(rare, rare))

    def span(self, values: Values) -> tuple[float, float]:
        """Other pairs reach 1 only if a level is common."""
        return 0.0, float(values.sum(axis=0).max() > SMALL_GROUP)


def sorted_levels(found: Sequence[Any]) -> tuple[Any, ...]:
    """Put levels in the order that decides the reference: numbers, or else text."""
    numeric = all(isinstance(level, numbers.Real) for level in found)
    return tuple(sorted(found) if numeric else sorted(found, key=str))


def level_codes(
    given: Objects, levels: Sequence[Any], term: Term, labels: Sequence[Hashable]
) -> Ints:
    """Find each node's value among the fitted levels, refusing any other."""
    codes, found = factorize(given, term)
    position = {level: k for k, level in enumerate(levels)}
    # The last entry is for code -1, a missing value.
    codes = np.array([*(position.get(level, -1) for level in found), -1])[codes]
    if (codes < 0).any():
        raise InputError(
            f"{term} has no known level for the nodes "
            f"{some(itertools.compress(labels, codes < 0))}. Give each one "
            f"of {some(levels)}; before fitting, a level like 'unknown' will do."
        )
    return codes


def indicator_columns(term: Term, values: Objects) -> list[Column]:
    """Return a column to each level but the first; details are (levels, position)."""
    levels = sorted_levels(factorize(values, term)[1])
    if len(levels) > MAX_INDICATORS:
        raise InputError(
            f"{term} has {len(levels):,} levels, such as {some(levels, 3)}, and the "
            f"limit is {MAX_INDICATORS}. Merge levels, or turn text into numbers."
        )
    # A lone level stays, so that the fit can say that it is constant.
    marked = range(1, len(levels)) or range(1)
    return [Column(term, f"{term}[{levels[k]}]", (levels, k)) for k in marked]


def are_categories(values: Objects, term: Term) -> bool:
    """Tell names from amounts, and refuse a blend, which is a number misread."""
    for value in values:
        if not isinstance(value, Hashable):
            raise InputError(
                f"{term} needs one number or name on each node, not {value!r:.60}. "
                "Give each entry an attribute of its own."
            )
    levels = factorize(values, term)[1]
    names = [level for level in levels if not isinstance(level, NUMBERS)]
    if names and len(names) < len(levels):
        amounts = [level for level in levels if isinstance(level, NUMBERS)]
        raise InputError(
            f"{term} meets both numbers, such as {some(amounts[:3])}, and "
            f"{some(names, 3)}. Make all values numbers for one slope, or all text for "
            "a coefficient for each level."
        )
    return bool(names)


def factorize(values: Objects, term: Term) -> tuple[Ints, list[Any]]:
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
