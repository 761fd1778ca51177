"""What the draws of several independent chains say of themselves."""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Floats


def covariance_of(statistics: Floats) -> Floats:
    """Return the covariance of the sum over chains, from chain × draw × statistic."""
    deviations = statistics - statistics.mean(axis=1, keepdims=True)
    flat = deviations.reshape(-1, statistics.shape[2])
    return np.asarray(flat.T @ flat / (statistics.shape[1] - 1))


def autocorrelation_times(statistics: Floats) -> Floats:
    """Find how many draws are worth one independent draw, for each statistic."""
    n_draws = statistics.shape[1]
    deviations = statistics - statistics.mean(axis=1, keepdims=True)
    power = (np.abs(np.fft.rfft(deviations, 2 * n_draws, axis=1)) ** 2).sum(axis=0)
    autocovariance = np.fft.irfft(power, axis=0)[:n_draws]

    # A statistic that only rounding moves has no correlations to speak of.
    varies = autocovariance[0] > 1e-12 * (statistics**2).sum(axis=(0, 1))
    correlation = autocovariance[1:] * varies / np.where(varies, autocovariance[0], 1)

    # Beyond the first lag without a positive correlation, there is only noise.
    leading = np.logical_and.accumulate(correlation > 0, axis=0)
    return np.asarray(1 + 2 * (correlation * leading).sum(axis=0))
