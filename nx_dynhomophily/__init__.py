"""Explain and forecast how networks change.

>>> import nx_dynhomophily as dh
>>> school = dh.datasets.make_school(seed=1)
>>> model = dh.fit(school.snapshots, school.covariates)
>>> future = dh.simulate(model, 10, start=school.snapshots[-1], seed=1)
"""

from nx_dynhomophily import datasets
from nx_dynhomophily.errors import FitWarning, InputError
from nx_dynhomophily.evaluation.bootstrap import bootstrap
from nx_dynhomophily.evaluation.changes.change_points import change_points
from nx_dynhomophily.evaluation.compare import compare
from nx_dynhomophily.evaluation.goodness import goodness_of_fit
from nx_dynhomophily.evaluation.marginal import marginal_effects
from nx_dynhomophily.evaluation.replay import replay
from nx_dynhomophily.evaluation.score import score
from nx_dynhomophily.evaluation.side_by_side import coefficient_table
from nx_dynhomophily.fitting.fit import fit
from nx_dynhomophily.fitting.rolling import rolling
from nx_dynhomophily.forecasting.annotate import annotate
from nx_dynhomophily.forecasting.forecast import forecast, predict, stationary_graph
from nx_dynhomophily.forecasting.simulate import simulate
from nx_dynhomophily.forecasting.update import update
from nx_dynhomophily.gexf.reading import read_gexf
from nx_dynhomophily.gexf.writing import write_gexf
from nx_dynhomophily.latent.communities import communities
from nx_dynhomophily.latent.positions import latent_layout, nearest
from nx_dynhomophily.latent.types import node_types
from nx_dynhomophily.model.make import make_model
from nx_dynhomophily.model.model import Model
from nx_dynhomophily.model.part import Part
from nx_dynhomophily.network.panel import Panel
from nx_dynhomophily.nsl.fit import fit_nsl, transition_frequencies
from nx_dynhomophily.peer_effects.influence import influence
from nx_dynhomophily.plotting.change import plot_levels, plot_trajectories
from nx_dynhomophily.plotting.checks import plot_calibration, plot_goodness_of_fit
from nx_dynhomophily.plotting.coefficients import plot_coefficients
from nx_dynhomophily.plotting.diagnostics import plot_loss, plot_spectrum
from nx_dynhomophily.plotting.explanation import plot_explanation
from nx_dynhomophily.plotting.latent import plot_embedding, plot_neighbors
from nx_dynhomophily.plotting.propensities import plot_propensities
from nx_dynhomophily.plotting.snapshot import plot_snapshot
from nx_dynhomophily.plotting.tracks import plot_tracks
from nx_dynhomophily.questions.explain import explain
from nx_dynhomophily.questions.scenario import scenario
from nx_dynhomophily.questions.surprises import surprises
from nx_dynhomophily.readers.edgelist import snapshots_from_edgelist
from nx_dynhomophily.storage.archive import load, save
from nx_dynhomophily.terms.computed import computed
from nx_dynhomophily.terms.graph_terms import edge_attr, graph_attr
from nx_dynhomophily.terms.node_terms import (
    absdiff,
    mix,
    node_sum,
    product,
    receiver,
    same,
    sender,
)
from nx_dynhomophily.terms.previous_weight import previous_weight
from nx_dynhomophily.terms.relation import relation
from nx_dynhomophily.terms.structure import (
    activity,
    common_neighbors,
    popularity,
    reciprocity,
)
from nx_dynhomophily.tracking.track import track

__all__ = [
    "FitWarning",
    "InputError",
    "Model",
    "Panel",
    "Part",
    "absdiff",
    "activity",
    "annotate",
    "bootstrap",
    "change_points",
    "coefficient_table",
    "common_neighbors",
    "communities",
    "compare",
    "computed",
    "datasets",
    "edge_attr",
    "explain",
    "fit",
    "fit_nsl",
    "forecast",
    "goodness_of_fit",
    "graph_attr",
    "influence",
    "latent_layout",
    "load",
    "make_model",
    "marginal_effects",
    "mix",
    "nearest",
    "node_sum",
    "node_types",
    "plot_calibration",
    "plot_coefficients",
    "plot_embedding",
    "plot_explanation",
    "plot_goodness_of_fit",
    "plot_levels",
    "plot_loss",
    "plot_neighbors",
    "plot_propensities",
    "plot_snapshot",
    "plot_spectrum",
    "plot_tracks",
    "plot_trajectories",
    "popularity",
    "predict",
    "previous_weight",
    "product",
    "read_gexf",
    "receiver",
    "reciprocity",
    "relation",
    "replay",
    "rolling",
    "same",
    "save",
    "scenario",
    "score",
    "sender",
    "simulate",
    "snapshots_from_edgelist",
    "stationary_graph",
    "surprises",
    "track",
    "transition_frequencies",
    "update",
    "write_gexf",
]


def __dir__() -> list[str]:
    """Keep the modules behind the public names out of a notebook's completions."""
    return [*__all__, *(name for name in globals() if name.startswith("__"))]
