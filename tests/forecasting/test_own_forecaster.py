"""A new kind of forecaster needs no change to the package."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import nx_dynhomophily as dh
from nx_dynhomophily.model.data import Memory
from nx_dynhomophily.model.model import data_of, model_of
from nx_dynhomophily.next_step.forecaster import Forecaster


class Restless(Forecaster):
    """Ties form at four times the model's rate in every second step."""

    def __init__(self, fitted, snapshot, step=0):
        super().__init__(snapshot, fitted.absent)
        self.fitted = fitted
        self.step = step

    def probabilities(self, part):
        plain = self.fitted.parts[part].probabilities(self.snapshot)
        if part == "dissolution" or self.step % 2 == 0:
            return plain
        theta = 2 * plain.parameters.propensity
        return replace(plain, parameters=replace(plain.parameters, propensity=theta))

    def advance(self, snapshot):
        return Restless(self.fitted, snapshot, self.step + 1)


class RestlessMemory(Memory):
    def forecaster(self, fitted):
        return Restless(fitted, fitted.last)


def restless(model):
    return model_of(replace(data_of(model), memory=RestlessMemory()))


def test_it_simulates_scores_and_forecasts():
    G = nx.empty_graph(200)
    steady = dh.make_model(G, theta=0.2, eta=1.0)
    model = restless(steady)
    graphs = [G, *dh.simulate(model, 4, start=G, seed=0)]

    # Every tie dissolves at once, so the ties of a snapshot are all new.
    sizes = np.array([graph.size() for graph in graphs])
    expected = (19_900 - sizes[:-1]) * [0.16, 0.04, 0.16, 0.04]
    assert (np.abs(sizes[1:] - expected) < 4 * np.sqrt(expected)).all()

    scores = dh.score(model, graphs, by="step", metrics=["expected", "log_loss"])
    assert scores["expected"].to_numpy() == pytest.approx(expected)
    assert scores["log_loss"].mean() < dh.score(steady, graphs)["log_loss"]["overall"]
    assert dh.forecast(model, G, steps=2).loc[0, 1] == pytest.approx(0.84 * 0.04)
