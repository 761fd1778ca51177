"""Let attributes move with the ties of a simulation."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.forecaster import Forecaster, ForecasterWrapper
from nx_dynhomophily.peer_effects.dynamics import AttributeLaw
from nx_dynhomophily.peer_effects.result import Influence, law_of

Influences: TypeAlias = Influence | Iterable[Influence] | None


class InfluenceForecaster(ForecasterWrapper):
    """Draws the next values beside the next ties, both from the present snapshot."""

    def __init__(self, inner: Forecaster, laws: Sequence[AttributeLaw]) -> None:
        super().__init__(inner)
        self.laws = laws

    def around(self, inner: Forecaster) -> InfluenceForecaster:
        """Keep the laws."""
        return InfluenceForecaster(inner, self.laws)

    def draw(self, rng: np.random.Generator) -> Snapshot:
        """Draw the ties, and put new values on their nodes."""
        drawn = self.inner.draw(rng)
        moved = {law.attribute.name: law.draw(self.snapshot, rng) for law in self.laws}
        return replace(
            drawn,
            node_data=drawn.node_data | moved,
            filled={k: x for k, x in drawn.filled.items() if k not in moved},
            backfilled={k: x for k, x in drawn.backfilled.items() if k not in moved},
        )


def laws_of(influence: Influences) -> list[AttributeLaw]:
    """Read the argument `influence=`."""
    if influence is None:
        return []
    results = list(influence) if isinstance(influence, Iterable) else [influence]
    if not all(isinstance(result, Influence) for result in results):
        raise InputError(
            "influence= takes the result of dh.influence, or a list of such results, "
            f"not {influence!r:.60}."
        )

    names = [result.attribute for result in results]
    for name in names:
        if names.count(name) > 1:
            raise InputError(
                f"influence= has two results for {name!r}. Pass one for each attribute."
            )
    return [law_of(result) for result in results]


def with_influence(forecaster: Forecaster, laws: Sequence[AttributeLaw]) -> Forecaster:
    """Wrap a forecaster, if there is an attribute to move."""
    for law in laws:
        law.check(forecaster.snapshot)
    return InfluenceForecaster(forecaster, laws) if laws else forecaster
