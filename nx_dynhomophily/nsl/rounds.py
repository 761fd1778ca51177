"""The estimator of Jiang, Yao and Yu: alternate Steps 1 and 2, then fix the scale."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats
from nx_dynhomophily.estimation.parameters import Parameters, principal_axes
from nx_dynhomophily.nsl.latent import Shrunk, soft_threshold
from nx_dynhomophily.nsl.nodes import (
    NodeFit,
    Profile,
    at_bound,
    first_shape,
    minimize_loss,
    with_events,
)


class NslOptions(NamedTuple):
    """What the user chose; `penalty` counts only where `rank` is None."""

    intercept: bool | str
    rank: int | str | None
    penalty: float
    init: str | Floats
    max_iter: int
    tol: float


class NslSolution(NamedTuple):
    """The estimates before Step 4, and how they were reached."""

    parameters: Parameters
    losses: list[float]
    converged: bool
    solved: bool  # whether the last Step 1 reached a minimum
    bounded: Bools
    shrunk: Shrunk | None  # the last Step 2; the reduced model has none


class DenseDesign(NamedTuple):
    """Standardized covariates as matrices, after the intercept's if it is estimated."""

    z: Floats
    center: Floats
    spread: Floats

    @classmethod
    def of(cls, z: Floats, size: int, intercept: bool) -> DenseDesign:
        """Lay out covariates that have a column for each pair i < j, in order."""
        center = z.mean(axis=1) * intercept
        spread = np.sqrt(((z - center[:, None]) ** 2).mean(axis=1))
        matrices = np.zeros((intercept + len(z), size, size))
        upper = ~np.tri(size, dtype=bool)
        rows = [1.0] * intercept + list((z - center[:, None]) / spread[:, None])
        for matrix, row in zip(matrices, rows, strict=True):
            matrix[upper] = matrix.T[upper] = row
        return cls(matrices, center, spread)

    def original(self, coef: Floats) -> tuple[float, Floats]:
        """Return β0 and β in the covariates' own units."""
        constant, slopes = np.split(coef, [len(coef) - len(self.spread)])
        slopes = slopes / self.spread
        return float(constant.sum() - slopes @ self.center), slopes


def fit_part(observed: Floats, z: Floats, options: NslOptions) -> NslSolution:
    """Fit Â, which has an entry above 0; `z` has a column for each pair i < j."""
    design = DenseDesign.of(z, len(observed), options.intercept is True)
    if options.intercept == "fixed":
        return _fit_reduced(observed, design)
    active, shape = with_events(observed), first_shape(observed)
    latent = _start(observed, design.z, options)
    previous: NodeFit | None = None
    losses = []
    for _ in range(options.max_iter):
        level = None if previous is None else previous.level
        fit, solved = minimize_loss(
            Profile(observed, design.z, latent, level), shape, active
        )
        shrunk, loss = _latent_step(observed, design.z, fit, options)
        losses.append(loss)
        # If H was zero and stays so, the next iteration would repeat this one.
        converged = latent is None and not len(shrunk.values)
        converged |= previous is not None and settled(previous, fit, options.tol)
        if converged:
            break
        previous = fit
        shape = fit.shape
        latent = _off_diagonal(shrunk, np.sqrt(fit.propensity))
    traits = shrunk.vectors * np.sqrt(np.abs(shrunk.values) / fit.propensity[:, None])
    parameters = Parameters(
        "identity",
        fit.propensity,
        *design.original(fit.coef),
        *principal_axes(traits, np.sign(shrunk.values), directed=False),
    )
    bounded = at_bound(fit.shape, active)
    return NslSolution(
        parameters, losses, converged and solved, solved, bounded, shrunk
    )


def settled(old: NodeFit, new: NodeFit, tol: float) -> bool:
    """Apply Step 3, the stopping rule.

    For standardized vectors, a correlation above 1 - tol is the same as a mean squared
    difference below 2 tol. That form still has a meaning for one or two coefficients,
    and with a floor under the variance, for a constant f.
    """
    variance = max(float(old.shape.std() * new.shape.std()), tol)
    size = np.linalg.norm(old.coef) * np.linalg.norm(new.coef)
    return bool(
        np.mean((new.shape - old.shape) ** 2) <= 2 * tol * variance
        and np.sum((new.coef - old.coef) ** 2) <= 2 * tol * size
    )


def spectral_start(observed: Floats, z: Floats, options: NslOptions) -> Floats | None:
    """Take the low-rank part of Â for θ_i θ_j H_ij, and fit θ to the rest."""
    shrunk = soft_threshold(observed, options.rank, options.penalty)
    low_rank = _off_diagonal(shrunk, np.ones(len(observed)))
    if low_rank is None:
        return None
    profile = Profile(observed - low_rank, z, None, 0.0)
    fit = minimize_loss(profile, first_shape(observed), with_events(observed))[0]
    return _off_diagonal(shrunk, fit.propensity)


def to_unit_scale(parameters: Parameters, z: Floats) -> Parameters | None:
    """Apply Step 4, or give None if the coefficients are zero but for rounding."""
    intercept = abs(parameters.intercept)
    coef = parameters.coef
    observed = float(np.abs(coef @ z).max()) if len(coef) else intercept
    latent = float((parameters.latent**2).sum(axis=1).max())
    if observed <= 1e-7 * (intercept + latent):
        return None
    return parameters.divided(float(np.linalg.norm(coef)) if len(coef) else intercept)


def _fit_reduced(observed: Floats, design: DenseDesign) -> NslSolution:
    """Fit the model without latent traits; its intercept of 1 stands in for H."""
    size, active = len(observed), with_events(observed)
    profile = Profile(observed, design.z, 1 - np.eye(size), None)
    fit, solved = minimize_loss(profile, first_shape(observed), active)
    coef = design.original(fit.coef)[1]
    traits = np.empty((size, 0))
    parameters = Parameters("identity", fit.propensity, 1.0, coef, traits, np.empty(0))
    bounded = at_bound(fit.shape, active)
    return NslSolution(parameters, [max(fit.loss, 0.0)], solved, solved, bounded, None)


def _start(observed: Floats, z: Floats, options: NslOptions) -> Floats | None:
    if not isinstance(options.init, str):
        return options.init if options.init.any() else None
    return spectral_start(observed, z, options) if options.init == "spectral" else None


def _latent_step(
    observed: Floats, z: Floats, fit: NodeFit, options: NslOptions
) -> tuple[Shrunk, float]:
    """Return L = D_f H D_f, and the penalized objective there."""
    root = np.sqrt(fit.propensity)
    weight = np.outer(root, root)
    residual = observed / weight
    weight *= np.tensordot(fit.coef, z, 1)
    residual -= weight
    shrunk = soft_threshold(residual, options.rank, options.penalty)
    # ‖R - L‖² + 2pλ ‖L‖_* comes to ‖R‖² - ‖L‖² at the minimum.
    left = np.vdot(residual, residual) - shrunk.values @ shrunk.values
    return shrunk, float(left) / (2 * len(root))


def _off_diagonal(shrunk: Shrunk, divisor: Floats) -> Floats | None:
    """Divide a matrix's rows and columns, and clear its diagonal; None is zero."""
    if not len(shrunk.values):
        return None
    matrix = shrunk._replace(vectors=shrunk.vectors / divisor[:, None]).matrix()
    np.fill_diagonal(matrix, 0)
    return matrix
