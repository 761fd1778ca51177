"""The tests of `score_test.py`, for indicators that come by the hundred.

An indicator's direction moves few rows much: mostly those of its category and of the
reference. So its test visits only those, and takes the score of the rest to be linear.
It also keeps to one straight line in each row's log rate and linear predictor, which
leaves out the product of two nodes' changes in their traits.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, totals
from nx_dynhomophily.estimation.family import HIGH_TAIL
from nx_dynhomophily.estimation.inference.sandwich import (
    FIRST_COEF,
    FisherInformation,
    Sandwich,
)
from nx_dynhomophily.estimation.inference.score_test import (
    ClusteredScore,
    ClusterSums,
    priors_by_node,
    shared_stiffness,
    squared_bias,
    statistic_of,
)
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.likelihood.rows import Rows
from nx_dynhomophily.estimation.threads import in_turn

_LARGE_REFERENCE = 8  # times a category's rows; it then adds little to the variance
_MOST_REST = 0.15  # of the information, in the rows that are not visited
_NOTABLE = 0.02  # of the same, in a category
_ROWS_EACH = 200  # of a category, which are enough to tell that

# Up to here, tests that visit all rows take about a second.
_FEW_COLUMNS = 100
_FEW_CELLS = 1_000_000  # rows times columns


def needs_shortcut(rows: Rows, column: int) -> bool:
    """Tell whether a column is an indicator that gets the test of this module."""
    is_small = rows.n_coefs <= _FEW_COLUMNS and rows.n_coefs * len(rows) <= _FEW_CELLS
    return column >= len(rows.z) and not is_small


class IndicatorTests:
    """What the tests of all indicators share."""

    def __init__(self, sandwich: Sandwich, by_pair: Floats) -> None:
        self.sandwich = sandwich
        self.by_pair = by_pair  # the covariance of the targets
        self.objective = sandwich.solution.objective
        self.pull = self.objective.penalty_gradient(sandwich.solution.point)

        # For each code: its rows, and the code of its set's reference.
        self._categories: dict[int, tuple[Ints, int]] = {}
        rows = sandwich.rows
        for reference, codes in enumerate(rows.codes, start=rows.n_coefs):
            order = np.argsort(codes.astype(np.uint16), kind="stable")
            for own in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
                self._categories[int(codes[own[0]])] = (own, reference)

    def rows_of(self, column: int) -> Ints:
        """List the rows of an indicator's category and of the reference."""
        own, reference = self._categories[column]
        others = self._categories[reference][0]
        if len(others) > _LARGE_REFERENCE * len(own):
            return own
        return np.append(own, others)

    def rows_moved(self, column: int, direction: Point) -> Ints:
        """List the rows of all categories that a direction moves notably."""
        sample = self._sample
        codes = sample.rows.codes[self._categories[column][1] - sample.rows.n_coefs]
        by_code = totals(codes, sample.moves_along(direction) ** 2)
        notable = {column, *np.flatnonzero(by_code > _NOTABLE * by_code.sum()).tolist()}
        return np.concatenate([self._categories[code][0] for code in sorted(notable)])

    @cached_property
    def _sample(self) -> FisherInformation:
        """The information in evenly spaced rows, which stand in for their category."""
        from nx_dynhomophily.estimation.likelihood.kernel import thin

        # Keep a row in proportion to its part in what is known of its category.
        whole = self.sandwich.information
        by_row = whole.by_predictor.astype(float) ** 2 + 1e-300
        shares = [by_row / totals(codes, by_row)[codes] for codes in whole.rows.codes]
        chances = (_ROWS_EACH * np.max(shares, axis=0)).clip(1e-12, 1)
        kept = np.empty(len(by_row), np.uint32)
        kept = kept[: thin(np.sqrt(chances, dtype=np.float32), 1.0, 0.5, kept)]

        rows = whole.rows.take(kept)
        rows = replace(
            rows, exposure=(rows.exposure / chances[kept]).astype(np.float32)
        )
        objective = replace(self.objective, rows=rows, guards=None)
        return FisherInformation(objective, whole.point, in_turn)


