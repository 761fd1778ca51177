"""Find blocks of nodes that form more ties among themselves than rank 0 expects.

Traits are a poor guide to the number of groups. A small or weak group hardly shows in
them, since one more dimension of H gains more by fitting noise everywhere, while the
cliques of a large group get dimensions of their own. So we search the ties themselves:
split the network as finely as the evidence allows, and then join the pieces that
belong together. Between the steps, each node moves to its likeliest block under a
degree-corrected block model (Karrer and Newman, 2011).
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Bools, Floats, Ints
from nx_dynhomophily.estimation.likelihood.objective import Objective
from nx_dynhomophily.estimation.likelihood.penalties import Point
from nx_dynhomophily.estimation.threads import one_blas_thread
from nx_dynhomophily.latent.clustering import MAX_GROUPS, two_means

Matrix: TypeAlias = "Floats | sparse.csr_array"

MAX_ROWS = 3_000_000
"""Past this many rows in a fit the search would take more than some seconds."""

_SMALLEST = 5  # nodes; fewer are a clique
_MOST_PIECES = 2 * MAX_GROUPS
_ROUNDS = 2  # the second mends the groups that an early split cut through
_SWEEPS = 8  # of moving nodes; most searches settle sooner

# Two blocks are unrelated if, on the log scale, their rate of ties with each other lies
# less than this share of the way from their rate with the rest to that within each.
_KINSHIP = 1 / 3
# Related blocks, like the classes of one grade, stay apart if ties are this many times
# likelier within each, and if three standard deviations of either's members do not
# reach those of the other. Cliques of friends shade into each other.
_CONTRAST = 3.0
_GAP = 6.0


@dataclass(frozen=True, eq=False)
class PairEvents:
    """Events by pair of nodes, as symmetric matrices, both sparse or both dense."""

    observed: Matrix
    expected: Matrix

    @classmethod
    def of(cls, objective: Objective, point: Point) -> PairEvents:
        """Add up each pair's events in both directions, and those a fit expects."""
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

        return cls(symmetric(rows.events), symmetric(expected))

    def __len__(self) -> int:
        return int(self.observed.shape[0])

    def among(self, members: Ints) -> PairEvents:
        """Keep the pairs of some nodes, in dense matrices if many are listed."""
        observed: Any = self.observed[members][:, members]
        expected: Any = self.expected[members][:, members]
        if sparse.issparse(expected) and 4 * expected.size > len(members) ** 2:
            return PairEvents(observed.toarray(), expected.toarray())
        return PairEvents(observed, expected)

    def balanced(self) -> PairEvents:
        """Expect of each node as many events as it has, by proportional fitting."""
        degrees = self.observed.sum(axis=1)
        activity = np.ones(len(degrees))
        for _ in range(20):
            activity = np.sqrt(activity * degrees / (self.expected @ activity + 1e-12))
        return PairEvents(self.observed, _scaled(self.expected, activity))

    def toward(self, labels: Ints) -> tuple[Floats, Floats]:
        """Sum each node's observed and expected events with each block."""
        member = np.eye(labels.max() + 1)[labels]
        return self.observed @ member, self.expected @ member


def blocks_at(
    objective: Objective, point: Point, separate: Ints | None, places: Ints
) -> Ints:
    """Find the blocks from a fit of rank 0, and return those at some `places`."""
    return find_blocks(PairEvents.of(objective, point), separate)[places]


def find_blocks(events: PairEvents, separate: Ints | None = None) -> Ints:
    """Number each node's block. No block spans two of the `separate` groups."""
    labels = np.zeros(len(events), np.intp)
    if separate is None:
        separate = labels.copy()

    n_blocks = 0
    with one_blas_thread():
        for group in np.unique(separate):
            members = np.flatnonzero(separate == group)
            labels[members] = n_blocks + _search(events.among(members).balanced())
            n_blocks = labels.max() + 1
    return labels


