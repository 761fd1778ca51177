"""Work out the errors and tests of a likelihood fit, without forming its Hessian."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.estimation.inference.indicator_tests import (
    IndicatorTest,
    IndicatorTests,
    needs_shortcut,
)
from nx_dynhomophily.estimation.inference.results import (
    Covariance,
    Curve,
    JointTest,
    Uncertainty,
)
from nx_dynhomophily.estimation.inference.sandwich import (
    FIRST_COEF,
    Sandwich,
    sampling_error,
)
from nx_dynhomophily.estimation.inference.score_test import (
    CRITICAL_VALUE,
    ScoreProfile,
    ScoreTests,
    profile,
)
from nx_dynhomophily.estimation.likelihood.penalties import effect_deviations
from nx_dynhomophily.estimation.likelihood.rows import group_means
from nx_dynhomophily.estimation.likelihood.solution import Solution
from nx_dynhomophily.estimation.threads import workers

_LEAST_VARIANCE = 1e-4  # of the effects, where all nodes are alike


def uncertainty_of(
    solution: Solution, terms: Sequence[Ints], clustered: bool
) -> Uncertainty:
    """Return score tests if `clustered`, and else Wald's.

    `terms` has the columns of each term. Those with several get a joint test.
    """
    several = [columns for columns in terms if len(columns) > 1]
    with workers() as mapper:
        sandwich = Sandwich(solution, mapper)
        if clustered:
            return _by_score(sandwich, several)
        return _by_wald(sandwich, several)


def _by_wald(sandwich: Sandwich, terms: Sequence[Ints]) -> Uncertainty:
    of_targets = sandwich.model_covariance()

    joint = []
    for columns in terms:
        coef = sandwich.solution.point.shared[1:][columns]
        statistic = float(coef @ np.linalg.lstsq(_block(of_targets, columns), coef)[0])
        joint.append(_joint_test(columns, statistic, np.eye(len(columns))))

    covariance = _reported_covariance(sandwich, of_targets, clustered=False)
    return Uncertainty(covariance, joint=tuple(joint))


def _by_score(sandwich: Sandwich, terms: Sequence[Ints]) -> Uncertainty:
    # The errors by pair tell the tests where to look for the ends of the intervals.
    of_targets = sandwich.pair_covariance()
    to_coef = sandwich.to_coef[1:]
    by_pair = np.sqrt(((to_coef @ of_targets) * to_coef).sum(axis=1).clip(1e-300))
    tests = ScoreTests(sandwich)
    profiles, node_scores = _profiles(tests, of_targets, by_pair)

    # A standard error is what a reader would take it for: the interval over 2 × 1.96.
    stderr = np.empty(len(profiles))
    curves = []
    for k, (offsets, statistics, _) in enumerate(profiles):
        curve = Curve(offsets, statistics)
        width = curve.distance(CRITICAL_VALUE) - curve.distance(-CRITICAL_VALUE)
        stderr[k] = max(by_pair[k], width / (2 * CRITICAL_VALUE))
        curves.append(curve._replace(distances=offsets / stderr[k]))
    widening = stderr / by_pair

    joint = []
    for columns in terms:
        # Its eigenvalues are the design effects: how much more the term varies than the
        # model says, in each direction. On average they may not fall below 1.
        by_model = _block(sandwich.inverse, columns)
        effects = np.linalg.pinv(by_model, hermitian=True) @ _block(of_targets, columns)
        effects *= np.mean(widening[columns] ** 2)
        effects /= min(np.trace(effects) / len(columns), 1.0)
        joint.append(_joint_test(columns, tests.joint_statistic(columns), effects))

    covariance = _reported_covariance(sandwich, of_targets, clustered=True)
    return Uncertainty(
        covariance=_widened(covariance, widening, sandwich.rows.center),
        curves=tuple(curves),
        joint=tuple(joint),
        nodes=np.array([found.nodes for found in profiles]),
        node_scores=node_scores,
    )


def _profiles(
    tests: ScoreTests, of_targets: Floats, stderr: Floats
) -> tuple[list[ScoreProfile], Floats]:
    """Test each coefficient, and split its score among the nodes."""
    sandwich = tests.sandwich
    indicators = IndicatorTests(sandwich, of_targets)
    coef = sandwich.solution.parameters().coef

    profiles = []
    node_scores = np.empty((sandwich.clusters.n_nodes, len(coef)), np.float32)
    for column, null in enumerate((-coef).tolist()):
        if not needs_shortcut(sandwich.rows, column):
            profiles.append(
                profile(partial(tests.statistic, column), null, stderr[column])
            )
            by_node = tests.node_scores(column)
        else:
            test = IndicatorTest(indicators, column)
            profiles.append(profile(test.statistic, null, stderr[column]))
            by_node = test.node_scores
        node_scores[:, column] = by_node / (np.linalg.norm(by_node) + 1e-300)
    return profiles, node_scores


def _widened(covariance: Covariance, factors: Floats, center: Floats) -> Covariance:
    """Multiply the errors of β; β0 follows, as the predictor at the mean Z stays."""
    change = np.diag(np.append(1.0, factors))
    change[0, 1:] = center * (1 - factors)
    return covariance._replace(
        coef=change @ covariance.coef @ change.T, cross=covariance.cross @ change.T
    )


def _block(of_targets: Floats, columns: Ints) -> Floats:
    """Cut the block of some columns of Z out of a matrix of the targets."""
    return np.asarray(of_targets[np.ix_(columns + FIRST_COEF, columns + FIRST_COEF)])


def _joint_test(columns: Ints, statistic: float, design_effects: Floats) -> JointTest:
    """Refer a weighted sum of χ² to the one χ² that has its mean and variance.

    This is the second-order correction of Rao and Scott.
    """
    from scipy.special import chdtrc

    total = np.trace(design_effects)
    scale = np.vdot(design_effects, design_effects.T) / total
    pvalue = float(chdtrc(total / scale, statistic / scale))
    return JointTest(int(columns[0]), len(columns), pvalue)


def _reported_covariance(
    sandwich: Sandwich, of_targets: Floats, clustered: bool
) -> Covariance:
    """Carry the covariance of the targets over to (β0, β) and the propensities."""
    to_coef = sandwich.to_coef
    to_nodes = propensity_slopes(sandwich)

    # A node's effect moves with the targets, and on its own besides.
    variance = ((to_nodes @ of_targets) * to_nodes).sum(axis=1)
    variance += own_variance(sandwich, clustered)
    if clustered:
        variance += _tradeoff_error(sandwich)

    return Covariance(
        coef=to_coef @ of_targets @ to_coef.T,
        log_propensity=variance,
        cross=to_nodes @ of_targets @ to_coef.T,
    )


def propensity_slopes(sandwich: Sandwich) -> Floats:
    """Return how far each log θ moves with each target, as node roles × targets."""
    modes = sandwich.rows.node_roles.modes
    covariances = np.column_stack(
        [v.effects - group_means(v.effects, modes)[modes] for v in sandwich.solved]
    )

    # Regress on the targets. Their units differ widely and one may be constant, so
    # invert their correlations.
    errors = np.sqrt(np.abs(np.diag(sandwich.inverse))) + 1e-150
    inverse = np.linalg.pinv(
        sandwich.inverse / np.outer(errors, errors), 1e-6, hermitian=True
    )
    return np.asarray((covariances / errors) @ inverse / errors + sandwich.to_level)


def own_variance(sandwich: Sandwich, clustered: bool) -> Floats:
    """Find the variance of each node's effect when only its own traits are unknown."""
    information = sandwich.information
    penalties = information.objective.penalties
    rows = sandwich.rows
    if penalties.effects is None:
        return np.zeros(rows.n_node_roles)

    # This is the first column of the inverse of each node role's block.
    roots = information.preconditioner.block_roots
    solved = np.einsum("sij,sj->si", roots, roots[:, 0])
    variance: Floats = solved[:, 0].copy()
    if penalties.paths is not None:
        return variance

    # Clustered, the pairs' own scores replace the data's part, and the priors' stays.
    if clustered:
        from_traits = penalties.ridge * (solved[:, 1:] ** 2).sum(axis=1)
        variance = penalties.effects * variance**2 + from_traits

    starts = rows.pair_starts()
    signed = information.signed
    for own, other in ((rows.first, rows.second), (rows.second, rows.first)):
        moves = information.by_rate * solved[own, 0]
        for k in range(signed.shape[1]):
            moves += information.by_predictor * solved[own, k + 1] * signed[other, k]
        scores = moves * information.pearson

        if clustered:
            squares = sandwich.inflation * rows.by_pair(scores) ** 2
        else:
            squares = sampling_error(rows, scores) ** 2
        ends = own if len(squares) == len(own) else own[starts]
        variance += np.bincount(ends, squares, rows.n_node_roles)
    return variance


