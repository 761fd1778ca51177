"""The forecaster of the model itself, in which each pair is a Markov chain of its own.

Nodes' parameters then bound the probabilities of whole blocks of pairs, so draws and
searches in a large, sparse network never visit most pairs.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import TypeAlias

import numpy as np

from nx_dynhomophily.arrays import NO_PAIRS, Floats, Ints, among, locate, union, without
from nx_dynhomophily.forecasting.contributions import contributions
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.network.nodes import within
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step import forecaster
from nx_dynhomophily.next_step.bounds import ProbabilityBounds
from nx_dynhomophily.next_step.envelope import OddsEnvelope, needs_envelope
from nx_dynhomophily.next_step.forecaster import EdgeForecast, Forecaster, linked_share
from nx_dynhomophily.next_step.probabilities import PairProbabilities, Pieces

Correction: TypeAlias = Callable[[str, PairProbabilities], PairProbabilities]
"""Changes a part's probabilities in a way that their bounds still cover."""

_FEW_PAIRS = 300_000  # up to here, it is quickest to flip a coin for every pair
_BURN_IN = (50, 1000)  # the fewest and the most steps


class _FixedCovariates:
    """What is read from one snapshot, and serves all steps with the same attributes."""

    def __init__(
        self, fitted: ModelData, snapshot: Snapshot, correct: Correction | None
    ) -> None:
        self.fitted = fitted
        self.snapshot = snapshot
        self.correct = correct
        self._by_part: dict[str, PairProbabilities] = {}

    def probabilities(self, part: str) -> PairProbabilities:
        if part not in self._by_part:
            found = self.fitted.probabilities(part, self.snapshot)
            self._by_part[part] = self.correct(part, found) if self.correct else found
        return self._by_part[part]

    def serves(self, snapshot: Snapshot) -> bool:
        """Tell whether a snapshot differs only in what structural terms read."""
        return all(map(operator.is_, self._sources(snapshot), self._own_sources))

    def _sources(self, snapshot: Snapshot) -> list[object]:
        factors = [f for column in self.fitted.columns for f in column.term.factors]
        return [
            snapshot.scope,
            snapshot.node_data if self.fitted.scenario else None,  # for its `between`
            snapshot.forbidden if len(snapshot.forbidden) else None,
            *(factor.source(snapshot) for factor in factors if not factor.structural),
        ]

    @cached_property
    def _own_sources(self) -> list[object]:
        return self._sources(self.snapshot)

    @cached_property
    def cells(self) -> ProbabilityBounds:
        return ProbabilityBounds([self.probabilities("formation")])

    @cached_property
    def formation_bound(self) -> Floats:
        return self.cells.upper(self.probabilities("formation"))

    @cached_property
    def formation_envelope(self) -> OddsEnvelope:
        return OddsEnvelope.of_formation(self.probabilities("formation"))

    @cached_property
    def all_pairs(self) -> Ints:
        return self.probabilities("formation").nodes.all_pairs(self.snapshot.scope)

    @cached_property
    def formation_of_all_pairs(self) -> Floats:
        return self.probabilities("formation").at(self.all_pairs)

    @cached_property
    def persistence_of_all_pairs(self) -> Floats:
        return 1 - self.probabilities("dissolution").at(self.all_pairs)


