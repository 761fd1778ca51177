"""The compiled loops over rows. Importing this module loads numba.

Rows are taken in blocks that fit the fastest cache. Each block is gathered, linked and
scattered in separate loops: the arithmetic then runs on vector registers, and the
memory lookups, which miss the cache in large networks, overlap each other.

All arrays are passed in, and the kernels hold no lock, so threads can share them.
So are all constants from other modules: numba's cache sees changes to this file only.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np

from nx_dynhomophily.compiling import Compiled

# numba types the arguments when it compiles, and mypy cannot follow them there.
Array: TypeAlias = Any
_Function = TypeVar("_Function", bound=Callable[..., Any])

BLOCK = 512

# Each family's `code`. The tests check that both give the same means and losses.
_IDENTITY = 0
_LOGIT = 1
_POISSON = 2

_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½
_LOG_TWO = math.log(2)
_MOST_EXPONENT = 60.0
_EXHAUSTED = 1e-5  # of a Lanczos vector's first length: the rest is rounding
_BISECTIONS = 20  # about as many as single precision allows
_TREE_BISECTIONS = 8  # enough for 0.2%

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def compiled(function: Callable[..., Any]) -> Compiled:
    """Compile a kernel that holds no lock, and may reorder its sums."""
    return Compiled(function, **_OPTIONS)


def _helper(function: _Function) -> _Function:
    """Compile a function that only kernels call, and that is cached within them."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)  # type: ignore[no-any-return]


@_helper
def _log(x: float) -> float:
    """Return the log of a positive number; unlike `math.log`, this can be vectorized.

    Splitting off the binary exponent leaves an m near 1, and log m is 2 atanh u for
    u = (m - 1) / (m + 1), whose series is short.
    """
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF) >> 52
    m = np.int64(bits - (power << 52)).view(np.float64)

    u = (m - 1) / (m + 1)
    v = u * u
    w = v * v  # two short sums need not wait for each other
    even = 1 + w * (1 / 5 + w * (1 / 9 + w * (1 / 13 + w * (1 / 17))))
    odd = 1 / 3 + w * (1 / 7 + w * (1 / 11 + w * (1 / 15)))
    return float(np.int32(power) * _LOG_TWO + 2 * u * (even + v * odd))


@_helper
def _exp(x: float) -> float:
    """Return exp(x) as exp(x / 1024) squared ten times, which can be vectorized."""
    x = x if x < _MOST_EXPONENT else _MOST_EXPONENT
    x = x if x > -_MOST_EXPONENT else -_MOST_EXPONENT
    x *= 1 / 1024

    series = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040)))
    result = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * series)))
    for _ in range(10):
        result *= result
    return result


# A link returns the mean, its complement, and the mean's derivatives by the log rate
# and by the predictor. The complement keeps its digits where the mean is nearly 1.


@_helper
def _identity_link(
    rate: float, predictor: float, low_tail: float, high_tail: float
) -> tuple[float, float, float, float]:
    """Multiply, and bend both tails as `family.tail` does."""
    x = 1 + predictor
    is_low = x < low_tail
    low_bend = low_tail / (2 * low_tail - x) if is_low else 1.0
    product = rate * (low_tail * low_bend if is_low else x)

    is_high = product > 1 - high_tail
    high_bend = high_tail / (2 * high_tail - 1 + product) if is_high else 1.0
    miss = high_tail * high_bend if is_high else 1 - product
    mean = 1 - high_tail * high_bend if is_high else product

    # A tail's slope is the square of its bend.
    both = low_bend * high_bend
    return mean, miss, product * high_bend * high_bend, rate * both * both


@_helper
def _logit_link(rate: float, predictor: float) -> tuple[float, float, float, float]:
    odds = rate * _exp(predictor)
    miss = 1 / (1 + odds)
    slope = odds * miss * miss
    return odds * miss, miss, slope, slope


