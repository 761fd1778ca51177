"""Make room in a model for nodes that the fit never saw."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from itertools import compress, groupby
from typing import Any

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Bools, Floats, Ints, Objects
from nx_dynhomophily.errors import InputError, some
from nx_dynhomophily.estimation.inference.results import Uncertainty
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.part_fit import Lazy, PartFit
from nx_dynhomophily.network.labels import refuse_twins
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.snapshot import Snapshot, move, present_in_any
from nx_dynhomophily.terms.covariates import nodes_given_the_mean


def with_newcomers(fitted: ModelData, found: list[Snapshot]) -> ModelData:
    """Add, at the end, the nodes of some snapshots that a model lacks."""
    old = fitted.nodes
    labels = found[0].nodes.labels
    new = [label for label in labels if label not in old.position]
    if not new:
        return fitted
    refuse_twins(new, old.labels, "the input", "the network")
    if len(new) == len(labels):
        raise InputError(
            f"The network has no node {some(new)}, nor any other of these graphs. "
            f"Label the nodes as in the fit, which has {some(old.labels, 3)}."
        )

    # Appending keeps every position, and so every pair id, as it was.
    nodes = Nodes((*old.labels, *new), old.directed, forbidden=old.forbidden)
    found = move(found, nodes, nodes.find(labels))
    data = _node_data(fitted.last, found[-1])

    if old.sides is not None:
        nodes = replace(nodes, sides=_sides(old.sides, data, new))
    attribute = fitted.settings.within
    if attribute is not None:
        nodes = replace(nodes, groups=_groups_by_value(old, data, attribute, found))
    elif old.groups is not None:
        nodes = replace(nodes, groups=_groups_by_company(old.groups, found))

    last = replace(fitted.last, nodes=nodes, node_data=data)
    _check_numbers(fitted, last)
    unseen = (*fitted.origin.never_at_risk, *range(len(old), len(nodes)))
    return replace(
        fitted.map_parts(partial(_widened, nodes=nodes)),
        origin=replace(fitted.origin, never_at_risk=unseen),
        last=last,
        memory=None if fitted.memory is None else fitted.memory.widened(nodes),
        dependence=fitted.dependence and fitted.dependence.widened(nodes),
        scenario=fitted.scenario and fitted.scenario.widened(len(nodes)),
    )


def from_arrival(snapshots: list[Snapshot], known: int) -> list[Snapshot]:
    """Let no snapshot speak of a newcomer before the first that holds it.

    Otherwise a node that joins later would change the forecasts of earlier steps.
    """
    arrived = np.arange(len(snapshots[0].nodes)) < known
    result = []
    for snapshot in snapshots:
        arrived = arrived | (True if snapshot.present is None else snapshot.present)
        if not arrived.all():
            scope = arrived if snapshot.scope is None else arrived & snapshot.scope
            snapshot = replace(snapshot, scope=scope)
        result.append(snapshot)
    return result


def _node_data(last: Snapshot, given: Snapshot) -> dict[Hashable, Objects]:
    """Give newcomers their own values of the attributes that the model keeps."""
    blank = np.full(len(given.nodes), None)
    known = len(last.nodes)
    return {
        name: np.concatenate([values, given.node_data.get(name, blank)[known:]])
        for name, values in last.node_data.items()
    }


def _check_numbers(fitted: ModelData, last: Snapshot) -> None:
    """Refuse a newcomer without a number that a term reads: only a fit fills it in."""
    for name, labels in nodes_given_the_mean(fitted.terms, last).items():
        if new := [label for label in labels if label not in fitted.nodes.position]:
            raise InputError(
                f"The model needs a finite number in {name!r}, and the new nodes "
                f"{some(new)} have none. Fill it in, or remove those nodes."
            )


def _sides(sides: Bools, data: dict[Hashable, Objects], new: list[Any]) -> Bools:
    values = data.get("bipartite", np.full(len(sides) + len(new), None))
    side_of = {values[sides.argmin()]: False, values[sides.argmax()]: True}
    own = [side_of.get(value) for value in values[len(sides) :]]
    if None in own or len(side_of) < 2:
        lacking = [label for label, side in zip(new, own, strict=True) if side is None]
        raise InputError(
            f"The model is bipartite, and the new nodes {some(lacking or new)} are on "
            f"neither side. Set their 'bipartite' attribute to one of {some(side_of)}."
        )
    return np.append(sides, np.array(own, bool))


def _groups_by_value(
    old: Nodes,
    data: dict[Hashable, Objects],
    attribute: Hashable,
    found: list[Snapshot],
) -> Ints | None:
    """Put newcomers with the nodes that share their value, or in a new group."""
    groups = [0] * len(old) if old.groups is None else old.groups.tolist()
    values = data[attribute].tolist()
    group_of = {}

    # A value can recur in separate series, so the nodes at hand have the last word.
    at_hand = found[-1].present
    for k in sorted(range(len(old)), key=lambda k: at_hand is None or at_hand[k]):
        group_of[values[k]] = groups[k]

    count = max(groups) + 1
    for value in values[len(old) :]:
        if not isinstance(value, Hashable):
            value = None  # refused with a remedy when the snapshots are confined
        if value not in group_of:
            group_of[value], count = count, count + 1
        groups.append(group_of[value])
    return np.array(groups) if count > 1 else None


def _groups_by_company(groups: Ints, found: list[Snapshot]) -> Ints:
    """Put newcomers in the one group of their series, or else in that of their ties."""
    nodes = found[0].nodes
    result = np.pad(groups, (0, len(nodes) - len(groups)), constant_values=-1)
    for _, run in groupby(found, lambda snapshot: snapshot.series):
        series = list(run)
        members = present_in_any(series)
        company = np.unique(result[members & (result >= 0)])
        if len(company) > 1:
            _follow_ties(result, np.concatenate([s.edges for s in series]))
        else:
            group = company[0] if len(company) else result.max() + 1
            result[members & (result < 0)] = group

    if (result < 0).any():
        raise InputError(
            f"The new nodes {some(compress(nodes.labels, result < 0))} could belong to "
            "any of the separate groups in these graphs. Pass the graph of their own "
            "group alone, or fit with within= and give them that attribute."
        )
    return result


def _follow_ties(groups: Ints, edges: Ints) -> None:
    """Put each node without a group in that of a node to which ties lead."""
    from scipy.sparse.csgraph import connected_components

    ends = tuple(end.astype(np.int32) for end in split(edges))
    ties = sparse.coo_array((np.ones(len(edges)), ends), (len(groups),) * 2)
    count, component = connected_components(ties, directed=False)
    by_component = np.full(count, -1)
    np.maximum.at(by_component, component, groups)
    np.copyto(groups, by_component[component], where=groups < 0)


def _widened(part_fit: PartFit, nodes: Nodes) -> PartFit:
    """Give newcomers their peers' mean log propensity, and no latent traits."""
    parameters = part_fit.parameters
    drift = part_fit.drift
    errors = part_fit.errors
    roles = np.split(parameters.propensity, 1 + nodes.directed)
    parameters = replace(
        parameters,
        propensity=np.concatenate([_with_prior(role, nodes) for role in roles]),
        latent=pad_node_roles(parameters.latent, nodes, 0.0),
    )
    if drift is not None and drift.paths is not None:
        drift = replace(drift, paths=pad_node_roles(drift.paths.T, nodes, 0.0).T)
    if errors is not None:
        errors = Lazy(partial(_wider_errors, errors, nodes))
    blocks = part_fit.blocks
    if blocks is not None:
        blocks = Lazy(partial(_wider_blocks, blocks, nodes))
    return replace(
        part_fit,
        nodes=nodes,
        parameters=parameters,
        drift=drift,
        errors=errors,
        blocks=blocks,
    )


