"""A part's probabilities for the step after a snapshot."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import NO_KEYS, Floats, Ints, union
from nx_dynhomophily.errors import check_memory
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.features import Feature, evaluate, special_pairs
from nx_dynhomophily.terms.term import Column, features_of


@dataclass(frozen=True, eq=False)
class Outlook:
    """Parameters together with the covariates of one snapshot."""

    parameters: Parameters
    columns: Sequence[Column]
    features: list[Feature]
    nodes: Nodes  # with the pairs that the snapshot forbids

    @classmethod
    def of(
        cls, parameters: Parameters, columns: Sequence[Column], snapshot: Snapshot
    ) -> Outlook:
        """Read the covariates from a snapshot."""
        nodes = snapshot.nodes.forbidding(snapshot.forbidden)
        return Outlook(parameters, columns, features_of(columns, snapshot), nodes)

    @property
    def structural(self) -> bool:
        """Whether the probabilities depend on the edges."""
        return any(column.term.structural for column in self.columns)

    def after(self, snapshot: Snapshot) -> Outlook:
        """Update the structural covariates; the others stay fixed."""
        features = [
            column.feature(snapshot) if column.term.structural else feature
            for column, feature in zip(self.columns, self.features, strict=True)
        ]
        return replace(self, features=features)

    def at(self, keys: Ints) -> Floats:
        """Give the probability of each pair: 0 across groups, and if forbidden."""
        probability = self.given(keys, evaluate(self.features, keys))
        if self.nodes.restricted:
            probability[~self.nodes.can_link(*split(keys))] = 0
        return probability

    def given(self, keys: Ints, z: Floats) -> Floats:
        """Give the probability of pairs at risk, had they these covariates."""
        return self.parameters.probability(*self.nodes.slots(keys), z)

    def remembered_pairs(self) -> Ints:
        """List the pairs whose own history changes their probability."""
        return NO_KEYS

    def special_pairs(self) -> Ints:
        """List the pairs that bounds from the nodes alone do not cover."""
        keys = union([special_pairs(self.features), self.remembered_pairs()])
        if self.nodes.restricted:
            return keys[self.nodes.can_link(*split(keys))]
        return keys


def check_square(nodes: Nodes, remedy: str) -> None:
    """Refuse a p × p matrix that would not fit in memory."""
    check_memory(8 * len(nodes) ** 2, f"A matrix of {len(nodes):,} nodes", remedy)


def square(nodes: Nodes, values: Callable[[Ints], Floats]) -> pd.DataFrame:
    """Lay out a value of all pairs, with 0 for those that cannot be linked."""
    check_square(nodes, "Use dh.predict, with top= or with the pairs that you need.")
    matrix = np.zeros((len(nodes), len(nodes)))
    for keys in nodes.blocks():
        first, second = split(keys)
        matrix[first, second] = values(keys)
        if not nodes.directed:
            matrix[second, first] = matrix[first, second]
    return pd.DataFrame(matrix, nodes.index, nodes.index, copy=False)
