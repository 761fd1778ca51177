"""Snapshots in compact form."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeAlias, overload

import networkx as nx
import numpy as np

from nx_dynhomophily.arrays import union
from nx_dynhomophily.errors import InputError, some
from nx_dynhomophily.network.graphs import read_graphs
from nx_dynhomophily.network.matrices import read_matrix
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.snapshot import Snapshot

Snapshots: TypeAlias = Iterable[Any]
"""Graphs in time order, lists of them, a dict of them by time, or a Panel."""


class Panel(Sequence["nx.Graph[Any]"]):
    """A read-only sequence of snapshots that builds graphs on demand.

    A Panel takes 8 bytes an edge, where a graph takes hundreds. It is accepted wherever
    snapshots are read. Slicing one gives a Panel.

    Parameters
    ----------
    snapshots : iterable of graphs
        Graphs in time order, a list of such lists (one for each series), or a dict from
        time to graph. A generator is read once and its graphs are not kept. Nodes are
        matched by label. Self-loops are left out, and parallel edges become one edge
        whose numeric attributes are their sums.

    Examples
    --------
    >>> panel = dh.Panel(nx.path_graph(n) for n in (3, 4, 5))
    >>> panel
    <Panel of 3 snapshots on 5 nodes>
    >>> list(panel[0].edges)
    [(0, 1), (1, 2)]
    """

    _snapshots: list[Snapshot]
    _ignored: Counter[str]

    def __init__(self, snapshots: Snapshots) -> None:
        self._snapshots, self._ignored = read(snapshots)

    @classmethod
    def from_adjacency(
        cls,
        matrices: Iterable[Any],
        nodes: Iterable[Hashable] | None = None,
        *,
        directed: bool | None = None,
    ) -> Panel:
        """Make a Panel from adjacency matrices.

        Parameters
        ----------
        matrices : iterable of square arrays, sparse arrays or DataFrames
            In time order. An entry that is not zero is an edge; NaN is a pair that was
            not observed.
        nodes : iterable, optional
            Labels of the rows. By default those of the first DataFrame, or 0, 1, 2...
            DataFrames are matched to the nodes by label.
        directed : bool, optional
            By default, the network is directed if any matrix is asymmetric.

        Returns
        -------
        Panel

        Examples
        --------
        >>> matrices = [[[0, 1], [1, 0]], [[0, 0], [0, 0]]]
        >>> [list(G.edges) for G in dh.Panel.from_adjacency(matrices, ["a", "b"])]
        [[('a', 'b')], []]
        """
        entries = [read_matrix(m, f"Matrix {k}") for k, m in enumerate(matrices)]
        if not entries:
            raise InputError("There are no matrices. Pass one for each snapshot.")
        labels = _labels(
            entries[0].labels or range(entries[0].size) if nodes is None else nodes
        )
        asymmetric = [k for k, matrix in enumerate(entries) if not matrix.symmetric]
        if directed is False and asymmetric:
            raise InputError(
                f"Matrix {asymmetric[0]} is asymmetric. Pass directed=True, or make it "
                "symmetric, as A + A.T is."
            )
        space = Nodes(labels, bool(directed or asymmetric))
        snapshots = []
        for step, matrix in enumerate(entries):
            if matrix.size != len(space):
                raise InputError(
                    f"Matrix {step} has {matrix.size} rows for {len(space)} nodes. "
                    "Give every matrix a row and a column for each node."
                )
            place = (
                space.find(matrix.labels) if matrix.labels else np.arange(len(space))
            )
            keys = space.keys(place[matrix.first], place[matrix.second])
            unknown = np.isnan(matrix.values)
            edges, unobserved = union([keys[~unknown]]), union([keys[unknown]])
            snapshots.append(Snapshot(space, edges, unobserved=unobserved, step=step))
        loops = sum(matrix.loops for matrix in entries)
        return wrap(snapshots, Counter({"self-loops": loops}))

    def __len__(self) -> int:
        return len(self._snapshots)

    @overload
    def __getitem__(self, item: int) -> nx.Graph[Any]: ...

    @overload
    def __getitem__(self, item: slice) -> Panel: ...

    def __getitem__(self, item: int | slice) -> nx.Graph[Any] | Panel:
        if isinstance(item, slice):
            return wrap(self._snapshots[item], self._ignored)
        return self._snapshots[item].to_graph()

    def __repr__(self) -> str:
        count = len(self._snapshots[0].nodes) if self._snapshots else 0
        return f"<Panel of {len(self):,} snapshots on {count:,} nodes>"


def wrap(snapshots: list[Snapshot], ignored: Counter[str] | None = None) -> Panel:
    """Present snapshots as a Panel."""
    panel = Panel.__new__(Panel)
    panel._ignored = ignored or Counter()
    panel._snapshots = [
        snapshot if snapshot.step == step else replace(snapshot, step=step)
        for step, snapshot in enumerate(snapshots)
    ]
    return panel


def read(
    snapshots: Snapshots, edge_data: bool = True
) -> tuple[list[Snapshot], Counter[str]]:
    """Give the arrays of any snapshots, and counts of the edges that were left out."""
    if isinstance(snapshots, Panel) and len(snapshots):
        return snapshots._snapshots, snapshots._ignored
    return read_graphs(snapshots, edge_data)


def consecutive(snapshots: list[Snapshot]) -> list[tuple[Snapshot, Snapshot]]:
    """Pair each snapshot with the next in its series, refusing data with no change."""
    pairs = [(a, b) for a, b in pairwise(snapshots) if a.series == b.series]
    if len(snapshots) == 1:
        raise InputError(
            "There is one snapshot, and change needs at least two. Pass more."
        )
    if not pairs:
        raise InputError(
            "No two snapshots in a row belong to one series, so there are no "
            "transitions. Give consecutive graphs the same G.graph['series'], or put "
            "them in one list."
        )
    if not snapshots[0].nodes.n_pairs:
        raise InputError(
            "The snapshots have fewer than two nodes. Check how they were made."
        )
    return pairs


def _labels(nodes: Iterable[Hashable]) -> tuple[Hashable, ...]:
    labels = tuple(nodes.tolist() if hasattr(nodes, "tolist") else nodes)
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(
            f"The nodes repeat {some(repeated)}. Give each row its own label."
        )
    return labels
