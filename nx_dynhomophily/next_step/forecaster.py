"""The one interface through which forecasts, scores and simulations see a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import (
    NO_PAIRS,
    Bools,
    Floats,
    Ints,
    among,
    locate,
    union,
    without,
)
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.nodes import Nodes, within
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.probabilities import PairProbabilities, Pieces, log_odds
from nx_dynhomophily.risk import table
from nx_dynhomophily.settings import NO_WEIGHTS

RUNS = 200
"""How many simulations a forecast of several steps averages, where ties interact."""

# Runs that visit every pair are costly, and each pair's own path adds little noise.
_PAIRS_A_STEP = 2_000_000
_FEWEST_RUNS = 5

# The names of two of the `contributions`, in the order of a pair id's ends.
FIRST_END = "first end"
SECOND_END = "second end"


class Forecaster(ABC):
    """A model that stands at one snapshot, and looks to the next. It never changes.

    A subclass defines `probabilities` and `advance`. The other methods have defaults
    that treat the pairs as independent and visit them all, which a subclass overrides
    where it knows better.
    """

    def __init__(self, snapshot: Snapshot, absent: str) -> None:
        self.snapshot = snapshot
        self.absent = absent

    @abstractmethod
    def probabilities(self, part: str) -> PairProbabilities:
        """Return each pair's probability of a part's event in the next step."""

    @abstractmethod
    def advance(self, snapshot: Snapshot) -> Forecaster:
        """Go on to the next snapshot, which may be real or drawn."""

    def restart(self, snapshot: Snapshot) -> Forecaster:
        """Let another snapshot stand in for the present one."""
        return self.advance(snapshot)

    def contributions(self, part: str, pair_ids: Ints) -> Pieces:
        """Split the log odds of a part's event into named pieces that add up to it."""
        return [("baseline", log_odds(self.probabilities(part).at(pair_ids)))]

    def expected_weights(self, pair_ids: Ints) -> Floats:
        """Return each pair's expected weight in the next snapshot, if it is linked."""
        raise InputError(NO_WEIGHTS)

    def draw(self, rng: np.random.Generator) -> Snapshot:
        """Draw the next snapshot."""
        pair_ids = self.nodes.all_pairs(self.active)
        is_linked = rng.random(len(pair_ids)) < self.drawing_probabilities(pair_ids)
        return self.drawn(pair_ids[is_linked])

    def draw_long_run(self, rng: np.random.Generator) -> Snapshot:
        """Draw a snapshot from the long run, to `restart` from."""
        pair_ids = self.nodes.all_pairs(self.active)
        is_linked = rng.random(len(pair_ids)) < self.long_run(pair_ids)
        return self.drawn(pair_ids[is_linked], steps=0)

    def forecast(self, steps: int, rng: np.random.Generator) -> EdgeForecast:
        """Prepare to give the probability that pairs are linked some steps on."""
        return SimulatedForecast(self, steps, rng)

    @property
    def is_steady(self) -> bool:
        """Whether all steps differ by their covariates alone, and so can be pooled."""
        return False

    @property
    def nodes(self) -> Nodes:
        """The nodes, with the pairs that the snapshot forbids."""
        return self.probabilities("formation").nodes

    @property
    def active(self) -> Bools | None:
        """The nodes that take part in a simulation; None is all."""
        if self.absent == "missing":
            return self.snapshot.present
        return self.snapshot.scope

    def drawn(self, edges: Ints, steps: int = 1) -> Snapshot:
        """Make the snapshot with these ties, and the present one's other attributes."""
        if (preset := self.snapshot.preset) is not None:
            at_risk = without(within(edges, preset.active), preset.hidden)
            edges = union([at_risk, preset.ties])
        return replace(
            self.snapshot.with_edges(edges),
            present=self.active,
            ahead=(self.snapshot.ahead or 0) + steps,
            revisit=None,
            preset=None,
        )

    def edge_probabilities(self, pair_ids: Ints) -> Floats:
        """Return the probability that pairs are linked in the next snapshot."""
        unknown = among(pair_ids, self.snapshot.unobserved)
        linked = among(pair_ids, self.snapshot.edges) & ~unknown
        unlinked = ~(linked | unknown)

        result = np.empty(len(pair_ids))
        result[unlinked] = self.probabilities("formation").at(pair_ids[unlinked])
        result[linked] = 1 - self.probabilities("dissolution").at(pair_ids[linked])
        if unknown.any():
            # The long run is the one probability that a step leaves as it is.
            result[unknown] = self.long_run(pair_ids[unknown])
        return result

    def drawing_probabilities(self, pair_ids: Ints) -> Floats:
        """Return the probabilities by which a simulation draws among all pairs."""
        return self.edge_probabilities(pair_ids)

    def long_run(self, pair_ids: Ints) -> Floats:
        """Return the share of time spent linked, were the next step's rates to last."""
        formation = self.probabilities("formation").at(pair_ids)
        dissolution = self.probabilities("dissolution").at(pair_ids)
        return linked_share(formation, dissolution)

    def long_run_candidates(self, threshold: float) -> Iterable[Ints]:
        """Visit, a block at a time, the pairs whose long run may reach a threshold."""
        return [self.nodes.all_pairs(self.active)]

    def likely_pairs(self, count: int) -> Ints:
        """List pairs among which the `count` likeliest new ties are to be sought."""
        return self.nodes.all_pairs(self.active)


