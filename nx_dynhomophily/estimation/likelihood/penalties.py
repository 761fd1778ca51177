"""The parameters of a part, and the Gaussian priors that pull on them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.paths import PathPrior
from nx_dynhomophily.estimation.likelihood.rows import NodeRoles, means

COEF_RIDGE = 0.01
"""Keeps a coefficient finite under separation; it is far too faint to bias one."""


class Point(NamedTuple):
    """Values of all parameters; also a gradient or a direction."""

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
        effects = len(self.shared)  # where each field starts
        latent = effects + len(self.effects)
        levels = latent + self.latent.size
        paths = levels + len(self.levels)
        return Point(
            vector[:effects],
            vector[effects:latent],
            vector[latent:levels].reshape(self.latent.shape),
            vector[levels:paths],
            vector[paths:].reshape(self.paths.shape),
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

    def gathered(self, by_cell: Floats, coef: Floats, latent: Floats) -> Point:
        """Make a gradient of this shape from one by the cells' log rates."""
        effects, levels, paths = by_cell, self.levels, self.paths
        if len(levels):
            cells = by_cell.reshape(len(self.effects), -1)
            effects, levels = cells.sum(axis=1), cells.sum(axis=0) / 2
            paths = cells if paths.size else paths
        shared = np.empty(len(self.shared))
        shared[0], shared[1:] = effects.sum() / 2, coef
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

    def gradient(self, point: Point, node_roles: NodeRoles) -> Point:
        """Return the gradient of the penalties, which are all quadratic."""
        shared = self.coefs * point.shared
        shared[0] = 0
        effects = np.zeros(len(node_roles))
        if self.effects is not None:
            effects = self.effects * deviations(point.effects, node_roles)
        if self.effects is not None and node_roles.pooled:
            by_pool = self.pools * pool_deviations(point.effects, node_roles)
            effects += (by_pool / node_roles.pool_sizes)[node_roles.pools]
        return Point(
            shared=shared,
            effects=effects,
            latent=self.ridge * point.latent,
            levels=self.levels * self.level_deviations(point.levels),
            paths=point.paths if self.paths is None else self.paths.times(point.paths),
        )

    def level_deviations(self, levels: Floats) -> Floats:
        """Remove from the levels the patterns that are not penalized."""
        if self.free_levels is None:
            return levels
        return np.asarray(levels - self.free_levels @ (levels @ self.free_levels))


def deviations(effects: Floats, node_roles: NodeRoles) -> Floats:
    """Center node effects within their pools."""
    if len(node_roles.pool_sizes) == 1:
        return effects - float(effects.sum()) / len(effects)
    return np.asarray(effects - means(effects, node_roles.pools)[node_roles.pools])


def pool_deviations(effects: Floats, node_roles: NodeRoles) -> Floats:
    """Center the pools' mean effects within their modes."""
    by_pool = means(effects, node_roles.pools)
    return np.asarray(
        by_pool - means(by_pool, node_roles.pool_modes)[node_roles.pool_modes]
    )
