"""The prior on each node's path through time, u_t = ρ u_(t-1) + noise.

Its precision matrix Q is tridiagonal. Laid end to end, the paths of all node roles make
one long tridiagonal system, which LAPACK solves in linear time.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class PathPrior:
    """A stationary autoregression of order 1."""

    spread: float  # the standard deviation of u
    persistence: float  # ρ
    gaps: Ints  # from each step to the next; above 1 between series

    @cached_property
    def _correlations(self) -> Floats:
        return np.asarray(self.persistence**self.gaps, float)

    @cached_property
    def bands(self) -> tuple[Floats, Floats]:
        """The diagonal of Q, and the band beside it."""
        rho = self._correlations
        excess = rho**2 / (1 - rho**2)
        diagonal = 1 + np.append(excess, 0) + np.append(0, excess)
        return diagonal / self.spread**2, -rho / (1 - rho**2) / self.spread**2

    def log_determinant(self) -> float:
        """Return that of Q."""
        variances = self.spread**2 * np.append(1, 1 - self._correlations**2)
        return -float(np.log(variances).sum())

    def times(self, paths: Floats) -> Floats:
        """Multiply each path by Q."""
        diagonal, band = self.bands
        result = paths * diagonal
        result[:, 1:] += paths[:, :-1] * band
        result[:, :-1] += paths[:, 1:] * band
        return result


class PathPosterior:
    """The matrix Q + D of each role, where D holds what the data say of each cell."""

    def __init__(self, prior: PathPrior, information: Floats) -> None:
        from scipy.linalg.lapack import dpttrf

        self.information = information
        diagonal, band = prior.bands
        self._diagonal = (information + diagonal).ravel()
        self._band = np.tile(np.append(band, 0), len(information))[:-1]
        # Q + D = L diag(pivots) L', where L has ones, and `_lower` below them.
        self._pivots, self._lower, _ = dpttrf(self._diagonal, self._band)

    def log_determinant(self) -> float:
        """Return that of all node roles together."""
        return float(np.log(self._pivots).sum())

    def solve(self, values: Floats) -> Floats:
        """Multiply by the inverse."""
        from scipy.linalg.lapack import dpttrs

        solved = dpttrs(self._pivots, self._lower, values.ravel())[0]
        return np.reshape(solved, values.shape)

    @cached_property
    def following(self) -> Floats:
        """How much of a rise in a role's own effect each of its cells takes back."""
        return self.solve(self.information)

    @cached_property
    def effect_information(self) -> Floats:
        """What the data say of each role's own effect, when its path is unknown."""
        return np.asarray((self.information * (1 - self.following)).sum(axis=1).clip(0))

    def variances(self) -> Floats:
        """Return the diagonal of the inverse, from the pivots in both directions."""
        from scipy.linalg.lapack import dpttrf

        backward = dpttrf(self._diagonal[::-1], self._band[::-1])[0][::-1]
        inverse = 1 / (self._pivots + backward - self._diagonal)
        return np.reshape(inverse, self.information.shape)

    def root(self, values: Floats, transposed: bool = False) -> Floats:
        """Multiply by R, or by R', where R R' is the inverse."""
        from scipy.linalg.lapack import dtbtrs

        trans = "N" if transposed else "T"
        solved = dtbtrs(self._cholesky, values.reshape(-1, 1), uplo="L", trans=trans)[0]
        return np.reshape(solved, self.information.shape)

    @cached_property
    def _cholesky(self) -> Floats:
        roots = np.sqrt(self._pivots)
        return np.asfortranarray([roots, roots * np.append(self._lower, 0)])
