"""The statistics of a snapshot by which its ties depend on each other.

A tilt is one small class. It names a pattern that the compiled sampler can count, and
answers for the rest itself. All but `Mutual` are geometrically weighted, as in ergm: a
count of n is worth 1 + r + ... + r^(n - 1), where r = 1 - exp(-decay).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats
from nx_dynhomophily.errors import InputError, some
from nx_dynhomophily.network.nodes import Nodes


@dataclass(frozen=True)
class Tilt:
    """One statistic of the later snapshot of a step."""

    decay: float | None

    name: ClassVar[str]
    pattern: ClassVar[str]  # one of `kernel.PATTERNS`
    default_decay: ClassVar[float | None] = 1.0

    def node_roles(self, nodes: Nodes) -> Bools:
        """Mark the node roles that it counts."""
        return np.ones(nodes.n_node_roles, bool)

    def worth(self, most: int) -> Floats:
        """Return what one more adds to a count of 0, 1, ... up to `most`."""
        ratio = -math.expm1(-(self.decay or 0.0))
        powers: Floats = ratio ** np.arange(most + 1)
        return powers

    def obstacle(self, changes: Floats) -> str | None:
        """Say why it has no finite estimate, from what each observed tie adds to it."""
        raise NotImplementedError


class Mutual(Tilt):
    """The pairs with an arc in both directions."""

    name = "mutual"
    pattern = "mutual"
    default_decay = None

    def obstacle(self, changes: Floats) -> str | None:
        """Require both kinds of arc."""
        if changes.all():
            return "every tie is returned, so the graphs might as well be undirected"
        return None if changes.any() else "no tie is returned"


class SharedPartners(Tilt):
    """For each tie, the nodes that are linked to both of its ends."""

    name = "shared_partners"
    pattern = "cyclic"  # without directions, every triangle is a cycle

    def obstacle(self, changes: Floats) -> str | None:
        """Require a triangle."""
        return None if changes.any() else "no tie is part of a triangle"


class TransitivePartners(Tilt):
    """For each arc i → j, the paths i → k → j."""

    name = "shared_partners"
    pattern = "transitive"

    def obstacle(self, changes: Floats) -> str | None:
        """Require a transitive triple."""
        return None if changes.any() else "no arc i → j has a path i → k → j beside it"


class Cycles(Tilt):
    """For each arc i → j, the paths j → k → i."""

    name = "cycles"
    pattern = "cyclic"

    def obstacle(self, changes: Floats) -> str | None:
        """Require a cycle."""
        return None if changes.any() else "no three arcs form a cycle"


class TwoModePartners(Tilt):
    """For each two nodes on side 0, the nodes on side 1 that are linked to both."""

    name = "shared_partners"
    pattern = "two_mode"

    def node_roles(self, nodes: Nodes) -> Bools:
        """Mark side 0."""
        return ~_on_side_1(nodes)

    def obstacle(self, changes: Floats) -> str | None:
        """Require a shared partner."""
        return None if changes.any() else "no two nodes on side 0 share a partner"


class Degree(Tilt):
    """For each node, its ties. A positive coefficient spreads them evenly."""

    name = "degree"
    pattern = "degree"
    counted_ends: ClassVar[int] = 2  # of each tie

    def obstacle(self, changes: Floats) -> str | None:
        """Require a node with a second tie, which adds less than a first."""
        if (changes < self.counted_ends).any():
            return None
        return "no node has more than one of the ties that it counts"


class OutDegree(Degree):
    """For each node, the arcs that it sends."""

    name = "out_degree"
    counted_ends = 1

    def node_roles(self, nodes: Nodes) -> Bools:
        """Mark the senders."""
        return np.arange(nodes.n_node_roles) < len(nodes)


class InDegree(Degree):
    """For each node, the arcs that it receives."""

    name = "in_degree"
    counted_ends = 1

    def node_roles(self, nodes: Nodes) -> Bools:
        """Mark the receivers."""
        return np.arange(nodes.n_node_roles) >= len(nodes)


class DegreeOnSide0(Degree):
    """For each node on side 0, its ties."""

    name = "degree_0"
    counted_ends = 1

    def node_roles(self, nodes: Nodes) -> Bools:
        """Mark side 0."""
        return ~_on_side_1(nodes)


class DegreeOnSide1(Degree):
    """For each node on side 1, its ties."""

    name = "degree_1"
    counted_ends = 1

    def node_roles(self, nodes: Nodes) -> Bools:
        """Mark side 1."""
        return _on_side_1(nodes)


def _on_side_1(nodes: Nodes) -> Bools:
    assert nodes.sides is not None
    return np.resize(nodes.sides, nodes.n_node_roles)


_TWO_MODE = (TwoModePartners, DegreeOnSide0, DegreeOnSide1)
_BY_NETWORK: dict[str, tuple[type[Tilt], ...]] = {
    "an undirected": (SharedPartners, Degree),
    "a directed": (Mutual, TransitivePartners, Cycles, OutDegree, InDegree),
    "a bipartite": _TWO_MODE,
    "a directed, bipartite": (Mutual, *_TWO_MODE),
}
_ONLY_IF_NAMED = (Cycles,)


def tilts_for(
    nodes: Nodes, asked: bool | Sequence[str] | Mapping[str, float | None]
) -> list[Tilt]:
    """Make the tilts that `dependence=` asks of a network. None is a default decay."""
    network = "a directed" if nodes.directed else "an undirected"
    if nodes.sides is not None:
        network = "a directed, bipartite" if nodes.directed else "a bipartite"
    known = {kind.name: kind for kind in _BY_NETWORK[network]}

    if isinstance(asked, bool):
        usual = [name for name, kind in known.items() if kind not in _ONLY_IF_NAMED]
        asked = usual if asked else []
    decays = asked if isinstance(asked, Mapping) else dict.fromkeys(asked)

    tilts = []
    for name, decay in decays.items():
        if name not in known:
            raise InputError(
                f"dependence= names {name!r}, which is no tilt of {network} network. "
                f"Choose from {some(known)}."
            )
        default = known[name].default_decay
        if default is None and decay is not None:
            raise InputError(
                f"The tilt {name!r} has no decay. Give it None, not {decay!r}."
            )
        tilts.append(known[name](default if decay is None else decay))
    return tilts
