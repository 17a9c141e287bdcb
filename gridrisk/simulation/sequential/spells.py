"""The spells of adverse weather in a simulated year."""

from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.compiled import compiled
from gridrisk.simulation.sequential.streams import exponential, start, uniform


class Weather(NamedTuple):
    """The kinds of adverse weather, as arrays: the mean hours between their periods, and within one."""

    key: np.ndarray
    normal_h: Floats
    adverse_h: Floats


class Spells(NamedTuple):
    """One year's weather: when each spell ends, and a bit for each kind that holds in it."""

    end_h: Floats
    kinds: Ints


@compiled
def _walk(stream: np.ndarray, weather: Weather, holding: int, length_h: float) -> Spells:
    """Return the spells from a moment at which these kinds hold, timed from then. The last one ends at `length_h`."""
    count = len(weather.key)
    end_h, kinds, change_h = [0.0 for _ in range(0)], [0 for _ in range(0)], np.empty(count)
    for kind in range(count):
        mean_h = weather.adverse_h[kind] if holding >> kind & 1 else weather.normal_h[kind]
        change_h[kind] = exponential(stream[kind]) * mean_h
    while count and change_h.min() < length_h:
        kind = int(np.argmin(change_h))
        end_h.append(change_h[kind])
        kinds.append(holding)
        holding ^= 1 << kind
        mean_h = weather.adverse_h[kind] if holding >> kind & 1 else weather.normal_h[kind]
        change_h[kind] += exponential(stream[kind]) * mean_h
    end_h.append(length_h)
    kinds.append(holding)
    return Spells(np.array(end_h), np.array(kinds))


@compiled
def draw_spells(
    weather: Weather, seed: int, year: int, since_h: float, first_h: float, last_h: float
) -> Spells:
    """Return the spells from `since_h` to `last_h`. Those from `first_h` on are the same for any `since_h`."""
    stream, holding = np.zeros((len(weather.key), 1), np.uint64), 0
    for kind in range(len(weather.key)):
        start(stream[kind], seed, year, weather.key[kind])
        normal_h, adverse_h = weather.normal_h[kind], weather.adverse_h[kind]
        holding += (uniform(stream[kind]) * (normal_h + adverse_h) < adverse_h) << kind
    own = _walk(stream, weather, holding, last_h - first_h)
    past = _walk(stream, weather, holding, first_h - since_h)
    count = len(past.kinds) - 1  # its latest spell goes on as the first of the year
    end_h, kinds = np.empty(count + len(own.kinds)), np.empty(count + len(own.kinds), np.int64)
    for spell in range(count):
        end_h[spell], kinds[spell] = first_h - past.end_h[count - 1 - spell], past.kinds[count - spell]
    for spell in range(len(own.kinds)):
        end_h[count + spell], kinds[count + spell] = first_h + own.end_h[spell], own.kinds[spell]
    end_h[-1] = last_h  # whatever the rounding
    return Spells(end_h, kinds)
