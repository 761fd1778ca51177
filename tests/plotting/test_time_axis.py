"""The hours on a plot are those of the data."""

import matplotlib
import networkx as nx
import pandas as pd

import nx_dynhomophily as dh


def test_matplotlibs_time_zone_shifts_no_hour():
    hours = pd.date_range("2024-05-06 13:00", periods=5, freq="h")
    graphs = {hour: nx.gnm_random_graph(15, 30, k) for k, hour in enumerate(hours)}
    model = dh.fit(graphs, rank=0, drift="steps")

    with matplotlib.rc_context({"timezone": "Asia/Tokyo"}):
        labels = [text.get_text() for text in dh.plot_levels(model).get_xticklabels()]
    assert "15:00" in labels
    assert all("13:00" <= label <= "17:00" for label in labels)
