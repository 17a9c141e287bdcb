"""How much work a run may do. All of it is counted, not timed, so no figure depends on the machine's speed."""

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.arrays import Ints
from gridrisk.grid.outages import Outages
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.runner import Schedule
from gridrisk.simulation.sampling.cuts.learning import LEAST_STATE_WORK
from gridrisk.simulation.sampling.search import Budget

_WORK_PER_BATCH = 2**26  # some seconds
_LARGEST_BATCH = 2**19
_BATCHES, _PLAIN_BATCHES = 16, 128  # the default cap on a run
_LEAST_CAP, _LEAST_OF_ALL = 1000, 100
_LEAST_SAMPLES = 4096
_FEWER_IF_SLOW = 8  # times, in the least samples: under AC flow, or where a large grid loses load often
_SAMPLES_PER_OUTAGE = 60  # the least that lets attribution see each one in some company
_PILOT_SAMPLES, _LEAST_PILOT_SAMPLES = 2000, 100
_SEARCH_WORK = 2**34  # some minutes: only a search that keeps finding cuts that matter takes it all
_SHORTEST_SEARCH, _PLAIN_SEARCH = 1 / 64, 1 / 8  # of that
_ITEM_WORK = _PAIR_WORK = 2**31  # at a rel_error of 1 %, and less at a looser one
_IF_LOSSES_ARE_COMMON = 1 / 4  # of both
_ITEM_STATES_PER_OUTAGE = 1000
_AC_STATES_PER_OUTAGE, _LEAST_AC_STATES = 12, 600
SAMPLING_STREAM = 0

# Radial sampling is for grids with so many processes in their trees: at least these and most of all, or many.
LEAST_IN_TREES, MANY_IN_TREES = 50, 1000
# Trees that need their own units go to the general sampler: up to so many nodes, or if those are so much of all.
MOST_NODES_FOR_CUTS, PART_IN_NEEDED_UNITS = 3000, 0.1
CORE_SINGLES_WORK = 2**33  # each of the core's effects may take a solution of the whole grid
_ENTRIES_PER_BATCH = 3_000_000  # of lost load, with the neighbours'
_MOST_PROBED_PAIRS, _PROBED_ENTRIES = 10_000, 10_000_000
_VAST_RADIAL_GRID, _VAST_RADIAL_BATCH = 50_000, 128
_RADIAL_BATCHES = 400  # the default cap
_LEAST_RADIAL_SAMPLES, _PER_AREA, _PER_CONGESTED, _PER_CORE_OUTAGE = 2000, 22, 60, 20


def radial_batch_size(outages: Outages, entries: Ints) -> int:
    """`entries` counts the loads that each effect cuts off."""
    down = 2 + outages.probability.sum()
    typical = np.average(entries[outages.effect], weights=outages.probability) + entries.mean() + 8
    return int(np.clip(_ENTRIES_PER_BATCH / (2 * down**2 * typical), 64, 2**14))


def most_probed_pairs(entries: Ints) -> int:
    return int(min(_MOST_PROBED_PAIRS, _PROBED_ENTRIES / (entries.mean() + 1)))


def least_radial_samples(areas: int, congested: int, core_outages: int) -> int:
    return max(
        _LEAST_RADIAL_SAMPLES, _PER_AREA * areas, _PER_CONGESTED * congested, _PER_CORE_OUTAGE * core_outages
    )


