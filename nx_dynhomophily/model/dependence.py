"""The joint fit of a model whose ties depend on each other, as users see it."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from nx_dynhomophily.display import Summary
from nx_dynhomophily.errors import InputError, check_number
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.printed_table import PrintedTable
from nx_dynhomophily.model.summary import dependence_section


@dataclass(frozen=True, eq=False, repr=False)
class Dependence:
    """The tilts of a model, and its covariates fitted again beside them.

    Get one from `Model.dependence`. `coefficient_table` and `plot_coefficients` take
    it in place of a model.

    See Also
    --------
    fit : Its argument ``dependence`` names the tilts.
    """

    _data: ModelData

    def __post_init__(self) -> None:
        if self._data.dependence is None:
            raise InputError(
                "This model's ties are independent, so it has no joint fit. Fit it "
                "with dh.fit(..., dependence=True)."
            )

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the tilts and the covariates as a tidy table.

        Parameters
        ----------
        alpha : float, default 0.05
            The share of intervals that may miss.

        Returns
        -------
        DataFrame
            In the columns of `Model.table`. The tilts have the part ``"both"``. The
            other rows are log odds of forming and of dissolving, with the tilts held
            fixed, whatever the model's link. What could not be estimated is NaN.
        """
        check_number("alpha", alpha, 0, 1)
        self._data.refuse_scenario()
        assert self._data.dependence is not None
        return PrintedTable(self._data.dependence.table(self._data.parts, float(alpha)))

    def __repr__(self) -> str:
        return repr(Summary([dependence_section(self._data)]))

    def _repr_html_(self) -> str:
        return Summary([dependence_section(self._data)])._repr_html_()


def data_behind(dependence: Dependence) -> ModelData:
    """Return the model to which a joint fit belongs."""
    return dependence._data  # noqa: SLF001
