"""Compiled capacity outage probability tables: the distribution of the capacity that some units have lost.

Capacity is counted in whole steps. Draws and densities use the same steps, so the weights are exact.
The four *measures* of shortfall are its size in steps, whether there is one, and that with two margins for near misses.
"""

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.compiled import compiled, kernel

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The most levels of a table. More aim better, and take time.
LEVELS = 256
MEASURES = 4
ENERGY, LOSS = 0, 1
_WINDOWS = (0.0, 0.0, 0.2, 1.0)  # by measure: the part of the margin for near misses that counts


@compiled
def component_starts(outages: Ints, process: Ints) -> Ints:
    """Return where each component's entries begin in the ascending `outages`, and last where they all end."""
    start, count = np.full(len(outages) + 1, len(outages)), 0
    for entry in range(len(outages)):
        if entry == 0 or process[outages[entry]] != process[outages[entry - 1]]:
            start[count] = entry
            count += 1
    return start[: count + 1]


@kernel
def fill_table(
    table: Floats, levels: int, start: Ints, outages: Ints, steps: Ints, probability: Floats
) -> None:
    """Write to row k of `table` the distribution of the steps lost in the first k components, over so many `levels`.

    The last level stands for all above it.
    """
    for level in range(levels):
        table[0, level] = level == 0
    for row in range(len(start) - 1):
        before, after, up = table[row], table[row + 1], 1.0
        for entry in range(start[row], start[row + 1]):
            up -= probability[outages[entry]]
        for level in range(levels):
            after[level] = up * before[level]
        for entry in range(start[row], start[row + 1]):
            down, moved, beyond = probability[outages[entry]], after[steps[entry] : levels], 0.0
            for level in range(len(moved)):
                moved[level] += down * before[level]
            for level in range(len(moved), levels):
                beyond += before[level]
            after[levels - 1] += down * beyond


@compiled
def add_outages_down(
    rng: np.random.Generator,
    table: Floats,
    levels: int,
    level: int,
    start: Ints,
    outages: Ints,
    steps: Ints,
    probability: Floats,
    down: list,
) -> None:
    """Draw outages that add up to `level`, going back through the table, and append them to `down`."""
    for row in range(len(start) - 2, -1, -1):
        left, before = rng.random() * table[row + 1, level], level
        for entry in range(start[row], start[row + 1]):
            lowest = level - steps[entry]
            for earlier in range(max(lowest, 0), levels if level == levels - 1 else lowest + 1):
                if left >= 0:
                    left -= probability[outages[entry]] * table[row, earlier]
                    if left < 0:
                        down.append(outages[entry])
                        before = earlier
        level = before


@kernel
def fill_tails(tails: Floats, chance: Floats) -> None:
    """Write, for each level and one more, the probability of it or a higher one, and the first moment of those."""
    tails[-1, 0] = tails[-1, 1] = 0.0
    for level in range(len(chance) - 1, -1, -1):
        tails[level, 0] = tails[level + 1, 0] + chance[level]
        tails[level, 1] = tails[level + 1, 1] + level * chance[level]


@kernel
def mean_measure(tails: Floats, measure: int, margin: float, near: float) -> float:
    """Return the mean of a measure of shortfall at this margin. Like `near`, for near misses, that is in steps."""
    short = int(min(max(np.floor(margin - _WINDOWS[measure] * near) + 1, 0), len(tails) - 1))
    return max(tails[short, 1] - margin * tails[short, 0], 0.0) if measure == ENERGY else tails[short, 0]


@kernel
def emphasis(factors: Floats, level: int, margin: float, near: float) -> float:
    """Return the sum of the measures of shortfall at this level of lost capacity, each times its factor."""
    total = factors[ENERGY] * max(level - margin, 0.0)
    for measure in range(LOSS, MEASURES):
        total += factors[measure] * (level > margin - _WINDOWS[measure] * near)
    return total


@compiled
def pick(rng: np.random.Generator, reach: Floats) -> int:
    """Return an index, with the probabilities of which `reach` is the running sum."""
    low, high, wanted = 0, len(reach) - 1, rng.random() * reach[-1]
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if reach[middle] > wanted else (middle + 1, high)
    return low
