"""Andrea Knecht's classroom, the usual first example of RSiena and btergm."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from nx_dynhomophily.arrays import Bools, Floats
from nx_dynhomophily.datasets.dataset import Dataset
from nx_dynhomophily.datasets.files import (
    Folder,
    PublishedFile,
    locate,
    reading,
    warn_if_changed,
)
from nx_dynhomophily.terms.node_terms import same
from nx_dynhomophily.terms.relation import relation

FILES = (
    PublishedFile(
        "knecht.rda",
        "https://raw.githubusercontent.com/cran/btergm/"
        "a9e5a85f743b29e4a86ca6b49263bf1687f599ab/data/knecht.rda",
        "57f8038055d25f81277c9b5682554fb078bc9f200c2989629e66c3ea15cf77bf",
    ),
)

# The source's codes, from btergm's help page for the data.
_NOT_IN_CLASS = 10
_NO_ANSWER = 0
_CATEGORIES = {
    "sex": {1: "F", 2: "M"},
    "ethnicity": {1: "Dutch", 2: "other"},
    "religion": {1: "Christian", 2: "none", 3: "other"},
}

_DESCRIPTION = """\
Friendship among 26 pupils in their first year at a Dutch secondary school, 2003 to
2004: four directed waves, three months apart. An arc runs from a pupil to a friend
whom the pupil named.

Source: the R package btergm, https://cran.r-project.org/package=btergm
Credit: Knecht, Friendship Selection and Friends' Influence, Utrecht University (2008);
Snijders, van de Bunt and Steglich, Social Networks 32(1), 44-60 (2010).
License: none stated for the data, which btergm carries with Knecht's permission.

Quirks: Pupil 2 gave no answers in wave 2, nor did pupils 16 and 19 in wave 3; their
arcs are in G.graph["unobserved"]. Pupil 21 left after wave 2, and stays in the graphs
with all pairs in G.graph["forbidden"]. A missing answer is left off the node; alcohol
was first asked in wave 2. Delinquency and alcohol run from 1 (never) to 5 (more than
ten times in three months). The relation `primary` is as published, where ten pairs
are marked in one direction only.
"""


class _Survey(NamedTuple):
    """The source's objects, as arrays with a row for each pupil."""

    friendship: list[Floats]
    primary: Floats
    answers: list[dict[str, Floats]]  # by wave, then by question


def load_knecht(data_dir: Folder = None) -> Dataset:
    """Load four waves of directed friendship among 26 pupils of a Dutch class.

    Parameters
    ----------
    data_dir : path, optional
        The folder with the file ``knecht.rda``, or with a subfolder ``knecht`` that
        has it. The default is the environment variable ``NX_DYNHOMOPHILY_DATA``;
        without it, the file (1 kB) is downloaded once and cached.

    Returns
    -------
    Dataset
        Directed graphs of the pupils 1 to 26, at the times 1 to 4. They carry their
        unobserved pairs, and forbid those of a pupil who left, so `fit` needs no
        further argument. Nodes have ``sex`` (``"F"`` or ``"M"``) and ``age`` and, where
        known, ``ethnicity``, ``religion``, ``advice`` (the primary school's, on the
        level of further schooling), ``delinquency`` and ``alcohol``; the last two
        change by wave. The covariates are ``same(sex)`` and ``primary``, which marks
        pupils from the same primary school.

    See Also
    --------
    load_high_school : A larger school, observed by the hour.

    Examples
    --------
    >>> dh.datasets.load_knecht()  # doctest: +SKIP
    <Dataset: 26 nodes, 4 snapshots, 2 covariates>
    """
    (path,) = locate("knecht", FILES, data_dir)
    study = _read(path)
    snapshots: list[nx.Graph[Any]] = []
    for index, cells in enumerate(study.friendship):
        G = _graph(cells == 1)
        G.graph.update(time=index + 1, series=0)
        if unobserved := _pairs(np.isnan(cells)):
            G.graph["unobserved"] = unobserved
        if forbidden := _pairs(cells == _NOT_IN_CLASS):
            G.graph["forbidden"] = forbidden
        for question, codes in study.answers[index].items():
            nx.set_node_attributes(G, _decode(question, codes), question)
        snapshots.append(G)
    primary = relation(_graph(study.primary == 1), "primary")
    warn_if_changed(FILES, [path])
    return Dataset(snapshots, [same("sex"), primary], _DESCRIPTION)


def _read(path: Path) -> _Survey:
    import rdata

    with reading(path, NotImplementedError), warnings.catch_warnings():
        # rdata warns of a file of unknown type, and then fails on it.
        warnings.filterwarnings("ignore", module="rdata")
        source = rdata.read_rda(path)
        friendship = [np.asarray(wave, float) for wave in source["friendship"].values()]
        fixed = {
            str(question): np.asarray(codes, float)
            for question, codes in source["demographics"].items()
        }
        fixed["advice"] = np.asarray(source["advice"], float).ravel()
        delinquency = np.asarray(source["delinquency"], float).T
        answers = [{**fixed, "delinquency": codes} for codes in delinquency]
        alcohol = np.asarray(source["alcohol"], float).T
        for wave, codes in zip(answers[1:], alcohol, strict=True):
            wave["alcohol"] = codes
        return _Survey(friendship, np.asarray(source["primary"], float), answers)


def _pairs(marked: Bools) -> list[tuple[int, int]]:
    """List the marked cells off the diagonal, numbering the pupils from 1."""
    return [(i + 1, j + 1) for i, j in np.argwhere(marked).tolist() if i != j]


def _graph(marked: Bools) -> nx.DiGraph[Any]:
    G: nx.DiGraph[Any] = nx.DiGraph()
    G.add_nodes_from(range(1, len(marked) + 1))
    G.add_edges_from(_pairs(marked))
    return G


def _decode(question: str, codes: Floats) -> dict[int, int | str]:
    """Return the answer of each pupil who gave one, with categories by name."""
    names = _CATEGORIES.get(question, {})
    return {
        pupil: names.get(code, code)
        for pupil, code in enumerate(map(int, codes), start=1)
        if code != _NO_ANSWER
    }
