"""Describe a likelihood fit for the summary, and warn of what is doubtful in it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.errors import some, warn
from nx_dynhomophily.estimation.likelihood.priors import step_means
from nx_dynhomophily.estimation.likelihood.rows import Rows
from nx_dynhomophily.estimation.likelihood.solution import FittedTotals, Solution
from nx_dynhomophily.estimation.likelihood.spectral import MAX_AUTO_RANK
from nx_dynhomophily.risk.screening import separation_notes, unsteadiness
from nx_dynhomophily.settings import STRENGTH, FitSettings


def search_notes(
    name: str, solution: Solution, totals: FittedTotals, settings: FitSettings
) -> Iterator[str]:
    """Say how the search went."""
    if not solution.converged and len(solution.losses) < settings.max_iter:
        warn(
            f"The {name} part did not converge: its search found no lower point, but "
            "is not at a minimum. Fit a lower rank, or with link='logit'."
        )
    elif not solution.converged:
        warn(
            f"The {name} part did not converge in {len(solution.losses)} iterations. "
            "Raise max_iter, or fit a lower rank or with node_effects='shrunk'."
        )

    yield from _sampling_notes(solution.objective.rows)

    rank = solution.objective.rank
    asked = settings.rank_of(name)
    if asked is not None and rank < asked:
        note = f"The data support a {name} rank of {rank}, not the {asked} asked for."
        warn(f"{note} Ask for less, or lower the penalty.")
        yield note
    if asked is None and solution.spectrum and solution.spectrum.capped():
        yield (
            f"The rank reached its cap: rank='auto' stops at {MAX_AUTO_RANK}, and the "
            "data may hold more. Ask for a higher rank to see it."
        )

    if solution.objective.family.multiplies:
        yield (
            f"{totals.tail_share:.0%} of pairs are in a tail, where the link bends to "
            "keep probabilities between 0 and 1."
        )


def divergence_notes(
    name: str, solution: Solution, columns: list[str], separating: list[int]
) -> Iterator[str]:
    """Warn of coefficients that only the faint ridge keeps finite."""
    yield from separation_notes([columns[k] for k in separating], name)

    wild = [columns[k] for k in solution.diverging() if k not in separating]
    if not wild:
        return

    remedy = "Leave a term out"
    if solution.objective.family.multiplies:
        remedy += ", or fit with link='logit'"
    note = (
        f"The {name} part diverges in {some(wild, 10)}: together with the other terms "
        "it separates events from non-events, or nearly repeats them. Do not read the "
        f"size of such a coefficient. {remedy}."
    )
    warn(note)
    yield note


def _sampling_notes(rows: Rows) -> Iterator[str]:
    if rows.steps_sampled:
        yield (
            f"Chances on which no tie formed were sampled: {len(rows):,} rows stand "
            f"for about {rows.exposure.sum(dtype=float):,.0f}. Standard errors include "
            "the sampling error."
        )
    elif rows.weight.max() > 1:
        yield (
            f"Never-linked pairs were sampled: {len(rows):,} pairs stand for about "
            f"{rows.n_pairs:,.0f}. Standard errors include the sampling error."
        )


def steadiness_notes(
    name: str, counts: tuple[Floats, Floats], totals: FittedTotals, changing: list[str]
) -> Iterator[str]:
    """Say if a part fitted as steady is not; warn if that can fake an effect.

    `counts` are the events and the exposure of each step.
    """
    spread = unsteadiness(*counts, totals.step_means)
    if spread is None:
        return

    subject = "mean weight" if name == STRENGTH else f"rate of {name}"
    finding = (
        f"The {subject} is not steady: it varies by about {spread:.0%} between steps, "
        "beyond chance."
    )
    yield f"{finding} Fit with drift='steps' to allow for that."

    if changing := list(dict.fromkeys(changing)):  # a term may have several columns
        warn(
            f"{finding} A term that also changes over time can then seem to have an "
            f"effect that it lacks: {some(changing)}. Fit with drift='steps', or with "
            "drift='nodes' if single nodes have bursts of activity."
        )


def drift_notes(solution: Solution, columns: list[str]) -> Iterator[str]:
    """Say how far the rates moved, and which columns compete with the levels."""
    point = solution.point
    if not len(point.levels):
        yield "With one transition, nothing can drift: its level is 1."
        return

    levels = np.exp(point.levels - point.levels.mean())
    yield f"The steps' levels run from {levels.min():.2f} to {levels.max():.2f}."

    _, is_alike = step_means(solution.objective.rows)
    if alike := list(compress(columns, is_alike)):
        yield (
            f"A term that is the same for all pairs of a step competes with the "
            f"levels, and has only the {len(levels)} steps to go by: {some(alike)}."
        )

    if (paths := solution.objective.penalties.paths) is not None:
        yield (
            f"Each node's log propensity wanders with spread {paths.spread:.2f} and "
            f"persistence {paths.persistence:.2f}."
        )
