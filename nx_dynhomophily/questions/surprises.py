"""Find the nodes, pairs and steps that a model did not see coming."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from nx_dynhomophily.arrays import NO_PAIRS, Bools, Floats, Ints, totals, union, without
from nx_dynhomophily.errors import check_choice, warn
from nx_dynhomophily.evaluation.outcomes import ForecastStep, forecast_steps
from nx_dynhomophily.model.align import admit
from nx_dynhomophily.model.model import Model, data_of
from nx_dynhomophily.network.nodes import Nodes, split, within
from nx_dynhomophily.network.panel import Snapshots
from nx_dynhomophily.network.timeline import Timeline
from nx_dynhomophily.next_step.probabilities import PairProbabilities
from nx_dynhomophily.questions.overdispersion import (
    beta_binomial_log_pvalues,
    log_ratio_log_pvalues,
    negative_binomial_log_pvalues,
    shifted_to_total,
)
from nx_dynhomophily.risk import table
from nx_dynhomophily.risk.pair_draws import pairs_with_weights
from nx_dynhomophily.risk.transitions import Transition
from nx_dynhomophily.settings import PARTS

_PAIRS_A_NODE = 50  # in a large network, sampled to estimate a node's expected count
_FEWEST_STEPS = 5  # to learn how much steps vary


def surprises(model: Model, snapshots: Snapshots, *, by: str = "node") -> pd.DataFrame:
    """List what a model did not see coming, the most surprising first.

    It walks forward through the snapshots as `score` does. Real counts vary more than
    a model says, so the p-values allow for as much variation as these snapshots show:
    a row is surprising if it stands out from the other rows too.

    Parameters
    ----------
    model : Model
    snapshots : iterable of graphs, or Panel
        The fitted ones, or later ones. By step, give later ones to a model with drift,
        which has followed the fitted steps, or with memory, which starts them anew.
    by : {"node", "step", "pair"}
        - ``"node"``: how many ties each node formed, and lost, in each step, at either
          end. It is judged against the step's own level, so a day on which everyone is
          busy makes nobody surprising.
        - ``"step"``: how many ties formed, and dissolved, in all.
        - ``"pair"``: each tie that formed or dissolved.

    Returns
    -------
    DataFrame
        By node: ``time``, ``node``, ``part``, the ``observed`` and ``expected`` counts,
        a two-sided ``pvalue``, and ``adjusted``, which allows for the number of rows as
        Benjamini and Hochberg do. By step: the same without ``node``. By pair:
        ``time``, ``source``, ``target``, ``part`` and the ``chance`` that the event
        had. The time is that of the step's later snapshot, or its position if undated.

    Warns
    -----
    FitWarning
        By step, if there are fewer than 5 steps.

    See Also
    --------
    explain : Why a pair had the chance that it had.
    change_points : Changes that last.
    score

    Examples
    --------
    >>> graphs = dh.datasets.make_school(seed=1).snapshots[:10]
    >>> model = dh.fit(graphs, link="logit")
    >>> nx.add_star(graphs[-1], [7, *range(100, 130)])
    >>> dh.surprises(model, graphs)[["time", "node", "part"]].head(1)
       time  node       part
    0     9     7  formation
    """
    check_choice("by", by, ("node", "step", "pair"))
    fitted, data = admit(data_of(model), snapshots)
    steps = forecast_steps(fitted, data)

    if by == "pair":
        found = _by_pair(steps, fitted.nodes)
    elif by == "step":
        found = _with_pvalues(_by_step(steps))
    else:
        found = _with_pvalues(_by_node(steps, fitted.nodes))

    # Until here, a step goes by the position of its later snapshot.
    times = Timeline.of(data).index(np.arange(len(data))).to_flat_index()
    return found.assign(time=times[found["time"].to_numpy()]).reset_index(drop=True)


def _events(step: Transition, part: str) -> Ints:
    return step.formed if part == "formation" else without(step.before, step.after)


def _by_pair(steps: Iterator[ForecastStep], nodes: Nodes) -> pd.DataFrame:
    pieces = []
    for position, forecaster, step in steps:
        for part in PARTS:
            events = _events(step, part)
            first, second = split(events)
            chance = forecaster.probabilities(part).at(events)
            columns = {"time": position, "source": first, "target": second}
            pieces.append(pd.DataFrame(columns | {"part": part, "chance": chance}))

    found = pd.concat(pieces).sort_values("chance", kind="stable")
    labels = nodes.index
    return found.assign(
        source=labels[found["source"].to_numpy()],
        target=labels[found["target"].to_numpy()],
    )


def _by_step(steps: Iterator[ForecastStep]) -> pd.DataFrame:
    rows = []
    for one in steps:
        outcomes = one.outcomes()
        for part in PARTS:
            probability, events, exposure = outcomes[part]
            observed = events.sum().round()
            expected = probability @ exposure
            rows.append((one.position, part, observed, expected, exposure.sum()))
    found = pd.DataFrame(rows, columns=["time", "part", "observed", "expected", "n"])
    if found["time"].nunique() < _FEWEST_STEPS:
        warn(
            f"With fewer than {_FEWEST_STEPS} steps, there is little to tell a "
            "surprising one from. Pass more snapshots, or read observed and expected."
        )

    found = found[found["n"] > 0].astype({"observed": int})
    found["log_pvalue"] = 0.0
    for part in PARTS:
        own = found["part"] == part
        counts = found.loc[own, ["observed", "expected", "n"]].to_numpy(float).T
        found.loc[own, "log_pvalue"] = log_ratio_log_pvalues(*counts)
    return found.drop(columns="n")


def _by_node(steps: Iterator[ForecastStep], nodes: Nodes) -> pd.DataFrame:
    pieces: dict[str, list[pd.DataFrame]] = {part: [] for part in PARTS}
    unlinked = _ExpectedFormation()
    for position, forecaster, step in steps:
        formation = unlinked.by_node(forecaster.probabilities("formation"), step)
        dissolution = _expected_losses(forecaster.probabilities("dissolution"), step)
        for part, (expected, n) in zip(PARTS, (formation, dissolution), strict=True):
            observed = _at_both_ends(_events(step, part), 1.0, nodes).astype(int)
            columns = {"time": position, "node": np.arange(len(nodes)), "part": part}
            rows = pd.DataFrame(columns | {"observed": observed, "expected": expected})
            pieces[part].append(rows.assign(n=n)[n != 0])

    # New ties are rare events among many chances. Lost ties are a share of a few.
    formed, lost = (pd.concat(pieces[part]) for part in PARTS)
    formed["log_pvalue"] = negative_binomial_log_pvalues(
        formed["observed"].to_numpy(), formed["expected"].to_numpy()
    )
    lost["log_pvalue"] = beta_binomial_log_pvalues(
        lost["observed"].to_numpy(), lost["expected"].to_numpy(), lost["n"].to_numpy()
    )

    found = pd.concat([formed, lost]).drop(columns="n")
    return found.assign(node=nodes.index[found["node"].to_numpy()])


class _ExpectedFormation:
    """Sums the probabilities of each node's pairs, anew only when they have changed."""

    def __init__(self) -> None:
        self._sources: Sequence[object] = (None, None)
        self._of_all_pairs: Floats = np.empty(0)

    def by_node(
        self, formation: PairProbabilities, step: Transition
    ) -> tuple[Floats, Bools]:
        """Return each node's expected new ties, and whether it could form any."""
        nodes = formation.nodes
        if formation is not self._sources[0] or step.active is not self._sources[1]:
            self._sources = (formation, step.active)
            self._of_all_pairs = _sum_over_all_pairs(formation, step)

        not_at_risk = union([step.before, step.hidden])
        taken = _at_both_ends(not_at_risk, formation.at(not_at_risk), nodes)
        expected = self._of_all_pairs - taken

        # A node without a pair at risk is left with rounding alone.
        formed = _at_both_ends(step.formed, 1.0, nodes)
        at_risk = (expected > 1e-9 * self._of_all_pairs) | (formed > 0)
        expected = np.where(at_risk, expected.clip(1e-12), 0)

        # Each separate group has its own level.
        groups = nodes.group_numbers
        level = totals(groups, formed) / totals(groups, expected).clip(1e-300)
        return expected * level[groups], at_risk


