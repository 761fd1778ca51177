"""The product of two terms."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, among, union
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.features import Feature
from nx_dynhomophily.terms.term import Column, Term

MAX_COLUMNS = 400
"""As many as `mix` can have; a product with more is almost surely a mistake."""

_ZERO = (0.0, 0.0)  # the span of a feature that is 0 except on its special pairs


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

    def checked(self, snapshots: Sequence[Snapshot]) -> Term:
        """Check both factors."""
        return Interaction(self.left.checked(snapshots), self.right.checked(snapshots))

    def during(self, start: int, stop: int) -> Term:
        """Slice both factors."""
        return Interaction(
            self.left.during(start, stop), self.right.during(start, stop)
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

    def feature(self, column: Column, snapshot: Snapshot) -> Feature:
        """Read both factors."""
        left, right = self._split(column)
        return ProductFeature(left.feature(snapshot), right.feature(snapshot))

    def for_looking_ahead(self, column: Column, fitted: Sequence[Snapshot]) -> Column:
        """Let each factor add what it needs."""
        left, right = (c.term.for_looking_ahead(c, fitted) for c in self._split(column))
        return replace(column, detail=_detail(left, right))

    def _split(self, column: Column) -> tuple[Column, Column]:
        left, right = column.detail
        return Column(self.left, *left), Column(self.right, *right)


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
