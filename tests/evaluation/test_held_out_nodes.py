"""What only the held-out snapshots hold is unknown to the fits of `compare`."""

import networkx as nx
import pytest
from networks import small_data

import nx_dynhomophily as dh


@pytest.mark.parametrize("as_panel", [False, True])
def test_compare_treats_later_nodes_as_score_does(as_panel):
    graphs = [nx.Graph(G) for G in small_data(20, 7)]
    for G in graphs[-2:]:
        nx.add_path(G, range(100, 130))
    found = dh.compare(dh.Panel(graphs) if as_panel else graphs, test=2)

    assert found.notna().all(axis=None)
    for row, options in {
        "constant rates": {"rank": 0, "node_effects": "none"},
        "full, logit, memory": {"link": "logit", "memory": True},
    }.items():
        expected = dh.score(dh.fit(graphs[:5], **options), graphs[4:])["log_loss"]
        assert found.loc[row, "formation_log_loss"] == pytest.approx(
            expected["formation"]
        )
