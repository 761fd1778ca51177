"""The Markov chain of a whole network: its steps and its long run."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, union, without
from nx_dynhomophily.forecasting.state import State
from nx_dynhomophily.model.grid import Grid
from nx_dynhomophily.model.outlook import Outlook
from nx_dynhomophily.risk.transitions import within

_FEW_PAIRS = 300_000  # up to here, it is quickest to flip a coin for every pair
_BURN_IN = (50, 1000)  # the fewest and the most steps


class Chain:
    """A model with the attributes of one snapshot, which stay fixed."""

    def __init__(self, state: State) -> None:
        self.origin = snapshot = state.snapshot
        self.formation = state.outlook("formation")
        self.dissolution = state.outlook("dissolution")
        self.nodes = self.formation.nodes
        self.structural = self.formation.structural or self.dissolution.structural
        self.active = snapshot.scope
        if state.core.absent == "missing":
            self.active = snapshot.present

    @cached_property
    def grid(self) -> Grid:
        """Cells that suit formation."""
        return Grid([self.formation])

    @cached_property
    def formation_bound(self) -> Floats:
        """The most that formation reaches between cells, whatever the edges."""
        return np.asarray(self.grid.bounds(self.formation)[1])

    @cached_property
    def _candidates(self) -> tuple[Ints, Floats]:
        return self._candidates_of(self.formation)

    def _candidates_of(self, formation: Outlook) -> tuple[Ints, Floats]:
        """List the pairs that get a coin of their own, and their chances."""
        few = self.nodes.n_pairs <= _FEW_PAIRS
        keys = self._all_pairs if few else formation.special_pairs()
        return keys, formation.at(keys)

    @cached_property
    def _all_pairs(self) -> Ints:
        return self.nodes.all_pairs(self.origin.scope)

    @cached_property
    def _persistence(self) -> Floats:
        return 1 - self.dissolution.at(self._all_pairs)

    def outlooks(self, edges: Ints) -> tuple[Outlook, Outlook]:
        """Give both parts' probabilities for the step after these edges."""
        if not self.structural:
            return self.formation, self.dissolution
        state = self.origin.with_edges(edges)
        return self.formation.after(state), self.dissolution.after(state)

    def step(self, edges: Ints, rng: np.random.Generator) -> Ints:
        """Draw the next snapshot's edges."""
        if self.nodes.n_pairs <= _FEW_PAIRS and not self.structural:
            keys, chances = self._candidates
            chances, linked = chances.copy(), np.searchsorted(keys, edges)
            chances[linked] = self._persistence[linked]
            return within(keys[rng.random(len(keys)) < chances], self.active)
        formation, dissolution = self.outlooks(edges)
        kept = edges[rng.random(len(edges)) >= dissolution.at(edges)]
        keys, chances = (
            self._candidates_of(formation) if formation.structural else self._candidates
        )
        new = [keys[rng.random(len(keys)) < chances]]
        if self.nodes.n_pairs > _FEW_PAIRS:
            new.append(
                without(self.grid.draw(formation.at, self.formation_bound, rng), keys)
            )
        return within(union([kept, without(union(new), edges)]), self.active)

    def start(self, rng: np.random.Generator) -> Ints:
        """Give the snapshot's edges, drawing its unobserved pairs from the long run."""
        unknown = self.origin.unobserved
        drawn = unknown[rng.random(len(unknown)) < self.long_run(unknown)]
        return union([without(self.origin.edges, unknown), drawn])

    def long_run(self, keys: Ints) -> Floats:
        """Give the share of time that pairs spend linked, were the covariates fixed."""
        return _share(self.formation.at(keys), self.dissolution.at(keys))

    def long_run_bound(self) -> tuple[Grid, Floats, Ints]:
        """Bound `long_run` between cells, and list the pairs that this leaves out."""
        grid = Grid([self.formation, self.dissolution])
        high = _share(grid.bounds(self.formation)[1], grid.bounds(self.dissolution)[0])
        return (
            grid,
            high,
            union([self.formation.special_pairs(), self.dissolution.special_pairs()]),
        )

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


def _share(formation: Floats, dissolution: Floats) -> Floats:
    return formation / np.maximum(formation + dissolution, 1e-300)
