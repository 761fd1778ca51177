"""Bound the probabilities of whole blocks of pairs, so that most are never visited.

Nodes with like parameters share a cell. Interval arithmetic then bounds the rate and
the linear predictor between any two cells, for all but the special pairs. The
bounds decide only how much work is done, never the result.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints, union
from nx_dynhomophily.network.nodes import BLOCK, Nodes, join
from nx_dynhomophily.next_step.probabilities import PairProbabilities, times_odds

# More cells give tighter bounds, but there is a bound for every two of them.
_MAX_CELLS = 256
_NODES_A_CELL = 100
_DENSE = 0.3  # above this chance, listing a block is quicker than drawing from it


class Cells(NamedTuple):
    """A partition of the nodes."""

    order: Ints  # nodes, cell by cell
    starts: Ints
    sizes: Ints

    @classmethod
    def of(cls, members: list[Ints]) -> Cells:
        """Make cells of lists of nodes."""
        sizes = np.array([len(cell) for cell in members])
        return cls(np.concatenate(members), np.cumsum(sizes) - sizes, sizes)

    def members(self, cell: int) -> Ints:
        """Return the nodes of a cell."""
        return self.order[self.starts[cell] : self.starts[cell] + self.sizes[cell]]

    def random_members(self, cells: Ints, rng: np.random.Generator) -> Ints:
        """Pick one node from each of some cells."""
        offsets = (rng.random(len(cells)) * self.sizes[cells]).astype(int)
        return np.asarray(self.order[self.starts[cells] + offsets])

    def ranges(self, values: Floats) -> Floats:
        """Return the least and the greatest value in each cell."""
        ordered = values[self.order]
        return np.array(
            [f.reduceat(ordered, self.starts) for f in (np.minimum, np.maximum)]
        )


class ProbabilityBounds:
    """Cells of first nodes and of second nodes, suited to some parts."""

    def __init__(self, parts: Sequence[PairProbabilities]) -> None:
        self.nodes = nodes = parts[0].nodes
        traits = np.hstack([_traits(probabilities) for probabilities in parts])
        count = min(_MAX_CELLS, len(nodes) // _NODES_A_CELL)
        self.rows = _partition(traits[: len(nodes)], count)
        self.columns = (
            _partition(traits[len(nodes) :], count) if nodes.directed else self.rows
        )

    def factors(self, probabilities: PairProbabilities) -> tuple[Floats, Floats]:
        """Bound the rate and the predictor, as (low, high) × row cell × column cell."""
        parameters = probabilities.shifted_parameters
        count = len(self.nodes)

        def products(values: Floats) -> Floats:
            left = self.rows.ranges(values[:count])
            right = self.columns.ranges(values[-count:])
            corners = left[:, None, :, None] * right[None, :, None, :]
            return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])

        # Bound H by dimension, and again by the lengths of the traits.
        rate = products(parameters.propensity)
        latent = np.zeros_like(rate)
        for column, sign in zip(parameters.latent.T, parameters.signs, strict=True):
            latent += np.sort(sign * products(column), axis=0)
        longest = products(np.linalg.norm(parameters.latent, axis=1))[1]

        # A covariate has one span for all blocks.
        observed = covariate_span(probabilities)
        return rate, latent.clip(-longest, longest) + observed[:, None, None]

    def upper(self, probabilities: PairProbabilities) -> Floats:
        """Return the greatest probability between each two cells."""
        rate, predictor = self.factors(probabilities)
        upper = probabilities.parameters.mean(rate[1], predictor[1])
        if (shift := probabilities.shift) is None:
            return upper

        most = np.full(upper.shape, shift.most_for_strangers)
        if shift.node_factors is not None:
            most *= self.rows.ranges(shift.node_factors)[1][:, None]
            most *= self.columns.ranges(shift.node_factors)[1]
        return times_odds(upper, most)

    def lower(self, probabilities: PairProbabilities) -> Floats:
        """Return the least probability between each two cells."""
        rate, predictor = self.factors(probabilities)
        return probabilities.parameters.mean(rate[0], predictor[0])

    def block(self, row: int, column: int) -> Iterator[Ints]:
        """Visit the pairs between two cells."""
        return self.nodes.blocks(self.rows.members(row), self.columns.members(column))

    def visit(self, wanted: Bools) -> Iterator[Ints]:
        """Visit the pairs between the marked cells."""
        for row in np.flatnonzero(wanted.any(axis=1)).tolist():
            columns = self.columns.order[np.repeat(wanted[row], self.columns.sizes)]
            yield from self.nodes.blocks(self.rows.members(row), columns)

    def draw(
        self,
        probability: Callable[[Ints], Floats],
        high: Floats,
        rng: np.random.Generator,
    ) -> Ints:
        """Pick each pair independently with its probability, at most `high`."""
        return union(
            pair_ids[rng.random(len(pair_ids)) * chance < probability(pair_ids)]
            for pair_ids, chance in self._propose(high, rng)
        )

    def _propose(
        self, high: Floats, rng: np.random.Generator
    ) -> Iterator[tuple[Ints, Floats]]:
        """Pick each pair independently with a known chance of at least its bound."""
        dense = high > dense_share(self.nodes)
        for pair_ids in self.visit(dense):
            yield pair_ids, np.ones(1)

        # A pair drawn Poisson(-log(1 - c)) times turns up with chance c.
        chance = np.where(dense, 0, high).ravel()
        counts = rng.poisson(
            -np.log1p(-chance) * np.outer(self.rows.sizes, self.columns.sizes).ravel()
        )
        cuts = np.flatnonzero(np.diff(np.cumsum(counts) // BLOCK)) + 1
        for blocks in np.split(np.arange(len(counts)), cuts):
            # Each draw names a block. Pick one node at random from each of its cells.
            drawn = np.repeat(blocks, counts[blocks])
            row_cell, column_cell = np.divmod(drawn, high.shape[1])
            first = self.rows.random_members(row_cell, rng)
            second = self.columns.random_members(column_cell, rng)

            keep = self.nodes.counted(first, second)
            pair_ids = join(first[keep], second[keep])
            pair_ids, once = np.unique(pair_ids, return_index=True)
            yield pair_ids, chance[drawn[keep][once]]


def covariate_span(probabilities: PairProbabilities) -> Floats:
    """Bound the intercept plus the covariates' effects, but for the special pairs."""
    parameters = probabilities.shifted_parameters
    spans = np.reshape([feature.span() for feature in probabilities.features], (-1, 2))
    effects = np.sort(spans * parameters.coef[:, None])
    return np.asarray(parameters.intercept + effects.sum(axis=0))


