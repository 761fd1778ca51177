"""Snapshots in compact form."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeAlias, overload

import networkx as nx
import pandas as pd

from nx_dynhomophily.display import table_view
from nx_dynhomophily.errors import InputError, check_choice, some
from nx_dynhomophily.network.graphs import read_graphs
from nx_dynhomophily.network.snapshot import Snapshot

Code: TypeAlias = float | str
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

    See Also
    --------
    snapshots_from_edgelist : Snapshots from a log of timed events.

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
        missing: Code | Iterable[Code] | None = None,
        forbidden: Code | Iterable[Code] | None = None,
        bipartite: bool = False,
        attributes: Any = None,
        weight: str | None = None,
    ) -> Panel:
        """Make a Panel from adjacency matrices.

        Parameters
        ----------
        matrices : iterable of arrays, sparse arrays or DataFrames
            In time order, or in a dict by time. An array of shape (nodes, nodes, time)
            works too; if all three lengths are equal, time is first. An entry that is
            not zero is an edge; one that is NaN, ``pd.NA`` or masked is a pair that
            was not observed, unless that is all of one half of an undirected matrix.
        nodes : iterable, optional
            Labels of the rows. By default those of all DataFrames together, or 0, 1,
            2... DataFrames are matched to the nodes by label, and a node that one lacks
            is absent from that snapshot.
        directed : bool, optional
            By default, the network is directed if any square matrix is asymmetric.
        missing : number, str or list, optional
            The values that mean a pair was not observed, such as RSiena's 9.
        forbidden : number, str or list, optional
            The values that mean a pair cannot be linked, such as RSiena's 10.
        bipartite : bool, default False
            Rows and columns are different kinds of node, and get the attribute
            ``bipartite``, 0 and 1. They keep their labels, unless a row and a column
            share one: then all become ``("row", label)`` and ``("column", label)``.
            `nodes` lists the rows and then the columns. An array has time first.
        attributes : DataFrame or path, optional
            A node table, as `snapshots_from_edgelist` takes it: a row for each node
            or, with a column ``time`` or ``wave``, for each node and wave. Its times
            are the keys of a dict of matrices, or go with a list of them in order.
        weight : str, optional
            The edge attribute in which to keep the values of the cells.

        Returns
        -------
        Panel

        Warns
        -----
        FitWarning
            If cells look like a survey's codes, and are in neither `missing` nor
            `forbidden`; if a row looks like totals; or if one half is all zeros.

        See Also
        --------
        snapshots_from_edgelist : Snapshots from a table of ties or nominations.

        Examples
        --------
        >>> matrices = [[[0, 1], [1, 0]], [[0, 0], [0, 0]]]
        >>> [list(G.edges) for G in dh.Panel.from_adjacency(matrices, ["a", "b"])]
        [[('a', 'b')], []]
        >>> answers = [[0, 1, 9], [0, 0, 1], [1, 0, 0]]
        >>> dh.Panel.from_adjacency([answers], missing=9)[0].graph
        {'unobserved': [(0, 2)]}
        >>> pupils = pd.DataFrame({"id": ["a", "b"], "age": [12, 13]})
        >>> dh.Panel.from_adjacency(matrices, "ab", attributes=pupils)[0].nodes["b"]
        {'age': 13}
        """
        # The readers make Panels, so their modules import this one.
        from nx_dynhomophily.readers.adjacency import Codes, read_adjacency

        check_choice("bipartite", bipartite, (False, True))
        if not isinstance(weight, str | None):
            raise InputError(
                f"weight must name an edge attribute, as 'weight' does, not {weight!r}."
            )
        codes = Codes.of(missing, forbidden)
        snapshots, ignored = read_adjacency(
            matrices, nodes, directed, codes, bipartite, attributes, weight
        )
        return wrap(snapshots, ignored)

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

    def _repr_html_(self) -> str:
        rows = [
            {
                "snapshot": step,
                "time": "" if one.time is None else one.time,
                "series": one.series,
                "nodes": len(one.nodes) if one.present is None else one.present.sum(),
                "ties": len(one.edges),
            }
            for step, one in enumerate(self._snapshots)
        ]
        names = dict.fromkeys(name for one in self._snapshots for name in one.node_data)
        about = f"Node attributes: {some(names, 10) if names else 'none'}."
        return table_view(
            repr(self).strip("<>"), pd.DataFrame(rows), about
        )._repr_html_()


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
    """Find the arrays of any snapshots, and counts of the edges that were left out."""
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
