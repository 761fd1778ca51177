"""Fit a model by the paper's own estimator."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain
from typing import Any

import pandas as pd

from nx_dynhomophily.errors import check_memory
from nx_dynhomophily.estimation.threads import one_blas_thread
from nx_dynhomophily.fitting import nsl_input
from nx_dynhomophily.fitting.by_nsl import NslProblem, nsl_estimate
from nx_dynhomophily.fitting.preparation import Study, core_from, prepare
from nx_dynhomophily.forecasting.annotate import annotate as annotate_graphs
from nx_dynhomophily.forecasting.annotate import writable
from nx_dynhomophily.model.core import Core
from nx_dynhomophily.model.model import Model, model_of
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.risk.dense import count_all
from nx_dynhomophily.risk.transitions import transitions_of
from nx_dynhomophily.terms.covariates import PARTS, Covariates, columns_of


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
        or forbidden pairs, and covariates that change or are read from the edges.

    See Also
    --------
    fit : The estimator to use unless you are reproducing the paper.
    bootstrap : Intervals for this estimator.

    Examples
    --------
    >>> truth = dh.datasets.paper_model(2, 60, seed=0)
    >>> model = dh.fit_nsl(dh.simulate(truth, 200, seed=0), truth.covariates, rank=2)
    >>> model.formation.rank, bool(model.beta @ truth.beta > 0.95)
    (2, True)
    """
    keywords = nsl_input.plain_settings(
        rank, penalty, init, intercept, max_iter, tol, unobserved
    )
    if annotate:
        snapshots = writable(snapshots)
    study = nsl_input.as_one_network(prepare(snapshots, covariates))
    model = model_of(fit_nsl_study(study, keywords, init, frequencies))
    if annotate:
        annotate_graphs(snapshots, model)
    return model


def fit_nsl_study(
    study: Study,
    keywords: dict[str, Any],
    init: Any,
    frequencies: tuple[Any, Any] | None = None,
) -> Core:
    """Fit snapshots that have been read, with keywords that have been checked."""
    data, nodes = study.snapshots, study.nodes
    nsl_input.check_network(data)
    columns = {part: columns_of(study.terms[part], part, data) for part in PARTS}
    features = nsl_input.fixed_features([*chain(*columns.values())], data)
    problems = []
    for part in PARTS:
        options = nsl_input.options_of(keywords, init, part, data)
        problems.append(NslProblem(part, columns[part], features, options, nodes))
    sources = (
        count_all(transitions_of(data, "isolated"))
        if frequencies is None
        else nsl_input.given_frequencies(frequencies, nodes)
    )
    with one_blas_thread():
        estimates = [
            nsl_estimate(problem, sources[problem.name], keywords["unobserved"])
            for problem in problems
        ]
    return core_from(study, estimates, "fit_nsl", keywords)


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

    See Also
    --------
    fit_nsl : Fits the model to these frequencies.

    Examples
    --------
    >>> apart, linked = nx.empty_graph("ab"), nx.path_graph("ab")
    >>> A, B = dh.transition_frequencies([apart, apart, linked, linked])
    >>> float(A.loc["a", "b"]), float(B.loc["a", "b"])
    (0.5, 0.0)
    """
    data = prepare(snapshots, ()).snapshots
    nodes, index = data[0].nodes, data[0].nodes.index
    subject = f"The frequencies of {len(nodes):,} nodes"
    check_memory(48 * len(nodes) ** 2, subject, "Use dh.fit, which needs no matrix.")
    formation, dissolution = (
        pd.DataFrame(counts.frequencies(nodes, 1.0), index, index, copy=False)
        for counts in count_all(transitions_of(data, "isolated")).values()
    )
    return formation, dissolution
