"""Measure how each step departs from a steady model, in three separate ways.

Each is measured after the ones before it are fitted to the step, so that a change of
level does not pass for one of the coefficients, nor either for one of structure. Every
step is treated alike whatever its place, which is what lets them be shuffled.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Floats, Ints, union
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.evaluation.changes.scan import Scores
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.network.nodes import Nodes, split, within
from nx_dynhomophily.risk.sampling import sample_pairs
from nx_dynhomophily.risk.transitions import Transition, count, touched_pairs
from nx_dynhomophily.terms.features import evaluate, special_pairs
from nx_dynhomophily.terms.term import features_over

# Above this many pairs × steps, some seconds of work, never-linked pairs are sampled.
EXACT_CELLS = 10_000_000
# Structure is watched in this many directions: room for two sets of nine groups. Each
# further one adds noise.
_DIRECTIONS = 16
# Each round about halves what is left of a step's node activity.
_ROUNDS = 5
# No level is looked for beyond a factor of exp(15), or 3 million.
_WIDEST_LEVEL = 15.0
# Up to this many nodes, a full decomposition is as quick as an iterative one.
_DENSE_NODES = 300


class Departures(NamedTuple):
    """The scores of the steps in which any pair was at risk."""

    steps: Ints  # their places among all steps
    level: Scores
    coefficients: Scores
    structure: Scores
    usual_structure: Floats  # the scores' direction if all groups grow more distinct


@dataclass(frozen=True, eq=False)
class _StepRisk:
    """The pairs at risk in one step, what they did, and their chances."""

    parameters: Parameters
    rows: Ints  # their places among the pairs of all steps
    first: Ints  # node roles
    second: Ints
    weight: Floats
    events: Floats
    z: Floats
    rate: Floats
    predictor: Floats

    def chances(self, factor: float = 1.0) -> Floats:
        return self.parameters.mean(factor * self.rate, self.predictor)

    def by_role(self, values: Floats) -> Floats:
        return _by_role(
            self.first, self.second, len(self.parameters.propensity), values
        )


class _FollowedPairs:
    """One set of pairs, followed through all steps."""

    def __init__(
        self, part_fit: PartFit, steps: Sequence[Transition], rng: np.random.Generator
    ) -> None:
        self.part_fit, self.steps = part_fit, steps
        self.nodes = nodes = steps[0].start.nodes
        starts = [step.start for step in steps]
        scope = steps[0].start.scope
        self.features = list(features_over(part_fit.columns, starts))
        if part_fit.name == "dissolution":
            self.pair_ids = touched_pairs(steps, part_fit.name)
            self.weight: Floats = np.ones(len(self.pair_ids))
        elif nodes.n_pairs * len(steps) <= EXACT_CELLS:
            self.pair_ids = nodes.all_pairs(scope)
            self.weight = np.ones(len(self.pair_ids))
        else:
            linked = touched_pairs(steps, part_fit.name)
            special = special_pairs(f for listed in self.features for f in listed)
            pair_ids, weight = sample_pairs(
                nodes, linked, union([linked, special]), rng
            )
            self.pair_ids = within(pair_ids, scope)
            self.weight = weight[np.searchsorted(pair_ids, self.pair_ids)].astype(float)
        self.first, self.second = nodes.node_roles(self.pair_ids)
        blank = np.zeros((len(part_fit.columns), len(self.pair_ids)))
        self.without_covariates = part_fit.parameters.predictor(
            self.first, self.second, blank
        )

    def at_risk(self) -> Iterator[tuple[int, _StepRisk]]:
        """Visit the steps in which any pair was at risk, with the steady chances."""
        parameters, part = self.part_fit.parameters, self.part_fit.name
        rate = parameters.propensity[self.first] * parameters.propensity[self.second]
        for place, step in enumerate(self.steps):
            events, exposure = count([step], part, self.pair_ids, np.ones(1))
            rows = np.flatnonzero(exposure)
            if not len(rows):
                continue
            z = evaluate(self.features[place], self.pair_ids[rows])
            yield (
                place,
                _StepRisk(
                    parameters=parameters,
                    rows=rows,
                    first=self.first[rows],
                    second=self.second[rows],
                    weight=self.weight[rows],
                    events=events[rows],
                    z=z,
                    rate=rate[rows],
                    predictor=self.without_covariates[rows] + parameters.coef @ z,
                ),
            )


def departures(
    part_fit: PartFit, steps: Sequence[Transition], rng: np.random.Generator
) -> Departures | None:
    """Score each step of one part; None if its event never happens, or always does."""
    pairs = _FollowedPairs(part_fit, steps, rng)
    directions = _directions(pairs)
    if directions is None:
        return None
    left, strengths, right = directions
    places = []
    levels = []
    level_weights = []
    coefficients = []
    informations = []
    structure = []
    structure_weights = []
    for place, step in pairs.at_risk():
        places.append(place)
        level = _level(step)
        levels.append(level)
        level_weights.append(_variances(step).sum())

        step = replace(step, rate=step.rate * np.exp(level))
        variances = _variances(step)
        z = _centered(step.z, variances)
        coefficients.append(z @ _residuals(step))
        informations.append((z * variances) @ z.T)

        step = _with_own_activity_and_coefficients(step)
        matrix = _matrix(pairs.nodes, pairs.pair_ids[step.rows], _residuals(step))
        structure.append((left.T @ (matrix @ right)).ravel())
        # Fitting each node leaves less of a sparse step than of a dense one. Weighted
        # by their variances before that, a run of dense steps would pass for a change.
        structure_weights.append(step.weight @ (step.events - step.chances()) ** 2)
    weights = _positive(level_weights)
    return Departures(
        steps=np.array(places),
        level=Scores((weights * levels)[:, None], weights),
        coefficients=_whitened(np.array(coefficients), np.array(informations)),
        structure=Scores(np.array(structure), _positive(structure_weights)),
        usual_structure=np.diag(strengths).ravel(),
    )


def _by_role(first: Ints, second: Ints, size: int, values: Floats) -> Floats:
    """Add each pair's value to both of its ends."""
    sums = np.bincount(first, values, size) + np.bincount(second, values, size)
    return sums.astype(float)


