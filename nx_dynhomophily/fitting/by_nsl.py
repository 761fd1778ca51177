"""Estimate a part by normalized squared loss: frequencies → arrays → Estimate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats
from nx_dynhomophily.errors import InputError, some, warn
from nx_dynhomophily.estimation.nsl.rounds import (
    NslOptions,
    NslSolution,
    fit_part,
    to_unit_scale,
)
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.fitting.preparation import constant_estimate
from nx_dynhomophily.model.estimate import Estimate, Report
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.risk.dense import DenseCounts
from nx_dynhomophily.risk.screening import (
    separating_columns,
    separation_notes,
    usable_columns,
)
from nx_dynhomophily.terms.features import Feature, evaluate
from nx_dynhomophily.terms.term import Column


class NslProblem(NamedTuple):
    """One part, before it meets its counts or frequencies."""

    name: str
    columns: list[Column]
    features: dict[Column, Feature]
    options: NslOptions
    nodes: Nodes


def nsl_estimate(
    problem: NslProblem, source: DenseCounts | Floats, unobserved: float
) -> Estimate:
    """Fit one part to its counts, or to frequencies that the user gave."""
    name, columns, _, options, nodes = problem
    scale = "intercept" if options.intercept == "fixed" else "unit"
    upper = ~np.tri(len(nodes), dtype=bool)
    if not isinstance(source, DenseCounts):
        report = Report(notes=("Fitted to the frequencies given, not to counts.",))
        z, kept = _screen(problem)
        observed, at_risk = source, upper[upper]
    else:
        events, exposure = source.events[upper], source.exposure[upper]
        report = Report(events=float(events.sum()), exposure=float(exposure.sum()))
        if report.events in (0, report.exposure):
            constant = constant_estimate(name, nodes, columns, "identity", report)
            return replace(constant, scale=scale, errors=None)
        z, kept = _screen(problem)
        observed, at_risk = source.frequencies(nodes, unobserved), exposure > 0
        found = separating_columns(z[:, at_risk], events[at_risk], exposure[at_risk])
        separation = separation_notes([kept[k].name for k in found], name)
        report = replace(report, notes=tuple(separation))
    solution = fit_part(observed, z, options)
    bracket = _bracket(solution.parameters, z, upper)
    parameters = replace(
        solution.parameters, mean_bracket=float(bracket[at_risk].mean())
    )
    fitted = bracket * np.outer(parameters.propensity, parameters.propensity)[upper]
    notes = [
        *report.notes,
        *_pair_notes(fitted, at_risk, unobserved),
        *_fit_notes(problem, solution, kept),
    ]
    if scale == "unit":
        unit = to_unit_scale(parameters, z)
        if unit is None:
            notes.append("The coefficients are zero, so they were not given length 1.")
        parameters = unit or parameters
    report = replace(_report(report, solution, nodes), notes=tuple(notes))
    return Estimate(name, nodes, parameters, tuple(kept), report, scale)


def _screen(problem: NslProblem) -> tuple[Floats, list[Column]]:
    """Give Z for all pairs, which the loss sums over whether at risk or not."""
    features = [problem.features[column] for column in problem.columns]
    z = evaluate(features, problem.nodes.all_pairs())
    kept = usable_columns(z, [column.name for column in problem.columns], problem.name)
    if not kept and problem.options.intercept is False:
        raise InputError(
            f"With intercept=False, {problem.name} needs a covariate that varies, to "
            "fix its scale. Add one, or use intercept=True."
        )
    return z[kept], [problem.columns[k] for k in kept]


def _bracket(parameters: Parameters, z: Floats, upper: Bools) -> Floats:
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
    name, asked = problem.name, problem.options.rank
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


def _report(report: Report, solution: NslSolution, nodes: Nodes) -> Report:
    report = replace(
        report, converged=solution.converged, loss_history=tuple(solution.losses)
    )
    if solution.shrunk is None:
        return report
    return replace(
        report,
        penalty=solution.shrunk.threshold / len(nodes),
        spectrum=tuple(solution.shrunk.spectrum.tolist()),
        noise=solution.shrunk.threshold,
    )
