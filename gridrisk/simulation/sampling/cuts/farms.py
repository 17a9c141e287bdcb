"""The outages of a cut set's large wind and solar farms, which take away more in some hours than in others.

They have a capacity outage probability table for each hour, in steps of its own. Each level of it narrows the margin
that is left for the firm units.
"""

from dataclasses import dataclass

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.bundles import Bundle
from gridrisk.core.compiled import compiled, kernel
from gridrisk.simulation.sampling.cuts.outage_tables import (
    LEVELS,
    MEASURES,
    add_outages_down,
    component_starts,
    fill_table,
    mean_measure,
    pick,
)

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# A step need be no finer than the margin for near misses over the first figure, or than the largest outage over the
# second to the power of the number of farms. Higher figures aim better, and take time.
_STEPS_IN_NEAR, _STEPS_PER_FARM = 4.0, 16.0
_NO_OUTPUT = 1e-6  # of the margin for near misses: a smaller loss is rounding


@dataclass(frozen=True, eq=False)
class Farms(Bundle):
    """The farms' outages in some cut sets, as flat arrays. An outage takes away `fixed_mw`, and its terms in `series`.

    `start` splits the two arrays after it by cut set, and `term_start` splits the next two by outage. After the
    outages comes one more entry for each cut set, with the whole output of its farms.
    """

    start: Ints
    outage: Ints  # ascending, so that those of a component are together
    fixed_mw: Floats
    term_start: Ints
    term_series: Ints
    term_mw: Floats
    near_mw: Floats  # by cut set
    series: Floats  # by series and hour
    process: Ints  # by outage of the model


@kernel
def _lost_mw(farms: Farms, entry: int, hour: int) -> float:
    """Return the MW that an outage takes away in this hour."""
    lost_mw = farms.fixed_mw[entry]
    for term in range(farms.term_start[entry], farms.term_start[entry + 1]):
        lost_mw += farms.term_mw[term] * farms.series[farms.term_series[term], hour]
    return max(lost_mw, 0.0)


@kernel
def _scale(farms: Farms, cut: int, hour: int) -> tuple[float, int, float]:
    """Return the step in MW of a cut set's table in this hour, its top level, and the most MW that can be lost.

    The step divides the largest outage, which is thus not rounded. A farm and its transformer may both be down, but
    no more can be lost than all farms give.
    """
    most_mw = _lost_mw(farms, len(farms.outage) + cut, hour)
    largest_mw, own_mw, steps, process = 0.0, 0.0, 1.0, -1
    for entry in range(farms.start[cut], farms.start[cut + 1]):
        if farms.process[farms.outage[entry]] != process:
            process, steps = farms.process[farms.outage[entry]], steps * _STEPS_PER_FARM
            most_mw, own_mw = most_mw + own_mw, 0.0
        own_mw, largest_mw = max(own_mw, farms.fixed_mw[entry]), max(largest_mw, _lost_mw(farms, entry, hour))
    if largest_mw <= _NO_OUTPUT * farms.near_mw[cut]:
        return farms.near_mw[cut], 0, 0.0
    most_mw = max(most_mw + own_mw, largest_mw)
    steps = min(steps, np.ceil(_STEPS_IN_NEAR * largest_mw / farms.near_mw[cut]))
    step_mw = largest_mw / max(min(steps, np.floor((LEVELS - 1) * largest_mw / most_mw)), 1.0)
    return step_mw, min(_steps(farms, cut, most_mw, step_mw), LEVELS - 1), most_mw


@kernel
def _steps(farms: Farms, cut: int, lost_mw: float, step_mw: float) -> int:
    """Return a loss in whole steps. Coarse steps round it up, since a state that is underrated might never be drawn."""
    return int(lost_mw / step_mw + 1 - min(farms.near_mw[cut] / _STEPS_IN_NEAR / step_mw, 1.0) / 2)


