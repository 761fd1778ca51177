"""Sort nodes into types by θ and η."""

from __future__ import annotations

import numpy as np
import pandas as pd

from nx_dynhomophily.errors import check_choice
from nx_dynhomophily.latent.clustering import two_means
from nx_dynhomophily.latent.positions import by_role
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.model.part_fit import ROLES, PartFit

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
    fitted = data_of(model)
    check_choice("role", role, ROLES)
    theta, eta = (_levels(fitted, part, role) for part in fitted.event_fits)
    labels = [f"{a} theta, {b} eta" for a, b in zip(theta, eta, strict=True)]
    return pd.Series(labels, fitted.nodes.index, name="type")


def split_of(fitted: ModelData, part: PartFit, role: str) -> float:
    """Return the value above which a propensity is high; NaN if there is one type."""
    if _is_noise(fitted, part, role):
        return np.nan
    propensity = by_role(part, part.parameters.propensity, role)
    positive = propensity[propensity > 0]
    cut = float(np.exp(two_means(np.log(positive))))
    return 0.0 if np.isnan(cut) and 0 < len(positive) < len(propensity) else cut


def _levels(fitted: ModelData, part: PartFit, role: str) -> list[str]:
    propensity = by_role(part, part.parameters.propensity, role)
    if np.isnan(cut := split_of(fitted, part, role)):
        return ["equal"] * len(propensity)
    return ["high" if value > cut else "low" for value in propensity.tolist()]


def _is_noise(fitted: ModelData, part: PartFit, role: str) -> bool:
    """Tell whether equal nodes would have given estimates as far apart as these."""
    events, exposure = part.diagnostics.events, part.diagnostics.exposure
    if fitted.origin.maker != "fit" or not events or not exposure or events == exposure:
        return False
    # The relative variance of an estimate from an average node's events.
    from_one_event = part.parameters.family.log_rate_variance(events / exposure)
    noise = from_one_event * part.nodes.n_node_roles / (2 * events)
    propensity = by_role(part, part.parameters.propensity, role)
    share = _LEAST_SHARE + 3 * np.sqrt(2 / len(propensity))
    if fitted.settings.node_effects == "shrunk":
        bound = share**2 / (1 + share)  # what shrinking leaves of that variance
    else:
        bound = (1 + share) * (_WITH_TRAITS if part.rank else 1)
    return bool(propensity.var() < bound * noise * propensity.mean() ** 2)
