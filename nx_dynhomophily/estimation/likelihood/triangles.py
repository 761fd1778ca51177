"""The compiled loops over node roles, each of which has a small triangular matrix.

LAPACK and BLAS do the same, but spend longer on each call than a small matrix takes.
Importing this module loads numba.
"""

import math

from nx_dynhomophily.estimation.likelihood.kernel import Array, Compiled


@Compiled
def invert_roots(blocks: Array) -> None:
    """Replace each positive definite B by the upper triangular R with R R' = B⁻¹."""
    size = blocks.shape[1]
    for role in range(len(blocks)):
        b = blocks[role]
        for j in range(size):  # Cholesky's L, into the lower triangle
            for i in range(j, size):
                total = b[i, j]
                for k in range(j):
                    total -= b[i, k] * b[j, k]
                if i == j:
                    least = 1e-12 * b[j, j]
                    b[j, j] = math.sqrt(total if total > least else least)
                else:
                    b[i, j] = total / b[j, j]
        for j in range(size):  # the transpose of its inverse, into the upper one
            b[j, j] = 1 / b[j, j]
        for j in range(size):
            for i in range(j + 1, size):
                total = 0.0
                for k in range(j, i):
                    total -= b[i, k] * b[j, k]
                b[j, i] = total * b[i, i]
        for i in range(size):
            for j in range(i):
                b[i, j] = 0.0


@Compiled
def times_roots(roots: Array, step: Array, effects: Array, latent: Array) -> None:
    """Multiply each node role's row of `step` by its R, into `effects` and `latent`."""
    size = roots.shape[1]
    for role in range(len(roots)):
        for i in range(size):
            total = 0.0
            for j in range(size):  # with the zeros, the loop is vectorized
                total += roots[role, i, j] * step[role, j]
            if i:
                latent[role, i - 1] = total
            else:
                effects[role] = total


@Compiled
def times_turned_roots(
    roots: Array, effects: Array, latent: Array, slope: Array
) -> None:
    """Multiply each role's effect and traits by its R', into its piece of `slope`."""
    size = roots.shape[1]
    for role in range(len(roots)):
        for j in range(size):
            total = roots[role, 0, j] * effects[role]
            for i in range(j):
                total += roots[role, i + 1, j] * latent[role, i]
            slope[role * size + j] = total
