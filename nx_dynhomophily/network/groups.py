"""Which pairs can be linked at all: separate groups, and forbidden pairs."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import compress, groupby
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from nx_dynhomophily.arrays import Bools, Ints, Objects, among, union
from nx_dynhomophily.errors import InputError, some, suggest
from nx_dynhomophily.network.graphs import read_pairs
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.snapshot import Snapshot


def restrict(
    snapshots: list[Snapshot], within: Hashable = None, forbidden: Any = None
) -> list[Snapshot]:
    """Give snapshots their groups and forbidden pairs, as `fit` takes them."""
    nodes = replace(
        snapshots[0].nodes,
        groups=_groups(snapshots, within),
        forbidden=read_pairs(forbidden, snapshots[0].nodes, "forbidden="),
    )
    if within is None and not nodes.restricted:
        return snapshots

    if not nodes.n_pairs:
        raise InputError(
            "No pair of nodes is left that could be linked. Check that within= names "
            "an attribute that nodes share, and that forbidden= leaves some pairs."
        )
    return confine(snapshots, nodes, within)


def confine(
    snapshots: list[Snapshot], nodes: Nodes, within: Hashable
) -> list[Snapshot]:
    """Put snapshots on restricted nodes, and refuse ties that these do not allow."""
    apart: dict[int, Ints] = {}
    result: list[Snapshot] = []
    for _, run in groupby(snapshots, lambda snapshot: snapshot.series):
        series = list(run)
        scope = _scope(series, nodes)

        for snapshot in series:
            # Nodes that have been in one group may be in two now. Snapshots that share
            # the attribute share that list of pairs.
            forbidden = snapshot.forbidden
            if within is not None:
                values = snapshot.node_data[within]
                if id(values) not in apart:
                    apart[id(values)] = _apart(values, nodes, within)
                forbidden = union([forbidden, apart[id(values)]])

            snapshot = replace(snapshot, nodes=nodes, scope=scope, forbidden=forbidden)
            _check_ties(snapshot, len(result), within)
            result.append(snapshot)
    return result


def _groups(snapshots: list[Snapshot], within: Hashable) -> Ints | None:
    """Number the sets of nodes that share a series, and a value of `within`."""
    labels = _by_series(snapshots)
    if within is not None:
        by_value = _by_value(snapshots, within)
        labels = labels * (by_value.max() + 1) + by_value
    groups = pd.factorize(labels)[0]
    return groups if groups.any() else None


def _by_series(snapshots: list[Snapshot]) -> Ints:
    count = len(snapshots[0].nodes)
    one_series = snapshots[0].series == snapshots[-1].series
    if one_series or any(snapshot.present is None for snapshot in snapshots):
        return np.zeros(count, np.int64)

    members = [np.flatnonzero(s.present) for s in snapshots if s.present is not None]
    series = np.repeat([s.series for s in snapshots], list(map(len, members)))
    return _components(np.concatenate(members), series, count)


def _by_value(snapshots: list[Snapshot], within: Hashable) -> Ints:
    """Group nodes by an attribute; a node that changes its value joins two groups."""
    nodes, known = snapshots[0].nodes, snapshots[0].node_data
    if not isinstance(within, Hashable) or within not in known:
        raise InputError(
            f"within={within!r:.60} is not the name of a node attribute. "
            f"{suggest(within, known)}"
        )

    columns = {id(s.node_data[within]): s.node_data[within] for s in snapshots}
    codes = _codes(np.concatenate(list(columns.values())), nodes, within)
    return _components(np.tile(np.arange(len(nodes)), len(columns)), codes, len(nodes))


def _codes(values: Objects, nodes: Nodes, within: Hashable) -> Ints:
    """Number the values of one or more columns, end to end."""
    try:
        codes, levels = pd.factorize(values)
    except TypeError:
        raise InputError(
            f"within={within!r} needs values such as text or numbers. Turn lists into "
            "tuples."
        ) from None

    lacking = np.ravel((codes < 0).reshape(-1, len(nodes)).any(axis=0))
    if lacking.any():
        raise InputError(
            f"The nodes {some(compress(nodes.labels, lacking))} have no value of "
            f"{within!r}, so they belong to no group. Give each one, or remove them."
        )
    if len(set(map(str, levels))) < len(levels):
        raise InputError(
            f"within={within!r} meets the same value as text and as a number, among "
            f"{some(levels, 10)}. Give the attribute one type on all nodes."
        )
    return np.asarray(codes)


def _components(members: Ints, sets: Ints, count: int) -> Ints:
    """Label nodes alike if a chain of shared sets joins them."""
    from scipy.sparse.csgraph import connected_components

    # A graph with a vertex for each node, and one for each set.
    size = count + int(sets.max(initial=0)) + 1
    ends = (members.astype(np.int32), (count + sets).astype(np.int32))
    links = sparse.coo_array((np.ones(len(members)), ends), (size, size))
    return np.asarray(connected_components(links, directed=False)[1][:count], np.int64)


def _apart(values: Objects, nodes: Nodes, within: Hashable) -> Ints:
    """List the pairs of one group whose values differ, since a node has moved."""
    codes = _codes(values, nodes, within)
    groups = nodes.group_numbers
    mixed = np.flatnonzero(pd.Series(codes).groupby(groups).transform("nunique") > 1)
    return union(
        pair_ids[np.not_equal(*(codes[end] for end in split(pair_ids)))]
        for pair_ids in nodes.blocks(mixed, mixed)
    )


def _scope(series: Sequence[Snapshot], nodes: Nodes) -> Bools | None:
    """Mark the nodes of the groups from which a series holds any."""
    masks = [snapshot.present for snapshot in series if snapshot.present is not None]
    if nodes.groups is None or len(masks) < len(series):
        return None
    scope = np.isin(nodes.groups, nodes.groups[np.logical_or.reduce(masks)])
    return None if scope.all() else scope


def _check_ties(snapshot: Snapshot, position: int, within: Hashable) -> None:
    nodes, edges = snapshot.nodes, snapshot.edges
    first, second = split(edges)
    across = np.zeros(len(edges), bool)
    if nodes.groups is not None:
        across = nodes.groups[first] != nodes.groups[second]
    if within is not None:
        values = snapshot.node_data[within]
        across |= values[first] != values[second]

    if across.any():
        reason = "series that share no node" if within is None else f"within={within!r}"
        raise InputError(
            f"Snapshot {position} has ties between separate groups ({reason}): "
            f"{some(nodes.pairs(edges[across]))}. Remove those ties, or fit the groups "
            "as one network."
        )

    if (banned := among(edges, nodes.forbidden)).any():
        raise InputError(
            f"Snapshot {position} has ties on forbidden pairs: "
            f"{some(nodes.pairs(edges[banned]))}. Remove the ties, or take those pairs "
            "out of forbidden=."
        )


def whole_groups(snapshot: Snapshot) -> Bools:
    """Mark the nodes of the groups that a snapshot speaks of, future members too."""
    groups = snapshot.nodes.groups
    if groups is None or snapshot.scope is None:
        return np.ones(len(snapshot.nodes), bool)
    return np.isin(groups, groups[snapshot.scope])