def _search(events: PairEvents) -> Ints:
    labels: Ints = np.zeros(len(events), np.intp)
    whole: set[bytes] = set()
    for _ in range(_ROUNDS):
        labels = _reassigned(events, _split(events, labels, whole))
        labels = _reassigned(events, _merged(events, labels))
    return _merged(events, labels)


def _split(events: PairEvents, labels: Ints, whole: set[bytes]) -> Ints:
    """Halve blocks again and again. `whole` remembers those that cannot be halved."""
    labels = labels.copy()
    waiting = deque(range(labels.max() + 1))
    while waiting and (new := labels.max() + 1) < _MOST_PIECES:
        block = waiting.popleft()
        members = np.flatnonzero(labels == block)
        if len(members) < 2 * _SMALLEST or members.tobytes() in whole:
            continue

        half = _half(events.among(members).balanced())
        if half is None:
            whole.add(members.tobytes())
        else:
            labels[members[half]] = new
            waiting.extend([block, new])
    return labels


def _half(events: PairEvents) -> Bools | None:
    """Mark the nodes to split off from a block, if chance would not give the split."""
    residuals = events.observed - events.expected
    variance = (residuals * residuals).sum(axis=1)
    if variance.sum() < 1:
        return None
    # Repeated meetings, and a sample of pairs, vary more than Poisson counts do.
    dispersion = max(1.0, variance.sum() / events.observed.sum())

    # A cut at 0 suits halves of like size. If one small group holds the whole
    # direction, the signs of the others are noise, and the cut must lie higher.
    direction = _leading_direction(residuals, variance)
    for cut in (0.0, two_means(direction)):
        labels = _reassigned(events, (direction > cut).astype(np.intp))
        if labels.any() and _gain(events, labels) / dispersion > _cost(labels):
            return np.asarray(labels == 1)
    return None


def _leading_direction(residuals: Matrix, variance: Floats) -> Floats:
    """Find the direction in which residuals line up most."""
    from scipy.sparse.linalg import eigsh

    # Without the added tenth, nodes with few events would make the largest eigenvalues.
    scaled = _scaled(residuals, (variance + variance.mean() / 10 + 1) ** -0.5)
    start = np.random.default_rng(0).standard_normal(len(variance))
    return np.asarray(eigsh(scaled, 1, which="LA", v0=start, tol=1e-3)[1][:, 0])


def _gain(events: PairEvents, labels: Ints) -> float:
    """Return the log-likelihood that blocks add to one group."""
    in_blocks = _log_likelihoods(events, labels)[np.arange(len(labels)), labels]
    in_one = _log_likelihoods(events, np.zeros_like(labels))
    # Each pair counts for both of its nodes.
    return float(in_blocks.sum() - in_one.sum()) / 2


def _cost(labels: Ints) -> float:
    """Return the gain that a split owes to the search, and to its new rates.

    The best of N splits gains about log N by chance, as in the integrated
    classification likelihood of Biernacki, Celeux and Govaert.
    """
    sizes = np.bincount(labels)
    return float(2 * np.log(len(labels)) - sizes @ np.log(sizes / len(labels)))


def _log_likelihoods(events: PairEvents, labels: Ints) -> Floats:
    """Return each node's Poisson log-likelihood in each block, at its best own rate."""
    observed, expected = events.toward(labels)
    excess = (_by_block(observed, labels) + 1) / (_by_block(expected, labels) + 1)
    degrees = observed.sum(axis=1, keepdims=True)
    fit = observed @ np.log(excess) - degrees * np.log(expected @ excess + 1e-300)
    return np.asarray(fit)


def _reassigned(events: PairEvents, labels: Ints) -> Ints:
    """Move each node to its likeliest block, and give up the tiny blocks."""
    for _ in range(_SWEEPS):
        sizes = np.bincount(labels)
        fit = _log_likelihoods(events, labels) + np.log(sizes.clip(1))
        fit[:, sizes < min(_SMALLEST, sizes.max())] = -np.inf
        moved = _renumbered(fit.argmax(axis=1))
        if np.array_equal(moved, labels):
            break
        labels = moved
    return labels


