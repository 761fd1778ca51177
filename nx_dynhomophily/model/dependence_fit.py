"""The numbers of the joint fit, by position. `Dependence` is their labeled face."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.resampling import Resampling

BOTH = "both"
"""The part of a tilt, which concerns new and lasting ties alike."""


@dataclass(frozen=True, eq=False)
class JointPart:
    """One part's log odds, as fitted again beside the tilts."""

    coef: Floats  # of the part's columns
    stderr: Floats  # NaN where the data say nothing, given each step's counts
    latent_scale: float  # what multiplies the latent traits' share of the log odds
    node_effects: Floats  # by node role: what is added to the log odds of the event


@dataclass(frozen=True, eq=False)
class DependenceFit:
    """The tilts, and what they change in formation and dissolution."""

    decays: dict[str, float | None]  # by the name of each tilt
    coef: Floats  # of the tilts; 0 for one that the data cannot estimate
    stderr: Floats  # NaN for such a one
    parts: dict[str, JointPart]
    sweeps: int  # how many take a step's independent draw to the tilted law
    notes: tuple[str, ...] = ()  # sentences for the summary

    def table(self, part_fits: Mapping[str, PartFit], alpha: float) -> dict[str, Any]:
        """Return the columns of `Model.table`, with Wald's tests and intervals."""
        rows = [(BOTH, name) for name in self.decays]
        rows += [(part, name) for part in self.parts for name in part_fits[part].names]
        pieces: list[DependenceFit | JointPart] = [self, *self.parts.values()]
        stderr = np.concatenate([piece.stderr for piece in pieces])
        estimate = np.concatenate([piece.coef for piece in pieces])
        estimate[np.isnan(stderr)] = np.nan

        margin = -ndtri(alpha / 2) * stderr
        return {
            "part": pd.Series([part for part, _ in rows], dtype=str),
            "term": pd.Series([name for _, name in rows], dtype=str),
            "estimate": estimate,
            "stderr": stderr,
            "pvalue": 2 * ndtr(-np.abs(estimate / stderr)),
            "lower": estimate - margin,
            "upper": estimate + margin,
        }

    def widened(self, nodes: Nodes) -> DependenceFit:
        """Add nodes at the end, which get the mean correction of the others."""
        parts = {}
        for name, part in self.parts.items():
            by_role = part.node_effects.reshape(1 + nodes.directed, -1)
            more = (0, len(nodes) - by_role.shape[1])
            effects = np.pad(by_role, [(0, 0), more], mode="mean").ravel()
            parts[name] = replace(part, node_effects=effects)
        return replace(self, parts=parts)

    def resampled(self, resampling: Resampling) -> DependenceFit:
        """Give each new node the correction of the one that it copies."""
        parts = {
            name: replace(part, node_effects=resampling.by_role(part.node_effects))
            for name, part in self.parts.items()
        }
        return replace(self, parts=parts)
