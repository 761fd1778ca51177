"""What an estimator tells of a fit, besides the parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from nx_dynhomophily.estimation.likelihood.sandwich import Covariance


@dataclass(frozen=True)
class Report:
    """How one part was fitted. All values are plain, so that they can be saved."""

    converged: bool = True
    loss_history: tuple[float, ...] = ()
    events: float | None = None
    exposure: float | None = None
    expected: float | None = None  # the events that the fit predicts on its own data
    penalty: float | None = None  # on the nuclear norm of H
    spectrum: tuple[float, ...] = ()  # the eigenvalues from which the rank was chosen
    noise: float | None = None  # how large one had to be
    notes: tuple[str, ...] = ()  # sentences for the summary


@dataclass(frozen=True)
class Origin:
    """How a model was made."""

    maker: str  # "fit", "fit_nsl" or "make_model"
    settings: dict[str, Any] = field(default_factory=dict)  # to make it again
    edge_counts: tuple[int, ...] = ()  # of the snapshots fitted
    transitions: int = 0
    notes: tuple[str, ...] = ()  # sentences for the summary


class Deferred:
    """A covariance that is computed when first needed, and then lets go of the data."""

    def __init__(self, source: Covariance | Callable[[], Covariance]) -> None:
        self._source = source

    def get(self) -> Covariance:
        """Give the covariance."""
        source = self._source
        if not isinstance(source, Covariance):
            source = self._source = source()
        return source
