"""Linear and logistic regression with many intercepts, and clustered errors.

The rows fall into *strata*, each with an intercept of its own. The intercepts are never
made into columns: subtracting each stratum's mean gives the same slopes and errors, by
the theorem of Frisch, Waugh and Lovell.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Bools, Floats, Ints, ordinary_units, totals

# A column is redundant if the others leave less than this share of its variance.
_REDUNDANT = 1e-10
# Subtracting a mean from equal values leaves rounding errors below this, in squares.
_ROUNDING = 1e-26

_MOST_ITERATIONS = 60
_MOST_HALVINGS = 20
_SMALL_GAIN = 1e-9  # in log-likelihood
_SMALL_SHORTFALL = 1e-4  # in the mean probability
_LEAST_WEIGHT = 1e-14
# At a finite maximum, Newton's last step is next to nothing. Where a column separates
# yes from no, each step goes on adding about 1 to the log odds.
_STILL_MOVING = 0.05


class Regression(NamedTuple):
    """The slopes of a fit. Those of redundant columns are NaN."""

    coef: Floats
    stderr: Floats  # NaN also where a slope is `unbounded`
    freedom: Floats  # how many clusters each error rests on, in effect
    unbounded: Bools  # the likelihood rises forever along these slopes


def regress(
    design: Floats, outcome: Floats, strata: Ints, clusters: Ints, logistic: bool
) -> Regression:
    """Fit an outcome; a column that earlier ones determine is left out.

    `strata` and `clusters` number the rows from 0, without gaps.
    """
    units = ordinary_units(design.T)
    design = design / units
    [outcome_unit] = ordinary_units(outcome[None])
    outcome = outcome / outcome_unit

    centered = center(design, strata)
    kept = independent_columns(centered, design)
    if not kept.all():
        centered = centered[:, kept]

    if logistic:
        slopes, moving, fitted = _maximize_likelihood(centered, outcome, strata)
        weights = _logistic_weights(fitted)
        centered = center(centered, strata, weights)
        bread = _inverse((centered.T * weights) @ centered)
        residuals = outcome - fitted
    else:
        weights = np.ones(len(outcome))
        bread = _inverse(centered.T @ centered)
        deviations = center(outcome[:, None], strata)[:, 0]
        slopes = bread @ (deviations @ centered)
        moving = np.zeros(len(slopes), bool)
        residuals = deviations - centered @ slopes

    n_parameters = len(slopes) + strata.max() + 1
    by_residual = centered @ bread  # how far a row's residual moves each slope
    scores = _sums(by_residual, clusters, residuals)
    variance = np.square(scores).sum(axis=0)
    variance *= _small_sample_factor(len(outcome), n_parameters, len(scores))
    variance[moving] = np.nan

    # Satterthwaite's degrees of freedom: few clusters may decide a slope among many.
    shares = _sums(np.square(by_residual, out=by_residual), clusters, weights)
    shares /= shares.sum(axis=0)

    coef, stderr, freedom = np.full((3, len(kept)), np.nan)
    unbounded = np.zeros(len(kept), bool)
    coef[kept] = slopes
    stderr[kept] = np.sqrt(variance)
    freedom[kept] = 1 / np.square(shares).sum(axis=0)
    unbounded[kept] = moving
    factors = outcome_unit / units
    return Regression(coef * factors, stderr * factors, freedom, unbounded)


def intercepts_given(
    offset: Floats, outcome: Floats, strata: Ints, logistic: bool
) -> Floats:
    """Fit only the intercept of each stratum, beside a given linear predictor."""
    from scipy.special import expit

    sizes = np.bincount(strata)
    if not logistic:
        return totals(strata, outcome - offset) / sizes

    intercepts = -totals(strata, offset) / sizes
    for _ in range(_MOST_ITERATIONS):
        probability = expit(offset + intercepts[strata])
        shortfall = totals(strata, outcome - probability)
        if (np.abs(shortfall) < _SMALL_SHORTFALL * sizes).all():
            break
        # Far from the answer, Newton's step would overshoot it.
        step = shortfall / totals(strata, _logistic_weights(probability))
        intercepts += step.clip(-1, 1)
    return intercepts


def center(columns: Floats, strata: Ints, weights: Floats | None = None) -> Floats:
    """Subtract from each row the weighted mean of its stratum."""
    if weights is None:
        weights = np.ones(len(columns))
    means = _sums(columns, strata, weights) / totals(strata, weights)[:, None]
    return np.asarray(columns - means[strata])


def independent_columns(centered: Floats, original: Floats) -> Bools:
    """Mark the columns that neither the strata nor earlier columns determine."""
    products = centered.T @ centered
    least = _REDUNDANT * np.diag(products)
    least += _ROUNDING * np.einsum("ij,ij->j", original, original)

    # Gaussian elimination leaves on the diagonal what the earlier columns do not fit.
    kept = np.zeros(len(products), bool)
    for k in range(len(products)):
        if products[k, k] > least[k]:
            kept[k] = True
            products -= np.outer(products[k], products[k] / products[k, k])
    return kept


def _sums(columns: Floats, labels: Ints, weights: Floats) -> Floats:
    """Add up the weighted rows that have the same label."""
    shape = (labels.max() + 1, len(labels))
    members = sparse.csc_array((weights, labels, np.arange(len(labels) + 1)), shape)
    return np.asarray(members @ columns)


def _inverse(products: Floats) -> Floats:
    """Invert a Gram matrix, whatever the units of its columns."""
    sizes = np.sqrt(np.diag(products))
    units = np.outer(sizes, sizes)
    return np.asarray(np.linalg.pinv(products / units, hermitian=True) / units)


def _small_sample_factor(n_rows: int, n_parameters: int, n_clusters: int) -> float:
    """Return the usual correction of a clustered variance, as statsmodels has it."""
    if n_clusters < 2 or n_rows <= n_parameters:
        return np.nan
    return n_clusters / (n_clusters - 1) * (n_rows - 1) / (n_rows - n_parameters)


def _logistic_weights(probability: Floats) -> Floats:
    return np.maximum(probability * (1 - probability), _LEAST_WEIGHT)


def _maximize_likelihood(
    design: Floats, outcome: Floats, strata: Ints
) -> tuple[Floats, Bools, Floats]:
    """Return logistic slopes, which of them have no bound, and the probabilities."""
    from scipy.special import expit

    signs = 1 - 2 * outcome

    def loss_at(log_odds: Floats) -> float:
        return float(np.logaddexp(0, signs * log_odds).sum())

    slopes = np.zeros(design.shape[1])
    log_odds = np.zeros(len(outcome))
    loss = loss_at(log_odds)
    for _ in range(_MOST_ITERATIONS):
        # With the columns centered, Newton's step splits into slopes and intercepts.
        probability = expit(log_odds)
        weights = _logistic_weights(probability)
        residuals = outcome - probability
        centered = center(design, strata, weights)
        step = _inverse((centered.T * weights) @ centered) @ (residuals @ centered)
        intercept_steps = totals(strata, residuals) / totals(strata, weights)
        move = centered @ step + intercept_steps[strata]

        for halvings in range(_MOST_HALVINGS):
            length = 0.5**halvings
            gain = loss - loss_at(log_odds + length * move)
            if gain > -_SMALL_GAIN:
                break
        slopes += length * step
        log_odds += length * move
        loss -= gain
        if gain < _SMALL_GAIN:
            break

    moving = np.abs(step) * np.ptp(design, axis=0) > _STILL_MOVING
    # If every row is predicted without fail, no slope has a best value.
    if loss < np.log(2):
        moving[:] = True
    return slopes, moving, expit(log_odds)
