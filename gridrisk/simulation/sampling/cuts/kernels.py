"""Compiled kernels for cut sets, which `cut_sets.py` defines.

A cut set's unit outages are counted in whole steps, so that their sum has an exact distribution: a capacity
outage probability table. Draws and densities use the same steps, so rounding costs efficiency and never bias.
The four *measures* of shortfall are its size in steps, whether there is one, and that with two margins for near misses.
"""

from dataclasses import dataclass

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.bundles import Bundle
from gridrisk.core.compiled import compiled, kernel

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The levels of a capacity outage table; the last stands for all above it. More aim better, and take time.
LEVELS = 256
MEASURES = 4
ENERGY, LOSS = 0, 1
_WINDOWS = (0.0, 0.0, 0.2, 1.0)  # by measure: the part of `near_mw` that a state may be short of a loss


@dataclass(frozen=True, eq=False)
class Packed(Bundle):
    """Cut sets as flat arrays. Each `*_start` splits the arrays after it by cut set; `keyed_start`, by contingency."""

    member_start: Ints
    member: Ints
    keyed_start: Ints  # cut sets by one of their contingencies, and last those that have none
    keyed: Ints
    unit_start: Ints
    unit: Ints  # ascending, so that those of a component are together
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


@compiled
def _table(cuts: Packed, cut: int, probability: Floats) -> tuple[Floats, Ints]:
    """Return a cut set's capacity outage probability table, and where each component's outages begin.

    Row k is the distribution of the steps of capacity lost in the first k components.
    """
    first, last = cuts.unit_start[cut], cuts.unit_start[cut + 1]
    start, count = np.full(last - first + 1, last), 0
    for entry in range(first, last):
        if entry == first or cuts.process[cuts.unit[entry]] != cuts.process[cuts.unit[entry - 1]]:
            start[count] = entry
            count += 1
    table = np.zeros((count + 1, LEVELS if count else 1))
    table[0, 0] = 1.0
    for row in range(count):
        before, after, up = table[row], table[row + 1], 1.0
        for entry in range(start[row], start[row + 1]):
            down, steps = probability[cuts.unit[entry]], cuts.unit_steps[entry]
            up -= down
            for level in range(LEVELS):
                after[min(level + steps, LEVELS - 1)] += down * before[level]
        for level in range(LEVELS):
            after[level] += up * before[level]
    return table, start


@compiled
def _by_hour(cuts: Packed, cut: int, chance: Floats) -> tuple[Floats, Ints, Floats]:
    """Return a cut set's margin in steps by hour, the hours in which it can be nearly short, and its measures there.

    The measures of shortfall are means, times the hour's weight. `chance` is that of each level of lost capacity.
    """
    hours, levels = cuts.series.shape[1], len(chance)
    margin = np.zeros(hours)
    for term in range(cuts.term_start[cut], cuts.term_start[cut + 1]):
        values, mw = cuts.series[cuts.term_series[term]], cuts.term_mw[term]
        for hour in range(hours):
            margin[hour] += mw * values[hour]
    tail, moment = np.zeros(levels + 1), np.zeros(levels + 1)
    for level in range(levels - 1, -1, -1):
        tail[level] = tail[level + 1] + chance[level]
        moment[level] = moment[level + 1] + level * chance[level]
    near, tight, count = cuts.near_mw[cut] / cuts.step_mw[cut], np.empty(hours + 1, np.int64), 0
    for hour in range(hours):
        margin[hour] = (cuts.rounding_mw[cut] - margin[hour]) / cuts.step_mw[cut]
    for hour in range(hours):
        tight[count] = hour
        count += margin[hour] - near < levels - 1
    measures = np.empty((count, MEASURES))
    for row in range(count):
        steps, weight = margin[tight[row]], cuts.hour_weight[tight[row]]
        short = int(min(max(np.floor(steps) + 1, 0), levels))
        measures[row, ENERGY] = max(moment[short] - steps * tail[short], 0.0) * weight
        for measure in range(LOSS, MEASURES):
            lowest = np.floor(steps - _WINDOWS[measure] * near) + 1
            measures[row, measure] = tail[int(min(max(lowest, 0), levels))] * weight
    return margin, tight, measures


@kernel
def _emphasis(cuts: Packed, cut: int, factors: Floats, level: int, margin: float) -> float:
    """Return the factor by which a cut set's draws favour this level of lost capacity, at this margin in steps."""
    near = cuts.near_mw[cut] / cuts.step_mw[cut]
    emphasis = factors[cut, ENERGY] * max(level - margin, 0.0)
    for measure in range(LOSS, MEASURES):
        emphasis += factors[cut, measure] * (level > margin - _WINDOWS[measure] * near)
    return emphasis


