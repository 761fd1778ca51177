"""Place each node at each snapshot, by the steady traits of its partners."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints
from nx_dynhomophily.latent.clustering import within_groups
from nx_dynhomophily.latent.positions import by_role
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.tracking.evidence import pair_matrix

# A position is shrunk toward its mean over the snapshots nearby, which counts for some
# ties. That mean is shrunk toward the node's usual one, which only fills the gaps.
_NEARBY_WEIGHTS = (0.25, 0.5, 1, 0.5, 0.25)
_NEARBY_TIES = 10.0
_USUAL_TIES = 0.1

_CLEARER = 2.0  # times the share of variance between groups, to prefer a later part


def positions_of(
    fitted: ModelData,
    snapshots: Sequence[Snapshot],
    log_weights: Sequence[Floats] | None,
    steady: Ints,
    present: Bools,
) -> Floats:
    """Average the traits of each present node's partners, around each snapshot."""
    from scipy.ndimage import convolve1d

    part = _telling_part(fitted, steady)
    if part is None:
        return np.empty((present.sum(), 0))
    n_nodes = len(fitted.nodes)
    latent = part.parameters.latent

    # The signs turn the traits that repel, so that partners point toward the node. A
    # last column of ones counts the partners.
    partners = np.column_stack([latent * part.parameters.signs, np.ones(len(latent))])
    sums = np.empty((len(snapshots), n_nodes, partners.shape[1]))
    for t, snapshot in enumerate(snapshots):
        counts = np.ones(len(snapshot.edges))
        if log_weights is not None:
            # A usual weight counts once, and a huge one only by its logarithm.
            counts = np.logaddexp(0, log_weights[t]) / np.log(2)
        ties = pair_matrix(fitted.nodes, snapshot.edges, counts)
        sums[t] = ties @ partners[-n_nodes:]
        if fitted.nodes.directed:
            sums[t] += ties.T @ partners[:n_nodes]

    # A node that never has a tie stays at its own traits.
    usual = sums.sum(axis=0)
    is_isolate = usual[:, -1] == 0
    usual[is_isolate, :-1] = latent[:n_nodes][is_isolate]
    usual[is_isolate, -1] = 1

    nearby = convolve1d(sums, _NEARBY_WEIGHTS, axis=0, mode="constant")
    nearby += _USUAL_TIES * usual / usual[..., -1:]
    sums += _NEARBY_TIES * nearby / nearby[..., -1:]

    sums = sums[present]
    return np.asarray(sums[:, :-1] / sums[:, -1:])


def _telling_part(fitted: ModelData, steady: Ints) -> PartFit | None:
    """Return the first part with traits, unless a later shows the groups far better."""
    chosen = None
    bar = -np.inf
    for part in fitted.part_fits:
        if not part.rank:
            continue
        traits = by_role(part, part.parameters.latent, None)
        within = within_groups(traits, steady).var(axis=0).sum()
        share_between = 1 - within / (traits.var(axis=0).sum() or 1)
        if share_between > bar:
            chosen = part
            bar = _CLEARER * share_between + 0.01  # or rounding decides for one group
    return chosen
