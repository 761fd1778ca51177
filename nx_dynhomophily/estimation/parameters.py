"""The numbers that define one part of a model, whichever estimator found them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.estimation.family import FAMILIES, Family

_CHUNK = 2**15  # pairs at a time, so that their traits stay in the cache


@dataclass(frozen=True, eq=False)
class Parameters:
    """P_ij = link(θ_i θ_j, β0 + Z_ij'β + H_ij), with H = X diag(signs) X'.

    `propensity` (θ) and `latent` (X) have a row for each node role. `floor` is where
    the low tail starts, or 0 for none. `mean_predictor` is the linear predictor's mean
    over the pairs at risk, which defines the relative scale.
    """

    link: str
    propensity: Floats
    intercept: float
    coef: Floats
    latent: Floats
    signs: Floats
    floor: float = 0.0
    mean_predictor: float = 1.0

    @property
    def family(self) -> Family:
        """The distribution and link."""
        return FAMILIES[self.link]

    def predictor(self, first: Ints, second: Ints, z: Floats) -> Floats:
        """Return the linear predictor of pairs of node roles.

        `z` has a row for each coefficient, and a column for each pair.
        """
        result: Floats = self.intercept + self.coef @ z
        if not len(self.signs):
            return result

        for start in range(0, len(first), _CHUNK):
            rows = slice(start, start + _CHUNK)
            products = self.latent.take(first[rows], 0)
            products *= self.latent.take(second[rows], 0)
            result[rows] += products @ self.signs
        return result

    def probability(self, first: Ints, second: Ints, z: Floats) -> Floats:
        """Return the probability of pairs of node roles."""
        rate = self.propensity[first] * self.propensity[second]
        return self.mean(rate, self.predictor(first, second, z))

    def mean(self, rate: Floats, predictor: Floats) -> Floats:
        """Apply the link to rates θ_i θ_j and linear predictors."""
        return self.family.mean(rate, predictor, self.floor)

    def slope(self, rate: Floats, predictor: Floats) -> Floats:
        """Return the derivative of `mean` by the linear predictor."""
        return self.family.slope(rate, predictor, self.floor)

    def divided(self, divisor: float) -> Parameters:
        """Move a positive constant from an identity link's linear predictor into θ."""
        return replace(
            self,
            propensity=self.propensity * np.sqrt(divisor),
            intercept=self.intercept / divisor,
            coef=self.coef / divisor,
            latent=self.latent / np.sqrt(divisor),
            floor=self.floor / divisor,
            mean_predictor=self.mean_predictor / divisor,
        )


def principal_axes(
    latent: Floats, signs: Floats, directed: bool
) -> tuple[Floats, Floats]:
    """Write the same H with orthogonal columns, the strongest first.

    Columns are eigenvectors (singular vectors if directed) times the root of their
    value. Each is turned so that its cubes have a positive sum, in any node order.
    """
    if not len(signs):
        return latent, signs

    # H is nodes × nodes, but a QR decomposition leaves a matrix of rank × rank.
    if directed:
        senders, receivers = np.split(latent, 2)
        out_basis, out_factor = np.linalg.qr(senders)
        in_basis, in_factor = np.linalg.qr(receivers)
        u, values, vt = np.linalg.svd((out_factor * signs) @ in_factor.T)
        vectors = np.vstack([out_basis @ u, in_basis @ vt.T])
    else:
        basis, factor = np.linalg.qr(latent)
        values, rotation = np.linalg.eigh((factor * signs) @ factor.T)
        order = np.argsort(-np.abs(values), kind="stable")
        values = values[order]
        vectors = basis @ rotation[:, order]

    turn = np.where((vectors**3).sum(axis=0) < 0, -1.0, 1.0)
    return vectors * turn * np.sqrt(np.abs(values)), np.where(values < 0, -1.0, 1.0)


def rotated_like(source: Parameters, target: Parameters) -> Floats:
    """Turn one fit's traits to lie closest to another's, with as many columns.

    Only dimensions of one sign mix, which leaves H as it is.
    """
    result = np.zeros_like(target.latent)
    for sign in (1, -1):
        given = source.latent[:, source.signs == sign]
        wanted = target.signs == sign
        if given.size and wanted.any():
            # This is the orthogonal Procrustes problem.
            overlap = given.T @ target.latent[:, wanted]
            u, _, vt = np.linalg.svd(overlap, full_matrices=False)
            result[:, wanted] = given @ u @ vt
    return result
