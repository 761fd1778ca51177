"""Columns of Z that are stored as codes, since at most one of a set is 1 in any row.

`mix` can have 399 such columns. The kernels look up a row's coefficient by its code,
and so take no longer than for one column. They work with *raw* coefficients: one for
each plain column, for each indicator, and then for each set's reference category.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, totals


class RawCoefficients(NamedTuple):
    """The linear map from the standardized columns' coefficients to raw ones."""

    factors: Floats  # by coefficient
    constants: Floats  # by coefficient: what centering its column adds to every row
    takes_constant: (
        Floats  # 1 for the codes of the first set, of which each row has one
    )

    @property
    def size(self) -> int:
        """How many raw coefficients there are."""
        return len(self.takes_constant)

    def of(self, coef: Floats) -> Floats:
        """Apply the map along the last axis."""
        if self.size == len(self.factors):  # there are no indicators
            return coef
        raw = np.multiply.outer(coef @ self.constants, self.takes_constant)
        raw[..., : len(self.factors)] += coef * self.factors
        return np.asarray(raw)

    def chain(self, by_raw: Floats) -> Floats:
        """Apply the chain rule to derivatives by raw coefficients, on the last axis."""
        if self.size == len(self.factors):
            return by_raw
        direct = by_raw[..., : len(self.factors)] * self.factors
        through_constant = np.multiply.outer(
            by_raw @ self.takes_constant, self.constants
        )
        return np.asarray(direct + through_constant)


class CodedColumns(NamedTuple):
    """Sets of indicators, as the solver keeps them."""

    codes: Ints  # sets × rows: the position of a raw coefficient
    raw: RawCoefficients
    center: Floats  # of each indicator
    spread: Floats


def coded_columns(
    categories: Sequence[Ints], n_plain: int, share: Floats, n_pairs: float
) -> CodedColumns:
    """Standardize sets of indicators, which follow the plain columns.

    In each set, category 0 is the reference, and k marks its k-th indicator.
    """
    sizes = [int(category.max()) for category in categories]
    n_coefs = n_plain + sum(sizes)
    starts = n_plain + np.cumsum([0, *sizes])

    codes = np.empty((len(categories), len(share)), np.uint32)
    center = np.empty(0)
    for k, category in enumerate(categories):
        codes[k] = np.where(category, starts[k] + category - 1, n_coefs + k)
        center = np.append(center, totals(category, share)[1:] / n_pairs)
    spread = np.sqrt(center * (1 - center))

    takes_constant = np.zeros(n_coefs + len(categories))
    if sizes:
        takes_constant[[*range(*starts[:2]), n_coefs]] = 1
    raw = RawCoefficients(
        factors=np.append(np.ones(n_plain), 1 / spread),
        constants=np.append(np.zeros(n_plain), -center / spread),
        takes_constant=takes_constant,
    )
    return CodedColumns(codes, raw, center, spread)


def add_information(
    matrix: Floats, plain: Floats, codes: Ints, by_predictor: Floats
) -> None:
    """Add the indicators' rows and columns to the information on the raw (c, b).

    `plain` has the derivatives by c and by the plain columns' coefficients.
    """
    size = len(matrix) - 1
    squares = by_predictor**2
    of_coefs = matrix[1:, 1:]
    for k, own in enumerate(codes):
        for column, derivative in enumerate(plain):
            cross = totals(own, derivative * by_predictor, size)
            matrix[column, 1:] += cross
            matrix[1:, column] += cross

        of_coefs[np.diag_indices(size)] += totals(own, squares, size)
        for other in codes[:k]:
            cross = totals(own * size + other, squares, size**2).reshape(size, size)
            of_coefs += cross + cross.T
