"""What a notebook shows of a model or a result: the gist, and nothing slow."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import fields
from typing import Any

import pandas as pd

from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.model.summary import Section, Summary, format_number, format_pvalue
from nx_dynhomophily.settings import FitSettings

_MOST_ROWS = 15  # about what fits on a screen beside its cell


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


def table_view(title: str, table: pd.DataFrame, *lines: str) -> Summary:
    """Show the first rows of a result's main table, and say where the rest is."""
    shown = table.head(_MOST_ROWS)
    columns = [list(map(_writer(name, shown[name]), shown[name])) for name in shown]
    rows = [list(map(str, table.columns)), *map(list, zip(*columns, strict=True))]
    if len(table) > _MOST_ROWS:
        rows.append(_more(len(table), len(columns)))
    return Summary([Section(title, rows if len(table) else [], list(lines))])


def _writer(name: Hashable, column: pd.Series[Any]) -> Callable[[Any], str]:
    """Choose how to write a column. Times and nodes may be floats, but are labels."""
    if name in ("time", "node") or column.dtype.kind != "f":
        return str
    return format_pvalue if name == "pvalue" else format_number


def _more(n_rows: int, n_columns: int) -> list[str]:
    return [f"… and {n_rows - _MOST_ROWS:,} more", *[""] * (n_columns - 1)]


def _estimates(parts: Sequence[PartFit]) -> list[list[str]]:
    """Return a row for each term and a column for each part, with facts at the foot."""
    columns = [dict(zip(p.names, p.parameters.coef, strict=True)) for p in parts]
    terms = list(dict.fromkeys(name for column in columns for name in column))

    table = [
        ["term", *(part.name for part in parts)],
        ["intercept", *(format_number(part.parameters.intercept) for part in parts)],
    ]
    for term in terms[:_MOST_ROWS]:
        cells = [format_number(own[term]) if term in own else "" for own in columns]
        table.append([term, *cells])
    if len(terms) > _MOST_ROWS:
        table.append(_more(len(terms), 1 + len(parts)))

    table.append(["latent rank", *(str(part.rank) for part in parts)])
    return table


def _settings(settings: FitSettings) -> str:
    """Write the link and what differs from the defaults, as a call would."""
    return ", ".join(
        f"{field.name}={getattr(settings, field.name)!r}"
        for field in fields(settings)
        if field.name == "link" or getattr(settings, field.name) != field.default
    )


def _failures(parts: Sequence[PartFit]) -> list[str]:
    return [
        f"{part.name.capitalize()} did not converge."
        for part in parts
        if not part.diagnostics.converged
    ]
