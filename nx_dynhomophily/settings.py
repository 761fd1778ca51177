"""The parts of a model, and the settings of a fit: checked once, and kept with it."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nx_dynhomophily.errors import (
    InputError,
    check_choice,
    check_count,
    check_number,
    suggest,
)

PARTS = ("formation", "dissolution")
"""The parts that every model has, each of which explains an event."""

STRENGTH = "strength"
"""The part that explains the weights of ties, if a fit is given `weight`."""

ALL_PARTS = (*PARTS, STRENGTH)

NO_WEIGHTS = (
    "This model knows nothing of the strength of ties. Fit it with the attribute that "
    "holds their weights, as in dh.fit(snapshots, weight='weight')."
)

_CHOICES: dict[str, tuple[object, ...]] = {
    "link": ("identity", "logit"),
    "node_effects": ("shrunk", "free", "none"),
    "drift": ("none", "steps", "nodes"),
    "memory": (False, True),
    "absent": ("isolated", "missing"),
    "pairs": ("auto", "all", "sampled"),
    "errors": ("clustered", "model"),
}


def parts_for(weight: str | None) -> tuple[str, ...]:
    """Name the parts of a fit with or without weights."""
    return PARTS if weight is None else ALL_PARTS


def by_part(
    value: Any, argument: str, default: Any, parts: tuple[str, ...] = PARTS
) -> dict[str, Any]:
    """Spread an argument over the parts, unless it is a dict that names them."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(parts, value)

    for key in value:
        if key == STRENGTH and key not in parts:
            raise InputError(
                f"{argument} names the part 'strength', which only dh.fit with weight= "
                "has. Pass weight='weight' to it, or leave that part out."
            )
        if key not in parts:
            raise InputError(
                f"{argument} names no part with {key!r}. {suggest(key, parts)}"
            )
    return {part: value.get(part, default) for part in parts}


