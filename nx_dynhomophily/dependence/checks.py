"""Check that the chains of a fit have mixed, and that its draws meet the data."""

from __future__ import annotations

import numpy as np

from nx_dynhomophily.arrays import Bools, Floats
from nx_dynhomophily.dependence.chains import JointPoint, StudyChains
from nx_dynhomophily.dependence.estimate import JointEstimate
from nx_dynhomophily.dependence.mixing import autocorrelation_times, covariance_of
from nx_dynhomophily.progress import Progress

FEWEST_SWEEPS = 20
_MOST_SWEEPS = 400
_FORGETTING_SWEEPS = 10  # without tilts, nearly every proposal is taken
_FEWEST_INDEPENDENT = 4  # draws of each chain, below which their variance is too small

# In large data any gap is many standard deviations. One that is this small a share of
# what the tilts add to an independent draw makes no difference to a user.
_CLOSE = 0.05
# In a large, sparse network the last triangles take hundreds of costly sweeps to form.
_CLOSE_IF_LARGE = 0.15
_LARGE_WORK = 100_000

# Where the vague prior holds this share of the information, the data hold next to none.
_MOSTLY_PRIOR = 0.05

_REMEDY = (
    "Do not rely on the joint fit or its draws. Try a smaller decay, fewer tilts, or "
    "covariates that explain more of who is linked."
)


def check_chains(
    study: StudyChains,
    estimate: JointEstimate,
    start: JointPoint,
    names: list[str],
    progress: Progress,
) -> tuple[int, list[str]]:
    """Return the sweeps that a draw needs, and a sentence for each doubt."""
    count = study.n_parameters
    statistics = estimate.drawn.statistics[..., :count]
    observed = estimate.observed.statistics[:, 0, :count].sum(axis=0)
    simulated = statistics.mean(axis=1).sum(axis=0)
    spread = np.sqrt(np.diag(covariance_of(statistics)))
    times = autocorrelation_times(statistics)
    independent_draws = statistics.shape[1] / times

    # A simulation starts each step from an independent draw, far from the lasting
    # chains. See how long it takes to come to the same place.
    untilted = study.run(start, _FORGETTING_SWEEPS).statistics[:, -1].sum(axis=0)
    share = _CLOSE if study.work < _LARGE_WORK else _CLOSE_IF_LARGE
    close = share * np.abs(observed - untilted)
    is_tilt = estimate.free & (np.arange(count) < len(study.law.tilts))
    margin = np.where(is_tilt, np.maximum(spread, close), np.inf)
    needed, is_stuck = _sweeps_to_reach(
        study, estimate.point, simulated, margin, progress
    )
    # In small data a chain can get there by luck, so its memory counts too.
    memory = times[is_tilt & (spread > close)].max(initial=0)
    sweeps = max(2 * needed, 4 * memory, FEWEST_SWEEPS)

    # A miss must lie beyond the draws' spread, and beyond the error of their mean.
    noise = spread * (1 + 3 / np.sqrt(independent_draws))
    misses = is_tilt & (np.abs(observed - simulated) > np.maximum(noise, close))
    misses &= estimate.is_far
    is_slow = is_tilt & (independent_draws < _FEWEST_INDEPENDENT)

    doubts = [
        f"The draws do not meet the data in {names[k]}: its statistic is "
        f"{observed[k]:,.1f} in the data and {simulated[k]:,.1f} in the draws."
        for k in np.flatnonzero(misses)
    ]
    if is_stuck.any():
        stuck = ", ".join(names[k] for k in np.flatnonzero(is_stuck))
        doubts.append(f"The chains have not mixed in {stuck}.")
    if doubts:
        doubts = [" ".join([*doubts, _REMEDY])]
    elif is_slow.any():
        slow = ", ".join(names[k] for k in np.flatnonzero(is_slow))
        doubts = [
            f"The chains mix slowly in {slow}. The draws meet the data, but the joint "
            "estimates and their errors are rough. To report them, try a smaller decay."
        ]
    return int(min(sweeps, _MOST_SWEEPS)), doubts


def unbounded_tilts(
    estimate: JointEstimate, stderr: Floats, names: list[str]
) -> list[str]:
    """Return a sentence on any of the named tilts that only the prior keeps finite."""
    prior_share = stderr**2 * np.diag(estimate.precision)[: len(stderr)]

    # If draws reach the data's statistic and none passes it, a larger tilt fits better.
    gaps = (estimate.drawn.statistics - estimate.observed.statistics).sum(axis=0)
    is_extreme = np.minimum(np.abs(gaps.min(axis=0)), np.abs(gaps.max(axis=0))) < 1e-6
    unbounded = [
        name
        for k, name in enumerate(names)
        if estimate.free[k] and (is_extreme[k] or prior_share[k] > _MOSTLY_PRIOR)
    ]
    if not unbounded:
        return []
    return [
        f"The data set no bound on {', '.join(unbounded)}: the snapshots are as "
        "extreme as their numbers of ties allow, or other terms count the same thing. "
        "Do not rely on these estimates. Name fewer tilts in dependence=."
    ]


def _sweeps_to_reach(
    study: StudyChains,
    point: JointPoint,
    target: Floats,
    margin: Floats,
    progress: Progress,
) -> tuple[int, Bools]:
    """Count the sweeps until all statistics meet their targets; mark any that don't."""
    batch = 5
    pending = np.ones(len(target), bool)
    first_side = None
    for sweeps in range(batch, _MOST_SWEEPS + 1, batch):
        gaps = study.run(point, batch).statistics.sum(axis=0) - target
        progress()
        if first_side is None:
            first_side = np.sign(gaps[0])
        pending &= (gaps * first_side > margin).all(axis=0)
        if not pending.any():
            return sweeps, pending
    return _MOST_SWEEPS, pending
