"""The result of `influence`, as a table and in words."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nx_dynhomophily.display import (
    Section,
    Summary,
    format_number,
    format_pvalue,
    table_view,
)
from nx_dynhomophily.errors import check_number
from nx_dynhomophily.model.printed_table import PrintedTable
from nx_dynhomophily.peer_effects.dynamics import AttributeLaw

ESTIMATES = ("plain", "adjusted")
"""The parts of its table."""

_ALLOWS_FOR = {
    "plain": (
        "This allows for each node's own earlier value, for what all nodes of its "
        "group share in that step, and for the controls. So choosing friends who are "
        "alike in this attribute is not mistaken for influence. A hidden trait that "
        "shapes both ties and values is."
    ),
    "adjusted": (
        "This also allows for each node's usual value so far, and for the values in "
        "its wider circle: those who are close to it in the ties seen so far. That "
        "removes most of a hidden trait that the circle shares. It costs precision, "
        "and in a large study, what remains of such a trait can still be significant."
    ),
}
_NO_PROOF = (
    "Neither estimate proves a cause. Something that only friends share, such as a "
    "club that they all joined, looks like influence in both. If only the plain "
    "estimate is clear, the data cannot tell influence from a hidden trait."
)


@dataclass(frozen=True, eq=False, repr=False)
class Influence:
    """Two estimates of how far nodes grow like their friends."""

    _estimates: pd.DataFrame  # with the columns part, term, estimate, stderr, freedom
    _law: AttributeLaw
    _n_nodes: int  # of those with a row
    _n_transitions: int
    _n_rows: int
    _notes: tuple[str, ...]

    @property
    def attribute(self) -> Hashable:
        """The name of the attribute that is explained."""
        return self._law.attribute.name

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return both estimates as a tidy table.

        Parameters
        ----------
        alpha : float, default 0.05
            The share of intervals that may miss.

        Returns
        -------
        DataFrame
            With the columns of `Model.table`. The parts are ``"plain"`` and
            ``"adjusted"``, and the term of interest is ``"friends"``.
        """
        from scipy.special import stdtr, stdtrit

        check_number("alpha", alpha, 0, 1)
        estimate = self._estimates["estimate"].to_numpy()
        stderr = self._estimates["stderr"].to_numpy()

        # An error may rest on few nodes, hence Student's t.
        freedom = self._estimates["freedom"].to_numpy()
        margin = -stdtrit(freedom, float(alpha) / 2) * stderr
        table = self._estimates.drop(columns="freedom").assign(
            pvalue=2 * stdtr(freedom, -np.abs(estimate / stderr)),
            lower=estimate - margin,
            upper=estimate + margin,
        )
        return PrintedTable(table)

    def summary(self) -> Summary:
        """Describe the data, both estimates, and what each allows for.

        Returns
        -------
        Summary
            Shows as text when printed, and as tables in a notebook.
        """
        data = (
            f"{self._n_nodes:,} nodes, {self._n_transitions:,} "
            f"transition{'s' * (self._n_transitions > 1)}, and {self._n_rows:,} values "
            "to explain."
        )
        title = f"Influence on {self.attribute}, by {self._method}"
        sections = [Section(title, [], [data, *self._notes])]

        for part, rows in self.table().groupby("part", sort=False):
            cells = [["term", "estimate", "std. error", "95% interval", "p-value"]]
            for row in rows.to_dict("records"):
                estimate, stderr, lower, upper = (
                    format_number(row[name])
                    for name in ("estimate", "stderr", "lower", "upper")
                )
                pvalue = format_pvalue(row["pvalue"])
                cells.append(
                    [row["term"], estimate, stderr, f"[{lower}, {upper}]", pvalue]
                )
            name = str(part)
            sections.append(Section(name.capitalize(), cells, [_ALLOWS_FOR[name]]))

        reading = [self._meaning(), "Standard errors are clustered by node.", _NO_PROOF]
        return Summary([*sections, Section("How to read this", [], reading)])

    def __repr__(self) -> str:
        friends = self._estimates[self._estimates["term"] == "friends"]
        found = ", ".join(
            f"{row['part']} {format_number(row['estimate'])} "
            f"({format_number(row['stderr'])})"
            for row in friends.to_dict("records")
        )
        return f"<Influence on {self.attribute!r}: {found}>"

    def _repr_html_(self) -> str:
        friends = self.table().query("term == 'friends'")
        view = table_view(
            f"Influence of friends on {self.attribute}",
            friends.drop(columns="term"),
            _NO_PROOF,
            "For the other terms and notes, call .summary().",
        )
        return view._repr_html_()

    @property
    def _method(self) -> str:
        if self._law.attribute.is_amount:
            return "least squares"
        return "logistic regression"

    def _meaning(self) -> str:
        """Say what the coefficient of friends is."""
        attribute = self._law.attribute
        friends = "the nodes that it is linked to"
        if self._law.nodes.directed:
            friends = "the nodes that its arcs point to"

        if attribute.is_amount:
            effect = "its next value, for each unit in the mean of its friends"
        else:
            yes = attribute.levels.tolist()[1]
            effect = (
                f"the log odds that its next value is {yes!r}, if all its friends have "
                "that value and not none"
            )
        return (
            f"A node's friends are {friends}. The term 'friends' is the rise in "
            f"{effect}."
        )


def law_of(result: Influence) -> AttributeLaw:
    """Return the distribution from which a simulation draws the attribute."""
    return result._law


def facts_of(result: Influence) -> dict[str, str]:
    """Return what the foot of a table of coefficients says of a result."""
    return {
        "Link": "identity" if result._law.attribute.is_amount else "logit",
        "Nodes": f"{result._n_nodes:,}",
        "Transitions": f"{result._n_transitions:,}",
    }
