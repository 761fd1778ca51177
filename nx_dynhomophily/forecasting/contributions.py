"""Split a forecast's log odds into the pieces that a user knows from the model."""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.next_step.forecaster import FIRST_END, SECOND_END
from nx_dynhomophily.next_step.probabilities import PairProbabilities, Pieces, log_odds
from nx_dynhomophily.terms.features import evaluate

# Under the identity link, a model that is only half built may leave [0, 1].
_NEARLY_NEVER = 1e-6


def contributions(
    part: PartFit, probabilities: PairProbabilities, position: int, pair_ids: Ints
) -> Pieces:
    """Add the model's ingredients one by one, and note each change in log odds.

    Under the logit link the order does not matter, and each piece is a plain summand.
    """
    z = evaluate(probabilities.features, pair_ids)
    stages = _stages(part, probabilities, position, pair_ids, z)

    # The whole model may well give 0 or 1, and memory must start from just that.
    names, means = zip(*stages, strict=True)
    *partial, whole = means
    inside = [np.where((p > 0) & (p < 1), p, _just_inside(p)) for p in partial]
    steps = np.diff(log_odds(np.array([*inside, whole])), axis=0, prepend=0)

    pieces = list(zip(names, steps, strict=True))
    pieces += probabilities.corrections(pair_ids, z, log_odds(whole))
    if probabilities.shift is not None:
        shifted = log_odds(probabilities.given(pair_ids, z))
        pieces.append(("scenario", shifted - sum(piece for _, piece in pieces)))
    return pieces


def _just_inside(probability: Floats) -> Floats:
    return probability.clip(_NEARLY_NEVER, 1 - _NEARLY_NEVER)


def _stages(
    part: PartFit,
    probabilities: PairProbabilities,
    position: int,
    pair_ids: Ints,
    z: Floats,
) -> Pieces:
    """Return the probabilities after each ingredient has been added."""
    parameters = part.parameters
    first, second = part.nodes.node_roles(pair_ids)

    # A node's own wandering belongs to its propensity, and the rest of drift is the
    # step's level.
    theta = parameters.propensity
    if part.drift is not None:
        theta = theta * part.drift.node_factor(position)

    # Where θ multiplies the probability, the baseline is a pair of typical nodes.
    typical = 1.0
    if parameters.family.multiplies and parameters.propensity.any():
        positive = parameters.propensity[parameters.propensity > 0]
        typical = float(np.exp(np.log(positive).mean()))

    rate = theta[first] * theta[second]
    predictor = np.full(len(pair_ids), parameters.intercept)
    stages = [
        ("baseline", parameters.mean(np.full(len(rate), typical**2), predictor)),
        (FIRST_END, parameters.mean(theta[first] * typical, predictor)),
        (SECOND_END, parameters.mean(rate, predictor)),
    ]
    for name, coefficient, covariate in zip(
        part.names, parameters.coef, z, strict=True
    ):
        predictor = predictor + coefficient * covariate
        stages.append((name, parameters.mean(rate, predictor)))

    predictor = parameters.predictor(first, second, z)
    stages.append(("latent traits", parameters.mean(rate, predictor)))
    if part.drift is not None:
        stages.append(("level", probabilities.parameters.probability(first, second, z)))
    return stages
