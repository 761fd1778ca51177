"""Split a score among the pairs and the nodes, to see how much it really varies.

The score along a direction is the penalized log-likelihood's derivative along it. A
pair's part is that of its rows, in both directions. A node's part is that of its pairs
and of the priors on its own parameters.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, run_starts, totals
from nx_dynhomophily.estimation.inference.information import Information
from nx_dynhomophily.estimation.likelihood.penalties import Point, pool_deviations
from nx_dynhomophily.estimation.likelihood.rows import Rows


class Split(NamedTuple):
    """A sum by pair and by node. A pair counts at both of its nodes."""

    pairs: Floats
    nodes: Floats
    total: float

    def node_squares(self) -> float:
        """Add up the products of all parts that share a node, each pair's own once."""
        return float(self.nodes @ self.nodes - self.pairs @ self.pairs)

    def less(self, other: Split, times: float) -> Split:
        """Subtract a multiple of another sum."""
        return Split(
            self.pairs - times * other.pairs,
            self.nodes - times * other.nodes,
            self.total - times * other.total,
        )


class Score(NamedTuple):
    """A score along a direction, and the variance that the model gives it."""

    value: Split
    information: Split
    from_priors: float  # the part of the information that is not the data's
    from_shared_priors: float  # of that, the part that is no single node's


class Clusters:
    """The unordered pair of each row, and the two nodes of each such pair."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.n_nodes = rows.n_node_roles // (1 + rows.node_roles.directed)
        self.first, self.second = rows.first, rows.second
        self.pair: Ints | None = None  # None: each row is a pair
        if rows.node_roles.directed:
            out, into = rows.first.astype(np.int64), rows.second - self.n_nodes
            pair_ids = np.minimum(out, into) * self.n_nodes + np.maximum(out, into)
            pair_ids, self.pair = np.unique(pair_ids, return_inverse=True)
            self.first, self.second = np.divmod(pair_ids, self.n_nodes)
        elif rows.step is not None:
            starts = run_starts(rows.first) | run_starts(rows.second)
            self.pair = np.cumsum(starts) - 1
            self.first, self.second = rows.first[starts], rows.second[starts]

    def __len__(self) -> int:
        return len(self.first)

    def by_pair(self, by_row: Floats) -> Floats:
        """Add up a value of the rows within unordered pairs."""
        return by_row if self.pair is None else totals(self.pair, by_row)

    def score(self, information: Information, direction: Point) -> Score:
        """Split the score along a direction at the information's point."""
        objective, node_roles = information.objective, self.rows.node_roles
        moves = information.moves_along(direction).astype(float)
        pull = objective.penalty_gradient(information.point)
        stiffness = objective.penalty_gradient(direction)
        pools = pool_deviations(direction.effects, node_roles)
        shared = direction.shared @ stiffness.shared
        shared += direction.levels @ stiffness.levels
        shared += objective.penalties.pools * (pools @ pools)
        return Score(
            value=self._split(moves * information.pearson, direction, pull, -1),
            information=self._split(moves**2, direction, stiffness, 1),
            from_priors=direction.dot(stiffness),
            from_shared_priors=float(shared),
        )

    def _split(self, by_row: Floats, direction: Point, pull: Point, sign: int) -> Split:
        pairs = self.by_pair(by_row)
        by_role = direction.effects * pull.effects
        by_role += np.einsum("sk,sk->s", direction.latent, pull.latent)
        by_role += np.einsum("st,st->s", direction.paths, pull.paths)
        nodes = sign * by_role.reshape(-1, self.n_nodes).sum(axis=0)
        for end in (self.first, self.second):
            nodes += totals(end, pairs, self.n_nodes)
        return Split(pairs, nodes, float(pairs.sum()) + sign * direction.dot(pull))
