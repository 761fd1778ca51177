"""Everything that a model holds, by position. `Model` is its labeled face."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nx_dynhomophily.arrays import NO_PAIRS, Bools, Floats, Ints, Numbers, union
from nx_dynhomophily.errors import InputError, check_choice
from nx_dynhomophily.estimation.family import Family
from nx_dynhomophily.model.dependence_fit import DependenceFit
from nx_dynhomophily.model.part_fit import Lazy, PartFit
from nx_dynhomophily.model.scenario import Scenario
from nx_dynhomophily.network.nodes import Nodes, within
from nx_dynhomophily.network.resampling import Resampling
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.timeline import Location, Timeline
from nx_dynhomophily.next_step.forecaster import Forecaster
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.settings import (
    NO_WEIGHTS,
    PARTS,
    STRENGTH,
    FitSettings,
    NslSettings,
)
from nx_dynhomophily.terms.covariates import Terms
from nx_dynhomophily.terms.term import Column, features_of


@dataclass(frozen=True)
class Origin:
    """How a model was made."""

    maker: str  # "fit", "fit_nsl" or "make_model"
    transitions: int = 0
    notes: tuple[str, ...] = ()  # sentences for the summary
    nsl_settings: NslSettings | None = None  # set if the maker is "fit_nsl"
    never_at_risk: tuple[int, ...] = ()  # the nodes of which no step says anything


class Memory(ABC):
    """What forecasts know of earlier snapshots, beyond the model's parameters."""

    @abstractmethod
    def forecaster(self, fitted: ModelData) -> Forecaster:
        """Stand at the latest snapshot that the model has seen."""

    def resampled(self, resampling: Resampling) -> Memory:
        """Give each new node the past of the one that it copies."""
        return self

    def after(self, fitted: ModelData, snapshot: Snapshot, ends_step: bool) -> Memory:
        """Remember one more snapshot, which ends a step unless it starts a series."""
        return self

    def widened(self, nodes: Nodes) -> Memory:
        """Add nodes at the end, of which nothing is known."""
        return self

    def ever_linked(self) -> Ints | None:
        """List the pairs that have had a tie, if they are remembered."""
        return None


class Weigher(ABC):
    """Forecasts and draws the weights of ties, given the strength part of a step."""

    @abstractmethod
    def expected(self, part: PairProbabilities, pair_ids: Ints) -> Floats:
        """Return the weight that each pair is expected to have, if it is linked."""

    @abstractmethod
    def draw(
        self,
        part: PairProbabilities,
        edges: Ints,
        rng: np.random.Generator,
        replayed: Sequence[PairProbabilities] = (),
    ) -> Numbers:
        """Draw the weights of the next snapshot's ties.

        A replay gives the step's formation and dissolution as `replayed`.
        """

    @abstractmethod
    def forgetting(self, marked: Bools) -> Weigher:
        """Forget all of some whole groups."""

    def after(
        self,
        snapshot: Snapshot,
        weights: Floats,
        replacing: Bools | None = None,
        drawn_by: PairProbabilities | None = None,
    ) -> Weigher:
        """Remember one more snapshot; for the groups marked, in place of the latest."""
        return self

    def resampled(self, resampling: Resampling) -> Weigher:
        """Give each new node the past of the one that it copies."""
        return self


