"""The chance that pairs are linked some steps on, for each kind of model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import NO_PAIRS, Floats, Ints, among, locate, union, without
from nx_dynhomophily.forecasting.chain import Chain
from nx_dynhomophily.forecasting.learned_chain import LearnedChain
from nx_dynhomophily.forecasting.state import State
from nx_dynhomophily.network.nodes import Nodes, within
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.risk import table

RUNS = 200
"""How many simulations a forecast of several steps averages, where ties interact."""

# With memory a run costs far more, and each pair's own path adds little noise.
_PAIRS_A_STEP = 2_000_000
_FEWEST_RUNS = 5

_FAVORITES = 50  # of the model's likeliest pairs, for each that a memory is asked for


def look_ahead(state: State, steps: int, rng: np.random.Generator) -> Ahead:
    """Prepare to forecast so many steps from a state."""
    if state.history is None:
        return _ByModel(Chain(state), steps, rng)
    return _ByMemory(LearnedChain.of(state), steps, rng)


class Ahead(ABC):
    """A forecast of any pairs, from one snapshot."""

    origin: Snapshot
    nodes: Nodes

    @abstractmethod
    def at(self, pair_ids: Ints) -> Floats:
        """Return the chance that each pair is linked."""

    @abstractmethod
    def best(self, count: int) -> tuple[Ints, Floats]:
        """Find the likeliest non-edges, with their chances."""

    def non_edges(self, pair_ids: Ints) -> Ints:
        """Keep the pairs that NetworkX would list as non-edges of the graph."""
        return without(within(pair_ids, self.origin.present), self.origin.edges)

    def keep_best(
        self, pair_ids: Ints, values: Floats, more: Ints, count: int
    ) -> tuple[Ints, Floats]:
        """Let more pairs compete with the best so far."""
        more = self.non_edges(more)
        chances = self.at(more)
        better = chances > (values[-1] if len(pair_ids) == count else -1)
        pair_ids, values = (
            np.append(pair_ids, more[better]),
            np.append(values, chances[better]),
        )
        order = np.argsort(-values, kind="stable")[:count]
        return pair_ids[order], values[order]


class _ByModel(Ahead):
    """Exact, unless structural terms call for simulations."""

    def __init__(self, chain: Chain, steps: int, rng: np.random.Generator) -> None:
        self.chain, self.origin, self.nodes = chain, chain.origin, chain.nodes
        self.states, self.unknown = [chain.origin.edges], chain.origin.unobserved
        self.taken = 0
        if chain.structural and steps > 1:
            # Simulate all steps but the last, whose probabilities are known exactly.
            self.states = [chain.start(rng) for _ in range(RUNS)]
            for ahead in range(steps - 1):
                self.states = [chain.step(edges, rng, ahead) for edges in self.states]
            self.unknown, self.taken = NO_PAIRS, steps - 1
            self.outlooks = [chain.outlooks(edges, self.taken) for edges in self.states]
        else:
            self.outlooks = [(chain.formation, chain.dissolution)]
        self.steps = steps - self.taken

    def at(self, pair_ids: Ints) -> Floats:
        total = np.zeros(len(pair_ids))
        for edges, outlooks in zip(self.states, self.outlooks, strict=True):
            now = among(pair_ids, edges).astype(float)
            if len(self.unknown):
                unknown = among(pair_ids, self.unknown)
                now[unknown] = self.chain.long_run(pair_ids[unknown])
            if self.steps == 1:
                now = _after_one(now, *outlooks, pair_ids)
            elif self.chain.drifts:
                for ahead in range(self.steps):
                    now = _after_one(now, *self.chain.outlooks(edges, ahead), pair_ids)
            else:
                now = _after_several(now, *outlooks, pair_ids, self.steps)
            total += now
        return total / len(self.states)

    def best(self, count: int) -> tuple[Ints, Floats]:
        """Visit blocks in order of their bound, until none can make the list."""
        special = [form.special_pairs() for form, _ in self.outlooks]
        listed = union([self.unknown, *self.states, *special])
        pair_ids, values = self.keep_best(NO_PAIRS, np.empty(0), listed, count)
        high = self._bound()
        for cell in np.argsort(-high, axis=None, kind="stable").tolist():
            if len(pair_ids) == count and high.flat[cell] <= values[-1] * (1 + 1e-12):
                break
            for block in self.chain.grid.block(*divmod(cell, high.shape[1])):
                pair_ids, values = self.keep_best(
                    pair_ids, values, without(block, listed), count
                )
        return pair_ids, values

    def _bound(self) -> Floats:
        """An unlinked pair's chance is at most that of forming in any step left."""
        chain = self.chain
        if chain.drifts and self.steps > 1:
            later = (chain.outlooks(self.states[0], k)[0] for k in range(self.steps))
            return np.asarray(sum(map(chain.bound, later)))
        total = sum(chain.bound(formation) for formation, _ in self.outlooks)
        return np.asarray(self.steps * total / len(self.outlooks))


