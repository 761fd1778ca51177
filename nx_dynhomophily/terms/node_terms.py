"""Terms of an attribute of the nodes: categories, amounts, and one end of a pair."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from nx_dynhomophily.arrays import NO_PAIRS, Bools, Ints, Objects, ordinary_units, union
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.attribute import (
    END_TERMS,
    NodeTerm,
    Values,
    are_categories,
    bare_side,
    distinct_columns,
    factorize,
    indicator_columns,
    level_codes,
    sorted_levels,
)
from nx_dynhomophily.terms.features import path_counts
from nx_dynhomophily.terms.pair_values import is_number
from nx_dynhomophily.terms.term import Column, Term

SMALL_GROUP = 100
"""Pairs within categories up to this size are too rare to leave to a random sample."""

MAX_LEVELS = 20
"""With more, `mix` has hundreds of columns, and is almost surely a mistake."""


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

    def is_indicator(self, column: Column) -> bool:
        """Two values are equal or not."""
        return True

    def given_the_mean(self, snapshot: Snapshot) -> Bools:
        """Mark none: a node without a value is in no category."""
        return np.zeros(len(snapshot.nodes), bool)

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

    def is_indicator(self, column: Column) -> bool:
        """Each column marks one pair of levels."""
        return True

    def given_the_mean(self, snapshot: Snapshot) -> Bools:
        """Mark none: a node without a level is refused."""
        return np.zeros(len(snapshot.nodes), bool)

    def columns(self, snapshots: Sequence[Snapshot]) -> list[Column]:
        """List the pairs of levels that can occur, but the first."""
        nodes = snapshots[0].nodes
        distinct = distinct_columns(self.attr, snapshots)
        codes, found = factorize(np.concatenate(distinct), self)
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


def absdiff(attr: Hashable) -> Term:
    """Covariate that is the distance between two nodes' values.

    For numbers that is the absolute difference, and for vectors the Euclidean distance.

    Parameters
    ----------
    attr : str
        Name of a node attribute. A node that never has a value gets the mean.

    See Also
    --------
    same : For categories.
    node_sum, product

    Examples
    --------
    >>> dh.absdiff("age")
    absdiff(age)
    """
    return AbsDiff(attr)


@dataclass(frozen=True, repr=False)
class AbsDiff(NodeTerm):
    """The distance between two numbers, or two vectors."""

    kind = "absdiff"

    def values(self, column: Column, given: Objects, nodes: Nodes) -> Values:
        """Read vectors if any node has one, and else numbers."""
        vector = next(filter(_is_vector, given), None)
        if vector is None:
            return super().values(column, given, nodes)
        size = len(vector)
        good = [
            _is_vector(x) and len(x) == size and all(map(is_number, x)) for x in given
        ]
        wanted = f"a vector of {size} finite numbers"
        return self.with_means(given, np.array(good), wanted, nodes)

    def combine(self, first: Values, second: Values, nodes: Nodes) -> Values:
        """Measure the distance."""
        if first.ndim == 1:
            return np.asarray(np.abs(first - second))

        # Squares are far quicker than `hypot`, and only extreme units put them at risk.
        gaps = first - second
        [unit] = ordinary_units(gaps.reshape(1, -1))
        return np.asarray(unit * np.linalg.norm(gaps / unit, axis=1))

    def span(self, values: Values) -> tuple[float, float]:
        """No two nodes are further apart than the corners of the box around all."""
        return 0.0, math.hypot(*np.atleast_1d(np.ptp(values, axis=0)))


def _is_vector(value: object) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1


def node_sum(attr: Hashable) -> Term:
    """Covariate that is the sum of two nodes' values: ergm's ``nodecov``.

    Parameters
    ----------
    attr : str
        Name of a numeric node attribute. A node that never has a value gets the mean.
        In a bipartite network, a side on which none has one counts as 0.

    See Also
    --------
    sender, receiver : One end of a directed or bipartite pair.
    product, absdiff

    Examples
    --------
    >>> dh.node_sum("age")
    node_sum(age)
    """
    return NodeSum(attr)


@dataclass(frozen=True, repr=False)
class NodeSum(NodeTerm):
    """The sum of two numbers."""

    kind = "node_sum"

    def values(self, column: Column, given: Objects, nodes: Nodes) -> Values:
        """Count as 0 a side of a bipartite network that lacks the attribute."""
        if (side := bare_side(given, nodes)) is not None:
            given = np.where(nodes.sides == side, 0.0, given)
        return super().values(column, given, nodes)

    def combine(self, first: Values, second: Values, nodes: Nodes) -> Values:
        """Add the values."""
        return np.asarray(first + second)

    def span(self, values: Values) -> tuple[float, float]:
        """Double the extremes."""
        return 2 * float(values.min()), 2 * float(values.max())


def product(attr: Hashable) -> Term:
    """Covariate that is the product of two nodes' values.

    Of a true-or-false attribute, it marks the pairs where both have it.

    Parameters
    ----------
    attr : str
        Name of a numeric node attribute. A node that never has a value gets the mean.

    See Also
    --------
    node_sum, absdiff

    Examples
    --------
    >>> dh.product("smokes")
    product(smokes)
    """
    return Product(attr)


@dataclass(frozen=True, repr=False)
class Product(NodeTerm):
    """The product of two numbers."""

    kind = "product"

    def combine(self, first: Values, second: Values, nodes: Nodes) -> Values:
        """Multiply the values."""
        return np.asarray(first * second)

    def span(self, values: Values) -> tuple[float, float]:
        """Try all products of the extremes, which may be negative."""
        extremes = [values.min(), values.max()]
        corners = np.outer(extremes, extremes)
        return float(corners.min()), float(corners.max())


def sender(attr: Hashable) -> Term:
    """Covariate that is the sender's value: ergm's ``nodeocov`` and ``nodeofactor``.

    Numbers, and true or false, get one coefficient. Text gets one for each level but
    the first in sorted order, named like ``sender(sex)[M]``. In a bipartite network,
    directed or not, it is the value of the node on side 0.

    Parameters
    ----------
    attr : str
        Name of a node attribute. A node that never has a number gets the mean. If
        numbers are codes of groups, turn them into text.

    See Also
    --------
    receiver
    node_sum : For undirected networks.

    Examples
    --------
    >>> dh.sender("age")
    sender(age)
    """
    return Sender(attr)


def receiver(attr: Hashable) -> Term:
    """Covariate that is the receiver's value: ergm's ``nodeicov`` and ``nodeifactor``.

    Numbers, and true or false, get one coefficient. Text gets one for each level but
    the first in sorted order, named like ``receiver(sex)[M]``. In a bipartite network,
    directed or not, it is the value of the node on side 1.

    Parameters
    ----------
    attr : str
        Name of a node attribute. A node that never has a number gets the mean. If
        numbers are codes of groups, turn them into text.

    See Also
    --------
    sender
    node_sum : For undirected networks.

    Examples
    --------
    >>> dh.receiver("age")
    receiver(age)
    """
    return Receiver(attr)


@dataclass(frozen=True, repr=False)
class EndTerm(NodeTerm):
    """The value at one end.

    A column's detail is None for a number, or all the levels and the position of one.
    """

    end: ClassVar[int]  # 0 or 1: the end of an arc, or the side if bipartite

    def checked(self, snapshots: Sequence[Snapshot]) -> Term:
        """Refuse a network whose ends are alike, or an attribute of the other side."""
        nodes = snapshots[0].nodes
        if not nodes.directed and nodes.sides is None:
            raise InputError(
                f"{self} needs a directed or bipartite network, where the two ends of "
                f"a tie differ. Use dh.node_sum({self.attr!r}) for numbers, or "
                f"dh.mix({self.attr!r}) for categories."
            )
        super().checked(snapshots)
        if bare_side(self.source(snapshots[-1]), nodes) == self.end:
            raise InputError(
                f"{self} reads side {self.end} of a bipartite network, and only side "
                f"{1 - self.end} has {self.attr!r}. Use "
                f"dh.{END_TERMS[1 - self.end]}({self.attr!r})."
            )
        return self

    def columns(self, snapshots: Sequence[Snapshot]) -> list[Column]:
        """Return one column to numbers, and one to each level but the first."""
        read = self._read(snapshots[0].nodes)
        distinct = distinct_columns(self.attr, snapshots)
        values = np.concatenate([given[read] for given in distinct])
        if are_categories(values, self):
            return indicator_columns(self, values)
        return [Column(self, self.name)]

    def values(self, column: Column, given: Objects, nodes: Nodes) -> Values:
        """Give each node its number or indicator, and 0 on the side not read."""
        read = self._read(nodes)
        if column.detail is None:
            return super().values(column, np.where(read, given, 0.0), nodes)
        levels, marked = column.detail
        labels = list(compress(nodes.labels, read))
        values = np.zeros(len(nodes))
        values[read] = level_codes(given[read], levels, self, labels) == marked
        return values

    def combine(self, first: Values, second: Values, nodes: Nodes) -> Values:
        """Take the value of one end."""
        if nodes.sides is not None:  # either end may be on the side; the other is 0
            return np.asarray(first + second)
        return second if self.end else first

    def span(self, values: Values) -> tuple[float, float]:
        """Return the extremes."""
        return float(values.min()), float(values.max())

    def given_the_mean(self, snapshot: Snapshot) -> Bools:
        """Mark the nodes at this end that lack a number. Categories have no mean."""
        given = self.source(snapshot)
        read = self._read(snapshot.nodes)
        lacking = pd.isna(given) & read
        if lacking.any() and are_categories(given[read], self):
            lacking[:] = False
        return lacking

    def is_indicator(self, column: Column) -> bool:
        """Tell whether the column marks a level."""
        return column.detail is not None

    def _read(self, nodes: Nodes) -> Bools:
        """Mark the nodes whose values count."""
        if nodes.sides is None:
            return np.ones(len(nodes), bool)
        return np.asarray(nodes.sides == self.end)


@dataclass(frozen=True, repr=False)
class Sender(EndTerm):
    """The value at the start of an arc, or on side 0."""

    kind = "sender"
    end = 0


@dataclass(frozen=True, repr=False)
class Receiver(EndTerm):
    """The value at the end of an arc, or on side 1."""

    kind = "receiver"
    end = 1