class IndependentForecaster(Forecaster):
    """A model without memory, whose pairs are independent given the snapshot."""

    def __init__(
        self, fixed: _FixedCovariates, snapshot: Snapshot, origin: Snapshot
    ) -> None:
        super().__init__(snapshot, fixed.fitted.absent)
        self.fitted = fixed.fitted
        self._fixed = fixed
        self._origin = origin  # the snapshot from which a simulation set out
        self._by_part: dict[str, PairProbabilities] = {}

    @classmethod
    def of(
        cls, fitted: ModelData, correct: Correction | None = None
    ) -> IndependentForecaster:
        """Stand at the latest snapshot that a model has seen."""
        [last] = fitted.without_removed([fitted.last])
        return cls(_FixedCovariates(fitted, last, correct), last, last)

    def advance(self, snapshot: Snapshot) -> IndependentForecaster:
        """Go on. In a simulation, only structural terms and drift move."""
        if snapshot.is_drawn and snapshot.node_data is self.snapshot.node_data:
            return IndependentForecaster(self._fixed, snapshot, self._origin)
        return self.restart(snapshot)

    def restart(self, snapshot: Snapshot) -> IndependentForecaster:
        """Read the covariates again, unless their sources are as they were."""
        fixed = self._fixed
        if not fixed.serves(snapshot):
            fixed = _FixedCovariates(self.fitted, snapshot, fixed.correct)
        return IndependentForecaster(fixed, snapshot, snapshot)

    @property
    def is_steady(self) -> bool:
        """Whether the model has no drift."""
        return not self.fitted.drifts

    @property
    def is_structural(self) -> bool:
        """Whether the probabilities depend on the ties."""
        return self.fitted.is_structural

    @property
    def cells(self) -> ProbabilityBounds:
        """The cells of nodes between which formation is bounded."""
        return self._fixed.cells

    def probabilities(self, part: str) -> PairProbabilities:
        """Renew the structural terms and the drift, and keep the other covariates."""
        if part in self._by_part:
            return self._by_part[part]
        result = self._fixed.probabilities(part)
        first = self._fixed.snapshot

        if result.structural and self.snapshot is not first:
            result = result.after(self._with_edge_attributes)
        part_fit = self.fitted.parts[part]
        position = self.snapshot.position
        if part_fit.drift is not None and position != first.position:
            result = replace(result, parameters=part_fit.parameters_at(position))

        preset = self.snapshot.preset
        if preset is not None and part in preset.levels:
            # Each end of a pair has half of the level.
            propensity = result.parameters.propensity * np.exp(preset.levels[part] / 2)
            parameters = replace(result.parameters, propensity=propensity)
            result = replace(result, parameters=parameters)

        self._by_part[part] = result
        return result

    def contributions(self, part: str, pair_ids: Ints) -> Pieces:
        """Split the log odds into the model's ingredients."""
        return self.split_log_odds(part, self.probabilities(part), pair_ids)

    def split_log_odds(
        self, part: str, probabilities: PairProbabilities, pair_ids: Ints
    ) -> Pieces:
        """Do the same for probabilities that a memory has made of this step's."""
        part_fit = self.fitted.parts[part]
        position = self.snapshot.position
        return contributions(part_fit, probabilities, position, pair_ids)

    @cached_property
    def _with_edge_attributes(self) -> Snapshot:
        """The snapshot, where a drawn tie has the attributes that it had at first."""
        snapshot, origin = self.snapshot, self._origin
        if snapshot is origin or not len(origin.edges):
            return snapshot
        where, found = locate(snapshot.edges, origin.edges)
        at_first = {
            name: np.where(found, values[where], np.array(None))
            for name, values in origin.edge_data.items()
        }
        return replace(snapshot, edge_data=at_first | snapshot.edge_data)

    def formation_bound(self) -> Floats:
        """Return the most that formation reaches between each two cells."""
        formation = self.probabilities("formation")
        if formation is self._fixed.probabilities("formation"):
            return self._fixed.formation_bound
        return self.cells.upper(formation)

    def draw(self, rng: np.random.Generator) -> Snapshot:
        """Draw the next snapshot, exactly."""
        if len(self.snapshot.unobserved):
            return self.completed(rng).draw(rng)

        fixed = self._fixed
        edges = self.snapshot.edges
        is_unchanged = all(
            self.probabilities(part) is fixed.probabilities(part)
            for part in ("formation", "dissolution")
        )
        if is_unchanged and self.nodes.n_pairs <= _FEW_PAIRS:
            # One coin for each pair, with probabilities that are computed only once.
            probability = fixed.formation_of_all_pairs.copy()
            linked = np.searchsorted(fixed.all_pairs, edges)
            probability[linked] = fixed.persistence_of_all_pairs[linked]
            edges = fixed.all_pairs[rng.random(len(probability)) < probability]
        else:
            dissolution = self.probabilities("dissolution").at(edges)
            kept = edges[rng.random(len(edges)) >= dissolution]
            edges = union([kept, without(self._draw_formation(rng), edges)])
        return self.drawn(within(edges, self.active))

    def _draw_formation(self, rng: np.random.Generator) -> Ints:
        """Pick each pair, linked or not, with its probability of forming a tie."""
        formation = self.probabilities("formation")
        fixed = self._fixed
        if self.nodes.n_pairs <= _FEW_PAIRS:
            if formation is fixed.probabilities("formation"):
                probability = fixed.formation_of_all_pairs
            else:
                probability = formation.at(fixed.all_pairs)
            return fixed.all_pairs[rng.random(len(probability)) < probability]

        # The pairs that the bounds do not cover get a coin of their own.
        special = formation.special_pairs()
        picked = special[rng.random(len(special)) < formation.at(special)]
        if not needs_envelope(formation):
            others = self.cells.draw(formation.at, self.formation_bound(), rng)
        elif formation is fixed.probabilities("formation"):
            others = fixed.formation_envelope.draw(formation.at, rng)
        else:
            others = OddsEnvelope.of_formation(formation).draw(formation.at, rng)
        return union([picked, without(others, special)])

    def completed(self, rng: np.random.Generator) -> IndependentForecaster:
        """Draw the state of the snapshot's unobserved pairs from the long run."""
        unknown = self.snapshot.unobserved
        linked = unknown[rng.random(len(unknown)) < self.long_run(unknown)]
        edges = union([without(self.snapshot.edges, unknown), linked])
        return self.advance(self.drawn(edges, steps=0))

    def draw_long_run(self, rng: np.random.Generator) -> Snapshot:
        """Draw from the stationary law; with structural terms, by burning in."""
        empty = self.restart(self.snapshot.with_edges(NO_PAIRS))
        parts = [empty.probabilities(part) for part in ("formation", "dissolution")]
        if needs_envelope(*parts) and self.nodes.n_pairs > _FEW_PAIRS:
            special = union(part.special_pairs() for part in parts)
            others = OddsEnvelope.of_long_run(*parts).draw(empty.long_run, rng)
        else:
            cells, upper, special = empty.long_run_bound()
            others = cells.draw(empty.long_run, upper, rng)
        others = without(others, special)
        picked = special[rng.random(len(special)) < empty.long_run(special)]
        edges = union([others, picked])
        if not self.is_structural:
            return empty.drawn(edges, steps=0)

        # Burn in for ten times as long as a typical tie takes to forget its state.
        speed = empty.probabilities("formation").at(edges)
        speed += empty.probabilities("dissolution").at(edges)
        n_steps = 10 / max(float(np.median(speed)), 1e-9) if len(edges) else 0
        for _ in range(int(np.clip(n_steps, *_BURN_IN))):
            edges = empty.advance(empty.drawn(edges, steps=0)).draw(rng).edges
        return empty.drawn(edges, steps=0)

    def long_run_bound(self) -> tuple[ProbabilityBounds, Floats, Ints]:
        """Bound `long_run` between cells, and list the pairs that this leaves out."""
        formation = self.probabilities("formation")
        dissolution = self.probabilities("dissolution")
        cells = ProbabilityBounds([formation, dissolution])
        upper = linked_share(cells.upper(formation), cells.lower(dissolution))
        special = union([formation.special_pairs(), dissolution.special_pairs()])
        return cells, upper, special

    def long_run_candidates(self, threshold: float) -> Iterable[Ints]:
        """Skip the blocks whose bound is below the threshold."""
        cells, upper, special = self.long_run_bound()
        return chain([special], cells.visit(upper >= threshold * (1 - 1e-12)))

    def forecast(self, steps: int, rng: np.random.Generator) -> EdgeForecast:
        """Forecast exactly, unless structural terms call for simulations."""
        if steps == 1 or not self.is_structural:
            return _MarkovForecast(self, [self], steps)

        # Simulate all steps but the last, whose probabilities are known exactly.
        runs = [self.completed(rng) for _ in range(forecaster.RUNS)]
        for _ in range(steps - 1):
            runs = [run.advance(run.draw(rng)) for run in runs]
        return _MarkovForecast(self, runs, 1)


