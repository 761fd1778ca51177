"""What the data say of each parameter at a point: the Fisher information, in parts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.likelihood.rows import Rows
from nx_dynhomophily.estimation.threads import Mapper, in_turn


@dataclass(frozen=True, eq=False)
class Curvature:
    """The blocks of the information that matter most, without the penalties."""

    shared: Floats  # of (c, b)
    by_step: Floats  # of each step's level with (c, b), as steps × (1 + coefficients)
    blocks: Floats  # of each node role's effect and traits, as node roles × (1 + rank)²
    cells: Floats  # of each cell's log rate, as node roles × steps
    cell_scores: Floats  # the log-likelihood's derivative by the same
    # The mean of Z, weighted by the information on the linear predictor.
    informative_z: Floats
    # By node role: the length of its rows' scores by the linear predictor.
    misfit: Floats
    dispersion: float  # how much more pairs vary than the model says; at least 1
    sampling: float  # how much more a step's sums vary because steps were sampled

    @property
    def effects(self) -> Floats:
        """The information on each node role's effect."""
        return self.blocks[:, 0, 0]

    @cached_property
    def latent(self) -> Floats:
        """The information on each trait, as node roles × rank."""
        return np.diagonal(self.blocks, axis1=1, axis2=2)[:, 1:]


class _Sums(NamedTuple):
    """What a pass adds up over the rows."""

    shared: Floats
    by_step: Floats
    blocks: Floats  # with bands, of the effects alone
    products: Floats  # with bands, the rest of each block: see `_trait_products`
    cells: Floats
    cell_scores: Floats
    predictor: Floats  # by node role: the information on the linear predictor
    # By node role: the squared scores by the linear predictor.
    predictor_squares: Floats
    z: Floats
    squares: Floats  # of the pairs' scores, and of those that sampling steps adds


def measure(objective: Objective, point: Point, each: Mapper = in_turn) -> Curvature:
    """Take the curvature, in one pass over the rows."""
    rows, signed = objective.rows, point.latent * objective.signs
    # There are few node roles, so each thread can have sums of its own.
    if objective.bands:
        ends, spans = np.ones((rows.n_node_roles, 1)), objective.spans
        products = _trait_products(signed)
    else:
        ends = np.column_stack([np.ones(rows.n_node_roles), signed])
        spans, products = [(0, len(rows))], np.empty((rows.n_node_roles, 0))
    sums, *others = each(partial(_add_up, objective, point, ends, products), spans)
    for more in others:
        for field, part in zip(sums, more, strict=True):
            field += part
    total = float(sums.predictor.sum()) / 2 + 1e-300
    of_pairs, of_sampling = sums.squares.tolist()
    return Curvature(
        shared=sums.shared,
        by_step=sums.by_step,
        blocks=_whole_blocks(sums, signed.shape[1]) if objective.bands else sums.blocks,
        cells=sums.cells.reshape(rows.n_node_roles, -1),
        cell_scores=sums.cell_scores.reshape(rows.n_node_roles, -1),
        informative_z=sums.z / total,
        misfit=np.sqrt(sums.predictor_squares),
        dispersion=max(1.0, of_pairs / total),
        sampling=1 + of_sampling / (float(sums.shared[0, 0]) + 1e-300),
    )


def _add_up(
    objective: Objective,
    point: Point,
    ends: Floats,
    products: Floats,
    span: tuple[int, int],
) -> _Sums:
    """Add up a span of the rows, a piece at a time."""
    from nx_dynhomophily.estimation.likelihood.kernel import add_blocks

    size, (n_node_roles, width) = len(point.shared), ends.shape
    sums = _Sums(
        shared=np.zeros((size, size)),
        by_step=np.zeros((len(point.levels), size)),
        blocks=np.zeros((n_node_roles, width, width)),
        products=np.zeros(products.shape),
        cells=np.zeros(n_node_roles * objective.rows.width),
        cell_scores=np.zeros(n_node_roles * objective.rows.width),
        predictor=np.zeros(n_node_roles),
        predictor_squares=np.zeros(n_node_roles),
        z=np.zeros(size - 1),
        squares=np.zeros(2),
    )
    bands = {band.span.start: band for band in objective.bands}
    for slopes in objective.slopes(point, span):
        rows, score, root = slopes.rows, slopes.score(), np.sqrt(slopes.information())
        by_rate, by_predictor = root * slopes.by_rate, root * slopes.by_predictor
        rate_score, predictor_score = (
            score * slopes.by_rate,
            score * slopes.by_predictor,
        )
        add_blocks(
            rows.first, rows.second, rows.first_cell, rows.second_cell,
            by_rate, by_predictor, rate_score, predictor_score, ends,
            sums.blocks, sums.cells, sums.cell_scores,
            sums.predictor, sums.predictor_squares, np.empty(width),
        )  # fmt: skip
        if bands:
            band, rank = bands[slopes.span.start], len(objective.signs)
            cross, squares = np.s_[:, :rank], np.s_[:, rank:]
            band.spread(by_rate * by_predictor, products[cross], sums.products[cross])
            band.spread(by_predictor**2, products[squares], sums.products[squares])
        _add_shared(sums, rows, by_rate, by_predictor)
        by_pair = rows.by_pair(predictor_score)
        sums.squares[0] += by_pair @ by_pair
        if rows.steps_sampled:
            sums.squares[1] += rate_score**2 @ (1 - 1 / rows.weight)
    return sums


def _add_shared(sums: _Sums, rows: Rows, by_rate: Floats, by_predictor: Floats) -> None:
    """Add the information on the level and the coefficients."""
    design = np.empty((len(sums.shared), len(rows)))
    design[0] = by_rate
    np.multiply(rows.z, by_predictor, out=design[1:])
    sums.shared[:] += design @ design.T
    sums.z[:] += design[1:] @ by_predictor
    if n_steps := len(sums.by_step):
        assert rows.step is not None
        for k, column in enumerate(design):
            sums.by_step[:, k] += np.bincount(rows.step, column * by_rate, n_steps)


def _trait_products(signed: Floats) -> Floats:
    """Return each node role's traits, and then the product of each two of them."""
    k, m = np.triu_indices(signed.shape[1])
    return np.hstack([signed, signed[:, k] * signed[:, m]])


def _whole_blocks(sums: _Sums, rank: int) -> Floats:
    """Put the sums of `_trait_products` in their places in each node role's block."""
    # Row by row, a block's upper triangle is the effect, the traits, their products.
    upper = np.hstack([sums.blocks[:, 0], sums.products])
    places = np.empty((rank + 1, rank + 1), np.intp)
    k, m = np.triu_indices(rank + 1)
    places[k, m] = places[m, k] = np.arange(len(k))
    return upper.take(places, axis=1)
