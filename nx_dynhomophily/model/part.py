"""One half of a model, labeled by node and by term."""

from __future__ import annotations

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.errors import InputError, check_number
from nx_dynhomophily.estimation.likelihood.sandwich import Covariance
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.model.outlook import Outlook, check_square, square
from nx_dynhomophily.model.pair_memory import Memory
from nx_dynhomophily.model.report import Deferred, Report
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.columns import Column

ROLES = ("out", "in")


@dataclass(frozen=True, eq=False, repr=False)
class Part:
    """Formation or dissolution: P_ij = θ_i θ_j (β0 + Z_ij'β + H_ij).

    With the logit link, logit P_ij = β0 + log θ_i + log θ_j + Z_ij'β + H_ij. Get a
    part from ``model.formation`` or ``model.dissolution``. Its tables are copies, so
    changing one leaves the model as it was.

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> part = dh.fit(school.snapshots, school.covariates).formation
    >>> part.converged
    True
    >>> list(part.conf_int().columns)
    ['lower', 'upper']
    """

    _name: str
    _parameters: Parameters
    _columns: tuple[Column, ...]
    _last: Snapshot
    _report: Report
    _scale: str | None = None  # None: as the user gave it, or the logit's own
    _errors: Deferred | None = None
    _memory: Memory | None = None

    @property
    def propensity(self) -> Any:
        """θ or η: a Series by node, or if directed a DataFrame of ``out``, ``in``."""
        return self._by_node(self._parameters.propensity)

    @property
    def intercept(self) -> float:
        """β0 or ν0."""
        return float(self._parameters.intercept)

    @property
    def coef(self) -> pd.Series[float]:
        """β or ν: a Series by term."""
        return self._by_term(self._parameters.coef, "beta", "nu")

    @property
    def stderr(self) -> pd.Series[float]:
        """Standard errors of `coef`, computed on first use."""
        variance = np.diag(self._covariance().coef)[1:]
        return self._by_term(np.sqrt(variance.clip(0)), "stderr", "stderr")

    @property
    def propensity_stderr(self) -> Any:
        """Standard errors of `propensity`, in the same shape.

        An interval is best made on the log scale: θ × exp(±1.96 stderr / θ).
        """
        relative = np.sqrt(self._covariance().log_propensity.clip(0))
        return self._by_node(self._parameters.propensity * relative)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give confidence intervals for `coef`.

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
        margin = -NormalDist().inv_cdf(alpha / 2) * self.stderr
        return pd.DataFrame({"lower": self.coef - margin, "upper": self.coef + margin})

    @property
    def rank(self) -> int:
        """The rank of H, which does not count the intercept."""
        return len(self._parameters.signs)

    @property
    def eigenvalues(self) -> Floats:
        """Eigenvalues of H, largest in size first; singular values if directed."""
        squares = (self._parameters.latent**2).sum(axis=0)
        return np.asarray(
            self._parameters.signs * squares / (1 + self._last.nodes.directed)
        )

    @property
    def embedding(self) -> pd.DataFrame:
        """X, by node, where H = X diag(signs) X'.

        If directed, ``embedding["out"]`` and ``embedding["in"]`` are the two factors of
        H = X_out X_in'.
        """
        nodes, latent = self._last.nodes, self._parameters.latent
        if not nodes.directed:
            return pd.DataFrame(latent, nodes.index, copy=True)
        columns = pd.MultiIndex.from_product([ROLES, range(self.rank)])
        return pd.DataFrame(np.hstack(np.split(latent, 2)), nodes.index, columns)

    @property
    def signs(self) -> Floats:
        """For each dimension, 1 if like attracts like and -1 if it repels."""
        return self._parameters.signs.copy()

    @property
    def converged(self) -> bool:
        """Whether the estimator met its stopping rule."""
        return self._report.converged

    @property
    def loss_history(self) -> Floats:
        """The penalized objective by iteration, once its penalties were fixed."""
        return np.array(self._report.loss_history, float)

    def latent_matrix(self) -> pd.DataFrame:
        """Give H as a square DataFrame, refusing one too large for memory."""
        nodes, latent = self._last.nodes, self._parameters.latent
        check_square(nodes, "Use .embedding and .signs, which are its factors.")
        out, into = latent[: len(nodes)], latent[-len(nodes) :]
        matrix = (out * self._parameters.signs) @ into.T
        return pd.DataFrame(matrix, nodes.index, nodes.index, copy=False)

    def probability_matrix(self) -> pd.DataFrame:
        """Give each pair's chance of this part's event, as a square DataFrame.

        Covariates are those of the last snapshot fitted, and pair memory is not used.
        Pairs that cannot be linked are 0. A matrix too large for memory is refused.
        """
        outlook = Outlook.of(self._parameters, self._columns, self._last, None)
        return square(self._last.nodes, outlook.at)

    def __repr__(self) -> str:
        return (
            f"<Part {self._name}: {len(self._columns)} coefficients, rank {self.rank}>"
        )

    def _outlook(self, snapshot: Snapshot) -> Outlook:
        return Outlook.of(self._parameters, self._columns, snapshot, self._memory)

    def _rescaled(self, scale: str) -> Part:
        divisor = self._divisor(scale)[0]
        if not divisor > 1e-12 * abs(self._parameters.mean_bracket):
            names = {"relative": "mean bracket", "intercept": "intercept"}
            size = names.get(scale, "size")
            raise InputError(
                f"The {scale!r} scale does not exist for {self._name}: its {size} is "
                f"{divisor:.3g}, and must be positive. Choose another scale."
            )
        return replace(
            self, _parameters=self._parameters.divided(divisor), _scale=scale
        )

    def _divisor(self, scale: str | None) -> tuple[float, Floats]:
        """Give the number that a scale sets to 1, and its gradient by (β0, β) there."""
        intercept, coef = self._parameters.intercept, self._parameters.coef
        if scale == "unit" and len(coef):
            return float(np.linalg.norm(coef)), np.append(0.0, coef)
        if scale in ("unit", "intercept"):
            sign = float(np.sign(intercept)) if scale == "unit" else 1.0
            return sign * intercept, np.append(sign, 0 * coef)
        return self._parameters.mean_bracket, np.zeros(len(coef) + 1)

    def _covariance(self) -> Covariance:
        if self._errors is None:
            raise InputError(
                "Only models from dh.fit have standard errors. For a model from "
                "dh.fit_nsl, only the bootstrap applies: use dh.bootstrap."
            )
        relative, factor = self._errors.get(), self._parameters.mean_bracket
        scaled = relative._replace(
            coef=relative.coef * factor**2, cross=relative.cross * factor
        )
        coef = np.append(self.intercept, self._parameters.coef)
        return scaled.divided(coef, self._divisor(self._scale)[1])

    def _by_node(self, values: Floats) -> Any:
        nodes = self._last.nodes
        if nodes.directed:
            return pd.DataFrame(
                values.reshape(2, -1).T, nodes.index, list(ROLES), copy=True
            )
        name = "theta" if self._name == "formation" else "eta"
        return pd.Series(values, nodes.index, name=name, copy=True)

    def _by_term(self, values: Floats, *names: str) -> pd.Series[float]:
        index = pd.Index([column.name for column in self._columns], name="term")
        return pd.Series(
            values, index, float, names[self._name != "formation"], copy=True
        )
