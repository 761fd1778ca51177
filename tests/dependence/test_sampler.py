"""The sampler against the exact law of steps that are small enough to list."""

import enumerated
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

from nx_dynhomophily.arrays import NO_PAIRS, union
from nx_dynhomophily.dependence import candidates
from nx_dynhomophily.dependence.mixing import autocorrelation_times
from nx_dynhomophily.dependence.sampler import Coefficients, StepChain, TiltedLaw
from nx_dynhomophily.dependence.tilts import tilts_for
from nx_dynhomophily.network.nodes import Nodes, split
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.risk.transitions import Transition

SIDES = np.array([False, True, False, True, True, False])
UNDIRECTED = Nodes(tuple(range(6)))
DIRECTED = Nodes(tuple(range(4)), directed=True)
BIPARTITE = Nodes(tuple(range(6)), sides=SIDES)
TWO_WAY = Nodes(tuple(range(5)), directed=True, sides=SIDES[:5])
GROUPS = Nodes(tuple(range(7)), groups=np.array([0, 1, 0, 1, 0, 1, 0]))
ALL_DIRECTED = ["mutual", "shared_partners", "cycles", "out_degree", "in_degree"]


def pairs(pair_ids):
    return list(zip(*(end.tolist() for end in split(pair_ids)), strict=True))


class TinyStep:
    """Four ties before; three form, two are kept, and one is on a hidden pair."""

    def __init__(self, nodes, names, max_degree=None):
        rng = np.random.default_rng(0)
        self.nodes = nodes
        self.law = TiltedLaw(nodes, tilts_for(nodes, names), max_degree)
        shuffled = rng.permutation(nodes.all_pairs())
        self.fixed, self.linked, self.unlinked = map(
            np.sort, np.split(shuffled, [1, 5])
        )
        after = union([self.linked[:2], self.unlinked[:3]])
        start = Snapshot(nodes, self.linked)
        self.step = Transition(start, self.linked, after, None, self.fixed)
        self.design = rng.normal(0, 0.6, (len(nodes), len(nodes), 2))
        n_tilts = len(self.law.tilts)
        self.coef = Coefficients(
            tilts=np.resize([1.2, -0.7], n_tilts),
            columns=[np.array([0.5]), np.array([-1.0])],
            node_effects=rng.normal(0, 0.3, (2, nodes.n_node_roles)),
        )

    def chain(self):
        def design(kind, pair_ids):
            return self.design[split(pair_ids)]

        rng = np.random.default_rng(1)
        return StepChain(self.law, self.step, self.fixed, design, rng)

    def exact(self):
        """Return the chance of each set of ties."""
        nodes = self.nodes
        shift = len(nodes) * nodes.directed
        log_odds = {}
        for formed, kept, Y in enumerated.snapshots(
            pairs(self.unlinked), pairs(self.linked), 3, 2, pairs(self.fixed),
            len(nodes), nodes.directed, self.law.max_degree,
        ):  # fmt: skip
            total = self.coef.tilts @ statistics(self.law, Y)
            for kind, ties in enumerate([formed, kept]):
                effects = self.coef.node_effects[kind]
                for u, v in ties:
                    total += self.design[u, v] @ [1, *self.coef.columns[kind]]
                    total += effects[u] + effects[v + shift]
            log_odds[tuple(sorted(u << 32 | v for u, v in formed + kept))] = total
        return np.array(list(log_odds)), softmax(list(log_odds.values()))


def statistics(law, Y):
    directed, sides = law.nodes.directed, law.nodes.sides
    return [
        enumerated.statistic(tilt.name, tilt.decay, Y, directed, sides)
        for tilt in law.tilts
    ]


CASES = [
    (UNDIRECTED, ["shared_partners"], None),
    (UNDIRECTED, {"degree": 1.5}, None),
    (UNDIRECTED, True, 3),
    (UNDIRECTED, False, 3),
    (GROUPS, True, None),
    *((DIRECTED, [name], None) for name in ALL_DIRECTED),
    (DIRECTED, ALL_DIRECTED, 2),
    *(
        (BIPARTITE, [name], None)
        for name in ["shared_partners", "degree_0", "degree_1"]
    ),
    (TWO_WAY, True, None),
]


