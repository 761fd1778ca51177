"""What every loader returns."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import networkx as nx

from nx_dynhomophily.display import Section, Summary

if TYPE_CHECKING:
    from nx_dynhomophily.terms.term import Term


@dataclass(frozen=True, repr=False)
class Dataset:
    """A dynamic network, ready for ``fit(data.snapshots, data.covariates)``.

    Attributes
    ----------
    snapshots : list of Graph
        The network, in time order.
    covariates : list of Term
        The covariates that usually go with it; there may be none.
    description : str
        Its source, credit, license and quirks.

    See Also
    --------
    make_school, load_knecht, load_high_school

    Examples
    --------
    >>> dh.datasets.Dataset([nx.path_graph(3)] * 2, [], "A path that stays.")
    <Dataset: 3 nodes, 2 snapshots, 0 covariates>
    """

    snapshots: list[nx.Graph[Any]]
    covariates: list[Term]
    description: str

    def __repr__(self) -> str:
        sizes = {
            "node": len(set().union(*self.snapshots)),
            "snapshot": len(self.snapshots),
            "covariate": len(self.covariates),
        }
        parts = (f"{n:,} {noun}{'' if n == 1 else 's'}" for noun, n in sizes.items())
        return f"<Dataset: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        # Join the lines that were wrapped, but not those of a label such as "License:".
        paragraphs = re.split(r"\n+(?=[A-Z]\w+: )|\n\n", self.description.strip())
        if self.covariates:
            paragraphs.append(f"Covariates: {', '.join(map(str, self.covariates))}.")
        return Summary([Section(repr(self).strip("<>"), [], paragraphs)])._repr_html_()
