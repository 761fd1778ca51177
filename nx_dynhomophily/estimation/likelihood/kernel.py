"""The compiled loops over rows. Importing this module loads numba.

Rows are taken in blocks that fit the fastest cache. Each block is gathered, linked and
scattered in separate loops: the arithmetic then runs on vector registers, and the
memory lookups, which miss the cache in large networks, overlap each other.

All arrays are passed in, and the kernels hold no lock, so threads can share them.
So are all constants from other modules: numba's cache sees changes to this file only.
"""

import math
import pickle
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np

# numba types the arguments when it compiles, and mypy cannot follow them there.
Array: TypeAlias = Any

BLOCK = 512
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½
_LOG_TWO = math.log(2)
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


class Compiled:
    """A kernel that is cached where that works, and compiled anyway where not."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.uncached = numba.njit(**_OPTIONS)(function)
        try:
            self.kernel = numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # there is nowhere to write
            self.kernel = self.uncached

    def __call__(self, *arguments: object) -> Any:
        """Run the kernel."""
        try:
            return self.kernel(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):
            # The disk is full, or the cache is damaged. Nothing has run yet.
            self.kernel = self.uncached
            return self.kernel(*arguments)


@numba.njit(**_OPTIONS)  # type: ignore[untyped-decorator]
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


@Compiled
def sweep(
    first: Array, second: Array, first_cell: Array, second_cell: Array,
    events: Array, exposure: Array, z: Array,
    logit: bool, low_tail: float, high_tail: float,
    rates: Array, latent: Array, signs: Array, coef: Array,
    cell_grad: Array, latent_grad: Array, coef_grad: Array,
    places: Array, band: Array, band_grad: Array,
    work: Array, keep: bool, detail: Array, start: int, stop: int,
) -> float:  # fmt: skip
    """Find the negative log-likelihood of rows start to stop, and add up its gradient.

    A pair's rate is the product of its cells' `rates`, and `cell_grad` is by their
    logs. `latent_grad` lacks the factor `signs`. With `keep`, nothing is added up, and
    the rows of `detail` get P and its derivatives by the log rate and by the linear
    predictor. If the rows have `places`, H is read there from `band`, and its gradient
    is added to `band_grad`; `signs` is then empty. `work` is 6 × BLOCK of scratch.
    """
    rate, g, p, q, ds, dg = work[0], work[1], work[2], work[3], work[4], work[5]
    rank, loss = len(signs), 0.0
    for low in range(start, stop, BLOCK):
        high = low + BLOCK if low + BLOCK < stop else stop
        i, j, size = first[low:high], second[low:high], high - low
        cell_i, cell_j = first_cell[low:high], second_cell[low:high]
        y, n = events[low:high], exposure[low:high]

        for row in range(size):
            rate[row] = rates[cell_i[row]] * rates[cell_j[row]]
        place = places[low - start : high - start]
        if len(place):
            for row in range(size):
                g[row] = band[place[row]]
        else:
            for row in range(size):
                total = 0.0
                for k in range(rank):
                    total += latent[i[row], k] * latent[j[row], k] * signs[k]
                g[row] = total
        for k in range(len(coef)):
            column, b = z[k, low:high], coef[k]
            for row in range(size):
                g[row] += b * column[row]

        if logit:
            for row in range(size):
                # exp(g) as exp(g / 1024) squared ten times: math.exp is not vectorized.
                x = g[row] if g[row] < 60.0 else 60.0
                x = (x if x > -60.0 else -60.0) * (1 / 1024)
                e = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040)))
                e = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * e)))
                for _ in range(10):
                    e *= e
                odds = rate[row] * e
                q[row] = miss = 1 / (1 + odds)
                p[row] = odds * miss
                ds[row] = dg[row] = odds * miss * miss
        else:
            for row in range(size):
                x = 1 + g[row]
                bend = low_tail / (2 * low_tail - x) if x < low_tail else 1.0
                raw = rate[row] * (low_tail * bend if x < low_tail else x)
                near = raw > 1 - high_tail
                cap = high_tail / (2 * high_tail - 1 + raw) if near else 1.0
                q[row] = high_tail * cap if near else 1 - raw
                p[row] = 1 - high_tail * cap if near else raw
                ds[row] = raw * cap * cap
                dg[row] = rate[row] * (bend * cap) * (bend * cap)
        if keep:
            for row in range(size):
                detail[0, low - start + row] = p[row]
                detail[1, low - start + row] = ds[row]
                detail[2, low - start + row] = dg[row]
            continue

        for row in range(size):
            slope = (n[row] * p[row] - y[row]) / (p[row] * q[row])
            ds[row] *= slope
            dg[row] *= slope
            loss -= y[row] * _log(p[row]) + (n[row] - y[row]) * _log(q[row])

        for k in range(len(coef)):
            column, total = z[k, low:high], 0.0
            for row in range(size):
                total += dg[row] * column[row]
            coef_grad[k] += total
        one, total = cell_i[0], 0.0
        for row in range(size):  # rows come in runs of one first node
            if cell_i[row] != one:
                cell_grad[one] += total
                one, total = cell_i[row], 0.0
            total += ds[row]
            cell_grad[cell_j[row]] += ds[row]
        cell_grad[one] += total
        for row in range(len(place)):
            band_grad[place[row]] += dg[row]
        for row in range(size if rank else 0):
            one, other, slope = i[row], j[row], dg[row]
            for k in range(rank):
                latent_grad[one, k] += slope * latent[other, k]
            for k in range(rank):
                latent_grad[other, k] += slope * latent[one, k]
    return loss


@Compiled
def fisher_sweep(
    first: Array, second: Array, first_cell: Array, second_cell: Array,
    by_rate: Array, by_predictor: Array, z: Array, signed: Array,
    d_cells: Array, d_latent: Array, d_coef: Array,
    cell_sum: Array, latent_sum: Array, coef_sum: Array,
    work: Array, moves: Array, start: int, stop: int,
) -> None:  # fmt: skip
    """Multiply a direction d by J'J; or, if `moves` has room, only write J d there.

    J is the derivative of each row's P in units of its standard error: `by_rate` and
    `by_predictor` are in those units, and `signed` is the traits times their signs.
    `work` is 2 × BLOCK of scratch.
    """
    predictor, move, rank = work[0], work[1], signed.shape[1]
    for low in range(start, stop, BLOCK):
        high = low + BLOCK if low + BLOCK < stop else stop
        i, j, size = first[low:high], second[low:high], high - low
        cell_i, cell_j = first_cell[low:high], second_cell[low:high]
        ds, dg = by_rate[low:high], by_predictor[low:high]

        for row in range(size):
            one, other, total = i[row], j[row], 0.0
            for k in range(rank):
                total += d_latent[one, k] * signed[other, k]
                total += d_latent[other, k] * signed[one, k]
            predictor[row] = total
            move[row] = d_cells[cell_i[row]] + d_cells[cell_j[row]]
        for k in range(len(d_coef)):
            column, b = z[k, low:high], d_coef[k]
            for row in range(size):
                predictor[row] += b * column[row]
        for row in range(size):
            move[row] = ds[row] * move[row] + dg[row] * predictor[row]
        if len(moves):
            for row in range(size):
                moves[low + row] = move[row]
            continue

        for row in range(size):
            predictor[row] = dg[row] * move[row]
        for k in range(len(d_coef)):
            column, total = z[k, low:high], 0.0
            for row in range(size):
                total += predictor[row] * column[row]
            coef_sum[k] += total
        for row in range(size):
            one, other, slope = i[row], j[row], predictor[row]
            cell_sum[cell_i[row]] += ds[row] * move[row]
            cell_sum[cell_j[row]] += ds[row] * move[row]
            for k in range(rank):
                latent_sum[one, k] += slope * signed[other, k]
                latent_sum[other, k] += slope * signed[one, k]


@Compiled
def add_blocks(
    first: Array, second: Array, first_cell: Array, second_cell: Array,
    by_rate: Array, by_predictor: Array, rate_score: Array, predictor_score: Array,
    ends: Array, blocks: Array, cells: Array, cell_scores: Array,
    predictor: Array, predictor_squares: Array, factors: Array,
) -> None:  # fmt: skip
    """Add each row's information to the blocks and cells at both of its ends.

    `by_rate` and `by_predictor` are as in `fisher_sweep`. `ends` has a 1 and then the
    signed traits of each node role, and `factors` is scratch as long as one of its
    rows.
    """
    size = ends.shape[1]
    for row in range(len(first)):
        for side in range(2):
            own = first[row] if side else second[row]
            other = second[row] if side else first[row]
            cell = first_cell[row] if side else second_cell[row]
            cells[cell] += by_rate[row] ** 2
            cell_scores[cell] += rate_score[row]
            predictor[own] += by_predictor[row] ** 2
            predictor_squares[own] += predictor_score[row] ** 2
            for k in range(size):
                factors[k] = by_predictor[row] * ends[other, k]
            factors[0] = by_rate[row]
            for k in range(size):
                factor = factors[k]
                for m in range(size):
                    blocks[own, k, m] += factor * factors[m]


@Compiled
def lanczos(
    first: Array, second: Array, values: Array, signs: Array,
    vector: Array, other: Array, diagonal: Array, beside: Array,
) -> int:  # fmt: skip
    """Reduce the symmetric matrix of values times signs to a tridiagonal one.

    `vector` is a start of length 1 and `other` is zeros; both are used up. The result
    goes into `diagonal` and `beside`, and its size is returned.
    """
    for step in range(len(diagonal)):
        i, total = first[0], 0.0
        own = vector[i]
        for row in range(len(values)):  # rows come in runs of one first node
            if first[row] != i:
                other[i] += total
                i, total = first[row], 0.0
                own = vector[i]
            j, value = second[row], values[row] * signs[row]
            total += value * vector[j]
            other[j] += value * own
        other[i] += total
        along = squares = 0.0
        for k in range(len(vector)):
            along += other[k] * vector[k]
        for k in range(len(vector)):
            other[k] -= along * vector[k]
            squares += other[k] ** 2
        length = math.sqrt(squares)
        diagonal[step], beside[step] = along, length
        if length < 1e-9:  # the matrix has no further direction
            return step + 1
        for k in range(len(vector)):
            vector[k], other[k] = other[k] / length, -length * vector[k]
    return len(diagonal)