def dense_share(nodes: Nodes) -> float:
    """Return the draws for each pair above which a block is quicker to list."""
    if nodes.groups is None:
        return _DENSE
    # Draws would mostly fall across groups, which listing never visits.
    return _DENSE * nodes.n_pairs / len(nodes) ** 2


def _traits(probabilities: PairProbabilities) -> Floats:
    """Place node roles so that a distance of 1 is about a factor e in probability."""
    parameters = probabilities.parameters
    latent = parameters.latent
    if parameters.family.multiplies:
        latent = latent / np.sqrt(max(abs(parameters.mean_predictor), 1e-12))
    propensity, shift = parameters.propensity, probabilities.shift
    if shift is not None and shift.node_factors is not None:
        propensity = propensity * np.resize(shift.node_factors, len(propensity))
    level = np.log(propensity + 1e-6 * propensity.mean() + 1e-300)
    return np.column_stack([level, np.linalg.norm(latent, axis=1), latent])


def _partition(traits: Floats, count: int) -> Cells:
    """Keep halving the range of the cell with most nodes times width."""

    def entry(members: Ints) -> tuple[float, int, Ints]:
        width = float(np.ptp(traits[members], axis=0).max())
        return -width * len(members) * (width > 1e-9), int(members[0]), members

    heap = [entry(np.arange(len(traits)))]
    while len(heap) < count and heap[0][0] < 0:
        members = heapq.heappop(heap)[2]
        values = traits[members, np.ptp(traits[members], axis=0).argmax()]
        low = values <= (values.min() + values.max()) / 2
        heapq.heappush(heap, entry(members[low]))
        heapq.heappush(heap, entry(members[~low]))
    return Cells.of([members for *_, members in heap])
