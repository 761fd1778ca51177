"""Terms that are read from the pattern of ties in the earlier snapshot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.errors import InputError, check_choice, check_memory, warn
from nx_dynhomophily.network.nodes import join, split
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.features import (
    EndsFeature,
    PairFeature,
    constant_feature,
    path_counts,
)
from nx_dynhomophily.terms.pair_values import is_number
from nx_dynhomophily.terms.term import Column, Term

PATHS = ("any", "transitive", "cyclic", "shared_targets", "shared_sources")

_FEW_PATHS = 1_000_000  # these fit anywhere, so small networks skip the estimate
_SAMPLED_NODES = 64  # enough for the order of magnitude
_BYTES_A_PAIR = 64  # at the peak of counting, and again in the risk table


@dataclass(frozen=True, repr=False)
class StructuralTerm(Term):
    """A term through which ties depend on each other."""

    @property
    def structural(self) -> bool:
        """It is read from the edges."""
        return True


def common_neighbors(kind: str = "any", decay: float | None = None) -> Term:
    """Covariate that counts the neighbors two nodes share in the earlier snapshot.

    Edges then depend on each other, so forecasts of several steps come from simulation.

    Parameters
    ----------
    kind : str, default "any"
        In a directed network, which nodes k count for the arc i → j:

        - ``"any"``: those with an arc in either direction to each of the two;
        - ``"transitive"``: i → k → j, a friend's friend;
        - ``"cyclic"``: j → k → i;
        - ``"shared_targets"``: i → k ← j;
        - ``"shared_sources"``: i ← k → j.
    decay : float, optional
        Discount each further neighbor, as ergm's ``gwesp`` does. The first counts 1,
        and each next one r = 1 − exp(−decay) times as much as the one before, so n of
        them count (1 − rⁿ) / (1 − r). With 0, only the first counts; with 0.69, they
        count 1, ½, ¼ and so on. By default all count 1.

    See Also
    --------
    reciprocity, popularity
    computed : Any other function of the graph.

    Examples
    --------
    >>> dh.common_neighbors()
    common_neighbors
    >>> dh.common_neighbors("transitive")
    common_neighbors(transitive)
    >>> dh.common_neighbors("transitive", decay=0.5)
    common_neighbors(transitive, decay=0.5)
    """
    check_choice("kind", kind, PATHS)
    if decay is None:
        return CommonNeighbors(kind)
    if isinstance(decay, bool) or not is_number(decay) or decay < 0:
        raise InputError(
            f"decay must be a finite number from 0 up, such as 0.5, not {decay!r}. "
            "Leave it out to count all neighbors alike."
        )
    return CommonNeighbors(kind, float(decay))


@dataclass(frozen=True, repr=False)
class CommonNeighbors(StructuralTerm):
    """How many neighbors two nodes share."""

    kind = "common_neighbors"
    paths: str = "any"
    decay: float | None = None

    @property
    def name(self) -> str:
        """The kind of term, with the arguments that are not the defaults."""
        arguments = [] if self.paths == "any" else [self.paths]
        if self.decay is not None:
            arguments.append(f"decay={self.decay:g}")
        return f"{self.kind}({', '.join(arguments)})" if arguments else self.kind

    def checked(self, snapshots: Sequence[Snapshot]) -> Term:
        """Refuse a direction that the network lacks, and warn of two sides."""
        nodes = snapshots[0].nodes
        if self.paths != "any" and not nodes.directed:
            raise InputError(
                f"{self} needs a directed network. Without direction all kinds are "
                "the same: use dh.common_neighbors()."
            )
        if nodes.sides is not None:
            warn(
                f"{self} is always 0 in a bipartite network, as nodes on opposite "
                "sides share no neighbor. Leave it out; dh.popularity() applies, and "
                "dh.computed can count paths of three steps."
            )
        return self

    def feature(self, column: Column, snapshot: Snapshot) -> PairFeature:
        """Count the paths of two steps, and discount them."""
        counts = two_paths(snapshot, self.paths, self)
        if self.decay is None:
            return counts
        # A sum of powers, unlike the closed form, is exact at a decay of 0 or 1,000.
        number = counts.values.astype(np.intp)
        worth = (-np.expm1(-self.decay)) ** np.arange(number.max(initial=0))
        return PairFeature(counts.pair_ids, np.cumsum(worth)[number - 1])


def two_paths(snapshot: Snapshot, paths: str, term: Term) -> PairFeature:
    """Count each pair's paths of two steps, of one of the kinds in `PATHS`."""
    nodes, edges = snapshot.nodes, snapshot.edges
    if nodes.sides is not None:  # two steps lead back to the same side
        return constant_feature(0.0)
    arcs = sparse.csr_array((np.ones(len(edges)), split(edges)), (len(nodes),) * 2)
    back = arcs.T.tocsr()
    if paths == "any":
        out = onward = arcs.maximum(back)
    else:
        out = arcs if paths in ("transitive", "shared_targets") else back
        onward = arcs if paths in ("transitive", "shared_sources") else back
    _check_hubs(out, onward, snapshot, term)
    return path_counts(out, onward, nodes)


def _check_hubs(
    out: sparse.csr_array, onward: sparse.csr_array, snapshot: Snapshot, term: Term
) -> None:
    """Refuse, before listing them, more pairs than memory holds."""
    size = len(snapshot.nodes)
    entering = np.bincount(out.indices, minlength=size).astype(float)
    through = entering * np.diff(onward.indptr)
    if min(through.sum(), size**2) < _FEW_PATHS:
        return
    # In a clustered network many paths join the same pair, so count the pairs of a few
    # nodes. A hub's own neighbors are a lower bound that no sample can miss.
    rows = np.random.default_rng(0).integers(size, size=_SAMPLED_NODES)
    pairs = max(size * (out[rows] @ onward).nnz / len(rows), through.max())
    hub = int(through.argmax())
    ties = max(int(entering[hub]), int(np.diff(onward.indptr)[hub]))
    check_memory(
        _BYTES_A_PAIR * pairs,
        f"For {term}, the pairs that share a neighbor in snapshot {snapshot.step} "
        f"(the largest hub, {snapshot.nodes.labels[hub]!r}, has {ties:,} ties)",
        "Remove the hubs, or leave the term out; dh.popularity() costs little.",
    )


def reciprocity() -> Term:
    """Covariate that is 1 for u → v if the earlier snapshot has v → u.

    For directed networks. Edges then depend on each other, so forecasts of several
    steps come from simulation.

    See Also
    --------
    common_neighbors, popularity, activity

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

    def is_indicator(self, column: Column) -> bool:
        """The reverse arc is there or not."""
        return True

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
