"""One part's numbers, by position. `Part` is their labeled face."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.estimation.inference.results import Covariance, Curve, Uncertainty
from nx_dynhomophily.estimation.parameters import Parameters, principal_axes
from nx_dynhomophily.model.drift import Drift
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.terms.term import Column

Result = TypeVar("Result")

ROLES = ("out", "in")
SYMBOLS = {"formation": "θ", "dissolution": "η", "strength": "ω"}

_DIVISORS = {"relative": "mean bracket", "intercept": "intercept", "unit": "size"}


@dataclass(frozen=True)
class FitDiagnostics:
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


class Lazy(Generic[Result]):
    """A result that is computed when first needed, and then lets go of the data."""

    def __init__(
        self, source: Result | Callable[[], Result], is_urgent: bool = False
    ) -> None:
        self._source = source
        self.is_urgent = is_urgent  # it may warn of something that `fit` should report

    def get(self) -> Result:
        """Return the result."""
        source = self._source
        if callable(source):
            source = self._source = source()
        return source


@dataclass(frozen=True, eq=False)
class PartFit:
    """All that is known of one part: formation, dissolution or strength."""

    name: str
    nodes: Nodes
    parameters: Parameters
    columns: tuple[Column, ...]
    diagnostics: FitDiagnostics
    scale: str | None = None  # None: as the user gave it, or the logit's own
    errors: Lazy[Uncertainty] | None = None
    drift: Drift | None = None
    blocks: Lazy[Ints] | None = None  # each node's, as found in the events
    blocks_are_groups: bool = True  # before format 3, they only added to the clusters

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
        directed = self.nodes.directed
        parameters = self.parameters
        latent, signs = principal_axes(parameters.latent, parameters.signs, directed)
        return np.asarray(signs * (latent**2).sum(axis=0) / (1 + directed))

    def with_notes(self, *notes: str) -> PartFit:
        """Add sentences to the summary."""
        all_notes = (*self.diagnostics.notes, *notes)
        return replace(self, diagnostics=replace(self.diagnostics, notes=all_notes))

    def without_errors(self) -> PartFit:
        """Drop the results that are computed late, and so hold on to the risk table."""
        return replace(self, errors=None, blocks=None)

    def compute_lazy_results(self) -> None:
        """Compute those results now instead, which also frees the risk table."""
        for field in vars(self).values():
            if isinstance(field, Lazy):
                field.get()

    def parameters_at(self, position: int) -> Parameters:
        """Return the parameters of the step that starts at a snapshot's position."""
        if self.drift is None:
            return self.parameters
        propensity = self.parameters.propensity * self.drift.factor(position)
        return replace(self.parameters, propensity=propensity)

    def probabilities(self, snapshot: Snapshot) -> PairProbabilities:
        """Return the probabilities of the step after a snapshot, without memory."""
        return PairProbabilities.of(
            self.parameters_at(snapshot.position), self.columns, snapshot
        )

    @property
    def units(self) -> Floats:
        """The factor on each coefficient in the covariances; nearly always 1."""
        units = self.uncertainty().units
        return np.ones(len(self.columns)) if units is None else units

    def stderr(self) -> Floats:
        """Return the standard error of each coefficient."""
        variances = np.diag(self.covariance().coef)[1:].clip(0)
        return np.asarray(np.sqrt(variances) / self.units)

    def interval(self, alpha: float) -> tuple[Floats, Floats]:
        """Return the lower and the upper bound of each coefficient."""
        if (tested := self._tested()) is None:
            margin = -NormalDist().inv_cdf(alpha / 2) * self.stderr()
            return self.parameters.coef - margin, self.parameters.coef + margin
        bounds = np.reshape([one.interval(alpha) for one in tested], (-1, 2))
        bounds = bounds / self.units[:, None]
        if self.scale == "unit":
            bounds = bounds.clip(-1, 1)
        return bounds[:, 0], bounds[:, 1]

    def pvalues(self) -> Floats:
        """Return the p-value of each coefficient; NaN where there is no test."""
        if (tested := self._tested()) is not None:
            return np.array([one.pvalue() for one in tested])
        size = np.abs(self.parameters.coef)
        error = self.stderr()
        known = error > 1e-7 * size  # else the scale fixes it, or there are no data
        scores = np.divide(size, error, out=np.full(len(size), np.nan), where=known)
        return np.array([math.erfc(score / math.sqrt(2)) for score in scores])

    def uncertainty(self) -> Uncertainty:
        """Return the errors and tests, on the scale of the fit."""
        if self.errors is None:
            raise InputError(
                "Only models from dh.fit have standard errors. For a model from "
                "dh.fit_nsl, only the bootstrap applies: use dh.bootstrap."
            )
        return self.errors.get()

    def covariance(self) -> Covariance:
        """Return the covariances of the coefficients × `units`, on this scale."""
        coef = np.append(self.parameters.intercept, self.parameters.coef * self.units)
        return self._in_present_units().divided(coef, self._divisor_gradient())

    def _divisor_gradient(self) -> Floats:
        return np.asarray(self._divisor(self.scale)[1] / np.append(1, self.units))

    def _in_present_units(self) -> Covariance:
        """Return the covariances as if the present scale's divisor had no error."""
        relative = self.uncertainty().covariance
        factor = self.parameters.mean_predictor
        return relative._replace(
            coef=relative.coef * factor**2, cross=relative.cross * factor
        )

    def _tested(self) -> list[Coefficient] | None:
        """Return the coefficients with their score tests, if they have such."""
        curves = self.uncertainty().curves
        if curves is None:
            return None
        matrix = self._in_present_units().coef
        gradient = self._divisor_gradient()
        with_kappa = matrix @ gradient
        kappa_variance = float(gradient @ with_kappa)
        return [
            Coefficient(value, curve, matrix[k, k], with_kappa[k], kappa_variance)
            for k, (value, curve) in enumerate(
                zip(self.parameters.coef * self.units, curves, strict=True), start=1
            )
        ]

    def rescaled(self, scale: str) -> PartFit:
        """Move a constant between θ and the identity link's linear predictor."""
        divisor = self._divisor(scale)[0]
        if not divisor > 1e-12 * abs(self.parameters.mean_predictor):
            raise InputError(
                f"The {scale!r} scale does not exist for {self.name}: its "
                f"{_DIVISORS[scale]} is {divisor:.3g}, and must be positive. Choose "
                "another scale."
            )
        return replace(self, parameters=self.parameters.divided(divisor), scale=scale)

    def _divisor(self, scale: str | None) -> tuple[float, Floats]:
        """Find the number that a scale sets to 1, and its gradient by (β0, β) there."""
        intercept, coef = self.parameters.intercept, self.parameters.coef
        if scale == "unit" and len(coef):
            return math.hypot(*coef), np.append(0.0, coef)
        if scale == "unit":
            return abs(intercept), np.array([np.sign(intercept)])
        if scale == "intercept":
            return intercept, np.append(1.0, np.zeros(len(coef)))
        return self.parameters.mean_predictor, np.zeros(len(coef) + 1)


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
        """Return the least interval with all values that a test would not reject."""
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
        x = self.value
        square = distance**2
        at_estimate = self.variance - 2 * x * self.with_kappa
        at_estimate += x**2 * self.kappa_variance
        a = 1 - square * self.kappa_variance
        b = square * (x * self.kappa_variance - self.with_kappa)
        c = square * max(at_estimate, 0.0)
        root = math.sqrt(max(b**2 + a * c, 0.0)) - math.copysign(1, distance) * b
        if b**2 + a * c < 0 or (c and root <= 0):
            return math.copysign(math.inf, distance)
        return math.copysign(c / root if c else 0.0, distance)
