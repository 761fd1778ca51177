"""Draw the ties of a logit model with traits, at a cost in step with their number.

One bound for a whole block of pairs is far too loose here, since the odds grow
exponentially with H. So each node gets a weight of its own in each block. Let x = c + δ
be a first node's traits and y = d + ε a second node's signed traits, where c and d are
the centers of their cells. Then

    x'y = x'd + c'y - c'd + δ'ε,    and    δ'ε ≤ (|δ|² + |ε|²) / 2.

That bounds the odds by a product of one number for each end, which is easy to draw
from, and is off only by the square of a cell's width. As with `bounds.py`, the bound
decides how much work is done, and never the result.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, union
from nx_dynhomophily.network.nodes import BLOCK, Nodes
from nx_dynhomophily.next_step.bounds import Cells, covariate_span, dense_share
from nx_dynhomophily.next_step.probabilities import PairProbabilities

# There is a weight for each node and cell, which costs a twentieth of a wasted draw.
_MAX_CELLS = 128
_NODES_A_CELL = 40
_MAX_WEIGHTS = 2**24
_FEWEST_CELLS = 16
_TIGHT = 0.05  # the mean excess of a cell's bounds, below which it is not split
_MOST_LOG = 200.0  # a block of such odds is listed anyway


class LogOdds(NamedTuple):
    """The form level + own_i + own_j + x_i' diag(signs) x_j, by node role."""

    level: float
    own: Floats
    latent: Floats
    signs: Floats

    @classmethod
    def bounding(cls, probabilities: PairProbabilities, sign: int = 1) -> LogOdds:
        """Bound a logit part's log odds times a sign, but for its special pairs."""
        parameters = probabilities.shifted_parameters
        level = float((sign * covariate_span(probabilities)).max())
        own = np.log(parameters.propensity.clip(1e-300))

        # A scenario changes the odds of formation only.
        if sign > 0 and (shift := probabilities.shift) is not None:
            level += np.log(max(shift.most_for_strangers, 1e-300))
            if shift.node_factors is not None:
                own = own + np.log(np.resize(shift.node_factors, len(own)).clip(1e-300))
        return cls(level, sign * own, parameters.latent, sign * parameters.signs)

    def plus(self, other: LogOdds) -> LogOdds:
        """Add another such form."""
        return LogOdds(
            self.level + other.level,
            self.own + other.own,
            np.hstack([self.latent, other.latent]),
            np.append(self.signs, other.signs),
        )


def needs_envelope(*parts: PairProbabilities) -> bool:
    """Tell whether bounds by block would waste most draws."""
    has_traits = any(len(part.parameters.signs) for part in parts)
    return has_traits and not parts[0].parameters.family.multiplies


class _End:
    """The nodes at one end of the pairs, with their weights toward the other's."""

    def __init__(self, cells: Cells, own: Floats, traits: Floats) -> None:
        self.cells = cells
        self.traits = traits
        self.cell_of = np.empty(len(own), np.intp)
        self.cell_of[cells.order] = np.repeat(np.arange(len(cells.sizes)), cells.sizes)

        sums = np.add.reduceat(traits[cells.order], cells.starts)
        self.centers = sums / cells.sizes[:, None]
        offsets = traits - self.centers[self.cell_of]
        self.own = own + (offsets**2).sum(axis=1) / 2

    def log_weights(self, nodes: Ints, opposite: Floats) -> Floats:
        """Return the log weight of each node toward a center of its own."""
        products = np.einsum("nk,nk->n", self.traits[nodes], opposite)
        return np.asarray(self.own[nodes] + products)

    def tabulate(self, opposite: Floats) -> tuple[Floats, Floats]:
        """Add up the weights toward some centers.

        Returns their log sums, as centers × own cells, and for each center the running
        sum of shares that `pick` searches, in which each cell takes up a length of 1.
        """
        order, starts, sizes = self.cells
        own = self.own[order]
        traits = np.ascontiguousarray(self.traits[order].T)
        log_sums = np.empty((len(opposite), len(sizes)))
        running = np.empty((len(opposite), len(order)))
        for k, center in enumerate(opposite):
            logs = own + center @ traits
            peaks = np.maximum.reduceat(logs, starts)
            weights = np.exp(logs - np.repeat(peaks, sizes))
            sums = np.add.reduceat(weights, starts)
            log_sums[k] = peaks + np.log(sums)
            np.cumsum(weights / np.repeat(sums, sizes), out=running[k])
        return log_sums, running

    def pick(self, running: Floats, cells: Ints, rng: np.random.Generator) -> Ints:
        """Pick a node from each of some cells, by one center's running sums."""
        order, starts, sizes = self.cells
        places = np.searchsorted(running, cells + rng.random(len(cells)))
        first = starts[cells]  # rounding must not lead into the next cell
        return np.asarray(order[places.clip(first, first + sizes[cells] - 1)])


