"""Graphs whose order, weights or lists of pairs could be misread."""

import datetime
import itertools
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from networks import small_data

import nx_dynhomophily as dh

IN_ORDER = [
    ["2023-12", "2024-03", "2024-10"],
    ["2024-3", "2024-9", "2024-10"],
    ["wave1", "Wave 2", "wave_10"],
    ["t-2", "t-1", "t0"],
    ["wave-1", "wave-2", "wave-10"],
    ["y1w2", "y1w10", "y2w1"],
    ["week 52 of 2023", "week 2 of 2024", "week 10 of 2024"],
    ["Dec 2023", "Feb 2024", "April 2024"],
    ["Q4 2023", "Q1 2024", "Q2 2024"],
    ["2023W52", "2024W1", "2024W10"],
    ["12/2023", "01/2024", "02/2024"],
    ["31/12/2023", "02/01/2024", "01/02/2024"],
    ["net_31-12-2023.gml", "net_02-01-2024.gml", "net_01-02-2024.gml"],
    ["fall 2022", "spring 2023", "fall 2024"],
    ["9:30", "10:00", "10:15"],
    ["-1", "0.5", "10"],
    [1, "2", 10.0],
    [(2023, 12), (2024, 2), (2024, 10)],
    [Path("g/1.gml"), Path("g/2.gml"), Path("g/10.gml")],
    [datetime.date(2024, 1, 1), pd.Timestamp("2024-01-02"), "2024-01-03"],
]


def times_read(keys):
    return [G.graph["time"] for G in dh.Panel(dict.fromkeys(keys, nx.path_graph(2)))]


@pytest.mark.parametrize("keys", IN_ORDER, ids=str)
def test_a_dict_is_read_in_time_order_however_it_was_filled(keys):
    for shuffled in itertools.permutations(keys):
        assert times_read(shuffled) == keys


@pytest.mark.parametrize(
    "keys",
    [
        ["winter", "spring", "fall"],
        ["pre", "wave1", "post"],
        ["6 months", "1 year", "2 years"],
        ["spring 2024", "fall 2024", "spring 2025"],
        ["30/01", "31/01", "01/02"],
        ["01/02/2024", "01/03/2024", "02/01/2024"],  # in order if the month is first
    ],
)
def test_other_keys_keep_their_order(keys):
    assert times_read(keys) == keys


def test_dates_that_sort_in_two_ways_warn():
    keys = ["02/01/2024", "01/01/2024", "01/02/2024"]
    with pytest.warns(dh.FitWarning, match="day and month"):
        assert times_read(keys) == keys


@pytest.mark.parametrize("name", [int, "2024-{:02}".format, "wave{}".format])
def test_time_may_go_back_only_between_series(name):
    graphs = small_data(20, 4)
    for G, time in zip(graphs, [1, 10, 2, 3], strict=True):
        G.graph["time"] = name(time)
    dh.fit([graphs[:2], graphs[2:]], rank=0)
    with pytest.warns(dh.FitWarning, match=f"back from {name(10)!r} to {name(2)!r}"):
        dh.fit(graphs, rank=0)


@pytest.mark.parametrize("container", [list, dh.Panel, lambda x: map(nx.MultiGraph, x)])
@pytest.mark.parametrize("weight", [0, np.float32(0), np.nan, None, pd.NA])
def test_a_blank_weight_is_a_tie_and_warns(container, weight):
    graphs = small_data(20, 4)
    expected = dh.fit(graphs, rank=0).theta
    graphs[2].edges[list(graphs[2].edges)[-1]]["weight"] = weight
    with pytest.warns(dh.FitWarning, match="1 edges have a weight of 0 or NaN"):
        assert dh.fit(container(graphs), rank=0).theta.equals(expected)


@pytest.mark.parametrize("name", ["unobserved", "forbidden"])
@pytest.mark.parametrize("labels", ["abc", [7, 8, 9], [(0, 0), (0, 1), (1, 1)]])
def test_pairs_as_json_survive_a_file(name, labels):
    u, _, v = labels
    G = nx.path_graph(labels)
    G.graph[name] = json.dumps([(u, v)])
    assert dh.Panel([G])[0].graph[name] == [(u, v)]
    reread = nx.parse_graphml("\n".join(nx.generate_graphml(G)))
    assert dh.Panel([reread])[0].graph[name] == [(str(u), str(v))]


@pytest.mark.parametrize("text", ["[(0, 2)]", "[0, 2]", '["02"]', "3", "[[0, {}]]"])
def test_other_text_is_no_list_of_pairs(text):
    with pytest.raises(dh.InputError, match=r"json\.dumps"):
        dh.Panel([nx.Graph([(0, 1), (1, 2)], unobserved=text)])
