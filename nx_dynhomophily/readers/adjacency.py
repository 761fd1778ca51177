"""Read adjacency matrices, with the codes that surveys put in them, into snapshots."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from nx_dynhomophily.arrays import Bools, Floats, Ints, Objects, totals, union, without
from nx_dynhomophily.errors import InputError, some, warn
from nx_dynhomophily.network.labels import distinct_labels, refuse_twins
from nx_dynhomophily.network.matrices import (
    aligned,
    axis_labels,
    blank_half,
    is_numbered,
    is_symmetric,
    is_xarray,
    nonzero_cells,
    with_labels,
)
from nx_dynhomophily.network.nodes import Nodes, join
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.suspicious import (
    codes_in_matrices,
    is_triangular,
    means_total,
)
from nx_dynhomophily.network.times import have_an_order, in_time_order, moment
from nx_dynhomophily.readers.attributes import (
    NodeRows,
    NodeValues,
    attributes_by_snapshot,
)
from nx_dynhomophily.readers.ids import Known
from nx_dynhomophily.readers.nodetable import (
    ID_NAMES,
    WHICH_IDS,
    NodeTable,
    make_roster,
    read_nodes,
)
from nx_dynhomophily.readers.sources import open_whole
from nx_dynhomophily.readers.table import TableColumn, fold
from nx_dynhomophily.readers.times import wave_name

_SIDES = ("row", "column")
_RECTANGLES = " If rows and columns are different kinds of node, pass bipartite=True."


@dataclass(frozen=True)
class Codes:
    """The values of cells that are not ties."""

    missing: tuple[Any, ...]
    forbidden: tuple[Any, ...]

    @classmethod
    def of(cls, missing: object, forbidden: object) -> Codes:
        """Check the user's arguments."""
        codes = cls(_listed("missing", missing), _listed("forbidden", forbidden))
        if both := [code for code in codes.missing if code in codes.forbidden]:
            raise InputError(
                f"{some(both)} is in both missing= and forbidden=. Keep it in one."
            )
        return codes

    @property
    def texts(self) -> dict[str, float]:
        """A number to stand for each code that is text."""
        return {
            code: _as_number(code, blank)
            for codes, blank in ((self.missing, np.nan), (self.forbidden, -np.inf))
            for code in codes
            if isinstance(code, str)
        }

    def mark(self, values: Floats, codes: tuple[Any, ...]) -> Bools:
        """Mark the cells that hold one of some codes."""
        wanted = np.array([self.texts.get(code, code) for code in codes], float)
        marked = np.isin(values, wanted)
        if np.isnan(wanted).any():
            marked |= np.isnan(values)
        return marked


def _listed(name: str, given: Any) -> tuple[Any, ...]:
    if given is None:
        return ()
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    codes = tuple(np.nan if x is pd.NA else x for x in ([given] if is_one else given))
    for code in codes:
        if not isinstance(code, str | numbers.Real) or isinstance(code, bool):
            raise InputError(
                f"{name}= takes the values of cells, such as 9 or [9, 99], not "
                f"{code!r}. Write such a value in the cells of the pairs."
            )
        if code == 0:
            raise InputError(
                f"{name}= cannot hold 0, which means that there is no tie. Recode the "
                "matrices first."
            )
    return codes


def _as_number(text: str, otherwise: float) -> float:
    try:
        return float(text)
    except ValueError:
        return otherwise


class _Wave(NamedTuple):
    """The cells of one matrix that are not zero, nor on a square's diagonal."""

    row: Ints
    column: Ints
    values: Floats
    is_missing: Bools
    is_forbidden: Bools
    shape: tuple[int, int]
    labels: tuple[tuple[Hashable, ...], tuple[Hashable, ...]] | None
    loops: int

    @property
    def is_labeled(self) -> bool:
        """Whether its labels are more than the numbers of its rows and columns."""
        return self.labels not in (None, tuple(tuple(range(n)) for n in self.shape))

    @property
    def is_tie(self) -> Bools:
        """Mark the cells that hold a tie."""
        return ~self.is_missing & ~self.is_forbidden

    def without_blank_half(self) -> _Wave:
        """Keep only the answered half, if the other was left blank."""
        kept = ~blank_half(self.row, self.column, self.is_missing, self.shape[0])
        cells = ("row", "column", "values", "is_missing", "is_forbidden")
        return self._replace(**{name: getattr(self, name)[kept] for name in cells})

    def is_symmetric(self) -> bool:
        """Compare both halves, in which a cell that is missing equals anything."""
        values = np.where(self.is_forbidden, 0, self.values)
        values[self.is_missing] = np.nan
        return is_symmetric(self.row, self.column, values, self.shape[0])


