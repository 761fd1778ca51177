"""The term of any function of the earlier graph, and how its results are read."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import (
    NO_PAIRS,
    Bools,
    Floats,
    Ints,
    among,
    run_starts,
    union,
)
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.nodes import Nodes, join, split
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.features import (
    EndsFeature,
    Feature,
    PairFeature,
    constant_feature,
)
from nx_dynhomophily.terms.pair_values import NUMBERS, is_number
from nx_dynhomophily.terms.structure import StructuralTerm, two_paths
from nx_dynhomophily.terms.term import Column, Term

# These are 0 for nodes that share no neighbor, so most pairs need not be asked for.
_LOCAL = (
    nx.adamic_adar_index,
    nx.jaccard_coefficient,
    nx.resource_allocation_index,
    nx.ra_index_soundarajan_hopcroft,
    nx.within_inter_cluster,
)

_PAIRS_A_CALL = 2**18  # as Python tuples, with their values, about 50 MB

# Stands for "no bound". Infinity would give NaN when multiplied by a coefficient of 0.
_UNBOUNDED = 1e30

_SHAPES = (
    "It must give (u, v, value) for pairs, a dict of numbers by node or by pair, or "
    "one number. Wrap it in a function that does."
)

# Iterating over these gives labels or rows, which would pass for values by chance.
_NOT_ROWS = (str, bytes, np.ndarray, pd.DataFrame, nx.Graph)

_ROUNDING = 1e-6  # iterative scores of (u, v) and (v, u) may differ by this share


def computed(function: Callable[..., Any], name: str | None = None) -> Term:
    """Covariate that a function computes from the earlier snapshot.

    Most of NetworkX's link predictors and centralities can be passed as they are. Edges
    then depend on each other, so forecasts of several steps come from simulation, which
    calls the function on every simulated graph.

    Parameters
    ----------
    function : callable
        It gets the snapshot as a graph of its own, with all attributes, and gives

        - ``(u, v, value)`` for pairs, as `nx.adamic_adar_index` does, or a dict by
          pair, or a dict of dicts. If it has an argument ``ebunch``, that holds the
          pairs that are needed, linked ones too, and it may be called several times;
        - a dict by node, as `nx.pagerank` does, or ``(node, value)`` items, as
          `nx.degree` does. A pair gets the sum of its two ends; or
        - one number, as `nx.density` does, which all pairs get.

        Pairs and nodes that it leaves out are 0. It must not rely on the order of the
        nodes. Set its other arguments with `functools.partial`.
    name : str, optional
        Name of the coefficient; by default the function's.

    See Also
    --------
    relation : For values that you already have in a table.
    load : Takes the function again for a saved model.

    Notes
    -----
    `save` keeps the name and no code. A loaded model shows all its estimates; to look
    ahead it needs ``dh.load(path, functions={name: function})``.

    Examples
    --------
    >>> dh.computed(nx.adamic_adar_index)
    adamic_adar_index
    >>> def age_gap(G, ebunch):
    ...     for u, v in ebunch:
    ...         yield u, v, (G.nodes[u]["age"] - G.nodes[v]["age"]) ** 2
    >>> snapshots = dh.datasets.make_school(seed=1).snapshots[:4]
    >>> model = dh.fit(snapshots, [dh.computed(age_gap)], rank=0)
    >>> list(model.beta.index)
    ['age_gap']
    """
    if not callable(function):
        raise InputError(
            f"dh.computed takes a function, not a {type(function).__name__}. Pass it "
            "without calling it, as in dh.computed(nx.pagerank); for values that you "
            "have already, use dh.relation or a node attribute."
        )
    if name is None:
        inner = _unwrapped(function)
        name = str(getattr(inner, "__name__", type(inner).__name__))
    if not isinstance(name, str) or not name:
        raise InputError(
            f"The name of a computed term must be text, not {name!r:.60}. To set the "
            "function's own arguments, use functools.partial."
        )
    return Computed(name, function)


def _unwrapped(function: Any) -> Any:
    while isinstance(function, partial):
        function = function.func
    return function


@dataclass(frozen=True, repr=False)
class Computed(StructuralTerm):
    """A user's function, or after `load`, perhaps only its name."""

    kind = "computed"
    label: str
    function: Callable[..., Any] | None = field(default=None, hash=False)
    by_group: bool = False  # each group was a series, with graphs of its own

    @property
    def name(self) -> str:
        """The function's name, or the one that the user gave."""
        return self.label

    @property
    def reads_whole_graph(self) -> bool:
        """The function may read any attribute."""
        return True

    def checked(self, snapshots: Iterable[Snapshot]) -> Term:
        """Note whether the function will see one group at a time."""
        return replace(self, by_group=all(map(_holds_one_group, snapshots)))

    def feature(self, column: Column, snapshot: Snapshot) -> Feature:
        """Call the function, or if it takes pairs, wait until they are known."""
        if self.function is None:
            raise InputError(
                f"Looking ahead needs the function of the term {self.name!r}, and a "
                "saved model holds no code. Supply it: dh.load(path, "
                f"functions={{{self.name!r}: function}})."
            )
        if not _takes_pairs(self.function):
            return self.call(snapshot, self.graphs(snapshot))
        # With direction they fail, which is better heard than skipped.
        local = not snapshot.nodes.directed and any(
            _unwrapped(self.function) is known for known in _LOCAL
        )
        return AskedFeature(self, snapshot, local)

    def graphs(self, snapshot: Snapshot) -> list[nx.Graph[Any]]:
        """Build the graphs to call the function on: nearly always one.

        A model's last snapshot joins all series. A value such as PageRank would be on
        another scale there than in the fit, so it is taken apart again.
        """
        G = snapshot.to_graph()
        nodes = snapshot.nodes
        if not self.by_group or nodes.groups is None or _holds_one_group(snapshot):
            return [G]
        members: dict[int, list[Any]] = {}
        for label, group in zip(G, nodes.groups[nodes.find(G)].tolist(), strict=True):
            members.setdefault(group, []).append(label)
        return [G.subgraph(labels).copy() for labels in members.values()]

    def call(
        self,
        snapshot: Snapshot,
        graphs: list[nx.Graph[Any]],
        pair_ids: Ints | None = None,
    ) -> Feature:
        """Call the function, for some pairs if it takes them, and read its results."""
        where = f"snapshot {snapshot.step}"
        if snapshot.time is not None:
            where += f" (time {snapshot.time})"
        try:
            results = list(self._results(snapshot, graphs, pair_ids))
        except Exception as error:
            raise InputError(
                f"The function of the term {self.name!r} failed on {where}, with "
                f"{type(error).__name__}: {error}. {_remedy(error, snapshot)}"
            ) from error
        try:
            return read_result(list(zip(graphs, results, strict=True)), snapshot.nodes)
        except UnreadableError as error:
            raise InputError(
                f"On {where}, the function of the term {self.name!r} {error}"
            ) from None

    def _results(
        self, snapshot: Snapshot, graphs: list[nx.Graph[Any]], pair_ids: Ints | None
    ) -> Iterator[Any]:
        assert self.function is not None
        pairs = None if pair_ids is None else _pairs(snapshot, pair_ids)
        for G in graphs:
            if pairs is None:
                result = self.function(G)
            elif len(graphs) == 1:
                result = self.function(G, ebunch=pairs)
            else:
                result = self.function(G, ebunch=[p for p in pairs if p[0] in G])
            # A generator does its work, and fails, only as it is read.
            yield list(result) if isinstance(result, Iterator) else result

    def saved(self) -> dict[str, Any]:
        """Keep the name, and never the code."""
        return {"name": self.label, "by_group": self.by_group}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Term:
        """Undo `saved`; `load` may have added the function."""
        return cls(saved["name"], saved.get("function"), saved["by_group"])


