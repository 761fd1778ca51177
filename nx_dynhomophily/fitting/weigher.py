"""Learn how the weights of ties follow from their past and from the strength part."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats, Ints
from nx_dynhomophily.errors import held_warnings
from nx_dynhomophily.estimation.threads import one_blas_thread
from nx_dynhomophily.fitting.data import FitData
from nx_dynhomophily.fitting.parts import OrderedSteps, fit_strength
from nx_dynhomophily.model.data import ModelData, Weigher
from nx_dynhomophily.model.part_fit import Lazy, PartFit
from nx_dynhomophily.network.groups import whole_groups
from nx_dynhomophily.network.nodes import split
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.network.weights import edge_weights
from nx_dynhomophily.risk.strength import weights_after
from nx_dynhomophily.risk.transitions import transitions_of
from nx_dynhomophily.settings import PARTS, STRENGTH, FitSettings
from nx_dynhomophily.strength.history import WeightHistory
from nx_dynhomophily.strength.regression import WeightRegression, WeightScale
from nx_dynhomophily.strength.surroundings import surroundings
from nx_dynhomophily.strength.weigher import (
    LearnedWeigher,
    PartMeans,
    inequality,
    regressors,
    replay_regressors,
)

_MOST_TIES = 200_000  # plenty for some twenty coefficients
_ROUGH_TOL = 0.3


def with_weigher(
    fitted: ModelData, fit_data: FitData, rng: np.random.Generator
) -> ModelData:
    """Prepare to forecast weights. The work is done when one is first asked for."""
    parts = fitted.map_parts(PartFit.without_errors).parts
    seed = rng.integers(2**63, size=2).tolist()
    learn = partial(_learn, parts, fitted.settings, fit_data, seed)
    return replace(fitted, weigher=Lazy(learn))


def _learn(
    parts: dict[str, PartFit], settings: FitSettings, fit_data: FitData, seed: list[int]
) -> Weigher:
    """Walk through the snapshots, and regress each tie's weight on what came before."""
    part_fit = parts[STRENGTH]
    snapshots, name = fit_data.snapshots, settings.weight
    weights = [edge_weights(snapshot, name) for snapshot in snapshots]
    scale = WeightScale.of(np.concatenate(weights))
    share = _MOST_TIES / max(sum(map(len, weights)), 1)

    with one_blas_thread():
        halves = _Halves(part_fit, settings, fit_data, np.random.default_rng(seed))
        steps = {id(s.start): s for s in transitions_of(snapshots, settings.absent)}
        history = WeightHistory.empty()
        for_forecasts = []
        for_replays = []
        outcomes = []

        for position, snapshot in enumerate(snapshots):
            scope = whole_groups(snapshot)
            in_units = weights[position] / scale.mean
            history = history.then(
                snapshot.edges, in_units, scope, np.zeros_like(scope)
            )
            step = steps.get(id(snapshot))
            if step is None:
                continue

            # Each step turns the lots a little, and so samples other pairs.
            is_sampled = (halves.lots(step.after) + share * position) % 1 < share
            ties = step.after[is_sampled]
            end = snapshots[position + 1]
            outcomes.append(weights_after(step, end, name)[is_sampled] / scale.mean)

            of_history, ignorance = history.features(snapshot.nodes, ties)
            seen = PartMeans.of(part_fit.probabilities(snapshot), ties, scale.mean)
            unseen = seen._replace(whole=halves.log_means(snapshot, ties, scale.mean))
            for_forecasts.append(regressors(of_history, ignorance, unseen))

            events = [parts[event].probabilities(snapshot) for event in PARTS]
            around = surroundings(events, end.edges, ignorance, ties)
            for_replays.append(replay_regressors(of_history, ignorance, seen, around))

        observed = np.concatenate(outcomes)
        forecasting = WeightRegression.fit(np.hstack(for_forecasts), observed)
        replaying = WeightRegression.fit(np.hstack(for_replays), observed)

    by_step = [replaying.means(features) for features in for_replays if features.size]
    typical = sum(len(x) * inequality(x) for x in by_step) / max(len(observed), 1)
    return LearnedWeigher(scale, history, forecasting, replaying, typical)


class _Halves:
    """The strength part, fitted again to each of two random halves of the pairs.

    The fit to all pairs has seen the weights that the regression is to forecast, and
    would be trusted far too much. So each pair gets the mean of the other half's fit.
    """

    def __init__(
        self,
        part_fit: PartFit,
        settings: FitSettings,
        fit_data: FitData,
        rng: np.random.Generator,
    ) -> None:
        # Keys are dealt in the fit's own order of nodes, so that names do not matter.
        steps = OrderedSteps.of(fit_data, settings.absent)
        keys = rng.integers(2**64, size=len(steps.nodes), dtype=np.uint64) | 1
        self.keys = keys[steps.places[: len(keys)]]

        rough = replace(
            settings,
            rank={STRENGTH: part_fit.rank},
            drift="none",
            tol=max(settings.tol, _ROUGH_TOL),
        )
        self.fits = []
        for half in (False, True):
            transitions = [
                replace(step, after=step.after[_half(_lots(keys, step.after)) != half])
                for step in steps.transitions
            ]
            others = replace(steps, transitions=transitions)
            with held_warnings():
                self.fits.append(fit_strength(fit_data, others, rough, rng))

    def lots(self, pair_ids: Ints) -> Floats:
        """Return each pair's own random number, from 0 to 1."""
        return _lots(self.keys, pair_ids)

    def log_means(self, start: Snapshot, pair_ids: Ints, unit: float) -> Floats:
        """Return each pair's log mean under the fit that has not seen it."""
        result = np.empty(len(pair_ids))
        halves = _half(self.lots(pair_ids))
        for half, part_fit in enumerate(self.fits):
            own = halves == half
            part = part_fit.probabilities(start)
            result[own] = PartMeans.of(part, pair_ids[own], unit).whole
        return result


def _lots(keys: Ints, pair_ids: Ints) -> Floats:
    """Multiply the keys of both ends, which wraps around, and so hashes the pair."""
    first, second = split(pair_ids)
    return np.asarray(keys[first] * keys[second] / 2.0**64)


def _half(lots: Floats) -> Bools:
    # A later digit, since the first ones decide whether a tie is sampled.
    return lots * 2**20 % 1 < 0.5
