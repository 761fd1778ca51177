"""Tidy tables of coefficients."""

from __future__ import annotations

import numpy as np
import pandas as pd

from nx_dynhomophily.errors import check_number
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.model.printed_table import PrintedTable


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
