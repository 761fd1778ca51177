"""The Markov chain of a whole network: its steps and its long run."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import NO_PAIRS, Bools, Floats, Ints, locate, union, without
from nx_dynhomophily.forecasting.state import State
from nx_dynhomophily.network.nodes import within
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.bounds import ProbabilityBounds
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.settings import PARTS

_FEW_PAIRS = 300_000  # up to here, it is quickest to flip a coin for every pair
_BURN_IN = (50, 1000)  # the fewest and the most steps


class Chain:
    """A model with the attributes of one snapshot, which stay fixed.

    `ahead` counts the steps that have been taken from there, which matters with drift.
    A memory that learns is `LearnedChain`'s matter.
    """

    def __init__(self, state: State) -> None:
        self.state, self.origin = state, state.snapshot
        self.formation = state.probabilities("formation")
        self.dissolution = state.probabilities("dissolution")
        self.nodes = self.formation.nodes
        self.structural = self.formation.structural or self.dissolution.structural
        self.drifts = state.fitted.drifts
        self.active = active_nodes(state)

    @cached_property
    def grid(self) -> ProbabilityBounds:
        """Cells that suit formation."""
        return ProbabilityBounds([self.formation])

    def bound(self, formation: PairProbabilities) -> Floats:
        """Return the most that formation reaches between cells."""
        if formation is self.formation:
            return self._first_bound
        return np.asarray(self.grid.bounds(formation)[1])

    @cached_property
    def _first_bound(self) -> Floats:
        return np.asarray(self.grid.bounds(self.formation)[1])

    @cached_property
    def _candidates(self) -> tuple[Ints, Floats]:
        return self._candidates_of(self.formation)

    def _candidates_of(self, formation: PairProbabilities) -> tuple[Ints, Floats]:
        """List the pairs that get a coin of their own, and their chances."""
        few = self.nodes.n_pairs <= _FEW_PAIRS
        pair_ids = self._all_pairs if few else formation.special_pairs()
        return pair_ids, formation.at(pair_ids)

    @cached_property
    def _all_pairs(self) -> Ints:
        return self.nodes.all_pairs(self.origin.scope)

    @cached_property
    def _persistence(self) -> Floats:
        return 1 - self.dissolution.at(self._all_pairs)

    def outlooks(
        self, edges: Ints, ahead: int = 0
    ) -> tuple[PairProbabilities, PairProbabilities]:
        """Return both parts' probabilities for the step after these edges."""
        both = [self.formation, self.dissolution]
        snapshot = simulated(self.origin, edges) if self.structural else self.origin
        for k, part in enumerate(PARTS):
            if both[k].structural:
                both[k] = both[k].after(snapshot)
            if self.drifts and ahead:
                part_fit = self.state.fitted.part_fit(part)
                parameters = part_fit.parameters_at(self.origin.step + ahead)
                both[k] = replace(both[k], parameters=parameters)
        return both[0], both[1]

    def step(self, edges: Ints, rng: np.random.Generator, ahead: int = 0) -> Ints:
        """Draw the next snapshot's edges."""
        formation, dissolution = self.outlooks(edges, ahead)
        as_at_first = formation is self.formation
        few = self.nodes.n_pairs <= _FEW_PAIRS
        if few and as_at_first and dissolution is self.dissolution:
            pair_ids, chances = self._candidates
            chances, linked = chances.copy(), np.searchsorted(pair_ids, edges)
            chances[linked] = self._persistence[linked]
            return within(pair_ids[rng.random(len(pair_ids)) < chances], self.active)
        kept = edges[rng.random(len(edges)) >= dissolution.at(edges)]
        pair_ids, chances = (
            self._candidates if as_at_first else self._candidates_of(formation)
        )
        new = [pair_ids[rng.random(len(pair_ids)) < chances]]
        if not few:
            drawn = self.grid.draw(formation.at, self.bound(formation), rng)
            new.append(without(drawn, pair_ids))
        return within(union([kept, without(union(new), edges)]), self.active)

    def start(self, rng: np.random.Generator) -> Ints:
        """Find the snapshot's edges, drawing its unobserved pairs from the long run."""
        unknown = self.origin.unobserved
        drawn = unknown[rng.random(len(unknown)) < self.long_run(unknown)]
        return union([without(self.origin.edges, unknown), drawn])

    def long_run(self, pair_ids: Ints) -> Floats:
        """Find the share of time that pairs spend linked, were the covariates fixed."""
        return linked_share(self.formation.at(pair_ids), self.dissolution.at(pair_ids))

    def long_run_bound(self) -> tuple[ProbabilityBounds, Floats, Ints]:
        """Bound `long_run` between cells, and list the pairs that this leaves out."""
        grid = ProbabilityBounds([self.formation, self.dissolution])
        high = linked_share(
            grid.bounds(self.formation)[1], grid.bounds(self.dissolution)[0]
        )
        special = [self.formation.special_pairs(), self.dissolution.special_pairs()]
        return grid, high, union(special)

    def draw_stationary(self, rng: np.random.Generator) -> Ints:
        """Draw edges from the stationary law; with structural terms, by burning in."""
        grid, high, special = self.long_run_bound()
        others = without(grid.draw(self.long_run, high, rng), special)
        edges = union(
            [others, special[rng.random(len(special)) < self.long_run(special)]]
        )
        if self.structural:
            # Ten times as long as a typical edge takes to forget its state.
            speed = self.formation.at(edges) + self.dissolution.at(edges)
            slow = 10 / max(float(np.median(speed)), 1e-9) if len(edges) else 0
            for _ in range(int(np.clip(slow, *_BURN_IN))):
                edges = self.step(edges, rng)
        return edges


def active_nodes(state: State) -> Bools | None:
    """Mark the nodes that take part in a simulation; None is all."""
    if state.fitted.absent == "missing":
        return state.snapshot.present
    return state.snapshot.scope


def simulated(origin: Snapshot, edges: Ints) -> Snapshot:
    """Return a snapshot other edges. Those that it has keep their attributes."""
    if not origin.edge_data or not len(origin.edges):
        return origin.with_edges(edges)
    where, found = locate(edges, origin.edges)
    data = {
        name: np.where(found, values[where], np.array(None))
        for name, values in origin.edge_data.items()
    }
    return replace(origin, edges=edges, edge_data=data, unobserved=NO_PAIRS)


def linked_share(formation: Floats, dissolution: Floats) -> Floats:
    """Return the share of time that a pair with fixed chances spends linked."""
    return formation / np.maximum(formation + dissolution, 1e-300)
