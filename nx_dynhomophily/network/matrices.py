"""Read matrices of pairs: dense, sparse or labeled."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from nx_dynhomophily.arrays import Bools, Floats, Ints
from nx_dynhomophily.errors import InputError, some
from nx_dynhomophily.network.labels import as_known, plain_text


class MatrixEntries(NamedTuple):
    """The entries of a matrix that are off its diagonal and not zero."""

    first: Ints
    second: Ints
    values: Floats
    size: int
    labels: tuple[Hashable, ...] | None
    symmetric: bool


def read_matrix(matrix: Any, subject: str) -> MatrixEntries:
    """Read a square matrix; `subject` names it in errors."""
    labels = None
    if isinstance(matrix, pd.DataFrame):
        matrix = aligned(matrix, subject)
        labels, _ = axis_labels(matrix, subject)
    cells = nonzero_cells(matrix, subject)
    size, width = cells.shape
    if size != width:
        hint = " Turn a list of pairs into nx.Graph(pairs)." if width == 2 else ""
        raise InputError(
            f"{subject} has shape {cells.shape}. It must be square, with a row and a "
            f"column for each node.{hint}"
        )
    off = cells.row != cells.col
    first = cells.row[off]
    second = cells.col[off]
    values = cells.data[off]

    if (blank := blank_half(first, second, np.isnan(values), size)).any():
        first, second = first[~blank], second[~blank]
        first, second = np.append(first, second), np.append(second, first)
        values = np.tile(values[~blank], 2)

    symmetric = is_symmetric(first, second, values, size)
    return MatrixEntries(first, second, values, size, labels, symmetric)


def nonzero_cells(
    matrix: Any, subject: str, texts: Mapping[str, float] | None = None
) -> sparse.coo_array:
    """List a matrix's cells, with NaN for the missing and numbers for some `texts`."""
    if isinstance(matrix, nx.Graph):
        raise InputError(f"{subject} is a graph. Pass graphs to dh.Panel itself.")
    if not sparse.issparse(matrix):
        try:
            matrix = _as_floats(matrix, texts or {})
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{subject} is not a matrix of numbers ({error}). Replace any text, "
                "and make a column of labels the index."
            ) from None
    if matrix.ndim != 2:
        raise InputError(
            f"{subject} has shape {matrix.shape}. It must have a row and a column for "
            "each node. For several snapshots, pass one flat list of such matrices."
        )
    cells = sparse.coo_array(matrix, dtype=float, copy=True)
    cells.sum_duplicates()
    cells.eliminate_zeros()
    return cells


def _as_floats(matrix: Any, texts: Mapping[str, float]) -> Floats:
    cells = np.asarray(matrix)
    if cells.dtype.kind in "OU":
        cells = np.where(pd.isna(cells), np.nan, cells.astype(object))
        for text, number in {"": np.nan, **texts}.items():
            cells[cells == text] = number
    if np.ma.isMaskedArray(matrix):
        cells = np.where(np.ma.getmaskarray(matrix), np.nan, cells)
    return cells.astype(float, copy=False)


def blank_half(first: Ints, second: Ints, is_missing: Bools, size: int) -> Bools:
    """Mark the cells on one side of the diagonal, if they alone are all missing."""
    n_pairs = size * (size - 1) // 2
    halves = [
        half
        for half in (first < second, first > second)
        if np.count_nonzero(half & is_missing) == n_pairs
    ]
    if len(halves) == 1 and size > 2:
        return halves[0]
    return np.zeros(len(first), bool)


def is_symmetric(first: Ints, second: Ints, values: Floats, size: int) -> bool:
    """Compare the halves of a matrix, but for rounding. NaN equals anything."""
    square = sparse.csr_array((values, (first, second)), (size, size))
    gaps = (square - square.T).data
    scale = np.abs(values[np.isfinite(values)]).max(initial=0)
    return not (np.abs(gaps) > 1e-9 * scale).any()


def axis_labels(
    frame: pd.DataFrame, subject: str
) -> tuple[tuple[Hashable, ...], tuple[Hashable, ...]]:
    """Return the labels of the rows and of the columns."""
    for axis in (frame.index, frame.columns):
        if axis.has_duplicates:
            raise InputError(
                f"{subject} repeats the labels "
                f"{some(axis[axis.duplicated()].tolist())}. Give each node one row and "
                "one column."
            )
    return tuple(frame.index.tolist()), tuple(frame.columns.tolist())


def aligned(frame: pd.DataFrame, subject: str, hint: str = "") -> pd.DataFrame:
    """Put the columns in the order of the rows."""
    rows, columns = axis_labels(frame, subject)
    # pd.read_csv makes numbers of the rows' labels, and leaves the header as text.
    columns = tuple(as_known(columns, rows))
    if odd := sorted(set(rows) ^ set(columns), key=repr):
        raise InputError(
            f"{subject} has shape {frame.shape}, with {some(odd)} on only one axis. "
            f"Label its rows and its columns by the same nodes.{hint}"
        )
    position = {label: k for k, label in enumerate(columns)}
    return frame.iloc[:, [position[label] for label in rows]]


def is_numbered(frame: pd.DataFrame) -> bool:
    """Tell whether a frame has only the labels that pandas gives by default."""
    return all(axis.equals(pd.RangeIndex(len(axis))) for axis in frame.axes)


def is_xarray(matrix: object) -> bool:
    """Recognize xarray's arrays, as which the rdata package gives R's matrices."""
    return all(hasattr(matrix, name) for name in ("dims", "coords", "to_pandas"))


def with_labels(
    matrix: Any, given: Collection[Hashable] | None, bipartite: bool = False
) -> Any:
    """Turn an xarray into a DataFrame if its labels name nodes; leave all else alone.

    `given` are the user's own labels of the rows, which may replace the matrix's.
    """
    if not is_xarray(matrix) or matrix.ndim != 2:
        return matrix
    frame = matrix.to_pandas()
    named = [
        axis
        for axis, name in zip(frame.axes, matrix.dims, strict=True)
        if name in matrix.coords and not _are_automatic(axis)
    ]

    # R often labels one axis only, or writes X1 above the column of the row 1.
    if frame.shape[0] == frame.shape[1] and not bipartite:
        labels = [set(map(plain_text, axis)) for axis in frame.axes]
        if all(name in matrix.coords for name in matrix.dims) and labels[0] & labels[1]:
            named = frame.axes
        elif named:
            frame = frame.set_axis(named[0], axis=0).set_axis(named[0], axis=1)

    if given is not None:
        own = as_known(frame.index.tolist(), given)
        if bipartite or set(own).isdisjoint(given):
            return frame.to_numpy()
        frame = frame.set_axis(pd.Index(own, tupleize_cols=False), axis=0)
    return frame if named else frame.to_numpy()


def _are_automatic(labels: pd.Index[Any]) -> bool:
    """Recognize the labels that R makes up: 1, 2, 3, or V1, V2, V3."""
    texts = [str(label).lstrip("VX") for label in labels]
    return texts == [str(k + 1) for k in range(len(labels))]
