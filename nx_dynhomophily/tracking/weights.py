"""What the weights of a node's ties say of its group, given whom it is linked with.

A log weight is taken to be normal, with a mean for each pair of groups. Each node has a
level of its own at each snapshot, so that having heavy ties all round is no evidence.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.weights import edge_weights
from nx_dynhomophily.terms.features import evaluate
from nx_dynhomophily.terms.term import features_over

_PRIOR_TIES = 20.0  # what the usual mean counts for, beside a snapshot's own
_TINY = 1e-6


def residual_weights(
    strength: PartFit, snapshots: Sequence[Snapshot], name: str
) -> list[Floats]:
    """Return the log weights, less what covariates, ends and the snapshot explain.

    Terms that are computed from the ties are left out, as they would hide the groups.
    """
    parameters = strength.parameters
    given = [k for k, c in enumerate(strength.columns) if not c.term.structural]
    by_snapshot = features_over([strength.columns[k] for k in given], snapshots)

    residuals = []
    for snapshot, features in zip(snapshots, by_snapshot, strict=True):
        first, second = strength.nodes.node_roles(snapshot.edges)
        values = np.log(edge_weights(snapshot, name))
        values -= np.log(parameters.propensity[first] * parameters.propensity[second])
        values -= parameters.coef[given] @ evaluate(features, snapshot.edges)
        residuals.append(values - values.sum() / max(len(values), 1))
    return residuals


@dataclass(frozen=True, eq=False)
class LogWeights:
    """The residual log weights of one role, each times what its tie counts for."""

    counted: list[sparse.csr_array]  # by snapshot
    sum_of_squares: float

    @classmethod
    def of(
        cls, ties: Sequence[sparse.csr_array], residuals: Sequence[sparse.csr_array]
    ) -> LogWeights:
        """Multiply each snapshot's residuals by the counts of its ties."""
        counted = [a * b for a, b in zip(ties, residuals, strict=True)]
        squares = [(a * b).sum() for a, b in zip(counted, residuals, strict=True)]
        return cls(counted, float(sum(squares)))

    def log_likelihood(self, membership: Floats, toward: Floats) -> Floats:
        """Weigh each group for each node, given its count of ties `toward` each."""
        sums = np.empty_like(membership)
        for t, matrix in enumerate(self.counted):
            sums[t] = (matrix @ membership[t].T).T

        # The mean between each two groups at each snapshot, shrunk toward the usual.
        n_between = membership @ toward.swapaxes(1, 2)
        sum_between = membership @ sums.swapaxes(1, 2)
        usual = sum_between.sum(axis=0) / (n_between.sum(axis=0) + 1)
        mean = (sum_between + _PRIOR_TIES * usual) / (n_between + _PRIOR_TIES)

        explained = float((mean * (2 * sum_between - mean * n_between)).sum())
        n_ties = float(n_between.sum())
        variance = max((self.sum_of_squares - explained) / (n_ties + _TINY), _TINY)

        # Minus half the sum of squares about the means, at the node's best own level.
        degree = toward.sum(axis=1, keepdims=True)
        excess = sums.sum(axis=1, keepdims=True) - mean @ toward
        fit = mean @ sums - mean**2 @ toward / 2 + excess**2 / (2 * degree + _TINY)
        return np.asarray(fit / variance)
