"""Compute the covariates of any pairs in a snapshot, without a p × p array."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from nx_dynhomophily.arrays import NO_KEYS, Floats, Ints, Objects, locate, union
from nx_dynhomophily.errors import InputError, some
from nx_dynhomophily.network.nodes import Nodes, join, split
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.columns import Column, factorize
from nx_dynhomophily.terms.covariates import NODE_KINDS, STRUCTURAL_KINDS
from nx_dynhomophily.terms.relations import is_number

SMALL_GROUP = 100
"""Pairs within groups up to this size are too rare to leave to a random sample."""


@dataclass(frozen=True, eq=False)
class NodeFeature:
    """A covariate that is a function of a value at each end of the pair."""

    kind: str
    values: Any
    nodes: Nodes
    cell: tuple[int, ...] = ()

    def at(self, keys: Ints) -> Any:
        """Give the covariate of each pair."""
        x, y = (self.values.take(end, axis=0) for end in split(keys))
        if self.kind == "same":
            return x == y
        if self.kind == "mix":
            a, b = self.cell
            forward = (x == a) & (y == b)
            return forward if self.nodes.directed else forward | ((x == b) & (y == a))
        if self.kind == "absdiff":
            return np.abs(x - y) if x.ndim == 1 else np.linalg.norm(x - y, axis=1)
        return x + y if self.kind == "node_sum" else x * y

    def special_pairs(self) -> Ints:
        """List the rare pairs on which the covariate stands out."""
        if self.kind not in ("same", "mix"):
            return NO_KEYS
        sizes = np.bincount(self.values, minlength=max(self.cell, default=0) + 1)
        if self.kind == "mix":
            if sizes[list(self.cell)].max() > SMALL_GROUP:
                return NO_KEYS
            rare = np.flatnonzero(np.isin(self.values, self.cell))
            return union(self.nodes.blocks(rare, rare))
        rare = np.flatnonzero(sizes[self.values] <= SMALL_GROUP)
        shape = (len(self.nodes), len(sizes))
        members = sparse.csr_array(
            (np.ones(len(rare)), (rare, self.values[rare])), shape
        )
        return _shared(members, self.nodes).keys

    def span(self) -> tuple[float, float]:
        """Bound the covariate of all other pairs."""
        if self.kind in ("same", "mix"):
            return 0.0, float(np.bincount(self.values).max() > SMALL_GROUP)
        if self.kind == "absdiff":
            return 0.0, float(np.linalg.norm(np.ptp(self.values, axis=0)))
        ends = np.array([self.values.min(), self.values.max()])
        corners = 2 * ends if self.kind == "node_sum" else np.outer(ends, ends)
        return float(corners.min()), float(corners.max())


@dataclass(frozen=True, eq=False)
class PairFeature:
    """A covariate that is listed for some pairs, and `default` for the rest."""

    keys: Ints
    values: Floats
    default: float = 0.0

    def at(self, keys: Ints) -> Floats:
        """Give the covariate of each pair."""
        result = np.full(len(keys), self.default)
        if len(keys) > len(self.keys) and (keys[1:] > keys[:-1]).all():
            where, found = locate(self.keys, keys)  # look up the few among the many
            result[where[found]] = self.values[found]
        else:
            where, found = locate(keys, self.keys)
            result[found] = self.values[where[found]]
        return result

    def special_pairs(self) -> Ints:
        """List the pairs on which the covariate stands out."""
        return self.keys

    def span(self) -> tuple[float, float]:
        """Bound the covariate of all other pairs."""
        return self.default, self.default


Feature: TypeAlias = NodeFeature | PairFeature


def evaluate(features: Sequence[Feature], keys: Ints) -> Floats:
    """Give Z for some pairs, with a row for each feature."""
    z = np.empty((len(features), len(keys)))
    for row, feature in zip(z, features, strict=True):
        row[:] = feature.at(keys)
    return z


def special_pairs(features: Iterable[Feature]) -> Ints:
    """List the pairs on which any feature stands out."""
    return union(feature.special_pairs() for feature in dict.fromkeys(features))


def features_of(columns: Sequence[Column], snapshot: Snapshot) -> list[Feature]:
    """Read the features of one snapshot."""
    return [_feature(column, snapshot) for column in columns]


def features_over(
    columns: Sequence[Column], snapshots: Sequence[Snapshot]
) -> list[list[Feature]]:
    """Read the features of each snapshot; an unchanged one is the same object."""
    result: list[list[Feature]] = [[] for _ in snapshots]
    for column in columns:
        source, feature = None, None
        for features, snapshot in zip(result, snapshots, strict=True):
            if feature is None or _source(column, snapshot) is not source:
                source, new = _source(column, snapshot), _feature(column, snapshot)
                feature = feature if feature and _equal(feature, new) else new
            features.append(feature)
    return result


def is_structural(column: Column) -> bool:
    """Tell whether a column is read from the edges themselves."""
    return column.term.kind in STRUCTURAL_KINDS


def with_fill(column: Column, snapshots: Sequence[Snapshot]) -> Column:
    """Let an edge attribute fall back on its mean in these snapshots."""
    if column.term.kind != "edge_attr":
        return column
    values = np.concatenate([_feature(column, s).values for s in snapshots])
    return replace(column, fill=float(values.mean()) if len(values) else 0.0)


def _source(column: Column, snapshot: Snapshot) -> Any:
    term = column.term
    if term.kind in NODE_KINDS:
        return snapshot.node_data[term.attr]
    if term.relations:
        return term.relations[min(snapshot.step, len(term.relations) - 1)]
    return snapshot


def _equal(one: Feature, other: Feature) -> bool:
    own, its = (getattr(feature, "keys", NO_KEYS) for feature in (one, other))
    return np.array_equal(one.values, other.values) and np.array_equal(own, its)


def _feature(column: Column, snapshot: Snapshot) -> Feature:
    kind, nodes, source = column.term.kind, snapshot.nodes, _source(column, snapshot)
    if kind == "same":
        codes, levels = factorize(source, column.term)
        codes[codes < 0] = len(levels) + np.arange((codes < 0).sum())
        return NodeFeature(kind, codes.astype(np.int32), nodes)
    if kind == "mix":
        return NodeFeature(
            kind, _level_codes(column, source, nodes), nodes, column.cell
        )
    if kind in NODE_KINDS:
        return NodeFeature(kind, _numbers(column, source, nodes), nodes)
    if kind == "relation":
        return PairFeature(*source.on(nodes))
    if kind == "edge_attr":
        return _edge_values(column, snapshot)
    first, second = split(snapshot.edges)
    if kind == "reciprocity":
        return PairFeature(np.sort(join(second, first)), np.ones(len(first)))
    arcs = sparse.csr_array((np.ones(len(first)), (first, second)), (len(nodes),) * 2)
    return _shared(arcs.maximum(arcs.T), nodes)


def _shared(members: Any, nodes: Nodes) -> PairFeature:
    """Count the columns that each two rows of a sparse 0/1 matrix share."""
    counts = (members @ members.T).tocsr()
    counts.sort_indices()
    first = np.repeat(np.arange(len(nodes)), np.diff(counts.indptr))
    keep = nodes.counted(first, counts.indices)
    return PairFeature(join(first[keep], counts.indices[keep]), counts.data[keep])


def _level_codes(column: Column, values: Objects, nodes: Nodes) -> Ints:
    codes, found = factorize(values, column.term)
    known = {level: k for k, level in enumerate(column.levels)}
    codes = np.array([*(known.get(level, -1) for level in found), -1], np.int8)[codes]
    if (codes < 0).any():
        raise InputError(
            f"{column.term} has no known level for the nodes "
            f"{some(compress(nodes.labels, codes < 0))}. Give each one of "
            f"{some(column.levels)}; before fitting, a level like 'unknown' will do."
        )
    return np.asarray(codes)


def _numbers(column: Column, values: Objects, nodes: Nodes) -> Floats:
    shape: tuple[int, ...] = ()
    items = values.tolist()
    if column.term.kind == "absdiff":
        shape = next(((len(item),) for item in items if _is_vector(item)), ())
    if shape:
        good = [
            _is_vector(x) and len(x) == shape[0] and all(map(is_number, x))
            for x in items
        ]
    else:
        good = list(map(is_number, items))
    if not all(good):
        bad = {
            label: x
            for label, x, ok in zip(nodes.labels, items, good, strict=True)
            if not ok
        }
        wanted = (
            f"a vector of {shape[0]} finite numbers" if shape else "a finite number"
        )
        raise InputError(
            f"{column.term} needs {wanted} on every node, but nodes {some(bad)} have "
            f"{some(bad.values())}. Fill in or convert those values, or remove the "
            f"nodes; for categories, use dh.same({column.term.attr!r})."
        )
    return np.array(items, float)


def _is_vector(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1


def _edge_values(column: Column, snapshot: Snapshot) -> PairFeature:
    edges = snapshot.edges
    values = snapshot.edge_data.get(column.term.attr, np.full(len(edges), None))
    good = np.fromiter(map(is_number, values), bool, len(values))
    bad = ~good if column.fill is None else ~good & ~pd.isna(values)
    if bad.any():
        pairs = zip(*snapshot.nodes.ends(edges[bad]), strict=True)
        raise InputError(
            f"{column.term} needs a finite number on every edge, but in snapshot "
            f"{snapshot.step} the edges {some(pairs)} have {some(values[bad])}. Fill "
            "in or convert those values."
        )
    return PairFeature(edges[good], values[good].astype(float), column.fill or 0.0)
