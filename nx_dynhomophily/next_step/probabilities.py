"""A part's probabilities for the step after a snapshot."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import NO_PAIRS, Floats, Ints, union
from nx_dynhomophily.errors import check_memory
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.features import Feature, evaluate, special_pairs
from nx_dynhomophily.terms.term import Column, features_of


@dataclass(frozen=True, eq=False)
class PairProbabilities:
    """Parameters together with the covariates of one snapshot."""

    parameters: Parameters
    columns: Sequence[Column]
    features: list[Feature]
    nodes: Nodes  # with the pairs that the snapshot forbids

    @classmethod
    def of(
        cls, parameters: Parameters, columns: Sequence[Column], snapshot: Snapshot
    ) -> PairProbabilities:
        """Read the covariates from a snapshot."""
        nodes = snapshot.nodes.forbidding(snapshot.forbidden)
        return PairProbabilities(
            parameters, columns, features_of(columns, snapshot), nodes
        )

    @property
    def structural(self) -> bool:
        """Whether the probabilities depend on the edges."""
        return any(column.term.structural for column in self.columns)

    def after(self, snapshot: Snapshot) -> PairProbabilities:
        """Update the structural covariates; the others stay fixed."""
        features = [
            column.feature(snapshot) if column.term.structural else feature
            for column, feature in zip(self.columns, self.features, strict=True)
        ]
        return replace(self, features=features)

    def at(self, pair_ids: Ints) -> Floats:
        """Return the probability of each pair: 0 across groups, and if forbidden."""
        probability = self.given(pair_ids, evaluate(self.features, pair_ids))
        if self.nodes.restricted:
            probability[~self.nodes.can_link(*split(pair_ids))] = 0
        return probability

    def given(self, pair_ids: Ints, z: Floats) -> Floats:
        """Return the probability of pairs at risk, had they these covariates."""
        return self.parameters.probability(*self.nodes.node_roles(pair_ids), z)

    def remembered_pairs(self) -> Ints:
        """List the pairs whose own history changes their probability."""
        return NO_PAIRS

    def special_pairs(self) -> Ints:
        """List the pairs that bounds from the nodes alone do not cover."""
        pair_ids = union([special_pairs(self.features), self.remembered_pairs()])
        if self.nodes.restricted:
            return pair_ids[self.nodes.can_link(*split(pair_ids))]
        return pair_ids


def check_square(nodes: Nodes, remedy: str) -> None:
    """Refuse a p × p matrix that would not fit in memory."""
    check_memory(8 * len(nodes) ** 2, f"A matrix of {len(nodes):,} nodes", remedy)


def square(nodes: Nodes, values: Callable[[Ints], Floats]) -> pd.DataFrame:
    """Lay out a value of all pairs, with 0 for those that cannot be linked."""
    check_square(nodes, "Use dh.predict, with top= or with the pairs that you need.")
    matrix = np.zeros((len(nodes), len(nodes)))
    for pair_ids in nodes.blocks():
        first, second = split(pair_ids)
        matrix[first, second] = values(pair_ids)
        if not nodes.directed:
            matrix[second, first] = matrix[first, second]
    return pd.DataFrame(matrix, nodes.index, nodes.index, copy=False)
