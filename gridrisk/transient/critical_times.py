"""Critical clearing times of many faults, spread over the workers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.settings.stability import StabilitySettings
from gridrisk.simulation.engine.runner import Execution
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.engine.workers import Batch, finished_batches
from gridrisk.transient.dynamics.model import Disturbance, DynamicModel
from gridrisk.transient.dynamics.simulator import Simulator

_FAULTS_PER_BATCH = 32

Located = tuple[Disturbance, float]  # with the fraction of the branch at which the fault lies


@dataclass(frozen=True)
class _CriticalTimesJob:
    model: DynamicModel
    settings: StabilitySettings
    faults: Sequence[Located]

    def workspace(self) -> Simulator:
        return Simulator(self.model, self.settings)

    def run(self, simulator: Simulator, batch: Batch) -> Tally:
        top = len(self.model.points) - 1
        faults = self.faults[batch.first_sample : batch.first_sample + batch.samples]
        found = [simulator.critical_time(disturbance, top, fraction) for disturbance, fraction in faults]
        return Tally(len(found), records={"critical": np.array(found, float)})


def critical_times(simulator: Simulator, faults: Sequence[Located], execution: Execution) -> Floats:
    """A row for each fault, with the fields of `Critical`, at the highest load level."""
    found: dict[int, Floats] = {}

    def wanted() -> Iterator[Batch]:
        for number, first in enumerate(range(0, len(faults), _FAULTS_PER_BATCH)):
            if number not in found:
                yield Batch(number, first, _FAULTS_PER_BATCH)

    job = _CriticalTimesJob(simulator.model, simulator.settings, faults)
    for batch, tally in finished_batches(job, wanted, execution.jobs, execution.scheduler, simulator):
        found[batch.number] = tally.records["critical"]
    return np.concatenate([np.zeros((0, 2)), *(found[number] for number in sorted(found))])
