"""Coordinates in which the objective is nearly round: a unit is a standard error.

A slot's effect and traits are whitened together, since a hub's traits all act on the
same few partners. So are the level and the coefficients, and each node's path. What
remains couples different nodes, and is weak.
"""

from __future__ import annotations

from itertools import accumulate, pairwise

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.curvature import Curvature
from nx_dynhomophily.estimation.likelihood.paths import PathPosterior
from nx_dynhomophily.estimation.likelihood.penalties import Penalties, Point
from nx_dynhomophily.estimation.likelihood.rows import Slots

# Rounding can leave a block of very uneven weights just short of positive definite.
_JITTER = 1e-10


class Scaling:
    """A matrix R such that R R' is about the inverse of the objective's Hessian.

    It has spare columns for the directions that a prior leaves free, such as the mean
    of a pool, along which steps of single parameters would be far too timid.
    """

    def __init__(
        self, penalties: Penalties, curvature: Curvature, slots: Slots
    ) -> None:
        self.slots, self.n_shared = slots, len(curvature.shared)
        self.paths = None
        if penalties.paths is not None:
            self.paths = PathPosterior(penalties.paths, curvature.cells)
        information = slot_information(curvature, self.paths)
        self.block_roots = _block_roots(information, penalties)
        self.pool_roots = np.empty(0)
        if penalties.effects is not None and slots.pooled:
            by_pool = np.bincount(slots.pools, information[:, 0, 0])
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
        shared, levels, pools, by_slot, paths = (step[part] for part in self._parts)
        shared = self.shared_root @ shared
        levels = self.level_roots * levels - self.following @ shared
        levels += self.patterns @ shared[self.n_shared :]
        by_slot = (self.block_roots @ by_slot.reshape(len(self.slots), -1, 1))[:, :, 0]
        effects = by_slot[:, 0].copy()
        if len(pools):
            effects += (self.pool_roots * pools)[self.slots.pools]
        if self.paths is None:
            paths = np.empty((len(effects), 0))
        else:
            paths = self.paths.root(paths) - self.paths.following * effects[:, None]
        latent = np.ascontiguousarray(by_slot[:, 1:])
        return Point(shared[: self.n_shared], effects, latent, levels, paths)

    def slope(self, gradient: Point) -> Floats:
        """Multiply by R': turn a gradient into one by the round coordinates."""
        effects, paths = gradient.effects, gradient.paths
        if self.paths is not None:
            effects = effects - np.einsum("st,st->s", self.paths.following, paths)
            paths = self.paths.root(paths, transposed=True)
        pools = self.pool_roots
        if len(pools):
            pools = pools * np.bincount(self.slots.pools, effects)
        by_slot = np.column_stack([effects, gradient.latent])
        shared = np.append(gradient.shared, gradient.levels @ self.patterns)
        shared -= gradient.levels @ self.following
        return np.concatenate(
            [
                shared @ self.shared_root,
                self.level_roots * gradient.levels,
                pools,
                (by_slot[:, None, :] @ self.block_roots).ravel(),
                paths.ravel(),
            ]
        )


def slot_information(curvature: Curvature, paths: PathPosterior | None) -> Floats:
    """Give each slot's block, less what an unknown path takes from its effect."""
    if paths is None:
        return curvature.blocks
    blocks = curvature.blocks.copy()
    kept = paths.effect_information / (curvature.effects + 1e-300)
    blocks[:, 0, :] *= kept[:, None]
    blocks[:, 1:, 0] *= kept[:, None]
    return blocks


def _block_roots(information: Floats, penalties: Penalties) -> Floats:
    """Give each slot a triangular root of the inverse of its penalized block."""
    from nx_dynhomophily.estimation.likelihood.kernel import invert_roots

    blocks = information.copy()
    diagonal = np.einsum("sii->si", blocks)
    diagonal *= 1 + _JITTER
    diagonal[:, 1:] += penalties.ridge
    if penalties.effects is None:
        blocks[:, 0, :] = blocks[:, :, 0] = 0
        blocks[:, 0, 0] = 1
    else:
        diagonal[:, 0] += penalties.effects
    invert_roots(blocks)
    if penalties.effects is None:
        blocks[:, 0, 0] = 0
    return blocks
