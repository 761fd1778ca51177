"""Cluster points by k-means, and choose the number of clusters."""

from __future__ import annotations

from itertools import combinations

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Ints

SAMPLE = 2000
"""How many points are used to choose k and to find starting centers."""

MAX_GROUPS = 40

# Real groups hold cliques of their own, which the silhouette alone would split off.
_SAME_WAY = 1 / 3  # a cosine; that of unrelated groups is 0 or less
_CLEAR_GAP = 8.0  # standard deviations between centers


def cluster(
    points: Floats, k: int | None, rng: np.random.Generator, *, distinct: bool
) -> Ints:
    """Label points, of which at least `k` differ.

    Without `k`, take the partition with the best mean silhouette. If `distinct`, pass
    over those that cut one cloud in two, and give one cluster if all do.
    """
    from sklearn.cluster import KMeans

    sample = points
    if len(points) > SAMPLE:
        sample = points[rng.choice(len(points), SAMPLE, replace=False)]
    if k is None:
        centers = _best_centers(sample, distinct)
    elif k <= count_distinct(sample):
        centers = _partitions(sample, [k])[0][0]
    else:
        return np.asarray(
            KMeans(k, random_state=rng.integers(2**31)).fit_predict(points)
        )
    return _refine(points, centers)[1]


def count_distinct(points: Floats) -> int:
    """Count the points that differ by more than rounding."""
    # Distinct points all but surely have distinct shadows on an arbitrary line.
    line = np.random.default_rng(0).standard_normal(points.shape[1])
    return 1 + int((np.diff(np.sort(points @ line)) > 1e-10).sum())


def within_groups(points: Floats, labels: Ints) -> Floats:
    """Subtract from each point the mean of its group."""
    return np.asarray(points - pd.DataFrame(points).groupby(labels).transform("mean"))


def two_means(values: Floats) -> float:
    """Find the cut with the least sum of squares on its sides; NaN if all are equal."""
    ordered = np.sort(values)
    if not len(ordered) or ordered[-1] - ordered[0] < 1e-9:
        return np.nan
    below = np.arange(1, len(ordered))
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (below * below[::-1])
    low, high = np.split(ordered, [between.argmax() + 1])
    return float(low.mean() + high.mean()) / 2


def _best_centers(points: Floats, distinct: bool) -> Floats:
    from scipy.spatial.distance import pdist, squareform
    from sklearn.metrics import silhouette_score

    # Groups that differ freely need a dimension each; the spare ones are for the rest.
    most = min(points.shape[1] + 8, MAX_GROUPS, count_distinct(points), len(points) - 1)
    distances = squareform(pdist(points))
    best = -np.inf
    chosen = points.mean(axis=0, keepdims=True)
    for centers, labels in _partitions(points, list(range(2, most + 1))):
        if distinct and _cuts_a_cloud(points, centers, labels):
            continue
        if (width := silhouette_score(distances, labels, metric="precomputed")) > best:
            best, chosen = width, centers
    return np.asarray(chosen)


def _partitions(points: Floats, counts: list[int]) -> list[tuple[Floats, Ints]]:
    """Run k-means from Ward's clusters, as random starts tend to miss small groups."""
    from scipy.cluster.hierarchy import linkage

    tree = linkage(points, "ward")[:, :2].astype(int).tolist()
    members = {point: [point] for point in range(len(points))}
    starts = {len(points): points}
    for merged, (left, right) in enumerate(tree, len(points)):
        members[merged] = members.pop(left) + members.pop(right)
        if len(members) in counts:
            centers = [points[rows].mean(axis=0) for rows in members.values()]
            starts[len(members)] = np.array(centers)
    return [_refine(points, starts[k]) for k in counts]


def _refine(points: Floats, centers: Floats) -> tuple[Floats, Ints]:
    from sklearn.cluster import KMeans

    found = KMeans(len(centers), init=centers, n_init=1).fit(points)
    return found.cluster_centers_, found.labels_


def _cuts_a_cloud(points: Floats, centers: Floats, labels: Ints) -> bool:
    """Tell whether two clusters lie in one direction, with no clear gap between."""
    lengths = np.linalg.norm(centers, axis=1)
    aligned = centers @ centers.T > _SAME_WAY * np.outer(lengths, lengths)
    offsets = points - centers[labels]
    for a, b in combinations(range(len(centers)), 2):
        if aligned[a, b]:
            line = centers[b] - centers[a]
            spread = (offsets[(labels == a) | (labels == b)] @ line).std()
            if line @ line < _CLEAR_GAP * spread:
                return True
    return False
