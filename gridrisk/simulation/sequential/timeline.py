"""When each outage begins and ends.

Every year is independent, starts in steady state a little before its first hour, and has its own
random stream for each process, keyed by (seed, year, asset). Two variants of a study thus meet the
same failures wherever they agree.
"""

import math
from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.compiled import compiled, scrambled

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
    probability: Floats
    duration_h: Floats
    next: Ints
    rate_per_h: Floats  # from the up state, at the start of the year; 0 for later stages
    growth_per_h: Floats  # of the rate's logarithm


class Weather(NamedTuple):
    """Factors on the yearly mean rate."""

    normal_h: float
    adverse_h: float
    normal_factor: float
    adverse_factor: float


NO_WEATHER = Weather(math.inf, 0.0, 1.0, 1.0)

# ruff: noqa: NPY002 - only numba's own generator can be seeded inside a compiled loop


@compiled
def _seed(seed: int, year: int, key: np.uint64) -> None:
    np.random.seed(
        np.uint32(scrambled(scrambled(scrambled(np.uint64(seed)) + np.uint64(year)) + key) >> np.uint64(32))
    )


@compiled
def _duration_h(p: Processes, process: int, outage: int, under_way: bool) -> float:
    """Only a mode's last stage varies. One that is under way at a random moment tends to be a long one."""
    law = p.repair_law[process] if p.next[outage] < 0 else FIXED
    shape, relative = p.repair_shape[process], 1.0
    if law == EXPONENTIAL:
        return np.random.standard_exponential() * p.duration_h[outage]
    if law == LOGNORMAL:
        relative = math.exp(shape * np.random.standard_normal() + shape**2 * (0.5 if under_way else -0.5))
    elif law == WEIBULL:
        relative = np.random.standard_gamma(1 + under_way / shape) ** (1 / shape) / math.gamma(1 + 1 / shape)
    return p.duration_h[outage] * relative * (np.random.random() if under_way else 1.0)


@compiled
def _weather_changes(weather: Weather, first_h: float, last_h: float) -> Floats:
    """Times at which adverse weather begins and ends, in turn."""
    changes, now = [0.0 for _ in range(0)], first_h
    if weather.adverse_h > 0:
        if np.random.random() * (weather.normal_h + weather.adverse_h) < weather.adverse_h:
            changes.append(first_h)
        while now < last_h:
            now += np.random.standard_exponential() * (
                weather.adverse_h if len(changes) % 2 else weather.normal_h
            )
            changes.append(now)
    return np.array(changes)


@compiled
def _next_failure(
    p: Processes, process: int, weather: Weather, changes: Floats, now: float, last_h: float
) -> tuple[float, int]:
    """By thinning: candidates come at the highest rate of the present weather, and some are kept."""
    first, last = p.start[process], p.start[process + 1]
    highest = 0.0
    for outage in range(first, last):
        growth = p.growth_per_h[outage]
        highest += p.rate_per_h[outage] * (math.exp(growth * last_h) if growth > 0 else 1.0)
    while now < last_h:
        factor, until = 1.0, last_h
        if p.exposed[process] and len(changes):
            spell = np.searchsorted(changes, now, side="right")
            factor, until = (
                weather.adverse_factor if spell % 2 else weather.normal_factor,
                min(changes[spell], last_h),
            )
        now += np.random.standard_exponential() / (highest * factor)
        if now >= until:
            now = until
            continue
        left = np.random.random() * highest
        for outage in range(first, last):
            growth = p.growth_per_h[outage]
            left -= p.rate_per_h[outage] * (math.exp(growth * max(now, 0.0)) if growth else 1.0)
            if left < 0:
                return now, outage
    return last_h, -1


@compiled
def _changes(
    p: Processes, weather: Weather, seed: int, year: int, first_h: float, last_h: float
) -> tuple[Floats, Ints]:
    """Times, and what happens then: outage n begins as n + 1, and ends as -(n + 1)."""
    _seed(seed, year, _WEATHER_KEY)
    spells = _weather_changes(weather, first_h, last_h)
    times, what = [first_h], [0]
    for process in range(len(p.key)):
        _seed(seed, year, p.key[process])
        if not p.planned_start_h[process] < 0:
            outage, planned_h = p.start[process], p.planned_start_h[process]
            planned_h = np.random.random() * last_h if math.isnan(planned_h) else planned_h % last_h
            for begin in (planned_h - 2 * last_h, planned_h - last_h, planned_h):
                if begin + p.duration_h[outage] > first_h:
                    times.extend([max(begin, first_h), begin + p.duration_h[outage]])
                    what.extend([outage + 1, -outage - 1])
            continue
        now, outage, left = first_h, -1, np.random.random()
        for candidate in range(p.start[process], p.start[process + 1]):
            left -= p.probability[candidate]
            if left < 0:
                outage = candidate
                break
        under_way = outage >= 0
        while now < last_h:
            if outage < 0:
                now, outage = _next_failure(p, process, weather, spells, now, last_h)
                continue
            times.append(now)
            now += _duration_h(p, process, outage, under_way)
            times.append(now)
            what.append(outage + 1)
            what.append(-outage - 1)
            outage, under_way = p.next[outage], False
    return np.array(times), np.array(what)


@compiled
def simulate_years(
    p: Processes, weather: Weather, seed: int, first_year: int, years: int, first_h: float, last_h: float
) -> tuple[Ints, Floats, Floats, Ints]:
    """Spans in which nothing changes, in order: each one's year (from 0), start, end and state."""
    year_of, starts, ends, counts, members = [0], [0.0], [0.0], [1], [0]
    down = np.empty(len(p.next) + 3, np.int64)
    for year in range(years):
        times, what = _changes(p, weather, seed, first_year + year, first_h, last_h)
        order, count = np.argsort(times, kind="mergesort"), 0
        for step in range(len(order)):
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
            until = min(times[order[step + 1]], last_h) if step + 1 < len(order) else last_h
            if until > now:
                year_of.append(year)
                starts.append(now)
                ends.append(until)
                counts.append(count)
                for place in range(count):
                    members.append(down[place])
    states, taken = np.full((len(counts) - 1, max(counts)), -1, np.int32), 1
    for span in range(len(states)):  # the lists begin with an entry that only fixes their type
        for place in range(counts[span + 1]):
            states[span, place] = members[taken]
            taken += 1
    return np.array(year_of)[1:], np.array(starts)[1:], np.array(ends)[1:], states
