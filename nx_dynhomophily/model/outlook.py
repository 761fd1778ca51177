"""A part's probabilities for the step after a snapshot."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Ints, union
from nx_dynhomophily.errors import check_memory
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.model.pair_memory import Memory, shrink
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.columns import Column
from nx_dynhomophily.terms.features import (
    Feature,
    evaluate,
    features_of,
    is_structural,
    special_pairs,
)


@dataclass(frozen=True, eq=False)
class Outlook:
    """Parameters together with the covariates of one snapshot."""

    parameters: Parameters
    columns: Sequence[Column]
    features: list[Feature]
    nodes: Nodes
    memory: Memory | None

    @classmethod
    def of(
        cls,
        parameters: Parameters,
        columns: Sequence[Column],
        snapshot: Snapshot,
        memory: Memory | None,
    ) -> Outlook:
        """Read the covariates from a snapshot."""
        if memory is not None:
            parameters = replace(
                parameters, propensity=parameters.propensity * memory.trend
            )
        return cls(
            parameters, columns, features_of(columns, snapshot), snapshot.nodes, memory
        )

    @property
    def structural(self) -> bool:
        """Whether the probabilities depend on the edges."""
        return any(map(is_structural, self.columns))

    def after(self, snapshot: Snapshot) -> Outlook:
        """Update the structural covariates; the others stay fixed."""
        features = [
            features_of([column], snapshot)[0] if is_structural(column) else feature
            for column, feature in zip(self.columns, self.features, strict=True)
        ]
        return replace(self, features=features)

    def at(self, keys: Ints) -> Floats:
        """Give the probability of each pair."""
        return self.given(keys, evaluate(self.features, keys))

    def given(self, keys: Ints, z: Floats) -> Floats:
        """Give the probability of each pair, had it these covariates."""
        probability = self.parameters.probability(*self.nodes.slots(keys), z)
        if self.memory is None:
            return probability
        return shrink(probability, *self.memory.history.at(keys), self.memory.strength)

    def special_pairs(self) -> Ints:
        """List the pairs that bounds from the nodes alone do not cover."""
        remembered = [] if self.memory is None else [self.memory.history.keys]
        return union([special_pairs(self.features), *remembered])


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
