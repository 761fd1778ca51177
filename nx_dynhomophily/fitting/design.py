"""Prepare a table's covariates for the solver, and bring its results back.

The solver gets the columns that the data can pin down, sorted by name, so that the
order of the terms changes no digit. Those in extreme units are rescaled.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints, ordinary_units
from nx_dynhomophily.estimation.inference.results import Covariance, Uncertainty
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.risk.rows import RiskTable
from nx_dynhomophily.risk.screening import (
    changing_columns,
    separating_categories,
    separating_columns,
    usable_columns,
)
from nx_dynhomophily.terms.packed import Packing
from nx_dynhomophily.terms.term import Column


@dataclass(frozen=True, eq=False)
class Design:
    """The columns of a fit, and how the solver's differ from them."""

    columns: tuple[Column, ...]  # those kept, in the user's order
    places: Ints  # of each among the solver's
    units: Floats  # in which the solver measures each
    dropped: list[str]
    changing: list[str]  # the terms that differ between the steps of some pair
    separating: list[int]  # among the solver's columns

    @property
    def solver_names(self) -> list[str]:
        """The names of the solver's columns."""
        return [self.columns[k].name for k in np.argsort(self.places)]

    @property
    def solver_terms(self) -> list[Ints]:
        """The places of each term's columns."""
        runs = groupby(range(len(self.columns)), key=lambda k: id(self.columns[k].term))
        return [self.places[list(run)] for _, run in runs]

    def parameters(self, found: Parameters, roles: Ints) -> Parameters:
        """Put the solver's estimates in the user's order and units."""
        return replace(
            found,
            coef=found.coef[self.places] / self.units,
            propensity=found.propensity[roles],
            latent=found.latent[roles],
        )

    def uncertainty(self, found: Uncertainty, roles: Ints) -> Uncertainty:
        """Put the solver's errors and tests in the user's order."""
        places = self.places
        coefs = np.append(0, 1 + places)  # with the intercept
        coef, variance, cross = found.covariance
        covariance = Covariance(
            coef[np.ix_(coefs, coefs)], variance[roles], cross[np.ix_(roles, coefs)]
        )

        columns = np.argsort(places).tolist()
        joint = tuple(test._replace(term=columns[test.term]) for test in found.joint)
        units = None if (self.units == 1).all() else self.units
        found = found._replace(covariance=covariance, joint=joint, units=units)
        if found.curves is None:
            return found

        assert found.nodes is not None
        assert found.node_scores is not None
        nodes = roles[: len(found.node_scores)]
        return found._replace(
            curves=tuple(found.curves[k] for k in places),
            nodes=found.nodes[places],
            node_scores=found.node_scores[np.ix_(nodes, places)],
        )


def design_of(
    table: RiskTable,
    columns: Sequence[Column],
    part: str,
    absorbing: tuple[Ints, Ints] | None,
    can_separate: bool,
) -> tuple[Design, dict[str, Any]]:
    """Screen the columns of a packed table, and return its arrays for `make_rows`.

    `absorbing` has the node roles at both ends of the rows, if free node effects take
    up any covariate that is a sum by node.
    """
    packing = Packing.of(columns)
    names = [column.name for column in columns]
    units = ordinary_units(table.z)
    if (units != 1).any():
        table.z[:] /= units[:, None]

    spare = {column.name for column in columns if column.term.has_spare_columns}
    kept = usable_columns(table.z, names, part, absorbing, spare, packing.sizes)
    is_kept = np.isin(np.arange(len(columns)), kept)

    # The solver takes the plain columns first, and then each set of indicators.
    plain: list[Floats] = []
    categories: list[Ints] = []
    order: list[int] = []
    changing = []
    changes = changing_columns(table)
    for k in _by_kind_and_name(packing):
        own = packing.starts[k] + np.arange(packing.sizes[k])
        if not is_kept[own].any():
            continue
        order += own[is_kept[own]].tolist()
        if k in changes:
            changing.append(k)

        if len(own) == 1:
            plain.append(table.z[k])
        else:
            # A category that is dropped joins the reference.
            numbers = np.append(0, np.cumsum(is_kept[own]) * is_kept[own])
            categories.append(numbers[table.z[k].astype(np.intp)])

    separating = []
    if can_separate:
        outcomes = (table.events, table.exposure)
        separating = separating_columns(plain, *outcomes)
        start = len(plain)
        for category in categories:
            separating += [
                start + k for k in separating_categories(category, *outcomes)
            ]
            start += int(category.max())

    design = Design(
        columns=tuple(columns[k] for k in kept),
        places=np.argsort(np.array(order, np.intp)),
        units=np.repeat(units, packing.sizes)[kept],
        dropped=[x for k, x in enumerate(names) if not is_kept[k] and x not in spare],
        changing=[packing.columns[k].term.name for k in sorted(changing)],
        separating=separating,
    )
    return design, vars(table) | {"z": plain, "categories": categories}


def _by_kind_and_name(packing: Packing) -> list[int]:
    def key(k: int) -> tuple[bool, str]:
        return packing.sizes[k] > 1, packing.columns[k].name

    return sorted(range(len(packing.columns)), key=key)
