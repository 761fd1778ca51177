"""The compiled loops over rows. Importing this module loads numba.

Rows are taken in blocks that fit the fastest cache. Each block is gathered, linked and
scattered in separate loops: the arithmetic then runs on vector registers, and the
memory lookups, which miss the cache in large networks, overlap each other.

All arrays are passed in, and the kernels hold no lock, so threads can share them.
"""

import math
from collections.abc import Callable
from typing import Any

import numba

from nx_dynhomophily.estimation.links import HIGH_TAIL, LOW_TAIL

BLOCK = 512
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½
_LOG_TWO = math.log(2)


def _compiled(function: Callable[..., Any]) -> Any:
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "nsz"},
        "no_cfunc_wrapper": True,
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write the cache: compile in every process
        return numba.njit(**options)(function)


@_compiled
def sweep(
    first: Any, second: Any, events: Any, exposure: Any, z: Any, logit: bool,
    rates: Any, latent: Any, signs: Any, coef: Any,
    effect_grad: Any, latent_grad: Any, coef_grad: Any,
    work: Any, bits: Any, keep: bool, detail: Any, start: int, stop: int,
) -> float:  # fmt: skip
    """Give the negative log-likelihood of rows start to stop, and add up its gradient.

    A pair's rate is the product of its `rates`, and `effect_grad` is by their logs.
    `latent_grad` lacks the factor `signs`. With `keep`, the rows of `detail` get P and
    its derivatives by the log rate and by the bracket. `work` is 6 × BLOCK of scratch,
    and `bits` the same memory as integers.
    """
    rate, g, p, q, ds, dg = work[0], work[1], work[2], work[3], work[4], work[5]
    rank, loss = len(signs), 0.0
    for low in range(start, stop, BLOCK):
        high = low + BLOCK if low + BLOCK < stop else stop
        i, j, size = first[low:high], second[low:high], high - low
        y, n = events[low:high], exposure[low:high]

        for row in range(size):
            rate[row] = rates[i[row]] * rates[j[row]]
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
                bend = LOW_TAIL / (2 * LOW_TAIL - x) if x < LOW_TAIL else 1.0
                raw = rate[row] * (LOW_TAIL * bend if x < LOW_TAIL else x)
                near = raw > 1 - HIGH_TAIL
                cap = HIGH_TAIL / (2 * HIGH_TAIL - 1 + raw) if near else 1.0
                q[row] = HIGH_TAIL * cap if near else 1 - raw
                p[row] = 1 - HIGH_TAIL * cap if near else raw
                ds[row] = raw * cap * cap
                dg[row] = rate[row] * (bend * cap) * (bend * cap)
        if keep:
            for row in range(size):
                detail[0, low + row] = p[row]
                detail[1, low + row] = ds[row]
                detail[2, low + row] = dg[row]

        for row in range(size):
            slope = (n[row] * p[row] - y[row]) / (p[row] * q[row])
            ds[row] *= slope
            dg[row] *= slope
            rate[row], g[row] = y[row], n[row] - y[row]
        for side in range(2):  # events times log P, then the others times log(1 - P)
            # math.log is not vectorized. So split off the binary exponent, which leaves
            # m near 1, and sum the series of log m = 2 atanh((m - 1) / (m + 1)).
            times, m, word = work[side], work[2 + side], bits[2 + side]
            for row in range(size):
                power = (word[row] - _ROOT_HALF) >> 52
                word[row] -= power << 52
                loss -= times[row] * numba.int32(power) * _LOG_TWO
            for row in range(size):
                u = (m[row] - 1) / (m[row] + 1)
                v = u * u
                e = 1 / 9 + v * (1 / 11 + v * (1 / 13 + v * (1 / 15 + v * (1 / 17))))
                e = 1 + v * (1 / 3 + v * (1 / 5 + v * (1 / 7 + v * e)))
                loss -= times[row] * 2 * u * e

        for k in range(len(coef)):
            column, total = z[k, low:high], 0.0
            for row in range(size):
                total += dg[row] * column[row]
            coef_grad[k] += total
        one, total = i[0], 0.0
        for row in range(size):  # rows come in runs of one first node
            if i[row] != one:
                effect_grad[one] += total
                one, total = i[row], 0.0
            total += ds[row]
            effect_grad[j[row]] += ds[row]
        effect_grad[one] += total
        for row in range(size if rank else 0):
            one, other, slope = i[row], j[row], dg[row]
            for k in range(rank):
                latent_grad[one, k] += slope * latent[other, k]
            for k in range(rank):
                latent_grad[other, k] += slope * latent[one, k]
    return loss


@_compiled
def fisher_sweep(
    first: Any, second: Any, by_rate: Any, by_bracket: Any, z: Any, signed: Any,
    d_effects: Any, d_latent: Any, d_coef: Any,
    effect_sum: Any, latent_sum: Any, coef_sum: Any,
    moves: Any, start: int, stop: int,
) -> None:  # fmt: skip
    """Multiply a direction d by J'J, and keep J d in `moves`.

    J is the derivative of each row's P in units of its standard error: `by_rate` and
    `by_bracket` are in those units, and `signed` is the traits times their signs.
    """
    rank, count = signed.shape[1], len(d_coef)
    for row in range(start, stop):
        i, j, bracket = first[row], second[row], 0.0
        for k in range(count):
            bracket += z[k, row] * d_coef[k]
        for k in range(rank):
            bracket += d_latent[i, k] * signed[j, k] + d_latent[j, k] * signed[i, k]
        move = by_rate[row] * (d_effects[i] + d_effects[j]) + by_bracket[row] * bracket
        moves[row] = move
        effect_sum[i] += by_rate[row] * move
        effect_sum[j] += by_rate[row] * move
        move *= by_bracket[row]
        for k in range(count):
            coef_sum[k] += move * z[k, row]
        for k in range(rank):
            latent_sum[i, k] += move * signed[j, k]
            latent_sum[j, k] += move * signed[i, k]
