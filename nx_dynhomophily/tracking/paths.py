"""Each node's group at each snapshot, as the state of a hidden Markov chain.

A node shows its group by where its ties go, and its partners' groups are uncertain too.
So we alternate: weigh each node's ties given the others' groups, and then run the
forward and backward passes along its chain. Arrays over snapshots, groups and nodes
have their axes in that order.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Bools, Floats
from nx_dynhomophily.tracking.weights import LogWeights

ODD_SNAPSHOT = 0.1
"""The chance that a node's ties at one time say nothing of its group, as on a visit."""

# One snapshot can favor a group by at most 1 + 9 × the number of groups to one. Below
# this chance of a switch that never outweighs staying, so one visit is no move.
_MOST_SWITCHING = 0.05
_FIRST_SWITCHING = 0.005
_PRIOR_TIES = 5.0  # what the usual mixing counts for, beside a snapshot's own
_STEADY_SAY = 0.1
_TINY = 1e-6
_FEWEST_ROUNDS = 3
_MOST_ROUNDS = 10
_TOLERANCE = 0.1  # of the chance of a switch, which counts only by its logarithm


@dataclass(frozen=True, eq=False)
class Role:
    """The ties that nodes have in one role: as senders, as receivers, or undirected."""

    ties: Sequence[sparse.csr_array]  # by snapshot, with a row for each node
    # Given each node's share in each group, the ties that the covariates alone would
    # give each node with each group, up to a factor for the node and one for the group.
    expected: Callable[[Floats], Floats]
    # Given those shares at each snapshot, what such a tie would count then, up to 1.
    worth: Callable[[Floats], Floats]
    weights: LogWeights | None


@dataclass(frozen=True, eq=False)
class GroupPaths:
    """The result of the forward and backward passes."""

    likelihood: Floats  # of a node's ties at a snapshot, in each group
    forward: Floats  # the probability of each group, given the ties so far
    backward: Floats  # proportional to the likelihood of all later ties
    switch_chance: float

    @classmethod
    def of(cls, likelihood: Floats, start: Floats, switch_chance: float) -> GroupPaths:
        """Run both passes, from the groups' probabilities at the first snapshot."""
        forward = np.empty_like(likelihood)
        backward = np.ones_like(likelihood)

        before = start
        for t in range(len(likelihood)):
            forward[t] = _normalized(before * likelihood[t])
            before = _stepped(forward[t], switch_chance)

        for t in reversed(range(1, len(likelihood))):
            after = _normalized(likelihood[t] * backward[t])
            backward[t - 1] = _stepped(after, switch_chance)

        return cls(likelihood, forward, backward, switch_chance)

    def membership(self) -> Floats:
        """Return the probability of each group, given all ties."""
        return _normalized(self.forward * self.backward)

    def expected_switches(self) -> float:
        """Return the expected number of switches, over all nodes and steps."""
        n_groups = self.forward.shape[1]
        stay, switch = _transitions(self.switch_chance, n_groups)
        after = _normalized(self.likelihood[1:] * self.backward[1:])
        agreement = (self.forward[:-1] * after).sum(axis=1)
        switching = switch * (1 - agreement)
        return float((switching / (switching + stay * agreement)).sum(dtype=float))

    def probability_of_move(
        self, node: int, before: int, after: int, first: int, last: int
    ) -> float:
        """Return the chance that a node is in two given groups at two snapshots."""
        joint = np.diag(self.forward[first, :, node]).astype(float)  # last × first
        stay, switch = _transitions(self.switch_chance, len(joint))
        for t in range(first + 1, last + 1):
            joint = (stay - switch) * joint + switch * joint.sum(axis=0)
            joint *= self.likelihood[t, :, node, None]
            joint /= joint.sum()
        joint *= self.backward[last, :, node, None]
        return float(joint[after, before] / joint.sum())