def _residuals(step: _StepRisk) -> Floats:
    return step.weight * (step.events - step.chances())


def _variances(step: _StepRisk) -> Floats:
    chances = step.chances()
    return step.weight * chances * (1 - chances)


def _centered(z: Floats, weights: Floats) -> Floats:
    # Starting from one pair's values leaves exact zeros where all pairs are alike.
    z = z - z[:, :1]
    return np.asarray(z - (z @ weights / (weights.sum() + 1e-300))[:, None])


def _positive(weights: Any) -> Floats:
    """Return a trace of weight to steps whose outcome the model holds for certain."""
    return np.asarray(np.maximum(weights, 1e-9))


def _level(step: _StepRisk) -> float:
    """Find the log of the factor on all rates that gives the step's count of events."""
    from scipy.optimize import brentq

    # Half an event more, and half a miss, keep it finite where nothing happened.
    at_risk = step.weight.sum()
    target = (step.events.sum() + 0.5) * at_risk / (at_risk + 1)
    bound = -_WIDEST_LEVEL if _excess(0, step, target) > 0 else _WIDEST_LEVEL
    if _excess(bound, step, target) * bound <= 0:
        return 0.0  # no level fits, as when the model rules out all these pairs
    # SciPy keeps the function in a reference cycle, so a closure would hold the step.
    return float(brentq(_excess, 0, bound, args=(step, target), xtol=1e-4))


def _excess(level: float, step: _StepRisk, target: float) -> float:
    expected = step.weight @ step.chances(np.exp(level))
    return float(np.log(expected / target + 1e-300))


def _whitened(scores: Floats, informations: Floats) -> Scores:
    """Put the coefficients' scores in units of their noise, whatever their own are."""
    total = informations.sum(axis=0)
    size = np.sqrt(np.diag(total)) + 1e-150
    values, vectors = np.linalg.eigh(total / np.outer(size, size))
    # A covariate that is the same for all pairs of a step has gone into the level.
    varies = values > 1e-9
    whiten = vectors[:, varies] / np.sqrt(values[varies]) / size[:, None]
    weights = np.einsum("ik,tij,jk->t", whiten, informations, whiten, optimize=True)
    return Scores(scores @ whiten, _positive(weights))


