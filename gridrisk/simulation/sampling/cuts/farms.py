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
# The steps in the margin for near misses, and the factor on the steps of the largest outage for each farm, at most.
# More aim better, and take time.
_STEPS_IN_NEAR, _STEPS_PER_FARM = 4.0, 8.0


@dataclass(frozen=True, eq=False)
class Farms(Bundle):
    """The farms' outages in some cut sets, as flat arrays. An outage takes away `fixed_mw`, and its terms in `series`.

    `start` splits the two arrays after it by cut set, and `term_start` splits the next two by outage.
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
def _step_mw(farms: Farms, cut: int, hour: int) -> tuple[float, float]:
    """Return the step of a cut set's table in this hour, and the most that its farms can lose, in MW.

    The step divides the largest outage, which is thus not rounded.
    """
    largest_mw, total_mw, own_mw, steps, process = 0.0, 0.0, 0.0, 1.0, -1
    for entry in range(farms.start[cut], farms.start[cut + 1]):
        if farms.process[farms.outage[entry]] != process:
            process, steps = farms.process[farms.outage[entry]], steps * _STEPS_PER_FARM
            total_mw, own_mw = total_mw + own_mw, 0.0
        own_mw = max(own_mw, _lost_mw(farms, entry, hour))
        largest_mw = max(largest_mw, own_mw)
    if largest_mw == 0:
        return 1.0, 0.0
    total_mw += own_mw
    steps = min(steps, np.ceil(_STEPS_IN_NEAR * largest_mw / farms.near_mw[cut]))
    return largest_mw / max(min(steps, np.floor((LEVELS - 1) * largest_mw / total_mw)), 1.0), total_mw


@kernel
def _steps(farms: Farms, entry: int, hour: int, step_mw: float) -> int:
    """Return the steps that an outage takes away in this hour."""
    return int(_lost_mw(farms, entry, hour) / step_mw + 0.5)


@compiled
def _scratch(farms: Farms, cut: int) -> tuple[Floats, Ints, Ints, Ints]:
    """Return room for a cut set's table, where its components begin, its outages, and room for their steps."""
    outages = farms.outage[farms.start[cut] : farms.start[cut + 1]]
    start = component_starts(outages, farms.process)
    return np.empty((len(start), LEVELS)), start, outages, np.empty(len(outages), np.int64)


@kernel
def _fill(farms: Farms, cut: int, hour: int, step_mw: float, probability: Floats, scratch: tuple) -> int:
    """Fill the scratch with a cut set's table for this hour, and return its number of levels."""
    table, start, outages, steps = scratch
    levels = 1
    for row in range(len(start) - 1):
        most = 0
        for entry in range(start[row], start[row + 1]):
            steps[entry] = _steps(farms, farms.start[cut] + entry, hour, step_mw)
            most = max(most, steps[entry])
        levels = min(levels + most, LEVELS)
    fill_table(table, levels, start, outages, steps, probability)
    return levels


@compiled
def measures_with_farms(
    farms: Farms, cut: int, probability: Floats, tails: Floats, margin: Floats, firm_step_mw: float
) -> Floats:
    """Return a cut set's mean measures of shortfall by hour. `tails` and `margin` are in steps of the firm units."""
    measures, scratch = np.zeros((len(margin), MEASURES)), _scratch(farms, cut)
    chance, near = scratch[0][-1], farms.near_mw[cut] / firm_step_mw
    for hour in range(len(margin)):
        step_mw, most_mw = _step_mw(farms, cut, hour)
        ratio, spare = step_mw / firm_step_mw, margin[hour] - near - (len(tails) - 2)
        if (
            spare > (most_mw / step_mw + len(scratch[1])) * ratio
        ):  # rounding adds less than a step for each farm
            continue
        for level in range(_fill(farms, cut, hour, step_mw, probability, scratch) - 1, -1, -1):
            if spare > level * ratio:
                break
            if chance[level] > 0:
                for measure in range(MEASURES):
                    mean = mean_measure(tails, measure, margin[hour] - level * ratio, near)
                    measures[hour, measure] += chance[level] * mean
    return measures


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

    `firm` has the tails of the firm units' table, the margin in its steps, and the MW in one of those.
    """
    (tails, margin, firm_step_mw), step_mw, scratch = (
        firm,
        _step_mw(farms, cut, hour)[0],
        _scratch(farms, cut),
    )
    table, start, outages, steps = scratch
    ratio, near, reach = step_mw / firm_step_mw, farms.near_mw[cut] / firm_step_mw, 0.0
    by_level = np.empty(_fill(farms, cut, hour, step_mw, probability, scratch))
    for level in range(len(by_level)):
        for measure in range(MEASURES):
            mean = mean_measure(tails, measure, margin - level * ratio, near)
            reach += factors[measure] * table[-1, level] * mean
        by_level[level] = reach
    level = pick(rng, by_level)
    add_outages_down(rng, table, level, start, outages, steps, probability, down)
    return margin - level * ratio


@kernel
def farms_down(farms: Farms, cut: int, hour: int, is_down: Floats) -> tuple[float, int, float]:
    """Return the MW that a cut set's farms lose in a state, their level in the hour's table, and its step in MW."""
    lost_mw, level, step_mw = 0.0, 0, 0.0
    for entry in range(farms.start[cut], farms.start[cut + 1]):
        if is_down[farms.outage[entry]]:
            step_mw = step_mw or _step_mw(farms, cut, hour)[0]
            lost_mw += _lost_mw(farms, entry, hour)
            level += _steps(farms, entry, hour, step_mw)
    return lost_mw, min(level, LEVELS - 1), step_mw
