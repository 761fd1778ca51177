"""Explain and forecast how networks change.

>>> import nx_dynhomophily as dh
>>> school = dh.datasets.make_school(seed=1)
>>> model = dh.fit(school.snapshots, school.covariates)
>>> future = dh.simulate(model, 10, start=school.snapshots[-1], seed=1)
"""

from nx_dynhomophily import datasets
from nx_dynhomophily.analysis.bootstrap import bootstrap
from nx_dynhomophily.analysis.compare import compare
from nx_dynhomophily.analysis.forecast import forecast, predict, stationary_graph
from nx_dynhomophily.analysis.goodness import goodness_of_fit
from nx_dynhomophily.analysis.groups import communities, node_types
from nx_dynhomophily.analysis.positions import latent_layout, nearest
from nx_dynhomophily.analysis.score import score
from nx_dynhomophily.analysis.simulate import simulate
from nx_dynhomophily.data.covariates import (
    absdiff,
    common_neighbors,
    edge_attr,
    mix,
    node_sum,
    product,
    reciprocity,
    relation,
    same,
)
from nx_dynhomophily.data.edgelist import snapshots_from_edgelist
from nx_dynhomophily.data.panel import Panel
from nx_dynhomophily.errors import FitWarning, InputError
from nx_dynhomophily.fitting import fit, fit_nsl, transition_frequencies
from nx_dynhomophily.model.annotate import annotate
from nx_dynhomophily.model.make import make_model
from nx_dynhomophily.model.model import Model
from nx_dynhomophily.model.part import Part
from nx_dynhomophily.model.storage import load, save
from nx_dynhomophily.plotting.checks import plot_calibration, plot_goodness_of_fit
from nx_dynhomophily.plotting.diagnostics import plot_loss, plot_spectrum
from nx_dynhomophily.plotting.estimates import plot_coefficients, plot_propensities
from nx_dynhomophily.plotting.latent import plot_embedding, plot_neighbors

__all__ = [
    "FitWarning",
    "InputError",
    "Model",
    "Panel",
    "Part",
    "absdiff",
    "annotate",
    "bootstrap",
    "common_neighbors",
    "communities",
    "compare",
    "datasets",
    "edge_attr",
    "fit",
    "fit_nsl",
    "forecast",
    "goodness_of_fit",
    "latent_layout",
    "load",
    "make_model",
    "mix",
    "nearest",
    "node_sum",
    "node_types",
    "plot_calibration",
    "plot_coefficients",
    "plot_embedding",
    "plot_goodness_of_fit",
    "plot_loss",
    "plot_neighbors",
    "plot_propensities",
    "plot_spectrum",
    "predict",
    "product",
    "reciprocity",
    "relation",
    "same",
    "save",
    "score",
    "simulate",
    "snapshots_from_edgelist",
    "stationary_graph",
    "transition_frequencies",
]
