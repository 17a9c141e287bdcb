"""The simulated history of each year: when each outage begins and ends.

Every year is independent, starts in steady state a little before its first hour, and has its own
random stream for each process, keyed by (seed, year, asset). Two variants of a study thus meet the
same failures wherever they agree. A process whose steady state cannot be drawn outright starts earlier still.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.compiled import compiled, kernel, step
from gridrisk.simulation.sequential.spells import Spells, Weather, draw_spells
from gridrisk.simulation.sequential.streams import exponential, gamma, normal, start, uniform

EXPONENTIAL, LOGNORMAL, WEIBULL, FIXED = range(4)


class Spares(NamedTuple):
    """The pools of spares, as arrays by pool, then by component, then by outage. Cases are those of `Pool`."""

    key: np.ndarray
    stock: Ints
    lead_h: Floats
    case_weight: Floats
    on_order: Floats  # given that a spare is in stock, the chance of each number
    pool: Ints  # negative for none
    wait_for: Ints  # for the fitting of a spare, the outage that waits for it; else negative
    slower_h: Floats  # for a wait, by how much its fitting outlasts the pool's quickest
    wait_row: Ints  # its row in the next, which for all but waits is one of zeros
    wait_chance: Floats  # by row and case


class Processes(NamedTuple):
    """The failure and repair processes, as arrays by component and then by outage."""

    start: Ints
    key: np.ndarray
    exposed: Ints  # a bit for each kind of weather that reaches it
    repair_law: Ints
    repair_shape: Floats
    planned_start_h: Floats  # NaN: at random; negative: not a planned outage
    planned_delay_h: Floats  # after that start
    run_in_h: Floats  # before the year, in which it reaches its steady state
    rate_series: Ints  # negative if its rate does not vary by the hour
    probability: Floats  # given that the process does not wait for a spare
    duration_h: Floats
    next: Ints
    rate_per_h: Floats  # from the up state, at the start of the year, in its weather; 0 for later stages
    keeps_rate: Bools  # whatever the hourly factor on the rest of its process
    weather: Ints  # the bit of the kind in which it begins; 0 for normal weather
    growth_per_h: Floats  # of the rate's logarithm
    rate_reach: Floats  # by series and row: the sum of the factors on a rate in all rows before
    spares: Spares


class Changes(NamedTuple):
    """Times, and what happens then: outage n begins as n + 1, and ends as -(n + 1). `written` has their count."""

    times: Floats
    what: Ints
    written: Ints


class Year(NamedTuple):
    """One simulated year, from the start of its warm-up to its end. `first_row` is its place in `rate_reach`."""

    number: int
    first_h: float
    last_h: float
    first_row: int


@compiled
def _duration_h(stream: np.ndarray, law: int, shape: float, under_way: bool) -> float:
    """Return a random duration, in units of its mean; if `under_way`, what is left of one at a random moment."""
    relative = 1.0
    if law == EXPONENTIAL:
        return exponential(stream)
    if law == LOGNORMAL:
        relative = math.exp(shape * normal(stream) + shape**2 * (0.5 if under_way else -0.5))
    elif law == WEIBULL:
        relative = gamma(stream, 1 + under_way / shape) ** (1 / shape) / math.gamma(1 + 1 / shape)
    return relative * (uniform(stream) if under_way else 1.0)


@compiled
def _when_exposed(reach: Floats, now: float, exposure_h: float) -> float:
    """Return the time after `now` at which the integral of the hourly factor on a rate has grown by `exposure_h`.

    `reach` is the running sum of that factor over one year, which repeats.
    """
    hours, whole = len(reach) - 1, reach[-1] - reach[0]
    if whole <= 0:
        return math.inf
    turns, hour = divmod(math.floor(now), hours)
    so_far = reach[hour] - reach[0] + (now - math.floor(now)) * (reach[hour + 1] - reach[hour])
    more, wanted = divmod(so_far + exposure_h, whole)
    hour = min(int(np.searchsorted(reach, wanted + reach[0], side="right")) - 1, hours - 1)
    part = (wanted + reach[0] - reach[hour]) / max(reach[hour + 1] - reach[hour], 1e-300)
    return max((turns + more) * hours + hour + min(part, 1.0), now)


@kernel
def _drawn(stream: np.ndarray, chances: Floats) -> int:
    """Return an index drawn with these probabilities, or -1 with the probability that they leave."""
    left = uniform(stream)
    for place in range(len(chances)):
        left -= chances[place]
        if left < 0:
            return place
    return -1


@step
def _at_start(stream: np.ndarray, p: Processes, process: int) -> int:
    """Return the outage that a process is in at a random moment, or -1."""
    place = _drawn(stream, p.probability[p.start[process] : p.start[process + 1]])
    return p.start[process] + place if place >= 0 else -1


@step
def _next_failure(
    stream: np.ndarray, p: Processes, process: int, spells: Spells, year: Year, now: float
) -> tuple[float, int]:
    """Return the time and the outage of a component's next failure; the outage is -1 if the year ends first.

    By rejection sampling: candidates come at the highest rate of the present weather, and some are kept. Those that
    follow the hour race against those that keep their rate.
    """
    first, last, series = p.start[process], p.start[process + 1], p.rate_series[process]
    while now < year.last_h:
        kinds, until, highest, steady = 0, year.last_h, 0.0, 0.0
        if p.exposed[process]:
            spell = np.searchsorted(spells.end_h, now, side="right")
            kinds, until = spells.kinds[spell] & p.exposed[process], spells.end_h[spell]
        for outage in range(first, last):
            if p.weather[outage] & kinds or p.weather[outage] == kinds:
                growth = p.growth_per_h[outage]
                most = p.rate_per_h[outage] * (math.exp(growth * year.last_h) if growth > 0 else 1.0)
                if p.keeps_rate[outage]:
                    steady += most
                else:
                    highest += most
        steady_h = now + exponential(stream) / steady if steady else math.inf
        exposure_h = exponential(stream) / highest if highest else math.inf
        if series < 0 or not highest:
            now += exposure_h
        else:
            rows = slice(year.first_row, year.first_row + int(year.last_h) + 1)
            now = _when_exposed(p.rate_reach[series, rows], now, exposure_h)
        is_steady, now = steady_h < now, min(now, steady_h)
        if now >= until:
            now = until
            continue
        left = uniform(stream) * (steady if is_steady else highest)
        for outage in range(first, last):
            is_in_weather = p.weather[outage] & kinds != 0 or p.weather[outage] == kinds
            if is_in_weather and p.keeps_rate[outage] == is_steady:
                growth = p.growth_per_h[outage]
                left -= p.rate_per_h[outage] * (math.exp(growth * max(now, 0.0)) if growth else 1.0)
                if left < 0:
                    return now, outage
    return now, -1


@step
def _has_room(changes: Changes) -> bool:
    """Return whether the output can take a failure and its repair."""
    return changes.written[0] + 2 <= len(changes.times)


@step
def _add_stage(changes: Changes, outage: int, start_h: float, end_h: float) -> None:
    """Record an outage's start and end, unless it is over before the warm-up begins or there is no room."""
    if _has_room(changes) and end_h > changes.times[0]:
        times, what, at = changes.times, changes.what, changes.written[0]
        times[at], times[at + 1], what[at], what[at + 1] = start_h, end_h, outage + 1, -outage - 1
        changes.written[0] += 2


