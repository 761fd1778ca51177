"""Test values of the coefficients by the score, clustered by pair and by node.

To test a value, the estimate is moved there along the direction in which all other
parameters follow best. The score along that direction is then free of their errors, and
its variance is taken where the hypothesis holds. At the estimate itself, the identity
link can give a few pairs near zero a wild weight.

To see how much the score really varies, it is split up. A pair's part is that of its
rows, in both directions. A node's part is that of its pairs, and of the priors on its
own parameters.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.estimation.inference.sandwich import (
    FIRST_COEF,
    MEAN,
    Clusters,
    FisherInformation,
    Sandwich,
)
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.penalties import Point, pool_deviations

CRITICAL_VALUE = 1.959963984540054
"""The statistic at the ends of a 95% interval."""

_AIM = 2.2  # a little beyond that, so that one try on each side is usually enough
_MOST_TRIES = 10
_LONGEST_LEAP = 8  # from one try to the next, as a factor
_LEAST_FREEDOM = 2.0  # with less, Student's t has no mean to speak of
_MOST_LEVERAGE = 2 / 3
_FAINT = 1e-6


class ClusterSums(NamedTuple):
    """A sum, split by pair and by node. A pair counts at both of its nodes."""

    pairs: Floats
    nodes: Floats
    total: float

    def node_squares(self) -> float:
        """Add up the products of all parts that share a node, each pair's own once."""
        return float(self.nodes @ self.nodes - self.pairs @ self.pairs)

    def minus(self, other: ClusterSums, times: float) -> ClusterSums:
        """Subtract a multiple of another sum."""
        return ClusterSums(
            self.pairs - times * other.pairs,
            self.nodes - times * other.nodes,
            self.total - times * other.total,
        )


class ClusteredScore(NamedTuple):
    """A score along a direction, and the variance that the model gives it."""

    value: ClusterSums
    information: ClusterSums
    from_priors: float  # the part of the information that is not the data's
    from_shared_priors: float  # of that, the part that is no single node's

    def effective_nodes(self) -> float:
        """Count the nodes that would say as much if each said the same."""
        shares = self.information.nodes
        return float(shares.sum() ** 2 / (shares @ shares + 1e-300))


class ScoreProfile(NamedTuple):
    """A coefficient's statistic at some values; both arrays rise through 0."""

    offsets: Floats  # from the estimate
    statistics: Floats
    nodes: float  # how many nodes the test of no effect rests on


class ScoreTests:
    """The tests of one fit."""

    def __init__(self, sandwich: Sandwich) -> None:
        self.sandwich = sandwich
        self.objective = sandwich.solution.objective
        self.point = sandwich.solution.point

        # A search stops near the minimum, where the gradient is not quite 0.
        self.last_gradient = self.objective.evaluate(self.point, sandwich.mapper)[1]

    def joint_statistic(self, columns: Ints) -> float:
        """Return the χ² for no effect of several columns, if the model is true."""
        # Find the direction of which one whole step takes all these columns to zero.
        inverse = self.sandwich.inverse
        targets = columns + FIRST_COEF
        block = inverse[np.ix_(targets, targets)]
        weights = np.zeros(len(inverse))
        weights[targets] = -np.linalg.lstsq(block, self.point.shared[columns + 1])[0]
        direction = self.sandwich.direction(weights)

        value, score = self._score(direction, 1.0)
        variance = score.information.total + self._squared_bias(direction)
        return value**2 / (variance + 1e-300)

    def node_scores(self, column: int) -> Floats:
        """Split a coefficient's score at the estimate among the nodes."""
        sandwich = self.sandwich
        direction = sandwich.direction(sandwich.to_coef[column + 1])
        score = _clustered_score(sandwich.clusters, sandwich.information, direction)
        return score.value.nodes

    def statistic(self, column: int, offset: float) -> tuple[float, float]:
        """Test the estimate plus an offset; also count the nodes that decide."""
        sandwich = self.sandwich
        weights = sandwich.to_coef[column + 1].copy()
        if self.objective.family.multiplies:
            # β is b over the mean predictor, so the hypothesis is linear in those two.
            weights[MEAN] -= offset / sandwich.solution.mean_predictor

        direction = sandwich.direction(weights)
        length = offset / (float(weights @ sandwich.inverse @ weights) + 1e-300)
        value, score = self._score(direction, length)
        bias = self._squared_bias(direction)
        return statistic_of(offset, value, score, bias, sandwich.inflation)

    def _score(self, direction: Point, length: float) -> tuple[float, ClusteredScore]:
        """Move along a direction, and return the score there: whole, and split."""
        mapper = self.sandwich.mapper
        point = self.point.plus(direction, length)
        gradient = self.objective.evaluate(point, mapper)[1]
        value = direction.dot(self.last_gradient) - direction.dot(gradient)

        information = FisherInformation(self.objective, point, mapper)
        return value, _clustered_score(self.sandwich.clusters, information, direction)

    def _squared_bias(self, direction: Point) -> float:
        stiffness = self.objective.penalty_gradient(direction)
        return squared_bias(self.sandwich, direction, stiffness)