@compiled
def shortfalls(cuts: Packed, probability: Floats) -> tuple[Floats, Ints]:
    """Return each cut set's mean measures of shortfall while its contingencies are present, and its critical hour."""
    means, critical = np.zeros((len(cuts.step_mw), MEASURES)), np.zeros(len(cuts.step_mw), np.int64)
    for cut in range(len(means)):
        margin, _, measures = _by_hour(cuts, cut, _table(cuts, cut, probability)[0][-1])
        for row in range(len(measures)):
            for measure in range(MEASURES):
                means[cut, measure] += measures[row, measure]
        least = np.inf
        for hour in range(len(margin)):
            if margin[hour] < least:
                critical[cut], least = hour, margin[hour]
    return means, critical


@compiled
def _pick(rng: np.random.Generator, reach: Floats) -> int:
    """Return an index, with the probabilities of which `reach` is the running sum."""
    low, high, wanted = 0, len(reach) - 1, rng.random() * reach[-1]
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if reach[middle] > wanted else (middle + 1, high)
    return low


@compiled
def _add_units_down(
    rng: np.random.Generator,
    cuts: Packed,
    table: Floats,
    start: Ints,
    probability: Floats,
    level: int,
    down: list,
) -> None:
    """Draw unit outages that add up to `level`, going back through the table, and append them to `down`."""
    for row in range(len(table) - 2, -1, -1):
        left, before = rng.random() * table[row + 1, level], level
        for entry in range(start[row], start[row + 1]):
            lowest = level - cuts.unit_steps[entry]
            for earlier in range(max(lowest, 0), LEVELS if level == LEVELS - 1 else lowest + 1):
                if left >= 0:
                    left -= probability[cuts.unit[entry]] * table[row, earlier]
                    if left < 0:
                        down.append(cuts.unit[entry])
                        before = earlier
        level = before


@compiled
def draw_shortfalls(
    rng: np.random.Generator, cuts: Packed, factors: Floats, probability: Floats, drawn: Ints, states: Ints
) -> tuple[Ints, Ints, Ints]:
    """Return the unit outages drawn for the sorted cut sets `drawn`, their number by row, and the hours.

    The components that are drawn anew are struck from `states` in place.
    """
    down, counts, hours = [np.int64(0)][:0], np.zeros(len(drawn), np.int64), np.zeros(len(drawn), np.int64)
    redrawn_for, row = np.full(len(cuts.effect), -1), 0
    while row < len(drawn):
        cut = drawn[row]
        table, start = _table(cuts, cut, probability)
        margin, tight, measures = _by_hour(cuts, cut, table[-1])
        by_hour, by_level, reach = np.empty(len(measures)), np.empty(table.shape[1]), 0.0
        for hour in range(len(measures)):
            own = 0.0
            for measure in range(MEASURES):
                own += factors[cut, measure] * measures[hour, measure]
            reach += own
            by_hour[hour] = reach
        for entry in range(cuts.unit_start[cut], cuts.unit_start[cut + 1]):
            redrawn_for[cuts.process[cuts.unit[entry]]] = cut
        while row < len(drawn) and drawn[row] == cut:
            hours[row], reach, so_far = tight[_pick(rng, by_hour)], 0.0, len(down)
            # Lower levels are not even near a loss.
            lowest = int(max(margin[hours[row]] - cuts.near_mw[cut] / cuts.step_mw[cut], 0.0))
            for level in range(lowest, len(by_level)):
                reach += table[-1, level] * _emphasis(cuts, cut, factors, level, margin[hours[row]])
                by_level[level] = reach
            _add_units_down(
                rng, cuts, table, start, probability, lowest + _pick(rng, by_level[lowest:]), down
            )
            counts[row] = len(down) - so_far
            for column in range(states.shape[1]):
                if states[row, column] >= 0 and redrawn_for[cuts.process[states[row, column]]] == cut:
                    states[row, column] = -1
            row += 1
    return np.array(down), counts, hours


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
    """Return a cut set's shortfall in MW with all units up, then what the units down add in MW, and in steps.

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
def densities(cuts: Packed, factors: Floats, odds: Floats, states: Ints, hours: Ints) -> Floats:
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
            density[row] += product[match] * _emphasis(cuts, cut, factors, level, margin)
        for outage in states[row]:
            is_down[outage] = 0
    return density


@compiled
def predictions(
    cuts: Packed,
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
