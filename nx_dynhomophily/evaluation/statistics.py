"""Statistics of a series of snapshots, for checking a model.

Each gives a dict from a value (a degree, a step...) to a number; a single number has
the key None. Those of one graph are averaged over all snapshots but the first of each
series, which a simulation copies.
"""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import NO_PAIRS, Bools, Ints, among, locate, without
from nx_dynhomophily.errors import InputError, suggest
from nx_dynhomophily.evaluation.triads import triad_census
from nx_dynhomophily.network.nodes import join, split
from nx_dynhomophily.network.panel import consecutive
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.weights import edge_weights
from nx_dynhomophily.risk.transitions import transitions_of
from nx_dynhomophily.settings import NO_WEIGHTS
from nx_dynhomophily.terms.pair_values import is_number

Measured: TypeAlias = dict[Hashable, float]
Statistic: TypeAlias = Callable[[list[Snapshot]], Measured]

_SOURCES = 64


def choose_statistics(
    wanted: Any,
    directed: bool,
    absent: str,
    restart: bool = False,
    of_weights: Statistic | None = None,
) -> dict[str, Statistic]:
    """Turn the names and functions that a user lists into statistics, by name.

    With `restart`, each step will be a series, numbered by its later snapshot.
    """
    # Most statistics describe one graph, and are averaged over the snapshots.
    of_graphs: dict[str, Callable[[Snapshot], Measured]] = {}
    if directed:
        of_graphs["out_degree"] = partial(_degrees, [0])
        of_graphs["in_degree"] = partial(_degrees, [1])
        of_graphs["reciprocity"] = _reciprocity
    else:
        of_graphs["degree"] = partial(_degrees, [0, 1])
    of_graphs["shared_partners"] = _shared_partners
    of_graphs["distance"] = _distances
    of_graphs["clustering"] = _clustering

    known: dict[str, Statistic] = {}
    for name, measure in of_graphs.items():
        known[name] = partial(_mean, measure)
    known["turnover"] = partial(_turnover, absent, restart)
    known["duration"] = _durations
    if of_weights is not None:
        known["weight"] = of_weights
    if wanted is None:
        return known

    # The triad census is computed only when it is asked for.
    known["triads"] = partial(_mean, partial(_triads, absent))
    return _looked_up(wanted, known)


def _looked_up(wanted: Any, known: dict[str, Statistic]) -> dict[str, Statistic]:
    """Read one name or function, a list of them, or a dict that names them."""
    if isinstance(wanted, Mapping):
        named = list(wanted.items())
    elif isinstance(wanted, Iterable) and not isinstance(wanted, str):
        named = [(_name(item), item) for item in wanted]
    else:
        named = [(_name(wanted), wanted)]
    if not named:
        raise InputError(
            "There are no statistics. Name some, or leave the argument out."
        )

    chosen: dict[str, Statistic] = {}
    for name, item in named:
        if callable(item):
            statistic: Statistic = partial(_mean, partial(_users, name, item))
        elif isinstance(item, str) and item in known:
            statistic = known[item]
        elif isinstance(item, str) and item == "weight":
            raise InputError(f"There is no statistic 'weight' here. {NO_WEIGHTS}")
        else:
            raise InputError(f"There is no statistic {item!r}. {suggest(item, known)}")

        if name in chosen:
            raise InputError(
                f"Two statistics are named {name!r}. Pass a dict that names each."
            )
        chosen[name] = statistic
    return chosen


def _name(item: Any) -> str:
    return str(getattr(getattr(item, "func", item), "__name__", item))


def _mean(function: Callable[[Snapshot], Measured], data: list[Snapshot]) -> Measured:
    later = [snapshot for _, snapshot in consecutive(data)]
    total: Counter[Hashable] = Counter()
    for snapshot in later:
        total.update(function(snapshot))
    return {value: number / len(later) for value, number in total.items()}


def _users(name: str, function: Callable[[Any], Any], snapshot: Snapshot) -> Measured:
    try:
        result = function(snapshot.to_graph())
    except Exception as error:
        error.add_note(
            f"This came from the statistic {name!r}, which must work on every observed "
            "and simulated graph, disconnected and empty ones too."
        )
        raise
    if isinstance(result, numbers.Number | np.bool_):
        result = {None: result}
    elif isinstance(result, list | tuple | np.ndarray):
        result = dict(enumerate(result))
    if not hasattr(result, "items") or not all(is_number(x) for _, x in result.items()):
        raise InputError(
            f"The statistic {name!r} gave {result!r:.60} for snapshot {snapshot.step}. "
            "It must give a finite number, or a list or dict of them, for any graph."
        )
    return {value: float(number) for value, number in result.items()}


def _histogram(values: Ints) -> Measured:
    return dict(enumerate(np.bincount(values).astype(float).tolist()))


