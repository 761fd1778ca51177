"""Two-sided tests of counts that vary more than their forecasts say.

Each test learns that extra variation from the counts that it is given, and returns the
logs of its p-values.
"""

from __future__ import annotations

import numpy as np
from scipy.special import betaln, expit, gammaln

from nx_dynhomophily.arrays import Floats, Ints, totals
from nx_dynhomophily.next_step.probabilities import log_odds

_MOST_ROWS = 20_000  # enough to know a dispersion to a few percent
_LOG_DISPERSIONS = (-12.0, 5.0)  # from none to more than any network has
_MEDIAN_OF_A_SQUARE = 0.4549  # of a standard normal
_EFFICIENCY_OF_THE_MEDIAN = 0.37  # against the standard deviation, in normal data


def negative_binomial_log_pvalues(observed: Ints, expected: Floats) -> Floats:
    """Test counts whose variance is μ + a μ + b μ², with the likeliest a and b.

    Ties that come in bunches, as in a meeting, raise a. Busy and quiet spells of a
    node raise b.
    """
    from scipy.optimize import minimize
    from scipy.stats import nbinom

    def distribution(log_dispersions: Floats, mean: Floats) -> tuple[Floats, Floats]:
        bunching, spells = np.exp(log_dispersions)
        excess = bunching + spells * mean
        return mean / excess, 1 / (1 + excess)

    # In a step without events, none is expected and none is a surprise.
    result = np.zeros(len(observed))
    rows = np.flatnonzero(expected > 0)
    if not len(rows):
        return result
    counts, means = observed[rows], expected[rows]

    sample = _evenly_spaced(len(rows))

    def loss(log_dispersions: Floats) -> float:
        shape = distribution(log_dispersions, means[sample])
        return -float(nbinom.logpmf(counts[sample], *shape).mean())

    best = minimize(
        loss,
        np.log([0.3, 0.1]),
        method="Nelder-Mead",
        bounds=[_LOG_DISPERSIONS] * 2,
        options={"xatol": 0.01, "fatol": 1e-6},
    )

    # The tail that is not computed is the other's complement, with the count itself.
    shape = distribution(best.x, means)
    log_exactly = nbinom.logpmf(counts, *shape)
    at_least = nbinom.sf(counts - 1, *shape)
    result[rows] = _two_sided(1 - at_least + np.exp(log_exactly), at_least, log_exactly)
    return result


def beta_binomial_log_pvalues(observed: Ints, expected: Floats, n: Ints) -> Floats:
    """Test counts out of `n` correlated events, with the likeliest correlation."""
    from scipy.optimize import minimize_scalar

    if not len(n):
        return np.empty(0)
    share = (expected / n).clip(1e-12, 1 - 1e-12)

    def log_pmf(counts: Ints, rows: Ints, log_dispersion: float) -> Floats:
        size = n[rows]
        weight = np.exp(-log_dispersion)
        a = share[rows] * weight
        b = (1 - share[rows]) * weight
        orders = gammaln(size + 1) - gammaln(counts + 1) - gammaln(size - counts + 1)
        return np.asarray(orders + betaln(counts + a, size - counts + b) - betaln(a, b))

    sample = _evenly_spaced(len(n))
    best = minimize_scalar(
        lambda x: -log_pmf(observed[sample], sample, x).mean(),
        bounds=_LOG_DISPERSIONS,
        options={"xatol": 0.01},
    )

    # SciPy's tails loop over the rows in Python. Instead, list each row's counts from 0
    # to n, which are about as many as the ties.
    rows = np.repeat(np.arange(len(n)), n + 1)
    counts = np.arange(len(rows)) - np.repeat(np.cumsum(n + 1) - (n + 1), n + 1)
    logs = log_pmf(counts, rows, best.x)
    masses = np.exp(logs)
    at_most = totals(rows, masses * (counts <= observed[rows]))
    at_least = totals(rows, masses * (counts >= observed[rows]))
    return _two_sided(at_most, at_least, logs[counts == observed[rows]])


def log_ratio_log_pvalues(observed: Floats, expected: Floats, n: Floats) -> Floats:
    """Test the totals of steps, by the log ratio of observed to expected odds."""
    from scipy.stats import t

    if not len(n):
        return np.empty(0)

    # Half an event on each side keeps an empty step finite.
    misses = np.log((observed + 0.5) / (n - observed + 0.5))
    misses -= np.log((expected + 0.5) / (n - expected + 0.5))
    by_chance = 1 / (expected + 0.5) + 1 / (n - expected + 0.5)

    # The median is not moved by the odd steps themselves, but takes more steps to pin
    # down than a mean would, which Student's tails allow for.
    beyond_chance = np.median(misses**2 / _MEDIAN_OF_A_SQUARE - by_chance).clip(0)
    scores = np.abs(misses) / np.sqrt(by_chance + beyond_chance)
    freedom = max(1.0, _EFFICIENCY_OF_THE_MEDIAN * len(n))
    return np.asarray(np.minimum(np.log(2) + t.logsf(scores, freedom), 0))


def shifted_to_total(probability: Floats, groups: Ints, wanted: Ints) -> Floats:
    """Shift the log odds in each group until its probabilities add up as wanted."""
    odds = log_odds(probability).clip(-30, 30)
    shift = np.zeros(len(wanted))
    for _ in range(50):
        shifted = expit(odds + shift[groups])
        miss = wanted - totals(groups, shifted, len(wanted))
        if np.abs(miss).max() < 1e-6:
            break
        information = totals(groups, shifted * (1 - shifted), len(wanted))
        shift += (miss / information.clip(1e-300)).clip(-2, 2)
    return np.asarray(shifted)


def _evenly_spaced(count: int) -> Ints:
    return np.arange(0, count, 1 + count // _MOST_ROWS)


def _two_sided(at_most: Floats, at_least: Floats, log_exactly: Floats) -> Floats:
    """Double the smaller tail, which is never below the mass of the count itself."""
    with np.errstate(divide="ignore"):
        log_tail = np.log(np.minimum(at_most, at_least).clip(0))
    return np.asarray(np.minimum(np.log(2) + np.maximum(log_tail, log_exactly), 0))
