"""Corrections to the cut sets' probabilities for dependent outages, which the search took to be independent."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse

from gridrisk.consequence.states import looked_up, states_of
from gridrisk.core.arrays import Floats
from gridrisk.grid.dependence import Coupling
from gridrisk.simulation.sampling.cuts.ledger import NewCutSets
from gridrisk.simulation.sampling.cuts.reduction import Reduction
from gridrisk.simulation.sampling.cuts.risks import CutRisks
from gridrisk.simulation.sampling.cuts.search import Found
from gridrisk.simulation.sampling.draws.dependent import NO_SETS, OutageSets, at_its_worst, worst_shares

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# A cut set gets draws of its own if dependence raises its probability by more than this. Lower spreads them thinner.
_MIN_LIFT = 1.2
# Caps on the cut sets with such draws, their sets of outages, the outages for each contingency, and a cut set's order.
# Higher ones spread the draws thinner, and take time in every batch.
_MAX_CUTS, _MAX_SETS, _STAND_INS, _HIGHEST_ORDER = 1000, 4000, 3, 4


def _lift(risks: CutRisks, reduction: Reduction, usual: Coupling, drawn: Coupling) -> Floats:
    """Return, by cut set, its probability under the coupling `drawn`, over that with `usual`'s outages independent."""
    effects, members, inner = risks.effects, risks.model.cuts.members, reduction.outage[usual.rows]
    rows, mean = np.flatnonzero(inner >= 0), (usual.chance @ usual.weight)[:, None]
    effect = effects.of_outage[inner[rows]]
    part = effects.outages.probability[inner[rows]] / effects.probability[effect]
    parts = sparse.csr_array((part, (effect, rows)), (len(effects), len(usual.rows)))
    log_ratio = np.log(np.maximum(1 + parts @ (drawn.chance / mean - 1), 1e-30))
    cuts, lift = np.flatnonzero(members @ np.diff(parts.indptr)), np.ones(members.shape[0])
    lift[cuts] = np.exp(members[cuts] @ log_ratio) @ drawn.weight
    return lift


def _whole_lift(risks: CutRisks, reduction: Reduction) -> Floats:
    """Return each cut set's probability under dependence, over that with independent outages."""
    law, ones = reduction.whole.dependence, np.ones(len(risks.own))
    return np.prod(
        [ones, *(_lift(risks, reduction, each, each) for each in (law.couplings if law else ()))], axis=0
    )


def lifted(found: Found, reduction: Reduction, worst_share: float) -> Found:
    """Return the cut sets with their probabilities, and their chances of being sampled, corrected for dependence.

    `worst_share` is the part of all draws with a coupling in its worst cases, which meet unknown cut sets more often.
    """
    if (law := reduction.whole.dependence) is None:
        return found

    def met(risks: CutRisks, chance: Floats) -> NewCutSets:
        at_worst = np.sum(
            [
                share * _lift(risks, reduction, each, at_its_worst(each))
                for each, share in zip(law.couplings, worst_shares(law), strict=True)
            ],
            axis=0,
        )
        lift, more = _whole_lift(risks, reduction), worst_share * risks.probability * at_worst
        return NewCutSets(risks.times(lift), np.minimum(chance * lift + more, 1))

    risks = found.risks.times(_whole_lift(found.risks, reduction))
    return replace(found, risks=risks, last_finds=tuple(met(*each) for each in found.last_finds))


def dependent_sets(risks: CutRisks, reduction: Reduction, attention: Floats) -> OutageSets:
    """Return the likeliest sets of the whole model's outages for the cut sets that dependence makes more likely.

    `attention` is each cut set's probability of being drawn, on which the sets' own chances are based.
    """
    law, members, effects = reduction.whole.dependence, risks.model.cuts.members, risks.effects
    assert law is not None
    lift, whole = _whole_lift(risks, reduction), np.flatnonzero(reduction.outage >= 0)
    weight = attention * (1 - 1 / lift) * (lift > _MIN_LIFT) * (np.diff(members.indptr) <= _HIGHEST_ORDER)
    cuts = np.argsort(-weight, kind="stable")[: min(_MAX_CUTS, np.count_nonzero(weight > 0))]
    order = np.lexsort((-(law.probability * law.crowding)[whole], effects.of_outage))
    start = np.searchsorted(effects.of_outage[order], np.arange(len(effects) + 1))
    listed = [
        (cut, outages)
        for cut in cuts.tolist()
        for outages in product(
            *(
                whole[order[start[effect] : start[effect + 1]][:_STAND_INS]].tolist()
                for effect in members.indices[members.indptr[cut] : members.indptr[cut + 1]]
            )
        )
        if len({law.process[outage] for outage in outages}) == len(outages)
    ]
    if not listed:
        return NO_SETS
    cut = np.array([own for own, _ in listed])
    sets = states_of([own for _, own in listed])
    logarithm = looked_up(np.log(law.probability), sets).sum(axis=1)
    for number in range(len(law.couplings)):
        parts = law.in_parts(number, len(sets))
        logarithm += np.concatenate([law.cases_with(number, sets[part])[1] for part in parts])
    chance = weight[cut] * np.exp(logarithm) / np.maximum(risks.present[cut], 1e-300)
    kept = np.argsort(-chance, kind="stable")[: min(_MAX_SETS, np.count_nonzero(chance))]
    return OutageSets(sets[kept], chance[kept] / chance[kept].sum()) if len(kept) else NO_SETS
