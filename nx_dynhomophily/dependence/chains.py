"""The chains of all steps of a fit, and what the estimator reads from them.

The *parameters* are one vector: the tilts' coefficients, then those of the design of
the ties that formed, then those of the kept ones. The node effects are apart from it,
by *cell*: a node role within one kind of tie.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.dependence.sampler import (
    Coefficients,
    Draws,
    StepChain,
    TiltedLaw,
)
from nx_dynhomophily.estimation.threads import Mapper


class JointPoint(NamedTuple):
    """Values for all that the joint fit estimates."""

    parameters: Floats
    node_effects: Floats  # by cell


class TieFeatures(NamedTuple):
    """The ties of one state of all chains, with a row for each."""

    pair_ids: Ints
    features: Floats  # what each adds to the statistic of each parameter


class Run(NamedTuple):
    """What some draws of every chain came to."""

    statistics: Floats  # chain × draw × parameter, and then each of the directions
    counts: Floats  # by cell: its ties in all steps, as a mean over the draws
    count_variance: Floats  # and their variance between the draws
    states: list[TieFeatures]  # a few of the draws, far apart


class StudyChains:
    """One lasting chain for each step."""

    def __init__(
        self,
        law: TiltedLaw,
        chains: list[StepChain],
        widths: Sequence[int],
        mapper: Mapper,
    ) -> None:
        self.law = law
        self.chains = chains
        self.mapper = mapper
        self.cuts = len(law.tilts) + np.array([0, widths[0]])
        self.n_parameters = len(law.tilts) + sum(widths)
        self.n_cells = 2 * law.nodes.n_node_roles

        self.observed = np.concatenate([chain.ties for chain in chains])
        self.work = sum(chain.work for chain in chains)

        # A *stratum* is one kind of tie in one step. Its size never changes.
        sizes = [(c.n_formed, len(c.ties) - c.n_formed) for c in chains]
        self.stratum = np.repeat(np.arange(2 * len(chains)), np.ravel(sizes))

    def __len__(self) -> int:
        return len(self.chains)

    def coefficients(self, point: JointPoint) -> Coefficients:
        """Split a point as the sampler takes it."""
        tilts, *columns = np.split(point.parameters, self.cuts)
        return Coefficients(tilts, columns, point.node_effects.reshape(2, -1))

    def cells(self, pair_ids: Ints, kind: Ints) -> tuple[Ints, Ints]:
        """Return the cells at both ends of some ties."""
        first, second = self.law.nodes.node_roles(pair_ids)
        shift = kind * self.law.nodes.n_node_roles
        return first + shift, second + shift

    def restart(self) -> None:
        """Put all ties back where they were observed."""
        for chain in self.chains:
            chain.restart()

    def look(
        self, point: JointPoint, ties: Ints, directions: Floats | None = None
    ) -> Run:
        """Record one state, given as the ties of one chain after another."""
        coef = self.coefficients(point)
        ends = np.cumsum([len(chain.ties) for chain in self.chains])
        by_chain = np.split(ties, ends[:-1])
        draws = map(StepChain.look, self.chains, repeat(coef), by_chain)
        return _joined([self._read(one, directions, 1) for one in draws])

    def run(
        self,
        point: JointPoint,
        n_draws: int,
        directions: Floats | None = None,
        n_states: int = 1,
    ) -> Run:
        """Move all chains on. `directions` has columns of weights on the cells."""
        coef = self.coefficients(point)

        def run_one(chain: StepChain) -> Run:
            return self._read(chain.run(coef, n_draws), directions, n_states)

        return _joined(self.mapper(run_one, self.chains))

    def _read(self, draws: Draws, directions: Floats | None, n_states: int) -> Run:
        """Reduce one chain's draws."""
        n_draws, n_ties = draws.pair_ids.shape
        n_formed = draws.formed.shape[1]
        columns = [
            draws.statistics,
            draws.formed.sum(axis=1, dtype=float),
            draws.kept.sum(axis=1, dtype=float),
        ]

        cells = np.hstack(self.cells(draws.pair_ids, np.arange(n_ties) >= n_formed))
        cells += self.n_cells * np.arange(n_draws)[:, None]
        counts = np.bincount(cells.ravel(), minlength=n_draws * self.n_cells)
        counts = counts.reshape(n_draws, -1)
        if directions is not None:
            columns.append(counts @ directions)

        states = []
        for draw in np.linspace(n_draws - 1, 0, n_states, endpoint=False).astype(int):
            features = np.zeros((n_ties, self.n_parameters), np.float32)
            features[:, : self.cuts[0]] = draws.changes[draw]
            features[:n_formed, self.cuts[0] : self.cuts[1]] = draws.formed[draw]
            features[n_formed:, self.cuts[1] :] = draws.kept[draw]
            states.append(TieFeatures(draws.pair_ids[draw].copy(), features))

        mean = counts.mean(axis=0)
        variance = ((counts - mean) ** 2).sum(axis=0) / max(n_draws - 1, 1)
        return Run(np.hstack(columns)[None], mean, variance, states)


def _joined(runs: list[Run]) -> Run:
    """Put the runs of single chains together."""
    states = [
        TieFeatures(*map(np.concatenate, zip(*pieces, strict=True)))
        for pieces in zip(*(run.states for run in runs), strict=True)
    ]
    statistics = np.concatenate([run.statistics for run in runs])
    counts = np.sum([run.counts for run in runs], axis=0)
    variance = np.sum([run.count_variance for run in runs], axis=0)
    return Run(statistics, counts, variance, states)
