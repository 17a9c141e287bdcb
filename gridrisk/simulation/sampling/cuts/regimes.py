"""Corrections to the cut sets' risks for hourly outage rates, which the search took to be steady."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from gridrisk.core.arrays import Floats
from gridrisk.grid.outages import UP
from gridrisk.grid.regimes import Regime, Regimes
from gridrisk.simulation.sampling.cuts.cut_sets import CutModel
from gridrisk.simulation.sampling.cuts.hour_groups import HourGroups
from gridrisk.simulation.sampling.cuts.reduction import Reduction
from gridrisk.simulation.sampling.cuts.risks import CutRisks
from gridrisk.simulation.sampling.cuts.search import Found
from gridrisk.simulation.sampling.draws.regimes import probability_in

# The cut sets by which an hour's risk is judged, and the states of each; by judgement. More are slower.
_MAIN_CUTS, _STATES_PER_CUT = 32, 100


def in_regime(model: CutModel, regime: Regime) -> tuple[CutModel, Floats]:
    """Return the cut sets in a regime's hours and at its rates, and their risks there over their steady ones."""
    space, hours = model.space, model.space.hours
    rows, row = np.unique(hours.row[regime.rows], return_inverse=True)
    probability = probability_in(regime.factor, space.process, space.probability)
    of_time = hours.probability[regime.rows]
    series, groups = np.ascontiguousarray(space.series[:, rows]), HourGroups(row, of_time / of_time.sum())
    own = CutModel(model.cuts, replace(space, probability=probability, series=series, hours=groups))
    effects = model.cuts.members.shape[1] + 1
    now, steady = (
        np.bincount(space.effect + 1, each, effects)[1:] for each in (probability, space.probability)
    )
    present = model.cuts.probability(np.where(steady > 0, now / np.maximum(steady, 1e-300), 1))
    return own, of_time.sum() * present * own.shortfall_over(model)


def regimes_for(risks: CutRisks, reduction: Reduction, rng: np.random.Generator) -> Regimes | None:
    """Return the model's regimes, with further ones for hours whose rates make its main cut sets far more likely."""
    model, regimes = risks.model, reduction.whole.regimes
    if regimes is None:
        return None
    weight = risks.attention(np.ones(len(risks.own))) * model.can_be_drawn
    cuts = np.sort(np.argsort(-weight, kind="stable")[: min(_MAIN_CUTS, np.count_nonzero(weight))])
    if not len(cuts):
        return regimes
    drawn = np.repeat(cuts, _STATES_PER_CUT)
    states = np.hstack(model.draw(rng, drawn, np.full((len(drawn), 1), UP, np.int32))[:2])
    (row, column), whole = np.nonzero(states >= 0), np.flatnonzero(reduction.outage >= 0)
    down = np.zeros((len(cuts), len(reduction.outage)))
    np.add.at(down, (row // _STATES_PER_CUT, whole[states[row, column]]), 1 / _STATES_PER_CUT)
    # A unit that is down no more often than usual plays no part in the loss.
    down = np.maximum(down - reduction.whole.outages.probability, 0)
    return regimes.refined(logsumexp(regimes.log_factors(down), axis=0, b=weight[cuts, None]))


def at_hourly_rates(found: Found, reduction: Reduction, regimes: Regimes | None) -> Found:
    """Return the cut sets with their risks corrected for hourly outage rates, if there are `regimes` of such."""
    if regimes is None:
        return found
    inner = [each._replace(factor=reduction.inner(each.factor[:-1])) for each in regimes]

    def raised(risks: CutRisks) -> CutRisks:
        return risks.times(np.sum([in_regime(risks.model, each)[1] for each in inner], axis=0))

    finds = tuple(each._replace(risks=raised(each.risks)) for each in found.last_finds)
    return replace(found, risks=raised(found.risks), last_finds=finds)
