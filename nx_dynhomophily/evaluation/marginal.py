"""Turn coefficients into changes of probability."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.errors import InputError, check_number
from nx_dynhomophily.model.align import admit
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.model.tables import part_table
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.risk.table import risk_table
from nx_dynhomophily.risk.transitions import Transition, transitions_of
from nx_dynhomophily.settings import STRENGTH

_SCALED = ["estimate", "stderr", "lower", "upper"]


def marginal_effects(
    model: Model, snapshots: Snapshots, *, alpha: float = 0.05
) -> pd.DataFrame:
    """Return the mean change in probability for one unit more of each covariate.

    The effect is the derivative of a pair's probability, averaged over the pairs at
    risk in every step. Unlike coefficients, effects can be compared across links and
    scales. The other columns stay fixed, even a product that holds the covariate.
    For strength, it is that of the expected weight, averaged over the ties.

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
        those of formation and dissolution come from the delta method instead, as in
        statsmodels.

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
    fitted = data_of(model)
    fitted.refuse_scenario()
    check_number("alpha", alpha, 0, 1)
    fitted, data = admit(fitted, snapshots, replay=True)
    steps = transitions_of(data, fitted.absent)
    textbook = fitted.settings.errors == "model"
    tables = [
        _effects(part, steps, float(alpha), textbook) for part in fitted.part_fits
    ]
    return pd.concat(tables, ignore_index=True)


@dataclass(frozen=True, eq=False)
class _RiskSums:
    """Sums over the pair-steps at risk, where P is a pair's probability."""

    count: float
    events: float  # of P
    slope: float  # of P's derivative by the linear predictor
    variance: Floats  # of P (1 - P), times 1 and then each covariate
    skew: Floats  # of P (1 - P) (1 - 2 P), likewise


def _effects(
    part_fit: PartFit, steps: list[Transition], alpha: float, textbook: bool
) -> pd.DataFrame:
    if part_fit.errors is not None and part_fit.parameters.family.multiplies:
        # Only here is the rate known well enough to count as a constant factor.
        part_fit = part_fit.rescaled("relative")
    table = part_table(part_fit, alpha)
    if not part_fit.columns:
        return table
    if part_fit.name == STRENGTH:
        # A mean weight is its own derivative by the linear predictor.
        table[_SCALED] *= _mean_weight(part_fit, steps)
        return table

    totals = _totals(part_fit, steps)
    if not totals.count:
        raise InputError(
            f"No pair is at risk of {part_fit.name} in these snapshots, so there is "
            "nothing to average over. Pass those that the model was fitted on."
        )
    table[_SCALED] *= totals.slope / totals.count
    if textbook and part_fit.errors is not None:
        from scipy.special import ndtr

        effect = table["estimate"]
        error = _delta_errors(part_fit, totals)
        margin = -NormalDist().inv_cdf(alpha / 2) * error
        table["stderr"], table["pvalue"] = error, 2 * ndtr(-effect.abs() / error)
        table["lower"], table["upper"] = effect - margin, effect + margin
    return table


def _mean_weight(part_fit: PartFit, steps: list[Transition]) -> float:
    means = [part_fit.probabilities(step.start).at(step.after) for step in steps]
    if not any(map(len, means)):
        raise InputError(
            "No step of these snapshots ends with a tie, so strength has nothing to "
            "average over. Pass those that the model was fitted on."
        )
    return float(np.concatenate(means).mean())


def _totals(part_fit: PartFit, steps: list[Transition]) -> _RiskSums:
    parameters, drift = part_fit.parameters, part_fit.drift
    table = risk_table(
        steps,
        part_fit.name,
        part_fit.columns,
        pairs="auto",
        rng=np.random.default_rng(0),
        by_step=drift is not None,
    )

    first, second = steps[0].start.nodes.node_roles(table.pair_ids)
    if drift is None:
        rate = parameters.propensity[first] * parameters.propensity[second]
    else:
        by_step = np.array(
            [part_fit.parameters_at(step.start.step).propensity for step in steps]
        )
        rate = by_step[table.step, first] * by_step[table.step, second]

    predictor = parameters.predictor(first, second, table.z)
    chances = parameters.mean(rate, predictor)
    slopes = parameters.slope(rate, predictor)

    # The first and second derivatives of a probability by its log odds.
    weight = table.weight * table.exposure.astype(float)
    variance = weight * chances * (1 - chances)
    skew = variance * (1 - 2 * chances)
    return _RiskSums(
        count=float(weight.sum()),
        events=float(weight @ chances),
        slope=float(weight @ slopes),
        variance=np.append(variance.sum(), table.z @ variance),
        skew=np.append(skew.sum(), table.z @ skew),
    )


def _delta_errors(part_fit: PartFit, totals: _RiskSums) -> Floats:
    """Return the standard errors of the effects, by the delta method.

    An effect depends on the coefficients and on the expected total of events. These
    two are estimated independently, and the total has the variance of the observed one.
    """
    units = part_fit.units
    coef = part_fit.parameters.coef * units
    variance = max(float(totals.variance[0]), 1e-300)
    by_coef = totals.slope * np.eye(len(coef))
    if not part_fit.parameters.family.multiplies:
        # At a fixed total, the intercept makes up for the covariates' mean.
        mean = totals.variance[1:] / units / variance
        by_coef += np.outer(coef, totals.skew[1:] / units - totals.skew[0] * mean)
        by_total = coef * totals.skew[0] / variance
    else:
        by_total = coef * totals.slope / totals.events
    covariance = by_coef @ part_fit.covariance().coef[1:, 1:] @ by_coef.T
    return np.asarray(
        np.sqrt(np.diag(covariance) + by_total**2 * variance) / totals.count / units
    )
