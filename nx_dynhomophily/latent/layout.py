"""Lay all dimensions of a latent space out on a page."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.model.part_fit import PartFit

# t-SNE takes about two seconds for each thousand nodes, so it gets only a sample.
_MOST_LANDMARKS = 1500
_NEAREST_LANDMARKS = 3

# About how many neighbors t-SNE keeps close. A group no larger than this collapses
# to a dot, and with far fewer, noise breaks into islands.
_PERPLEXITY = 20

_SPREADING_ROUNDS = 60
_MOST_SPREAD = 5000  # with more nodes, the eye reads densities and no single points

# A model never changes, and a film of its snapshots asks for one layout many times.
_KNOWN: WeakKeyDictionary[PartFit, dict[str | None, Floats]] = WeakKeyDictionary()


def page_layout(part: PartFit, role: str | None, room: float = 0.25) -> Floats:
    """Return a point for each node, near those whose traits are like its own.

    The layout is about one unit wide. If the network is directed, `role` says whose
    traits count: the senders', the receivers', or with None both. `room` is as in
    `spread_apart`.
    """
    known = _KNOWN.setdefault(part, {})
    if role not in known:
        known[role] = _flattened(_traits(part, role))
    return spread_apart(known[role], room)


def spread_apart(points: Floats, room: float) -> Floats:
    """Scale points to a width of about 1, and part those that hide each other.

    On a grid, n points would be 1 / √n apart. They get the share `room` of that.
    """
    from scipy.spatial import KDTree

    points = points - points.mean(axis=0)
    points /= np.ptp(points, axis=0).max() or 1.0
    if len(points) > _MOST_SPREAD:
        return np.asarray(points)

    # Points that coincide have no direction in which to part, so shake all a little.
    distance = room / np.sqrt(len(points))
    points += np.random.default_rng(0).normal(scale=distance / 4, size=points.shape)

    # Each point backs away from its six nearest, which would surround it in a packing.
    # The nearest of all is the point itself, which pushes nowhere.
    places = list(range(1, min(7, len(points)) + 1))
    for _ in range(_SPREADING_ROUNDS):
        distances, nearest = KDTree(points).query(points, places)
        overlap = (distance / np.maximum(distances, 1e-12) - 1).clip(0)
        away = points[:, None] - points[nearest]
        points += (overlap[:, :, None] * away).sum(axis=1) / 2
    return np.asarray(points)


def _traits(part: PartFit, role: str | None) -> Floats:
    """Return a row for each node, such that near rows mean like partners."""
    nodes = part.nodes
    latent = part.parameters.latent
    if nodes.directed:
        senders, receivers = np.split(latent, 2)
        if role is None:
            return np.hstack([senders, receivers])
        return senders if role == "out" else receivers

    if nodes.sides is not None:
        # Turn one side, which puts its nodes near those that they attract.
        return np.where(nodes.sides[:, None], latent * part.parameters.signs, latent)
    return latent


def _flattened(traits: Floats) -> Floats:
    """Bring any number of dimensions to two, keeping each node's neighbors."""
    from sklearn.manifold import TSNE
    from sklearn.neighbors import KNeighborsRegressor
    from threadpoolctl import threadpool_limits

    count, rank = traits.shape
    if rank <= 2:
        return np.pad(traits, ((0, 0), (0, 2 - rank)))
    if len(np.unique(traits, axis=0)) <= 3:
        # So few places lie in a plane, which their first two principal axes span.
        centered = traits - traits.mean(axis=0)
        axes = np.linalg.eigh(centered.T @ centered).eigenvectors
        return np.asarray(centered @ axes[:, [-1, -2]])

    landmarks = np.random.default_rng(0).permutation(count)[:_MOST_LANDMARKS]
    perplexity = min(_PERPLEXITY, (len(landmarks) - 1) / 3)
    tsne = TSNE(perplexity=perplexity, max_iter=500, random_state=0)

    # Threads would add up the forces in another order each time, and move the picture.
    with threadpool_limits(1):
        placed = tsne.fit_transform(traits[landmarks]).astype(float)

    points = np.empty((count, 2))
    if count > len(landmarks):
        between = KNeighborsRegressor(_NEAREST_LANDMARKS, weights="distance")
        points = between.fit(traits[landmarks], placed).predict(traits)
    points[landmarks] = placed
    return points
