"""Fit one part by penalized likelihood: node effects first, then latent traits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation import links
from nx_dynhomophily.estimation.likelihood import priors
from nx_dynhomophily.estimation.likelihood.guards import guards_at, remaining_ridge
from nx_dynhomophily.estimation.likelihood.objective import (
    Curvature,
    Objective,
    Point,
    Slopes,
)
from nx_dynhomophily.estimation.likelihood.rows import Rows
from nx_dynhomophily.estimation.likelihood.solver import descend
from nx_dynhomophily.estimation.likelihood.spectral import (
    MAX_AUTO_RANK,
    Spectrum,
    leading_directions,
    step_along,
)
from nx_dynhomophily.estimation.parameters import Parameters, principal_axes
from nx_dynhomophily.estimation.threads import Mapper, workers

_FREE_PRECISION = 1e-4  # keeps a node without events finite, and moves no other
_EMPTY = 0.01  # a dimension's penalty, in log-likelihood
_ROUGH_TOL = 0.3
_ROUND = 60  # iterations before the scaling is renewed


class Options(NamedTuple):
    """What the user chose; None leaves the choice to the data."""

    link: str
    node_effects: str
    rank: int | None
    penalty: float | None
    max_iter: int
    tol: float


@dataclass(frozen=True, eq=False)
class Solution:
    """A minimum of an objective, and how it was reached."""

    objective: Objective
    point: Point
    losses: list[float]
    converged: bool
    spectrum: Spectrum | None
    expected: float  # events
    tail_share: float  # of pairs, for the identity link


class _Search:
    """The state of one fit as it moves through its stages."""

    def __init__(
        self, rows: Rows, options: Options, each: Mapper, tick: Callable[[], Any]
    ):
        self.options, self.each, self.tick = options, each, tick
        precision = None
        if options.node_effects != "none":
            shrunk = options.node_effects == "shrunk"
            precision = np.full(rows.n_slots, 1.0 if shrunk else _FREE_PRECISION)
        logit = options.link == "logit"
        self.objective = Objective(rows, logit, np.empty(0), precision, 0.0)
        self.point = _first_guess(rows, logit, precision is not None)
        self.losses: list[float] = []
        self.most_ridge = 0.0
        self.plain: Floats | None = None  # the events that rank 0 expects

    def measure(self) -> tuple[Slopes, Curvature]:
        slopes = self.objective.slopes(self.point, self.each)
        return slopes, self.objective.curvature(self.point, slopes)

    def run(
        self, curvature: Curvature, max_iter: int, tol: float, stall: float = 0
    ) -> bool:
        self.point, losses, converged = descend(
            self.objective, self.point, curvature,
            max_iter=max_iter, tol=tol, stall=stall, each=self.each, tick=self.tick,
        )  # fmt: skip
        self.losses += losses
        return converged

    def run_roughly(self, curvature: Curvature) -> None:
        self.run(curvature, min(25, self.options.max_iter), _ROUGH_TOL)

    def settle_prior(self, rounds: int) -> None:
        """Alternate rough fits with estimates of the penalties."""
        for _ in range(rounds):
            self.run_roughly(self.update_prior())

    def update_prior(self) -> Curvature:
        slopes, curvature = self.measure()
        if self.options.node_effects == "shrunk":
            precision = priors.effect_precision(self.objective, self.point, curvature)
            self.objective = replace(self.objective, precision=precision)
        if len(self.objective.signs) and self.options.penalty is None:
            ridge = priors.latent_ridge(
                self.objective, self.point, slopes, self.most_ridge
            )
            self.objective = replace(self.objective, ridge=ridge)
            if self.plain is not None:
                ridge = remaining_ridge(self.objective, curvature)
                self.objective = replace(self.objective, ridge=ridge)
        self.guard(slopes, curvature)
        return curvature

    def guard(self, slopes: Slopes, curvature: Curvature) -> None:
        if self.plain is not None and len(self.objective.signs):
            guards = guards_at(
                self.objective, self.point, slopes, curvature, self.plain
            )
            self.objective = replace(self.objective, guards=guards)

    def finish(self) -> bool:
        """Fix the penalties, and run to convergence.

        With latent traits the objective can keep creeping down through nearly
        equivalent solutions. Sampling error alone moves it by about half the number of
        parameters, so the run ends once it stalls at a small share of that.
        """
        curvature, self.losses = self.update_prior(), []
        tol, stall = self.options.tol, 0.0
        if len(self.objective.signs):
            stall = tol * len(self.point.flat()) / 20
        elif self.options.node_effects != "shrunk":  # plain maximum likelihood
            tol /= 100
        while (left := self.options.max_iter - len(self.losses)) > 0:
            if self.run(curvature, min(left, _ROUND), tol, stall):
                return True
            curvature = self.measure()[1]
        return False

    def drop_empty_dimensions(self) -> None:
        """Remove the dimensions that the penalty has shrunk to nothing."""
        latent, signs = principal_axes(self.point.latent, self.objective.signs, False)
        keep = self.objective.ridge * (latent**2).sum(axis=0) > _EMPTY
        if not keep.all():
            self.point = self.point._replace(
                latent=np.ascontiguousarray(latent[:, keep])
            )
            self.objective = replace(self.objective, signs=signs[keep])

    def find_traits(self, rng: np.random.Generator) -> Spectrum:
        """Give the model the latent traits that its residuals call for.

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
        """Give starting values and signs for more traits."""
        objective = self.objective
        rows, slopes = objective.rows, objective.slopes(self.point, self.each)
        residuals = slopes.score(rows, objective.events) * slopes.by_bracket
        weights = slopes.bracket_information(rows)
        if not len(objective.signs):
            self.most_ridge = self.options.penalty or priors.noise_ridge(rows, weights)
            if not objective.logit:
                self.plain = (slopes.probability * rows.exposure).astype(np.float32)
        del slopes
        directions, signs, spectrum = leading_directions(
            rows, residuals, self.options.rank, rng, self.each
        )
        latent = step_along(rows, directions, residuals, weights, self.most_ridge)
        if objective.logit:  # odds grow exponentially, so that can be much too far
            latent /= np.linalg.norm(latent, axis=1, keepdims=True).clip(min=1.5) / 1.5
        return latent, signs, spectrum

    def add_traits(self, latent: Floats, signs: Floats) -> None:
        """Add traits to those that the model has, and fit them roughly."""
        if not len(signs):
            return
        latent = np.ascontiguousarray(np.hstack([self.point.latent, latent]))
        signs = np.append(self.objective.signs, signs)
        self.point = self.point._replace(latent=latent)
        self.objective = replace(self.objective, signs=signs, ridge=self.most_ridge)
        slopes, curvature = self.measure()
        self.guard(slopes, curvature)
        del slopes
        self.run_roughly(curvature)
        self.settle_prior(1)