class ForecasterWrapper(Forecaster):
    """A forecaster that adds to another, and leaves to it all that it does not change.

    A subclass defines `around`, and overrides what it changes, such as `draw`.
    """

    def __init__(self, inner: Forecaster) -> None:
        super().__init__(inner.snapshot, inner.absent)
        self.inner = inner

    @abstractmethod
    def around(self, inner: Forecaster) -> Forecaster:
        """Wrap the inner forecaster again, after it has moved to another snapshot."""

    def advance(self, snapshot: Snapshot) -> Forecaster:
        """Move the inner forecaster on."""
        return self.around(self.inner.advance(snapshot))

    def restart(self, snapshot: Snapshot) -> Forecaster:
        """Restart the inner forecaster."""
        return self.around(self.inner.restart(snapshot))

    def probabilities(self, part: str) -> PairProbabilities:
        """Ask the inner forecaster."""
        return self.inner.probabilities(part)

    def contributions(self, part: str, pair_ids: Ints) -> Pieces:
        """Ask the inner forecaster."""
        return self.inner.contributions(part, pair_ids)

    def expected_weights(self, pair_ids: Ints) -> Floats:
        """Ask the inner forecaster."""
        return self.inner.expected_weights(pair_ids)

    def draw(self, rng: np.random.Generator) -> Snapshot:
        """Ask the inner forecaster."""
        return self.inner.draw(rng)

    def draw_long_run(self, rng: np.random.Generator) -> Snapshot:
        """Ask the inner forecaster."""
        return self.inner.draw_long_run(rng)

    def forecast(self, steps: int, rng: np.random.Generator) -> EdgeForecast:
        """Ask the inner forecaster."""
        return self.inner.forecast(steps, rng)

    def long_run_candidates(self, threshold: float) -> Iterable[Ints]:
        """Ask the inner forecaster."""
        return self.inner.long_run_candidates(threshold)

    @property
    def is_steady(self) -> bool:
        """Whether the inner forecaster is."""
        return self.inner.is_steady


def linked_share(formation: Floats, dissolution: Floats) -> Floats:
    """Return the share of time that a pair with fixed probabilities spends linked."""
    return formation / np.maximum(formation + dissolution, 1e-300)


