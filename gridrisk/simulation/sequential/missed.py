"""What a run of years may not have met yet.

Without it, years that are much alike would end a run before a rare, large loss had occurred once.
"""

from dataclasses import replace

import numpy as np

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.simulated import SearchReport
from gridrisk.simulation.engine.unmet import Unmet
from gridrisk.simulation.sampling.sampler import plainly

_STATES_PER_YEAR = 200  # plain samples that meet about as many losses as one simulated year


def rare_events(
    model: RiskModel, settings: SimulationSettings, years: int
) -> tuple[SearchReport | None, tuple[Unmet, ...]]:
    """The grid's cuts, with how often each occurs in a year, for a run of at most so many `years`."""
    outages, year_h = model.outages, model.grid.time.year_h
    probability = np.where(
        outages.is_planned, np.minimum(outages.duration_h / year_h, 0.5), outages.probability
    )
    steady = replace(model, outages=replace(outages, probability=probability))
    as_states = {"variance_reduction": "none", "samples": None, "max_samples": years * _STATES_PER_YEAR}
    found = plainly(Consequences(steady), settings.model_copy(update=as_states)).found
    if found is None:
        return None, ()
    unmet = []
    for risks in (found.risks, *(finds.risks for finds in found.last_finds)):
        # A loss that needs nothing to fail comes in every year of some weather.
        per_year = np.where(
            risks.repairs_per_h > 0,
            risks.probability * year_h * risks.repairs_per_h,
            model.grid.time.weights.min(),
        )
        unmet.append(Unmet(per_year, risks.adds))
    return found.report, tuple(unmet)