@kernel
def _add_failures(
    stream: np.ndarray,
    p: Processes,
    process: int,
    spells: Spells,
    year: Year,
    outage: int,
    now: float,
    changes: Changes,
) -> tuple[float, int]:
    """Record a component's outages from `now` on, beginning with the `outage` under way, if any.

    It stops after the fitting of a spare, and returns that time and the outage of waiting for one; else (inf, -1).
    """
    under_way = True
    while now < year.last_h and _has_room(changes):
        if outage < 0:
            (now, outage), under_way = _next_failure(stream, p, process, spells, year, now), False
            continue
        wait = p.spares.wait_for[outage]
        law = p.repair_law[process] if p.next[outage] < 0 and wait < 0 else FIXED  # only a repair varies
        end_h = now + p.duration_h[outage] * _duration_h(stream, law, p.repair_shape[process], under_way)
        _add_stage(changes, outage, now, end_h)
        if wait >= 0:
            return end_h, wait
        now, outage, under_way = end_h, p.next[outage], False
    return math.inf, -1


@compiled
def _add_pool(p: Processes, pool: int, spells: Spells, seed: int, year: Year, changes: Changes) -> None:
    """Record the outages of the components that share a pool of spares, demand by demand and delivery by delivery.

    Fitting takes a fixed time, so it is put before the wait without changing the outage's length. Each demand for a
    spare is then dated at its failure plus the pool's quickest fitting, so that all are delayed alike.
    """
    s, members = p.spares, np.flatnonzero(p.spares.pool == pool)
    size, stream = len(members), np.zeros(1, np.uint64)
    first_h = min(year.first_h, -p.run_in_h[members[0]])
    streams, wait = np.zeros((size, 1), np.uint64), np.full(size, -1)
    fitted_h, demand_h = np.full(size, first_h), np.full(size, math.inf)
    turn = np.full(size, math.inf)  # since when it waits
    start(stream, seed, year.number, s.key[pool])
    case, below_stock = max(_drawn(stream, s.case_weight[pool]), 0), max(_drawn(stream, s.on_order[pool]), 0)
    on_order = s.stock[pool] if case else below_stock
    for m in range(size):
        start(streams[m], seed, year.number, p.key[members[m]])
        first, last = p.start[members[m]], p.start[members[m] + 1]
        waiting, since_h = _drawn(stream, s.wait_chance[:, case][s.wait_row[first:last]]), uniform(stream)
        outage = _at_start(streams[m], p, members[m])
        if waiting >= 0:
            wait[m], turn[m], on_order = first + waiting, first_h - since_h, on_order + 1
        else:
            fitted_h[m], wait[m] = _add_failures(
                streams[m], p, members[m], spells, year, outage, first_h, changes
            )
            demand_h[m] = fitted_h[m] - s.slower_h[wait[m]]
    law, shape, due_h = p.repair_law[members[0]], p.repair_shape[members[0]], [math.inf]
    for _ in range(on_order):
        heapq.heappush(due_h, first_h + s.lead_h[pool] * _duration_h(stream, law, shape, True))
    while min(demand_h.min(), due_h[0]) < year.last_h:
        m = int(np.argmin(demand_h))
        if demand_h[m] < due_h[0]:
            now, demand_h[m] = demand_h[m], math.inf
            heapq.heappush(due_h, now + s.lead_h[pool] * _duration_h(streams[m], law, shape, False))
            if len(due_h) - 1 > s.stock[pool]:
                turn[m] = now
                continue
            back_h = fitted_h[m]
        else:
            now, m = heapq.heappop(due_h), int(np.argmin(turn))
            if turn[m] == math.inf:
                continue
            back_h, turn[m] = max(now + s.slower_h[wait[m]], fitted_h[m]), math.inf
            _add_stage(changes, wait[m], fitted_h[m], back_h)
        fitted_h[m], wait[m] = _add_failures(streams[m], p, members[m], spells, year, -1, back_h, changes)
        demand_h[m] = fitted_h[m] - s.slower_h[wait[m]]
    for m in range(size):
        if turn[m] < math.inf and fitted_h[m] < year.last_h:
            _add_stage(changes, wait[m], fitted_h[m], year.last_h)


