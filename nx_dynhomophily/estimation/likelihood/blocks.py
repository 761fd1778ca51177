"""Find blocks of nodes that have more events among themselves than rank 0 expects.

A small or weak group hardly shows in the whole network: one more dimension of H gains
more by fitting noise everywhere than by fitting that group. Among the few nodes that it
was lumped with, there is little noise, and it stands out. So we split the network in
two, look again inside each half, and so on, as long as the halves are distinct groups.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Bools, Floats, Ints
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.threads import one_blas_thread

Matrix: TypeAlias = "Floats | sparse.csr_array"

#: Past this many rows the search would take more than some seconds, and is left out.
MAX_ROWS = 3_000_000

_MOST_BLOCKS = 40
_SMALLEST = 5  # nodes; fewer are a clique
_ROUNDS = 12  # of splits; enough even if each takes off one block only
_SWEEPS = 6  # of moving nodes; most searches settle sooner
# Real groups hold cliques of their own. Two blocks are distinct if their log excess of
# events with each other is below this share of the lesser one's excess within itself.
_KINSHIP = 1 / 3
# The same share, beyond what both have with all other blocks. Between planted groups it
# stays below 0.05; teams of one department have much more.
_SEPARATE = 0.1


class PairEvents(NamedTuple):
    """Events by pair of nodes, as symmetric matrices."""

    observed: sparse.csr_array
    expected: sparse.csr_array

    def among(self, members: Ints) -> PairEvents:
        """Keep the pairs of some nodes."""
        return PairEvents(*(matrix[members][:, members] for matrix in self))


def blocks_at(objective: Objective, point: Point, nodes: Ints) -> Ints:
    """Find the block of some nodes, from a fit of rank 0; -1 if it is not separate."""
    with one_blas_thread():
        ties = _pair_events(objective, point)
        labels = find_blocks(ties)
        is_separate = _is_separate(ties, labels)
    return np.where(is_separate[labels], labels, -1)[nodes]


def _pair_events(objective: Objective, point: Point) -> PairEvents:
    """Add up the events of each pair, in both directions, and those a fit expects."""
    rows = objective.rows
    expected = np.empty(len(rows))
    for fitted in objective.fitted_rows(point):
        expected[fitted.span] = fitted.expected()

    # A node's two roles count as one.
    size = rows.node_roles.n_nodes
    first = (rows.first % size).astype(np.int32)
    second = (rows.second % size).astype(np.int32)

    def symmetric(values: Floats) -> sparse.csr_array:
        half = sparse.csr_array((values, (first, second)), (size, size), float)
        return half + half.T

    return PairEvents(symmetric(rows.events), symmetric(expected))


def find_blocks(ties: PairEvents) -> Ints:
    """Number each node's block."""
    rng = np.random.default_rng(0)  # for where eigsh starts
    labels = np.zeros(ties.observed.shape[0], np.intp)
    tried: set[bytes] = set()  # so that a block that would not split is left alone

    for _ in range(_ROUNDS):
        count = int(labels.max()) + 1
        for block in range(count):
            members = np.flatnonzero(labels == block)
            if labels.max() + 1 < _MOST_BLOCKS and members.tobytes() not in tried:
                tried.add(members.tobytes())
                leaving = _half(ties.among(members), rng)
                labels[members[leaving]] = labels.max() + 1
        if labels.max() + 1 == count:
            break

        # An early split may have cut through a group, which these put together again.
        labels = _merged(ties, _reassigned(ties, labels))
    return labels


def _half(ties: PairEvents, rng: np.random.Generator) -> Ints:
    """Return the nodes to split off from a block; none if it is one group."""
    none = np.empty(0, np.intp)
    if ties.observed.shape[0] < 2 * _SMALLEST:
        return none

    as_one = _as_one_group(ties)
    residuals = as_one.observed - as_one.expected
    squares = float(residuals.data @ residuals.data)
    if squares < 1:  # the block is fitted exactly
        return none

    sides = (_leading_direction(residuals, rng) > 0).astype(int)
    labels = _reassigned(as_one, sides)
    if labels.max() != 1 or _kinship(*_between(ties, labels)).max() > _KINSHIP:
        return none

    # Repeated meetings, and a sample of pairs, vary more than Poisson counts do.
    dispersion = max(1.0, squares / as_one.observed.sum())
    is_clear = _gain(as_one, labels) / dispersion > _cost(labels)
    return np.flatnonzero(labels) if is_clear else none


def _as_one_group(ties: PairEvents) -> PairEvents:
    """Expect of each node as many events as it has within its block."""
    return PairEvents(ties.observed, _scaled(ties.expected, _activity(*ties)))