class EdgeForecast(ABC):
    """The probability that any pairs are linked, some steps after a snapshot."""

    def __init__(self, forecaster: Forecaster) -> None:
        self.origin = forecaster.snapshot
        self.nodes = forecaster.nodes

    @abstractmethod
    def at(self, pair_ids: Ints) -> Floats:
        """Return the probability that each pair is linked."""

    @abstractmethod
    def likeliest(self, count: int) -> tuple[Ints, Floats]:
        """Find the likeliest non-edges, with their probabilities."""

    def non_edges(self, pair_ids: Ints) -> Ints:
        """Keep the pairs that NetworkX would list as non-edges of the graph."""
        return without(within(pair_ids, self.origin.present), self.origin.edges)

    def keep_likeliest(
        self, pair_ids: Ints, values: Floats, challengers: Ints, count: int
    ) -> tuple[Ints, Floats]:
        """Let more pairs compete with the likeliest so far."""
        challengers = self.non_edges(challengers)
        probability = self.at(challengers)
        to_beat = values[-1] if len(pair_ids) == count else -1
        is_better = probability > to_beat

        pair_ids = np.append(pair_ids, challengers[is_better])
        values = np.append(values, probability[is_better])
        order = np.argsort(-values, kind="stable")[:count]
        return pair_ids[order], values[order]


class SimulatedForecast(EdgeForecast):
    """Exact for one step. Later ones average over simulated histories.

    A pair's probability is carried from step to step: that of staying is the mean over
    the runs in which it is linked, and that of forming the mean over the others.
    Counting the runs that end linked would be far noisier.
    """

    def __init__(
        self, forecaster: Forecaster, steps: int, rng: np.random.Generator
    ) -> None:
        super().__init__(forecaster)
        self.forecaster = forecaster
        self.steps = steps

        # Every call of `at` replays the same runs.
        self.seed = rng.integers(2**63, size=2).tolist()
        affordable = _PAIRS_A_STEP // max(self.nodes.n_pairs, 1)
        self.n_runs = int(np.clip(affordable, _FEWEST_RUNS, RUNS))

    def at(self, pair_ids: Ints) -> Floats:
        """Return the probability that each pair is linked."""
        if self.steps == 1:
            return self.forecaster.edge_probabilities(pair_ids)
        if self.nodes.n_pairs > table.EXACT_PAIRS:
            return self._simulated(pair_ids, every_pair=False)

        all_pairs, probability = self._of_all_pairs
        where, found = locate(pair_ids, all_pairs)
        result = np.zeros(len(pair_ids))
        result[found] = probability[where[found]]
        return result

    def likeliest(self, count: int) -> tuple[Ints, Floats]:
        """Search the pairs that the forecaster puts forward."""
        candidates = self.forecaster.likely_pairs(count)
        return self.keep_likeliest(NO_PAIRS, np.empty(0), candidates, count)

    @cached_property
    def _of_all_pairs(self) -> tuple[Ints, Floats]:
        pair_ids = self.nodes.all_pairs()
        return pair_ids, self._simulated(pair_ids, every_pair=True)

    def _simulated(self, pair_ids: Ints, every_pair: bool) -> Floats:
        rng = np.random.default_rng(self.seed)

        def step_on(run: Forecaster, probability: Floats) -> Forecaster:
            if not every_pair:
                return run.advance(run.draw(rng))
            # All probabilities are at hand, so spare `draw` computing them again.
            edges = pair_ids[rng.random(len(pair_ids)) < probability]
            return run.advance(run.drawn(within(edges, run.active)))

        now = self.forecaster.edge_probabilities(pair_ids)
        runs = [step_on(self.forecaster, now) for _ in range(self.n_runs)]
        for step in range(2, self.steps + 1):
            # A row for the runs in which a pair is unlinked, and one for the others.
            sums, counts = np.zeros((2, 2, len(pair_ids)))
            first_run = runs[0]
            for k, run in enumerate(runs):
                if every_pair:
                    probability = run.drawing_probabilities(pair_ids)
                else:
                    probability = run.edge_probabilities(pair_ids)
                linked = among(pair_ids, run.snapshot.edges)
                states = np.array([~linked, linked])
                sums += states * probability
                counts += states
                if step < self.steps:
                    runs[k] = step_on(run, probability)

            # Where no run has a state, ask what the first run would have made of it.
            form, stay = sums / counts.clip(1)
            always, never = counts == 0
            form[always] = first_run.probabilities("formation").at(pair_ids[always])
            stay[never] = 1 - first_run.probabilities("dissolution").at(pair_ids[never])
            now = now * stay + (1 - now) * form
        return now
