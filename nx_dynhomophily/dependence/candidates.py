"""Sample the unlinked pairs of a large network, with known chances.

Pairs drawn at random would never be friends of friends, which is where a tilt wants
the ties. So some are drawn along two-paths, and some by reversing arcs. Each pair is
drawn a Poisson number of times, which makes the pairs independent.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Floats, Ints, among, union
from nx_dynhomophily.network.nodes import Nodes, join, split
from nx_dynhomophily.risk.transitions import Transition

_DRAWS_A_TIE = 6
_FEWEST_DRAWS = 2000  # which cost little more than the calls that make them


def sample_candidates(
    step: Transition,
    formed: Ints,
    guides: Ints,
    path_share: float,
    return_share: float,
    rng: np.random.Generator,
) -> tuple[Ints, Floats]:
    """Add sampled pairs to the new ties, and return each one's chance of being sampled.

    The chances depend on the sorted ties `guides`, and on no other.
    """
    nodes = step.start.nodes
    n_draws = max(_DRAWS_A_TIE * len(formed), _FEWEST_DRAWS)
    ways: list[_AtRandom | _AlongPaths | _Reversed] = [
        _AtRandom(step, guides, n_draws * (1 - path_share - return_share))
    ]
    if path_share and len(guides):
        ways.append(_AlongPaths(nodes, guides, n_draws * path_share))
    if return_share and len(guides):
        ways.append(_Reversed(guides, n_draws * return_share))

    ends = [way.draw(rng) for way in ways]
    drawn = union(nodes.pair_ids(*pairs)[nodes.can_link(*pairs)] for pairs in ends)
    pair_ids = union([formed, drawn[step.could_form(drawn)]])

    # An undirected pair can be drawn in either order, at the same rate.
    orders = 1 if nodes.directed else 2
    rate = orders * np.sum([way.rate(pair_ids) for way in ways], axis=0)
    return pair_ids, -np.expm1(-rate)


class _AtRandom:
    """Both ends from one group, by tickets that grow with degree."""

    def __init__(self, step: Transition, guides: Ints, n_draws: float) -> None:
        nodes = step.start.nodes
        degree = np.bincount(np.concatenate(split(guides)), minlength=len(nodes))
        self.tickets = np.rint(2 + 4 * degree / max(degree.mean(), 1)).astype(np.int64)
        if step.active is not None:
            self.tickets *= step.active
        self.groups = (
            np.zeros(len(nodes), int) if nodes.groups is None else nodes.groups
        )
        self.sizes = np.bincount(self.groups, self.tickets).astype(np.int64)
        self.n_draws = n_draws

    def draw(self, rng: np.random.Generator) -> tuple[Ints, Ints]:
        members = np.argsort(self.groups, kind="stable")
        urn = np.repeat(members, self.tickets[members])
        first = rng.choice(urn, rng.poisson(self.n_draws))

        # The tickets lie group by group, so the second end comes from one stretch.
        size = self.sizes[self.groups[first]]
        start = np.cumsum(self.sizes)[self.groups[first]] - size
        return first, urn[start + (rng.random(len(first)) * size).astype(np.int64)]

    def rate(self, pair_ids: Ints) -> Floats:
        first, second = split(pair_ids)
        chance_of_first = self.tickets[first] / self.sizes.sum()
        chance_of_second = self.tickets[second] / self.sizes[self.groups[first]]
        return np.asarray(self.n_draws * chance_of_first * chance_of_second)


class _AlongPaths:
    """Along any tie to a middle node, and on along any tie of that node."""

    def __init__(self, nodes: Nodes, guides: Ints, n_draws: float) -> None:
        shape = (len(nodes), len(nodes))
        one_way = sparse.csr_array((np.ones(len(guides), bool), split(guides)), shape)
        both_ways = (one_way + one_way.T).tocsr()
        both_ways.sort_indices()
        self.starts = both_ways.indptr.astype(np.int64)
        self.neighbors = both_ways.indices.astype(np.int64)
        self.n_draws = n_draws

    def draw(self, rng: np.random.Generator) -> tuple[Ints, Ints]:
        # A node is in the lists as often as it has neighbors.
        middle = rng.choice(self.neighbors, rng.poisson(self.n_draws))
        degree = np.diff(self.starts)[middle]
        picks = (rng.random((2, len(middle))) * degree).astype(np.int64)
        first, second = self.neighbors[self.starts[middle] + picks]
        return first, second

    def rate(self, pair_ids: Ints) -> Floats:
        from nx_dynhomophily.dependence.kernel import sum_over_paths

        total = np.zeros(len(pair_ids))
        sum_over_paths(self.starts, self.neighbors, pair_ids, total)
        return total * self.n_draws / len(self.neighbors)


class _Reversed:
    """Any arc, the other way."""

    def __init__(self, guides: Ints, n_draws: float) -> None:
        self.guides = guides
        self.n_draws = n_draws

    def draw(self, rng: np.random.Generator) -> tuple[Ints, Ints]:
        first, second = split(rng.choice(self.guides, rng.poisson(self.n_draws)))
        return second, first

    def rate(self, pair_ids: Ints) -> Floats:
        first, second = split(pair_ids)
        returns = among(join(second, first), self.guides)
        return returns * (self.n_draws / len(self.guides))
