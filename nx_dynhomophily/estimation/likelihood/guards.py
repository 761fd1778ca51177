"""Keep the identity link's latent traits, and their ridge, from distorting θ and β."""

import numpy as np

from nx_dynhomophily.arrays import Floats
from nx_dynhomophily.estimation.likelihood.curvature import Curvature
from nx_dynhomophily.estimation.likelihood.objective import Guards, Objective
from nx_dynhomophily.estimation.likelihood.penalties import Point


def guards_at(
    objective: Objective, point: Point, curvature: Curvature, plain: Floats
) -> Guards:
    """Set the guards for the present point; `plain` is the events rank 0 expects."""
    penalty = objective.penalties.ridge * float((point.latent**2).sum()) / 2
    events = plain - objective.rows.events
    events *= np.float32(smoothing(objective, curvature))
    events += objective.rows.events
    return Guards(events, _anchor(objective, penalty), _tilt(curvature, penalty))


def remaining_ridge(objective: Objective, curvature: Curvature) -> float:
    """Take from the ridge the shrinkage that smoothing gives, but keep a quarter."""
    ridge = objective.penalties.ridge
    given = smoothing(objective, curvature) * float(curvature.latent.mean())
    return max(ridge - given, ridge / 4)


def smoothing(objective: Objective, curvature: Curvature) -> float:
    """Return the share of events to take from rank 0: half an event for each trait.

    A node's traits can drive the probability of all pairs that it happened to miss to
    zero, at no cost. In sparse data that exaggerates H and β. Like Firth's correction,
    these few events stop it, and fade as the data grow. Traits count by the share of
    them that the data decide, and the ridge does not.
    """
    known = curvature.latent
    added = float((known / (known + objective.penalties.ridge)).sum()) / 2
    return added / (added + float(objective.rows.events.sum(dtype=float)))


def _anchor(objective: Objective, penalty: float) -> float:
    """Keep H from canceling the linear predictor's fixed 1.

    A negative constant in H shrinks the whole linear predictor, which the level makes
    up for. That changes no probability, and saves that share of the penalty. The anchor
    makes it cost twice as much as it saves.
    """
    return 4 * penalty / objective.rows.n_node_roles


def _tilt(curvature: Curvature, penalty: float) -> Floats:
    """Cancel the pull of the ridge on b.

    The ridge measures H against the linear predictor at the mean of Z, so it rewards
    any b that raises that, above all the large effect of a rare covariate. It would
    have no pull at the information-weighted mean of Z, and this term moves it there, to
    first order.
    """
    return -penalty * curvature.informative_z
