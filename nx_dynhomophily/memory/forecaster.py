"""The memory that `fit` gives a model, and the forecaster that reads it.

Every pair's probability then depends on the history, so no block of pairs can be ruled
out. Up to a size all pairs are visited, and beyond it candidates and a weighted sample.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from nx_dynhomophily.arrays import Bools, Floats, Ints, among, totals, union
from nx_dynhomophily.forecasting.independent import IndependentForecaster
from nx_dynhomophily.memory.features import (
    NETWORK_PACE,
    HistoryFeatures,
    model_features,
    term_features,
)
from nx_dynhomophily.memory.history import History
from nx_dynhomophily.memory.pace import Pace
from nx_dynhomophily.memory.regression import HistoryRegression
from nx_dynhomophily.memory.running_means import ObservedTies
from nx_dynhomophily.model.data import Memory, ModelData
from nx_dynhomophily.network.groups import whole_groups
from nx_dynhomophily.network.nodes import Nodes, split, within
from nx_dynhomophily.network.resampling import Resampling
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.forecaster import Forecaster, linked_share
from nx_dynhomophily.next_step.probabilities import Outcomes, PairProbabilities, Pieces
from nx_dynhomophily.next_step.shift import OddsShift
from nx_dynhomophily.risk import table
from nx_dynhomophily.risk.pair_draws import draw_pairs, pairs_with_weights
from nx_dynhomophily.risk.transitions import Transition
from nx_dynhomophily.settings import PARTS

_CHUNK = 2**14  # pairs at a time, so that their features stay in the cache

# In a large network:
_NEAR_PAIRS = 2_000_000  # the most paths of two steps whose ends are candidates
_BUSIEST = 700  # nodes, by recent ties and again by θ, whose pairs are all candidates
_FAVORITES = 50  # of the model's likeliest pairs, for each one that is asked for
_DRAWS_A_TIE = 20  # sampled pairs for each tie, from which the other new ties come
_FEWEST_DRAWS = 200_000
_SCORED_PAIRS = 1_000_000  # a step, of those that never met

# Ties beget ties, and a regression knows only the densities at which it was learned.
# Left to itself a long simulation can fill up or die out, so a group's expected ties
# are kept within this factor of the fewest and the most that it has had.
_LEEWAY = 1.5


@dataclass(frozen=True, eq=False)
class LearnedMemory(Memory):
    """A history, and regressions on it. A part without one is left to the model."""

    history: History
    regressions: dict[str, HistoryRegression]
    pace: Pace | None = None  # without one, the regressions' level stays

    def forecaster(self, fitted: ModelData) -> MemoryForecaster:
        """Stand at the latest snapshot remembered."""
        nobody = np.zeros(len(fitted.nodes), bool)
        return MemoryForecaster(IndependentForecaster.of(fitted), self, nobody)

    def after(
        self, fitted: ModelData, snapshot: Snapshot, ends_step: bool
    ) -> LearnedMemory:
        """Remember one more snapshot, and learn from the step that led to it."""
        pace = self.forecaster(fitted).pace_after(snapshot, ends_step)
        history = self.history.then(snapshot, fitted.absent)
        return replace(self, history=history, pace=pace)

    def widened(self, nodes: Nodes) -> LearnedMemory:
        """Add nodes at the end, of which nothing is known."""
        pace = self.pace and self.pace.widened(nodes)
        return replace(self, history=self.history.widened(nodes), pace=pace)

    def resampled(self, resampling: Resampling) -> LearnedMemory:
        """Give each new node the history of the one that it copies."""
        pace = self.pace and self.pace.resampled(self.history, resampling)
        return replace(self, history=self.history.resampled(resampling), pace=pace)

    def ever_linked(self) -> Ints:
        """List the pairs that have had a tie."""
        return union([self.history.past.pair_ids, self.history.latest.edges])


@dataclass(frozen=True, eq=False)
class MemoryProbabilities(PairProbabilities):
    """A part's probabilities from a regression, with the model's own as one feature."""

    regression: HistoryRegression
    history_features: HistoryFeatures
    pace: Floats | None  # by group

    def as_fitted(self, pair_ids: Ints, z: Floats) -> Floats:
        """Return the probability of pairs at risk, had they these covariates."""
        log_odds = np.empty(len(pair_ids))
        for start in range(0, len(pair_ids), _CHUNK):
            rows = slice(start, start + _CHUNK)
            features = self.regressors(pair_ids[rows], z[:, rows])
            phases = self.history_features.phases(pair_ids[rows])
            log_odds[rows] = self.regression.log_odds(features, phases)
        return np.asarray(expit(log_odds + self._pace_at(pair_ids)))

    def _pace_at(self, pair_ids: Ints) -> Floats | float:
        if self.pace is None:
            return 0.0
        return self.pace[self.nodes.group_numbers[split(pair_ids)[0]]]

    def corrections(self, pair_ids: Ints, z: Floats, by_model: Floats) -> Pieces:
        """Credit each family of features, and the rest to how the model is weighed."""
        features = self.regressors(pair_ids, z)
        phases = self.history_features.phases(pair_ids)
        pieces = self.regression.by_family(features, phases)
        rest = self.regression.log_odds(features, phases) - sum(pieces.values())

        pieces[NETWORK_PACE] = pieces[NETWORK_PACE] + self._pace_at(pair_ids)
        return [("memory: reweighting the above", rest - by_model), *pieces.items()]

    def regressors(self, pair_ids: Ints, z: Floats) -> dict[str, Floats]:
        """Return all that the regression reads: history, covariates and model."""
        return (
            self.history_features.at(pair_ids)
            | term_features(self, z)
            | model_features(self, pair_ids, z)
        )

    def remembered_pairs(self) -> Ints:
        """List the pairs that have met."""
        return self.history_features.met_pairs

    def outcomes(self, steps: Sequence[Transition], part: str) -> Outcomes:
        """Score formation on a smaller sample than usual, as each pair costs more."""
        if part != "formation":
            return super().outcomes(steps, part)
        [step] = steps
        nodes = step.start.nodes
        formed = step.formed

        if nodes.count_pairs(step.active) <= table.EXACT_PAIRS:
            pair_ids = nodes.all_pairs(step.active)
            weight: Floats = np.ones(len(pair_ids))
        else:
            pair_ids, weight = pairs_with_weights(
                nodes,
                step.active,
                union([formed, self.special_pairs()]),
                self.history_features.activity,
                min(_SCORED_PAIRS, table.EXACT_PAIRS),
                np.random.default_rng(0),
            )

        at_risk = step.could_form(pair_ids)
        pair_ids, weight = pair_ids[at_risk], weight[at_risk]
        return Outcomes(self.at(pair_ids), among(pair_ids, formed) * weight, weight)


class MemoryForecaster(Forecaster):
    """A model with a memory that learns."""

    def __init__(
        self,
        plain: IndependentForecaster,
        memory: LearnedMemory,
        waiting: Bools,
        limits: Floats | None = None,
    ) -> None:
        super().__init__(plain.snapshot, plain.absent)
        self.plain = plain
        self.memory = memory
        # The nodes of the groups whose latest snapshot is yet to be replaced.
        self._waiting = waiting
        self._inherited_limits = limits

    def restart(self, snapshot: Snapshot) -> MemoryForecaster:
        """Replace the latest snapshot of its groups, and later that of the others."""
        everyone = np.ones(len(snapshot.nodes), bool)
        return self._moved_to(self.plain.restart(snapshot), everyone)

    def advance(self, snapshot: Snapshot) -> MemoryForecaster:
        """Add a snapshot to the history."""
        return self._moved_to(self.plain.advance(snapshot), self._waiting)

    def _moved_to(
        self, plain: IndependentForecaster, waiting: Bools
    ) -> MemoryForecaster:
        snapshot = plain.snapshot
        history = self.memory.history
        if snapshot.is_drawn:
            # Without a time, the season moves on by one step.
            snapshot = replace(snapshot, graph={})

        # A group's first snapshot stands in for its latest.
        replacing = waiting & whole_groups(snapshot)
        waiting = waiting & ~replacing
        ends_step = snapshot.series == self.snapshot.series
        pace = self.pace_after(snapshot, ends_step, replacing)

        # But if it lies before that, the history holds its future, so the group starts
        # with none.
        if snapshot.revisit is not None and replacing.any():
            pace = pace and pace.forgetting(replacing, snapshot.nodes)
            history = history.forgetting(replacing, snapshot.revisit)
            history = history.then(snapshot, self.absent)
        else:
            history = history.then(snapshot, self.absent, replacing)

        limits = self._limits if snapshot.is_drawn else None
        memory = replace(self.memory, history=history, pace=pace)
        return MemoryForecaster(plain, memory, waiting, limits)

    def pace_after(
        self, snapshot: Snapshot, ends_step: bool, replacing: Bools | None = None
    ) -> Pace | None:
        """Return the pace that goes with a history that has taken in a snapshot."""
        pace, history = self.memory.pace, self.memory.history
        if pace is None:
            return None
        moving = whole_groups(snapshot)
        if replacing is not None and not snapshot.is_drawn:
            moving = moving & ~replacing
        pace = pace.closed(history, moving)

        # Only a new, real step has anything to teach: the regressions know the fitted
        # ones. A scenario is meant to miss the data, and learning would undo it.
        n_fitted = len(self.plain.fitted.timeline)
        is_new = not snapshot.is_drawn and snapshot.step >= n_fitted
        if not (is_new and ends_step and moving.any()):
            return pace
        forecasts = {part: self.probabilities(part) for part in pace.settled}
        if any(one.shift is not None for one in forecasts.values()):
            return pace

        observed = ObservedTies.of(snapshot, self.absent)
        return pace.opened(forecasts, self.history_features, observed, moving)

    @cached_property
    def _pace_offsets(self) -> dict[str, Floats]:
        pace = self.memory.pace
        return {} if pace is None else pace.offsets(self.memory.history)

    @cached_property
    def history_features(self) -> HistoryFeatures:
        """What the history says of any pair."""
        return HistoryFeatures(self.memory.history)

    def probabilities(self, part: str) -> PairProbabilities:
        """Let the part's regression, if it has one, correct the model's own."""
        plain = self.plain.probabilities(part)
        if part not in self.memory.regressions:
            return plain
        return MemoryProbabilities(
            **vars(plain),
            regression=self.memory.regressions[part],
            history_features=self.history_features,
            pace=self._pace_offsets.get(part),
        )

    def contributions(self, part: str, pair_ids: Ints) -> Pieces:
        """Split the log odds into the model's ingredients and the memory's."""
        return self.plain.split_log_odds(part, self.probabilities(part), pair_ids)

    def draw(self, rng: np.random.Generator) -> Snapshot:
        """Draw the next snapshot."""
        limited = self.snapshot.is_drawn
        return self.drawn(self._draw_edges(self.edge_probabilities, limited, rng))

    def draw_long_run(self, rng: np.random.Generator) -> Snapshot:
        """Draw from the long run of the next step's probabilities."""
        return self.drawn(self._draw_edges(self.long_run, True, rng), steps=0)

    def _draw_edges(
        self,
        probability: Callable[[Ints], Floats],
        limited: bool,
        rng: np.random.Generator,
    ) -> Ints:
        pair_ids = self._candidates()
        n_candidates = len(pair_ids)
        weight = np.ones(n_candidates)

        # In a large network, each sampled stranger draws for all that it stands for.
        if not self._visits_all_pairs:
            size = max(_DRAWS_A_TIE * len(self.snapshot.edges), _FEWEST_DRAWS)
            activity = self.history_features.activity
            drawn, inclusion = draw_pairs(self.nodes, self.active, activity, size, rng)
            strangers = ~among(drawn, pair_ids)
            pair_ids = np.append(pair_ids, drawn[strangers])
            weight = np.append(weight, 1 / inclusion[strangers])

        expected: Floats = probability(pair_ids) * weight
        if limited:
            expected = self._within_limits(pair_ids, expected)
        expected[n_candidates:] = _at_most_one(expected[n_candidates:])
        return np.sort(pair_ids[rng.random(len(pair_ids)) < expected])

    def drawing_probabilities(self, pair_ids: Ints) -> Floats:
        """Keep the steps after the first within the densities that were seen."""
        probability = self.edge_probabilities(pair_ids)
        if self.snapshot.is_drawn:
            return self._within_limits(pair_ids, probability)
        return probability

    @cached_property
    def _limits(self) -> Floats:
        """The fewest and the most ties to expect, by group, from real snapshots."""
        if self._inherited_limits is not None:
            return self._inherited_limits
        seen = self.memory.history.means.nodes
        groups = self.snapshot.nodes.group_numbers
        watched = seen["snapshots"] > 0

        fewest = np.full(groups.max() + 1, np.inf)
        most = np.zeros(groups.max() + 1)
        np.minimum.at(fewest, groups[watched], seen["fewest"][watched] / _LEEWAY)
        np.maximum.at(most, groups, seen["most"] * _LEEWAY)

        # Of a group that has had no tie, nothing is known.
        unknown = most == 0
        fewest[unknown] = 0
        most[unknown] = np.inf

        growth = self._growth_by_scenario(len(most))
        return np.array([fewest * growth.clip(max=1), most * growth.clip(1)])

    def _growth_by_scenario(self, n_groups: int) -> Floats:
        """Find the factor by which a scenario changes each group's long-run ties."""
        shifted = [self.probabilities(part) for part in PARTS]
        if all(part.shift is None for part in shifted):
            return np.ones(n_groups)

        # The history has grown with the size already, so its dilution is no change.
        dilutions = [part.shift.dilution if part.shift else 1.0 for part in shifted]
        unshifted = [
            replace(part, shift=OddsShift(dilution=dilution))
            for part, dilution in zip(shifted, dilutions, strict=True)
        ]

        features = self.history_features
        rng = np.random.default_rng(0)
        pair_ids, weight = pairs_with_weights(
            self.nodes, None, features.met_pairs, features.activity, _FEWEST_DRAWS, rng
        )
        groups = self.nodes.group_numbers[split(pair_ids)[0]]

        def ties(parts: list[PairProbabilities]) -> Floats:
            linked = linked_share(*(part.at(pair_ids) for part in parts))
            return totals(groups, weight * linked, n_groups)

        return np.asarray(ties(shifted) / ties(unshifted).clip(1e-300))

    def _within_limits(self, pair_ids: Ints, expected: Floats) -> Floats:
        """Scale the probabilities of new ties where a group would leave its limits."""
        groups = self.nodes.group_numbers[split(pair_ids)[0]]
        n_groups = self._limits.shape[1]
        is_new = ~among(pair_ids, self.snapshot.edges)
        total = totals(groups, expected, n_groups)
        formed = totals(groups, expected * is_new, n_groups)

        change = total.clip(*self._limits) - total
        if not change[formed > 0].any():
            return expected
        factor = 1 + np.divide(change, formed, out=np.zeros(n_groups), where=formed > 0)
        scaled = expected * np.where(is_new, factor.clip(0)[groups], 1)
        return np.asarray(np.minimum(scaled, expected.clip(1)))

    def long_run_candidates(self, threshold: float) -> Iterable[Ints]:
        """Put forward the pairs that are likely to stand out."""
        return [self._candidates()]

    def likely_pairs(self, count: int) -> Ints:
        """In a large network, add the favorites of the model itself."""
        if self._visits_all_pairs:
            return self._candidates()
        plain = self.plain.forecast(1, np.random.default_rng(0))
        favorites, _ = plain.likeliest(_FAVORITES * count)
        return union([self._candidates(), favorites])

    @property
    def _visits_all_pairs(self) -> bool:
        return self.nodes.count_pairs(self.active) <= table.EXACT_PAIRS

    def _candidates(self) -> Ints:
        """List all pairs or, of too many, those that are likely to stand out."""
        nodes, features = self.nodes, self.history_features
        if self._visits_all_pairs:
            return nodes.all_pairs(self.active)

        formation = self.plain.probabilities("formation")
        lists = [
            self.snapshot.unobserved,
            features.met_pairs,
            features.near_pairs(_NEAR_PAIRS),
            formation.special_pairs(),
            self.plain.probabilities("dissolution").special_pairs(),
        ]

        # Both measures have a row for senders and, if directed, one for receivers.
        theta = formation.parameters.propensity.reshape(-1, len(nodes))
        for busyness in (features.means.ends["medium"], theta):
            senders = self._busiest(busyness[0])
            receivers = self._busiest(busyness[-1])
            lists += nodes.blocks(senders, receivers)

        pair_ids = within(union(lists), self.active)
        return pair_ids[nodes.can_link(*split(pair_ids))]

    def _busiest(self, busyness: Floats) -> Ints:
        order = np.argsort(-busyness, kind="stable")
        if self.nodes.sides is None:
            return order[:_BUSIEST]
        sides = self.nodes.sides[order]
        return np.append(order[sides][:_BUSIEST], order[~sides][:_BUSIEST])


def _at_most_one(expected: Floats) -> Floats:
    """Cap probabilities at 1, and raise the others so that their sum stays."""
    result = expected.clip(max=1)
    for _ in range(10):
        room = result[result < 1].sum()
        if not room:
            break
        shortfall = expected.sum() - result.sum()
        result = (result * (1 + shortfall / room)).clip(max=1)
    return result
