"""The standard errors of the joint fit.

The textbook's come from the simulated covariance of the statistics. On real networks
some pairs and nodes depart from the model at every step, so the score varies more. We
split it among the pairs and the nodes, and widen each error by how much more those
shares vary in the data than in the draws.
"""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, totals
from nx_dynhomophily.dependence.chains import StudyChains
from nx_dynhomophily.dependence.estimate import JointEstimate, inverse
from nx_dynhomophily.dependence.mixing import covariance_of
from nx_dynhomophily.dependence.nuisance import NodeEffects
from nx_dynhomophily.dependence.tilts import Degree
from nx_dynhomophily.network.nodes import join, split


def standard_errors(
    estimate: JointEstimate, node_effects: NodeEffects, clustered: bool
) -> Floats:
    """Return each parameter's error, or NaN if it was not estimated."""
    covariance = covariance_of(estimate.drawn.statistics)

    # Row k says how the k-th estimate moves with the statistics.
    influence = inverse(covariance + estimate.precision, estimate.free)
    influence = influence[: len(estimate.free)]
    from_data = ((influence @ covariance) * influence).sum(axis=1)
    from_priors = ((influence @ estimate.precision) * influence).sum(axis=1)
    if clustered:
        from_data *= _design_effects(estimate, node_effects, influence)
    if node_effects.prior is not None:
        from_data *= _cost_of_node_effects(node_effects.study)

    return np.where(estimate.free, np.sqrt((from_data + from_priors).clip(0)), np.nan)


def _cost_of_node_effects(study: StudyChains) -> Floats:
    """Return by what factor each variance grows, as the nodes' spread is unknown.

    Node effects and the tilts of degree both say how uneven the degrees are, and only
    a node's repeated steps tell them apart. As in the variance within groups, one step
    of each node is spent on that. A single step is taken for two.
    """
    n_nodes = len(study.law.nodes)
    steps = np.zeros(n_nodes)
    for chain in study.chains:
        steps += 1 if chain.step.active is None else chain.step.active
    repeats = max(steps[steps > 0].mean(), 2)

    factors = np.ones(study.n_parameters)
    for k, tilt in enumerate(study.law.tilts):
        if isinstance(tilt, Degree):
            factors[k] = repeats / (repeats - 1)
    return factors


def _design_effects(
    estimate: JointEstimate, node_effects: NodeEffects, influence: Floats
) -> Floats:
    """Find by what factor, of at least 1, each estimate varies more than it should."""
    # A run weighs each tie while the others move, so look again at whole states.
    study = node_effects.study
    drawn = [study.look(estimate.point, ties).states[0] for ties in estimate.drawn_ties]
    states = [*estimate.observed.states, *drawn]
    scores = np.array(
        [
            node_effects.features(ties, estimate.directions) @ influence.T
            for ties in states
        ]
    )  # state × tie × parameter

    # The two arcs of a pair are one cluster. A cell is one pair in one state.
    first, second = split(np.array([ties.pair_ids for ties in states]))
    unordered = join(np.minimum(first, second), np.maximum(first, second))
    pair_ids, pair = np.unique(unordered.ravel(), return_inverse=True)
    state = np.repeat(np.arange(len(states)), unordered.shape[1])
    cell = state * len(pair_ids) + pair

    n_nodes = len(study.law.nodes)
    effects = np.empty(len(influence))
    for k in range(len(influence)):
        by_cell = totals(cell, scores[..., k].ravel(), len(states) * len(pair_ids))
        effects[k] = _design_effect(by_cell.reshape(len(states), -1), pair_ids, n_nodes)
    return effects


def _design_effect(by_pair: Floats, pair_ids: Ints, n_nodes: int) -> float:
    """Compare the data's shares of one score, in the first row, with the draws'."""
    n_drawn = len(by_pair) - 1
    by_pair = by_pair - by_pair[1:].mean(axis=0)

    first, second = split(pair_ids)
    by_node = np.array(
        [totals(first, row, n_nodes) + totals(second, row, n_nodes) for row in by_pair]
    )

    # By node, add up the products of all shares with a node in common, each pair's
    # once. That sum is noisy and can fall short of the pairs' own, so both count.
    of_pairs = (by_pair**2).sum(axis=1)
    of_nodes = (by_node**2).sum(axis=1) - of_pairs

    effect = 1.0
    for squares in (of_pairs, of_nodes):
        in_draws = squares[1:].sum() / (n_drawn - 1)
        in_data = squares[0] - in_draws / n_drawn  # less the noise of the mean
        if in_draws > 0:
            effect = max(effect, in_data / in_draws)
    return effect
