"""Sort nodes into communities by their latent traits."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Ints, Seed, generator
from nx_dynhomophily.errors import InputError, check_choice, check_count
from nx_dynhomophily.estimation.parameters import principal_axes
from nx_dynhomophily.latent.clustering import cluster, count_distinct
from nx_dynhomophily.latent.positions import by_role, no_traits
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.model.part_fit import ROLES, PartFit

_SHORT_ROW = 0.2  # of the typical length; a shorter row points mostly at noise
_RATIOS = 20  # how many eigenvalue ratios the paper's method compares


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
        The number of groups; by default chosen from the embedding, up to 40. A model
        without latent traits has one group.
    part : {None, "formation", "dissolution"}
        By default both.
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

    See Also
    --------
    plot_embedding : Draws the groups.
    nearest : The nodes most like one node.
    node_types : Sorts nodes by their propensities instead.

    Notes
    -----
    Rows are centered, scaled to about unit length and clustered by k-means. The chosen
    k has the best mean silhouette among the partitions that do not cut a cloud in two,
    as two groups do whose centers have a cosine above 1/3 and lie fewer than eight
    standard deviations apart.

    A small or weak group barely shows in the traits. So for a model from `fit`, groups
    are also sought in the ties that formed, by splitting the network again and again,
    and each that the clusters lack is added, if it is no closer to one other group
    than to the rest. That is left out for ``method="paper"``, for one `role`, for
    dissolution alone, and past 3 million rows in the fit.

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
    rng, weighted = generator(seed), method == "weighted"
    parts = fitted.part_fits if part is None else (fitted.part_fit(part),)
    if k is not None:
        check_count("k", k)
    used = [p for p in parts if p.rank]
    if weighted and k is None:
        used = [p for p in used if not _is_noise(p)]
    if k == 1 or (k is None and not used):
        return [set(model.nodes)]
    if not used:
        raise no_traits(fitted, parts[0].name)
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
    else:
        labels = _cluster_with_blocks(points, blocks.get()[order], k, rng)
    groups: dict[int, set[Hashable]] = {}
    for row, label in zip(order.tolist(), labels.tolist(), strict=True):
        groups.setdefault(label, set()).add(fitted.nodes.labels[row])
    return sorted(groups.values(), key=len, reverse=True)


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
    points, sides = np.hstack(blocks), parts[0].nodes.sides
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
