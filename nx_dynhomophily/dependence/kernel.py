"""The compiled sampler, which moves one tie at a time. Importing this loads numba.

A step has a fixed number of ties, so each keeps a *slot*. Slot s has the two
*half-edges* 2s, at the tie's first node, and 2s + 1, at its second. Every node has a
linked list of its half-edges, so nothing here grows with the number of pairs.

The kernels allocate nothing and hold no lock. All constants are defined here or passed
in, since numba's cache sees changes to this file only.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numba
import numpy as np

from nx_dynhomophily.compiling import Compiled

# numba types the arguments when it compiles, and mypy cannot follow them there.
Array: TypeAlias = Any
Function = TypeVar("Function", bound=Callable[..., Any])

# What a tilt counts. `tilts.py` gives each tilt one of these, by name.
PATTERNS = ("mutual", "transitive", "cyclic", "degree", "two_mode")
_MUTUAL, _TRANSITIVE, _CYCLIC, _DEGREE, _TWO_MODE = range(len(PATTERNS))

# Indices are unsigned, which spares numba a test for negative ones at every lookup.
_END = 0xFFFFFFFF  # of a linked list; also stands for no node, half-edge or row
_LOW_BITS = 0xFFFFFFFF

# Without numba's runtime, passing a tuple of arrays counts no references.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_OPTIONS["_nrt"] = False


class NeighborLists(NamedTuple):
    """A graph whose ties can be lifted and placed in time that grows with degree."""

    directed: bool  # `half_edge & directed` marks an incoming arc
    node: Array  # by half-edge
    following: Array  # the next half-edge of the same node
    head: Array  # each node's first half-edge
    degree: Array  # by node role
    transitive: Array  # by slot: the paths i → k → j beside the arc i → j
    cyclic: Array  # the paths j → k → i; if undirected, the shared partners
    mark: Array  # by node role: the half-edge that led there, below a stamp
    stamp: Array  # one number, which tells the latest marks from older ones
    paths: Array  # the two half-edges of each two-path that was last looked for

    @classmethod
    def empty(cls, n_nodes: int, n_ties: int, directed: bool) -> "NeighborLists":
        """Make room for a graph."""
        n_roles = n_nodes * (1 + directed)
        return cls(
            directed=bool(directed),
            node=np.full(2 * n_ties, _END, np.uint32),
            following=np.empty(2 * n_ties, np.uint32),
            head=np.full(n_nodes, _END, np.uint32),
            degree=np.zeros(n_roles, np.uint32),
            transitive=np.zeros(n_ties, np.uint32),
            cyclic=np.zeros(n_ties, np.uint32),
            mark=np.zeros(n_roles, np.int64),
            stamp=np.zeros(1, np.int64),
            paths=np.empty(4 * n_roles, np.uint32),
        )


class TiltArrays(NamedTuple):
    """The tilts, with a row for each."""

    pattern: Array
    worth: Array  # by count: what one more shared partner, or tie of a node, adds
    counts_role: Array  # whether it counts each node role
    max_degree: int
    coef: Array
    proposed: Array  # room for what a proposed tie would add to each


class Places(NamedTuple):
    """The pairs to which the ties of one part can move, and their log odds."""

    pair_ids: Array  # sorted
    design: Array  # a row for each pair
    tickets: Array  # how many times each pair is in the urn
    urn: Array
    taken: Array  # whether it has a tie now
    coef: Array  # of the design's columns
    node_effects: Array  # by node role
    path_share: float  # of the proposals, those along two-paths
    return_share: float  # and those that return an arc


class Record(NamedTuple):
    """What the sampler writes down at each draw."""

    statistics: Array  # draw × tilt
    rows: Array  # draw × slot: where each tie is among its part's places
    changes: Array  # draw × slot × tilt: what the tie adds to each statistic


def _helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(
        Function,
        numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function),
    )


def _kernel(function: Callable[..., Any]) -> Compiled:
    """Compile a function that Python calls."""
    return Compiled(function, **_OPTIONS)


@_helper
def _uniform(state: Array) -> Any:
    """Draw from [0, 1) by SplitMix64, whose whole state is one number."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@_helper
def _ends(pair_id: int) -> tuple[int, int]:
    return (pair_id >> 32) & _LOW_BITS, pair_id & _LOW_BITS