@compiled
def _scratch(farms: Farms, cut: int) -> tuple[Floats, Ints, Ints, Ints]:
    """Return room for a cut set's table, where its components begin, its outages, and room for their steps."""
    outages = farms.outage[farms.start[cut] : farms.start[cut + 1]]
    start = component_starts(outages, farms.process)
    return np.empty((len(start), LEVELS)), start, outages, np.empty(len(outages), np.int64)


@kernel
def _fill(
    farms: Farms, cut: int, hour: int, step_mw: float, top: int, probability: Floats, scratch: tuple
) -> None:
    """Fill the scratch with a cut set's table for this hour, up to the level `top`."""
    table, start, outages, steps = scratch
    for entry in range(len(steps)):
        steps[entry] = min(_steps(farms, cut, _lost_mw(farms, farms.start[cut] + entry, hour), step_mw), top)
    fill_table(table, top + 1, start, outages, steps, probability)


@compiled
def fill_measures(
    measures: Floats,
    farms: Farms,
    cut: int,
    first: int,
    weight: Floats,
    probability: Floats,
    firm: tuple[Floats, Floats, float],
) -> None:
    """Add a cut set's mean measures of shortfall, times their `weight`, for the hours from `first` on.

    `firm` has the tails of the firm units' table, each hour's margin in its steps, and the MW in one of those.
    """
    (tails, margin, firm_step_mw), scratch = firm, _scratch(farms, cut)
    chance, near = scratch[0][-1], farms.near_mw[cut] / firm_step_mw
    for hour in range(len(margin)):
        step_mw, top, _ = _scale(farms, cut, first + hour)
        ratio, spare = step_mw / firm_step_mw, margin[hour] - near - (len(tails) - 2)
        if spare > top * ratio:
            continue
        _fill(farms, cut, first + hour, step_mw, top, probability, scratch)
        for level in range(top, -1, -1):
            if spare > level * ratio:
                break
            if chance[level] > 0:
                for measure in range(MEASURES):
                    mean = mean_measure(tails, measure, margin[hour] - level * ratio, near)
                    measures[hour, measure] += weight[hour] * chance[level] * mean


@compiled
def draw_farms(
    rng: np.random.Generator,
    farms: Farms,
    cut: int,
    hour: int,
    probability: Floats,
    factors: Floats,
    firm: tuple[Floats, float, float],
    down: list,
) -> float:
    """Draw a cut set's farms in this hour, append their outages to `down`, and return the margin that they leave.

    `firm` is as for `fill_measures`, with this hour's margin alone.
    """
    (tails, margin, firm_step_mw), (step_mw, top, _), scratch = (
        firm,
        _scale(farms, cut, hour),
        _scratch(farms, cut),
    )
    _fill(farms, cut, hour, step_mw, top, probability, scratch)
    (table, start, outages, steps), by_level = scratch, np.empty(top + 1)
    ratio, near, reach = step_mw / firm_step_mw, farms.near_mw[cut] / firm_step_mw, 0.0
    for level in range(top + 1):
        for measure in range(MEASURES):
            mean = mean_measure(tails, measure, margin - level * ratio, near)
            reach += factors[measure] * table[-1, level] * mean
        by_level[level] = reach
    level = pick(rng, by_level)
    add_outages_down(rng, table, top + 1, level, start, outages, steps, probability, down)
    return margin - level * ratio


@kernel
def farms_down(farms: Farms, cut: int, hour: int, is_down: Floats) -> tuple[float, int, float]:
    """Return the MW that a cut set's farms lose in a state, their level in the hour's table, and its step in MW."""
    lost_mw, level, step_mw, top, most_mw = 0.0, 0, 0.0, 0, 0.0
    for entry in range(farms.start[cut], farms.start[cut + 1]):
        if is_down[farms.outage[entry]]:
            if not step_mw:
                step_mw, top, most_mw = _scale(farms, cut, hour)
            own_mw = _lost_mw(farms, entry, hour)
            lost_mw, level = lost_mw + own_mw, level + _steps(farms, cut, own_mw, step_mw)
    return min(lost_mw, most_mw), min(level, top), step_mw
