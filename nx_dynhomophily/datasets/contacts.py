"""The SocioPatterns face-to-face contact networks."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from nx_dynhomophily.datasets.dataset import Dataset
from nx_dynhomophily.datasets.files import (
    Folder,
    PublishedFile,
    locate,
    reading,
    warn_if_changed,
)
from nx_dynhomophily.readers.edgelist import snapshots_from_edgelist
from nx_dynhomophily.terms.node_terms import product, same
from nx_dynhomophily.terms.relation import relation

_SITE = "https://sociopatterns.org/assets/data/"

HIGH_SCHOOL_FILES = (
    PublishedFile(
        "High-School_data_2013.csv.gz",
        _SITE + "HighSchool2013_proximity_net.csv.gz",
        "ecf4a90312c8d72057f72e936c366b470e63876da7db846300044795f045e2ea",
    ),
    PublishedFile(
        "metadata_2013.txt",
        _SITE + "HighSchool2013_metadata.txt",
        "b960986186214d2dede8496a6d5c270805d150b88a0b76419815f1b5ccca4dd8",
    ),
    PublishedFile(
        "Friendship-network_data_2013.csv.gz",
        _SITE + "HighSchool2013_friendship_network.csv.gz",
        "22b2c9d09bfca93a18962698918ad58dce683952dc4fce4c69a9fc03d3c11713",
    ),
    PublishedFile(
        "Facebook-known-pairs_data_2013.csv.gz",
        _SITE + "HighSchool2013_facebook_known_pairs.csv.gz",
        "9365d8d3d744d304454ea5e6740c3f6b9625a04a75ce10c31ba83b796611cd9d",
    ),
    PublishedFile(
        "Contact-diaries-network_data_2013.csv.gz",
        _SITE + "HighSchool2013_contactdiaries_network.csv.gz",
        "e7a099811e6f6aaa738f4142a5c62b6ca523a9d08aa1bcfc117dc17063d1f5c9",
    ),
)
WORKPLACE_FILES = (
    PublishedFile(
        "workplace_InVS15_tij.dat.gz",
        _SITE + "workplace_InVS15_tij.dat.gz",
        "339eb090d506d750f38a2c1ac6aca76c00c55b462f9dea325933d8b7bc260871",
    ),
    PublishedFile(
        "workplace_InVS15_metadata.txt",
        _SITE + "workplace_InVS15_metadata.txt",
        "e78d9f582975d28f1d151dbb77d7f4479de143d29c372c95c83941d41d0d8b45",
    ),
)

_HIGH_SCHOOL = """\
Face-to-face contacts among 327 students in nine classes of a high school in
Marseille, 2 to 6 December 2013: 41 snapshots of a clock hour, one series a day.
An edge's weight is its number of 20-second contacts.

Source: SocioPatterns, https://sociopatterns.org
Credit: Mastrandrea, Fournet and Barrat, PLoS ONE 10(9), e0136497 (2015).
License: CC BY-NC-SA 3.0.

Quirks: Students 2 and 478 have no contacts and are left out. Seven students have
no gender, and gender_known = 0. Student 28's class differs between the contact file
and the metadata; the metadata's is used. Track PSI is the engineering class. Not all
students answered the friendship survey, the Facebook survey or the diary; an unknown
pair counts as no tie, and a report by either student as a tie.
"""
_WORKPLACE = """\
Face-to-face contacts among 217 people in an office over two working weeks of 2015:
hourly snapshots, one series a day. An edge's weight is its number of 20-second
contacts. Times are in seconds, as in the source, where the first contact is at 28,840.

Source: SocioPatterns, https://sociopatterns.org
Credit: Génois and Barrat, EPJ Data Science 7, 11 (2018).
License: CC0.

