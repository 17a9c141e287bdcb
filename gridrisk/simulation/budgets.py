"""How much work a run may do. All of it is counted in states, so no figure depends on the machine's speed."""

from dataclasses import replace

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.cuts.search import Budget
from gridrisk.simulation.runner import Schedule

_WORK_PER_BATCH = 2**26  # some seconds
_LARGEST_BATCH = 2**19
_BATCHES, _PLAIN_BATCHES = 16, 128  # the default cap on a run
_LEAST_SAMPLES = 4096
_SAMPLES_PER_OUTAGE = 60  # the least that lets attribution see each one in some company
_PILOT_SAMPLES, _LEAST_PILOT_SAMPLES = 2000, 100
_STATES_PER_SAMPLE = 4  # a sample is solved again for each of its outages
_ITEM_STATES_PER_OUTAGE = 150  # beyond that, only the system's indices keep a search going
_AC_STATES_PER_OUTAGE = 12


def _states_per_batch(work: float) -> int:
    return int(np.clip(_WORK_PER_BATCH / work, 8, _LARGEST_BATCH))


def batch_size(consequences: Consequences) -> int:
    return _states_per_batch(consequences.work)


def most_samples(settings: SimulationSettings, batch: int) -> int:
    by_default = batch * (_PLAIN_BATCHES if settings.variance_reduction == "none" else _BATCHES)
    return settings.samples or settings.max_samples or by_default


def least_samples(outages: int, batch: int) -> int:
    return min(max(_LEAST_SAMPLES, _SAMPLES_PER_OUTAGE * outages), 2 * batch)


def pilot_size(settings: SimulationSettings, batch: int) -> int:
    size = min(_PILOT_SAMPLES, batch // 2, most_samples(settings, batch) // 8)
    return size if size >= _LEAST_PILOT_SAMPLES else 0


def schedule_for(
    settings: SimulationSettings, outages: int, batch: int, spent: int, foreseen: float = 0
) -> Schedule:
    """`spent` samples have gone into the pilot, which has `foreseen` how many more reach `rel_error`."""
    least, most = least_samples(outages, batch), most_samples(settings, batch) - spent
    if settings.samples:
        return Schedule(least, most, batch, None)
    return Schedule(int(max(least, min(foreseen, most))), most, batch, settings.rel_error, least // 2)


def search_budget(consequences: Consequences, settings: SimulationSettings) -> Budget:
    """A search may take about as long as the longest run. It ends much sooner where it saturates."""
    outages, batch = len(consequences.model.outages), batch_size(consequences)
    dc_batch, most = _states_per_batch(consequences.dc_work), most_samples(settings, batch)
    states = max(
        min(_STATES_PER_SAMPLE * most * dc_batch // batch, max(_BATCHES * dc_batch, most)), dc_batch // 8
    )
    budget = Budget(
        states,
        0,
        0,
        min(max(least_samples(outages, batch), 2 / settings.rel_error**2), most),
        settings.rel_error,
    )
    if settings.variance_reduction == "none":
        return replace(
            budget, states=max(min(states, most // 2, 4 * dc_batch), dc_batch // 8), samples=most // 8
        )
    return replace(
        budget,
        item_states=min(_ITEM_STATES_PER_OUTAGE * outages, states // 2),
        ac_states=min(max(_AC_STATES_PER_OUTAGE * outages, 600), most // 2),
    )
