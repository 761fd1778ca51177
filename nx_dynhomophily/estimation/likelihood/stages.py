"""Fit one part by penalized likelihood, in stages.

1. Fit rank 0 roughly, in turns with choosing the priors from the data.
2. Look in its residuals for latent traits, add them, and do the same again.
3. Fix the priors, and run to convergence.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from nx_dynhomophily.arrays import Floats, totals
from nx_dynhomophily.estimation.family import LOW_TAIL, Family, family_of
from nx_dynhomophily.estimation.likelihood import priors
from nx_dynhomophily.estimation.likelihood.curvature import Curvature, curvature_at
from nx_dynhomophily.estimation.likelihood.lbfgs import LBFGS, StoppingRule
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.penalties import (
    FREE_PRECISION,
    PathPrior,
    Penalties,
    Point,
)
from nx_dynhomophily.estimation.likelihood.preconditioner import Preconditioner
from nx_dynhomophily.estimation.likelihood.rows import Rows
from nx_dynhomophily.estimation.likelihood.solution import (
    Solution,
    degrees_of_freedom,
    level_stderr,
)
from nx_dynhomophily.estimation.likelihood.spectral import (
    MAX_AUTO_RANK,
    Spectrum,
    leading_directions,
    step_along,
)
from nx_dynhomophily.estimation.parameters import principal_axes
from nx_dynhomophily.estimation.threads import FEW_ROWS, Mapper, in_turn, workers
from nx_dynhomophily.progress import Progress, no_progress
from nx_dynhomophily.settings import FitSettings

_PLAIN_COEF_RIDGE = 1e-5  # so that a plain regression agrees with any other program's
_FAINTEST = 1e-7  # a precision that only keeps a matrix invertible
_LONGEST_START = 1.5  # of a node's traits, on the log scale
_EMPTY = 0.01  # a dimension's penalty, in log-likelihood, below which it does nothing
_HOPELESS = 1e-6  # the same, at its start

# Tolerances are in standard errors. A rough fit is near enough to choose priors from.
_ROUGH_TOL = 0.3
_ROUGH_TYPICAL = 0.07
_ROUGH_ITERATIONS = 25
_AT_OPTIMUM = 0.01  # where rounding ends a search this near, it is done
_ROUND = 20  # iterations before the preconditioner is renewed

# Predictors cross into the tail under the widest, which therefore gets two turns.
_WIDER_TAILS = (0.5, 0.5, 0.2, 0.08, LOW_TAIL)
_EACH_TAIL = StoppingRule(iterations=14, tol=_ROUGH_TOL)


def fit_part(
    rows: Rows,
    settings: FitSettings,
    part: str,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> Solution:
    """Fit the rows of a part, whose outcomes must vary. Weights must have mean 1."""
    with workers() as threads:
        mapper = threads if len(rows) >= FEW_ROWS else in_turn
        family = family_of(part, settings.link)
        objective, point = _starting_values(rows, family, settings)
        fit = _StagedFit(objective, point, settings, part, mapper, progress)

        # The spread of the paths and their fitted values take a while to agree.
        fit.settle_priors(rounds=4 if settings.drift == "nodes" else 2)
        before_traits = (fit.objective, fit.point)

        spectrum = None
        if settings.rank_of(part) != 0:
            spectrum = fit.find_traits(rng)
            fit.allow_for_sampling(rng)
        had_traits = fit.objective.rank > 0
        solution = fit.finish()

    if had_traits:
        solution = replace(solution, before_traits=before_traits)
        if not solution.objective.rank:
            # The penalty has removed them all, but their guards would still act.
            solution = fit_without_traits(solution, settings, part)
    return replace(solution, spectrum=spectrum)


def fit_without_traits(
    solution: Solution, settings: FitSettings, part: str
) -> Solution:
    """Finish the fit of rank 0 with which a solution began."""
    assert solution.before_traits is not None
    objective, point = solution.before_traits
    with workers() as mapper:
        fit = _StagedFit(objective, point, settings, part, mapper, no_progress)
        return fit.finish()


def _starting_values(
    rows: Rows, family: Family, settings: FitSettings
) -> tuple[Objective, Point]:
    """Start with wide priors, and each node and step at the rate of its own events."""
    mean = float(rows.events.sum(dtype=float) / rows.exposure.sum(dtype=float))

    def log_excess(events: Floats, exposure: Floats) -> Floats:
        return np.log((events + 1) / (mean * exposure + 1))

    shared = np.zeros(1 + rows.n_coefs)
    shared[0] = family.log_rate(mean)
    no_columns = np.empty((rows.n_node_roles, 0))
    effects = np.zeros(rows.n_node_roles)
    point = Point(shared, effects, no_columns, np.empty(0), no_columns)

    penalties = Penalties(effects=None)
    if settings.node_effects != "none":
        precision = 1.0 if settings.node_effects == "shrunk" else FREE_PRECISION
        penalties = Penalties(np.full(rows.n_node_roles, precision), pools=precision)
        events, exposure = np.zeros((2, rows.n_node_roles))
        for _, piece in rows.pieces():
            events += piece.by_role(piece.events)
            exposure += piece.by_role(piece.exposure)
        point = point._replace(effects=log_excess(events, exposure))
    elif not family.multiplies:
        penalties = replace(penalties, coefs=_PLAIN_COEF_RIDGE)

    if family.has_dispersion and settings.node_effects == "free":
        # Positive weights cannot be separated, so nothing needs holding back.
        faint = np.full(rows.n_node_roles, _FAINTEST)
        penalties = Penalties(faint, coefs=_FAINTEST, pools=_FAINTEST)

    if rows.width > 1:
        assert rows.step is not None
        penalties = replace(penalties, free_levels=priors.free_levels(rows))
        levels = log_excess(
            totals(rows.step, rows.events, rows.width),
            totals(rows.step, rows.exposure, rows.width),
        )
        if mean >= 0.1:  # odds and probabilities part ways, so go only half as far
            levels /= 2
        point = point._replace(levels=levels)

    if rows.width > 1 and settings.drift == "nodes":
        wide = PathPrior(spread=0.3, persistence=0.5, gaps=rows.gaps)
        penalties = replace(penalties, paths=wide)
        point = point._replace(paths=np.zeros((rows.n_node_roles, rows.width)))

    return Objective(rows, family, np.empty(0), penalties), point


class _StagedFit:
    """The objective and the point of one fit, as it moves through its stages."""

    def __init__(
        self,
        objective: Objective,
        point: Point,
        settings: FitSettings,
        part: str,
        mapper: Mapper,
        progress: Progress,
    ) -> None:
        self.objective = objective
        self.point = point
        self.settings = settings
        self.part = part
        self.mapper = mapper
        self.progress = progress

        self.highest_ridge = 0.0  # with which new traits start
        self.ridge_factor = 1.0  # see `allow_for_sampling`
        self.plain_events: Floats | None = None  # of rank 0, if traits need guards
        self.labored: list[bool] = []  # whether each rough fit ran out of iterations
        self.last_curvature: Curvature | None = None  # of the latest rough fit
        self.damped = False  # see `Preconditioner`

    # Stage 1: priors

    def settle_priors(self, rounds: int) -> None:
        """Alternate between choosing the priors and fitting roughly under them."""
        for _ in range(rounds):
            self._fit_roughly(self._update_priors())

    def _update_priors(self) -> Curvature:
        """Choose the penalties at the present point, and return its curvature."""
        if self.objective.family.has_dispersion:
            self._update_dispersion()
        curvature = self._curvature()
        evidence = (self.point, curvature, self.objective.rows.node_roles)

        penalties = self.objective.penalties
        if len(self.point.levels):
            penalties = priors.with_drift_priors(penalties, *evidence)
        if self.settings.node_effects == "shrunk":
            penalties = priors.with_effect_priors(penalties, *evidence)
        self.objective = replace(self.objective, penalties=penalties)

        if self.objective.rank and self.settings.penalty_of(self.part) is None:
            ridge = priors.latent_ridge(
                self.objective, self.point, curvature, self.highest_ridge
            )
            self._set_ridge(self.ridge_factor * ridge)
            if self.plain_events is not None:
                self._set_ridge(priors.ridge_beside_guards(self.objective, curvature))
        self._update_guards(curvature)
        return curvature

    def _update_dispersion(self) -> None:
        freedom = 0.0
        if self.last_curvature is not None:
            freedom = degrees_of_freedom(self.objective, self.last_curvature)
        dispersion = priors.estimate_dispersion(self.objective, self.point, freedom)
        self.objective = replace(self.objective, dispersion=dispersion)

    def _set_ridge(self, ridge: float) -> None:
        penalties = replace(self.objective.penalties, ridge=ridge)
        self.objective = replace(self.objective, penalties=penalties)

    def _update_guards(self, curvature: Curvature) -> None:
        if self.plain_events is None or not self.objective.rank:
            return

        # Free the old guards' events before the new ones are made.
        self.objective = replace(self.objective, guards=None)
        guards = priors.choose_guards(
            self.objective, self.point, curvature, self.plain_events
        )
        self.objective = replace(self.objective, guards=guards)

    def _fit_roughly(self, curvature: Curvature) -> None:
        rule = StoppingRule(min(_ROUGH_ITERATIONS, self.settings.max_iter), _ROUGH_TOL)
        if self.objective.rank:
            # Among many traits some always lag, the more so the larger the network.
            rule = rule._replace(typical=_ROUGH_TYPICAL)

        search = LBFGS(self.objective, self.point, self.mapper, self.progress)
        search.run(self._preconditioner(curvature), rule)
        self.point = search.point
        self.labored.append(not search.converged)
        if self.objective.family.has_dispersion:
            self.last_curvature = curvature

    def _curvature(self) -> Curvature:
        return curvature_at(self.objective, self.point, self.mapper)

    def _preconditioner(self, curvature: Curvature) -> Preconditioner:
        node_roles = self.objective.rows.node_roles
        penalties = self.objective.penalties
        return Preconditioner(penalties, curvature, node_roles, self.damped)

    # Stage 2: latent traits

    def find_traits(self, rng: np.random.Generator) -> Spectrum:
        """Add the latent traits that the residuals call for."""
        latent, signs, spectrum = self._propose_traits(rng)
        n_strong = spectrum.cliff()
        if n_strong is None or self.settings.rank_of(self.part) is not None:
            self._add_traits(latent, signs)
            return spectrum

        # Strong traits cast faint echoes in the residuals of rank 0. So those above a
        # cliff in the spectrum are fitted first, and the rest must show again.
        self._add_traits(latent[:, :n_strong], signs[:n_strong])
        latent, signs, rest = self._propose_traits(rng)
        room = MAX_AUTO_RANK - self.objective.rank
        self._add_traits(latent[:, :room], signs[:room])

        # Report both spectra against the first level of noise.
        factor = spectrum.noise / rest.noise
        values = np.append(spectrum.values[:n_strong], factor * rest.values)
        return Spectrum(
            values, spectrum.noise, factor * rest.spread, factor * rest.doubt
        )

    def _propose_traits(
        self, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Spectrum]:
        """Return starting values and signs for more traits, and the evidence."""
        objective = self.objective
        rows = objective.rows
        is_first = not objective.rank
        if is_first and objective.family.multiplies:
            self.plain_events = np.empty(len(rows), np.float32)

        # Take each row's score and information by its entry of H.
        scores, information = np.empty((2, len(rows)), np.float32)
        by_role = np.zeros(rows.n_node_roles)
        for fitted in objective.fitted_rows(self.point):
            span = fitted.span
            scores[span] = fitted.score(objective.events) * fitted.by_predictor
            information[span] = fitted.information() * fitted.by_predictor**2
            by_role += fitted.rows.by_role(information[span])
            if is_first and self.plain_events is not None:
                self.plain_events[span] = fitted.expected()

        if is_first:
            asked = self.settings.penalty_of(self.part)
            self.highest_ridge = asked or priors.noise_ridge(rows.node_roles, by_role)

        # Ties that start together show who meets whom, and may well start again.
        # Ties that end together are gone, and say nothing of those that are left.
        must_last = self.part == "dissolution"
        rank = self.settings.rank_of(self.part)
        directions, signs, spectrum = leading_directions(
            rows, scores, rank, rng, self.mapper, must_last
        )

        latent = step_along(rows, directions, scores, information, self.highest_ridge)
        if not objective.family.multiplies:
            # The mean grows exponentially, so that step can be much too long.
            lengths = np.linalg.norm(latent, axis=1, keepdims=True)
            latent *= _LONGEST_START / lengths.clip(min=_LONGEST_START)

        # Under an overwhelming penalty, a trait is not worth starting.
        is_hopeless = (latent**2).sum(axis=0) < _HOPELESS / self.highest_ridge
        return latent[:, ~is_hopeless], signs[~is_hopeless], spectrum

    def _add_traits(self, latent: Floats, signs: Floats) -> None:
        """Add traits to those that the model has, and fit them roughly."""
        if not len(signs):
            return

        latent = np.ascontiguousarray(np.hstack([self.point.latent, latent]))
        signs = np.append(self.objective.signs, signs)
        self.point = self.point._replace(latent=latent)
        self.objective = replace(self.objective, signs=signs)

        # Their size is not yet known, so they start under the ridge for faint ones.
        self._set_ridge(self.highest_ridge)
        curvature = self._curvature()
        self._update_guards(curvature)
        self._fit_roughly(curvature)
        self.settle_priors(rounds=1)

    def allow_for_sampling(self, rng: np.random.Generator) -> None:
        """Raise the ridge if the traits of a logit fit exploit a sample of pairs."""
        objective = self.objective
        is_sampled = objective.rows.weight.max() > 1
        if objective.rank and is_sampled and not objective.family.multiplies:
            self.ridge_factor = priors.ridge_factor_for_sample(
                objective, self.point, rng
            )

    # Stage 3: convergence

    def finish(self) -> Solution:
        """Fix the penalties, and run to convergence."""
        curvature = self._update_priors()
        self.plain_events = None  # the guards are final, so free it
        rule = self._final_rule(curvature)
        detour_at = self._iterations_before_detour()
        search = LBFGS(self.objective, self.point, self.mapper, self.progress)

        # Search in rounds, each preconditioned by the curvature at its start.
        while True:
            if len(search.losses) >= detour_at:
                search = self._try_wider_tails(search)
                detour_at = math.inf
                curvature = self._curvature()

            done = len(search.losses)
            length = 2 * _ROUND if self.damped else _ROUND  # a damped one lasts longer
            this_round = rule._replace(iterations=min(rule.iterations - done, length))
            search.run(self._preconditioner(curvature), this_round)
            self.point = search.point

            # A search that got stuck has one more try, with a fresh preconditioner.
            hopeless = search.stuck and len(search.losses) == done
            if search.converged or hopeless or len(search.losses) >= rule.iterations:
                break
            curvature = self._curvature()

        converged = search.converged or (hopeless and search.distance < _AT_OPTIMUM)
        if converged and self._is_plain_regression():
            self._take_newton_step()
        freedom = degrees_of_freedom(self.objective, curvature)
        errors = level_stderr(self.objective, curvature)
        self._drop_empty_dimensions()

        losses = search.losses or [search.loss]
        return Solution(self.objective, self.point, losses, converged, freedom, errors)

    def _final_rule(self, curvature: Curvature) -> StoppingRule:
        settings = self.settings
        rule = StoppingRule(settings.max_iter, settings.tol)

        if self.objective.rank:
            # The objective can keep creeping down through nearly equivalent solutions.
            # Sampling error alone moves it by about half the number of parameters, and
            # more if pairs vary more than the model says. Stop at a small share of it.
            count = self.point.effects.size + self.point.latent.size
            stall = settings.tol * count * curvature.overdispersion / 10
            return rule._replace(stall=stall)

        if settings.node_effects != "shrunk":
            # This is maximum likelihood, which users compare with other programs.
            # Weights can have large errors, of which a smaller share must then be left.
            closer = 10_000 if self.objective.family.has_dispersion else 100
            return rule._replace(tol=settings.tol / closer)
        return rule

    def _iterations_before_detour(self) -> float:
        """Decide when the last search tries wider tails, if ever."""
        settings = self.settings
        is_thorough = (
            settings.tol < _ROUGH_TOL and settings.max_iter > _ROUGH_ITERATIONS
        )
        has_tail = self.objective.rank > 0 and self.objective.family.multiplies
        if not (is_thorough and has_tail and any(self.labored)):
            return math.inf
        if self.labored[-1]:
            return 0

        # The last rough fit may have ended in a lull, before many linear predictors
        # cross into the tail. Wait and see.
        return 2 * _ROUND

    def _try_wider_tails(self, search: LBFGS) -> LBFGS:
        """Go on from where wider tails lead, if that is lower."""
        self.damped = True
        other = by_wider_tails(self.objective, self.point, self.mapper, self.progress)
        if other.loss >= search.loss:
            return search

        other.losses = [*search.losses, other.loss]
        self.point = other.point
        return other

    def _is_plain_regression(self) -> bool:
        """Tell whether only coefficients vary, so that the preconditioner is exact."""
        return (
            not self.objective.family.multiplies
            and self.settings.node_effects == "none"
            and not len(self.point.levels)
            and not self.objective.rank
        )

    def _take_newton_step(self) -> None:
        """Gain the last digits, which are too fine for a line search to see."""
        preconditioner = self._preconditioner(self._curvature())
        gradient = self.objective.evaluate(self.point, self.mapper)[1]
        step = preconditioner.direction(preconditioner.whiten(gradient))
        self.point = self.point.plus(step, -1)

    def _drop_empty_dimensions(self) -> None:
        """Remove the dimensions that the penalty has shrunk to nothing."""
        objective = self.objective
        latent, signs = principal_axes(self.point.latent, objective.signs, False)
        keep = objective.penalties.ridge * (latent**2).sum(axis=0) > _EMPTY
        if not keep.all():
            latent = np.ascontiguousarray(latent[:, keep])
            self.point = self.point._replace(latent=latent)
            self.objective = replace(objective, signs=signs[keep])


def by_wider_tails(
    objective: Objective, point: Point, mapper: Mapper, progress: Progress
) -> LBFGS:
    """Return a search on the objective that has come by way of gentler ones.

    In a network of hubs and tight circles, most linear predictors end up negative. The
    identity link bends sharply where they cross into its tail, and lets only a few
    across in each step. With a wider tail they cross together, and the tail can then be
    narrowed again.
    """
    node_roles = objective.rows.node_roles
    n_events = objective.events.sum(dtype=float)

    for tail in _WIDER_TAILS:
        # Move the level so that the new tail expects as many events as there are.
        gentler = replace(objective, tail=tail)
        expected = sum(
            float(fitted.mean @ fitted.rows.exposure)
            for fitted in gentler.fitted_rows(point)
        )
        shared = point.shared.copy()
        shared[0] += np.log(n_events / expected)
        point = point._replace(shared=shared)

        curvature = curvature_at(gentler, point, mapper)
        damped = Preconditioner(gentler.penalties, curvature, node_roles, damped=True)
        search = LBFGS(gentler, point, mapper, progress)
        search.run(damped, _EACH_TAIL)
        point = search.point
    return search