@compiled
def sweep(
    first: Array, second: Array, first_cell: Array, second_cell: Array,
    events: Array, exposure: Array, z: Array, codes: Array,
    family: int, low_tail: float, high_tail: float,
    rates: Array, latent: Array, signs: Array, coef: Array,
    cell_grad: Array, latent_grad: Array, coef_grad: Array,
    places: Array, band: Array, band_grad: Array,
    work: Array, fitted: Array, start: int, stop: int,
) -> float:  # fmt: skip
    """Find the negative log-likelihood of rows start to stop, and add up its gradient.

    A pair's rate is the product of its cells' `rates`, and `cell_grad` is by their
    logs. `latent_grad` lacks the factor `signs`. `work` is 6 × BLOCK of scratch. `coef`
    is raw, as `indicators.py` says.

    If the rows have `places`, H is read there from `band`, and its gradient is added to
    `band_grad`; `signs` is then empty. If `fitted` has room, nothing is added up, and
    it gets the means and their derivatives by the log rate and by the predictor.
    """
    rate, predictor, mean, miss = work[0], work[1], work[2], work[3]
    by_rate, by_predictor = work[4], work[5]
    rank = len(signs)
    loss = 0.0

    for low in range(start, stop, BLOCK):
        high = low + BLOCK if low + BLOCK < stop else stop
        size = high - low
        i, j = first[low:high], second[low:high]
        cell_i, cell_j = first_cell[low:high], second_cell[low:high]
        y, m = events[low:high], exposure[low:high]
        place = places[low - start : high - start]

        # Gather each row's rate and linear predictor.
        for row in range(size):
            rate[row] = rates[cell_i[row]] * rates[cell_j[row]]
        if len(place):
            for row in range(size):
                predictor[row] = band[place[row]]
        else:
            for row in range(size):
                total = 0.0
                for k in range(rank):
                    total += latent[i[row], k] * latent[j[row], k] * signs[k]
                predictor[row] = total
        for k in range(len(z)):
            column, b = z[k, low:high], coef[k]
            for row in range(size):
                predictor[row] += b * column[row]
        for k in range(len(codes)):
            for row in range(size):
                predictor[row] += coef[codes[k, low + row]]

        # Apply the link. A test within the loops would keep them from being vectorized.
        if family == _IDENTITY:
            for row in range(size):
                linked = _identity_link(rate[row], predictor[row], low_tail, high_tail)
                mean[row], miss[row], by_rate[row], by_predictor[row] = linked
        elif family == _LOGIT:
            for row in range(size):
                linked = _logit_link(rate[row], predictor[row])
                mean[row], miss[row], by_rate[row], by_predictor[row] = linked
        else:
            for row in range(size):
                value = rate[row] * _exp(predictor[row])
                mean[row] = by_rate[row] = by_predictor[row] = value

        if fitted.shape[1]:
            for row in range(size):
                fitted[0, low - start + row] = mean[row]
                fitted[1, low - start + row] = by_rate[row]
                fitted[2, low - start + row] = by_predictor[row]
            continue

        # Add the loss, and turn the mean's derivatives into those of the loss.
        if family == _POISSON:
            for row in range(size):
                by_rate[row] = by_predictor[row] = m[row] * mean[row] - y[row]
                loss += m[row] * mean[row] - y[row] * _log(mean[row])
        else:
            for row in range(size):
                by_mean = (m[row] * mean[row] - y[row]) / (mean[row] * miss[row])
                by_rate[row] *= by_mean
                by_predictor[row] *= by_mean
                loss -= y[row] * _log(mean[row]) + (m[row] - y[row]) * _log(miss[row])

        # Scatter them to the coefficients,
        for k in range(len(z)):
            column = z[k, low:high]
            total = 0.0
            for row in range(size):
                total += by_predictor[row] * column[row]
            coef_grad[k] += total
        for k in range(len(codes)):
            for row in range(size):
                coef_grad[codes[k, low + row]] += by_predictor[row]

        # to the cells, where rows come in runs of one first cell,
        current = cell_i[0]
        total = 0.0
        for row in range(size):
            if cell_i[row] != current:
                cell_grad[current] += total
                current = cell_i[row]
                total = 0.0
            total += by_rate[row]
            cell_grad[cell_j[row]] += by_rate[row]
        cell_grad[current] += total

        # and to the band or the traits.
        for row in range(len(place)):
            band_grad[place[row]] += by_predictor[row]
        for row in range(size if rank else 0):
            one, other, slope = i[row], j[row], by_predictor[row]
            for k in range(rank):
                latent_grad[one, k] += slope * latent[other, k]
            for k in range(rank):
                latent_grad[other, k] += slope * latent[one, k]
    return loss


