"""Describe a model in words and tables, for a terminal and for a notebook."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nx_dynhomophily.display import Section, Summary, format_number, format_pvalue
from nx_dynhomophily.errors import some
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.dependence_fit import BOTH
from nx_dynhomophily.model.part_fit import SYMBOLS, PartFit
from nx_dynhomophily.model.scenario import Scenario
from nx_dynhomophily.settings import STRENGTH

_FEW = 8  # nodes; with no more, a variance between them is mostly noise
_READING = {
    "relative": (
        "Relative scale: θ_i θ_j (η_i η_j for dissolution) is a pair's typical rate, "
        "and a coefficient of 0.5 adds half of that rate for each unit of its "
        "covariate."
    ),
    "unit": (
        "Unit scale: the coefficients have length 1, so they show direction and "
        "relative size. One unit of a covariate adds its coefficient times θ_i θ_j."
    ),
    "intercept": (
        "Intercept scale: θ_i θ_j is the rate of a pair whose covariates are zero, and "
        "a coefficient of 0.5 adds half of that rate for each unit of its covariate."
    ),
    "logit": "Each unit of a covariate multiplies the odds by exp(coefficient).",
    None: "Each unit of a covariate adds its coefficient times θ_i θ_j.",
}
_TWO_ESTIMATES = [
    "A covariate has two estimates: the first includes what mutual ties and shared "
    "partners add to its effect, and the joint one holds those fixed.",
    "Report the joint one to explain who is linked, as with ergm; forecasts use the "
    "first.",
]
_MAKERS = {
    "fit": "fitted by penalized likelihood",
    "fit_nsl": "fitted by normalized squared loss",
    "make_model": "with given parameters",
}


def summarize(fitted: ModelData) -> Summary:
    """Describe the data, then each part, then how to read the numbers."""
    if fitted.scenario is not None:
        return _scenario_summary(fitted, fitted.scenario)

    link = fitted.settings.link
    origin = fitted.origin
    title = f"Dynamic homophily model, {link} link, {_MAKERS[origin.maker]}"
    sections = [Section(title, [], [_about_data(fitted), *origin.notes])]
    for part in fitted.part_fits:
        lines = [*_about_tests(part), *_facts(part)]
        sections.append(Section(part.name.capitalize(), _table(part), lines))

    reading = _about_coefficients(fitted)
    if origin.maker == "fit":
        reading.append(_errors_note(fitted))
    elif origin.maker == "fit_nsl":
        reading.append(
            "This estimator has no standard errors; only dh.bootstrap applies."
        )

    if fitted.dependence is not None:
        sections.append(dependence_section(fitted))
        if fitted.columns:
            reading += _TWO_ESTIMATES
    return Summary([*sections, Section("How to read this", [], reading)])


def _about_data(fitted: ModelData) -> str:
    nodes = fitted.nodes
    n_steps = fitted.origin.transitions
    kind = "directed" if nodes.directed else "undirected"
    if nodes.sides is not None:
        kind += ", bipartite"
    text = f"{len(nodes):,} nodes ({kind})"

    if n_steps:
        # Each series has one snapshot more than it has steps.
        n_series = len(fitted.timeline) - n_steps
        text += (
            f", {len(fitted.timeline):,} snapshots in {n_series:,} series, "
            f"{n_steps:,} transition{'s' * (n_steps > 1)}"
        )
    if (most := fitted.settings.max_degree) is not None:
        text += f"; draws have a max_degree of {most}"
    return text + "."


def _about_coefficients(fitted: ModelData) -> list[str]:
    scale = fitted.parts["formation"].scale
    lines = [
        _READING[scale if fitted.family.multiplies else fitted.settings.link],
        "A negative coefficient of dissolution means that such ties last longer.",
    ]
    if fitted.settings.weight is not None:
        lines.append(
            f"Strength is the {fitted.settings.weight!r} of a tie that is there. Each "
            "unit of a covariate multiplies its mean by exp(coefficient)."
        )
    return lines


def _scenario_summary(fitted: ModelData, scenario: Scenario) -> Summary:
    """List the changes and the coefficients. The rest is in the fit's own summary."""
    title = f"Scenario of a dynamic homophily model, {fitted.settings.link} link"
    about = [_about_data(fitted), "It has no tests or intervals."]
    if fitted.dependence is not None:
        about.append(f"Draws have the tilts {', '.join(fitted.dependence.decays)}.")
    parts = map(fitted.as_shown, fitted.part_fits)
    return Summary(
        [
            Section(title, [], about),
            Section("What was changed", [], list(scenario.notes or ["Nothing."])),
            *(Section(part.name.capitalize(), _table(part), []) for part in parts),
            Section("How to read this", [], _about_coefficients(fitted)),
        ]
    )


