"""Sort nodes into types by θ and η."""

from __future__ import annotations

import numpy as np
import pandas as pd

from nx_dynhomophily.errors import check_choice
from nx_dynhomophily.latent.clustering import two_means
from nx_dynhomophily.latent.positions import by_role
from nx_dynhomophily.model.core import Core
from nx_dynhomophily.model.estimate import ROLES, Estimate
from nx_dynhomophily.model.model import Model, core_of

# The nodes' own variance must be this share of the noise's, and three of its standard
# errors more. The share allows for noise that is not quite that of Poisson counts.
_LEAST_SHARE = 0.25
# Free node effects also take up noise from the traits. In simulations of equal nodes,
# that about doubled their variance.
_WITH_TRAITS = 2.0


def node_types(model: Model, *, role: str = "out") -> pd.Series[str]:
    """Label each node as high or low in θ, and in η.

    Each split is the exact two-means clustering of the logarithms. There is none if
    the nodes of a model from `fit` differ no more than chance would make them. A split
    may still cut one wide spread in two, which `plot_propensities` shows.

    Parameters
    ----------
    model : Model
    role : {"out", "in"}
        If directed, use the propensities as a sender or as a receiver.

    Returns
    -------
    Series
        By node, labels such as ``"high theta, low eta"``: quick to form ties and slow
        to drop them. A propensity that is the same for all nodes, or differs
        only by noise, is ``"equal"``.

    See Also
    --------
    plot_propensities : Draws the splits.
    communities : Sorts nodes by their latent traits instead.

    Examples
    --------
    >>> G = nx.empty_graph("abc")
    >>> model = dh.make_model(G, theta=[0.1, 0.5, 0.6], eta=[0.2, 0.2, 0.9])
    >>> dh.node_types(model).tolist()
    ['low theta, low eta', 'high theta, low eta', 'high theta, high eta']
    """
    core = core_of(model)
    check_choice("role", role, ROLES)
    theta, eta = (_levels(core, part, role) for part in core.estimates)
    labels = [f"{a} theta, {b} eta" for a, b in zip(theta, eta, strict=True)]
    return pd.Series(labels, core.nodes.index, name="type")


def split_of(core: Core, part: Estimate, role: str) -> float:
    """Give the value above which a propensity is high; NaN if there is one type."""
    if _is_noise(core, part, role):
        return np.nan
    propensity = by_role(part, part.parameters.propensity, role)
    positive = propensity[propensity > 0]
    cut = float(np.exp(two_means(np.log(positive))))
    return 0.0 if np.isnan(cut) and 0 < len(positive) < len(propensity) else cut


def _levels(core: Core, part: Estimate, role: str) -> list[str]:
    propensity = by_role(part, part.parameters.propensity, role)
    if np.isnan(cut := split_of(core, part, role)):
        return ["equal"] * len(propensity)
    return ["high" if value > cut else "low" for value in propensity.tolist()]


def _is_noise(core: Core, part: Estimate, role: str) -> bool:
    """Tell whether equal nodes would have given estimates as far apart as these."""
    events, exposure = part.report.events, part.report.exposure
    if core.origin.maker != "fit" or not events or not exposure or events == exposure:
        return False
    # The relative variance of an estimate from an average node's events.
    noise, misses = part.nodes.n_slots / (2 * events), 1 - events / exposure
    noise *= misses if part.parameters.link == "identity" else 1 / misses
    propensity = by_role(part, part.parameters.propensity, role)
    share = _LEAST_SHARE + 3 * np.sqrt(2 / len(propensity))
    if core.origin.keywords["node_effects"] == "shrunk":
        bound = share**2 / (1 + share)  # what shrinking leaves of that variance
    else:
        bound = (1 + share) * (_WITH_TRAITS if part.rank else 1)
    return bool(propensity.var() < bound * noise * propensity.mean() ** 2)
