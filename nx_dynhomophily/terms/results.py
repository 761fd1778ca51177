"""Read what a user's function gives for a graph: values of pairs, nodes or all."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Ints, run_starts
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.terms.features import (
    EndsFeature,
    Feature,
    PairFeature,
    constant_feature,
)
from nx_dynhomophily.terms.pair_values import NUMBERS, is_number

_SHAPES = (
    "It must give (u, v, value) for pairs, a dict of numbers by node or by pair, or "
    "one number. Wrap it in a function that does."
)

# Iterating over these gives labels or rows, which would pass for values by chance.
_NOT_ROWS = (str, bytes, np.ndarray, pd.DataFrame, nx.Graph)

_ROUNDING = 1e-6  # iterative scores of (u, v) and (v, u) may differ by this share


class UnreadableError(Exception):
    """The end of a sentence that starts with the function's name."""


def read_result(results: Sequence[tuple[nx.Graph[Any], Any]], nodes: Nodes) -> Feature:
    """Turn the results for some graphs that share no node into one feature."""
    rows: list[Any] = []
    for G, result in results:
        if not isinstance(result, NUMBERS):
            rows += _rows(result, nodes)
            continue
        number = float(_numbers([result], ["the graph"])[0])
        if len(results) == 1:
            return constant_feature(number)
        rows += [(node, number / 2) for node in G]  # half from each end
    if not rows:
        return constant_feature(0.0)
    if not set(map(type, rows)) <= {tuple, list} or set(map(len, rows)) not in (
        {2},
        {3},
    ):
        raise UnreadableError(f"gave items such as {rows[0]!r:.60}. {_SHAPES}")
    *ends, values = zip(*rows, strict=True)
    positions = [_positions(labels, nodes) for labels in ends]
    if len(positions) == 1:
        by_node = np.zeros(len(nodes))
        by_node[positions[0]] = _numbers(values, ends[0])
        if len(set(ends[0])) < len(rows):
            raise UnreadableError(
                f"gave items such as {rows[0]!r:.60}, several for one node. {_SHAPES}"
            )
        return EndsFeature(by_node, by_node)
    return _of_pairs(positions[0], positions[1], values, nodes)


def _rows(result: Any, nodes: Nodes) -> list[Any]:
    """Spell a result out as (node, value) or (u, v, value) items."""
    items: list[Any]
    if isinstance(result, Mapping | pd.Series):
        items = list(result.items())
    elif isinstance(result, Iterable) and not isinstance(result, _NOT_ROWS):
        items = list(result)
    else:
        raise UnreadableError(f"gave a {type(result).__name__}. {_SHAPES}")
    items = [tuple(item) if isinstance(item, tuple) else item for item in items]
    if not items or not all(isinstance(x, tuple) and len(x) == 2 for x in items):
        return items
    if all(isinstance(value, Mapping) for _, value in items):
        return [(u, v, value) for u, row in items for v, value in row.items()]
    # A tuple may also be a node's label, as in a grid.
    if all(isinstance(key, tuple) and key not in nodes.position for key, _ in items):
        return [(*key, value) for key, value in items]
    return items


def _positions(labels: Sequence[Any], nodes: Nodes) -> Ints:
    try:
        return np.fromiter(map(nodes.position.__getitem__, labels), np.int64)
    except KeyError as error:
        raise UnreadableError(
            f"gave a value for {error.args[0]!r:.60}, which is not a node. " + _SHAPES
        ) from None
    except TypeError:
        raise UnreadableError(
            f"gave {labels[0]!r:.60} in place of a node. {_SHAPES}"
        ) from None


def _numbers(values: Sequence[Any], owners: Iterable[Any]) -> Floats:
    kinds = set(map(type, values))
    if all(issubclass(kind, NUMBERS) for kind in kinds):  # the usual case, at speed
        numbers = np.array(values, float)
        if np.isfinite(numbers).all():
            return numbers
    both = zip(owners, values, strict=True)
    owner, value = next(item for item in both if not is_number(item[1]))
    raise UnreadableError(
        f"gave {value!r:.60} for {owner!r}. It must give finite numbers, never NaN; "
        "what it leaves out counts as 0."
    )


def _of_pairs(
    first: Ints, second: Ints, values: Sequence[Any], nodes: Nodes
) -> PairFeature:
    """Sort the pairs that can be linked, and ignore others, such as loops."""
    rows = np.flatnonzero(nodes.can_link(first, second))
    pair_ids = nodes.pair_ids(first[rows], second[rows])
    order = np.argsort(pair_ids)
    pair_ids, kept = pair_ids[order], [values[row] for row in rows[order].tolist()]
    numbers = _numbers(kept, (nodes.pairs(key)[0] for key in pair_ids[:, None]))
    starts = run_starts(pair_ids)
    gaps = np.abs(np.diff(numbers, prepend=0)) * ~starts
    if gaps.max(initial=0) > _ROUNDING * np.abs(numbers).max(initial=0):
        worst = int(gaps.argmax())
        raise UnreadableError(
            f"gave both {numbers[worst - 1]:g} and {numbers[worst]:g} for the pair "
            f"{nodes.pairs(pair_ids[[worst]])[0]}. Give each pair one value; in an "
            "undirected network, (u, v) and (v, u) are the same pair."
        )
    listed = starts & (numbers != 0)
    return PairFeature(pair_ids[listed], numbers[listed])
