"""One part's numbers, by position. `Part` is their labeled face."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Generic, TypeVar

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.estimation.inference.results import Covariance, Uncertainty
from nx_dynhomophily.estimation.parameters import Parameters, principal_axes
from nx_dynhomophily.model.drift import Drift
from nx_dynhomophily.model.intervals import Coefficient
from nx_dynhomophily.model.outlook import Outlook
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.term import Column

Result = TypeVar("Result")

ROLES = ("out", "in")

_DIVISORS = {"relative": "mean bracket", "intercept": "intercept", "unit": "size"}


@dataclass(frozen=True)
class Report:
    """How one part was fitted. All values are plain, so that they can be saved."""

    converged: bool = True
    loss_history: tuple[float, ...] = ()
    events: float | None = None
    exposure: float | None = None
    expected: float | None = None  # the events that the fit predicts on its own data
    penalty: float | None = None  # on the nuclear norm of H
    spectrum: tuple[float, ...] = ()  # the eigenvalues from which the rank was chosen
    noise: float | None = None  # how large one had to be
    notes: tuple[str, ...] = ()  # sentences for the summary
    log_likelihood: float | None = None  # of the events, without the penalties
    degrees_of_freedom: float | None = None  # shrunken parameters count in part


class Deferred(Generic[Result]):
    """A result that is computed when first needed, and then lets go of the data."""

    def __init__(self, source: Result | Callable[[], Result]) -> None:
        self._source = source

    def get(self) -> Result:
        """Give the result."""
        source = self._source
        if callable(source):
            source = self._source = source()
        return source


@dataclass(frozen=True, eq=False)
class Estimate:
    """All that is known of formation, or of dissolution."""

    name: str
    nodes: Nodes
    parameters: Parameters
    columns: tuple[Column, ...]
    report: Report
    scale: str | None = None  # None: as the user gave it, or the logit's own
    errors: Deferred[Uncertainty] | None = None
    drift: Drift | None = None
    blocks: Deferred[Ints] | None = None  # each node's, as found in the events

    @property
    def rank(self) -> int:
        """The rank of H."""
        return len(self.parameters.signs)

    @property
    def names(self) -> list[str]:
        """The name of each coefficient."""
        return [column.name for column in self.columns]

    @property
    def eigenvalues(self) -> Floats:
        """Eigenvalues of H; singular values if directed."""
        # The traits of a rolling fit have been turned away from their principal axes.
        directed, parameters = self.nodes.directed, self.parameters
        latent, signs = principal_axes(parameters.latent, parameters.signs, directed)
        return np.asarray(signs * (latent**2).sum(axis=0) / (1 + directed))

    def parameters_at(self, position: int) -> Parameters:
        """Give the parameters of the step that starts at a snapshot's position."""
        if self.drift is None:
            return self.parameters
        propensity = self.parameters.propensity * self.drift.factor(position)
        return replace(self.parameters, propensity=propensity)

    def outlook(self, snapshot: Snapshot) -> Outlook:
        """Give the probabilities of the step after a snapshot, without memory."""
        return Outlook.of(self.parameters_at(snapshot.step), self.columns, snapshot)

    def stderr(self) -> Floats:
        """Give the standard error of each coefficient."""
        return np.asarray(np.sqrt(np.diag(self.covariance().coef)[1:].clip(0)))

    def interval(self, alpha: float) -> tuple[Floats, Floats]:
        """Give the lower and the upper bound of each coefficient."""
        if (tested := self._tested()) is None:
            margin = -NormalDist().inv_cdf(alpha / 2) * self.stderr()
            return self.parameters.coef - margin, self.parameters.coef + margin
        bounds = np.reshape([one.interval(alpha) for one in tested], (-1, 2))
        if self.scale == "unit":
            bounds = bounds.clip(-1, 1)
        return bounds[:, 0], bounds[:, 1]

    def pvalues(self) -> Floats:
        """Give the p-value of each coefficient; NaN where there is no test."""
        if (tested := self._tested()) is not None:
            return np.array([one.pvalue() for one in tested])
        size, error = np.abs(self.parameters.coef), self.stderr()
        known = error > 1e-7 * size  # else the scale fixes it, or there are no data
        scores = np.divide(size, error, out=np.full(len(size), np.nan), where=known)
        return np.array([math.erfc(score / math.sqrt(2)) for score in scores])

    def uncertainty(self) -> Uncertainty:
        """Give the errors and tests, on the scale of the fit."""
        if self.errors is None:
            raise InputError(
                "Only models from dh.fit have standard errors. For a model from "
                "dh.fit_nsl, only the bootstrap applies: use dh.bootstrap."
            )
        return self.errors.get()

    def covariance(self) -> Covariance:
        """Give the covariances on the present scale."""
        coef = np.append(self.parameters.intercept, self.parameters.coef)
        return self._in_present_units().divided(coef, self._divisor(self.scale)[1])

    def _in_present_units(self) -> Covariance:
        """Give the covariances as if the present scale's divisor had no error."""
        relative, factor = self.uncertainty().covariance, self.parameters.mean_bracket
        return relative._replace(
            coef=relative.coef * factor**2, cross=relative.cross * factor
        )

    def _tested(self) -> list[Coefficient] | None:
        """Give the coefficients with their score tests, if they have such."""
        curves = self.uncertainty().curves
        if curves is None:
            return None
        matrix, gradient = self._in_present_units().coef, self._divisor(self.scale)[1]
        with_kappa = matrix @ gradient
        kappa_variance = float(gradient @ with_kappa)
        return [
            Coefficient(value, curve, matrix[k, k], with_kappa[k], kappa_variance)
            for k, (value, curve) in enumerate(
                zip(self.parameters.coef, curves, strict=True), start=1
            )
        ]

    def rescaled(self, scale: str) -> Estimate:
        """Move a constant between θ and the identity link's bracket."""
        divisor = self._divisor(scale)[0]
        if not divisor > 1e-12 * abs(self.parameters.mean_bracket):
            raise InputError(
                f"The {scale!r} scale does not exist for {self.name}: its "
                f"{_DIVISORS[scale]} is {divisor:.3g}, and must be positive. Choose "
                "another scale."
            )
        return replace(self, parameters=self.parameters.divided(divisor), scale=scale)

    def _divisor(self, scale: str | None) -> tuple[float, Floats]:
        """Give the number that a scale sets to 1, and its gradient by (β0, β) there."""
        intercept, coef = self.parameters.intercept, self.parameters.coef
        if scale == "unit" and len(coef):
            return float(np.linalg.norm(coef)), np.append(0.0, coef)
        if scale == "unit":
            return abs(intercept), np.array([np.sign(intercept)])
        if scale == "intercept":
            return intercept, np.append(1.0, np.zeros(len(coef)))
        return self.parameters.mean_bracket, np.zeros(len(coef) + 1)
