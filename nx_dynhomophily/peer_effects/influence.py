"""Estimate whether nodes grow like their friends."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from itertools import compress

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import ordinary_units
from nx_dynhomophily.errors import InputError, some, suggest, warn
from nx_dynhomophily.estimation.threads import one_blas_thread
from nx_dynhomophily.network.panel import Snapshots, consecutive, read
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.suspicious import warn_of_node_codes
from nx_dynhomophily.network.times import warn_if_out_of_order
from nx_dynhomophily.peer_effects.design import TERMS, NodeSteps, node_steps
from nx_dynhomophily.peer_effects.dynamics import AttributeLaw
from nx_dynhomophily.peer_effects.regression import (
    Regression,
    center,
    independent_columns,
    regress,
)
from nx_dynhomophily.peer_effects.result import ESTIMATES, Influence
from nx_dynhomophily.terms.term import Term

_FRIENDS, _OWN_VALUE, _HAS_FRIENDS = range(len(TERMS))
_FEW_NODES = 20  # with fewer clusters, their errors are known to be too small


def influence(
    snapshots: Snapshots,
    attribute: Hashable,
    controls: Iterable[Hashable] = (),
    *,
    within: Hashable = None,
) -> Influence:
    """Estimate whether nodes grow like their friends.

    `fit` asks whether the alike become friends. This asks the reverse, by regressing
    each node's next value on the mean value of its friends. There are two estimates:

    - The *plain* one allows for the node's own value, whether it has friends, the
      controls, and an intercept for each step and group. A hidden trait that drives
      both ties and values looks like influence to it [1]_.
    - The *adjusted* one also allows for the node's mean value so far, and for the
      values in its wider circle, which stand in for such traits.

    Neither proves a cause.

    Parameters
    ----------
    snapshots : iterable of graphs, or Panel
        As for `fit`. A node's friends are its neighbors in the earlier snapshot of a
        step or, if directed, its successors. Unobserved pairs count as no tie. Series
        that share nodes must have times, or come in time order.
    attribute : str
        A node attribute that changes. One with two values is a yes or no, and is fitted
        by logistic regression. Other numbers are fitted by least squares. A step of a
        node counts only if both its values were observed: the node was present, and the
        value is neither missing nor filled in from another snapshot.
    controls : list of str
        Node attributes, read from the earlier snapshot. Text and booleans get a column
        for each category but the first. A control that never changes need be observed
        only once.
    within : str, optional
        A node attribute, such as the classroom, whose groups have no ties between them.
        Series that share no node are such groups unasked.

    Returns
    -------
    Influence
        With ``table(alpha=0.05)`` and ``summary()``. Errors are clustered by node.

    Raises
    ------
    InputError
        If the attribute never changes, or is text with more than two values.

    Warns
    -----
    FitWarning
        If a control is dropped, or the effect of friends cannot be estimated.

    See Also
    --------
    fit : Selection, with `absdiff` or `same` of the attribute.
    coefficient_table : Selection and influence side by side.

    References
    ----------
    .. [1] C. R. Shalizi and A. C. Thomas, "Homophily and Contagion Are Generically
       Confounded in Observational Social Network Studies", 2011.

    Examples
    --------
    Each node moves halfway to the mean of its friends:

    >>> rng = np.random.default_rng(0)
    >>> mood = rng.normal(size=300)
    >>> snapshots = [nx.random_regular_graph(4, 300, seed=k) for k in range(6)]
    >>> for G in snapshots:
    ...     nx.set_node_attributes(G, dict(enumerate(mood)), "mood")
    ...     friends = np.array([mood[list(G[v])].mean() for v in range(300)])
    ...     mood = (mood + friends) / 2 + rng.normal(0, 0.2, size=300)
    >>> table = dh.influence(snapshots, "mood").table()
    >>> table[table.term == "friends"][["part", "estimate"]].round(1)
           part  estimate
    0     plain       0.5
    2  adjusted       0.5
    """
    data, _ = read(snapshots, edge_data=False)
    consecutive(data)  # refuses snapshots that make no step
    warn_if_out_of_order(data)
    _check_attribute_name("attribute", attribute, data[0])
    controls = _control_names(controls, attribute, data[0])
    for name in (attribute, *controls):
        warn_of_node_codes(name, data)

    with one_blas_thread():
        rows = node_steps(data, attribute, controls, within)
        _check_rows(rows)
        fits = {part: _regress(rows, part) for part in ESTIMATES}
        law = AttributeLaw.of(rows, fits["plain"].coef)

    terms = _term_names(rows)
    doubts = list(_doubts(fits, terms))
    for doubt in doubts:
        warn(doubt)

    n_nodes = len(np.unique(rows.node))
    notes = (*_notes(rows, fits["plain"], terms, n_nodes), *doubts)
    estimates = _estimates(fits, terms)
    return Influence(
        estimates, law, n_nodes, rows.n_transitions, len(rows.outcome), notes
    )


def _check_attribute_name(argument: str, name: object, snapshot: Snapshot) -> None:
    if isinstance(name, Term) or not isinstance(name, Hashable):
        raise InputError(
            f"{argument} takes the name of a node attribute, such as 'age', not "
            f"{name!r:.60}."
        )
    if name not in snapshot.node_data:
        raise InputError(
            f"No node has the attribute {name!r}. {suggest(name, snapshot.node_data)}"
        )


def _control_names(
    controls: object, attribute: Hashable, snapshot: Snapshot
) -> list[Hashable]:
    """List the controls once each; a single name needs no list."""
    if controls is None:
        return []
    if isinstance(controls, str) or not isinstance(controls, Iterable):
        controls = [controls]

    names = list(controls)
    for name in names:
        _check_attribute_name("Each of controls", name, snapshot)
    if attribute in names:
        raise InputError(
            f"{attribute!r} is the attribute to explain, and its earlier value is "
            "always allowed for. Take it out of controls."
        )
    return list(dict.fromkeys(names))


def _check_rows(rows: NodeSteps) -> None:
    """Refuse data that can say nothing about influence."""
    name = rows.attribute.name
    if not len(rows.outcome) and rows.left_out["control"]:
        raise InputError(
            f"Every node with two values of {name!r} in a row lacks a control. Leave "
            "out the controls that are missing so often."
        )
    if np.array_equal(rows.outcome, rows.plain[:, _OWN_VALUE]):
        raise InputError(
            f"The attribute {name!r} is never seen to change from one snapshot to the "
            "next, so there is no influence to estimate. Give each snapshot its own "
            "values, as from a node table with a row for each node and time. To ask "
            "whether the alike become friends, pass it to dh.fit."
        )
    if not rows.plain[:, _HAS_FRIENDS].any():
        raise InputError(
            f"No node has a friend with a value of {name!r}. Check the ties. If only "
            "one side of a bipartite network has values, project it on that side."
        )

    others = np.column_stack([rows.plain[:, _OWN_VALUE:], rows.outcome])
    others /= ordinary_units(others.T)
    if not independent_columns(center(others, rows.stratum), others)[-1]:
        raise InputError(
            f"Each value of {name!r} follows exactly from the one before and the "
            "controls, as an age does, which leaves nothing for friends to explain. "
            "Choose another attribute, or pass more nodes or fewer controls."
        )


def _regress(rows: NodeSteps, part: str) -> Regression:
    """Fit one part, and return the slopes of the plain columns."""
    # Friends come last, so that they are the column to go if the others determine them.
    columns = [rows.plain[:, _OWN_VALUE:], rows.plain[:, [_FRIENDS]]]
    if part == "adjusted":
        columns.insert(1, rows.circles)

    clusters = pd.factorize(rows.node)[0]
    logistic = not rows.attribute.is_amount
    fit = regress(np.hstack(columns), rows.outcome, rows.stratum, clusters, logistic)
    order = np.arange(rows.plain.shape[1]) - 1
    return Regression._make(values[order] for values in fit)


def _term_names(rows: NodeSteps) -> list[str]:
    controls = [term for control in rows.controls for term in control.terms]
    return [*TERMS, *(f"control({x})" if x in TERMS else x for x in controls)]


def _estimates(fits: dict[str, Regression], terms: list[str]) -> pd.DataFrame:
    """Tabulate the slopes that were estimated, and always that of friends."""
    tables = []
    for part, fit in fits.items():
        numbers = {"estimate": fit.coef, "stderr": fit.stderr, "freedom": fit.freedom}
        table = pd.DataFrame({"part": part, "term": terms} | numbers)
        shown = ~np.isnan(fit.coef)
        shown[_FRIENDS] = True
        tables.append(table[shown])
    return pd.concat(tables, ignore_index=True)


def _doubts(fits: dict[str, Regression], terms: list[str]) -> Iterator[str]:
    """Say what could not be estimated, of what the user asked for."""
    is_dropped = np.isnan(fits["plain"].coef[len(TERMS) :])
    if dropped := list(compress(terms[len(TERMS) :], is_dropped)):
        yield (
            f"Dropped {some(dropped)}: the steps, the groups and the other columns "
            "determine each. Leave such controls out."
        )

    for part, fit in fits.items():
        if fit.unbounded[_FRIENDS]:
            yield (
                f"The {part} estimate has no bound, and so no error: it separates yes "
                "from no without fail. It needs more nodes that change."
            )
        elif np.isnan(fit.stderr[_FRIENDS]):
            yield (
                f"There is no {part} estimate with an error: the friends' mean cannot "
                "be told from what it allows for, as when all in a group are linked. "
                "It needs more nodes or snapshots, and ties that differ."
            )


def _notes(
    rows: NodeSteps, plain: Regression, terms: list[str], n_nodes: int
) -> Iterator[str]:
    """Say how the design of the study, and gaps in the data, were read."""
    if rows.nodes.groups is not None:
        count = rows.nodes.groups.max() + 1
        yield f"Separate groups: {count:,}, each with its own intercepts."
    if count := rows.left_out["value"]:
        yield (
            f"Steps of nodes left out: {count:,}, since the value before or after was "
            "not observed."
        )
    if count := rows.left_out["control"]:
        yield f"Steps of nodes left out for lack of a control: {count:,}."

    # It is natural for an own value to have no bound, as of those who ever smoked.
    if unbounded := list(compress(terms[_OWN_VALUE:], plain.unbounded[_OWN_VALUE:])):
        yield (
            f"No bound, and so no error, for {some(unbounded)}: some values follow "
            "without fail. The other estimates rest on the remaining nodes."
        )
    if n_nodes < _FEW_NODES:
        yield f"With fewer than {_FEW_NODES} nodes, the errors may be too small."
