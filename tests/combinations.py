"""Random combinations of everything that `fit` takes, on tiny networks.

`faults(seed)` draws one, and makes every public call on the result. Each must give
finite numbers or an `InputError`, and no warning but a `FitWarning`.
"""

import tempfile
import traceback
import warnings
from itertools import compress
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd

import nx_dynhomophily as dh


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def random_graphs(rng):
    """Draw a short series of any kind, from nearly empty to nearly complete."""
    size, n_snapshots = int(rng.integers(4, 15)), int(rng.integers(2, 7))
    directed, bipartite = rng.random() < 0.5, rng.random() < 0.2
    has_absences, has_unobserved = rng.random(2) < 0.25
    n_series = 2 if n_snapshots > 3 and rng.random() < 0.15 else 1
    is_dated = rng.random() < 0.3

    nodes = np.arange(size)
    linkable = nodes[:, None] != nodes if directed else nodes[:, None] < nodes
    rooms = nodes * 2 // size if rng.random() < 0.2 else np.zeros(size, int)
    linkable &= rooms[:, None] == rooms
    if bipartite:
        linkable &= nodes[:, None] % 2 != nodes % 2

    hidden = rng.integers(2, size=size)
    form = pick(rng, 0.01, 0.05, 0.15, 0.3, 0.8) * np.exp(rng.normal(0, 0.4, size))
    form = form * np.where(hidden[:, None] == hidden, 1, pick(rng, 1, 0.3, 0))
    dissolve = pick(rng, 0, 0.03, 0.3, 0.3, 0.6, 1)
    unit = pick(rng, 1, 1, 1, 1, 1e-9, 1e9, 1e-160, 1e160)
    x = rng.normal(size=size)
    category = rng.integers(pick(rng, 2, 2, 3, 6), size=size)
    mood = rng.integers(5, size=size)

    graphs = []
    ties = linkable & (rng.random((size, size)) < pick(rng, 0.05, 0.3, 0.3, 0.9))
    for step in range(n_snapshots):
        G = nx.DiGraph() if directed else nx.Graph()
        G.graph.update(series=step * n_series // n_snapshots, heat=rng.normal())
        if is_dated:
            G.graph["time"] = f"2024-03-{step + 1:02}"
        for i in range(size):
            G.add_node(i, x=x[i] * unit, g="abcdef"[category[i]], room=int(rooms[i]))
            G.nodes[i].update(mood=int(mood[i]), smokes=bool(mood[i] > 2))
            if bipartite:
                G.nodes[i]["bipartite"] = i % 2
        for u, v in np.argwhere(ties).tolist():
            G.add_edge(u, v, weight=1 + int(rng.poisson(pick(rng, 0.3, 3, 50))))

        if has_absences:
            G.remove_nodes_from(np.flatnonzero(rng.random(size) < 0.15).tolist())
        if has_unobserved:
            unknown = np.argwhere(linkable & (rng.random((size, size)) < 0.1)).tolist()
            G.graph["unobserved"] = [(u, v) for u, v in unknown if u in G and v in G]
            G.remove_edges_from(G.graph["unobserved"])
        graphs.append(G)

        coins = rng.random((size, size))
        ties = linkable & np.where(ties, coins >= dissolve, coins < form)
        mood = (mood + rng.integers(-1, 2, size)).clip(0, 4)
    return graphs


def random_terms(graphs, rng):
    related = [G.edge_subgraph(list(G.edges)[::2]).copy() for G in graphs]
    terms = [
        dh.same("g"),
        dh.absdiff("x"),
        dh.absdiff("mood"),
        dh.node_sum("x"),
        dh.product("mood"),
        dh.mix("g"),
        dh.graph_attr("heat"),
        dh.common_neighbors(),
        dh.popularity(),
        dh.relation(graphs[-1], "last"),
        dh.relation(related, "related"),
        dh.previous_weight(),
    ]
    if graphs[0].is_directed():
        terms += [dh.reciprocity(), dh.activity(), dh.sender("g"), dh.receiver("x")]

    def some():
        chosen = [terms[k] for k in rng.permutation(len(terms))[: rng.integers(4)]]
        if len(chosen) > 1 and rng.random() < 0.3:
            chosen.append(chosen[0] * chosen[1])
        return chosen

    if rng.random() < 0.8:
        return some()
    return {"formation": some(), "dissolution": [*some(), dh.edge_attr("weight")]}


def random_options(graphs, rng):
    options = {
        "link": pick(rng, "identity", "logit"),
        "rank": pick(rng, "auto", "auto", 0, 1, 1, 2),
        "node_effects": pick(rng, "shrunk", "shrunk", "free", "none"),
        "drift": pick(rng, "none", "none", "steps", "nodes"),
        "absent": pick(rng, "isolated", "missing"),
        "errors": pick(rng, "clustered", "clustered", "model"),
        "pairs": pick(rng, "auto", "auto", "all", "sampled"),
        "penalty": pick(rng, None, None, None, None, 0.01, 3, 1e4),
        "memory": rng.random() < 0.25,
        "dependence": rng.random() < 0.15,
        "weight": "weight" if rng.random() < 0.25 else None,
        "within": "room" if rng.random() < 0.3 else None,
    }
    if rng.random() < 0.1:
        tied = nx.compose_all(graphs)
        options["forbidden"] = list(nx.non_edges(tied))[:3]
    if rng.random() < 0.1:
        degrees = (G.out_degree if G.is_directed() else G.degree for G in graphs)
        options["max_degree"] = max([1, *(d for view in degrees for _, d in view)])
    return options


def check_finite(*values):
    for value in values:
        numbers = np.asarray(value, float)
        assert np.isfinite(numbers).all(), f"not finite: {value}"


def check_chances(values):
    values = np.asarray(values, float)
    assert ((values >= 0) & (values <= 1)).all(), f"no probabilities: {values}"


def check_table(table):
    """Estimates are finite. An error may be n/a, and an interval open-ended."""
    check_finite(table["estimate"].dropna())
    known = table.dropna(subset=["stderr", "pvalue"])
    check_finite(known["stderr"])
    check_chances(known["pvalue"])
    assert (known["lower"] <= known["upper"]).all(), known


def check_model(model, options):
    check_table(model.table())
    check_finite(model.beta, model.nu)
    words = set(str(model.summary()).replace(",", " ").replace(". ", " ").split())
    assert not words & {"nan", "inf", "inf.", "nan."}, model.summary()
    assert model.summary()._repr_html_()

    # A part with events has a test for each of its terms.
    for part in model.formation, model.dissolution:
        check_finite(part.propensity, part.intercept, part.embedding, part.eigenvalues)
        check_chances(part.probability_matrix())
        if len(part.loss_history):
            check_finite(part.stderr, part.pvalues, part.propensity_stderr)
        if options["drift"] != "none":
            check_finite(part.levels)
        if options["drift"] == "nodes":
            check_finite(part.trajectories)
    if options["weight"]:
        check_finite(model.strength.propensity, model.strength.coef)


def check_graphs(graphs):
    for G in graphs:
        check_finite([weight for *_, weight in G.edges(data="weight", default=1)])


def check_annotations(model, G):
    G = G.copy()
    dh.annotate(G, model)
    for _, data in G.nodes(data=True):
        check_finite([value for value in data.values() if isinstance(value, float)])


def check_saved(model):
    with tempfile.TemporaryDirectory() as folder:
        dh.save(model, Path(folder) / "model.dh")
        assert str(dh.load(Path(folder) / "model.dh").summary()) == str(model.summary())


def check_no_infinity(frame):
    """For tables in which NaN stands for a figure that these data do not define."""
    assert not np.isinf(frame.select_dtypes("number").to_numpy(float)).any(), frame


def check_scenario(model, graphs, rng):
    node, G = model.nodes[0], graphs[-1]
    change = pick(
        rng,
        {"remove": [node]},
        {"nodes": {node: pick(rng, 0, 0.5, 100)}},
        {"between": {"g": pick(rng, 0, 0.5, 3)}},
        {"coef": {"formation": dict.fromkeys(model.beta.index, 0)}},
        {"size": 25},
    )
    changed = dh.scenario(model, **change)
    assert str(changed.summary())
    drawn = dh.simulate(changed, 2, seed=0)
    check_graphs(drawn)
    check_chances(dh.forecast(changed, drawn[-1] if "size" in change else G))


def check_influence(model, graphs, rng):
    result = dh.influence(graphs, pick(rng, "mood", "smokes"), pick(rng, [], ["x"]))
    check_table(result.table())
    assert str(result.summary())
    for G in dh.simulate(model, 3, start=graphs[-1], influence=result, seed=0):
        check_finite([mood for _, mood in G.nodes(data="mood") if mood is not None])


def check_tracks(model, graphs, k):
    tracks = dh.track(model, graphs, k)
    check_chances(tracks.moves["probability"])
    check_no_infinity(tracks.positions)


def calls(model, graphs, terms, options, rng):
    """Name a function for each public call on a model, but one of the slow ones."""
    G, nodes = graphs[-1], list(model.nodes)
    u, v = (nodes[k] for k in rng.permutation(len(nodes))[:2])
    by = pick(rng, "node", "step", "pair")
    restart = bool(rng.random() < 0.5)
    scale = pick(rng, "unit", "intercept")
    past, future = graphs[:-1], graphs[-1:]

    def goodness():
        result = dh.goodness_of_fit(model, graphs, n=2, restart=restart)
        assert repr(result)
        return result

    found = {
        "results": lambda: check_model(model, options),
        "likelihood": lambda: check_finite(model.log_likelihood, model.aic, model.bic),
        "rescale": lambda: check_table(model.rescale(scale).table()),
        "test": lambda: check_chances(np.nan_to_num(model.test(list(model.nu.index)))),
        "dependence": lambda: check_table(model.dependence.table()),
        "coefficient_table": lambda: dh.coefficient_table({"a": model}).to_csv(),
        "marginal_effects": lambda: check_table(dh.marginal_effects(model, graphs)),
        "save": lambda: check_saved(model),
        "annotate": lambda: check_annotations(model, G),
        "communities": lambda: dh.communities(model, pick(rng, None, 2)),
        "node_types": lambda: dh.node_types(model),
        "nearest": lambda: dh.nearest(model, u, 2),
        "latent_layout": lambda: check_finite(*dh.latent_layout(model).values()),
        "predict": lambda: check_chances([p for *_, p in dh.predict(model, G, top=3)]),
        "forecast": lambda: check_chances(dh.forecast(model, G)),
        "forecast weight": lambda: check_finite(dh.forecast(model, G, what="weight")),
        "stationary": lambda: check_graphs([dh.stationary_graph(model, threshold=0.1)]),
        "simulate": lambda: check_graphs(dh.simulate(model, 3, start=G, seed=0)),
        "replay": lambda: check_graphs(
            dh.replay(model, graphs, restart=restart, seed=0)
        ),
        "score": lambda: check_no_infinity(dh.score(model, graphs)),
        "goodness_of_fit": goodness,
        "change_points": lambda: check_no_infinity(dh.change_points(model, graphs)),
        "scenario": lambda: check_scenario(model, graphs, rng),
        "explain": lambda: check_finite(dh.explain(model, G, u, v)),
        "surprises": lambda: check_no_infinity(dh.surprises(model, graphs, by=by)),
        "track": lambda: check_tracks(model, graphs, pick(rng, None, 2)),
        "influence": lambda: check_influence(model, graphs, rng),
    }

    # These fit again, simulate at length or draw, so a combination gets only one.
    shared = {name: options[name] for name in ("absent", "within")}
    slow = {
        "forecast steps": lambda: check_chances(dh.forecast(model, G, steps=2)),
        "simulate long run": lambda: check_graphs(dh.simulate(model, 2, seed=0)),
        "bootstrap": lambda: repr(dh.bootstrap(model, graphs, 2)),
        "rolling": lambda: repr(
            dh.rolling(graphs, terms, window=3, stride=9, **options)
        ),
        "compare": lambda: check_no_infinity(
            dh.compare(graphs, terms, test=1, **shared)
        ),
        "fit_nsl": lambda: check_finite(dh.fit_nsl(graphs, terms).beta),
        "update": lambda: check_chances(
            dh.forecast(dh.update(dh.fit(past, terms, **options), future), G)
        ),
    }
    plots = {
        "plot_embedding": lambda: dh.plot_embedding(model),
        "plot_neighbors": lambda: dh.plot_neighbors(model, u, 2),
        "plot_propensities": lambda: dh.plot_propensities(model),
        "plot_coefficients": lambda: dh.plot_coefficients(model),
        "plot_levels": lambda: dh.plot_levels(model),
        "plot_trajectories": lambda: dh.plot_trajectories(model, [u]),
        "plot_spectrum": lambda: dh.plot_spectrum(model),
        "plot_loss": lambda: dh.plot_loss(model),
        "plot_calibration": lambda: dh.plot_calibration(model, graphs),
        "plot_goodness_of_fit": lambda: dh.plot_goodness_of_fit(goodness()),
        "plot_snapshot": lambda: dh.plot_snapshot(model, G),
        "plot_explanation": lambda: dh.plot_explanation(dh.explain(model, G, u, v)),
        "plot_tracks": lambda: dh.plot_tracks(dh.track(model, graphs)),
    }
    chosen = pick(rng, slow, slow, slow, plots)
    name = pick(rng, *chosen)
    return found | {name: chosen[name]}


def attempt(call):
    """Return a call's result and None; or if it fails, None and how."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", dh.FitWarning)
        try:
            return call(), None
        except dh.InputError:
            return None, None
        except Exception:
            return None, traceback.format_exc()
        finally:
            plt.close("all")


def combination(seed):
    rng = np.random.default_rng([seed, 24])
    graphs = random_graphs(rng)
    return graphs, random_terms(graphs, rng), random_options(graphs, rng), rng


def faults(seed, share=1):
    """Return the traceback of each call that fails; or None if the fit is refused.

    Beyond the model's own results, only a random `share` of the calls is made.
    """
    graphs, terms, options, rng = combination(seed)
    model, fault = attempt(lambda: dh.fit(graphs, terms, progress=False, **options))
    if model is None:
        return fault and {"fit": fault}

    with pd.option_context("display.max_rows", 12):
        named = calls(model, graphs, terms, options, rng)
        coins = np.random.default_rng(seed).random(len(named)) < share
        wanted = dict.fromkeys(["results", *compress(named, coins)])
        outcomes = {name: attempt(named[name])[1] for name in wanted}
    return {name: fault for name, fault in outcomes.items() if fault}
