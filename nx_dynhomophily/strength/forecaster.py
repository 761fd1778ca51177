"""Give weights to the ties that another forecaster draws."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints
from nx_dynhomophily.model.data import Weigher
from nx_dynhomophily.model.part_fit import Lazy
from nx_dynhomophily.network.groups import whole_groups
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.weights import edge_weights
from nx_dynhomophily.next_step.forecaster import Forecaster, ForecasterWrapper
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.settings import PARTS, STRENGTH

_CHUNK = 2**16  # pairs at a time, since each has some twenty features


class _Move(NamedTuple):
    """A snapshot that the weigher has yet to see."""

    snapshot: Snapshot
    replacing: Bools  # the groups for whose latest snapshot it stands in
    is_afresh: bool  # whether those groups start without a history
    drawn_by: PairProbabilities | None


class WeightedForecaster(ForecasterWrapper):
    """Forecasts and draws weights, and leaves the ties to another forecaster.

    Weights are read only once something depends on them. So the chances of ties cost
    no more than without weights, and can be had from graphs that have none.
    """

    def __init__(
        self,
        inner: Forecaster,
        name: Hashable,
        weigher: Lazy[Weigher],
        moves: tuple[_Move, ...] = (),
        waiting: Bools | None = None,
    ) -> None:
        super().__init__(inner)
        self.name = name
        self._weigher = weigher
        self._moves = moves

        # The groups whose latest snapshot is yet to be replaced.
        if waiting is None:
            waiting = np.zeros(len(inner.snapshot.nodes), bool)
        self._waiting = waiting

    def around(self, inner: Forecaster) -> WeightedForecaster:
        """Wrap another forecaster, with the weights' history as it is."""
        return WeightedForecaster(
            inner, self.name, self._weigher, self._moves, self._waiting
        )

    def advance(self, snapshot: Snapshot) -> WeightedForecaster:
        """Add a snapshot to the history."""
        return self._moved_to(self.inner.advance(snapshot), snapshot, self._waiting)

    def restart(self, snapshot: Snapshot) -> WeightedForecaster:
        """Replace the latest snapshot of its groups, and later that of the others."""
        # A replay restarts at every step, but its weights go on, across series too.
        goes_on = snapshot.preset is not None and not snapshot.preset.is_first
        waiting = np.full(len(snapshot.nodes), not goes_on)
        return self._moved_to(self.inner.restart(snapshot), snapshot, waiting)

    def _moved_to(
        self, inner: Forecaster, snapshot: Snapshot, waiting: Bools
    ) -> WeightedForecaster:
        preset = snapshot.preset
        is_drawn = snapshot.is_drawn or (preset is not None and preset.follows_draw)

        # If a snapshot lies before the latest, the history holds its future.
        move = _Move(
            snapshot,
            replacing=waiting & whole_groups(snapshot) if preset is None else waiting,
            is_afresh=snapshot.revisit is not None or preset is not None,
            drawn_by=self.probabilities(STRENGTH) if is_drawn else None,
        )
        moves = (*self._moves, move)
        waiting = waiting & ~move.replacing
        return WeightedForecaster(inner, self.name, self._weigher, moves, waiting)

    @property
    def weigher(self) -> Weigher:
        """The weigher, once it has seen all snapshots up to the present one."""
        weigher = self._weigher.get()
        for snapshot, replacing, is_afresh, drawn_by in self._moves:
            if is_afresh and replacing.any():
                weigher = weigher.forgetting(replacing)
            weights = edge_weights(snapshot, self.name)
            weigher = weigher.after(snapshot, weights, replacing, drawn_by)

        self._weigher = Lazy(weigher)
        self._moves = ()
        return weigher

    def expected_weights(self, pair_ids: Ints) -> Floats:
        """Return each pair's expected weight in the next snapshot, if it is linked."""
        part = self.probabilities(STRENGTH)
        weigher = self.weigher
        result = np.empty(len(pair_ids))
        for start in range(0, len(pair_ids), _CHUNK):
            rows = slice(start, start + _CHUNK)
            result[rows] = weigher.expected(part, pair_ids[rows])
        return result

    def draw(self, rng: np.random.Generator) -> Snapshot:
        """Draw the next snapshot's ties, and then their weights."""
        return self._with_weights(self.inner.draw(rng), rng)

    def draw_long_run(self, rng: np.random.Generator) -> Snapshot:
        """Draw ties from the long run, with the weights that they would have next."""
        return self._with_weights(self.inner.draw_long_run(rng), rng)

    def _with_weights(self, drawn: Snapshot, rng: np.random.Generator) -> Snapshot:
        replayed = []
        if self.snapshot.preset is not None:
            replayed = [self.probabilities(name) for name in PARTS]
        part = self.probabilities(STRENGTH)
        weights = self.weigher.draw(part, drawn.edges, rng, replayed)
        edge_data = drawn.edge_data | {self.name: weights.astype(object)}
        return replace(drawn, edge_data=edge_data)