class _ProductBound:
    """The bound on one form, as a product of both ends' weights in each block."""

    def __init__(self, form: LogOdds, rows: Cells, columns: Cells) -> None:
        count = len(rows.order)
        signed = form.latent * form.signs
        self.first = _End(rows, form.own[:count], form.latent[:count])
        self.second = _End(columns, form.own[-count:], signed[-count:])
        self.offsets = form.level - self.first.centers @ self.second.centers.T

        second_sums, self.second_running = self.second.tabulate(self.first.centers)
        if len(form.own) == count:  # without direction, both ends weigh the same
            first_sums, self.first_running = second_sums, self.second_running
        else:
            first_sums, self.first_running = self.first.tabulate(self.second.centers)

        logs = self.offsets + first_sums.T + second_sums
        self.totals = np.exp(logs.clip(max=_MOST_LOG))  # row cells × column cells

    def at(self, first: Ints, second: Ints) -> Floats:
        """Return the bound on the odds of some pairs."""
        row, column = self.first.cell_of[first], self.second.cell_of[second]
        logs = self.offsets[row, column]
        logs += self.first.log_weights(first, self.second.centers[column])
        logs += self.second.log_weights(second, self.first.centers[row])
        return np.asarray(np.exp(logs))

    def draw(self, counts: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Draw so many pairs from each block, in proportion to their bounds."""
        blocks = np.repeat(np.arange(counts.size), counts.ravel())
        row, column = np.divmod(blocks, counts.shape[1])
        first, second = np.empty((2, len(row)), np.int64)

        by_row = np.split(np.arange(len(row)), np.cumsum(counts.sum(axis=1))[:-1])
        for running, draws in zip(self.second_running, by_row, strict=True):
            second[draws] = self.second.pick(running, column[draws], rng)

        order = np.argsort(column.astype(np.uint16), kind="stable")
        by_column = np.split(order, np.cumsum(counts.sum(axis=0))[:-1])
        for running, draws in zip(self.first_running, by_column, strict=True):
            first[draws] = self.first.pick(running, row[draws], rng)
        return first, second


class OddsEnvelope:
    """A bound on odds that are a sum of exponentials of `LogOdds`.

    The last of the forms must have the traits of all.
    """

    def __init__(self, nodes: Nodes, forms: list[LogOdds]) -> None:
        self.nodes = nodes
        count = min(_MAX_CELLS, len(nodes) // _NODES_A_CELL, _MAX_WEIGHTS // len(nodes))
        count = max(count, _FEWEST_CELLS)
        own, latent = forms[-1].own, forms[-1].latent
        self.rows = self.columns = _partition(
            own[: len(nodes)], latent[: len(nodes)], count
        )
        if nodes.directed:
            self.columns = _partition(own[len(nodes) :], latent[len(nodes) :], count)
        self.products = [_ProductBound(form, self.rows, self.columns) for form in forms]

        expected = sum(product.totals for product in self.products)
        sizes = np.outer(self.rows.sizes, self.columns.sizes)
        self.is_listed = expected > dense_share(nodes) * sizes
        if not nodes.directed:
            self.is_listed |= self.is_listed.T  # in case rounding has parted the two

    @classmethod
    def of_formation(cls, formation: PairProbabilities) -> OddsEnvelope:
        """Bound the odds of forming a tie."""
        return cls(formation.nodes, [LogOdds.bounding(formation)])

    @classmethod
    def of_long_run(
        cls, formation: PairProbabilities, dissolution: PairProbabilities
    ) -> OddsEnvelope:
        """Bound A / B, which is at most the odds of A times 1 plus those against B."""
        forming = LogOdds.bounding(formation)
        staying = LogOdds.bounding(dissolution, sign=-1)
        return cls(formation.nodes, [forming, forming.plus(staying)])

    def draw(
        self, probability: Callable[[Ints], Floats], rng: np.random.Generator
    ) -> Ints:
        """Pick each pair independently with its probability."""
        picked = [
            pair_ids[rng.random(len(pair_ids)) < probability(pair_ids)]
            for pair_ids in self._listed()
        ]

        # A pair comes up a Poisson number of times, whose mean is its bound. Thinned to
        # a mean of -log(1 - p), which is less than its odds, it is left with chance p.
        for first, second in self._proposed(rng):
            pair_ids = self.nodes.pair_ids(first, second)
            bound = sum(product.at(first, second) for product in self.products)
            mean = -np.log1p(-probability(pair_ids).clip(max=1 - 1e-16))
            picked.append(pair_ids[rng.random(len(pair_ids)) * bound < mean])
        return union(picked)

    def _listed(self) -> Iterator[Ints]:
        for row in np.flatnonzero(self.is_listed.any(axis=1)).tolist():
            wanted = np.repeat(self.is_listed[row], self.columns.sizes)
            columns = self.columns.order[wanted]
            yield from self.nodes.blocks(self.rows.members(row), columns)

    def _proposed(self, rng: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
        for product in self.products:
            expected = np.where(self.is_listed, 0, product.totals)
            if not self.nodes.directed:
                expected = np.triu(expected)  # a block is also its mirror image

            n_rounds = int(expected.sum() // BLOCK) + 1
            for _ in range(n_rounds):
                first, second = product.draw(rng.poisson(expected / n_rounds), rng)
                keep = self.nodes.can_link(first, second)
                if not self.nodes.directed:
                    cell_of = product.first.cell_of
                    keep &= (first < second) | (cell_of[first] != cell_of[second])
                yield first[keep], second[keep]


def _partition(own: Floats, traits: Floats, count: int) -> Cells:
    """Keep splitting the cell whose bounds waste most, across its main axis."""
    # Roughly how many ties each node has, in logs.
    activity = own + (traits**2).sum(axis=1) / 2
    activity = activity - activity.max()

    def entry(members: Ints) -> tuple[float, int, Ints]:
        offsets = traits[members] - traits[members].mean(axis=0)
        excess = np.expm1((offsets**2).sum(axis=1).clip(max=_MOST_LOG))
        waste = float(excess @ np.exp(activity[members]))
        return -waste * (excess.mean() > _TIGHT), int(members[0]), members

    heap = [entry(np.arange(len(traits)))]
    while len(heap) < count and heap[0][0] < 0:
        members = heapq.heappop(heap)[2]
        offsets = traits[members] - traits[members].mean(axis=0)
        along = offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, -1]
        low = along <= (along.min() + along.max()) / 2
        heapq.heappush(heap, entry(members[low]))
        heapq.heappush(heap, entry(members[~low]))
    return Cells.of([members for *_, members in heap])
