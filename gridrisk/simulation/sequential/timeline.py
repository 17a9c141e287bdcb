"""When each outage begins and ends.

Every year is independent, starts in steady state a little before its first hour, and has its own
random stream for each process, keyed by (seed, year, asset). Two variants of a study thus meet the
same failures wherever they agree.
"""

import math
from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.compiled import compiled
from gridrisk.simulation.sequential.streams import exponential, gamma, normal, start, uniform

EXPONENTIAL, LOGNORMAL, WEIBULL, FIXED = range(4)
_WEATHER_KEY = np.uint64(0)


class Processes(NamedTuple):
    """Arrays by process, then by outage."""

    start: Ints
    key: np.ndarray
    exposed: np.ndarray  # to weather
    repair_law: Ints
    repair_shape: Floats
    planned_start_h: Floats  # NaN: at random; negative: not a planned outage
    rate_series: Ints  # negative if its rate does not vary by the hour
    probability: Floats
    duration_h: Floats
    next: Ints
    rate_per_h: Floats  # from the up state, at the start of the year; 0 for later stages
    growth_per_h: Floats  # of the rate's logarithm
    rate_reach: Floats  # by series and row: the sum of the factors on a rate in all rows before


class Weather(NamedTuple):
    """Factors on the yearly mean rate."""

    normal_h: float
    adverse_h: float
    normal_factor: float
    adverse_factor: float


NO_WEATHER = Weather(math.inf, 0.0, 1.0, 1.0)


class Year(NamedTuple):
    """`first_row` is its place in `Processes.rate_reach`."""

    number: int
    first_h: float
    last_h: float
    first_row: int


@compiled
def _duration_h(stream: np.ndarray, law: int, shape: float, under_way: bool) -> float:
    """In units of the mean. One that is under way at a random moment tends to be a long one."""
    relative = 1.0
    if law == EXPONENTIAL:
        return exponential(stream)
    if law == LOGNORMAL:
        relative = math.exp(shape * normal(stream) + shape**2 * (0.5 if under_way else -0.5))
    elif law == WEIBULL:
        relative = gamma(stream, 1 + under_way / shape) ** (1 / shape) / math.gamma(1 + 1 / shape)
    return relative * (uniform(stream) if under_way else 1.0)


@compiled
def _weather_changes(stream: np.ndarray, weather: Weather, year: Year) -> Floats:
    """Times at which adverse weather begins and ends, in turn."""
    changes, now = [0.0 for _ in range(0)], year.first_h
    if weather.adverse_h > 0:
        if uniform(stream) * (weather.normal_h + weather.adverse_h) < weather.adverse_h:
            changes.append(now)
        while now < year.last_h:
            now += exponential(stream) * (weather.adverse_h if len(changes) % 2 else weather.normal_h)
            changes.append(now)
    return np.array(changes)


@compiled
def _when_exposed(reach: Floats, now: float, exposure_h: float) -> float:
    """The time at which so many more hours at the mean rate are used up. `reach` is of one year, which repeats."""
    hours, whole = len(reach) - 1, reach[-1] - reach[0]
    if whole <= 0:
        return math.inf
    turns, hour = divmod(math.floor(now), hours)
    so_far = reach[hour] - reach[0] + (now - math.floor(now)) * (reach[hour + 1] - reach[hour])
    more, wanted = divmod(so_far + exposure_h, whole)
    hour = min(int(np.searchsorted(reach, wanted + reach[0], side="right")) - 1, hours - 1)
    part = (wanted + reach[0] - reach[hour]) / max(reach[hour + 1] - reach[hour], 1e-300)
    return max((turns + more) * hours + hour + min(part, 1.0), now)


