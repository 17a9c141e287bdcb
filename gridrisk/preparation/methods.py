"""Running a study by another method than its own."""

from dataclasses import replace
from typing import Literal

from gridrisk.inputs.gather import Inputs


def by_method(inputs: Inputs, method: Literal["sampling", "sequential"]) -> Inputs:
    """Return the inputs for this simulation method. A change of method drops `samples` and `max_samples`."""
    if inputs.study.simulation.method == method:
        return inputs
    simulation = inputs.study.simulation.model_copy(
        update={"method": method, "samples": None, "max_samples": None}
    )
    return replace(inputs, study=inputs.study.model_copy(update={"simulation": simulation}))