def follow(roles: Sequence[Role], is_member: Bools) -> GroupPaths:
    """Follow nodes through time, from their steady groups. A node may be in none."""
    n_snapshots = len(roles[0].ties)
    steady = is_member.astype(np.float32)
    membership = np.tile(steady, (n_snapshots, 1, 1))

    # The steady groups came from these same ties, so they get little say: just enough
    # to decide for a node that has none.
    start = _normalized(1 + _STEADY_SAY * steady)

    n_steps = max(n_snapshots - 1, 1) * steady.shape[1]
    switch_chance = _FIRST_SWITCHING
    for n_rounds in range(1, _MOST_ROUNDS + 1):
        log_likelihood = np.zeros_like(membership)
        for role in roles:
            log_likelihood += _log_likelihood(role, membership)
        paths = GroupPaths.of(
            _allowing_for_visits(log_likelihood), start, switch_chance
        )
        membership = paths.membership()

        # The step of EM, with one more switch so that the chance never falls to 0.
        switch_chance = min((paths.expected_switches() + 1) / n_steps, _MOST_SWITCHING)
        has_settled = abs(switch_chance / paths.switch_chance - 1) < _TOLERANCE
        if has_settled and n_rounds >= _FEWEST_ROUNDS:
            break
    return paths


def _log_likelihood(role: Role, membership: Floats) -> Floats:
    """Weigh each group for each node, by the shares of its ties that go to each.

    Only shares count, so that being busy or quiet is no evidence. Each snapshot has its
    own mixing between groups, so that an hour in which everyone meets is none either.
    """
    toward = np.empty_like(membership)
    for t, ties in enumerate(role.ties):
        toward[t] = (ties @ membership[t].T).T
    degree = toward.sum(axis=1, keepdims=True)

    # A little is added, so that a tie is never impossible.
    expected = role.expected(membership.mean(axis=0)) + _TINY
    expected = (_normalized(expected) + _TINY).astype(np.float32)
    expected = expected * role.worth(membership)

    mixing = membership @ toward.swapaxes(1, 2)
    affinity = _affinity(mixing, membership * degree, expected)
    fit = np.log(affinity) @ toward - degree * np.log(affinity @ expected)

    if role.weights is not None:
        fit += role.weights.log_likelihood(membership, toward)
    return np.asarray(fit)


def _affinity(mixing: Floats, degree: Floats, expected: Floats) -> Floats:
    """Estimate, by snapshot, how each group favors each beyond what is expected.

    A tie of node i in group g goes to group h with a chance proportional to
    affinity[g, h] × expected[t, h, i]. `mixing` has the ties between groups, and
    `degree` each node's ties times its share in the group.
    """
    total = mixing.sum(axis=0) + 0.5
    total_degree = degree.sum(axis=0)
    mean_expected = expected.mean(axis=0)
    usual = np.ones_like(total)
    for _ in range(10):  # proportional fitting
        exposure = (total_degree / (usual @ mean_expected)) @ mean_expected.T
        usual = total / (exposure + 0.5 / usual)
        usual /= usual.max(axis=1, keepdims=True)

    # One more such step gives each snapshot its own, shrunk toward the usual.
    prior = _PRIOR_TIES * total / total.sum(axis=1, keepdims=True)
    exposure = (degree / (usual @ expected)) @ expected.swapaxes(1, 2)
    return np.asarray((mixing + prior) / (exposure + prior / usual))


def _allowing_for_visits(log_likelihood: Floats) -> Floats:
    """Turn logarithms into likelihoods, of which no single one can decide."""
    relative = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
    n_groups = log_likelihood.shape[1]
    return (1 - ODD_SNAPSHOT) * _normalized(relative) + float(ODD_SNAPSHOT / n_groups)


def _transitions(switch_chance: float, n_groups: int) -> tuple[float, float]:
    """Return the chance of staying, and that of a switch to one given group."""
    return 1 - switch_chance, switch_chance / (n_groups - 1)


def _stepped(probabilities: Floats, switch_chance: float) -> Floats:
    stay, switch = _transitions(switch_chance, len(probabilities))
    return (stay - switch) * probabilities + switch


def _normalized(values: Floats) -> Floats:
    """Make values add up to 1 over the groups."""
    return np.asarray(values / values.sum(axis=-2, keepdims=True))
