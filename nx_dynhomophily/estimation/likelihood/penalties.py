"""The parameters of a part, and the Gaussian priors that pull on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.estimation.likelihood.rows import NodeRoles, group_means

COEF_RIDGE = 0.01
"""Keeps a coefficient finite under separation; it is far too faint to bias one."""

FREE_PRECISION = 1e-4
"""Of free node effects: it keeps a node without events finite, and moves no other."""


class Point(NamedTuple):
    """Values of all parameters; also a gradient or a direction.

    The letters are those of the formula in `objective.py`.
    """

    shared: Floats  # the level c, then the coefficients b
    effects: Floats  # a, by node role
    latent: Floats  # w, as node roles × rank
    levels: Floats  # c_t, by step; empty without drift
    paths: Floats  # u, as node roles × steps; no columns unless the nodes drift

    def flat(self) -> Floats:
        """Join the values into one vector."""
        return np.concatenate([field.ravel() for field in self])

    def like(self, vector: Floats) -> Point:
        """Cut a vector into arrays of the same shapes, which share its memory."""
        effects_start = len(self.shared)
        latent_start = effects_start + len(self.effects)
        levels_start = latent_start + self.latent.size
        paths_start = levels_start + len(self.levels)
        return Point(
            vector[:effects_start],
            vector[effects_start:latent_start],
            vector[latent_start:levels_start].reshape(self.latent.shape),
            vector[levels_start:paths_start],
            vector[paths_start:].reshape(self.paths.shape),
        )

    def plus(self, other: Point, times: float = 1.0) -> Point:
        """Add a multiple of another point."""
        return Point(*(a + times * b for a, b in zip(self, other, strict=True)))

    def zeros(self) -> Point:
        """Return zeros of the same shapes."""
        return Point(*map(np.zeros_like, self))

    def dot(self, other: Point) -> float:
        """Return the inner product."""
        return sum(float(np.vdot(a, b)) for a, b in zip(self, other, strict=True))

    def log_rates(self) -> Floats:
        """Return each cell's half of the log rate, as node roles × steps."""
        rates: Floats = (self.effects + self.shared[0] / 2)[:, None]
        if len(self.levels):
            rates = rates + self.levels / 2
        if self.paths.size:
            rates += self.paths
        return rates

    def gradient_from(self, by_cell: Floats, coef: Floats, latent: Floats) -> Point:
        """Make a gradient of this shape, by the chain rule through `log_rates`."""
        effects = by_cell
        levels = self.levels
        paths = self.paths
        if len(levels):
            cells = by_cell.reshape(len(self.effects), -1)
            effects = cells.sum(axis=1)
            levels = cells.sum(axis=0) / 2
            if paths.size:
                paths = cells

        shared = np.empty(len(self.shared))
        shared[0] = effects.sum() / 2
        shared[1:] = coef
        return Point(shared, effects, latent, levels, paths)


@dataclass(frozen=True, eq=False)
class Penalties:
    """The precision, 1/σ², of each kind of parameter.

    Effects and levels are penalized about their means, which conditions the problem far
    better than about zero, and has the same minimum.
    """

    effects: Floats | None  # by node role, about its pool's mean; None: there are none
    coefs: float = COEF_RIDGE
    pools: float = 1.0  # of the pools' means, about that of their mode
    ridge: float = 0.0  # of the traits: the nuclear norm penalty on H
    levels: float = 1.0
    free_levels: Floats | None = None  # orthonormal patterns of levels that go free
    paths: PathPrior | None = None

    @property
    def has_free_effects(self) -> bool:
        """Whether there are node effects, and their prior only keeps them finite."""
        return self.effects is not None and bool(self.effects.max() <= FREE_PRECISION)

    def gradient(self, point: Point, node_roles: NodeRoles) -> Point:
        """Return the gradient of the penalties, which are all quadratic."""
        shared = self.coefs * point.shared
        shared[0] = 0  # the level goes free

        effects = np.zeros(len(node_roles))
        if self.effects is not None:
            effects = self.effects * effect_deviations(point.effects, node_roles)
            if node_roles.pooled:
                by_pool = self.pools * pool_deviations(point.effects, node_roles)
                effects += (by_pool / node_roles.pool_sizes)[node_roles.pools]

        paths = point.paths
        if self.paths is not None:
            paths = self.paths.times(paths)

        levels = self.levels * self.level_deviations(point.levels)
        if self.free_levels is not None:
            # Like coefficients, free patterns of levels can separate the events.
            patterns = self.free_levels[:, 1:]
            levels += COEF_RIDGE * patterns @ (point.levels @ patterns)
        return Point(shared, effects, self.ridge * point.latent, levels, paths)

    def level_deviations(self, levels: Floats) -> Floats:
        """Remove from the levels the patterns that are not penalized."""
        if self.free_levels is None:
            return levels
        return np.asarray(levels - self.free_levels @ (levels @ self.free_levels))


