"""What a notebook shows of a model: the estimates, and nothing slow to compute."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields

from nx_dynhomophily.display import (
    MOST_ROWS,
    Section,
    Summary,
    format_number,
    more_row,
)
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.settings import FitSettings


def model_view(fitted: ModelData) -> Summary:
    """Set the parts side by side. Tests wait for the summary, as they can be slow."""
    nodes, origin = fitted.nodes, fitted.origin
    kind = "directed" if nodes.directed else "undirected"
    if nodes.sides is not None:
        kind += ", bipartite"
    title = f"Model of {len(nodes):,} nodes ({kind})"
    if origin.transitions:
        title += f", {origin.transitions:,} transition{'s' * (origin.transitions > 1)}"

    lines = [f"From {origin.maker}({_settings(fitted.settings)})."]
    if fitted.scenario is not None:
        title = f"Scenario of {len(nodes):,} nodes ({kind})"
        lines = [*fitted.scenario.notes, "It has no tests or intervals."]
        parts = [fitted.as_shown(part) for part in fitted.part_fits]
        return Summary([Section(title, _estimates(parts), lines)])

    if (joint := fitted.dependence) is not None:
        estimates = joint.table(fitted.parts, 0.05)["estimate"]
        tilts = (
            f"{name} {format_number(estimate)}"
            for name, estimate in zip(joint.decays, estimates, strict=False)
        )
        lines.append(f"Tilts: {', '.join(tilts)}; .dependence has the joint fit.")
    lines += _failures(fitted.part_fits)
    lines.append("For tests and notes, call .summary().")
    return Summary([Section(title, _estimates(fitted.part_fits), lines)])


def part_view(part: PartFit) -> Summary:
    """Show one part alone."""
    title = f"{part.name.capitalize()}, of a model of {len(part.nodes):,} nodes"
    lines = [*_failures([part]), "See .coef, .pvalues, .propensity and .embedding."]
    return Summary([Section(title, _estimates([part]), lines)])


def _estimates(parts: Sequence[PartFit]) -> list[list[str]]:
    """Return a row for each term and a column for each part, with facts at the foot."""
    columns = [dict(zip(p.names, p.parameters.coef, strict=True)) for p in parts]
    terms = list(dict.fromkeys(name for column in columns for name in column))

    table = [
        ["term", *(part.name for part in parts)],
        ["intercept", *(format_number(part.parameters.intercept) for part in parts)],
    ]
    for term in terms[:MOST_ROWS]:
        cells = [format_number(own[term]) if term in own else "" for own in columns]
        table.append([term, *cells])
    if len(terms) > MOST_ROWS:
        table.append(more_row(len(terms), 1 + len(parts)))

    table.append(["latent rank", *(str(part.rank) for part in parts)])
    return table


def _settings(settings: FitSettings) -> str:
    """Write the link and what differs from the defaults, as a call would."""
    written = []
    for field in fields(settings):
        value = getattr(settings, field.name)

        # These two are kept by part, even if the user gave one value for all.
        if field.name in ("rank", "penalty") and len(set(value.values())) == 1:
            value = value["formation"]
        if field.name == "link" or value != field.default:
            written.append(f"{field.name}={value!r}")
    return ", ".join(written)


def _failures(parts: Sequence[PartFit]) -> list[str]:
    return [
        f"{part.name.capitalize()} did not converge."
        for part in parts
        if not part.diagnostics.converged
    ]
