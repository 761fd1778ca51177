"""Find how large an eigenvalue of the residuals can be by chance alone.

Residuals with random signs keep the noise and lose the structure. The *noise level*
lies a margin above their spectral radius, and is the higher of two estimates.

1. The radius of the *covering tree*: the matrix with its cycles unrolled, on which
   signs have no effect. It takes no draws, and in a small network it usually decides.
2. The mean radius of copies with random signs, as in a parallel analysis. It decides
   where short cycles matter, as among many small cliques, and in large networks.
   Copies are drawn for as long as more of them could change which eigenvalues pass.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.estimation.likelihood.rows import Rows
from nx_dynhomophily.estimation.threads import Mapper

_BATCH = 32  # copies at once, which fill the vector registers
_MOST_BATCHES = 128
_MOST_ENTRIES = 2  # that all batches may hold, for each row; see `Copies.can_grow`
# So many are always allowed. With five times as many, the ranks of ten real networks
# agreed no more often, and small fits took longer.
_FEW_ENTRIES = 200_000
_SURE = 2.5  # standard errors of the level, between it and every eigenvalue

_LANCZOS_STEPS = 24  # enough for 2% at the edge of noise; also the depth of the tree
_LEAST_MARGIN = 0.02  # which covers that
_SIGN_PATTERNS = 128  # in a batch; 32 copies are then all but uncorrelated

# Of a node's usual variance. Only the squares of fainter entries matter: on five real
# networks, thinning them moved the mean radius by 0.2% at most.
_FAINT = 0.03

# In units of `_edge_width`, from 3,000 simulated networks without traits. One part in
# 200 then gets a trait.
_TREE_MARGIN = 2.0
_COPY_MARGIN = 1.0
_STEP_MARGIN = 2.5
_USUAL_SPREAD = 0.55
_MOST_TREE_MARGIN = 0.15  # a share; under 50 node roles, one part in 500 passes that
_MOST_TREE_ROLES = 1400  # in larger networks, the least margin puts the copies higher

_SMALL_TABLE = 20_000  # rows
_RARE = 3.0  # standard deviations of the radius, which noise seldom exceeds


class Noise(NamedTuple):
    """The size that an eigenvalue must exceed."""

    level: float
    spread: float  # of one copy's radius: how far new data would move an eigenvalue
    doubt: float  # how far other copies might move the level


class _SignedTriangle(NamedTuple):
    """One triangle of a symmetric matrix. Entries of one pattern share their signs."""

    first: Ints
    second: Ints
    values: Floats
    patterns: Ints


def tree_noise(rows: Rows, values: Floats) -> Noise:
    """Return the level that the covering tree sets; 0 in a large network."""
    from nx_dynhomophily.estimation.likelihood.kernel import tree_radius

    size = rows.n_node_roles
    if size > _MOST_TREE_ROLES:
        return Noise(0.0, 0.0, 0.0)

    # This is the midpoint rule for the faint entries, so nothing is drawn.
    first, second, sizes = _thinned(rows, values, offset=0.5)
    radius = tree_radius(first, second, sizes**2, size, _LANCZOS_STEPS)

    width = _edge_width(rows)
    margin = 1 + min(_TREE_MARGIN * width, _MOST_TREE_MARGIN)
    return Noise(margin * radius, spread=_USUAL_SPREAD * width * radius, doubt=0.0)


def _edge_width(rows: Rows) -> float:
    """Return the share by which the radius of noise varies, after Tracy and Widom."""
    return float(rows.n_node_roles ** (-2 / 3))


class Copies:
    """The radii of a growing sample of copies of a matrix, with random signs.

    Each entry has a sign of its own, or with `by_step`, that of its row's step.
    """

    def __init__(
        self,
        rows: Rows,
        values: Floats,
        rng: np.random.Generator,
        mapper: Mapper,
        by_step: bool = False,
    ) -> None:
        self.rows = rows
        self.values = values
        self.rng = rng
        self.mapper = mapper
        self.by_step = by_step
        self.radii: Floats = np.empty(0)
        self._n_entries = 0
        self.grow()

    @property
    def can_grow(self) -> bool:
        """Whether more copies would still cost little beside the fit."""
        allowed = max(_MOST_ENTRIES * len(self.rows), _FEW_ENTRIES)
        has_room = len(self.radii) < _MOST_BATCHES * _BATCH
        return has_room and self._n_entries < allowed

    def grow(self) -> None:
        """Draw half as many copies again."""
        n_batches = max(len(self.radii) // _BATCH // 2, 1)
        for radii, n_entries in self.mapper(self._batch, self.rng.spawn(n_batches)):
            self.radii = np.append(self.radii, radii)
            self._n_entries += n_entries

    def noise(self, is_strict: bool) -> Noise:
        """Estimate the level; if `is_strict`, one that the radius seldom passes."""
        mean = float(self.radii.mean())
        spread = float(self.radii.std())

        # Signs by step have no tree above them, and so need the whole margin.
        n_widths = _STEP_MARGIN if self.by_step else _COPY_MARGIN
        margin = 1 + max(n_widths * _edge_width(self.rows), _LEAST_MARGIN)
        per_copy = _SURE / math.sqrt(len(self.radii) - 1)
        usual = Noise(margin * mean, spread, margin * spread * per_copy)
        if not is_strict or not spread:
            return usual

        # A few copies seldom show the tail, so trust them no more than normal ones.
        influence = self.radii + _RARE * (self.radii - mean) ** 2 / (2 * spread)
        if_normal = spread * math.sqrt(1 + _RARE**2 / 2)
        doubt = max(float(influence.std()), if_normal) * per_copy
        strict = Noise(mean + _RARE * spread, spread, doubt)

        # The lower of the two may yet turn out to be the higher.
        level = max(usual.level, strict.level)
        highest = max(noise.level + noise.doubt for noise in (usual, strict))
        return Noise(level, spread, highest - level)

    def _batch(self, rng: np.random.Generator) -> tuple[Floats, int]:
        rows = self.rows
        if self.by_step:
            assert rows.step is not None
            entries = _SignedTriangle(rows.first, rows.second, self.values, rows.step)
            signs = _random_signs(rows.width, rng)
        else:
            first, second, sizes = _thinned(rows, self.values, rng.random())
            patterns = rng.integers(2 * _SIGN_PATTERNS, size=len(sizes), dtype=np.int32)
            entries = _SignedTriangle(first, second, sizes, patterns)

            # With each pattern and its opposite, every sign is exactly as likely.
            signs = _random_signs(_SIGN_PATTERNS, rng)
            signs = np.vstack([signs, -signs])
        radii = spectral_radii(*entries, signs, rows.n_node_roles, rng)
        return radii, len(entries.values)


def noise_beside(sizes: Floats, tree: Noise, samples: list[Copies]) -> Noise:
    """Return the highest level of some kinds of noise, sure enough to judge `sizes` by.

    These are the absolute eigenvalues, of which the first is the largest. The result
    has no doubt if other copies would let the same ones pass.
    """
    while True:
        levels = [_noise_of(sample, sizes[0]) for sample in samples]
        surely_noise = max(noise.level - noise.doubt for noise in [tree, *levels])
        least_open = sizes[sizes > surely_noise].min(initial=np.inf)

        undecided = [
            sample
            for sample, noise in zip(samples, levels, strict=True)
            if least_open < noise.level + noise.doubt
        ]
        highest = max([tree, *levels])
        if not undecided:
            return highest._replace(doubt=0.0)

        growing = [sample for sample in undecided if sample.can_grow]
        if not growing:
            return highest
        for sample in growing:
            sample.grow()


def _noise_of(sample: Copies, largest: float) -> Noise:
    """Ask more of the first eigenvalue, which says if there is any structure at all."""
    usual = sample.noise(is_strict=False)
    if sample.by_step or len(sample.rows) >= _SMALL_TABLE:
        return usual

    # In a small sparse table, noise varies far more than the margin allows for.
    strict = sample.noise(is_strict=True)
    return usual if largest > strict.level + strict.doubt else strict


def _random_signs(count: int, rng: np.random.Generator) -> Floats:
    signs = rng.integers(2, size=(count, _BATCH), dtype=np.int8)
    return np.asarray(2 * signs - 1, np.float32)


def _thinned(rows: Rows, values: Floats, offset: float) -> tuple[Ints, Ints, Floats]:
    """Let a few entries stand in for the many faint ones, with the same sum of squares.

    In a sparse network these are the pairs without events, which are nearly all.
    Returns the two ends and the size of each entry that is kept.
    """
    from nx_dynhomophily.estimation.likelihood.kernel import thin

    by_role = 2 * float(values @ values) / rows.n_node_roles
    least = math.sqrt(_FAINT * by_role) + 1e-30

    kept = np.empty(len(values), np.uint32)
    kept = kept[: thin(values, least, offset, kept)]
    sizes = np.maximum(np.abs(values[kept]), np.float32(least))
    return rows.first[kept], rows.second[kept], sizes


def spectral_radii(
    first: Ints,
    second: Ints,
    values: Floats,
    patterns: Ints,
    signs: Floats,
    size: int,
    rng: np.random.Generator,
) -> Floats:
    """Return the largest absolute eigenvalue of several copies of a symmetric matrix.

    In copy c, an entry is its value times `signs[pattern, c]`.
    """
    from nx_dynhomophily.estimation.likelihood.kernel import lanczos, tridiagonal_radii

    n_copies = signs.shape[1]
    start = rng.random((size, n_copies), np.float32) - np.float32(0.5)
    start /= np.linalg.norm(start, axis=0)

    diagonal, beside = np.zeros((2, _LANCZOS_STEPS, n_copies), np.float32)
    matrix = (first, second, values, patterns, signs)
    lanczos(*matrix, start, np.zeros_like(start), diagonal, beside)
    return np.asarray(tridiagonal_radii(diagonal, beside), float)
