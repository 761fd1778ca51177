"""Give a model another number of nodes, at the same mean degree."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit

from nx_dynhomophily.arrays import Floats, Ints, union
from nx_dynhomophily.errors import InputError, check_memory
from nx_dynhomophily.forecasting.choice import forecaster_for
from nx_dynhomophily.model.data import ModelData
from nx_dynhomophily.model.part_fit import Lazy, PartFit
from nx_dynhomophily.model.scenario import Scenario
from nx_dynhomophily.network.nodes import within
from nx_dynhomophily.network.resampling import Resampling
from nx_dynhomophily.next_step.forecaster import Forecaster, linked_share
from nx_dynhomophily.next_step.probabilities import log_odds
from nx_dynhomophily.risk.pair_draws import pairs_with_weights
from nx_dynhomophily.terms.term import Term

_SAMPLED_PAIRS = 500_000  # they give a mean degree to about a percent
_BYTES_A_NODE = 2000  # with its attributes, its parameters and its ties
_WIDEST_SEARCH = 30.0  # for the log of the dilution


def resized(
    fitted: ModelData, changes: Scenario, size: int, rng: np.random.Generator
) -> ModelData:
    """Draw nodes from those that a scenario keeps, and dilute their odds to match."""
    check_memory(_BYTES_A_NODE * size, f"A model of {size:,} nodes", "Ask for fewer.")

    # The ties to aim for are those of the long run, in proportion to the nodes.
    before = forecaster_for(replace(fitted, scenario=changes))
    pair_ids, weight = _sample(before)
    wanted = size * (weight @ before.long_run(pair_ids)) / (~changes.removed).sum()

    resampling = Resampling.draw(fitted.nodes, ~changes.removed, size, rng)
    if not resampling.nodes.n_pairs:
        raise InputError(
            f"No two of the {size} nodes drawn could be linked. Ask for a larger size."
        )
    changes = replace(
        changes,
        removed=np.zeros(size, bool),
        node_factors=changes.node_factors[resampling.source],
        is_resized=True,
    )
    fitted = _copied(fitted, resampling)

    dilution = _dilution(fitted, changes, wanted)
    return replace(fitted, scenario=replace(changes, dilution=dilution))


def _copied(fitted: ModelData, resampling: Resampling) -> ModelData:
    """Give each new node all that the model knows of the one that it copies."""
    distinct = dict.fromkeys(term for own in fitted.terms.values() for term in own)
    terms = {term: term.resampled(resampling) for term in distinct}

    memory, dependence = fitted.memory, fitted.dependence
    weigher = fitted.weigher and Lazy(fitted.weigher.get().resampled(resampling))
    unseen = np.flatnonzero(np.isin(resampling.source, fitted.origin.never_at_risk))
    return replace(
        fitted.map_parts(lambda part: _copied_part(part, resampling, terms)),
        terms={part: [terms[t] for t in own] for part, own in fitted.terms.items()},
        origin=replace(fitted.origin, never_at_risk=tuple(unseen.tolist())),
        last=resampling.snapshot(fitted.last),
        memory=None if memory is None else memory.resampled(resampling),
        dependence=None if dependence is None else dependence.resampled(resampling),
        weigher=weigher,
    )


def _copied_part(
    part: PartFit, resampling: Resampling, terms: dict[Term, Term]
) -> PartFit:
    parameters = replace(
        part.parameters,
        propensity=resampling.by_role(part.parameters.propensity),
        latent=resampling.by_role(part.parameters.latent),
    )
    drift = part.drift
    if drift is not None and drift.paths is not None:
        drift = replace(drift, paths=resampling.by_role(drift.paths.T).T)

    return replace(
        part.without_errors(),
        nodes=resampling.nodes,
        parameters=parameters,
        columns=tuple(replace(c, term=terms[c.term]) for c in part.columns),
        drift=drift,
    )


def _sample(forecaster: Forecaster) -> tuple[Ints, Floats]:
    """Stand in for all pairs; those that stand out are few, and hold many ties."""
    nodes, active = forecaster.nodes, forecaster.active
    remembered = forecaster.probabilities("formation").remembered_pairs()
    certain = within(union([remembered, forecaster.snapshot.edges]), active)
    evenly = np.ones((1, len(nodes)))
    rng = np.random.default_rng(0)
    return pairs_with_weights(nodes, active, certain, evenly, _SAMPLED_PAIRS, rng)


def _dilution(fitted: ModelData, changes: Scenario, wanted: float) -> float:
    """Find the factor on strangers' odds at which the long run has so many ties.

    The ratio of the sizes would not do: where ties are dense, twice the pairs at half
    the odds make more of them.
    """
    from scipy.optimize import brentq

    undiluted, without_strangers = (
        forecaster_for(replace(fitted, scenario=replace(changes, dilution=factor)))
        for factor in (1.0, 0.0)
    )
    pair_ids, weight = _sample(undiluted)
    odds = log_odds(undiluted.probabilities("formation").at(pair_ids))
    is_diluted = without_strangers.probabilities("formation").at(pair_ids) == 0
    dissolution = undiluted.probabilities("dissolution").at(pair_ids)

    def excess(log_factor: float) -> float:
        formation = expit(odds + log_factor * is_diluted)
        return float(weight @ linked_share(formation, dissolution)) - wanted

    if excess(_WIDEST_SEARCH) < 0:
        raise InputError(
            f"{len(fitted.nodes):,} nodes are too few for the model's mean degree of "
            f"{2 * wanted / len(fitted.nodes):.3g}. Ask for a larger size."
        )
    if excess(-_WIDEST_SEARCH) >= 0:  # the pairs that have met make all the ties
        return float(np.exp(-_WIDEST_SEARCH))
    return float(np.exp(brentq(excess, -_WIDEST_SEARCH, _WIDEST_SEARCH, xtol=1e-4)))
