"""The risk table: all that a part needs to know of the data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from nx_dynhomophily.arrays import NO_KEYS, Floats, Ints, union
from nx_dynhomophily.errors import check_memory
from nx_dynhomophily.risk.sampling import sample_pairs
from nx_dynhomophily.risk.transitions import Transition, count, touched_pairs
from nx_dynhomophily.terms.features import Feature, evaluate, special_pairs
from nx_dynhomophily.terms.term import Column, features_over

EXACT_PAIRS = 3_000_000
EXACT_ROWS = 10_000_000


@dataclass(frozen=True, eq=False)
class RiskTable:
    """A row for each pair at risk, and more where its covariates change.

    Rows are sorted by pair. A sampled row stands for `weight` pairs; its `events` and
    `exposure` are its own.
    """

    keys: Ints
    events: Floats
    exposure: Floats
    weight: Floats
    z: Floats  # a row for each column of Z


def risk_table(
    steps: Sequence[Transition],
    part: str,
    columns: Sequence[Column],
    pairs: str,
    rng: np.random.Generator,
    also: Ints = NO_KEYS,
    step_weights: Floats | None = None,
) -> RiskTable:
    """Build the table of a part; a sample of pairs always includes those in `also`."""
    nodes = steps[0].start.nodes
    features = list(features_over(columns, [step.start for step in steps]))
    sampled = part != "dissolution" and _samples(pairs, nodes.n_pairs, features)
    if sampled:
        linked = touched_pairs(steps, part)
        special = special_pairs(feature for listed in features for feature in listed)
        certain = union([linked, special, also])
        keys, weight = sample_pairs(nodes, linked, certain, rng)
    else:
        if part != "dissolution":
            size = nodes.n_pairs * (100 + 16 * len(columns))
            check_memory(
                size, f"A table of all {nodes.n_pairs:,} pairs", "Use pairs='auto'."
            )
        keys = (
            touched_pairs(steps, part) if part == "dissolution" else nodes.all_pairs()
        )
        weight = np.ones(len(keys), np.float32)
    step_weights = np.ones(len(steps)) if step_weights is None else step_weights
    pieces = list(_spells(steps, step_weights, part, features, keys, weight))
    fields = pieces[0]
    if len(pieces) > 1:
        fields = [np.concatenate(field, axis=-1) for field in zip(*pieces, strict=True)]
        fields = _take(fields, np.argsort(fields[0], kind="stable"))
    keys, events, exposure, weight, z = fields
    return RiskTable(keys, events, exposure, weight, z)


def _samples(pairs: str, n_pairs: int, features: list[list[Feature]]) -> bool:
    if pairs != "auto":
        return pairs == "sampled"
    rows_a_pair = 1.0
    for earlier, later in pairwise(features):
        both = zip(earlier, later, strict=True)
        changed = sum(new.changed_share(old) for old, new in both if new is not old)
        rows_a_pair += min(1.0, changed)
    return n_pairs > EXACT_PAIRS or n_pairs * rows_a_pair > EXACT_ROWS


def _spells(
    steps: Sequence[Transition],
    step_weights: Floats,
    part: str,
    features: list[list[Feature]],
    keys: Ints,
    weight: Floats,
) -> Iterator[list[Any]]:
    """Yield a row for each spell in which a pair's covariates stay the same."""
    events, exposure = np.zeros((2, len(keys)), np.float32)
    current = features[0]
    z = evaluate(current, keys)
    fields = [keys, events, exposure, weight, z]
    for listed, group in groupby(range(len(steps)), key=features.__getitem__):
        run = list(group)
        fresh = [k for k, feature in enumerate(listed) if feature is not current[k]]
        if fresh:
            values = evaluate([listed[k] for k in fresh], keys)
            ended = np.flatnonzero((values != z[fresh]).any(axis=0) & (exposure > 0))
            yield _take(fields, ended)
            events[ended] = exposure[ended] = 0
            z[fresh], current = values, listed
        more_events, more_exposure = count(
            [steps[k] for k in run], part, keys, step_weights[run]
        )
        events += more_events
        exposure += more_exposure
    yield fields if exposure.all() else _take(fields, np.flatnonzero(exposure))


def _take(fields: list[Any], rows: Ints) -> list[Any]:
    return [field.take(rows, axis=-1) for field in fields]
