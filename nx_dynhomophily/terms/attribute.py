"""What the terms of one attribute have in common."""

from __future__ import annotations

import itertools
import numbers
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nx_dynhomophily.arrays import NO_PAIRS, Bools, Floats, Ints, Objects
from nx_dynhomophily.errors import InputError, some, suggest
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.features import Feature
from nx_dynhomophily.terms.pair_values import NUMBERS, is_number
from nx_dynhomophily.terms.term import Column, Term

Values = NDArray[Any]
"""Numbers, codes or vectors, with a row for each node or each pair."""

END_TERMS = ("sender", "receiver")
"""The term that reads side 0 of a bipartite network, and the one for side 1."""


MAX_INDICATORS = 100
"""An attribute with more levels most likely holds ids, or numbers as text."""


def distinct_columns(name: Hashable, snapshots: Sequence[Snapshot]) -> list[Objects]:
    """List a node attribute's columns, once for all the snapshots that share one."""
    columns = {id(s.node_data[name]): s.node_data[name] for s in snapshots}
    return list(columns.values())


def bare_side(values: Objects, nodes: Nodes) -> int | None:
    """Find the side of a bipartite network that alone lacks an attribute."""
    if nodes.sides is None:
        return None
    sides_with_values = set(nodes.sides[~pd.isna(values)].tolist())
    if len(sides_with_values) != 1:
        return None
    return 1 - int(sides_with_values.pop())


@dataclass(frozen=True, repr=False)
class AttributeTerm(Term):
    """A term that reads one attribute, and is named after it."""

    setter: ClassVar[str] = "nx.set_node_attributes"  # how users give it values
    attr: Hashable

    def __post_init__(self) -> None:
        if self.attr is None or not isinstance(self.attr, Hashable):
            raise InputError(
                f"dh.{self.kind} takes the name of one attribute, not a "
                f"{type(self.attr).__name__}. Put values on the graphs with "
                f"{self.setter}, and name them."
            )

    @property
    def name(self) -> str:
        """The kind and the attribute, as in ``same(class)``."""
        return f"{self.kind}({self.attr})"


@dataclass(frozen=True, repr=False)
class NodeTerm(AttributeTerm):
    """A function of an attribute's values at the two ends of a pair."""

    @abstractmethod
    def combine(self, first: Values, second: Values, nodes: Nodes) -> Values:
        """Return the covariate of pairs, from the values at their ends."""

    @abstractmethod
    def span(self, values: Values) -> tuple[float, float]:
        """Bound the covariate of the pairs that are not special."""

    def special_pairs(self, values: Values, nodes: Nodes) -> Ints:
        """List the rare pairs on which the covariate stands out."""
        return NO_PAIRS

    def values(self, column: Column, given: Objects, nodes: Nodes) -> Values:
        """Turn the attribute into an array; by default it must be a finite number."""
        if set(map(type, given)) <= {int, float, bool}:  # the usual case, at speed
            numbers = given.astype(float)
            if np.isfinite(numbers).all():
                return numbers

        good = np.fromiter(map(is_number, given), bool, len(given))
        return self.with_means(given, good, "a finite number", nodes)

    def with_means(
        self, given: Objects, good: Bools, wanted: str, nodes: Nodes
    ) -> Floats:
        """Give the mean of the `good` values to nodes without one; refuse others."""
        sides = np.zeros(len(nodes), bool) if nodes.sides is None else nodes.sides
        side_has_values = np.isin(sides, sides[good])
        lacking = pd.isna(given) & side_has_values
        self.require(good | lacking, wanted, given, nodes)

        known = np.array(given[good].tolist(), float)
        values = np.empty((len(given), *known.shape[1:]))
        values[good] = known
        # People and clubs may share an attribute's name, but not its mean.
        for side in np.unique(sides[lacking]):
            values[lacking & (sides == side)] = known[sides[good] == side].mean(axis=0)
        return values

    def require(self, good: Bools, wanted: str, given: Objects, nodes: Nodes) -> None:
        """Refuse the nodes whose values are not good."""
        bad = {nodes.labels[k]: given[k] for k, ok in enumerate(good) if not ok}
        if bad and (side := bare_side(given, nodes)) is not None:
            raise InputError(
                f"{self} needs {wanted} on both sides of this bipartite network, and "
                f"side {side} has none. For an attribute of one side, use "
                f"dh.{END_TERMS[1 - side]}({self.attr!r})."
            )
        if bad:
            raise InputError(
                f"{self} needs {wanted} on every node, but nodes {some(bad)} have "
                f"{some(bad.values())}. Fill in or convert those values, or remove the "
                f"nodes; for categories, use dh.same({self.attr!r})."
            )

    def given_the_mean(self, snapshot: Snapshot) -> Bools:
        """Mark the nodes that have no value, and get the mean."""
        given = self.source(snapshot)
        lacking = pd.isna(given)
        if (side := bare_side(given, snapshot.nodes)) is not None:
            lacking &= snapshot.nodes.sides != side
        return lacking

    @property
    def node_attrs(self) -> tuple[Hashable, ...]:
        """The one attribute."""
        return (self.attr,)

    def checked(self, snapshots: Sequence[Snapshot]) -> Term:
        """Refuse an attribute that no node has."""
        known = snapshots[-1].node_data
        if self.attr not in known and self.attr in snapshots[-1].graph:
            raise InputError(
                f"No node has the attribute {self.attr!r}, but the graphs do. Use "
                f"dh.graph_attr({self.attr!r})."
            )
        if self.attr not in known:
            raise InputError(
                f"No node has the attribute {self.attr!r}. {suggest(self.attr, known)} "
                "For an attribute of edges, use dh.edge_attr."
            )
        return self

    def source(self, snapshot: Snapshot) -> Objects:
        """Find the attribute's column, which snapshots share while it is unchanged."""
        return snapshot.node_data[self.attr]

    def feature(self, column: Column, snapshot: Snapshot) -> Feature:
        """Read the values of the nodes."""
        values = self.values(column, self.source(snapshot), snapshot.nodes)
        return NodeFeature(self, values, snapshot.nodes)


@dataclass(frozen=True, eq=False)
class NodeFeature(Feature):
    """A `NodeTerm` with the values of one snapshot."""

    term: NodeTerm
    values: Values
    nodes: Nodes

    def at(self, pair_ids: Ints) -> Floats:
        """Return the covariate of each pair."""
        first, second = (self.values.take(end, axis=0) for end in split(pair_ids))
        return self.term.combine(first, second, self.nodes)

    def span(self) -> tuple[float, float]:
        """Bound the covariate of the pairs that are not special."""
        return self.term.span(self.values)

    def special_pairs(self) -> Ints:
        """List the rare pairs on which the covariate stands out."""
        return self.term.special_pairs(self.values, self.nodes)

    def same_as(self, earlier: Feature) -> bool:
        """Compare the values of the nodes."""
        assert isinstance(earlier, NodeFeature)
        return np.array_equal(self.values, earlier.values)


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
