"""Draws from a large logit model are exact, and waste little."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import nx_dynhomophily as dh
from nx_dynhomophily.model.model import data_of
from nx_dynhomophily.next_step.envelope import OddsEnvelope


def logit_parts(kind, size, rng, spread=0.8):
    """Make both parts of a model whose traits attract, repel and have outliers."""
    G = nx.empty_graph(size, nx.DiGraph if kind == "directed" else nx.Graph)
    for node in G:
        G.nodes[node].update(x=rng.random())
        if kind == "bipartite":
            G.nodes[node]["bipartite"] = node % 2

    def traits(rank):
        ends = spread * rng.standard_normal((2, size, rank))
        return tuple(ends) if kind == "directed" else ends[0], [1, -1, 1][:rank]

    model = dh.make_model(
        G,
        [dh.absdiff("x")],
        theta=np.exp(rng.normal(0, 0.5, size)) / np.sqrt(size),
        eta=np.exp(rng.normal(0, 0.5, size)),
        beta=[-0.5],
        nu=[0.5],
        formation_latent=traits(3),
        dissolution_latent=traits(1),
        link="logit",
    )
    fitted = data_of(model)
    parts = [part.probabilities(fitted.last) for part in fitted.part_fits]
    if kind == "rooms":
        nodes = replace(fitted.nodes, groups=np.arange(size) % 2)
        return [replace(part, nodes=nodes) for part in parts]
    return parts


@pytest.mark.parametrize("long_run", [False, True])
@pytest.mark.parametrize("kind", ["undirected", "directed", "bipartite", "rooms"])
def test_each_pair_is_drawn_with_its_own_chance(kind, long_run):
    rng = np.random.default_rng(0)
    formation, dissolution = logit_parts(kind, 90, rng)
    envelope = OddsEnvelope.of_formation(formation)
    chance = formation.at
    if long_run:
        envelope = OddsEnvelope.of_long_run(formation, dissolution)

        def chance(pair_ids):
            form = formation.at(pair_ids)
            return form / (form + dissolution.at(pair_ids))

    assert envelope.is_listed.any()
    assert not envelope.is_listed.all()

    pair_ids, n_draws = formation.nodes.all_pairs(), 300
    drawn = np.concatenate([envelope.draw(chance, rng) for _ in range(n_draws)])
    assert np.isin(drawn, pair_ids).all()
    counts = np.bincount(np.searchsorted(pair_ids, drawn), minlength=len(pair_ids))

    # With a random share of its own step, a count's quantile is exactly uniform.
    law = stats.binom(n_draws, chance(pair_ids))
    quantiles = law.cdf(counts - 1) + rng.random(len(counts)) * law.pmf(counts)
    assert stats.kstest(quantiles, "uniform").pvalue > 1e-4
    assert abs(counts.sum() - law.mean().sum()) < 4 * np.sqrt(law.var().sum())


def test_the_pairs_visited_grow_with_the_ties():
    visits_a_tie = []
    for size in 2_000, 20_000:
        rng = np.random.default_rng(0)
        formation, _ = logit_parts("undirected", size, rng, spread=0.6)
        visited = []

        def chance(pair_ids, visited=visited, formation=formation):
            visited.append(len(pair_ids))
            return formation.at(pair_ids)

        ties = OddsEnvelope.of_formation(formation).draw(chance, rng)
        visits_a_tie.append(sum(visited) / len(ties))
    assert max(visits_a_tie) < 4
