"""Compiled kernels for cut sets, which `cut_sets.py` defines.

`farms` is None if no cut set has any, which spares most studies the compiling of that code.
"""

from dataclasses import dataclass

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.bundles import Bundle
from gridrisk.core.compiled import compiled, kernel
from gridrisk.simulation.sampling.cuts.farms import Farms, draw_farms, farms_down, fill_measures
from gridrisk.simulation.sampling.cuts.outage_tables import (
    LEVELS,
    MEASURES,
    add_outages_down,
    component_starts,
    emphasis,
    fill_table,
    fill_tails,
    mean_measure,
    pick,
)

# So many cut sets go through a block of hours in turn, while its series are in the cache. Chosen by judgement.
_CUTS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Packed(Bundle):
    """Cut sets as flat arrays. Each `*_start` splits the arrays after it by cut set; `keyed_start`, by contingency."""

    member_start: Ints
    member: Ints
    keyed_start: Ints  # cut sets by one of their contingencies, and last those that have none
    keyed: Ints
    unit_start: Ints
    unit: Ints  # the firm ones; ascending, so that those of a component are together
    unit_mw: Floats
    unit_steps: Ints
    term_start: Ints
    term_series: Ints
    term_mw: Floats
    step_mw: Floats
    rounding_mw: Floats  # what counting in steps adds, on average
    near_mw: Floats
    series: Floats  # by series and hour
    hour_weight: Floats
    effect: Ints  # by outage, like the next
    process: Ints
    split_start: Ints
    split_demand: Ints
    split_share: Floats
    is_total: Bools


@kernel
def _levels(cuts: Packed, cut: int) -> int:
    """Return the number of levels in the table of a cut set's firm units."""
    return LEVELS if cuts.unit_start[cut] < cuts.unit_start[cut + 1] else 1


@compiled
def _table(cuts: Packed, cut: int, probability: Floats) -> tuple[Floats, Ints, Ints, Ints]:
    """Return the table of a cut set's firm units, where each component begins, and their outages with steps."""
    first, last = cuts.unit_start[cut], cuts.unit_start[cut + 1]
    outages, steps = cuts.unit[first:last], cuts.unit_steps[first:last]
    start = component_starts(outages, cuts.process)
    table = np.empty((len(start), _levels(cuts, cut)))
    fill_table(table, table.shape[1], start, outages, steps, probability)
    return table, start, outages, steps


@compiled
def _by_hour(
    cuts: Packed, farms: Farms | None, cut: int, probability: Floats, tails: Floats, block: int, blocks: int
) -> tuple[int, Floats, Floats]:
    """Return the first hour of one of so many blocks, and by hour of it a cut set's margin in steps and its measures.

    The measures of shortfall are means over the units' outages, times the hour's weight. `tails` are the firm units'.
    """
    first, last = block * len(cuts.hour_weight) // blocks, (block + 1) * len(cuts.hour_weight) // blocks
    margin, measures = np.zeros(last - first), np.zeros((last - first, MEASURES))
    for term in range(cuts.term_start[cut], cuts.term_start[cut + 1]):
        values, mw = cuts.series[cuts.term_series[term]][first:last], cuts.term_mw[term]
        for hour in range(len(margin)):
            margin[hour] += mw * values[hour]
    near, weight = cuts.near_mw[cut] / cuts.step_mw[cut], cuts.hour_weight[first:last]
    for hour in range(len(margin)):
        margin[hour] = (cuts.rounding_mw[cut] - margin[hour]) / cuts.step_mw[cut]
    if farms is not None and farms.start[cut] < farms.start[cut + 1]:
        fill_measures(measures, farms, cut, first, weight, probability, (tails, margin, cuts.step_mw[cut]))
        return first, margin, measures
    for hour in range(len(margin)):
        if margin[hour] - near < len(tails) - 2:
            for measure in range(MEASURES):
                measures[hour, measure] = weight[hour] * mean_measure(tails, measure, margin[hour], near)
    return first, margin, measures


@compiled
def shortfalls(cuts: Packed, farms: Farms | None, probability: Floats, blocks: int) -> tuple[Floats, Ints]:
    """Return each cut set's measures of shortfall in each of so many blocks of hours, and its critical hour."""
    sums, critical = np.zeros((len(cuts.step_mw), blocks, MEASURES)), np.zeros(len(cuts.step_mw), np.int64)
    least, tails = np.full(len(sums), np.inf), np.empty((_CUTS_AT_ONCE, LEVELS + 1, 2))
    for start in range(0, len(sums), _CUTS_AT_ONCE):
        for block in range(blocks):
            for cut in range(start, min(start + _CUTS_AT_ONCE, len(sums))):
                own = tails[cut - start][: _levels(cuts, cut) + 1]
                if block == 0:
                    fill_tails(own, _table(cuts, cut, probability)[0][-1])
                first, margin, measures = _by_hour(cuts, farms, cut, probability, own, block, blocks)
                for hour in range(len(margin)):
                    for measure in range(MEASURES):
                        sums[cut, block, measure] += measures[hour, measure]
                    if margin[hour] < least[cut]:
                        critical[cut], least[cut] = first + hour, margin[hour]
    return sums, critical


