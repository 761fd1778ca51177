"""Follow each node's group through the snapshots, and list the moves."""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Bools, Ints, Seed, generator
from nx_dynhomophily.errors import check_memory, warn
from nx_dynhomophily.estimation.threads import one_blas_thread
from nx_dynhomophily.latent.communities import group_numbers
from nx_dynhomophily.model.align import admit
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.settings import STRENGTH
from nx_dynhomophily.tracking.evidence import Evidence
from nx_dynhomophily.tracking.moves import GroupChange, likeliest_groups, moves_in
from nx_dynhomophily.tracking.paths import follow
from nx_dynhomophily.tracking.positions import positions_of
from nx_dynhomophily.tracking.result import TrackedData, Tracks, tracks_of
from nx_dynhomophily.tracking.weights import residual_weights

_BYTES_A_STATE = 56  # for a node in a group at a snapshot, with temporary arrays


def track(
    model: Model, snapshots: Snapshots, k: int | None = None, *, seed: Seed = 0
) -> Tracks:
    """Find who changes group, and when.

    The groups are those of `communities`, and so those that the covariates leave
    unexplained. Each node is then followed by where its ties go. Being busy or quiet
    is no move, nor is one visit to another group, nor a snapshot in which everyone
    mixes. How often nodes switch is estimated from the data.

    Parameters
    ----------
    model : Model
        If it was fitted with ``weight=``, it counts too with whom a node's ties are
        heavier than the covariates lead one to expect.
    snapshots : iterable of graphs, or Panel
        Usually those that the model was fitted on. Later ones, and nodes that are new
        to the model, will do too. A node keeps its group from one series to the next,
        and while it is absent, unless its ties show otherwise.
    k : int, optional
        The number of groups, as in `communities`.
    seed : int, Generator, RandomState or None, default 0
        For the samples that are taken in networks of over 2,000 nodes.

    Returns
    -------
    Tracks
        Snapshots are labeled by their time, by their position if undated, or by
        (series, time) if times repeat.

        - ``groups``: a DataFrame, snapshots × nodes, of each node's likeliest group,
          numbered as `communities` lists them; NaN where a node is absent.
        - ``moves``: a DataFrame, in time order, with ``time`` (the node's first
          snapshot in its new group), ``node``, ``before``, ``after`` and
          ``probability``: that the node made this move, within two snapshots of that
          time. Snapshots that lack the node, or have no ties at all, are not counted.
          Every change in ``groups`` is listed, however unsure. Below 0.5, the move
          more likely came at another time or not at all. Keep the sure ones with
          ``moves.query("probability > 0.9")``.
        - ``positions``: a DataFrame by time and node, for the nodes present. It is the
          mean embedding of the node's partners, in formation unless another part's
          traits show the groups far better. The fewer its ties, the more it is smoothed
          over nearby snapshots.
        - ``annotate(graphs, *, prefix="")``: writes ``tracked_group`` on the nodes.

    Warns
    -----
    FitWarning
        If the model has no groups, so that there are no moves.

    See Also
    --------
    plot_tracks : Draws the groups and the moves.
    communities : One steady group for each node.
    change_points : Dates changes of the whole network.

    Notes
    -----
    A move takes a few snapshots on either side to show, so one near the start or the
    end is missed, and a survey of three waves has few. A group that forms or splits up
    midway is followed only if `communities` finds it.

    Examples
    --------
    From snapshot 10 on, pupils 0 and 149 have each other's contacts:

    >>> graphs = dh.datasets.make_school(seed=1).snapshots
    >>> graphs[10:] = [nx.relabel_nodes(G, {0: 149, 149: 0}) for G in graphs[10:]]
    >>> tracks = dh.track(dh.fit(graphs), graphs)
    >>> tracks.moves[["time", "node"]]
       time  node
    0    10     0
    1    10   149
    """
    fitted = data_of(model)
    rng = generator(seed)
    steady = group_numbers(fitted, k, rng)
    fitted, data = admit(fitted, snapshots)
    if k is None and not steady.any():
        warn(
            "The model has no groups beyond its covariates, so all nodes are in one "
            "group and none moves. To follow known groups, fit without the covariate "
            "that names them."
        )

    # Newcomers have no steady group.
    steady = np.pad(steady, (0, len(fitted.nodes) - len(steady)), constant_values=-1)
    present = np.array([_present(snapshot) for snapshot in data])

    weights = None
    if fitted.settings.weight is not None:
        weights = residual_weights(fitted.parts[STRENGTH], data, fitted.settings.weight)
    evidence = Evidence.of(data, weights, fitted.parts["formation"], rng)

    with one_blas_thread():
        groups, moves = _follow_all(evidence, steady, present)
        positions = positions_of(fitted, data, weights, steady, present)

    tracked = TrackedData(fitted, Timeline.of(data), data[-1])
    return tracks_of(tracked, groups, present, moves, positions)


def _present(snapshot: Snapshot) -> Bools:
    present = np.ones(len(snapshot.nodes), bool)
    for mask in (snapshot.present, snapshot.scope):
        if mask is not None:
            present &= mask
    return present


def _follow_all(
    evidence: Evidence, steady: Ints, present: Bools
) -> tuple[Ints, list[GroupChange]]:
    """Follow the nodes of each separate group, which has groups of its own."""
    groups = np.zeros(present.shape, np.intp)
    moves: list[GroupChange] = []
    if steady.max() == 0:
        return groups, moves

    separate = evidence.nodes.groups
    if separate is None:
        separate = np.zeros(len(steady), np.intp)

    unused_number = steady.max() + 1
    for group in np.unique(separate):
        members = np.flatnonzero(separate == group)
        numbers = np.setdiff1d(steady[members], -1)
        positions = np.flatnonzero(present[:, members].any(axis=1))
        if not len(numbers):  # it is new to the model
            groups[:, members] = unused_number
            unused_number += 1
            continue
        if len(numbers) == 1 or not len(positions):
            groups[:, members] = numbers[0]
            continue

        check_memory(
            _BYTES_A_STATE * len(positions) * len(numbers) * len(members),
            f"Following {len(members):,} nodes in {len(numbers):,} groups",
            "Track fewer snapshots at a time, or ask for fewer groups with k=.",
        )
        cells = np.ix_(positions, members)
        roles = evidence.roles(members, positions, present[cells])
        paths = follow(roles, is_member=numbers[:, None] == steady[members])

        # Within the separate group, snapshots, nodes and groups each count from 0.
        likeliest = likeliest_groups(paths, present[cells])
        groups[cells] = numbers[likeliest]
        has_ties = np.array([matrix.nnz > 0 for matrix in roles[0].ties])
        for move in moves_in(paths, likeliest, present[cells] & has_ties[:, None]):
            moves.append(move.renumbered(positions, members, numbers))

    return groups, sorted(moves)