@dataclass(frozen=True)
class FitSettings:
    """The keywords of `fit` that shape the result, with its defaults.

    A model that `fit` did not make has the defaults, and its own link.
    """

    rank: int | str | Mapping[str, int | str] = "auto"
    link: str = "identity"
    node_effects: str = "shrunk"
    penalty: float | Mapping[str, float | None] | None = None
    drift: str = "none"
    memory: bool = False
    period: float | None = None
    weight: str | None = None
    within: Hashable = None
    absent: str = "isolated"
    pairs: str = "auto"
    errors: str = "clustered"
    max_iter: int = 2000
    tol: float = 0.01
    dependence: bool | Sequence[str] | Mapping[str, float | None] = False
    max_degree: int | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            check_choice(name, getattr(self, name), choices)
        check_count("max_iter", self.max_iter)
        check_number("tol", self.tol, 0)
        if self.period is not None:
            check_number("period", self.period, 1)
        if not isinstance(self.weight, str | None):
            raise InputError(
                "weight must name an attribute of the edges, as weight='weight' does, "
                f"not {self.weight!r:.60}."
            )
        if self.max_degree is not None:
            check_count("max_degree", self.max_degree)

        _keep_plain(
            self,
            rank=_checked_ranks(self.rank, ("auto",), self.parts),
            penalty=_checked_penalties(self.penalty, self.parts),
            period=None if self.period is None else float(self.period),
            max_iter=int(self.max_iter),
            tol=float(self.tol),
            dependence=_checked_tilts(self.dependence),
            max_degree=None if self.max_degree is None else int(self.max_degree),
        )

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of the parts to fit."""
        return parts_for(self.weight)

    def rank_of(self, part: str) -> int | None:
        """Return the rank asked of a part, or None to let the data choose."""
        rank = by_part(self.rank, "rank", "auto", self.parts)[part]
        return rank if isinstance(rank, int) else None

    def penalty_of(self, part: str) -> float | None:
        """Return the penalty asked of a part, or None to let the data choose."""
        penalty: float | None = by_part(self.penalty, "penalty", None, self.parts)[part]
        return penalty


@dataclass(frozen=True)
class NslSettings:
    """The keywords of `fit_nsl`, with its defaults. The first three are by part."""

    rank: Any = None
    penalty: Any = None
    init: Any = "zero"  # a matrix belongs to one data set, so only names are kept
    intercept: bool | str = True
    max_iter: int = 2
    tol: float = 1e-4
    unobserved: float = 1.0

    def __post_init__(self) -> None:
        check_choice("intercept", self.intercept, (True, False, "fixed"))
        check_count("max_iter", self.max_iter)
        check_number("tol", self.tol, 0)
        check_number("unobserved", self.unobserved, 0, 1, closed=True)

        starts = by_part(self.init, "init", "zero")
        _keep_plain(
            self,
            rank=_checked_ranks(self.rank, (None, "eigenratio")),
            penalty=_checked_penalties(self.penalty),
            init={part: x for part, x in starts.items() if isinstance(x, str | None)},
            max_iter=int(self.max_iter),
            tol=float(self.tol),
            unobserved=float(self.unobserved),
        )
        for part in PARTS:
            self._check_latent_settings(part)

    def _check_latent_settings(self, part: str) -> None:
        check_choice("init", self.init.get(part, "zero"), ("zero", "spectral"))
        if self.penalty[part] and self.rank[part] is not None:
            raise InputError(
                f"Both rank and penalty are given for {part}, but each decides the "
                "other. Give one of them."
            )

        has_start = self.init.get(part) != "zero"
        if self.intercept == "fixed" and (
            self.rank[part] or self.penalty[part] or has_start
        ):
            raise InputError(
                "intercept='fixed' is the model without latent traits, so rank, "
                "penalty and init do not apply. Leave them out, or use intercept=True."
            )


def _keep_plain(settings: object, **values: object) -> None:
    """Replace frozen fields by copies that can be saved, and that no user holds."""
    for name, value in values.items():
        object.__setattr__(settings, name, value)


def _checked_ranks(
    given: Any, rules: tuple[str | None, ...], parts: tuple[str, ...] = PARTS
) -> dict[str, Any]:
    """Return each part's rank: a number, or one of `rules`, by default the first."""
    ranks = by_part(given, "rank", rules[0], parts)
    for part, rank in ranks.items():
        if isinstance(rank, str | None) and rank in rules:
            continue
        whole = isinstance(rank, numbers.Integral) and not isinstance(rank, bool)
        if not whole or rank < 0:
            raise InputError(
                f"rank must be {', '.join(map(repr, rules))} or a whole number from 0 "
                f"up, not {rank!r}."
            )
        ranks[part] = int(rank)
    return ranks


def _checked_tilts(given: Any) -> bool | dict[str, float | None]:
    """Return `dependence` as a yes or no, or as each named tilt's decay or None."""
    if isinstance(given, bool | np.bool_):
        return bool(given)
    names = [given] if isinstance(given, str) else given
    is_listed = isinstance(names, Mapping | list | tuple)
    if not is_listed or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"dependence={given!r} is not known. Use True, a list of names such as "
            "['mutual'], or a dict of their decays such as {'shared_partners': 0.5}."
        )

    decays = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names)
    for name, decay in decays.items():
        if decay is not None:
            # True would pass for the number 1.
            number = str(decay) if isinstance(decay, bool) else decay
            check_number(f"The decay of {name!r}", number, 0, 10, closed=True)
            decays[name] = float(decay)
    return decays or False


def _checked_penalties(
    given: Any, parts: tuple[str, ...] = PARTS
) -> dict[str, float | None]:
    penalties = by_part(given, "penalty", None, parts)
    for part, penalty in penalties.items():
        if penalty is not None:
            check_number("penalty", penalty, 0)
            penalties[part] = float(penalty)
    return penalties