def _holds_one_group(snapshot: Snapshot) -> bool:
    groups = snapshot.nodes.groups
    scope = snapshot.scope
    return groups is not None and scope is not None and not np.ptp(groups[scope])


def _takes_pairs(function: Callable[..., Any]) -> bool:
    try:
        return "ebunch" in inspect.signature(function).parameters
    except (TypeError, ValueError):  # some built-in functions have no signature
        return False


def _pairs(snapshot: Snapshot, pair_ids: Ints) -> list[tuple[Any, Any]]:
    """Label pairs; if bipartite and undirected, with side 0 first."""
    nodes = snapshot.nodes
    if nodes.sides is not None and not nodes.directed:
        first, second = split(pair_ids)
        pair_ids = np.where(nodes.sides[first], join(second, first), pair_ids)
    return nodes.pairs(pair_ids)


def _remedy(error: Exception, snapshot: Snapshot) -> str:
    if isinstance(error, nx.NetworkXNotImplemented) and snapshot.nodes.directed:
        return (
            "This network is directed. To ignore that, wrap the function f as "
            "lambda G, ebunch: f(G.to_undirected(), ebunch), or without ebunch if f "
            "takes none. dh.common_neighbors(kind) respects direction."
        )
    if isinstance(error, nx.NetworkXNotImplemented):
        return "This network is undirected. Choose a function for such graphs."
    if isinstance(error, TypeError) and "argument" in str(error):
        return (
            "It is called with the graph, and with ebunch= if it has that argument. "
            "Set others with functools.partial."
        )
    return (
        "It must work on every observed and simulated graph, disconnected and empty "
        "ones too."
    )