Quirks: 15 of the 232 people in the metadata have no contacts and are left out.
Each day runs from the hour of its first contact to the hour of its last.
"""


def load_high_school(data_dir: Folder = None) -> Dataset:
    """Load five days of hourly contacts among 327 high school students.

    Parameters
    ----------
    data_dir : path, optional
        The folder with the files, or with a subfolder ``highschool2013`` that has
        them. The default is the environment variable ``NX_DYNHOMOPHILY_DATA``;
        without it, the files (0.7 MB) are downloaded once and cached.

    Returns
    -------
    Dataset
        41 snapshots in 5 series. Nodes have ``class``, ``track``, ``gender_known``
        and, if it is known, ``gender``. The covariates are the paper's seven:
        ``same(class)``, ``same(track)``, ``product(gender_known)``, ``same(gender)``,
        ``friends``, ``facebook`` and ``diary``.

    See Also
    --------
    load_workplace
    make_school : A simulated school, which needs no download.

    Examples
    --------
    >>> dh.datasets.load_high_school()  # doctest: +SKIP
    <Dataset: 327 nodes, 41 snapshots, 7 covariates>
    """
    paths = locate("highschool2013", HIGH_SCHOOL_FILES, data_dir)
    contacts = _read(paths[0], {"time": int, "source": int, "target": int})
    students = _read(paths[1], {"id": int, "class": str, "gender": str})

    students["track"] = students["class"].str.extract("([A-Z]+)", expand=False)
    known = students["gender"] != "Unknown"
    students["gender"] = students["gender"].where(known)
    students["gender_known"] = known.astype(int)

    snapshots = snapshots_from_edgelist(
        contacts,
        time_format="unix",
        every="h",
        origin="2013-12-02T00:00+01:00",
        break_gap="6h",
        nodes=_with_contacts(students, contacts),
    )

    pair: dict[str, type] = {"source": int, "target": int}
    ties = {
        "friends": _read(paths[2], pair),
        "facebook": _read(paths[3], {**pair, "tie": int}).query("tie == 1"),
        "diary": _read(paths[4], pair),
    }
    covariates = [same("class"), same("track"), product("gender_known"), same("gender")]
    for name, pairs in ties.items():
        covariates.append(relation(_among(snapshots[0], pairs), name))
    warn_if_changed(HIGH_SCHOOL_FILES, paths)
    return Dataset(snapshots, covariates, _HIGH_SCHOOL)


def load_workplace(data_dir: Folder = None) -> Dataset:
    """Load ten days of hourly contacts among 217 people in an office.

    Parameters
    ----------
    data_dir : path, optional
        The folder with the files, or with a subfolder ``workplace2015`` that has
        them. The default is the environment variable ``NX_DYNHOMOPHILY_DATA``;
        without it, the files (0.2 MB) are downloaded once and cached.

    Returns
    -------
    Dataset
        Hourly snapshots in 10 series. Nodes have ``department``, and the covariate
        is ``same(department)``.

    See Also
    --------
    load_high_school

    Examples
    --------
    >>> dh.datasets.load_workplace()  # doctest: +SKIP
    <Dataset: 217 nodes, 120 snapshots, 1 covariate>
    """
    paths = locate("workplace2015", WORKPLACE_FILES, data_dir)
    contacts = _read(paths[0], {"time": int, "source": int, "target": int})
    people = _read(paths[1], {"id": int, "department": str})
    snapshots = snapshots_from_edgelist(
        contacts, every=3600, break_gap=6 * 3600, nodes=_with_contacts(people, contacts)
    )
    warn_if_changed(WORKPLACE_FILES, paths)
    return Dataset(snapshots, [same("department")], _WORKPLACE)


def _read(path: Path, columns: dict[str, type]) -> pd.DataFrame:
    """Read the first columns of a file without a header."""
    with reading(path):
        table = pd.read_csv(path, sep=r"\s+", header=None, usecols=range(len(columns)))
        return table.set_axis(list(columns), axis=1).astype(columns)


def _with_contacts(people: pd.DataFrame, contacts: pd.DataFrame) -> pd.DataFrame:
    return people[
        people["id"].isin(pd.concat([contacts["source"], contacts["target"]]))
    ]


def _among(nodes: nx.Graph[Any], pairs: pd.DataFrame) -> nx.Graph[Any]:
    """Make an undirected graph of the pairs, on just these nodes."""
    G: nx.Graph[Any] = nx.Graph()
    G.add_nodes_from(nodes)
    ends = zip(pairs["source"].tolist(), pairs["target"].tolist(), strict=True)
    G.add_edges_from((u, v) for u, v in ends if u in G and v in G)
    return G