def fit_part(
    rows: Rows, options: Options, rng: np.random.Generator, tick: Callable[[], Any]
) -> Solution:
    """Fit rows with both events and non-events; `tick` is called each iteration."""
    with workers() as each:
        search = _Search(rows, options, each, tick)
        search.settle_prior(2)
        spectrum = None if options.rank == 0 else search.find_traits(rng)
        converged = search.finish()
        search.drop_empty_dimensions()
        objective, point = search.objective, search.point
        probability, _, by_bracket = objective.slopes(point, each)
        # Outside the tails, the derivative by the bracket is the rate itself.
        rates = np.exp(point.effects + point.shared[0] / 2)
        bent = by_bracket < (1 - 1e-9) * rates[rows.first] * rates[rows.second]
        expected, share = float(probability @ rows.exposure), float(rows.share @ bent)
    return Solution(
        objective, point, search.losses, converged, spectrum, expected, share
    )


def _first_guess(rows: Rows, logit: bool, with_effects: bool) -> Point:
    mean = float(rows.events.sum(dtype=float) / rows.exposure.sum(dtype=float))
    shared = np.zeros(1 + len(rows.z))
    shared[0] = np.log(mean / (1 - mean) if logit else mean)
    effects = np.zeros(rows.n_slots)
    if with_effects:
        expected = mean * rows.by_slot(rows.exposure)
        effects = np.log((rows.by_slot(rows.events) + 1) / (expected + 1))
    return Point(shared, effects, np.empty((rows.n_slots, 0)))


def to_parameters(solution: Solution, directed: bool) -> Parameters:
    """Undo the standardization, and put the result on the relative scale."""
    objective, (shared, effects, latent) = solution.objective, solution.point
    rows, signs = objective.rows, objective.signs
    if rows.two_mode:  # groups that meet get equal geometric means
        means = np.bincount(rows.groups, effects) / np.bincount(rows.groups)
        partners = means[::-1]
        effects = effects + ((partners - means) / 2)[rows.groups]
    if directed:
        out, into = np.split(effects, 2)
        shift = (out.mean() - into.mean()) / 2
        effects = np.concatenate([out - shift, into + shift])
    coef = shared[1:] / rows.spread
    offset = -float(coef @ rows.center)
    latent, signs = principal_axes(latent, signs, directed)
    if objective.logit:
        intercept = float(shared[0] + 2 * effects.mean()) + offset
        return Parameters(
            "logit", np.exp(effects - effects.mean()), intercept, coef, latent, signs
        )
    propensity = np.exp(shared[0] / 2 + effects)
    result = Parameters(
        "identity", propensity, 1 + offset, coef, latent, signs, links.LOW_TAIL
    )
    mean = mean_bracket(solution)
    return replace(result, mean_bracket=mean).divided(mean)


def mean_bracket(solution: Solution) -> float:
    """Give the mean of the identity link's internal bracket over the pairs at risk."""
    rows, latent = solution.objective.rows, solution.point.latent
    by_column = ((rows.matrix(rows.share) @ latent) * latent).sum(axis=0)
    mean = 1 + float(by_column @ solution.objective.signs)
    # Where the tail holds up a bracket that is mostly negative, its mean is no scale.
    return mean if mean > 0.1 else 1.0
