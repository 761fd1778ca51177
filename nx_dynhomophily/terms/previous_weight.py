"""The covariate that carries a tie's weight from one snapshot to the next."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.weights import edge_weights
from nx_dynhomophily.terms.features import PairFeature
from nx_dynhomophily.terms.structure import StructuralTerm
from nx_dynhomophily.terms.term import Column, Term

_LINKED = "linked"


def previous_weight() -> Term:
    """Covariate of how strong a pair's tie was in the earlier snapshot.

    It has two columns. ``previous_weight[linked]`` is 1 if the pair was linked, and
    ``previous_weight[log]`` is the log of its weight then, or else 0. The weight is the
    attribute that ``fit(weight=)`` names, and by default ``"weight"``.

    A part gets the columns that it can use: formation neither, and dissolution the
    second. Beside the second, the first is the effect of a tie of weight 1, so like an
    intercept it depends on the unit.

    See Also
    --------
    edge_attr : Any number on the edges, as it is.
    Model.strength

    Examples
    --------
    >>> dh.previous_weight()
    previous_weight
    """
    return PreviousWeight()


@dataclass(frozen=True, repr=False)
class PreviousWeight(StructuralTerm):
    """Whether a pair was linked, and its log weight.

    The log column's detail is the value of a tie that has no weight, as a simulated one
    may; None refuses such ties.
    """

    kind = "previous_weight"
    attr: str = "weight"

    @property
    def ties_only(self) -> bool:
        """Both columns are 0 for the pairs that can form a tie."""
        return True

    @property
    def has_spare_columns(self) -> bool:
        """All pairs that can dissolve are linked, and in some networks all pairs."""
        return True

    @property
    def edge_attrs(self) -> tuple[Hashable, ...]:
        """The weight."""
        return (self.attr,)

    def with_weight(self, name: str) -> Term:
        """Read that attribute."""
        return replace(self, attr=name)

    def checked(self, snapshots: Sequence[Snapshot]) -> Term:
        """Refuse weights that have no logarithm."""
        for snapshot in snapshots:
            edge_weights(snapshot, self.attr)
        return self

    def columns(self, snapshots: Sequence[Snapshot]) -> list[Column]:
        """Name the two columns."""
        return [
            Column(self, f"{self.name}[{_LINKED}]", _LINKED),
            Column(self, f"{self.name}[log]"),
        ]

    def feature(self, column: Column, snapshot: Snapshot) -> PairFeature:
        """Read one column from the ties."""
        edges = snapshot.edges
        if column.detail == _LINKED:
            return PairFeature(edges, np.ones(len(edges)))
        if column.detail is None:
            return PairFeature(edges, np.log(edge_weights(snapshot, self.attr)))

        logs = np.full(len(edges), column.detail)
        values = snapshot.edge_data.get(self.attr)
        if values is not None:
            known = ~pd.isna(values)
            weighted = replace(
                snapshot, edges=edges[known], edge_data={self.attr: values[known]}
            )
            logs[known] = np.log(edge_weights(weighted, self.attr))
        return PairFeature(edges, logs)

    def for_looking_ahead(self, column: Column, fitted: Sequence[Snapshot]) -> Column:
        """Let a tie without a weight have the mean log weight of the fitted ones."""
        if column.detail == _LINKED:
            return column
        logs = np.concatenate([self.feature(column, s).values for s in fitted])
        return replace(column, detail=float(logs.mean()) if len(logs) else 0.0)