def _tradeoff_error(sandwich: Sandwich) -> Floats:
    """Return the squared error of each log θ that the ridge on the traits hides.

    Under the identity link, log θ_i can gain any linear function of node i's traits if
    all traits turn to make up for it. That changes the covariates' term alone, so the
    ridge decides much of it. Here only that term and the spread of θ count as evidence:
    the error is the variance that they leave, plus the square of the move they ask for.
    """
    information = sandwich.information
    objective = information.objective
    point = information.point
    rows = sandwich.rows

    error = np.zeros(rows.n_node_roles)
    prior = objective.penalties.effects
    if not objective.family.multiplies or prior is None or not objective.rank:
        return error

    effects = effect_deviations(point.effects, rows.node_roles)
    if objective.penalties.has_free_effects:  # they still have a spread
        prior = np.full(rows.n_node_roles, 1 / max(effects.var(), _LEAST_VARIANCE))

    # What the covariates' term and the prior say of a change in each log θ.
    moves = information.by_predictor * rows.covariate_effects(point.shared[1:])
    precision = rows.by_role(moves**2) + prior
    pull = rows.by_role(moves * information.pearson) - prior * effects

    # Regress that on the traits, by weighted least squares.
    for mode in range(rows.node_roles.n_modes):
        own = rows.node_roles.modes == mode
        traits = point.latent[own] - point.latent[own].mean(axis=0)
        solved = traits @ np.linalg.pinv(traits.T * precision[own] @ traits)
        move = solved @ (pull[own] @ traits)
        error[own] = (solved * traits).sum(axis=1) + move**2
    return error
