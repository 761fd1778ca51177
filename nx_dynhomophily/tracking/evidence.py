"""The evidence on who is in which group: the ties seen, and those to be expected."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from nx_dynhomophily.arrays import Bools, Floats, Ints, among, union
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.risk.sampling import sample_pairs
from nx_dynhomophily.risk.table import EXACT_PAIRS
from nx_dynhomophily.terms.features import evaluate, special_pairs
from nx_dynhomophily.terms.term import features_of
from nx_dynhomophily.tracking.paths import Role
from nx_dynhomophily.tracking.weights import LogWeights

# A tie counts half once its pair has had this many, each fading with every snapshot
# since. From its third snapshot in a row on it counts less again, as it was made in the
# past. The numbers were chosen on simulated sparse networks, so that the probabilities
# of moves hold whether ties last for two snapshots or for ten.
_FAMILIAR = 2.0
_FADING = 0.9
_LASTING = 0.3


@dataclass(frozen=True, eq=False)
class Evidence:
    """Matrices of nodes × nodes, with senders in the rows; symmetric if undirected."""

    nodes: Nodes
    seen: list[sparse.csr_array]  # by snapshot: how much each tie counts as evidence
    # By snapshot, what the ties of the one before and hidden pairs lose of a count.
    spent: list[sparse.csr_array]
    chances: sparse.csr_array | None  # by the covariates alone; None if there are none
    log_weights: list[sparse.csr_array] | None  # by snapshot, as residuals

    @classmethod
    def of(
        cls,
        snapshots: Sequence[Snapshot],
        log_weights: Sequence[Floats] | None,
        formation: PartFit,
        rng: np.random.Generator,
    ) -> Evidence:
        """Read snapshots, which may come with a residual log weight for each edge."""
        nodes = snapshots[0].nodes
        linked = union(snapshot.edges for snapshot in snapshots)

        counts, spent = _novelty(snapshots, linked)
        chances = _chances(formation, snapshots, linked, rng)

        edges = [snapshot.edges for snapshot in snapshots]
        seen = list(map(partial(pair_matrix, nodes), edges, counts))
        residuals = None
        if log_weights is not None:
            residuals = list(map(partial(pair_matrix, nodes), edges, log_weights))
        return cls(nodes, seen, spent, chances, residuals)

    def roles(self, members: Ints, positions: Ints, present: Bools) -> list[Role]:
        """Return the ties of one separate group, at the positions of its snapshots."""
        seen = [_among(self.seen[position], members) for position in positions]
        spent = [_among(self.spent[position], members) for position in positions]
        sides = None if self.nodes.sides is None else self.nodes.sides[members]

        if self.chances is None:
            as_sender = as_receiver = partial(_possible_partners, sides)
        else:
            chances = _among(self.chances, members)
            as_sender = partial(_expected_partners, chances)
            as_receiver = partial(_expected_partners, chances.T)

        weights = None
        if self.log_weights is not None:
            residuals = [_among(self.log_weights[t], members) for t in positions]
            weights = LogWeights.of(seen, residuals)

        worth = partial(_unspent, spent, sides, present)
        roles = [Role(seen, as_sender, worth, weights)]
        if self.nodes.directed:
            worth = partial(_unspent, _transposed(spent), sides, present)
            if weights is not None:
                weights = replace(weights, counted=_transposed(weights.counted))
            roles.append(Role(_transposed(seen), as_receiver, worth, weights))
        return roles


def _novelty(
    snapshots: Sequence[Snapshot], linked: Ints
) -> tuple[list[Floats], list[sparse.csr_array]]:
    """Count each tie the less, the more often its pair has lately been linked.

    Ten meetings with one friend say less of a node's group than meetings with ten
    people, and so does a tie that merely lasts. The count is the chance that a guest
    opens a new table in the Chinese restaurant process, the pair's ties being guests.
    Returns the counts of each snapshot's edges, and `Evidence.spent`.
    """
    familiarity = np.zeros(len(linked))
    last_linked = np.zeros(len(linked), np.int32)
    in_a_row = np.zeros(len(linked), np.int32)

    def count(pairs: Ints, position: int) -> Floats:
        gap = position - last_linked[pairs]
        novelty = _FAMILIAR / (_FAMILIAR + familiarity[pairs] * _FADING**gap)
        is_lasting = (gap == 1) & (in_a_row[pairs] >= 2)
        return np.where(is_lasting, _LASTING * novelty, novelty)

    counts: list[Floats] = []
    spent = []
    before: Ints = np.empty(0, np.intp)
    for position, snapshot in enumerate(snapshots):
        pairs = np.searchsorted(linked, snapshot.edges)
        hidden = union([snapshot.unobserved, snapshot.forbidden])
        hidden = hidden[snapshot.nodes.can_link(*split(hidden))]
        counts.append(count(pairs, position) * ~among(snapshot.edges, hidden))

        # A pair that was not observed loses all, so that its silence is no evidence.
        before = before[~among(linked[before], hidden)]
        lost = np.append(1 - count(before, position), np.ones(len(hidden)))
        discounted = np.append(linked[before], hidden)
        spent.append(pair_matrix(snapshot.nodes, discounted, lost))

        gap = position - last_linked[pairs]
        familiarity[pairs] = familiarity[pairs] * _FADING**gap + 1
        in_a_row[pairs] = np.where(gap == 1, in_a_row[pairs] + 1, 1)
        last_linked[pairs] = position
        before = pairs
    return counts, spent


def _unspent(
    spent: Sequence[sparse.csr_array],
    sides: Bools | None,
    present: Bools,
    membership: Floats,
) -> Floats:
    """Return what a tie with each group would count for each node, on average.

    In a dense network a node is already linked with most of its own group, so that the
    ties that count are with the others. That is no sign of a move.
    """
    unspent = np.empty_like(membership)
    for t, matrix in enumerate(spent):
        members = membership[t] * present[t]
        # The added tenth keeps the share above 0, and at 1 if nobody is there.
        partners = _possible_partners(sides, members) + 0.1
        unspent[t] = 1 - (matrix @ members.T).T / partners
    return unspent


def _chances(
    formation: PartFit,
    snapshots: Sequence[Snapshot],
    linked: Ints,
    rng: np.random.Generator,
) -> sparse.csr_array | None:
    """Return each pair's chance of a tie without the traits, or a sample of them.

    Terms that are computed from the ties are left out: common neighbors, say, are how
    a node's group shows, and no rival explanation.
    """
    nodes = formation.nodes
    parameters = formation.parameters
    given = [k for k, c in enumerate(formation.columns) if not c.term.structural]
    if not given and not len(nodes.forbidden):
        return None

    # Covariates that change are taken at their mean over the start, middle and end.
    columns = [formation.columns[k] for k in given]
    moments = dict.fromkeys([0, len(snapshots) // 2, len(snapshots) - 1])
    features = [features_of(columns, snapshots[position]) for position in moments]

    if nodes.n_pairs <= EXACT_PAIRS:
        pair_ids = nodes.all_pairs()
        stands_for: Floats = np.ones(len(pair_ids), np.float32)
    else:
        certain = special_pairs(features[0])
        certain = certain[nodes.can_link(*split(certain))]
        pair_ids, stands_for = sample_pairs(nodes, linked, certain, rng)

    effect = np.zeros(len(pair_ids))
    for one_moment in features:
        effect += (
            parameters.coef[given] @ evaluate(one_moment, pair_ids) / len(features)
        )

    # All that is left out is held at its mean.
    baseline = parameters.intercept
    if parameters.family.multiplies:
        baseline = parameters.mean_predictor - np.average(effect, weights=stands_for)

    first, second = nodes.node_roles(pair_ids)
    rate = parameters.propensity[first] * parameters.propensity[second]
    chances = parameters.mean(rate, baseline + effect) * stands_for
    return pair_matrix(nodes, pair_ids, chances / (chances.max() or 1))


def _possible_partners(sides: Bools | None, membership: Floats) -> Floats:
    """Count the members of each group with whom each node can be linked."""
    if sides is None:
        return np.asarray(membership.sum(axis=1, keepdims=True) - membership)
    on_side_0 = membership[:, ~sides].sum(axis=1, keepdims=True)
    on_side_1 = membership[:, sides].sum(axis=1, keepdims=True)
    return np.asarray(np.where(sides, on_side_0, on_side_1))


def _expected_partners(chances: sparse.csr_array, membership: Floats) -> Floats:
    return np.asarray((chances @ membership.T).T)


def pair_matrix(nodes: Nodes, pair_ids: Ints, values: Floats) -> sparse.csr_array:
    """Put a value for each pair into a matrix, which is symmetric if undirected."""
    ends = tuple(end.astype(np.int32) for end in split(pair_ids))
    matrix = sparse.csr_array((values.astype(np.float32), ends), (len(nodes),) * 2)
    if nodes.directed:
        return matrix
    return sparse.csr_array(matrix + matrix.T)


def _transposed(matrices: Sequence[sparse.csr_array]) -> list[sparse.csr_array]:
    return [matrix.T for matrix in matrices]


def _among(matrix: sparse.csr_array, members: Ints) -> sparse.csr_array:
    """Keep the rows and columns of sorted nodes that have no ties with others."""
    if len(members) == matrix.shape[0]:
        return matrix
    # Unlike indexing the columns, this takes no time for the nodes that are left out.
    rows = matrix[members]
    columns = np.searchsorted(members, rows.indices)
    return sparse.csr_array((rows.data, columns, rows.indptr), (len(members),) * 2)
