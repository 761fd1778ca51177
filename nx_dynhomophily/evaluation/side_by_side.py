"""Set the coefficients of several models side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.dependence import Dependence, data_behind
from nx_dynhomophily.model.dependence_fit import BOTH
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.model.printed_table import PrintedTable
from nx_dynhomophily.peer_effects.result import ESTIMATES, Influence, facts_of
from nx_dynhomophily.settings import ALL_PARTS

_STARS = (0.05, 0.01, 0.001)
_SECTIONS = (BOTH, *ALL_PARTS, *ESTIMATES, "model")
# Beyond this many decimals, a power of ten is easier to read.
_MOST_DECIMALS = 6


def coefficient_table(
    models: Mapping[Any, Model | Dependence | Influence],
) -> pd.DataFrame:
    r"""Put models side by side, as a paper prints them.

    Parameters
    ----------
    models : dict
        From each column's heading to its model, to a `Model.dependence`, or to the
        result of `influence`.

    Returns
    -------
    DataFrame
        Of text, indexed by part and term, with facts about each model at the foot. A
        cell holds the estimate, stars for p < 0.05, 0.01 and 0.001, and the standard
        error in parentheses. It is empty where a model lacks the term. Names print as
        typed through ``to_latex()`` and ``to_html()``.

    See Also
    --------
    Model.table : The numbers themselves.

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> models = {
    ...     "gender_only": dh.fit(school.snapshots, ["gender"]),
    ...     "all": dh.fit(school.snapshots, school.covariates),
    ... }
    >>> table = dh.coefficient_table(models)
    >>> table.loc[("formation", "same(gender)"), "all"]
    '0...*** (0...)'
    >>> r"gender\_only" in table.to_latex()
    True
    """
    if not isinstance(models, Mapping) or not models:
        raise InputError(
            "coefficient_table needs a dict from each column's heading to its model, "
            "such as {'Base': base, 'Full': full}."
        )
    of_ties = [model for model in models.values() if not isinstance(model, Influence)]
    with_drift = any(_data_of(model).drifts for model in of_ties)
    columns = [_cells(model, with_drift) for model in models.values()]

    rows = list(dict.fromkeys(row for column in columns for row in column))
    rows.sort(key=lambda row: _SECTIONS.index(row[0]))
    return PrintedTable(
        [[column.get(row, "") for column in columns] for row in rows],
        index=pd.MultiIndex.from_tuples(rows),
        columns=pd.Index(list(models), tupleize_cols=False),
    )


def _data_of(model: Model | Dependence) -> ModelData:
    return data_behind(model) if isinstance(model, Dependence) else data_of(model)


def _cells(
    model: Model | Dependence | Influence, with_drift: bool
) -> dict[tuple[str, str], str]:
    cells = {
        (row["part"], row["term"]): _cell(row["estimate"], row["stderr"], row["pvalue"])
        for row in model.table().dropna(subset="estimate").to_dict("records")
    }
    facts = (
        facts_of(model) if isinstance(model, Influence) else _facts(model, with_drift)
    )
    return cells | {("model", name): text for name, text in facts.items()}


def _facts(model: Model | Dependence, with_drift: bool) -> dict[str, str]:
    fitted = _data_of(model)
    facts = {
        "Link": fitted.settings.link,
        "Nodes": f"{len(fitted.nodes):,}",
        "Transitions": f"{fitted.origin.transitions:,}",
        "Latent ranks": ", ".join(str(part.rank) for part in fitted.part_fits),
    }
    if with_drift:
        facts["Drift"] = fitted.settings.drift
    if isinstance(model, Dependence):
        facts["Link"] = "logit"  # whatever the first stage's
    else:
        with suppress(InputError):  # not every model has a likelihood
            facts["Log-likelihood"] = f"{model.log_likelihood:,.1f}"
            facts["AIC"] = f"{model.aic:,.1f}"
            facts["BIC"] = f"{model.bic:,.1f}"
            if "strength" in fitted.parts:
                facts["Likelihood of"] = "ties, not weights"
    return facts


def _cell(part_fit: float, error: float, pvalue: float) -> str:
    """Write three decimals, or as many as show two digits of a small coefficient."""
    known = math.isfinite(error)
    size = max(abs(part_fit), error) if known else abs(part_fit)
    decimals = max(3, 1 - math.floor(math.log10(size))) if size else 3
    form = f"z,.{decimals}f" if decimals <= _MOST_DECIMALS else "z.1e"
    text = format(part_fit, form) + "*" * sum(pvalue < level for level in _STARS)
    if not known:
        return text
    # An error that would round to zero gets the digits that it needs.
    tiny = 0 < error < 10.0**-decimals
    return f"{text} ({format(error, '.1g' if tiny else form)})"
