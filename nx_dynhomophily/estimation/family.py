"""The families of a part: a link, a likelihood and a variance function.

A pair's *rate* is θ_i θ_j, and its *linear predictor* is β0 + Z_ij'β + H_ij. The link
turns the two into a mean. Code outside this module asks a `Family`, and never tests
the name of a link.

A new family is one class here, and its compiled twin in `likelihood/kernel.py`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.settings import STRENGTH

LOW_TAIL = 0.03
"""Below this, a linear predictor that averages 1 is bent so that it stays positive."""

HIGH_TAIL = 0.1
"""Within this of 1, a probability is bent so that it stays below 1."""

_LEAST_MISS = 1e-16  # 1 - P, where P has been rounded to 1
_MOST_EXPONENT = 700.0  # a little more would overflow


class Family(ABC):
    """A distribution and its link."""

    link: ClassVar[str]

    #: The number by which the compiled kernel knows the family.
    code: ClassVar[int]

    #: Whether the predictor multiplies the rate. A constant can then move between the
    #: two, so that a scale must fix it, and the product can leave its range.
    multiplies: ClassVar[bool]

    #: The predictor that leaves the rate as it is.
    neutral_predictor: ClassVar[float]

    #: Whether `variance` holds only up to a factor, the dispersion, which is estimated.
    has_dispersion: ClassVar[bool] = False

    @abstractmethod
    def mean(self, rate: Floats, predictor: Floats, floor: float) -> Floats:
        """Return each pair's mean, which never falls as the rate or predictor grows.

        `floor` is where the low tail starts, in a family that has one.
        """

    @abstractmethod
    def slope(self, rate: Floats, predictor: Floats, floor: float) -> Floats:
        """Return the derivative of the mean by the linear predictor."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """Return the variance of one observation with each mean; it is never 0."""

    @abstractmethod
    def log_likelihood(self, events: Floats, exposure: Floats, mean: Floats) -> float:
        """Return the log-likelihood of rows that each add up `exposure` outcomes."""

    @abstractmethod
    def constant(self, mean: float) -> tuple[float, float]:
        """Return the rate and the intercept that give all pairs one mean."""

    @abstractmethod
    def log_rate_variance(self, mean: float) -> float:
        """Return the variance of a log rate that is estimated from one event."""

    def log_rate(self, mean: float) -> float:
        """Return the log rate that gives a mean, under the neutral predictor."""
        rate, intercept = self.constant(mean)
        return float(np.log(rate)) + (intercept - self.neutral_predictor)


class Binomial(Family):
    """Events that happen or not, so that the mean is a probability."""

    def variance(self, mean: Floats) -> Floats:
        """Return P (1 - P)."""
        return np.asarray((mean + 1e-200) * np.maximum(1 - mean, _LEAST_MISS))

    def log_likelihood(self, events: Floats, exposure: Floats, mean: Floats) -> float:
        """Return the sum of y log P + (m - y) log(1 - P)."""
        log_miss = np.log(np.maximum(1 - mean, _LEAST_MISS))

        # Few rows have events, and only those need a second logarithm.
        hit = np.flatnonzero(events)
        log_odds = np.log(mean[hit]) - log_miss[hit]
        return float(exposure @ log_miss) + float(events[hit] @ log_odds)


class BinomialIdentity(Binomial):
    """The paper's model: a probability is the rate times the linear predictor."""

    link = "identity"
    code = 0
    multiplies = True
    neutral_predictor = 1.0

    def mean(self, rate: Floats, predictor: Floats, floor: float) -> Floats:
        """Bend both tails. With a floor of 0, clip to [0, 1] instead."""
        if not floor:
            return np.clip(rate * predictor, 0, 1)
        value = rate * tail(predictor, floor)
        return np.where(value > 1 - HIGH_TAIL, 1 - tail(1 - value, HIGH_TAIL), value)

    def slope(self, rate: Floats, predictor: Floats, floor: float) -> Floats:
        """Apply the chain rule through both tails."""
        if not floor:
            return np.where((predictor >= 0) & (rate * predictor <= 1), rate, 0.0)
        miss = 1 - rate * tail(predictor, floor)
        return rate * _tail_slope(predictor, floor) * _tail_slope(miss, HIGH_TAIL)

    def constant(self, mean: float) -> tuple[float, float]:
        """Put the probability in the rate, as the relative scale does."""
        return mean, 1.0

    def log_rate_variance(self, mean: float) -> float:
        """Return the variance of a log probability."""
        return 1 - mean


class BinomialLogit(Binomial):
    """The log odds are the log of the rate plus the linear predictor."""

    link = "logit"
    code = 1
    multiplies = False
    neutral_predictor = 0.0

    def mean(self, rate: Floats, predictor: Floats, floor: float) -> Floats:
        """Apply the logistic function, which needs no tails."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(1 / (1 + np.exp(-predictor - np.log(rate))))

    def slope(self, rate: Floats, predictor: Floats, floor: float) -> Floats:
        """Return P (1 - P)."""
        probability = self.mean(rate, predictor, floor)
        return probability * (1 - probability)

    def constant(self, mean: float) -> tuple[float, float]:
        """Put the log odds in the intercept, since log θ averages zero."""
        return 1.0, float(np.log(mean / (1 - mean)))

    def log_rate_variance(self, mean: float) -> float:
        """Return the variance of log odds."""
        return 1 / (1 - mean)


class Poisson(Family):
    """Counts or amounts, whose log mean is the log of the rate plus the predictor.

    This is a quasi-likelihood: its estimates need only the mean to be right.
    """

    link = "log"
    code = 2
    multiplies = False
    neutral_predictor = 0.0
    has_dispersion = True

    def mean(self, rate: Floats, predictor: Floats, floor: float) -> Floats:
        """Multiply the rate by the exponential of the predictor."""
        return np.asarray(rate * np.exp(np.minimum(predictor, _MOST_EXPONENT)))

    def slope(self, rate: Floats, predictor: Floats, floor: float) -> Floats:
        """Return the mean, which is its own derivative."""
        return self.mean(rate, predictor, floor)

    def variance(self, mean: Floats) -> Floats:
        """Return the mean."""
        return mean + 1e-200

    def log_likelihood(self, events: Floats, exposure: Floats, mean: Floats) -> float:
        """Return the sum of y log μ - m μ, without the terms that lack μ."""
        return float(events @ np.log(mean)) - float(exposure @ mean)

    def constant(self, mean: float) -> tuple[float, float]:
        """Put the log mean in the intercept, since log ω averages zero."""
        return 1.0, float(np.log(mean))

    def log_rate_variance(self, mean: float) -> float:
        """Return the variance of the log of a count of 1."""
        return 1.0


IDENTITY = BinomialIdentity()
LOGIT = BinomialLogit()
POISSON = Poisson()

FAMILIES: dict[str, Family] = {f.link: f for f in (IDENTITY, LOGIT, POISSON)}
"""Each family, under the link by which users and saved models name it."""


def family_of(part: str, link: str) -> Family:
    """Return a part's family. The link that a user chooses is that of the events."""
    return POISSON if part == STRENGTH else FAMILIES[link]


def tail(values: Floats, start: float) -> Floats:
    """Replace x by τ² / (2τ - x) below τ: the same value and slope, but never zero."""
    bent = start**2 / (2 * start - np.minimum(values, start))
    return np.where(values < start, bent, values)


def _tail_slope(values: Floats, start: float) -> Floats:
    return np.asarray((start / (2 * start - np.minimum(values, start))) ** 2)
