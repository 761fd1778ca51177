"""Fit one part by penalized likelihood: node effects first, then latent traits."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import NO_PAIRS, Floats, Ints, totals
from nx_dynhomophily.estimation.likelihood import priors
from nx_dynhomophily.estimation.likelihood.curvature import Curvature, measure
from nx_dynhomophily.estimation.likelihood.detour import by_wider_tails
from nx_dynhomophily.estimation.likelihood.freedom import degrees_of_freedom
from nx_dynhomophily.estimation.likelihood.guards import guards_at, remaining_ridge
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.paths import PathPrior
from nx_dynhomophily.estimation.likelihood.penalties import Penalties, Point
from nx_dynhomophily.estimation.likelihood.rows import Rows
from nx_dynhomophily.estimation.likelihood.scaling import Scaling
from nx_dynhomophily.estimation.likelihood.solution import Solution
from nx_dynhomophily.estimation.likelihood.solver import Descent, Stop
from nx_dynhomophily.estimation.likelihood.spectral import (
    MAX_AUTO_RANK,
    Spectrum,
    leading_directions,
    step_along,
)
from nx_dynhomophily.estimation.parameters import principal_axes
from nx_dynhomophily.estimation.threads import FEW_ROWS, Mapper, in_turn, workers

_FREE_PRECISION = 1e-4  # keeps a node without events finite, and moves no other
_PLAIN_COEF_RIDGE = 1e-5  # so that a plain logistic regression agrees with any other
_EMPTY = 0.01  # a dimension's penalty, in log-likelihood, below which it does nothing
_ROUGH_TOL = 0.3  # standard errors: near enough to choose the penalties from
_ROUGH_TYPICAL = 0.07
_ROUGH_ITERATIONS = 25
_ROUND = 20  # iterations before the scaling is renewed
_AT_OPTIMUM = 0.01  # standard errors: where rounding ends a search sooner, it is done
_LONGEST_START = 1.5  # of a node's traits, in log odds


class Options(NamedTuple):
    """What the user chose; None leaves the choice to the data."""

    link: str
    node_effects: str
    rank: int | None
    penalty: float | None
    max_iter: int
    tol: float
    drift: str = "none"
    gaps: Ints = NO_PAIRS  # from each step to the next, if the nodes drift
    must_last: bool = False  # whether what one step alone shows is no trait


def fit_part(
    rows: Rows,
    options: Options,
    rng: np.random.Generator,
    progress: Callable[[], object],
) -> Solution:
    """Fit rows with both events and non-events; `progress` is called each iteration."""
    with workers() as threads:
        each = threads if len(rows) >= FEW_ROWS else in_turn
        search = _Search(*_start(rows, options), options, each, progress)
        # The spread of the paths and their fitted values take a while to agree.
        search.settle_priors(4 if options.drift == "nodes" else 2)
        plain = search.objective, search.point
        spectrum = None if options.rank == 0 else search.find_traits(rng)
        solution = search.finish()
    if not len(solution.objective.signs):
        return replace(solution, spectrum=spectrum)
    return replace(solution, spectrum=spectrum, before_traits=plain)


def fit_without_traits(solution: Solution, options: Options) -> Solution:
    """Finish the fit of rank 0 with which a solution began."""
    assert solution.before_traits is not None
    with workers() as each:
        return _Search(*solution.before_traits, options, each, lambda: None).finish()


def _start(rows: Rows, options: Options) -> tuple[Objective, Point]:
    """Return wide priors, and each node the rate of its own events."""
    logit = options.link == "logit"
    mean = float(rows.events.sum(dtype=float) / rows.exposure.sum(dtype=float))
    shared = np.zeros(1 + len(rows.z))
    shared[0] = np.log(mean / (1 - mean) if logit else mean)
    nothing = np.empty((rows.n_node_roles, 0))
    point = Point(shared, np.zeros(rows.n_node_roles), nothing, np.empty(0), nothing)
    penalties = Penalties(effects=None)
    if options.node_effects == "none" and logit:
        penalties = replace(penalties, coefs=_PLAIN_COEF_RIDGE)
    if options.node_effects != "none":
        precision = 1.0 if options.node_effects == "shrunk" else _FREE_PRECISION
        penalties = Penalties(np.full(rows.n_node_roles, precision), pools=precision)
        events, exposure = (
            sum(piece.by_role(getattr(piece, name)) for _, piece in rows.pieces())
            for name in ("events", "exposure")
        )
        point = point._replace(effects=np.log((events + 1) / (mean * exposure + 1)))
    if rows.width > 1:
        assert rows.step is not None
        penalties = replace(penalties, free_levels=priors.free_levels(rows))
        events = totals(rows.step, rows.events, rows.width)
        exposure = totals(rows.step, rows.exposure, rows.width)
        levels = np.log((events + 1) / (mean * exposure + 1))
        # Odds and probabilities part ways where events are common.
        point = point._replace(levels=levels if mean < 0.1 else levels / 2)
    if rows.width > 1 and options.drift == "nodes":
        penalties = replace(penalties, paths=PathPrior(0.3, 0.5, options.gaps))
        point = point._replace(paths=np.zeros((rows.n_node_roles, rows.width)))
    return Objective(rows, logit, np.empty(0), penalties), point


class _Search:
    """The state of one fit as it moves through its stages."""

    def __init__(
        self,
        objective: Objective,
        point: Point,
        options: Options,
        each: Mapper,
        progress: Callable[[], object],
    ) -> None:
        self.objective, self.point = objective, point
        self.options, self.each, self.progress = options, each, progress
        self.node_roles = objective.rows.node_roles
        self.most_ridge = 0.0
        self.labored: list[bool] = []  # whether each rough fit ran out of iterations
        self.damped = False
        self.plain: Floats | None = None  # the events that rank 0 expects

    def descent(self) -> Descent:
        return Descent(self.objective, self.point, self.each, self.progress)

    def scaling(self, curvature: Curvature) -> Scaling:
        return Scaling(
            self.objective.penalties, curvature, self.node_roles, self.damped
        )

    def run_roughly(self, curvature: Curvature) -> None:
        descent = self.descent()
        # Among many traits some always lag, the more so the larger the network.
        typical = _ROUGH_TYPICAL if len(self.objective.signs) else 0.0
        stop = Stop(min(_ROUGH_ITERATIONS, self.options.max_iter), _ROUGH_TOL, typical)
        descent.run(self.scaling(curvature), stop)
        self.point = descent.point
        self.labored.append(not descent.converged)

    def settle_priors(self, rounds: int) -> None:
        """Alternate estimates of the penalties with rough fits."""
        for _ in range(rounds):
            self.run_roughly(self.update_priors())

    def update_priors(self) -> Curvature:
        """Choose the penalties at the present point, and give its curvature."""
        curvature = measure(self.objective, self.point, self.each)
        penalties, at = (
            self.objective.penalties,
            (self.point, curvature, self.node_roles),
        )
        if len(self.point.levels):
            penalties = priors.with_drift_priors(penalties, *at)
        if self.options.node_effects == "shrunk":
            penalties = priors.with_effect_priors(penalties, *at)
        self.objective = replace(self.objective, penalties=penalties)
        if len(self.objective.signs) and self.options.penalty is None:
            self.set_ridge(
                priors.latent_ridge(
                    self.objective, self.point, curvature, self.most_ridge
                )
            )
            if self.plain is not None:
                self.set_ridge(remaining_ridge(self.objective, curvature))
        self.guard(curvature)
        return curvature

    def set_ridge(self, ridge: float) -> None:
        penalties = replace(self.objective.penalties, ridge=ridge)
        self.objective = replace(self.objective, penalties=penalties)

    def guard(self, curvature: Curvature) -> None:
        if self.plain is not None and len(self.objective.signs):
            self.objective = replace(self.objective, guards=None)  # free their events
            guards = guards_at(self.objective, self.point, curvature, self.plain)
            self.objective = replace(self.objective, guards=guards)

    def finish(self) -> Solution:
        """Fix the penalties, and run to convergence.

        With latent traits the objective can keep creeping down through nearly
        equivalent solutions. Sampling error alone moves it by about half the number of
        parameters, and more if pairs vary more than the model says. So the run ends
        once it stalls at a small share of that.
        """
        curvature, options = self.update_priors(), self.options
        self.plain = None
        tol, stall = options.tol, 0.0
        if len(self.objective.signs):
            count = self.point.effects.size + self.point.latent.size
            stall = tol * count * curvature.dispersion / 10
        elif options.node_effects != "shrunk":  # plain maximum likelihood
            tol /= 100
        descent = self.descent()
        detour_at = self.when_to_detour()
        while True:
            if len(descent.losses) >= detour_at:
                descent, detour_at = self.after_detour(descent), math.inf
                curvature = measure(self.objective, descent.point, self.each)
            done = len(descent.losses)
            length = 2 * _ROUND if self.damped else _ROUND  # a damped one lasts longer
            stop = Stop(min(options.max_iter - done, length), tol, stall=stall)
            descent.run(self.scaling(curvature), stop)
            self.point = descent.point
            # A search that got stuck is given one more try, with a fresh scaling.
            hopeless = descent.stuck and len(descent.losses) == done
            if descent.converged or hopeless or len(descent.losses) >= options.max_iter:
                break
            curvature = measure(self.objective, descent.point, self.each)
        losses = descent.losses or [descent.loss]
        converged = descent.converged or (hopeless and descent.distance < _AT_OPTIMUM)
        if converged and self.is_plain_regression():
            self.take_newton_step()
        freedom = degrees_of_freedom(self.objective, curvature)
        self.drop_empty_dimensions()
        return Solution(self.objective, self.point, losses, converged, freedom)

    def when_to_detour(self) -> float:
        """Return the iterations after which the last search tries wider tails.

        A rough fit also ends when most traits have settled, which can be a lull before
        many linear predictors cross into the tail. So one that labored earlier still
        counts.
        """
        options, objective = self.options, self.objective
        is_thorough = options.tol < _ROUGH_TOL and options.max_iter > _ROUGH_ITERATIONS
        has_tail = len(objective.signs) > 0 and not objective.logit
        if not (is_thorough and has_tail and any(self.labored)):
            return math.inf
        return 0 if self.labored[-1] else 2 * _ROUND

    def after_detour(self, descent: Descent) -> Descent:
        """Go on from where wider tails lead, if that is lower."""
        self.damped = True
        other = by_wider_tails(self.objective, descent.point, self.each, self.progress)
        if other.loss >= descent.loss:
            return descent
        other.losses = [*descent.losses, other.loss]
        return other

    def is_plain_regression(self) -> bool:
        """Tell whether the scaling is the exact Hessian, as only coefficients vary."""
        only_coefs = self.options.node_effects == "none" and not len(self.point.levels)
        return self.objective.logit and only_coefs and not len(self.objective.signs)

    def take_newton_step(self) -> None:
        """Gain the last digits, which are too fine for a line search to see."""
        scaling = self.scaling(measure(self.objective, self.point))
        gradient = self.objective.evaluate(self.point, self.each)[1]
        self.point = self.point.plus(scaling.direction(scaling.slope(gradient)), -1)

    def drop_empty_dimensions(self) -> None:
        """Remove the dimensions that the penalty has shrunk to nothing."""
        latent, signs = principal_axes(self.point.latent, self.objective.signs, False)
        keep = self.objective.penalties.ridge * (latent**2).sum(axis=0) > _EMPTY
        if not keep.all():
            self.point = self.point._replace(
                latent=np.ascontiguousarray(latent[:, keep])
            )
            self.objective = replace(self.objective, signs=signs[keep])

    def find_traits(self, rng: np.random.Generator) -> Spectrum:
        """Return the model the latent traits that its residuals call for.

        Strong traits cast faint echoes in the residuals of rank 0. So if the spectrum
        has a cliff, those above it are fitted first, and the rest must show again.
        """
        latent, signs, spectrum = self.propose(rng)
        cliff = spectrum.cliff() if self.options.rank is None else None
        self.add_traits(latent[:, :cliff], signs[:cliff])
        if cliff is None:
            return spectrum
        latent, signs, rest = self.propose(rng)
        room = MAX_AUTO_RANK - len(self.objective.signs)
        self.add_traits(latent[:, :room], signs[:room])
        values = [spectrum.values[:cliff], rest.values * spectrum.noise / rest.noise]
        return Spectrum(np.concatenate(values), spectrum.noise)

    def propose(self, rng: np.random.Generator) -> tuple[Floats, Floats, Spectrum]:
        """Return starting values and signs for more traits."""
        objective, rows = self.objective, self.objective.rows
        first_traits = not len(objective.signs)
        if first_traits and not objective.logit:
            self.plain = np.empty(len(rows), np.float32)
        residuals, weights = np.empty((2, len(rows)), np.float32)
        by_role = np.zeros(rows.n_node_roles)
        for slopes in objective.slopes(self.point):
            span = slopes.span
            residuals[span] = slopes.score(objective.events) * slopes.by_predictor
            weights[span] = slopes.information() * slopes.by_predictor**2
            by_role += slopes.rows.by_role(weights[span])
            if first_traits and self.plain is not None:
                self.plain[span] = slopes.probability * slopes.rows.exposure
        if first_traits:
            self.most_ridge = self.options.penalty or priors.noise_ridge(
                self.node_roles, by_role
            )
        directions, signs, spectrum = leading_directions(
            rows, residuals, self.options.rank, rng, self.each, self.options.must_last
        )
        latent = step_along(rows, directions, residuals, weights, self.most_ridge)
        if objective.logit:  # odds grow exponentially, so that can be much too far
            lengths = np.linalg.norm(latent, axis=1, keepdims=True)
            latent *= _LONGEST_START / lengths.clip(min=_LONGEST_START)
        return latent, signs, spectrum

    def add_traits(self, latent: Floats, signs: Floats) -> None:
        """Add traits to those that the model has, and fit them roughly."""
        if not len(signs):
            return
        latent = np.ascontiguousarray(np.hstack([self.point.latent, latent]))
        self.point = self.point._replace(latent=latent)
        signs = np.append(self.objective.signs, signs)
        self.objective = replace(self.objective, signs=signs)
        self.set_ridge(self.most_ridge)
        curvature = measure(self.objective, self.point, self.each)
        self.guard(curvature)
        self.run_roughly(curvature)
        self.settle_priors(1)
