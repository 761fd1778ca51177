"""From a pair's rate θ_i θ_j and bracket to its probability."""

import numpy as np

from nx_dynhomophily.arrays import Floats

LOW_TAIL = 0.03
"""Below this, a bracket that averages 1 is bent so that it stays positive."""

HIGH_TAIL = 0.1
"""Within this of 1, a probability is bent so that it stays below 1."""


def tail(values: Floats, start: float) -> Floats:
    """Replace x by τ² / (2τ - x) below τ: the same value and slope, but never zero."""
    bent = start**2 / (2 * start - np.minimum(values, start))
    return np.where(values < start, bent, values)


def probability(link: str, rate: Floats, bracket: Floats, floor: float) -> Floats:
    """Apply a link, which never falls as the rate or the bracket grows.

    `floor` is where the identity link's low tail starts. With a floor of 0 there are
    no tails, and values are clipped to [0, 1].
    """
    if link == "logit":
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(1 / (1 + np.exp(-bracket - np.log(rate))))
    if not floor:
        return np.clip(rate * bracket, 0, 1)
    value = rate * tail(bracket, floor)
    return np.where(value > 1 - HIGH_TAIL, 1 - tail(1 - value, HIGH_TAIL), value)