@compiled
def scores_along(
    rate: Array, predictor: Array, rate_change: Array, predictor_change: Array,
    events: Array, other_events: Array, exposure: Array,
    family: int, low_tail: float, high_tail: float, result: Array,
) -> None:  # fmt: skip
    """Differentiate each row along a change of its log rate and of its predictor.

    `result` gets the score, the information, and the score of the other events.
    """
    for row in range(len(rate)):
        if family == _IDENTITY:
            linked = _identity_link(rate[row], predictor[row], low_tail, high_tail)
        elif family == _LOGIT:
            linked = _logit_link(rate[row], predictor[row])
        else:
            value = rate[row] * _exp(predictor[row])
            linked = (value, 1.0, value, value)
        mean, miss, by_rate, by_predictor = linked

        change = by_rate * rate_change[row] + by_predictor * predictor_change[row]
        per_event = change / (mean * miss)
        result[0, row] = (events[row] - exposure[row] * mean) * per_event
        result[1, row] = exposure[row] * change * per_event
        result[2, row] = (other_events[row] - exposure[row] * mean) * per_event


@compiled
def fisher_sweep(
    first: Array, second: Array, first_cell: Array, second_cell: Array,
    by_rate: Array, by_predictor: Array, z: Array, codes: Array, signed: Array,
    d_cells: Array, d_latent: Array, d_coef: Array,
    cell_sum: Array, latent_sum: Array, coef_sum: Array,
    work: Array, moves: Array, start: int, stop: int,
) -> None:  # fmt: skip
    """Multiply a direction d by J'J; or, if `moves` has room, only write J d there.

    J is the derivative of each row's mean in units of its standard error: `by_rate` and
    `by_predictor` are in those units, and `signed` is the traits times their signs.
    `work` is 2 × BLOCK of scratch.
    """
    predictor, move = work[0], work[1]
    rank = signed.shape[1]

    for low in range(start, stop, BLOCK):
        high = low + BLOCK if low + BLOCK < stop else stop
        size = high - low
        i, j = first[low:high], second[low:high]
        cell_i, cell_j = first_cell[low:high], second_cell[low:high]
        per_rate, per_predictor = by_rate[low:high], by_predictor[low:high]

        # J d: how the direction moves each predictor, each log rate, and so each mean.
        for row in range(size):
            one, other = i[row], j[row]
            total = 0.0
            for k in range(rank):
                total += d_latent[one, k] * signed[other, k]
                total += d_latent[other, k] * signed[one, k]
            predictor[row] = total
            move[row] = d_cells[cell_i[row]] + d_cells[cell_j[row]]
        for k in range(len(z)):
            column, b = z[k, low:high], d_coef[k]
            for row in range(size):
                predictor[row] += b * column[row]
        for k in range(len(codes)):
            for row in range(size):
                predictor[row] += d_coef[codes[k, low + row]]
        for row in range(size):
            move[row] = per_rate[row] * move[row] + per_predictor[row] * predictor[row]

        if len(moves):
            for row in range(size):
                moves[low + row] = move[row]
            continue

        # J' times that: the same steps, backward.
        for row in range(size):
            predictor[row] = per_predictor[row] * move[row]
        for k in range(len(z)):
            column = z[k, low:high]
            total = 0.0
            for row in range(size):
                total += predictor[row] * column[row]
            coef_sum[k] += total
        for k in range(len(codes)):
            for row in range(size):
                coef_sum[codes[k, low + row]] += predictor[row]
        for row in range(size):
            one, other, slope = i[row], j[row], predictor[row]
            cell_sum[cell_i[row]] += per_rate[row] * move[row]
            cell_sum[cell_j[row]] += per_rate[row] * move[row]
            for k in range(rank):
                latent_sum[one, k] += slope * signed[other, k]
                latent_sum[other, k] += slope * signed[one, k]


