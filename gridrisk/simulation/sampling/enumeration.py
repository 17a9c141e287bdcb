"""The intact state and single outages, summed exactly. The sampler then covers only what is left."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.outages import UP, up_probability
from gridrisk.grid.time_base import TimeBase
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.measures.interruptions import lost_fraction, with_data
from gridrisk.simulation.sampling.proposal import is_among
from gridrisk.simulation.sampling.states_tally import tally_states

LEAST_PROBABILITY = 0.02  # where many things are always down, single outages hardly occur
_BATCHES_OF_WORK = 8
_SLOW_FLOW = 8  # times less still
_HOURLY_BATCHES = 1  # sampling hours converges fast, so going through them all is worth less


@dataclass(frozen=True)
class Enumerated:
    """`singles` marks outages, and has the intact state as its last entry."""

    singles: Bools
    probability: float

    @classmethod
    def nothing(cls, outages: int) -> "Enumerated":
        return cls(np.zeros(outages + 1, dtype=bool), 0.0)

    def covers(self, states: Ints) -> Bools:
        return is_among(states, self.singles[:-1], bool(self.singles[-1]))


def single_states(process: Ints, probability: Floats) -> tuple[Ints, Floats]:
    """Each outage alone, then the intact state, with their probabilities."""
    up = up_probability(process, probability)
    states = np.append(np.arange(len(process)), UP).astype(np.int32)[:, None]
    return states, np.append(probability / up[process], 1.0) * np.prod(up)


def enumerable(consequences: Consequences, batch: int) -> tuple[Bools, Bools]:
    """Which of `single_states` need one hour only, and which others can be afforded in all hours."""
    grid, outages = consequences.model.grid, consequences.model.outages
    states, probability = single_states(outages.process, outages.probability)
    affordable, none = _BATCHES_OF_WORK * batch, np.zeros(len(states), dtype=bool)
    if probability.sum() < LEAST_PROBABILITY or len(states) > affordable:
        return none, none
    if grid.time.is_constant:
        return ~none, none
    linear = _linear_in_load(consequences, states) if consequences.is_convex_in_load else none
    hourly = ~linear
    affordable = _HOURLY_BATCHES * batch // (1 if consequences.model.flow.relative_work == 1 else _SLOW_FLOW)
    if hourly.sum() * grid.time.rows > affordable:
        hourly &= (states[:, 0] == UP) & (grid.time.rows <= affordable)
    return linear, hourly


def enumerate_singles(
    consequences: Consequences,
    batch: int,
    attributes: bool,
    goes_on: Callable[[float], bool] = lambda _: True,
    most_kept: int = 0,
) -> tuple[Enumerated, Tally]:
    """If `goes_on` says that time is short, all is left to sampling."""
    grid, outages = consequences.model.grid, consequences.model.outages
    states, probability = single_states(outages.process, outages.probability)
    linear, hourly = enumerable(consequences, batch)
    rows, hours, share = state_hours(linear, hourly, grid.time)
    tally = Tally()
    for first in range(0, len(rows), batch):
        if not goes_on(0.0):
            return Enumerated.nothing(len(outages)), Tally()
        part = slice(first, first + batch)
        weight = probability[rows[part]] * share[part]
        tally += tally_states(
            consequences,
            states[rows[part]],
            hours[part],
            weight,
            np.ones(len(weight)),
            attributes,
            None,
            most_kept,
        )[0]
    covered = linear | hourly
    complete = covered.all() and outages.processes <= 1
    return Enumerated(covered, 1.0 if complete else float(probability[covered].sum())), tally


def state_hours(linear: Bools, hourly: Bools, time: TimeBase) -> tuple[Ints, Ints, Floats]:
    """Rows of `single_states`, their hours, and the part of the year that each stands for."""
    once, always = np.flatnonzero(linear), np.flatnonzero(hourly)
    return (
        np.concatenate([once, np.repeat(always, time.rows)]),
        np.concatenate(
            [
                np.full(len(once), 0 if time.is_constant else time.mean_row),
                np.tile(np.arange(time.rows), len(always)),
            ]
        ),
        np.concatenate([np.ones(len(once)), np.tile(time.probability, len(always))]),
    )


def _linear_in_load(consequences: Consequences, states: Ints) -> Bools:
    """States that only cut whole loads off, for which the mean hour stands for the year exactly.

    A convex function that meets its chord at an inner point is that chord. The states that it is
    compared with must be so too: its next stage, itself with a breaker not stuck, and the intact state.
    """
    grid, outages = consequences.model.grid, consequences.model.outages
    load = grid.total_demand_mw
    linear = np.full(len(states), grid.series[:, grid.demands.series].min(initial=1) > 0)
    patterns = []
    for hour in (int(load.argmin()), grid.time.mean_row, int(load.argmax())):
        hours = np.full(len(states), hour)
        lost_mw = consequences.evaluate(states, hours).lost_mw
        linear &= with_data(lost_mw, 1.0 * (lost_fraction(grid, lost_mw, hours) < 1 - 1e-12)).sum(axis=1) == 0
        patterns.append(with_data(lost_mw, np.ones(lost_mw.nnz)))
        linear &= abs(patterns[-1] - patterns[0]).sum(axis=1) == 0
    outage = np.repeat(np.arange(len(outages)), np.diff(outages.causes.start))
    compared = linear[outages.next] & (
        np.bincount(outage, ~linear[outages.causes.otherwise], len(outages)) == 0
    )
    return linear & np.append(compared, True) & linear[-1]
