"""The weigher of a bootstrap, under which the fitted coefficients are the true ones.

Weights that follow their pairs' past have a mean that the strength part only
approximates, and a bootstrap would take the difference for the estimator's bias.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints, totals
from nx_dynhomophily.model.data import Weigher
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.risk.transitions import Transition
from nx_dynhomophily.terms.features import evaluate

_MOST_BINS = 20
_TIES_A_BIN = 500


@dataclass(frozen=True, eq=False)
class NoisyWeigher(Weigher):
    """The part's mean, times two lognormal factors of mean 1: the pair's and the tie's.

    Their variances are those of the data's ties with about the same mean.
    """

    log_means: Floats  # at which the variances are known, ascending
    lasting: Floats  # the variance of the log of a pair's factor
    passing: Floats  # and of a tie's
    _pair_scores: dict[int, float] = field(default_factory=dict)  # of one replay

    @classmethod
    def of(
        cls,
        part_fit: PartFit,
        steps: Sequence[Transition],
        weights: Sequence[Floats],
        is_lagged: bool,
    ) -> NoisyWeigher:
        """Estimate the variances by moments, from the ties that the steps end with.

        If the part `is_lagged`, it reads the earlier weight, and a factor that lasts
        would be confounded with that.
        """
        pair_ids = np.concatenate([step.after for step in steps])
        if not len(pair_ids):
            return cls(*np.zeros((3, 1)))
        means = np.concatenate(
            [_means(part_fit.probabilities(step.start), step.after) for step in steps]
        )
        log_means = np.log(means)
        residuals = np.concatenate(weights) / means.mean()
        means = means / means.mean()
        residuals -= means

        n_bins = int(np.clip(len(means) // _TIES_A_BIN, 1, _MOST_BINS))
        bounds = np.quantile(log_means, np.arange(1, n_bins) / n_bins)
        bins = np.unique(np.searchsorted(bounds, log_means), return_inverse=True)[1]
        variance = totals(bins, residuals**2) / totals(bins, means**2)

        # What lasts shows in the products of a pair's residuals at different steps.
        pairs = np.unique(pair_ids, return_inverse=True)[1]
        products, scales = (
            totals(bins, values * (totals(pairs, values)[pairs] - values))
            for values in (residuals, means)
        )
        covariance = (products / scales.clip(1e-300)).clip(0, variance)
        lasting = np.log1p(covariance) * (not is_lagged)

        centers = totals(bins, log_means) / np.bincount(bins)
        return cls(centers, lasting, np.log1p(variance) - lasting)

    def forgetting(self, marked: Bools) -> NoisyWeigher:
        """Let every pair draw a new factor, at the start of a replay."""
        return replace(self, _pair_scores={})

    def expected(self, part: PairProbabilities, pair_ids: Ints) -> Floats:
        """Return the part's own means."""
        return _means(part, pair_ids)

    def draw(
        self,
        part: PairProbabilities,
        edges: Ints,
        rng: np.random.Generator,
        replayed: Sequence[PairProbabilities] = (),
    ) -> Floats:
        """Draw the weights of the next snapshot's ties."""
        log_means = np.log(_means(part, edges))
        lasting = np.interp(log_means, self.log_means, self.lasting)
        passing = np.interp(log_means, self.log_means, self.passing)

        # A pair keeps the normal score that it drew with its first tie.
        proposed, of_tie = rng.standard_normal((2, len(edges)))
        keep_first = self._pair_scores.setdefault
        of_pair = np.fromiter(map(keep_first, edges.tolist(), proposed), float)

        noise = np.sqrt(lasting) * of_pair + np.sqrt(passing) * of_tie
        return np.asarray(np.exp(log_means + noise - (lasting + passing) / 2))


def _means(part: PairProbabilities, pair_ids: Ints) -> Floats:
    z = evaluate(part.features, pair_ids)
    return part.as_fitted(pair_ids, z).clip(1e-300)