class IndicatorTest:
    """The test of one indicator, at any value."""

    def __init__(self, shared: IndicatorTests, column: int) -> None:
        sandwich = self.sandwich = shared.sandwich
        objective = self.objective = shared.objective

        # A step of length 1 along this direction moves the coefficient's target by
        # `information`, and the reported coefficient by `speed`.
        target = FIRST_COEF + column
        direction = sandwich.solved[target]
        information = max(float(sandwich.inverse[target, target]), 1e-300)
        self.speed = information * float(sandwich.to_coef[column + 1, target])

        # The priors are quadratic, so their part of the score is linear as well.
        n_nodes = sandwich.clusters.n_nodes
        stiffness = objective.penalty_gradient(direction)
        self.pull_by_node = priors_by_node(direction, shared.pull, n_nodes)
        self.stiffness_by_node = priors_by_node(direction, stiffness, n_nodes)
        self.pull = direction.dot(shared.pull)
        from_priors = direction.dot(stiffness)
        self.squared_bias = squared_bias(sandwich, direction, stiffness)

        # Node effects or other terms may spread the comparison over more categories.
        nearest = shared.rows_of(column)
        scores, seen = self._visit(nearest, direction)
        if information - from_priors - seen > _MOST_REST * information:
            moved = shared.rows_moved(column, direction)
            if not np.array_equal(np.sort(moved), np.sort(nearest)):
                scores, seen = self._visit(moved, direction)

        # The other rows vary as much beyond the model as all pairs do together.
        rest = max(information - from_priors - seen, 0.0)
        excess = max(float(shared.by_pair[target, target]) / information, 1.0)
        self.slope = from_priors + rest
        self.from_priors = from_priors + excess * rest
        self.from_shared = (
            shared_stiffness(objective, direction, stiffness) + excess * rest
        )
        self.node_scores = self._split(scores, -self.pull_by_node, -self.pull).nodes

    def statistic(self, offset: float) -> tuple[float, float]:
        """Test the estimate plus an offset; also count the nodes that decide."""
        length = offset / self.speed
        scores, informations, total = self._scores(length)
        pull_by_node = self.pull_by_node + length * self.stiffness_by_node

        score = ClusteredScore(
            value=self._split(scores, -pull_by_node, -self.pull - length * self.slope),
            information=self._split(informations, self.stiffness_by_node, self.slope),
            from_priors=self.from_priors,
            from_shared_priors=self.from_shared,
        )
        value = total - self.at_estimate - length * self.slope
        inflation = self.sandwich.inflation
        return statistic_of(offset, value, score, self.squared_bias, inflation)

    def _visit(self, visited: Ints, direction: Point) -> tuple[Floats, float]:
        """Take some rows, and return their scores and total information."""
        objective = self.objective
        self.rows = objective.rows.take(visited)
        self.events = objective.events[visited]
        point = self.sandwich.solution.point
        self.line = _line(self.rows, objective.signs, point, direction)

        clusters = self.sandwich.clusters
        if clusters.pair is None:
            pairs = visited
            self.pair = np.arange(len(visited))
        else:
            pairs, self.pair = np.unique(clusters.pair[visited], return_inverse=True)
        self.ends = [
            end[pairs].astype(np.intp) for end in (clusters.first, clusters.second)
        ]

        scores, informations, self.at_estimate = self._scores(0.0)
        return scores, float(informations.sum())

    def _scores(self, length: float) -> tuple[Floats, Floats, float]:
        """Return each row's score and information, and the score that the loss sees."""
        from nx_dynhomophily.estimation.likelihood.kernel import scores_along

        objective = self.objective
        log_rate, predictor, rate_change, predictor_change = self.line
        by_row = np.empty((3, len(self.rows)))
        scores_along(
            np.exp((log_rate + length * rate_change).clip(-100, 100)),
            predictor + length * predictor_change, rate_change, predictor_change,
            self.rows.events, self.events, self.rows.exposure,
            objective.family.code, objective.tail, HIGH_TAIL, by_row,
        )  # fmt: skip
        by_row /= objective.dispersion
        return by_row[0], by_row[1], float(by_row[2].sum())

    def _split(self, by_row: Floats, own: Floats, others: float) -> ClusterSums:
        """Split a sum over the rows, to which the nodes add their `own` parts."""
        pairs = totals(self.pair, by_row)
        nodes = own + sum(totals(end, pairs, len(own)) for end in self.ends)
        return ClusterSums(pairs, nodes, float(pairs.sum()) + others)


def _line(rows: Rows, signs: Floats, point: Point, direction: Point) -> list[Floats]:
    """Return the rows' log rates and predictors, and how a direction changes both."""
    cells = [rows.first_cell.astype(np.intp), rows.second_cell.astype(np.intp)]
    line: list[Floats] = []
    for values in point, direction:
        by_cell = values.log_rates().ravel()
        line.append(by_cell[cells[0]] + by_cell[cells[1]])
        line.append(rows.covariate_effects(values.shared[1:]).astype(float))

    if len(signs):
        first, second = (point.latent.take(end, 0) for end in (rows.first, rows.second))
        change = direction.latent.take(rows.first, 0) * second
        change += direction.latent.take(rows.second, 0) * first
        line[1] += (first * second) @ signs
        line[3] += change @ signs
    return line
