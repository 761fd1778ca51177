"""Saving and loading."""

import datetime
import json
import os
import pickle
import subprocess
import sys
import uuid
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import small_data, small_model

import nx_dynhomophily as dh

DATA = Path(__file__).parents[1] / "data"


def rich_data():
    """Snapshots and covariates that fill every field of a saved model."""
    graphs = small_data(30, 14, directed=True)
    for k, G in enumerate(graphs):
        nx.set_edge_attributes(
            G, {edge: (sum(edge) + k) % 4 for edge in G.edges}, "weight"
        )
        G.remove_nodes_from([k] if 0 < k < 5 else [])
    plans = [nx.gnp_random_graph(32, 0.1, seed) for seed in range(14)]
    return graphs, [
        dh.mix("team"),
        "x",
        "weight",
        dh.reciprocity(),
        dh.relation(plans, "plan"),
    ]


def make(kind):
    if kind == "rich":
        graphs, terms = rich_data()
        options = {"rank": 1, "memory": True, "absent": "missing", "drift": "nodes"}
        model = dh.fit(graphs, terms, **options)
        return model.rescale("unit"), graphs
    graphs = small_data(bipartite=kind == "logit")
    if kind == "logit":
        return dh.fit(graphs, {"formation": ["x"]}, link="logit"), graphs
    return dh.fit_nsl(
        graphs, ["team"], rank=2
    ) if kind == "nsl" else small_model(), graphs


@pytest.mark.parametrize("kind", ["rich", "logit", "nsl", "made"])
@pytest.mark.parametrize("how", ["file", "pickle"])
def test_a_loaded_model_does_all_that_the_saved_one_did(tmp_path, kind, how):
    model, graphs = make(kind)
    if how == "pickle":
        back = pickle.loads(pickle.dumps(model))
    else:
        dh.save(model, tmp_path / "model")
        back = dh.load(str(tmp_path / "model"))
    assert str(back.summary()) == str(model.summary())
    assert repr(back.covariates) == repr(model.covariates)
    for use in (
        lambda m: dh.forecast(m, graphs[-1], steps=2),
        lambda m: dh.score(m, graphs),
        lambda m: m.dissolution.probability_matrix(),
        lambda m: pd.Series(m.formation.loss_history),
        lambda m: nx.to_pandas_edgelist(dh.simulate(m, 2, seed=0)[1]),
        lambda m: m.theta,
        lambda m: m.eta,
    ):
        assert use(back).equals(use(model))


@pytest.mark.parametrize(
    ("kind", "use"),
    [
        ("nsl", lambda m, graphs: dh.bootstrap(m, graphs, 2).table),
        ("logit", lambda m, graphs: dh.bootstrap(m, graphs, 2).table),
        ("logit", lambda m, _: m.formation.conf_int(0.2)),
        ("rich", lambda m, _: m.rescale("relative").formation.propensity_stderr),
        ("rich", lambda m, _: m.rescale("relative").dissolution.conf_int(0.2)),
    ],
)
def test_a_loaded_model_knows_its_uncertainty(tmp_path, kind, use):
    model, graphs = make(kind)
    dh.save(model, tmp_path / "model")
    expected = use(model, graphs)
    assert np.isfinite(expected.select_dtypes("number")).all(axis=None)
    assert use(dh.load(tmp_path / "model"), graphs).equals(expected)


def test_an_attribute_that_cannot_be_saved_is_left_out_unless_a_term_uses_it(tmp_path):
    graphs, badges = small_data(), [object(), object()]
    for G in graphs:
        nx.set_node_attributes(G, {node: badges[node % 2] for node in G}, "badge")
    with pytest.warns(dh.FitWarning, match="lacks the attributes 'badge'"):
        dh.save(dh.fit(graphs, ["team"], rank=0), tmp_path / "model")
    [G] = dh.simulate(dh.load(tmp_path / "model"), 1)
    assert G.nodes[0].keys() == {"team", "x"}
    with pytest.raises(dh.InputError, match="Cannot save the attribute 'badge'"):
        dh.save(dh.fit(graphs, [dh.same("badge")], rank=0), tmp_path / "model")


