"""Terms of how many ties a pair's nodes have in the earlier snapshot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.nodes import split
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.features import EndsFeature
from nx_dynhomophily.terms.structure import StructuralTerm
from nx_dynhomophily.terms.term import Column, Term


def popularity() -> Term:
    """Covariate that is log(1 + in-degree) of the receiver, in the earlier snapshot.

    In an undirected network it is the sum of log(1 + degree) over both ends. Edges then
    depend on each other, so forecasts of several steps come from simulation.

    See Also
    --------
    activity

    Examples
    --------
    >>> dh.popularity()
    popularity
    """
    return Popularity()


@dataclass(frozen=True, repr=False)
class Popularity(StructuralTerm):
    """How many ties the receiver gets."""

    kind = "popularity"

    def feature(self, column: Column, snapshot: Snapshot) -> EndsFeature:
        """Read the in-degrees, or without direction the degrees of both ends."""
        sent, received = _degrees(snapshot)
        if snapshot.nodes.directed:
            return EndsFeature(np.zeros(len(sent)), np.log1p(received))
        both = np.log1p(sent + received)
        return EndsFeature(both, both)


def activity() -> Term:
    """Covariate that is log(1 + out-degree) of the sender, in the earlier snapshot.

    For directed networks. In an undirected bipartite one it reads the degree of the
    node on side 0. Edges then depend on each other, so forecasts of several steps come
    from simulation.

    See Also
    --------
    popularity

    Examples
    --------
    >>> dh.activity()
    activity
    """
    return Activity()


@dataclass(frozen=True, repr=False)
class Activity(StructuralTerm):
    """How many ties the sender sends."""

    kind = "activity"

    def checked(self, snapshots: Sequence[Snapshot]) -> Term:
        """Refuse a network in which neither end is the sender."""
        nodes = snapshots[0].nodes
        if not nodes.directed and nodes.sides is None:
            raise InputError(
                "activity needs a directed network, where a tie has a sender. Use "
                "dh.popularity(), which counts the ties of both ends."
            )
        return self

    def feature(self, column: Column, snapshot: Snapshot) -> EndsFeature:
        """Read the out-degrees, or without direction the degrees of side 0."""
        nodes, (sent, received) = snapshot.nodes, _degrees(snapshot)
        if nodes.directed or nodes.sides is None:
            return EndsFeature(np.log1p(sent), np.zeros(len(sent)))
        side_0 = np.log1p(sent + received) * ~nodes.sides
        return EndsFeature(side_0, side_0)


def _degrees(snapshot: Snapshot) -> list[Floats]:
    """Count each node's ties as their first end, and as their second."""
    return [
        np.bincount(end, minlength=len(snapshot.nodes)).astype(float)
        for end in split(snapshot.edges)
    ]