@compiled
def draw_shortfalls(
    rng: np.random.Generator,
    cuts: Packed,
    farms: Farms | None,
    factors: Floats,
    draws: Ints,
    probability: Floats,
    drawn: Ints,
    states: Ints,
) -> tuple[Ints, Ints, Ints]:
    """Return the unit outages drawn for the `states`, their number by state, and the hours.

    `draws` is the number of states for each of the `drawn` cut sets and each block of hours. The components that are
    drawn anew are struck from `states` in place.
    """
    down, counts, hours = [np.int64(0)][:0], np.zeros(len(states), np.int64), np.zeros(len(states), np.int64)
    redrawn_for, row = np.full(len(cuts.effect), -1), 0
    for number in range(len(drawn)):
        cut = drawn[number]
        table, start, outages, steps = _table(cuts, cut, probability)
        tails, by_level = np.empty((table.shape[1] + 1, 2)), np.empty(table.shape[1])
        near = cuts.near_mw[cut] / cuts.step_mw[cut]
        fill_tails(tails, table[-1])
        for outage in outages:
            redrawn_for[cuts.process[outage]] = cut
        if farms is not None:
            for outage in farms.outage[farms.start[cut] : farms.start[cut + 1]]:
                redrawn_for[cuts.process[outage]] = cut
        for block in range(draws.shape[1]):
            if not draws[number, block]:
                continue
            first, margins, measures = _by_hour(cuts, farms, cut, probability, tails, block, draws.shape[1])
            by_hour = _running_sum(measures, factors[cut])
            for _ in range(draws[number, block]):
                hour, reach, so_far = pick(rng, by_hour), 0.0, len(down)
                hours[row], margin = first + hour, margins[hour]
                if farms is not None and farms.start[cut] < farms.start[cut + 1]:
                    firm = tails, margin, cuts.step_mw[cut]
                    margin = draw_farms(rng, farms, cut, hours[row], probability, factors[cut], firm, down)
                lowest = int(max(margin - near, 0.0))  # lower levels are not even near a loss
                for level in range(lowest, len(by_level)):
                    reach += table[-1, level] * emphasis(factors[cut], level, margin, near)
                    by_level[level] = reach
                level = lowest + pick(rng, by_level[lowest:])
                add_outages_down(rng, table, len(by_level), level, start, outages, steps, probability, down)
                counts[row] = len(down) - so_far
                for column in range(states.shape[1]):
                    if states[row, column] >= 0 and redrawn_for[cuts.process[states[row, column]]] == cut:
                        states[row, column] = -1
                row += 1
    return np.array(down), counts, hours


@compiled
def _running_sum(measures: Floats, factors: Floats) -> Floats:
    """Return the running sum over hours of the measures of shortfall, each times its factor."""
    sums, reach = np.empty(len(measures)), 0.0
    for hour in range(len(measures)):
        own = 0.0
        for measure in range(MEASURES):
            own += factors[measure] * measures[hour, measure]
        reach += own
        sums[hour] = reach
    return sums


@kernel
def _present_cuts(
    cuts: Packed, state: Ints, odds: Floats, by_effect: Floats, found: Ints, product: Floats
) -> int:
    """Write to `found` the cut sets whose contingencies are all in the state, and return their number.

    `product` gets, for each, the product of those contingencies' summed `odds`. `by_effect` is scratch, left at zero.
    """
    count = 0
    for outage in state:
        if outage >= 0 and cuts.effect[outage] >= 0:
            by_effect[cuts.effect[outage]] += odds[outage]
    for column in range(len(state) + 1):
        key = len(cuts.keyed_start) - 2
        if column < len(state):
            key = cuts.effect[state[column]] if state[column] >= 0 else -1
            for earlier in state[:column]:
                if earlier >= 0 and cuts.effect[earlier] == key:
                    key = -1
        if key < 0:
            continue
        for cut in cuts.keyed[cuts.keyed_start[key] : cuts.keyed_start[key + 1]]:
            together = 1.0
            for entry in range(cuts.member_start[cut], cuts.member_start[cut + 1]):
                together *= by_effect[cuts.member[entry]]
            if together > 0:
                found[count], product[count] = cut, together
                count += 1
    for outage in state:
        if outage >= 0 and cuts.effect[outage] >= 0:
            by_effect[cuts.effect[outage]] = 0.0
    return count


