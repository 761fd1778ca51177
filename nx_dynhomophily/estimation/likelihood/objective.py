"""The penalized negative log-likelihood of a part, and its gradient.

The mean of pair ij at step t is the family's link of a rate and a linear predictor:

    rate      = exp(c + a_i + a_j + c_t + u_it + u_jt)
    predictor = neutral + z'b + w_i' S w_j

Here z is standardized, S = diag(signs), and the neutral predictor is 1 under the
identity link and else 0. The level c is free and the 1 is fixed, so that the penalties
cannot pull down the number of events.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.estimation.family import HIGH_TAIL, LOW_TAIL, Family
from nx_dynhomophily.estimation.likelihood.penalties import Penalties, Point
from nx_dynhomophily.estimation.likelihood.rows import Band, Rows
from nx_dynhomophily.estimation.threads import Mapper, chunks

_MAX_LOG_RATE = 50.0  # a wild trial step must not overflow
_BAND_RANK = 2  # from here on, matrix products beat the loop over pairs
_BAND_WORK = 80_000  # rows times rank; below this, their calls cost more than they save

# The kernel is compiled for one signature, so what it should skip is passed empty.
_NO_FITTED = np.empty((3, 0))
_NO_SIGNS = np.empty(0)
_NO_BAND = (np.empty(0, np.uint32), np.empty(0), np.empty(0))


class FittedRows(NamedTuple):
    """A piece of the rows, with each one's mean and that mean's derivatives."""

    span: slice
    rows: Rows
    mean: Floats
    by_rate: Floats  # the derivative by the log rate
    by_predictor: Floats
    variance: Floats  # of one outcome

    def expected(self) -> Floats:
        """Return each row's expected events."""
        return self.mean * self.rows.exposure

    def information(self) -> Floats:
        """Return each row's Fisher information about its mean."""
        return self.rows.exposure / self.variance

    def score(self, events: Floats | None = None) -> Floats:
        """Return the derivative of each row's log-likelihood by its mean.

        `events`, if given, are those of all rows, and stand in for the observed ones.
        """
        seen = self.rows.events if events is None else events[self.span]
        return (seen - self.expected()) / self.variance


class Guards(NamedTuple):
    """What keeps latent traits from distorting the rest, under the identity link.

    `priors.choose_guards` gives the reason for each.
    """

    events: Floats  # stand in for the rows' events in the loss
    anchor: float  # a further ridge on what would put a negative constant into H
    tilt: Floats  # the slope of a linear term in b


class GradientSums(NamedTuple):
    """What a kernel adds up: by cell, by raw coefficient and by trait."""

    cells: Floats
    coef: Floats
    latent: Floats

    @classmethod
    def zeros(cls, rows: Rows, rank: int) -> GradientSums:
        """Start the sums for some rows."""
        return cls(
            cells=np.zeros(rows.n_node_roles * rows.width),
            coef=np.zeros(rows.raw.size),
            latent=np.zeros((rows.n_node_roles, rank)),
        )


@dataclass(frozen=True, eq=False)
class Objective:
    """The loss for given signs and penalties."""

    rows: Rows
    family: Family
    signs: Floats
    penalties: Penalties
    guards: Guards | None = None
    tail: float = LOW_TAIL  # where the identity link starts to bend
    dispersion: float = 1.0  # multiplies each variance, and so divides the likelihood

    @property
    def rank(self) -> int:
        """How many latent traits a node role has."""
        return len(self.signs)

    @property
    def events(self) -> Floats:
        """The events that the loss sees."""
        return self.rows.events if self.guards is None else self.guards.events

    def evaluate(self, point: Point, mapper: Mapper) -> tuple[float, Point]:
        """Return the loss and its gradient."""
        loss, gradient = self.data_loss(point, self.events, mapper)

        # A quadratic penalty is half of the point times its gradient.
        pull = self.penalty_gradient(point)
        loss += point.dot(pull) / 2
        for field, part in zip(gradient, pull, strict=True):
            field += part

        if self.guards is not None:
            loss += float(self.guards.tilt @ point.shared[1:])
            gradient.shared[1:] += self.guards.tilt

        # Without node effects, those in the point stay at zero.
        if self.penalties.effects is None:
            gradient.effects[:] = 0
        return loss, gradient

    def penalty_gradient(self, point: Point) -> Point:
        """Return the gradient of the quadratic penalties."""
        node_roles = self.rows.node_roles
        pull = self.penalties.gradient(point, node_roles)
        if self._anchors is not None:
            axis = node_roles.constant_axis
            pull.latent[:] += np.outer(axis, self._anchors * (axis @ point.latent))
        return pull

    @cached_property
    def _anchors(self) -> Floats | None:
        """The anchor on each trait, if any can put a negative constant into H."""
        can_be_negative = self.rows.node_roles.two_mode | (self.signs < 0)
        if self.guards is None or not can_be_negative.any():
            return None
        return np.asarray(self.guards.anchor * can_be_negative)

    def data_loss(
        self, point: Point, events: Floats, mapper: Mapper
    ) -> tuple[float, Point]:
        """Return the negative log-likelihood of some events, and its gradient."""
        sweep = _Sweep(self, point, events)
        loss, gradient = sum_over_spans(sweep.add, point, self.rows, self.spans, mapper)

        # The kernel leaves out the signs and the dispersion.
        gradient.latent[:] *= self.signs
        if self.family.has_dispersion:
            loss /= self.dispersion
            for field in gradient:
                field /= self.dispersion
        return loss, gradient

    def fitted_rows(
        self, point: Point, within: tuple[int, int] | None = None
    ) -> Iterator[FittedRows]:
        """Yield each row's mean and its derivatives, a piece at a time.

        `within` keeps the pieces that start in one range of the rows.
        """
        start, stop = within or (0, len(self.rows))
        sweep = _Sweep(self, point, self.events)
        unused = GradientSums.zeros(self.rows, self.rank)

        for span, rows in self.rows.pieces():
            if start <= span.start < stop:
                fitted = np.empty((3, len(rows)))
                sweep.add(unused, span.start, span.stop, fitted)
                mean, by_rate, by_predictor = fitted
                variance = self.family.variance(mean)
                variance *= self.dispersion
                yield FittedRows(span, rows, mean, by_rate, by_predictor, variance)

    @property
    def bands(self) -> list[Band]:
        """The bands of the rows, if they are the quicker way to the traits."""
        if self.rank < _BAND_RANK or self.rank * len(self.rows) < _BAND_WORK:
            return []
        return self.rows.bands

    @cached_property
    def spans(self) -> list[tuple[int, int]]:
        """The ranges of rows that threads share out; none cuts a band."""
        spans = chunks(len(self.rows))
        if not self.bands:
            return spans

        starts = np.array([band.span.start for band in self.bands])
        nearest = {int(starts[np.abs(starts - start).argmin()]) for start, _ in spans}
        return list(pairwise([*sorted(nearest), len(self.rows)]))


