"""What every covariate answers for itself, its columns, and the product of two."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import reduce
from typing import Any, ClassVar, NoReturn
from weakref import WeakValueDictionary

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, among, union
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.resampling import Resampling
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.features import Feature

KINDS: dict[str, type[Term]] = {}
"""Each class of term, under the name by which saved models find it."""

MAX_COLUMNS = 400
"""As many as `mix` can have; a product with more is almost surely a mistake."""

_ZERO = (0.0, 0.0)  # the span of a feature that is 0 except on its special pairs


@dataclass(frozen=True, repr=False)
class Term(ABC):
    """A covariate, as `same`, `relation` and the others describe it.

    A subclass is a frozen dataclass that sets `kind` and defines `feature`. The other
    methods have defaults that are right for most terms, if not the quickest.
    """

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    def __repr__(self) -> str:
        return self.name

    def __mul__(self, other: Term) -> Term:
        """Return the product of two terms."""
        return interaction(self, other)

    __rmul__ = __mul__  # reached only by what is not a term, and then refused

    def __add__(self, other: object) -> NoReturn:
        """Tell those who know R's formulas what to write here."""
        raise InputError(
            "Terms are listed, not added. Write [dh.same('sex'), dh.reciprocity()]."
        )

    @property
    def name(self) -> str:
        """What tables call the term."""
        return self.kind

    @property
    def factors(self) -> tuple[Term, ...]:
        """The terms of which it is the product; for most, itself alone."""
        return (self,)

    @property
    def structural(self) -> bool:
        """Whether it is read from the edges, so that simulations must renew it."""
        return False

    @property
    def ties_only(self) -> bool:
        """Whether only linked pairs have a value, which rules out formation."""
        return False

    @property
    def has_spare_columns(self) -> bool:
        """Whether a part may leave out the columns that it cannot use, and not warn."""
        return False

    @property
    def by_position(self) -> bool:
        """Whether its values depend on a snapshot's position among the fitted ones."""
        return False

    @property
    def edge_attrs(self) -> tuple[Hashable, ...]:
        """The attributes of edges that it reads."""
        return ()

    @property
    def node_attrs(self) -> tuple[Hashable, ...]:
        """The attributes of nodes that it reads."""
        return ()

    @property
    def graph_attrs(self) -> tuple[Hashable, ...]:
        """The attributes of the graph itself that it reads."""
        return ()

    @property
    def reads_whole_graph(self) -> bool:
        """Whether it may read any attribute, so that none can be left behind."""
        return False

    def with_weight(self, name: str) -> Term:
        """Return the term for a fit that takes this attribute for the ties' weight."""
        return self

    def checked(self, snapshots: Sequence[Snapshot]) -> Term:
        """Refuse data that cannot give the term, or give it as it applies to them."""
        return self

    def columns(self, snapshots: Sequence[Snapshot]) -> list[Column]:
        """Name the columns of Z that the term has in these data."""
        return [Column(self, self.name)]

    def is_indicator(self, column: Column) -> bool:
        """Tell whether a column is a yes or no, so that its effect has no unit."""
        return False

    @abstractmethod
    def feature(self, column: Column, snapshot: Snapshot) -> Feature:
        """Read one of the term's columns from a snapshot."""

    def source(self, snapshot: Snapshot) -> object:
        """Return what the values are read from: while that is one object, they stay."""
        return snapshot

    def for_looking_ahead(self, column: Column, fitted: Sequence[Snapshot]) -> Column:
        """Add to a column what it needs for graphs that lack some of its values."""
        return column

    def during(self, start: int, stop: int) -> Term:
        """Return the term for a slice of the snapshots that it was checked with."""
        return self

    def resampled(self, resampling: Resampling) -> Term:
        """Return the term for a network whose nodes are copies of the fitted ones."""
        return self

    def saved(self) -> dict[str, Any]:
        """Describe the term by plain values, arrays, other terms, lists and dicts.

        Saved files hold these keys, so a field that is renamed must keep its old key.
        """
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Term:
        """Undo `saved`."""
        return cls(**saved)


@dataclass(frozen=True)
class Column:
    """One column of Z: a term, or one of its several columns."""

    term: Term
    name: str
    detail: Any = None  # the term's own note, such as the levels that the column marks

    def feature(self, snapshot: Snapshot) -> Feature:
        """Read the column from a snapshot."""
        return self.term.feature(self, snapshot)


def features_of(columns: Sequence[Column], snapshot: Snapshot) -> list[Feature]:
    """Read the features of one snapshot."""
    return [column.feature(snapshot) for column in columns]


def features_over(
    columns: Sequence[Column], snapshots: Sequence[Snapshot]
) -> Iterator[list[Feature]]:
    """Read the features of each snapshot; an unchanged one is the same object."""
    sources = [column.term.source(snapshots[0]) for column in columns]
    features = features_of(columns, snapshots[0])
    for snapshot in snapshots:
        features = list(features)
        for k, column in enumerate(columns):
            source = column.term.source(snapshot)
            if source is not sources[k]:
                sources[k], new = source, column.feature(snapshot)
                if not new.same_as(features[k]):
                    features[k] = new
        yield features


def interaction(left: Term, right: object) -> Term:
    """Multiply two terms, and refuse anything else."""
    if not isinstance(right, Term):
        raise InputError(
            f"{left} can only be multiplied by another term, not by {right!r:.60}. "
            "Write, for example, dh.same('sex') * dh.absdiff('age'). To change a "
            "covariate's unit, change the attribute."
        )
    # One nesting for all, so that a * (b * c) equals (a * b) * c.
    return reduce(Interaction, right.factors, left)


