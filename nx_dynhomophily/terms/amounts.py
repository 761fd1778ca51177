"""Terms of a numeric attribute of the nodes."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from nx_dynhomophily.arrays import Objects
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.terms.attribute import NodeTerm, Values, bare_side
from nx_dynhomophily.terms.pair_values import is_number
from nx_dynhomophily.terms.term import Column, Term


def absdiff(attr: Hashable) -> Term:
    """Covariate that is the distance between two nodes' values.

    For numbers that is the absolute difference, and for vectors the Euclidean distance.

    Parameters
    ----------
    attr : str
        Name of a node attribute that every node has.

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
        self.require(good, f"a vector of {size} finite numbers", given, nodes)
        return np.array(given.tolist(), float)

    def combine(self, first: Values, second: Values, nodes: Nodes) -> Values:
        """Measure the distance."""
        if first.ndim == 1:
            return np.asarray(np.abs(first - second))
        return np.asarray(np.linalg.norm(first - second, axis=1))

    def span(self, values: Values) -> tuple[float, float]:
        """No two nodes are further apart than the corners of the box around all."""
        return 0.0, float(np.linalg.norm(np.ptp(values, axis=0)))


def _is_vector(value: object) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1


def node_sum(attr: Hashable) -> Term:
    """Covariate that is the sum of two nodes' values: ergm's ``nodecov``.

    Parameters
    ----------
    attr : str
        Name of a numeric node attribute that every node has. In a bipartite network it
        may exist on one side only; the other then counts as 0.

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
        Name of a numeric node attribute that every node has.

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
