"""Standard errors and tests, against dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from problems import plain_probability, random_rows, serial
from scipy.optimize import approx_fprime

from nx_dynhomophily.estimation.inference.sandwich import Sandwich
from nx_dynhomophily.estimation.inference.uncertainty import (
    own_variance,
    propensity_slopes,
    uncertainty_of,
)
from nx_dynhomophily.estimation.likelihood.stages import fit_part
from nx_dynhomophily.settings import FitSettings


@pytest.mark.parametrize("link", ["identity", "logit"])
@pytest.mark.parametrize("clustered", [False, True])
def test_standard_errors_equal_a_dense_sandwich(link, clustered):
    rng = np.random.default_rng(1)
    rows = random_rows(rng, 40, 30)
    solution = fit_part(rows, FitSettings(1, link, tol=1e-3), "formation", rng)
    objective, point = solution.objective, solution.point
    x, p = point.flat(), plain_probability(solution.objective, solution.point)

    def reported(x):
        found = replace(solution, point=point.like(x)).parameters()
        return np.concatenate([found.coef, np.log(found.propensity)])

    slopes = approx_fprime(
        x, lambda x: plain_probability(objective, point.like(x)), 1e-7
    )
    prior = approx_fprime(
        x, lambda x: objective.penalty_gradient(point.like(x)).flat(), 1e-3
    )
    information = slopes.T * (rows.exposure / (p * (1 - p))) @ slopes + prior
    solved = approx_fprime(x, reported, 1e-7) @ np.linalg.pinv(information, rcond=1e-9)
    meat = information
    if clustered:
        scores = slopes.T * (rows.events - rows.exposure * p) / (p * (1 - p))
        meat = scores @ scores.T * len(rows) / (len(rows) - len(x)) + prior
    expected = np.sqrt(np.diag(solved @ meat @ solved.T))
    sandwich = Sandwich(solution, serial)
    shared = sandwich.pair_covariance() if clustered else sandwich.model_covariance()
    to_coef, to_nodes = sandwich.to_coef[1:], propensity_slopes(sandwich)
    stderr = np.sqrt(np.diag(to_coef @ shared @ to_coef.T))
    assert stderr == pytest.approx(expected[:2], rel=0.01)
    final = uncertainty_of(solution, [], clustered).covariance
    assert (np.sqrt(np.diag(final.coef)[1:]) >= stderr * (1 - 1e-6)).all()
    variance = own_variance(sandwich, clustered) + np.diag(
        to_nodes @ shared @ to_nodes.T
    )
    # A node's error leaves out that of its partners, so it is approximate.
    ratio = np.sqrt(variance) / expected[2:]
    assert np.median(ratio) == pytest.approx(1, abs=0.05)
    assert ratio == pytest.approx(1, abs=0.15)
