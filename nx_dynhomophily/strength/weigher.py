"""The weigher that `fit` gives a model: the strength part, and each pair's past."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints, Numbers
from nx_dynhomophily.model.data import Weigher
from nx_dynhomophily.network.groups import whole_groups
from nx_dynhomophily.network.resampling import Resampling
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.strength.history import WeightHistory
from nx_dynhomophily.strength.regression import WeightRegression, WeightScale
from nx_dynhomophily.strength.surroundings import surroundings
from nx_dynhomophily.terms.features import evaluate

_TINY = 1e-300
_FEWEST_TIES = 20  # whose inequality is more than chance
_POWERS = (0.5, 2.0)  # the least and the most to which replayed means are raised


class PartMeans(NamedTuple):
    """The strength part's log means of some pairs, in units of the mean weight."""

    by_terms: Floats  # of the intercept and the covariates alone
    whole: Floats
    shift: Floats  # what a scenario's coefficients add; it is in neither of the others

    @classmethod
    def of(cls, part: PairProbabilities, pair_ids: Ints, unit: float) -> PartMeans:
        """Evaluate the part for some pairs."""
        z = evaluate(part.features, pair_ids)
        fitted = part.parameters
        by_terms = fitted.intercept + fitted.coef @ z - np.log(unit)
        whole = np.log((part.as_fitted(pair_ids, z) / unit).clip(_TINY))
        shift = (part.shifted_parameters.coef - fitted.coef) @ z
        return cls(by_terms, whole, shift)


def regressors(of_history: Floats, ignorance: Floats, part: PartMeans) -> Floats:
    """Join the features of some pairs' history with those of the strength part.

    Its node effects and traits were fitted to the very weights that the history holds.
    So in a forecast they speak only for the pairs of which little else is known.
    """
    by_terms = [part.by_terms, part.by_terms * ignorance]
    return np.vstack([of_history, *by_terms, part.whole * ignorance])


def replay_regressors(
    of_history: Floats, ignorance: Floats, part: PartMeans, around: Floats
) -> Floats:
    """Add what only a replay can use: the whole part, and the ties' surroundings."""
    return np.vstack([regressors(of_history, ignorance, part), part.whole, around])


@dataclass(frozen=True, eq=False)
class LearnedWeigher(Weigher):
    """A history of the weights, and regressions on it.

    A replay needs a regression of its own. There the strength part has seen the steps
    that are drawn, and rightly counts for more than in a forecast.
    """

    scale: WeightScale
    history: WeightHistory
    for_forecasts: WeightRegression
    for_replays: WeightRegression
    inequality: float  # of that regression's fitted means, within a typical step

    def after(
        self,
        snapshot: Snapshot,
        weights: Floats,
        replacing: Bools | None = None,
        drawn_by: PairProbabilities | None = None,
    ) -> LearnedWeigher:
        """Add a snapshot to the history."""
        weights = weights / self.scale.mean
        if drawn_by is not None and drawn_by.shift is not None:
            # A scenario's factor is applied at each step, and must not pile up.
            weights /= np.exp(self._part_means(drawn_by, snapshot.edges).shift)

        scope = whole_groups(snapshot)
        if replacing is None:
            replacing = np.zeros_like(scope)
        history = self.history.then(snapshot.edges, weights, scope, replacing)
        return replace(self, history=history)

    def forgetting(self, marked: Bools) -> LearnedWeigher:
        """Forget all of some whole groups."""
        return replace(self, history=self.history.forgetting(marked))

    def resampled(self, resampling: Resampling) -> LearnedWeigher:
        """Give each new node the history of the one that it copies."""
        return replace(self, history=self.history.resampled(resampling))

    def expected(self, part: PairProbabilities, pair_ids: Ints) -> Floats:
        """Return the weight that each pair is expected to have, if it is linked."""
        means = self.scale.mean * self._forecast_means(part, pair_ids)
        return means.clip(self.scale.lowest, self.scale.highest)

    def draw(
        self,
        part: PairProbabilities,
        edges: Ints,
        rng: np.random.Generator,
        replayed: Sequence[PairProbabilities] = (),
    ) -> Numbers:
        """Draw the weights of the next snapshot's ties."""
        scale = self.scale
        if replayed:
            regression = self.for_replays
            means = self._replay_means(part, edges, replayed)
        else:
            regression = self.for_forecasts
            means = self._forecast_means(part, edges)
        drawn = regression.draw(means, scale.lowest / scale.mean, rng)

        weights = scale.rounded(scale.mean * drawn, rng)
        is_whole = scale.grain and not scale.grain % 1 and (weights < 2**63).all()
        return weights.astype(np.int64) if is_whole else weights

    def _forecast_means(self, part: PairProbabilities, pair_ids: Ints) -> Floats:
        of_part = self._part_means(part, pair_ids)
        features = regressors(*self.history.features(part.nodes, pair_ids), of_part)
        return self.for_forecasts.means(features) * np.exp(of_part.shift)

    def _replay_means(
        self, part: PairProbabilities, edges: Ints, events: Sequence[PairProbabilities]
    ) -> Floats:
        of_part = self._part_means(part, edges)
        of_history, ignorance = self.history.features(part.nodes, edges)
        around = surroundings(events, edges, ignorance, edges)
        features = replay_regressors(of_history, ignorance, of_part, around)

        # Replayed pairs meet again less often than real ones, which would make their
        # ties too even and too light. So the means are spread as the fitted ones were,
        # and the part says how much weight the step has in all.
        means = _as_unequal(self.for_replays.means(features), self.inequality)
        means *= np.exp(of_part.whole).sum() / max(means.sum(), _TINY)
        return means * np.exp(of_part.shift)

    def _part_means(self, part: PairProbabilities, pair_ids: Ints) -> PartMeans:
        return PartMeans.of(part, pair_ids, self.scale.mean)


def inequality(means: Floats) -> float:
    """Return Theil's index, which is 0 if all means are equal."""
    relative = means / means.mean()
    return float((relative * np.log(relative)).mean())


def _as_unequal(means: Floats, wanted: float) -> Floats:
    """Raise means to the power at which they have about so much inequality."""
    if len(means) < _FEWEST_TIES:
        return means

    # The index grows about as the square of the power.
    power = 1.0
    for _ in range(4):
        ratio = (wanted + 1e-9) / (inequality(means**power) + 1e-9)
        power = float(np.clip(power * np.sqrt(ratio), *_POWERS))
    return np.asarray(means**power)
