"""What a scenario changes in a model. `questions.scenario` builds one."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Floats, Ints, among
from nx_dynhomophily.errors import InputError, some, suggest
from nx_dynhomophily.network.nodes import within
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.shift import OddsShift


@dataclass(frozen=True, eq=False)
class Scenario:
    """Changes on top of the fitted parts, which themselves stay as they were."""

    removed: Bools  # by node
    node_factors: Floats  # by node, on its odds of forming ties
    between: tuple[tuple[Hashable, float], ...]  # an attribute, and a factor
    coef: dict[str, Floats]  # all those of each part in which any was set
    dilution: float  # the factor on the odds of strangers that goes with another size
    is_resized: bool
    notes: tuple[str, ...]  # sentences for the summary

    @classmethod
    def unchanged(cls, n_nodes: int) -> Scenario:
        """Start with no change."""
        return cls(np.zeros(n_nodes, bool), np.ones(n_nodes), (), {}, 1.0, False, ())

    def widened(self, n_nodes: int) -> Scenario:
        """Add nodes at the end, which are neither removed nor changed."""
        more = (0, n_nodes - len(self.removed))
        return replace(
            self,
            removed=np.pad(self.removed, more),
            node_factors=np.pad(self.node_factors, more, constant_values=1.0),
        )

    def shift(self, part: str, snapshot: Snapshot) -> OddsShift | None:
        """Return the change to a part in the step after a snapshot, if there is any."""
        shift = OddsShift(coef=self.coef.get(part))
        if part == "formation":
            node_factors = self.node_factors * ~self.removed
            shift = replace(
                shift,
                node_factors=None if (node_factors == 1).all() else node_factors,
                between=tuple(
                    (category_codes(snapshot, attribute), factor)
                    for attribute, factor in self.between
                ),
                dilution=self.dilution,
            )
        return None if shift.is_empty else shift

    def without_removed(self, snapshots: list[Snapshot]) -> list[Snapshot]:
        """Take the removed nodes, and their ties, out of snapshots."""
        if not self.removed.any():
            return snapshots
        kept = ~self.removed

        # Snapshots that shared a scope go on sharing it, as a series does.
        scopes = {id(s.scope): kept & _or_all(s.scope) for s in snapshots}
        result = []
        for snapshot in snapshots:
            stays = among(snapshot.edges, within(snapshot.edges, kept))
            result.append(
                replace(
                    snapshot,
                    edges=snapshot.edges[stays],
                    edge_data={k: x[stays] for k, x in snapshot.edge_data.items()},
                    unobserved=within(snapshot.unobserved, kept),
                    forbidden=within(snapshot.forbidden, kept),
                    present=kept & _or_all(snapshot.present),
                    scope=scopes[id(snapshot.scope)],
                )
            )
        return result


def _or_all(marked: Bools | None) -> Bools | bool:
    return True if marked is None else marked


def category_codes(snapshot: Snapshot, attribute: Hashable) -> Ints:
    """Number the values of the attribute by which `between` tells pairs apart."""
    if attribute not in snapshot.node_data:
        raise InputError(
            f"between= names {attribute!r}, which is no attribute of the nodes. "
            f"{suggest(attribute, snapshot.node_data)}"
        )
    try:
        codes, _ = pd.factorize(snapshot.node_data[attribute])
    except TypeError:
        raise InputError(
            f"between= needs values of {attribute!r} such as text or numbers. Turn "
            "lists into tuples, and fit again."
        ) from None

    if (codes < 0).any():
        lacking = compress(snapshot.nodes.labels, codes < 0)
        raise InputError(
            f"The nodes {some(lacking)} have no value of {attribute!r}, so between= "
            "cannot tell from whom they differ. Give each one."
        )
    return np.asarray(codes)
