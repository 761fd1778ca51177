"""What both estimators do before and after the numerical work."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nx_dynhomophily.arrays import union
from nx_dynhomophily.errors import warn
from nx_dynhomophily.estimation.family import FAMILIES, Family
from nx_dynhomophily.estimation.inference.results import Covariance, Uncertainty
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.model.data import ModelData, Origin, last_of
from nx_dynhomophily.model.part_fit import FitDiagnostics, Lazy, PartFit
from nx_dynhomophily.network.groups import restrict
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.panel import Snapshots, consecutive, read
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.suspicious import warn_of_edge_codes
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.network.times import warn_if_out_of_order
from nx_dynhomophily.network.weights import edge_weights
from nx_dynhomophily.settings import PARTS, FitSettings
from nx_dynhomophily.terms.covariates import (
    Covariates,
    Terms,
    list_covariates,
    needs_edge_data,
    notes_on_gaps,
    resolve,
)
from nx_dynhomophily.terms.term import Column

_VERBS = {"formation": "forms", "dissolution": "dissolves"}

# A part without events predicts this many in as much data again: next to none, yet
# enough to keep the log loss finite if one happens.
_UNSEEN_EVENTS = 0.001


@dataclass(frozen=True, eq=False)
class FitData:
    """Snapshots, and the terms that were matched with them."""

    snapshots: list[Snapshot]
    terms: Terms
    ignored: Counter[str] = field(default_factory=Counter)  # odd edges, by kind

    @property
    def nodes(self) -> Nodes:
        """The nodes of all snapshots."""
        return self.snapshots[0].nodes


def prepare(
    snapshots: Snapshots,
    covariates: Covariates,
    *,
    within: Hashable = None,
    forbidden: Any = None,
    edge_data: bool = False,
    weight: str | None = None,
) -> FitData:
    """Read the snapshots, and match the covariates with them."""
    listed = list_covariates(covariates, weight)
    edge_data = edge_data or weight is not None or needs_edge_data(listed)
    data, ignored = read(snapshots, edge_data)
    consecutive(data)  # refuses data without a step
    if weight is not None:
        for snapshot in data:
            edge_weights(snapshot, weight)  # refuses bad ones
        if weight != "weight":  # which the readers have checked
            columns = [s.edge_data[weight] for s in data if weight in s.edge_data]
            warn_of_edge_codes(weight, columns)
    warn_if_out_of_order(data)

    # The terms come last, since they may depend on which pairs can be linked.
    data = restrict(data, within, forbidden)
    fit_data = FitData(data, resolve(listed, data), ignored)
    if weight is None:
        _warn_of_blank_weights(fit_data)
    return fit_data


def _warn_of_blank_weights(fit_data: FitData) -> None:
    """Warn of weights that may mean no tie, unless the user made them a covariate."""
    is_used = any(
        "weight" in term.edge_attrs for part in PARTS for term in fit_data.terms[part]
    )
    if (count := fit_data.ignored["blank weights"]) and not is_used:
        warn(
            f"{count:,} edges have a weight of 0 or NaN, and count as ties like any "
            "other. Remove those that are none, and list the pairs whose state is "
            "unknown in G.graph['unobserved']; dh.Panel.from_adjacency does both."
        )


def model_data_from(
    fit_data: FitData, part_fits: list[PartFit], settings: FitSettings, origin: Origin
) -> ModelData:
    """Join the fitted parts with what a model keeps of its data."""
    timeline = Timeline.of(fit_data.snapshots)

    if settings.absent != "missing":
        _warn_of_marked_absences(fit_data.snapshots)

    notes = list(_reading_notes(fit_data, settings))
    notes += notes_on_gaps(fit_data.terms, fit_data.snapshots)
    if timeline.is_uneven() and settings.drift == "none":
        notes.append(
            "The gaps between snapshots are unequal, yet all steps get the same rates. "
            "Fit with drift='steps' to give each its own."
        )

    fitted = ModelData(
        parts={part.name: part for part in part_fits},
        terms=fit_data.terms,
        settings=settings,
        origin=replace(origin, transitions=len(timeline.starts), notes=tuple(notes)),
        timeline=timeline,
        last=last_of(fit_data.snapshots, fit_data.terms, settings.weight),
    )
    fitted.check_last_attributes()
    return fitted


def _warn_of_marked_absences(snapshots: list[Snapshot]) -> None:
    """Warn if nodes that a reader knew to be away are taken to have had no ties."""
    if any(
        snapshot.present is not None and str(snapshot.graph.get("absent")) == "missing"
        for snapshot in snapshots
    ):
        warn(
            "These snapshots leave out the nodes that were not present, and the fit "
            "reads those as having no ties. Pass absent='missing' to dh.fit, so that "
            "they are not at risk."
        )


def _reading_notes(fit_data: FitData, settings: FitSettings) -> Iterator[str]:
    """Say how the design of the study, and untidy data, were read."""
    data = fit_data.snapshots
    nodes = fit_data.nodes
    ignored = fit_data.ignored
    if nodes.groups is not None:
        count = nodes.groups.max() + 1
        yield f"Separate groups: {count:,}; pairs across them are never at risk."
    if count := len(union([nodes.forbidden, *(s.forbidden for s in data)])):
        yield f"Forbidden pairs: {count:,}, never at risk while they are forbidden."

    away = np.zeros(len(nodes), bool)
    for snapshot in data:
        if snapshot.present is not None:
            away |= ~snapshot.present & (
                True if snapshot.scope is None else snapshot.scope
            )
    if away.any():
        reading = "without edges (absent='isolated')"
        if settings.absent == "missing":
            reading = "not at risk (absent='missing')"
        count = int(away.sum())
        yield f"Nodes absent from some snapshots: {count:,}, read there as {reading}."

    if count := sum(len(snapshot.unobserved) for snapshot in data):
        yield f"Unobserved pairs: {count:,}, left out of the steps on either side."
    if ignored["self-loops"]:
        yield f"Self-loops ignored: {ignored['self-loops']:,}."
    if ignored["parallel edges"]:
        added = "" if settings.weight is None else ", and their weights added"
        count = ignored["parallel edges"]
        yield f"Parallel edges count once: {count:,} merged{added}."


def constant_fit(
    name: str,
    nodes: Nodes,
    columns: list[Column],
    link: str,
    diagnostics: FitDiagnostics,
) -> PartFit:
    """Stand in for a part whose event never happens, or always does."""
    chance = _UNSEEN_EVENTS / ((diagnostics.exposure or 0) + 1)
    finding = f"No edge ever {_VERBS[name]}"
    if diagnostics.events:
        chance = 1 - chance
        finding = f"Every edge that could, {_VERBS[name]}"
    note = (
        f"{finding}, so {name} has nothing to explain and predicts about {chance:.0f}."
    )
    warn(f"{note} If that is a surprise, check the snapshots and their spacing.")

    # The likeliest chance is 0 or 1, and its likelihood is 1.
    diagnostics = replace(
        diagnostics, notes=(note,), log_likelihood=0.0, degrees_of_freedom=1.0
    )
    return fit_of_one_mean(name, nodes, columns, FAMILIES[link], chance, diagnostics)


def fit_of_one_mean(
    name: str,
    nodes: Nodes,
    columns: list[Column],
    family: Family,
    mean: float,
    diagnostics: FitDiagnostics,
) -> PartFit:
    """Make a part that gives all pairs one mean, and has no tests."""
    rate, intercept = family.constant(mean)
    scale = "relative" if family.multiplies else None
    count = nodes.n_node_roles
    size = len(columns) + 1
    parameters = Parameters(
        link=family.link,
        propensity=np.full(count, np.sqrt(rate)),
        intercept=intercept,
        coef=np.zeros(len(columns)),
        latent=np.empty((count, 0)),
        signs=np.empty(0),
    )

    unknown = Covariance(
        *(np.full(shape, np.nan) for shape in ((size, size), count, (count, size)))
    )
    errors = Lazy(Uncertainty(unknown))
    return PartFit(name, nodes, parameters, tuple(columns), diagnostics, scale, errors)
