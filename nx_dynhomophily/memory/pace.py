"""Keep a memory's forecasts at the network's pace, by learning from their misses.

The regression is fitted once, and does not notice when the whole network has since
slowed down or sped up. So each part has an offset on its log odds, for each separate
group, which every real step moves toward the value that would have matched its count.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints, among, totals, union, without
from nx_dynhomophily.memory.features import HistoryFeatures
from nx_dynhomophily.memory.history import History
from nx_dynhomophily.memory.running_means import QUIET, ObservedTies
from nx_dynhomophily.network.nodes import Nodes, split, within
from nx_dynhomophily.network.resampling import Resampling
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.risk.pair_draws import pairs_with_weights

# Both were chosen by forecasting the end of nine real networks' training periods from
# their beginning. The second keeps a step with a handful of events from counting fully.
GAIN = 0.4  # the share of a Newton step that is taken
_PRIOR_INFORMATION = 20.0

# With so many pairs that never met, the expected count is known to a few percent.
_SAMPLED_PAIRS = 50_000


@dataclass(frozen=True, eq=False)
class Pace:
    """The offsets, by part and by group.

    Another graph can still stand in for the latest snapshot. So the step that led to it
    stays *open*: its forecast is kept, and its miss is counted when an offset is read.
    """

    settled: dict[str, Floats]  # from all steps before the open one
    before: ObservedTies  # where each open step began; other groups are not watched
    expected: dict[str, Floats]  # its events, and their variance, for each unit of size

    @classmethod
    def start(cls, parts: Iterable[str], nodes: Nodes) -> Pace:
        """Begin at the level that the regressions have learned."""
        n_groups = nodes.group_numbers.max() + 1
        settled: dict[str, Floats] = {part: np.zeros(n_groups) for part in parts}
        expected: dict[str, Floats] = {p: np.zeros((2, n_groups)) for p in settled}
        return cls(settled, ObservedTies.empty(len(nodes)), expected)

    def offsets(self, history: History) -> dict[str, Floats]:
        """Return what each part adds to its log odds, with the open steps counted."""
        if not self.before.watched.any():
            return self.settled
        step = _ComparedTies(history.nodes, self.before, history.latest)

        # A night says nothing of the next day's pace, so a quiet step counts in part.
        degrees = history.past.ends["long"].sum(axis=0) * step.active
        usual_ties = totals(history.nodes.group_numbers, degrees) / 2
        fewer_ties = np.minimum(step.by_group(step.old), step.by_group(step.new))
        counts_as = (fewer_ties / (QUIET * usual_ties + 1e-9)).clip(max=1)

        # Newton's step for a shift of all log odds is the miss over the variance. From
        # below it overshoots, so it is bounded on both sides alike.
        result = {}
        for part, settled in self.settled.items():
            expected, variance = self.expected[part] * step.size(part)
            miss = step.by_group(step.events(part)) - expected
            newton = (miss / (variance + _PRIOR_INFORMATION)).clip(-1, 1)
            result[part] = settled + GAIN * counts_as * newton
        return result

    def closed(self, history: History, marked: Bools) -> Pace:
        """Settle the open steps of the marked nodes' groups."""
        if not (self.before.watched & marked).any():
            return self
        is_closed = _groups_of(marked, history.nodes)
        settled = {
            part: np.where(is_closed, offsets, self.settled[part])
            for part, offsets in self.offsets(history).items()
        }
        return replace(self, settled=settled, before=self.before.only(~marked))

    def opened(
        self,
        forecasts: Mapping[str, PairProbabilities],
        features: HistoryFeatures,
        after: ObservedTies,
        marked: Bools,
    ) -> Pace:
        """Keep what was forecast of a step, for the marked groups, which are closed."""
        before = features.history.latest.only(marked)
        step = _ComparedTies(features.nodes, before, after)
        is_opened = _groups_of(marked, features.nodes)

        expected = {}
        for part, probabilities in forecasts.items():
            pair_ids, weight = step.at_risk(part, features)
            probability = probabilities.at(pair_ids)
            mean = step.by_group(pair_ids, weight * probability)
            variance = step.by_group(pair_ids, weight * probability * (1 - probability))
            for_each_unit = np.array([mean, variance]) / step.size(part).clip(1)
            expected[part] = np.where(is_opened, for_each_unit, self.expected[part])
        return Pace(self.settled, self.before.beside(before), expected)

    def forgetting(self, marked: Bools, nodes: Nodes) -> Pace:
        """Begin again in the marked nodes' groups."""
        is_kept = ~_groups_of(marked, nodes)
        settled = {part: offsets * is_kept for part, offsets in self.settled.items()}
        return replace(self, settled=settled, before=self.before.only(~marked))

    def widened(self, nodes: Nodes) -> Pace:
        """Add nodes at the end. A new group begins at the regressions' level."""
        wider = Pace.start(self.settled, nodes)
        for part, offsets in self.settled.items():
            wider.settled[part][: len(offsets)] = offsets
            wider.expected[part][:, : len(offsets)] = self.expected[part]
        return replace(wider, before=self.before.widened(len(nodes)))

    def resampled(self, history: History, resampling: Resampling) -> Pace:
        """Give each new group the offsets of the one that it copies."""
        _, members = np.unique(resampling.nodes.group_numbers, return_index=True)
        old_groups = resampling.old.group_numbers[resampling.source[members]]
        settled = {part: x[old_groups] for part, x in self.offsets(history).items()}
        return replace(Pace.start(settled, resampling.nodes), settled=settled)


class _ComparedTies:
    """The ties before and after a step, on the pairs of which both snapshots speak."""

    def __init__(self, nodes: Nodes, before: ObservedTies, after: ObservedTies) -> None:
        self.nodes = nodes
        self.active = before.watched & after.watched
        self.hidden = union([before.hidden, after.hidden])
        self.old = without(within(before.edges, self.active), self.hidden)
        self.new = without(within(after.edges, self.active), self.hidden)

    def events(self, part: str) -> Ints:
        if part == "dissolution":
            return without(self.old, self.new)
        return without(self.new, self.old)

    def at_risk(self, part: str, features: HistoryFeatures) -> tuple[Ints, Floats]:
        """Return the pairs that could have had an event, or a weighted sample."""
        if part == "dissolution":
            return self.old, np.ones(len(self.old))
        pair_ids, weight = pairs_with_weights(
            self.nodes,
            self.active,
            features.met_pairs,
            features.activity,
            _SAMPLED_PAIRS,
            np.random.default_rng(0),
        )
        could_form = ~(among(pair_ids, self.old) | among(pair_ids, self.hidden))
        return pair_ids[could_form], weight[could_form]

    def size(self, part: str) -> Floats:
        """Return what each group's events grow with, should other nodes be absent."""
        if part == "dissolution":
            return self.by_group(self.old)
        return totals(self.nodes.group_numbers, 1.0 * self.active) ** 2

    def by_group(self, pair_ids: Ints, values: Floats | float = 1.0) -> Floats:
        groups = self.nodes.group_numbers
        each = np.broadcast_to(values, len(pair_ids))
        return totals(groups[split(pair_ids)[0]], each, groups.max() + 1)


def _groups_of(marked: Bools, nodes: Nodes) -> Bools:
    return totals(nodes.group_numbers, 1.0 * marked) > 0
