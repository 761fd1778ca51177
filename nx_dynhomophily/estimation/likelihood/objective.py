"""The penalized negative log-likelihood of a part, and its gradient.

Internally P_ijt = link(exp(c + a_i + a_j + c_t + u_it + u_jt), g_ij), where
g = z'b + w_i' S w_j, plus 1 for the identity link, z is standardized and
S = diag(signs). The level c is free and the 1 is fixed, so that the penalties cannot
pull down the number of events.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.estimation.family import HIGH_TAIL, LOW_TAIL
from nx_dynhomophily.estimation.likelihood.bands import Band
from nx_dynhomophily.estimation.likelihood.penalties import Penalties, Point
from nx_dynhomophily.estimation.likelihood.rows import Rows
from nx_dynhomophily.estimation.threads import Mapper, chunks

_MAX_LOG_RATE = 50.0  # a wild trial step must not overflow
_BAND_RANK = 2  # from here on, matrix products beat the loop over pairs
_BAND_WORK = 80_000  # rows times rank; below this, their calls cost more than they save
_NO_DETAIL, _NO_SIGNS = np.empty((3, 0)), np.empty(0)
_NO_BAND = np.empty(0, np.uint32), np.empty(0), np.empty(0)


class Slopes(NamedTuple):
    """A piece of the rows, with P and its derivatives by the log rate and predictor."""

    span: slice
    rows: Rows
    probability: Floats
    by_rate: Floats
    by_predictor: Floats
    variance: Floats  # P (1 - P)

    def information(self) -> Floats:
        """Return each row's Fisher information about its P."""
        return self.rows.exposure / self.variance

    def score(self, events: Floats | None = None) -> Floats:
        """Return the derivative of each row's log-likelihood by its P.

        `events`, if given, are those of all rows, and stand in for the observed ones.
        """
        seen = self.rows.events if events is None else events[self.span]
        return (seen - self.rows.exposure * self.probability) / self.variance


class Guards(NamedTuple):
    """What keeps latent traits from distorting the rest, under the identity link."""

    events: Floats  # stand in for the rows' events in the loss
    anchor: float  # a further ridge on what would put a negative constant into H
    tilt: Floats  # the slope of a linear term in b


class Sums(NamedTuple):
    """What a kernel adds up: by cell, by coefficient and by trait."""

    cells: Floats
    coef: Floats
    latent: Floats


@dataclass(frozen=True, eq=False)
class Objective:
    """The loss for given signs and penalties."""

    rows: Rows
    logit: bool
    signs: Floats
    penalties: Penalties
    guards: Guards | None = None
    tail: float = LOW_TAIL  # where the identity link starts to bend

    @property
    def events(self) -> Floats:
        """The events that the loss sees."""
        return self.rows.events if self.guards is None else self.guards.events

    def evaluate(self, point: Point, each: Mapper) -> tuple[float, Point]:
        """Return the loss and its gradient."""
        loss, gradient = self.data_loss(point, self.events, each)
        pull = self.penalty_gradient(point)
        loss += point.dot(pull) / 2
        for total, part in zip(gradient, pull, strict=True):
            total += part
        if self.guards is not None:
            loss += float(self.guards.tilt @ point.shared[1:])
            gradient.shared[1:] += self.guards.tilt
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
        against = self.rows.node_roles.two_mode | (self.signs < 0)
        if self.guards is None or not against.any():
            return None
        return np.asarray(self.guards.anchor * against)

    def data_loss(
        self, point: Point, events: Floats, each: Mapper
    ) -> tuple[float, Point]:
        """Return the negative log-likelihood of some events, and its gradient."""
        sweep = _Sweep(self, point, events)
        loss, gradient = accumulate(sweep.add, point, self.rows, self.spans, each)
        gradient.latent[:] *= self.signs
        return loss, gradient

    @property
    def bands(self) -> list[Band]:
        """The bands of the rows, if they are the quicker way to the traits."""
        rank = len(self.signs)
        is_quicker = rank >= _BAND_RANK and rank * len(self.rows) >= _BAND_WORK
        return self.rows.bands if is_quicker else []

    @cached_property
    def spans(self) -> list[tuple[int, int]]:
        """The ranges of rows that threads share out; none cuts a band."""
        spans = chunks(len(self.rows))
        if not self.bands:
            return spans
        starts = np.array([band.span.start for band in self.bands])
        cuts = {int(starts[np.abs(starts - start).argmin()]) for start, _ in spans}
        return list(pairwise([*sorted(cuts), len(self.rows)]))

    def slopes(
        self, point: Point, within: tuple[int, int] | None = None
    ) -> Iterator[Slopes]:
        """Return each row's probability and its derivatives, a piece at a time."""
        sweep, unused = _Sweep(self, point, self.events), _no_sums(point, self.rows)
        for span, rows in self.rows.pieces():
            if within is not None and not within[0] <= span.start < within[1]:
                continue
            chance, by_rate, by_predictor = detail = np.empty((3, len(rows)))
            sweep.add(unused, span.start, span.stop, detail)
            variance = (chance + 1e-200) * np.maximum(1 - chance, 1e-16)
            yield Slopes(span, rows, chance, by_rate, by_predictor, variance)


