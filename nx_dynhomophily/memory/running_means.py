"""What is remembered of earlier snapshots: running means, by pair and by node.

Only pairs that have been linked are listed, so a history grows with the ties and never
with all pairs. Each node counts the snapshots in which it was watched. That gives
separate groups their own clocks, and leaves what is known of an absent node as it was.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import (
    NO_PAIRS,
    Bools,
    Floats,
    Ints,
    among,
    locate,
    totals,
    union,
)
from nx_dynhomophily.network.nodes import Nodes, split, within
from nx_dynhomophily.network.resampling import Resampling
from nx_dynhomophily.network.snapshot import Snapshot

# Half-lives in snapshots. A mix of the three can stand for almost any rate of decay.
HALF_LIVES = {"short": 1, "medium": 4, "long": 32}

# A snapshot with under this share of the usual ties counts as only part of a step, so
# that a night or a holiday does not wipe out what was known the day before.
QUIET = 0.25

_BY_PAIR = (*HALF_LIVES, "volume", "now volume", "changes", "age", "since")
_BY_END = (*HALF_LIVES, "degree", "gained", "lost", "changing")
_BY_NODE = ("snapshots", "steps", "transitions", "idle", "pulse", "fewest", "most")

Arrays = dict[str, Any]
"""Arrays by name, with a last axis that runs over pairs or nodes."""


@dataclass(frozen=True, eq=False)
class ObservedTies:
    """What one snapshot adds to a history."""

    edges: Ints
    weights: Floats  # by edge; NaN where it has none
    watched: Bools  # the nodes of which the snapshot speaks
    hidden: Ints  # the pairs of which it does not

    @classmethod
    def of(cls, snapshot: Snapshot, absent: str) -> ObservedTies:
        """Keep the ties whose state is known."""
        watched = np.ones(len(snapshot.nodes), bool)
        if snapshot.scope is not None:
            watched &= snapshot.scope
        if absent == "missing" and snapshot.present is not None:
            watched &= snapshot.present
        known = ~among(snapshot.edges, snapshot.unobserved)
        edges = snapshot.edges[known]
        weights = weights_of(snapshot)[known]
        hidden = union([snapshot.unobserved, snapshot.forbidden])
        return cls(edges, weights, watched, hidden).only(watched)

    @classmethod
    def empty(cls, count: int) -> ObservedTies:
        """Speak of none of so many nodes."""
        return cls(NO_PAIRS, np.empty(0), np.zeros(count, bool), NO_PAIRS)

    def only(self, nodes: Bools) -> ObservedTies:
        """Keep what concerns the marked nodes alone."""
        first, second = split(self.edges)
        keep = nodes[first] & nodes[second]
        return ObservedTies(
            edges=self.edges[keep],
            weights=self.weights[keep],
            watched=self.watched & nodes,
            hidden=within(self.hidden, nodes),
        )

    def beside(self, other: ObservedTies) -> ObservedTies:
        """Join the observations of different groups."""
        edges = np.append(self.edges, other.edges)
        order = np.argsort(edges, kind="stable")
        return ObservedTies(
            edges=edges[order],
            weights=np.append(self.weights, other.weights)[order],
            watched=self.watched | other.watched,
            hidden=union([self.hidden, other.hidden]),
        )

    def widened(self, count: int) -> ObservedTies:
        """Add nodes at the end, of which it does not speak, until there are so many."""
        more = count - len(self.watched)
        return replace(self, watched=np.pad(self.watched, (0, more)))

    def moved(self, nodes: Nodes, position: Ints) -> ObservedTies:
        """Put the nodes in another order: node k goes to `position[k]`."""
        edges = _moved_pairs(self.edges, nodes, position)
        order = np.argsort(edges)
        return ObservedTies(
            edges=edges[order],
            weights=self.weights[order],
            watched=self.watched[np.argsort(position)],
            hidden=np.sort(_moved_pairs(self.hidden, nodes, position)),
        )

    def resampled(self, resampling: Resampling) -> ObservedTies:
        """Give each new node the ties of the one that it copies."""
        edges, rows = resampling.within_rounds(self.edges)
        return ObservedTies(
            edges=edges,
            weights=self.weights[rows],
            watched=self.watched[resampling.source],
            hidden=resampling.within_rounds(self.hidden)[0],
        )


def weights_of(snapshot: Snapshot) -> Floats:
    """Read each edge's ``weight``; anything but a number from 0 up counts as none."""
    given = snapshot.edge_data.get("weight")
    if given is None:
        return np.full(len(snapshot.edges), np.nan)
    try:
        weights = given.astype(float)
    except (TypeError, ValueError, OverflowError):
        scalars = [x if np.isscalar(x) else None for x in given]
        weights = pd.to_numeric(pd.Series(scalars), errors="coerce").to_numpy(float)
    return np.where(np.isfinite(weights) & (weights >= 0), weights, np.nan)