@compiled
def fisher_sweep_of_many(
    first: Array, second: Array, first_cell: Array, second_cell: Array,
    by_rate: Array, by_predictor: Array, z: Array, codes: Array, signed: Array,
    order: Array, starts: Array,
    d_cells: Array, d_latent: Array, d_coef: Array,
    cell_sum: Array, latent_sum: Array, coef_sum: Array,
) -> None:  # fmt: skip
    """Do as `fisher_sweep` for many directions, which lie along the last axis.

    The rows of J are first added up within clusters, each of which is the rows in
    `order` from one of `starts` to the next.
    """
    rank = signed.shape[1]
    count = d_cells.shape[1]
    move = np.empty(count, d_cells.dtype)

    for cluster in range(len(starts) - 1):
        move[:] = 0
        for place in range(starts[cluster], starts[cluster + 1]):
            row = order[place]
            i, j, slope = first[row], second[row], by_predictor[row]
            cell_i, cell_j, a = first_cell[row], second_cell[row], by_rate[row]
            for d in range(count):
                move[d] += a * (d_cells[cell_i, d] + d_cells[cell_j, d])
            for k in range(rank):
                a, b = slope * signed[j, k], slope * signed[i, k]
                for d in range(count):
                    move[d] += a * d_latent[i, k, d] + b * d_latent[j, k, d]
            for k in range(len(z)):
                a = slope * z[k, row]
                for d in range(count):
                    move[d] += a * d_coef[k, d]
            for k in range(len(codes)):
                code = codes[k, row]
                for d in range(count):
                    move[d] += slope * d_coef[code, d]

        # The same steps, backward.
        for place in range(starts[cluster], starts[cluster + 1]):
            row = order[place]
            i, j, slope = first[row], second[row], by_predictor[row]
            cell_i, cell_j, a = first_cell[row], second_cell[row], by_rate[row]
            for d in range(count):
                cell_sum[cell_i, d] += a * move[d]
            for d in range(count):
                cell_sum[cell_j, d] += a * move[d]
            for k in range(rank):
                a, b = slope * signed[j, k], slope * signed[i, k]
                for d in range(count):
                    latent_sum[i, k, d] += a * move[d]
                for d in range(count):
                    latent_sum[j, k, d] += b * move[d]
            for k in range(len(z)):
                a = slope * z[k, row]
                for d in range(count):
                    coef_sum[k, d] += a * move[d]
            for k in range(len(codes)):
                code = codes[k, row]
                for d in range(count):
                    coef_sum[code, d] += slope * move[d]


@compiled
def add_blocks(
    first: Array, second: Array, first_cell: Array, second_cell: Array,
    by_rate: Array, by_predictor: Array, rate_score: Array, predictor_score: Array,
    partners: Array, blocks: Array, cells: Array, cell_scores: Array,
    predictor: Array, predictor_squares: Array, slopes: Array,
) -> None:  # fmt: skip
    """Add each row's information to the blocks and cells at both of its ends.

    `by_rate` and `by_predictor` are as in `fisher_sweep`. `partners` has a 1 and then
    the signed traits of each node role, and `slopes` is scratch as long as that.
    """
    size = partners.shape[1]
    for row in range(len(first)):
        for side in range(2):
            own = first[row] if side else second[row]
            other = second[row] if side else first[row]
            cell = first_cell[row] if side else second_cell[row]

            cells[cell] += by_rate[row] ** 2
            cell_scores[cell] += rate_score[row]
            predictor[own] += by_predictor[row] ** 2
            predictor_squares[own] += predictor_score[row] ** 2

            # The block gains the outer product of the slopes by effect and traits.
            for k in range(size):
                slopes[k] = by_predictor[row] * partners[other, k]
            slopes[0] = by_rate[row]
            for k in range(size):
                slope = slopes[k]
                for m in range(size):
                    blocks[own, k, m] += slope * slopes[m]


@compiled
def thin(values: Array, least: float, offset: float, kept: Array) -> int:
    """List in `kept` the values of at least some size, and a sample of the smaller.

    These are drawn systematically, in proportion to their squares, so that each stands
    for the square of `least`. Returns the length of the list.
    """
    count = 0
    due = offset
    for row in range(len(values)):
        share = (values[row] / least) ** 2
        due += min(share, 1.0)
        kept[count] = row
        if due >= 1:
            due -= 1
            count += 1
    return count


@compiled
def tree_radius(
    first: Array, second: Array, squares: Array, size: int, depth: int
) -> float:
    """Find the spectral radius of a symmetric matrix's covering tree, by bisection.

    The tree holds the walks from a node that never step straight back, up to some
    depth. `squares` are those of the entries in one triangle.
    """
    by_node = np.zeros(size)
    for row in range(len(squares)):
        by_node[first[row]] += squares[row]
        by_node[second[row]] += squares[row]

    # The radius lies between the length of the longest row and twice that.
    low = width = math.sqrt(by_node.max())
    for _ in range(_TREE_BISECTIONS):
        width /= 2
        if not _exceeds_tree(low + width, first, second, squares, size, depth):
            low += width
    return low + width / 2


