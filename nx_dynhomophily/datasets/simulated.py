"""Networks with known answers, which need no download."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, Seed, generator
from nx_dynhomophily.datasets.dataset import Dataset
from nx_dynhomophily.errors import InputError, check_count
from nx_dynhomophily.forecasting.simulate import simulate
from nx_dynhomophily.model.make import make_model
from nx_dynhomophily.model.model import Model
from nx_dynhomophily.terms.node_terms import absdiff, same
from nx_dynhomophily.terms.relation import relation

_CLASS_SIZES = {"A": 28, "B": 22, "C": 26, "D": 20, "E": 30, "F": 24}
_SCHOOL = """\
A simulated school: 30 snapshots of who talks to whom among 150 pupils in 6 classes.

Nodes have `class`, `gender` and `age`. Ties form more often between classmates, pupils
of one gender and pupils close in age; ties between friends form more often and last
longer. `class` is left out of the covariates, so that a fit must find the classes as
latent traits. `true_theta` and `true_eta` are the propensities that made the data, up
to scale."""


def make_school(seed: Seed = None) -> Dataset:
    """Simulate a school whose classes are there to be found.

    Parameters
    ----------
    seed : int, Generator, RandomState or None

    Returns
    -------
    Dataset
        30 snapshots of 150 pupils, with the node attributes ``class``, ``gender``,
        ``age``, ``true_theta`` and ``true_eta``. The covariates are gender, age and
        friendship, but not class.

    See Also
    --------
    load_high_school, load_knecht : Real schools.

    Examples
    --------
    >>> school = dh.datasets.make_school(seed=1)
    >>> len(school.snapshots), school.covariates
    (30, [same(gender), absdiff(age), friends])
    """
    rng = generator(seed)
    classes = np.repeat(np.arange(len(_CLASS_SIZES)), list(_CLASS_SIZES.values()))
    theta = 0.075 * np.exp(rng.normal(0, 0.35, len(classes)).clip(-0.8, 0.8))
    eta = 0.62 * np.exp(rng.normal(0, 0.15, len(classes)).clip(-0.35, 0.35))

    G: nx.Graph[Any] = nx.Graph()
    for pupil, group in enumerate(classes.tolist()):
        attributes = {
            "class": list(_CLASS_SIZES)[group],
            "gender": str(rng.choice(["F", "M"])),
            "age": round(rng.uniform(15, 18), 1),
            "true_theta": float(theta[pupil]),
            "true_eta": float(eta[pupil]),
        }
        G.add_node(pupil, **attributes)

    # Friendships lie mostly within classes, so that they overlap the latent traits.
    chance = np.where(classes[:, None] == classes, 0.1, 0.005)
    pairs: Any = np.argwhere(np.triu(rng.random(chance.shape) < chance, 1)).tolist()
    friends: nx.Graph[int] = nx.Graph(pairs)
    covariates = [same("gender"), absdiff("age"), relation(friends, "friends")]

    model = make_model(
        G,
        covariates,
        theta=theta,
        eta=eta,
        beta=[1.0, -0.4, 15.0],
        nu=[-0.15, 0.0, -0.5],
        intercepts=(1.8, 1.2),
        formation_latent=_blocks(classes, 12 * np.eye(len(_CLASS_SIZES))),
    )
    return Dataset(simulate(model, 30, seed=rng), covariates, _SCHOOL)


_BLOCKS = {
    1: np.diag([0.04, 0.04, 0.04]) + 0.01,
    2: np.diag([0.15, 0.10, 0.05]) + 0.10,
}


def paper_model(
    setting: int, p: int, *, uneven: bool = False, seed: Seed = None
) -> Model:
    """Make Model 1 or Model 2 of the simulation study of Jiang, Yao and Yu.

    θ = 1, η = 0.5, β and ν are random unit vectors, the intercepts are 0, and H is a
    block matrix of three equal groups, which nodes carry as the attribute ``block``.

    The paper does not state its covariates. These match its reported range of
    probabilities roughly: ``z1``, ``z2`` and ``z3`` are s × 0.16 × Beta(1, 2), where
    the random sign s is shared with that covariate's coefficients.

    Parameters
    ----------
    setting : {1, 2}
        Model 1 has weak blocks, and Model 2 strong ones. Models 3 and 4 are the same
        two, with the true probabilities passed to `fit_nsl` as ``frequencies``.
    p : int
        The number of nodes, from 3 to 5,000.
    uneven : bool, default False
        Multiply each θ and η by a draw from U(0.4, 1.2). The paper's constant values
        flatter any estimator that shrinks them.
    seed : int, Generator, RandomState or None

    Returns
    -------
    Model
        On the unit scale.

    See Also
    --------
    make_school

    Examples
    --------
    >>> truth = dh.datasets.paper_model(2, 30, seed=0)
    >>> truth.covariates, truth.formation.rank
    ([z1, z2, z3], 3)
    """
    if not isinstance(setting, int | np.integer) or setting not in _BLOCKS:
        raise InputError(
            f"setting={setting!r} is not known. Use 1 or 2; Models 3 and 4 are those "
            "two, fitted with frequencies= set to their true probabilities."
        )
    check_count("p", p, 3)
    if p > 5000:
        raise InputError(
            "The covariates are p × p, so p is at most 5,000. Use dh.make_model."
        )

    # Three equal blocks make the latent structure.
    rng = generator(seed)
    blocks = np.arange(p) * 3 // p
    G = nx.empty_graph(p)
    nx.set_node_attributes(G, dict(enumerate(blocks.tolist())), "block")

    # Three symmetric covariates, each with a coefficient of its own sign.
    signs = rng.choice([-1.0, 1.0], 3)
    halves = (np.triu(sign * 0.16 * rng.beta(1, 2, (p, p)), 1) for sign in signs)
    covariates = [relation(half + half.T, f"z{k}") for k, half in enumerate(halves, 1)]
    beta, nu = (signs * size / np.linalg.norm(size) for size in rng.random((2, 3)))

    theta, eta = rng.uniform(0.4, 1.2, (2, p)) if uneven else np.ones((2, p))
    latent = _blocks(blocks, _BLOCKS[int(setting)])
    model = make_model(
        G,
        covariates,
        theta=theta,
        eta=eta / 2,
        beta=beta,
        nu=nu,
        intercepts=0,
        formation_latent=latent,
        dissolution_latent=latent,
    )
    return model.rescale("unit")


def _blocks(groups: Ints, between: Floats) -> tuple[Floats, Floats]:
    """Write the matrix of values between nodes' groups as (U, λ)."""
    values, vectors = np.linalg.eigh(between)
    return vectors[groups], values
