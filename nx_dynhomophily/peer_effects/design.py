"""Turn snapshots into rows of a regression: one for each node and step."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import Bools, Floats, Ints, Objects
from nx_dynhomophily.errors import InputError, check_memory, some
from nx_dynhomophily.network.groups import restrict
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.times import clock
from nx_dynhomophily.peer_effects.neighborhood import (
    Circles,
    friends_mean,
    observed_arcs,
    stratum_mean,
)
from nx_dynhomophily.peer_effects.values import Coding

TERMS = ("friends", "own value", "has friends")
"""The first columns of both regressions. Those of the controls follow."""


@dataclass(frozen=True, eq=False)
class NodeSteps:
    """The steps in which a node's value was observed both before and after."""

    nodes: Nodes  # with their separate groups
    attribute: Coding
    controls: tuple[Coding, ...]

    outcome: Floats  # the value in the later snapshot
    plain: Floats  # the columns of `TERMS` and of the controls, from the earlier one
    circles: Floats  # the columns that the adjusted estimate adds
    node: Ints  # its position
    stratum: Ints  # one for each step and group, numbered from 0
    n_transitions: int  # those that give a row
    left_out: Counter[str]  # counts of the other steps, by what they lack


class _CohortSnapshot(NamedTuple):
    """A snapshot, seen from a *cohort*: nodes that share series with no others."""

    snapshot: Snapshot
    cohort: int
    members: Ints  # the positions of the cohort's nodes

    @property
    def present(self) -> Bools:
        """Mark the members that the snapshot holds."""
        if self.snapshot.present is None:
            return np.ones(len(self.members), bool)
        return self.snapshot.present[self.members]

    def arcs(self) -> tuple[Ints, Ints]:
        """Return each node and friend, by their positions among the members."""
        among_members = np.empty(len(self.snapshot.nodes), np.intp)
        among_members[self.members] = np.arange(len(self.members))
        node, friend = observed_arcs(self.snapshot)
        return among_members[node], among_members[friend]

    def groups(self, within: Hashable) -> Ints:
        """Number the members' groups: by `within`, and by side if there are two."""
        groups = np.zeros(len(self.members), np.intp)
        if within is not None:
            groups = pd.factorize(self.snapshot.node_data[within][self.members])[0]
        if self.snapshot.nodes.sides is not None:
            groups = 2 * groups + self.snapshot.nodes.sides[self.members]
        return groups


def plain_columns(
    values: Floats, arcs: tuple[Ints, Ints], typical: Floats, controls: list[Floats]
) -> Floats:
    """Return the columns of the plain regression, for all nodes of one snapshot.

    A node without a friend whose value is known takes the `typical` value for its
    friends'. That keeps it in the regression, where it says little about influence.
    """
    friends = friends_mean(arcs, values)
    has_friends = ~np.isnan(friends)
    friends = np.where(has_friends, friends, typical)
    return np.column_stack([friends, values, has_friends, *controls])


def node_steps(
    snapshots: list[Snapshot],
    attribute: Hashable,
    controls: Sequence[Hashable],
    within: Hashable,
) -> NodeSteps:
    """Collect the rows of all series."""
    nodes = restrict(snapshots, within)[0].nodes  # refuses ties between groups
    waves = _waves(snapshots)
    coding, values = _read_attribute(waves, attribute)
    control_values = dict(_read_control(waves, name) for name in controls)
    _check_size(sum(map(len, values)), control_values)

    pieces = []
    left_out: Counter[str] = Counter()
    n_strata = n_transitions = 0
    for k, (wave, later) in enumerate(pairwise(waves)):
        if k == 0 or wave.cohort != waves[k - 1].cohort:
            circles = Circles(len(wave.members))

        # The last snapshot of a series starts no step, but informs later series.
        arcs = wave.arcs()
        groups = wave.groups(within)
        typical = stratum_mean(values[k], groups)
        circles.observe(arcs, values[k] - typical)
        if later.snapshot.series != wave.snapshot.series:
            continue

        columns = [control.columns(x[k]) for control, x in control_values.items()]
        plain = plain_columns(values[k], arcs, typical, columns)
        has_values = ~np.isnan(values[k] + values[k + 1])
        usable = has_values & ~np.isnan(plain).any(axis=1)
        left_out["value"] += int(np.sum((wave.present | later.present) & ~has_values))
        left_out["control"] += int(np.sum(has_values & ~usable))

        rows = [
            values[k + 1],
            plain,
            circles.columns(),
            wave.members,
            n_strata + groups,
        ]
        pieces.append([field[usable] for field in rows])
        n_strata += int(groups.max()) + 1
        n_transitions += bool(usable.any())

    outcome, plain, around, node, stratum = (
        np.concatenate(field) for field in zip(*pieces, strict=True)
    )
    return NodeSteps(
        nodes=nodes,
        attribute=coding,
        controls=tuple(control_values),
        outcome=outcome,
        plain=plain,
        circles=around,
        node=node,
        stratum=pd.factorize(stratum)[0],
        n_transitions=n_transitions,
        left_out=left_out,
    )


