"""Sums over the columns (loads, or groups of them) that an outage strikes while no other outage does.

A matrix here is (start, column, value). `strikes` has a row for each effect; `row` gives each outage's in `values`.
"""

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.compiled import allocating_kernel

Matrix = tuple[Ints, Ints, Floats]


@allocating_kernel
def _add_down(
    first: int, last: int, probability: Floats, effect: Ints, strikes: Matrix, sign: float, down: Floats
) -> None:
    """A `sign` of zero clears."""
    start, struck, _ = strikes
    for outage in range(first, last):
        for column in struck[start[effect[outage]] : start[effect[outage] + 1]]:
            down[column] = sign * (down[column] + probability[outage])


@allocating_kernel
def unstruck(process_start: Ints, probability: Floats, effect: Ints, strikes: Matrix, columns: int) -> Floats:
    """By column, the probability that no outage strikes it."""
    start, struck, _ = strikes
    clear, down = np.ones(columns), np.zeros(columns)
    for process in range(len(process_start) - 1):
        first, last = process_start[process], process_start[process + 1]
        _add_down(first, last, probability, effect, strikes, 1.0, down)
        for outage in range(first, last):
            for column in struck[start[effect[outage]] : start[effect[outage] + 1]]:
                clear[column] *= 1 - down[column]
                down[column] = 0.0
    return clear


@allocating_kernel
def expected(
    process_start: Ints,
    probability: Floats,
    effect: Ints,
    strikes: Matrix,
    values: Matrix,
    row: Ints,
    weight: Floats,
    curve: Ints,
    clear: Floats,
) -> tuple[Floats, Floats]:
    """By column and by outage. `weight` is by outage and the column's `curve`; `clear` is `unstruck`, or a multiple."""
    start, listed, value = values
    by_column, by_outage, down = np.zeros(len(clear)), np.zeros(len(row)), np.zeros(len(clear))
    for process in range(len(process_start) - 1):
        first, last = process_start[process], process_start[process + 1]
        _add_down(first, last, probability, effect, strikes, 1.0, down)
        for outage in range(first, last):
            total = 0.0
            for entry in range(start[row[outage]], start[row[outage] + 1]):
                column = listed[entry]
                term = (
                    probability[outage]
                    * weight[outage, curve[column]]
                    * value[entry]
                    * clear[column]
                    / (1 - down[column])
                )
                by_column[column] += term
                total += term
            by_outage[outage] = total
        _add_down(first, last, probability, effect, strikes, 0.0, down)
    return by_column, by_outage


@allocating_kernel
def alone(
    states: Ints, effect: Ints, strikes: Matrix, values: Matrix, row: Ints, columns: int
) -> tuple[Ints, Ints, Ints]:
    """The entries of `values` that count in these states: each one's state, outage and position."""
    (start, struck, _), (value_start, listed, _) = strikes, values
    most = 0
    for outage in states.ravel():
        most += value_start[row[outage] + 1] - value_start[row[outage]] if outage >= 0 else 0
    sample, owner, position = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    striker, count = np.full(columns, -1), 0  # -2 where there are several
    for state in range(len(states)):
        for clears in (False, True):
            for outage in states[state]:
                if outage >= 0:
                    for column in struck[start[effect[outage]] : start[effect[outage] + 1]]:
                        striker[column] = -1 if clears else outage if striker[column] == -1 else -2
            for outage in states[state]:
                if outage >= 0 and not clears:
                    for entry in range(value_start[row[outage]], value_start[row[outage] + 1]):
                        sample[count], owner[count], position[count] = state, outage, entry
                        count += striker[listed[entry]] == outage or striker[listed[entry]] == -1
    return sample[:count], owner[:count], position[:count]