class _Sweep:
    """The kernel's passes over the rows at one point."""

    def __init__(self, objective: Objective, point: Point, events: Floats) -> None:
        self.objective, self.point, self.events = objective, point, events
        logs = np.maximum(point.log_rates().ravel(), -_MAX_LOG_RATE)
        self.rates = np.exp(np.minimum(logs, _MAX_LOG_RATE, out=logs), out=logs)

    def add(
        self, sums: Sums, start: int, stop: int, detail: Floats = _NO_DETAIL
    ) -> float:
        """Add rows to the sums and give their loss; or else fill `detail`."""
        objective, latent = self.objective, self.point.latent
        if not objective.bands:
            return self._kernel(sums, start, stop, detail, objective.signs, _NO_BAND)
        loss = 0.0
        for band in objective.bands:
            if start <= band.span.start < stop:
                one, other = latent[band.first], latent[band.second]
                products = (one * objective.signs) @ other.T
                slopes = np.zeros(band.shape)
                arrays = band.places, products.ravel(), slopes.ravel()
                ends = band.span.start, band.span.stop
                loss += self._kernel(sums, *ends, detail, _NO_SIGNS, arrays)
                if detail is _NO_DETAIL:
                    sums.latent[band.first] += slopes @ other
                    sums.latent[band.second] += slopes.T @ one
        return loss

    def _kernel(
        self,
        sums: Sums,
        start: int,
        stop: int,
        detail: Floats,
        signs: Floats,
        band: tuple[Ints, Floats, Floats],
    ) -> float:
        from nx_dynhomophily.estimation.likelihood.kernel import BLOCK, sweep

        rows, point, work = self.objective.rows, self.point, np.empty((6, BLOCK))
        return float(sweep(
            rows.first, rows.second, rows.first_cell, rows.second_cell,
            self.events, rows.exposure, rows.z,
            self.objective.logit, self.objective.tail, HIGH_TAIL,
            self.rates, point.latent, signs, point.shared[1:],
            sums.cells, sums.latent, sums.coef, *band,
            work, detail is not _NO_DETAIL, detail, start, stop,
        ))  # fmt: skip


def accumulate(
    work: Callable[[Sums, int, int], float],
    like: Point,
    rows: Rows,
    spans: list[tuple[int, int]],
    each: Mapper,
) -> tuple[float, Point]:
    """Let `work` add each span of rows to sums of its own; add those up in order."""

    def chunk(span: tuple[int, int]) -> tuple[float, Sums]:
        sums = _no_sums(like, rows)
        return work(sums, *span), sums

    (loss, total), *others = each(chunk, spans)
    for more, sums in others:
        loss += more
        for field, part in zip(total, sums, strict=True):
            field += part
    return loss, like.gathered(*total)


def _no_sums(like: Point, rows: Rows) -> Sums:
    cells = np.zeros(rows.n_node_roles * rows.width)
    return Sums(cells, np.zeros(len(rows.z)), np.zeros(like.latent.shape))
