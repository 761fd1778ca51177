"""Maximize the likelihood of the steps, given how many ties each formed and kept.

The gradient is the observed statistics less the simulated ones, and the information is
their covariance. There are three stages:

1. Short runs from the data, known as contrastive divergence, which cannot stray.
2. Damped Newton steps on lasting chains, until the statistics stay near the observed.
3. One long run, for a last step, the information and the checks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints
from nx_dynhomophily.dependence.chains import JointPoint, Run, StudyChains, TieFeatures
from nx_dynhomophily.dependence.mixing import autocorrelation_times, covariance_of
from nx_dynhomophily.dependence.node_prior import centered
from nx_dynhomophily.dependence.nuisance import NodeEffects
from nx_dynhomophily.progress import Progress

# In a round, no parameter changes the log odds of a tie that it concerns by more.
_LONGEST_STEP = 1.0
# A vague prior on that change keeps a covariate that separates the ties finite.
_PRIOR_SPREAD = 20.0
_LEAST_SCALE = 0.02  # of a tilt, to which a first partner or tie adds 1

_START_ROUNDS = (8, 30)  # the fewest and the most
_LASTING_ROUNDS = (12, 60)
_ADAPTING_ROUNDS = 8  # more, for the prior of the node effects to settle too
_SETTLING_ROUNDS = 1  # in which the chains still remember the data
_WINDOW = 6  # the rounds that are averaged

# The share of a Newton step that is taken, since its gradient is a noisy one.
_START_RATE = 0.6
_RATE = 0.4
_NODE_RATE = 0.25  # both ends of a tie move at once, and ties come in clusters

# The mean gradient's squared length, in standard errors for each of its entries, below
# which the chains stay at the data.
_SETTLED = 0.3

# The search starts again if the long run misses a statistic by this many standard
# deviations, unless a step of so few log odds makes up for it.
_NEAR = 1.5
_SHORT_STEP = 0.05
_ATTEMPTS = 3

# Budgets, in the units of `StepChain.work`. Unlike a clock, they keep a seed's result.
_WORK_A_ROUND = 4_000
_MOST_WORK_A_ROUND = 100_000
_CHEAP_WORK = 3_000_000  # up to here, the long run goes on for precision alone
_MOST_WORK = 25_000_000  # for each stage
_AMPLE_DRAWS = 150  # independent ones, which leave 0.08 of a standard error
_ENOUGH_DRAWS = 10  # of each chain
_ENOUGH_IN_ALL = 50
_MOST_WORK_A_BATCH = 500_000
_MOST_DRAWS = 10_000

# The clustered errors compare the data with some states of the long run. A small study
# needs many, or its errors move with the seed.
_STATES = 8  # the fewest
_MOST_STATES = 128
_TIES_IN_STATES = 200_000


class JointEstimate(NamedTuple):
    """Where the search ended, and the long run there."""

    point: JointPoint
    free: Bools  # the parameters of which the chains say something
    is_saturated: Bools  # the tilts that differ too little between the ties
    is_far: Bools  # those whose statistics the last step may not have set right
    observed: Run
    drawn: Run  # before the last step
    drawn_ties: list[Ints]  # of all chains, in some draws that lie far apart
    directions: Floats
    precision: Floats  # of the priors on the parameters and the directions


class _Search:
    """Newton steps in the parameters and in a few directions of the node effects."""

    def __init__(
        self, study: StudyChains, nodes: NodeEffects, start: JointPoint, free: Bools
    ) -> None:
        self.study = study
        self.nodes = nodes
        self.start = self.point = start
        self.directions: Floats = np.zeros((study.n_cells, 0))
        self.observed = study.look(start, study.observed)

        # The covariance needs several draws for each of its columns.
        for_covariance = 5 * study.n_parameters // len(study)
        self.n_draws = max(4, min(_WORK_A_ROUND // study.work, 100), for_covariance)

        first = study.run(start, max(self.n_draws, _STATES), n_states=_STATES)
        self.scale = _scales(study, [*self.observed.states, *first.states])
        self.free = free & (self.scale > 0)

        # In a dense network, one more partner can be worth next to nothing. Its
        # coefficient would be vast, and would wreck any draw with a sparser node.
        of_tilts = self.scale[: len(study.law.tilts)]
        self.is_saturated = (of_tilts > 0) & (of_tilts < _LEAST_SCALE)
        self.free[: len(of_tilts)] &= ~self.is_saturated
        self.aim(first.states[:2], for_errors=False)

    def aim(self, states: list[TieFeatures], for_errors: bool) -> None:
        """Choose the directions anew."""
        self.directions = self.nodes.directions(states, for_errors)
        study = self.study
        self.observed = study.look(self.point, study.observed, self.directions)

    def precision(self, for_errors: bool) -> Floats:
        """Return the information that the priors add."""
        count = self.study.n_parameters
        result = np.zeros((count + self.directions.shape[1],) * 2)
        result[:count, :count] = np.diag((self.scale / _PRIOR_SPREAD) ** 2)
        variance = self.nodes.variance(for_errors)
        result[count:, count:] = self.directions.T / variance @ self.directions
        return result

    def gradient(self, statistics: Floats) -> Floats:
        """Return the penalized likelihood's gradient, from some draws at the point."""
        moved = self.point.parameters - self.start.parameters
        pull = moved * (self.scale / _PRIOR_SPREAD) ** 2
        on_nodes = self.nodes.pull(self.point.node_effects) @ self.directions
        pull = np.append(pull, on_nodes)
        gap = (self.observed.statistics - statistics).mean(axis=1).sum(axis=0)
        return np.asarray(gap - pull)

    def solve(self, covariance: Floats, gradient: Floats) -> Floats:
        """Return the Newton step."""
        information = covariance + self.precision(for_errors=False)
        return inverse(information, self.free) @ gradient

    def take(self, step: Floats, run: Run, node_rate: float) -> bool:
        """Move the point, and tell whether the step had to be shortened."""
        count = self.study.n_parameters
        along = self.directions @ step[count:]
        length = max(np.abs(step[:count] * self.scale).max(), np.abs(along).max())
        share = _LONGEST_STEP / max(length, _LONGEST_STEP)

        effects = self.point.node_effects
        own = self.nodes.newton_step(effects, self.observed.counts, run.counts)
        self.point = JointPoint(
            self.point.parameters + share * step[:count],
            effects + share * (along + node_rate * own.clip(-2, 2)),
        )
        return bool(share < 1)

    def adapt_prior(self, point: JointPoint, run: Run) -> None:
        """Let the prior of the node effects learn from a run at an earlier point."""
        change = self.nodes.adapt_prior(point.node_effects, self.observed.counts, run)
        self.point = self.point._replace(node_effects=self.point.node_effects + change)


