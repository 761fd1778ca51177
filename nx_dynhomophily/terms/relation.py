"""The term of values on pairs that the user supplies."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.features import PairFeature
from nx_dynhomophily.terms.pair_values import PairValues, read_relations
from nx_dynhomophily.terms.term import Column, Term


def relation(source: Any, name: str, weight: Hashable | None = None) -> Term:
    """Covariate read from another network or a table of pairs: ergm's ``edgecov``.

    Parameters
    ----------
    source : graph, DataFrame or matrix, or a list of them
        A graph; a DataFrame of pairs, with columns ``source`` and ``target``; a square
        DataFrame labeled by node; or a square array, in the order in which the nodes
        first appear in the snapshots. A list holds one for each snapshot, and each
        transition uses the earlier one's. The values are copied.
    name : str
        Name of the coefficient.
    weight : str, optional
        The edge attribute or column that holds the values. By default, listed pairs
        are 1. Other pairs are 0.

    Notes
    -----
    In an undirected network, either direction of a directed graph counts, and the
    larger value if there are both. The weights of parallel edges add up. Nodes that the
    network does not have are ignored.

    Examples
    --------
    >>> dh.relation(nx.Graph([("Ann", "Bo")]), "friends")
    friends
    """
    if not isinstance(name, str) or not name:
        raise InputError(
            "A relation needs a name, as text, after its source: "
            "dh.relation(friends, 'friends')."
        )
    return Relation(name, read_relations(source, name, weight))


@dataclass(frozen=True, repr=False)
class Relation(Term):
    """One set of values for all snapshots, or one for each."""

    kind = "relation"
    label: str
    members: tuple[PairValues, ...]

    @property
    def name(self) -> str:
        """The name that the user gave."""
        return self.label

    @property
    def by_position(self) -> bool:
        """A list goes with the snapshots, one by one."""
        return len(self.members) > 1

    def checked(self, snapshots: Sequence[Snapshot]) -> Term:
        """Refuse values that do not suit the network, and label bare matrices."""
        if len(self.members) not in (1, len(snapshots)):
            raise InputError(
                f"The relation {self.name!r} is a list of {len(self.members)}, for "
                f"{len(snapshots)} snapshots. Pass one relation, or one for each "
                "snapshot."
            )
        nodes = snapshots[0].nodes
        members = tuple(member.checked(nodes, self.name) for member in self.members)
        return replace(self, members=members)

    def source(self, snapshot: Snapshot) -> PairValues:
        """Give the snapshot's own member, or after the end of a list, the last."""
        return self.members[min(snapshot.step, len(self.members) - 1)]

    def feature(self, column: Column, snapshot: Snapshot) -> PairFeature:
        """Put the values on the network's pairs."""
        return PairFeature(*self.source(snapshot).on(snapshot.nodes))

    def during(self, start: int, stop: int) -> Term:
        """Cut a list as the snapshots are."""
        if not self.by_position:
            return self
        return replace(self, members=self.members[start:stop])

    def saved(self) -> dict[str, Any]:
        """Spell out the members."""
        keys = ("labels", "keys", "values", "form", "symmetric")
        members = [{key: getattr(one, key) for key in keys} for one in self.members]
        return {"name": self.label, "members": members}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Term:
        """Undo `saved`."""
        return cls(saved["name"], tuple(PairValues(**one) for one in saved["members"]))
