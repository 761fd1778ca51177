"""Ridge logistic regression with a random level for each step, by Newton's method.

All pairs of a step share its accidents. Without a level to absorb them, a column that
is constant within steps would seem to be known from every pair, not from every step.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from nx_dynhomophily.arrays import Bools, Floats, Ints, run_starts, totals

_BLOCK = 4096  # rows at a time
_MAX_ITER = 60
_DONE = 0.05  # a gain in log-likelihood that no forecast would show
_NEARLY_DONE = 3.0  # from here the curvature is good enough to choose ridges by
_ROUNDS = 2  # of choosing them
_LEVEL_RIDGE = 10.0  # first guess: a step's odds are typically 30% off
_GUESS_WEIGHT = 2.0  # a first guess counts as much as this many well-known values


@dataclass(frozen=True, eq=False)
class Problem:
    """Rows in the order of their steps. The first column of `design` is all 1."""

    design: Floats  # columns × rows, in single precision
    event: Bools
    weight: Floats
    step: Ints


class _Quadratic(NamedTuple):
    """The log-likelihood near a point: slopes, and curvature in three blocks."""

    by_coef: Floats
    by_level: Floats
    coefs: Floats
    cross: Floats  # steps × columns
    levels: Floats  # the diagonal

    def solve(
        self, by_coef: Floats, by_level: Floats, ridge: Floats, level_ridge: float
    ) -> tuple[Floats, Floats, Floats]:
        """Eliminate the levels, and give both solutions and the inverse left."""
        diagonal = self.levels + level_ridge
        reduced = self.coefs + np.diag(ridge) - self.cross.T / diagonal @ self.cross
        inverse = np.linalg.inv(reduced)
        coef = inverse @ (by_coef - self.cross.T @ (by_level / diagonal))
        return coef, (by_level - self.cross @ coef) / diagonal, inverse


def fit_ridge(
    problem: Problem, ridge: Floats, learned: Sequence[Bools] = (), levels: bool = True
) -> Floats:
    """Return the coefficients, with an intercept that suits a step of unknown level.

    Each set of columns in `learned` shares a ridge, which empirical Bayes moves from
    the first guess in `ridge`.
    """
    search = _RidgeNewton(problem, ridge, _LEVEL_RIDGE if levels else 1e12)
    rounds = _ROUNDS * levels
    gain = np.inf
    for _ in range(_MAX_ITER):
        quadratic = search.quadratic()
        if rounds and gain < _NEARLY_DONE:
            search.choose_ridges(quadratic, ridge, learned)
            rounds -= 1
        gain = search.descend(quadratic)
        if gain < _DONE and not rounds:
            break
    return search.without_levels()


class _RidgeNewton:
    def __init__(self, problem: Problem, ridge: Floats, level_ridge: float) -> None:
        self.problem = problem
        self.ridge = ridge.copy()
        self.level_ridge = level_ridge
        self.step = np.cumsum(run_starts(problem.step)) - 1
        self.coef, self.level = np.zeros(len(ridge)), np.zeros(self.step[-1] + 1)
        hits = problem.weight @ problem.event
        total = problem.weight.sum()
        self.coef[0] = np.log((hits + 0.01) / (total - hits + 0.01))
        self.odds = np.full(len(self.step), self.coef[0])

    def loss(self, odds: Floats, coef: Floats, level: Floats) -> float:
        signed = np.where(self.problem.event, -odds, odds)
        by_row = np.maximum(signed, 0) + np.log1p(np.exp(-np.abs(signed)))
        penalty = self.ridge @ coef**2 + self.level_ridge * level @ level
        return float(self.problem.weight @ by_row + penalty / 2)

    def quadratic(self) -> _Quadratic:
        problem = self.problem
        size = len(self.coef)
        count = len(self.level)
        chance = expit(self.odds)
        residual = problem.weight * (problem.event - chance)
        variance = problem.weight * chance * (1 - chance)
        by_coef = np.zeros(size)
        coefs = np.zeros((size, size))
        cross = np.zeros((count, size))
        roots = np.sqrt(variance).astype(np.float32)
        for start in range(0, len(chance), _BLOCK):
            rows = slice(start, start + _BLOCK)
            block = problem.design[:, rows]
            step = self.step[rows]
            by_coef += block @ residual[rows].astype(np.float32)
            scaled = block * roots[rows]
            coefs += scaled @ scaled.T
            firsts = np.flatnonzero(run_starts(step))
            scaled *= roots[rows]
            cross[step[firsts]] += np.add.reduceat(scaled, firsts, axis=1).T
        # Single precision may leave the matrix just short of positive definite.
        coefs[np.diag_indices(size)] *= 1 + 1e-5
        by_level, levels = (totals(self.step, x) for x in (residual, variance))
        return _Quadratic(by_coef, by_level, coefs, cross, levels)

    def descend(self, quadratic: _Quadratic) -> float:
        """Take a Newton step, halved until it gains, and give the gain."""
        coef, level, _ = quadratic.solve(
            quadratic.by_coef - self.ridge * self.coef,
            quadratic.by_level - self.level_ridge * self.level,
            self.ridge,
            self.level_ridge,
        )
        odds = coef.astype(np.float32) @ self.problem.design + level[self.step]
        before = self.loss(self.odds, self.coef, self.level)
        for length in 0.5 ** np.arange(20):
            point = (
                self.odds + length * odds,
                self.coef + length * coef,
                self.level + length * level,
            )
            if (after := self.loss(*point)) < before:
                self.odds, self.coef, self.level = point
                return before - after
        return 0.0

    def choose_ridges(
        self, quadratic: _Quadratic, guess: Floats, learned: Sequence[Bools]
    ) -> None:
        """Make each ridge the number of well-known values over their sum of squares.

        That is MacKay's fixed point, here on the quadratic, so it never reads the rows.
        """
        by_coef, by_level, coefs, cross, levels = quadratic
        by_coef = by_coef + coefs @ self.coef + cross.T @ self.level
        by_level = by_level + cross @ self.coef + levels * self.level

        def chosen(values: Floats, unknown: Floats, first: float) -> float:
            known = (1 - unknown).clip(0).sum() + _GUESS_WEIGHT
            return float(known / (values @ values + _GUESS_WEIGHT / first))

        for _ in range(8):
            coef, level, inverse = quadratic.solve(
                by_coef, by_level, self.ridge, self.level_ridge
            )
            diagonal = levels + self.level_ridge
            shared = cross / diagonal[:, None]
            variance = 1 / diagonal + ((shared @ inverse) * shared).sum(axis=1)
            self.level_ridge = chosen(level, self.level_ridge * variance, _LEVEL_RIDGE)
            unknown = self.ridge * np.diag(inverse)
            for columns in learned:
                first = float(guess[columns][0])
                self.ridge[columns] = chosen(coef[columns], unknown[columns], first)

    def without_levels(self) -> Floats:
        """Move the intercept until as many events are expected as with the levels."""
        weight = self.problem.weight
        odds = self.odds - self.level[self.step]
        wanted = weight @ expit(self.odds)
        shift = 0.0
        for _ in range(20):
            chance = expit(odds + shift)
            slope = weight @ (chance * (1 - chance)) + 1e-12
            move = float(np.clip((wanted - weight @ chance) / slope, -1, 1))
            shift += move
            if abs(move) < 1e-6:
                break
        return np.append(self.coef[0] + shift, self.coef[1:])
