"""How far the joint fit lets the nodes differ.

The first stage puts all that makes degrees uneven into its node effects, though the
tilts cause some of it. Effects that spread too far would then bias the tilts of degree,
which must even the degrees out again. So the prior of a node's whole effect is

    N(t × the first stage's effect, t × 0.25)

and the *trust* t is set so that the estimates spread as far as the true effects do:
as far as free estimates would, less their noise under the tilts. Statisticians know
this as constrained Bayes estimation.
"""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, totals
from nx_dynhomophily.network.nodes import Nodes

# Of a node's correction to its log odds: a factor of 1.6 either way is usual.
_VARIANCE = 0.25
_MOST_VARIANCE = 4.0  # beyond it, node effects are as good as free

_TRUSTS = np.linspace(0.1, 1, 19) ** 2  # those that are tried
_RATE = 0.7  # the share of the way that the trust goes in a round


class NodePrior:
    """A normal prior on each cell's correction to the first stage's node effect.

    Each *block* of cells has a trust of its own: one kind of tie, at the senders or the
    receivers, on one side.
    """

    def __init__(self, nodes: Nodes, first_stage: Floats, is_shrunk: bool) -> None:
        self.is_shrunk = is_shrunk  # free node effects keep all trust

        self.block = np.arange(len(first_stage)) // len(nodes)
        if nodes.sides is not None:
            self.block = 2 * self.block + np.resize(nodes.sides, len(first_stage))
        self.trust = np.ones(self.block.max() + 1)

        # Each separate group has a level of its own, which no distrust should remove.
        cluster = self.block
        if nodes.groups is not None:
            cluster = cluster + len(self.trust) * np.resize(nodes.groups, len(cluster))
        self.first_stage = centered(first_stage, cluster)

        # The first stage's effects are estimates too, so for the errors a node's effect
        # is as uncertain as the nodes differ.
        spread = float(first_stage.reshape(2, -1).var(axis=1).max())
        variance = min(_VARIANCE + spread, _MOST_VARIANCE)
        self.variance_for_errors = np.full(len(first_stage), variance)

    @property
    def mean(self) -> Floats:
        """The expected correction, by cell."""
        return np.asarray((self.trust[self.block] - 1) * self.first_stage)

    @property
    def variance(self) -> Floats:
        """The variance of the correction, by cell."""
        return np.asarray(self.trust[self.block] * _VARIANCE)

    def adapt(
        self, effects: Floats, gap: Floats, information: Floats, variance: Floats
    ) -> Floats:
        """Move the trust toward the right spread, and return what the effects gain.

        `gap` is each cell's observed count of ties less the drawn one. `information` is
        the count's variance were the ties independent, and `variance` the drawn one.
        """
        gain = np.zeros(len(effects))
        if not self.is_shrunk:
            return gain

        for block in range(len(self.trust)):
            cells = (self.block == block) & (information > 0)
            if not variance[cells].any():
                continue

            # A single cell's simulated variance is noisy, so pool what the tilts add.
            dispersion = variance[cells].sum() / information[cells].sum()
            precision = dispersion * information[cells]
            first_stage = self.first_stage[cells]
            free = first_stage + effects[cells] + gap[cells] / precision

            # Weigh each cell by its variance, and again by its reliability.
            weight = precision**2 / (precision + 1 / _VARIANCE)
            level = np.average(free, weights=weight)
            free -= level
            true_spread = weight @ (free**2 - 1 / precision)

            tried = _estimates(_TRUSTS[:, None], first_stage, free, precision)
            spreads = np.maximum.accumulate(tried**2 @ weight)
            before = self.trust[block]
            after = before + _RATE * (np.interp(true_spread, spreads, _TRUSTS) - before)
            self.trust[block] = after
            gain[cells] = _estimates(after, first_stage, free, precision)
            gain[cells] -= _estimates(before, first_stage, free, precision)
        return gain


def _estimates(
    trust: float | Floats, first_stage: Floats, free: Floats, precision: Floats
) -> Floats:
    """Return the posterior means of the whole effects, from their free estimates."""
    evidence = trust * _VARIANCE * precision
    return np.asarray((trust * first_stage + evidence * free) / (1 + evidence))


def centered(values: Floats, stratum: Ints) -> Floats:
    """Subtract the mean of each value's stratum."""
    means = totals(stratum, values) / np.maximum(np.bincount(stratum), 1)
    return np.asarray(values - means[stratum])