@dataclass(frozen=True, repr=False)
class Interaction(Term):
    """Each column of one term times each column of another.

    A column's detail is the name and the detail of the two that it multiplies.
    """

    kind = "interaction"
    left: Term
    right: Term

    @property
    def name(self) -> str:
        """Both names, as R writes a product."""
        return f"{self.left}:{self.right}"

    @property
    def factors(self) -> tuple[Term, ...]:
        """All the terms that are multiplied."""
        return self.left.factors + self.right.factors

    @property
    def structural(self) -> bool:
        """Whether either factor is."""
        return self.left.structural or self.right.structural

    @property
    def ties_only(self) -> bool:
        """Whether either factor is."""
        return self.left.ties_only or self.right.ties_only

    @property
    def has_spare_columns(self) -> bool:
        """Whether either factor has."""
        return self.left.has_spare_columns or self.right.has_spare_columns

    @property
    def by_position(self) -> bool:
        """Whether either factor is."""
        return self.left.by_position or self.right.by_position

    @property
    def reads_whole_graph(self) -> bool:
        """Whether either factor does."""
        return self.left.reads_whole_graph or self.right.reads_whole_graph

    @property
    def edge_attrs(self) -> tuple[Hashable, ...]:
        """Those of both factors."""
        return self.left.edge_attrs + self.right.edge_attrs

    @property
    def node_attrs(self) -> tuple[Hashable, ...]:
        """Those of both factors."""
        return self.left.node_attrs + self.right.node_attrs

    @property
    def graph_attrs(self) -> tuple[Hashable, ...]:
        """Those of both factors."""
        return self.left.graph_attrs + self.right.graph_attrs

    def with_weight(self, name: str) -> Term:
        """Tell both factors."""
        return Interaction(self.left.with_weight(name), self.right.with_weight(name))

    def checked(self, snapshots: Sequence[Snapshot]) -> Term:
        """Check both factors."""
        return Interaction(self.left.checked(snapshots), self.right.checked(snapshots))

    def during(self, start: int, stop: int) -> Term:
        """Slice both factors."""
        return Interaction(
            self.left.during(start, stop), self.right.during(start, stop)
        )

    def resampled(self, resampling: Resampling) -> Term:
        """Copy both factors."""
        return Interaction(
            self.left.resampled(resampling), self.right.resampled(resampling)
        )

    def columns(self, snapshots: Sequence[Snapshot]) -> list[Column]:
        """Pair the columns of the factors."""
        left, right = self.left.columns(snapshots), self.right.columns(snapshots)
        if len(left) * len(right) > MAX_COLUMNS:
            raise InputError(
                f"{self} has {len(left) * len(right):,} coefficients, and the limit is "
                f"{MAX_COLUMNS}. Merge levels."
            )
        return [
            Column(self, f"{a.name}:{b.name}", _detail(a, b))
            for a in left
            for b in right
        ]

    def source(self, snapshot: Snapshot) -> object:
        """Return one object for as long as both factors do."""
        both = _BothSources(self.left.source(snapshot), self.right.source(snapshot))
        return _SOURCES_IN_USE.setdefault((id(both.left), id(both.right)), both)

    def feature(self, column: Column, snapshot: Snapshot) -> Feature:
        """Read both factors."""
        left, right = self._split(column)
        return ProductFeature(left.feature(snapshot), right.feature(snapshot))

    def for_looking_ahead(self, column: Column, fitted: Sequence[Snapshot]) -> Column:
        """Let each factor add what it needs."""
        left, right = (c.term.for_looking_ahead(c, fitted) for c in self._split(column))
        return replace(column, detail=_detail(left, right))

    def is_indicator(self, column: Column) -> bool:
        """Tell whether both factors are."""
        return all(one.term.is_indicator(one) for one in self._split(column))

    def _split(self, column: Column) -> tuple[Column, Column]:
        left, right = column.detail
        return Column(self.left, *left), Column(self.right, *right)


@dataclass(frozen=True, eq=False)
class _BothSources:
    """What a product is read from. It keeps both alive, so their ids stay theirs."""

    left: object
    right: object


# Sources are compared by identity, so the same two must give the same object.
_SOURCES_IN_USE: WeakValueDictionary[tuple[int, int], _BothSources] = (
    WeakValueDictionary()
)


def _detail(left: Column, right: Column) -> tuple[object, object]:
    return (left.name, left.detail), (right.name, right.detail)


@dataclass(frozen=True, eq=False)
class ProductFeature(Feature):
    """One feature times another."""

    left: Feature
    right: Feature

    def at(self, pair_ids: Ints) -> Floats:
        """Return the covariate of each pair."""
        return np.asarray(
            np.multiply(self.left.at(pair_ids), self.right.at(pair_ids), dtype=float)
        )

    def span(self) -> tuple[float, float]:
        """Try all products of the extremes, which may be negative."""
        corners = np.outer(self.left.span(), self.right.span())
        return float(corners.min()), float(corners.max())

    def special_pairs(self) -> Ints:
        """List the special pairs of both, but for those that the other makes 0."""
        lists = [
            f.special_pairs() for f in (self.left, self.right) if f.span() == _ZERO
        ]
        if len(lists) == 2:
            return lists[0][among(lists[0], lists[1])]
        if lists:
            return lists[0]
        return union([self.left.special_pairs(), self.right.special_pairs()])

    def same_as(self, earlier: Feature) -> bool:
        """Compare both factors."""
        assert isinstance(earlier, ProductFeature)
        return self.left.same_as(earlier.left) and self.right.same_as(earlier.right)
