"""Sort nodes into communities by their latent traits."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Ints, Seed, generator
from nx_dynhomophily.errors import InputError, check_choice, check_count, some, warn
from nx_dynhomophily.estimation.parameters import principal_axes
from nx_dynhomophily.latent.clustering import cluster, count_distinct, within_groups
from nx_dynhomophily.latent.positions import by_role, no_traits
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.model.part_fit import ROLES, PartFit
from nx_dynhomophily.network.nodes import Nodes

_SHORT_ROW = 0.2  # of the typical length; a shorter row points mostly at noise
_RATIOS = 20  # how many eigenvalue ratios the paper's method compares

# The blocks found in the ties are the groups, unless one of them holds this share of
# the nodes, as where ties are too few to split the network.
_MOST_IN_ONE = 3 / 4
# Nor are they if this share of the traits' variance is of a kind that they cannot see.
_MOST_UNSEEN = 2 / 5


def communities(
    model: Model,
    k: int | None = None,
    *,
    part: str | None = None,
    method: str = "weighted",
    role: str | None = None,
    seed: Seed = 0,
) -> list[set[Hashable]]:
    """Find groups of nodes with like latent traits.

    These are the groups that the covariates leave unexplained: with ``same("class")``
    in the model, the classes are no longer latent.

    Parameters
    ----------
    model : Model
    k : int, optional
        The number of groups; by default chosen from the data, up to 40, or as many in
        each separate group. A model without latent traits has one group.
    part : {None, "formation", "dissolution", "strength"}
        By default all that the model has.
    method : {"weighted", "paper"}
        ``"weighted"`` joins the parts' embeddings, each as large as its effect on the
        probabilities. ``"paper"`` is the procedure of Jiang, Yao and Yu, which gives
        both parts equal weight, and so suffers if one is mostly noise.
    role : {None, "out", "in"}
        If directed, group nodes as senders, as receivers, or by default as both.
    seed : int, Generator, RandomState or None, default 0
        Above 2,000 nodes, draws the sample on which k is chosen and k-means starts.

    Returns
    -------
    list of sets
        A partition of the nodes, largest group first, as ``nx.community`` functions
        take it. In a bipartite network a group has nodes of both sides.

    Warns
    -----
    FitWarning
        If some nodes had no step at risk, or came later, so that the fit knows nothing
        of them.

    See Also
    --------
    plot_embedding : Draws the groups.
    track : Follows the nodes that change group.
    nearest : The nodes most like one node.
    node_types : Sorts nodes by their propensities instead.

    Notes
    -----
    For a model from `fit`, the groups are sought in the ties that formed, against those
    that the covariates and the nodes' activity lead one to expect. The network is split
    as finely as the evidence allows, and pieces that favor each other and shade into
    each other, as cliques of one class do, are joined again. If formation has no traits
    and strength has, the weights are searched instead.

    The traits themselves are clustered where that search finds another number than `k`,
    or misses much of what they show, such as nodes that avoid their like. So they are
    for other models, for ``method="paper"``, for one `role`, for dissolution alone,
    and past 3 million rows in the fit. Rows are centered, scaled to about
    unit length and clustered by k-means. The chosen k has the best mean silhouette
    among the partitions that do not cut a cloud in two, as two groups do whose centers
    have a cosine above 1/3 and lie fewer than eight standard deviations apart.

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> groups = dh.communities(dh.fit(school.snapshots, school.covariates))
    >>> [len(group) for group in groups]
    [30, 28, 26, 24, 22, 20]
    >>> nx.community.is_partition(school.snapshots[-1], groups)
    True
    """
    fitted = data_of(model)
    check_choice("method", method, ("weighted", "paper"))
    check_choice("role", role, (*ROLES, None))
    labels = group_numbers(fitted, k, generator(seed), part, method, role)

    if fitted.origin.never_at_risk and k != 1:
        unseen = [fitted.nodes.labels[node] for node in fitted.origin.never_at_risk]
        warn(
            f"The nodes {some(unseen, 10)} had no step at risk: the fit saw none of "
            "their pairs in two snapshots in a row. Their group is only a guess, so "
            "leave them out, or let dh.track place them by their ties."
        )

    groups: list[set[Hashable]] = [set() for _ in range(labels.max() + 1)]
    for node, label in zip(fitted.nodes.labels, labels.tolist(), strict=True):
        groups[label].add(node)
    return groups


def group_numbers(
    fitted: ModelData,
    k: int | None,
    rng: np.random.Generator,
    part: str | None = None,
    method: str = "weighted",
    role: str | None = None,
) -> Ints:
    """Number each node's group from 0, the largest first, as `communities` has them."""
    parts = fitted.part_fits if part is None else (fitted.part_fit(part),)
    if k is not None:
        check_count("k", k)
    weighted = method == "weighted"

    used = [part_fit for part_fit in parts if part_fit.rank]
    if weighted and k is None:
        used = [part_fit for part_fit in used if not _is_noise(part_fit)]
    if k == 1 or (k is None and not used):
        return np.zeros(len(fitted.nodes), np.intp)
    if not used:
        raise no_traits(fitted, parts[0].name)

    # Dissolution has no blocks, so it goes after strength, which may.
    if weighted:
        used.sort(key=lambda part_fit: part_fit.blocks is None)

    # k-means then sees the nodes in an order that depends on their traits alone.
    order = _order(np.hstack([by_role(p, p.parameters.latent, None) for p in used]))
    points = (_weighted_points if weighted else _paper_points)(used, role)[order]
    if k is not None and k > (most := count_distinct(points)):
        raise InputError(
            f"The nodes have {most} different latent positions, too few for k={k} "
            "groups. Ask for fewer, or fit a higher rank."
        )

    blocks = used[0].blocks if weighted and role is None else None
    if blocks is None:
        labels = cluster(points, k, rng, distinct=weighted)
    elif used[0].blocks_are_groups:
        all_blocks = _with_newcomers(blocks.get(), fitted.nodes)
        labels = _blocks_or_clusters(points, all_blocks[order], used[0], k, rng)
    else:
        labels = _cluster_with_blocks(points, blocks.get()[order], k, rng)
    return _largest_first(labels)[np.argsort(order)]


