"""A network of another size, whose nodes are copies of the nodes of a real one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from nx_dynhomophily.arrays import Bools, Ints
from nx_dynhomophily.errors import check_memory
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Resampling:
    """The new nodes come in *rounds*, each of which copies an old node at most once.

    What has happened, such as a tie, is copied within each round, so that no node gets
    more of it. What holds of a pair, such as a distance, holds of all its copies.
    """

    old: Nodes
    source: Ints  # by new node: the old one that it copies
    round_of: Ints  # by new node

    @classmethod
    def draw(
        cls, old: Nodes, eligible: Bools, size: int, rng: np.random.Generator
    ) -> Resampling:
        """Copy all eligible nodes as often as they fit, and draw the rest."""
        members = np.flatnonzero(eligible)
        n_whole_rounds, rest = divmod(size, len(members))
        last_round = np.sort(rng.choice(members, rest, replace=False))
        source = np.append(np.tile(members, n_whole_rounds), last_round)
        return cls(old, source, np.arange(size) // len(members))

    @cached_property
    def nodes(self) -> Nodes:
        """The new nodes, labeled from 0."""
        old, source = self.old, self.source
        nodes = Nodes(tuple(range(len(source))), old.directed)
        if old.sides is not None:
            nodes = replace(nodes, sides=old.sides[source])
        if old.groups is not None:
            nodes = replace(nodes, groups=pd.factorize(old.groups[source])[0])
        return nodes.forbidding(self._sorted(*self.all_copies(old.forbidden)[:2]))

    def by_role(self, values: Any) -> Any:
        """Copy an array that has a row for each node role."""
        if self.old.directed:
            return values[np.append(self.source, self.source + len(self.old))]
        return values[self.source]

    def within_rounds(self, pair_ids: Ints) -> tuple[Ints, Ints]:
        """Copy sorted pairs once a round; also return the row that each comes from."""
        first, second = split(pair_ids)
        copies, rows = [], []
        for number in range(self.round_of[-1] + 1):
            members = np.flatnonzero(self.round_of == number)
            place = np.full(len(self.old), -1)
            place[self.source[members]] = members

            # A round keeps the order of the nodes, so its pairs stay sorted.
            rows.append(np.flatnonzero((place[first] >= 0) & (place[second] >= 0)))
            ends = place[first[rows[-1]]], place[second[rows[-1]]]
            copies.append(self.old.pair_ids(*ends))
        return np.concatenate(copies), np.concatenate(rows)

    def all_copies(self, pair_ids: Ints) -> tuple[Ints, Ints, Ints]:
        """Return both ends of every copy of some pairs, and the row it comes from."""
        n_old, n_new = len(self.old), len(self.source)
        check_memory(
            60 * len(pair_ids) * (n_new / n_old) ** 2,
            f"The relations and forbidden pairs of {n_new:,} nodes",
            "Ask for a smaller size.",
        )
        copying = sparse.csr_array(
            (np.ones(n_new, np.int64), (np.arange(n_new), self.source)), (n_new, n_old)
        )
        # Rows are counted from 1 here, since a sparse matrix would drop a 0.
        numbers = np.arange(1, len(pair_ids) + 1)
        numbered = sparse.csr_array((numbers, split(pair_ids)), (n_old, n_old))
        copies = (copying @ numbered @ copying.T).tocoo()
        return copies.row.astype(np.int64), copies.col.astype(np.int64), copies.data - 1

    def snapshot(self, old: Snapshot) -> Snapshot:
        """Copy a snapshot in which all nodes are present and all pairs observed."""
        edges, rows = self.within_rounds(old.edges)
        return Snapshot(
            self.nodes,
            edges,
            node_data={name: x[self.source] for name, x in old.node_data.items()},
            edge_data={name: x[rows] for name, x in old.edge_data.items()},
            graph=old.graph,
            step=old.step,
            forbidden=self._sorted(*self.all_copies(old.forbidden)[:2]),
        )

    def _sorted(self, first: Ints, second: Ints) -> Ints:
        return np.sort(self.old.pair_ids(first, second))
