"""Where nodes lie in a part's latent space, and which lie close together."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.errors import InputError, check_choice, check_count, suggest
from nx_dynhomophily.latent.layout import page_layout
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.model.part_fit import ROLES, PartFit


def nearest(
    model: Model,
    node: Hashable,
    k: int,
    *,
    part: str = "formation",
    role: str | None = None,
) -> pd.Series[float]:
    """Find the nodes whose latent traits are most like those of one node.

    Distance is Euclidean, over all dimensions of the part's ``embedding``. Near nodes
    treat others alike; they need not be linked to each other.

    Parameters
    ----------
    model : Model
    node : node
    k : int
        How many to find; fewer come back if there are no more.
    part : {"formation", "dissolution", "strength"}
    role : {None, "out", "in"}
        If directed, compare nodes as senders, as receivers, or by default as both.

    Returns
    -------
    Series
        Distances by node, nearest first, without `node` itself. If the network is
        bipartite, only nodes of its own side.

    See Also
    --------
    plot_neighbors : Draws them.
    communities

    Examples
    --------
    >>> traits = ([0.0, 0.1, 0.4, 1.0], 1)
    >>> G = nx.empty_graph("abcd")
    >>> model = dh.make_model(G, theta=0.1, eta=0.5, formation_latent=traits)
    >>> dh.nearest(model, "c", 2).round(2).to_dict()
    {'b': 0.3, 'a': 0.4}
    """
    fitted = data_of(model)
    rows, distances = nearest_rows(latent_part(fitted, part), node, k, role)
    return pd.Series(distances, fitted.nodes.index[rows], name="distance")


def latent_layout(
    model: Model,
    *,
    part: str = "formation",
    dims: Sequence[int] | str = (0, 1),
    role: str = "out",
) -> dict[Hashable, Floats]:
    """Place nodes by a part's embedding, for ``nx.draw``.

    Parameters
    ----------
    model : Model
    part : {"formation", "dissolution", "strength"}
    dims : pair of int or "all", default (0, 1)
        Columns of the embedding; 0 is the strongest. With rank 1, dimension 1 is zero.
        ``"all"`` flattens all of them, as in `plot_embedding`.
    role : {"out", "in"}
        If directed, place nodes as senders or as receivers.

    Returns
    -------
    dict
        An array (x, y) for each node, in the units of the embedding unless flattened.

    See Also
    --------
    plot_embedding, nearest

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> model = dh.fit(school.snapshots, school.covariates)
    >>> nx.draw(school.snapshots[-1], dh.latent_layout(model), node_size=20)
    """
    fitted = data_of(model)
    points = plane(latent_part(fitted, part), dims, role)
    return dict(zip(model.nodes, points, strict=True))


def latent_part(fitted: ModelData, name: str) -> PartFit:
    """Return a part, refusing one without latent traits."""
    part = fitted.part_fit(name)
    if not part.rank:
        raise no_traits(fitted, name)
    return part


def no_traits(fitted: ModelData, name: str) -> InputError:
    """Word the refusal of a part of rank 0."""
    remedies = [f"use part={part.name!r}" for part in fitted.part_fits if part.rank]
    if fitted.origin.maker == "make_model":
        remedies.append(f"make the model with {name}_latent")
    else:
        remedies.append("fit with rank=2 to get the strongest ones, which may be noise")
    return InputError(
        f"The {name} part has rank 0, so it has no latent traits. "
        f"{', or '.join(remedies).capitalize()}."
    )


def by_role(part: PartFit, values: Floats, role: str | None) -> Floats:
    """Turn rows by node role into rows by node; None sets both roles side by side."""
    check_choice("role", role, (*ROLES, None))
    if not part.nodes.directed:
        return values
    halves = np.split(values, 2)
    return np.hstack(halves) if role is None else halves[ROLES.index(role)]


def plane(part: PartFit, dims: Sequence[int] | str, role: str) -> Floats:
    """Return two columns of the embedding, or all in two; that after rank 1 is zero."""
    check_choice("role", role, ROLES)
    if isinstance(dims, str) and dims == "all":
        if part.rank > 2:
            return page_layout(part, role)
        dims = (0, 1)

    latent = by_role(part, part.parameters.latent, role)
    if part.rank == 1:
        latent = np.pad(latent, ((0, 0), (0, 1)))
    chosen: list[Any] = list(dims) if np.iterable(dims) else []
    valid = all(
        isinstance(d, int | np.integer) and 0 <= d < latent.shape[1] for d in chosen
    )
    if len(chosen) != 2 or not valid:
        raise InputError(
            f"dims={dims!r} is not a pair of dimensions of {part.name}, which has "
            f"rank {part.rank}. Give two whole numbers from 0 to "
            f"{latent.shape[1] - 1}, or 'all'."
        )
    return latent.take(chosen, axis=1)


def position_of(part: PartFit, node: Any) -> int:
    """Find one node, with suggestions for a mistyped name."""
    nodes = part.nodes
    if isinstance(node, str) and node not in nodes.position:
        names = [label for label in nodes.labels if isinstance(label, str)]
        if names:
            raise InputError(f"The model has no node {node!r}. {suggest(node, names)}")
    return int(nodes.find([node])[0])


def nearest_rows(
    part: PartFit, node: Any, k: int, role: str | None
) -> tuple[Ints, Floats]:
    """Return the positions of a node's nearest neighbors, and their distances."""
    check_count("k", k)
    own = position_of(part, node)
    sides = part.nodes.sides
    latent = by_role(part, part.parameters.latent, role)
    distances = np.linalg.norm(latent - latent[own], axis=1)
    others = np.arange(len(latent)) != own
    if sides is not None:
        others &= sides == sides[own]
    rows = np.flatnonzero(others)
    rows = rows[np.argsort(distances[rows], kind="stable")[:k]]
    return rows, distances[rows]
