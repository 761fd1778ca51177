"""Fit a model to snapshots: data → estimation → Model."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Seed, generator
from nx_dynhomophily.errors import (
    InputError,
    check_choice,
    check_count,
    check_memory,
    check_number,
)
from nx_dynhomophily.estimation.likelihood.search import Options
from nx_dynhomophily.estimation.threads import one_blas_thread
from nx_dynhomophily.fitting import nsl_input
from nx_dynhomophily.fitting.by_likelihood import Task, likelihood_part
from nx_dynhomophily.fitting.by_nsl import Problem, nsl_part
from nx_dynhomophily.fitting.preparation import last_of, origin_of, prepare
from nx_dynhomophily.forecasting.annotate import annotate as annotate_graphs
from nx_dynhomophily.forecasting.annotate import writable
from nx_dynhomophily.model.model import Model
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.order import canonical_order
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.network.snapshot import Snapshot, move
from nx_dynhomophily.risk.dense import count_all
from nx_dynhomophily.risk.transitions import transitions_of
from nx_dynhomophily.terms.columns import (
    PARTS,
    Covariates,
    by_part,
    columns_of,
)
from nx_dynhomophily.terms.covariates import Term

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
    max_iter: int = 2000,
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
    max_iter : int, default 2000
        The most iterations for each part.
    tol : float, default 0.01
        Stop when no parameter is further than about `tol` standard errors from its best
        value given the others, or when ten iterations gain less than `tol` / 20 for
        each parameter. Rank 0 without shrinkage, which other tools can fit too, goes
        100 times closer.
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
    data, terms, ignored = prepare(snapshots, covariates)
    options = {part: _options(settings, part, data[0].nodes) for part in PARTS}
    delay = 0 if progress else _QUIET_SECONDS
    bar = tqdm(
        desc="Fitting",
        unit=" steps",
        delay=delay,
        mininterval=0.5 if sys.stderr and sys.stderr.isatty() else 5,  # spare the logs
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
        formation, dissolution, terms, origin_of("fit", settings, data, ignored)
    )
    if annotate:
        annotate_graphs(snapshots, model)
    return model


def fit_nsl(
    snapshots: Snapshots,
    covariates: Covariates = (),
    *,
    rank: int | str | Mapping[str, int | str | None] | None = None,
    penalty: float | Mapping[str, float | None] | None = None,
    init: Any = "zero",
    intercept: bool | str = True,
    max_iter: int = 2,
    tol: float = 1e-4,
    unobserved: float = 1.0,
    frequencies: tuple[Any, Any] | None = None,
    annotate: bool = False,
) -> Model:
    """Fit the model of `fit` by the normalized squared loss of Jiang, Yao and Yu.

    Use it to reproduce that paper; `fit` is more accurate. It alternates between θ and
    β (Step 1) and H (Step 2), on undirected networks of up to 5,000 nodes.

    Parameters
    ----------
    snapshots, covariates
        As in `fit`, but covariates must be the same at every step.
    rank : int or "eigenratio", or dict of them by part, optional
        Use the smallest λ that gives H this rank. ``"eigenratio"`` takes the rank, up
        to 20, after which the eigenvalues drop most steeply.
    penalty : float, or dict of them by part, optional
        λ, in place of `rank`. By default √(log(np) / (np)), for n snapshots of p nodes.
    init : {"zero", "spectral"} or square matrix, or dict of them by part
        The H to start from. A matrix without labels is in the order of the nodes.
    intercept : {True, False, "fixed"}
        Estimate β0; leave it to H, as the paper's simulations do; or fix it at 1 and
        have no H, which is the paper's reduced model.
    max_iter : int, default 2
        The most rounds of both steps. Reaching it shows in ``converged``, without a
        warning, since the paper stops at 2 by design.
    tol : float, default 1e-4
        Stop once θ and β change as little as a correlation of 1 - `tol` allows.
    unobserved : float, default 1.0
        The frequency of a pair that was never at risk; the paper takes 0/0 for 1.
    frequencies : pair of square matrices, optional
        Fit these in place of `transition_frequencies`, as the paper's oracle runs do.
    annotate : bool, default False
        Also write the estimates on the graphs, as `annotate` does.

    Returns
    -------
    Model
        On the unit scale, or the intercept scale if that is fixed. Probabilities are
        clipped to [0, 1], and there are no standard errors.

    Raises
    ------
    InputError
        Also for what only `fit` takes: directed or bipartite networks, unobserved
        pairs, and covariates that change or are read from the edges.

    Examples
    --------
    >>> truth = dh.datasets.paper_model(2, 60, seed=0)
    >>> model = dh.fit_nsl(dh.simulate(truth, 200, seed=0), truth.covariates, rank=2)
    >>> model.formation.rank, bool(model.beta @ truth.beta > 0.95)
    (2, True)
    """
    settings = nsl_input.plain_settings(
        rank, penalty, init, intercept, max_iter, tol, unobserved
    )
    snapshots = writable(snapshots) if annotate else snapshots
    data, terms, ignored = prepare(snapshots, covariates)
    nsl_input.check_network(data)
    columns = {part: columns_of(terms[part], part, data) for part in PARTS}
    features = nsl_input.fixed_features([*chain(*columns.values())], data)
    problems, last = [], last_of(data, terms)
    for part in PARTS:
        options = nsl_input.options_of(settings, init, part, data)
        problems.append(Problem(part, columns[part], features, options, last))
    sources = (
        count_all(transitions_of(data, "isolated"))
        if frequencies is None
        else nsl_input.given_frequencies(frequencies, last.nodes)
    )
    with one_blas_thread():
        formation, dissolution = (
            nsl_part(problem, sources[problem.name], unobserved) for problem in problems
        )
    origin = origin_of("fit_nsl", settings, data, ignored)
    model = Model(formation, dissolution, terms, origin)
    if annotate:
        annotate_graphs(snapshots, model)
    return model


def transition_frequencies(snapshots: Snapshots) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the share of its chances on which each pair formed, or dissolved, a tie.

    Parameters
    ----------
    snapshots : iterable of graphs, or Panel
        As in `fit`. A node that a snapshot lacks has no edges there.

    Returns
    -------
    formation, dissolution : DataFrame
        Square, by node: the Â and B̂ that `fit_nsl` fits. As in the paper, a pair that
        never had the chance gets 1. Pairs that cannot be linked get 0.

    Examples
    --------
    >>> apart, linked = nx.empty_graph("ab"), nx.path_graph("ab")
    >>> A, B = dh.transition_frequencies([apart, apart, linked, linked])
    >>> float(A.loc["a", "b"]), float(B.loc["a", "b"])
    (0.5, 0.0)
    """
    data = prepare(snapshots, ())[0]
    nodes, index = data[0].nodes, data[0].nodes.index
    subject = f"The frequencies of {len(nodes):,} nodes"
    check_memory(48 * len(nodes) ** 2, subject, "Use dh.fit, which needs no matrix.")
    formation, dissolution = (
        pd.DataFrame(counts.frequencies(nodes, 1.0), index, index, copy=False)
        for counts in count_all(transitions_of(data, "isolated")).values()
    )
    return formation, dissolution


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
            f"rank={rank} is more than these nodes allow, which is {most}. Ask for "
            "less, or use rank='auto'."
        )
    link, effects, max_iter, tol = (
        settings[name] for name in ("link", "node_effects", "max_iter", "tol")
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
    return Task(
        steps,
        last_of(data, terms),
        slots,
        settings["pairs"],
        clustered,
        tick,
        settings["memory"],
    )
