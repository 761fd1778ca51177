"""An order of the nodes that the network decides, and not their labels.

Fitting in this order makes random draws, rounding and the optimizer's path the same
however the nodes are named or listed. Labels order only nodes that look the same in
every way, and so can change places without changing any number.
"""

import zlib
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Bools, Floats, Ints, run_starts
from nx_dynhomophily.network.nodes import split
from nx_dynhomophily.network.snapshot import Snapshot

_MOST_ROUNDS = 20  # of refinement; only the middle of a long chain would need more


class _Links(NamedTuple):
    """Marked pairs, such as ties. Each has a salt for each end, which says its kind."""

    first: Ints
    second: Ints
    out_salt: Ints
    in_salt: Ints

    def hash_neighbors(self, colors: Ints) -> Ints:
        """Hash the colors of each node's neighbors, as Weisfeiler and Lehman do."""
        colors = colors.astype(np.uint32)

        # Products wrap around. Their top 24 bits add up exactly, in any order.
        size = len(colors)
        sent = np.bincount(self.first, colors[self.second] * self.out_salt >> 8, size)
        received = np.bincount(
            self.second, colors[self.first] * self.in_salt >> 8, size
        )
        return (sent + received).astype(np.int64)

    def where(self, kept: Bools) -> "_Links":
        return _Links(*(column[kept] for column in self))


def canonical_order(
    snapshots: list[Snapshot],
    attrs: Iterable[Hashable] = (),
    relations: Iterable[tuple[Ints, Floats]] = (),
) -> Ints:
    """Sort nodes by a hash of when, and to what kind of node, they were linked.

    Where that is the same, the node attributes in `attrs` decide, and `relations`, each
    of which is some pairs with their values. These are read only if needed.
    """
    nodes = snapshots[0].nodes
    salts = _salts(snapshots)
    ties = _links_over_time([snapshot.edges for snapshot in snapshots], salts)

    # Two rounds: when a node had ties, and then when its neighbors had theirs.
    degrees = ties.hash_neighbors(np.ones(len(nodes), np.uint32))
    colors = _ranks(degrees, ties.hash_neighbors(degrees))
    tied = _is_tied(colors)
    if not tied.any():
        return np.argsort(colors)

    # Tell the remaining nodes apart by all else that a fit reads.
    kinds = [ties, *_other_links(snapshots, salts, relations)]
    kinds = [links.where(tied[links.first] | tied[links.second]) for links in kinds]
    links = _Links(*map(np.concatenate, zip(*kinds, strict=True)))
    colors = _ranks(colors, _own_hashes(snapshots, salts, list(attrs), tied))
    colors = _refined(colors, links, nodes.group_numbers)

    # Nodes that still look alike may come in linked sets, as the ends of lone ties do.
    # Each set must keep together, so it goes by its first label.
    tied = _is_tied(colors)
    names = [repr(nodes.labels[k]) for k in np.flatnonzero(tied)]
    by_name = np.zeros(len(nodes), np.int64)
    by_name[tied] = np.argsort(sorted(range(len(names)), key=names.__getitem__))
    sets = _linked_sets(links.where(tied[links.first] & tied[links.second]), len(nodes))
    first_name = np.full(len(nodes), len(nodes))
    np.minimum.at(first_name, sets, by_name)
    return np.lexsort((by_name, first_name[sets], colors))


def _ranks(colors: Ints, hashes: Ints) -> Ints:
    """Split each color by a hash, and number the new colors in order."""
    order = np.lexsort((hashes, colors))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.cumsum(run_starts(colors[order]) | run_starts(hashes[order])) - 1
    return ranks


def _is_tied(colors: Ints) -> Bools:
    return np.asarray(np.bincount(colors)[colors] > 1)


def _scrambled(numbers: Ints) -> Ints:
    """Turn numbers into odd ones of 32 bits, whose sums are unlikely to coincide."""
    mixed = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((mixed >> np.uint64(32)).astype(np.uint32) | 1)


def _refined(colors: Ints, links: _Links, groups: Ints) -> Ints:
    """Split colors by those of the neighbors and of the group, until none splits."""
    for _ in range(_MOST_ROUNDS):
        scrambled = _scrambled(colors)
        of_group = np.bincount(groups, scrambled).astype(np.int64)[groups]
        finer = _ranks(colors, links.hash_neighbors(scrambled) + of_group)
        if finer.max() == colors.max():
            break
        colors = finer
    return colors


def _linked_sets(links: _Links, size: int) -> Ints:
    from scipy.sparse.csgraph import connected_components

    ones = np.ones(len(links.first), bool)
    matrix = sparse.coo_array((ones, (links.first, links.second)), (size, size))
    return np.asarray(connected_components(matrix, directed=False)[1])


def _salts(snapshots: list[Snapshot]) -> Ints:
    """Give each snapshot two odd numbers, for the two ends of its edges."""
    rng = np.random.default_rng(0)
    salts = rng.integers(2**32, size=(len(snapshots), 2), dtype=np.uint32) | 1
    if not snapshots[0].nodes.directed:
        salts[:, 1] = salts[:, 0]

    # Each series counts from its own start, so that separate groups get one order
    # whether they come as several series or side by side in one.
    series = [snapshot.series for snapshot in snapshots]
    return salts.take(np.arange(len(series)) - np.searchsorted(series, series), axis=0)


def _links_over_time(pairs: list[Ints], salts: Ints) -> _Links:
    sizes = [len(pair_ids) for pair_ids in pairs]
    out_salt, in_salt = (np.repeat(column, sizes) for column in salts.T)
    return _Links(*split(np.concatenate(pairs)), out_salt, in_salt)


def _other_links(
    snapshots: list[Snapshot], salts: Ints, relations: Iterable[tuple[Ints, Floats]]
) -> Iterator[_Links]:
    """Yield the pairs that are marked other than by a tie."""
    nodes = snapshots[0].nodes
    yield _links_over_time([s.unobserved for s in snapshots], _scrambled(salts))
    yield _links_over_time([s.forbidden for s in snapshots], _scrambled(salts + 1))

    always_forbidden = (nodes.forbidden, np.full(len(nodes.forbidden), -np.inf))
    for pair_ids, values in (always_forbidden, *relations):
        out_salt = _scrambled(np.asarray(values, np.float32).view(np.uint32))
        in_salt = _scrambled(out_salt) if nodes.directed else out_salt
        yield _Links(*split(pair_ids), out_salt, in_salt)


def _own_hashes(
    snapshots: list[Snapshot], salts: Ints, attrs: list[Hashable], wanted: Bools
) -> Ints:
    """Hash the side of some nodes, when they were there, and their attributes then."""
    nodes = snapshots[0].nodes
    hashes = np.zeros(len(nodes), np.int64)
    if nodes.sides is not None:
        hashes += nodes.sides

    # Snapshots share the columns that did not change, so each is hashed once.
    by_column: dict[tuple[Hashable, int], Ints] = {}
    for snapshot, salt in zip(snapshots, salts[:, 0], strict=True):
        now = np.ones(wanted.sum(), np.uint32)
        for attr in set(attrs) & snapshot.node_data.keys():
            column = snapshot.node_data[attr]
            if (attr, id(column)) not in by_column:
                texts = (repr((attr, value)).encode() for value in column[wanted])
                codes = np.fromiter(map(zlib.crc32, texts), np.uint32)
                by_column[attr, id(column)] = _scrambled(codes)
            now += by_column[attr, id(column)]

        is_there = True if snapshot.present is None else snapshot.present[wanted]
        hashes[wanted] += now * salt * is_there
    return hashes