def sum_over_spans(
    add: Callable[[GradientSums, int, int], float],
    like: Point,
    rows: Rows,
    spans: list[tuple[int, int]],
    mapper: Mapper,
) -> tuple[float, Point]:
    """Add up a loss and a gradient, for which `add` handles one span of the rows.

    Each span has sums of its own, and these are added in order. So the result is the
    same to the last bit on any number of threads.
    """

    def add_span(span: tuple[int, int]) -> tuple[float, GradientSums]:
        sums = GradientSums.zeros(rows, like.latent.shape[1])
        return add(sums, *span), sums

    (loss, total), *others = mapper(add_span, spans)
    for more, sums in others:
        loss += more
        for field, part in zip(total, sums, strict=True):
            field += part
    return loss, like.gradient_from(
        total.cells, rows.raw.chain(total.coef), total.latent
    )


class _Sweep:
    """The kernel's passes over the rows at one point."""

    def __init__(self, objective: Objective, point: Point, events: Floats) -> None:
        self.objective = objective
        self.point = point
        self.events = events
        self.coef = objective.rows.raw.of(point.shared[1:])

        # In place, since with drift there are many cells.
        logs = np.maximum(point.log_rates().ravel(), -_MAX_LOG_RATE)
        np.minimum(logs, _MAX_LOG_RATE, out=logs)
        self.rates = np.exp(logs, out=logs)

    def add(
        self, sums: GradientSums, start: int, stop: int, fitted: Floats = _NO_FITTED
    ) -> float:
        """Add rows to the sums and return their loss; or else fill `fitted`."""
        objective = self.objective
        if not objective.bands:
            return self._run(sums, slice(start, stop), fitted, objective.signs)

        loss = 0.0
        for band in objective.bands:
            if start <= band.span.start < stop:
                loss += self._add_band(sums, band, fitted)
        return loss

    def _add_band(self, sums: GradientSums, band: Band, fitted: Floats) -> float:
        """Let matrix products do the kernel's work on the traits."""
        first = self.point.latent[band.first]
        second = self.point.latent[band.second]
        h = (first * self.objective.signs) @ second.T
        by_h = np.zeros(band.shape)

        arrays = (band.places, h.ravel(), by_h.ravel())
        loss = self._run(sums, band.span, fitted, _NO_SIGNS, arrays)

        if fitted is _NO_FITTED:
            sums.latent[band.first] += by_h @ second
            sums.latent[band.second] += by_h.T @ first
        return loss

    def _run(
        self,
        sums: GradientSums,
        span: slice,
        fitted: Floats,
        signs: Floats,
        band: tuple[Ints, Floats, Floats] = _NO_BAND,
    ) -> float:
        from nx_dynhomophily.estimation.likelihood.kernel import BLOCK, sweep

        objective = self.objective
        rows = objective.rows
        loss = sweep(
            rows.first, rows.second, rows.first_cell, rows.second_cell,
            self.events, rows.exposure, rows.z, rows.codes,
            objective.family.code, objective.tail, HIGH_TAIL,
            self.rates, self.point.latent, signs, self.coef,
            sums.cells, sums.latent, sums.coef, *band,
            np.empty((6, BLOCK)), fitted, span.start, span.stop,
        )  # fmt: skip
        return float(loss)
