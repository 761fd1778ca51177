"""The triad census, and statistics of networks in separate groups."""

from collections import Counter

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nx_dynhomophily as dh
from nx_dynhomophily.evaluation.statistics import choose_statistics
from nx_dynhomophily.network.groups import restrict
from nx_dynhomophily.network.panel import read


def measure(name, series, absent="isolated", within=None):
    data = restrict(read(series)[0], within)
    return choose_statistics(name, data[0].nodes.directed, absent)[name](data)


@given(st.integers(3, 12), st.floats(0, 1), st.booleans(), st.integers(0, 10**6))
def test_the_census_is_that_of_networkx(size, density, directed, seed):
    G = nx.gnp_random_graph(size, density, seed, directed)
    found = measure("triads", [G, G])
    assert len(found) == (16 if directed else 4)
    assert Counter(found) == Counter(nx.triadic_census(G.to_directed()))


def rooms():
    one, two = (nx.gnp_random_graph(n, 0.3, n, directed=True) for n in (8, 11))
    nx.set_node_attributes(one, 1, "room")
    nx.set_node_attributes(two, 2, "room")
    return one, nx.relabel_nodes(two, lambda node: node + 100)


def test_triples_across_groups_do_not_count():
    one, two = rooms()
    total = Counter(nx.triadic_census(one)) + Counter(nx.triadic_census(two))
    assert Counter(measure("triads", [nx.union(one, two)] * 2, within="room")) == total


def test_a_node_that_is_away_counts_only_as_isolated():
    G, _ = rooms()
    fewer = nx.restricted_view(G, [0], [])
    assert measure("triads", [G, fewer], "missing") == nx.triadic_census(fewer)
    assert sum(measure("triads", [G, fewer]).values()) == 8 * 7 * 6 / 6


@pytest.mark.parametrize("name", ["triads", "in_degree", "distance"])
def test_a_series_does_not_count_the_nodes_of_another(name):
    one, two = rooms()
    total = Counter(measure(name, [one, one])) + Counter(measure(name, [two, two]))
    found = measure(name, [[one, one], [two, two]])
    assert {k: 2 * x for k, x in found.items() if x} == pytest.approx(dict(total))


def test_the_census_finds_closure_that_the_model_lacks():
    rings = [
        nx.watts_strogatz_graph(30, 6, 0.1, seed=k).to_directed() for k in range(4)
    ]
    model = dh.fit(rings, rank=0)
    assert "triads" not in dh.goodness_of_fit(model, rings, n=2).tests.index
    check = dh.goodness_of_fit(model, rings, statistics=["triads"], n=39)
    assert check.tests["flagged"]["triads"]
    ax = dh.plot_goodness_of_fit(check, "triads")
    assert [tick.get_text() for tick in ax.get_xticklabels()][::15] == ["003", "300"]
