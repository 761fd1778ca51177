"""The real networks on which the benchmarks run, each with its terms and its split.

The files must be in or below the folder that NX_DYNHOMOPHILY_DATA names:

- those of `load_high_school`, `load_workplace`, `load_coauthorship`, `load_cocitation`
  and `load_knecht`;
- email-Eu-core-temporal.txt.gz and sx-mathoverflow.txt.gz, from
  https://snap.stanford.edu/data/;
- tables of `source`, `target` and `time`: enron/edges.csv.gz and
  windsurfers/edges.csv.gz (R packages networkDynamicData and networkDynamic),
  alliances/edges.csv.gz (btergm) and published/manufacturing.csv.gz (arnetworks).
"""

import os
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import pandas as pd

import nx_dynhomophily as dh

DAY = 24 * 3600


class Network(NamedTuple):
    snapshots: list
    held_out: int  # how many of the last snapshots are kept from the fit
    group: str | None = None  # a node attribute whose equality is the one covariate

    @property
    def terms(self):
        return [] if self.group is None else [dh.same(self.group)]

    @property
    def past(self):
        return self.snapshots[: -self.held_out]

    @property
    def future(self):
        """The held-out snapshots, after the one from which the first is forecast."""
        return self.snapshots[-self.held_out - 1 :]


def path_of(name):
    folder = Path(os.environ.get("NX_DYNHOMOPHILY_DATA", "."))
    path = next(folder.rglob(name), None)
    if path is None:
        sys.exit(f"{name} was not found.\n\n{__doc__}")
    return path


def snap(name, **windows):
    columns = {"source": 0, "target": 1, "time": 2, "create_using": nx.DiGraph}
    with warnings.catch_warnings():
        # These logs cover only part of their last window. It is kept, for all rivals.
        warnings.filterwarnings("ignore", "The log covers", dh.FitWarning)
        return dh.snapshots_from_edgelist(path_of(name), **columns, **windows)


def high_school():
    """Hourly contacts over five school days; the last is held out."""
    return Network(dh.datasets.load_high_school().snapshots, 9, "class")


def workplace():
    """Hourly contacts over ten working days; the last two are held out."""
    snapshots = dh.datasets.load_workplace().snapshots
    for G in snapshots:
        # The source counts seconds from a midnight. As dates, they tell the hour.
        G.graph["time"] = pd.to_datetime(G.graph["time"], unit="s").isoformat()
    return Network(snapshots, 24, "department")


def email():
    """Fortnights of email in a research institute, up to the long gap in the log."""
    name = "email-Eu-core-temporal.txt.gz"
    fortnights = snap(name, every=14 * DAY, break_gap=30 * DAY)
    return Network([G for G in fortnights if G.graph["series"] == 0], 6)


def coauthorship():
    return Network(dh.datasets.load_coauthorship().snapshots, 5)


def cocitation():
    """Every fifth author, which keeps rivals that visit all pairs within reach."""
    snapshots = dh.datasets.load_cocitation().snapshots
    kept = list(snapshots[0])[::5]
    return Network([G.subgraph(kept).copy() for G in snapshots], 4)


def enron():
    """The months from January 2000 to March 2002; the others have little email."""
    emails = pd.read_csv(path_of("enron/edges.csv.gz"))
    dates = pd.to_datetime(emails["time"], unit="s")
    emails = emails[dates.between("2000-01-01", "2002-04-01", inclusive="left")]
    months = dh.snapshots_from_edgelist(
        emails, time_format="unix", every="MS", create_using=nx.DiGraph
    )
    return Network(months, 6)


def edge_table(name):
    return dh.snapshots_from_edgelist(path_of(name))


def manufacturing():
    """Weeks of email in a manufacturing company."""
    return Network(edge_table("published/manufacturing.csv.gz"), 8)


def alliances():
    """Defense alliances among states, 1981 to 2000, which seldom change."""
    return Network(edge_table("alliances/edges.csv.gz"), 4)


def windsurfers():
    """Who talked with whom on a beach, day by day."""
    return Network(edge_table("windsurfers/edges.csv.gz"), 6)


def knecht():
    """Four waves of friendship in one classroom."""
    return Network(dh.datasets.load_knecht().snapshots, 1, "sex")


def mathoverflow():
    """Months of answers and comments among 24,818 users, as a Panel."""
    months = snap("sx-mathoverflow.txt.gz", time_format="unix", every="MS", lazy=True)
    return Network(months, 6)


NINE = {
    "High school": high_school,
    "Workplace": workplace,
    "Email": email,
    "Co-authorship": coauthorship,
    "Co-citation": cocitation,
    "Enron": enron,
    "Manufacturing": manufacturing,
    "Alliances": alliances,
    "Windsurfers": windsurfers,
}
"""By name, the loader of each network on which forecasts are compared."""