def _activity(observed: Matrix, expected: Matrix) -> Floats:
    """Return a factor for each row and column that makes their sums agree."""
    totals = observed.sum(axis=1)
    activity = np.ones(len(totals))
    for _ in range(20):  # iterative proportional fitting
        activity = np.sqrt(activity * totals / (expected @ activity + 1e-12))
    return activity


def _leading_direction(residuals: sparse.csr_array, rng: np.random.Generator) -> Floats:
    """Find the direction in which residuals line up most."""
    from scipy.sparse.linalg import eigsh

    variance = residuals.power(2).sum(axis=1)
    # Without the added tenth, nodes with few events would make the largest eigenvalues.
    scaled = _scaled(residuals, (variance + variance.mean() / 10 + 1) ** -0.5)
    start = rng.standard_normal(len(variance))
    return np.asarray(eigsh(scaled, 1, which="LA", v0=start, tol=0.01)[1][:, 0])


def _gain(ties: PairEvents, labels: Ints) -> float:
    """Return the log-likelihood that blocks add to one group."""
    fit = _log_likelihoods(ties, labels)[np.arange(len(labels)), labels]
    # Each pair counts for both of its nodes.
    return float(fit.sum() - _log_likelihoods(ties, np.zeros_like(labels)).sum()) / 2


def _cost(labels: Ints) -> float:
    """Return the gain that a split owes to the search, and to its new rates.

    The best of N splits gains about log N by chance, as in the integrated
    classification likelihood of Biernacki, Celeux and Govaert.
    """
    sizes = np.bincount(labels)
    return float(2 * np.log(len(labels)) - sizes @ np.log(sizes / len(labels)))


def _scaled(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    diagonal = sparse.diags_array(factors)
    return sparse.csr_array(diagonal @ matrix @ diagonal)


def _membership(labels: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))


def _between(ties: PairEvents, labels: Ints) -> tuple[Floats, Floats]:
    """Sum the observed and expected events between blocks, and add one to each."""
    member = _membership(labels)
    observed, expected = ((member.T @ matrix @ member).toarray() for matrix in ties)
    return observed + 1, expected + 1


def _kinship(observed: Floats, expected: Floats) -> Floats:
    """Measure how much of a block's bond with itself it has with each other one."""
    excess = np.log(observed / expected)
    lesser = np.minimum.outer(np.diag(excess), np.diag(excess))

    # Small blocks have few events with each other, so allow for a standard error.
    shared = (excess - observed**-0.5) / lesser.clip(1e-9)

    # A block without an excess of its own is no group, and joins the nearest.
    kinship = np.where(lesser > 0, shared, 1 + np.exp(excess))
    np.fill_diagonal(kinship, -np.inf)
    return kinship


def _is_separate(ties: PairEvents, labels: Ints) -> Bools:
    """Mark the blocks that favor none of the others, as a team does its department."""
    observed, expected = _between(ties, labels)
    if len(observed) <= 3:  # any ties between them can be put down to their activity
        return np.ones(len(observed), bool)

    # Allow for how many ties each block has with all the others.
    across = 1 - np.eye(len(observed))
    activity = _activity(observed * across, expected * across)
    kinship = _kinship(observed, expected * np.outer(activity, activity))
    return np.asarray(kinship.max(axis=1) < _SEPARATE)


def _log_likelihoods(ties: PairEvents, labels: Ints) -> Floats:
    """Return each node's Poisson log-likelihood in each block, at its own best rate."""
    member = _membership(labels)
    observed, expected = ((matrix @ member).toarray() for matrix in ties)
    excess = (member.T @ observed + 1) / (member.T @ expected + 1)

    degrees = observed.sum(axis=1, keepdims=True)
    fit = observed @ np.log(excess) - degrees * np.log(expected @ excess + 1e-300)
    return np.asarray(fit)


def _reassigned(ties: PairEvents, labels: Ints) -> Ints:
    """Move each node to its likeliest block, and give up the tiny blocks."""
    for _ in range(_SWEEPS):
        sizes = np.bincount(labels)
        fit = _log_likelihoods(ties, labels) + np.log(sizes.clip(1))
        fit[:, sizes < min(_SMALLEST, sizes.max())] = -np.inf

        # Number the blocks that are left from 0 again.
        moved = np.unique(fit.argmax(axis=1), return_inverse=True)[1]
        if np.array_equal(moved, labels):
            break
        labels = moved
    return labels


def _merged(ties: PairEvents, labels: Ints) -> Ints:
    """Join the two most akin blocks, until all are distinct."""
    while (kinship := _kinship(*_between(ties, labels))).max() > _KINSHIP:
        kept, joined = np.unravel_index(kinship.argmax(), kinship.shape)
        labels = np.where(labels == joined, kept, labels)
        labels = np.unique(labels, return_inverse=True)[1]
    return labels
