"""A fit gives one answer, whatever the seed, the names, the order and the units."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from networks import small_data

import nx_dynhomophily as dh
from nx_dynhomophily import errors
from nx_dynhomophily.estimation.inference import indicator_tests, sandwich
from nx_dynhomophily.estimation.likelihood import priors, spectral
from nx_dynhomophily.risk import sampling
from nx_dynhomophily.terms import packed

pytestmark = pytest.mark.filterwarnings("ignore::nx_dynhomophily.FitWarning")


def faint_groups(seed, size=40, effect=0.5):
    """Two faint hidden groups, and an attribute that matches them for most nodes."""
    rng = np.random.default_rng(seed)
    hidden = np.arange(size) % 2
    seen = np.where(rng.random(size) < 0.75, hidden, 1 - hidden)
    G = nx.Graph()
    G.add_nodes_from((i, {"g": "ab"[seen[i]], "x": np.sin(i)}) for i in range(size))
    latent = (2.0 * hidden[:, None] - 1, [effect])
    truth = dh.make_model(G, theta=0.28, eta=0.63, formation_latent=latent)
    return dh.simulate(truth, 6, seed=rng)


def cliques(seed, size=45):
    """Cliques of nodes with equal ties, and lone pairs that are all alike but for x."""
    rng = np.random.default_rng(seed)
    bloc = rng.integers(6, size=size)
    x = rng.integers(3, size=size + 12).astype(float)
    graphs = []
    for step in range(8):
        G = nx.Graph()
        G.add_nodes_from((i, {"x": x[i], "g": "ab"[i % 2]}) for i in range(size + 12))
        pairs = [(i, j) for i in range(size) for j in range(i)]
        G.add_edges_from((i, j) for i, j in pairs if bloc[i] == bloc[j] < 4)
        if step in (3, 4):
            G.add_edges_from((i, i + 1) for i in range(size, size + 12, 2))
        graphs.append(G)
        bloc[rng.integers(size, size=2)] = rng.integers(6, size=2)
    return graphs


def numbers(model):
    return model.table().set_index(["part", "term"]).sort_index()


@pytest.mark.parametrize("link", ["identity", "logit"])
@pytest.mark.parametrize("seed", range(3))
def test_names_and_the_order_of_terms_change_no_digit(seed, link):
    graphs = cliques(seed)
    friends = nx.gnm_random_graph(len(graphs[0]), 25, seed=seed)
    names = dict(
        enumerate(map(str, np.random.default_rng(0).permutation(len(friends))))
    )

    def terms(friends):
        near = dh.relation(friends, "friends")
        return [dh.absdiff("x"), dh.same("g"), dh.common_neighbors(), near]

    model = dh.fit(graphs, terms(friends), link=link)
    renamed = [nx.relabel_nodes(G, names) for G in (*graphs, friends)]
    other = dh.fit(renamed[:-1], terms(renamed[-1])[::-1], link=link)

    assert model.formation.rank == other.formation.rank > 0
    assert list(other.beta.index) == list(model.beta.index)[::-1]
    pd.testing.assert_frame_equal(numbers(model), numbers(other), rtol=1e-9)
    assert np.sort(model.theta) == pytest.approx(np.sort(other.theta), rel=1e-9)


def test_seeds_agree_on_the_rank_and_then_on_everything():
    n_agreeing = 0
    for data in range(12):
        graphs = faint_groups(data)
        first, *others = (dh.fit(graphs, ["g"], seed=seed) for seed in range(4))
        for other in others:
            if other.formation.rank == first.formation.rank:
                n_agreeing += 1
                assert other.beta.equals(first.beta)
    assert n_agreeing >= 33


def test_a_close_call_shows_and_warns_of_the_verdicts_that_hang_on_it(
    monkeypatch, tmp_path
):
    # Widen the band, so that a few networks give every case.
    monkeypatch.setattr(spectral, "_CLOSE_CALL", 4)
    seen = set()
    for data in range(14):
        graphs = faint_groups(data, effect=0.7 if data % 2 else 0.4)
        terms = {"formation": ["g"], "dissolution": []}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = dh.fit(graphs, terms, link="logit")
            text = " ".join(str(model.summary()).split()).partition("Dissolution")[0]
        if "close call" not in text:
            continue

        rank = model.formation.rank
        other = int(text.partition("the data allow ")[2].split()[0])
        assert abs(other - rank) == 1
        both = [model, dh.fit(graphs, terms, link="logit", rank=other)]
        first, second = (fit.formation.pvalues.item() for fit in both)

        hangs = (first < 0.05) != (second < 0.05)
        seen.add(hangs)
        assert any("close call" in str(w.message) for w in caught) == hangs
        assert ("hangs on the rank" in text) == hangs
        if hangs:
            assert f"{first:.3f} at rank {rank} and " in text
            assert f"{second:.3f} at rank {other}" in text
            dh.save(model, tmp_path / "model.dh")
            assert str(dh.load(tmp_path / "model.dh").summary()) == str(model.summary())
    assert seen == {True, False}


def test_a_clear_rank_is_no_close_call():
    school = dh.datasets.make_school(seed=1)
    assert "close call" not in str(
        dh.fit(school.snapshots, school.covariates).summary()
    )


@pytest.mark.parametrize("link", ["identity", "logit"])
@pytest.mark.parametrize("penalty", [300, 1e4, 1e300])
def test_a_penalty_that_removes_all_traits_gives_the_fit_of_rank_0(penalty, link):
    graphs, terms = small_data(), ["team", dh.absdiff("x")]
    model = dh.fit(graphs, terms, rank=2, penalty=penalty, link=link)
    plain = dh.fit(graphs, terms, rank=0, link=link)
    assert model.formation.rank == model.dissolution.rank == 0
    pd.testing.assert_frame_equal(model.table(), plain.table())


@pytest.mark.parametrize("link", ["identity", "logit"])
@pytest.mark.parametrize("unit", [2.0**-540, 2.0**540])
def test_a_covariate_in_extreme_units_gives_the_same_results(unit, link, tmp_path):
    graphs, terms = faint_groups(0), [dh.same("g"), dh.absdiff("x")]
    scaled = [G.copy() for G in graphs]
    for G in scaled:
        nx.set_node_attributes(G, {i: x * unit for i, x in G.nodes(data="x")}, "x")

    model = dh.fit(graphs, terms, link=link, rank=1)
    dh.save(dh.fit(scaled, terms, link=link, rank=1), tmp_path / "model.dh")
    other = dh.load(tmp_path / "model.dh")

    for table in dh.Model.table, dh.marginal_effects:
        arguments = [(), ()] if table is dh.Model.table else [(graphs,), (scaled,)]
        expected, found = table(model, *arguments[0]), table(other, *arguments[1])
        is_scaled = found["term"] == "absdiff(x)"
        found.loc[is_scaled, ["estimate", "stderr", "lower", "upper"]] *= unit
        pd.testing.assert_frame_equal(found, expected, rtol=1e-6)
    assert other.test(terms) == pytest.approx(model.test(terms), rel=1e-6)


@pytest.mark.parametrize("stage", ["memory", "dependence"])
def test_a_later_stage_refuses_units_beyond_single_precision(stage):
    graphs = faint_groups(0)
    for G in graphs:
        nx.set_node_attributes(G, {i: x * 1e-160 for i, x in G.nodes(data="x")}, "x")
    with pytest.raises(dh.InputError, match=r"absdiff\(x\).*unit"):
        dh.fit(graphs, [dh.absdiff("x")], **{stage: True})


def test_a_sparse_logit_fit_to_a_sample_of_pairs_expects_the_ties_it_saw(monkeypatch):
    rng = np.random.default_rng(0)
    G = nx.empty_graph(1500)
    groups = (np.eye(5)[np.arange(len(G)) % 5], [3] * 5)
    truth = dh.make_model(G, theta=0.023, eta=1, link="logit", formation_latent=groups)
    graphs = dh.simulate(truth, 4, seed=rng)

    # Sample as thinly as in a network of 10,000 nodes.
    monkeypatch.setattr(sampling, "PER_NODE", 15)
    monkeypatch.setattr(sampling, "_AMPLE", 0)

    def excess():
        ranks = {"formation": 4, "dissolution": 0}
        model = dh.fit(graphs, link="logit", rank=ranks, pairs="sampled")
        chances = (m.formation.probability_matrix() for m in (model, truth))
        return np.divide(*(matrix.to_numpy().sum() for matrix in chances)) - 1

    guarded = excess()
    monkeypatch.setattr(priors, "_CLEAR_EXCESS", np.inf)
    assert abs(guarded) < 0.7 * excess()


def departments(directed, size, n_levels):
    """Make two hidden groups, and attributes of many levels, one of which changes."""
    rng = np.random.default_rng(0)
    G = nx.empty_graph(size, nx.DiGraph if directed else nx.Graph)
    latent = (np.sign(rng.standard_normal((len(G), 1))), [0.7])
    truth = dh.make_model(G, theta=0.25, eta=0.6, formation_latent=latent)
    graphs = dh.simulate(truth, 4, seed=rng)

    floors = rng.permutation(len(G)) % n_levels
    for step, G in enumerate(graphs):
        floors[:step] = (floors[:step] + 1) % n_levels
        for node in G:
            G.nodes[node].update(dept=node % n_levels, floor=int(floors[node]))
    return graphs


@pytest.mark.parametrize(
    ("directed", "options"),
    [
        (True, {"rank": 1}),
        (False, {"rank": 1, "link": "logit", "drift": "steps"}),
        (True, {"rank": 0, "link": "logit", "node_effects": "free"}),
        (False, {"rank": 0, "errors": "model"}),
    ],
)
def test_indicators_stored_as_codes_give_the_fit_of_plain_columns(
    directed, options, monkeypatch
):
    graphs = departments(directed, 60, 4 if directed else 5)
    terms = [dh.same("dept"), dh.mix("floor"), dh.mix("dept"), dh.common_neighbors()]
    plain = dh.fit(graphs, terms, **options)
    expected = plain.table()

    monkeypatch.setattr(packed, "MOST_PLAIN", 10)
    coded = dh.fit(graphs, terms, **options)
    found = coded.table()
    assert list(found["term"]) == list(expected["term"])
    assert gaps_in_errors(found, expected).max() < 0.1
    for term in terms[1:3]:
        assert coded.test(term) == pytest.approx(plain.test(term), abs=0.02)
    scores = [dh.score(model, graphs).to_numpy() for model in (coded, plain)]
    assert scores[0] == pytest.approx(scores[1], rel=0.01, abs=1e-3)


def gaps_in_errors(found, expected):
    columns = ["estimate", "stderr", "lower", "upper"]
    gaps = (found[columns] - expected[columns]).abs().max(axis=1)
    return gaps / expected["stderr"]


@pytest.mark.parametrize("options", [{}, {"link": "logit", "node_effects": "free"}])
def test_quick_tests_of_indicators_are_near_those_of_all_rows(options, monkeypatch):
    graphs = departments(True, 108, 6)
    terms = {"formation": [dh.mix("dept")], "dissolution": []}
    expected = dh.fit(graphs, terms, rank=1, **options).table()
    monkeypatch.setattr(indicator_tests, "_FEW_CELLS", 0)
    monkeypatch.setattr(sandwich, "_MANY_CLUSTERS", 0)
    monkeypatch.setattr(packed, "MOST_PLAIN", 10)
    found = dh.fit(graphs, terms, rank=1, **options).table()

    assert not found.equals(expected)
    # The identity link bends the path of the other rows, which the quick tests ignore.
    assert gaps_in_errors(found, expected).median() < (0.1 if options else 0.2)
    assert (found["pvalue"] - expected["pvalue"]).abs().max() < 0.05


def test_a_table_too_wide_for_memory_is_refused_with_a_remedy(monkeypatch):
    monkeypatch.setattr(errors, "memory_limit", lambda: 2**26)
    graphs = departments(True, 300, 20)
    dh.fit(graphs, [dh.mix("dept")], rank=0)
    for pairs in "auto", "sampled":
        with pytest.raises(dh.InputError, match="merge their levels") as refusal:
            dh.fit(graphs, [dh.mix("dept") * dh.same("floor")], pairs=pairs)
        assert "pairs=" not in str(refusal.value)


def test_a_rank_or_a_list_beyond_all_reason_is_refused_at_once():
    G = nx.path_graph(40_000)
    with pytest.raises(dh.InputError, match="limit of 256"):
        dh.fit([G, G], rank=5000)
    with pytest.raises(dh.InputError, match="at most 10,000,000"):
        dh.predict(dh.make_model(G, theta=0.01, eta=0.5), G, top=10**9)

    small = nx.path_graph(4)
    model = dh.make_model(small, theta=0.1, eta=0.5)
    assert len(list(dh.predict(model, small, top=10**9))) == 3
