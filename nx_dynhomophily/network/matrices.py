"""Read square matrices of pairs: dense, sparse or labeled."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.errors import InputError, some


class Entries(NamedTuple):
    """The entries of a matrix that are off its diagonal and not zero."""

    first: Ints
    second: Ints
    values: Floats
    size: int
    labels: tuple[Hashable, ...] | None
    symmetric: bool
    loops: int


def read_matrix(matrix: Any, subject: str) -> Entries:
    """Read a square matrix; `subject` names it in errors."""
    labels = None
    if isinstance(matrix, nx.Graph):
        raise InputError(f"{subject} is a graph. Pass graphs to dh.Panel itself.")
    if isinstance(matrix, pd.DataFrame):
        labels = _labels(matrix, subject)
        matrix = matrix.iloc[:, matrix.columns.get_indexer(matrix.index)]
    try:
        dense = None if sparse.issparse(matrix) else np.asarray(matrix, float)
    except (TypeError, ValueError):
        raise InputError(
            f"{subject} is not a matrix of numbers. Replace text and missing values."
        ) from None
    shape = matrix.shape if dense is None else dense.shape
    if len(shape) != 2 or shape[0] != shape[1]:
        hint = " Turn a list of pairs into nx.Graph(pairs)." * (shape[1:] == (2,))
        if len(shape) != 2:
            hint = " For several snapshots, pass one flat list of such matrices."
        raise InputError(
            f"{subject} has shape {shape}. It must be square, with a row and a column "
            f"for each node.{hint}"
        )
    cells = sparse.coo_array(matrix if dense is None else dense, dtype=float, copy=True)
    cells.sum_duplicates()
    cells.eliminate_zeros()
    off = cells.row != cells.col
    first, second, values = cells.row[off], cells.col[off], cells.data[off]
    square = sparse.csr_array((values, (first, second)), shape)
    gaps = (square - square.T).data
    scale = np.abs(values[np.isfinite(values)]).max(initial=0)
    symmetric = not (np.abs(gaps) > 1e-9 * scale).any()
    return Entries(
        first, second, values, shape[0], labels, symmetric, int((~off).sum())
    )


def _labels(frame: pd.DataFrame, subject: str) -> tuple[Hashable, ...]:
    for axis in (frame.index, frame.columns):
        if axis.has_duplicates:
            raise InputError(
                f"{subject} repeats the labels "
                f"{some(axis[axis.duplicated()].tolist())}. Give each node one row and "
                "one column."
            )
    rows, columns = frame.index.tolist(), frame.columns.tolist()
    if odd := sorted(set(rows) ^ set(columns), key=repr):
        raise InputError(
            f"{subject} has shape {frame.shape}, with {some(odd)} on only one axis. "
            "Label its rows and its columns by the same nodes."
        )
    return tuple(rows)
