"""The term of values on pairs that the user supplies."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from nx_dynhomophily.errors import InputError, some, warn
from nx_dynhomophily.network.labels import distinct_labels
from nx_dynhomophily.network.matrices import is_xarray, with_labels
from nx_dynhomophily.network.nodes import join, split
from nx_dynhomophily.network.resampling import Resampling
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.suspicious import (
    codes_among_pairs,
    could_be_weight,
    is_triangular,
    lacks_mutual_pairs,
    warn_of_zero_rows,
)
from nx_dynhomophily.network.times import moment
from nx_dynhomophily.readers.sources import as_pandas
from nx_dynhomophily.terms.features import PairFeature
from nx_dynhomophily.terms.pair_values import (
    NO_VALUES,
    NUMBERS,
    Labels,
    PairTable,
    PairValues,
    is_number,
    labeled_already,
    members_of,
    read_values,
)
from nx_dynhomophily.terms.term import Column, Term

# By its key in saved models, each field of `PairValues`.
_SAVED_FIELDS = {
    "labels": "labels",
    "keys": "pair_ids",
    "values": "values",
    "form": "form",
    "symmetric": "symmetric",
}


def relation(
    source: Any,
    name: str,
    weight: Hashable | None = None,
    *,
    time: Hashable | None = None,
    nodes: Iterable[Hashable] | None = None,
) -> Term:
    """Covariate read from another network or a table of pairs: ergm's ``edgecov``.

    Parameters
    ----------
    source : graph, DataFrame or matrix; or a list of them, or a dict by time
        A graph; a DataFrame of pairs, with columns ``source`` and ``target``; a square
        DataFrame labeled by node, or if bipartite, one of a side by the other; or a
        square array. A list holds one for each snapshot, and each transition uses the
        earlier one's. The values are copied.
    name : str
        Name of the coefficient.
    weight : str, optional
        The edge attribute or column that holds the values. By default, listed pairs
        are 1. Other pairs are 0.
    time : str, optional
        The column of a table of pairs that holds each row's time. One called ``time``
        is found unasked. Each snapshot gets the rows whose time is its
        ``G.graph["time"]``, and so does a later graph that was not fitted. If the
        table has none for that one, it gets the values of the last snapshot fitted.
    nodes : iterable, optional
        The label of each row of an array. By default, the nodes in the order in which
        they first appear in the snapshots.

    See Also
    --------
    edge_attr : An attribute of the snapshots' own edges.
    computed : Values that a function computes.

    Notes
    -----
    In an undirected network, either direction of a directed graph counts, and the
    larger value if there are both. The weights of parallel edges and of repeated rows
    add up. Nodes that the network does not have are ignored.

    Examples
    --------
    >>> dh.relation(nx.Graph([("Ann", "Bo")]), "friends")
    friends
    >>> trade = pd.DataFrame(
    ...     {"source": "FRA", "target": "ITA", "year": [2001, 2002], "bn": [51, 54]}
    ... )
    >>> dh.relation(trade, "trade", "bn", time="year")
    trade
    """
    if not isinstance(name, str) or not name:
        raise InputError(
            "A relation needs a name, as text, after its source: "
            "dh.relation(friends, 'friends')."
        )
    labels = None if nodes is None else _labels(nodes)
    source = as_pandas(source, name)
    table = PairTable.find(source, name, weight, time)
    if table is None and time is not None:
        raise InputError(
            f"time= names a column of a table of pairs, and the relation {name!r} is "
            "not one. Pass a DataFrame with the columns source and target, or a dict "
            "by time without time=."
        )
    if table is not None and table.time is not None:
        if labels is not None:
            raise labeled_already(name)
        by_time = table.by_time()
        _warn_of_unread_zeros(source, table, name, weight)
        # A column found unasked may mean something else, and match no snapshot.
        whole = table.whole() if time is None else None
        return DatedRelation(
            name,
            tuple(by_time.values()),
            tuple(by_time),
            listing=True,
            whole=whole,
            one_way=_lists_pairs_once(table.whole(), source),
        )
    if isinstance(source, Mapping):
        times = _times(source, name)
        members, _, one_way = _read(source.values(), name, weight, labels)
        return DatedRelation(name, members, times, one_way=one_way)
    members, doubt, one_way = _read(members_of(source), name, weight, labels)
    return Relation(name, members, doubt=doubt, one_way=one_way)


def _labels(nodes: Any) -> Labels:
    if isinstance(nodes, str | set | frozenset) or not isinstance(nodes, Iterable):
        raise InputError(
            f"nodes= must list the label of each row in order, not be a "
            f"{type(nodes).__name__}. Pass a list."
        )
    return distinct_labels(nodes)


def _times(source: Mapping[Any, Any], name: str) -> tuple[Hashable, ...]:
    if not source or any(isinstance(x, (*NUMBERS, Mapping)) for x in source.values()):
        raise InputError(
            f"The relation {name!r} is a dict, which must hold a graph, table or "
            "matrix for each time. For values by pair, pass a graph or a DataFrame."
        )
    times = tuple(map(moment, source))
    if None in times or len(set(times)) < len(times):
        raise InputError(
            f"The keys of the relation {name!r} must be different times, and are "
            f"{some(source)}. Give each time once."
        )
    return times


def _read(
    sources: Iterable[Any], name: str, weight: Hashable | None, labels: Labels | None
) -> tuple[tuple[PairValues, ...], str | None, bool]:
    """Read each source whole.

    Also word a warning, if a table repeats pairs, and tell whether all sources list
    each pair in one direction only.
    """
    members, repeated = [], []
    one_way = True
    for given in sources:
        source = with_labels(as_pandas(given, name), labels)
        # An xarray's own labels say which row is which, even beside nodes=.
        own_labels = labels
        if is_xarray(given) and isinstance(source, pd.DataFrame):
            own_labels = None

        table = PairTable.find(source, name, weight)
        if table is None:
            members.append(read_values(source, name, weight, own_labels))
        elif labels is not None:
            raise labeled_already(name)
        else:
            members.append(table.whole())
            repeated = table.repeated_pairs()
        _warn_of_unread_zeros(source, table, name, weight)
        one_way = one_way and _lists_pairs_once(members[-1], source)

    # In a list, each table is of one time already.
    if len(members) > 1 or not repeated:
        return tuple(members), None, one_way
    outcome = "counts once" if weight is None else "gets the sum of its rows"
    doubt = (
        f"The table of {name!r} repeats the pairs {some(repeated, 3)}, and each "
        f"{outcome} in every snapshot. If the rows are of different times, the future "
        "leaks into the past: name their column with time=. Else merge the rows."
    )
    return tuple(members), doubt, one_way


def _warn_of_unread_zeros(
    source: Any, table: PairTable | None, name: str, weight: Hashable | None
) -> None:
    """Warn of listed pairs whose weight is 0, if nobody asked for the weights."""
    zeros: list[Hashable] = []
    if weight is None and isinstance(source, nx.Graph):
        items = (item for *_, data in source.edges(data=True) for item in data.items())
        zeros = [k for k, x in items if is_number(x) and x == 0 and could_be_weight(k)]
    elif weight is None and table is not None:
        # Beside the two ends, a lone column of 0 and 1 says it whatever its name.
        zeros = [
            column
            for column, cells in table.unread.items()
            if cells.dtype.kind in "biuf" and (cells == 0).any()
            if could_be_weight(column)
            or (table.unread.shape[1] == 1 and cells.isin([0, 1]).all())
        ]
    if zeros:
        warn_of_zero_rows(zeros[0], f"the relation {name!r}")


def _lists_pairs_once(values: PairValues, source: Any) -> bool:
    """Tell whether values look like one half of a symmetric relation."""
    if values.symmetric:
        return False
    first, second = split(values.pair_ids)
    first, second = first[first != second], second[first != second]
    if lacks_mutual_pairs(first, second):
        return True
    if isinstance(source, nx.Graph):  # whoever makes a DiGraph means a direction
        return False

    # A matrix has its own order of nodes. A table mostly has the smaller id first.
    rank = np.arange(len(values.labels))
    if values.form == "graph":
        with suppress(TypeError):
            rank = np.argsort(np.argsort(np.fromiter(values.labels, object)))
    return is_triangular(rank[first], rank[second])


@dataclass(frozen=True, repr=False)
class Relation(Term):
    """One set of values for all snapshots, or one for each."""

    kind = "relation"
    label: str
    members: tuple[PairValues, ...]
    doubt: str | None = field(default=None, kw_only=True)  # for the fit to warn of
    one_way: bool = field(default=False, kw_only=True, compare=False)  # likewise

    @property
    def name(self) -> str:
        """The name that the user gave."""
        return self.label

    @property
    def by_position(self) -> bool:
        """A list goes with the snapshots, one by one."""
        return len(self.members) > 1

    def is_indicator(self, column: Column) -> bool:
        """Tell whether the relation only lists pairs, without weights."""
        return all(np.isin(member.values, (0, 1)).all() for member in self.members)

    def checked(self, snapshots: Sequence[Snapshot]) -> Term:
        """Refuse values that do not suit the network, and label bare matrices."""
        if len(self.members) not in (1, len(snapshots)):
            raise InputError(
                f"The relation {self.name!r} is a list of {len(self.members)}, for "
                f"{len(snapshots)} snapshots. Pass one relation, or one for each "
                "snapshot."
            )
        return replace(
            self, members=self._checked_members(snapshots), doubt=None, one_way=False
        )

    def _checked_members(self, snapshots: Sequence[Snapshot]) -> tuple[PairValues, ...]:
        nodes = snapshots[0].nodes
        members = tuple(member.checked(nodes, self.name) for member in self.members)
        if self.doubt is not None:
            warn(self.doubt)
        if self.one_way and nodes.directed and nodes.sides is None:
            warn(
                f"The relation {self.name!r} lists each pair in one direction only, as "
                "half a matrix does, and the network is directed, so the other "
                "direction gets 0. If it holds both ways, pass it as an nx.Graph, or "
                "as M + M.T; if it has a direction, as an nx.DiGraph."
            )

        self._warn_of_codes()

        bare = any(member.form == "unlabeled" for member in self.members)
        if bare and _order_in_doubt(snapshots):
            warn(
                f"The matrix of {self.name!r} has no labels, so its rows are read as "
                f"the nodes in order of first appearance: {some(nodes.labels)}. That "
                "may not be the order you meant. Label the rows with nodes=."
            )
        return members

    def _warn_of_codes(self) -> None:
        for member in self.members:
            # A value that stands in both halves has not thereby occurred twice.
            first, second = split(member.pair_ids)
            values = (
                member.values[first < second] if member.symmetric else member.values
            )
            if codes := codes_among_pairs(values):
                warn(
                    f"The relation {self.name!r} has the values {some(codes)}, which "
                    "look like a survey's codes and are read as amounts. If they are "
                    "codes, replace them, for example by 0 or by the mean."
                )
                return

    def source(self, snapshot: Snapshot) -> PairValues:
        """Return the snapshot's own member, or after the end of a list, the last."""
        return self.members[min(snapshot.step, len(self.members) - 1)]

    def feature(self, column: Column, snapshot: Snapshot) -> PairFeature:
        """Put the values on the network's pairs."""
        return PairFeature(*self.source(snapshot).on(snapshot.nodes))

    def during(self, start: int, stop: int) -> Term:
        """Cut a list as the snapshots are."""
        if not self.by_position:
            return self
        return replace(self, members=self.members[start:stop])

    def resampled(self, resampling: Resampling) -> Term:
        """Give all copies of a pair its values."""
        labels = resampling.nodes.labels
        members = []
        for member in self.members:
            pair_ids, values = member.on(resampling.old)
            first, second, rows = resampling.all_copies(pair_ids)
            copies = join(first, second)
            members.append(PairValues(labels, copies, values[rows], "graph", False))
        return replace(self, members=tuple(members))

    def saved(self) -> dict[str, Any]:
        """Spell out the members."""
        members = [
            {key: getattr(one, field) for key, field in _SAVED_FIELDS.items()}
            for one in self.members
        ]
        return {"name": self.label, "members": members}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Term:
        """Undo `saved`."""
        return cls(saved["name"], _restored_members(saved))


