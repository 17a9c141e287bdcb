"""Running a study by another method than its own."""

from dataclasses import replace
from typing import Literal

from gridrisk.fleet.outage_rates import with_mean_outage_rates
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation.model import conditions_at


def by_method(inputs: Inputs, method: Literal["sampling", "sequential"]) -> Inputs:
    """Return the inputs for this simulation method. A change of method drops `samples` and `max_samples`."""
    if inputs.study.simulation.method == method:
        return inputs
    simulation = inputs.study.simulation.model_copy(
        update={"method": method, "samples": None, "max_samples": None}
    )
    assets = with_mean_outage_rates(inputs.assets, inputs.profiles, method == "sequential")
    found = replace(
        inputs, study=inputs.study.model_copy(update={"simulation": simulation}), assets=tuple(assets)
    )
    return replace(found, conditions=tuple(conditions_at(found, 0.0)))
