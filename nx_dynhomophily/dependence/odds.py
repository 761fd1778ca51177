"""The pieces of a pair's log odds in the joint fit, whatever the first stage's link.

    log odds = offset + Z'b + scale × latent + a_i + a_j

The offset is what the first stage's propensities and level give a typical pair, and
`latent` is what its traits add to that. Under the logit link these are log θ_i θ_j and
H_ij. The joint fit finds b, the scale, and the nodes' corrections a.
"""

from __future__ import annotations

import numpy as np
from scipy.special import logit

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.model.dependence_fit import JointPart
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.terms.features import evaluate

# The identity link's tails can reach 0 and 1 in floating point.
_LEAST_CHANCE = 1e-30
_MOST_CHANCE = 1 - 1e-15


def design_of(probabilities: PairProbabilities, pair_ids: Ints) -> Floats:
    """Return a row for each pair: its offset, covariates and any latent piece."""
    z = evaluate(probabilities.features, pair_ids)
    offset, latent, _ = _pieces(probabilities, pair_ids, z)
    columns = [offset, *z]
    if len(probabilities.parameters.signs):
        columns.append(latent)
    return np.stack(columns, axis=1, dtype=np.float32)


def joint_log_odds(
    probabilities: PairProbabilities, joint: JointPart | None, pair_ids: Ints
) -> Floats:
    """Correct the log odds that a forecaster gives an event by the joint fit.

    The correction replaces the first stage's share. What the forecaster adds to that,
    such as memory, stays.
    """
    z = evaluate(probabilities.features, pair_ids)
    log_odds = _log_odds(probabilities.given(pair_ids, z))
    if joint is None:
        return log_odds

    # Where a scenario takes an effect away, the joint fit's correction goes with it.
    if probabilities.shift is not None:
        z = z * probabilities.shift.share_left(probabilities.parameters.coef)[:, None]

    offset, latent, first_stage = _pieces(probabilities, pair_ids, z)
    first, second = probabilities.nodes.node_roles(pair_ids)
    refitted = offset + joint.coef @ z + joint.latent_scale * latent
    refitted += joint.node_effects[first] + joint.node_effects[second]
    return np.asarray(log_odds + refitted - first_stage)


def starting_coefficients(parameters: Parameters) -> Floats:
    """Return the coefficients of `design_of` that are nearest to the first stage."""
    coef = parameters.coef
    if parameters.family.multiplies:  # these are no log odds
        coef = np.zeros_like(coef)
    return np.append(coef, [1.0] if len(parameters.signs) else [])


def _pieces(
    probabilities: PairProbabilities, pair_ids: Ints, z: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the offset, the latent piece and the first stage's own log odds."""
    parameters = probabilities.parameters
    first, second = probabilities.nodes.node_roles(pair_ids)
    rate = parameters.propensity[first] * parameters.propensity[second]
    predictor = parameters.predictor(first, second, z)
    traits = predictor - parameters.intercept - parameters.coef @ z
    if not parameters.family.multiplies:
        log_rate = np.log(np.maximum(rate, _LEAST_CHANCE))
        return log_rate + parameters.intercept, traits, log_rate + predictor

    typical = np.full(len(pair_ids), parameters.mean_predictor)
    offset = _log_odds(parameters.mean(rate, typical))
    latent = _log_odds(parameters.mean(rate, typical + traits)) - offset
    return offset, latent, _log_odds(parameters.mean(rate, predictor))


def _log_odds(chance: Floats) -> Floats:
    return np.asarray(logit(chance.clip(_LEAST_CHANCE, _MOST_CHANCE)))
