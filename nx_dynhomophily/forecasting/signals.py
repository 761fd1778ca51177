"""Turn a history into the numbers from which the next step of a pair is forecast.

Each signal is a share or a rate, so that it means the same early and late in a study,
and is on a log scale, on which its effect on the log odds is nearly linear. Saved
models name their signals, so a change to one needs a new name.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, locate, union
from nx_dynhomophily.forecasting.history import HALF_LIVES, group_totals
from nx_dynhomophily.forecasting.recall import Recall
from nx_dynhomophily.network.nodes import join, split
from nx_dynhomophily.terms.features import path_counts

if TYPE_CHECKING:
    from nx_dynhomophily.forecasting.paths import Paths

# log(1 + c x) is linear below 1 / c and logarithmic above. Each c puts that bend at
# about the least value that its signal takes in practice: one tie in 20 steps, one
# common neighbor with 20 ties, and the weaker paths that past ties make.
_PAIR_BEND = 20
_PATH_BENDS = {"now": 20, "recent": 200, "onward": 200}

# Added to a node's activity, as a share of its group's mean, to keep the log finite.
_FLOOR = 0.1

# Paths skip a tie once its share falls below this, about 25 steps after it was seen.
_FADED = 0.002


class Signals:
    """The signals of any pairs, from all that is remembered."""

    def __init__(self, recall: Recall) -> None:
        self.recall, self.history, self.nodes = recall, recall.history, recall.nodes

    def at(self, keys: Ints) -> dict[str, Floats]:
        """Give each signal of some pairs. Names start with the kind of signal."""
        return self._of_pairs(keys) | self._of_paths(keys) | self._of_ends(keys)

    def phases(self, keys: Ints) -> Ints:
        """Give each pair's phase, with a row for each of the calendar's cycles."""
        return self.recall.phases[:, split(keys)[0]]

    @cached_property
    def met_pairs(self) -> Ints:
        """The pairs that have been linked, in either direction."""
        keys = self.history.keys
        if not self.nodes.directed:
            return keys
        first, second = split(keys)
        keys = union([keys, join(second, first)])
        return keys[self.nodes.can_link(*split(keys))]

    def near_pairs(self, most: int) -> Ints:
        """List pairs with a recent common neighbor; past a number, not through hubs."""
        ties = self.paths["recent"].sent
        degree = np.diff(ties.indptr).astype(np.int64)
        order = np.argsort(degree, kind="stable")
        middle = ties[order[np.cumsum(degree[order] ** 2) <= most]]
        return path_counts(middle.T.tocsr(), middle, self.nodes).keys

    def _of_pairs(self, keys: Ints) -> dict[str, Floats]:
        signals = self._own_past(keys, "pair")
        signals["met"] = signals.pop("pair met")
        if self.nodes.directed:
            first, second = split(keys)
            back = self._own_past(join(second, first), "reverse")
            signals["pair sent"] = signals["met"]
            signals["met"] = np.maximum(signals["met"], back["reverse met"])
            signals["reverse now"] = (back["reverse age"] > 0).astype(np.float32)
            for life in ("medium", "long"):
                signals[f"reverse {life}"] = back[f"reverse {life}"]
        return signals

    def _own_past(self, keys: Ints, kind: str) -> dict[str, Floats]:
        where, found = locate(keys, self.history.keys)
        rows = np.flatnonzero(found)
        past = {name: x[where[rows]] for name, x in self.history.pairs.items()}
        listed = {
            name: np.log1p(_PAIR_BEND * past[name]) for name in (*HALF_LIVES, "changes")
        }
        listed["age"], listed["since"] = np.log1p(past["age"]), np.log1p(past["since"])
        if self.history.unit is not None:
            listed["volume"] = np.log1p(_PAIR_BEND * past["volume"])
            listed["now volume"] = past["now volume"]
        signals = {f"{kind} met": found.astype(np.float32)}
        for name, values in listed.items():
            signals[f"{kind} {name}"] = column = np.zeros(len(keys), np.float32)
            column[rows] = values
        return signals

    def _of_paths(self, keys: Ints) -> dict[str, Floats]:
        signals = {}
        for name, paths in self.paths.items():
            bend, three = _PATH_BENDS[name], self.recall.long_paths and name == "recent"
            over_two, over_three = paths.at(keys, three)
            signals[f"paths {name}"] = np.log1p(bend * over_two)
            if three:
                signals["paths of three"] = np.log1p(bend * over_three)
        return signals

    @cached_property
    def paths(self) -> dict[str, Paths]:
        """The latest and the recent graph without direction, and the latter with it."""
        from nx_dynhomophily.forecasting.paths import Paths, matrix_of

        size, share = len(self.nodes), self.history.pairs["medium"]
        fresh = share > _FADED
        edges = self.recall.latest.edges
        now = matrix_of(edges, np.ones(len(edges)), size)
        recent = matrix_of(self.history.keys[fresh], share[fresh], size)
        paths = {}
        for name, arcs in (("now", now), ("recent", recent)):
            either = arcs.maximum(arcs.T.tocsr())
            paths[name] = Paths(either, either)
        if self.nodes.directed:
            paths["onward"] = Paths(recent, recent.T.tocsr())
        return paths

    def _of_ends(self, keys: Ints) -> dict[str, Floats]:
        first, second = split(keys)
        signals = {f"step {name}": x[first] for name, x in self._by_group.items()}
        sides = self.nodes.sides
        if sides is not None and not self.nodes.directed:
            swap = sides[first]
            first, second = np.where(swap, second, first), np.where(swap, first, second)
        for name, roles in self._by_node.items():
            for role, values in zip(("", " in"), roles, strict=False):
                one, other = values[first], values[second]
                if not self.nodes.directed and sides is None:
                    # The ends have no order of their own.
                    one, other = np.minimum(one, other), np.maximum(one, other)
                signals[f"node {name}{role} 1"] = one
                signals[f"node {name}{role} 2"] = other
        return signals

    @cached_property
    def _by_node(self) -> dict[str, Floats]:
        """Each signal has a row for each role, or one for both."""
        ends, active = self.history.ends, self.activity.sum(axis=0) > 0
        floor = _FLOOR * self._group_mean(ends["long"].mean(axis=0))
        signals = {life: np.log(ends[life] + floor) for life in HALF_LIVES}
        signals["degree"] = np.log1p(ends["degree"])
        signals["gained"] = np.log(ends["gained"] + floor)
        signals["lost"] = np.log((ends["lost"] + floor) / (ends["medium"] + floor))
        signals["idle"] = np.log1p(self.history.nodes["idle"] * active)[None]
        signals["unseen"] = ~active[None]
        return {name: x.astype(np.float32) for name, x in signals.items()}

    @property
    def activity(self) -> Floats:
        """Each node's mean degree, with a row for each role."""
        return np.asarray(self.history.ends["long"])

    @cached_property
    def _by_group(self) -> dict[str, Floats]:
        """How busy each node's group is now, against its own past."""
        ends = self.history.ends
        mean = {name: self._group_mean(x.sum(axis=0)) for name, x in ends.items()}
        signals = {
            "surge": mean["degree"] / mean["medium"],
            "trend": mean["short"] / mean["long"],
            "lull": self._group_mean(self.history.nodes["pulse"]) / mean["medium"],
            "turnover": mean["changing"] / mean["short"],
            "density": mean["medium"] / self._group_size,
        }
        return {name: np.log(x, dtype=np.float32) for name, x in signals.items()}

    def _group_mean(self, values: Floats) -> Floats:
        """Average over the nodes of each group. One more tie keeps it above 0."""
        return (group_totals(values, self.nodes) + 1) / self._group_size

    @cached_property
    def _group_size(self) -> Floats:
        watched = self.history.nodes["snapshots"] > 0
        return np.asarray(group_totals(1.0 * watched, self.nodes).clip(1))