@_helper
def _role(graph: NeighborLists, node: int, incoming: int) -> int:
    return node + incoming * (len(graph.head) & _LOW_BITS)


@_helper
def _mark_neighbors(graph: NeighborLists, u: int) -> None:
    """Note the half-edge from u to each of its neighbors."""
    graph.stamp[0] += 1 << 32
    stamp = graph.stamp[0]
    half = graph.head[u]
    while half != _END:
        role = _role(graph, graph.node[half ^ 1], half & graph.directed)
        graph.mark[role] = stamp | half
        half = graph.following[half]


@_helper
def _is_marked(graph: NeighborLists, node: int, incoming: int) -> Any:
    return graph.mark[_role(graph, node, incoming)] >= graph.stamp[0]


@_helper
def _find_paths(graph: NeighborLists, u: int, v: int) -> int:
    """List the two-paths between u and v, in any direction, and return their number."""
    _mark_neighbors(graph, u)
    stamp = graph.stamp[0]
    n_paths = 0
    at_v = graph.head[v]
    while at_v != _END:
        middle = graph.node[at_v ^ 1]
        for incoming in range(1 + graph.directed):
            # Writing every candidate is quicker than a branch that cannot be foreseen.
            mark = graph.mark[_role(graph, middle, incoming)]
            graph.paths[2 * n_paths] = mark & _LOW_BITS
            graph.paths[2 * n_paths + 1] = at_v
            n_paths += mark >= stamp
        at_v = graph.following[at_v]
    return n_paths


@_helper
def _two_mode_change(
    graph: NeighborLists, worth: Array, u: int, v: int, incoming: int
) -> Any:
    """Sum what u gains by sharing v with v's neighbors, by arcs of one direction."""
    _mark_neighbors(graph, u)
    change = 0.0
    at_v = graph.head[v]
    while at_v != _END:
        if (at_v ^ 1) & graph.directed == incoming:
            shared = 0
            half = graph.head[graph.node[at_v ^ 1]]
            while half != _END:
                if half & graph.directed == incoming:
                    shared += _is_marked(graph, graph.node[half ^ 1], incoming)
                half = graph.following[half]
            change += worth[shared]
        at_v = graph.following[at_v]
    return change


@_helper
def _triangle_change(
    graph: NeighborLists, worth: Array, cyclic: bool, n_paths: int
) -> Any:
    """Sum a tie's own shared partners, and the one that it gives each tie beside it."""
    change = 0.0
    own = 0
    for path in range(n_paths):
        at_u = graph.paths[2 * path]
        at_v = graph.paths[2 * path + 1]
        if cyclic:
            if not graph.directed or (at_u & 1 and not at_v & 1):  # v → k → u
                change += worth[graph.cyclic[at_u >> 1]]
                change += worth[graph.cyclic[at_v >> 1]] + worth[own]
                own += 1
        elif at_u & 1 == at_v & 1:  # both send to k, or both receive from it
            change += worth[graph.transitive[(at_v if at_u & 1 else at_u) >> 1]]
        elif at_v & 1:  # u → k → v
            change += worth[own]
            own += 1
    return change


@_helper
def _changes(
    graph: NeighborLists, tilts: TiltArrays, u: int, v: int, n_paths: int, out: Array
) -> None:
    """Write what the absent tie u → v would add to each tilt, after `_find_paths`."""
    is_returned = _is_marked(graph, v, graph.directed)
    receiver = _role(graph, v, graph.directed)
    for tilt in range(len(out)):
        pattern = tilts.pattern[tilt]
        worth = tilts.worth[tilt]
        counted = tilts.counts_role[tilt]
        if pattern == _MUTUAL:
            out[tilt] = is_returned
        elif pattern == _DEGREE:
            out[tilt] = counted[u] * worth[graph.degree[u]]
            out[tilt] += counted[receiver] * worth[graph.degree[receiver]]
        elif pattern == _TWO_MODE:
            ends = (u, v) if counted[u] else (v, u)
            incoming = counted[v] & graph.directed
            out[tilt] = _two_mode_change(graph, worth, ends[0], ends[1], incoming)
        else:
            out[tilt] = _triangle_change(graph, worth, pattern == _CYCLIC, n_paths)


