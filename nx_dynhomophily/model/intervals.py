"""Read p-values and intervals off a part's uncertainty, on any scale.

On a scale that sets κ to 1, the value x is tested as β - x κ = 0, which is Fieller's
method. At x = 0 that is the same hypothesis on every scale, and so has one p-value.
"""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import NamedTuple

from nx_dynhomophily.estimation.inference.results import Curve


class Coefficient(NamedTuple):
    """An estimate with its score test, and the moments of β and κ."""

    value: float
    curve: Curve
    variance: float
    with_kappa: float
    kappa_variance: float

    def pvalue(self) -> float:
        """Test that there is no effect."""
        statistic = self.curve.statistic(-self.value / math.sqrt(self.variance))
        return math.erfc(abs(statistic) / math.sqrt(2))

    def interval(self, alpha: float) -> tuple[float, float]:
        """Give the least interval with all values that a test would not reject."""
        statistic = -NormalDist().inv_cdf(alpha / 2)
        lower = self._offset(self.curve.distance(-statistic))
        upper = self._offset(self.curve.distance(statistic))
        lower, upper = self.value + lower, self.value + upper
        # Where κ may be 0, the values that stand can lie in two pieces.
        if self.pvalue() >= alpha and not lower <= 0 <= upper:
            return -math.inf, math.inf
        return lower, upper

    def _offset(self, distance: float) -> float:
        """Solve d = distance × the standard error of β - (value + d) κ."""
        x, square = self.value, distance**2
        at_estimate = self.variance - 2 * x * self.with_kappa
        at_estimate += x**2 * self.kappa_variance
        a = 1 - square * self.kappa_variance
        b = square * (x * self.kappa_variance - self.with_kappa)
        c = square * max(at_estimate, 0.0)
        root = math.sqrt(max(b**2 + a * c, 0.0)) - math.copysign(1, distance) * b
        if b**2 + a * c < 0 or (c and root <= 0):
            return math.copysign(math.inf, distance)
        return math.copysign(c / root if c else 0.0, distance)
