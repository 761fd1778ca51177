"""A Poisson regression of weights on their history, and draws around its means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from nx_dynhomophily.arrays import Floats

# In units of the dispersion. All features are logs or shares, and inside the training
# periods of five networks, anything from 3 to 100 forecast within 2% of the best.
_RIDGE = 10.0
_MAX_ITER = 50
_DONE = 1e-4  # the largest change in a log mean
_LONGEST_STEP = 2.0  # likewise
_LEEWAY = 1.0  # how far a log mean may go beyond the fitted ones

_MOST_DONORS = 20_000
_NEIGHBORS = 100  # the donors among which one weight is drawn
_PILE = 0.02  # the share of ties at an extreme that marks it as a bound
_LEAST_EXCESS = 0.05  # the share of a mean that always lies above the lower bound


def deviances(weights: Floats, means: Floats) -> Floats:
    """Return the Poisson deviance of each weight from its mean."""
    return np.asarray(2 * (xlogy(weights, weights / means) - weights + means))


@dataclass(frozen=True)
class WeightScale:
    """The values that weights take, in the user's unit."""

    mean: float
    grain: float  # of which all are multiples, as counts are of 1; else 0
    lowest: float  # a bound on draws, as a rating has; else 0
    highest: float  # likewise; else infinite

    @classmethod
    def of(cls, weights: Floats) -> WeightScale:
        """Read the scale from all the weights seen."""
        if not len(weights):
            return cls(1.0, 1.0, 1.0, 1.0)
        least, most = float(weights.min()), float(weights.max())

        # Beyond 2⁵³ every float is whole, and so is any ratio that large.
        grain = 0.0
        if most < 2**53 and not (weights % 1).any():
            grain = float(np.gcd.reduce(weights.astype(np.int64)))
        elif most < 1e9 * least:
            multiples = weights / least
            if np.allclose(multiples, multiples.round(), rtol=0, atol=1e-6):
                grain = least

        def is_bound(value: float) -> bool:
            return int((weights == value).sum()) > max(_PILE * len(weights), 2)

        return cls(
            mean=float((weights / len(weights)).sum()),
            grain=grain,
            lowest=least if is_bound(least) else grain,
            highest=most if is_bound(most) else np.inf,
        )

    def rounded(self, weights: Floats, rng: np.random.Generator) -> Floats:
        """Move to one of the two nearest values on the scale, keeping the mean."""
        chance = rng.random(len(weights))
        if self.grain:
            weights = self.grain * np.floor(weights / self.grain + chance)
        return weights.clip(max(self.lowest, np.finfo(float).tiny), self.highest)


@dataclass(frozen=True, eq=False)
class WeightRegression:
    """log E[weight] = intercept + coef'features, with weights in units of their mean.

    It keeps some of the fitted ties as *donors*, in the order of their fitted means. A
    draw scales the weight of a donor of about the same mean, and so has the spread and
    the tails that such ties had.
    """

    intercept: float
    coef: Floats
    donor_means: Floats
    donor_weights: Floats

    @classmethod
    def fit(cls, features: Floats, weights: Floats) -> WeightRegression:
        """Fit features × ties by Newton's method."""
        if not len(weights):
            return cls(0.0, np.zeros(len(features)), np.ones(1), np.ones(1))
        design = np.vstack([np.ones(len(weights)), features])
        ridge = np.append(0.0, np.full(len(features), _RIDGE))

        # Least squares on the logs is a start that amounts of any spread can use.
        coef = np.linalg.solve(
            (design * weights) @ design.T + np.diag(ridge),
            design @ (weights * np.log(weights)),
        )
        for _ in range(_MAX_ITER):
            means = np.exp(coef @ design)
            penalty = ridge * max(deviances(weights, means).mean(), 1e-6)
            step = np.linalg.solve(
                (design * means) @ design.T + np.diag(penalty),
                design @ (weights - means) - penalty * coef,
            )
            change = np.abs(step @ design).max()
            coef += step / max(1, change / _LONGEST_STEP)
            if change < _DONE:
                break

        # Donors are evenly spaced in that order, and the extremes are among them.
        means = np.exp(coef @ design)
        order = np.argsort(means, kind="stable")
        places = np.linspace(0, len(order) - 1, min(len(order), _MOST_DONORS))
        donors = order[places.round().astype(int)]
        return cls(float(coef[0]), coef[1:], means[donors], weights[donors])

    def means(self, features: Floats) -> Floats:
        """Return the expected weights."""
        # In a simulation, draws feed the next means. Bounds keep that from running off.
        lowest, highest = np.log(self.donor_means[[0, -1]])
        logs = self.intercept + self.coef @ features
        return np.asarray(np.exp(logs.clip(lowest - _LEEWAY, highest + _LEEWAY)))

    def draw(self, means: Floats, lowest: float, rng: np.random.Generator) -> Floats:
        """Draw weights with these means, none below `lowest`."""
        n_donors = len(self.donor_means)
        size = min(_NEIGHBORS, n_donors)
        starts = np.searchsorted(self.donor_means, means) - size // 2
        starts = starts.clip(0, n_donors - size)

        # What lies above the bound is scaled, so that as many ties stay at the bound.
        ratios = (self.donor_weights - lowest).clip(0)
        ratios /= _excess(self.donor_means, lowest)
        drawn = ratios[starts + rng.integers(size, size=len(means))]

        # The neighbors' ratios must average 1, or the draws would miss their mean.
        sums = np.append(0, ratios.cumsum())
        usual = (sums[starts + size] - sums[starts]) / size
        drawn = np.divide(drawn, usual, out=np.ones(len(means)), where=usual > 1e-9)
        return np.asarray(lowest + _excess(means, lowest) * drawn)


def _excess(means: Floats, lowest: float) -> Floats:
    return np.asarray(np.maximum(means - lowest, _LEAST_EXCESS * means))
