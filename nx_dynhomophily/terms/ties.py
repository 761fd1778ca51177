"""The term of an attribute of the ties themselves."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nx_dynhomophily.errors import InputError, some, suggest
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.attribute import AttributeTerm
from nx_dynhomophily.terms.features import PairFeature
from nx_dynhomophily.terms.pair_values import is_number
from nx_dynhomophily.terms.term import Column, Term


def edge_attr(attr: Hashable) -> Term:
    """Covariate that is an edge's attribute in the earlier snapshot.

    It enters dissolution only, since pairs without an edge have no attributes. When
    looking ahead, an edge with no value gets the mean of the fitted edges.

    Parameters
    ----------
    attr : str
        Name of a numeric edge attribute.

    See Also
    --------
    relation : A value for every pair, linked or not.

    Examples
    --------
    >>> dh.edge_attr("weight")
    edge_attr(weight)
    """
    return EdgeAttr(attr)


@dataclass(frozen=True, repr=False)
class EdgeAttr(AttributeTerm):
    """An edge's own number.

    The column's detail is the value of an edge that has none; None refuses such edges.
    """

    kind = "edge_attr"
    setter = "nx.set_edge_attributes"

    @property
    def ties_only(self) -> bool:
        """Pairs without an edge have no attributes."""
        return True

    @property
    def edge_attrs(self) -> tuple[Hashable, ...]:
        """The one attribute."""
        return (self.attr,)

    def checked(self, snapshots: Sequence[Snapshot]) -> Term:
        """Refuse an attribute that no edge has."""
        known = dict.fromkeys(name for s in snapshots for name in s.edge_data)
        if self.attr not in known:
            raise InputError(
                f"No edge has the attribute {self.attr!r}. {suggest(self.attr, known)}"
            )
        return self

    def feature(self, column: Column, snapshot: Snapshot) -> PairFeature:
        """Read the values of the edges."""
        edges, fill = snapshot.edges, column.detail
        values = snapshot.edge_data.get(self.attr, np.full(len(edges), None))
        good = np.fromiter(map(is_number, values), bool, len(values))
        bad = ~good if fill is None else ~good & ~pd.isna(values)
        if bad.any():
            raise InputError(
                f"{self} needs a finite number on every edge, but in snapshot "
                f"{snapshot.step} the edges {some(snapshot.nodes.pairs(edges[bad]))} "
                f"have {some(values[bad])}. Fill in or convert those values."
            )
        return PairFeature(edges[good], values[good].astype(float), fill or 0.0)

    def for_looking_ahead(self, column: Column, fitted: Sequence[Snapshot]) -> Column:
        """Let an edge without a value have the mean of the fitted ones."""
        values = np.concatenate([self.feature(column, s).values for s in fitted])
        return replace(column, detail=float(values.mean()) if len(values) else 0.0)