def radial_schedule(settings: SimulationSettings, least: int, batch: int) -> Schedule:
    most = settings.samples or settings.max_samples or max(_RADIAL_BATCHES * batch, least)
    batches = max(-(-least // batch), 2)
    first = -(-least // batches)
    return Schedule(min(least, most), most, batch, None if settings.samples else settings.rel_error, first)


def batch_size(consequences: Consequences) -> int:
    return int(np.clip(_WORK_PER_BATCH / consequences.work, 8, _LARGEST_BATCH))


def side_batch_size(consequences: Consequences) -> int:
    """For what is worked out beside a run. A vast radial grid need not be factorised just to size that."""
    is_vast = consequences.is_radial and consequences.model.grid.size > _VAST_RADIAL_GRID
    return _VAST_RADIAL_BATCH if is_vast else batch_size(consequences)


def largest_batch(consequences: Consequences) -> int:
    """`batch_size`, or less where a few states of a large grid show that so many would take too long."""
    return int(np.clip(4 * _WORK_PER_BATCH / max(consequences.trial[1], 1), 8, batch_size(consequences)))


def most_samples(settings: SimulationSettings, batch: int) -> int:
    return settings.samples or settings.max_samples or _default_cap(settings, batch)


def _default_cap(settings: SimulationSettings, batch: int) -> int:
    return max(batch * (_PLAIN_BATCHES if settings.variance_reduction == "none" else _BATCHES), _LEAST_CAP)


def least_samples(consequences: Consequences, settings: SimulationSettings, outages: int) -> int:
    """For so many outages to resolve. A loose `rel_error` asks less of each asset too."""
    least = max(_LEAST_SAMPLES, _SAMPLES_PER_OUTAGE * outages * min(0.01 / settings.rel_error, 1) ** 2)
    least /= _FEWER_IF_SLOW if consequences.model.flow.relative_work > 1 or consequences.loses_often else 1
    return int(min(least, max(2 * batch_size(consequences), _LEAST_OF_ALL)))


def pilot_size(consequences: Consequences, settings: SimulationSettings) -> int:
    batch = batch_size(consequences)
    size = min(_PILOT_SAMPLES, batch // 2, largest_batch(consequences), most_samples(settings, batch) // 8)
    return size if size >= _LEAST_PILOT_SAMPLES else 0


def schedule_for(
    consequences: Consequences, settings: SimulationSettings, outages: int, spent: int, foreseen: float = 0
) -> Schedule:
    """`spent` samples have gone into the pilot, which has `foreseen` how many more reach `rel_error`."""
    least, largest = least_samples(consequences, settings, outages), largest_batch(consequences)
    most = most_samples(settings, batch_size(consequences)) - spent
    if settings.samples:
        return Schedule(least, most, largest, None)
    first = least // (4 if consequences.model.flow.relative_work > 1 else 2)
    return Schedule(int(max(least, min(foreseen, most))), most, largest, settings.rel_error, first)


def search_budget(consequences: Consequences, settings: SimulationSettings) -> Budget:
    """It grows with `samples` or `max_samples`, and is whole from a quarter of the default cap on."""
    outages, batch = len(consequences.model.outages), batch_size(consequences)
    most, is_plain = most_samples(settings, batch), settings.variance_reduction == "none"
    length = most / _default_cap(settings, batch)
    work = _SEARCH_WORK * max(min(4 * length, 1), length, _SHORTEST_SEARCH)
    # A short run is no more precise than this, and needs no better a search.
    rel_error = max(settings.rel_error, most**-0.5)
    care = min(0.01 / rel_error, 1) * (_IF_LOSSES_ARE_COMMON if consequences.loses_often else 1)
    ac_work = min(max(_AC_STATES_PER_OUTAGE * outages, _LEAST_AC_STATES), most / 2) * consequences.work
    if is_plain:
        work = max(work * _PLAIN_SEARCH, _SEARCH_WORK * _SHORTEST_SEARCH)
        return Budget(work, 0, min(_PAIR_WORK * care, work / 4), ac_work, most // 8, rel_error)
    # Where losses are common, more samples meet rare cuts sooner than a longer search finds them.
    planned = least_samples(consequences, settings, outages) * (
        _FEWER_IF_SLOW if consequences.loses_often else 1
    )
    state_work = max(consequences.model.grid.size, LEAST_STATE_WORK)
    return Budget(
        work,
        min(_ITEM_WORK * care, _ITEM_STATES_PER_OUTAGE * outages * state_work, work / 2),
        min(_PAIR_WORK * care, work / 2),
        ac_work,
        int(min(max(planned, 2 / rel_error**2), most)),
        rel_error,
    )