def estimate_jointly(
    study: StudyChains,
    nodes: NodeEffects,
    start: JointPoint,
    free: Bools,
    progress: Progress,
) -> JointEstimate:
    """Estimate the parameters that are `free`, and leave the others at the start."""
    search = _Search(study, nodes, start, free)
    _start_from_data(search, progress)
    study.restart()

    for _ in range(_ATTEMPTS):
        states = _follow_lasting_chains(search, progress)
        search.aim(states, for_errors=True)
        drawn, drawn_ties = _long_run(search, progress)
        covariance = covariance_of(drawn.statistics)
        gradient = search.gradient(drawn.statistics)
        step = search.solve(covariance, gradient)
        search.take(step, drawn, 0)

        # That step is sound only if it was short. If not, the chains have a slow drift
        # that the rounds were too short to show.
        count = study.n_parameters
        is_far = np.abs(gradient) > _NEAR * np.sqrt(np.diag(covariance))
        is_far = is_far[:count] & search.free
        is_far &= np.abs(step[:count] * search.scale).max() > _SHORT_STEP
        if not is_far.any() or search.n_draws * study.work > _MOST_WORK_A_ROUND:
            break
        search.n_draws *= 4

    return JointEstimate(
        search.point,
        search.free,
        search.is_saturated,
        is_far,
        search.observed,
        drawn,
        drawn_ties,
        search.directions,
        search.precision(for_errors=True),
    )


def _start_from_data(search: _Search, progress: Progress) -> None:
    """Find where short runs from the data stay near it, on average."""
    study = search.study
    fewest, most = _START_ROUNDS
    for turn in range(1, most + 1):
        study.restart()
        run = study.run(search.point, 2, search.directions)
        progress()

        # The chains' own covariance would mostly show how fast they leave the data.
        states = [*search.observed.states, *run.states]
        information = search.nodes.rough_information(states, search.directions)
        step = search.solve(information, search.gradient(run.statistics))
        shortened = search.take(_START_RATE * step, run, _NODE_RATE)
        if turn >= fewest and not shortened:
            return


