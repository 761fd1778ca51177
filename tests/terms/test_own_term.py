"""A term can be written outside the package, in one small class."""

import re
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from networks import small_data

import nx_dynhomophily as dh
from nx_dynhomophily.network.panel import read
from nx_dynhomophily.terms.attribute import NodeTerm
from nx_dynhomophily.terms.term import KINDS


@dataclass(frozen=True, repr=False)
class Larger(NodeTerm):
    """The larger of two nodes' numbers."""

    kind = "larger"

    def combine(self, first, second, nodes):
        return np.maximum(first, second)

    def span(self, values):
        return values.min(), values.max()


def test_it_fits_and_forecasts_as_the_same_values_in_a_matrix_do(tmp_path):
    graphs = small_data()
    x = pd.Series(dict(graphs[0].nodes(data="x")))
    matrix = pd.DataFrame(np.maximum.outer(x.to_numpy(), x.to_numpy()))
    expected = dh.fit(graphs, [dh.relation(matrix, "larger(x)")], rank=0)
    dh.save(dh.fit(graphs, [Larger("x")], rank=0), tmp_path / "model")
    model = dh.load(tmp_path / "model")
    assert model.covariates == [Larger("x")]
    pd.testing.assert_series_equal(model.beta, expected.beta, rtol=1e-6)
    pd.testing.assert_frame_equal(
        dh.forecast(model, graphs[-1], steps=2),
        dh.forecast(expected, graphs[-1], steps=2),
        rtol=1e-6,
    )


def test_a_file_with_an_unknown_term_names_it(tmp_path, monkeypatch):
    dh.save(dh.fit(small_data(), [Larger("x")], rank=0), tmp_path / "model")
    monkeypatch.delitem(KINDS, "larger")
    with pytest.raises(dh.InputError, match="unknown kind 'larger'"):
        dh.load(tmp_path / "model")


def test_only_terms_and_storage_know_the_kinds():
    package = Path(dh.__file__).parent
    classes = "|".join(cls.__name__ for cls in KINDS.values())
    test = re.compile(rf"term\.kind|isinstance\(\w*term\w*, ({classes})\)")
    files = [p for p in package.rglob("*.py") if test.search(p.read_text("utf-8"))]
    assert {path.parent.name for path in files} <= {"terms", "storage"}


def test_a_product_changes_only_when_a_factor_does():
    graphs = [nx.path_graph(4) for _ in range(3)]
    for G, age in zip(graphs, (1, 1, 2), strict=True):
        nx.set_node_attributes(G, {v: v % 2 for v in G}, "sex")
        nx.set_node_attributes(G, {v: v * age for v in G}, "age")
    first, second, third = read(graphs)[0]

    source = (dh.same("sex") * dh.absdiff("age") * dh.node_sum("sex")).source
    assert source(first) is source(second)
    assert source(second) is not source(third)

    source = (dh.same("sex") * dh.popularity()).source
    assert source(first) is not source(second)
