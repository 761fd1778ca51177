"""The penalized negative log-likelihood of a part, its gradient and its curvature.

Internally P_ij = link(exp(c + a_i + a_j), g_ij), where g = z'b + w_i' S w_j, plus 1
for the identity link, z is standardized and S = diag(signs). The level c is free and
the 1 is fixed, so that the penalties cannot pull down the number of events.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.rows import Rows
from nx_dynhomophily.estimation.threads import Mapper, chunks

COEF_RIDGE = 0.01
"""Keeps a coefficient finite under separation; it is far too faint to bias one."""

_MAX_LOG_RATE = 50.0
_NO_DETAIL = np.empty((3, 0))


class Point(NamedTuple):
    """Values of (c, b), a and w; also a gradient or a direction."""

    shared: Floats
    effects: Floats
    latent: Floats

    def flat(self) -> Floats:
        """Join the values into one vector."""
        return np.concatenate([self.shared, self.effects, self.latent.ravel()])

    def like(self, vector: Floats) -> Point:
        """Cut a vector into arrays of the same shapes."""
        middle = len(self.shared) + len(self.effects)
        latent = vector[middle:].reshape(self.latent.shape)
        return Point(
            vector[: len(self.shared)], vector[len(self.shared) : middle], latent
        )


class Slopes(NamedTuple):
    """For each row: P, and its derivatives by the log rate and by the bracket."""

    probability: Floats
    by_rate: Floats
    by_bracket: Floats

    def information(self, rows: Rows) -> Floats:
        """Give each row's Fisher information about its P."""
        return rows.exposure / self._variance()

    def bracket_information(self, rows: Rows) -> Floats:
        """Give each row's Fisher information about its bracket."""
        return self.information(rows) * self.by_bracket**2

    def score(self, rows: Rows, events: Floats | None = None) -> Floats:
        """Give the derivative of each row's log-likelihood by its P."""
        events = rows.events if events is None else events
        return (events - rows.exposure * self.probability) / self._variance()

    def _variance(self) -> Floats:
        chance = self.probability
        return np.asarray((chance + 1e-200) * np.maximum(1 - chance, 1e-16))


class Curvature(NamedTuple):
    """Fisher information: the whole block of (c, b), and the diagonal of the rest."""

    shared: Floats
    effects: Floats
    latent: Floats


class Guards(NamedTuple):
    """What keeps latent traits from distorting the rest, under the identity link."""

    events: Floats  # stand in for the rows' events in the loss
    anchor: float  # a further ridge on what would put a negative constant into H
    tilt: Floats  # the slope of a linear term in b


@dataclass(frozen=True, eq=False)
class Objective:
    """The loss for given signs and penalties.

    `precision` is each slot's 1/σ², or None without node effects. It penalizes effects
    about the mean of their group, which conditions the problem far better than about
    zero and has the same minimum. `ridge` on w is the nuclear norm penalty on H.
    """

    rows: Rows
    logit: bool
    signs: Floats
    precision: Floats | None
    ridge: float
    guards: Guards | None = None

    @property
    def events(self) -> Floats:
        """The events that the loss sees."""
        return self.rows.events if self.guards is None else self.guards.events

    def evaluate(self, point: Point, each: Mapper) -> tuple[float, Point]:
        """Give the loss and its gradient."""
        loss, gradient = self._sweep(point, each, _NO_DETAIL)
        pull = self.penalty_gradient(point)
        for total, value, part in zip(gradient, point, pull, strict=True):
            loss += float(np.vdot(value, part)) / 2
            total += part
        if self.guards is not None:
            loss += float(self.guards.tilt @ point.shared[1:])
            gradient.shared[1:] += self.guards.tilt
        if self.precision is None:
            gradient.effects[:] = 0
        return loss, gradient

    def penalty_gradient(self, point: Point) -> Point:
        """Give the gradient of the penalties, which are all quadratic."""
        shared = COEF_RIDGE * point.shared
        shared[0] = 0
        precision = 0.0 if self.precision is None else self.precision
        latent = self.ridge * point.latent
        if self.guards is not None:
            axis = self.rows.constant_axis
            against = self.rows.two_mode | (self.signs < 0)
            latent += np.outer(
                axis, self.guards.anchor * against * (axis @ point.latent)
            )
        return Point(shared, precision * self.deviations(point.effects), latent)

    def deviations(self, effects: Floats) -> Floats:
        """Center node effects within their groups."""
        groups = self.rows.groups
        if not self.rows.two_mode:
            return effects - float(effects.sum()) / len(effects)
        means: Floats = np.bincount(groups, effects) / np.bincount(groups)
        return effects - means[groups]

    def slopes(self, point: Point, each: Mapper) -> Slopes:
        """Give each row's probability and its derivatives."""
        detail = np.empty((3, len(self.rows)))
        self._sweep(point, each, detail)
        return Slopes(*detail)

    def curvature(self, point: Point, slopes: Slopes) -> Curvature:
        """Give the likelihood's curvature, without that of the penalties."""
        rows, root = self.rows, np.sqrt(slopes.information(self.rows))
        # The shared block only guides the search, so single precision will do.
        design = np.empty((len(point.shared), len(rows)), np.float32)
        design[0] = by_rate = root * slopes.by_rate
        root *= slopes.by_bracket
        np.multiply(rows.z, root.astype(np.float32), out=design[1:])
        latent = (
            rows.spread_over(root**2, point.latent**2)
            if len(self.signs)
            else point.latent
        )
        return Curvature(
            (design @ design.T).astype(float), rows.by_slot(by_rate**2), latent
        )

    def _sweep(self, point: Point, each: Mapper, detail: Floats) -> tuple[float, Point]:
        from nx_dynhomophily.estimation.likelihood.kernel import BLOCK, sweep

        rows, coef = self.rows, point.shared[1:]
        log_rates = point.effects + point.shared[0] / 2
        rates = np.exp(log_rates.clip(-_MAX_LOG_RATE, _MAX_LOG_RATE))

        def chunk(gradient: Point, start: int, stop: int) -> float:
            work = np.empty((6, BLOCK))
            return float(sweep(
                rows.first, rows.second, self.events, rows.exposure, rows.z, self.logit,
                rates, point.latent, self.signs, coef,
                gradient.effects, gradient.latent, gradient.shared[1:],
                work, work.view(np.int64), detail is not _NO_DETAIL, detail,
                start, stop,
            ))  # fmt: skip

        losses, gradient = accumulate(chunk, point, len(rows), each)
        gradient.latent[:] *= self.signs
        return sum(losses), gradient


def accumulate(
    work: Callable[[Point, int, int], Any], like: Point, count: int, each: Mapper
) -> tuple[list[Any], Point]:
    """Let `work` add each chunk of rows to its own gradient; sum those in order."""
    size = sum(field.size for field in like)

    def chunk(span: tuple[int, int]) -> tuple[Any, Floats]:
        vector = np.zeros(size)
        return work(like.like(vector), *span), vector

    results, (vector, *others) = zip(*each(chunk, chunks(count)), strict=True)
    for other in others:
        vector += other
    total = like.like(vector)
    total.shared[0] = total.effects.sum() / 2  # c is half in each end's effect
    return list(results), total