@dataclass(frozen=True, eq=False)
class ModelData:
    """The fitted parts, and what is kept of the data in order to look ahead."""

    parts: dict[str, PartFit]  # by name, formation first
    terms: Terms
    settings: FitSettings
    origin: Origin
    timeline: Timeline  # of the snapshots fitted
    last: Snapshot  # the latest that the model has seen
    memory: Memory | None = None
    updates: Timeline = field(default_factory=lambda: Timeline.of([]))  # seen since
    dependence: DependenceFit | None = None
    scenario: Scenario | None = None
    weigher: Lazy[Weigher] | None = None  # if there is a strength part

    @property
    def nodes(self) -> Nodes:
        """The nodes, and which of their pairs can be linked."""
        return self.last.nodes

    @property
    def part_fits(self) -> tuple[PartFit, ...]:
        """All parts, in the order in which results list them."""
        return tuple(self.parts.values())

    @property
    def event_fits(self) -> tuple[PartFit, ...]:
        """Formation and dissolution: the parts that say which pairs are linked."""
        return tuple(self.parts[name] for name in PARTS)

    @property
    def is_structural(self) -> bool:
        """Whether the probabilities of a step depend on the ties before it."""
        return any(c.term.structural for part in self.event_fits for c in part.columns)

    @property
    def columns(self) -> list[Column]:
        """The columns of Z in all parts."""
        return [column for part in self.part_fits for column in part.columns]

    @property
    def family(self) -> Family:
        """The family of formation and of dissolution."""
        return self.parts["formation"].parameters.family

    @property
    def absent(self) -> str:
        """What it means when a snapshot lacks a node."""
        return self.settings.absent

    @property
    def drifts(self) -> bool:
        """Whether the rates differ from step to step."""
        return any(part.drift is not None for part in self.part_fits)

    def part_fit(self, part: str) -> PartFit:
        """Return the part that a user names."""
        if isinstance(part, str) and part == STRENGTH and part not in self.parts:
            raise InputError(NO_WEIGHTS)
        check_choice("part", part, tuple(self.parts))
        return self.parts[part]

    def probabilities(self, part: str, snapshot: Snapshot) -> PairProbabilities:
        """Return a part's probabilities after a snapshot, without memory."""
        found = self.parts[part].probabilities(snapshot)
        if self.scenario is None:
            return found
        return replace(found, shift=self.scenario.shift(part, snapshot))

    def as_shown(self, part: PartFit) -> PartFit:
        """Return a part with the coefficients that a scenario sets."""
        if self.scenario is None or part.name not in self.scenario.coef:
            return part
        coef = self.scenario.coef[part.name]
        return replace(part, parameters=replace(part.parameters, coef=coef))

    def without_removed(self, snapshots: list[Snapshot]) -> list[Snapshot]:
        """Take the nodes that a scenario removes out of snapshots."""
        if self.scenario is None:
            return snapshots
        return self.scenario.without_removed(snapshots)

    def refuse_scenario(self, lacking: str = "tests or intervals") -> None:
        """Refuse what only a fit can answer."""
        if self.scenario is not None:
            raise InputError(
                f"A scenario was not fitted, so it has no {lacking}. Ask the model "
                "that it was made from."
            )

    def map_parts(self, change: Callable[[PartFit], PartFit]) -> ModelData:
        """Make the same change to every part."""
        parts = {name: change(part) for name, part in self.parts.items()}
        return replace(self, parts=parts)

    def rescaled(self, scale: str) -> ModelData:
        """Put formation and dissolution on another scale."""
        rescaled = {part.name: part.rescaled(scale) for part in self.event_fits}
        return replace(self, parts=self.parts | rescaled)

    def locate(
        self, snapshots: Sequence[Snapshot], expect_fitted: bool = False
    ) -> list[Location]:
        """Place snapshots, which are on the model's nodes, among those it has seen."""
        return self.timeline.locate(
            snapshots,
            self.updates,
            self.last,
            expect_fitted=expect_fitted,
            ever_linked=None if self.memory is None else self.memory.ever_linked(),
        )

    def check_last_attributes(self) -> None:
        """Refuse now the attributes of `last` that would spoil every forecast."""
        features_of([c for c in self.columns if not c.term.structural], self.last)


def last_of(
    snapshots: Sequence[Snapshot], terms: Terms, weight: str | None = None
) -> Snapshot:
    """Keep of the last snapshot what a model needs in order to look ahead."""
    last = snapshots[-1]

    # A saved model holds this snapshot, so leave out the attributes that no term reads.
    listed = [term for own in terms.values() for term in own]
    if not any(term.reads_whole_graph for term in listed):
        edge_attrs = {weight, *(name for term in listed for name in term.edge_attrs)}
        graph_attrs = {"time", *(name for term in listed for name in term.graph_attrs)}
        last = replace(
            last,
            edge_data={k: x for k, x in last.edge_data.items() if k in edge_attrs},
            graph={k: x for k, x in last.graph.items() if k in graph_attrs},
        )

    if last.scope is not None:
        last = _with_other_groups(last, snapshots)
    last = replace(last, filled={}, backfilled={})
    return replace(last, present=None, unobserved=NO_PAIRS, scope=None, revisit=None)


def _with_other_groups(last: Snapshot, snapshots: Sequence[Snapshot]) -> Snapshot:
    """Give each group its own latest ties, where series speak of different groups."""
    edges, forbidden = [], []
    edge_values: dict[Hashable, list[Any]] = {name: [] for name in last.edge_data}

    # Walk backward, and take each group from the first snapshot that speaks of it.
    waiting = np.ones(len(last.nodes), bool)
    for snapshot in reversed(snapshots):
        reached = waiting if snapshot.scope is None else waiting & snapshot.scope
        if not reached.any():
            continue
        waiting = waiting & ~reached

        edges.append(within(snapshot.edges, reached))
        forbidden.append(within(snapshot.forbidden, reached))
        rows = np.searchsorted(snapshot.edges, edges[-1])
        for name, pieces in edge_values.items():
            column = snapshot.edge_data.get(name)
            pieces.append(np.full(len(rows), None) if column is None else column[rows])

    order = np.argsort(np.concatenate(edges))
    return replace(
        last,
        edges=union(edges),
        edge_data={name: np.concatenate(x)[order] for name, x in edge_values.items()},
        forbidden=union(forbidden),
    )
