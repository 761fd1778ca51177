"""Terms of an attribute of the whole graph, or of its edges."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.errors import InputError, some, suggest
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.attribute import (
    AttributeTerm,
    are_categories,
    indicator_columns,
)
from nx_dynhomophily.terms.features import PairFeature, constant_feature
from nx_dynhomophily.terms.pair_values import is_number
from nx_dynhomophily.terms.term import Column, Term

_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)


def graph_attr(attr: Hashable) -> Term:
    """Covariate that is the earlier snapshot's ``G.graph[attr]``, for every pair.

    Use it for a trend, a season or an intervention. Numbers, and true or false, get one
    coefficient. Text gets one for each level but the first in sorted order, named like
    ``graph_attr(season)[winter]``. Looking ahead, it stays as in the starting graph.

    Parameters
    ----------
    attr : str
        A key that ``G.graph`` has in every snapshot.

    See Also
    --------
    plot_levels : Shows change over time without a covariate for it.

    Examples
    --------
    >>> dh.graph_attr("week")
    graph_attr(week)

    Does homophily grow over time?

    >>> dh.same("class") * dh.graph_attr("week")
    same(class):graph_attr(week)
    """
    return GraphAttr(attr)


@dataclass(frozen=True, repr=False)
class GraphAttr(AttributeTerm):
    """A number or a category of the snapshot.

    A column's detail is None for a number, or all the levels and the position of one.
    """

    kind = "graph_attr"
    setter = "G.graph[name] = value"

    @property
    def graph_attrs(self) -> tuple[Hashable, ...]:
        """The one attribute."""
        return (self.attr,)

    def checked(self, snapshots: Sequence[Snapshot]) -> Term:
        """Refuse an attribute that a snapshot lacks, or that is no number or name."""
        known = dict.fromkeys(name for s in snapshots for name in s.graph)
        if self.attr not in known:
            raise InputError(
                f"No snapshot has G.graph[{self.attr!r}]. {suggest(self.attr, known)} "
                "Set it on every graph."
            )
        for snapshot in snapshots:
            self._value(snapshot)
        return self

    def columns(self, snapshots: Sequence[Snapshot]) -> list[Column]:
        """Return one column to numbers, and one to each level but the first."""
        values = np.fromiter(map(self._value, snapshots), object)
        if are_categories(values, self):
            return indicator_columns(self, values)
        return [Column(self, self.name)]

    def source(self, snapshot: Snapshot) -> object:
        """Return the value itself."""
        return snapshot.graph.get(self.attr)

    def feature(self, column: Column, snapshot: Snapshot) -> PairFeature:
        """Give all pairs the number, or whether it is the column's level."""
        value = self._value(snapshot)
        if column.detail is None:
            if not is_number(value):
                raise InputError(
                    f"{self} was fitted on numbers, and meets {value!r}. Give "
                    f"G.graph[{self.attr!r}] a number."
                )
            return constant_feature(float(value))
        levels, marked = column.detail
        if value not in levels:
            raise InputError(
                f"{self} has no coefficient for {value!r}, which was not fitted. Give "
                f"G.graph[{self.attr!r}] one of {some(levels)}."
            )
        return constant_feature(float(value == levels[marked]))

    def _value(self, snapshot: Snapshot) -> Any:
        value = snapshot.graph.get(self.attr)
        if isinstance(value, _TIMES):
            raise InputError(
                f"{self} is a date or duration, {value}, which has no unit to take a "
                "slope in. Give each graph a number, such as the days since the first "
                "snapshot, or a name, such as the weekday."
            )
        if not (isinstance(value, str) or is_number(value)):
            raise InputError(
                f"{self} needs a finite number or text in G.graph[{self.attr!r}] of "
                f"every snapshot, and snapshot {snapshot.step} has {value!r:.60}. Fill "
                "it in; for an intervention, give the other snapshots 0."
            )
        return value


def edge_attr(attr: Hashable) -> Term:
    """Covariate that is an edge's attribute in the earlier snapshot.

    It cannot enter formation, since pairs without an edge have no attributes. When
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