@compiled
def _add_changes(p: Processes, weather: Weather, seed: int, year: Year, times: Floats, what: Ints) -> int:
    """Write a year's `Changes` to `times` and `what`, unsorted, and return their number; -1 if room runs out."""
    stream, changes = np.zeros(1, np.uint64), Changes(times, what, np.ones(1, np.int64))
    spells = draw_spells(
        weather,
        seed,
        year.number,
        min(year.first_h, -p.run_in_h.max() if len(p.key) else 0.0),
        year.first_h,
        year.last_h,
    )
    times[0], what[0] = year.first_h, 0
    for process in range(len(p.key)):
        start(stream, seed, year.number, p.key[process])
        if not p.planned_start_h[process] < 0:
            outage, planned_h, length_h = p.start[process], p.planned_start_h[process], year.last_h
            planned_h = uniform(stream) * length_h if math.isnan(planned_h) else planned_h
            planned_h = (planned_h + p.planned_delay_h[process]) % length_h
            for begin in (planned_h - 2 * length_h, planned_h - length_h, planned_h):
                if begin + p.duration_h[outage] > year.first_h:
                    _add_stage(changes, outage, max(begin, year.first_h), begin + p.duration_h[outage])
        elif p.spares.pool[process] < 0:
            first_h = min(year.first_h, -p.run_in_h[process])
            _add_failures(stream, p, process, spells, year, _at_start(stream, p, process), first_h, changes)
    for pool in range(len(p.spares.key)):
        _add_pool(p, pool, spells, seed, year, changes)
    return changes.written[0] if _has_room(changes) else -1


