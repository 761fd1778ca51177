"""What is kept of a fit's uncertainty. It needs no data, so it can be saved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats


class Covariance(NamedTuple):
    """Covariances on the relative scale (or the logit's own)."""

    coef: Floats  # of (β0, β)
    log_propensity: Floats  # the variance of each log θ
    cross: Floats  # of each log θ with (β0, β)

    def divided(self, coef: Floats, gradient: Floats) -> Covariance:
        """Follow a factor κ, which is 1 at the estimate, from the predictor into θ.

        `coef` is (β0, β), and `gradient` is that of κ by them: the delta method.
        """
        jacobian = np.eye(len(coef)) - np.outer(coef, gradient)
        with_kappa = self.coef @ gradient

        # Each log θ gains half of log κ.
        variance = (
            self.log_propensity + self.cross @ gradient + gradient @ with_kappa / 4
        )
        cross = (self.cross + with_kappa / 2) @ jacobian.T
        return Covariance(jacobian @ self.coef @ jacobian.T, variance, cross)


class Curve(NamedTuple):
    """A coefficient's test statistic, as a function of the value that is tested.

    Both arrays rise through 0. The curve is straight between its points, and beyond
    them it stays on the line from 0 through the last one.
    """

    distances: Floats  # of the tested value above the estimate, in standard errors
    statistics: Floats  # standard normal if that value is true

    def statistic(self, distance: float) -> float:
        """Return the statistic at a distance."""
        return _along(distance, self.distances, self.statistics)

    def distance(self, statistic: float) -> float:
        """Return the distance at which the statistic has a value."""
        return _along(statistic, self.statistics, self.distances)


def _along(x: float, xs: Floats, ys: Floats) -> float:
    """Interpolate, and beyond the points follow the line from 0 through the last."""
    y = float(np.interp(x, xs, ys))
    nearest = float(np.clip(x, xs[0], xs[-1]))
    return y * (x / nearest) if nearest else y


class JointTest(NamedTuple):
    """A test that none of a term's columns has an effect."""

    term: int  # the position of its first column
    size: int
    pvalue: float


class Uncertainty(NamedTuple):
    """All that a part's errors, intervals and tests are read from."""

    covariance: Covariance
    curves: tuple[Curve, ...] | None = None  # None: Wald's tests, which need none
    joint: tuple[JointTest, ...] = ()
    nodes: Floats | None = None  # how many nodes each test rests on, in effect
    without_traits: Floats | None = None  # the coefficients at rank 0
    node_scores: Floats | None = None  # nodes × coefficients, each column of length 1
    # If a covariate's unit is so extreme that a variance would overflow: what each
    # coefficient is multiplied by in `covariance`.
    units: Floats | None = None
    notes: tuple[str, ...] = ()  # sentences for the summary
