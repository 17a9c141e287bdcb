"""Corrections to the cut sets' risks for hourly outage rates, which the search took to be steady."""

from dataclasses import replace

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.grid.hourly_outages import Regime
from gridrisk.simulation.sampling.cuts.cut_sets import CutModel
from gridrisk.simulation.sampling.cuts.hour_groups import HourGroups
from gridrisk.simulation.sampling.cuts.reduction import Reduction
from gridrisk.simulation.sampling.cuts.risks import CutRisks
from gridrisk.simulation.sampling.cuts.search import Found
from gridrisk.simulation.sampling.draws.regimes import probability_in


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


def hourly_lift(risks: CutRisks, reduction: Reduction) -> Floats | float:
    """Return each cut set's risk under the hourly outage rates, over that with steady ones."""
    if not (own := reduction.whole.regimes):
        return 1.0
    regimes = (each._replace(factor=reduction.inner(each.factor[:-1])) for each in own)
    return np.sum([in_regime(risks.model, each)[1] for each in regimes], axis=0)


def at_hourly_rates(found: Found, reduction: Reduction) -> Found:
    """Return the cut sets with their risks corrected for hourly outage rates."""
    if not reduction.whole.regimes:
        return found

    def raised(risks: CutRisks) -> CutRisks:
        return replace(risks, present=risks.present * hourly_lift(risks, reduction))

    finds = tuple(each._replace(risks=raised(each.risks)) for each in found.last_finds)
    return replace(found, risks=raised(found.risks), last_finds=finds)
