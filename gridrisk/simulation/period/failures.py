"""The failures of whole histories: as they come, or given the state at one moment."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridrisk.consequence.states import padded
from gridrisk.core.arrays import Bools, Floats, Ints, ranges
from gridrisk.core.work import count_work
from gridrisk.grid.outages import UP
from gridrisk.simulation.period.laws import FailureLaws
from gridrisk.simulation.sequential.intervals import Spans
from gridrisk.simulation.sequential.timeline import FIXED

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The times tried within a step, for one at which all outages of a state can be present. More drop fewer states.
_TIMES_TRIED = 16
# Rounds of rejection, each with four times the tries, up to so many in all. They fail about once in a million.
_ROUNDS, _TRIES_AT_ONCE = 24, 2**18
_PROCESS_US = 0.05  # the price, for `core.work`, of one process in one history


class Stays(NamedTuple):
    """Outages of some histories, each from its start to its end. A whole failure is given by its first stage."""

    history: Ints
    outage: Ints
    start_h: Floats
    end_h: Floats

    def of(self, chosen: Ints | Bools) -> "Stays":
        """Return the chosen outages."""
        return Stays._make(column[chosen] for column in self)


def together(parts: Sequence[Stays]) -> Stays:
    """Return these sets of outages as one."""
    return Stays._make(map(np.concatenate, zip(*parts, strict=True)))


def by_stage(laws: FailureLaws, failures: Stays) -> Stays:
    """Return the stages of whole failures. The last takes whatever time is left."""
    outages, parts, stays = laws.outages, [], failures
    while True:
        goes_on = outages.next[stays.outage] != UP
        end_h = np.where(goes_on, stays.start_h + outages.duration_h[stays.outage], stays.end_h)
        parts.append(stays._replace(end_h=end_h))
        if not goes_on.any():
            return together(parts)
        stays = Stays(stays.history, outages.next[stays.outage], end_h, stays.end_h).of(goes_on)


def spans_of(stays: Stays, edges_h: Floats, weather_years: Ints) -> Spans:
    """Return the histories as spans of constant outages, also split at `edges_h`. `Spans.year` is the history."""
    count, hours = len(weather_years), edges_h[-1]
    stays = stays.of(stays.start_h < np.minimum(stays.end_h, hours))
    history = np.concatenate([stays.history, stays.history, np.repeat(np.arange(count), len(edges_h))])
    time_h = np.concatenate([stays.start_h, np.minimum(stays.end_h, hours), np.tile(edges_h, count)])
    order = np.lexsort((time_h, history))
    is_new = np.append(True, (np.diff(history[order]) != 0) | (np.diff(time_h[order]) != 0))[: len(order)]
    point = np.empty(len(order), np.int64)
    point[order] = np.cumsum(is_new) - 1
    history, time_h = history[order][is_new], time_h[order][is_new]
    first, end = point[: 2 * len(stays.outage)].reshape(2, -1)
    stay, span = ranges(first, end - first)
    states = padded(
        np.bincount(span, minlength=len(time_h)), stays.outage[stay[np.argsort(span, kind="stable")]]
    )
    kept = np.flatnonzero(time_h < hours)
    return Spans(history[kept], time_h[kept], time_h[kept + 1], states[kept], weather_years[history[kept]])


def possible_times(
    rng: np.random.Generator, laws: FailureLaws, states: Ints, time_h: Floats, cell_h: Floats
) -> Floats:
    """Return a time for each state at which all its stages can be present; NaN if none is found.

    A `time_h` that is impossible is drawn again within its row of `cell_h`, which has a start and an end.
    """
    time_h, (row, slot) = time_h.copy(), np.nonzero(states >= 0)
    for _ in range(_TIMES_TRIED):
        earliest_h, latest_h = _exposures_h(laws, states[row, slot], time_h[row])
        wrong = np.unique(row[latest_h <= earliest_h])
        if not len(wrong):
            break
        time_h[wrong] = rng.uniform(*cell_h[wrong].T)
        row, slot = row[np.isin(row, wrong)], slot[np.isin(row, wrong)]
    time_h[wrong] = np.nan
    return time_h


def _exposures_h(laws: FailureLaws, outages: Ints, time_h: Floats) -> tuple[Floats, Floats]:
    """Return the earliest and latest `exposure_h` at which a failure can begin, to be in each stage at its time."""
    series, latest_h = laws.series[laws.outages.process[outages]], time_h - laws.offset_h[outages]
    durations = laws.durations.of(outages)
    earliest_h = np.where(durations.law == FIXED, latest_h - durations.mean_h, 0.0)
    return laws.exposure_h(series, earliest_h), laws.exposure_h(series, latest_h)


def failures_through(
    rng: np.random.Generator, laws: FailureLaws, processes: int, states: Ints, time_h: Floats
) -> Stays:
    """Return the failures of one random history for each state, given that it is in that state at its `time_h`.

    Only the first `processes` components fail. A negative time sets no condition. Each component is drawn again until
    it is up when it must be: at that time, or at the start of the failure that it is then in.
    """
    count_work(len(states) * processes * _PROCESS_US)
    row, slot = np.nonzero(states >= 0)
    outage = states[row, slot]
    forced, is_forced = (
        row * processes + laws.outages.process[outage],
        np.zeros(len(states) * processes, bool),
    )
    is_forced[forced] = True
    up_at_h, end_h, parts = np.repeat(time_h, processes), np.zeros(len(forced)), []
    unsettled, again = np.arange(len(up_at_h)), np.arange(len(forced))
    while True:
        up_at_h[forced[again]], end_h[again] = _covering(rng, laws, outage[again], time_h[row[again]])
        found = _failures_after(rng, laws, processes, unsettled, np.zeros(len(unsettled)))
        due_h = up_at_h[found.history]
        unsettled = np.unique(found.history[(found.start_h <= due_h) & (due_h < found.end_h)])
        is_kept = ~np.isin(found.history, unsettled) & (~is_forced[found.history] | (found.start_h < due_h))
        parts.append(found.of(is_kept))
        if not len(unsettled):
            break
        again = np.flatnonzero(np.isin(forced, unsettled))
    parts.append(Stays(forced, laws.entries_to(rng, outage), up_at_h[forced], end_h))
    failures = together([*parts, _failures_after(rng, laws, processes, forced, end_h)])
    return failures._replace(history=failures.history // max(processes, 1))


def _failures_after(
    rng: np.random.Generator, laws: FailureLaws, processes: int, owners: Ints, now_h: Floats
) -> Stays:
    """Return random failures from `now_h` to the period's end. Their `history` holds the `owners`.

    An owner is one component in one history, numbered history * `processes` + component.
    """
    parts = [Stays(owners[:0], owners[:0], now_h[:0], now_h[:0])]
    while len(owners):
        process = owners % processes
        series, until_h = (
            laws.series[process],
            rng.standard_exponential(len(owners)) / laws.process_rate_per_h[process],
        )
        may = np.flatnonzero(until_h < laws.reach_h[series, -1])
        exposure_h = laws.exposure_h(series[may], now_h[may]) + until_h[may]
        fails = exposure_h < laws.reach_h[series[may], -1]
        owners, start_h = owners[may[fails]], laws.when_exposed(series[may[fails]], exposure_h[fails])
        entry = laws.entries_of(rng, process[may[fails]])
        now_h = start_h + laws.length_h(rng, entry)
        parts.append(Stays(owners, entry, start_h, now_h))
    return together(parts)


def _covering(
    rng: np.random.Generator, laws: FailureLaws, outages: Ints, time_h: Floats
) -> tuple[Floats, Floats]:
    """Draw the start and the end, in hours, of a failure that is in each of these stages at its time."""
    series, latest_h = laws.series[laws.outages.process[outages]], time_h - laws.offset_h[outages]
    least_h, most_h = _exposures_h(laws, outages, time_h)
    start_h = laws.when_exposed(series, rng.uniform(least_h, np.maximum(most_h, least_h)))
    end_h = np.maximum(start_h + laws.length_h(rng, outages), np.nextafter(time_h, np.inf))
    # A repair of random length is found by rejection: from its start if repairs are long, and else from its length.
    left, highest = np.flatnonzero(laws.durations.law[outages] != FIXED), laws.factors.max(axis=1)
    for attempt in range(_ROUNDS):
        if not len(left):
            break
        own = np.repeat(left, min(4 ** (attempt // 2), max(_TRIES_AT_ONCE // len(left), 1)))
        length_h, chance = laws.durations.of(outages[own]).draw(rng, attempt % 2 == 1), rng.random(len(own))
        if attempt % 2:
            begin_h: Floats = latest_h[own] - rng.random(len(own)) * length_h
            factor = laws.factors[series[own], laws.step_at(begin_h)]
            fits = (begin_h >= 0) & (chance * highest[series[own]] < factor)
        else:
            begin_h = laws.when_exposed(series[own], chance * most_h[own])
            fits = begin_h + length_h > latest_h[own]
        found, first = np.unique(own[fits], return_index=True)
        start_h[found] = begin_h[fits][first]
        end_h[found] = start_h[found] + laws.offset_h[outages[found]] + length_h[fits][first]
        left = np.setdiff1d(left, found, assume_unique=True)
    return start_h, end_h