def _merged(events: PairEvents, labels: Ints) -> Ints:
    """Join the two closest blocks that are not distinct, until all are."""
    observed, expected = events.toward(labels)
    while labels.any():
        between = _by_block(observed, labels)
        expected_between = _by_block(expected, labels)
        excess = (between + 1) / (expected_between + 1)
        contrast = _within(excess) / excess
        np.fill_diagonal(contrast, np.inf)

        sharp = (contrast > _CONTRAST) & (_gaps(observed, labels) > _GAP)
        unrelated = (contrast > 1) & _unrelated(between, expected_between)
        if len(excess) <= MAX_GROUPS:
            contrast[sharp | unrelated] = np.inf
        if np.isinf(contrast).all():
            break

        kept, joined = divmod(int(contrast.argmin()), len(contrast))
        labels = _renumbered(np.where(labels == joined, kept, labels))
        observed, expected = (_joined(x, kept, joined) for x in (observed, expected))
    return labels


def _unrelated(between: Floats, expected: Floats) -> Bools:
    """Mark the pairs of blocks that hardly favor each other over the rest."""
    excess = (between + 1) / (expected + 1)
    within = _within(excess)
    background = (_with_rest(between) + 1) / (_with_rest(expected) + 1)

    # Modularity would part blocks with an excess below 1. Among few blocks that cuts
    # up real groups, so the bar is at most that of the planted partition model, the
    # logarithmic mean (Newman, 2016). Small blocks have few ties, and so an excess even
    # with strangers, for which modularity would merge them: kinship raises the bar.
    spread = np.log(within / background).clip(1e-9)
    logarithmic_mean = background * np.expm1(spread) / spread
    bar = np.maximum(
        logarithmic_mean.clip(max=1), background * np.exp(_KINSHIP * spread)
    )

    # Allow for a standard error.
    return np.asarray(excess * np.exp(-((between + 1) ** -0.5)) <= bar)


def _within(excess: Floats) -> Floats:
    """Return, for each pair of blocks, the lesser of their excesses within."""
    return np.asarray(np.minimum.outer(np.diag(excess), np.diag(excess)))


def _with_rest(between: Floats) -> Floats:
    """Sum, for each pair of blocks, their events with all the other blocks."""
    outside = between.sum(axis=1) - np.diag(between)
    return np.asarray((np.add.outer(outside, outside) - 2 * between).clip(0))


def _gaps(observed: Floats, labels: Ints) -> Floats:
    """Measure how far two blocks' members lie apart, in their standard deviations.

    A member's place is the share of its events with the two blocks that are with its
    own, on Anscombe's scale, where noise is about the same for any share.
    """
    own = observed[np.arange(len(labels)), labels][:, None]
    both = own + observed
    lean = np.arcsin(np.sqrt((own + 3 / 8) / (both + 3 / 4))) - np.pi / 4

    total = _by_block(both, labels) + 1e-12
    mean = _by_block(both * lean, labels) / total
    variance = _by_block(both * (lean - mean[labels]) ** 2, labels) / total
    return np.asarray((mean + mean.T) / np.sqrt((variance + variance.T) / 2 + 1e-12))


def _by_block(values: Floats, labels: Ints) -> Floats:
    """Sum the rows of each block's nodes."""
    return np.asarray(np.eye(values.shape[1])[labels].T @ values)


def _joined(toward: Floats, kept: int, joined: int) -> Floats:
    """Add one block's column to another's, and drop it."""
    toward[:, kept] += toward[:, joined]
    return np.delete(toward, joined, axis=1)


def _renumbered(labels: Ints) -> Ints:
    return np.unique(labels, return_inverse=True)[1]


def _scaled(matrix: Matrix, factors: Floats) -> Matrix:
    if not sparse.issparse(matrix):
        return matrix * np.outer(factors, factors)
    diagonal = sparse.diags_array(factors)
    return sparse.csr_array(diagonal @ matrix @ diagonal)