def read_adjacency(
    matrices: Any,
    labels: Iterable[Hashable] | None,
    directed: bool | None,
    codes: Codes,
    bipartite: bool,
    attributes: object,
    weight: Hashable,
) -> tuple[list[Snapshot], Counter[str]]:
    """Read matrices in one pass; also count the loops left out."""
    times = None
    if isinstance(matrices, Mapping):
        times = in_time_order(list(matrices))
        matrices = [matrices[time] for time in times]

    given = None if labels is None else distinct_labels(labels)
    waves = []
    bare_from_r = []
    for step, matrix in enumerate(_time_first(matrices, bipartite)):
        labeled = _as_labeled(matrix, given, bipartite)
        waves.append(_read_wave(labeled, f"Matrix {step}", codes, bipartite))
        if is_xarray(matrix) and waves[-1].labels is None:
            bare_from_r.append(step)
    if not waves:
        raise InputError("There are no matrices. Pass one for each snapshot.")
    if bare_from_r and given is None and any(wave.labels for wave in waves):
        raise InputError(
            f"The matrices {some(bare_from_r)} have no labels but R's own numbers, so "
            "they cannot be matched with the labeled ones. Label both axes of all."
        )
    _warn_of_totals(waves, bipartite)

    if bipartite:
        nodes, places = _two_sides(waves, given, bool(directed))
    else:
        nodes, places = _one_side(waves, given, _is_directed(waves, directed))
        if not nodes.directed:
            waves = [wave.without_blank_half() for wave in waves]
        elif directed is None:
            _warn_of_zero_half(waves)
    _warn_of_codes(waves, lists_ties_twice=not (bipartite or nodes.directed))

    values: Iterable[NodeValues] = [NodeValues({}, {}, {})] * len(waves)
    if attributes is not None:
        is_bare = not any(wave.is_labeled for wave in waves)
        values = _node_values(attributes, nodes, times, len(waves), is_bare)
    fixed: dict[Hashable, Objects] = {}
    if nodes.sides is not None:
        fixed["bipartite"] = nodes.sides.astype(int).astype(object)

    snapshots = []
    for step, (wave, place, own) in enumerate(zip(waves, places, values, strict=True)):
        snapshot = _as_snapshot(wave, nodes, *place, weight)
        node_data, filled, backfilled = own.of_present(snapshot.present)
        snapshots.append(
            replace(
                snapshot,
                graph={} if times is None else {"time": times[step]},
                step=step,
                node_data=node_data | fixed,
                filled=filled,
                backfilled=backfilled,
            )
        )
    return snapshots, Counter({"self-loops": sum(wave.loops for wave in waves)})


def _as_snapshot(
    wave: _Wave, nodes: Nodes, rows: Ints, columns: Ints, weight: Hashable
) -> Snapshot:
    """Turn cells into pairs, given the node of each row and of each column."""
    pair_ids = nodes.pair_ids(rows[wave.row], columns[wave.column])
    edges = union([pair_ids[wave.is_tie]])
    forbidden = union([pair_ids[wave.is_forbidden]])
    unobserved = without(union([pair_ids[wave.is_missing]]), forbidden)

    edge_data: dict[Hashable, Objects] = {}
    if weight is not None and len(edges):
        # Without direction a pair has two cells, which agree.
        weights = np.empty(len(edges))
        weights[np.searchsorted(edges, pair_ids[wave.is_tie])] = wave.values[
            wave.is_tie
        ]
        are_whole = np.all((weights == np.floor(weights)) & (np.abs(weights) < 2**53))
        edge_data[weight] = weights.astype(int if are_whole else float).astype(object)

    present = np.zeros(len(nodes), bool)
    present[rows] = True
    present[columns] = True
    return Snapshot(
        nodes,
        edges,
        edge_data=edge_data,
        present=None if present.all() else present,
        unobserved=unobserved,
        forbidden=forbidden,
    )


def _as_labeled(
    matrix: Any, given: tuple[Hashable, ...] | None, bipartite: bool
) -> Any:
    """Keep a matrix's labels, but not pandas' row numbers if `given` has others."""
    matrix = with_labels(matrix, given, bipartite)
    if given is None or not isinstance(matrix, pd.DataFrame):
        return matrix
    if is_numbered(matrix) and not set(given).issuperset(range(max(matrix.shape))):
        return matrix.to_numpy()
    return matrix