@compiled
def _add_failures(
    stream: np.ndarray,
    p: Processes,
    process: int,
    weather: Weather,
    spells: Floats,
    year: Year,
    times: Floats,
    what: Ints,
    count: int,
) -> int:
    """By thinning: candidates come at the highest rate of the present weather, and some are kept."""
    first, last, now = p.start[process], p.start[process + 1], year.first_h
    outage, left, highest = -1, uniform(stream), 0.0
    for candidate in range(first, last):
        left, growth = left - p.probability[candidate], p.growth_per_h[candidate]
        outage = candidate if left < 0 and outage < 0 else outage
        highest += p.rate_per_h[candidate] * (math.exp(growth * year.last_h) if growth > 0 else 1.0)
    under_way, series = outage >= 0, p.rate_series[process]
    while now < year.last_h and count + 2 <= len(times):
        if outage >= 0:
            law = p.repair_law[process] if p.next[outage] < 0 else FIXED  # only a mode's last stage varies
            times[count], what[count], what[count + 1] = now, outage + 1, -outage - 1
            now += p.duration_h[outage] * _duration_h(stream, law, p.repair_shape[process], under_way)
            times[count + 1], count, outage, under_way = now, count + 2, p.next[outage], False
            continue
        factor, until = 1.0, year.last_h
        if p.exposed[process] and len(spells):
            spell = np.searchsorted(spells, now, side="right")
            factor = weather.adverse_factor if spell % 2 else weather.normal_factor
            until = min(spells[spell], until)
        exposure_h = exponential(stream) / (highest * factor)
        if series < 0:
            now += exposure_h
        else:
            rows = slice(year.first_row, year.first_row + int(year.last_h) + 1)
            now = _when_exposed(p.rate_reach[series, rows], now, exposure_h)
        if now >= until:
            now = until
            continue
        left = uniform(stream) * highest
        for candidate in range(first, last):
            growth = p.growth_per_h[candidate]
            left -= p.rate_per_h[candidate] * (math.exp(growth * max(now, 0.0)) if growth else 1.0)
            outage = candidate if left < 0 and outage < 0 else outage
    return count


@compiled
def _add_changes(p: Processes, weather: Weather, seed: int, year: Year, times: Floats, what: Ints) -> int:
    """Times, and what happens then: outage n begins as n + 1, and ends as -(n + 1). Returns -1 if room runs out."""
    stream = np.zeros(1, np.uint64)
    start(stream, seed, year.number, _WEATHER_KEY)
    spells = _weather_changes(stream, weather, year)
    times[0], what[0], count = year.first_h, 0, 1
    for process in range(len(p.key)):
        start(stream, seed, year.number, p.key[process])
        if p.planned_start_h[process] < 0:
            count = _add_failures(stream, p, process, weather, spells, year, times, what, count)
        else:
            outage, planned_h, length_h = p.start[process], p.planned_start_h[process], year.last_h
            planned_h = uniform(stream) * length_h if math.isnan(planned_h) else planned_h % length_h
            for begin in (planned_h - 2 * length_h, planned_h - length_h, planned_h):
                if begin + p.duration_h[outage] > year.first_h:
                    times[count], times[count + 1] = max(begin, year.first_h), begin + p.duration_h[outage]
                    what[count], what[count + 1], count = outage + 1, -outage - 1, count + 2
        if count + 6 > len(times):
            return -1
    return count


@compiled
def _in_order(times: Floats, first_h: float, last_h: float) -> Ints:
    """A stable argsort, by buckets: times are spread evenly enough for that to take one pass."""
    bucket, start = np.empty(len(times), np.int64), np.zeros(len(times) + 2, np.int64)
    for change in range(len(times)):
        bucket[change] = int((min(times[change], last_h) - first_h) / (last_h - first_h) * len(times))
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
    """How many spans there are, and the most outages in one. The first is -1 if either does not fit."""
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
        order, count = _in_order(times[:changes], first_h, last_h), 0
        for step in range(changes):
            change, now = what[order[step]], times[order[step]]
            if change > 0:
                down[count] = change - 1
                count += 1
            elif change < 0:
                place = 0
                while down[place] != -change - 1:
                    place += 1
                count -= 1
                down[place] = down[count]
            until = min(times[order[step + 1]], last_h) if step + 1 < changes else last_h
            if until > now:
                widest = max(widest, count)
                if count > states.shape[1]:
                    return -1, widest
                year_of[written], starts[written], ends[written] = year, now, until
                for place in range(states.shape[1]):
                    states[written, place] = down[place] if place < count else -1
                written += 1
    return written, widest


def state_width(p: Processes) -> int:
    """Return a number of outages at once that is seldom exceeded."""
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
    """Spans in which nothing changes, in order: each one's year (from 0), start, end and state."""
    changes = 2 * np.sum(p.probability / p.duration_h) * np.sum(lengths_h - first_h)
    changes += len(lengths_h) * (2 + 2 * p.probability.sum() + 4 * np.sum(~(p.planned_start_h < 0)))
    room, width = int(1.2 * changes) + 64, state_width(p)
    while True:
        spans = np.empty(room, np.int64), np.empty(room), np.empty(room), np.empty((room, width), np.int32)
        count, widest = _fill_spans(p, weather, seed, (first_year, first_h, lengths_h, first_rows), spans)
        if count >= 0:
            return spans[0][:count], spans[1][:count], spans[2][:count], spans[3][:count]
        room, width = (room, 2 * widest) if widest > width else (2 * room, width)