def _follow_lasting_chains(search: _Search, progress: Progress) -> list[TieFeatures]:
    """Steer the chains until they stay at the data, and average the last points."""
    study = search.study
    points = []
    gradients: list[Floats] = [np.zeros(1)]  # the chains start near the data
    runs: list[Run] = []
    fewest, most = _LASTING_ROUNDS
    if search.nodes.prior is not None:
        fewest += _ADAPTING_ROUNDS
    for turn in range(1, most + 1):
        run = study.run(search.point, search.n_draws, search.directions)
        progress()
        points.append(search.point)
        gradients.append(search.gradient(run.statistics))
        runs = [*runs[1 - _WINDOW :], run]
        covariance = np.mean([covariance_of(one.statistics) for one in runs], axis=0)

        # A slow chain answers late, so steering by its gap alone would overshoot. The
        # gap's trend makes up for that.
        lag = autocorrelation_times(np.hstack([one.statistics for one in runs])).max()
        trend = (gradients[-1] - gradients[-2]) * min(lag / search.n_draws, 1)
        step = search.solve(covariance, gradients[-1] + trend)
        search.take(_RATE * step, run, _NODE_RATE)
        if turn > _SETTLING_ROUNDS:
            search.adapt_prior(points[-1], run)

        mean_gradient = np.mean(gradients[1:][-_WINDOW:], axis=0)
        distance = mean_gradient @ search.solve(covariance, mean_gradient)
        is_spent = turn * search.n_draws * study.work > _MOST_WORK
        if turn >= fewest and (distance < _SETTLED * len(mean_gradient) or is_spent):
            break

    last = zip(*points[-_WINDOW:], strict=True)
    search.point = JointPoint(*(np.mean(values, axis=0) for values in last))
    return [state for one in runs[-3:] for state in one.states]


def _long_run(search: _Search, progress: Progress) -> tuple[Run, list[Ints]]:
    """Draw at the point until there are enough independent draws, or time is up.

    Also returns the ties of some of the draws.
    """
    study = search.study
    n_states = min(max(_TIES_IN_STATES // len(study.stratum), _STATES), _MOST_STATES)

    batch = search.n_draws
    runs: list[Run] = []
    ties: list[Ints] = []
    while True:
        for _ in range(_STATES // 2):
            per_batch = min(n_states // _STATES, batch)
            run = study.run(search.point, batch, search.directions, per_batch)
            ties += [state.pair_ids for state in run.states]
            runs.append(run._replace(states=[]))  # their features would fill the memory
        progress()
        if len(runs) < _STATES:
            continue

        # Cheap draws go on until they are ample, and costly ones until they will do.
        statistics = np.hstack([run.statistics for run in runs])
        n_draws = statistics.shape[1]
        independent = n_draws / autocorrelation_times(statistics).max()
        work = n_draws * study.work
        in_all = independent * len(study)
        enough = independent >= _ENOUGH_DRAWS and in_all >= _ENOUGH_IN_ALL
        if independent >= _AMPLE_DRAWS or work >= _MOST_WORK or n_draws >= _MOST_DRAWS:
            break
        if work >= _CHEAP_WORK and enough:
            break
        batch = max(batch, min(n_draws // 8, _MOST_WORK_A_BATCH // study.work))

    counts = np.mean([run.counts for run in runs], axis=0)
    variance = np.mean([run.count_variance for run in runs], axis=0)
    chosen = np.unique(np.linspace(0, len(ties) - 1, n_states).astype(int))
    return Run(statistics, counts, variance, []), [ties[k] for k in chosen]


def _scales(study: StudyChains, states: list[TieFeatures]) -> Floats:
    """Find how much each feature differs between ties, where it differs at all."""
    stratum = np.tile(study.stratum, len(states))
    scales = np.zeros(study.n_parameters)
    for k in range(study.n_parameters):
        values = np.concatenate([ties.features[:, k] for ties in states]).astype(float)
        squares = centered(values, stratum) ** 2
        if squares.sum() > 1e-11 * (values @ values):  # more than rounding
            scales[k] = np.sqrt(squares @ squares / squares.sum())
    return scales


def inverse(information: Floats, free: Bools) -> Floats:
    """Invert the free parameters' and their directions' block, with 0 elsewhere."""
    spread = np.sqrt(np.diag(information))
    used = np.resize(free, len(spread)) & (spread > 0)
    unit = np.divide(1, spread, out=np.zeros(len(spread)), where=used)
    units = np.outer(unit, unit)
    return np.asarray(np.linalg.pinv(information * units, 1e-9, hermitian=True) * units)