@kernel
def _shortfall(cuts: Packed, cut: int, is_down: Floats, level: Floats, hour: int) -> tuple[float, float, int]:
    """Return a cut set's shortfall in MW with all units up, then what firm units add in MW, and in steps.

    `level` is a cache that this updates: each series's value and, in a second row, the hour that it is for.
    """
    base_mw, units_mw, steps = 0.0, 0.0, 0
    for term in range(cuts.term_start[cut], cuts.term_start[cut + 1]):
        series = cuts.term_series[term]
        if level[1, series] != hour:
            level[0, series], level[1, series] = cuts.series[series, hour], hour
        base_mw += cuts.term_mw[term] * level[0, series]
    for entry in range(cuts.unit_start[cut], cuts.unit_start[cut + 1]):
        if is_down[cuts.unit[entry]]:
            units_mw, steps = units_mw + cuts.unit_mw[entry], steps + cuts.unit_steps[entry]
    return base_mw, units_mw, min(steps, LEVELS - 1)


@compiled
def densities(
    cuts: Packed, farms: Farms | None, factors: Floats, odds: Floats, states: Ints, hours: Ints
) -> Floats:
    """Return how much more often than plain sampling the cut sets' draws give each state.

    `factors` include each cut set's chance of being drawn, and `odds` is an outage's chance over its probability.
    """
    density, by_effect = np.zeros(len(states)), np.zeros(len(cuts.keyed_start))
    found, product = np.empty(len(factors), np.int64), np.empty(len(factors))
    is_down = np.zeros(len(odds) + 1)
    by_series = np.full((2, len(cuts.series)), -1.0)
    for row in range(len(states)):
        for outage in states[row]:
            is_down[outage] = 1
        for match in range(_present_cuts(cuts, states[row], odds, by_effect, found, product)):
            cut = found[match]
            base_mw, _, level = _shortfall(cuts, cut, is_down, by_series, hours[row])
            margin = (cuts.rounding_mw[cut] - base_mw) / cuts.step_mw[cut]
            if farms is not None:
                _, farm_level, step_mw = farms_down(farms, cut, hours[row], is_down)
                margin -= farm_level * (step_mw / cuts.step_mw[cut])
            near = cuts.near_mw[cut] / cuts.step_mw[cut]
            density[row] += product[match] * emphasis(factors[cut], level, margin, near)
        for outage in states[row]:
            is_down[outage] = 0
    return density


@compiled
def predictions(
    cuts: Packed,
    farms: Farms | None,
    states: Ints,
    hours: Ints,
    near: float,
    asked: tuple[Ints, Ints, Floats, Floats],
    demands: int,
) -> tuple[Floats, Floats]:
    """Return the largest loss in MW that a cut set predicts for each asked load, and the sum over the cut sets.

    `asked` has the two index arrays of a sparse matrix by state and load, then each entry's demand and its loss in MW.
    `near` times `near_mw` is added to each shortfall. `CutModel.predicted_mw` has the rule for losses that are shared.
    """
    start, load, wanted_mw, shared_mw = asked
    largest, total, place = np.zeros(len(load)), np.zeros(len(load)), np.full(demands, -1)
    found, product = np.empty(len(cuts.step_mw), np.int64), np.empty(len(cuts.step_mw))
    by_effect, ones = np.zeros(len(cuts.keyed_start)), np.ones(len(cuts.effect))
    is_down = np.zeros(len(cuts.effect) + 1)
    by_series = np.full((2, len(cuts.series)), -1.0)
    for row in range(len(states)):
        if start[row] == start[row + 1]:
            continue
        for outage in states[row]:
            is_down[outage] = 1
        for entry in range(start[row], start[row + 1]):
            place[load[entry]] = entry
        for cut in found[: _present_cuts(cuts, states[row], ones, by_effect, found, product)]:
            base_mw, units_mw, _ = _shortfall(cuts, cut, is_down, by_series, hours[row])
            if farms is not None:
                units_mw += farms_down(farms, cut, hours[row], is_down)[0]
            short_mw, together_mw = base_mw + units_mw + near * cuts.near_mw[cut], 0.0
            first, last = cuts.split_start[cut], cuts.split_start[cut + 1]
            if short_mw <= 0:
                continue
            for part in range(first, last):
                if place[cuts.split_demand[part]] >= start[row]:
                    together_mw += shared_mw[place[cuts.split_demand[part]]]
            short_mw = np.inf if last - first > 1 and together_mw <= short_mw else short_mw
            for part in range(first, last):
                own = place[cuts.split_demand[part]]
                if own >= start[row]:
                    own_mw = wanted_mw[own] if cuts.is_total[cut] else short_mw * cuts.split_share[part]
                    largest[own], total[own] = max(largest[own], own_mw), total[own] + own_mw
        for outage in states[row]:
            is_down[outage] = 0
    return largest, total
