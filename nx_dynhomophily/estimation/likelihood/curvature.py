"""The Fisher information at a point, in the blocks that matter most.

The whole matrix is far too large to form. Its blocks on the diagonal are enough to
precondition a search, to choose the priors, and to count the parameters.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, totals
from nx_dynhomophily.estimation.likelihood.indicators import add_information
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.likelihood.rows import Rows
from nx_dynhomophily.estimation.threads import Mapper, in_turn


@dataclass(frozen=True, eq=False)
class Curvature:
    """Blocks of the information, without the penalties; and sums of the scores."""

    shared: Floats  # of (c, b)
    by_step: Floats  # of each step's level with (c, b), as steps × (1 + coefficients)
    blocks: Floats  # of each node role's effect and traits, as node roles × (1 + rank)²
    cells: Floats  # of each cell's log rate, as node roles × steps
    cell_scores: Floats  # the log-likelihood's derivative by the same
    informative_z: Floats  # the mean of Z, weighted by the information
    misfit: Floats  # by node role: the norm of its rows' scores by the predictor
    overdispersion: float  # how much more pairs vary than the model says; at least 1
    sampling: float  # how much more a step's sums vary because steps were sampled

    @property
    def effects(self) -> Floats:
        """The information on each node role's effect."""
        return self.blocks[:, 0, 0]

    @cached_property
    def latent(self) -> Floats:
        """The information on each trait, as node roles × rank."""
        return np.diagonal(self.blocks, axis1=1, axis2=2)[:, 1:]


class _CurvatureSums(NamedTuple):
    """What a pass adds up over the rows. All are arrays, so that they add in place.

    Coefficients are raw here.
    """

    shared: Floats
    by_step: Floats
    blocks: Floats  # with bands, of the effects alone
    products: Floats  # with bands, the rest of each block: see `_trait_products`
    cells: Floats
    cell_scores: Floats
    predictor: Floats  # by node role: the information on the linear predictor
    predictor_squares: Floats  # by node role: the squared scores by the same
    z: Floats
    squares: Floats  # of the pairs' scores, and of those that sampling steps adds


def curvature_at(
    objective: Objective, point: Point, mapper: Mapper = in_turn
) -> Curvature:
    """Compute the curvature, in one pass over the rows."""
    rows = objective.rows
    signed = point.latent * objective.signs

    # A row's derivative by one end's traits is the other end's signed traits.
    partners = np.ones((rows.n_node_roles, 1))
    if objective.bands:
        # Matrix products handle the traits. There are few node roles, so each thread
        # can afford sums of its own.
        products = _trait_products(signed)
        spans = objective.spans
    else:
        partners = np.hstack([partners, signed])
        products = np.empty((rows.n_node_roles, 0))
        spans = [(0, len(rows))]

    add_span = partial(_sum_span, objective, point, partners, products)
    sums, *others = mapper(add_span, spans)
    for more in others:
        for field, part in zip(sums, more, strict=True):
            field += part

    blocks = sums.blocks
    if objective.bands:
        blocks = _whole_blocks(sums, objective.rank)

    def chain(by_raw: Floats) -> Floats:
        return np.hstack([by_raw[:, :1], rows.raw.chain(by_raw[:, 1:])])

    # Each row was counted at both of its ends.
    information = float(sums.predictor.sum()) / 2 + 1e-300
    pair_squares, sampling_squares = sums.squares.tolist()
    return Curvature(
        shared=chain(chain(sums.shared).T),
        by_step=chain(sums.by_step),
        blocks=blocks,
        cells=sums.cells.reshape(rows.n_node_roles, -1),
        cell_scores=sums.cell_scores.reshape(rows.n_node_roles, -1),
        informative_z=rows.raw.chain(sums.z) / information,
        misfit=np.sqrt(sums.predictor_squares),
        overdispersion=max(1.0, pair_squares / information),
        sampling=1 + sampling_squares / (float(sums.shared[0, 0]) + 1e-300),
    )


