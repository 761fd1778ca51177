"""Studies from the literature of tergm and RSiena, written as a user would."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from by_hand import coefficients

import nx_dynhomophily as dh


def test_knechts_classroom(real_data):
    waves = dh.datasets.load_knecht().snapshots
    closure = dh.common_neighbors("transitive")
    sex = [dh.sender("sex"), dh.receiver("sex"), dh.same("sex")]
    terms = [dh.reciprocity(), closure, dh.popularity(), *sex]
    model = dh.fit(waves, terms, link="logit", rank=0)
    assert "receiver(sex)[M]" in str(model.summary())
    for name in ("reciprocity", "same(sex)", "popularity", "sender(sex)[M]"):
        assert model.beta[name] > 0 > model.nu[name]
    # Paths also grow with both degrees, so closure shows once activity is held fixed.
    lower, upper = model.formation.conf_int().loc[closure.name]
    assert lower < 0 < upper
    terms = [dh.reciprocity(), closure, dh.common_neighbors("cyclic"), dh.activity()]
    model = dh.fit(waves, [*terms, dh.same("sex")], link="logit", rank=0)
    assert model.beta[closure.name] > 0 > model.nu[closure.name]


def test_the_alliances(real_data):
    names = ("edges", "node_time", "contiguity", "war")
    pacts, states, borders, wars = (
        pd.read_csv(real_data / f"alliances/{name}.csv.gz") for name in names
    )
    years = dh.snapshots_from_edgelist(pacts, nodes=states)
    terms = [dh.relation(borders, "contiguity"), dh.relation(wars, "war")]
    terms += [dh.absdiff("polity"), dh.node_sum("cinc")]
    model = dh.fit(years, terms, link="logit", rank=0, drift="steps")
    assert "node_sum(cinc)" in str(model.summary())
    intervals = model.formation.conf_int()
    assert (intervals.loc["contiguity"] > 0).all()
    assert model.beta["absdiff(polity)"] < 0
    assert model.beta["war"] < 0
    terms[1] = dh.relation([rows for _, rows in wars.groupby("time")], "war")
    by_list = dh.fit(years, terms, link="logit", rank=0, drift="steps")
    np.testing.assert_allclose(coefficients(model), coefficients(by_list))


@pytest.mark.parametrize("link", ["identity", "logit"])
def test_baerveldts_schools_as_series_and_as_one_graph(real_data, link):
    ties = pd.read_csv(real_data / "baerveldt/edges.csv.gz")
    pupils = pd.read_csv(real_data / "baerveldt/nodes.csv")
    waves = dh.snapshots_from_edgelist(ties, nodes=pupils, create_using=nx.DiGraph)
    school = dict(waves[0].nodes(data="school"))
    series = [
        [G.subgraph(members["node"]) for G in waves]
        for _, members in pupils.groupby("school")
    ]
    terms = [dh.reciprocity(), dh.common_neighbors("transitive", 0.69), dh.popularity()]
    ever = nx.compose_all(waves)
    forbidden = [(u, v) for u, v in nx.non_edges(ever) if u == "s1_1"]
    one = dh.fit(waves, terms, link=link, within="school", forbidden=forbidden)
    four = dh.fit(series, terms, link=link, forbidden=forbidden)
    np.testing.assert_allclose(coefficients(four), coefficients(one), atol=1e-5)
    barred = {(u, v) for u in school for v in school if school[u] != school[v]}
    barred |= set(forbidden)
    for model in (one, four):
        assert not any(p for *_, p in dh.predict(model, waves[-1], barred, steps=2))
        for G in dh.simulate(model, 10, seed=0):
            assert G.edges and barred.isdisjoint(G.edges)
