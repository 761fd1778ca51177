"""Terms that are read from the pattern of ties in the earlier snapshot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.nodes import join, split
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.features import PairFeature, shared_counts
from nx_dynhomophily.terms.term import Column, Term


@dataclass(frozen=True, repr=False)
class StructuralTerm(Term):
    """A term through which ties depend on each other."""

    @property
    def structural(self) -> bool:
        """It is read from the edges."""
        return True


def common_neighbors() -> Term:
    """Covariate that counts the neighbors two nodes share in the earlier snapshot.

    In a directed network, an arc in either direction makes a neighbor. Edges then
    depend on each other, so forecasts of several steps come from simulation.

    Examples
    --------
    >>> dh.common_neighbors()
    common_neighbors
    """
    return CommonNeighbors()


@dataclass(frozen=True, repr=False)
class CommonNeighbors(StructuralTerm):
    """How many neighbors two nodes share."""

    kind = "common_neighbors"

    def feature(self, column: Column, snapshot: Snapshot) -> PairFeature:
        """Count the paths of two steps, in either direction."""
        size, edges = len(snapshot.nodes), snapshot.edges
        arcs = sparse.csr_array((np.ones(len(edges)), split(edges)), (size, size))
        return shared_counts(arcs.maximum(arcs.T), snapshot.nodes)


def reciprocity() -> Term:
    """Covariate that is 1 for u → v if the earlier snapshot has v → u.

    For directed networks. Edges then depend on each other, so forecasts of several
    steps come from simulation.

    Examples
    --------
    >>> dh.reciprocity()
    reciprocity
    """
    return Reciprocity()


@dataclass(frozen=True, repr=False)
class Reciprocity(StructuralTerm):
    """Whether the reverse arc is there."""

    kind = "reciprocity"

    def checked(self, snapshots: Sequence[Snapshot]) -> Term:
        """Refuse a network without direction."""
        if not snapshots[0].nodes.directed:
            raise InputError(
                "reciprocity needs a directed network. Pass DiGraphs, or leave it out."
            )
        return self

    def feature(self, column: Column, snapshot: Snapshot) -> PairFeature:
        """Turn the arcs around."""
        first, second = split(snapshot.edges)
        return PairFeature(np.sort(join(second, first)), np.ones(len(first)))
