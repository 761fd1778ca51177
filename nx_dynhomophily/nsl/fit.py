"""Fit a model by the paper's own estimator."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Floats
from nx_dynhomophily.errors import InputError, check_memory, some, warn
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.estimation.threads import one_blas_thread
from nx_dynhomophily.fitting.data import FitData, constant_fit, model_data_from, prepare
from nx_dynhomophily.forecasting.annotate import annotate as annotate_graphs
from nx_dynhomophily.forecasting.annotate import writable
from nx_dynhomophily.model.data import ModelData, Origin
from nx_dynhomophily.model.model import Model, model_of
from nx_dynhomophily.model.part_fit import FitDiagnostics, PartFit
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.nsl import checks
from nx_dynhomophily.nsl.frequencies import DenseCounts, count_all
from nx_dynhomophily.nsl.rounds import (
    NslOptions,
    NslSolution,
    fit_part,
    to_unit_scale,
)
from nx_dynhomophily.risk.screening import (
    refuse_extreme_units,
    separating_columns,
    separation_notes,
    usable_columns,
)
from nx_dynhomophily.risk.transitions import transitions_of
from nx_dynhomophily.settings import PARTS, FitSettings, NslSettings
from nx_dynhomophily.terms.covariates import Covariates, columns_of
from nx_dynhomophily.terms.features import Feature, evaluate
from nx_dynhomophily.terms.term import Column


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
    settings = NslSettings(rank, penalty, init, intercept, max_iter, tol, unobserved)
    if annotate:
        snapshots = writable(snapshots)
    fit_data = checks.as_one_network(prepare(snapshots, covariates))
    model = model_of(fit_nsl_prepared(fit_data, settings, init, frequencies))
    if annotate:
        annotate_graphs(snapshots, model)
    return model


def fit_nsl_prepared(
    fit_data: FitData,
    settings: NslSettings,
    init: Any,
    frequencies: tuple[Any, Any] | None = None,
) -> ModelData:
    """Fit snapshots that have been read. Unlike `settings`, `init` may be a matrix."""
    data, nodes = fit_data.snapshots, fit_data.nodes
    checks.check_network(data)
    columns = {part: columns_of(fit_data.terms[part], part, data) for part in PARTS}
    features = checks.fixed_features([*chain(*columns.values())], data)
    problems = []
    for part in PARTS:
        options = checks.options_of(settings, init, part, data)
        problems.append(NslProblem(part, columns[part], features, options, nodes))
    sources = (
        count_all(transitions_of(data, "isolated"))
        if frequencies is None
        else checks.given_frequencies(frequencies, nodes)
    )
    with one_blas_thread():
        part_fits = [
            fit_nsl_part(problem, sources[problem.name], settings.unobserved)
            for problem in problems
        ]
    origin = Origin("fit_nsl", nsl_settings=settings)
    return model_data_from(fit_data, part_fits, FitSettings(), origin)


def transition_frequencies(snapshots: Snapshots) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the share of its chances on which each pair formed, or dissolved, a tie.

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
    nodes = data[0].nodes
    index = data[0].nodes.index
    subject = f"The frequencies of {len(nodes):,} nodes"
    check_memory(48 * len(nodes) ** 2, subject, "Use dh.fit, which needs no matrix.")
    formation, dissolution = (
        pd.DataFrame(counts.frequencies(nodes, 1.0), index, index, copy=False)
        for counts in count_all(transitions_of(data, "isolated")).values()
    )
    return formation, dissolution


class NslProblem(NamedTuple):
    """One part, before it meets its counts or frequencies."""

    name: str
    columns: list[Column]
    features: dict[Column, Feature]
    options: NslOptions
    nodes: Nodes


def fit_nsl_part(
    problem: NslProblem, source: DenseCounts | Floats, unobserved: float
) -> PartFit:
    """Fit one part to its counts, or to frequencies that the user gave."""
    name, columns, _, options, nodes = problem
    scale = "intercept" if options.intercept == "fixed" else "unit"
    upper = ~np.tri(len(nodes), dtype=bool)

    if not isinstance(source, DenseCounts):
        diagnostics = FitDiagnostics(
            notes=("Fitted to the frequencies given, not to counts.",)
        )
        z, kept = _screen(problem)
        observed = source
        at_risk = upper[upper]
    else:
        events, exposure = source.events[upper], source.exposure[upper]
        diagnostics = FitDiagnostics(
            events=float(events.sum()), exposure=float(exposure.sum())
        )
        if diagnostics.events in (0, diagnostics.exposure):
            constant = constant_fit(name, nodes, columns, "identity", diagnostics)
            return replace(constant, scale=scale, errors=None)
        z, kept = _screen(problem)
        observed = source.frequencies(nodes, unobserved)
        at_risk = exposure > 0
        found = separating_columns(z[:, at_risk], events[at_risk], exposure[at_risk])
        separation = separation_notes([kept[k].name for k in found], name)
        diagnostics = replace(diagnostics, notes=tuple(separation))

    solution = fit_part(observed, z, options)
    predictor = _predictor(solution.parameters, z, upper)
    parameters = replace(
        solution.parameters, mean_predictor=float(predictor[at_risk].mean())
    )

    # The squared loss does not keep probabilities within [0, 1], so say how often.
    fitted = predictor * np.outer(parameters.propensity, parameters.propensity)[upper]
    notes = [
        *diagnostics.notes,
        *_pair_notes(fitted, at_risk, unobserved),
        *_fit_notes(problem, solution, kept),
    ]

    # The paper reports coefficients of length 1.
    if scale == "unit":
        unit = to_unit_scale(parameters, z)
        if unit is None:
            notes.append("The coefficients are zero, so they were not given length 1.")
        parameters = unit or parameters

    diagnostics = replace(
        _diagnostics(diagnostics, solution, nodes), notes=tuple(notes)
    )
    return PartFit(name, nodes, parameters, tuple(kept), diagnostics, scale)


def _screen(problem: NslProblem) -> tuple[Floats, list[Column]]:
    """Return Z for all pairs, which the loss sums over whether at risk or not."""
    features = [problem.features[column] for column in problem.columns]
    z = evaluate(features, problem.nodes.all_pairs())
    names = [column.name for column in problem.columns]
    refuse_extreme_units(z, names, "fit_nsl")
    kept = usable_columns(z, names, problem.name)
    if not kept and problem.options.intercept is False:
        raise InputError(
            f"With intercept=False, {problem.name} needs a covariate that varies, to "
            "fix its scale. Add one, or use intercept=True."
        )
    return z[kept], [problem.columns[k] for k in kept]


def _predictor(parameters: Parameters, z: Floats, upper: Bools) -> Floats:
    latent = (parameters.latent * parameters.signs) @ parameters.latent.T
    return np.asarray(parameters.intercept + parameters.coef @ z + latent[upper])


def _pair_notes(fitted: Floats, at_risk: Bools, unobserved: float) -> Iterator[str]:
    if not at_risk.all():
        yield (
            f"{_share(~at_risk)} of pairs were never at risk, and count as having the "
            f"frequency {unobserved:g}."
        )
    if (outside := np.abs(fitted - 0.5) > 0.5 + 1e-9).any():
        yield f"{_share(outside)} of fitted values are outside [0, 1], and are clipped."


def _share(marked: Bools) -> str:
    return f"{marked.mean():.1%}" if marked.mean() >= 0.001 else "Under 0.1%"


def _fit_notes(
    problem: NslProblem, solution: NslSolution, kept: list[Column]
) -> Iterator[str]:
    """Describe a solution, and warn of what is doubtful in it."""
    name = problem.name
    asked = problem.options.rank
    if bounded := list(compress(problem.nodes.labels, solution.bounded)):
        yield (
            "Nodes whose propensity is at its bound, as that of a node without events "
            f"is: {some(bounded)}."
        )
    used = set(map(id, kept))  # by identity, since a repeated column equals its twin
    if dropped := [c.name for c in problem.columns if id(c) not in used]:
        yield f"Dropped: {', '.join(dropped)}."
    rank = len(solution.parameters.signs)
    if isinstance(asked, int) and rank < asked:
        note = f"The data support a {name} rank of {rank}, not the {asked} asked for."
        warn(f"{note} Ask for less.")
        yield note
    if not solution.solved:
        note = f"Step 1 of {name} stopped short of a minimum."
        warn(f"{note} The data may be too sparse for this estimator: use dh.fit.")
        yield note


def _diagnostics(
    diagnostics: FitDiagnostics, solution: NslSolution, nodes: Nodes
) -> FitDiagnostics:
    diagnostics = replace(
        diagnostics, converged=solution.converged, loss_history=tuple(solution.losses)
    )
    if solution.shrunk is None:
        return diagnostics
    return replace(
        diagnostics,
        penalty=solution.shrunk.threshold / len(nodes),
        spectrum=tuple(solution.shrunk.spectrum.tolist()),
        noise=solution.shrunk.threshold,
    )
