"""Measure uncertainty by simulating from a model and fitting again."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Seed, ordinary_units
from nx_dynhomophily.display import without_math
from nx_dynhomophily.errors import InputError, held_warnings, warn
from nx_dynhomophily.estimation.parameters import rotated_like
from nx_dynhomophily.evaluation.replay import bare, replicates
from nx_dynhomophily.fitting.data import FitData
from nx_dynhomophily.fitting.fit import fit_prepared
from nx_dynhomophily.model.align import align
from nx_dynhomophily.model.data import ModelData, Weigher
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.model.part_fit import ROLES, Lazy, PartFit
from nx_dynhomophily.network.panel import Snapshots, consecutive
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.nsl.fit import fit_nsl_prepared
from nx_dynhomophily.risk.strength import weights_after
from nx_dynhomophily.risk.transitions import transitions_of
from nx_dynhomophily.settings import STRENGTH
from nx_dynhomophily.strength.noise import NoisyWeigher


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The result of `bootstrap`.

    Attributes
    ----------
    table : DataFrame
        A row for each coefficient: ``part``, ``term``, ``estimate``, ``bias``,
        ``stderr``, and a 95% interval from ``lower`` to ``upper``.
    propensity : DataFrame
        The same for θ, η and ω, by ``part``, ``node`` and, if directed, ``role``.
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
    and, for `fit`, ranks. Pair memory is not used. With ``fit(dependence=)`` the draws
    have the tilts, and the intervals are still those of `Model.table`'s estimates.

    Intervals are basic bootstrap intervals (on the log scale for propensities): they
    correct for the estimator's bias, so need not be centered on the estimate. They take
    the model as true, so unlike clustered standard errors they do not widen when pairs
    vary more than it says. Weights are the exception: they are drawn around the means
    of `Model.strength`, and vary between and within pairs as much as the data's do.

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

    See Also
    --------
    Part.conf_int : Intervals without refitting.
    goodness_of_fit

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> model = dh.fit(school.snapshots, ["gender"])
    >>> list(dh.bootstrap(model, school.snapshots, 5).table.columns)
    ['part', 'term', 'estimate', 'bias', 'stderr', 'lower', 'upper']
    """
    fitted = data_of(model)
    fitted.refuse_scenario()
    data = align(fitted, snapshots, replay=True)
    if fitted.parts["formation"].scale is None and fitted.family.multiplies:
        fitted = fitted.rescaled("relative")
    if fitted.weigher is not None:
        fitted = replace(fitted, weigher=Lazy(_noisy_weigher(fitted, data)))

    refits = replicates(partial(_refit, bare(fitted)), fitted, data, n, n_jobs, seed)
    if doubtful := sum(any(part.doubtful for part in refit) for refit in refits):
        warn(
            f"In {doubtful} of {n} replicates, a part did not converge, lost a "
            "covariate or had no such scale. Estimates that are missing are left out. "
            "A simpler model, or the relative scale, is steadier."
        )

    tables = [
        _tables(part, [refit[k] for refit in refits])
        for k, part in enumerate(fitted.part_fits)
    ]
    coef, propensity, draws = (
        pd.concat(same, ignore_index=True) for same in zip(*tables, strict=True)
    )
    embeddings = {
        part.name: np.array([refit[k].embedding for refit in refits])
        for k, part in enumerate(fitted.part_fits)
    }
    return Bootstrap(coef, propensity, draws, embeddings)


def _noisy_weigher(fitted: ModelData, data: list[Snapshot]) -> Weigher:
    name = fitted.settings.weight
    part_fit = fitted.parts[STRENGTH]
    steps = transitions_of(data, fitted.absent)
    weights = [
        weights_after(step, end, name)
        for step, (_, end) in zip(steps, consecutive(data), strict=True)
    ]
    is_lagged = any(name in column.term.edge_attrs for column in part_fit.columns)
    return NoisyWeigher.of(part_fit, steps, weights, is_lagged)


def _refit(
    fitted: ModelData, data: list[Snapshot], rng: np.random.Generator
) -> list[_Refit]:
    fit_data = FitData(data, fitted.terms)
    nsl_settings = fitted.origin.nsl_settings
    with held_warnings():
        if nsl_settings is not None:
            again = fit_nsl_prepared(fit_data, nsl_settings, nsl_settings.init)
        else:
            ranks = {name: part.rank for name, part in fitted.parts.items()}
            settings = replace(
                fitted.settings, rank=ranks, memory=False, dependence=False
            )
            again = fit_prepared(fit_data, settings, rng)
    both = zip(fitted.part_fits, again.part_fits, strict=True)
    return [_compare(old, new) for old, new in both]


def _compare(old: PartFit, new: PartFit) -> _Refit:
    """Put a refitted part on the scale, terms and axes of the original."""
    factor = 1.0
    try:
        new = new if old.scale is None else new.rescaled(old.scale)
    except InputError:
        factor = np.nan
    by_name = dict(zip(new.names, new.parameters.coef, strict=True))
    coef = factor * np.array([by_name.get(name, np.nan) for name in old.names])
    latent = factor * rotated_like(new.parameters, old.parameters)
    embedding = np.hstack(np.split(latent, 1 + old.nodes.directed))
    # fit_nsl, which has no errors, stops early by design.
    stalled = not new.diagnostics.converged and new.errors is not None
    doubtful = stalled or bool(np.isnan(coef).any() or np.isnan(factor))
    return _Refit(coef, factor * new.parameters.propensity, embedding, doubtful)


def _tables(part: PartFit, refits: list[_Refit]) -> tuple[pd.DataFrame, ...]:
    nodes = part.nodes
    terms = pd.Index(part.names)
    coefs = pd.DataFrame([refit.coef for refit in refits], dtype=float)
    estimate = part.parameters.coef
    bounds = 2 * estimate - coefs.quantile([0.975, 0.025]).to_numpy()
    table = _table({"part": part.name, "term": terms}, estimate, coefs, bounds)
    thetas = pd.DataFrame([refit.propensity for refit in refits])
    estimate = part.parameters.propensity
    bounds = estimate**2 / thetas.quantile([0.975, 0.025]).to_numpy()
    labels: dict[str, Any] = {
        "part": part.name,
        "node": np.tile(nodes.index, 1 + nodes.directed),
    }
    if nodes.directed:
        labels["role"] = np.repeat(ROLES, len(nodes))
    draws = {
        "replicate": np.repeat(np.arange(len(refits)), len(terms)),
        "part": part.name,
        "term": np.tile(terms, len(refits)),
        "estimate": coefs.to_numpy().ravel(),
    }
    return table, _table(labels, estimate, thetas, bounds), pd.DataFrame(draws)


def _table(
    labels: dict[str, Any], estimate: Floats, draws: pd.DataFrame, bounds: Floats
) -> pd.DataFrame:
    units = ordinary_units(estimate[:, None])
    numbers = {
        "estimate": estimate,
        "bias": draws.mean().to_numpy() - estimate,
        "stderr": (draws / units).std().to_numpy() * units,
        "lower": bounds[0],
        "upper": bounds[1],
    }
    return pd.DataFrame(labels | numbers)
