"""A memory corrects its level by its recent misses."""

from dataclasses import replace

import networkx as nx
import pytest

import nx_dynhomophily as dh
from nx_dynhomophily.model.model import data_of, model_of


def random_graphs(sizes, nodes=range(80), seed=0):
    labels = dict(enumerate(nodes))
    graphs = [nx.gnm_random_graph(80, n, seed + k) for k, n in enumerate(sizes)]
    return [nx.relabel_nodes(G, labels) for G in graphs]


def without_pace(model):
    fitted = data_of(model)
    return model_of(replace(fitted, memory=replace(fitted.memory, pace=None)))


def offsets(model):
    memory = data_of(model).memory
    return memory.pace.offsets(memory.history)


@pytest.fixture(scope="module")
def model():
    return dh.fit(random_graphs([200] * 10), link="logit", memory=True, rank=0)


def expected_ties(model, G):
    return dh.forecast(model, G).sum().sum() / 2


@pytest.mark.parametrize("size", [80, 500])
def test_forecasts_catch_up_with_a_new_pace(model, size):
    later = random_graphs([size] * 12, seed=100)
    assert expected_ties(dh.update(model, later), later[-1]) == pytest.approx(size, 0.1)
    blind = dh.update(without_pace(model), later)
    assert expected_ties(blind, later[-1]) != pytest.approx(size, 0.3)


def test_nights_and_breaks_between_series_leave_the_pace_as_it_is(model):
    night = [nx.empty_graph(80)] * 10
    [morning] = random_graphs([600], seed=100)
    for later in ([*night, morning], nx.Graph(morning, series="next day")):
        pace = offsets(dh.update(model, later))
        assert not pace["formation"].any() and not pace["dissolution"].any()


def test_each_separate_group_has_its_own_pace():
    rooms = [random_graphs([200] * 6, range(k, k + 80), k) for k in (0, 80)]
    model = dh.fit(rooms, link="logit", memory=True, rank=0)
    slow = dh.update(model, random_graphs([80] * 6, seed=200))
    first, second = offsets(slow)["formation"]
    assert first < -0.5 and second == 0