def _sum_span(
    objective: Objective,
    point: Point,
    partners: Floats,
    products: Floats,
    span: tuple[int, int],
) -> _CurvatureSums:
    """Add up a span of the rows, a piece at a time."""
    from nx_dynhomophily.estimation.likelihood.kernel import add_blocks

    n_shared = 1 + objective.rows.raw.size
    n_node_roles, block_size = partners.shape
    n_cells = n_node_roles * objective.rows.width
    sums = _CurvatureSums(
        shared=np.zeros((n_shared, n_shared)),
        by_step=np.zeros((len(point.levels), n_shared)),
        blocks=np.zeros((n_node_roles, block_size, block_size)),
        products=np.zeros(products.shape),
        cells=np.zeros(n_cells),
        cell_scores=np.zeros(n_cells),
        predictor=np.zeros(n_node_roles),
        predictor_squares=np.zeros(n_node_roles),
        z=np.zeros(n_shared - 1),
        squares=np.zeros(2),
    )
    bands = {band.span.start: band for band in objective.bands}

    for fitted in objective.fitted_rows(point, span):
        # In units of a row's standard error, a product of derivatives is information.
        rows = fitted.rows
        per_error = np.sqrt(fitted.information())
        by_rate = per_error * fitted.by_rate
        by_predictor = per_error * fitted.by_predictor
        score = fitted.score()
        rate_score = score * fitted.by_rate
        predictor_score = score * fitted.by_predictor

        add_blocks(
            rows.first, rows.second, rows.first_cell, rows.second_cell,
            by_rate, by_predictor, rate_score, predictor_score, partners,
            sums.blocks, sums.cells, sums.cell_scores,
            sums.predictor, sums.predictor_squares, np.empty(block_size),
        )  # fmt: skip
        if bands:
            band = bands[fitted.span.start]
            single = np.s_[:, : objective.rank]
            double = np.s_[:, objective.rank :]
            cross = by_rate * by_predictor
            band.add_product(cross, products[single], sums.products[single])
            band.add_product(by_predictor**2, products[double], sums.products[double])
        _add_shared(sums, rows, by_rate, by_predictor)

        # A pair's rows need not be independent, so they are summed before squaring.
        by_pair = rows.by_pair(predictor_score)
        sums.squares[0] += by_pair @ by_pair
        if rows.steps_sampled:
            sums.squares[1] += rate_score**2 @ (1 - 1 / rows.weight)
    return sums


def _add_shared(
    sums: _CurvatureSums, rows: Rows, by_rate: Floats, by_predictor: Floats
) -> None:
    """Add the information on the level and the coefficients."""
    size = 1 + len(rows.z)
    design = np.empty((size, len(rows)))
    design[0] = by_rate
    np.multiply(rows.z, by_predictor, out=design[1:])
    sums.shared[:size, :size] += design @ design.T
    sums.z[: len(rows.z)] += design[1:] @ by_predictor

    if len(rows.codes):
        add_information(sums.shared, design, rows.codes, by_predictor)
    for codes in rows.codes:
        sums.z[:] += totals(codes, by_predictor**2, len(sums.z))

    if n_steps := len(sums.by_step):
        assert rows.step is not None
        for k, column in enumerate(design):
            sums.by_step[:, k] += np.bincount(rows.step, column * by_rate, n_steps)
        for codes in rows.codes:
            np.add.at(sums.by_step, (rows.step, 1 + codes), by_predictor * by_rate)


def _trait_products(signed: Floats) -> Floats:
    """Return each node role's traits, and then the product of each two of them."""
    k, m = np.triu_indices(signed.shape[1])
    return np.hstack([signed, signed[:, k] * signed[:, m]])


def _whole_blocks(sums: _CurvatureSums, rank: int) -> Floats:
    """Put the sums of `_trait_products` in their places in each node role's block."""
    # Row by row, a block's upper triangle is the effect, the traits, their products.
    upper = np.hstack([sums.blocks[:, 0], sums.products])
    places = np.empty((rank + 1, rank + 1), np.intp)
    k, m = np.triu_indices(rank + 1)
    places[k, m] = places[m, k] = np.arange(len(k))
    return upper.take(places, axis=1)
