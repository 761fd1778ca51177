"""Small studies whose models and answers are kept from each release.

The snapshots come from `random.Random` alone, so they never change with the package.
"""

import contextlib
import datetime
import inspect
import itertools
import random
import re
import warnings

import networkx as nx
import numpy as np

import nx_dynhomophily as dh

SIZE, LENGTH = 24, 12


def snapshots(directed=False, bipartite=False, dated=False, rooms=False, daily=False):
    """Draw ties that favor a team, two hidden camps and the changing `plans`."""
    rng = random.Random(7)
    empty = nx.DiGraph() if directed else nx.Graph()
    for node in range(SIZE):
        empty.add_node(node, team="abc"[node % 3], x=round(rng.random(), 3))
        if bipartite:
            empty.nodes[node]["bipartite"] = int(node >= 10)
    choose = itertools.permutations if directed else itertools.combinations
    pairs = [
        (u, v) for u, v in choose(empty, 2) if not bipartite or (u < 10) != (v < 10)
    ]
    if rooms:
        nx.set_node_attributes(empty, {node: node % 2 for node in empty}, "room")
        pairs = [(u, v) for u, v in pairs if u % 2 == v % 2]
    graphs, linked = [], set()
    for step, plan in enumerate([nx.Graph(), *plans()[:-1]]):
        G = empty.copy()
        for u, v in pairs:
            forms = 0.04 + 0.08 * (u % 3 == v % 3) + 0.2 * (u % 2 == v % 2)
            forms = (forms + 0.25 * plan.has_edge(u, v)) * (0.7 + (u + v) / 60)
            if rng.random() < (0.6 if (u, v) in linked else forms):
                G.add_edge(u, v, weight=1 + int(3 * rng.random()))
        linked = set(G.edges)
        if dated:
            G.graph["time"] = 2001 + step
        if daily:
            G.graph["time"] = datetime.date(2020, 3, 2 + step)
        graphs.append(G)
    return graphs


def plans():
    rng = random.Random(11)
    pairs = list(itertools.combinations(range(SIZE), 2))
    return [nx.Graph([p for p in pairs if rng.random() < 0.15]) for _ in range(LENGTH)]


def _given(graphs):
    return dh.make_model(
        graphs[-1],
        [dh.same("team"), dh.product("x")],
        theta=np.linspace(0.2, 0.4, SIZE),
        eta=0.5,
        beta=[1.0, 0.3],
        nu=[-0.3, 0.2],
        formation_latent=([(-1) ** node for node in range(SIZE)], 0.5),
    )


def _fit(*terms, **options):
    return lambda graphs: dh.fit(graphs, terms, **options)


def _planned(graphs):
    return dh.fit(graphs, ["team", dh.relation(plans(), "plan")], rank=0)


def _designed(graphs):
    """Forbid a pair that is never linked, and read the plans by year."""
    never = min(nx.non_edges(nx.compose_all(graphs)))
    plan = dh.relation(dict(enumerate(plans(), 2001)), "plan")
    terms = [
        dh.sender("team"),
        dh.receiver("x") * dh.graph_attr("time"),
        dh.common_neighbors("transitive", decay=0.5),
        dh.popularity(),
        plan,
    ]
    return dh.fit(graphs, terms, link="logit", rank=0, forbidden=[never])


def _updated(graphs):
    model = dh.fit(graphs[:-2], ["team"], link="logit", memory=True, period=3, rank=0)
    return dh.update(model, graphs[-2:])


def degree(G):
    return dict(G.degree)


FUNCTIONS = {"degree": degree}


def _with_turnover(graphs):
    """Let one node miss a snapshot, and another join after the fit."""
    graphs = [G.copy() for G in graphs]
    graphs[3].remove_node(5)
    graphs[4].graph["unobserved"] = [(0, 1), (2, 7)]
    for G in graphs[:-2]:
        G.remove_node(SIZE - 1)
    model = dh.fit(graphs[:-2], ["team"], absent="missing", memory=True, rank=0)
    return dh.update(model, graphs[-2:])


def _updated_rooms(graphs):
    model = dh.fit(graphs[:-1], link="logit", within="room", memory=True, rank=0)
    return dh.update(model, graphs[-1])


def _last_window(graphs):
    return dh.rolling(graphs, ["team"], window=8, stride=4, rank=1).models[2012]


def _scenario(graphs):
    return dh.scenario(
        dh.fit(graphs, ["team", "x"], link="logit", rank=0),
        remove=[5],
        nodes={3: 2},
        between={"team": 0.5},
        coef={"dissolution": {"same(team)": 0.3}},
    )


