"""Find where the mean of a sequence shifts, judged against shuffles of the sequence.

A *cut* at k parts the steps before k from those from k on.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints

# A stretch in the middle needs two cuts, so it counts for less than one at an end.
# Without this, any shuffle that kept a regime together would tie with the data.
_INNER_STRETCH = 0.8
# Longer sequences are scanned on a grid of cuts, and each find is then placed exactly.
_MOST_CUTS = 64
# Shuffles go on until this many have beaten the data, or would have at the threshold.
_BEATEN = 25
# The numbers in a batch of shuffles, about 8 MB.
_BATCH = 2**20
# A cut that was found with others stays if it also passes this test on its own.
_CONFIRMED = 0.05


@dataclass(frozen=True, eq=False)
class Scores:
    """A vector for each step. If steady, its mean and variance go with `weight`."""

    values: Floats  # steps × dimensions
    weight: Floats

    def __len__(self) -> int:
        return len(self.weight)

    def between(self, start: int, stop: int) -> Scores:
        """Keep a stretch of steps, and measure them from their own mean."""
        values, weight = self.values[start:stop], self.weight[start:stop]
        values = values - np.outer(weight, values.sum(axis=0) / weight.sum())
        if values.shape[1] > len(values):
            # Only inner products matter, and these columns have the same ones.
            values = np.linalg.qr(values.T).R.T
        return Scores(values, weight)


def can_reach(steps: int, threshold: float) -> bool:
    """Tell whether the clearest change among so many steps would count."""
    return threshold * math.comb(min(steps, 100), min(steps, 100) // 2) >= 2


def find_cuts(
    scores: Scores, threshold: float, rng: np.random.Generator
) -> dict[int, float]:
    """Return each cut with its p-value, which allows for the search and is ≤ threshold.

    A stretch is tested at its share of the threshold, so that the stretches without a
    change have no more than the whole of it between them.
    """
    found: dict[int, float] = {}
    waiting = [(0, len(scores))]
    while waiting:
        start, stop = waiting.pop()
        share = (stop - start) / len(scores)
        if not can_reach(stop - start, threshold * share):
            continue
        stretch = scores.between(start, stop)
        pvalue = _pvalue(stretch, threshold * share, rng, _INNER_STRETCH) / share
        if pvalue <= threshold:
            cuts = [start + cut for cut in _best_cuts(stretch)]
            found.update(dict.fromkeys(cuts, pvalue))
            waiting += zip([start, *cuts], [*cuts, stop], strict=True)
    return _confirmed(scores, found, rng)


def _confirmed(
    scores: Scores, found: dict[int, float], rng: np.random.Generator
) -> dict[int, float]:
    """Place and test each cut again between its neighbors, free of other changes."""
    cuts = sorted(found)
    kept: dict[int, float] = {}
    start = 0
    for cut, stop in zip(cuts, [*cuts[1:], len(scores)], strict=False):
        stretch = scores.between(start, stop)
        if _pvalue(stretch, _CONFIRMED, rng, 0.0) <= _CONFIRMED:
            start += _best_single_cut(stretch)
            kept[start] = found[cut]
    return kept


def _pvalue(
    scores: Scores, threshold: float, rng: np.random.Generator, inner: float
) -> float:
    """Find the share of orders of the steps whose best contrast matches the data's."""
    count = len(scores)
    in_order = np.arange(count)[None]
    # Equal contrasts can differ by rounding.
    observed = _contrasts(scores, in_order, inner).max() * (1 - 1e-9)
    largest = max(1, _BATCH // max(scores.values.size, len(_grid(count)) ** 2))
    most = math.ceil(_BEATEN / threshold)
    beaten = tried = 0
    while beaten < _BEATEN and tried < most:
        size = min(largest, most - tried, 2 * _BEATEN + tried)
        orders = rng.permuted(in_order.repeat(size, axis=0), axis=1)
        best = _contrasts(scores, orders, inner).max(axis=(1, 2))
        beaten += int((best >= observed).sum())
        tried += size
    return (beaten + 1) / (tried + 1)


def _grid(count: int) -> Ints:
    """List the cuts to try, with both ends."""
    return np.linspace(0, count, min(count, _MOST_CUTS) + 1).round().astype(int)


def _contrasts(scores: Scores, orders: Ints, inner: float) -> Floats:
    """Compare the steps between any two cuts with the others: orders × cut × cut.

    The contrast is the sum of squares that giving them a mean of their own explains.
    """
    starts = _grid(len(scores))[:-1]
    # The scores sum to zero, so the last cut would repeat the first: a stretch that
    # runs to the end has the contrast of the one before it.
    sums = np.add.reduceat(scores.values[orders], starts, axis=1)
    sums = sums.cumsum(axis=1) - sums
    weights = np.add.reduceat(scores.weight[orders], starts, axis=1)
    shares = (weights.cumsum(axis=1) - weights) / scores.weight.sum()

    squares = (sums**2).sum(axis=2)
    distances = squares[:, :, None] + squares[:, None] - 2 * sums @ sums.mT
    inside = np.abs(shares[:, :, None] - shares[:, None])
    worth = np.triu(np.full((len(starts),) * 2, inner), 1)
    worth[0, 1:] = 1
    return np.asarray(worth * distances / (inside * (1 - inside) + 1e-12))


def _best_cuts(scores: Scores) -> list[int]:
    """Return the one or two cuts around the stretch that stands out most."""
    contrasts = _contrasts(scores, np.arange(len(scores))[None], _INNER_STRETCH)[0]
    ends = np.unravel_index(contrasts.argmax(), contrasts.shape)
    return [int(_grid(len(scores))[end]) for end in ends if end]


def _best_single_cut(scores: Scores) -> int:
    sums = scores.values.cumsum(axis=0)[:-1]
    share = scores.weight.cumsum()[:-1] / scores.weight.sum()
    contrasts = (sums**2).sum(axis=1) / (share * (1 - share) + 1e-12)
    return int(contrasts.argmax()) + 1
