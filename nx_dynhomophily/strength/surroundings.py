"""What a tie's place in its own snapshot says of its weight.

The heavy ties are those that were likely to form and to last, and their ends have few
others. Dealt out without regard to that, weights would join groups that are in fact
nearly apart. A forecast cannot know the snapshot, so these features serve replays.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, among, totals, union
from nx_dynhomophily.network.nodes import Nodes, join, split
from nx_dynhomophily.next_step.probabilities import PairProbabilities, log_odds
from nx_dynhomophily.terms.features import evaluate

_MOST_LOG_ODDS = 15.0
_PATHS_AT_A_TIME = 2**21


def surroundings(
    events: Sequence[PairProbabilities], edges: Ints, ignorance: Floats, ties: Ints
) -> Floats:
    """Return features × `ties`, which are among a snapshot's `edges`.

    `events` are the formation and dissolution of the step that leads to the snapshot.
    """
    nodes = events[0].nodes
    roles = np.concatenate(nodes.node_roles(edges))
    degrees = np.bincount(roles, minlength=nodes.n_node_roles)
    first, second = nodes.node_roles(ties)

    rows = [
        log_odds(part.as_fitted(ties, evaluate(part.features, ties))) for part in events
    ]
    rows = [odds.clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS) for odds in rows]
    rows.append(np.log(degrees[first]) + np.log(degrees[second]))
    rows.append(np.log1p(shared_partners(nodes, edges, ties)))

    # Only the differences within a step count, since its level is given.
    features = np.array(rows)
    features -= features.sum(axis=1, keepdims=True) / max(len(ties), 1)
    return np.vstack([features, features[: len(events)] * ignorance])


def shared_partners(nodes: Nodes, edges: Ints, ties: Ints) -> Floats:
    """Count the neighbors that both ends of some ties have, ignoring direction."""
    arcs = union([edges, join(*split(edges)[::-1])])
    tails, heads = split(arcs)
    degrees = np.bincount(tails, minlength=len(nodes))
    offsets = degrees.cumsum() - degrees

    # Go through the neighbors of the end that has fewer, so that a hub costs little.
    first, second = split(ties)
    fewer = np.where(degrees[first] <= degrees[second], first, second)
    other = first + second - fewer

    counts = np.zeros(len(ties))
    n_blocks = degrees[fewer].sum() // _PATHS_AT_A_TIME + 1
    for block in np.array_split(np.arange(len(ties)), n_blocks):
        sizes = degrees[fewer[block]]
        tie = np.repeat(block, sizes)
        rank = np.arange(len(tie)) - np.repeat(sizes.cumsum() - sizes, sizes)
        neighbors = heads[offsets[fewer[tie]] + rank]
        counts += totals(tie, among(join(other[tie], neighbors), arcs), len(ties))
    return counts
