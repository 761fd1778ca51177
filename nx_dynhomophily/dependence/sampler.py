"""A Markov chain over where the ties of one step fall, given how many there are.

The ties that formed move among the pairs that were unlinked, and the ties that were
kept among those that were linked. The chance of a snapshot is proportional to

    exp(the sum of its ties' log odds + γ · the tilts' statistics)

A large network cannot list its unlinked pairs. There each draw offers the new ties a
fresh sample of them, as in a case-control study: a pair's odds are divided by its
chance of being sampled, which leaves the chain's distribution exactly as it was.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, among, union, without
from nx_dynhomophily.dependence.candidates import sample_candidates
from nx_dynhomophily.dependence.tilts import Tilt
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.risk.transitions import Transition

if TYPE_CHECKING:
    from nx_dynhomophily.dependence.kernel import Places, TiltArrays

FORMED, KEPT = range(2)
"""The two kinds of tie that move, which belong to formation and to dissolution."""

Design: TypeAlias = Callable[[int, Ints], Floats]
"""From a kind of tie and pairs to a row for each: an offset, then any covariates."""

LISTED_PAIRS = 300_000
"""Up to here, listing a step's pairs once is quicker than sampling them many times."""

_TRIES = 4  # for each tie that is lifted; lifting and placing it cost two more
_LISTED_FOR_A_TIE = 30  # a dense network lists its pairs at any size
_MOST_LISTED = 3_000_000  # where `fit` starts to sample
_PATH_SHARE = 0.4
_RETURN_SHARE = 0.2


class Coefficients(NamedTuple):
    """All that multiplies a statistic in a snapshot's log odds."""

    tilts: Floats
    columns: Sequence[Floats]  # for each kind of tie, of the design after its offset
    node_effects: Floats  # kind of tie × node role


class Draws(NamedTuple):
    """Some states of a chain. In each, the ties that formed come first."""

    statistics: Floats  # draw × tilt
    pair_ids: Ints  # draw × tie
    changes: Floats  # draw × tie × tilt: what the tie adds, given the others
    formed: Floats  # draw × tie × column of the design, without its offset
    kept: Floats


@dataclass(frozen=True, eq=False)
class TiltedLaw:
    """What the steps of one network share: the tilts, and the limit on degrees."""

    nodes: Nodes
    tilts: Sequence[Tilt]
    max_degree: int | None = None

    def arrays(self, coef: Floats) -> TiltArrays:
        """Lay the tilts out for the kernel."""
        return self._arrays._replace(
            coef=np.array(coef, float), proposed=np.empty(len(coef))
        )

    @cached_property
    def _arrays(self) -> TiltArrays:
        from nx_dynhomophily.dependence.kernel import PATTERNS, TiltArrays

        size = len(self.nodes)
        worth = np.empty((len(self.tilts), size + 1))
        counts_role = np.empty((len(self.tilts), self.nodes.n_node_roles), bool)
        for k, tilt in enumerate(self.tilts):
            worth[k] = tilt.worth(size)
            counts_role[k] = tilt.node_roles(self.nodes)
        # Numbers near the smallest float are slow to multiply.
        worth[worth < 1e-30] = 0
        patterns = [PATTERNS.index(tilt.pattern) for tilt in self.tilts]
        most = min(self.max_degree or size, size)
        return TiltArrays(
            np.array(patterns, np.int64), worth, counts_role, most, None, None
        )

    @cached_property
    def path_share(self) -> float:
        """The share of proposals that close a two-path."""
        closing = any(tilt.pattern in ("transitive", "cyclic") for tilt in self.tilts)
        return _PATH_SHARE * closing

    @cached_property
    def return_share(self) -> float:
        """The share of proposals that return an arc."""
        return _RETURN_SHARE * any(tilt.pattern == "mutual" for tilt in self.tilts)


def lists_pairs(step: Transition) -> bool:
    """Tell whether a step's chain visits all pairs, rather than samples of them."""
    n_pairs = step.start.nodes.count_pairs(step.active)
    if_dense = min(_LISTED_FOR_A_TIE * len(step.after), _MOST_LISTED)
    return n_pairs <= max(LISTED_PAIRS, if_dense)


