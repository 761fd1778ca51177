"""A covariate's values in one snapshot, for any pairs, without a p × p array."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import NO_PAIRS, Floats, Ints, locate, union
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.nodes import Nodes, join, split

_AT_ONCE = 2**22  # pairs, so that a feature's temporary arrays stay small


class Feature(ABC):
    """One column of Z in one snapshot.

    Large networks cannot visit all pairs. So a feature lists the few on which it stands
    out, which samples and searches always include, and bounds itself on the rest.
    """

    @abstractmethod
    def at(self, pair_ids: Ints) -> Floats:
        """Return the covariate of each pair."""

    @abstractmethod
    def span(self) -> tuple[float, float]:
        """Bound the covariate of the pairs that are not special."""

    def special_pairs(self) -> Ints:
        """List the pairs on which the covariate stands out."""
        return NO_PAIRS

    def same_as(self, earlier: Feature) -> bool:
        """Tell whether every pair is known to have the value that it had before."""
        return False


@dataclass(frozen=True, eq=False)
class PairFeature(Feature):
    """A covariate that is listed for some pairs, and `default` for the rest."""

    pair_ids: Ints
    values: Floats
    default: float = 0.0

    def at(self, pair_ids: Ints) -> Floats:
        """Return the covariate of each pair."""
        result = np.full(len(pair_ids), self.default)
        if len(pair_ids) > len(self.pair_ids) and (pair_ids[1:] > pair_ids[:-1]).all():
            # Look up the few among the many.
            where, found = locate(self.pair_ids, pair_ids)
            result[where[found]] = self.values[found]
        else:
            where, found = locate(pair_ids, self.pair_ids)
            result[found] = self.values[where[found]]
        return result

    def special_pairs(self) -> Ints:
        """List the pairs on which the covariate stands out."""
        return self.pair_ids

    def span(self) -> tuple[float, float]:
        """Bound the covariate of all other pairs."""
        return self.default, self.default

    def same_as(self, earlier: Feature) -> bool:
        """Compare the lists."""
        return (
            isinstance(earlier, PairFeature)
            and self.default == earlier.default
            and np.array_equal(self.pair_ids, earlier.pair_ids)
            and np.array_equal(self.values, earlier.values)
        )


@dataclass(frozen=True, eq=False)
class EndsFeature(Feature):
    """A number of the pair's first node, plus a number of its second."""

    first: Floats
    second: Floats

    def at(self, pair_ids: Ints) -> Floats:
        """Return the covariate of each pair."""
        first, second = split(pair_ids)
        return self.first[first] + self.second[second]

    def span(self) -> tuple[float, float]:
        """Add the extremes."""
        low = self.first.min() + self.second.min()
        high = self.first.max() + self.second.max()
        return float(low), float(high)

    def same_as(self, earlier: Feature) -> bool:
        """Compare the numbers of the nodes."""
        return (
            isinstance(earlier, EndsFeature)
            and np.array_equal(self.first, earlier.first)
            and np.array_equal(self.second, earlier.second)
        )


def constant_feature(value: float) -> PairFeature:
    """Give every pair the same covariate."""
    return PairFeature(NO_PAIRS, np.empty(0), value)


def path_counts(
    out: sparse.csr_array, onward: sparse.csr_array, nodes: Nodes
) -> PairFeature:
    """Count each pair's paths of a step in one sparse 0/1 matrix, then in another."""
    counts = (out @ onward).tocsr()
    counts.sort_indices()
    first = np.repeat(np.arange(len(nodes)), np.diff(counts.indptr))
    keep = nodes.counted(first, counts.indices)
    return PairFeature(join(first[keep], counts.indices[keep]), counts.data[keep])


def evaluate(features: Sequence[Feature], pair_ids: Ints) -> Floats:
    """Return Z for some pairs, with a row for each feature."""
    z = np.empty((len(features), len(pair_ids)))
    try:
        with np.errstate(over="raise"):
            for row, feature in zip(z, features, strict=True):
                for start in range(0, len(pair_ids), _AT_ONCE):
                    piece = slice(start, start + _AT_ONCE)
                    row[piece] = feature.at(pair_ids[piece])
    except FloatingPointError:
        raise InputError(
            "A covariate exceeds the largest number, about 1e308, as a product of "
            "large attributes can. Give them in a larger unit."
        ) from None
    return z


def special_pairs(features: Iterable[Feature]) -> Ints:
    """List the pairs on which any feature stands out."""
    return union(feature.special_pairs() for feature in dict.fromkeys(features))