def _with_newcomers(blocks: Ints, nodes: Nodes) -> Ints:
    """Put the nodes that the fit never saw in the largest block that they can join."""
    separate = np.zeros(len(nodes), int) if nodes.groups is None else nodes.groups
    is_new = blocks < 0
    blocks = blocks.copy()
    for group in np.unique(separate[is_new]):
        sizes = np.bincount(blocks[(separate == group) & ~is_new])
        largest = sizes.argmax() if len(sizes) else blocks.max() + 1
        blocks[(separate == group) & is_new] = largest
    return blocks


def _blocks_or_clusters(
    points: Floats,
    blocks: Ints,
    searched: PartFit,
    k: int | None,
    rng: np.random.Generator,
) -> Ints:
    """Take the blocks for the groups, unless the traits show groups that they miss."""
    sizes = np.bincount(blocks)
    if k not in (None, len(sizes)) or sizes.max() > _MOST_IN_ONE * len(blocks):
        return _cluster_with_blocks(points, blocks, k, rng)

    residuals = within_groups(points, blocks)
    if _unseen(points, residuals, searched) < _MOST_UNSEEN * (points**2).sum():
        return blocks

    # That variance may still be noise, which clusters explain no better than blocks.
    clusters = _cluster_with_blocks(points, blocks, k, rng)
    is_better = (within_groups(points, clusters) ** 2).sum() < (residuals**2).sum() / 2
    return clusters if is_better else blocks


