"""The node effects of the joint fit, which are too many for a simulated covariance.

What matters of them is how far they can stand in for each parameter. Regressing what
the ties add to its statistic on their two ends gives one *direction* of the node
effects for each parameter. The estimator treats these few like parameters, and moves
the rest of the node effects one by one.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.dependence.chains import Run, StudyChains, TieFeatures
from nx_dynhomophily.dependence.node_prior import NodePrior, centered

# A direction's error counts by its square, so it need not be exact.
_TOLERANCE = 0.01
_MOST_ITERATIONS = 50


class NodeEffects:
    """The node effects' prior, and the information that the ties hold on them."""

    def __init__(self, study: StudyChains, prior: NodePrior | None) -> None:
        self.study = study
        self.prior = prior  # None: the first stage has no node effects

        # A kept tie is informative only as far as others dissolve.
        steps = [chain.step for chain in study.chains]
        earlier = np.concatenate([step.before for step in steps])
        ends = np.concatenate(study.cells(earlier, np.ones(1, int)))
        self.n_earlier = np.bincount(ends, minlength=study.n_cells)
        shares = []
        for chain, step in zip(study.chains, steps, strict=True):
            n_pairs = step.start.nodes.count_pairs(step.active)
            n_unlinked = n_pairs - len(step.before) - len(step.hidden)
            shares.append(chain.n_formed / max(n_unlinked, 1))
            shares.append(step.n_kept / max(len(step.before), 1))
        self.tie_weight = 1 - np.array(shares)[study.stratum]

    def newton_step(self, effects: Floats, observed: Floats, drawn: Floats) -> Floats:
        """Find each effect's best move if the others stayed, from its count of ties."""
        if self.prior is None:
            return np.zeros_like(effects)
        # Of the observed and the drawn count, the one with more variance is the safer.
        information = np.maximum(self._information(observed), self._information(drawn))
        gradient = observed - drawn - self.pull(effects)
        return np.asarray(gradient / (information + 1 / self.prior.variance))

    def pull(self, effects: Floats) -> Floats:
        """Return what the prior takes from each effect's gradient."""
        if self.prior is None:
            return np.zeros_like(effects)
        return np.asarray((effects - self.prior.mean) / self.prior.variance)

    def adapt_prior(self, effects: Floats, observed: Floats, run: Run) -> Floats:
        """Let the prior learn from a run at these effects, and return their change."""
        if self.prior is None:
            return np.zeros_like(effects)
        information = self._information((observed + run.counts) / 2)
        gap = observed - run.counts
        return self.prior.adapt(effects, gap, information, run.count_variance)

    def _information(self, counts: Floats) -> Floats:
        """Return the variance of each cell's count, were the ties independent."""
        share = np.where(self.n_earlier, counts / np.maximum(self.n_earlier, 1), 0)
        return np.asarray(counts * (1 - share))

    def variance(self, for_errors: bool) -> Floats:
        """Return the prior's variance by cell, for the search or for the errors."""
        if self.prior is None:
            return np.full(self.study.n_cells, np.inf)
        return self.prior.variance_for_errors if for_errors else self.prior.variance

    def directions(self, states: list[TieFeatures], for_errors: bool) -> Floats:
        """Return a column of node effects for each parameter."""
        study = self.study
        if self.prior is None:
            return np.zeros((study.n_cells, 0))

        variance = self.variance(for_errors)
        stratum = np.tile(study.stratum, len(states))
        weight = np.tile(self.tie_weight, len(states)) / len(states)
        pair_ids, features = map(np.concatenate, zip(*states, strict=True))
        cells = np.column_stack(study.cells(pair_ids, stratum % 2)).ravel()
        starts = np.arange(0, len(cells) + 1, 2)
        shape = (len(pair_ids), study.n_cells)
        ends = sparse.csr_array((np.ones(len(cells)), cells, starts), shape)

        # Each stratum has a level of its own, which takes away its mean.
        def by_cell(values: Floats) -> Floats:
            return np.asarray(ends.T @ (weight * centered(values, stratum)))

        square = (study.n_cells, study.n_cells)
        normal = LinearOperator(
            square, lambda x: by_cell(ends @ x) + x / variance, dtype=float
        )
        jacobi = sparse.diags_array(1 / (ends.T @ weight + 1 / variance))
        options = {"rtol": _TOLERANCE, "maxiter": _MOST_ITERATIONS, "M": jacobi}
        return np.column_stack(
            [cg(normal, by_cell(x), **options)[0] for x in features.T]
        )

    def features(self, ties: TieFeatures, directions: Floats) -> Floats:
        """Return what each tie adds to the parameters' and directions' statistics.

        Each stratum's mean is taken away, since its level is free.
        """
        stratum = self.study.stratum
        first, second = self.study.cells(ties.pair_ids, stratum % 2)
        columns = np.hstack([ties.features, directions[first] + directions[second]]).T
        return np.column_stack([centered(column, stratum) for column in columns])

    def rough_information(
        self, states: list[TieFeatures], directions: Floats
    ) -> Floats:
        """Return the information, were each tie independent given the others."""
        features = (self.features(ties, directions) for ties in states)
        return np.asarray(
            np.mean([x.T * self.tie_weight @ x for x in features], axis=0)
        )
