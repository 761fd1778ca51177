"""Trace one pair's forecast to its causes."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import networkx as nx
import pandas as pd

from nx_dynhomophily.arrays import among
from nx_dynhomophily.errors import InputError
from nx_dynhomophily.forecasting.choice import forecaster_for
from nx_dynhomophily.model.align import admit_one
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.next_step.forecaster import FIRST_END, SECOND_END


def explain(
    model: Model, G: nx.Graph[Any], u: Hashable, v: Hashable
) -> pd.Series[float]:
    """Split the forecast for one pair into its causes.

    The pieces add up to the log odds of the pair's next event, as `forecast` has them:
    of forming a tie if it has none in `G`, and else of dissolving it. A piece of 0.7
    doubles the odds. Under the identity link, where effects do not add up on this
    scale, each piece is the change in log odds on adding it to those above.

    Parameters
    ----------
    model : Model
    G : graph
        The present state, as in `predict`.
    u, v : nodes
        If directed, the sender and the receiver.

    Returns
    -------
    Series
        Named ``"formation"`` or ``"dissolution"``, by piece: the ``baseline``, the
        propensity of each end, each term and the ``latent traits``. If the model has
        them, there follow the ``level`` of the step, each family of memory's features,
        and the changes of a ``scenario``.

    Raises
    ------
    InputError
        If the pair cannot be linked, is unobserved in `G`, or its fate is certain.

    See Also
    --------
    plot_explanation : Draws the result.
    forecast : The probabilities themselves.

    Examples
    --------
    >>> G = nx.Graph()
    >>> G.add_nodes_from(["Ann", "Bo"], team="red")
    >>> G.add_node("Cy", team="blue")
    >>> rates = {"theta": [2, 1, 0.5], "eta": 1, "intercepts": -3}
    >>> model = dh.make_model(G, ["team"], beta=[1.5], link="logit", **rates)
    >>> dh.explain(model, G, "Ann", "Bo").round(2)
    piece
    baseline            -3.00
    propensity of Ann    0.69
    propensity of Bo     0.00
    same(team)           1.50
    latent traits        0.00
    Name: formation, dtype: float64
    """
    fitted, snapshot = admit_one(data_of(model), G)
    forecaster = forecaster_for(fitted, snapshot)
    nodes = forecaster.nodes

    first, second = nodes.find([u]), nodes.find([v])
    pair_ids = nodes.pair_ids(first, second)
    if not nodes.can_link(first, second)[0]:
        reason = _why_unlinkable(nodes, first[0], second[0])
        raise InputError(
            f"{u!r} and {v!r} cannot be linked: {reason}. Ask about another pair."
        )
    if among(pair_ids, snapshot.unobserved)[0]:
        raise InputError(
            f"The pair ({u!r}, {v!r}) is unobserved in this graph, so its next event "
            "is not known. Take it out of G.graph['unobserved'], with or without a tie."
        )

    part = "dissolution" if among(pair_ids, snapshot.edges)[0] else "formation"
    [probability] = forecaster.probabilities(part).at(pair_ids)
    if probability in (0, 1):
        raise InputError(
            f"The probability of {part} for ({u!r}, {v!r}) is exactly {probability:g}, "
            "as for a removed node or a clipped value, and has no log odds to split. "
            "Ask about another pair, or use a model with link='logit'."
        )

    # A pair id has the ends in the model's order, which need not be the user's.
    ends = [u, v] if nodes.directed or first[0] < second[0] else [v, u]
    names = {
        FIRST_END: f"propensity of {ends[0]}",
        SECOND_END: f"propensity of {ends[1]}",
    }
    pieces = forecaster.contributions(part, pair_ids)
    index = pd.Index([names.get(name, name) for name, _ in pieces], name="piece")
    return pd.Series([value[0] for _, value in pieces], index, float, part)


def _why_unlinkable(nodes: Nodes, first: int, second: int) -> str:
    if first == second:
        return "they are one node"
    if nodes.sides is not None and nodes.sides[first] == nodes.sides[second]:
        return "they are on the same side"
    if nodes.group_numbers[first] != nodes.group_numbers[second]:
        return "they are in separate groups"
    return "the pair is forbidden"