class _MarkovForecast(EdgeForecast):
    """The mean, over some runs, of the exact forecast from where each run stands."""

    def __init__(
        self,
        start: IndependentForecaster,
        runs: list[IndependentForecaster],
        steps: int,
    ) -> None:
        super().__init__(start)
        self.runs = runs
        self.steps = steps

    def at(self, pair_ids: Ints) -> Floats:
        total = sum(self._from(run, pair_ids) for run in self.runs)
        return np.asarray(total / len(self.runs))

    def _from(self, run: IndependentForecaster, pair_ids: Ints) -> Floats:
        if self.steps == 1:
            return run.edge_probabilities(pair_ids)

        now = among(pair_ids, run.snapshot.edges).astype(float)
        unknown = among(pair_ids, run.snapshot.unobserved)
        now[unknown] = run.long_run(pair_ids[unknown])
        if run.is_steady:
            return _after_equal_steps(now, run, pair_ids, self.steps)

        for later in self._each_step(run):
            form = later.probabilities("formation").at(pair_ids)
            stay = 1 - later.probabilities("dissolution").at(pair_ids)
            now = now * stay + (1 - now) * form
        return now

    def _each_step(self, run: IndependentForecaster) -> Iterable[IndependentForecaster]:
        """Stand at each step in turn. Only the drift moves, so any ties will do."""
        return (run.advance(run.drawn(NO_PAIRS, steps=k)) for k in range(self.steps))

    def likeliest(self, count: int) -> tuple[Ints, Floats]:
        """Visit blocks in order of their bound, until none can make the list."""
        listed = union(
            pair_ids
            for run in self.runs
            for pair_ids in (
                run.snapshot.edges,
                run.snapshot.unobserved,
                run.probabilities("formation").special_pairs(),
            )
        )
        best, values = self.keep_likeliest(NO_PAIRS, np.empty(0), listed, count)

        upper = self._bound()
        cells = self.runs[0].cells
        for cell in np.argsort(-upper, axis=None, kind="stable").tolist():
            if len(best) == count and upper.flat[cell] <= values[-1] * (1 + 1e-12):
                break
            for block in cells.block(*divmod(cell, upper.shape[1])):
                others = without(block, listed)
                best, values = self.keep_likeliest(best, values, others, count)
        return best, values

    def _bound(self) -> Floats:
        """An unlinked pair's probability is at most that of forming in any step."""
        if self.steps > 1 and not self.runs[0].is_steady:
            later = self._each_step(self.runs[0])
            return np.asarray(sum(step.formation_bound() for step in later))
        total = sum(run.formation_bound() for run in self.runs)
        return np.asarray(self.steps * total / len(self.runs))


def _after_equal_steps(
    now: Floats, run: IndependentForecaster, pair_ids: Ints, steps: int
) -> Floats:
    """At each step, the distance from the long run shrinks by the factor 1 - A - B."""
    form = run.probabilities("formation").at(pair_ids)
    speed = np.maximum(form + run.probabilities("dissolution").at(pair_ids), 1e-300)

    # 1 - (1 - speed)^steps, without losing a tiny speed to rounding.
    if_slow = -np.expm1(steps * np.log1p(-speed.clip(max=0.5)))
    moved = np.where(speed < 0.5, if_slow, 1 - (1 - speed) ** steps)
    return np.asarray(now + (form / speed - now) * moved).clip(0, 1)