@compiled
def _in_order(times: Floats, first_h: float, last_h: float) -> Ints:
    """Return a stable argsort, by buckets: times are spread evenly enough for that to take one pass."""
    bucket, start = np.empty(len(times), np.int64), np.zeros(len(times) + 2, np.int64)
    for change in range(len(times)):
        within_h = max(min(times[change], last_h) - first_h, 0.0)
        bucket[change] = int(within_h / (last_h - first_h) * len(times))
        start[bucket[change] + 1] += 1
    start = np.cumsum(start)
    order, next_free = np.empty(len(times), np.int64), start.copy()
    for change in range(len(times)):
        place = next_free[bucket[change]]
        next_free[bucket[change]] += 1
        while place > start[bucket[change]] and times[order[place - 1]] > times[change]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = change
    return order


@compiled
def _fill_spans(
    p: Processes,
    weather: Weather,
    seed: int,
    years: tuple[int, float, Floats, Ints],
    spans: tuple[Ints, Floats, Floats, Ints],
) -> tuple[int, int]:
    """Fill in the spans, and return their number and the most outages in one; the first is -1 if room runs out."""
    (first_year, first_h, lengths_h, first_rows), (year_of, starts, ends, states) = years, spans
    times, what = np.empty(len(starts)), np.empty(len(starts), np.int64)
    down, written, widest = np.empty(len(p.next) + 3, np.int32), 0, 1
    for year in range(len(lengths_h)):
        last_h = lengths_h[year]
        changes = _add_changes(
            p, weather, seed, Year(first_year + year, first_h, last_h, first_rows[year]), times, what
        )
        if changes < 0 or written + changes > len(starts):
            return -1, widest
        order, count, freed = _in_order(times[:changes], first_h, last_h), 0, 0
        for turn in range(changes):
            change, now = what[order[turn]], times[order[turn]]
            if change > 0:
                # Outages stay in the order of their failures, so a later stage takes the place of the one before.
                follows = turn > 0 and what[order[turn - 1]] < 0 and times[order[turn - 1]] == now
                place = count
                while follows and place > freed:
                    down[place] = down[place - 1]
                    place -= 1
                down[place] = change - 1
                count += 1
            elif change < 0:
                freed = 0
                while down[freed] != -change - 1:
                    freed += 1
                count -= 1
                for place in range(freed, count):
                    down[place] = down[place + 1]
            until = min(times[order[turn + 1]], last_h) if turn + 1 < changes else last_h
            if until > max(now, first_h):
                widest = max(widest, count)
                if count > states.shape[1]:
                    return -1, widest
                year_of[written], starts[written], ends[written] = year, max(now, first_h), until
                for place in range(states.shape[1]):
                    states[written, place] = down[place] if place < count else -1
                written += 1
    return written, widest


def state_width(p: Processes) -> int:
    """Return the columns to allow for a state: a number of simultaneous outages that is seldom exceeded."""
    return int(p.probability.sum() + 5 * np.sqrt(p.probability.sum())) + 4


def simulate_years(
    p: Processes,
    weather: Weather,
    seed: int,
    first_year: int,
    first_h: float,
    lengths_h: Floats,
    first_rows: Ints,
) -> tuple[Ints, Floats, Floats, Ints]:
    """Return the spans of constant outages in order: each one's year (from 0), start, end and state.

    A state lists its oldest outage first.
    """
    changes = 2 * np.sum(p.probability / p.duration_h) * np.sum(lengths_h - first_h)
    changes += len(lengths_h) * (2 + 2 * p.probability.sum() + 4 * np.sum(~(p.planned_start_h < 0)))
    room, width = int(1.2 * changes) + 64, state_width(p)
    while True:
        spans = np.empty(room, np.int64), np.empty(room), np.empty(room), np.empty((room, width), np.int32)
        count, widest = _fill_spans(p, weather, seed, (first_year, first_h, lengths_h, first_rows), spans)
        if count >= 0:
            return spans[0][:count], spans[1][:count], spans[2][:count], spans[3][:count]
        room, width = (room, 2 * widest) if widest > width else (2 * room, width)
