"""Draw the next values of an attribute, by the plain estimate of influence."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, Objects
from nx_dynhomophily.errors import InputError, some, suggest
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.peer_effects.design import NodeSteps, plain_columns
from nx_dynhomophily.peer_effects.neighborhood import observed_arcs, stratum_mean
from nx_dynhomophily.peer_effects.regression import center, intercepts_given
from nx_dynhomophily.peer_effects.values import Coding

_TINY = 1e-9  # keeps the parameters of a beta distribution above 0


@dataclass(frozen=True, eq=False)
class AttributeLaw:
    """The distribution of each node's next value, given a snapshot.

    Normal noise that is cut off at the ends of the scale would flatten the slopes. So a
    value is drawn from a beta distribution between those ends, and then rounded at
    random to one of the values seen. Both steps keep the regression's mean.
    """

    attribute: Coding
    controls: tuple[Coding, ...]
    nodes: Nodes  # those of the estimate
    groups: Ints  # by node
    intercepts: Floats  # by group; the last is for nodes of no known group
    slopes: Floats
    column_means: Floats  # stand in for the controls that a node lacks
    dispersion: float  # the variance, as a share of the most that the scale allows

    @classmethod
    def of(cls, rows: NodeSteps, slopes: Floats) -> AttributeLaw:
        """Complete the plain slopes with one intercept for all steps, and the noise."""
        nodes = rows.nodes
        groups = np.zeros(len(nodes), np.intp) if nodes.groups is None else nodes.groups
        if nodes.sides is not None:
            groups = 2 * groups + nodes.sides

        slopes = np.nan_to_num(slopes)
        offset = rows.plain @ slopes
        logistic = not rows.attribute.is_amount
        with_rows, group = np.unique(groups[rows.node], return_inverse=True)
        found = intercepts_given(offset, rows.outcome, group, logistic)
        everyone = intercepts_given(offset, rows.outcome, 0 * group, logistic)
        intercepts = np.full(groups.max() + 2, everyone[0])
        intercepts[with_rows] = found

        return cls(
            attribute=rows.attribute,
            controls=rows.controls,
            nodes=nodes,
            groups=groups,
            intercepts=intercepts,
            slopes=slopes,
            column_means=rows.plain.mean(axis=0),
            dispersion=0.0 if logistic else _dispersion(rows, offset),
        )

    def check(self, snapshot: Snapshot) -> None:
        """Refuse a snapshot that the attribute cannot go on from."""
        for coding in (self.attribute, *self.controls):
            values = snapshot.node_data.get(coding.name)
            if values is None:
                raise InputError(
                    f"influence= needs the node attribute {coding.name!r}, which the "
                    f"network lacks. {suggest(coding.name, snapshot.node_data)} Fit "
                    "the model and the influence on the same snapshots."
                )
            if strange := coding.unreadable(values):
                raise InputError(
                    f"influence= cannot use the values {some(strange)} of "
                    f"{coding.name!r}, since its estimate saw values like "
                    f"{some(coding.levels.tolist())}. Code the attribute in one way."
                )

    def groups_on(self, nodes: Nodes) -> Ints:
        """Return the groups of any nodes, which are matched by label."""
        if nodes.labels == self.nodes.labels:
            return self.groups
        position = [self.nodes.position.get(label, -1) for label in nodes.labels]
        return np.append(self.groups, len(self.intercepts) - 1)[position]

    def in_step(self, snapshot: Snapshot, next_values: Objects) -> AttributeLaw:
        """Return the law with the intercepts of one real step."""
        offset = self._offset(snapshot)
        outcome = self.attribute.numbers(next_values)
        known = ~np.isnan(offset + outcome)
        if not known.any():
            return self

        groups = self.groups_on(snapshot.nodes)[known]
        with_rows, group = np.unique(groups, return_inverse=True)
        intercepts = self.intercepts.copy()
        intercepts[with_rows] = intercepts_given(
            offset[known], outcome[known], group, not self.attribute.is_amount
        )
        return replace(self, intercepts=intercepts)

    def draw(self, snapshot: Snapshot, rng: np.random.Generator) -> Objects:
        """Draw the next values. A node that is absent, or has none, is left alone."""
        from scipy.special import expit

        offset = self._offset(snapshot)
        moving = ~np.isnan(offset)
        predictor = (self.intercepts[self.groups_on(snapshot.nodes)] + offset)[moving]

        scale = self.attribute.scale
        if self.attribute.is_amount:
            targets = self._scatter(predictor, scale[0], scale[-1], rng)
        else:
            targets = expit(predictor)

        # Round up with the probability that keeps the mean.
        below = _level_below(targets, scale)
        share = (targets - scale[below]) / (scale[below + 1] - scale[below])
        chosen = below + (rng.random(len(share)) < share)

        result = snapshot.node_data[self.attribute.name].copy()
        result[moving] = self.attribute.levels[chosen].astype(object)
        return result

    def _offset(self, snapshot: Snapshot) -> Floats:
        """Return the predictor less its intercept, or NaN for a node without one."""
        values = self.attribute.numbers(snapshot.node_data[self.attribute.name])
        if snapshot.present is not None:
            values[~snapshot.present] = np.nan

        typical = stratum_mean(values, self.groups_on(snapshot.nodes))
        controls = [
            control.columns(control.numbers(snapshot.node_data[control.name]))
            for control in self.controls
        ]
        columns = plain_columns(values, observed_arcs(snapshot), typical, controls)
        columns = np.where(np.isnan(columns), self.column_means, columns)
        return np.where(np.isnan(values), np.nan, columns @ self.slopes)

    def _scatter(
        self, means: Floats, low: float, high: float, rng: np.random.Generator
    ) -> Floats:
        """Draw numbers between two bounds, with given means."""
        share = np.clip((means - low) / (high - low), _TINY, 1 - _TINY)
        precision = 1 / self.dispersion - 1
        drawn = rng.beta(precision * share, precision * (1 - share))
        return np.asarray(low + (high - low) * drawn)


def _level_below(numbers: Floats, scale: Floats) -> Ints:
    """Find the gap of the scale in which each number lies, or else the nearest."""
    below = np.searchsorted(scale, numbers, side="right") - 1
    return np.asarray(below.clip(0, len(scale) - 2))


def _dispersion(rows: NodeSteps, offset: Floats) -> float:
    """Find the beta distribution's spread that gives the residuals' variance."""
    scale = rows.attribute.scale
    residuals = center((rows.outcome - offset)[:, None], rows.stratum)[:, 0]
    means = np.clip(rows.outcome - residuals, scale[0], scale[-1])

    # Rounding at random adds a sixth of the squared gap, on average.
    gaps = np.diff(scale)[_level_below(np.sort(means), scale)]
    wanted = residuals @ residuals - gaps @ gaps / 6
    most = (means - scale[0]) @ (scale[-1] - means)
    return float(np.clip(wanted / most, _TINY, 1 - _TINY))