def effect_deviations(effects: Floats, node_roles: NodeRoles) -> Floats:
    """Center node effects within their pools."""
    if len(node_roles.pool_sizes) == 1:  # the usual case, which each iteration meets
        return effects - float(effects.sum()) / len(effects)
    by_pool = group_means(effects, node_roles.pools)
    return np.asarray(effects - by_pool[node_roles.pools])


def pool_deviations(effects: Floats, node_roles: NodeRoles) -> Floats:
    """Center the pools' mean effects within their modes."""
    by_pool = group_means(effects, node_roles.pools)
    by_mode = group_means(by_pool, node_roles.pool_modes)
    return np.asarray(by_pool - by_mode[node_roles.pool_modes])


@dataclass(frozen=True, eq=False)
class PathPrior:
    """The prior on each node's path through time: u_t = ρ u_(t-1) + noise.

    This is a stationary autoregression of order 1, whose precision matrix Q is
    tridiagonal.
    """

    spread: float  # the standard deviation of u
    persistence: float  # ρ
    gaps: Ints  # from each step to the next; above 1 between series

    @cached_property
    def _correlations(self) -> Floats:
        return np.asarray(self.persistence**self.gaps, float)

    @cached_property
    def diagonals(self) -> tuple[Floats, Floats]:
        """The diagonal of Q, and the one beside it."""
        rho = self._correlations
        from_neighbor = rho**2 / (1 - rho**2)
        diagonal = 1 + np.append(from_neighbor, 0) + np.append(0, from_neighbor)
        beside = -rho / (1 - rho**2)
        return diagonal / self.spread**2, beside / self.spread**2

    def log_determinant(self) -> float:
        """Return the log determinant of Q, from the variance of each step's noise."""
        variances = self.spread**2 * np.append(1, 1 - self._correlations**2)
        return -float(np.log(variances).sum())

    def times(self, paths: Floats) -> Floats:
        """Multiply each path by Q."""
        diagonal, beside = self.diagonals
        result = paths * diagonal
        result[:, 1:] += paths[:, :-1] * beside
        result[:, :-1] += paths[:, 1:] * beside
        return result


class PathPosterior:
    """The precision Q + D of each path, where D is the information on its cells.

    Laid end to end, the paths of all node roles make one long tridiagonal system, which
    LAPACK solves in linear time.
    """

    def __init__(self, prior: PathPrior, information: Floats) -> None:
        from scipy.linalg.lapack import dpttrf

        self.information = information
        diagonal, beside = prior.diagonals
        self._diagonal = (information + diagonal).ravel()
        # A zero parts each path from the next.
        self._beside = np.tile(np.append(beside, 0), len(information))[:-1]

        # Q + D = L diag(pivots) L', where L has ones, and `_lower` below them.
        self._pivots, self._lower, _ = dpttrf(self._diagonal, self._beside)

    def log_determinant(self) -> float:
        """Return the log determinant for all node roles together."""
        return float(np.log(self._pivots).sum())

    def solve(self, values: Floats) -> Floats:
        """Multiply by the inverse."""
        from scipy.linalg.lapack import dpttrs

        solved = dpttrs(self._pivots, self._lower, values.ravel())[0]
        return np.reshape(solved, values.shape)

    @cached_property
    def following(self) -> Floats:
        """How much of a rise in a node role's effect each of its cells takes back."""
        return self.solve(self.information)

    @cached_property
    def effect_information(self) -> Floats:
        """The information on each node role's effect, when its path is unknown."""
        by_cell = self.information * (1 - self.following)
        return np.asarray(by_cell.sum(axis=1).clip(0))

    def variances(self) -> Floats:
        """Return the diagonal of the inverse, from the pivots in both directions."""
        from scipy.linalg.lapack import dpttrf

        backward = dpttrf(self._diagonal[::-1], self._beside[::-1])[0][::-1]
        inverse = 1 / (self._pivots + backward - self._diagonal)
        return np.reshape(inverse, self.information.shape)

    def root(self, values: Floats, transposed: bool = False) -> Floats:
        """Multiply by R, or by R', where R R' is the inverse."""
        from scipy.linalg.lapack import dtbtrs

        # R is the inverse of the transposed Cholesky factor.
        trans = "N" if transposed else "T"
        solved = dtbtrs(self._cholesky, values.reshape(-1, 1), uplo="L", trans=trans)[0]
        return np.reshape(solved, self.information.shape)

    @cached_property
    def _cholesky(self) -> Floats:
        roots = np.sqrt(self._pivots)
        return np.asfortranarray([roots, roots * np.append(self._lower, 0)])