def _unseen(points: Floats, residuals: Floats, searched: PartFit) -> float:
    """Sum the squares of the traits that blocks cannot see.

    Blocks are of nodes that form ties with each other. Traits also show nodes that
    avoid their like, that send to others than they hear from, or whose ties last.
    """
    signs = searched.parameters.signs
    nodes = searched.nodes
    width = len(signs) * (1 + nodes.directed)
    in_other_parts = (residuals[:, width:] ** 2).sum()

    if nodes.sides is not None:  # each side has been turned toward its partners
        return float(in_other_parts)
    if nodes.directed:
        as_sender, as_receiver = np.hsplit(points[:, :width], 2)
        return float(in_other_parts + ((as_sender - as_receiver) ** 2).sum() / 2)
    return float(in_other_parts + (points[:, :width][:, signs < 0] ** 2).sum())


def _largest_first(labels: Ints) -> Ints:
    """Renumber groups by falling size, and those of one size by their first member."""
    _, first, labels, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes)))[labels]


def _cluster_with_blocks(
    points: Floats, blocks: Ints, k: int | None, rng: np.random.Generator
) -> Ints:
    """Cluster the traits, and add each block that prevails in none of the clusters."""
    if k is not None and (blocks.min() < 0 or k != len(np.unique(blocks))):
        return cluster(points, k, rng, distinct=True)
    labels = cluster(points, None, rng, distinct=True)
    prevailing = pd.crosstab(labels, blocks).idxmax(axis=1)
    is_missed = (blocks >= 0) & ~np.isin(blocks, prevailing)
    labels = np.where(is_missed, labels.max() + 1 + blocks, labels)
    # If the events hold just the k groups asked for, and the traits do not, take those.
    return labels if k in (None, len(np.unique(labels))) else blocks


def _is_noise(part: PartFit) -> bool:
    """Tell whether a part has latent traits only because a rank was imposed."""
    spectrum, noise = part.diagnostics.spectrum, part.diagnostics.noise
    return noise is not None and max(map(abs, spectrum), default=np.inf) <= noise


def _order(latent: Floats) -> Ints:
    return np.lexsort((*latent.T.round(9), (latent**2).sum(axis=1).round(9)))


def _aligned(part: PartFit, latent: Floats, signs: Floats) -> Floats:
    """Turn one side of a bipartite network, to put nodes near those they attract."""
    nodes = part.nodes
    if nodes.sides is None or nodes.directed:
        return latent
    return np.where(nodes.sides[:, None], latent * signs, latent)


def _weighted_points(parts: list[PartFit], role: str | None) -> Floats:
    blocks = []
    for part in parts:
        # On the relative scale, H is the same kind of number in both parts.
        size = np.sqrt(abs(part.parameters.mean_predictor)) or 1.0
        latent = _aligned(part, part.parameters.latent / size, part.parameters.signs)
        blocks.append(by_role(part, latent, role))
    points = np.hstack(blocks)
    sides = parts[0].nodes.sides
    for side in [slice(None)] if sides is None else [sides, ~sides]:
        points[side] = _directions(points[side])
    return points


def _directions(rows: Floats) -> Floats:
    """Center rows and scale them to about unit length; short ones stay short."""
    # A shift that all nodes share could as well be in the intercept.
    centered = rows - rows.mean(axis=0)
    squares = (centered**2).sum(axis=1, keepdims=True)
    least = 1e-6 * (rows**2).max() + 1e-300  # or rounding would become a direction
    return np.asarray(
        centered / np.sqrt(squares + _SHORT_ROW**2 * squares.mean() + least)
    )


def _paper_points(parts: list[PartFit], role: str | None) -> Floats:
    blocks = []
    for part in parts:
        found = part.parameters
        scaled = np.sqrt(found.propensity)[:, None] * found.latent
        latent, signs = principal_axes(scaled, found.signs, part.nodes.directed)
        sizes = np.maximum((latent**2).sum(axis=0), 1e-300)
        # At a low rank, the largest ratio is that of the last eigenvalue to zero.
        count = len(sizes)
        if count > _RATIOS:
            count = int((sizes[:_RATIOS] / sizes[1 : _RATIOS + 1]).argmax()) + 1
        vectors = _aligned(part, latent / np.sqrt(sizes), signs)[:, :count]
        vectors = by_role(part, vectors, role)
        blocks.append(
            vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-12)
        )
    return np.hstack(blocks)
