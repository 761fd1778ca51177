"""A model of how a network changes, the same whoever made it."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from os import PathLike
from typing import Any

import networkx as nx
import pandas as pd

from nx_dynhomophily.display import Summary
from nx_dynhomophily.errors import InputError, check_choice
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.dependence import Dependence
from nx_dynhomophily.model.joint_test import TermNames, joint_pvalue
from nx_dynhomophily.model.part import Part
from nx_dynhomophily.model.summary import summarize
from nx_dynhomophily.model.tables import model_table
from nx_dynhomophily.model.views import model_view
from nx_dynhomophily.settings import STRENGTH
from nx_dynhomophily.terms.term import Term


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Why ties form and dissolve: node propensities, observed and latent homophily.

    Get one from `fit`, `fit_nsl`, `make_model` or `load`. A model never changes, and
    holds no reference to the graphs it came from. Keep one with `save`.

    Attributes
    ----------
    formation, dissolution : Part
        The two halves of the model, with embeddings and standard errors.

    See Also
    --------
    fit
    Part : One half of a model.
    coefficient_table : Several models side by side.

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> model = dh.fit(school.snapshots, ["gender"])
    >>> list(model.beta.index)
    ['same(gender)']
    >>> len(model.theta) == len(model.nodes)
    True
    """

    formation: Part
    dissolution: Part
    _data: ModelData

    @property
    def nodes(self) -> list[Hashable]:
        """The nodes, in the order in which they first appear."""
        return list(self._data.nodes.labels)

    @property
    def covariates(self) -> list[Term] | dict[str, list[Term]]:
        """The terms, as `fit` takes them: a list, or a dict if the parts differ."""
        by_part = {part: list(terms) for part, terms in self._data.terms.items()}
        if all(terms == by_part["formation"] for terms in by_part.values()):
            return by_part["formation"]
        return by_part

    @property
    def strength(self) -> Part:
        """How strong a tie is, given that it is there: the part of its log mean weight.

        Only a model from ``fit(..., weight=...)`` has one.

        Examples
        --------
        >>> G = nx.karate_club_graph()
        >>> model = dh.fit([G, G], ["club"], weight="weight")
        >>> bool(model.strength.coef["same(club)"] > 0)
        True
        """
        return Part(self._data.part_fit(STRENGTH), self._data)

    @property
    def theta(self) -> Any:
        """Each node's propensity to form ties; ``out`` and ``in`` if directed."""
        return self.formation.propensity

    @property
    def eta(self) -> Any:
        """Each node's propensity to dissolve ties, shaped like `theta`."""
        return self.dissolution.propensity

    @property
    def beta(self) -> pd.Series[float]:
        """The coefficients of formation, by term."""
        return self.formation.coef

    @property
    def nu(self) -> pd.Series[float]:
        """The coefficients of dissolution, by term."""
        return self.dissolution.coef

    @property
    def dependence(self) -> Dependence:
        """The joint fit of the tilts and the covariates, with its own ``table(alpha)``.

        Only a model from ``fit(..., dependence=...)`` has one.

        Examples
        --------
        >>> rings = [nx.watts_strogatz_graph(30, 4, 0.3, seed=k) for k in range(3)]
        >>> model = dh.fit(rings, rank=0, dependence=["shared_partners"])
        >>> model.dependence.table()[["part", "term"]]
           part             term
        0  both  shared_partners
        """
        return Dependence(self._data)

    @property
    def log_likelihood(self) -> float:
        """The log probability of the fitted steps, in both parts, without penalties.

        Only models from `fit` have it, as well as `aic` and `bic`. None of the three
        counts `strength`, which is fitted without a likelihood.
        """
        return sum(log_likelihood for log_likelihood, _, _ in self._fit_by_part())

    @property
    def aic(self) -> float:
        """Akaike's criterion: lower is better, among models of the same snapshots.

        It counts effective degrees of freedom, so a shrunken parameter counts in part.
        """
        return sum(2 * df - 2 * fit for fit, df, _ in self._fit_by_part())

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which charges more than `aic` for each parameter.

        Each part's sample size is its own number of pair-steps at risk.
        """
        return sum(math.log(n) * df - 2 * fit for fit, df, n in self._fit_by_part())

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficients of all parts as a tidy table.

        Parameters
        ----------
        alpha : float, default 0.05
            The share of intervals that may miss.

        Returns
        -------
        DataFrame
            Columns ``part``, ``term``, ``estimate``, ``stderr``, ``pvalue``, ``lower``
            and ``upper``. The last four are NaN unless the model comes from `fit`.

        See Also
        --------
        coefficient_table : Several models side by side, for print.

        Examples
        --------
        >>> school = dh.datasets.make_school(seed=1)
        >>> dh.fit(school.snapshots, ["gender"]).table()[["part", "term"]]
                  part          term
        0    formation  same(gender)
        1  dissolution  same(gender)
        """
        return model_table(self._data, alpha)

    def test(self, terms: TermNames) -> float:
        """Test that some terms affect neither formation nor dissolution.

        Selection can show as ties that form more readily and as ties that last longer,
        each too faintly for its own test. This adds up the evidence of both parts,
        whatever its sign, and allows for nodes that sway both. A model saved before
        version 0.3 is taken to have the worst such dependence.

        It tests the coefficients of `table`, not those of `dependence` or `strength`.

        Parameters
        ----------
        terms : term, str, or list of them
            Terms of the model, or the names of terms or of single coefficients. An
            attribute's name stands for all its terms together, such as `absdiff`,
            `sender` and `receiver`, but for no product. For homophily, pass its term.

        Returns
        -------
        float
            The p-value. It is NaN if no part with these terms has events.

        Raises
        ------
        InputError
            If the model lacks a term, or does not come from `fit`.

        See Also
        --------
        Model.table : A test for each coefficient.

        Examples
        --------
        >>> school = dh.datasets.make_school(seed=1)
        >>> dh.fit(school.snapshots, ["gender"]).test(dh.same("gender")) < 0.001
        True
        """
        self._data.refuse_scenario()
        return joint_pvalue(self._data, terms)

    def summary(self) -> Summary:
        """Describe the data, the estimates and their uncertainty.

        Returns
        -------
        Summary
            Shows as text when printed, and as tables in a notebook.
        """
        return summarize(self._data)

    def rescale(self, scale: str) -> Model:
        """Return the same model with a constant moved between θ and the predictor.

        Probabilities stay as they are, and standard errors follow.

        Parameters
        ----------
        scale : {"relative", "unit", "intercept"}
            ``"relative"``: the linear predictor averages 1 over the pairs at risk, as
            from `fit`. ``"unit"``: ‖β‖ = 1, or β0 = ±1 without covariates, as from
            `fit_nsl`. ``"intercept"``: β0 = 1.

        Returns
        -------
        Model

        Raises
        ------
        InputError
            If that scale does not exist, as when β0 is negative or the link is logit.

        Examples
        --------
        >>> G = nx.empty_graph(3)
        >>> model = dh.make_model(G, theta=0.1, eta=0.2, intercepts=(4, 1))
        >>> model.rescale("intercept").theta.tolist()
        [0.2, 0.2, 0.2]
        """
        check_choice("scale", scale, ("relative", "unit", "intercept"))
        self._data.refuse_scenario("other scale")
        if not self._data.family.multiplies:
            raise InputError(
                "A model with the logit link has one scale, on which log θ averages "
                "zero. Use it as it is, or fit with link='identity'."
            )
        return model_of(self._data.rescaled(scale))

    def __repr__(self) -> str:
        fitted = self._data
        ranks = ", ".join(f"{part.name} rank {part.rank}" for part in fitted.part_fits)
        size = len(fitted.nodes)
        kind = "Model" if fitted.scenario is None else "Scenario"
        return f"<{kind} of {size:,} nodes from {fitted.origin.maker}: {ranks}>"

    def _repr_html_(self) -> str:
        return model_view(self._data)._repr_html_()

    def _fit_by_part(self) -> list[tuple[float, float, float]]:
        """Return each part's log-likelihood, degrees of freedom and sample size."""
        self._data.refuse_scenario("likelihood")
        result = []
        for part_fit in self._data.event_fits:
            diagnostics = part_fit.diagnostics
            if (
                diagnostics.log_likelihood is None
                or diagnostics.degrees_of_freedom is None
            ):
                raise InputError(
                    "This model has no likelihood: it does not come from dh.fit, or "
                    "was saved by version 0.1. Fit it with dh.fit, or compare models "
                    "with dh.score."
                )
            size = max(diagnostics.exposure or 0.0, 1.0)
            result.append(
                (diagnostics.log_likelihood, diagnostics.degrees_of_freedom, size)
            )
        return result


def model_of(fitted: ModelData) -> Model:
    """Present a core to the user."""
    parts = {name: Part(part, fitted) for name, part in fitted.parts.items()}
    return Model(parts["formation"], parts["dissolution"], fitted)


def data_of(model: object) -> ModelData:
    """Return a model's core; refuse anything else, as when arguments are swapped."""
    if not isinstance(model, Model):
        swapped = isinstance(model, nx.Graph | list | str | PathLike)
        remedy = (
            "Check the order of the arguments." if swapped else "Pass the whole model."
        )
        raise InputError(
            f"Expected a model, as dh.fit returns, but got a {type(model).__name__}. "
            f"{remedy}"
        )
    return model._data  # noqa: SLF001
