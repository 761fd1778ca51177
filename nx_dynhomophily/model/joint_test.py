"""One test of some terms, in formation and dissolution together.

Each part gives a χ², and the two are added. If the model is true they are independent.
But a node that it describes badly is often so in both parts, and the sum then varies
more. The correlation of the nodes' scores says by how much.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.errors import InputError, suggest
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.settings import PARTS
from nx_dynhomophily.terms.term import Column, Term

TermNames: TypeAlias = Term | str | Iterable[Term | str]

# Score statistics are not quite linear in the estimates. Between nearly collinear
# columns, that slack would pass for evidence unless their correlation were shrunk.
_SHRINKAGE = 0.05
_LEAST_PVALUE = 1e-300


class _PartTest(NamedTuple):
    """A part's evidence against some of its columns."""

    statistic: float  # χ², if none of them has an effect
    freedom: int
    node_scores: Floats | None  # nodes × columns


def joint_pvalue(fitted: ModelData, terms: TermNames) -> float:
    """Test that no column of some terms has an effect in either part."""
    from scipy.special import chdtrc

    parts = [fitted.parts[name] for name in PARTS]
    names = _column_names(terms, [c for part in parts for c in part.columns])

    tests = []
    for part in parts:
        # A part without events has no errors, and says nothing.
        has_error = np.diag(part.uncertainty().covariance.coef)[1:] > 0
        is_named = np.array([name in names for name in part.names], bool)
        if len(columns := np.flatnonzero(is_named & has_error)):
            tests.append(_test_part(part, columns))
    if not tests:
        return float("nan")

    statistic = sum(test.statistic for test in tests)
    freedom = sum(test.freedom for test in tests)
    if len(tests) == 1 or fitted.settings.errors == "model":
        return float(chdtrc(freedom, statistic))

    # Refer the sum to the multiple of a χ² that has its mean and variance, as in
    # Brown's method. Dependence is never allowed to add to the evidence.
    scale = 1 + 2 * _overlap(*tests) / freedom
    if_dependent = chdtrc(freedom / scale, statistic / scale)
    return float(max(if_dependent, chdtrc(freedom, statistic)))


def _column_names(terms: TermNames, columns: list[Column]) -> set[str]:
    """Find the coefficients that some terms or names stand for."""
    is_one = isinstance(terms, str) or not isinstance(terms, Iterable)
    wanted: list[object] = [terms] if is_one else list(terms)  # type: ignore[arg-type]
    if not wanted:
        raise InputError("terms is empty. Name a term of the model.")

    names = set()
    for term in wanted:
        text = term.name if isinstance(term, Term) else str(term)
        found = [c for c in columns if text in (c.term.name, c.name)]
        if not found and isinstance(term, str):
            # As in `fit`, an attribute's name stands for its term.
            found = [c for c in columns if getattr(c.term, "attr", None) == term]
        if not found:
            known = dict.fromkeys(column.term.name for column in columns)
            raise InputError(
                f"Neither formation nor dissolution has a coefficient for {text!r}. "
                f"{suggest(text, known)}"
            )
        names |= {column.name for column in found}
    return names


def _test_part(part: PartFit, columns: Ints) -> _PartTest:
    from scipy.special import chdtri

    uncertainty = part.uncertainty()
    scores = uncertainty.node_scores
    if scores is not None:
        scores = scores[:, columns]

    # The fit has tested each term of several columns already, and from the data.
    for test in uncertainty.joint:
        if np.array_equal(columns, test.term + np.arange(test.size)):
            statistic = chdtri(test.size, max(test.pvalue, _LEAST_PVALUE))
            return _PartTest(float(statistic), test.size, scores)

    # The covariances are on the scale of the fit, whatever the model's is now.
    covariance = uncertainty.covariance.coef[np.ix_(columns + 1, columns + 1)]
    stderr = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(stderr, stderr)
    coef = part.parameters.coef * part.units / part.parameters.mean_predictor
    normal = coef[columns] / stderr

    if uncertainty.curves is not None:
        curves = [uncertainty.curves[k] for k in columns]
        normal = -np.array(
            [c.statistic(-z) for c, z in zip(curves, normal, strict=True)]
        )
        correlation += _SHRINKAGE * (np.eye(len(columns)) - correlation)

    statistic = normal @ np.linalg.lstsq(correlation, normal)[0]
    return _PartTest(float(statistic), len(columns), scores)


def _overlap(first: _PartTest, second: _PartTest) -> float:
    """Add up the squared canonical correlations between two parts' scores."""
    from scipy.linalg import orth

    # Earlier formats of saved models have no scores, so assume the worst.
    if first.node_scores is None or second.node_scores is None:
        return min(first.freedom, second.freedom)

    cosines = orth(first.node_scores).T @ orth(second.node_scores)
    return float(np.square(cosines).sum())