@dataclass(frozen=True, eq=False)
class RunningMeans:
    """Running means over the snapshots so far.

    `pairs` has, for each of `pair_ids`: the share of steps linked at each half-life;
    the mean `volume` (log weight) and number of `changes`; the `age` of its tie; and
    the steps `since` it had one.

    `ends` has a row for sent ties and, if directed, one for received ties: the mean
    degree at each half-life, the latest `degree`, and the mean numbers of ties `gained`
    and `lost`, and of both at the short half-life (`changing`).

    `nodes` has the `snapshots` in which each was watched; the `steps` and `transitions`
    that these count as; the steps that it has been `idle`; its `pulse`, a mean degree
    in which quiet snapshots count in full; and the `fewest` and the `most` ties that
    its group has had.
    """

    pair_ids: Ints
    pairs: Arrays
    ends: Arrays
    nodes: Arrays
    unit: float | None  # the typical weight of a tie, or None to ignore weights

    @classmethod
    def empty(cls, nodes: Nodes, unit: float | None) -> RunningMeans:
        """Start with nothing seen."""
        shape = (1 + nodes.directed, len(nodes))
        return cls(
            pair_ids=NO_PAIRS,
            pairs={name: np.zeros(0, np.float32) for name in _BY_PAIR},
            ends={name: np.zeros(shape) for name in _BY_END},
            nodes={name: np.zeros(len(nodes)) for name in _BY_NODE},
            unit=unit,
        )

    def after(self, observed: ObservedTies, nodes: Nodes) -> RunningMeans:
        """Add a snapshot."""
        if not observed.watched.any():
            return self

        # The state of each remembered pair, and whether the snapshot tells it.
        pair_ids, old = self._listing(observed.edges)
        first, second = split(pair_ids)
        at = np.searchsorted(pair_ids, observed.edges)
        linked = np.zeros(len(pair_ids), bool)
        linked[at] = True
        seen = observed.watched[first] & observed.watched[second]
        where, found = locate(observed.hidden, pair_ids)
        seen[where[found]] = False

        # A tie in the first snapshot of one of its ends is not known to be new.
        known = self.nodes["snapshots"] > 0
        changed = seen & (linked != (old["age"] > 0)) & known[first] & known[second]
        degree = _degrees(observed.edges, nodes)
        gained = _degrees(pair_ids[changed & linked], nodes)
        lost = _degrees(pair_ids[changed & ~linked], nodes)

        # How far each mean moves depends on how much of a step the snapshot counts as.
        span = self._span(degree, observed.watched, nodes)
        steps = self.nodes["steps"] + span
        transitions = self.nodes["transitions"] + span * known
        rates = {name: _rate(span, steps, life) for name, life in HALF_LIVES.items()}

        def of_pairs(by_node: Floats) -> Floats:
            """Follow the end that has been watched for less long."""
            values = by_node.astype(np.float32)
            return np.asarray(np.maximum(values[first], values[second]) * seen)

        # The means of each pair.
        pair_rates = {name: of_pairs(rate) for name, rate in rates.items()}
        pair_span = of_pairs(span)
        volume = np.zeros(len(pair_ids), np.float32)
        volume[at] = self._volumes(observed, old["volume"][at], old["medium"][at])
        pairs = {name: _toward(old[name], linked, pair_rates[name]) for name in rates}
        pairs["volume"] = _toward(old["volume"], volume, pair_rates["medium"])
        pairs["now volume"] = np.where(seen, volume, old["now volume"])
        pairs["changes"] = _toward(old["changes"], changed, pair_rates["long"])
        pairs["age"] = np.where(seen, (old["age"] + 1) * linked, old["age"])
        pairs["since"] = (old["since"] + pair_span) * ~linked

        # The means of each node, as a sender and as a receiver.
        ends = {name: _toward(self.ends[name], degree, rates[name]) for name in rates}
        ends["degree"] = np.where(observed.watched, degree, self.ends["degree"])
        for name, count, life in (
            ("gained", gained, "medium"),
            ("lost", lost, "medium"),
            ("changing", gained + lost, "short"),
        ):
            rate = _rate(span * known, transitions, HALF_LIVES[life])
            ends[name] = _toward(self.ends[name], count, rate)

        # Each node's own clocks, and the range of its group's size.
        ties = degree.sum(axis=0)
        snapshots = self.nodes["snapshots"] + observed.watched
        in_full = _rate(1.0 * observed.watched, snapshots, HALF_LIVES["medium"])
        size = group_totals(ties, nodes) / 2
        fewest = np.where(known, np.minimum(self.nodes["fewest"], size), size)
        by_node = {
            "fewest": np.where(observed.watched, fewest, self.nodes["fewest"]),
            "most": np.maximum(self.nodes["most"], size),
            "snapshots": snapshots,
            "steps": steps,
            "transitions": transitions,
            "idle": (self.nodes["idle"] + span) * (ties == 0),
            "pulse": _toward(self.nodes["pulse"], ties, in_full),
        }
        return RunningMeans(pair_ids, pairs, ends, by_node, self.unit)

    def _listing(self, edges: Ints) -> tuple[Ints, Arrays]:
        """Make room for the pairs that are linked for the first time."""
        new = edges[~among(edges, self.pair_ids)]
        places = np.searchsorted(self.pair_ids, new) + np.arange(len(new))
        kept = np.ones(len(self.pair_ids) + len(new), bool)
        kept[places] = False

        def spread(values: Any) -> Any:
            result = np.zeros(len(kept), values.dtype)
            result[kept] = values
            return result

        pair_ids = spread(self.pair_ids)
        pair_ids[places] = new
        return pair_ids, {name: spread(values) for name, values in self.pairs.items()}

    def _span(self, degree: Floats, watched: Bools, nodes: Nodes) -> Floats:
        """Return the part of a step that a snapshot counts as, for each node."""
        now = group_totals(degree.sum(axis=0), nodes)
        usual = group_totals(self.ends["long"].sum(axis=0) * watched, nodes)
        return np.asarray((now / (QUIET * usual + 1e-9)).clip(max=1) * watched)

    def _volumes(self, observed: ObservedTies, volume: Floats, share: Floats) -> Floats:
        """Return each tie's log weight; one without gets what is usual for its pair."""
        if self.unit is None:
            return np.zeros(len(volume))
        usual = np.full(len(volume), np.log1p(1.0))
        np.divide(volume, share, out=usual, where=share > 1e-6)
        given = np.log1p(observed.weights / self.unit)
        return np.where(np.isnan(given), usual, given)

    def only(self, nodes: Bools) -> RunningMeans:
        """Forget all but the marked nodes."""
        first, second = split(self.pair_ids)
        keep = nodes[first] & nodes[second]
        return replace(
            self,
            pair_ids=self.pair_ids[keep],
            pairs={name: x[keep] for name, x in self.pairs.items()},
            ends={name: x * nodes for name, x in self.ends.items()},
            nodes={name: x * nodes for name, x in self.nodes.items()},
        )

    def widened(self, count: int) -> RunningMeans:
        """Add nodes at the end, of which nothing is known, until there are so many."""

        def padded(table: Arrays) -> Arrays:
            more = count - len(self.nodes["steps"])
            return {
                name: np.concatenate([x, np.zeros((*x.shape[:-1], more))], axis=-1)
                for name, x in table.items()
            }

        return replace(self, ends=padded(self.ends), nodes=padded(self.nodes))

    def moved(self, nodes: Nodes, position: Ints) -> RunningMeans:
        """Put the nodes in another order: node k goes to `position[k]`."""
        pair_ids = _moved_pairs(self.pair_ids, nodes, position)
        by_key, by_node = np.argsort(pair_ids), np.argsort(position)
        return replace(
            self,
            pair_ids=pair_ids[by_key],
            pairs={name: x[by_key] for name, x in self.pairs.items()},
            ends={name: x[:, by_node] for name, x in self.ends.items()},
            nodes={name: x[by_node] for name, x in self.nodes.items()},
        )

    def resampled(self, resampling: Resampling) -> RunningMeans:
        """Give each new node the past of the one that it copies."""
        source = resampling.source
        pair_ids, rows = resampling.within_rounds(self.pair_ids)
        by_node = {name: x[source] for name, x in self.nodes.items()}

        # At the same degree, a group's ties grow with its members.
        old_size = group_totals(np.ones(len(resampling.old)), resampling.old)
        new_size = group_totals(np.ones(len(source)), resampling.nodes)
        for name in ("fewest", "most"):
            by_node[name] = by_node[name] * new_size / old_size[source]

        return replace(
            self,
            pair_ids=pair_ids,
            pairs={name: x[rows] for name, x in self.pairs.items()},
            ends={name: x[:, source] for name, x in self.ends.items()},
            nodes=by_node,
        )


def group_totals(values: Floats, nodes: Nodes) -> Floats:
    """Return, for each node, the sum of a value over its group."""
    if nodes.groups is None:
        return np.full(len(nodes), values.sum(), float)
    return totals(nodes.groups, values)[nodes.groups]


def _moved_pairs(pair_ids: Ints, nodes: Nodes, position: Ints) -> Ints:
    first, second = split(pair_ids)
    return nodes.pair_ids(position[first], position[second])


def _degrees(edges: Ints, nodes: Nodes) -> Floats:
    counts = np.bincount(
        np.concatenate(nodes.node_roles(edges)), minlength=nodes.n_node_roles
    )
    return counts.reshape(-1, len(nodes)).astype(float)


def _rate(span: Floats, total: Floats, half_life: float) -> Floats:
    """Find the latest span's share of all weight, which halves with each half-life."""
    latest, whole = (1 - np.exp2(-length / half_life) for length in (span, total))
    return np.asarray(latest / np.maximum(whole, 1e-300))


def _toward(mean: Floats, value: Floats | Bools, rate: Floats) -> Floats:
    return np.asarray(mean + rate * (value - mean))
