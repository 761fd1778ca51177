"""Terms of an attribute at one end of a pair."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import ClassVar

import numpy as np

from nx_dynhomophily.arrays import Bools, Objects
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.attribute import END_TERMS, NodeTerm, Values, bare_side
from nx_dynhomophily.terms.categories import (
    are_categories,
    indicator_columns,
    level_codes,
)
from nx_dynhomophily.terms.term import Column, Term


def sender(attr: Hashable) -> Term:
    """Covariate that is the sender's value: ergm's ``nodeocov`` and ``nodeofactor``.

    Numbers, and true or false, get one coefficient. Text gets one for each level but
    the first in sorted order, named like ``sender(sex)[M]``. In a bipartite network,
    directed or not, it is the value of the node on side 0.

    Parameters
    ----------
    attr : str
        Name of a node attribute that every node has, or every node on side 0. If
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
        Name of a node attribute that every node has, or every node on side 1. If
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
        distinct = {id(self.source(s)): self.source(s) for s in snapshots}
        values = np.concatenate([given[read] for given in distinct.values()])
        if are_categories(values, self):
            return indicator_columns(self, values)
        return [Column(self, self.name)]

    def values(self, column: Column, given: Objects, nodes: Nodes) -> Values:
        """Return each node its number or indicator, and 0 on the side not read."""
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