def _time_first(matrices: Any, bipartite: bool) -> Iterable[Any]:
    """Turn an array of shape (nodes, nodes, time), as R and MATLAB have them."""
    is_one = isinstance(matrices, pd.DataFrame | nx.Graph) or sparse.issparse(matrices)
    if is_one or not isinstance(matrices, Iterable):
        raise InputError(
            f"The matrices are one {type(matrices).__name__}. Pass a list of matrices, "
            "one for each snapshot."
        )
    if bipartite or len(getattr(matrices, "shape", ())) != 3:
        return matrices

    stack = np.asanyarray(matrices)
    labeled: Any = matrices if is_xarray(matrices) else stack
    first, second, third = stack.shape
    if first == second != third:
        return [labeled[:, :, k] for k in range(third)]
    if first == second == third and stack.dtype.kind in "biuf":
        # Few networks have loops, so the diagonal shows which axes are the nodes.
        ones = stack == 1
        if ones.diagonal(0, 1, 2).any() and not ones.diagonal(0, 0, 1).any():
            warn(
                f"In an array of shape {stack.shape} the first axis is read as time, "
                "but the diagonals suggest the last. If so, pass np.moveaxis(array, 2, "
                "0); if not, pass list(array)."
            )
    return list(labeled)


def _read_wave(matrix: Any, subject: str, codes: Codes, bipartite: bool) -> _Wave:
    labels = None
    if isinstance(matrix, pd.DataFrame):
        matrix = matrix if bipartite else aligned(matrix, subject, _RECTANGLES)
        labels = axis_labels(matrix, subject)
    cells = nonzero_cells(matrix, subject, codes.texts)
    if not bipartite and cells.shape[0] != cells.shape[1]:
        raise InputError(
            f"{subject} has shape {cells.shape}. It must be square, with a row and a "
            f"column for each node.{_RECTANGLES}"
        )
    is_forbidden = codes.mark(cells.data, codes.forbidden)
    is_missing = np.isnan(cells.data) | codes.mark(cells.data, codes.missing)
    is_missing &= ~is_forbidden
    off = (cells.row != cells.col) | bipartite
    return _Wave(
        row=cells.row[off],
        column=cells.col[off],
        values=cells.data[off],
        is_missing=is_missing[off],
        is_forbidden=is_forbidden[off],
        shape=cells.shape,
        labels=labels,
        loops=int(np.count_nonzero(~off & ~is_missing & ~is_forbidden)),
    )


def _warn_of_codes(waves: list[_Wave], lists_ties_twice: bool) -> None:
    values = []
    for wave in waves:
        cells = np.flatnonzero(wave.is_tie)
        if lists_ties_twice:  # which must not pass for a value that recurs
            ends = np.sort([wave.row[cells], wave.column[cells]], axis=0)
            cells = cells[np.unique(join(*ends), return_index=True)[1]]
        values.append(wave.values[cells])

    if found := codes_in_matrices(np.concatenate(values)):
        warn(
            f"Some cells hold {some(found)}, which look like a survey's codes and are "
            "read as ties. Name the codes for no answer in missing=, and those for "
            "pairs that cannot be linked in forbidden=. If they are ties, set them to "
            "1."
        )


def _warn_of_totals(waves: list[_Wave], bipartite: bool) -> None:
    """Warn of a row or a column of sums, by its label or else by its cells."""
    for step, wave in enumerate(waves):
        # All and Total may be names too, but then they stand among the others.
        ends = [labels[-1] for labels in wave.labels or () if labels]
        found = [x for x in ends if x == "All" or means_total(str(x))]

        places = [_place_of_sums(wave, axis) for axis in (0, 1)]
        if bipartite or places[0] == places[1]:
            found += [
                wave.labels[axis][place] if wave.labels else place
                for axis, place in enumerate(places)
                if place is not None
            ]
        if found:
            warn(
                f"The row or column {found[0]!r} of matrix {step} looks like totals, "
                "and is read as a node that is tied to everyone. Cut it off, as "
                "frame.iloc[:-1, :-1] does; if it is a node, move it up."
            )
            return


