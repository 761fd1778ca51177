"""Test whether a part's rate stays the same from step to step."""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Floats

# For each of two tests in each of two parts, so 3% of steady networks are flagged.
_LEVEL = 0.0075
# In a large network any wobble is significant. One of 3% misleads nobody.
_LEAST_SPREAD = 0.03
_FEW_EVENTS = 0.5


def unsteadiness(
    events: Floats, exposure: Floats, chances: Floats | None
) -> float | None:
    """Return the spread of the log rate over the steps, or None if it may be steady.

    `chances` is the model's mean probability at each step, where covariates change.
    Rates then count as unsteady only if the covariates do not explain their moves.
    """
    at_risk = exposure > 0
    events, exposure = events[at_risk], exposure[at_risk]
    spread = _excess_spread(events, exposure, np.ones(len(events)))
    if spread is None or chances is None:
        return spread
    return _excess_spread(events, exposure, chances[at_risk])


def _excess_spread(events: Floats, exposure: Floats, pattern: Floats) -> float | None:
    """Compare counts with binomial ones whose chances follow a pattern."""
    from scipy.special import chdtrc

    if len(events) < 2 or not 0 < events.sum() < exposure.sum():
        return None
    expected = exposure * pattern * events.sum() / (exposure @ pattern)
    variance = expected * np.maximum(1 - expected / exposure, 1e-3)
    residuals, freedom = events - expected, len(events) - 1
    # Steps that expect far less than one event would make the test fire by chance.
    scatter = float((residuals**2 / (variance + _FEW_EVENTS)).sum())
    # A slow trend hides in the scatter, so it has a test of its own.
    time = np.arange(len(events)) - np.average(np.arange(len(events)), weights=variance)
    trend = float((time @ residuals) ** 2 / (time**2 @ variance + _FEW_EVENTS))
    if min(chdtrc(freedom, scatter), chdtrc(1, trend)) > _LEVEL:
        return None
    excess = max(scatter - freedom, trend - 1)
    spread = float(np.sqrt(excess / (expected**2 / (variance + _FEW_EVENTS)).sum()))
    return spread if spread > _LEAST_SPREAD else None
