"""Say where the rank could as well be another, and whether a conclusion hangs on it."""

from __future__ import annotations

from collections.abc import Iterator

from nx_dynhomophily.display import format_pvalue
from nx_dynhomophily.errors import warn
from nx_dynhomophily.estimation.likelihood.solution import Solution
from nx_dynhomophily.model.part_fit import PartFit
from nx_dynhomophily.settings import FitSettings
from nx_dynhomophily.terms.packed import Packing

_ALPHA = 0.05
_MOST_SHOWN = 10  # terms


def runner_up(name: str, solution: Solution, settings: FitSettings) -> int | None:
    """Return the other rank that the data allow, if they chose it in a close call."""
    spectrum = solution.spectrum
    if spectrum is None or settings.rank_of(name) is not None:
        return None
    if solution.objective.rank != len(spectrum.above_noise()):
        return None  # the penalty has removed the faintest traits anyway
    return spectrum.runner_up()


def close_call_note(rank: int, other: int) -> str:
    """Say that the rank is a close call."""
    return f"The rank is a close call: the data allow {other} about as well as {rank}."


def verdict_notes(chosen: PartFit, other: PartFit) -> tuple[str, ...]:
    """Show the tests that two fits of a part decide differently, and warn of them."""
    tests = zip(_tests(chosen), _tests(other), strict=True)
    differing = [
        f"{name} has p-value {format_pvalue(first)} at rank {chosen.rank} and "
        f"{format_pvalue(second)} at rank {other.rank}"
        for (name, first), (_, second) in tests
        if (first < _ALPHA) != (second < _ALPHA)
    ]
    if not differing:
        return ()

    if (n_more := len(differing) - _MOST_SHOWN) > 0:
        differing[_MOST_SHOWN:] = [f"and {n_more} more"]
    finding = "; ".join(differing)
    remedy = f"Report both: rank={{{chosen.name!r}: {other.rank}}} gives the other fit."
    warn(
        f"The rank of {chosen.name} is a close call, and a verdict at 5% hangs on it: "
        f"{finding}. {remedy}"
    )
    return (f"A verdict at 5% hangs on the rank: {finding}. {remedy}",)


def _tests(part: PartFit) -> Iterator[tuple[str, float]]:
    """Name each test with its p-value.

    Of many indicators some are always near the line, so only their joint test counts.
    """
    packing = Packing.of(part.columns)
    pvalues = part.pvalues()
    for start, size in zip(packing.starts, packing.sizes, strict=True):
        if size == 1:
            yield part.columns[start].name, float(pvalues[start])
    for test in part.uncertainty().joint:
        yield f"the joint test of {part.columns[test.term].term.name}", test.pvalue
