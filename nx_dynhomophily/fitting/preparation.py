"""What both estimators do before and after the numerical work."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from nx_dynhomophily.arrays import NO_KEYS
from nx_dynhomophily.errors import warn
from nx_dynhomophily.model.report import Origin
from nx_dynhomophily.network.panel import Snapshots, consecutive, read
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.columns import (
    Covariates,
    list_covariates,
    needs_edge_data,
    resolve,
)
from nx_dynhomophily.terms.covariates import Term


def prepare(
    snapshots: Snapshots, covariates: Covariates
) -> tuple[list[Snapshot], dict[str, list[Term]], Counter[str]]:
    """Read the snapshots, and match the covariates with them."""
    listed = list_covariates(covariates)
    data, ignored = read(snapshots, needs_edge_data(listed))
    if all(_goes_back(*pair) for pair in consecutive(data)):
        warn(
            "G.graph['time'] falls at every step, which swaps formation and "
            "dissolution. Put the earliest snapshot first."
        )
    return data, resolve(listed, data), ignored


def _goes_back(earlier: Snapshot, later: Snapshot) -> bool:
    first, second = earlier.graph.get("time"), later.graph.get("time")
    try:
        if isinstance(first, str):
            return datetime.fromisoformat(str(second)) < datetime.fromisoformat(first)
        return bool(second < first)  # type: ignore[operator]
    except (TypeError, ValueError):  # no times, or names that need not sort
        return False


def last_of(data: list[Snapshot], terms: dict[str, list[Term]]) -> Snapshot:
    """Keep of the last snapshot what a model needs in order to look ahead."""
    used = {term.attr for term in terms["dissolution"] if term.kind == "edge_attr"}
    edge_data = {name: x for name, x in data[-1].edge_data.items() if name in used}
    return replace(
        data[-1], edge_data=edge_data, graph={}, present=None, unobserved=NO_KEYS
    )


def origin_of(
    maker: str, settings: dict[str, Any], data: list[Snapshot], ignored: Counter[str]
) -> Origin:
    """Record the settings, and say how untidy data were read."""
    notes = []
    masks = [snapshot.present for snapshot in data if snapshot.present is not None]
    if masks:
        missing = settings.get("absent") == "missing"
        reading = (
            "not at risk (absent='missing')"
            if missing
            else "without edges (absent='isolated')"
        )
        count = int(np.count_nonzero(~np.logical_and.reduce(masks)))
        notes.append(
            f"Nodes absent from some snapshots: {count:,}, read there as {reading}."
        )
    if count := sum(len(snapshot.unobserved) for snapshot in data):
        notes.append(
            f"Unobserved pairs: {count:,}, left out of the steps on either side."
        )
    if ignored["self-loops"]:
        notes.append(f"Self-loops ignored: {ignored['self-loops']:,}.")
    if ignored["parallel edges"]:
        notes.append(
            f"Parallel edges count once: {ignored['parallel edges']:,} merged."
        )
    edge_counts = tuple(len(snapshot.edges) for snapshot in data)
    return Origin(maker, settings, edge_counts, len(consecutive(data)), tuple(notes))
