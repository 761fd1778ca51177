"""Fit a model to snapshots: data → estimation → Model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from nx_dynhomophily.arrays import Seed, parent_generator
from nx_dynhomophily.dependence.fit import with_dependence
from nx_dynhomophily.dependence.max_degree import check_max_degree
from nx_dynhomophily.dependence.tilts import tilts_for
from nx_dynhomophily.estimation.threads import one_blas_thread
from nx_dynhomophily.fitting.data import FitData, prepare
from nx_dynhomophily.fitting.parts import fit_parts
from nx_dynhomophily.fitting.weigher import with_weigher
from nx_dynhomophily.forecasting.annotate import annotate as annotate_graphs
from nx_dynhomophily.forecasting.annotate import writable
from nx_dynhomophily.memory.learning import with_memory
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.model import Model, model_of
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.progress import Progress, no_progress, progress_bar
from nx_dynhomophily.settings import FitSettings
from nx_dynhomophily.terms.covariates import Covariates


def fit(
    snapshots: Snapshots,
    covariates: Covariates = (),
    *,
    rank: int | str | Mapping[str, int | str] = "auto",
    link: str = "identity",
    node_effects: str = "shrunk",
    penalty: float | Mapping[str, float | None] | None = None,
    drift: str = "none",
    memory: bool = False,
    period: float | None = None,
    dependence: bool | Sequence[str] | Mapping[str, float | None] = False,
    max_degree: int | None = None,
    weight: str | None = None,
    within: Hashable = None,
    forbidden: Any = None,
    absent: str = "isolated",
    pairs: str = "auto",
    errors: str = "clustered",
    max_iter: int = 2000,
    tol: float = 0.01,
    annotate: bool = False,
    progress: bool | None = None,
    seed: Seed = 0,
) -> Model:
    """Fit why ties form and dissolve, by penalized likelihood.

    Each pair of nodes is a two-state Markov chain [1]_, with

    - P(form) = θ_i θ_j (β0 + Z_ij'β + H1_ij)
    - P(dissolve) = η_i η_j (ν0 + Z_ij'ν + H2_ij)

    where θ and η say how readily each node forms and drops ties, Z holds the pair's
    covariates, and β and ν are their effects. H is latent homophily: likeness in a few
    traits that nobody measured, whose number is its rank.

    To explain, pass ``link="logit", drift="steps"``. To forecast, pass
    ``link="logit", memory=True``. To simulate, pass
    ``link="logit", drift="steps", dependence=True``.

    Parameters
    ----------
    snapshots : iterable of graphs, or Panel
        Graphs in time order, matched by node label. Transitions count only within a
        series: a list in a list of lists, or a run of equal ``G.graph["series"]``.
        ``G.graph["unobserved"]`` may list pairs whose state is unknown.
    covariates : list of terms or attribute names, or dict of them by part
        Terms such as `same` and `relation`. A bare name means `same` for text and
        booleans, `absdiff` for fractional numbers, and `edge_attr` for an attribute of
        edges. They are read from the earlier snapshot of each transition.
    rank : "auto", int, or dict of them by part
        The rank of H. ``"auto"`` keeps the dimensions that stand out from noise, up
        to 32.
    link : {"identity", "logit"}
        With ``"logit"``, logit P = β0 + log θ_i + log θ_j + Z_ij'β + H_ij.
    node_effects : {"shrunk", "free", "none"}
        Whether log θ is pulled toward its mean by as much as the data suggest, left
        free, or the same for all nodes.
    penalty : float, or dict of them by part, optional
        The weight on the nuclear norm of H. By default it follows the level of noise.
    drift : {"none", "steps", "nodes"}
        Whether rates change over time. With ``"steps"``, each step has a level that
        multiplies all its rates. With ``"nodes"``, each node's propensity also wanders.
        Use one of them if the summary says that the rates are not steady.
    memory : bool, default False
        Also learn to forecast from history: each pair's past, common neighbors, node
        activity, the edges' ``weight`` and the season. This changes no estimate. Keep
        the history up to date with `update`.
    period : float, optional
        The length of a season in steps, for `memory`. By default it comes from the
        snapshots' times, if they are dates.
    dependence : bool, list of names, or dict of their decays, default False
        Also fit how the ties of a step depend on each other, for `Model.dependence` and
        for all that draws networks. This changes no other estimate, and no forecast.
        True chooses the *tilts* that suit the network:

        - undirected: ``"shared_partners"`` and ``"degree"``;
        - directed: ``"mutual"``, ``"shared_partners"`` (i → k → j beside i → j),
          ``"out_degree"`` and ``"in_degree"``; only if named, ``"cycles"`` (j → k → i);
        - bipartite: ``"shared_partners"`` of the pairs on side 0, ``"degree_0"`` and
          ``"degree_1"``; if directed, also ``"mutual"``.

        A decay is as in ergm's ``gwesp``, and by default 1. ``"mutual"`` has None.
    max_degree : int, optional
        No draw gives a node more ties, or outgoing arcs, as in "name up to six
        friends". Data beyond it are refused.
    weight : str, optional
        An attribute of the edges to explain too, in a third part, `Model.strength`:
        log E[weight] = intercept + log ω_i + log ω_j + Z_ij'δ + H3_ij, for the ties
        that are there. Each edge needs a finite number above 0, and parallel ones add
        up. A list of covariates serves all three parts. Forecasts and draws of weights
        also use each pair's past, which `update` keeps up to date.
    within : str, optional
        A node attribute, such as the classroom. Only pairs with equal values can be
        linked. Series that share no node are such separate groups unasked.
    forbidden : graph or pairs of nodes, optional
        Pairs that can never be linked. ``G.graph["forbidden"]`` lists those of one
        snapshot.
    absent : {"isolated", "missing"}
        Whether a node that a snapshot lacks had no edges there, or was not at risk.
    pairs : {"auto", "all", "sampled"}
        Whether formation uses all pairs, or a weighted sample of the never-linked ones.
        ``"auto"`` samples above 3 million pairs. Where drift or changing covariates
        would make millions of rows, it also samples the steps in which no tie formed.
    errors : {"clustered", "model"}
        "clustered" gives score tests that allow pairs and nodes to vary more than the
        model says. "model" gives the textbook's Wald tests, as tergm does; on real
        networks they call far too much significant.
    max_iter : int, default 2000
        The most iterations for each part.
    tol : float, default 0.01
        Stop when no parameter is further than about `tol` standard errors from its best
        value given the others, or when ten iterations gain less than `tol` / 20 for
        each parameter. Rank 0 without shrinkage, which other tools can fit too, goes
        100 times closer, and for `weight` 10,000 times.
    annotate : bool, default False
        Also write the estimates on the graphs, as `annotate` does.
    progress : bool, optional
        Show a progress bar. By default it appears after 10 seconds.
    seed : int, Generator, RandomState or None, default 0
        For the sample of pairs, the chains of `dependence`, and the copies of the data
        that tell noise from traits. Of those, enough are drawn that it hardly matters.

    Returns
    -------
    Model
        On the relative scale, if the link is the identity.

    Raises
    ------
    InputError
        If the snapshots or covariates cannot be used.

    Warns
    -----
    FitWarning
        If a part has no events or does not converge, or a covariate is dropped or
        separates events from non-events. Also if the rates are not steady, a term
        changes over time too, and `drift` is ``"none"``. With `dependence`, if a tilt
        cannot be estimated, its chains do not mix, or its draws miss the data.

        Also if the rank is a close call, and a test at 5% differs between the two
        ranks. That warning may wait until the tests are first asked for.

    See Also
    --------
    Model.summary : What the fit found.
    snapshots_from_edgelist, Panel.from_adjacency : Snapshots from a log or matrices.
    change_points : When the network changed.
    predict : What comes next.
    fit_nsl : The paper's own estimator.

    References
    ----------
    .. [1] B. Jiang, Q. Yao and X. Yu, "Dynamic Networks with Node Heterogeneity and
       Homophily".

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> model = dh.fit(school.snapshots, [dh.same("gender")])
    >>> bool(model.beta["same(gender)"] > 0)
    True
    """
    settings = FitSettings(
        rank=rank,
        link=link,
        node_effects=node_effects,
        penalty=penalty,
        drift=drift,
        memory=memory,
        period=period,
        dependence=dependence,
        max_degree=max_degree,
        weight=weight,
        within=within,
        absent=absent,
        pairs=pairs,
        errors=errors,
        max_iter=max_iter,
        tol=tol,
    )
    rng = parent_generator(seed)

    # A generator can be read only once, so keep the graphs that are to be annotated.
    if annotate:
        snapshots = writable(snapshots)
    fit_data = prepare(
        snapshots,
        covariates,
        within=within,
        forbidden=forbidden,
        edge_data=memory,
        weight=weight,
    )

    with progress_bar(progress) as report_progress:
        fitted = fit_prepared(fit_data, settings, rng, report_progress)
    for part_fit in fitted.part_fits:
        if part_fit.errors is not None and part_fit.errors.is_urgent:
            part_fit.errors.get()

    model = model_of(fitted)
    if annotate:
        annotate_graphs(snapshots, model)
    return model


def fit_prepared(
    fit_data: FitData,
    settings: FitSettings,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> ModelData:
    """Fit snapshots that have been read and checked, one stage after the other."""
    # Refuse what does not suit the network before any long work.
    tilts = tilts_for(fit_data.nodes, settings.dependence)
    check_max_degree(fit_data.snapshots, settings.max_degree)

    with one_blas_thread():
        first_stage = fit_parts(fit_data, settings, rng, progress)

        def refit(past: list[Snapshot], rough: FitSettings) -> ModelData:
            earlier = FitData(past, fit_data.terms)
            return fit_parts(earlier, rough, rng, progress, like=first_stage)

        # A later stage leaves the estimates of the first as they are.
        fitted = first_stage
        if settings.memory:
            fitted = with_memory(fitted, fit_data.snapshots, refit, rng, progress)
        if tilts:
            fitted = with_dependence(fitted, fit_data.snapshots, tilts, rng, progress)
    if settings.weight is not None:
        fitted = with_weigher(fitted, fit_data, rng)
    return fitted
