"""Turn coefficients into changes of probability."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.errors import InputError, check_number
from nx_dynhomophily.estimation import links
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.model.align import admit
from nx_dynhomophily.model.estimate import Estimate
from nx_dynhomophily.model.model import Model, core_of
from nx_dynhomophily.model.tables import part_table
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.risk.table import risk_table
from nx_dynhomophily.risk.transitions import Transition, transitions_of


def marginal_effects(
    model: Model, snapshots: Snapshots, *, alpha: float = 0.05
) -> pd.DataFrame:
    """Give the mean change in probability for one unit more of each covariate.

    The effect is the derivative of a pair's probability, averaged over the pairs at
    risk in every step. Unlike coefficients, effects can be compared across links and
    scales. The other columns stay fixed, even a product that holds the covariate.

    Parameters
    ----------
    model : Model
    snapshots : iterable of graphs, or Panel
        Those to average over: usually the fitted ones.
    alpha : float, default 0.05
        The share of intervals that may miss.

    Returns
    -------
    DataFrame
        With the columns of `Model.table`. Each p-value is the coefficient's own, and
        its error and interval are scaled as the estimate is. With ``errors="model"``
        they come from the delta method instead, as in statsmodels.

    See Also
    --------
    Model.table : The coefficients themselves.

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> model = dh.fit(school.snapshots, ["gender"], link="logit")
    >>> effects = dh.marginal_effects(model, school.snapshots)
    >>> bool(0 < effects["estimate"][0] < model.beta["same(gender)"] / 4)
    True
    """
    core = core_of(model)
    check_number("alpha", alpha, 0, 1)
    core, data = admit(core, snapshots, replay=True)
    steps = transitions_of(data, core.absent)
    textbook = core.origin.keywords.get("errors") == "model"
    tables = [_effects(part, steps, float(alpha), textbook) for part in core.estimates]
    return pd.concat(tables, ignore_index=True)


def slope_by_bracket(parameters: Parameters, rate: Floats, bracket: Floats) -> Floats:
    """Give the derivative of each pair's probability by its bracket."""
    floor = parameters.floor
    if parameters.link == "logit":
        chances = links.probability("logit", rate, bracket, floor)
        return chances * (1 - chances)
    if not floor:
        return np.where((bracket >= 0) & (rate * bracket <= 1), rate, 0.0)
    miss = 1 - rate * links.tail(bracket, floor)
    return rate * _tail_slope(bracket, floor) * _tail_slope(miss, links.HIGH_TAIL)


def _tail_slope(values: Floats, start: float) -> Floats:
    return np.asarray((start / (2 * start - np.minimum(values, start))) ** 2)


@dataclass(frozen=True, eq=False)
class _Totals:
    """Sums over the pair-steps at risk, where P is a pair's probability."""

    count: float
    events: float  # of P
    slope: float  # of P's derivative by the bracket
    variance: Floats  # of P (1 - P), times 1 and then each covariate
    skew: Floats  # of P (1 - P) (1 - 2 P), likewise


def _effects(
    estimate: Estimate, steps: list[Transition], alpha: float, textbook: bool
) -> pd.DataFrame:
    if estimate.errors is not None and estimate.parameters.link == "identity":
        # Only here is the rate known well enough to count as a constant factor.
        estimate = estimate.rescaled("relative")
    table = part_table(estimate, alpha)
    if not estimate.columns:
        return table
    totals = _totals(estimate, steps)
    if not totals.count:
        raise InputError(
            f"No pair is at risk of {estimate.name} in these snapshots, so there is "
            "nothing to average over. Pass those that the model was fitted on."
        )
    table[["estimate", "stderr", "lower", "upper"]] *= totals.slope / totals.count
    if textbook and estimate.errors is not None:
        from scipy.special import ndtr

        effect, error = table["estimate"], _delta_errors(estimate, totals)
        margin = -NormalDist().inv_cdf(alpha / 2) * error
        table["stderr"], table["pvalue"] = error, 2 * ndtr(-effect.abs() / error)
        table["lower"], table["upper"] = effect - margin, effect + margin
    return table


def _totals(estimate: Estimate, steps: list[Transition]) -> _Totals:
    parameters, drift = estimate.parameters, estimate.drift
    table = risk_table(
        steps,
        estimate.name,
        estimate.columns,
        pairs="auto",
        rng=np.random.default_rng(0),
        by_step=drift is not None,
    )
    first, second = steps[0].start.nodes.slots(table.keys)
    if drift is None:
        rate = parameters.propensity[first] * parameters.propensity[second]
    else:
        by_step = np.array(
            [estimate.parameters_at(step.start.step).propensity for step in steps]
        )
        rate = by_step[table.step, first] * by_step[table.step, second]
    bracket = parameters.bracket(first, second, table.z)
    chances = links.probability(parameters.link, rate, bracket, parameters.floor)
    weight = table.weight * table.exposure.astype(float)
    variance = weight * chances * (1 - chances)
    skew = variance * (1 - 2 * chances)
    return _Totals(
        count=float(weight.sum()),
        events=float(weight @ chances),
        slope=float(weight @ slope_by_bracket(parameters, rate, bracket)),
        variance=np.append(variance.sum(), table.z @ variance),
        skew=np.append(skew.sum(), table.z @ skew),
    )


def _delta_errors(estimate: Estimate, totals: _Totals) -> Floats:
    """Give the standard errors of the effects, by the delta method.

    An effect depends on the coefficients and on the expected total of events. These
    two are estimated independently, and the total has the variance of the observed one.
    """
    coef = estimate.parameters.coef
    variance = max(float(totals.variance[0]), 1e-300)
    by_coef = totals.slope * np.eye(len(coef))
    if estimate.parameters.link == "logit":
        # At a fixed total, the intercept makes up for the covariates' mean.
        mean = totals.variance[1:] / variance
        by_coef += np.outer(coef, totals.skew[1:] - totals.skew[0] * mean)
        by_total = coef * totals.skew[0] / variance
    else:
        by_total = coef * totals.slope / totals.events
    covariance = by_coef @ estimate.covariance().coef[1:, 1:] @ by_coef.T
    return np.asarray(
        np.sqrt(np.diag(covariance) + by_total**2 * variance) / totals.count
    )