@dataclass(frozen=True, eq=False)
class AskedFeature(Feature):
    """The values of a function that is asked for the pairs that are needed."""

    term: Computed
    snapshot: Snapshot
    local: bool  # known to be 0 unless the nodes share a neighbor

    def at(self, pair_ids: Ints) -> Floats:
        """Ask for each pair once; those that cannot be linked, or are away, are 0."""
        values = np.zeros(len(pair_ids))
        asked = self._worth_asking(pair_ids)
        wanted = union([pair_ids[asked]])
        if not len(wanted):
            return values
        # Graphs are far larger than snapshots, so none is kept between calls.
        graphs = self.term.graphs(self.snapshot)
        answers = [
            self.term.call(self.snapshot, graphs, block).at(block)
            for block in np.array_split(wanted, len(wanted) // _PAIRS_A_CALL + 1)
        ]
        values[asked] = np.concatenate(answers)[
            np.searchsorted(wanted, pair_ids[asked])
        ]
        return values

    def _worth_asking(self, pair_ids: Ints) -> Bools:
        first, second = split(pair_ids)
        asked = self.snapshot.nodes.can_link(first, second)
        if (present := self.snapshot.present) is not None:
            asked &= present[first] & present[second]
        if self.local:
            asked &= among(pair_ids, self._near_pairs)
        return asked

    @cached_property
    def _near_pairs(self) -> Ints:
        return two_paths(self.snapshot, "any", self.term).pair_ids

    def special_pairs(self) -> Ints:
        """List the pairs that share a neighbor, if all others are 0."""
        return self._near_pairs if self.local else NO_PAIRS

    def span(self) -> tuple[float, float]:
        """Nothing bounds an unknown function."""
        return (0.0, 0.0) if self.local else (-_UNBOUNDED, _UNBOUNDED)


def check_function_names(terms: Iterable[Term]) -> None:
    """Refuse two functions of one name, which `load` could not tell apart."""
    named: dict[str, object] = {}
    factors = [factor for term in terms for factor in term.factors]
    for term in factors:
        if not isinstance(term, Computed):
            continue
        if named.setdefault(term.name, term.function) != term.function:
            raise InputError(
                f"Two different functions are named {term.name!r}. Name them, as in "
                "dh.computed(function, 'name'), or make the term once and use it twice."
            )


class UnreadableError(Exception):
    """The end of a sentence that starts with the function's name."""


def read_result(results: Sequence[tuple[nx.Graph[Any], Any]], nodes: Nodes) -> Feature:
    """Turn the results for some graphs that share no node into one feature."""
    rows: list[Any] = []
    for G, result in results:
        if not isinstance(result, NUMBERS):
            rows += _rows(result, nodes)
            continue
        number = float(_numbers([result], ["the graph"])[0])
        if len(results) == 1:
            return constant_feature(number)
        rows += [(node, number / 2) for node in G]  # half from each end
    if not rows:
        return constant_feature(0.0)
    if not set(map(type, rows)) <= {tuple, list} or set(map(len, rows)) not in (
        {2},
        {3},
    ):
        raise UnreadableError(f"gave items such as {rows[0]!r:.60}. {_SHAPES}")
    *ends, values = zip(*rows, strict=True)
    positions = [_positions(labels, nodes) for labels in ends]
    if len(positions) == 1:
        by_node = np.zeros(len(nodes))
        by_node[positions[0]] = _numbers(values, ends[0])
        if len(set(ends[0])) < len(rows):
            raise UnreadableError(
                f"gave items such as {rows[0]!r:.60}, several for one node. {_SHAPES}"
            )
        return EndsFeature(by_node, by_node)
    return _of_pairs(positions[0], positions[1], values, nodes)


def _rows(result: Any, nodes: Nodes) -> list[Any]:
    """Spell a result out as (node, value) or (u, v, value) items."""
    items: list[Any]
    if isinstance(result, Mapping | pd.Series):
        items = list(result.items())
    elif isinstance(result, Iterable) and not isinstance(result, _NOT_ROWS):
        items = list(result)
    else:
        raise UnreadableError(f"gave a {type(result).__name__}. {_SHAPES}")
    items = [tuple(item) if isinstance(item, tuple) else item for item in items]
    if not items or not all(isinstance(x, tuple) and len(x) == 2 for x in items):
        return items
    if all(isinstance(value, Mapping) for _, value in items):
        return [(u, v, value) for u, row in items for v, value in row.items()]
    # A tuple may also be a node's label, as in a grid.
    if all(isinstance(key, tuple) and key not in nodes.position for key, _ in items):
        return [(*key, value) for key, value in items]
    return items


def _positions(labels: Sequence[Any], nodes: Nodes) -> Ints:
    try:
        return np.fromiter(map(nodes.position.__getitem__, labels), np.int64)
    except KeyError as error:
        raise UnreadableError(
            f"gave a value for {error.args[0]!r:.60}, which is not a node. " + _SHAPES
        ) from None
    except TypeError:
        raise UnreadableError(
            f"gave {labels[0]!r:.60} in place of a node. {_SHAPES}"
        ) from None


def _numbers(values: Sequence[Any], owners: Iterable[Any]) -> Floats:
    kinds = set(map(type, values))
    if all(issubclass(kind, NUMBERS) for kind in kinds):  # the usual case, at speed
        numbers = np.array(values, float)
        if np.isfinite(numbers).all():
            return numbers
    both = zip(owners, values, strict=True)
    owner, value = next(item for item in both if not is_number(item[1]))
    raise UnreadableError(
        f"gave {value!r:.60} for {owner!r}. It must give finite numbers, never NaN; "
        "what it leaves out counts as 0."
    )


def _of_pairs(
    first: Ints, second: Ints, values: Sequence[Any], nodes: Nodes
) -> PairFeature:
    """Sort the pairs that can be linked, and ignore others, such as loops."""
    rows = np.flatnonzero(nodes.can_link(first, second))
    pair_ids = nodes.pair_ids(first[rows], second[rows])
    order = np.argsort(pair_ids)
    pair_ids, kept = pair_ids[order], [values[row] for row in rows[order].tolist()]
    numbers = _numbers(kept, (nodes.pairs(key)[0] for key in pair_ids[:, None]))
    starts = run_starts(pair_ids)
    gaps = np.abs(np.diff(numbers, prepend=0)) * ~starts
    if gaps.max(initial=0) > _ROUNDING * np.abs(numbers).max(initial=0):
        worst = int(gaps.argmax())
        raise UnreadableError(
            f"gave both {numbers[worst - 1]:g} and {numbers[worst]:g} for the pair "
            f"{nodes.pairs(pair_ids[[worst]])[0]}. Give each pair one value; in an "
            "undirected network, (u, v) and (v, u) are the same pair."
        )
    listed = starts & (numbers != 0)
    return PairFeature(pair_ids[listed], numbers[listed])