class StepChain:
    """The ties of one step, which start at `step.after` and move on with each run.

    The `fixed` ties are on pairs that are not at risk. They count in the tilts.
    """

    def __init__(
        self,
        law: TiltedLaw,
        step: Transition,
        fixed: Ints,
        design: Design,
        rng: np.random.Generator,
    ) -> None:
        self.law = law
        self.step = step
        self.fixed = fixed
        self.design = design
        self.rng = rng
        self.n_formed = len(step.after) - step.n_kept
        self.is_listed = lists_pairs(step)
        self._listed: dict[int, Places] = {}
        self.restart()

    @property
    def work(self) -> int:
        """About how many microseconds a sweep takes."""
        degree = np.bincount(np.concatenate(split(self.step.after)))
        moves = int(len(self.ties) * (1 + degree @ degree / degree.sum() / 12))
        return moves if self.is_listed else 2 * moves + 2000

    def restart(self) -> None:
        """Put the ties back where they started."""
        after = self.step.after
        self.ties = after[np.argsort(among(after, self.step.before), kind="stable")]

    def run(self, coef: Coefficients, n_draws: int, sweeps: int = 1) -> Draws:
        """Record some draws, and try to move every tie `sweeps` times before each."""
        tries = np.full(len(self.ties), _TRIES)
        if self.is_listed or not self.n_formed:
            return self._move(
                self._all_places(FORMED, coef), coef, tries, n_draws, sweeps
            )

        draws = []
        for _ in range(n_draws):
            for _ in range(sweeps):
                latest = self._move_among_sample(coef)
            draws.append(latest)
        return Draws(*map(np.concatenate, zip(*draws, strict=True)))

    def look(self, coef: Coefficients, ties: Ints) -> Draws:
        """Record an earlier value of `ties`, and leave the chain where it is."""
        latest = self.ties
        self.ties = ties
        if self.is_listed:
            places = self._all_places(FORMED, coef)
        else:
            places = self._places(FORMED, np.sort(ties[: self.n_formed]), coef)
        draws = self._move(places, coef, np.zeros(len(ties), np.int64), 1, 1)
        self.ties = latest
        return draws

    def _move_among_sample(self, coef: Coefficients) -> Draws:
        """Move half of the new ties. The rest stay, to guide the sample of pairs."""
        formed = self.ties[: self.n_formed]
        stays = self.rng.random(len(formed)) < 0.5
        # The sample must not depend on any tie that moves, so for the kept ties, which
        # all do, it follows every pair that they could be on.
        guides = union([self.step.before, self.fixed, formed[stays]])
        pair_ids, chance = sample_candidates(
            self.step,
            formed,
            guides,
            self.law.path_share,
            self.law.return_share,
            self.rng,
        )

        tries = np.full(len(self.ties), _TRIES)
        tries[: self.n_formed] = np.where(stays, 0, 4 * _TRIES)
        places = self._places(FORMED, pair_ids, coef, chance)
        return self._move(places, coef, tries, 1, 1)

    def _all_places(self, kind: int, coef: Coefficients) -> Places:
        """List all pairs at risk, once. Proposals follow the first run's odds."""
        if kind in self._listed:
            return self._listed[kind]

        step = self.step
        if kind == KEPT:
            places = self._places(KEPT, step.before, coef)
        else:
            pair_ids = step.after[:0]
            if self.n_formed:
                pair_ids = step.start.nodes.all_pairs(step.active)
                pair_ids = without(np.sort(pair_ids), union([step.before, step.hidden]))
            places = self._places(FORMED, pair_ids, coef)._replace(
                path_share=self.law.path_share, return_share=self.law.return_share
            )
        self._listed[kind] = places
        return places

    def _places(
        self,
        kind: int,
        pair_ids: Ints,
        coef: Coefficients,
        chance: Floats | None = None,
    ) -> Places:
        """Read the odds of some pairs, which had this chance of being offered."""
        from nx_dynhomophily.dependence.kernel import Places

        design = np.ascontiguousarray(self.design(kind, pair_ids), np.float32)
        if chance is not None:
            design[:, 0] -= np.log(chance)

        first, second = self.law.nodes.node_roles(pair_ids)
        log_odds = design @ np.append(1.0, coef.columns[kind]).astype(np.float32)
        log_odds += coef.node_effects[kind][first] + coef.node_effects[kind][second]
        n_ties = self.step.n_kept if kind == KEPT else self.n_formed
        tickets = _tickets(log_odds, n_ties)
        urn = np.repeat(np.arange(len(pair_ids), dtype=np.uint32), tickets)
        return Places(pair_ids, design, tickets, urn, None, None, None, 0.0, 0.0)

    def _move(
        self,
        unlinked: Places,
        coef: Coefficients,
        tries: Ints,
        n_draws: int,
        sweeps: int,
    ) -> Draws:
        """Run the kernel, and keep its last state."""
        from nx_dynhomophily.dependence import kernel

        both_places = []
        both_rows = []
        for kind, places in enumerate([unlinked, self._all_places(KEPT, coef)]):
            ties = self.ties[self.n_formed :] if kind else self.ties[: self.n_formed]
            both_rows.append(np.searchsorted(places.pair_ids, ties))
            taken = np.zeros(len(places.pair_ids), bool)
            taken[both_rows[kind]] = True
            both_places.append(
                places._replace(
                    taken=taken,
                    coef=np.append(1.0, coef.columns[kind]),
                    node_effects=np.ascontiguousarray(coef.node_effects[kind], float),
                )
            )

        nodes = self.law.nodes
        shape = (n_draws, len(self.ties), len(self.law.tilts))
        record = kernel.Record(
            statistics=np.zeros((n_draws, len(self.law.tilts))),
            rows=np.empty(shape[:2], np.int32),
            changes=np.empty(shape),
        )
        n_ties = len(self.ties) + len(self.fixed)
        kernel.move_ties(
            kernel.NeighborLists.empty(len(nodes), n_ties, nodes.directed),
            self.law.arrays(coef.tilts),
            tuple(both_places),
            np.append(self.ties, self.fixed),
            np.concatenate(both_rows).astype(np.uint32),
            self.n_formed,
            tries,
            sweeps,
            self.rng.integers(2**64, size=1, dtype=np.uint64),
            record,
        )

        rows = (record.rows[:, : self.n_formed], record.rows[:, self.n_formed :])
        found = list(zip(both_places, rows, strict=True))
        pair_ids = np.hstack([places.pair_ids[at] for places, at in found])
        formed, kept = (places.design.take(at, 0)[..., 1:] for places, at in found)
        self.ties = pair_ids[-1].copy()
        return Draws(record.statistics, pair_ids, record.changes, formed, kept)


def _tickets(log_odds: Floats, n_ties: int) -> Ints:
    """Give each pair tickets in an urn: one, and two more on average by its odds."""
    if not n_ties:
        return np.ones(len(log_odds), np.int32)
    # A pair holds one tie at most, so the likeliest need no more tickets than the rest
    # of the top `n_ties`.
    ceiling = np.partition(log_odds, -n_ties)[-n_ties]
    odds = np.exp(np.minimum(log_odds - ceiling, 0))
    return np.asarray(1.5 + 2 * odds / odds.mean(), np.int32)
