"""The tilted law of a tiny step, by listing every snapshot. Dense, and independent."""

from itertools import combinations, product

import numpy as np


def weighted(counts, decay):
    return np.exp(decay) * (1 - (1 - np.exp(-decay)) ** counts).sum()


def statistic(name, decay, Y, directed, sides=None):
    """Follow ergm's definitions, on a 0/1 matrix."""
    if name == "mutual":
        return (Y * Y.T).sum() / 2
    if name == "shared_partners" and sides is not None:
        upper = np.triu_indices((~sides).sum(), 1)
        ways = [Y[~sides], Y.T[~sides]] if directed else [Y[~sides]]
        return sum(weighted((way @ way.T)[upper], decay) for way in ways)
    if name == "shared_partners":
        return weighted((Y @ Y)[Y > 0], decay) / (1 if directed else 2)
    if name == "cycles":
        return weighted((Y @ Y).T[Y > 0], decay)
    if name in ("degree_0", "degree_1"):
        side = sides == (name == "degree_1")
        ways = [Y, Y.T] if directed else [Y]
        return sum(weighted(way.sum(1)[side], decay) for way in ways)
    return weighted(Y.sum(0 if name == "in_degree" else 1), decay)


def matrix(pairs, size, directed):
    Y = np.zeros((size, size), int)
    for u, v in pairs:
        Y[u, v] = 1
    return Y if directed else Y + Y.T


def snapshots(unlinked, linked, n_formed, n_kept, fixed, size, directed, max_degree):
    """Yield the formed ties, the kept ones and the matrix of every possible outcome."""
    ways = product(combinations(unlinked, n_formed), combinations(linked, n_kept))
    for formed, kept in ways:
        Y = matrix([*formed, *kept, *fixed], size, directed)
        if max_degree is None or Y.sum(1).max() <= max_degree:
            yield formed, kept, Y
