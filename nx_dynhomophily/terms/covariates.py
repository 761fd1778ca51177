"""The covariates that a user can ask for."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.terms.relations import Relation, read_relations

NODE_KINDS = ("same", "absdiff", "node_sum", "product", "mix")
STRUCTURAL_KINDS = ("common_neighbors", "reciprocity")


@dataclass(frozen=True, repr=False)
class Term:
    """A covariate, as `same`, `relation` and the others describe it."""

    kind: str
    name: str
    attr: Hashable = None
    relations: tuple[Relation, ...] = ()

    def __repr__(self) -> str:
        return self.name


def _of_attribute(kind: str, attr: Hashable) -> Term:
    if attr is None or not isinstance(attr, Hashable):
        raise InputError(
            f"dh.{kind} takes the name of one attribute, not a {type(attr).__name__}. "
            "Put values on the graphs with nx.set_node_attributes, and name them."
        )
    return Term(kind, f"{kind}({attr})", attr)


def same(attr: Hashable) -> Term:
    """Covariate that is 1 for two nodes with the same value, and otherwise 0.

    A missing value (None, NaN, ``pd.NA`` or no attribute) equals nothing, not even
    another missing value. This is ergm's ``nodematch``.

    Parameters
    ----------
    attr : str
        Name of a node attribute.

    Examples
    --------
    >>> dh.same("class")
    same(class)
    """
    return _of_attribute("same", attr)


def absdiff(attr: Hashable) -> Term:
    """Covariate that is the distance between two nodes' values.

    For numbers that is the absolute difference, and for vectors the Euclidean distance.

    Parameters
    ----------
    attr : str
        Name of a node attribute that every node has.

    Examples
    --------
    >>> dh.absdiff("age")
    absdiff(age)
    """
    return _of_attribute("absdiff", attr)


def node_sum(attr: Hashable) -> Term:
    """Covariate that is the sum of two nodes' values: ergm's ``nodecov``.

    Parameters
    ----------
    attr : str
        Name of a numeric node attribute that every node has.

    Examples
    --------
    >>> dh.node_sum("age")
    node_sum(age)
    """
    return _of_attribute("node_sum", attr)


def product(attr: Hashable) -> Term:
    """Covariate that is the product of two nodes' values.

    Of a true-or-false attribute, it marks the pairs where both have it.

    Parameters
    ----------
    attr : str
        Name of a numeric node attribute that every node has.

    Examples
    --------
    >>> dh.product("smokes")
    product(smokes)
    """
    return _of_attribute("product", attr)


def mix(attr: Hashable) -> Term:
    """Covariates that mark each pair of levels of an attribute: ergm's ``nodemix``.

    The coefficients are named like ``mix(role)[staff,student]``, sender first if the
    network is directed. Levels are sorted, and the first pair of levels that can occur
    is the reference, which has no coefficient.

    Parameters
    ----------
    attr : str
        Name of a node attribute that every node has, with at most 20 levels.

    Examples
    --------
    >>> dh.mix("role")
    mix(role)
    """
    return _of_attribute("mix", attr)


def relation(source: Any, name: str, weight: Hashable | None = None) -> Term:
    """Covariate read from another network or a table of pairs: ergm's ``edgecov``.

    Parameters
    ----------
    source : graph, DataFrame or matrix, or a list of them
        A graph; a DataFrame of pairs, with columns ``source`` and ``target``; a square
        DataFrame labeled by node; or a square array, in the order in which the nodes
        first appear in the snapshots. A list holds one for each snapshot, and each
        transition uses the earlier one's. The values are copied.
    name : str
        Name of the coefficient.
    weight : str, optional
        The edge attribute or column that holds the values. By default, listed pairs
        are 1. Other pairs are 0.

    Notes
    -----
    In an undirected network, either direction of a directed graph counts, and the
    larger value if there are both. The weights of parallel edges add up. Nodes that the
    network does not have are ignored.

    Examples
    --------
    >>> dh.relation(nx.Graph([("Ann", "Bo")]), "friends")
    friends
    """
    if not isinstance(name, str) or not name:
        raise InputError(
            "A relation needs a name, as text, after its source: "
            "dh.relation(friends, 'friends')."
        )
    return Term("relation", name, relations=read_relations(source, name, weight))


def edge_attr(attr: Hashable) -> Term:
    """Covariate that is an edge's attribute in the earlier snapshot.

    It enters dissolution only, since pairs without an edge have no attributes. When
    looking ahead, an edge with no value gets the mean of the fitted edges.

    Parameters
    ----------
    attr : str
        Name of a numeric edge attribute.

    Examples
    --------
    >>> dh.edge_attr("weight")
    edge_attr(weight)
    """
    return _of_attribute("edge_attr", attr)


def common_neighbors() -> Term:
    """Covariate that counts the neighbors two nodes share in the earlier snapshot.

    In a directed network, an arc in either direction makes a neighbor. Edges then
    depend on each other, so forecasts of several steps come from simulation.

    Examples
    --------
    >>> dh.common_neighbors()
    common_neighbors
    """
    return Term("common_neighbors", "common_neighbors")


def reciprocity() -> Term:
    """Covariate that is 1 for u → v if the earlier snapshot has v → u.

    For directed networks. Edges then depend on each other, so forecasts of several
    steps come from simulation.

    Examples
    --------
    >>> dh.reciprocity()
    reciprocity
    """
    return Term("reciprocity", "reciprocity")