# By name: the kind of snapshots, and how a model is made of them.
SINCE_FORMAT_1 = {
    "undirected": ({}, _fit("team", "x", dh.common_neighbors())),
    "logit": ({}, _fit(dh.mix("team"), dh.node_sum("x"), link="logit")),
    "directed": ({"directed": True}, _fit("team", dh.reciprocity(), "weight", rank=1)),
    "bipartite": ({"bipartite": True}, _fit("team", "x", errors="model")),
    "memory": ({}, _fit("team", memory=True, rank=0)),
    "logit_memory": ({"directed": True}, _fit("x", link="logit", memory=True, rank=0)),
    "relation": ({}, _planned),
    "dated_relation": ({"dated": True}, _planned),
    "nsl": ({}, lambda graphs: dh.fit_nsl(graphs, ["team", "x"], rank=1)),
    "given": ({}, _given),
}
SINCE_FORMAT_2 = SINCE_FORMAT_1 | {
    "drift": ({"dated": True}, _fit("team", drift="nodes")),
    "design": ({"directed": True, "dated": True}, _designed),
    "rooms": ({"rooms": True}, _fit("team", within="room", drift="steps")),
    "updated_memory": ({"dated": True}, _updated),
    "computed": ({}, _fit(dh.computed(degree), dh.edge_attr("weight"), rank=0)),
    "weekly_memory": (
        {"directed": True, "daily": True},
        _fit(dh.activity(), link="logit", drift="steps", memory=True, rank=0),
    ),
    "turnover_memory": ({}, _with_turnover),
    "rooms_memory": ({"rooms": True}, _updated_rooms),
    "window": ({"dated": True}, _last_window),
    "reduced_nsl": ({}, lambda graphs: dh.fit_nsl(graphs, ["x"], intercept="fixed")),
}
STUDIES = SINCE_FORMAT_2 | {
    "dependence": (
        {"directed": True},
        _fit("team", link="logit", rank=0, dependence=True, max_degree=20),
    ),
    "strength_memory": ({}, _fit("team", weight="weight", rank=0)),
    "scenario": ({}, _scenario),
}


def estimates(model):
    """Give the numbers that define a model."""
    found = {}
    for name in ("formation", "dissolution"):
        part = getattr(model, name)
        found[f"{name} propensity"] = part.propensity
        found[f"{name} coefficients"] = [part.intercept, *part.coef]
        found[f"{name} eigenvalues"] = part.eigenvalues
        found[f"{name} latent"] = part.latent_matrix().loc[3]
        found[f"{name} probabilities"] = part.probability_matrix().loc[3]
    return _plain(found)


def errors(model):
    """Give the uncertainty of a model from `fit`."""
    found = {}
    if re.match("<Model .* from fit:", repr(model)):
        for name in ("formation", "dissolution"):
            part = getattr(model, name)
            found[f"{name} stderr"] = part.stderr
            found[f"{name} interval"] = part.conf_int(0.1)
            found[f"{name} propensity stderr"] = part.propensity_stderr
    return _plain(found)


def forecasts(model, graphs):
    """Give what a model says of graphs, wherever no random draw enters."""
    annotated = [G.copy() for G in graphs[2:5]]
    dh.annotate(annotated, model)
    found = {
        "next": dh.forecast(model, graphs[-1]).loc[3],
        "top": [p for *_, p in dh.predict(model, graphs[-1], top=5)],
        "score": dh.score(model, graphs),
        "score by step": dh.score(model, graphs[4:8], by="step"),
        "annotated": [p for *_, p in annotated[1].edges(data="p_dissolve")],
    }
    if not re.search(
        "common_neighbors|reciprocity|activity|degree", repr(model.covariates)
    ):
        if "Forecasts use a memory of" not in str(model.summary()):  # which simulates
            found["later"] = dh.forecast(model, graphs[-1], steps=3).loc[3]
        long_run = dh.stationary_graph(model, threshold=0)
        found["long run"] = [edge["weight"] for edge in long_run[3].values()]
    return _plain(found)


def reports(model):
    """Give the tests, criteria, levels and groups that a model holds."""
    questions = {
        "pvalues": lambda: model.table()["pvalue"],
        "criteria": lambda: [model.log_likelihood, model.aic, model.bic],
        "levels": lambda: [model.formation.levels, model.dissolution.levels],
        "trajectories": lambda: model.formation.trajectories.iloc[:, 3],
        "joint fit": lambda: model.dependence.table()[["estimate", "stderr"]],
        "strength": lambda: [*model.strength.coef, *model.strength.propensity],
        "groups": lambda: _members(model),
    }
    found = {}
    for name, ask in questions.items():
        with contextlib.suppress(dh.InputError):  # not every model has each
            found[name] = ask()
    return _plain(found)


def _members(model):
    with warnings.catch_warnings():
        # One study has a newcomer, whose group is a guess.
        warnings.filterwarnings("ignore", "The nodes 23 had no step", dh.FitWarning)
        return [v for group in dh.communities(model) for v in sorted(group)]


def _plain(found):
    return {key: np.asarray(x, float).ravel().tolist() for key, x in found.items()}


def parameters(function):
    """List the name, kind and default of each public parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]
