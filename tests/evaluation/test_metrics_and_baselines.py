"""The further metrics of `score`, and the last rows of `compare`."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from networks import small_data

import nx_dynhomophily as dh
from nx_dynhomophily.evaluation import outcomes, ranking
from nx_dynhomophily.evaluation.two_way import PartCounts, fit_two_way


@pytest.mark.parametrize("directed", [False, True])
def test_ranks_and_counts_equal_those_by_hand(directed, monkeypatch):
    graphs = small_data(30, 3, directed=directed)
    # Few distinct forecasts, so that ties matter.
    model = dh.make_model(graphs[0], ["team"], theta=0.25, eta=0.6, beta=[1], nu=[-0.3])
    rows = {"formation": [], "dissolution": [], "overall": []}
    for G, H in pairwise(graphs):
        p, other = dh.forecast(model, G).to_numpy(), ~np.eye(30, dtype=bool)
        before, after = (nx.to_numpy_array(x) > 0 for x in (G, H))
        for name, at_risk, event, chance in (
            ("formation", other & ~before, after, p),
            ("dissolution", before, ~after, 1 - p),
            ("overall", other, after, p),
        ):
            for u, v in np.argwhere(at_risk):
                rest = chance[u][at_risk[u] & ~event[u]]
                rank = (
                    1 + (rest > chance[u, v]).sum() + (rest == chance[u, v]).sum() / 2
                )
                rows[name].append((event[u, v], chance[u, v], event[u, v] / rank))
    found = dh.score(model, graphs, metrics=["observed", "expected", "mrr"])
    for name, values in rows.items():
        events, expected, ranks = np.sum(values, axis=0) / (2 - directed)
        assert found.loc[name].tolist() == pytest.approx(
            [events, expected, ranks / events]
        )
    by_step = dh.score(model, graphs, by="step", metrics=["mrr", "observed"])
    overall = np.average(by_step["mrr"], weights=by_step["observed"])
    assert overall == pytest.approx(found.loc["overall", "mrr"])
    monkeypatch.setattr(ranking, "_MOST_PAIRS", 20 * 30)
    sampled = dh.score(model, graphs, metrics="mrr").loc["overall", "mrr"]
    assert sampled == pytest.approx(overall, rel=0.15)


@pytest.mark.parametrize("metrics", [["rmse"], [], 3])
def test_unknown_metrics_are_refused(metrics):
    graphs = small_data(10, 2)
    with pytest.raises(dh.InputError, match="metrics"):
        dh.score(dh.make_model(graphs[0], theta=0.2, eta=0.5), graphs, metrics=metrics)


def test_merging_rows_hardly_moves_a_score(monkeypatch):
    graphs = small_data(30, 9)
    model = dh.fit(graphs[:5], rank=0, memory=True)
    exact = dh.score(model, graphs[4:])
    monkeypatch.setattr(outcomes, "_ROWS_KEPT", 0)
    assert dh.score(model, graphs[4:]).to_numpy() == pytest.approx(exact, rel=1e-3)


def two_way_data(size, count):
    """Give the true β, the true chances of forming and dissolving, and the ties."""
    rng = np.random.default_rng(0)
    beta = rng.normal([[-0.6], [0.3]], 0.5, (2, size))
    a, b = np.exp(beta[:, :, None] + beta[:, None, :])
    form, dissolve = a / (1 + a + b), 1 / (1 + a + b)
    ties = [np.triu(rng.random(a.shape) < a / (1 + a), 1)]
    for _ in range(count - 1):
        chance = np.where(ties[-1], 1 - dissolve, form)
        ties.append(np.triu(rng.random(a.shape) < chance, 1))
    return beta, form, dissolve, np.array(ties)


def test_the_two_way_model_recovers_its_own_parameters():
    beta, _, _, ties = two_way_data(60, 100)
    i, j = np.triu_indices(60, 1)
    before, after = ties[:-1, i, j], ties[1:, i, j]
    formation = PartCounts(i, j, 1.0 * (after & ~before).sum(0), 1.0 * (~before).sum(0))
    dissolution = PartCounts(i, j, 1.0 * (before & ~after).sum(0), 1.0 * before.sum(0))
    assert np.abs(fit_two_way(formation, dissolution, 60) - beta).mean() < 0.06


def test_compare_nearly_reaches_the_truth_on_two_way_data():
    _, form, dissolve, ties = two_way_data(30, 24)
    table = dh.compare([nx.from_numpy_array(x | x.T) for x in ties], test=4)["log_loss"]
    chance = np.where(ties[-5:-1], 1 - dissolve, form)
    i, j = np.triu_indices(30, 1)
    right = np.where(ties[-4:], chance, 1 - chance)[:, i, j]
    assert list(table.index[-2:]) == ["lagged regression", "two-way heterogeneity"]
    assert table.iloc[-1] == pytest.approx(-np.log(right).mean(), rel=0.015)
    assert table.iloc[-1] < table["lagged regression"] < table["constant rates"]