def dependence_section(fitted: ModelData) -> Section:
    """Describe the joint fit."""
    joint = fitted.dependence
    assert joint is not None
    table = [["term", "estimate", "std. error", "95% interval", "p-value"]]
    rows = zip(*joint.table(fitted.parts, 0.05).values(), strict=True)
    for part, term, estimate, error, pvalue, low, high in rows:
        name = term if part == BOTH else f"{part}: {term}"
        interval = f"[{format_number(low)}, {format_number(high)}]"
        numbers = [format_number(estimate), format_number(error), interval]
        table.append([name, *numbers, format_pvalue(pvalue)])

    lines = [
        "In log odds, given how many ties each step formed and kept. A positive tilt "
        "favors what it counts; for degrees, that means ties spread more evenly."
    ]
    decays = [f"{name} {x:.3g}" for name, x in joint.decays.items() if x is not None]
    if decays:
        lines.append(f"Decays: {', '.join(decays)}.")
    return Section("Dependence: the joint fit", table, [*lines, *joint.notes])


def _errors_note(fitted: ModelData) -> str:
    if fitted.settings.errors == "model":
        return "Standard errors are model-based, and too small on most real networks."
    if any(p.columns and p.uncertainty().curves for p in fitted.part_fits):
        return (
            "P-values and intervals come from score tests clustered by pair and by "
            "node, so an interval need not be symmetric."
        )
    return "Standard errors are clustered by pair."


def _table(part: PartFit) -> list[list[str]]:
    table = [
        ["term", "estimate"],
        ["intercept", format_number(part.parameters.intercept)],
    ]
    table += [
        [name, format_number(value)]
        for name, value in zip(part.names, part.parameters.coef, strict=True)
    ]
    if part.errors is not None and part.columns:
        table[0] += ["std. error", "95% interval", "p-value"]
        table[1] += ["", "", ""]
        numbers = zip(part.pvalues(), part.stderr(), *part.interval(0.05), strict=True)
        for row, (pvalue, error, low, high) in zip(table[2:], numbers, strict=True):
            interval = f"[{format_number(low)}, {format_number(high)}]"
            row += [format_number(error), interval, format_pvalue(pvalue)]
    return table


def _about_tests(part: PartFit) -> Iterator[str]:
    """Return the joint tests, and say which coefficients need care."""
    if part.errors is None or not part.columns:
        return
    found = part.uncertainty()
    yield from found.notes
    for test in found.joint:
        name = part.columns[test.term].term.name
        pvalue = format_pvalue(test.pvalue)
        yield f"Joint test of the {test.size} columns of {name}: p-value {pvalue}."
    if found.nodes is not None and (few := np.flatnonzero(found.nodes < _FEW)).size:
        yield (
            f"Too few nodes for a test to mean much: that of "
            f"{some([part.names[k] for k in few], 10)} rests on fewer than {_FEW}, in "
            "effect."
        )
    if found.without_traits is None:
        return
    coef = part.parameters.coef
    plain = found.without_traits
    plain = plain * part.parameters.mean_predictor  # onto the present scale
    errors = np.sqrt(np.diag(found.covariance.coef)[1:]) / part.units
    errors *= part.parameters.mean_predictor
    # In a large network any move is many errors, so it must also be a sizable share.
    least = np.maximum(2 * errors, np.maximum(np.abs(coef), np.abs(plain)) / 4)
    for k in np.flatnonzero(np.abs(coef - plain) > least):
        yield (
            f"{part.names[k]} overlaps the latent traits: it is "
            f"{format_number(coef[k])} with them, and {format_number(plain[k])} "
            "without (rank=0)."
        )


def _facts(part: PartFit) -> Iterator[str]:
    diagnostics = part.diagnostics
    if part.name == STRENGTH and diagnostics.events and diagnostics.exposure:
        mean = format_number(diagnostics.events / diagnostics.exposure)
        yield f"{diagnostics.exposure:,.0f} ties, of mean weight {mean}."
    elif part.name != STRENGTH and diagnostics.events is not None:
        text = (
            f"{diagnostics.events:,.0f} events in {diagnostics.exposure:,.0f} chances"
        )
        if diagnostics.expected is not None:
            text += f"; the fit expects {diagnostics.expected:,.0f}"
        yield text + "."

    letter = SYMBOLS[part.name]
    roles = [" (out)", " (in)"] if part.nodes.directed else [""]
    for role, values in zip(
        roles, np.split(part.parameters.propensity, len(roles)), strict=True
    ):
        low, middle, high = map(format_number, np.quantile(values, [0.05, 0.5, 0.95]))
        span = f"90% of nodes from {low} to {high}"
        yield f"Propensity {letter}{role}: median {middle}; {span}."

    if part.rank:
        name = "singular values" if part.nodes.directed else "eigenvalues"
        shown = ", ".join(map(format_number, part.eigenvalues[:5]))
        shown += ", ..." if part.rank > 5 else "."
        penalty = ""
        if diagnostics.penalty is not None:
            penalty = f"; penalty {format_number(diagnostics.penalty)}"
        yield f"Latent rank {part.rank}{penalty}; {name} {shown}"
    else:
        yield "Latent rank 0."

    yield from diagnostics.notes
    if not diagnostics.converged:
        yield f"Did not converge in {len(diagnostics.loss_history)} iterations."
