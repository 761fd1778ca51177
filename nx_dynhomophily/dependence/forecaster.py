"""Draw with the tilts: another forecaster says how many ties, and these say where."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nx_dynhomophily.arrays import NO_PAIRS, Floats, Ints, among, union, without
from nx_dynhomophily.dependence.checks import FEWEST_SWEEPS
from nx_dynhomophily.dependence.max_degree import trimmed
from nx_dynhomophily.dependence.odds import joint_log_odds
from nx_dynhomophily.dependence.sampler import KEPT, Coefficients, StepChain, TiltedLaw
from nx_dynhomophily.dependence.tilts import tilts_for
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.dependence_fit import DependenceFit
from nx_dynhomophily.network.nodes import within
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.next_step.forecaster import Forecaster, ForecasterWrapper
from nx_dynhomophily.risk.transitions import Transition
from nx_dynhomophily.settings import PARTS

_BURN_IN = (5, 100)  # the fewest and the most steps
_LEFT_OF_START = 0.05  # the share of its ties that may outlast the burn-in


class TiltedForecaster(ForecasterWrapper):
    """Moves the ties of another forecaster's draws. Its probabilities stay as they are.

    Without a joint fit it only keeps the draws within `max_degree`.
    """

    def __init__(
        self, inner: Forecaster, law: TiltedLaw, joint: DependenceFit | None
    ) -> None:
        super().__init__(inner)
        self.law = law
        self.joint = joint

    @classmethod
    def of(cls, inner: Forecaster, fitted: ModelData) -> TiltedForecaster:
        """Wrap a forecaster in a model's tilts."""
        joint = fitted.dependence
        tilts = [] if joint is None else tilts_for(fitted.nodes, joint.decays)
        law = TiltedLaw(fitted.nodes, tilts, fitted.settings.max_degree)
        return cls(inner, law, joint)

    def around(self, inner: Forecaster) -> TiltedForecaster:
        """Wrap the inner forecaster again."""
        return TiltedForecaster(inner, self.law, self.joint)

    def draw(self, rng: np.random.Generator) -> Snapshot:
        """Draw the next snapshot."""
        drawn = self.inner.draw(rng)
        step = self._step_to(drawn)
        fixed = without(drawn.edges, step.after)

        ties = step.after
        if len(ties):
            chain = StepChain(self.law, step, fixed, self._design, rng)
            sweeps = FEWEST_SWEEPS if self.joint is None else self.joint.sweeps
            ties = chain.run(self._coefficients(), 1, sweeps).pair_ids[0]

        # The ties that a replay takes from the data are the last to go.
        preset = self.snapshot.preset
        given = NO_PAIRS if preset is None else preset.ties
        others = rng.permutation(without(np.append(ties, fixed), given))
        edges = trimmed(given, others, self.law.nodes, self.law.max_degree)
        return replace(drawn, edges=edges, edge_data={})

    def draw_long_run(self, rng: np.random.Generator) -> Snapshot:
        """Go on from the inner forecaster's long run, until few of its ties remain."""
        snapshot = first = self.inner.draw_long_run(rng)
        lasting = first.edges
        fewest, most = _BURN_IN
        for turn in range(1, most + 1):
            # Time stands still, so that drift and memory stay where they are.
            drawn = self.restart(snapshot).draw(rng)
            snapshot = replace(first, edges=drawn.edges, edge_data={})
            lasting = lasting[among(lasting, drawn.edges)]
            if turn >= fewest and len(lasting) <= _LEFT_OF_START * len(first.edges):
                break
        return snapshot

    def _step_to(self, drawn: Snapshot) -> Transition:
        """Reduce the step to the pairs between which ties can move."""
        start = self.snapshot
        active = self.active
        hidden = union([start.unobserved, start.forbidden])
        if start.preset is not None:
            active = start.preset.active
            hidden = start.preset.hidden
        before, after = (
            without(within(snapshot.edges, active), hidden)
            for snapshot in (start, drawn)
        )
        return Transition(start, before, after, active, hidden)

    def _design(self, kind: int, pair_ids: Ints) -> Floats:
        """Return the log odds of a tie, as a design that is all offset."""
        part = PARTS[kind]
        joint = None if self.joint is None else self.joint.parts[part]
        log_odds = joint_log_odds(self.inner.probabilities(part), joint, pair_ids)
        return (-log_odds if kind == KEPT else log_odds)[:, None]

    def _coefficients(self) -> Coefficients:
        tilts = np.empty(0) if self.joint is None else self.joint.coef
        no_effects = np.zeros((2, self.law.nodes.n_node_roles))
        return Coefficients(tilts, [np.empty(0), np.empty(0)], no_effects)