@pytest.mark.parametrize(("nodes", "names", "max_degree"), CASES)
def test_snapshots_come_as_often_as_they_should(nodes, names, max_degree):
    tiny = TinyStep(nodes, names, max_degree)
    outcomes, chances = tiny.exact()
    # Two triangles that reach the limit are slow to come apart.
    sweeps = 100 if (nodes, names, max_degree) == (UNDIRECTED, True, 3) else 10
    drawn = np.sort(tiny.chain().run(tiny.coef, 10_100, sweeps).pair_ids[100:], axis=1)

    number = {ties.tobytes(): k for k, ties in enumerate(outcomes)}
    counts = np.bincount([number[ties.tobytes()] for ties in drawn], None, len(chances))
    expected = len(drawn) * chances
    # Pearson's statistic for each outcome is near 1 if the draws are independent.
    common = expected > 5
    assert ((counts - expected)[common] ** 2 / expected[common]).mean() < 1.5
    assert np.abs(counts - expected).sum() / 2 < 0.1 * len(drawn)


def test_sampling_the_pairs_leaves_the_law_as_it_is(monkeypatch):
    # So few draws that many pairs are missing from each sample.
    monkeypatch.setattr(candidates, "_FEWEST_DRAWS", 10)
    monkeypatch.setattr(candidates, "_DRAWS_A_TIE", 0)
    tiny = TinyStep(UNDIRECTED, True)
    outcomes, chances = tiny.exact()
    chain = tiny.chain()
    chain.is_listed = False
    drawn = chain.run(tiny.coef, 1200).pair_ids[20:]

    pair_ids = union([tiny.linked, tiny.unlinked])
    exact = chances @ (outcomes[..., None] == pair_ids).any(axis=1)
    is_linked = (drawn[..., None] == pair_ids).any(axis=1) * 1.0
    independent = len(drawn) / autocorrelation_times(is_linked[None])
    error = np.sqrt(exact * (1 - exact) / independent)
    assert (np.abs(is_linked.mean(axis=0) - exact) < 4 * error).all()


@pytest.mark.parametrize("directed", [False, True])
def test_pairs_are_sampled_with_the_chances_stated(directed, monkeypatch):
    monkeypatch.setattr(candidates, "_FEWEST_DRAWS", 60)
    monkeypatch.setattr(candidates, "_DRAWS_A_TIE", 0)
    rng = np.random.default_rng(0)
    nodes = Nodes(tuple(range(16)), directed, groups=(np.arange(16) % 3 == 0) * 1)
    active = np.arange(16) > 0
    pair_ids = rng.permutation(nodes.all_pairs(active))
    before, unlinked = np.sort(pair_ids[:15]), np.sort(pair_ids[15:])
    step = Transition(Snapshot(nodes, before), before, before, active, NO_PAIRS)

    def sample(formed):
        shares = (0.4, 0.2 * directed)
        return candidates.sample_candidates(step, formed, before, *shares, rng)

    chance = sample(unlinked)[1]
    found = np.mean(
        [np.isin(unlinked, sample(NO_PAIRS)[0]) for _ in range(400)], axis=0
    )
    scores = (found - chance) / np.sqrt(chance * (1 - chance) / 400)
    assert np.mean(scores**2) < 1.6


@given(st.integers(0, 999), st.booleans(), st.booleans(), st.floats(0, 3))
def test_running_statistics_follow_the_definitions(seed, directed, bipartite, decay):
    rng = np.random.default_rng(seed)
    sides = rng.permutation(12) < 5 if bipartite else None
    nodes = Nodes(tuple(range(12)), directed, sides)
    names = [tilt.name for tilt in tilts_for(nodes, True)]
    names += ["cycles"] * (directed and not bipartite)
    decays = {name: None if name == "mutual" else decay for name in names}
    law = TiltedLaw(nodes, tilts_for(nodes, decays))
    before, after = (np.sort(rng.permutation(nodes.all_pairs())[:20]) for _ in range(2))
    step = Transition(Snapshot(nodes, before), before, after, None, NO_PAIRS)
    chain = StepChain(law, step, NO_PAIRS, lambda _, ids: np.zeros((len(ids), 1)), rng)
    coef = Coefficients(
        rng.normal(size=len(names)), [[], []], np.zeros((2, nodes.n_node_roles))
    )

    draws = chain.run(coef, 3)
    for found, ties in zip(draws.statistics, draws.pair_ids, strict=True):
        Y = enumerated.matrix(pairs(ties), 12, directed)
        assert found == pytest.approx(statistics(law, Y))
        assert len(set(ties)) == 20
        assert np.isin(ties, before).sum() == step.n_kept
