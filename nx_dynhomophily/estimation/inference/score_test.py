"""Test values of the coefficients by the score, clustered by pair and by node.

To test a value, the estimate is moved there along the direction in which all other
parameters follow best. The score along that direction is then free of their errors, and
its variance is taken where the hypothesis holds. At the estimate itself, the identity
link can give a few pairs near zero a wild weight.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.estimation.inference.clusters import Score
from nx_dynhomophily.estimation.inference.information import Information
from nx_dynhomophily.estimation.inference.targets import FIRST_COEF, MEAN, Targets
from nx_dynhomophily.estimation.likelihood.penalties import Point

NORMAL = 1.959963984540054  # the statistic at the ends of a 95% interval

_AIM = 2.2  # a little beyond that, so that one try on each side is usually enough
_MOST_TRIES = 10
_LEAST_FREEDOM = 2.0  # with less, Student's t has no mean to speak of
_FAINT = 1e-6


class Tried(NamedTuple):
    """A coefficient's statistic at some values; both arrays rise through 0."""

    offsets: Floats  # from the estimate
    statistics: Floats
    nodes: float  # how many nodes the test of no effect rests on


class ScoreTests:
    """The tests of one fit."""

    def __init__(self, targets: Targets, coef: Floats) -> None:
        self.targets, self.coef = targets, coef
        self.objective, self.point = targets.solution.objective, targets.solution.point
        # A search stops near the minimum, where the gradient is not quite 0.
        self.left = self.objective.evaluate(self.point, targets.each)[1]

    def trace(self, column: int, stderr: float) -> Tried:
        """Try no effect, and values on each side until one is rejected at 5%."""
        null = -float(self.coef[column])
        at_null, nodes = self._statistic(column, null)
        sides = []
        for sign in (-1, 1):
            tried = {0.0: 0.0}
            least = 0.0  # an interval must reach a null that is not rejected
            if sign * null > 0:
                tried[abs(null)] = at_null
                least = abs(null) if at_null < NORMAL else 0.0
            distance = max(_AIM * stderr, 1.2 * least)
            for _ in range(_MOST_TRIES):
                tried[distance] = found = self._statistic(column, sign * distance)[0]
                if found >= NORMAL:
                    break
                distance *= min(_AIM / max(found, _FAINT), 8)
            sides.append(sign * _rising(tried))
        offsets, statistics = np.hstack([sides[0][:, :0:-1], sides[1]])
        return Tried(offsets, statistics, nodes)

    def joint_statistic(self, columns: Ints) -> float:
        """Return the χ² for no effect of several columns, if the model is true."""
        targets, chosen = self.targets, columns + FIRST_COEF
        weights = np.zeros(len(targets.inverse))
        block = targets.inverse[np.ix_(chosen, chosen)]
        weights[chosen] = -np.linalg.lstsq(block, self.point.shared[columns + 1])[0]
        direction = targets.direction(weights)
        value, score = self._score(direction, 1.0)
        return value**2 / (score.information.total + self._bias(direction) + 1e-300)

    def _statistic(self, column: int, offset: float) -> tuple[float, float]:
        """Test the estimate plus an offset; also count the nodes that decide."""
        targets = self.targets
        weights = targets.to_coef[column + 1].copy()
        if not self.objective.logit:
            # β is b over the mean linear predictor, so the hypothesis is linear in
            # those two.
            weights[MEAN] -= offset / targets.solution.mean_predictor
        direction = targets.direction(weights)
        length = offset / (float(weights @ targets.inverse @ weights) + 1e-300)
        value, score = self._score(direction, length)
        size = max(-value * float(np.sign(offset)), 0.0)
        bias = self._bias(direction)
        return _normal_score(size, score, bias, targets.inflation), _nodes(score)

    def _score(self, direction: Point, length: float) -> tuple[float, Score]:
        point, each = self.point.plus(direction, length), self.targets.each
        gradient = self.objective.evaluate(point, each)[1]
        information = Information(self.objective, point, each)
        value = direction.dot(self.left) - direction.dot(gradient)
        return value, self.targets.clusters.score(information, direction)

    def _bias(self, direction: Point) -> float:
        """Return the square of the latent penalties' pull, beyond what chance gives.

        The ridge counts as a prior in each variance, as if it pulled every node its own
        way. Real traits come in groups, whose pulls add up.
        """
        ridge = self.objective.penalty_gradient(direction).latent
        by_chance = float(np.vdot(direction.latent, ridge))
        return max(direction.dot(self.targets.latent_pull) ** 2 - by_chance, 0.0)


def _normal_score(size: float, score: Score, bias: float, inflation: float) -> float:
    """Divide a score by the largest of its errors: the model's, by pair and by node.

    Squares about zero overstate the variance when the hypothesis is far off. Squares
    about the mean understate it when a few nodes decide, even with Student's t. The
    statistic is midway between the two.
    """
    from scipy.special import ndtri_exp, stdtr

    known = score.information

    def ratio(variance: float) -> float:
        return size / math.sqrt(max(variance, 0.0) + bias + 1e-300)

    def by_model_and_pair(pairs: Floats) -> float:
        by_pair = inflation * float(pairs @ pairs) + score.from_priors
        return ratio(max(known.total, by_pair))

    about_zero = min(
        by_model_and_pair(score.value.pairs),
        ratio(score.value.node_squares() + score.from_shared_priors),
    )
    centered = score.value.less(known, score.value.total / (known.total + 1e-300))
    leverage = min(known.node_squares() / (known.total**2 + 1e-300), 2 / 3)
    student = ratio(centered.node_squares() / (1 - leverage) + score.from_shared_priors)
    tail = float(stdtr(max(_nodes(score) - 1, _LEAST_FREEDOM), -student))
    by_node = -float(ndtri_exp(math.log(tail))) if tail else student
    return (about_zero + min(by_model_and_pair(centered.pairs), by_node)) / 2


def _nodes(score: Score) -> float:
    """Count the nodes that would say as much if each said the same."""
    shares = score.information.nodes
    return float(shares.sum() ** 2 / (shares @ shares + 1e-300))


def _rising(tried: dict[float, float]) -> Floats:
    """Sort one side's points, and reject no value unless all beyond it are rejected."""
    distances, statistics = np.array(sorted(tried.items())).T
    statistics = np.minimum.accumulate(statistics[::-1])[::-1]
    return np.array([distances, statistics + _FAINT * distances / distances[-1]])
