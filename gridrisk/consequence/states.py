"""Finding equal states. A state is a row of outage numbers in any order, padded with -1."""

import numpy as np

from gridrisk.arrays import Ints
from gridrisk.compiled import compiled, scrambled


@compiled
def _distinct(states: Ints, hours: Ints) -> tuple[Ints, Ints]:
    size = 16
    while size < 2 * len(states):
        size *= 2
    slots = np.full(size, -1, np.int32)
    keys = np.empty(len(states), np.uint64)
    first, number = np.empty(len(states), np.int64), np.empty(len(states), np.int64)
    found = 0
    for row in range(len(states)):
        # Two different states share a 64-bit key about once in 10^19 pairs.
        key = scrambled(np.uint64(hours[row]) + np.uint64(1 << 40))
        for column in range(states.shape[1]):
            if states[row, column] >= 0:
                key += scrambled(np.uint64(states[row, column]))
        slot = np.int64(key & np.uint64(size - 1))
        while slots[slot] >= 0 and keys[slots[slot]] != key:
            slot = (slot + 1) & (size - 1)
        if slots[slot] < 0:
            slots[slot], keys[found], first[found] = found, key, row
            found += 1
        number[row] = slots[slot]
    return first[:found], number


def distinct(states: Ints, hours: Ints | None = None) -> tuple[Ints, Ints]:
    """The first row of each distinct (state, hour), and for every row which of those it equals."""
    hours = np.zeros(len(states), np.int64) if hours is None else np.ascontiguousarray(hours, np.int64)
    return _distinct(np.ascontiguousarray(states, np.int32), hours)


def stacked_states(parts: list[Ints]) -> Ints:
    """Rows of different widths, one below the other."""
    stack = np.full((sum(map(len, parts)), max(part.shape[1] for part in parts)), -1, np.int32)
    first = 0
    for part in parts:
        stack[first : first + len(part), : part.shape[1]] = part
        first += len(part)
    return stack


def looked_up(values: np.ndarray, states: Ints, padding: float = 0) -> np.ndarray:
    """`values` at each outage of the states."""
    return np.append(values, np.array(padding, values.dtype))[states]
