"""Critical clearing times of many faults, spread over the workers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.settings.stability import StabilitySettings
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.engine.workers import Batch, batches_in_order
from gridrisk.transient.dynamics.model import Disturbance, DynamicModel
from gridrisk.transient.dynamics.simulator import Simulator

_FAULTS_PER_BATCH = 32  # an even load on the workers against overhead. Chosen by judgement.

Located = tuple[Disturbance, float]  # with the fraction of the branch at which the fault lies


@dataclass(frozen=True)
class _CriticalTimesJob:
    """The search for critical clearing times, as a job whose samples are faults."""

    model: DynamicModel
    settings: StabilitySettings
    faults: Sequence[Located]

    def workspace(self) -> Simulator:
        """Return a worker's own simulator."""
        return Simulator(self.model, self.settings)

    def run(self, simulator: Simulator, batch: Batch) -> Tally:
        """Return the critical clearing times of one batch of faults, as records of a tally."""
        top = len(self.model.points) - 1
        faults = self.faults[batch.first_sample : batch.first_sample + batch.samples]
        found = [simulator.critical_time(disturbance, top, fraction) for disturbance, fraction in faults]
        return Tally(len(found), records={"critical": np.array(found, float)})


def critical_times(simulator: Simulator, faults: Sequence[Located], execution: Execution) -> Floats:
    """Return a row for each fault at the highest load level: its critical clearing time in s, and `stable_again`."""
    firsts = range(0, len(faults), _FAULTS_PER_BATCH)
    batches = [Batch(number, first, _FAULTS_PER_BATCH) for number, first in enumerate(firsts)]
    job = _CriticalTimesJob(simulator.model, simulator.settings, faults)
    tallies = batches_in_order(job, batches, execution.untimed(), simulator)
    return np.concatenate([np.zeros((0, 2)), *(tally.records["critical"] for tally in tallies)])