@_helper
def _exceeds_tree(
    x: float, first: Array, second: Array, squares: Array, size: int, depth: int
) -> bool:
    """Tell whether x - T is positive definite, by elimination from the leaves up.

    Each branch takes from the pivot of the node above it the square of their entry
    over its own pivot. All pivots must stay positive.
    """
    pivots = np.full(size, x)
    from_first = np.zeros(len(squares))  # what the branch of each entry takes
    from_second = np.zeros(len(squares))

    for _ in range(depth):
        below = pivots
        pivots = np.full(size, x)
        for row in range(len(squares)):
            # A branch does not hold the way back, so it gets back what that took.
            i, j = first[row], second[row]
            at_first = squares[row] / (below[j] + from_second[row])
            at_second = squares[row] / (below[i] + from_first[row])

            from_first[row] = at_first
            from_second[row] = at_second
            pivots[i] -= at_first
            pivots[j] -= at_second
        if not pivots.min() > 0:
            return False
    return True


# SciPy's `eigsh` takes one matrix at a time, and in a small network it spends longer on
# its calls than on the products. Here the copies lie side by side in vector registers.
@compiled
def lanczos(
    first: Array, second: Array, values: Array, patterns: Array, signs: Array,
    vector: Array, other: Array, diagonal: Array, beside: Array,
) -> None:  # fmt: skip
    """Reduce copies of a symmetric matrix, with other signs, to tridiagonal ones.

    From `signs` on, each array has a column for each copy. `vector` holds starts of
    length 1, and is used up. The others start as zeros; the last two get the result.
    """
    size, n_copies = vector.shape
    for step in range(len(diagonal)):
        # Add the matrix times `vector` to `other`.
        for row in range(len(values)):
            i, j, value, pattern = first[row], second[row], values[row], patterns[row]
            for c in range(n_copies):
                entry = value * signs[pattern, c]
                other[i, c] += entry * vector[j, c]
                other[j, c] += entry * vector[i, c]

        # Make the result orthogonal to `vector`.
        along, length = diagonal[step], beside[step]
        for k in range(size):
            for c in range(n_copies):
                along[c] += other[k, c] * vector[k, c]
        for k in range(size):
            for c in range(n_copies):
                other[k, c] -= along[c] * vector[k, c]
                length[c] += other[k, c] * other[k, c]

        # A copy that has no further direction goes on as zeros.
        for c in range(n_copies):
            length[c] = math.sqrt(length[c])
            if length[c] < _EXHAUSTED * beside[0, c]:
                length[c] = 0
        inverse = np.where(length > 0, np.float32(1) / length, np.float32(0))

        # It is the next vector, and this one is taken off the next product in advance.
        for k in range(size):
            for c in range(n_copies):
                following = other[k, c] * inverse[c]
                other[k, c] = -length[c] * vector[k, c]
                vector[k, c] = following


# One call of LAPACK for each copy would take longer than `lanczos` in a small network.
@compiled
def tridiagonal_radii(diagonal: Array, beside: Array) -> Array:
    """Find the largest absolute eigenvalue of each result of `lanczos`, by bisection.

    A number x exceeds them all if both x - T and x + T are positive definite, which
    they are if all pivots of their Cholesky factors are positive.
    """
    size, n_copies = diagonal.shape
    low = np.zeros(n_copies, np.float32)
    width = np.zeros(n_copies, np.float32)
    for k in range(size):  # Gershgorin's bound
        for c in range(n_copies):
            width[c] = max(width[c], abs(diagonal[k, c]))
    width += 2 * beside.max()

    minus, plus, least = np.empty((3, n_copies), np.float32)
    for _ in range(_BISECTIONS):
        for c in range(n_copies):
            width[c] /= 2
            minus[c] = low[c] + width[c] - diagonal[0, c]
            plus[c] = low[c] + width[c] + diagonal[0, c]
            least[c] = min(minus[c], plus[c])
        for k in range(1, size):
            for c in range(n_copies):
                x, square = low[c] + width[c], beside[k - 1, c] * beside[k - 1, c]
                minus[c] = x - diagonal[k, c] - square / minus[c]
                plus[c] = x + diagonal[k, c] - square / plus[c]
                least[c] = minus[c] if minus[c] < least[c] else least[c]
                least[c] = plus[c] if plus[c] < least[c] else least[c]
        for c in range(n_copies):
            if not least[c] > 0:
                low[c] += width[c]
    return low + width
