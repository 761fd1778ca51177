"""The MADStat co-citation and co-authorship networks of statisticians."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from nx_dynhomophily.datasets.dataset import Dataset
from nx_dynhomophily.datasets.files import (
    Folder,
    PublishedFile,
    locate,
    reading,
    warn_if_changed,
)

_REPOSITORY = (
    "https://raw.githubusercontent.com/ZhengTracyKe/MADStat/"
    "f1a946a543275b1364b58e9373562d98ac904066/"
)
_COCITATION_FOLDER = "Ready-to-use%20data%20matrice/Co-citation%20networks/"
_COAUTHORSHIP_FOLDER = "Code%20for%20the%20paper/4.%20Sankey/data/"

FILES = (
    PublishedFile(
        "CiteeDynamicFinal.mat",
        _REPOSITORY + _COCITATION_FOLDER + "CiteeDynamicFinal.mat",
        "62a8e947aee55fe715671533b5afa984eaeb43cc511d1d44f8677b23d5d64aa0",
    ),
    PublishedFile(
        "author_name.txt",
        _REPOSITORY + _COCITATION_FOLDER + "author_name.txt",
        "1be7bc4c8d2abaa714da469d92def34bed20833d9f59edffe885b1b410769a06",
    ),
    PublishedFile(
        "YearlyCoauNetworks_4journals.mat",
        _REPOSITORY + _COAUTHORSHIP_FOLDER + "YearlyCoauNetworks_4journals.mat",
        "66dc477d124f78d070220587dcb6f099661a034c32ca9988eed8745daeb6f35e",
    ),
)

_LEAST_EDGES = 5
_CREDIT = """
Source: MADStat, https://github.com/ZhengTracyKe/MADStat
Credit: Ji, Jin, Ke and Li, Journal of Business & Economic Statistics 40(2),
469-485 (2022).
License: none stated.

Quirks: A name that two of the cited authors share is followed by its line in
author_name.txt, in parentheses.
"""
_COCITATION = f"""\
Co-citation among 2,831 statisticians in 21 overlapping windows of years. A
snapshot's time is its window's first year, 1991 to 2011.
{_CREDIT}\
Because windows overlap, successive snapshots share citations. The number of edges
falls by four fifths over time, whereas the model assumes steady rates. The subset of
576 authors in the model's paper cannot be rebuilt from the published files.
"""
_COAUTHORSHIP = f"""\
Co-authorship among 631 statisticians in four journals, yearly from 1975 to 2015.
An edge's weight is the source's count for that pair and year. Of the 2,831 authors
in the co-citation networks, these have at least five edges to the others, summed
over the years.
{_CREDIT}\
Edges to authors who were left out are gone, so some nodes keep fewer than five. The
model's paper has 466 authors by the same rule, from data on 36 journals that cannot
be rebuilt from these files.
"""


def load_cocitation(data_dir: Folder = None) -> Dataset:
    """Load 21 overlapping windows of co-citation among 2,831 statisticians.

    Parameters
    ----------
    data_dir : path, optional
        The folder with the files, or with a subfolder ``madstat`` that has them.
        The default is the environment variable ``NX_DYNHOMOPHILY_DATA``; without
        it, the files (4.3 MB) are downloaded once and cached.

    Returns
    -------
    Dataset
        One series, whose times are the windows' first years. Nodes are authors'
        names. There are no attributes or covariates.

    See Also
    --------
    load_coauthorship

    Examples
    --------
    >>> dh.datasets.load_cocitation()  # doctest: +SKIP
    <Dataset: 2,831 nodes, 21 snapshots, 0 covariates>
    """
    cited, names = locate("madstat", FILES[:2], data_dir)
    matrices, lines = _variables(cited, "CiteeAdjAggregate", "keepNodeID")
    authors = _authors(names, lines)
    snapshots = [
        _graph(matrix, authors, year, weighted=False)
        for year, matrix in enumerate(matrices, start=1991)
    ]
    warn_if_changed(FILES[:2], [cited, names])
    return Dataset(snapshots, [], _COCITATION)


def load_coauthorship(data_dir: Folder = None) -> Dataset:
    """Load 41 years of co-authorship among 631 statisticians.

    Parameters
    ----------
    data_dir : path, optional
        The folder with the files, or with a subfolder ``madstat`` that has them.
        The default is the environment variable ``NX_DYNHOMOPHILY_DATA``; without
        it, the files (4.6 MB) are downloaded once and cached.

    Returns
    -------
    Dataset
        One series, whose times are the years 1975 to 2015. Nodes are authors' names,
        as in `load_cocitation`, and edges have a ``weight``. There are no covariates.

    See Also
    --------
    load_cocitation

    Examples
    --------
    >>> dh.datasets.load_coauthorship()  # doctest: +SKIP
    <Dataset: 631 nodes, 41 snapshots, 0 covariates>
    """
    cited, names, coauthored = locate("madstat", FILES, data_dir)
    (lines,) = _variables(cited, "keepNodeID")
    authors = _authors(names, lines)
    matrices, years = _variables(coauthored, "CoauAdjYearly_4J", "Year_all")
    matrices = [_restrict(matrix, lines.astype(int) - 1) for matrix in matrices]
    edges = sum((m > 0).sum(axis=1) - (m.diagonal() > 0) for m in matrices)
    active = np.flatnonzero(edges >= _LEAST_EDGES)
    authors = [authors[k] for k in active]
    snapshots = [
        _graph(_restrict(matrix, active), authors, int(year), weighted=True)
        for year, matrix in zip(years, matrices, strict=True)
    ]
    warn_if_changed(FILES, [cited, names, coauthored])
    return Dataset(snapshots, [], _COAUTHORSHIP)


def _variables(path: Path, *names: str) -> list[Any]:
    """Read MATLAB vectors or cell arrays as flat arrays."""
    from scipy.io import loadmat, matlab

    with reading(path, matlab.MatReadError, TypeError):
        content = loadmat(path, variable_names=names)
        return [content[name].ravel() for name in names]


def _authors(path: Path, lines: NDArray[Any]) -> list[str]:
    """Look up names by line, counted from 1, and tell namesakes apart."""
    with reading(path):
        everyone = path.read_text(encoding="utf-8").split("\n")
        names = {int(line): everyone[int(line) - 1].strip() for line in lines}
    uses = Counter(names.values())
    return [name if uses[name] == 1 else f"{name} ({k})" for k, name in names.items()]


def _restrict(matrix: Any, rows: NDArray[Any]) -> Any:
    from scipy.sparse import csr_array

    return csr_array(matrix)[rows][:, rows]


def _graph(matrix: Any, authors: list[str], year: int, weighted: bool) -> nx.Graph[Any]:
    from scipy.sparse import triu

    pairs = triu(matrix, k=1, format="coo")
    pairs.eliminate_zeros()
    names = np.array(authors, dtype=object)
    ends = names[pairs.row].tolist(), names[pairs.col].tolist()
    G: nx.Graph[Any] = nx.Graph(time=year, series=0)
    G.add_nodes_from(authors)
    if weighted:
        G.add_weighted_edges_from(zip(*ends, map(int, pairs.data), strict=True))
    else:
        G.add_edges_from(zip(*ends, strict=True))
    return G