def _after_one(
    now: Floats,
    formation: PairProbabilities,
    dissolution: PairProbabilities,
    pair_ids: Ints,
) -> Floats:
    result, linked = formation.at(pair_ids), np.flatnonzero(now)
    stay = 1 - dissolution.at(pair_ids[linked])
    result[linked] = now[linked] * stay + (1 - now[linked]) * result[linked]
    return result


def _after_several(
    now: Floats,
    formation: PairProbabilities,
    dissolution: PairProbabilities,
    pair_ids: Ints,
    steps: int,
) -> Floats:
    form = formation.at(pair_ids)
    speed = np.maximum(form + dissolution.at(pair_ids), 1e-300)
    # 1 - (1 - speed)^steps, without losing a tiny speed to rounding.
    slow = -np.expm1(steps * np.log1p(-speed.clip(max=0.5)))
    moved = np.where(speed < 0.5, slow, 1 - (1 - speed) ** steps)
    return np.asarray(now + (form / speed - now) * moved).clip(0, 1)


class _ByMemory(Ahead):
    """Exact for one step. Later ones average over simulated histories.

    A pair's chance is carried from step to step: its chance of staying is the mean over
    the runs in which it is linked, and that of forming over the others. Counting the
    runs that end linked would be far noisier.
    """

    def __init__(
        self, chain: LearnedChain, steps: int, rng: np.random.Generator
    ) -> None:
        self.chain, self.origin, self.nodes = chain, chain.origin, chain.nodes
        self.steps = steps
        # Every call replays the same runs.
        self.seed = rng.integers(2**63, size=2).tolist()
        pairs = max(self.nodes.n_pairs, 1)
        self.runs = int(np.clip(_PAIRS_A_STEP // pairs, _FEWEST_RUNS, RUNS))

    def at(self, pair_ids: Ints) -> Floats:
        if self.steps == 1:
            return self.chain.at(pair_ids)
        if self.nodes.n_pairs > table.EXACT_PAIRS:
            return self._simulated(pair_ids, every_pair=False)
        every, chances = self._of_all_pairs
        where, found = locate(pair_ids, every)
        return np.asarray(np.append(chances, 0.0)[np.where(found, where, -1)])

    def best(self, count: int) -> tuple[Ints, Floats]:
        """Search the chain's candidates, and the favorites of the model itself."""
        pair_ids = self.chain.candidates()
        if not self.chain.exact:
            bare = State(replace(self.chain.state.fitted, memory=None), self.origin)
            favorites = _ByModel(Chain(bare), 1, np.random.default_rng(0))
            pair_ids = union([pair_ids, favorites.best(_FAVORITES * count)[0]])
        return self.keep_best(NO_PAIRS, np.empty(0), pair_ids, count)

    @cached_property
    def _of_all_pairs(self) -> tuple[Ints, Floats]:
        pair_ids = self.nodes.all_pairs()
        return pair_ids, self._simulated(pair_ids, every_pair=True)

    def _simulated(self, pair_ids: Ints, every_pair: bool) -> Floats:
        rng = np.random.default_rng(self.seed)

        def next_edges(chain: LearnedChain, chances: Floats) -> Ints:
            if every_pair:
                return within(
                    pair_ids[rng.random(len(pair_ids)) < chances], chain.active
                )
            return chain.draw(rng)

        now = self.chain.at(pair_ids)
        runs = [self.chain.after(next_edges(self.chain, now)) for _ in range(self.runs)]
        for left in range(self.steps - 2, -1, -1):
            # A row for the runs in which a pair is unlinked, and one for the others.
            totals, counts = np.zeros((2, 2, len(pair_ids)))
            formation, dissolution = runs[0].outlooks
            for k, chain in enumerate(runs):
                chances = chain.at(pair_ids)
                if every_pair:
                    chances = chain.within_limits(pair_ids, chances)
                linked = among(pair_ids, chain.state.snapshot.edges)
                which = np.array([~linked, linked])
                totals += which * chances
                counts += which
                if left:
                    runs[k] = chain.after(next_edges(chain, chances))
            form, stay = totals / counts.clip(1)
            # Where no run has a state, ask what the first run would have made of it.
            form[counts[0] == 0] = formation.at(pair_ids[counts[0] == 0])
            stay[counts[1] == 0] = 1 - dissolution.at(pair_ids[counts[1] == 0])
            now = now * stay + (1 - now) * form
        return now
