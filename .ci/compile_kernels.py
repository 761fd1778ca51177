"""Call every compiled kernel once, so that parallel tests do not each compile it."""

import networkx as nx

import nx_dynhomophily as dh

snapshots = dh.datasets.make_school(seed=1).snapshots[:6]
dh.fit(snapshots, ["gender"], rank=2, drift="nodes").summary()
dh.fit(snapshots, ["gender"], link="logit", memory=True)
dh.fit([nx.karate_club_graph()] * 2, ["club"], weight="weight", rank=1).summary()

# The sampler of dependent ties, on listed pairs and, in a large network, on samples.
plain = {"link": "logit", "rank": 0, "node_effects": "none"}
dh.fit(snapshots[:2], dependence=True, **plain)
rings = [nx.watts_strogatz_graph(800, 4, 0.3, seed=seed) for seed in range(2)]
dh.fit(rings, dependence=["shared_partners"], **plain)
