"""What if: a model with some nodes removed, some odds changed, or another size."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Seed, generator
from nx_dynhomophily.errors import (
    InputError,
    check_count,
    check_number,
    some,
    suggest,
)
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.model import Model, data_of, model_of
from nx_dynhomophily.model.scenario import Scenario, category_codes
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.questions.resizing import resized

_BY_ATTRIBUTE = (
    "To remove a whole class, list its members: "
    "[v for v, value in G.nodes(data='class') if value == 'A']."
)


def scenario(
    model: Model,
    *,
    remove: Iterable[Hashable] = (),
    nodes: Mapping[Any, float] | None = None,
    between: Mapping[Any, float] | None = None,
    coef: Mapping[str, Mapping[Any, float]] | None = None,
    size: int | None = None,
    seed: Seed = 0,
) -> Model:
    """Make a model of what would happen if something were different.

    The changes lie on top of the fitted model, so its drift, memory, dependence and
    strength go on working. Nobody makes up for a lost tie with another, and the result
    is only as causal as the model's effects are.

    Parameters
    ----------
    model : Model
        It stays as it is. It may itself be a scenario.
    remove : iterable of nodes, optional
        These are absent from now on, also from the graphs that you pass with the
        scenario.
    nodes : dict, optional
        By node, a factor from 0 up on its odds of forming ties, at either end.
    between : dict, optional
        By node attribute, such a factor for the pairs that differ in it.
    coef : dict of dicts, optional
        New coefficients, by part and by term: ``{"formation": {"same(sex)": 0}}``. The
        intercept stays, so the number of ties changes too. With dependence, an effect
        that is set to 0 is gone from the joint fit as well.
    size : int, optional
        Have this many nodes, labeled from 0. Each is a copy of a fitted one, after the
        other changes. The odds of forming ties are scaled to keep the mean degree;
        with memory, only those of pairs that have not met.
    seed : int, Generator, RandomState or None, default 0
        For the nodes that `size` draws.

    Returns
    -------
    Model
        For `simulate`, `replay`, `forecast` and all else that looks ahead. Its summary
        lists the changes. It has no tests or intervals.

    Raises
    ------
    InputError
        If a node, attribute, part or term is unknown, or a factor is below 0.

    See Also
    --------
    replay : The study over again, under the scenario.
    simulate : The steps after the study.
    make_model : A model with all parameters of your choice.

    Examples
    --------
    >>> G = nx.Graph()
    >>> G.add_nodes_from("ab", team="red")
    >>> G.add_nodes_from("cd", team="blue")
    >>> model = dh.make_model(G, theta=1, eta=1, link="logit")
    >>> apart = dh.scenario(model, between={"team": 0.25}, remove=["d"])
    >>> dh.forecast(apart, G).loc["a"].round(2).to_dict()
    {'a': 0.0, 'b': 0.5, 'c': 0.2, 'd': 0.0}
    """
    fitted = data_of(model)
    rng = generator(seed)
    if size is not None:
        check_count("size", size, 2)

    changes = fitted.scenario or Scenario.unchanged(len(fitted.nodes))
    changes = _with_removed(changes, fitted.nodes, remove)
    changes = _with_node_factors(changes, fitted.nodes, _factors("nodes", nodes))
    changes = _with_between(changes, fitted, _factors("between", between))
    changes = _with_coefficients(changes, fitted, coef)

    # The errors describe the fit, and not what has been made of it.
    fitted = fitted.map_parts(lambda part: replace(part, errors=None))
    if size is None:
        return model_of(replace(fitted, scenario=changes))

    note = f"{size:,} nodes are drawn from {len(fitted.nodes):,}, at the same degree."
    return model_of(resized(fitted, _noted(changes, note), int(size), rng))


def _noted(changes: Scenario, note: str) -> Scenario:
    return replace(changes, notes=(*changes.notes, note))


def _with_removed(changes: Scenario, nodes: Nodes, remove: Any) -> Scenario:
    if isinstance(remove, Mapping) and not all(key in nodes.position for key in remove):
        raise InputError(f"remove= takes a list of nodes, not a dict. {_BY_ATTRIBUTE}")

    # A label that is text or a tuple would pass for a list of its pieces.
    is_one_node = isinstance(remove, Hashable) and remove in nodes.position
    if is_one_node:
        raise InputError(
            f"remove= takes a list of nodes. For one node, write remove=[{remove!r}]."
        )
    if isinstance(remove, str) or not isinstance(remove, Iterable):
        raise InputError(
            f"remove= takes a list of nodes, and {remove!r} is no node. {_BY_ATTRIBUTE}"
        )

    labels = list(remove)
    if not labels:
        return changes

    removed = changes.removed.copy()
    removed[nodes.find(labels)] = True
    if not nodes.count_pairs(~removed):
        raise InputError("remove= leaves no two nodes that could be linked. Keep more.")
    note = f"Removed: {some(dict.fromkeys(labels), 10)}."
    return _noted(replace(changes, removed=removed), note)


def _as_dict(name: str, given: Any, example: str) -> dict[Any, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{name} takes a dict, such as {example}.")
    return dict(given.items())


def _factors(name: str, given: Any) -> dict[Any, float]:
    factors = _as_dict(f"{name}=", given, "{'a': 0.5}, with a factor for each entry")
    for key, factor in factors.items():
        subject = f"In {name}=, the factor on the odds of {key!r}"
        check_number(subject, factor, 0, closed=True)
        if math.isinf(factor):
            raise InputError(f"{subject} is infinite. Use a large number instead.")
    return {key: float(factor) for key, factor in factors.items()}


def _with_node_factors(
    changes: Scenario, nodes: Nodes, factors: dict[Any, float]
) -> Scenario:
    if not factors:
        return changes
    node_factors = changes.node_factors.copy()
    node_factors[nodes.find(factors)] *= list(factors.values())

    listed = [f"{label!r} × {factor:g}" for label, factor in factors.items()]
    more = f" and {len(listed) - 10:,} more" if len(listed) > 10 else ""
    note = f"Odds of forming ties, by node: {', '.join(listed[:10])}{more}."
    return _noted(replace(changes, node_factors=node_factors), note)


def _with_between(
    changes: Scenario, fitted: ModelData, factors: dict[Any, float]
) -> Scenario:
    for attribute, factor in factors.items():
        category_codes(fitted.last, attribute)  # refuses one that cannot serve
        if factor != 1:
            changes = replace(changes, between=(*changes.between, (attribute, factor)))
        note = f"Odds of forming ties across values of {attribute!r}: × {factor:g}."
        changes = _noted(changes, note)
    return changes


def _with_coefficients(changes: Scenario, fitted: ModelData, given: Any) -> Scenario:
    example = "{'formation': {'same(sex)': 0}}"
    for name, by_term in _as_dict("coef=", given, example).items():
        if name not in fitted.parts:
            raise InputError(
                f"coef= goes by part and then by term, as in {example}, and the model "
                f"has no part {name!r}. {suggest(name, fitted.parts)}"
            )
        part = fitted.parts[name]
        coef = changes.coef.get(name, part.parameters.coef).copy()

        for term, value in _as_dict("coef=", by_term, example).items():
            if str(term) not in part.names:
                raise InputError(
                    f"The model's {name} has no term {str(term)!r}. "
                    f"{suggest(term, part.names)}"
                )
            check_number(f"The coefficient of {term}", value, -math.inf, math.inf)
            k = part.names.index(str(term))
            note = f"{term} in {name} is set to {value:.3g}, from {coef[k]:.3g}."
            changes = _noted(changes, note)
            coef[k] = value

        by_part = {key: x for key, x in changes.coef.items() if key != name}
        if not np.array_equal(coef, part.parameters.coef):
            by_part[name] = coef
        changes = replace(changes, coef=by_part)
    return changes