def _place_of_sums(wave: _Wave, axis: int) -> int | None:
    """Find a row (axis 0) or a column (1) that adds up the others."""
    along, across = (wave.row, wave.column) if axis == 0 else (wave.column, wave.row)
    along, across = along[wave.is_tie], across[wave.is_tie]
    values = wave.values[wave.is_tie]
    if not len(values):
        return None

    is_largest = along == totals(along, values, wave.shape[axis]).argmax()
    largest, others = (
        totals(across[cells], values[cells], wave.shape[1 - axis])
        for cells in (is_largest, ~is_largest)
    )

    # A square's diagonal was not kept, so the grand total may be missing.
    place = int(along[is_largest][0]) if is_largest.any() else None
    differing = np.flatnonzero(~np.isclose(largest, others)).tolist()
    is_telling = np.count_nonzero(others) > 4 and largest.max() > 1
    return place if is_telling and differing in ([], [place]) else None


def _warn_of_zero_half(waves: list[_Wave]) -> None:
    ties = [(wave.row[wave.is_tie], wave.column[wave.is_tie]) for wave in waves]
    halves = [k for k, own in enumerate(ties) if is_triangular(*own, len(waves))]
    rows, columns = map(np.concatenate, zip(*ties, strict=True))
    if is_triangular(rows, columns):
        halves = list(range(len(waves)))
    if halves:
        warn(
            f"All ties of the matrices {some(halves)} lie on one side of the diagonal, "
            "and are read as arcs in one direction. If these are halves of symmetric "
            "matrices, pass A + A.T; if ties do have a direction, pass directed=True."
        )


def _is_directed(waves: list[_Wave], directed: bool | None) -> bool:
    if directed:
        return True
    step = next((k for k, wave in enumerate(waves) if not wave.is_symmetric()), None)
    if directed is not None and step is not None:
        raise InputError(
            f"Matrix {step} is asymmetric. Pass directed=True, or make it symmetric, "
            "as A + A.T is."
        )
    return step is not None


def _one_side(
    waves: list[_Wave], given: tuple[Hashable, ...] | None, directed: bool
) -> tuple[Nodes, list[tuple[Ints, Ints]]]:
    """Return the nodes, and the positions of each matrix's rows and columns."""
    nodes = Nodes(_labels_on(0, waves) if given is None else given, directed)
    places = [_place(wave, 0, nodes, step) for step, wave in enumerate(waves)]
    return nodes, [(place, place) for place in places]


def _two_sides(
    waves: list[_Wave], given: tuple[Hashable, ...] | None, directed: bool
) -> tuple[Nodes, list[tuple[Ints, Ints]]]:
    """Return the nodes, rows first, and the positions of each matrix's."""
    rows, columns = (Nodes(_labels_on(axis, waves)) for axis in (0, 1))
    labels = rows.labels + columns.labels
    is_labeled = any(wave.labels for wave in waves)
    if given is not None:
        if is_labeled or len(given) != len(labels):
            raise InputError(
                f"With bipartite=True, nodes= lists the {len(rows)} rows and then the "
                f"{len(columns)} columns of bare matrices. DataFrames need no nodes=."
            )
        labels = given
    elif len(set(labels)) < len(labels):
        labels = tuple(
            (side, label)
            for side, own in zip(_SIDES, (rows, columns), strict=True)
            for label in own.labels
        )
    places = [
        (_place(wave, 0, rows, step), len(rows) + _place(wave, 1, columns, step))
        for step, wave in enumerate(waves)
    ]
    return Nodes(labels, directed, np.arange(len(labels)) >= len(rows)), places


def _labels_on(axis: int, waves: list[_Wave]) -> tuple[Hashable, ...]:
    """Join the labels of all matrices on one axis, or else number it."""
    lists = dict.fromkeys(wave.labels[axis] for wave in waves if wave.labels)
    if not lists:
        return tuple(range(waves[0].shape[axis]))
    seen: set[Hashable] = set()
    for own in lists:
        new = [label for label in own if label not in seen]
        refuse_twins(new, seen.difference(own), "one matrix", "an earlier one")
        seen.update(own)
    return tuple(dict.fromkeys(chain.from_iterable(lists)))


def _place(wave: _Wave, axis: int, nodes: Nodes, step: int) -> Ints:
    if wave.labels:
        return nodes.find(wave.labels[axis])
    if wave.shape[axis] != len(nodes):
        raise InputError(
            f"Matrix {step} has {wave.shape[axis]} {_SIDES[axis]}s for {len(nodes)} "
            "nodes. Give every matrix the same nodes, or label each as a DataFrame."
        )
    return np.arange(len(nodes))


