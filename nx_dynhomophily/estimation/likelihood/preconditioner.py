"""Whitened coordinates, in which a unit is about a standard error in any direction.

A node role's effect and traits are whitened together, since a hub's traits all act on
the same few partners. So are the level and the coefficients, and each node's path. What
remains couples different nodes, and is weak.
"""

from __future__ import annotations

from itertools import accumulate, pairwise

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.curvature import Curvature
from nx_dynhomophily.estimation.likelihood.penalties import (
    PathPosterior,
    Penalties,
    Point,
)
from nx_dynhomophily.estimation.likelihood.rows import NodeRoles

# Rounding can leave a block of very uneven weights just short of positive definite.
_JITTER = 1e-10


class Preconditioner:
    """A matrix R such that R R' is about the inverse of the objective's Hessian.

    It has spare columns for the directions that a prior leaves free, such as the mean
    of a pool, along which steps of single parameters would be far too timid.

    The information leaves out that a pair's score ties the traits of its two ends
    together. An event in the link's tail has a huge score, and would force tiny steps
    on all nodes. If `damped`, each node's misfit shortens its own steps instead.
    """

    def __init__(
        self,
        penalties: Penalties,
        curvature: Curvature,
        node_roles: NodeRoles,
        damped: bool = False,
    ) -> None:
        self.pools = node_roles.pools
        self.n_shared = len(curvature.shared)
        self._whiten_shared(penalties, curvature)

        self.paths = None
        n_path_cells = 0
        if penalties.paths is not None:
            self.paths = PathPosterior(penalties.paths, curvature.cells)
            n_path_cells = curvature.cells.size

        information = role_information(curvature, self.paths)
        ridges = penalties.ridge + damped * curvature.misfit
        self.block_roots = _block_roots(information, penalties, ridges)

        self.pool_roots = np.empty(0)
        if penalties.effects is not None and node_roles.pooled:
            by_pool = np.bincount(self.pools, information[:, 0, 0])
            self.pool_roots = 1 / np.sqrt(by_pool + penalties.pools)

        # A whitened vector has five segments, in this order.
        sizes = [
            len(self.shared_root),
            len(self.level_roots),
            len(self.pool_roots),
            information[:, 0].size,
            n_path_cells,
        ]
        self.size = sum(sizes)
        ends = pairwise(accumulate(sizes, initial=0))
        self._segments = [slice(start, stop) for start, stop in ends]

    def _whiten_shared(self, penalties: Penalties, curvature: Curvature) -> None:
        """Whiten (c, b) and the free patterns of levels, with the others following."""
        matrix = curvature.shared
        by_step = curvature.by_step

        # The free patterns join (c, b) as further columns. The first is c itself.
        self.patterns: Floats = np.empty((len(by_step), 0))
        if penalties.free_levels is not None:
            self.patterns = penalties.free_levels[:, 1:]
            cross = self.patterns.T @ by_step
            weighted = self.patterns * by_step[:, :1]
            matrix = np.block([[matrix, cross.T], [cross, self.patterns.T @ weighted]])
            by_step = np.hstack([by_step, weighted])

        # The levels do not meet each other, so a Schur complement takes them out.
        precision = by_step[:, 0] + penalties.levels
        self.level_roots = 1 / np.sqrt(precision)
        self.levels_following = by_step / precision[:, None]
        values, vectors = np.linalg.eigh(matrix - by_step.T @ self.levels_following)
        self.shared_root = vectors / np.sqrt(values.clip(0) + penalties.coefs)

    def direction(self, step: Floats) -> Point:
        """Multiply by R: turn a step in whitened coordinates into a change of point."""
        shared, levels, pools, by_role, paths = [step[s] for s in self._segments]

        shared = self.shared_root @ shared
        if len(levels):
            levels = self.level_roots * levels - self.levels_following @ shared
            levels += self.patterns @ shared[self.n_shared :]

        by_role = by_role.reshape(-1, len(self.block_roots))
        by_role = np.einsum("sij,js->is", self.block_roots, by_role)
        effects = by_role[0].copy()
        latent = by_role[1:].T.copy()
        if len(pools):
            effects += (self.pool_roots * pools)[self.pools]

        if self.paths is None:
            paths = np.empty((len(effects), 0))
        else:
            paths = self.paths.root(paths) - self.paths.following * effects[:, None]
        return Point(shared[: self.n_shared], effects, latent, levels, paths)

    def whiten(self, gradient: Point) -> Floats:
        """Multiply by R': turn a gradient into one by the whitened coordinates."""
        whitened = np.empty(self.size)
        shared, levels, pools, by_role, paths = [whitened[s] for s in self._segments]

        by_shared = gradient.shared
        if len(levels):
            levels[:] = self.level_roots * gradient.levels
            by_shared = np.append(by_shared, gradient.levels @ self.patterns)
            by_shared -= gradient.levels @ self.levels_following
        shared[:] = by_shared @ self.shared_root

        by_effect = gradient.effects
        if self.paths is not None:
            paths[:] = self.paths.root(gradient.paths, transposed=True).ravel()
            taken_back = np.einsum("st,st->s", self.paths.following, gradient.paths)
            by_effect = by_effect - taken_back
        if len(pools):
            pools[:] = self.pool_roots * np.bincount(self.pools, by_effect)

        by_role = by_role.reshape(-1, len(by_effect))
        by_block = np.empty_like(by_role)
        by_block[0] = by_effect
        by_block[1:] = gradient.latent.T
        np.einsum("sij,is->js", self.block_roots, by_block, out=by_role)
        return whitened


def role_information(curvature: Curvature, paths: PathPosterior | None) -> Floats:
    """Return each node role's block, less what its path takes from its effect."""
    if paths is None:
        return curvature.blocks

    kept = paths.effect_information / (curvature.effects + 1e-300)
    blocks = curvature.blocks.copy()
    blocks[:, 0, :] *= kept[:, None]
    blocks[:, 1:, 0] *= kept[:, None]
    return blocks


def _block_roots(information: Floats, penalties: Penalties, ridges: Floats) -> Floats:
    """Return for each node role the R with R R' the inverse of its penalized block."""
    blocks = information.copy()
    diagonal = np.einsum("sii->si", blocks)  # a view
    diagonal *= 1 + _JITTER
    diagonal[:, 1:] += ridges[:, None]

    # Without node effects, a 1 holds their place, and is struck out afterward.
    if penalties.effects is None:
        blocks[:, 0, :] = blocks[:, :, 0] = 0
        blocks[:, 0, 0] = 1
    else:
        diagonal[:, 0] += penalties.effects

    roots: Floats
    if blocks.shape[1] == 1:  # LAPACK would spend all its time on the calls
        roots = 1 / np.sqrt(blocks)
    else:
        roots = _transposed_inverses(np.linalg.cholesky(blocks))

    if penalties.effects is None:
        roots[:, 0, 0] = 0
    return roots


def _transposed_inverses(lower: Floats) -> Floats:
    """Invert and transpose a stack of lower triangles, by forward substitution.

    `np.linalg.inv` takes up to four times as long. In the result's memory the stack's
    axis runs fastest, so that products with it use vector registers at any rank.
    """
    lower = np.ascontiguousarray(lower.transpose(1, 2, 0))
    inverse = np.zeros_like(lower)
    for row in range(len(lower)):
        known = np.einsum("ks,kjs->js", lower[row, :row], inverse[:row, :row])
        inverse[row, :row] = -known / lower[row, row]
        inverse[row, row] = 1 / lower[row, row]
    return inverse.T