def _sum_over_all_pairs(formation: PairProbabilities, step: Transition) -> Floats:
    nodes = formation.nodes
    size = table.EXACT_PAIRS
    certain = NO_PAIRS
    if nodes.count_pairs(step.active) > size:
        # The ties count for certain, so that they can be taken off again.
        size = _PAIRS_A_NODE * len(nodes)
        certain = within(union([formation.special_pairs(), step.before]), step.active)

    evenly = np.ones((1, len(nodes)))
    rng = np.random.default_rng(0)
    pair_ids, weight = pairs_with_weights(
        nodes, step.active, certain, evenly, size, rng
    )
    return _at_both_ends(pair_ids, weight * formation.at(pair_ids), nodes)


def _expected_losses(
    dissolution: PairProbabilities, step: Transition
) -> tuple[Floats, Ints]:
    """Return each node's expected lost ties at the step's level, and its ties."""
    nodes, ties = dissolution.nodes, step.before
    groups = nodes.group_numbers
    lost = _events(step, "dissolution")
    n_lost = np.bincount(groups[split(lost)[0]], minlength=groups.max() + 1)

    probability = shifted_to_total(dissolution.at(ties), groups[split(ties)[0]], n_lost)
    degree = _at_both_ends(ties, 1.0, nodes).astype(np.int64)
    return _at_both_ends(ties, probability, nodes), degree


def _at_both_ends(pair_ids: Ints, values: Floats | float, nodes: Nodes) -> Floats:
    """Add up a value of pairs for each node."""
    first, second = split(pair_ids)
    each = np.broadcast_to(values, len(pair_ids))
    return totals(first, each, len(nodes)) + totals(second, each, len(nodes))


def _with_pvalues(found: pd.DataFrame) -> pd.DataFrame:
    """Sort by the logs of the p-values, which tell apart those too small to hold."""
    from scipy.stats import false_discovery_control

    found = found.sort_values("log_pvalue", kind="stable")
    pvalue = np.exp(found.pop("log_pvalue").to_numpy())
    adjusted = false_discovery_control(pvalue) if len(pvalue) else pvalue
    return found.assign(pvalue=pvalue, adjusted=adjusted)