def _node_values(
    attributes: object, nodes: Nodes, times: list[Any] | None, count: int, is_bare: bool
) -> Iterator[NodeValues]:
    """Read a node table, and match its rows with the nodes and the matrices."""
    ids = np.fromiter(nodes.labels, object, len(nodes))
    known = Known("the matrices", [ids, ids], {"time": "wave"}, None)
    if nodes.sides is not None:
        if all(isinstance(x, tuple) and x[0] in _SIDES for x in nodes.labels):
            ids = np.fromiter((label for _, label in ids), object, len(ids))
        known = replace(known, ends=[ids[~nodes.sides], ids[nodes.sides]], sides=_SIDES)

    source = open_whole(attributes, "attributes", "the node table")
    if is_bare and isinstance(source, pd.DataFrame) and _lacks_ids(source, len(nodes)):
        source = source.set_axis(nodes.index)
    table = read_nodes(source, known)
    if not table.attributes:
        raise InputError(f"The node table has ids and nothing else. {WHICH_IDS}")

    rows = NodeRows.timeless(_node_of_rows(table, known, nodes, is_bare))
    if table.time is not None:
        matrix = _matrix_of_times(table.time, times, count)[table.time.codes]
        rows = NodeRows(np.where(matrix < 0, -1, rows.node), matrix, matrix)
    return attributes_by_snapshot(table, rows, nodes.labels, count)


def _lacks_ids(frame: pd.DataFrame, count: int) -> bool:
    """Recognize a table as RSiena has them: only answers, in the order of the rows."""
    if frame.empty or not frame.index.equals(pd.RangeIndex(count)) or frame.index.name:
        return False
    if not {*ID_NAMES, "time", "wave"}.isdisjoint(map(fold, frame.columns)):
        return False
    first = frame.iloc[:, 0]
    has_fractions = first.dtype.kind == "f" and (first % 1 != 0).any()
    return bool(has_fractions or not first.is_unique)


def _node_of_rows(table: NodeTable, known: Known, nodes: Nodes, is_bare: bool) -> Ints:
    """Find each row's node, or -1: a table may cover more than these matrices."""
    roster = make_roster(known, {"attributes": table}, is_file=False)
    of_nodes = roster.of_source
    if nodes.sides is not None:
        of_nodes = np.append(roster.of_source, roster.of_target)

    node = np.full(len(roster.labels), -1)
    node[of_nodes] = np.arange(len(nodes))
    of_rows = node[roster.of_rows["attributes"]]

    strangers = list(compress(roster.labels, node < 0))
    if strangers and is_bare and nodes.labels == tuple(range(len(nodes))):
        raise InputError(
            f"The matrices have no labels, so their nodes are 0 to {len(nodes) - 1}, "
            f"and the node table has {some(strangers)}. Give the id of each row in "
            f"nodes=; if ids count from 1, that is range(1, {len(nodes) + 1})."
        )
    unlisted = np.setdiff1d(np.arange(len(nodes)), of_rows)
    if strangers and len(unlisted):
        warn(
            f"The node table has no row for {some(nodes.labels[k] for k in unlisted)}, "
            f"and the matrices have no node {some(strangers)}. If these are the same "
            "nodes, write their ids alike."
        )
    return of_rows


def _matrix_of_times(column: TableColumn, times: list[Any] | None, count: int) -> Ints:
    """Find the matrix of each of a node table's times, or -1."""
    written = column.values.tolist()
    if times is None:
        # Undated matrices go with the table's times one by one.
        times = in_time_order(list(dict.fromkeys(map(moment, written))))
        is_ordered = count == 1 or have_an_order(times)
        if column.categories:
            times = [time for time in column.categories if time in written]
            is_ordered = True
        if len(times) != count or not is_ordered:
            raise InputError(
                f"It is not clear which of the {count} matrices go with the node "
                f"table's times, {some(times)}. Pass the matrices in a dict by time."
            )

    position = {wave_name(moment(time)): k for k, time in enumerate(times)}
    found = np.array([position.get(wave_name(moment(time)), -1) for time in written])

    # Either may have more waves. If each has some of its own, they count differently.
    if np.any(found < 0) and not set(range(count)).issubset(found):
        raise InputError(
            f"The node table has the times {some(written)}, and the matrices "
            f"{some(times)}. Write them alike."
        )
    return found
