"""What every covariate answers for itself, and the columns that it gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NoReturn

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.features import Feature

KINDS: dict[str, type[Term]] = {}
"""Each class of term, under the name by which saved models find it."""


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
        # A product is itself a term, so its module imports this one.
        from nx_dynhomophily.terms.interaction import interaction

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

    def checked(self, snapshots: Sequence[Snapshot]) -> Term:
        """Refuse data that cannot give the term, or give it as it applies to them."""
        return self

    def columns(self, snapshots: Sequence[Snapshot]) -> list[Column]:
        """Name the columns of Z that the term has in these data."""
        return [Column(self, self.name)]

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