def _waves(snapshots: list[Snapshot]) -> list[_CohortSnapshot]:
    """List the snapshots cohort by cohort, so that a classroom costs its own size."""
    snapshots = restrict(snapshots)
    cohort_of = snapshots[0].nodes.groups
    if cohort_of is None:
        cohort_of = np.zeros(len(snapshots[0].nodes), np.intp)

    by_cohort = defaultdict(list)
    for _, run in groupby(snapshots, lambda snapshot: snapshot.series):
        series = list(run)
        scope = series[0].scope
        first_member = 0 if scope is None else scope.argmax()
        by_cohort[int(cohort_of[first_member])].append(series)

    waves = []
    for cohort, all_series in by_cohort.items():
        members = np.flatnonzero(cohort_of == cohort)
        waves += [
            _CohortSnapshot(one, cohort, members) for one in _in_time_order(all_series)
        ]
    return waves


def _in_time_order(all_series: list[list[Snapshot]]) -> list[Snapshot]:
    """Chain series by their first times, or if they have none, as they were given."""
    starts = clock([series[0].time for series in all_series])
    if starts is not None:
        all_series = [all_series[k] for k in np.argsort(starts, kind="stable")]
    return [snapshot for series in all_series for snapshot in series]


def _read(waves: list[_CohortSnapshot], name: Hashable) -> tuple[Objects, Bools]:
    """Lay an attribute's values end to end, and mark those that were not observed."""
    values = []
    unobserved = []
    for wave in waves:
        values.append(wave.snapshot.node_data[name][wave.members])
        lacking = ~wave.present
        if name in wave.snapshot.filled:
            lacking |= wave.snapshot.filled[name][wave.members]
        unobserved.append(lacking)
    return np.concatenate(values), np.concatenate(unobserved)


def _by_wave(waves: list[_CohortSnapshot], numbers: Floats) -> list[Floats]:
    ends = np.cumsum([len(wave.members) for wave in waves])
    return np.split(numbers, ends[:-1])


def _read_attribute(
    waves: list[_CohortSnapshot], name: Hashable
) -> tuple[Coding, list[Floats]]:
    """Read the observed values of the attribute to explain. A yes is 1, and a no 0."""
    values, unobserved = _read(waves, name)
    values[unobserved] = None
    coding = Coding.of(name, values)
    if len(coding.levels) == 2:
        coding = replace(coding, is_amount=False)

    if not coding.is_amount and len(coding.levels) > 2:
        raise InputError(
            f"The attribute {name!r} has {len(coding.levels):,} categories: "
            f"{some(coding.levels)}. Influence needs a number, or a yes or no. Convert "
            "ordered categories to numbers, or ask about one category with an "
            "attribute that is True for it."
        )
    return coding, _by_wave(waves, coding.numbers(values))


def _read_control(
    waves: list[_CohortSnapshot], name: Hashable
) -> tuple[Coding, list[Floats]]:
    """Read a control. One that never changes, such as sex, need be observed once."""
    values, unobserved = _read(waves, name)
    coding = Coding.of(name, values)
    numbers = coding.numbers(values)

    node = np.concatenate([wave.members for wave in waves])
    known = ~np.isnan(numbers)
    of_node = np.full(node.max() + 1, np.nan)
    of_node[node[known]] = numbers[known]
    if np.array_equal(of_node[node[known]], numbers[known]):
        numbers = of_node[node]
    else:
        numbers[unobserved] = np.nan
    return coding, _by_wave(waves, numbers)


def _check_size(n_rows: int, controls: Iterable[Coding]) -> None:
    """Refuse a control with so many categories that its columns would not fit."""
    n_columns = len(TERMS) + Circles.N_COLUMNS + sum(len(c.terms) for c in controls)
    copies = 5
    check_memory(
        8 * copies * n_columns * max(n_rows, n_columns),
        f"A regression of {n_rows:,} values on {n_columns:,} columns",
        "Merge the categories of the controls, or pass fewer snapshots.",
    )
