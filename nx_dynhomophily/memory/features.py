"""Turn a history into the numbers from which the next step of a pair is forecast.

Each feature is a share or a rate, so that it means the same early and late in a study,
and is on a log scale, on which its effect on the log odds is nearly linear. Saved
models name their features, so a change to one needs a new name.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logit

from nx_dynhomophily.arrays import Floats, Ints, locate, union
from nx_dynhomophily.memory.history import History
from nx_dynhomophily.memory.running_means import HALF_LIVES, group_totals
from nx_dynhomophily.network.nodes import join, split
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.terms.features import path_counts

if TYPE_CHECKING:
    from nx_dynhomophily.memory.paths import Paths

# Features that come from the model, beside those of the history.
MODEL = "model odds"
TRAITS = "model traits"
TERM = "term "  # followed by the name of a column of Z
_NEARLY_NEVER = 1e-12  # keeps the model's log odds finite

# What an explanation calls each family of features, by the first word of their names.
OWN_PAST = "memory: the pair's own past"
SHARED_PARTNERS = "memory: shared partners"
ENDS_ACTIVITY = "memory: activity of both ends"
NETWORK_PACE = "memory: the network's pace"
FEATURE_FAMILIES = {
    "met": OWN_PAST,
    "pair": OWN_PAST,
    "reverse": OWN_PAST,
    "paths": SHARED_PARTNERS,
    "node": ENDS_ACTIVITY,
    "step": NETWORK_PACE,
}

# log(1 + c x) is linear below 1 / c and logarithmic above. Each c puts that bend at
# about the least value that its feature takes in practice: one tie in 20 steps, one
# common neighbor with 20 ties, and the weaker paths that past ties make.
_PAIR_BEND = 20
_PATH_BENDS = {"now": 20, "recent": 200, "onward": 200}

# Added to a node's activity, as a share of its group's mean, to keep the log finite.
_FLOOR = 0.1

# Paths skip a tie once its share falls below this, about 25 steps after it was seen.
_FADED = 0.002


class HistoryFeatures:
    """The features of any pairs, from all that is remembered."""

    def __init__(self, history: History) -> None:
        self.history = history
        self.means = history.means
        self.nodes = history.nodes

    def at(self, pair_ids: Ints) -> dict[str, Floats]:
        """Return each feature of some pairs. Names start with the kind of feature."""
        return (
            self._of_pairs(pair_ids)
            | self._of_paths(pair_ids)
            | self._of_ends(pair_ids)
        )

    def phases(self, pair_ids: Ints) -> Ints:
        """Return each pair's phase, with a row for each of the seasons."""
        return self.history.phases[:, split(pair_ids)[0]]

    @cached_property
    def met_pairs(self) -> Ints:
        """The pairs that have been linked, in either direction."""
        pair_ids = self.means.pair_ids
        if not self.nodes.directed:
            return pair_ids
        first, second = split(pair_ids)
        pair_ids = union([pair_ids, join(second, first)])
        return pair_ids[self.nodes.can_link(*split(pair_ids))]

    def near_pairs(self, most: int) -> Ints:
        """List pairs with a recent common neighbor; past a number, not through hubs."""
        ties = self.paths["recent"].sent
        degree = np.diff(ties.indptr).astype(np.int64)
        order = np.argsort(degree, kind="stable")
        middle = ties[order[np.cumsum(degree[order] ** 2) <= most]]
        return path_counts(middle.T.tocsr(), middle, self.nodes).pair_ids

    def _of_pairs(self, pair_ids: Ints) -> dict[str, Floats]:
        features = self._own_past(pair_ids, "pair")
        features["met"] = features.pop("pair met")
        if self.nodes.directed:
            first, second = split(pair_ids)
            back = self._own_past(join(second, first), "reverse")
            features["pair sent"] = features["met"]
            features["met"] = np.maximum(features["met"], back["reverse met"])
            features["reverse now"] = (back["reverse age"] > 0).astype(np.float32)
            for life in ("medium", "long"):
                features[f"reverse {life}"] = back[f"reverse {life}"]
        return features

    def _own_past(self, pair_ids: Ints, kind: str) -> dict[str, Floats]:
        where, found = locate(pair_ids, self.means.pair_ids)
        rows = np.flatnonzero(found)
        past = {name: x[where[rows]] for name, x in self.means.pairs.items()}
        listed = {
            name: np.log1p(_PAIR_BEND * past[name]) for name in (*HALF_LIVES, "changes")
        }
        listed["age"], listed["since"] = np.log1p(past["age"]), np.log1p(past["since"])
        if self.means.unit is not None:
            listed["volume"] = np.log1p(_PAIR_BEND * past["volume"])
            listed["now volume"] = past["now volume"]
        features = {f"{kind} met": found.astype(np.float32)}
        for name, values in listed.items():
            features[f"{kind} {name}"] = column = np.zeros(len(pair_ids), np.float32)
            column[rows] = values
        return features

    def _of_paths(self, pair_ids: Ints) -> dict[str, Floats]:
        features = {}
        for name, paths in self.paths.items():
            bend = _PATH_BENDS[name]
            three = self.history.long_paths and name == "recent"
            over_two, over_three = paths.at(pair_ids, three)
            features[f"paths {name}"] = np.log1p(bend * over_two)
            if three:
                features["paths of three"] = np.log1p(bend * over_three)
        return features

    @cached_property
    def paths(self) -> dict[str, Paths]:
        """The latest and the recent graph without direction, and the latter with it."""
        from nx_dynhomophily.memory.paths import Paths, matrix_of

        size = len(self.nodes)
        share = self.means.pairs["medium"]
        fresh = share > _FADED
        edges = self.history.latest.edges
        now = matrix_of(edges, np.ones(len(edges)), size)
        recent = matrix_of(self.means.pair_ids[fresh], share[fresh], size)
        paths = {}
        for name, arcs in (("now", now), ("recent", recent)):
            either = arcs.maximum(arcs.T.tocsr())
            paths[name] = Paths(either, either)
        if self.nodes.directed:
            paths["onward"] = Paths(recent, recent.T.tocsr())
        return paths

    def _of_ends(self, pair_ids: Ints) -> dict[str, Floats]:
        first, second = split(pair_ids)
        features = {f"step {name}": x[first] for name, x in self._by_group.items()}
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
                features[f"node {name}{role} 1"] = one
                features[f"node {name}{role} 2"] = other
        return features

    @cached_property
    def _by_node(self) -> dict[str, Floats]:
        """Each feature has a row for each role, or one for both."""
        ends = self.means.ends
        active = self.activity.sum(axis=0) > 0
        floor = _FLOOR * self._group_mean(ends["long"].mean(axis=0))
        features = {life: np.log(ends[life] + floor) for life in HALF_LIVES}
        features["degree"] = np.log1p(ends["degree"])
        features["gained"] = np.log(ends["gained"] + floor)
        features["lost"] = np.log((ends["lost"] + floor) / (ends["medium"] + floor))
        features["idle"] = np.log1p(self.means.nodes["idle"] * active)[None]
        features["unseen"] = ~active[None]
        return {name: x.astype(np.float32) for name, x in features.items()}

    @property
    def activity(self) -> Floats:
        """Each node's mean degree, with a row for each role."""
        return np.asarray(self.means.ends["long"])

    @cached_property
    def _by_group(self) -> dict[str, Floats]:
        """How busy each node's group is now, against its own past."""
        ends = self.means.ends
        mean = {name: self._group_mean(x.sum(axis=0)) for name, x in ends.items()}
        features = {
            "surge": mean["degree"] / mean["medium"],
            "trend": mean["short"] / mean["long"],
            "lull": self._group_mean(self.means.nodes["pulse"]) / mean["medium"],
            "turnover": mean["changing"] / mean["short"],
            "density": mean["medium"] / self._group_size,
        }
        return {name: np.log(x, dtype=np.float32) for name, x in features.items()}

    def _group_mean(self, values: Floats) -> Floats:
        """Average over the nodes of each group. One more tie keeps it above 0."""
        return (group_totals(values, self.nodes) + 1) / self._group_size

    @cached_property
    def _group_size(self) -> Floats:
        watched = self.means.nodes["snapshots"] > 0
        return np.asarray(group_totals(1.0 * watched, self.nodes).clip(1))


def term_features(probabilities: PairProbabilities, z: Floats) -> dict[str, Floats]:
    """Name the rows of Z as features."""
    return {TERM + c.name: row for c, row in zip(probabilities.columns, z, strict=True)}


def model_features(
    probabilities: PairProbabilities, pair_ids: Ints, z: Floats
) -> dict[str, Floats]:
    """Return the model's own log odds, and how much its latent traits add to them."""
    parameters = probabilities.parameters
    node_roles = probabilities.nodes.node_roles(pair_ids)
    plain = replace(parameters, latent=parameters.latent[:, :0], signs=np.empty(0))
    odds, plain_odds = (
        logit(each.probability(*node_roles, z).clip(_NEARLY_NEVER, 1 - _NEARLY_NEVER))
        for each in (parameters, plain)
    )
    return {MODEL: odds, TRAITS: odds - plain_odds}
