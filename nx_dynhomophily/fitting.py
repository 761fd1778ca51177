"""Fit a model to snapshots: data → estimation → Model."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nx_dynhomophily.arrays import NO_KEYS, Seed, generator
from nx_dynhomophily.data.columns import (
    PARTS,
    Covariates,
    by_part,
    columns_of,
    list_covariates,
    needs_edge_data,
    resolve,
)
from nx_dynhomophily.data.covariates import Term
from nx_dynhomophily.data.nodes import Nodes
from nx_dynhomophily.data.order import canonical_order
from nx_dynhomophily.data.panel import Snapshots, consecutive, read
from nx_dynhomophily.data.snapshot import Snapshot, move
from nx_dynhomophily.data.transitions import transitions_of
from nx_dynhomophily.errors import InputError, check_choice, check_count, check_number
from nx_dynhomophily.estimation.likelihood import Options
from nx_dynhomophily.estimation.threads import one_blas_thread
from nx_dynhomophily.model.annotate import annotate as annotate_graphs
from nx_dynhomophily.model.annotate import writable
from nx_dynhomophily.model.by_likelihood import Task, likelihood_part
from nx_dynhomophily.model.model import Model
from nx_dynhomophily.model.report import Origin

_CHOICES: dict[str, tuple[Any, ...]] = {
    "link": ("identity", "logit"),
    "node_effects": ("shrunk", "free", "none"),
    "memory": (False, True),
    "absent": ("isolated", "missing"),
    "pairs": ("auto", "all", "sampled"),
    "errors": ("clustered", "model"),
}
_QUIET_SECONDS = 10


def fit(
    snapshots: Snapshots,
    covariates: Covariates = (),
    *,
    rank: int | str | Mapping[str, int | str] = "auto",
    link: str = "identity",
    node_effects: str = "shrunk",
    penalty: float | Mapping[str, float | None] | None = None,
    memory: bool = False,
    absent: str = "isolated",
    pairs: str = "auto",
    errors: str = "clustered",
    max_iter: int = 1000,
    tol: float = 0.01,
    annotate: bool = False,
    progress: bool | None = None,
    seed: Seed = 0,
) -> Model:
    """Fit why ties form and dissolve, by penalized likelihood.

    Each pair of nodes is a two-state Markov chain [1]_, with

    - P(form) = θ_i θ_j (β0 + Z_ij'β + H1_ij)
    - P(dissolve) = η_i η_j (ν0 + Z_ij'ν + H2_ij)

    where Z holds the covariates, and H is a low-rank matrix of latent homophily.

    Parameters
    ----------
    snapshots : iterable of graphs, or Panel
        Graphs in time order, matched by node label. Transitions count only within a
        series: a list in a list of lists, or a run of equal ``G.graph["series"]``.
        ``G.graph["unobserved"]`` may list pairs whose state is unknown.
    covariates : list of terms or attribute names, or dict of them by part
        Terms such as `same` and `relation`. A bare name means `same` for text and
        booleans, `absdiff` for fractional numbers, and `edge_attr` for an attribute of
        edges. They are read from the earlier snapshot of each transition.
    rank : "auto", int, or dict of them by part
        The rank of H. ``"auto"`` keeps the dimensions that stand out from noise, up
        to 32.
    link : {"identity", "logit"}
        With ``"logit"``, logit P = β0 + log θ_i + log θ_j + Z_ij'β + H_ij.
    node_effects : {"shrunk", "free", "none"}
        Whether log θ is pulled toward its mean by as much as the data suggest, left
        free, or the same for all nodes.
    penalty : float, or dict of them by part, optional
        The weight on the nuclear norm of H. By default it follows the level of noise.
    memory : bool, default False
        Let forecasts also use each pair's own history and each node's recent activity,
        with weights chosen on the last of the transitions given.
    absent : {"isolated", "missing"}
        Whether a node that a snapshot lacks had no edges there, or was not at risk.
    pairs : {"auto", "all", "sampled"}
        Whether formation uses all pairs, or a weighted sample of the never-linked ones.
        ``"auto"`` samples above 3 million pairs.
    errors : {"clustered", "model"}
        Standard errors that allow pairs to vary more than the model says, or not.
    max_iter : int, default 1000
        The most iterations for each part.
    tol : float, default 0.01
        Stop when no parameter is further than about `tol` standard errors from its best
        value given the others. Rank 0, which is cheap, goes 100 times closer.
    annotate : bool, default False
        Also write the estimates on the graphs, as `annotate` does.
    progress : bool, optional
        Show a progress bar. By default it appears after 10 seconds.
    seed : int, Generator, RandomState or None, default 0
        For the choice of rank and the sample of pairs.

    Returns
    -------
    Model
        On the relative scale, if the link is the identity.

    Raises
    ------
    InputError
        If the snapshots or covariates cannot be used.

    Warns
    -----
    FitWarning
        If a part has no events or does not converge, or a covariate is dropped or
        separates events from non-events.

    References
    ----------
    .. [1] B. Jiang, Q. Yao and X. Yu, "Dynamic Networks with Node Heterogeneity and
       Homophily".

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> model = dh.fit(school.snapshots, [dh.same("gender")])
    >>> bool(model.beta["same(gender)"] > 0)
    True
    """
    from tqdm import tqdm

    settings = {
        "rank": by_part(rank, "rank", "auto"),
        "link": link,
        "node_effects": node_effects,
        "penalty": by_part(penalty, "penalty", None),
        "memory": memory,
        "absent": absent,
        "pairs": pairs,
        "errors": errors,
        "max_iter": max_iter,
        "tol": tol,
    }
    for name, choices in _CHOICES.items():
        check_choice(name, settings[name], choices)
    check_count("max_iter", max_iter)
    check_number("tol", tol, 0)
    rng = generator(seed)
    snapshots = writable(snapshots) if annotate else snapshots
    data, terms, ignored = _prepare(snapshots, covariates)
    options = {part: _options(settings, part, data[0].nodes) for part in PARTS}
    delay = 0 if progress else _QUIET_SECONDS
    bar = tqdm(
        desc="Fitting",
        unit=" steps",
        delay=delay,
        leave=False,
        disable=progress is False,
    )
    with bar, one_blas_thread():
        task = _task(data, terms, settings, bar.update)
        formation, dissolution = (
            likelihood_part(
                task, part, columns_of(terms[part], part, data), options[part], stream
            )
            for part, stream in zip(PARTS, rng.spawn(2), strict=True)
        )
    model = Model(
        formation, dissolution, terms, _origin("fit", settings, data, ignored)
    )
    if annotate:
        annotate_graphs(snapshots, model)
    return model


def _prepare(
    snapshots: Snapshots, covariates: Covariates
) -> tuple[list[Snapshot], dict[str, list[Term]], Counter[str]]:
    """Read the snapshots, and match the covariates with them."""
    listed = list_covariates(covariates)
    data, ignored = read(snapshots, needs_edge_data(listed))
    consecutive(data)
    return data, resolve(listed, data), ignored


def _options(settings: dict[str, Any], part: str, nodes: Nodes) -> Options:
    rank, penalty = settings["rank"][part], settings["penalty"][part]
    if penalty is not None:
        check_number("penalty", penalty, 0)
    if isinstance(rank, str) and rank == "auto":
        rank = None
    elif (
        isinstance(rank, bool)
        or not isinstance(rank, numbers.Integral)
        or int(rank) < 0
    ):
        raise InputError(
            f"rank must be 'auto' or a whole number from 0 up, not {rank!r}."
        )
    most = len(nodes) - 1 if nodes.sides is None else np.bincount(nodes.sides).min()
    if rank is not None and int(rank) > most:
        raise InputError(
            f"rank={rank} is more than these nodes allow, which is {most}. Ask for less, "
            "or use rank='auto'."
        )
    link, effects, max_iter, tol = map(
        settings.get, ("link", "node_effects", "max_iter", "tol")
    )
    return Options(link, effects, rank, penalty, max_iter, tol)


def _task(
    data: list[Snapshot],
    terms: dict[str, list[Term]],
    settings: dict[str, Any],
    tick: Any,
) -> Task:
    nodes, order = data[0].nodes, canonical_order(data)
    place = np.argsort(order)
    steps = transitions_of(move(data, nodes.take(order), place), settings["absent"])
    slots = np.append(place, place + len(nodes)) if nodes.directed else place
    clustered = settings["errors"] == "clustered"
    return Task(steps, _last(data, terms), slots, settings["pairs"], clustered, tick)


def _last(data: list[Snapshot], terms: dict[str, list[Term]]) -> Snapshot:
    """Keep of the last snapshot what a model needs in order to look ahead."""
    used = {term.attr for term in terms["dissolution"] if term.kind == "edge_attr"}
    edge_data = {name: x for name, x in data[-1].edge_data.items() if name in used}
    return replace(
        data[-1], edge_data=edge_data, graph={}, present=None, unobserved=NO_KEYS
    )


def _origin(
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
        count = np.count_nonzero(~np.logical_and.reduce(masks))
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
