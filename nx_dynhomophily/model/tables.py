"""Tidy tables of coefficients, whose names print as typed."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.errors import check_number
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.model.summary import without_math

# pandas leaves out the last five, which LaTeX's default font prints as other signs.
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
    }
)


class PrintedTable(pd.DataFrame):
    """A DataFrame whose text shows as typed in LaTeX and in notebooks."""

    @property
    def _constructor(self) -> type[PrintedTable]:
        return PrintedTable

    def to_latex(self, buf: Any = None, **options: Any) -> Any:
        """Write the table as `DataFrame.to_latex` does, but escaped by default."""
        frame = pd.DataFrame(self)
        # Without multirow, the table needs no package but booktabs.
        options.setdefault("multirow", False)
        if options.pop("escape", None) is not False:
            frame = frame.map(_latex).rename(index=_latex, columns=_latex)
            frame.index.names = list(map(_latex, frame.index.names))
            frame.columns.names = list(map(_latex, frame.columns.names))
            # These two name columns, which have just been renamed.
            if options.get("columns") is not None:
                options["columns"] = list(map(_latex, options["columns"]))
            if isinstance(formatters := options.get("formatters"), dict):
                options["formatters"] = {
                    _latex(name) if name in self else name: formatter
                    for name, formatter in formatters.items()
                }
        return frame.to_latex(buf, escape=False, **options)

    def _repr_html_(self) -> str | None:
        html = pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
        return None if html is None else without_math(html)


def _latex(value: Any) -> Any:
    if not isinstance(value, str | tuple):
        return value
    # Two hyphens would make a dash, and after a row's \\, a [ or * is its argument.
    return re.sub(r"^(?=\s*[\[*])|(?<=-)(?=-)", "{}", str(value).translate(_LATEX))


def part_table(part_fit: PartFit, alpha: float) -> PrintedTable:
    """Return a row for each coefficient, with NaN for errors that it does not have."""
    unknown = np.full(len(part_fit.columns), np.nan)
    columns = {
        "part": pd.Series([part_fit.name] * len(unknown), dtype=str),
        "term": pd.Series(part_fit.names, dtype=str),
        "estimate": part_fit.parameters.coef,
    } | dict.fromkeys(["stderr", "pvalue", "lower", "upper"], unknown)
    if part_fit.errors is not None and part_fit.columns:
        columns["stderr"], columns["pvalue"] = part_fit.stderr(), part_fit.pvalues()
        columns["lower"], columns["upper"] = part_fit.interval(alpha)
    return PrintedTable(columns)


def model_table(fitted: ModelData, alpha: float) -> pd.DataFrame:
    """Return the rows of both parts."""
    check_number("alpha", alpha, 0, 1)
    fitted.refuse_scenario()
    tables = [part_table(part_fit, float(alpha)) for part_fit in fitted.part_fits]
    return pd.concat(tables, ignore_index=True)
