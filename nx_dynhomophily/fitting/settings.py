"""The choices that a user makes in `fit`, checked once."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nx_dynhomophily.errors import InputError, check_choice, check_count, check_number
from nx_dynhomophily.estimation.likelihood.search import Options
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.terms.covariates import by_part

_CHOICES: dict[str, tuple[object, ...]] = {
    "link": ("identity", "logit"),
    "node_effects": ("shrunk", "free", "none"),
    "drift": ("none", "steps", "nodes"),
    "memory": (False, True),
    "absent": ("isolated", "missing"),
    "pairs": ("auto", "all", "sampled"),
    "errors": ("clustered", "model"),
}


@dataclass(frozen=True)
class FitSettings:
    """The keywords of `fit` that shape the result, with its defaults."""

    rank: int | str | Mapping[str, int | str] = "auto"
    link: str = "identity"
    node_effects: str = "shrunk"
    penalty: float | Mapping[str, float | None] | None = None
    drift: str = "none"
    memory: bool = False
    period: float | None = None
    within: Hashable = None
    absent: str = "isolated"
    pairs: str = "auto"
    errors: str = "clustered"
    max_iter: int = 2000
    tol: float = 0.01

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            check_choice(name, getattr(self, name), choices)
        check_count("max_iter", self.max_iter)
        check_number("tol", self.tol, 0)
        if self.period is not None:
            check_number("period", self.period, 1)
        self._ranks()
        self._penalties()

    def keywords(self) -> dict[str, Any]:
        """Give the settings as plain values, from which they can be made again."""
        return vars(self) | {
            "rank": self._ranks(),
            "penalty": self._penalties(),
            "period": None if self.period is None else float(self.period),
            "max_iter": int(self.max_iter),
            "tol": float(self.tol),
        }

    def options(self, part: str, nodes: Nodes) -> Options:
        """Give the estimator's options for one part, refusing a rank that cannot be."""
        asked = self._ranks()[part]
        rank = asked if isinstance(asked, int) else None
        most = len(nodes) - 1 if nodes.sides is None else np.bincount(nodes.sides).min()
        if rank is not None and rank > most:
            raise InputError(
                f"rank={rank} is more than these nodes allow, which is {most}. Ask for "
                "less, or use rank='auto'."
            )
        return Options(
            link=self.link,
            node_effects=self.node_effects,
            rank=rank,
            penalty=self._penalties()[part],
            max_iter=int(self.max_iter),
            tol=float(self.tol),
            drift=self.drift,
            # Ties that start together show who meets whom, and may well start again.
            # Ties that end together are gone, and say nothing of those that are left.
            must_last=part == "dissolution",
        )

    def _ranks(self) -> dict[str, int | str]:
        ranks = by_part(self.rank, "rank", "auto")
        for part, rank in ranks.items():
            if isinstance(rank, str) and rank == "auto":
                continue
            whole = isinstance(rank, numbers.Integral) and not isinstance(rank, bool)
            if not whole or rank < 0:
                raise InputError(
                    f"rank must be 'auto' or a whole number from 0 up, not {rank!r}."
                )
            ranks[part] = int(rank)
        return ranks

    def _penalties(self) -> dict[str, float | None]:
        penalties = by_part(self.penalty, "penalty", None)
        for part, penalty in penalties.items():
            if penalty is not None:
                check_number("penalty", penalty, 0)
                penalties[part] = float(penalty)
        return penalties