@_helper
def _count_partners(graph: NeighborLists, slot: int, n_paths: int, by: Any) -> None:
    """Update the counts of shared partners, as a tie comes (+1) or goes (-1)."""
    for path in range(n_paths):
        at_u = graph.paths[2 * path]
        at_v = graph.paths[2 * path + 1]
        if not graph.directed or (at_u & 1 and not at_v & 1):
            graph.cyclic[at_u >> 1] += by
            graph.cyclic[at_v >> 1] += by
            graph.cyclic[slot] += by
        elif at_u & 1 == at_v & 1:
            graph.transitive[(at_v if at_u & 1 else at_u) >> 1] += by
        else:
            graph.transitive[slot] += by


@_helper
def _place(graph: NeighborLists, slot: int, u: int, v: int, n_paths: int) -> None:
    """Put a slot's tie on a pair, after `_find_paths`."""
    _count_partners(graph, slot, n_paths, np.int64(1))
    for end in range(2):
        half = 2 * slot + end
        node = v if end else u
        graph.node[half] = node
        graph.following[half] = graph.head[node]
        graph.head[node] = half
        graph.degree[_role(graph, node, end & graph.directed)] += 1


@_helper
def _lift(graph: NeighborLists, slot: int, u: int, v: int) -> int:
    """Take a slot's tie out, and list the two-paths between its ends."""
    for end in range(2):
        half = 2 * slot + end
        node = v if end else u
        if graph.head[node] == half:
            graph.head[node] = graph.following[half]
        else:
            previous = graph.head[node]
            while graph.following[previous] != half:
                previous = graph.following[previous]
            graph.following[previous] = graph.following[half]
        graph.node[half] = _END
        graph.degree[_role(graph, node, end & graph.directed)] -= 1

    n_paths = _find_paths(graph, u, v)
    _count_partners(graph, slot, n_paths, np.int64(-1))
    return n_paths


@_helper
def _n_half_edges(graph: NeighborLists, node: int) -> Any:
    as_receiver = np.int64(graph.degree[_role(graph, node, graph.directed)])
    return np.int64(graph.degree[node]) + as_receiver * graph.directed


@_helper
def _propose(graph: NeighborLists, places: Places, state: Array) -> Any:
    """Draw a row of the places for a lifted tie, or `_END` if the proposal fails."""
    kind = _uniform(state)
    if kind >= places.path_share + places.return_share:
        return np.int64(places.urn[int(_uniform(state) * len(places.urn))])

    half = int(_uniform(state) * len(graph.node))
    if graph.node[half] == _END:  # the lifted tie itself
        return _END
    if kind < places.path_share:
        # Walk along this tie, and on along any tie of the node at its other end.
        u = np.int64(graph.node[half])
        middle = graph.node[half ^ 1]
        onward = graph.head[middle]
        for _ in range(int(_uniform(state) * _n_half_edges(graph, middle))):
            onward = graph.following[onward]
        v = np.int64(graph.node[onward ^ 1])
    else:
        u = np.int64(graph.node[half | 1])
        v = np.int64(graph.node[half & ~1])
    pair_id = u << 32 | v if graph.directed or u < v else v << 32 | u

    # Bisect, in the form that compiles without a branch.
    row = 0
    size = len(places.pair_ids)
    while size > 1:
        step = size >> 1
        row += step * (places.pair_ids[(row + step) & _LOW_BITS] <= pair_id)
        size -= step
    return row if places.pair_ids[row] == pair_id else _END


@_helper
def _chance_of_proposing(
    graph: NeighborLists, places: Places, row: int, v: int, n_paths: int
) -> Any:
    """Add up the ways in which `_propose` comes to a row, after `_find_paths`."""
    urn_share = 1 - places.path_share - places.return_share
    chance = places.tickets[row] * (urn_share / len(places.urn))
    if places.path_share:
        walk = places.path_share * (2 - graph.directed) / len(graph.node)
        for path in range(n_paths):
            chance += walk / _n_half_edges(graph, graph.node[graph.paths[2 * path] ^ 1])
    reversal = 2 * places.return_share / len(graph.node)
    return chance + reversal * _is_marked(graph, v, graph.directed)


