"""Treat the traits of a nearly full table as matrices, a band of nodes at a time.

Where most pairs have a row, one matrix product gives H for all of them several times
faster than a loop over the pairs. A band is small enough to stay in the cache.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, run_starts
from nx_dynhomophily.estimation.threads import FEW_ROWS

_BAND_ROWS = 2**15
_MOST_CELLS = 3  # for each row; in a sparser table the loop is quicker


class Band(NamedTuple):
    """Some rows, and the rectangle of node roles that holds their pairs."""

    span: slice
    first: slice
    second: slice
    places: Ints  # of the rows in the flattened rectangle

    @property
    def shape(self) -> tuple[int, int]:
        """The height and width of the rectangle."""
        return self.first.stop - self.first.start, self.second.stop - self.second.start

    def matrix(self, values: Floats) -> Floats:
        """Add up a value of the band's rows in the rectangle."""
        height, width = self.shape
        totals = np.bincount(self.places, values, height * width)
        return np.asarray(totals, float).reshape(height, width)

    def spread(self, values: Floats, vectors: Floats, totals: Floats) -> None:
        """Multiply vectors by the symmetric matrix of a value, and add to `totals`."""
        matrix = self.matrix(values)
        totals[self.first] += matrix @ vectors[self.second]
        totals[self.second] += matrix.T @ vectors[self.first]


def bands_of(first: Ints, second: Ints) -> list[Band]:
    """Cut sorted rows into bands of whole nodes; give none for a sparse table."""
    height = int(first.max()) - int(first.min()) + 1
    width = int(second.max()) - int(second.min()) + 1
    if height * width > 2 * _MOST_CELLS * len(first) or (first[1:] < first[:-1]).any():
        return []
    starts = np.flatnonzero(run_starts(first))
    # Two threads must get equal shares.
    count = 1 if len(first) < FEW_ROWS else 2 * math.ceil(len(first) / (2 * _BAND_ROWS))
    wanted = np.arange(count) * len(first) // count
    cuts = np.unique(starts[np.searchsorted(starts, wanted, side="right") - 1])
    bands = []
    for start, stop in pairwise([*cuts.tolist(), len(first)]):
        i, j = first[start:stop], second[start:stop]
        rows, columns = (slice(int(end.min()), int(end.max()) + 1) for end in (i, j))
        places = (i - rows.start) * (columns.stop - columns.start) + (j - columns.start)
        bands.append(Band(slice(start, stop), rows, columns, places.astype(np.uint32)))
    return bands


def rectangle(bands: list[Band], values: Floats) -> tuple[slice, slice, Floats]:
    """Join a value of all bands in one matrix, after the roles of its two sides."""
    top, bottom = bands[0].first.start, bands[-1].first.stop
    left = min(band.second.start for band in bands)
    right = max(band.second.stop for band in bands)
    matrix = np.zeros((bottom - top, right - left), values.dtype)
    for band in bands:
        corner = matrix[band.first.start - top :, band.second.start - left :]
        corner[: band.shape[0], : band.shape[1]] = band.matrix(values[band.span])
    return slice(top, bottom), slice(left, right), matrix
