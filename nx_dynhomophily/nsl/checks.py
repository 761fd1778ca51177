"""Check what `fit_nsl` is given, and refuse what the paper does not define."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.errors import (
    InputError,
    check_memory,
    warn,
)
from nx_dynhomophily.fitting.data import FitData
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.panel import consecutive
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.nsl.frequencies import symmetric_matrix
from nx_dynhomophily.nsl.latent import default_penalty
from nx_dynhomophily.nsl.rounds import NslOptions
from nx_dynhomophily.settings import PARTS, NslSettings, by_part
from nx_dynhomophily.terms.features import Feature
from nx_dynhomophily.terms.term import Column, features_over

MAX_NODES = 5000  # each round decomposes a p × p matrix, in time that grows as p³


def options_of(
    settings: NslSettings, init: Any, part: str, data: list[Snapshot]
) -> NslOptions:
    """Return the options of one part, checked against the data."""
    nodes = data[0].nodes
    rank = settings.rank[part]
    if isinstance(rank, int) and rank >= len(nodes):
        raise InputError(
            f"rank={rank} is more than these nodes allow, which is {len(nodes) - 1}. "
            "Ask for less, or use rank='eigenratio'."
        )
    start = by_part(init, "init", "zero")[part]
    if not isinstance(start, str):
        start = symmetric_matrix(start, nodes, f"The starting H of {part}")
    penalty = settings.penalty[part] or default_penalty(len(data), len(nodes))
    return NslOptions(
        settings.intercept, rank, penalty, start, settings.max_iter, settings.tol
    )


def as_one_network(fit_data: FitData) -> FitData:
    """Join separate series, with a warning: the paper's loss sums over all pairs."""
    if fit_data.nodes.groups is None:
        return fit_data
    warn(
        "Some series share no node, but fit_nsl counts the pairs across them as at "
        "risk, which biases it. Use dh.fit, which keeps such groups apart."
    )
    nodes = replace(fit_data.nodes, groups=None)
    joined = [
        replace(snapshot, nodes=nodes, scope=None) for snapshot in fit_data.snapshots
    ]
    return replace(fit_data, snapshots=joined)


def check_network(data: list[Snapshot]) -> None:
    """Refuse a network of a kind, or a size, that only `fit` takes."""
    nodes = data[0].nodes
    if nodes.directed:
        raise _undefined("a directed network")
    if nodes.sides is not None:
        raise _undefined("a bipartite network")
    if nodes.restricted:
        raise _undefined("separate groups or forbidden pairs")
    for number, snapshot in enumerate(data):
        if len(snapshot.unobserved):
            raise _undefined(f"unobserved pairs, which snapshot {number} has")
        if len(snapshot.forbidden):
            raise _undefined(f"forbidden pairs, which snapshot {number} has")
    if len(nodes) > MAX_NODES:
        raise InputError(
            f"fit_nsl works on p × p matrices and takes up to {MAX_NODES:,} nodes, not "
            f"{len(nodes):,}. Use dh.fit, which has no such limit."
        )


def fixed_features(listed: list[Column], data: list[Snapshot]) -> dict[Column, Feature]:
    """Read covariates that are the same at every step, and refuse any others."""
    columns = list(dict.fromkeys(listed))
    for column in columns:
        if column.term.structural or column.term.ties_only:
            raise _undefined(f"{column.term}, which is read from the edges")
    starts = [start for start, _ in consecutive(data)]
    first, *later = features_over(columns, starts)
    for k, column in enumerate(columns):
        if any(features[k] is not first[k] for features in later):
            raise _undefined(f"{column.term}, which changes between snapshots")
    size = len(data[0].nodes)
    check_memory(
        8 * size**2 * (10 + 2.5 * len(columns)),
        f"The matrices of {size:,} nodes and {len(columns)} covariates",
        "Use dh.fit, or fewer covariates.",
    )
    return dict(zip(columns, first, strict=True))


def given_frequencies(frequencies: Any, nodes: Nodes) -> dict[str, Floats]:
    """Read the matrices that stand in for Â and B̂."""
    if not isinstance(frequencies, tuple | list) or len(frequencies) != 2:
        raise InputError(
            "frequencies must be a pair of square matrices, formation and then "
            "dissolution, as dh.transition_frequencies gives."
        )
    matrices = {}
    for part, given in zip(PARTS, frequencies, strict=True):
        subject = f"The matrix of {part} frequencies"
        matrix = matrices[part] = symmetric_matrix(given, nodes, subject)
        if matrix.min() < 0 or matrix.max() > 1 or not matrix.any():
            raise InputError(
                f"{subject} runs from {matrix.min():.4g} to {matrix.max():.4g}. Give "
                "probabilities from 0 to 1, of which some are above 0."
            )
    return matrices


def _undefined(what: str) -> InputError:
    return InputError(
        f"The paper's estimator is not defined for {what}. Use dh.fit, which takes it."
    )
