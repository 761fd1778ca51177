"""Everything that a model holds. `Model` is its labeled face."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from nx_dynhomophily.errors import check_choice
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.settings import PARTS
from nx_dynhomophily.terms.covariates import Terms


@dataclass(frozen=True)
class Origin:
    """How a model was made."""

    maker: str  # "fit", "fit_nsl" or "make_model"
    keywords: dict[str, Any] = field(default_factory=dict)  # the maker's, to refit
    transitions: int = 0
    notes: tuple[str, ...] = ()  # sentences for the summary


class Memory(Protocol):
    """What forecasts know of earlier snapshots; `forecasting` supplies it."""

    def widened(self, nodes: Nodes) -> Memory:
        """Add nodes at the end, of which nothing is known."""


@dataclass(frozen=True, eq=False)
class ModelData:
    """Both estimates, and what is kept of the data in order to look ahead."""

    formation: PartFit
    dissolution: PartFit
    terms: Terms
    origin: Origin
    timeline: Timeline  # of the snapshots fitted
    last: Snapshot  # the latest that the model has seen
    memory: Memory | None = None
    updates: Timeline = field(default_factory=lambda: Timeline.of([]))  # seen since

    @property
    def nodes(self) -> Nodes:
        """The nodes, and which of their pairs can be linked."""
        return self.last.nodes

    @property
    def part_fits(self) -> tuple[PartFit, PartFit]:
        """Formation, then dissolution."""
        return self.formation, self.dissolution

    @property
    def link(self) -> str:
        """The link, which both parts share."""
        return self.formation.parameters.link

    @property
    def absent(self) -> str:
        """What it means when a snapshot lacks a node."""
        return str(self.origin.keywords.get("absent", "isolated"))

    @property
    def drifts(self) -> bool:
        """Whether the rates differ from step to step."""
        return any(part_fit.drift is not None for part_fit in self.part_fits)

    def part_fit(self, part: str) -> PartFit:
        """Return the estimate of the part that a user names."""
        check_choice("part", part, PARTS)
        return self.part_fits[PARTS.index(part)]

    def rescaled(self, scale: str) -> ModelData:
        """Put both estimates on another scale."""
        return replace(
            self,
            formation=self.formation.rescaled(scale),
            dissolution=self.dissolution.rescaled(scale),
        )
