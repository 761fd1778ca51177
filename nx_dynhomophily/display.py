"""Show titled tables and sentences: as text in a terminal, as HTML in a notebook."""

from __future__ import annotations

import math
import sys
import textwrap
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import pandas as pd

MOST_ROWS = 15
"""Of a table in a notebook's view: about what fits on a screen below its cell."""

_WIDTH = 88


class Section(NamedTuple):
    """A titled table, and the sentences below it."""

    title: str
    table: list[list[str]]  # the first row is the header
    lines: list[str]


@dataclass(frozen=True, repr=False)
class Summary:
    """A summary: text when printed, tables in a notebook."""

    _sections: list[Section]

    def __repr__(self) -> str:
        text = "\n\n".join("\n".join(_text(section)) for section in self._sections)
        # Redirected output on Windows has no Greek, and printing it would fail.
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        if not "θ".encode(encoding, "ignore"):
            text = text.replace("θ", "theta").replace("η", "eta").replace("ω", "omega")
        return text.encode(encoding, "backslashreplace").decode(encoding)

    def _repr_html_(self) -> str:
        body = "\n".join(line for section in self._sections for line in _html(section))
        return without_math(body)


def without_math(html: str) -> str:
    """Stop notebooks from reading dollar signs in names as formulas."""
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{html}\n</div>'


def table_view(title: str, table: pd.DataFrame, *lines: str) -> Summary:
    """Show the first rows of a result's main table, and say where the rest is."""
    shown = table.head(MOST_ROWS)
    columns = [list(map(_writer(name, shown[name]), shown[name])) for name in shown]
    rows = [list(map(str, table.columns)), *map(list, zip(*columns, strict=True))]
    if len(table) > MOST_ROWS:
        rows.append(more_row(len(table), len(columns)))
    return Summary([Section(title, rows if len(table) else [], list(lines))])


def _writer(name: Hashable, column: pd.Series[Any]) -> Callable[[Any], str]:
    """Choose how to write a column. Times and nodes may be floats, but are labels."""
    if name in ("time", "node") or column.dtype.kind != "f":
        return str
    return format_pvalue if name == "pvalue" else format_number


def more_row(n_rows: int, n_columns: int) -> list[str]:
    """Return the row that ends a table which was cut short."""
    return [f"… and {n_rows - MOST_ROWS:,} more", *[""] * (n_columns - 1)]


def format_number(value: float) -> str:
    """Write about three digits."""
    if math.isnan(value):
        return "n/a"
    return (
        f"{value:,.0f}"
        if 100 <= abs(value) < 1e7
        else f"{value:#.3g}".removesuffix(".")
    )


def format_pvalue(p: float) -> str:
    """Write three decimals, or that it is smaller."""
    if math.isnan(p):
        return "n/a"
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def _text(section: Section) -> Iterator[str]:
    yield section.title
    yield "-" * len(section.title)
    widths = [max(map(len, column)) for column in zip(*section.table, strict=True)]
    for name, *cells in section.table:
        numbers = (
            cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True)
        )
        yield "  ".join([name.ljust(widths[0]), *numbers]).rstrip()
    if section.table and section.lines:
        yield ""
    for line in section.lines:
        yield textwrap.fill(line, _WIDTH, subsequent_indent="  ")


def _html(section: Section) -> Iterator[str]:
    yield f'<p style="margin: 1em 0 0.3em"><strong>{escape(section.title)}</strong></p>'
    if section.table:
        yield '<table style="margin: 0; width: auto">'
        for number, row in enumerate(section.table):
            tag = "td" if number else "th"
            cells = (
                f'<{tag} style="text-align: {"right" if k else "left"}; '
                f'padding: 0.15em 0.7em">{escape(cell)}</{tag}>'
                for k, cell in enumerate(row)
            )
            yield f"<tr>{''.join(cells)}</tr>"
        yield "</table>"
    yield f'<p style="margin: 0.3em 0">{"<br>".join(map(escape, section.lines))}</p>'