@_helper
def _log_odds(
    graph: NeighborLists, tilts: TiltArrays, places: Places, row: int, changes: Array
) -> Any:
    """Return a row's log odds for the lifted tie, given all other ties."""
    u, v = _ends(places.pair_ids[row])
    fuller = (
        graph.degree[u] if graph.directed else max(graph.degree[u], graph.degree[v])
    )
    if fuller >= tilts.max_degree:
        return -math.inf  # a chain may start here, but takes any way out

    log_odds = places.node_effects[u]
    log_odds += places.node_effects[_role(graph, v, graph.directed)]
    for column in range(len(places.coef)):
        log_odds += places.coef[column] * places.design[row, column]
    for tilt in range(len(changes)):
        log_odds += tilts.coef[tilt] * changes[tilt]
    return log_odds


@_helper
def _move(
    graph: NeighborLists, tilts: TiltArrays, places: Places, slot: int, row: Any,
    tries: int, state: Array, statistics: Array, changes: Array,
) -> Any:  # fmt: skip
    """Lift a tie, find its next row by Metropolis-Hastings, and place it there.

    This updates the statistics, and leaves in `changes` what the tie adds to them.
    """
    u, v = _ends(places.pair_ids[row])
    n_paths = _lift(graph, slot, u, v)
    log_odds = chance = 0.0

    # Turn 0 weighs the tie's own row, in the same way as the proposals after it.
    other = latest = row
    for turn in range(1 + tries):
        if turn:
            other = _propose(graph, places, state)
            if other == _END or places.taken[other]:
                continue
            latest = other
            u, v = _ends(places.pair_ids[other])
            n_paths = _find_paths(graph, u, v)

        other_chance = _chance_of_proposing(graph, places, other, v, n_paths)
        _changes(graph, tilts, u, v, n_paths, tilts.proposed)
        other_odds = _log_odds(graph, tilts, places, other, tilts.proposed)
        if turn:
            ratio = math.exp(other_odds - log_odds) * chance
            if not _uniform(state) * other_chance < ratio:
                continue

        places.taken[row] = False
        places.taken[other] = True
        row = other
        log_odds = other_odds
        chance = other_chance
        for tilt in range(len(changes)):
            if turn:
                statistics[tilt] += tilts.proposed[tilt] - changes[tilt]
            changes[tilt] = tilts.proposed[tilt]

    if latest != row:
        u, v = _ends(places.pair_ids[row])
        n_paths = _find_paths(graph, u, v)
    _place(graph, slot, u, v, n_paths)
    return row


@_kernel
def move_ties(
    graph: NeighborLists, tilts: TiltArrays, both_places: tuple[Places, Places],
    ties: Array, rows: Array, n_formed: int, tries: Array,
    sweeps: int, state: Array, record: Record,
) -> None:  # fmt: skip
    """Fill an empty graph, then sweep over its ties so many times for each draw.

    The first `n_formed` of `rows` are among the first places, and the others among the
    second. Each gets its number of `tries` in a sweep. The `ties` beyond them stay.
    """
    # A statistic is the sum of what its ties added as they came.
    for slot in range(len(ties)):
        u, v = _ends(ties[slot])
        n_paths = _find_paths(graph, u, v)
        _changes(graph, tilts, u, v, n_paths, tilts.proposed)
        _place(graph, slot, u, v, n_paths)
        for tilt in range(len(tilts.coef)):
            record.statistics[0, tilt] += tilts.proposed[tilt]

    for draw in range(len(record.rows)):
        statistics = record.statistics[draw]
        for tilt in range(len(tilts.coef)):
            statistics[tilt] = record.statistics[max(draw - 1, 0), tilt]

        for turn in range(2 * sweeps):
            places = both_places[turn % 2]
            start, stop = (n_formed, len(rows)) if turn % 2 else (0, n_formed)
            for slot in range(start, stop):
                rows[slot] = record.rows[draw, slot] = _move(
                    graph, tilts, places, slot, np.int64(rows[slot]), tries[slot],
                    state, statistics, record.changes[draw, slot],
                )  # fmt: skip


@_kernel
def sum_over_paths(
    starts: Array, neighbors: Array, pair_ids: Array, result: Array
) -> None:
    """Add up 1 / degree over each pair's shared partners, in sorted neighbor lists."""
    for row in range(len(pair_ids)):
        u, v = _ends(pair_ids[row])
        at_u = starts[u]
        at_v = starts[v]
        while at_u < starts[u + 1] and at_v < starts[v + 1]:
            of_u = neighbors[at_u]
            of_v = neighbors[at_v]
            if of_u == of_v:
                result[row] += 1 / (starts[of_u + 1] - starts[of_u])
            at_u += of_u <= of_v
            at_v += of_v <= of_u
