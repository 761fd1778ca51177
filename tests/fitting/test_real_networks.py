"""What the default settings achieve on real networks."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

import nx_dynhomophily as dh


def test_high_school_friday(real_data):
    school = dh.datasets.load_high_school(real_data)
    past, friday = school.snapshots[:32], school.snapshots[32:]
    model = dh.fit(past, school.covariates)
    constant = dh.score(dh.fit(past, rank=0, node_effects="none"), friday)["log_loss"]
    assert constant[:2].tolist() == pytest.approx([0.0356, 0.646], rel=0.002)
    ratio = dh.score(model, friday)["log_loss"] / constant
    assert ratio["formation"] <= 0.712
    assert ratio["dissolution"] <= 0.955

    expected, observed = np.zeros(2), np.zeros(2)
    chances = [
        p.probability_matrix().to_numpy() for p in (model.formation, model.dissolution)
    ]
    for G, H in pairwise(past):
        if G.graph["series"] == H.graph["series"]:
            x, y = (nx.to_numpy_array(g, model.nodes, weight=None) for g in (G, H))
            expected += (chances[0] * (1 - x)).sum(), (chances[1] * x).sum()
            observed += (y > x).sum(), (y < x).sum()
    assert expected == pytest.approx(observed, rel=0.03)


def test_memory_beats_the_frequencies_on_coauthorship(real_data):
    graphs = dh.datasets.load_coauthorship(real_data).snapshots
    loss = dh.compare(graphs, test=5)["log_loss"]
    assert loss["full, logit, memory"] < loss["smoothed pair frequencies"]


def test_goodness_of_fit_shows_the_drift_in_cocitation(real_data):
    graphs = dh.datasets.load_cocitation(real_data).snapshots
    every_fifth = list(graphs[0])[::5]
    panel = dh.Panel([G.subgraph(every_fifth) for G in graphs])
    check = dh.goodness_of_fit(
        dh.fit(panel, rank=0), panel, statistics=["turnover"], n=19
    )
    assert check.tests.loc["turnover", "flagged"]
    ratio = check.table["observed"] / check.table["mean"]
    assert ratio.max() > 1.5 * ratio.min()
