"""Error terms for the rare losses that a run of simulated years may not have met yet.

Without them, years that are much alike would end a run before a rare, large loss had occurred once.
"""

from dataclasses import replace

import numpy as np

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.unsampled import HiddenError
from gridrisk.simulation.sampling.design import SamplingDesign, design_for

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_STATES_PER_YEAR = 200  # plain samples that meet about as many losses as one simulated year


def rare_events(
    model: RiskModel, settings: SimulationSettings, execution: Execution
) -> tuple[SamplingDesign, tuple[HiddenError, ...]]:
    """Return the design of a plain run of the model's steady state, and its cut sets' errors for a run of years.

    Stores may be empty or full when a failure comes, and each case has cut sets of its own.
    """
    grid = model.grid
    if not len(grid.stores):
        return _steady_design(model, settings, execution)
    full = replace(model, grid=grid.with_capacities(grid.stores.source, grid.stores.discharge_mw))
    if_full = _steady_design(full, settings, execution.part(0.5))[1]
    design, if_empty = _steady_design(model, settings, execution)
    return design, (*if_empty, *if_full)


def _steady_design(
    model: RiskModel, settings: SimulationSettings, execution: Execution
) -> tuple[SamplingDesign, tuple[HiddenError, ...]]:
    """Return the design of a plain sampling run, and the error terms of its cut sets per simulated year."""
    outages, time, years = model.outages, model.grid.time, settings.samples or settings.max_samples
    probability = np.where(
        outages.is_planned, np.minimum(outages.duration_h / time.year_h, 0.5), outages.probability
    )
    steady = replace(model, outages=replace(outages, probability=probability))
    most = years and years * _STATES_PER_YEAR
    as_states = {"method": "sampling", "variance_reduction": "none", "samples": None, "max_samples": most}
    design = design_for(Consequences(steady), settings.model_copy(update=as_states), execution, None)
    errors = []
    if design.cuts is None:
        return design, ()
    for risks in (design.cuts.found.risks, *(finds.risks for finds in design.cuts.found.last_finds)):
        # A loss that needs nothing to fail comes in every year of some weather.
        per_year = np.where(
            risks.repairs_per_h > 0, risks.probability * time.year_h * risks.repairs_per_h, time.weights.min()
        )
        errors.append(design.cuts.error_of(risks, per_year, is_natural=True))
    return design, tuple(errors)