def _in_series(snapshot: Snapshot) -> Bools:
    """Mark the nodes of which a snapshot speaks: not those of other series' groups."""
    if snapshot.scope is None:
        return np.ones(len(snapshot.nodes), bool)
    return snapshot.scope


def _triads(absent: str, snapshot: Snapshot) -> Measured:
    if absent == "missing" and snapshot.present is not None:
        return triad_census(snapshot, snapshot.present)
    return triad_census(snapshot, _in_series(snapshot))


def _degrees(ends: list[int], snapshot: Snapshot) -> Measured:
    both = split(snapshot.edges)
    counted = np.concatenate([both[k] for k in ends])
    degrees = np.bincount(counted, minlength=len(snapshot.nodes))
    return _histogram(degrees[_in_series(snapshot)])


def _reciprocity(snapshot: Snapshot) -> Measured:
    mutual = among(join(*split(snapshot.edges)[::-1]), snapshot.edges)
    return {None: float(mutual.sum()) / max(len(mutual), 1)}


def _neighbors(snapshot: Snapshot) -> Any:
    """Return the adjacency matrix, ignoring direction."""
    shape = (len(snapshot.nodes),) * 2
    arcs = sparse.csr_array(
        (np.ones(len(snapshot.edges), np.int32), split(snapshot.edges)), shape
    )
    return arcs.maximum(arcs.T)


def _partners(adjacency: Any) -> Ints:
    """Count the shared partners of each edge."""
    upper = sparse.triu(adjacency, format="csr")
    return np.asarray((upper + upper.multiply(adjacency @ adjacency)).data - 1)


def _shared_partners(snapshot: Snapshot) -> Measured:
    return _histogram(_partners(_neighbors(snapshot)))


def _clustering(snapshot: Snapshot) -> Measured:
    adjacency = _neighbors(snapshot)
    degree = np.diff(adjacency.indptr).astype(float)
    closed = 2 * _partners(adjacency).sum()
    paths = degree @ (degree - 1)
    return {None: float(closed) / max(float(paths), 1)}


def _distances(snapshot: Snapshot) -> Measured:
    """Count the nodes at each distance from a typical node, ignoring direction.

    The searches from up to 64 evenly spaced sources run together, one on each bit.
    """
    adjacency = _neighbors(snapshot)
    members = np.flatnonzero(_in_series(snapshot))
    count = min(len(members), _SOURCES)
    linked = np.flatnonzero(np.diff(adjacency.indptr))
    seen = np.zeros(len(snapshot.nodes), np.uint64)
    bits = np.uint64(1) << np.arange(count, dtype=np.uint64)
    seen[members[np.arange(count) * len(members) // count]] = bits
    found: Measured = {}
    while len(linked):
        new = (
            np.bitwise_or.reduceat(seen[adjacency.indices], adjacency.indptr[linked])
            & ~seen[linked]
        )
        if not new.any():
            break
        seen[linked] |= new
        found[len(found) + 1] = float(np.bitwise_count(new).sum()) / count
    return found


def _turnover(absent: str, restart: bool, data: list[Snapshot]) -> Measured:
    """Count the edges that form or dissolve on the way to each snapshot."""
    end = {id(s): s.series if restart else k + 1 for k, s in enumerate(data)}
    return {
        end[id(step.start)]: float(
            len(without(step.after, step.before))
            + len(without(step.before, step.after))
        )
        for step in transitions_of(data, absent)
    }


def weight_statistic(name: Hashable, observed: list[Snapshot]) -> Statistic:
    """Share the ties among classes of weight that double from the lightest observed."""
    weights = np.concatenate([edge_weights(snapshot, name) for snapshot in observed])
    return partial(_weight_shares, name, float(weights.min()) if len(weights) else 1.0)


def _weight_shares(name: Hashable, lightest: float, data: list[Snapshot]) -> Measured:
    weights = np.concatenate([edge_weights(end, name) for _, end in consecutive(data)])

    # Rounding must not put a weight on a class's lower bound into the class below.
    doublings = np.log2(weights) - np.log2(lightest) + 1e-9
    counts = _histogram(doublings.clip(0).astype(int))
    return {
        lightest * 2.0**k: count / len(weights)
        for k, count in enumerate(counts.values())
    }


def _durations(data: list[Snapshot]) -> Measured:
    """Count ties by how many snapshots in a row they were seen."""
    ended = []
    edges = NO_PAIRS
    ages = NO_PAIRS
    series = data[0].series
    for snapshot in data:
        where, lasts = locate(
            edges, snapshot.edges if snapshot.series == series else NO_PAIRS
        )
        ended.append(ages[~lasts])
        older = np.ones(len(snapshot.edges), np.int64)
        older[where[lasts]] += ages[lasts]
        edges = snapshot.edges
        ages = older
        series = snapshot.series
    counts = _histogram(np.concatenate([*ended, ages]))
    counts.pop(0, None)
    return counts
