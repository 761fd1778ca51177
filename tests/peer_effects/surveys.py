"""Small studies in which an attribute moves, and their regressions built by hand."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import statsmodels.api as sm


def survey(
    seed, *, size=80, waves=4, directed=False, binary=False, strength=0.3, hidden=0.0
):
    """Draw ties mostly within four classes, and a value `y` that follows friends'."""
    rng = np.random.default_rng(seed)
    group = np.arange(size) % 4
    chance = np.where(np.equal.outer(group, group), 8, 0.5) / size
    trait = hidden * (group - 1.5)
    values = 2 * trait + rng.normal(size=size)
    sex = rng.choice(["girl", "boy"], size).tolist()

    graphs = []
    for _ in range(waves):
        linked = (rng.random((size, size)) < chance) & ~np.eye(size, dtype=bool)
        if not directed:
            linked = np.triu(linked) | np.triu(linked).T
        G = nx.from_numpy_array(linked, create_using=nx.DiGraph if directed else None)
        shown = values > 0 if binary else values
        for v in G:
            G.nodes[v].update(y=shown[v].item(), sex=sex[v], money=rng.normal())
        graphs.append(G)

        friends = linked @ values / linked.sum(axis=1).clip(1)
        values = values / 2 + strength * friends + trait + rng.normal(size=size)
    return graphs


def design_by_hand(all_series, within=None):
    """List each node's steps, with the columns that the plain estimate is to use."""
    rows = []
    for number, series in enumerate(all_series):
        for step, (before, after) in enumerate(pairwise(series)):
            known = {v: y for v, y in before.nodes(data="y") if not pd.isna(y)}
            group = dict(before.nodes(data=within or "no such attribute"))
            unobserved = before.graph.get("unobserved", [])
            for v, own in known.items():
                if v not in after or pd.isna(after.nodes[v].get("y")):
                    continue
                friends = [
                    known[w]
                    for w in before[v]
                    if w in known and (v, w) not in unobserved
                ]
                peers = [y for w, y in known.items() if group[w] == group[v]]
                row = {
                    "next": float(after.nodes[v]["y"]),
                    "friends": np.mean(friends or peers),
                    "own value": float(own),
                    "has friends": float(bool(friends)),
                    "money": before.nodes[v].get("money"),
                    "sex[girl]": float(before.nodes[v]["sex"] == "girl"),
                    "stratum": f"{number} {step} {group[v]}",
                    "node": str(v),
                }
                rows.append(row)
    return pd.DataFrame(rows)


def assert_equals_statsmodels(result, rows, logistic):
    plain = result.table().query("part == 'plain'").set_index("term")
    rows = rows.dropna(subset=plain.index)
    design = rows[plain.index].join(pd.get_dummies(rows["stratum"], dtype=float))
    clusters = {"groups": pd.factorize(rows["node"])[0]}
    model = (sm.Logit if logistic else sm.OLS)(rows["next"], design)
    options = {"disp": 0} if logistic else {}
    expected = model.fit(cov_type="cluster", cov_kwds=clusters, **options)

    for ours, theirs in [("estimate", expected.params), ("stderr", expected.bse)]:
        np.testing.assert_allclose(plain[ours], theirs[plain.index], rtol=1e-6)


def friends_row(result, part="plain"):
    return result.table().set_index(["part", "term"]).loc[part, "friends"]
