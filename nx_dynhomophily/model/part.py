"""One part of a model, labeled by node and by term."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.errors import InputError, check_number
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.part_fit import ROLES, PartFit
from nx_dynhomophily.model.views import part_view
from nx_dynhomophily.next_step.probabilities import check_square, square

PROPENSITY_NAMES = {"formation": "theta", "dissolution": "eta", "strength": "omega"}
_COEF_NAMES = {"formation": "beta", "dissolution": "nu", "strength": "delta"}


@dataclass(frozen=True, eq=False, repr=False)
class Part:
    """Formation, dissolution or strength: P_ij = θ_i θ_j (β0 + Z_ij'β + H_ij).

    With the logit link, logit P_ij = β0 + log θ_i + log θ_j + Z_ij'β + H_ij. Strength
    has that form for the log of the expected weight, with ω for θ and δ for β.

    Get a part from ``model.formation``, ``model.dissolution`` or ``model.strength``.
    Its tables are copies, so changing one leaves the model as it was.

    See Also
    --------
    Model
    Model.table : The coefficients of all parts, with their tests.

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> part = dh.fit(school.snapshots, school.covariates).formation
    >>> part.converged
    True
    >>> list(part.conf_int().columns)
    ['lower', 'upper']
    """

    _fit: PartFit
    _data: ModelData

    @property
    def propensity(self) -> Any:
        """θ, η or ω: a Series by node, or if directed a frame of ``out``, ``in``."""
        return self._by_node(self._fit.parameters.propensity)

    @property
    def intercept(self) -> float:
        """β0, ν0 or δ0."""
        return float(self._fit.parameters.intercept)

    @property
    def coef(self) -> pd.Series[float]:
        """β, ν or δ: a Series by term."""
        coef = self._data.as_shown(self._fit).parameters.coef
        return self._by_term(coef, _COEF_NAMES[self._fit.name])

    @property
    def stderr(self) -> pd.Series[float]:
        """Standard errors of `coef`, computed on first use.

        By default each is about a quarter of the 95% interval. That need not be
        symmetric, so take tests from `pvalues` and `conf_int`.
        """
        return self._by_term(self._tested.stderr(), "stderr")

    @property
    def pvalues(self) -> pd.Series[float]:
        """The p-value of each term, for the hypothesis that it has no effect."""
        return self._by_term(self._tested.pvalues(), "pvalue")

    @property
    def propensity_stderr(self) -> Any:
        """Standard errors of `propensity`, in the same shape.

        An interval is best made on the log scale: θ × exp(±1.96 stderr / θ).
        """
        relative = np.sqrt(self._tested.covariance().log_propensity.clip(0))
        return self._by_node(self._fit.parameters.propensity * relative)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for `coef`.

        An interval leaves out 0 just where the term's p-value is below `alpha`.

        Parameters
        ----------
        alpha : float, default 0.05
            The share of intervals that may miss.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``, by term.
        """
        check_number("alpha", alpha, 0, 1)
        lower, upper = self._tested.interval(alpha)
        return pd.DataFrame({"lower": lower, "upper": upper}, self.coef.index)

    @property
    def levels(self) -> pd.Series[float]:
        """How fast each step was, as a factor on all rates, of geometric mean 1.

        A Series by step. It needs a fit with ``drift="steps"`` or ``"nodes"``.
        """
        drift = self._fit.drift
        if drift is None:
            raise InputError(
                "This model has the same rates at every step, and so no levels. Fit it "
                "with drift='steps' or drift='nodes'."
            )
        index = self._data.timeline.index(drift.starts + 1)
        return pd.Series(np.exp(drift.levels), index, name="level")

    @property
    def trajectories(self) -> pd.DataFrame:
        """Each node's propensity at each step, without the step's level.

        A row for each step and a column for each node; if directed, the columns are
        (``out`` or ``in``, node). It needs a fit with ``drift="nodes"``.
        """
        drift, nodes = self._fit.drift, self._data.nodes
        if drift is None or drift.paths is None:
            raise InputError(
                "The nodes of this model keep one propensity, and so have no "
                "trajectories. Fit it with drift='nodes'."
            )
        columns = nodes.index
        if nodes.directed:
            columns = pd.MultiIndex.from_product(
                [ROLES, columns], names=["role", "node"]
            )
        values = self._fit.parameters.propensity * np.exp(drift.paths)
        return pd.DataFrame(
            values, self._data.timeline.index(drift.starts + 1), columns
        )

    @property
    def rank(self) -> int:
        """The rank of H, which does not count the intercept."""
        return self._fit.rank

    @property
    def eigenvalues(self) -> Floats:
        """Eigenvalues of H, largest in size first; singular values if directed."""
        return self._fit.eigenvalues

    @property
    def embedding(self) -> pd.DataFrame:
        """X, by node, where H = X diag(signs) X'.

        If directed, ``embedding["out"]`` and ``embedding["in"]`` are the two factors of
        H = X_out X_in'.
        """
        nodes = self._data.nodes
        latent = self._fit.parameters.latent
        if not nodes.directed:
            return pd.DataFrame(latent, nodes.index, copy=True)
        columns = pd.MultiIndex.from_product([ROLES, range(self.rank)])
        return pd.DataFrame(np.hstack(np.split(latent, 2)), nodes.index, columns)

    @property
    def signs(self) -> Floats:
        """For each dimension, 1 if like attracts like and -1 if it repels."""
        return self._fit.parameters.signs.copy()

    @property
    def converged(self) -> bool:
        """Whether the estimator met its stopping rule."""
        return self._fit.diagnostics.converged

    @property
    def loss_history(self) -> Floats:
        """The penalized objective by iteration, once its penalties were fixed."""
        return np.array(self._fit.diagnostics.loss_history, float)

    def latent_matrix(self) -> pd.DataFrame:
        """Return H as a square DataFrame, refusing one too large for memory."""
        nodes = self._data.nodes
        latent = self._fit.parameters.latent
        check_square(nodes, "Use .embedding and .signs, which are its factors.")
        out = latent[: len(nodes)]
        into = latent[-len(nodes) :]
        matrix = (out * self._fit.parameters.signs) @ into.T
        return pd.DataFrame(matrix, nodes.index, nodes.index, copy=False)

    def probability_matrix(self) -> pd.DataFrame:
        """Return each pair's chance of this part's event, as a square DataFrame.

        Covariates are those of the last snapshot fitted, and pair memory is not used.
        Pairs that cannot be linked are 0. A matrix too large for memory is refused.
        For strength, it holds the expected weight of each tie, were it there.
        """
        fitted = self._data
        return square(
            fitted.nodes, fitted.probabilities(self._fit.name, fitted.last).at
        )

    def __repr__(self) -> str:
        name = self._fit.name
        count = len(self._fit.columns)
        return f"<Part {name}: {count} coefficients, rank {self.rank}>"

    @property
    def _tested(self) -> PartFit:
        self._data.refuse_scenario()
        return self._fit

    def _repr_html_(self) -> str:
        return part_view(self._data.as_shown(self._fit))._repr_html_()

    def _by_node(self, values: Floats) -> Any:
        nodes = self._data.nodes
        if nodes.directed:
            by_role = values.reshape(2, -1).T
            return pd.DataFrame(by_role, nodes.index, list(ROLES), copy=True)
        name = PROPENSITY_NAMES[self._fit.name]
        return pd.Series(values, nodes.index, name=name, copy=True)

    def _by_term(self, values: Floats, name: str) -> pd.Series[float]:
        index = pd.Index(self._fit.names, name="term")
        return pd.Series(values, index, float, name, copy=True)
