"""Coordinates in which the objective is nearly round: a unit is a standard error.

A node role's effect and traits are whitened together, since a hub's traits all act on
the same few partners. So are the level and the coefficients, and each node's path. What
remains couples different nodes, and is weak.
"""

from __future__ import annotations

from itertools import accumulate, pairwise

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.curvature import Curvature
from nx_dynhomophily.estimation.likelihood.paths import PathPosterior
from nx_dynhomophily.estimation.likelihood.penalties import Penalties, Point
from nx_dynhomophily.estimation.likelihood.rows import NodeRoles

# Rounding can leave a block of very uneven weights just short of positive definite.
_JITTER = 1e-10


class Scaling:
    """A matrix R such that R R' is about the inverse of the objective's Hessian.

    It has spare columns for the directions that a prior leaves free, such as the mean
    of a pool, along which steps of single parameters would be far too timid.

    The information leaves out that a pair's score ties the traits of its two ends
    together. An event in the link's tail has a huge score, and would force tiny steps
    on all node roles. If `damped`, each node role's misfit shortens its own steps
    instead.
    """

    def __init__(
        self,
        penalties: Penalties,
        curvature: Curvature,
        node_roles: NodeRoles,
        damped: bool = False,
    ) -> None:
        self.node_roles, self.n_shared = node_roles, len(curvature.shared)
        self.paths = None
        if penalties.paths is not None:
            self.paths = PathPosterior(penalties.paths, curvature.cells)
        information = role_information(curvature, self.paths)
        ridges = penalties.ridge + damped * curvature.misfit
        self.block_roots = _block_roots(information, penalties, ridges)
        self.pool_roots = np.empty(0)
        if penalties.effects is not None and node_roles.pooled:
            by_pool = np.bincount(node_roles.pools, information[:, 0, 0])
            self.pool_roots = 1 / np.sqrt(by_pool + penalties.pools)
        self._set_shared(penalties, curvature)
        sizes = [
            len(self.shared_root),
            len(self.level_roots),
            len(self.pool_roots),
            information[:, 0].size,
            0 if self.paths is None else curvature.cells.size,
        ]
        self.size = sum(sizes)
        self._parts = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]

    def _set_shared(self, penalties: Penalties, curvature: Curvature) -> None:
        """Whiten (c, b) and the free patterns of levels, with the others following."""
        matrix, by_step = curvature.shared, curvature.by_step
        self.patterns: Floats = np.empty((len(by_step), 0))
        if penalties.free_levels is not None:
            self.patterns = penalties.free_levels[:, 1:]  # the first is c itself
            cross = self.patterns.T @ by_step
            weighted = self.patterns * by_step[:, :1]
            matrix = np.block([[matrix, cross.T], [cross, self.patterns.T @ weighted]])
            by_step = np.hstack([by_step, weighted])
        known = by_step[:, 0] + penalties.levels
        self.level_roots, self.following = 1 / np.sqrt(known), by_step / known[:, None]
        values, vectors = np.linalg.eigh(matrix - by_step.T @ self.following)
        self.shared_root = vectors / np.sqrt(values.clip(0) + penalties.coefs)

    def direction(self, step: Floats) -> Point:
        """Multiply by R: turn a step in round coordinates into a change of point."""
        from nx_dynhomophily.estimation.likelihood.triangles import times_roots

        shared, levels, pools, by_role, paths = [step[part] for part in self._parts]
        shared = self.shared_root @ shared
        if len(levels):
            levels = self.level_roots * levels - self.following @ shared
            levels += self.patterns @ shared[self.n_shared :]
        count, size = self.block_roots.shape[:2]
        effects, latent = np.empty(count), np.empty((count, size - 1))
        times_roots(self.block_roots, by_role.reshape(count, size), effects, latent)
        if len(pools):
            effects += (self.pool_roots * pools)[self.node_roles.pools]
        if self.paths is None:
            paths = np.empty((count, 0))
        else:
            paths = self.paths.root(paths) - self.paths.following * effects[:, None]
        return Point(shared[: self.n_shared], effects, latent, levels, paths)

    def slope(self, gradient: Point) -> Floats:
        """Multiply by R': turn a gradient into one by the round coordinates."""
        from nx_dynhomophily.estimation.likelihood.triangles import times_turned_roots

        slope = np.empty(self.size)
        at_shared, levels, pools, by_role, paths = self._parts
        shared, effects = gradient.shared, gradient.effects
        if len(gradient.levels):
            slope[levels] = self.level_roots * gradient.levels
            shared = np.append(shared, gradient.levels @ self.patterns)
            shared -= gradient.levels @ self.following
        slope[at_shared] = shared @ self.shared_root
        if self.paths is not None:
            slope[paths] = self.paths.root(gradient.paths, transposed=True).ravel()
            following = np.einsum("st,st->s", self.paths.following, gradient.paths)
            effects = effects - following
        if len(self.pool_roots):
            slope[pools] = self.pool_roots * np.bincount(self.node_roles.pools, effects)
        times_turned_roots(self.block_roots, effects, gradient.latent, slope[by_role])
        return slope


def role_information(curvature: Curvature, paths: PathPosterior | None) -> Floats:
    """Return each role's block, less what an unknown path takes from its effect."""
    if paths is None:
        return curvature.blocks
    blocks = curvature.blocks.copy()
    kept = paths.effect_information / (curvature.effects + 1e-300)
    blocks[:, 0, :] *= kept[:, None]
    blocks[:, 1:, 0] *= kept[:, None]
    return blocks


def _block_roots(information: Floats, penalties: Penalties, ridges: Floats) -> Floats:
    """Return each node role a triangular root of the inverse of its penalized block."""
    from nx_dynhomophily.estimation.likelihood.triangles import invert_roots

    blocks = information.copy()
    diagonal = np.einsum("sii->si", blocks)
    diagonal *= 1 + _JITTER
    diagonal[:, 1:] += ridges[:, None]
    if penalties.effects is None:
        blocks[:, 0, :] = blocks[:, :, 0] = 0
        blocks[:, 0, 0] = 1
    else:
        diagonal[:, 0] += penalties.effects
    invert_roots(blocks)
    if penalties.effects is None:
        blocks[:, 0, 0] = 0
    return blocks