def _with_own_activity_and_coefficients(step: _StepRisk) -> _StepRisk:
    """Fit the step's count of events at each node, and along each covariate."""
    observed = step.by_role(step.events)
    for _ in range(_ROUNDS):
        if len(step.z):
            step = replace(
                step, predictor=step.predictor + _move_along_covariates(step)
            )
        expected = step.by_role(step.weight * step.chances())
        # Both ends of a pair move at once, so each goes half of the way.
        factor = np.sqrt(observed / (expected + 1e-12))
        step = replace(step, rate=step.rate * factor[step.first] * factor[step.second])
    return step


def _move_along_covariates(step: _StepRisk) -> Floats:
    """Return Newton's step for the predictors, which keeps the expected total."""
    slopes = step.weight * step.parameters.slope(step.rate, step.predictor)
    z = _centered(step.z, slopes)
    z /= np.sqrt(z**2 @ slopes)[:, None] + 1e-150
    move = np.linalg.lstsq((z * slopes) @ z.T, z @ _residuals(step), rcond=1e-9)[0]
    # In a step with few events a covariate can separate, and the move has no bound.
    limit = abs(step.parameters.mean_predictor)
    return np.asarray((move @ z).clip(-limit, limit))


def _directions(pairs: _FollowedPairs) -> tuple[Floats, Floats, Floats] | None:
    """Find the patterns of nodes in which structure shows, in all steps together.

    They are the leading singular vectors of the residuals without latent traits, so
    they span the groups of every regime. The order of the steps plays no part.
    """
    events, exposure, expected = np.zeros((3, len(pairs.pair_ids)))
    for _, step in pairs.at_risk():
        latent = pairs.without_covariates[step.rows]
        plain = step.predictor - latent + np.average(latent, weights=step.weight)
        events[step.rows] += step.events
        exposure[step.rows] += 1
        expected[step.rows] += step.weight * replace(step, predictor=plain).chances()
    if not events.any() or (events == exposure).all():
        return None
    nodes = pairs.nodes
    by_role = partial(_by_role, pairs.first, pairs.second, nodes.n_node_roles)
    observed = by_role(events)
    for _ in range(_ROUNDS):
        factor = np.sqrt(observed / (by_role(expected) + 1e-12))
        expected *= factor[pairs.first] * factor[pairs.second]
    # Adding the mean keeps a few quiet nodes from making a pattern of their own.
    scale = 1 / np.sqrt(observed + observed[observed > 0].mean())
    residuals = (events - expected) * scale[pairs.first] * scale[pairs.second]
    left, strengths, right = _leading(_matrix(nodes, pairs.pair_ids, residuals))
    size = len(nodes)
    return left * scale[:size, None], strengths, right * scale[-size:, None]


def _matrix(nodes: Nodes, pair_ids: Ints, values: Floats) -> Any:
    first, second = split(pair_ids)
    if not nodes.directed:
        first, second = np.append(first, second), np.append(second, first)
        values = np.tile(values, 2)
    return sparse.coo_array((values, (first, second)), (len(nodes), len(nodes)))


def _leading(matrix: Any) -> tuple[Floats, Floats, Floats]:
    """Return the leading singular vectors on both sides, and their values."""
    from scipy.sparse.linalg import svds

    if matrix.shape[0] <= _DENSE_NODES or not matrix.count_nonzero():
        left, values, right = np.linalg.svd(matrix.toarray())
    else:
        start = np.random.default_rng(0).normal(size=matrix.shape[0])
        left, values, right = svds(matrix.tocsr(), _DIRECTIONS, tol=1e-4, v0=start)
    order = np.argsort(-values)[:_DIRECTIONS]
    # Vectors without any value are arbitrary.
    order = order[values[order] > 1e-9]
    return left[:, order], values[order], right[order].T
