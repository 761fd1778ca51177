"""Read the weights of a snapshot's ties, and refuse those that are no strength."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Objects
from nx_dynhomophily.errors import InputError, suggest
from nx_dynhomophily.network.snapshot import Snapshot

_NUMBERS = (numbers.Real, np.bool_, Decimal)
_PLAIN_KINDS = ("integer", "floating", "mixed-integer-float")


def edge_weights(snapshot: Snapshot, name: Hashable) -> Floats:
    """Return the weight of each tie, which must be a finite number above 0."""
    if name in snapshot.unsound_sums:
        u, v, value = snapshot.unsound_sums[name]
        raise InputError(_refusal(f"parallel edge {(u, v)!r}", snapshot, name, value))

    values = snapshot.edge_data.get(name)
    if values is None:
        values = np.full(len(snapshot.edges), None)
    weights = as_floats(values)

    bad = np.flatnonzero(~(np.isfinite(weights) & (weights > 0)))
    if len(bad):
        [pair] = snapshot.nodes.pairs(snapshot.edges[bad[:1]])
        message = _refusal(f"edge {pair!r}", snapshot, name, values[bad[0]])
        if len(bad) > 1:
            message += f" That snapshot has {len(bad):,} edges without a usable weight."
        raise InputError(message)
    return weights


def as_floats(values: Objects) -> Floats:
    """Convert an attribute of edges, with NaN for all that is not a number."""
    # NumPy would read the text "3" as a number too, so look at the types first.
    if pd.api.types.infer_dtype(values, skipna=False) in _PLAIN_KINDS:
        try:
            return values.astype(float)
        except OverflowError:
            pass
    return np.fromiter(map(_as_float, values), float, len(values))


def _as_float(value: Any) -> float:
    try:
        return float(value) if isinstance(value, _NUMBERS) else math.nan
    except OverflowError:  # a whole number beyond the range of floats
        return math.inf


def is_weight(value: Any) -> bool:
    """Tell a finite number above 0 from anything else."""
    return 0 < _as_float(value) < math.inf


def _refusal(edge: str, snapshot: Snapshot, name: Hashable, value: Any) -> str:
    """Say where a weight is bad, how, and what to do about it."""
    place = f"The {edge} of snapshot {snapshot.step}"
    if snapshot.time is not None:
        place += f" (time {snapshot.time})"

    if value is None and name not in snapshot.edge_data and snapshot.edge_data:
        return f"{place} has no attribute {name!r}. {suggest(name, snapshot.edge_data)}"
    if value is None or pd.isna(value) is True:
        return (
            f"{place} has no value of {name!r}. Give every edge a weight, as with "
            "nx.set_edge_attributes, or remove those whose weight is unknown and list "
            "them in G.graph['unobserved']."
        )

    if not isinstance(value, _NUMBERS):
        remedy = "Convert the weights to numbers, as with float()."
    elif value == 0:
        remedy = "A pair of weight 0 has no tie, so remove such edges."
    elif value < 0:
        remedy = (
            "Remove such edges, or fit the negative ties as a network of their own."
        )
    else:
        remedy = "Replace the value, or remove the edge."
    return (
        f"{place} has {name!r} = {value!r:.40}, but a weight must be a finite number "
        f"above 0. {remedy}"
    )
