"""Keep a memory's forecasts at the network's pace, by learning from their misses.

The regression is fitted once, and does not notice when the whole network has since
slowed down or sped up. So each part has an offset on its log odds, for each separate
group, which every real step moves toward the value that would have matched its count.
"""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, among, totals, union, without
from nx_dynhomophily.memory.features import HistoryFeatures
from nx_dynhomophily.memory.running_means import QUIET, ObservedTies
from nx_dynhomophily.network.nodes import split, within
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.risk.pair_draws import pairs_with_weights

# Both were chosen by forecasting the end of nine real networks' training periods from
# their beginning. The second keeps a step with a handful of events from counting fully.
_GAIN = 0.4  # the share of a Newton step that is taken
_PRIOR_INFORMATION = 20.0

# With so many pairs that never met, the expected count is known to a few percent.
_SAMPLED_PAIRS = 50_000


def pace_change(
    part: str,
    probabilities: PairProbabilities,
    features: HistoryFeatures,
    after: ObservedTies,
) -> Floats:
    """Return how far each group's offset moves, on seeing the next snapshot's ties."""
    nodes, before = features.nodes, features.history.latest
    active = before.watched & after.watched
    hidden = union([before.hidden, after.hidden])
    old = without(within(before.edges, active), hidden)
    new = without(within(after.edges, active), hidden)

    if part == "dissolution":
        at_risk, events = old, without(old, new)
        weight: Floats = np.ones(len(old))
    else:
        rng = np.random.default_rng(0)
        pair_ids, weight = pairs_with_weights(
            nodes, active, features.met_pairs, features.activity, _SAMPLED_PAIRS, rng
        )
        could_form = ~(among(pair_ids, old) | among(pair_ids, hidden))
        at_risk, weight = pair_ids[could_form], weight[could_form]
        events = without(new, old)

    groups = nodes.group_numbers

    def by_group(pair_ids: Ints, values: Floats | float = 1.0) -> Floats:
        each = np.broadcast_to(values, len(pair_ids))
        return totals(groups[split(pair_ids)[0]], each, groups.max() + 1)

    # Newton's step for a shift of all log odds is the miss over the information. From
    # below it overshoots, so it is bounded on both sides alike.
    probability = probabilities.at(at_risk)
    miss = by_group(events) - by_group(at_risk, weight * probability)
    information = by_group(at_risk, weight * probability * (1 - probability))
    newton = (miss / (information + _PRIOR_INFORMATION)).clip(-1, 1)

    # A night says nothing of the next day's pace, so a quiet step counts only in part.
    usual_ties = totals(groups, features.activity.sum(axis=0) * active) / 2
    fewer_ties = np.minimum(by_group(old), by_group(new))
    counts_as = (fewer_ties / (QUIET * usual_ties + 1e-9)).clip(max=1)
    return np.asarray(_GAIN * counts_as * newton)