def _restored_members(saved: dict[str, Any]) -> tuple[PairValues, ...]:
    return tuple(
        PairValues(**{field: one[key] for key, field in _SAVED_FIELDS.items()})
        for one in saved["members"]
    )


def _order_in_doubt(snapshots: Sequence[Snapshot]) -> bool:
    """Tell whether the nodes have another natural order than that of appearance."""
    if any(snapshot.shuffled for snapshot in snapshots):
        return True
    labels: Sequence[Any] = snapshots[0].nodes.labels
    try:
        numbers = [float(label) for label in labels]
    except (TypeError, ValueError):
        return False
    return numbers != sorted(numbers)


@dataclass(frozen=True, repr=False)
class DatedRelation(Relation):
    """One set of values for each of some times, which need not all be fitted."""

    kind = "dated_relation"
    times: tuple[Hashable, ...] = ()  # the `moment` of each member
    fitted: tuple[int | None, ...] = ()  # each fitted snapshot's member; None is all 0
    listing: bool = False  # a table, which has no rows for a time when all pairs are 0
    whole: PairValues | None = None  # to fall back on, if no one asked for times

    @property
    def by_position(self) -> bool:
        """A graph without a time needs its place among the fitted ones."""
        return True

    @cached_property
    def _member_at(self) -> dict[Hashable, int]:
        return {time: k for k, time in enumerate(self.times)}

    def checked(self, snapshots: Sequence[Snapshot]) -> Term:
        """Find each snapshot's member, and say which have none."""
        times = [moment(snapshot.time) for snapshot in snapshots]
        fitted = [self._member_at.get(time) for time in times]
        if None in times or all(member is None for member in fitted):
            return self._unmatched(snapshots)
        lacking = []
        for k, snapshot in enumerate(snapshots):
            if fitted[k] is not None:
                continue
            if k + 1 < len(snapshots) and snapshots[k + 1].series == snapshot.series:
                lacking.append(str(snapshot.time))
            elif k:  # the last of a series starts no step, so it need not be known yet
                fitted[k] = fitted[k - 1]
        if lacking:
            self._tell_of_lacking(list(dict.fromkeys(lacking)))
        members = self._checked_members(snapshots)
        return replace(
            self, members=members, fitted=tuple(fitted), whole=None, one_way=False
        )

    def _unmatched(self, snapshots: Sequence[Snapshot]) -> Term:
        """Refuse times that match no snapshot, or warn, if they were found unasked."""
        undated = [s.step for s in snapshots if moment(s.time) is None]
        problem = f"the snapshots {some(undated, 3)} have no G.graph['time']"
        if not undated:
            problem = (
                f"none is a snapshot's G.graph['time'], such as {snapshots[0].time!r}"
            )
        finding = (
            f"The relation {self.name!r} has the times {some(self.times, 3)}, but "
            f"{problem}."
        )
        remedy = "Give the snapshots and the relation the same times"
        if self.whole is None:
            raise InputError(f"{finding} {remedy}, or pass a list by snapshot.")
        warn(
            f"{finding} So every snapshot gets all the rows, and the future may leak "
            f"into the past. {remedy}, or drop the column."
        )
        return Relation(self.label, (self.whole,)).checked(snapshots)

    def _tell_of_lacking(self, times: list[str]) -> None:
        if not self.listing:
            raise InputError(
                f"The relation {self.name!r} has nothing for the times {some(times)}. "
                "Add them; an empty graph makes all pairs 0."
            )
        warn(
            f"The table of {self.name!r} has no rows for the times {some(times)}, so "
            "all pairs are 0 there. If the values are unknown instead, fill them in, "
            "or leave those snapshots out."
        )

    def source(self, snapshot: Snapshot) -> PairValues:
        """Return the member of the snapshot's time, or else that of its place."""
        member = self._member_at.get(moment(snapshot.time))
        if member is None:
            member = self.fitted[min(snapshot.step, len(self.fitted) - 1)]
        return NO_VALUES if member is None else self.members[member]

    def during(self, start: int, stop: int) -> Term:
        """Cut the places, and keep all times."""
        return replace(self, fitted=self.fitted[start:stop])

    def saved(self) -> dict[str, Any]:
        """Add the times to the members."""
        return super().saved() | {
            "times": list(self.times),
            "fitted": list(self.fitted),
            "listing": self.listing,
        }

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Term:
        """Undo `saved`."""
        return cls(
            label=saved["name"],
            members=_restored_members(saved),
            times=tuple(saved["times"]),
            fitted=tuple(saved["fitted"]),
            listing=saved["listing"],
        )
