"""What the data say of each parameter at a point: the Fisher information, in parts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.bands import Band
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.threads import MAX_CHUNKS, Mapper, in_turn


@dataclass(frozen=True, eq=False)
class Curvature:
    """The blocks of the information that matter most, without the penalties."""

    shared: Floats  # of (c, b)
    by_step: Floats  # of each step's level with (c, b), as steps × (1 + coefficients)
    blocks: Floats  # of each slot's effect and traits, as slots × (1 + rank)²
    cells: Floats  # of each cell's log rate, as slots × steps
    cell_scores: Floats  # the log-likelihood's derivative by the same
    informative_z: Floats  # the mean of Z, weighted by the information on the bracket
    dispersion: float  # how much more pairs vary than the model says; at least 1
    sampling: float  # how much more a step's sums vary because steps were sampled

    @property
    def effects(self) -> Floats:
        """The information on each slot's effect."""
        return self.blocks[:, 0, 0]

    @cached_property
    def latent(self) -> Floats:
        """The information on each trait, as slots × rank."""
        return np.diagonal(self.blocks, axis1=1, axis2=2)[:, 1:]


class _BandBlocks:
    """The traits' part of each slot's block, added up by matrix products."""

    def __init__(self, ends: Floats, each: Mapper) -> None:
        self.signed, self.each = np.ascontiguousarray(ends[:, 1:]), each
        self.upper = np.triu_indices(self.signed.shape[1])
        self.products = self.signed[:, self.upper[0]] * self.signed[:, self.upper[1]]
        self.cross = np.zeros(self.signed.shape)
        self.squares = np.zeros(self.products.shape)
        self.waiting: list[tuple[Band, Floats, Floats]] = []  # a band for each thread

    def add(self, band: Band, by_rate: Floats, by_bracket: Floats) -> None:
        self.waiting.append((band, by_rate, by_bracket))
        if len(self.waiting) == MAX_CHUNKS:
            self._add_waiting()

    def _add_waiting(self) -> None:
        for pieces in self.each(self._multiply, self.waiting):
            for total, slots, piece in pieces:
                total[slots] += piece
        self.waiting = []

    def _multiply(
        self, job: tuple[Band, Floats, Floats]
    ) -> list[tuple[Floats, slice, Floats]]:
        """Give what a band adds, each piece with its total and its place there."""
        band, by_rate, by_bracket = job
        pieces: list[tuple[Floats, slice, Floats]] = []
        for total, factors, values in (
            (self.cross, self.signed, by_rate * by_bracket),
            (self.squares, self.products, by_bracket**2),
        ):
            weights = band.matrix(values)
            pieces.append((total, band.first, weights @ factors[band.second]))
            pieces.append((total, band.second, weights.T @ factors[band.first]))
        return pieces

    def blocks(self, effects: Floats) -> Floats:
        self._add_waiting()
        size, (k, m) = self.signed.shape[1] + 1, self.upper
        blocks = np.empty((len(effects), size, size))
        blocks[:, 0, 0] = effects
        blocks[:, 0, 1:] = blocks[:, 1:, 0] = self.cross
        blocks[:, k + 1, m + 1] = blocks[:, m + 1, k + 1] = self.squares
        return blocks


def measure(objective: Objective, point: Point, each: Mapper = in_turn) -> Curvature:
    """Take the curvature, in one pass over the rows."""
    from nx_dynhomophily.estimation.likelihood.kernel import add_blocks

    whole, size = objective.rows, len(point.shared)
    ends = np.column_stack([np.ones(whole.n_slots), point.latent * objective.signs])
    blocks = np.zeros((whole.n_slots, ends.shape[1], ends.shape[1]))
    cells, cell_scores = np.zeros((2, whole.n_slots * whole.width))
    shared, by_step = np.zeros((size, size)), np.zeros((len(point.levels), size))
    bracket, z_sum, squares = np.zeros(whole.n_slots), np.zeros(size - 1), 0.0
    from_sampling = 0.0
    by_band = _BandBlocks(ends, each) if objective.bands else None
    if by_band is not None:  # the kernel is left with the effects
        ends, blocks = np.ones((whole.n_slots, 1)), np.zeros((whole.n_slots, 1, 1))
    for number, slopes in enumerate(objective.slopes(point)):
        rows, score, root = slopes.rows, slopes.score(), np.sqrt(slopes.information())
        by_rate, by_bracket = root * slopes.by_rate, root * slopes.by_bracket
        add_blocks(
            rows.first, rows.second, rows.first_cell, rows.second_cell,
            by_rate, by_bracket, score * slopes.by_rate, ends,
            blocks, cells, cell_scores, bracket, np.empty(ends.shape[1]),
        )  # fmt: skip
        if by_band is not None:
            by_band.add(objective.bands[number], by_rate, by_bracket)
        design = np.empty((size, len(rows)))
        design[0] = by_rate
        np.multiply(rows.z, by_bracket, out=design[1:])
        shared += design @ design.T
        z_sum += design[1:] @ by_bracket
        if len(by_step):
            assert rows.step is not None
            for k, column in enumerate(design):
                by_step[:, k] += np.bincount(rows.step, column * by_rate, len(by_step))
        by_pair = rows.by_pair(score * slopes.by_bracket)
        squares += float(by_pair @ by_pair)
        if rows.steps_sampled:
            from_sampling += float(
                (score * slopes.by_rate) ** 2 @ (1 - 1 / rows.weight)
            )
    total = float(bracket.sum()) / 2 + 1e-300
    return Curvature(
        shared=shared,
        by_step=by_step,
        blocks=blocks if by_band is None else by_band.blocks(blocks[:, 0, 0]),
        cells=cells.reshape(whole.n_slots, -1),
        cell_scores=cell_scores.reshape(whole.n_slots, -1),
        informative_z=z_sum / total,
        dispersion=max(1.0, squares / total),
        sampling=1 + from_sampling / (float(shared[0, 0]) + 1e-300),
    )
