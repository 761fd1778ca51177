"""Work out the errors and tests of a likelihood fit, without forming its Hessian."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.estimation.inference.propensities import (
    own_variance,
    slopes_on_targets,
    tradeoff_error,
)
from nx_dynhomophily.estimation.inference.results import (
    Covariance,
    Curve,
    JointTest,
    Uncertainty,
)
from nx_dynhomophily.estimation.inference.score_test import NORMAL, ScoreTests
from nx_dynhomophily.estimation.inference.targets import FIRST_COEF, Targets
from nx_dynhomophily.estimation.likelihood.solution import Solution
from nx_dynhomophily.estimation.threads import workers


def assess(solution: Solution, terms: Sequence[Ints], clustered: bool) -> Uncertainty:
    """Return score tests if `clustered`, else Wald's; `terms` are sets of columns."""
    several = [columns for columns in terms if len(columns) > 1]
    with workers() as each:
        targets = Targets(solution, each)
        return (_by_score if clustered else _by_wald)(targets, several)


def _by_wald(targets: Targets, terms: Sequence[Ints]) -> Uncertainty:
    shared, coef = targets.model_covariance(), targets.solution.point.shared[1:]
    joint = []
    for columns in terms:
        block = _block(shared, columns)
        statistic = float(coef[columns] @ np.linalg.lstsq(block, coef[columns])[0])
        joint.append(_joint_test(columns, statistic, np.ones(len(columns))))
    return Uncertainty(_covariance(targets, shared, False), joint=tuple(joint))


def _by_score(targets: Targets, terms: Sequence[Ints]) -> Uncertainty:
    shared, to_coef = targets.pair_covariance(), targets.to_coef[1:]
    by_pair = np.sqrt(((to_coef @ shared) * to_coef).sum(axis=1).clip(1e-300))
    tests = ScoreTests(targets, targets.solution.parameters().coef)
    traces = [tests.trace(column, error) for column, error in enumerate(by_pair)]
    curves = [Curve(trace.offsets, trace.statistics) for trace in traces]
    # A standard error is what a reader would take it for: the interval over 2 × 1.96.
    widths = np.array([c.distance(NORMAL) - c.distance(-NORMAL) for c in curves])
    stderr = np.maximum(by_pair, widths / (2 * NORMAL))

    joint = []
    for columns in terms:
        by_model = _block(targets.inverse, columns)
        excess = np.linalg.lstsq(by_model, _block(shared, columns))[0]
        factors = np.linalg.eigvals(excess).real
        factors *= np.mean((stderr / by_pair)[columns] ** 2)
        factors /= min(factors.mean(), 1.0)
        joint.append(_joint_test(columns, tests.joint_statistic(columns), factors))

    covariance = _covariance(targets, shared, True)
    return Uncertainty(
        covariance=_widened(
            covariance, stderr / by_pair, targets.information.rows.center
        ),
        curves=tuple(
            curve._replace(distances=curve.distances / error)
            for curve, error in zip(curves, stderr, strict=True)
        ),
        joint=tuple(joint),
        nodes=np.array([trace.nodes for trace in traces]),
    )


def _widened(covariance: Covariance, factors: Floats, center: Floats) -> Covariance:
    """Multiply the errors of β; β0 follows, as the predictor at the mean Z stays."""
    change = np.diag(np.append(1.0, factors))
    change[0, 1:] = center * (1 - factors)
    return covariance._replace(
        coef=change @ covariance.coef @ change.T, cross=covariance.cross @ change.T
    )


def _block(matrix: Floats, columns: Ints) -> Floats:
    return np.asarray(matrix[np.ix_(columns + FIRST_COEF, columns + FIRST_COEF)])


def _joint_test(columns: Ints, statistic: float, factors: Floats) -> JointTest:
    """Refer a sum of χ² with given factors to the one χ² of its mean and variance.

    This is the second-order correction of Rao and Scott.
    """
    from scipy.special import chdtrc

    scale = (factors @ factors) / factors.sum()
    pvalue = float(chdtrc(factors.sum() / scale, statistic / scale))
    return JointTest(int(columns[0]), len(columns), pvalue)


def _covariance(targets: Targets, shared: Floats, clustered: bool) -> Covariance:
    """Carry the covariance of the targets over to (β0, β) and the propensities."""
    to_coef, slopes = targets.to_coef, slopes_on_targets(targets)
    # A node's effect moves with the targets, and on its own besides.
    variance = own_variance(targets, clustered) + ((slopes @ shared) * slopes).sum(1)
    if clustered:
        variance += tradeoff_error(targets)
    return Covariance(
        to_coef @ shared @ to_coef.T, variance, slopes @ shared @ to_coef.T
    )