def _with_prior(propensity: Floats, nodes: Nodes) -> Floats:
    """Average over the nodes of the same side and group, as shrinkage does."""
    known = len(propensity)
    usable = np.flatnonzero(propensity > 0)
    logs = np.log(propensity[usable])
    prior = np.full(len(nodes) - known, -np.inf)
    sides = (
        np.zeros(len(nodes), int) if nodes.sides is None else nodes.sides.astype(int)
    )
    groups = 0 if nodes.groups is None else nodes.groups

    # A new group has no mean of its own, and keeps that of the side.
    for pools in (sides, 2 * groups + sides):
        sizes = np.bincount(pools[usable], minlength=pools.max() + 1)
        means = np.bincount(pools[usable], logs, len(sizes)) / sizes.clip(1)
        prior = np.where(sizes[pools[known:]] > 0, means[pools[known:]], prior)
    return np.append(propensity, np.exp(prior))


def pad_node_roles(values: Floats, nodes: Nodes, blank: float) -> Floats:
    """Extend an array that has a row for each node role to more nodes."""
    pieces = []
    for role in np.split(values, 1 + nodes.directed):
        shape = (len(nodes) - len(role), *role.shape[1:])
        pieces += [role, np.full(shape, blank, role.dtype)]
    return np.concatenate(pieces)


def _wider_errors(errors: Lazy[Uncertainty], nodes: Nodes) -> Uncertainty:
    known = errors.get().covariance
    covariance = known._replace(
        log_propensity=pad_node_roles(known.log_propensity, nodes, np.nan),
        cross=pad_node_roles(known.cross, nodes, np.nan),
    )
    return errors.get()._replace(covariance=covariance)


def _wider_blocks(blocks: Lazy[Ints], nodes: Nodes) -> Ints:
    known = blocks.get()
    return np.pad(known, (0, len(nodes) - len(known)), constant_values=-1)