def profile(
    test: Callable[[float], tuple[float, float]], null: float, stderr: float
) -> ScoreProfile:
    """Try no effect, and values on each side until one is rejected at 5%.

    `test` takes an offset from the estimate, and no effect lies at the offset `null`.
    """
    at_null, nodes = test(null)

    sides = []
    for sign in (-1, 1):
        tried = {0.0: 0.0}  # the statistic, by distance from the estimate
        distance = _AIM * stderr
        if sign * null > 0:
            tried[abs(null)] = at_null
            if at_null < CRITICAL_VALUE:
                # An interval must reach a null that is not rejected.
                distance = max(distance, 1.2 * abs(null))

        for _ in range(_MOST_TRIES):
            statistic = test(sign * distance)[0]
            tried[distance] = statistic
            if statistic >= CRITICAL_VALUE:
                break
            distance *= min(_AIM / max(statistic, _FAINT), _LONGEST_LEAP)
        sides.append(sign * _rising(tried))

    # Both sides start at the estimate, which is wanted once.
    below, above = sides
    offsets, statistics = np.hstack([below[:, :0:-1], above])
    return ScoreProfile(offsets, statistics, nodes)


def statistic_of(
    offset: float, value: float, score: ClusteredScore, bias: float, inflation: float
) -> tuple[float, float]:
    """Turn the score at an offset into its statistic; count the nodes that decide."""
    # Only a score that points back at the estimate speaks against the value.
    size = max(-value * float(np.sign(offset)), 0.0)
    return _normal_statistic(size, score, bias, inflation), score.effective_nodes()


def squared_bias(sandwich: Sandwich, direction: Point, stiffness: Point) -> float:
    """Return the square of the latent penalties' pull, beyond what chance gives.

    The ridge counts as a prior in each variance, as if it pulled every node its own
    way. Real traits come in groups, whose pulls add up. `stiffness` is the penalties'
    gradient at the direction.
    """
    by_chance = float(np.vdot(direction.latent, stiffness.latent))
    return max(direction.dot(sandwich.latent_pull) ** 2 - by_chance, 0.0)


def priors_by_node(direction: Point, priors: Point, n_nodes: int) -> Floats:
    """Return each node's own part of a gradient of the priors, along a direction."""
    by_role = direction.effects * priors.effects
    by_role += np.einsum("sk,sk->s", direction.latent, priors.latent)
    by_role += np.einsum("st,st->s", direction.paths, priors.paths)
    return np.asarray(by_role.reshape(-1, n_nodes).sum(axis=0))


def shared_stiffness(objective: Objective, direction: Point, stiffness: Point) -> float:
    """Return the information in the priors on coefficients, levels and pools."""
    pools = pool_deviations(direction.effects, objective.rows.node_roles)
    shared = direction.shared @ stiffness.shared
    shared += direction.levels @ stiffness.levels
    return float(shared + objective.penalties.pools * (pools @ pools))


def _clustered_score(
    clusters: Clusters, information: FisherInformation, direction: Point
) -> ClusteredScore:
    """Split the score along a direction, at the information's point."""
    objective = information.objective

    def split(by_row: Floats, priors: Point, sign: int) -> ClusterSums:
        """Split a sum over the rows, plus or minus the priors along the direction."""
        own_priors = priors_by_node(direction, priors, clusters.n_nodes)
        pairs = clusters.by_pair(by_row)
        nodes = clusters.by_node(pairs) + sign * own_priors
        total = float(pairs.sum()) + sign * direction.dot(priors)
        return ClusterSums(pairs, nodes, total)

    moves = information.moves_along(direction).astype(float)
    pull = objective.penalty_gradient(information.point)
    stiffness = objective.penalty_gradient(direction)

    return ClusteredScore(
        value=split(moves * information.pearson, pull, -1),
        information=split(moves**2, stiffness, 1),
        from_priors=direction.dot(stiffness),
        from_shared_priors=shared_stiffness(objective, direction, stiffness),
    )


def _normal_statistic(
    size: float, score: ClusteredScore, squared_bias: float, inflation: float
) -> float:
    """Divide a score by the largest of its errors: the model's, by pair and by node.

    Squares about zero overstate the variance when the hypothesis is far off. Squares
    about the mean understate it when a few nodes decide, even with Student's t. The
    statistic is midway between the two.
    """
    from scipy.special import ndtri_exp, stdtr

    information = score.information

    def standardized(variance: float) -> float:
        return size / math.sqrt(max(variance, 0.0) + squared_bias + 1e-300)

    def by_model_and_pair(pairs: Floats) -> float:
        by_pair = inflation * float(pairs @ pairs) + score.from_priors
        return standardized(max(information.total, by_pair))

    by_node = standardized(score.value.node_squares() + score.from_shared_priors)
    about_zero = min(by_model_and_pair(score.value.pairs), by_node)

    # A cluster's mean is its share of the whole score, which goes by its information.
    per_information = score.value.total / (information.total + 1e-300)
    centered = score.value.minus(information, per_information)
    leverage = information.node_squares() / (information.total**2 + 1e-300)
    node_variance = centered.node_squares() / (1 - min(leverage, _MOST_LEVERAGE))
    by_node = standardized(node_variance + score.from_shared_priors)

    # That is Student's t. Turn it into the normal score of the same tail.
    freedom = max(score.effective_nodes() - 1, _LEAST_FREEDOM)
    if tail := float(stdtr(freedom, -by_node)):
        by_node = -float(ndtri_exp(math.log(tail)))
    about_mean = min(by_model_and_pair(centered.pairs), by_node)

    return (about_zero + about_mean) / 2


def _rising(tried: dict[float, float]) -> Floats:
    """Sort one side's points, and reject no value unless all beyond it are rejected."""
    distances, statistics = np.array(sorted(tried.items())).T
    statistics = np.minimum.accumulate(statistics[::-1])[::-1]

    # A faint slope lets the curve be read in both directions.
    return np.array([distances, statistics + _FAINT * distances / distances[-1]])
