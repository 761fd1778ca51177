"""Measure uncertainty by simulating from a model and fitting again."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Seed
from nx_dynhomophily.errors import InputError, held_warnings, warn
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.evaluation.replay import bare, replicates
from nx_dynhomophily.fitting.fit import fit, fit_nsl
from nx_dynhomophily.model.align import align
from nx_dynhomophily.model.model import Model
from nx_dynhomophily.model.part import ROLES, Part
from nx_dynhomophily.model.summary import without_math
from nx_dynhomophily.network.panel import Snapshots, wrap
from nx_dynhomophily.network.snapshot import Snapshot


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The result of `bootstrap`.

    Attributes
    ----------
    table : DataFrame
        A row for each coefficient: ``part``, ``term``, ``estimate``, ``bias``,
        ``stderr``, and a 95% interval from ``lower`` to ``upper``.
    propensity : DataFrame
        The same for θ and η, by ``part``, ``node`` and, if directed, ``role``.
    replicates : DataFrame
        Every refitted coefficient: ``replicate``, ``part``, ``term``, ``estimate``.
    embeddings : dict of arrays
        By part, replicate × node × column of ``Part.embedding``.
    """

    table: pd.DataFrame
    propensity: pd.DataFrame
    replicates: pd.DataFrame
    embeddings: dict[str, Floats]

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return without_math(
            self.table.to_html(index=False, float_format="{:.3g}".format)
        )


class _Refit(NamedTuple):
    coef: Floats
    propensity: Floats
    embedding: Floats
    doubtful: bool


def bootstrap(
    model: Model,
    snapshots: Snapshots,
    n: int = 200,
    *,
    n_jobs: int | None = None,
    seed: Seed = 0,
) -> Bootstrap:
    """Simulate the study again from a model, and refit it each time.

    Each series restarts from its observed first snapshot, with the observed attributes,
    absences and unobserved pairs. Refits use the model's estimator, settings, scale
    and, for `fit`, ranks. Pair memory is not used.

    Intervals are basic bootstrap intervals (on the log scale for propensities): they
    correct for the estimator's bias, so need not be centered on the estimate. They take
    the model as true, so unlike clustered standard errors they do not widen when pairs
    vary more than it says.

    Parameters
    ----------
    model : Model
        From `fit` or `fit_nsl`. One from `make_model` is refitted with `fit`.
    snapshots : iterable of graphs, or Panel
        Those that the model was fitted on.
    n : int, default 200
        How many replicates.
    n_jobs : int, optional
        How many processes, or -1 for all cores. Inside
        ``joblib.parallel_config(backend="dask")``, replicates go to the Dask cluster.
    seed : int, Generator, RandomState or None, default 0
        It alone fixes the result.

    Returns
    -------
    Bootstrap
        With ``table`` (coefficients), ``propensity``, ``replicates`` and
        ``embeddings``, each of which is rotated to match the model's.

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> model = dh.fit(school.snapshots, ["gender"])
    >>> list(dh.bootstrap(model, school.snapshots, 5).table.columns)
    ['part', 'term', 'estimate', 'bias', 'stderr', 'lower', 'upper']
    """
    data = align(model, snapshots)
    if (
        model.formation._scale is None
        and model.formation._parameters.link == "identity"
    ):
        model = model.rescale("relative")
    refits = replicates(partial(_refit, bare(model)), model, data, n, n_jobs, seed)
    if doubtful := sum(any(part.doubtful for part in refit) for refit in refits):
        warn(
            f"In {doubtful} of {n} replicates, a part did not converge, lost a "
            "covariate or had no such scale. Estimates that are missing are left out. "
            "A simpler model, or the relative scale, is steadier."
        )
    tables = [
        _tables(part, [refit[k] for refit in refits])
        for k, part in enumerate(model._parts)
    ]
    coef, propensity, draws = (
        pd.concat(same, ignore_index=True) for same in zip(*tables, strict=True)
    )
    embeddings = {
        part._name: np.array([refit[k].embedding for refit in refits])
        for k, part in enumerate(model._parts)
    }
    return Bootstrap(coef, propensity, draws, embeddings)


def _refit(
    model: Model, data: list[Snapshot], rng: np.random.Generator
) -> list[_Refit]:
    settings = dict(model._origin.settings)
    with held_warnings():
        if model._origin.maker == "fit_nsl":
            again = fit_nsl(wrap(data), model.covariates, **settings)
        else:
            settings |= {
                "link": model.formation._parameters.link,
                "rank": {part._name: part.rank for part in model._parts},
                "memory": False,
            }
            again = fit(
                wrap(data), model.covariates, progress=False, seed=rng, **settings
            )
    return [
        _compare(old, new) for old, new in zip(model._parts, again._parts, strict=True)
    ]


def _compare(old: Part, new: Part) -> _Refit:
    """Put a refitted part on the scale, terms and axes of the original."""
    factor = 1.0
    try:
        new = new if old._scale is None else new._rescaled(old._scale)
    except InputError:
        factor = np.nan
    coef = factor * new.coef.reindex(old.coef.index).to_numpy()
    latent = factor * _rotated(new._parameters, old._parameters)
    embedding = np.hstack(np.split(latent, 1 + old._last.nodes.directed))
    # fit_nsl, which has no errors, stops early by design.
    stalled = not new.converged and new._errors is not None
    doubtful = stalled or bool(np.isnan(coef).any() or np.isnan(factor))
    return _Refit(coef, factor * new._parameters.propensity, embedding, doubtful)


def _rotated(source: Parameters, target: Parameters) -> Floats:
    """Rotate within the dimensions of each sign, which leaves H as it is."""
    result = np.zeros_like(target.latent)
    for sign in (1, -1):
        given, wanted = source.latent[:, source.signs == sign], target.signs == sign
        if given.size and wanted.any():
            u, _, vt = np.linalg.svd(
                given.T @ target.latent[:, wanted], full_matrices=False
            )
            result[:, wanted] = given @ u @ vt
    return result


def _tables(part: Part, refits: list[_Refit]) -> tuple[pd.DataFrame, ...]:
    nodes, terms = part._last.nodes, part.coef.index
    coefs = pd.DataFrame([refit.coef for refit in refits], dtype=float)
    estimate = part._parameters.coef
    bounds = 2 * estimate - coefs.quantile([0.975, 0.025]).to_numpy()
    table = _table({"part": part._name, "term": terms}, estimate, coefs, bounds)
    thetas = pd.DataFrame([refit.propensity for refit in refits])
    estimate = part._parameters.propensity
    bounds = estimate**2 / thetas.quantile([0.975, 0.025]).to_numpy()
    labels: dict[str, Any] = {
        "part": part._name,
        "node": np.tile(nodes.index, 1 + nodes.directed),
    }
    if nodes.directed:
        labels["role"] = np.repeat(ROLES, len(nodes))
    draws = {
        "replicate": np.repeat(np.arange(len(refits)), len(terms)),
        "part": part._name,
        "term": np.tile(terms, len(refits)),
        "estimate": coefs.to_numpy().ravel(),
    }
    return table, _table(labels, estimate, thetas, bounds), pd.DataFrame(draws)


def _table(
    labels: dict[str, Any], estimate: Floats, draws: pd.DataFrame, bounds: Floats
) -> pd.DataFrame:
    numbers = {
        "estimate": estimate,
        "bias": draws.mean().to_numpy() - estimate,
        "stderr": draws.std().to_numpy(),
        "lower": bounds[0],
        "upper": bounds[1],
    }
    return pd.DataFrame(labels | numbers)
