"""The indices under each draw of the uncertain rates and repair times, where outages depend on each other."""

from collections.abc import Mapping

import numpy as np

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Floats
from gridrisk.grid.dependent_odds import DependentOdds
from gridrisk.grid.outages import UP
from gridrisk.grid.rate_draws import RateDraws
from gridrisk.grid.spare_pools import pools_of
from gridrisk.simulation.sampling.kept_states import FREQUENCIES, QUANTITIES, KeptStates, size_of
from gridrisk.simulation.sampling.thinning import thinned

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# More kept states give smoother ranges, but each is weighed for every draw and case.
_MAX_STATES = 3000


def dependent_totals(
    model: RiskModel, kept: KeptStates | None, summed: Mapping[str, Floats], draws: RateDraws
) -> tuple[Floats, Floats]:
    """Return what outages add to `QUANTITIES`, by quantity and draw, and the standard error of EENS by draw.

    An extra last draw has the nominal rates. `summed` has, by quantity and outage, the first-order term for each unit
    of its probability.
    """
    outages, count, dependence = draws.outages, len(QUANTITIES), model.dependence
    assert dependence is not None
    if kept is None:
        kept = KeptStates(
            np.full((0, 1), UP), np.zeros(0, np.int64), np.zeros((0, count)), np.zeros(0), np.zeros((0, 1, 2))
        )
    rows, chance = thinned(np.random.default_rng(0), size_of(kept.values), _MAX_STATES)
    states, values = kept.states[rows], kept.values[rows] / chance[:, None]
    begun = kept.begun[rows] / chance[:, None, None]
    variance = kept.variance[rows] / chance**2 + values[:, 0] ** 2 * (1 - chance)
    hourly = model.hourly_odds(kept.hours[rows])
    odds, kind = DependentOdds(dependence, states), draws.of_outage.copy()
    for pool in pools_of(dependence):
        # The doubt about a repair is that about the lead time.
        kind[pool.rows] = kind[outages.next[pool.rows]]
    log_odds, log_duration = (np.pad(each, ((0, 0), (0, 1))) for each in (draws.log_odds, draws.log_duration))
    totals, error_mwh = np.zeros((count, log_odds.shape[1])), np.zeros(log_odds.shape[1])
    for draw in range(len(error_mwh)):
        law, sooner = odds.under(np.exp(log_odds[kind, draw])), np.expm1(-log_duration[kind, draw])
        weight = law.weight * (1 if hourly is None else hourly.under(law.probability))
        totals[:, draw], error_mwh[draw] = weight @ values, np.sqrt(variance @ weight**2)
        more = np.einsum("s,sof,so->f", weight, begun, sooner[states])
        totals[[QUANTITIES.index(name) for name in FREQUENCIES], draw] += more
        for name in summed.keys() & set(QUANTITIES):
            ending = 1 + sooner * (name in FREQUENCIES)
            totals[QUANTITIES.index(name), draw] += np.sum(law.probability * ending * summed[name])
    return totals, error_mwh
