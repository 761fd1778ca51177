import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from networks import probabilities, small_data

import nx_dynhomophily as dh

TERMS = [dh.same("team"), dh.absdiff("x")]


def dated(graphs, start="2024-01-01"):
    months = pd.date_range(start, periods=len(graphs), freq="MS")
    for G, month in zip(graphs, months, strict=True):
        G.graph["time"] = month
    return graphs


@pytest.fixture(scope="module")
def graphs():
    return dated(small_data(40, 12))


@pytest.mark.parametrize("directed", [False, True])
def test_each_model_is_the_fit_of_its_window_turned_toward_the_last(directed):
    graphs = dated(small_data(45, 24, directed=directed))
    result = dh.rolling(graphs, TERMS, window=12, stride=5, rank={"formation": 2})
    assert list(result.models) == [graphs[k].graph["time"] for k in (11, 16, 21)]
    earlier = None
    for start, model in zip((0, 5, 10), result.models.values(), strict=True):
        alone = dh.fit(graphs[start : start + 12], TERMS, rank={"formation": 2})
        np.testing.assert_allclose(probabilities(model), probabilities(alone))
        np.testing.assert_allclose(
            model.formation.eigenvalues, alone.formation.eigenvalues
        )
        pd.testing.assert_frame_equal(model.table(), alone.table())
        traits = model.formation.embedding.to_numpy()
        if directed:
            traits = np.vstack(np.hsplit(traits, 2))
        if earlier is not None:
            # No rotation comes closer exactly if this is symmetric and positive.
            overlap = traits.T @ earlier
            np.testing.assert_allclose(overlap, overlap.T)
            assert np.linalg.eigvalsh(overlap).min() > 0
        earlier = traits


def test_the_table_stacks_the_windows(graphs):
    result = dh.rolling(iter(graphs), TERMS, window=10, rank=0)
    table = result.table(alpha=0.5)
    assert table["time"].dtype.kind == "M" and len(table) == 4 * len(result.models)
    for time, rows in table.groupby("time"):
        pd.testing.assert_frame_equal(
            rows.drop(columns="time").reset_index(drop=True),
            result.models[time].table(0.5),
        )


def test_jobs_do_not_change_the_result(graphs):
    def table(n_jobs):
        seed = np.random.default_rng(1)
        options = {"window": 8, "stride": 2, "pairs": "sampled", "rank": 0}
        return dh.rolling(graphs, TERMS, n_jobs=n_jobs, seed=seed, **options).table()

    with parallel_config("threading"):
        pd.testing.assert_frame_equal(table(2), table(None))


def test_a_relation_by_snapshot_is_cut_with_the_windows():
    graphs = small_data(25, 8)
    others = [nx.gnp_random_graph(25, 0.4, seed=k) for k in range(len(graphs))]
    options = {"rank": 0, "drift": "steps"}
    result = dh.rolling(graphs, [dh.relation(others, "r")], window=5, **options)
    alone = dh.fit(graphs[2:7], [dh.relation(others[2:7], "r")], **options)
    np.testing.assert_allclose(result.models[6].beta, alone.beta)


def test_groups_and_forbidden_pairs_hold_in_every_window():
    graphs = small_data(30, 8)
    for G in graphs:
        nx.set_node_attributes(G, {node: node % 2 for node in G}, "room")
        G.remove_edges_from([(0, 2), *((u, v) for u, v in G.edges if (u - v) % 2)])
    options = {"within": "room", "forbidden": iter([(0, 2)]), "rank": 0}
    for model in dh.rolling(graphs, window=6, **options).models.values():
        chances = model.formation.probability_matrix()
        assert chances.at[0, 1] == chances.at[0, 2] == 0 < chances.at[0, 4]


def test_separate_groups_get_their_own_windows():
    first = dated(small_data(25, 5))[:5]
    second = dated(small_data(20, 5, seed=1))[:5]
    second = [nx.relabel_nodes(G, lambda node: node + 100) for G in second]
    result = dh.rolling([first, second], TERMS, window=4, rank=0)
    assert [series for series, _ in result.models] == [0, 0, 1, 1]
    assert [len(model.nodes) for model in result.models.values()] == [25, 25, 20, 20]
    alone = dh.fit(second[1:], TERMS, rank=0)
    np.testing.assert_allclose(list(result.models.values())[-1].beta, alone.beta)


@pytest.mark.parametrize("drift", ["none", "steps", "nodes"])
def test_empty_windows_are_finite_and_warn_once(drift):
    graphs = small_data(25, 5)[:5]
    graphs += [nx.create_empty_copy(graphs[0]), nx.Graph(), nx.Graph()]
    with pytest.warns(dh.FitWarning, match="The fit warned in") as caught:
        result = dh.rolling(graphs, window=2, rank=0, drift=drift)
    assert len(caught) == 1 and len(result.models) == 7
    assert all(np.isfinite(probabilities(m)).all() for m in result.models.values())


def test_a_window_without_events_claims_no_effect():
    graphs = small_data(25, 5)[:5]
    graphs += [nx.create_empty_copy(graphs[0])] * 3
    with pytest.warns(dh.FitWarning):
        table = dh.rolling(graphs, TERMS, window=3, rank=0).table()
    assert np.isfinite(table["estimate"]).all()
    last = table[table["time"] == 7]
    assert not last["estimate"].any() and not (last["pvalue"] < 1).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 99}, "more than the 1[23] snapshots"),
        ({"window": 1}, "at least 2"),
        ({"window": "30D"}, "whole number"),
        ({"window": 3, "stride": 0}, "stride"),
        ({"window": 3, "strides": 2}, "Did you mean 'stride'"),
        ({"window": 3, "annotate": True}, "dh.annotate"),
        ({"window": 3, "link": "probit"}, "link='probit'"),
        ({"window": 3, "n_jobs": 0}, "n_jobs"),
    ],
)
def test_mistakes(graphs, options, message):
    with pytest.raises(dh.InputError, match=message):
        dh.rolling(graphs, **options)


def test_generators_in_equal_states_give_equal_windows():
    first = np.random.Generator(np.random.Philox(key=1))
    second = np.random.Generator(np.random.Philox(2))
    second.bit_generator.state = first.bit_generator.state
    graphs = dh.datasets.make_school(seed=1).snapshots[:4]
    one, two = (
        dh.rolling(graphs, window=4, rank=0, pairs="sampled", seed=seed).models[3]
        for seed in (first, second)
    )
    assert one.theta.equals(two.theta)


def test_a_window_keeps_its_model_and_no_risk_table():
    graphs = dh.datasets.make_school(seed=1).snapshots[:8]
    [model] = dh.rolling(graphs, ["gender"], window=8, rank=2).models.values()
    assert b"Rows" in pickle.dumps(dh.fit(graphs, ["gender"], rank=2))
    assert b"Rows" not in pickle.dumps(model)
