"""The steps of a network whose model has a memory that learns.

Every pair's chance then depends on the history, and no block of pairs can be ruled out.
So up to a size all pairs are visited, and beyond it candidates and a weighted sample.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints, among, totals, union
from nx_dynhomophily.forecasting.chain import active_nodes, linked_share, simulated
from nx_dynhomophily.forecasting.state import State
from nx_dynhomophily.memory.sampling import draw_pairs
from nx_dynhomophily.network.nodes import Nodes, split, within
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.risk import table
from nx_dynhomophily.settings import PARTS

_NEAR_PAIRS = 2_000_000  # the most paths of two steps whose ends are candidates
_BUSIEST = 700  # nodes, by recent ties and again by θ, whose pairs are all candidates
_DRAWS_A_TIE = 20  # sampled pairs for each tie, from which the other new ties come
_FEWEST_DRAWS = 200_000

# Ties beget ties, and a rule knows only the densities at which it was learned. Left to
# itself a long simulation can fill up or die out, so a group's expected ties are kept
# within this factor of the fewest and the most that it has had.
_LEEWAY = 1.5


@dataclass(frozen=True, eq=False)
class LearnedChain:
    """One point of a simulation. Attributes stay as they were at its origin."""

    state: State
    origin: Snapshot
    plain: tuple[PairProbabilities, ...]  # each part's, without the memory
    limits: Floats  # the fewest and the most ties to expect, by group
    real: bool = True  # whether its snapshot was given, not drawn

    @classmethod
    def of(cls, state: State) -> LearnedChain:
        """Start from a state."""
        plain = tuple(e.probabilities(state.snapshot) for e in state.fitted.part_fits)
        seen, groups = state.history_features.means.nodes, _groups(state.snapshot.nodes)
        watched = seen["snapshots"] > 0
        limits = np.zeros((2, groups.max() + 1))
        limits[0] = np.inf
        np.minimum.at(limits[0], groups[watched], seen["fewest"][watched] / _LEEWAY)
        np.maximum.at(limits[1], groups, seen["most"] * _LEEWAY)
        # Of a group that has had no tie, nothing is known.
        limits[:, limits[1] == 0] = [[0], [np.inf]]
        return cls(state, state.snapshot, plain, limits)

    def after(self, edges: Ints, *, instead: bool = False) -> LearnedChain:
        """Go on to a snapshot with these edges, or let it replace the present one."""
        fitted, history = self.state.fitted, self.state.history
        assert history is not None
        step = self.state.snapshot.step + (not instead)
        snapshot = simulated(self.origin, edges)
        plain = tuple(
            replace(
                probabilities.after(snapshot), parameters=part_fit.parameters_at(step)
            )
            for probabilities, part_fit in zip(
                self.plain, fitted.part_fits, strict=True
            )
        )
        # Without a time, the season moves on by one step; without weights, each tie
        # gets what is usual for its pair.
        bare = replace(snapshot, graph={}, edge_data={}, step=step)
        replacing = np.full(len(fitted.nodes), instead)
        history = history.then(bare, fitted.absent, replacing=replacing)
        return replace(
            self, state=State(fitted, bare, history), plain=plain, real=False
        )

    @property
    def nodes(self) -> Nodes:
        """The nodes, with the pairs that the origin forbids."""
        return self.plain[0].nodes

    @property
    def active(self) -> Bools | None:
        """The nodes that take part."""
        return active_nodes(self.state)

    @property
    def exact(self) -> bool:
        """Whether all pairs are few enough to visit."""
        return self.nodes.count_pairs(self.active) <= table.EXACT_PAIRS

    @cached_property
    def outlooks(self) -> list[PairProbabilities]:
        """Formation's, then dissolution's."""
        return list(map(self.state.remembering, PARTS, self.plain))

    def at(self, pair_ids: Ints) -> Floats:
        """Return the chance that pairs are linked in the next snapshot."""
        formation, dissolution = self.outlooks
        snapshot, result = self.state.snapshot, np.empty(len(pair_ids))
        unknown = among(pair_ids, snapshot.unobserved)
        linked = among(pair_ids, snapshot.edges) & ~unknown
        unlinked = ~(linked | unknown)
        result[unlinked] = formation.at(pair_ids[unlinked])
        result[linked] = 1 - dissolution.at(pair_ids[linked])
        if unknown.any():  # the long run is the one chance that a step leaves as it is
            result[unknown] = self.long_run(pair_ids[unknown])
        return result

    def long_run(self, pair_ids: Ints) -> Floats:
        """Return the share of time spent linked, were the next step's chances fixed."""
        formation, dissolution = self.outlooks
        return linked_share(formation.at(pair_ids), dissolution.at(pair_ids))

    def candidates(self) -> Ints:
        """List all pairs or, of too many, those that are likely to stand out."""
        if self.exact:
            return self.nodes.all_pairs(self.active)
        signals, count = self.state.history_features, len(self.nodes)
        groups = [
            self.state.snapshot.unobserved,
            signals.met_pairs,
            signals.near_pairs(_NEAR_PAIRS),
            *(probabilities.special_pairs() for probabilities in self.plain),
        ]
        theta = self.plain[0].parameters.propensity.reshape(-1, count)
        for values in (signals.means.ends["medium"], theta):
            rows, columns = (self._busiest(values[role]) for role in (0, -1))
            groups += self.nodes.blocks(rows, columns)
        pair_ids = within(union(groups), self.active)
        return pair_ids[self.nodes.can_link(*split(pair_ids))]

    def _busiest(self, values: Floats) -> Ints:
        order = np.argsort(-values, kind="stable")
        if self.nodes.sides is None:
            return order[:_BUSIEST]
        sides = self.nodes.sides[order]
        return np.append(order[sides][:_BUSIEST], order[~sides][:_BUSIEST])

    def draw(self, rng: np.random.Generator, *, long_run: bool = False) -> Ints:
        """Draw the next snapshot's edges, or else some from the long run."""
        pair_ids, chance = self.candidates(), self.long_run if long_run else self.at
        listed, weight = len(pair_ids), np.ones(len(pair_ids))
        if not self.exact:
            size = max(_DRAWS_A_TIE * len(self.state.snapshot.edges), _FEWEST_DRAWS)
            activity = self.state.history_features.activity
            drawn, included = draw_pairs(self.nodes, self.active, activity, size, rng)
            others = ~among(drawn, pair_ids)
            pair_ids = np.append(pair_ids, drawn[others])
            weight = np.append(weight, 1 / included[others])
        wanted: Floats = chance(pair_ids) * weight
        if long_run or not self.real:
            wanted = self.within_limits(pair_ids, wanted)
        wanted[listed:] = _at_most_one(wanted[listed:])
        return np.sort(pair_ids[rng.random(len(pair_ids)) < wanted])

    def within_limits(self, pair_ids: Ints, expected: Floats) -> Floats:
        """Scale the chances of new ties where a group would leave its limits."""
        groups, count = _groups(self.nodes)[split(pair_ids)[0]], self.limits.shape[1]
        new = ~among(pair_ids, self.state.snapshot.edges)
        total, formed = (totals(groups, x, count) for x in (expected, expected * new))
        change = total.clip(*self.limits) - total
        if not change[formed > 0].any():
            return expected
        factor = 1 + np.divide(change, formed, out=np.zeros(count), where=formed > 0)
        scaled = expected * np.where(new, factor.clip(0)[groups], 1)
        return np.asarray(np.minimum(scaled, expected.clip(1)))


def _groups(nodes: Nodes) -> Ints:
    return np.zeros(len(nodes), np.intp) if nodes.groups is None else nodes.groups


def _at_most_one(wanted: Floats) -> Floats:
    """Cap chances at 1, and raise the others so that the expected number stays."""
    result = wanted.clip(max=1)
    for _ in range(10):
        room = result[result < 1].sum()
        if not room:
            break
        result = (result * (1 + (wanted.sum() - result.sum()) / room)).clip(max=1)
    return result
