"""Build a model from parameters that the user chooses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import NO_PAIRS, Floats, Ints
from nx_dynhomophily.errors import InputError, some, suggest
from nx_dynhomophily.estimation.family import FAMILIES
from nx_dynhomophily.estimation.parameters import Parameters, principal_axes
from nx_dynhomophily.model.data import ModelData, Origin
from nx_dynhomophily.model.model import Model, model_of
from nx_dynhomophily.model.part_fit import ROLES, FitDiagnostics, PartFit
from nx_dynhomophily.network.nodes import BLOCK, Nodes
from nx_dynhomophily.network.panel import read
from nx_dynhomophily.network.series import is_graph
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.next_step.bounds import ProbabilityBounds
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.risk.sampling import sample_pairs
from nx_dynhomophily.risk.table import EXACT_PAIRS
from nx_dynhomophily.settings import PARTS, FitSettings, by_part
from nx_dynhomophily.terms.covariates import (
    Covariates,
    columns_of,
    list_covariates,
    resolve,
)
from nx_dynhomophily.terms.features import evaluate
from nx_dynhomophily.terms.term import Column

_SLACK = 1e-9  # rounding may take a probability this far outside [0, 1]


def make_model(
    G: nx.Graph[Any],
    covariates: Covariates = (),
    *,
    theta: Any,
    eta: Any,
    beta: Any = None,
    nu: Any = None,
    intercepts: Any = None,
    link: str = "identity",
    formation_latent: Any = None,
    dissolution_latent: Any = None,
) -> Model:
    """Make a model with parameters of your choice, to simulate from or to compare with.

    Parameters
    ----------
    G : graph
        Gives the nodes, their attributes, and whether the network is directed or
        bipartite.
    covariates : list of terms, or dict of them by part
        As in `fit`.
    theta, eta : number, dict, Series or array
        Propensities to form and to dissolve ties; an array is in the order of G's
        nodes. If directed, also a DataFrame or dict with ``out`` and ``in``, or an
        array with those two columns.
    beta, nu : dict, Series or sequence, optional
        Coefficients by term name, or in the order of the terms. Those not named are 0.
    intercepts : number, pair of numbers or dict by part, optional
        β0 and ν0. By default 1, or 0 with the logit link.
    link : {"identity", "logit"}
    formation_latent, dissolution_latent : tuple, optional
        ``(U, λ)``, for H = U diag(λ) U'. U has a row for each node and need not be
        orthogonal. If directed, U may be a pair ``(U_out, U_in)``.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If a pair's probability is outside [0, 1]. Structural terms are checked on G's
        edges; should a simulation take them further, probabilities are clipped.

    See Also
    --------
    simulate : Draws networks from the model.
    fit : Estimates the parameters from data instead.

    Examples
    --------
    >>> G = nx.Graph()
    >>> G.add_nodes_from("ab", team="red")
    >>> G.add_nodes_from("c", team="blue")
    >>> model = dh.make_model(G, ["team"], theta=0.2, eta=0.5, beta=[4])
    >>> model.formation.probability_matrix().loc["a"].round(2).to_dict()
    {'a': 0.0, 'b': 0.2, 'c': 0.04}
    """
    settings = FitSettings(link=link)
    family = FAMILIES[link]
    if not is_graph(G) or len(G) < 2:
        raise InputError(
            "make_model needs one graph with at least two nodes. Pass it first."
        )
    snapshots = read([G])[0]
    last = snapshots[0]
    terms = resolve(list_covariates(covariates), snapshots)
    levels = _intercepts(intercepts, family.neutral_predictor)
    given = [
        (("theta", theta), ("beta", beta), formation_latent),
        (("eta", eta), ("nu", nu), dissolution_latent),
    ]
    parts = {}
    for name, level, (propensity, coef, latent) in zip(
        PARTS, levels, given, strict=True
    ):
        columns = tuple(
            column.term.for_looking_ahead(column, snapshots)
            for column in columns_of(terms[name], name, snapshots)
        )
        parameters = Parameters(
            link,
            _propensity(*propensity, last.nodes),
            level,
            _coefficients(*coef, columns),
            *_latent(f"{name}_latent", latent, last.nodes),
        )
        probabilities = PairProbabilities.of(parameters, columns, last)
        if family.multiplies:
            parameters = replace(
                parameters, mean_predictor=_mean_predictor(probabilities)
            )
            _check_probabilities(name, replace(probabilities, parameters=parameters))
        parts[name] = PartFit(name, last.nodes, parameters, columns, FitDiagnostics())

    origin = Origin("make_model")
    timeline = Timeline.of([])
    return model_of(ModelData(parts, terms, settings, origin, timeline, last))


def _finite(name: str, values: Any) -> Floats:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(
            f"{name} must hold finite numbers only. Check its values and shape."
        )
    return array


def _by_node(name: str, values: Any, nodes: Nodes) -> Floats:
    """Put labeled values in the order of the nodes; leave others as they are."""
    if isinstance(values, pd.Series | pd.DataFrame):
        values = dict(zip(values.index, values.to_numpy(), strict=True))
    if isinstance(values, Mapping):
        nodes.find(values)
        if lacking := [label for label in nodes.labels if label not in values]:
            raise InputError(
                f"{name} has no value for the nodes {some(lacking)}. Add them."
            )
        values = [values[label] for label in nodes.labels]
    array = _finite(name, values)
    if array.ndim and len(array) != len(nodes):
        raise InputError(
            f"{name} has {len(array)} rows for {len(nodes)} nodes. Give one for each "
            "node."
        )
    return array


def _roles(values: Any, nodes: Nodes) -> list[Any]:
    """Split what differs between sending and receiving."""
    if not nodes.directed:
        return [values]
    if isinstance(values, Mapping | pd.DataFrame) and all(
        role in values for role in ROLES
    ):
        return [values[role] for role in ROLES]
    pair = isinstance(values, tuple) and len(values) == 2 and not np.isscalar(values[0])
    return list(values) if pair else [values, values]


def _propensity(name: str, values: Any, nodes: Nodes) -> Floats:
    if nodes.directed and isinstance(values, np.ndarray) and values.shape[1:] == (2,):
        values = tuple(values.T)
    arrays = [_by_node(name, role, nodes) for role in _roles(values, nodes)]
    if any(array.ndim > 1 or (array < 0).any() for array in arrays):
        raise InputError(
            f"{name} must be one number, 0 or more, for each node. Check it."
        )
    return np.concatenate([np.broadcast_to(array, len(nodes)) for array in arrays])


def _coefficients(name: str, values: Any, columns: tuple[Column, ...]) -> Floats:
    names = [column.name for column in columns]
    if values is None or isinstance(values, Mapping | pd.Series):
        named = {} if values is None else {str(key): x for key, x in values.items()}
        for key in named.keys() - set(names):
            raise InputError(
                f"{name} names no term with {key!r}. {suggest(key, names)}"
            )
        values = [named.get(key, 0.0) for key in names]
    array = np.atleast_1d(_finite(name, values))
    if array.shape != (len(names),):
        raise InputError(
            f"{name} has {array.size} values for the {len(names)} terms {names}. Give "
            "one for each."
        )
    return array


def _intercepts(values: Any, default: float) -> list[float]:
    if values is None or isinstance(values, Mapping):
        values = list(by_part(values or {}, "intercepts", default).values())
    array = _finite("intercepts", values)
    if array.shape not in ((), (2,)):
        raise InputError(
            "intercepts must be one number, or two: formation, dissolution."
        )
    return [float(value) for value in np.broadcast_to(array, 2)]


def _latent(name: str, given: Any, nodes: Nodes) -> tuple[Floats, Floats]:
    if given is None:
        return np.empty((nodes.n_node_roles, 0)), np.empty(0)
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(f"{name} must be a pair (U, λ), for H = U diag(λ) U'.")
    values = np.atleast_1d(_finite(name, given[1]))
    factors = [_by_node(name, role, nodes) for role in _roles(given[0], nodes)]
    if values.ndim > 1 or any(
        factor.size != len(nodes) * len(values) for factor in factors
    ):
        raise InputError(
            f"In {name}, U has shape {factors[0].shape} and λ has shape "
            f"{values.shape}. Give U a row for each node, and λ a number for each "
            "column of U."
        )
    traits = np.vstack([factor.reshape(len(nodes), len(values)) for factor in factors])
    latent, signs = principal_axes(
        traits * np.sqrt(np.abs(values)), np.sign(values), nodes.directed
    )
    sizes = (latent**2).sum(axis=0)
    keep = sizes > 1e-12 * sizes.max(initial=0)
    return np.ascontiguousarray(latent[:, keep]), signs[keep]


def _predictor(probabilities: PairProbabilities, pair_ids: Ints) -> Floats:
    z = evaluate(probabilities.features, pair_ids)
    return probabilities.parameters.predictor(
        *probabilities.nodes.node_roles(pair_ids), z
    )


def _mean_predictor(probabilities: PairProbabilities) -> float:
    """Average the predictor over all pairs, or over a sample if there are millions."""
    nodes = probabilities.nodes
    if not nodes.n_pairs:
        return 1.0
    if nodes.n_pairs <= EXACT_PAIRS:
        return (
            sum(
                float(_predictor(probabilities, pair_ids).sum())
                for pair_ids in nodes.blocks()
            )
            / nodes.n_pairs
        )
    pair_ids, weight = sample_pairs(
        nodes, NO_PAIRS, probabilities.special_pairs(), np.random.default_rng(0)
    )
    values = [
        _predictor(probabilities, block)
        for block in np.array_split(pair_ids, len(pair_ids) // BLOCK + 1)
    ]
    return float(np.average(np.concatenate(values), weights=weight))


def _check_probabilities(name: str, probabilities: PairProbabilities) -> None:
    grid = ProbabilityBounds([probabilities])
    theta = probabilities.parameters.propensity
    rate, predictor = grid.factors(probabilities)
    doubtful = (rate[1] * predictor[0] < -_SLACK) | (
        rate[1] * predictor[1] > 1 + _SLACK
    )
    worst = NO_PAIRS
    value = 0.5
    for pair_ids in chain([probabilities.special_pairs()], grid.visit(doubtful)):
        first, second = probabilities.nodes.node_roles(pair_ids)
        values = theta[first] * theta[second] * _predictor(probabilities, pair_ids)
        gaps = np.abs(values - 0.5)
        if len(pair_ids) and gaps[k := gaps.argmax()] > abs(value - 0.5):
            worst = pair_ids[[k]]
            value = float(values[k])
    if abs(value - 0.5) > 0.5 + _SLACK:
        (u,), (v,) = probabilities.nodes.ends(worst)
        raise InputError(
            f"The {name} probability of the pair ({u!r}, {v!r}) is {value:.4g}, "
            "outside [0, 1]. Change the propensities, coefficients or intercept, or "
            "use link='logit'."
        )