def test_the_version_1_file_still_opens():
    model = dh.load(DATA / "version1.dh")
    expected = json.loads((DATA / "version1.json").read_text())
    G = nx.DiGraph(expected["edges"])
    assert model.beta.to_dict() == pytest.approx(expected["beta"])
    assert model.dissolution.stderr.to_dict() == pytest.approx(expected["nu_stderr"])
    assert dh.forecast(model, G).loc[0].tolist() == pytest.approx(expected["forecast"])
    assert "remember each pair" in str(model.summary())


def test_labels_and_attributes_keep_their_types(tmp_path):
    labels = [
        1, "1", 2.5, ("a", (1, 2)), frozenset([1]), b"\xff", 10**30, np.int32(7),
        np.str_("é"), np.float32(0.1), datetime.date(2020, 1, 2),
        datetime.datetime(2020, 1, 2, 3), False,
        pd.Timestamp("2021-01-01 00:00:00.000000001"), uuid.UUID(int=5),
        "\ud800", float("inf"),
    ]  # fmt: skip
    G = nx.empty_graph(labels)
    G.nodes[1].update(
        {
            "list": [1, None],
            "array": np.eye(2),
            "na": pd.NA,
            "nan": np.nan,
            3: {"a": {1}},
        }
    )
    dh.save(dh.make_model(G, theta=0.1, eta=0.1), tmp_path / "m")
    back = dh.load(tmp_path / "m")
    assert [(type(x), x) for x in back.nodes] == [(type(x), x) for x in labels]
    assert repr(dh.simulate(back, 1)[0].nodes[1]) == repr(G.nodes[1])


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "m"
    path.write_text("old")
    with pytest.raises(dh.InputError, match=r"Cannot save a node label.*object"):
        dh.save(dh.make_model(nx.empty_graph([1, object()]), theta=0.1, eta=0.1), path)
    with pytest.raises(dh.InputError, match="folder that exists"):
        dh.save(small_model(), tmp_path / "absent" / "m")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(dh.InputError, match="No space left"):
        dh.save(small_model(), path)
    assert [(p, p.read_text()) for p in tmp_path.iterdir()] == [(path, "old")]


def rewritten(path, change):
    with (
        zipfile.ZipFile(DATA / "version1.dh") as old,
        zipfile.ZipFile(path, "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))


def test_files_that_are_not_this_releases_models(tmp_path):
    path, whole = tmp_path / "m", (DATA / "version1.dh").read_bytes()
    for write, message in (
        (lambda: None, "Cannot read"),
        (lambda: path.write_bytes(b""), "not a saved model"),
        (lambda: path.write_bytes(pickle.dumps(small_model())), "not a saved model"),
        (lambda: zipfile.ZipFile(path, "w").close(), "not a saved model"),
        (lambda: path.write_bytes(whole[:-100]), "damaged or cut short"),
        (
            lambda: rewritten(
                path, lambda _, x: x.replace(b'"version": 1', b'"version": 99')
            ),
            "Upgrade",
        ),
        (
            lambda: rewritten(path, lambda _, x: x.replace(b'"identity"', b'"logit"')),
            "damaged",
        ),
    ):
        write()
        with pytest.raises(dh.InputError, match=message):
            dh.load(path)


@settings(max_examples=200)
@given(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=9))
def test_a_damaged_file_is_refused_or_unharmed(tmp_path_factory, where, removed, added):
    path, whole = (
        tmp_path_factory.getbasetemp() / "damaged",
        (DATA / "version1.dh").read_bytes(),
    )
    at = int(where * len(whole))
    path.write_bytes(whole[:at] + added + whole[at + removed :])
    try:
        model = dh.load(path)
    except dh.InputError:
        return
    assert model.theta.equals(dh.load(DATA / "version1.dh").theta)


def test_a_new_process_knows_every_kind_of_term_that_a_file_may_name():
    code = """
import importlib, pkgutil
import nx_dynhomophily as dh
from nx_dynhomophily.terms.term import KINDS

known = set(KINDS)
for module in pkgutil.walk_packages(dh.terms.__path__, "nx_dynhomophily.terms."):
    importlib.import_module(module.name)
assert "interaction" in known and known == set(KINDS), set(KINDS) - known
"""
    subprocess.run([sys.executable, "-c", code], check=True)
